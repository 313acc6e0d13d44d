"""Clopper and Pearson's limits of the counts that are certain. No limit need be wider."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy

from icfid._core.folding import of_any_cause, with_competitors
from icfid._core.intervals import Intervals
from icfid._core.risk_sets import RiskSets
from icfid._core.types import FloatArray


def _raised(low: FloatArray, count: FloatArray, n: FloatArray, tails: FloatArray) -> FloatArray:
    """Raise limits to the exact lower one of `count` in `n`. Rows are times, and columns tails."""
    is_new = np.append(True, (count[1:] != count[:-1]) | (n[1:] != n[:-1]))
    firsts = np.flatnonzero(is_new)
    run = is_new.cumsum() - 1
    k = count[firsts, None]
    n = np.maximum(n[firsts, None], 1.0)
    # The exact limit is slow, so it is found only where Wilson's, which at half of z squared is
    # always higher, says that it could matter.
    c = np.square([NormalDist().inv_cdf(tail) for tail in tails]) / 2
    wilson = (k + c / 2 - np.sqrt(c * (k * (1 - k / n) + c / 4))) / (n + c)
    least = np.minimum.reduceat(low, firsts)
    row, column = np.nonzero((least < wilson) & (k > 0))
    if row.size == 0:
        return low
    k = k[row, 0]
    n = n[row, 0]
    tails = tails.take(column, mode="clip")
    # The tail at a limit is much quicker to find than the limit for a tail.
    is_loose = scipy.special.betainc(k, n - k + 1, least[row, column].clip(0.0)) < tails
    exact = np.zeros((firsts.size, low.shape[1]))
    exact[row[is_loose], column[is_loose]] = scipy.special.betaincinv(
        k[is_loose], (n - k + 1)[is_loose], tails[is_loose]
    )
    return np.asarray(np.fmax(low, exact[run]))


def _lowered(high: FloatArray, free: FloatArray, n: FloatArray, tails: FloatArray) -> FloatArray:
    survival = 1.0 - high
    raised = _raised(survival, free, n, tails)
    return np.where(raised > survival, 1.0 - raised, high)


@dataclass(frozen=True)
class CertainCounts:
    """`rows` are a simple sample. The curve may be for those who are event-free at `given`.

    With `late_entry` there is no one cohort to count. Its least risk set then bounds F, for as
    long as no event can have come.
    """

    rows: Intervals
    given: float = -np.inf
    late_entry: RiskSets | None = None

    def narrow(
        self, times: FloatArray, low: FloatArray, high: FloatArray, tails: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Narrow the limits of F. They have a row for each time, and a column for each tail."""
        rows = self.rows
        at = np.append(self.given, times)
        surely, possibly = rows.events_by(at)
        # Those who were censored earlier say nothing of a time, so they are in neither count.
        events = possibly - rows.censored_before(at)
        free = rows.n - possibly
        at_most = np.maximum(events[1:] - surely[0], 0.0)
        cohort = free[0] + events[0] - surely[0]
        if with_competitors(rows) is not None:
            pooled = of_any_cause(rows)
            of_any = of_any_cause(rows).events_by(at)
            cohort = rows.n - of_any[0][0] - pooled.censored_before(at[:1])[0]
            if of_any[1][0] == 0 and self.late_entry is None:
                high = _lowered(high, free[1:], np.full(times.size, rows.n), tails)
            free = rows.n - of_any[1]
        if self.late_entry is not None:
            followed = self.late_entry.least_between(self.given, times) * (at_most == 0)
            return low, _lowered(high, followed, followed, tails)
        at_least = np.maximum(surely[1:] - events[0], 0.0)
        return (
            _raised(low, at_least, np.full(times.size, cohort), tails),
            _lowered(high, free[1:], free[1:] + at_most, tails),
        )


def within_binomial(
    rows: Intervals, times: FloatArray, low: FloatArray, high: FloatArray, tail: float
) -> tuple[FloatArray, FloatArray]:
    """Narrow one pair of limits of F."""
    low, high = CertainCounts(rows).narrow(times, low[:, None], high[:, None], np.array([tail]))
    return low[:, 0], high[:, 0]
