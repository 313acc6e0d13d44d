"""Step 4 of the estimate scales its late rise down to what the rows support.

After the last few visits nothing holds F^U down, so the mean F^I rises toward the end even where
the true curve is level. So F's rise after the median visit is multiplied by the factor, from 0 to
1, that has the greatest likelihood. One factor for so many rows adds little noise.
"""

import numpy as np

from icfid._core.folding import of_any_cause, with_competitors
from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray
from icfid._estimands.traced import TracedValues, values_at
from icfid._nonparametric.guard.knots import Knots, interpolate_times

_NO_CHANCE = 1e-9  # less than this of a row's probability is rounding
_MOST_STEPS = 30
_CLOSE_ENOUGH = 1e-4  # in the factor. Newton's last step leaves about its square


def _median_visit(knots: Knots) -> float:
    seen = knots.visits + 2 * knots.exact  # an exact time is both ends of a row
    middles = seen.cumsum() - seen / 2
    return float(interpolate_times(middles[-1] / 2, middles, knots.times))


def _relative_losses(rows: Intervals, cdf: FloatArray, pivot: float, level: float) -> FloatArray:
    """Return the share of each row's probability that it would lose, were F level after `pivot`.

    `cdf` is F at the rows' times. A subject with another cause is known to be free of this one at
    the visit that found it, and was not seen afterwards.
    """
    pooled = of_any_cause(rows)
    competing = with_competitors(rows)
    left, right = pooled.lo // 2, pooled.hi // 2
    was_seen_free = pooled.lo > 0
    if competing is not None:
        was_seen_free |= competing.is_other
        left = np.where(competing.is_other, right, left)
        right = np.where(competing.is_other, cdf.size - 1, right)
    cdf = np.append(cdf[:-1], 1.0)
    late = np.append(np.maximum(cdf[:-1] - level, 0.0), 0.0)
    chance = cdf[right] - cdf[left] * was_seen_free
    losses = (late[right] - late[left]) / np.maximum(chance, _NO_CHANCE)
    is_instant = (chance <= _NO_CHANCE) & (right < cdf.size - 1)
    return np.where(is_instant, rows.times[right] > pivot, np.minimum(losses, 1.0))


def _share_to_drop(losses: FloatArray, counts: FloatArray) -> float:
    """Maximise the sum of log(1 - share * loss), which is concave, by Newton's method."""
    if counts @ losses >= 0:
        return 0.0
    if losses.max() < 1 and counts @ (losses / (1 - losses)) <= 0:
        return 1.0
    low = 0.0
    high = 1.0
    share = 0.5
    for _ in range(_MOST_STEPS):
        ratios = losses / (1 - share * losses)
        step = -float(counts @ ratios / (counts @ ratios**2))
        low, high = (share, high) if step > 0 else (low, share)
        if abs(step) < _CLOSE_ENOUGH * (1 - share):
            return share + step
        share = share + step if low < share + step < high else (low + high) / 2
    return share


def without_invented_rise(rows: Intervals, knots: Knots, estimate: TracedValues) -> TracedValues:
    """Return the estimate with its late rise scaled down, and level after the last event."""
    pivot = _median_visit(knots)
    times = np.append(np.maximum(rows.times[:-1], estimate.rows.knots[0]), pivot)
    cdf = values_at(*estimate, np.minimum(times, rows.last_event))[:, 0]
    level = cdf[-1]
    last = cdf[-2]
    losses = _relative_losses(rows, cdf, pivot, level)
    share = _share_to_drop(losses, of_any_cause(rows).count.astype(float))
    values = np.minimum(estimate.values, last)
    return estimate._replace(values=values - share * np.maximum(values - level, 0.0))
