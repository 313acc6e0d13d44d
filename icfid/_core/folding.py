"""Competing risks are ordinary interval censoring, on a time axis that runs out and back.

One cause fills the unit interval from below, and all the others from above. So this cause's rows
lie on the way out, the others' on the way back, and an event-free row spans the fold. Only the
integer cuts are folded. `docs/method.md` has the proof.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.intervals import Intervals, cuts_of
from icfid._core.types import BoolArray, FloatArray, IntArray


def in_order(times: FloatArray, lo: IntArray, hi: IntArray, count: IntArray) -> Intervals:
    """Equal rows are joined."""
    size = 2 * times.size
    keys, row = np.unique(hi * size + lo, return_inverse=True)
    totals = np.zeros(keys.size, count.dtype)
    np.add.at(totals, row, count)
    return Intervals(
        times, (keys % size).astype(np.uint32), (keys // size).astype(np.uint32), totals
    )


@dataclass(frozen=True)
class OfCause(Intervals):
    """These rows are the way out alone, whose F is one cause's cumulative incidence.

    There a subject who had another cause is known to be free of this one at the last end point.
    `pooled` has the rows of every cause, and `is_other` marks those of the other causes.
    """

    pooled: Intervals
    is_other: BoolArray

    @classmethod
    def of(
        cls,
        left: FloatArray,
        right: FloatArray,
        left_open: BoolArray,
        right_closed: BoolArray,
        count: IntArray,
        is_other: BoolArray,
        earliest: float,
        has_baseline_test: bool = False,
    ) -> "OfCause":
        times, lo, hi = cuts_of(left, right, left_open, right_closed, earliest)
        order = np.lexsort((is_other, lo, hi))
        cuts = lo[order].astype(np.uint32), hi[order].astype(np.uint32)
        pooled = Intervals(times, *cuts, count[order], has_baseline_test=has_baseline_test)
        return cls.among(pooled, is_other[order])

    @classmethod
    def among(cls, pooled: Intervals, is_other: BoolArray) -> Self:
        fold = np.int64(2 * pooled.times.size - 3)
        lo = np.where(is_other, fold, pooled.lo)
        hi = np.where(is_other, fold + 1, pooled.hi)
        out = in_order(pooled.times, lo, hi, pooled.count)
        rows = out.times, out.lo, out.hi, out.count
        return cls(*rows, pooled, is_other, has_baseline_test=pooled.has_baseline_test)

    @property
    def is_complete(self) -> bool:
        return self.pooled.is_finished

    @property
    def fold(self) -> int:
        """Return the cut just after the last end point."""
        return 2 * self.times.size - 3

    @cached_property
    def folded(self) -> Intervals:
        """Its times are ranks. The cut c of the way out is `2 fold + 1 - c` on the way back."""
        lo = self.pooled.lo.astype(np.int64)
        hi = self.pooled.hi.astype(np.int64)
        mirror = 2 * self.fold + 1
        ranks = np.append(np.arange(self.fold + 1.0), np.inf)
        new_lo = np.where(self.is_other, mirror - hi, lo)
        new_hi = np.where(self.is_other | (hi > self.fold), mirror - lo, hi)
        return in_order(ranks, new_lo, new_hi, self.pooled.count)

    def seen_at_end_points(self) -> tuple[FloatArray, FloatArray]:
        visits, exact = super().seen_at_end_points()
        visits[-1] -= self.pooled.count @ self.is_other  # they were not seen there
        return visits, exact


def with_competitors(rows: Intervals) -> OfCause | None:
    """Return the rows, if any subject had another cause. If none had, nothing needs folding."""
    return rows if isinstance(rows, OfCause) and rows.is_other.any() else None


def of_any_cause(rows: Intervals) -> Intervals:
    return rows.pooled if isinstance(rows, OfCause) else rows
