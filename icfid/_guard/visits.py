"""When a group was looked at: the ranks of its end points, and the knots that stand for them."""

from dataclasses import dataclass

import numpy as np

from icfid._curves.axis import spread_over
from icfid._intervals import Intervals
from icfid._types import FloatArray

# A time that holds this share of all end points is always a knot.
_HEAVY = 0.01
# A row on a schedule passes over at most this many times as many visits as tie with its ends.
_MOST_PASSED_OVER = 4
_LEAST_SHARE_ON_SCHEDULE = 0.75


@dataclass(frozen=True)
class Visits:
    """How many visits and exact times lie before each of the group's distinct times.

    A visit is a finite end of a row that is not exact. Only those next to the event are known.
    """

    times: FloatArray
    visits_before: FloatArray
    exact_before: FloatArray

    @classmethod
    def of(cls, rows: Intervals) -> "Visits":
        left, right, size = rows.lo // 2, rows.hi // 2, rows.times.size
        exact = left == right
        exacts = np.bincount(left, rows.count * exact, size)
        visits = np.bincount(left, rows.count * (~exact & (rows.lo > 0)), size)
        visits += np.bincount(right, rows.count * ~exact, size)
        visits[-1] = 0
        return cls(rows.times, np.append(0.0, visits.cumsum()), np.append(0.0, exacts.cumsum()))

    def rank(self, times: FloatArray, *, with_exact: bool = False) -> FloatArray:
        """The visits before each time, and half of those at it."""
        before = self.visits_before + self.exact_before if with_exact else self.visits_before
        first, past = self.times.searchsorted(times), self.times.searchsorted(times, "right")
        return np.asarray((before[first] + before[past]) / 2)

    def either_side(
        self, times: FloatArray, start: FloatArray, end: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Count the visits from `start` to each time, and from it to `end`.

        An exact time holds both bounds alike, so those in the window count half to each side.
        """
        first, past = self.times.searchsorted(start), self.times.searchsorted(end, "right")
        rank, exact = self.rank(times), (self.exact_before[past] - self.exact_before[first]) / 2
        return rank - self.visits_before[first] + exact, self.visits_before[past] - rank + exact

    def are_scheduled(self, rows: Intervals) -> bool:
        """Whether most rows run between times that many share, and pass over few others."""
        left, right = rows.lo // 2, rows.hi // 2
        bounded = (left < right) & (right < self.times.size - 1)
        left, right, count = left[bounded], right[bounded], rows.count[bounded]
        ties = np.diff(self.visits_before)
        passed_over = self.visits_before[right] - self.visits_before[left + 1]
        shared = np.where(left == 0, ties[right], np.minimum(ties[left], ties[right]))
        on_schedule = count[passed_over <= _MOST_PASSED_OVER * shared].sum()
        return bool(on_schedule >= _LEAST_SHARE_ON_SCHEDULE * count.sum())

    def knots(self, rows: Intervals) -> FloatArray:
        """End points spread by rank, with the origin, the first event, and both sides of a jump."""
        exacts = np.diff(self.exact_before)
        ties = np.diff(self.visits_before) + exacts
        least = max(2.0, _HEAVY * ties.sum())
        first = 1 if rows.earliest == 0.0 else 2  # nothing lies before the start of the curve
        jumps = self.times[first:][exacts[first:] >= least]
        extra = rows.earliest, rows.first_event
        knots = spread_over(rows.end_points), self.times[ties >= least], just_before(jumps), extra
        times = np.unique(np.concatenate(knots))
        return np.asarray(times[np.isfinite(times)])


def just_before(times: FloatArray) -> FloatArray:
    return np.nextafter(times, -np.inf)
