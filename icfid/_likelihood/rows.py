"""`Rows`: a model's data, with an entry, an interval and covariates for each row."""

from typing import Any, NamedTuple

import numpy as np

from icfid._core.folding import OfCause
from icfid._core.intervals import Intervals
from icfid._core.risk_sets import RiskSets
from icfid._core.types import BoolArray, FloatArray, IntArray

# An interval this short, beside its own end, is lost in the rounding of the hazard over it.
_AS_GOOD_AS_EXACT = 1e-9


class Rows(NamedTuple):
    """`weight` is `subjects` times the sampling weight, whose mean is 1. Strata count from 0.

    A left-censored row's `left` is its entry. An entry at 0 comes before any event at 0.
    """

    entry: FloatArray
    left: FloatArray
    right: FloatArray
    left_open: BoolArray
    right_closed: BoolArray
    subjects: FloatArray
    weight: FloatArray
    covariates: FloatArray
    stratum: IntArray

    @classmethod
    def plain(
        cls,
        left: FloatArray,
        right: FloatArray,
        left_open: BoolArray,
        right_closed: BoolArray,
        subjects: FloatArray,
    ) -> "Rows":
        """Return one group, followed from time 0, with no covariates."""
        none = np.zeros(left.size)
        return cls(
            entry=none,
            left=left,
            right=right,
            left_open=left_open,
            right_closed=right_closed,
            subjects=subjects,
            weight=subjects,
            covariates=np.empty((left.size, 0)),
            stratum=none.astype(np.int64),
        )

    def take(self, which: IntArray | slice) -> "Rows":
        return Rows(*(values[which] for values in self))  # type: ignore[arg-type]

    @property
    def had_event(self) -> BoolArray:
        return self.right < np.inf

    @property
    def is_exact(self) -> BoolArray:
        return self.left >= self.right * (1 - _AS_GOOD_AS_EXACT)

    def censored_but_for(self, is_own: BoolArray) -> "Rows":
        """Return the rows, with an event of another cause censored at its left end."""
        is_other = self.had_event & ~is_own
        return self._replace(
            right=np.where(is_other, np.inf, self.right),
            left_open=self.left_open | (is_other & self.is_exact),
        )

    def moments(self) -> tuple[FloatArray, FloatArray]:
        """Return each covariate's mean and standard deviation."""
        shares = self.weight / self.weight.sum()
        apart = self.covariates - (center := shares @ self.covariates)
        return center, np.sqrt(np.einsum("i,ij,ij->j", shares, apart, apart))

    def correlations(self) -> FloatArray:
        center, scale = self.moments()
        x = (self.covariates - center) / scale
        return np.asarray((x.T * self.weight) @ x / self.weight.sum())

    def risk_sets(self, amounts: FloatArray, index: IntArray | slice = slice(None)) -> RiskSets:
        """A row is at risk until its event is known, or until it is last seen."""
        exit = np.where(self.had_event[index], self.right[index], self.left[index])
        return RiskSets.of(self.entry[index], exit, amounts[index])

    def intervals(
        self, index: IntArray, is_other: BoolArray | None = None, *, are_weighted: bool = False
    ) -> Intervals:
        """Return some of the rows. For one competing cause, `is_other` marks those of the rest.

        Rows that `are_weighted` count by their sampling weights, and serve only for shares.
        """
        ends = self.left[index], self.right[index], self.left_open[index], self.right_closed[index]
        count: Any = self.weight[index] if are_weighted else self.subjects[index].astype(np.int64)
        has_baseline_test = not self.right.all() and self.left.min() >= 0
        if is_other is None:
            earliest = -np.inf if self.left.min() < 0 else 0.0
            return Intervals.from_ends(*ends, count, earliest, has_baseline_test)
        return OfCause.of(*ends, count, is_other[index], 0.0, has_baseline_test)


def origin_for(left: FloatArray, right: FloatArray) -> float:
    """Return 0; or where times are negative, a little before the first. `left` may be -inf."""
    if left.min() >= 0.0:
        return 0.0
    ends = np.concatenate((left, right))
    ends = ends[np.isfinite(ends)]
    return float(ends.min() - 0.1 * (np.ptp(ends) or abs(ends[0]) or 1.0))


def by_stratum(stratum: IntArray) -> list[IntArray]:
    """Return the rows of each stratum that has any, in order."""
    order = np.argsort(stratum, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)
