"""The low and the high curve of each draw, and the estimate, for each kind of interval."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, get_args

import numpy as np

from icfid._curves import traced
from icfid._curves.curves import Curves, Side
from icfid._curves.traced import RowMap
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
class FromFirstEvent(_OfDraws):
    """F^I of exact and right-censored data, which owes nothing to the origin after the first event.

    Before it the high curve is F^U, and the others are 0. The low curve stays level past the end.
    """

    side: Side

    @property
    def _base(self) -> Curve:
        if self.side == "interpolated":
            return Central(self.curves)
        return Continued(self.curves, self.side)

    def cdf(self, times: FloatArray) -> FloatArray:
        values = self._base.cdf(np.minimum(times, self.reach) if self.side == "lower" else times)
        if (early := times < self.curves.intervals.first_event).any():
            values[early] = self.curves.cdf("upper", times[early]) if self.side == "upper" else 0.0
        return values

    def quantile(self, probs: FloatArray) -> FloatArray:
        times, first = self._base.quantile(probs), self.curves.intervals.first_event
        if self.side != "upper":
            return np.maximum(times, first)
        return np.where(
            times > first, times, np.minimum(first, self.curves.quantile("upper", probs))
        )

    def area(self, times: FloatArray) -> FloatArray:
        first = self.curves.intervals.first_event
        early, late = np.minimum(times, first), np.maximum(times, first)
        within = np.minimum(late, self.reach) if self.side == "lower" else late
        areas = self._base.area(np.append(first, within))
        areas = np.asarray(areas[1:] - areas[0], float)
        if self.side == "upper":
            return areas + self.curves.restricted_mean("upper", early)
        if (late > within).any():
            areas += (late - within)[:, None] * (1.0 - self.cdf(within[-1:]))
        return areas + early[:, None]


@dataclass(frozen=True)
class Traced:
    """The columns of a table of F, read through a map from time to its rows."""

    intervals: Intervals
    side: Side
    values: FloatArray
    rows: RowMap

    @property
    def reach(self) -> float:
        return self.intervals.range_of_use[1]

    @property
    def is_finished(self) -> bool:
        return self.intervals.is_finished

    def _blank_past_end(self, found: FloatArray, times: FloatArray) -> FloatArray:
        if self.side == "interpolated" and not self.is_finished:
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


def papers_envelope(curves: Curves, interval: IntervalKind) -> Envelope:
    kind = Bound if interval == "conservative" else Continued
    return Envelope(kind(curves, "lower"), Central(curves), kind(curves, "upper"))


def unguarded_envelope(curves: Curves) -> Envelope:
    """The default for data that need no guard."""
    rows = curves.intervals
    if rows.earliest < 0.0:
        curves = curves.over(rows.first_event, rows.follow_up)
    return Envelope(*(FromFirstEvent(curves, side) for side in get_args(Side)))
