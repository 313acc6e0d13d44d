"""Read any estimand from a curve of the smooth model.

An estimand takes curves with a column for each draw. Here the columns are the curve's limits at
each level. Or they are the fitted curve, and that curve nudged by each thing that is uncertain, so
that the same function gives the derivatives.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from icfid._caching import cached_property
from icfid._guard.binomial import CertainCounts
from icfid._inference.envelope import Curve, LevelAfter
from icfid._inference.estimands import Estimand
from icfid._inference.limit_table import LimitTable, OfModel
from icfid._inference.marginals import (
    Contrasted,
    Levels,
    Link,
    Marginal,
    delta_limits,
    every_level,
)
from icfid._intervals import Intervals
from icfid._model.curves import ModelCurve
from icfid._types import BoolArray, FloatArray

_NUDGE = 1e-6
_TAIL_LEFT_OPEN = 3.167e-5  # beyond four standard errors


class _Linearised(NamedTuple):
    """On a link's scale. Each side starts from its own value, since they part past follow-up."""

    link: Link
    centers: FloatArray
    errors: FloatArray
    slopes: FloatArray  # of the side with the greater error


@dataclass(frozen=True)
class Modelled:
    """There are `counts` if the `intervals` are a sample from this very curve."""

    curve: ModelCurve
    intervals: Intervals
    counts: CertainCounts | None

    @property
    def df(self) -> float:
        return self.curve.errors.df if self.curve.errors.is_sandwich else np.inf

    def among_event_free(self, given: float | None) -> "Modelled":
        if given is None or given < self.curve.times[0]:
            return self
        counts = self.counts and replace(self.counts, given=given)
        return Modelled(self.curve.among_event_free(given), self.intervals, counts)

    def table_of(self, cdf: FloatArray, errors: FloatArray) -> LimitTable:
        return LimitTable(self.curve, self.intervals, self.counts, cdf, errors)

    @cached_property
    def table(self) -> LimitTable:
        S = self.curve.survival
        with np.errstate(all="ignore"):
            errors = self.curve.standard_errors(self.curve.slopes) / (-S * np.log(S))
        return self.table_of(1 - S[:, None], errors[:, None])

    def _is_unknown(self, estimand: Estimand, at: FloatArray) -> BoolArray:
        """Mark values before anybody had entered, and those of a curve with nobody left."""
        curve = self.curve
        first = at[:-1] if estimand.argument == "breaks" else at
        unknown = np.zeros(first.size, bool)
        if np.isnan(curve.survival[-1]):
            unknown = (first > curve.start) | (not estimand.is_curve)
        is_late = self.intervals.earliest == 0.0 and curve.times[0] > 0.0
        if is_late and estimand.argument not in (None, "probs"):
            unknown |= first < curve.times[0]
        return unknown

    def values(self, estimand: Estimand, at: FloatArray, curves: Curve) -> FloatArray:
        """Return the value of each column of `curves`; NaN where there is none."""
        values = estimand.least(curves, curves, at)
        is_known = np.isfinite(values) & ~self._is_unknown(estimand, at)[:, None]
        return np.where(is_known, values, np.nan)

    def estimate(self, estimand: Estimand, at: FloatArray) -> FloatArray:
        return self.values(estimand, at, self.table.center)[:, 0]

    @cached_property
    def _nudged(self) -> tuple[Curve, Curve]:
        curve = self.curve
        cdf = 1 - curve.survival[:, None] - _NUDGE * np.pad(curve.slopes, ((0, 0), (1, 0)))
        return (
            OfModel.of(curve, self.intervals, "lower", curve.times, cdf),
            OfModel.of(curve, self.intervals, "upper", curve.times, cdf),
        )

    def _linearised(self, estimand: Estimand, at: FloatArray) -> _Linearised | None:
        """Apply the delta method, unless the estimand reads the table alone."""
        if estimand.link is None:
            return None
        (low, high), rows = self._nudged, self.intervals
        if estimand.is_area:
            # With nobody left, the fit may plunge to 0, and the area would lose the tail's error.
            low = LevelAfter(low, float(rows.times[rows.innermost.hi[-1] // 2]))
        link = estimand.link(self.curve.start, at[:, None])
        with np.errstate(all="ignore"):
            sides = estimand.least(low, high, at), estimand.least(high, low, at)
            values = np.array([link.to(side) for side in sides])
            slopes = (values[..., 1:] - values[..., :1]) / _NUDGE
        slopes[~np.isfinite(slopes).all(axis=2)] = 0.0
        errors = self.curve.standard_errors(np.vstack(slopes)).reshape(2, -1)
        centers = np.where(errors > 0, values[..., 0], np.nan)
        widest = slopes[errors.argmax(axis=0), np.arange(errors.shape[1])]
        return _Linearised(link, centers[..., None], errors[..., None], widest)

    def read(
        self,
        estimand: Estimand,
        at: FloatArray,
        levels: Levels,
        table: LimitTable,
        linearised: _Linearised | None = None,
    ) -> Marginal:
        """Return the limits that the table allows, or the delta method's where those are closer."""
        low, high = table.curves(levels, at if estimand.is_curve else None)
        lows, highs = estimand.least(low, high, at), estimand.least(high, low, at)
        if linearised is not None:
            link, centers, errors, _ = linearised
            lows = np.fmax(lows, delta_limits(link, centers[0], -errors[0] * levels.z))
            highs = np.fmin(highs, delta_limits(link, centers[1], errors[1] * levels.z))
        for limits, end in zip((lows, highs), estimand.range or (), strict=False):
            limits[np.isnan(limits)] = end
        unknown = self._is_unknown(estimand, at)
        lows[unknown] = highs[unknown] = np.nan
        return Marginal(levels.z, lows, highs)

    def limits(
        self, estimand: Estimand, at: FloatArray, level: float
    ) -> tuple[FloatArray, FloatArray]:
        levels = Levels.of(self.df, (1 - level) / 2)
        found = self.read(estimand, at, levels, self.table, self._linearised(estimand, at))
        return found.lows[:, 0], found.highs[:, 0]

    def _marginal(self, estimand: Estimand, at: FloatArray) -> tuple[Marginal, FloatArray]:
        """Return the limits at every level, and what moves each value."""
        linearised = self._linearised(estimand, at)
        found = self.read(estimand, at, every_level(self.df), self.table, linearised)
        if linearised is not None:
            return found, linearised.slopes
        times = at if estimand.is_curve else self.estimate(estimand, at)
        return found, self.curve.slopes_at(np.nan_to_num(times, nan=self.curve.times[-1]))

    def against(
        self, reference: "Modelled", estimand: Estimand, at: FloatArray, is_ratio: bool
    ) -> Contrasted:
        ours, slopes = self._marginal(estimand, at)
        theirs, their_slopes = reference._marginal(estimand, at)
        shared = self.curve.covariance(slopes, reference.curve, their_slopes)
        if shared.any():
            both = self.curve.standard_errors(slopes)
            shared /= np.maximum(both * reference.curve.standard_errors(their_slopes), 1e-300)
        return Contrasted(ours, theirs, np.nan_to_num(shared), is_ratio)

    def hangs_on_first_gap(self, estimand: Estimand, at: FloatArray) -> bool:
        """Return whether it matters when the events before the first visit fell.

        Later gaps have visits on both sides to give the curve its shape. The first has not. So its
        events are all moved to its start, and then to its end.
        """
        times, start, first = self.curve.times, self.curve.start, self.curve.first_visit
        if times[0] < start < first:
            return True
        if first <= start or np.isnan(self.curve.survival[-1]):
            return False
        if estimand.argument == "probs":
            quantiles = self.estimate(estimand, at)
            return bool(((quantiles > start) & (quantiles < first)).any())
        table, levels = replace(self.table, is_widened=False), Levels.of(np.inf, _TAIL_LEFT_OPEN)
        _, low, high = self.read(estimand, at, levels, table, self._linearised(estimand, at))
        at_first, gap = np.interp(first, times, table.cdf[:, 0]), (times > start) & (times < first)
        cdf = np.where(gap[:, None], [0.0, at_first], table.cdf)
        moved = self.values(estimand, at, replace(table, cdf=cdf).center)
        return bool(((moved < low - 1e-12) | (moved > high + 1e-12)).any())
