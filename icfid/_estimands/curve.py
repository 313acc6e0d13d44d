"""A curve is what every estimand reads, whichever method made it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray
from icfid._estimands import traced
from icfid._estimands.axis import Axis
from icfid._estimands.traced import RowMap, TracedValues

Side: TypeAlias = Literal["lower", "interpolated", "upper"]


@dataclass(frozen=True)
class FollowUp:
    """These are a group's rows, and the stretch of time over which it has a curve."""

    intervals: Intervals
    axis: Axis

    @property
    def end_of_follow_up(self) -> float:
        """Return the last time at which the data, and not just the grid, support a curve."""
        return min(self.axis.end, self.intervals.follow_up)

    @property
    def is_finished(self) -> bool:
        """Return whether the curve runs to a time by which everyone has had the event."""
        return self.intervals.is_finished and self.axis.end >= self.intervals.follow_up

    @property
    def is_complete(self) -> bool:
        """Return whether it runs to a time by which everyone has had an event of some cause."""
        return self.intervals.is_complete and self.axis.end >= self.intervals.follow_up

    @property
    def last_known(self) -> float:
        """Return the last time at which there is an estimate."""
        return np.inf if self.is_complete else self.end_of_follow_up


class Extent(NamedTuple):
    """The data support a curve up to `end_of_follow_up`. A finished one is 1 from then on."""

    intervals: Intervals
    end_of_follow_up: float
    is_finished: bool


class Curve(Protocol):
    """A curve is an F for each draw. Queries rise, and results have the shape (queries, draws)."""

    @property
    def extent(self) -> Extent | FollowUp: ...

    @property
    def side(self) -> Side: ...

    def cdf(self, times: FloatArray) -> FloatArray: ...

    def quantile(self, probs: FloatArray) -> FloatArray:
        """Return when F first reaches each probability; infinite if that is out of range."""

    def area(self, times: FloatArray) -> FloatArray:
        """Return the area under 1 - F from time 0."""


@dataclass(frozen=True)
class LevelAfter:
    """This curve stays at its value at a time."""

    curve: Curve
    time: float

    @property
    def extent(self) -> Extent | FollowUp:
        return self.curve.extent

    @property
    def side(self) -> Side:
        return self.curve.side

    def cdf(self, times: FloatArray) -> FloatArray:
        return self.curve.cdf(np.minimum(times, self.time))

    def quantile(self, probs: FloatArray) -> FloatArray:
        is_reached = self.curve.cdf(np.array([self.time])) >= probs[:, None]
        return np.where(is_reached, np.minimum(self.curve.quantile(probs), self.time), np.inf)

    def area(self, times: FloatArray) -> FloatArray:
        areas = self.curve.area(np.minimum(times, self.time))
        if (late := times > self.time).any():
            areas[late] += (times[late, None] - self.time) * (1.0 - self.cdf(times[late]))
        return areas


class AmongCompetitors:
    """It has one cause's incidence, and the area of the curve of any cause: the time at risk."""

    def __init__(self, of_cause: Curve, of_any_cause: Curve) -> None:
        self.extent = of_cause.extent
        self.side = of_cause.side
        self.cdf = of_cause.cdf
        self.quantile = of_cause.quantile
        self.area = of_any_cause.area


@dataclass(frozen=True)
class Traced:
    """This curve is the columns of a table of F, read through a map from time to its rows."""

    intervals: Intervals
    side: Side
    values: FloatArray
    rows: RowMap

    @classmethod
    def through(cls, intervals: Intervals, times: FloatArray, cdf: FloatArray) -> "Traced":
        """Return the estimate that runs straight between these values."""
        return cls(intervals, "interpolated", *TracedValues.through(times, cdf, cdf))

    @property
    def extent(self) -> Extent:
        return Extent(self.intervals, self.intervals.range_of_use[1], self.intervals.is_finished)

    def _blank_past_end(self, values: FloatArray, times: FloatArray) -> FloatArray:
        if self.side == "interpolated" and not self.intervals.is_complete:
            values[times > self.extent.end_of_follow_up] = np.nan
        return values

    def cdf(self, times: FloatArray) -> FloatArray:
        values = traced.values_at(self.values, self.rows, times)
        if self.side == "interpolated" and self.intervals.earliest < 0.0:
            values[times < self.rows.knots[0]] = np.nan
        return self._blank_past_end(values, times)

    def quantile(self, probs: FloatArray) -> FloatArray:
        if self.side == "interpolated":
            probs = traced.lowered_to_end(self.values, self.rows, probs)
        return np.maximum(
            traced.first_times(self.values, self.rows, probs), self.intervals.earliest
        )

    def area(self, times: FloatArray) -> FloatArray:
        return self._blank_past_end(traced.areas_until(self.values, self.rows, times), times)
