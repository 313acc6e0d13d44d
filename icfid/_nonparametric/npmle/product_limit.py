"""The product-limit estimates of Kaplan and Meier, and of Aalen and Johansen."""

import numpy as np

from icfid._core.folding import of_any_cause, with_competitors
from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray
from icfid._nonparametric.npmle.estimate import estimate_npmle

# A curve that falls to just one half must reach its median, whatever the rounding of its product.
_DIGITS = 12


def _at_each_time(rows: Intervals) -> FloatArray:
    pooled = of_any_cause(rows)
    size = rows.times.size
    if pooled.has_gaps:  # another cause has events between visits, so there is no closed form
        return estimate_npmle(rows, "a cause").at(rows.times, "left")[0]
    is_event = pooled.right < np.inf
    events = np.bincount(pooled.lo // 2, pooled.count * is_event, size)
    # A row that is censored just before a time is not at risk then, and one just after it is.
    first_missed = (pooled.lo + 1 + is_event) // 2
    at_risk = np.bincount(first_missed, pooled.count, size + 1)[:0:-1].cumsum()[::-1]
    at_risk = np.where(at_risk > 0, at_risk, np.inf)
    event_free = np.cumprod(np.maximum(1 - events / at_risk, 0.0))
    if with_competitors(rows) is None:
        return 1 - event_free
    of_cause = np.bincount(rows.lo // 2, rows.count * (rows.right < np.inf), size)
    return np.asarray(np.cumsum(np.append(1.0, event_free[:-1]) * of_cause / at_risk))


def product_limit(rows: Intervals) -> tuple[FloatArray, FloatArray]:
    """Return the times of the events, and F at each. Every event of these rows is exact."""
    places = np.unique(rows.hi[rows.right < np.inf] // 2)
    times = rows.times[places]
    cdf = np.round(_at_each_time(rows)[places], _DIGITS)
    return times, np.clip(cdf, *rows.known_shares(times))
