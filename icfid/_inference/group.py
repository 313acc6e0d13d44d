"""One fitted group, and what its draws say of a quantity."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icfid._curves.curves import Curves
from icfid._guard.guard import Guard, guard_for
from icfid._inference.envelope import Envelope, envelope
from icfid._inference.estimands import Estimand
from icfid._inference.order_statistics import quantiles_of
from icfid._types import FloatArray, IntervalKind


class Bracket(NamedTuple):
    """Arrays of shape (queries, draws) between which each draw's value lies."""

    low: FloatArray
    high: FloatArray


def bracket_of(curves: Envelope, estimand: Estimand, at: FloatArray) -> Bracket:
    low, _, high = curves
    return Bracket(estimand.least(low, high, at), estimand.least(high, low, at))


@dataclass(frozen=True)
class Group:
    """`name` is for messages, and `label` for legends."""

    name: str
    label: str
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

    def estimate(self, estimand: Estimand, at: FloatArray, interval: IntervalKind) -> FloatArray:
        """NaN where there is none."""
        center = self.envelope(interval).center
        (median,) = quantiles_of(estimand.least(center, center, at), 0.5)
        return np.where(np.isfinite(median), median, np.nan)
