"""`Intervals`: one group's distinct intervals, held as integers.

Each distinct time `times[k]` has two cuts: `2k` just before it and `2k + 1` just after. Write G
for F at a cut. Whatever its brackets, a row then says `G(lo) < u <= G(hi)`, and row i precedes
row j exactly when `hi[i] <= lo[j]`. No epsilon is ever added to a time.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.types import BoolArray, FloatArray, IndexArray, IntArray


class Innermost(NamedTuple):
    """This holds Turnbull's innermost intervals, and the first and last one inside each row."""

    lo: IndexArray
    hi: IndexArray
    first: IndexArray
    last: IndexArray


class Censoring(NamedTuple):
    """These count the rows of each kind."""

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
    """Return the distinct times, and each row's `lo` and `hi` among them."""
    times, place = np.unique(np.concatenate((left, right, (earliest, np.inf))), return_inverse=True)
    return times, 2 * place[: left.size] + left_open, 2 * place[left.size : -2] + right_closed


@dataclass(frozen=True)
class Intervals:
    """This holds distinct intervals with their counts, in order of `hi` and then `lo`.

    `times` runs from the earliest possible time (0, or -inf when times may be negative) to inf.
    Left-censored rows have `lo == 0`, so they include an event at that time itself.
    `has_baseline_test` says that somebody in the study, of whichever group, had an event at time 0.
    """

    times: FloatArray
    lo: IndexArray
    hi: IndexArray
    count: IntArray
    has_baseline_test: bool = field(default=False, kw_only=True)

    @classmethod
    def from_ends(
        cls,
        left: FloatArray,
        right: FloatArray,
        left_open: BoolArray,
        right_closed: BoolArray,
        count: IntArray,
        earliest: float,
        has_baseline_test: bool = False,
    ) -> "Intervals":
        """Take distinct rows. A censored left is `earliest`, closed; a censored right is inf."""
        times, lo, hi = cuts_of(left, right, left_open, right_closed, earliest)
        order = np.argsort(hi * (2 * times.size) + lo)
        cuts = lo[order].astype(np.uint32), hi[order].astype(np.uint32)
        return cls(times, *cuts, count[order], has_baseline_test=has_baseline_test)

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
        """Return the last finite end point."""
        return float(self.times[-2])

    @property
    def first_event(self) -> float:
        """Return the first time by which an event is known to have happened."""
        return float(self.times[self.hi[0] // 2])

    @property
    def last_event(self) -> float:
        """Return the time by which every known event had happened; -inf if there is none."""
        events = self.first_censored_row
        return float(self.times[self.hi[events - 1] // 2]) if events else -np.inf

    @property
    def first_censored_row(self) -> int:
        return int(self.hi.searchsorted(np.uint32(2 * self.times.size - 2)))

    @property
    def is_finished(self) -> bool:
        """Return whether everyone is known to have had the event."""
        return bool(self.hi[-1] // 2 < self.times.size - 1)

    @property
    def is_complete(self) -> bool:
        """Return whether everyone is known to have had an event, of this cause or of another."""
        return self.is_finished

    @property
    def may_have_event_at_zero(self) -> bool:
        return self.has_baseline_test or bool(self.hi[0] == 1)

    @property
    def end_points(self) -> FloatArray:
        """Return the finite end points. The earliest time counts if it is a test, or is alone."""
        return self.times[0 if self.may_have_event_at_zero or self.times.size == 2 else 1 : -1]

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
        """Return whether any event is known only to lie between two times."""
        right = self.right
        return bool(((self.left < right) & (right < np.inf)).any())

    @cached_property
    def informative_span(self) -> tuple[float, float]:
        """Return the first and last end point of the rows that precede or follow another.

        Any other row holds all of the NPMLE's mass, and its u is independent of the rest.
        """
        lo, hi, first, last = self.innermost
        ordered = (first > 0) | (last < lo.size - 1)
        if ordered.any():
            lo, hi = self.lo[ordered], self.hi[ordered]
        ends = self.times[np.append(lo, hi) // 2]
        points = self.end_points
        ends = ends[(ends >= points[0]) & (ends <= points[-1])]
        return float(ends.min()), float(ends.max())

    def starts_low_at(self, start: float) -> bool:
        """Return whether F^I starts at F^L. An exact time holds it there, at its own u."""
        is_exact = self.lo[0] // 2 == self.hi[0] // 2
        return bool(is_exact and self.first_event == start)

    @cached_property
    def range_of_use(self) -> tuple[float, float]:
        """Return the first and last end point, short of any that say nothing and lie far out.

        Those lie outside the informative span and all of the NPMLE's mass, beyond a gap that is
        longer than the whole way back across the span.
        """
        points = self.end_points
        start, end = self.informative_span
        inner = self.innermost
        early = points[points <= min(start, self.times[inner.lo[0] // 2])][::-1]
        late = points[points >= max(end, self.times[inner.hi[-1] // 2])]
        far_early = -np.diff(early) > end - early[:-1]
        far_late = np.diff(late) > late[:-1] - start
        return (
            float(early[far_early.argmax()] if far_early.any() else points[0]),
            float(late[far_late.argmax()] if far_late.any() else points[-1]),
        )

    def seen_at_end_points(self) -> tuple[FloatArray, FloatArray]:
        """Count at each end point the ends of censored rows, and the exact times."""
        left = self.lo // 2
        right = self.hi // 2
        size = self.times.size
        exact = self.count * (left == right)
        censored = self.count - exact
        visits = np.bincount(left, censored * (self.lo > 0), size)
        visits += np.bincount(right, censored, size)
        points = slice(size - 1 - self.end_points.size, -1)
        return visits[points].astype(float), np.bincount(left, exact, size)[points].astype(float)

    def _cut_after(self, times: FloatArray) -> IntArray:
        """A row can hold a time up to t if it starts before this cut."""
        cuts = self.times.searchsorted(times) + self.times.searchsorted(times, "right")
        if not self.may_have_event_at_zero:
            cuts[times <= self.earliest] = 0
        return cuts

    def events_by(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Count those who have surely had the event by each time, and those who possibly have."""
        ended_before, started_before = self._subjects_before_cuts
        surely = ended_before[2 * self.times.searchsorted(times, "right")]
        return surely, started_before[self._cut_after(times)]

    def known_shares(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the shares who surely, and who possibly, have had the event by each time."""
        surely, possibly = self.events_by(times)
        total = self._subjects_before_cuts[0][-1]
        return surely / total, np.minimum(possibly / total, 1.0)

    def censored_before(self, times: FloatArray) -> FloatArray:
        """Return how many of those who possibly had the event by each time are right-censored."""
        rows = slice(self.first_censored_row, None)
        so_far = np.append(0.0, self.count[rows].cumsum())
        return so_far[self.lo[rows].searchsorted(self._cut_after(times).astype(np.uint32))]

    def has_open_event(self, times: FloatArray) -> BoolArray:
        """Mark the times that some known event may lie on either side of."""
        right, least_left = self._events_by_right_end
        return np.asarray(least_left[right.searchsorted(times, "right")] < times)

    @cached_property
    def _events_by_right_end(self) -> tuple[FloatArray, FloatArray]:
        """Return their right ends, and the least left end from each one on."""
        events = self.first_censored_row
        left = np.append(self.left[:events], np.inf)
        return self.right[:events], np.minimum.accumulate(left[::-1])[::-1]

    def overlaps(self) -> FloatArray:
        """Count for each row the subjects who neither precede nor follow it, with its own."""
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
