"""Count what is known of each subject at a time. It needs no draws."""

from dataclasses import dataclass

import numpy as np

from icfid._core.folding import of_any_cause
from icfid._core.intervals import Intervals
from icfid._core.risk_sets import HANDFUL
from icfid._core.types import FloatArray, IntArray


def count_at_risk(rows: Intervals, times: FloatArray) -> dict[str, IntArray]:
    events, started = (counts.astype(np.int64) for counts in rows.events_by(times))
    censored = rows.censored_before(times).astype(np.int64)
    return {
        "n_at_risk": rows.n - started,
        "n_event": events,
        "n_unknown": started - events - censored,
        "n_censored": censored,
    }


@dataclass(frozen=True)
class Counts:
    """Count a group's rows. `subjects` is None if they may be start-stop rows with no id.

    With delayed entry, so many rows are `entering` at each of the `entries`. A curve at a chosen
    number has no rows that `are_own`, and shares those of the curves at other numbers. The
    `unfollowed` subjects have no row, since nothing is known of their time.
    """

    intervals: Intervals
    subjects: int | None
    entries: FloatArray | None = None
    entering: FloatArray | None = None
    are_own: bool = True
    is_of_cause: bool = False
    unfollowed: int = 0

    @property
    def events(self) -> int:
        return int(self.intervals.count @ (self.intervals.right < np.inf))

    def at(self, times: FloatArray) -> dict[str, IntArray]:
        counts = count_at_risk(of_any_cause(self.intervals), times)
        if self.is_of_cause:
            of_cause = self.intervals.events_by(times)[0].astype(np.int64)
            counts |= {"n_event": of_cause, "n_other": counts["n_event"] - of_cause}
        if self.entries is not None and self.entering is not None and self.entries.size:
            # At the very time of a later entry, the stretch before it is still counted.
            is_first = self.entries == self.entries.min()
            for k, time in enumerate(times):
                to_come = np.where(is_first, self.entries > time, self.entries >= time)
                counts["n_at_risk"][k] -= int(self.entering @ to_come)
        return counts


def well_followed_until(rows: Intervals) -> float:
    """Return the last time at which a handful of subjects are still known to be event-free."""
    if (rows := of_any_cause(rows)).is_finished:
        return np.inf
    starting = np.bincount(rows.lo // 2, weights=rows.count)
    enough = np.flatnonzero(np.cumsum(starting[::-1])[::-1] >= HANDFUL)
    return float(rows.times[enough[-1]]) if enough.size else -np.inf
