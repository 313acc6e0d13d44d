"""What is known of each subject at a time. It needs no draws."""

from dataclasses import replace

import numpy as np

from icfid._intervals import Intervals
from icfid._types import FloatArray, IntArray

HANDFUL = 5


def count_at_risk(rows: Intervals, times: FloatArray) -> dict[str, IntArray]:
    events, started = (counts.astype(np.int64) for counts in rows.events_by(times))
    lost = replace(rows, count=rows.count * (rows.right == np.inf))
    censored = lost.events_by(times)[1].astype(np.int64)
    return {
        "n_at_risk": rows.n - started,
        "n_event": events,
        "n_unknown": started - events - censored,
        "n_censored": censored,
    }


def well_followed_until(rows: Intervals) -> float:
    """The last time at which a handful of subjects are still known to be event-free."""
    if rows.is_finished:
        return np.inf
    starting = np.bincount(rows.lo // 2, weights=rows.count)
    enough = np.flatnonzero(np.cumsum(starting[::-1])[::-1] >= HANDFUL)
    return float(rows.times[enough[-1]]) if enough.size else -np.inf
