"""The quantities that can be asked of a curve. Each gets every interval and comparison."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from icfid._curves.axis import spread_over
from icfid._inference.envelope import Curve
from icfid._inference.marginals import Link, Log, OfCdf, OfSurvival
from icfid._types import FloatArray, Quantity

_STEPS_OF_A_VARIANCE = 200
Least: TypeAlias = Callable[[Curve, Curve, FloatArray], FloatArray]


@dataclass(frozen=True)
class Estimand:
    """`least(low, high, at)` is the least value over every F between two curves.

    With the curves swapped it is the greatest, and with one curve twice it is that curve's value.
    It is NaN where a draw says nothing, and then stands for the whole of `range`.
    `link(start, at)` is the scale for a model's delta method, on a curve that begins at `start`.
    With none, its limits are those of the curve alone.
    """

    name: Quantity
    argument: str | None  # that gives `at`
    columns: Callable[[FloatArray], dict[str, FloatArray]]
    least: Least
    link: Callable[[float, FloatArray], Link] | None = None
    range: tuple[float, float] | None = None
    counts_from_zero: bool = False
    is_area: bool = False
    given: float | None = None

    @property
    def is_curve(self) -> bool:
        return self.argument == "times"

    def among_event_free(self, given: float) -> "Estimand":
        """The same curve, for those who are still event-free at a time."""
        least = _conditional_cdf if self.name == "cdf" else _conditional_survival
        return replace(self, least=partial(least, given), range=(0.0, 1.0), given=given)


def _cdf(low: Curve, _: Curve, times: FloatArray) -> FloatArray:
    return low.cdf(times)


def _survival(_: Curve, high: Curve, times: FloatArray) -> FloatArray:
    values = high.cdf(times)
    return np.subtract(1.0, values, out=values)


def _conditional_survival(given: float, low: Curve, high: Curve, times: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.minimum(
            1.0, _survival(low, high, times) / _survival(high, low, np.array([given]))
        )
    values[times <= given] = 1.0
    return np.asarray(values)


def _conditional_cdf(given: float, low: Curve, high: Curve, times: FloatArray) -> FloatArray:
    return 1.0 - _conditional_survival(given, high, low, times)


def _quantile(_: Curve, high: Curve, probs: FloatArray) -> FloatArray:
    return high.quantile(probs)


def _restricted_mean(_: Curve, high: Curve, horizons: FloatArray) -> FloatArray:
    return high.area(horizons)


def _time_lost(low: Curve, _: Curve, horizons: FloatArray) -> FloatArray:
    return np.asarray(np.maximum(horizons[:, None] - low.area(horizons), 0.0))


def _mean(_: Curve, high: Curve, __: FloatArray) -> FloatArray:
    """Of an unfinished curve, only the area up to its end is known: a lower limit."""
    area = high.area(np.array([high.reach]))
    return area if high.is_finished or high.side == "upper" else np.full_like(area, np.inf)


def _standard_deviation(low: Curve, high: Curve, _: FloatArray) -> FloatArray:
    """The variance is the least mean square about any time c.

    That square is least where F is low before c and high after it. Each half is an integral of the
    area under the curve. No value is taken to lie outside the range of the rows.
    """
    points = low.intervals.end_points
    points = points[points <= low.reach]
    steps = np.linspace(points.min(initial=low.reach), low.reach, _STEPS_OF_A_VARIANCE)
    times = np.unique(np.concatenate(([low.intervals.left.min()], spread_over(points), steps)))
    before, after = times[:, None] - low.area(times), high.area(times)
    before, after = before - before[0], after[-1] - after

    def so_far(values: FloatArray) -> FloatArray:
        strips = (values[1:] + values[:-1]) * np.diff(times)[:, None]
        return np.vstack([0 * values[0], strips.cumsum(axis=0)])

    later = so_far(after)
    variance = (so_far(before) + later[-1] - later).min(axis=0, keepdims=True)
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)) * (1.0 if low.is_finished else np.nan))


def _hazard(low: Curve, high: Curve, breaks: FloatArray) -> FloatArray:
    """Events over time at risk: F(b) - F(a), over the area under S from a to b."""
    events = np.maximum(0.0, low.cdf(breaks[1:]) - high.cdf(breaks[:-1]))
    at_risk = np.diff(low.area(breaks), axis=0)
    # Where S is 0, the difference of two areas is rounding.
    at_risk[at_risk < 1e-13 * breaks[1:, None]] = 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(events / at_risk)


def _column(name: str) -> Callable[[FloatArray], dict[str, FloatArray]]:
    return lambda at: {name: at}


ESTIMANDS: dict[Quantity, Estimand] = {
    estimand.name: estimand
    for estimand in (
        Estimand("cdf", "times", _column("time"), _cdf),
        Estimand("survival", "times", _column("time"), _survival),
        Estimand("quantile", "probs", _column("prob"), _quantile),
        Estimand(
            "rmst",
            "horizon",
            _column("horizon"),
            _restricted_mean,
            OfSurvival,
            counts_from_zero=True,
            is_area=True,
        ),
        Estimand(
            "time_lost",
            "horizon",
            _column("horizon"),
            _time_lost,
            OfCdf,
            counts_from_zero=True,
            is_area=True,
        ),
        Estimand(
            "mean",
            None,
            lambda _: {},
            _mean,
            lambda start, _: Log(start),
            counts_from_zero=True,
            is_area=True,
        ),
        Estimand(
            "std", None, lambda _: {}, _standard_deviation, lambda *_: Log(), counts_from_zero=True
        ),
        Estimand(
            "hazard",
            "breaks",
            lambda breaks: {"start": breaks[:-1], "end": breaks[1:]},
            _hazard,
            lambda *_: Log(fewer=-1),
            range=(0.0, np.inf),
            counts_from_zero=True,
        ),
    )
}
