"""The low and the high curve of each draw, and the estimate, for each kind of interval."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, get_args

import numpy as np

from icfid._curves import traced
from icfid._curves.curves import Curves, Side
from icfid._curves.traced import RowMap, Table
from icfid._intervals import Intervals
from icfid._types import FloatArray, IntervalKind


class Curve(Protocol):
    """A distribution function for each draw. Queries rise, and results are (queries, draws)."""

    @property
    def reach(self) -> float:
        """The last time at which the data support the curve."""

    @property
    def is_finished(self) -> bool: ...

    @property
    def intervals(self) -> Intervals: ...

    @property
    def side(self) -> Side: ...

    def cdf(self, times: FloatArray) -> FloatArray: ...

    def quantile(self, probs: FloatArray) -> FloatArray:
        """When F first reaches each probability; infinite if that is out of range."""

    def area(self, times: FloatArray) -> FloatArray:
        """The area under 1 - F from time 0."""


class Envelope(NamedTuple):
    """Lower limits of F come from `low`, upper ones from `high`, and estimates from `center`."""

    low: Curve
    center: Curve
    high: Curve


@dataclass(frozen=True)
class _OfDraws:
    curves: Curves

    @property
    def reach(self) -> float:
        return self.curves.reach

    @property
    def is_finished(self) -> bool:
        return self.curves.is_finished

    @property
    def intervals(self) -> Intervals:
        return self.curves.intervals


@dataclass(frozen=True)
class Bound(_OfDraws):
    """F^L or F^U."""

    side: Literal["lower", "upper"]

    def cdf(self, times: FloatArray) -> FloatArray:
        return self.curves.cdf(self.side, times)

    def quantile(self, probs: FloatArray) -> FloatArray:
        return self.curves.quantile(self.side, probs)

    def area(self, times: FloatArray) -> FloatArray:
        return self.curves.restricted_mean(self.side, times)


@dataclass(frozen=True)
class Continued(_OfDraws):
    """F^I, continued by one of its bounds where it does not exist."""

    side: Literal["lower", "upper"]

    def cdf(self, times: FloatArray) -> FloatArray:
        values = self.curves.cdf("interpolated", times)
        if (beyond := np.isnan(values[:, 0])).any():
            values[beyond] = self.curves.cdf(self.side, times[beyond])
        return values

    def quantile(self, probs: FloatArray) -> FloatArray:
        # Of a quantile that a draw does not reach, all that is known is on which side it lies.
        times = self.curves.quantile("interpolated", probs)
        if self.side == "upper":
            if (early := times == -np.inf).any():
                times[early] = self.curves.quantile("upper", probs)[early]
            return np.minimum(times, self.curves.reach)
        return np.maximum(times, self.curves.axis.start)

    def area(self, times: FloatArray) -> FloatArray:
        end = self.curves.axis.end
        areas = self.curves.restricted_mean("interpolated", np.minimum(times, end))
        if (beyond := times > end).any():
            bound = self.curves.restricted_mean(self.side, np.append(end, times[beyond]))
            areas[beyond] += bound[1:] - bound[0]
        return areas


@dataclass(frozen=True)
class Central(_OfDraws):
    """F^I. Past its end it is 1 if the group is finished, and otherwise NaN."""

    side: Side = "interpolated"

    def cdf(self, times: FloatArray) -> FloatArray:
        values = self.curves.cdf("interpolated", times)
        values[times > self.curves.axis.end] = 1.0 if self.is_finished else np.nan
        return values

    def quantile(self, probs: FloatArray) -> FloatArray:
        times = self.curves.quantile("interpolated", probs)
        return np.minimum(times, self.reach) if self.is_finished else times

    def area(self, times: FloatArray) -> FloatArray:
        areas = self.curves.restricted_mean("interpolated", np.minimum(times, self.curves.axis.end))
        areas[times > self.curves.last_known] = np.nan
        return areas


@dataclass(frozen=True)
class AmongEvents(_OfDraws):
    """F^I of exact and right-censored data, from the first event on. It owes nothing to the origin.

    Before the first event and after the last, nothing holds F^I in place. There the high curve is
    F^U. The others are 0 before the first.
    """

    side: Side

    @property
    def _base(self) -> Curve:
        if self.side == "interpolated":
            return Central(self.curves)
        return Continued(self.curves, self.side)

    def cdf(self, times: FloatArray) -> FloatArray:
        values, early = self._base.cdf(times), times < self.intervals.first_event
        if self.side != "upper":
            values[early] = 0.0
        elif (outside := early | (times > self.intervals.last_event)).any():
            values[outside] = self.curves.cdf("upper", times[outside])
        return values

    def quantile(self, probs: FloatArray) -> FloatArray:
        times, first = self._base.quantile(probs), self.intervals.first_event
        if self.side != "upper":
            return np.maximum(times, first)
        bound, last = self.curves.quantile("upper", probs), self.intervals.last_event
        later = np.minimum(times, np.maximum(bound, last))
        return np.where(bound < first, bound, np.maximum(later, first))

    def area(self, times: FloatArray) -> FloatArray:
        first = self.intervals.first_event
        last = self.intervals.last_event if self.side == "upper" else np.inf
        within = np.append(first, np.clip(times, first, last))
        areas = np.asarray(self._base.area(within), float)
        if self.side != "upper":
            return np.asarray(areas[1:] - areas[0] + np.minimum(times, first)[:, None])
        areas -= self.curves.restricted_mean("upper", within)
        return np.asarray(self.curves.restricted_mean("upper", times) + areas[1:] - areas[0])


@dataclass(frozen=True)
class LevelAfter:
    """A curve that stays at its value at a time. Past `last_known` it is NaN."""

    curve: Curve
    time: float
    last_known: float = np.inf

    @property
    def reach(self) -> float:
        return self.curve.reach

    @property
    def is_finished(self) -> bool:
        return self.curve.is_finished

    @property
    def intervals(self) -> Intervals:
        return self.curve.intervals

    @property
    def side(self) -> Side:
        return self.curve.side

    def cdf(self, times: FloatArray) -> FloatArray:
        values = self.curve.cdf(np.minimum(times, self.time))
        values[times > self.last_known] = np.nan
        return values

    def quantile(self, probs: FloatArray) -> FloatArray:
        is_reached = self.curve.cdf(np.array([self.time])) >= probs[:, None]
        return np.where(is_reached, np.minimum(self.curve.quantile(probs), self.time), np.inf)

    def area(self, times: FloatArray) -> FloatArray:
        areas = self.curve.area(np.minimum(times, self.time))
        if (late := times > self.time).any():
            areas[late] += (times[late, None] - self.time) * (1.0 - self.cdf(times[late]))
        return areas


@dataclass(frozen=True)
class Traced:
    """The columns of a table of F, read through a map from time to its rows."""

    intervals: Intervals
    side: Side
    values: FloatArray
    rows: RowMap

    @classmethod
    def through(cls, intervals: Intervals, times: FloatArray, cdf: FloatArray) -> "Traced":
        """Return the estimate that runs straight between these values."""
        return cls(intervals, "interpolated", *Table.through(times, cdf, cdf))

    @property
    def reach(self) -> float:
        return self.intervals.range_of_use[1]

    @property
    def is_finished(self) -> bool:
        return self.intervals.is_finished

    def _blank_past_end(self, found: FloatArray, times: FloatArray) -> FloatArray:
        if self.side == "interpolated" and not self.intervals.is_complete:
            found[times > self.reach] = np.nan
        return found

    def cdf(self, times: FloatArray) -> FloatArray:
        values = traced.values_at(self.values, self.rows, times)
        if self.side == "interpolated" and self.intervals.earliest < 0.0:
            values[times < self.rows.knots[0]] = np.nan
        return self._blank_past_end(values, times)

    def quantile(self, probs: FloatArray) -> FloatArray:
        return np.maximum(
            traced.first_times(self.values, self.rows, probs), self.intervals.earliest
        )

    def area(self, times: FloatArray) -> FloatArray:
        return self._blank_past_end(traced.areas_until(self.values, self.rows, times), times)


def level_once_complete(curves: Curves, envelope: Envelope) -> Envelope:
    """Once everyone has had an event of some cause, no cause's incidence can rise."""
    if curves.is_finished or not curves.is_complete:
        return envelope
    return Envelope(*(LevelAfter(curve, curves.reach) for curve in envelope))


def papers_envelope(curves: Curves, interval: IntervalKind) -> Envelope:
    kind = Bound if interval == "conservative" else Continued
    found = Envelope(kind(curves, "lower"), Central(curves), kind(curves, "upper"))
    return level_once_complete(curves, found)


def unguarded_envelope(curves: Curves) -> Envelope:
    """The default where no event lies between visits, so that the rows hold the curve in place.

    With no events nothing holds F^I up, so the limits are those of the two bounds. After the last
    event the estimate and the lower limit are level, as Kaplan and Meier's are.
    """
    rows = curves.intervals
    if rows.first_event == np.inf:
        zero = Traced.through(rows, rows.end_points[:1], np.zeros(1))
        found = Envelope(Bound(curves, "lower"), zero, Bound(curves, "upper"))
        return level_once_complete(curves, found)
    if rows.earliest < 0.0:
        curves = curves.over(rows.first_event, rows.follow_up)
    low, center, high = (AmongEvents(curves, side) for side in get_args(Side))
    found = Envelope(
        LevelAfter(low, rows.last_event),
        center if rows.is_finished else LevelAfter(center, rows.last_event, curves.last_known),
        high,
    )
    return level_once_complete(curves, found)
