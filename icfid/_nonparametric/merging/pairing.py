"""Let wide rows exchange their right ends, so that few distinct rows are left.

A row of probability P pulls F up at its right end, and down at its left, with the force 1 / P. How
its two ends are paired hardly matters if P is large. So among rows of about the same two ends, the
forces are paired again in order. Each end keeps its whole force, and so the likelihood keeps its
gradient at F, and the rows keep their number.
"""

import numpy as np

from icfid._core.folding import in_order
from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray, IndexArray, IntArray

# Rows exchange ends within squares whose side, in F, is at most their probability over this.
_SIDES_IN_A_ROW = 2.0
_FINEST = 25  # halvings of a side, so that a square's number fits in 64 bits


def _squares(low: FloatArray, high: FloatArray) -> IntArray:
    """Number the squares, each with a side that is a power of 2, and return each row's."""
    power = np.maximum(np.frexp((high - low) / _SIDES_IN_A_ROW)[1] - 1, -_FINEST)
    column, row = (np.ldexp(ends, -power).astype(np.int64) for ends in (low, high))
    shape = _FINEST + 1, 2**_FINEST + 1, 2**_FINEST + 1
    return np.asarray(np.ravel_multi_index((-power, column, row), shape))


def _laid_end_to_end(
    square: IntArray, cuts: IndexArray, force: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Return each square's distinct cuts in order, and how far along its whole force each ends."""
    keys, place = np.unique((square << 32) + cuts, return_inverse=True)
    through = np.bincount(place, force).cumsum()
    square = keys >> 32
    last = through[np.append(np.flatnonzero(np.diff(square)), square.size - 1)]
    before = np.append(0.0, last[:-1])
    return keys - (square << 32), square + (through - before[square]) / (last - before)[square]


def paired_again(rows: Intervals, cdf: FloatArray) -> Intervals:
    """Return the rows after the exchange. `cdf` is an estimate of F at each cut."""
    low = cdf[rows.lo]
    high = cdf[rows.hi]
    is_wide = high - low > _SIDES_IN_A_ROW * 2.0**-_FINEST
    force = (rows.count / (high - low))[is_wide]
    square = np.unique(_squares(low[is_wide], high[is_wide]), return_inverse=True)[1]
    starts, along_starts = _laid_end_to_end(square, rows.lo[is_wide], force)
    ends, along_ends = _laid_end_to_end(square, rows.hi[is_wide], force)

    along = np.union1d(along_starts, along_ends)
    lo = starts[along_starts.searchsorted(along)]
    hi = ends[along_ends.searchsorted(along)]
    of_square = np.bincount(square, force)[np.ceil(along).astype(np.int64) - 1]
    subjects = np.diff(along, prepend=0.0) * of_square * (cdf[hi] - cdf[lo])
    count = np.diff(np.rint(subjects.cumsum()).astype(np.int64), prepend=0)
    kept = count > 0
    return in_order(
        rows.times,
        np.append(lo[kept], rows.lo[~is_wide]),
        np.append(hi[kept], rows.hi[~is_wide]),
        np.append(count[kept], rows.count[~is_wide]),
    )
