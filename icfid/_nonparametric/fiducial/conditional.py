"""Read an estimand from the draws, for those who are still event-free at a time."""

from dataclasses import replace
from functools import partial

import numpy as np

from icfid._core.types import FloatArray
from icfid._estimands.axis import spread_over
from icfid._estimands.curve import Curve, Traced
from icfid._estimands.estimands import ESTIMANDS, Estimand
from icfid._estimands.traced import TracedValues


def _survival(given: float, low: Curve, high: Curve, times: FloatArray) -> FloatArray:
    least = ESTIMANDS["survival"].least
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.minimum(1.0, least(low, high, times) / least(high, low, np.array([given])))
    values[times <= given] = 1.0
    return np.asarray(values)


def _cdf(given: float, low: Curve, high: Curve, times: FloatArray) -> FloatArray:
    return 1.0 - _survival(given, high, low, times)


def _traced(given: float, curve: Curve, other: Curve) -> Traced:
    """Return the conditional curve on one side. It is read on both sides of the end points."""
    rows = curve.extent.intervals
    end = max(curve.extent.end_of_follow_up, given)
    points = np.append(spread_over(rows.end_points[rows.end_points > given]), [given, end])
    times = [np.nextafter(points, side) for side in (-np.inf, points, np.inf)]
    every = np.unique(np.concatenate([*times, np.linspace(given, end, 100)]))
    cdf = np.fmax.accumulate(_cdf(given, curve, other, every))
    return Traced(rows, curve.side, *TracedValues.through(every, cdf, cdf))


def _least(estimand: Estimand, given: float, low: Curve, high: Curve, at: FloatArray) -> FloatArray:
    ours = _traced(given, low, high)
    values = estimand.least(ours, ours if low is high else _traced(given, high, low), at)
    values[:, np.isnan(_cdf(given, high, low, np.nextafter([given], np.inf))[0])] = np.nan
    return values


def conditional(estimand: Estimand, given: float | None) -> Estimand:
    if given is None:
        return estimand
    if estimand.is_curve:
        least = partial(_cdf if estimand.rises_with_events else _survival, given)
        return replace(estimand, least=least, range=(0.0, 1.0))
    return replace(estimand, least=partial(_least, estimand, given), range=(0.0, np.inf))
