"""Put the rows in the two orders that a sweep visits them in, and hold the state it leaves."""

from typing import NamedTuple

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray, IndexArray, IntArray
from icfid._nonparametric.curves.bounds import Records


class SweepOrder(NamedTuple):
    """A row's predecessors come first by right end, and its successors first by falling left end.

    So the loops store only at their own index. Some processors hold back every load until they
    know the address of each earlier store, which makes a scattered store several times dearer.
    """

    # By rising right end:
    hi: IndexArray
    predecessors: IndexArray  # how many rows end before this one starts
    successors: IndexArray  # how many start after it ends
    last: IndexArray  # its last innermost interval
    # By falling left end:
    by_lo: IndexArray  # each row's place in the order above
    lo: IndexArray

    @classmethod
    def of(cls, intervals: Intervals, repeats: IntArray | int) -> "SweepOrder":
        """Lay out each distinct interval so many times."""
        lo, hi, last = (
            a.repeat(repeats) for a in (intervals.lo, intervals.hi, intervals.innermost.last)
        )
        cuts = 2 * intervals.times.size
        ended = np.bincount(hi, minlength=cuts).cumsum().astype(np.uint32)
        to_start = np.bincount(lo, minlength=cuts)[::-1].cumsum()[::-1].astype(np.uint32)
        by_lo = np.argsort(lo, kind="stable")[::-1].astype(np.uint32)
        return cls(hi, ended[lo], to_start[hi], last, by_lo, lo[by_lo])


class Bounds(NamedTuple):
    """This holds a chain's F^L and F^U. The next sweep reads only F^U."""

    lower: Records
    upper: Records
    # The record that stands after so many rows, in each bound's order.
    lower_after: IndexArray
    upper_after: IndexArray

    @classmethod
    def under(cls, cdf: FloatArray, rows: SweepOrder) -> "Bounds":
        """Start with an F^U that puts `cdf[k]` at the end of innermost interval k."""
        size = rows.hi.size
        lower, upper = Records.starting_from(0.0, size), Records.starting_from(1.0, size)
        upper.u[rows.successors] = cdf[rows.last]
        return cls(
            lower, upper, np.zeros(size + 1, np.uint32), np.arange(size + 1, dtype=np.uint32)
        )


def starting_cdf(innermost: int, chain: int) -> FloatArray:
    """Return even masses, bent toward early times in one chain and toward late ones in the next."""
    power = (2, 1 / 2, 3, 1 / 3)[chain % 4]
    return np.asarray((np.arange(1, innermost + 1) / innermost) ** power)
