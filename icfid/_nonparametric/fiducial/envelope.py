"""Envelopes: the low and high curve of each draw, and the estimate, for each kind of interval."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray
from icfid._estimands.curve import Curve, LevelAfter, Side, Traced
from icfid._estimands.order_statistics import quantiles_of
from icfid._estimands.traced import TracedValues
from icfid._nonparametric.curves.curves import Curves
from icfid._nonparametric.npmle.product_limit import product_limit

_LONG_AGO = -1e300  # before any time, where times may be negative


class Envelope(NamedTuple):
    """Lower limits of F come from `low`, upper ones from `high`, and estimates from `center`."""

    low: Curve
    center: Curve
    high: Curve

    def equal_tails(self, times: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        """Return the limits of F."""
        tail = (1.0 - level) / 2
        (low,) = quantiles_of(self.low.cdf(times), tail)
        (high,) = quantiles_of(self.high.cdf(times), 1.0 - tail)
        return low, high


@dataclass(frozen=True)
class Bound:
    """This is F^L or F^U."""

    extent: Curves
    side: Literal["lower", "upper"]

    def cdf(self, times: FloatArray) -> FloatArray:
        return self.extent.cdf(self.side, times)

    def quantile(self, probs: FloatArray) -> FloatArray:
        return self.extent.quantile(self.side, probs)

    def area(self, times: FloatArray) -> FloatArray:
        return self.extent.restricted_mean(self.side, times)


@dataclass(frozen=True)
class Continued:
    """This is F^I, continued by one of its bounds where it does not exist."""

    extent: Curves
    side: Literal["lower", "upper"]

    def cdf(self, times: FloatArray) -> FloatArray:
        values = self.extent.cdf("interpolated", times)
        if (beyond := np.isnan(values[:, 0])).any():
            values[beyond] = self.extent.cdf(self.side, times[beyond])
        return values

    def quantile(self, probs: FloatArray) -> FloatArray:
        # Of a quantile that a draw does not reach, all that is known is on which side it lies.
        times = self.extent.quantile("interpolated", probs)
        if self.side == "upper":
            if (early := times == -np.inf).any():
                times[early] = self.extent.quantile("upper", probs)[early]
            return np.minimum(times, self.extent.end_of_follow_up)
        return np.maximum(times, self.extent.axis.start)

    def area(self, times: FloatArray) -> FloatArray:
        end = self.extent.axis.end
        areas = self.extent.restricted_mean("interpolated", np.minimum(times, end))
        if (beyond := times > end).any():
            bound = self.extent.restricted_mean(self.side, np.append(end, times[beyond]))
            areas[beyond] += bound[1:] - bound[0]
        return areas


@dataclass(frozen=True)
class Central:
    """This is F^I. Past its end it is 1 if the group is finished, and otherwise NaN."""

    extent: Curves
    side: Side = "interpolated"

    def cdf(self, times: FloatArray) -> FloatArray:
        values = self.extent.cdf("interpolated", times)
        values[times > self.extent.axis.end] = 1.0 if self.extent.is_finished else np.nan
        return values

    def quantile(self, probs: FloatArray) -> FloatArray:
        times = self.extent.quantile("interpolated", probs)
        return np.minimum(times, self.extent.end_of_follow_up) if self.extent.is_finished else times

    def area(self, times: FloatArray) -> FloatArray:
        areas = self.extent.restricted_mean("interpolated", np.minimum(times, self.extent.axis.end))
        areas[times > self.extent.last_known] = np.nan
        return areas


@dataclass(frozen=True)
class AmongEvents:
    """This is F^I of exact and right-censored data. It owes nothing to the origin.

    Before the first event and after the last, nothing holds F^I in place. There the high curve is
    F^U. The low one is 0 before the first.
    """

    extent: Curves
    side: Literal["lower", "upper"]

    @property
    def _base(self) -> Curve:
        return Continued(self.extent, self.side)

    def cdf(self, times: FloatArray) -> FloatArray:
        values = self._base.cdf(times)
        early = times < self.extent.intervals.first_event
        if self.side != "upper":
            values[early] = 0.0
        elif (outside := early | (times > self.extent.intervals.last_event)).any():
            values[outside] = self.extent.cdf("upper", times[outside])
        return values

    def quantile(self, probs: FloatArray) -> FloatArray:
        times = self._base.quantile(probs)
        first = self.extent.intervals.first_event
        if self.side != "upper":
            return np.maximum(times, first)
        bound = self.extent.quantile("upper", probs)
        last = self.extent.intervals.last_event
        later = np.minimum(times, np.maximum(bound, last))
        return np.where(bound < first, bound, np.maximum(later, first))

    def area(self, times: FloatArray) -> FloatArray:
        first = self.extent.intervals.first_event
        last = self.extent.intervals.last_event if self.side == "upper" else np.inf
        within = np.append(first, np.clip(times, first, last))
        areas = np.asarray(self._base.area(within), float)
        if self.side != "upper":
            return np.asarray(areas[1:] - areas[0] + np.minimum(times, first)[:, None])
        areas -= self.extent.restricted_mean("upper", within)
        return np.asarray(self.extent.restricted_mean("upper", times) + areas[1:] - areas[0])


def level_once_complete(curves: Curves, envelope: Envelope) -> Envelope:
    """Once everyone has had an event of some cause, no cause's incidence can rise."""
    if curves.is_finished or not curves.is_complete:
        return envelope
    return Envelope(*(LevelAfter(curve, curves.end_of_follow_up) for curve in envelope))


def papers_envelope(curves: Curves, *, of_bounds: bool = False) -> Envelope:
    kind = Bound if of_bounds else Continued
    envelope = Envelope(kind(curves, "lower"), Central(curves), kind(curves, "upper"))
    return level_once_complete(curves, envelope)


def step_estimate(rows: Intervals) -> Traced:
    """Return the estimate for rows with no event between visits: Kaplan and Meier's curve."""
    if rows.first_event == np.inf:
        return Traced.through(rows, rows.end_points[:1], np.zeros(1))
    times, cdf = product_limit(rows)
    if times[0] > rows.earliest:
        times = np.append(max(rows.earliest, _LONG_AGO), times)
        cdf = np.append(0.0, cdf)
    return Traced(rows, "interpolated", *TracedValues.through(times, np.append(0.0, cdf[:-1]), cdf))


def unguarded_envelope(curves: Curves, estimate: Curve) -> Envelope:
    """Return the default for rows that hold the curve in place, with no event between visits.

    With no events nothing holds F^I up, so the limits are those of the two bounds. After the last
    event the lower limit is level, as the estimate is.
    """
    rows = curves.intervals
    if rows.first_event == np.inf:
        envelope = Envelope(Bound(curves, "lower"), estimate, Bound(curves, "upper"))
        return level_once_complete(curves, envelope)
    if rows.earliest < 0.0:
        curves = curves.over(rows.first_event, rows.follow_up)
    low = LevelAfter(AmongEvents(curves, "lower"), rows.last_event)
    return level_once_complete(curves, Envelope(low, estimate, AmongEvents(curves, "upper")))
