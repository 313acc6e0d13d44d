"""One group's distinct intervals, as integers.

Each distinct time `times[k]` has two cuts: `2k` just before it and `2k + 1` just after. Write G
for F at a cut. Whatever its brackets, a row then says `G(lo) < u <= G(hi)`, and row i precedes
row j exactly when `hi[i] <= lo[j]`. No epsilon is ever added to a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icfid._caching import cached_property
from icfid._types import BoolArray, FloatArray, IndexArray, IntArray


class Innermost(NamedTuple):
    """Turnbull's innermost intervals, and the first and last one inside each row."""

    lo: IndexArray
    hi: IndexArray
    first: IndexArray
    last: IndexArray


class Censoring(NamedTuple):
    """How many rows there are of each kind."""

    n: int
    n_exact: int
    n_left: int
    n_interval: int
    n_right: int


def cuts_of(
    left: FloatArray,
    right: FloatArray,
    left_open: BoolArray,
    right_closed: BoolArray,
    earliest: float,
) -> tuple[FloatArray, IntArray, IntArray]:
    """The distinct times, and each row's `lo` and `hi` among them."""
    times, place = np.unique(np.concatenate((left, right, (earliest, np.inf))), return_inverse=True)
    return times, 2 * place[: left.size] + left_open, 2 * place[left.size : -2] + right_closed


@dataclass(frozen=True)
class Intervals:
    """Distinct intervals with their counts, in order of `hi` and then `lo`.

    `times` runs from the earliest possible time (0, or -inf when times may be negative) to inf.
    Left-censored rows have `lo == 0`, so they include an event at that time itself.
    """

    times: FloatArray
    lo: IndexArray
    hi: IndexArray
    count: IntArray

    @classmethod
    def from_ends(
        cls,
        left: FloatArray,
        right: FloatArray,
        left_open: BoolArray,
        right_closed: BoolArray,
        count: IntArray,
        earliest: float,
    ) -> "Intervals":
        """Take distinct rows. A censored left is `earliest`, closed; a censored right is inf."""
        times, lo, hi = cuts_of(left, right, left_open, right_closed, earliest)
        order = np.argsort(hi * (2 * times.size) + lo)
        return cls(times, lo[order].astype(np.uint32), hi[order].astype(np.uint32), count[order])

    @property
    def left(self) -> FloatArray:
        return self.times[self.lo // 2]

    @property
    def right(self) -> FloatArray:
        return self.times[self.hi // 2]

    @property
    def earliest(self) -> float:
        return float(self.times[0])

    @property
    def follow_up(self) -> float:
        """The last finite end point."""
        return float(self.times[-2])

    @property
    def first_event(self) -> float:
        """The first time by which an event is known to have happened."""
        return float(self.times[self.hi[0] // 2])

    @property
    def is_finished(self) -> bool:
        """Whether everyone is known to have had the event."""
        return bool(self.hi[-1] // 2 < self.times.size - 1)

    @property
    def has_event_at_zero(self) -> bool:
        return bool(self.hi[0] == 1)

    @property
    def end_points(self) -> FloatArray:
        """The distinct finite ones. The earliest time counts if it has an event, or is alone."""
        return self.times[0 if self.has_event_at_zero or self.times.size == 2 else 1 : -1]

    @cached_property
    def n(self) -> int:
        return int(self.count.sum())

    @cached_property
    def innermost(self) -> Innermost:
        """An innermost interval is a row's start that is followed at once by a row's end."""
        # At one cut, ends come before starts.
        used = np.zeros(4 * self.times.size, dtype=bool)
        used[2 * self.hi] = True
        used[2 * self.lo + 1] = True
        events = np.flatnonzero(used)
        starts = events % 2 == 1
        opening = np.flatnonzero(starts[:-1] & ~starts[1:])
        lo = (events[opening] // 2).astype(np.uint32)
        hi = (events[opening + 1] // 2).astype(np.uint32)
        finished = np.zeros(2 * self.times.size, dtype=np.uint32)
        finished[hi] = 1
        np.cumsum(finished, out=finished)
        return Innermost(lo, hi, finished[self.lo], finished[self.hi] - np.uint32(1))

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any event is known only to lie between two times."""
        right = self.right
        return bool(((self.left < right) & (right < np.inf)).any())

    @property
    def needs_guard(self) -> bool:
        """Exact events among right-censored rows hold the curve in place, and need none."""
        return self.first_event == np.inf or self.has_gaps

    @cached_property
    def informative_span(self) -> tuple[float, float]:
        """The first and last end point of the rows that precede or follow another.

        Any other row holds all of the NPMLE's mass, and its u is independent of the rest.
        """
        lo, hi, first, last = self.innermost
        ordered = (first > 0) | (last < lo.size - 1)
        if ordered.any():
            lo, hi = self.lo[ordered], self.hi[ordered]
        ends, points = self.times[np.append(lo, hi) // 2], self.end_points
        ends = ends[(ends >= points[0]) & (ends <= points[-1])]
        return float(ends.min()), float(ends.max())

    @cached_property
    def range_of_use(self) -> tuple[float, float]:
        """The first and last end point, short of any that say nothing and lie far out.

        Those lie outside the informative span and all of the NPMLE's mass, beyond a gap that is
        longer than the whole way back across the span.
        """
        points, (start, end), inner = self.end_points, self.informative_span, self.innermost
        early = points[points <= min(start, self.times[inner.lo[0] // 2])][::-1]
        late = points[points >= max(end, self.times[inner.hi[-1] // 2])]
        far_early, far_late = -np.diff(early) > end - early[:-1], np.diff(late) > late[:-1] - start
        return (
            float(early[far_early.argmax()] if far_early.any() else points[0]),
            float(late[far_late.argmax()] if far_late.any() else points[-1]),
        )

    def seen_at_end_points(self) -> tuple[FloatArray, FloatArray]:
        """At each end point, how many ends of censored rows lie there, and how many exact times."""
        left, right, size = self.lo // 2, self.hi // 2, self.times.size
        exact = self.count * (left == right)
        censored = self.count - exact
        visits = np.bincount(left, censored * (self.lo > 0), size)
        visits += np.bincount(right, censored, size)
        points = slice(size - 1 - self.end_points.size, -1)
        return visits[points].astype(float), np.bincount(left, exact, size)[points].astype(float)

    def events_by(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How many subjects have surely had the event by each time, and how many possibly."""
        before, upto = self.times.searchsorted(times), self.times.searchsorted(times, "right")
        # A row can hold a time up to t if it starts before the cut that follows t.
        started = before + upto
        if not self.has_event_at_zero:
            started[times <= self.earliest] = 0
        ended_before, started_before = self._subjects_before_cuts
        return ended_before[2 * upto], started_before[started]

    def has_open_event(self, times: FloatArray) -> BoolArray:
        """Whether some event is known to have happened, but not on which side of each time."""
        right, least_left = self._events_by_right_end
        return np.asarray(least_left[right.searchsorted(times, "right")] < times)

    @cached_property
    def _events_by_right_end(self) -> tuple[FloatArray, FloatArray]:
        """Their right ends, and the least left end from each one on."""
        right = self.right
        events = right.searchsorted(np.inf)
        left = np.append(self.left[:events], np.inf)
        return right[:events], np.minimum.accumulate(left[::-1])[::-1]

    def overlaps(self) -> FloatArray:
        """For each row, the subjects who neither precede nor follow it, its own among them."""
        ended_before, started_before = self._subjects_before_cuts
        return np.asarray(started_before[self.hi] - ended_before[self.lo + 1])

    @cached_property
    def _subjects_before_cuts(self) -> tuple[FloatArray, FloatArray]:
        size = 2 * self.times.size + 1
        ended, started = (np.bincount(c + 1, self.count, size) for c in (self.hi, self.lo))
        return ended.cumsum(dtype=float), started.cumsum(dtype=float)

    def censoring(self) -> Censoring:
        left, right = self.left, self.right
        exact = left == right
        n_exact = int(self.count[exact].sum())
        n_left = int(self.count[~exact & (self.lo == 0)].sum())
        n_right = int(self.count[right == np.inf].sum())
        return Censoring(self.n, n_exact, n_left, self.n - n_exact - n_left - n_right, n_right)
