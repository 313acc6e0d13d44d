"""One fitted group, and what its draws say of a quantity."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from icfid._caching import cached_property
from icfid._curves.curves import Curves
from icfid._curves.order_statistics import quantiles_of
from icfid._guard.binomial import within_binomial
from icfid._guard.guard import Guard, guard_for
from icfid._guard.reading import read_at
from icfid._guard.tails import LEVEL
from icfid._inference.at_risk import Counts
from icfid._inference.envelope import Curve, Envelope, Traced, papers_envelope, unguarded_envelope
from icfid._inference.estimands import ESTIMANDS, Estimand
from icfid._inference.modelled import Modelled
from icfid._model.alone import smooth_curve
from icfid._types import BoolArray, FloatArray, IntervalKind

Limits: TypeAlias = tuple[FloatArray, FloatArray]


class Bracket(NamedTuple):
    """Arrays of shape (queries, draws) between which each draw's value lies."""

    low: FloatArray
    high: FloatArray

    def equal_tails(self, level: float) -> Limits:
        tail = (1.0 - level) / 2
        return quantiles_of(self.low, tail)[0], quantiles_of(self.high, 1.0 - tail)[0]


def bracket_of(curves: Envelope, estimand: Estimand, at: FloatArray) -> Bracket:
    low, _, high = curves
    bracket = Bracket(estimand.least(low, high, at), estimand.least(high, low, at))
    for values, limit in zip(bracket, estimand.range or (), strict=False):
        values[np.isnan(values)] = limit
    return bracket


@dataclass(frozen=True)
class Group:
    """`name` is how messages speak of it.

    `may_smooth` says that its study has rows between visits. With none, "smooth" is the default.
    A group of `cox` comes with its `fitted` curve and its `members`, and has no draws.
    """

    name: str
    curves: Curves
    may_smooth: bool = False
    fitted: Modelled | None = None
    members: Counts | None = None

    @property
    def counts(self) -> Counts:
        return self.members or Counts(self.curves.intervals, self.curves.intervals.n)

    @cached_property
    def smooth(self) -> Modelled:
        rows = self.curves.intervals
        return self.fitted or Modelled(smooth_curve(rows), rows, is_plain=True)

    def model_for(self, estimand: Estimand, interval: IntervalKind) -> Modelled | None:
        """The model's curve; or None, if this interval comes from the draws."""
        if interval != "smooth" or not self.may_smooth:
            return None
        return self.smooth.among_event_free(estimand.given)

    @cached_property
    def guard(self) -> Guard | None:
        return guard_for(self.curves) if self.curves.intervals.needs_guard else None

    @property
    def on_grid(self) -> bool:
        return self.curves.axis.grid is not None

    def is_open(self, times: FloatArray, interval: IntervalKind) -> BoolArray:
        """Where no visits say what the curve is. The model speaks for all gaps but the first."""
        if (model := self.model_for(ESTIMANDS["cdf"], interval)) is not None:
            return np.asarray((times > model.curve.times[0]) & (times < model.curve.first_visit))
        return np.zeros(times.size, bool) if self.guard is None else self.guard.is_open(times)

    def _guard_of(self, interval: IntervalKind) -> Guard | None:
        return None if self._is_the_papers(interval) else self.guard

    def _is_the_papers(self, interval: IntervalKind) -> bool:
        return self.on_grid or interval == "interpolated"

    def center(self, interval: IntervalKind) -> Curve:
        if (guard := self._guard_of(interval)) is None:
            return self.envelope(interval).center
        return Traced(self.curves.intervals, "interpolated", *guard.estimate)

    def envelope(self, interval: IntervalKind) -> Envelope:
        if self._is_the_papers(interval):
            return papers_envelope(self.curves, interval)
        if self.guard is None:
            return unguarded_envelope(self.curves)
        # The table is read again each time: kept for every group, it would double the memory.
        rows, values = self.curves.intervals, read_at(self.curves, self.guard.knots)
        return Envelope(
            Traced(rows, "lower", values, self.guard.maps.low),
            self.center(interval),
            Traced(rows, "upper", values, self.guard.maps.high),
        )

    def bracket(self, estimand: Estimand, at: FloatArray, interval: IntervalKind) -> Bracket:
        bracket = bracket_of(self.envelope(interval), estimand, at)
        if interval == "conservative" and not self.on_grid:
            bounds = bracket_of(papers_envelope(self.curves, interval), estimand, at)
            return Bracket(
                np.minimum(bracket.low, bounds.low), np.maximum(bracket.high, bounds.high)
            )
        if interval == "simultaneous" and self.on_grid:
            # No guard holds on a grid, so where the bounds lie far apart the band goes round them.
            bounds = self.bracket(estimand, at, "conservative")
            low, high = quantiles_of(bracket.low, 0.025, 0.975)
            apart = np.mean(bounds.high - bounds.low, axis=1) > high - low
            bracket.low[apart], bracket.high[apart] = bounds.low[apart], bounds.high[apart]
        return bracket

    def _guarded_limits(self, guard: Guard, times: FloatArray, level: float) -> Limits:
        """The limits of F are those of the knots' rows, read through the guard's maps."""
        tail = (1.0 - level) / 2
        lows, highs = (
            guard.maps.tails
            if level == LEVEL
            else quantiles_of(read_at(self.curves, guard.knots), tail, 1.0 - tail)
        )
        rows = np.arange(lows.size)
        return np.interp(guard.maps.low(times), rows, lows), np.interp(
            guard.maps.high(times), rows, highs
        )

    def _limits_of_cdf(self, times: FloatArray, level: float, interval: IntervalKind) -> Limits:
        tail = (1.0 - level) / 2
        if interval == "conservative" and not self.on_grid:
            low, high = self._limits_of_cdf(times, level, "guarded")
            bounds = bracket_of(papers_envelope(self.curves, interval), ESTIMANDS["cdf"], times)
            least, greatest = bounds.equal_tails(level)
            return np.minimum(low, least), np.maximum(high, greatest)
        if (guard := self._guard_of(interval)) is not None:
            low, high = self._guarded_limits(guard, times, level)
            return within_binomial(self.curves.intervals, times, low, high, tail)
        low_curve, _, high_curve = self.envelope(interval)
        values = low_curve.cdf(times)
        # Over most of follow-up both curves are F^I, and one reading serves.
        first = (
            self.curves.axis.start
            if self._is_the_papers(interval)
            else self.curves.intervals.first_event
        )
        apart = (times < first) | (times > self.curves.axis.end) | (interval == "conservative")
        low, high = quantiles_of(values, tail, 1.0 - tail)
        if apart.any():
            high[apart] = quantiles_of(high_curve.cdf(times[apart]), 1.0 - tail)[0]
        return low, high

    def limits(
        self, estimand: Estimand, at: FloatArray, level: float, interval: IntervalKind
    ) -> Limits:
        if (model := self.model_for(estimand, interval)) is not None:
            return model.limits(ESTIMANDS[estimand.name], at, level)
        if not estimand.is_curve or estimand.given is not None:
            return self.bracket(estimand, at, interval).equal_tails(level)
        low, high = self._limits_of_cdf(at, level, interval)
        return (low, high) if estimand.name == "cdf" else (1.0 - high, 1.0 - low)

    def estimate(self, estimand: Estimand, at: FloatArray, interval: IntervalKind) -> FloatArray:
        """NaN where there is none."""
        if (model := self.model_for(estimand, interval)) is not None:
            return model.estimate(ESTIMANDS[estimand.name], at)
        center = self.center(interval)
        values = estimand.least(center, center, at)
        if estimand.range is not None:
            # A draw with nobody left at risk has no value. It lies with those that have few.
            unknown = np.isnan(values)
            values[unknown] = estimand.range[estimand.name != "survival"]
            values[unknown.mean(axis=1) > 0.5] = np.nan
        median = values[:, 0] if values.shape[1] == 1 else quantiles_of(values, 0.5)[0]
        return np.where(np.isfinite(median), median, np.nan)
