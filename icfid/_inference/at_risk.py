"""What is known of each subject at a time. It needs no draws."""

import numpy as np

from icfid._intervals import Intervals
from icfid._types import FloatArray, IntArray

HANDFUL = 5


def count_at_risk(rows: Intervals, times: FloatArray) -> dict[str, IntArray]:
    def subjects_until(cuts: np.ndarray, weights: IntArray, until: IntArray) -> IntArray:
        counts = np.bincount(cuts, weights, 2 * rows.times.size).astype(np.int64)
        return np.append(0, counts.cumsum())[until + 1]

    before, upto = rows.times.searchsorted(times), rows.times.searchsorted(times, "right")
    # A row can hold a time up to t if it starts before the cut that follows t.
    last_start = before + upto - 1
    if not rows.has_event_at_zero:
        last_start[times <= rows.earliest] = -1
    started = subjects_until(rows.lo, rows.count, last_start)
    censored = subjects_until(rows.lo, rows.count * (rows.right == np.inf), last_start)
    events = subjects_until(rows.hi, rows.count, 2 * upto - 1)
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
