"""One fitted group, and what its draws say of a quantity."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from icfid._curves.curves import Curves
from icfid._guard.guard import Guard, guard_for
from icfid._inference.envelope import Envelope, Shifted, envelope
from icfid._inference.estimands import Estimand
from icfid._inference.order_statistics import quantiles_of
from icfid._types import FloatArray, IntervalKind

Limits: TypeAlias = tuple[FloatArray, FloatArray]


class Bracket(NamedTuple):
    """Arrays of shape (queries, draws) between which each draw's value lies."""

    low: FloatArray
    high: FloatArray

    def equal_tails(self, level: float) -> Limits:
        """This reorders the draws."""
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
    """`name` is how messages speak of it."""

    name: str
    curves: Curves

    @cached_property
    def guard(self) -> Guard:
        return guard_for(self.curves)

    @property
    def on_grid(self) -> bool:
        return self.curves.axis.grid is not None

    def envelope(self, interval: IntervalKind) -> Envelope:
        is_the_papers = self.on_grid or interval == "interpolated"
        return envelope(self.curves, interval, None if is_the_papers else self.guard)

    def bracket(self, estimand: Estimand, at: FloatArray, interval: IntervalKind) -> Bracket:
        bracket = bracket_of(self.envelope(interval), estimand, at)
        if interval == "simultaneous" and self.on_grid:
            # No guard holds on a grid, so where the bounds lie far apart the band goes round them.
            bounds = self.bracket(estimand, at, "conservative")
            low, high = quantiles_of(bracket.low.copy(), 0.025, 0.975)
            apart = np.mean(bounds.high - bounds.low, axis=1) > high - low
            bracket.low[apart], bracket.high[apart] = bounds.low[apart], bounds.high[apart]
        return bracket

    def _curve_limits(
        self, times: FloatArray, tail: float, interval: IntervalKind
    ) -> Limits | None:
        """Take both limits of F from one reading of F^I, if it exists at every time needed."""
        low, _, high = self.envelope(interval)
        sources = np.array(
            [c.time_map(times) if isinstance(c, Shifted) else times for c in (low, high)]
        )
        read = np.unique(sources[np.isfinite(sources)])
        axis = self.curves.axis
        if read.size == 0 or read[0] < axis.start or read[-1] > axis.end:
            return None
        tails = quantiles_of(self.curves.cdf("interpolated", read), tail, 1.0 - tail)
        lower, upper = (
            np.where(np.isfinite(at), limit.take(read.searchsorted(at), mode="clip"), at > 0)
            for limit, at in zip(tails, sources, strict=True)
        )
        return lower, upper

    def limits(
        self, estimand: Estimand, at: FloatArray, level: float, interval: IntervalKind
    ) -> Limits:
        tail = (1.0 - level) / 2
        is_usual = estimand.is_curve and estimand.given is None and interval != "conservative"
        if is_usual and (found := self._curve_limits(at, tail, interval)) is not None:
            return found if estimand.name == "cdf" else (1.0 - found[1], 1.0 - found[0])
        return self.bracket(estimand, at, interval).equal_tails(level)

    def estimate(self, estimand: Estimand, at: FloatArray, interval: IntervalKind) -> FloatArray:
        """NaN where there is none."""
        center = self.envelope(interval).center
        values = estimand.least(center, center, at)
        if estimand.range is not None:
            # A draw with nobody left at risk has no value. It lies with those that have few.
            unknown = np.isnan(values)
            values[unknown] = estimand.range[estimand.name != "survival"]
            values[unknown.mean(axis=1) > 0.5] = np.nan
        median = values[:, 0] if values.shape[1] == 1 else quantiles_of(values, 0.5)[0]
        return np.where(np.isfinite(median), median, np.nan)
