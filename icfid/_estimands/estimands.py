"""An estimand is a quantity to ask of a curve. Each gets every interval and comparison."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from icfid._core.types import FloatArray
from icfid._estimands.axis import spread_over
from icfid._estimands.curve import Curve
from icfid._estimands.extremes import excess_above, excess_below
from icfid._estimands.links import CLogLog, Link, Log, LogMinusLog

_STEPS_OF_A_VARIANCE = 200
_MOST_STEPS_OF_DRAWS = 1_000
Least: TypeAlias = Callable[[Curve, Curve, FloatArray], FloatArray]


Quantity: TypeAlias = Literal[
    "survival", "cdf", "quantile", "rmst", "time_lost", "mean", "std", "hazard"
]
_COLUMN_OF = {"times": "time", "probs": "prob", "horizon": "horizon"}
_ROUNDING_OF_AN_AREA = 1e-13  # as a share of its end


@dataclass(frozen=True)
class Estimand:
    """`least(low, high, at)` is the least value over every F between two curves.

    With the curves swapped it is the greatest, and with one curve twice it is that curve's value.
    It is NaN where a draw says nothing, and then stands for the whole of `range`.
    `link(start, at)` is the scale for a model's delta method, on a curve that begins at `start`.
    With none, its limits are those of the curve alone.
    """

    name: Quantity
    argument: Literal["times", "probs", "horizon", "breaks"] | None  # that gives `at`
    least: Least
    link: Callable[[float, FloatArray], Link] | None = None
    range: tuple[float, float] | None = None
    rises_with_events: bool = False
    is_area: bool = False
    is_rate: bool = False  # so that it does not depend on where a curve starts
    in_its_place_with_causes: str | None = None  # None if it is valid with them

    @property
    def is_curve(self) -> bool:
        """Return whether it is F or S itself, whose limits have short cuts."""
        return self.name in ("cdf", "survival")

    @property
    def is_crossing(self) -> bool:
        """Return whether its value is a time at which the curve crosses a level."""
        return self.argument == "probs"

    @property
    def counts_from_zero(self) -> bool:
        return self.argument in ("horizon", "breaks")

    def columns(self, at: FloatArray) -> dict[str, FloatArray]:
        if self.argument == "breaks":
            return {"start": at[:-1], "end": at[1:]}
        return {} if self.argument is None else {_COLUMN_OF[self.argument]: at}

    def ends_of(self, at: FloatArray) -> FloatArray:
        """Return the last time that each value reads, where it is asked at times."""
        return at[1:] if self.argument == "breaks" else at

    def times_of(self, at: FloatArray) -> FloatArray:
        """Return the first time that each value is asked of, or infinity if it names none."""
        if self.argument is None or self.is_crossing:
            return np.full(at.size, np.inf)
        return next(iter(self.columns(at).values()))


def _cdf(low: Curve, _: Curve, times: FloatArray) -> FloatArray:
    return low.cdf(times)


def _survival(_: Curve, high: Curve, times: FloatArray) -> FloatArray:
    values = high.cdf(times)
    return np.subtract(1.0, values, out=values)


def _quantile(_: Curve, high: Curve, probs: FloatArray) -> FloatArray:
    return high.quantile(probs)


def _restricted_mean(_: Curve, high: Curve, horizons: FloatArray) -> FloatArray:
    return high.area(horizons)


def _time_lost(low: Curve, _: Curve, horizons: FloatArray) -> FloatArray:
    return np.asarray(np.maximum(horizons[..., None] - low.area(horizons), 0.0))


def _areas(curve: Curve, times: FloatArray) -> FloatArray:
    """Return the mean of the values, if they are capped at each time.

    Where values may be negative, none is taken to lie below the first end point.
    """
    rows = curve.extent.intervals
    if rows.earliest == 0.0:
        return curve.area(times)
    first = rows.end_points[:1]
    is_one_curve = curve.cdf(first).size == 1
    points = rows.end_points if is_one_curve else spread_over(rows.end_points, _MOST_STEPS_OF_DRAWS)
    steps = np.linspace(first[0], times[-1], _STEPS_OF_A_VARIANCE)
    borders = np.unique(np.concatenate((points[points < times[-1]], steps, times)))
    widths = np.diff(borders)
    strips = widths[:, None] * (1.0 - curve.cdf(borders[:-1] + widths / 2))
    areas = np.pad(strips.cumsum(axis=0), ((1, 0), (0, 0)))
    return np.asarray(first + areas[borders.searchsorted(times)])


def _mean(_: Curve, high: Curve, __: FloatArray) -> FloatArray:
    """Of an unfinished curve, only the area up to its end is known: a lower limit.

    Likewise, values that have no bound below leave only an upper limit.
    """
    area = _areas(high, np.array([high.extent.end_of_follow_up]))
    if not (high.extent.is_finished or high.side == "upper"):
        return np.full_like(area, np.inf)
    area = area + excess_above(high).mean
    if high.extent.intervals.earliest < 0.0:  # or else the area already reaches back to 0
        area = area - excess_below(high).mean
    is_open_below = high.extent.intervals.left.min() == -np.inf
    return np.full_like(area, -np.inf) if is_open_below and high.side != "lower" else area


def _standard_deviation(low: Curve, high: Curve, _: FloatArray) -> FloatArray:
    """The variance is the least mean square about any time c.

    That square is least where F is low before c and high after it. Each half is an integral of the
    area under the curve.
    """
    rows = low.extent.intervals
    end = low.extent.end_of_follow_up
    points = rows.end_points[rows.end_points <= end]
    steps = np.linspace(points.min(initial=end), end, _STEPS_OF_A_VARIANCE)
    times = np.unique(np.concatenate(([rows.left.min()], spread_over(points), steps)))
    times = times[times > -np.inf]
    before, after = times[:, None] - _areas(low, times), _areas(high, times)
    before, after = before - before[0], after[-1] - after

    def so_far(values: FloatArray) -> FloatArray:
        strips = (values[1:] + values[:-1]) * np.diff(times)[:, None]
        return np.vstack([0 * values[0], strips.cumsum(axis=0)])

    later = so_far(after)
    beyond = excess_below(low).about(times - times[0]) + excess_above(high).about(end - times)
    variance = (so_far(before) + later[-1] - later + beyond).min(axis=0, keepdims=True)
    is_bounded = low.extent.is_finished and rows.left.min() > -np.inf
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)) * (1.0 if is_bounded else np.nan))


def _hazard(low: Curve, high: Curve, breaks: FloatArray) -> FloatArray:
    """Return events over time at risk: F(b) - F(a), over the area under S from a to b."""
    events = np.maximum(0.0, low.cdf(breaks[1:]) - high.cdf(breaks[:-1]))
    at_risk = np.diff(low.area(breaks), axis=0)
    # Where S is 0, the difference of two areas is rounding.
    at_risk[at_risk < _ROUNDING_OF_AN_AREA * breaks[1:, ..., None]] = 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(events / at_risk)


def _log_since_start(start: float, _: FloatArray) -> Link:
    return Log(start)


def _log_of_spread(*_: object) -> Link:
    return Log()


def _log_of_rate(*_: object) -> Link:
    return Log(fewer=-1)


_NEVER = "many subjects never have a given cause."
ESTIMANDS: dict[str, Estimand] = {
    estimand.name: estimand
    for estimand in (
        Estimand("cdf", "times", _cdf, rises_with_events=True),
        Estimand(
            "survival",
            "times",
            _survival,
            in_its_place_with_causes="Use `cdf`, which is each cause's cumulative incidence.",
        ),
        Estimand("quantile", "probs", _quantile),
        Estimand(
            "rmst",
            "horizon",
            _restricted_mean,
            LogMinusLog,
            is_area=True,
            in_its_place_with_causes="Use `time_lost`, the area under each cause's incidence.",
        ),
        Estimand("time_lost", "horizon", _time_lost, CLogLog, rises_with_events=True, is_area=True),
        Estimand(
            "mean",
            None,
            _mean,
            _log_since_start,
            is_area=True,
            in_its_place_with_causes=f"Use `time_lost` or `quantile`: {_NEVER}",
        ),
        Estimand(
            "std",
            None,
            _standard_deviation,
            _log_of_spread,
            in_its_place_with_causes=f"Use `quantile`: {_NEVER}",
        ),
        Estimand(
            "hazard",
            "breaks",
            _hazard,
            _log_of_rate,
            range=(0.0, np.inf),
            rises_with_events=True,
            is_rate=True,
            in_its_place_with_causes="Use `cdf`, or the `hazard` of `cox(cause=...)`.",
        ),
    )
}
