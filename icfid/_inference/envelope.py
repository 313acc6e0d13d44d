"""The low and the high curve of each draw, and the estimate, for each kind of interval."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from icfid._curves import functionals
from icfid._curves.curves import Curves, Side
from icfid._curves.storage import Polylines
from icfid._guard.guard import Guard, TimeMap
from icfid._types import FloatArray, IntervalKind


class Curve(Protocol):
    """A distribution function for each draw. Queries rise, and results are (queries, draws)."""

    @property
    def curves(self) -> Curves: ...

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
class Bound:
    """F^L or F^U."""

    curves: Curves
    side: Literal["lower", "upper"]

    def cdf(self, times: FloatArray) -> FloatArray:
        return self.curves.cdf(self.side, times)

    def quantile(self, probs: FloatArray) -> FloatArray:
        return self.curves.quantile(self.side, probs)

    def area(self, times: FloatArray) -> FloatArray:
        return self.curves.restricted_mean(self.side, times)


@dataclass(frozen=True)
class Continued:
    """F^I, continued by one of its bounds where it does not exist."""

    curves: Curves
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
class Central:
    """F^I, or `smoothed` if given. Past its end it is 1 if the group is finished, else NaN."""

    curves: Curves
    smoothed: Polylines | None = None
    side: Side = "interpolated"

    def _on_smoothed(self, functional: functionals.OfPolylines, queries: FloatArray) -> FloatArray:
        assert self.smoothed is not None
        out = np.empty((queries.size, 1))
        functional(self.smoothed, np.zeros(1, np.int64), queries, out, 0)
        return out

    def cdf(self, times: FloatArray) -> FloatArray:
        axis = self.curves.axis
        if self.smoothed is None:
            values = self.curves.cdf("interpolated", times)
        else:
            values = self._on_smoothed(functionals.polylines_at, times)
            values[times < axis.start] = np.nan
            values[axis.known_zero(times)] = 0.0
        values[times > axis.end] = 1.0 if self.curves.is_finished else np.nan
        return values

    def quantile(self, probs: FloatArray) -> FloatArray:
        if self.smoothed is None:
            times = self.curves.quantile("interpolated", probs)
        else:
            times = self._on_smoothed(functionals.polylines_reach, probs)
            times = np.maximum(times, self.curves.intervals.earliest)
        return np.minimum(times, self.curves.reach) if self.curves.is_finished else times

    def area(self, times: FloatArray) -> FloatArray:
        within = np.minimum(times, self.curves.axis.end)
        if self.smoothed is None:
            areas = self.curves.restricted_mean("interpolated", within)
        else:
            areas = within[:, None] - self._on_smoothed(functionals.polylines_area, within)
        areas[times > self.curves.last_known] = np.nan
        return areas


@dataclass(frozen=True)
class Shifted:
    """A curve read through one of the guard's maps of time."""

    base: Curve
    time_map: TimeMap

    @property
    def curves(self) -> Curves:
        return self.base.curves

    @property
    def side(self) -> Side:
        return self.base.side

    def cdf(self, times: FloatArray) -> FloatArray:
        sources = self.time_map(times)
        first, past = sources.searchsorted(-np.inf, "right"), sources.searchsorted(np.inf)
        if first == 0 and past == times.size:
            return self.base.cdf(sources)
        values = np.empty((times.size, self.curves.draws))
        values[:first], values[past:] = 0.0, 1.0
        if first < past:
            values[first:past] = self.base.cdf(sources[first:past])
        return values

    def quantile(self, probs: FloatArray) -> FloatArray:
        return self.time_map.first_reaching(self.base.quantile(probs))

    def area(self, times: FloatArray) -> FloatArray:
        knots = self.time_map.knots
        borders = np.union1d(knots[knots < times[-1]], times)
        widths = np.diff(borders)
        middles = borders[:-1] + widths / 2
        strips = np.diff(self.base.area(borders), axis=0)
        if (moved := ~self.time_map.stays(middles)).any():
            strips[moved] = widths[moved, None] * (1.0 - self.cdf(middles[moved]))
        return np.vstack([np.zeros(self.curves.draws), strips.cumsum(axis=0)])[
            borders.searchsorted(times)
        ]


def envelope(curves: Curves, interval: IntervalKind, guard: Guard | None) -> Envelope:
    """Without a guard, these are the paper's two intervals."""
    kind = Bound if interval == "conservative" else Continued
    low, high = kind(curves, "lower"), kind(curves, "upper")
    if guard is None:
        return Envelope(low, Central(curves), high)
    smoothed = (
        None
        if guard.estimate is None
        else Polylines(np.array([0, guard.estimate[0].size]), *guard.estimate)
    )
    return Envelope(
        Shifted(low, guard.low),
        Central(curves, smoothed),
        Shifted(high, guard.high),
    )
