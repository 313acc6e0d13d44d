"""Divide the axis into cells that the rows cannot resolve, and move each end to its cell's middle.

A cell's level is known to about 1 / sqrt(I), where I sums 1 / P^2 over the ends in it, and P is a
row's probability. A cell ends before F rises across it by more than that error.
"""

import numpy as np
from numpy.typing import ArrayLike

from icfid._core.folding import in_order
from icfid._core.intervals import Intervals
from icfid._core.jit import entry
from icfid._core.types import BoolArray, FloatArray, IntArray

# These were chosen on the designs of `benchmarks/merging.py`, none of which is held out.
# Cells that follow the rough F closely would repeat its noise, so its rise is only a backstop.
_MOST_RISE = 1.0  # in standard errors of the cell's own level
# F is never known better than a binomial share, so a cell may always rise by one error of that.
BINOMIAL_ERRORS = 1.0
# Mostly the ranks decide. Right ends, and left ends, are each spread over so many cells for
# each cube root of their number; and over so many more for each unit of the logit of their rank
# in a bunch of visits, since its first and last few bear on the limits one by one.
_CELLS_PER_CUBE_ROOT = 5.0
_CELLS_PER_LOGIT = 2.0
_NEIGHBOURS = 50  # so many that no gap outruns them by chance


def long_gaps(times: FloatArray) -> BoolArray:
    """Mark the gaps between times that are longer than many of their neighbours on one side."""
    gaps = np.abs(np.diff(times))
    runs = np.abs(times[_NEIGHBOURS:] - times[:-_NEIGHBOURS])
    is_long = np.zeros(gaps.size, bool)
    is_long[_NEIGHBOURS:] = gaps[_NEIGHBOURS:] > runs[:-1]
    is_long[: runs[1:].size] |= gaps[: runs[1:].size] > runs[1:]
    return is_long


def _cells_by_rank(ends: FloatArray, firsts: IntArray) -> FloatArray:
    """Return how many cells the ends at each cut should fill. Bunches start at the `firsts`."""
    through = ends.cumsum()
    total = max(through[-1], 1.0)
    sizes = np.diff(firsts, append=ends.size)
    before = through - ends - (through - ends)[firsts].repeat(sizes)
    after = through[firsts + sizes - 1].repeat(sizes) - through
    near_edges = 1 / (before + 0.5) + 1 / (after + 0.5)
    return np.asarray(
        ends * (_CELLS_PER_CUBE_ROOT * np.cbrt(total) / total + _CELLS_PER_LOGIT * near_edges)
    )


@entry
def _number_cells(
    cdf: FloatArray, information: FloatArray, fill: FloatArray, least_rise: float, cell: IntArray
) -> None:
    number = -1
    first = 0.0
    informed = 0.0
    filled = np.inf
    for k in range(cdf.size):
        informed += information[k]
        filled += fill[k]
        rise = cdf[k] - first
        is_resolved = rise * rise * informed > _MOST_RISE * _MOST_RISE
        is_resolved &= rise * rise > least_rise * least_rise * cdf[k] * (1.0 - cdf[k])
        if is_resolved or filled > 1.0:
            number += 1
            first = cdf[k]
            informed = information[k]
            filled = fill[k]
        cell[k] = number


def _at_ends(rows: Intervals, amounts: ArrayLike, cuts: int) -> list[FloatArray]:
    """Sum the rows' amounts at each cut: by their left ends, and by their right ends."""
    return [np.asarray(np.bincount(ends, amounts, cuts), float) for ends in (rows.lo, rows.hi)]


def merged_visits(rows: Intervals, cdf: FloatArray, places: FloatArray) -> Intervals:
    """Return the rows with their ends moved. `cdf` is a rough F at each cut."""
    starting, ending = _at_ends(rows, rows.count, cdf.size)
    used = np.flatnonzero(starting + ending)
    starting = starting[used]
    ending = ending[used]
    # An open end is no visit, so it is a bunch of its own, and stays where it is.
    is_open = (used == 0) | (used >= cdf.size - 2)
    is_border = long_gaps(places[used // 2]) | is_open[1:] | is_open[:-1]
    firsts = np.flatnonzero(np.append(True, is_border))
    fill = _cells_by_rank(starting, firsts) + _cells_by_rank(ending, firsts)

    least_rise = BINOMIAL_ERRORS / np.sqrt(rows.n)
    curvature = rows.count / np.maximum(cdf[rows.hi] - cdf[rows.lo], least_rise) ** 2
    information = np.add(*_at_ends(rows, curvature, cdf.size))
    cell = np.empty(used.size, np.int64)
    _number_cells(cdf[used], information[used], fill, least_rise, cell)

    seen = (starting + ending).cumsum()
    through = seen[np.append(np.flatnonzero(np.diff(cell)), used.size - 1)]
    middles = used[seen.searchsorted((np.append(0.0, through[:-1]) + through) / 2)]
    cell_of = np.empty(cdf.size, np.int64)
    cell_of[used] = cell
    lo = cell_of[rows.lo]
    hi = cell_of[rows.hi]
    # A row within one cell takes the step before the cell's middle, or the step after it.
    within = np.flatnonzero(lo == hi)
    is_early = rows.lo[within] + rows.hi[within].astype(np.int64) < 2 * middles[lo[within]]
    lo[within] -= is_early
    hi[within] += ~is_early
    return in_order(rows.times, middles[lo], middles[hi], rows.count)
