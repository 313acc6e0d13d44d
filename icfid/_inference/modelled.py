"""Read any estimand from a curve of the smooth model.

An estimand takes curves with a column for each draw. Here the columns are the fitted curve, and
that curve nudged by each thing that is uncertain. So the same function gives the derivatives.
"""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from icfid._caching import cached_property
from icfid._curves.curves import Side
from icfid._curves.monotone import tightened
from icfid._curves.traced import RowMap
from icfid._guard.binomial import within_binomial
from icfid._inference.envelope import Curve, Envelope, Traced
from icfid._inference.estimands import ESTIMANDS, Estimand
from icfid._inference.marginals import (
    Contrasted,
    Inverted,
    Marginal,
    OfCdf,
    Scaled,
)
from icfid._intervals import Intervals
from icfid._model.curves import ModelCurve
from icfid._model.errors import critical
from icfid._types import BoolArray, FloatArray

_NUDGE = 1e-6
_NEXT_TO_NOTHING = 1e-7
_ERRORS_LEFT_OPEN = 4.0


@dataclass(frozen=True)
class _Nudged(Traced):
    curve: ModelCurve

    @property
    def reach(self) -> float:
        """A far end point that says nothing would only stretch a finished curve's tail."""
        return min(float(self.curve.times[-1]), super().reach if self.is_finished else np.inf)

    @property
    def is_finished(self) -> bool:
        return self.curve.is_finished


@dataclass(frozen=True)
class Modelled:
    """`is_plain` says that the `intervals` are a simple sample from this very curve."""

    curve: ModelCurve
    intervals: Intervals
    is_plain: bool

    @property
    def df(self) -> float:
        return self.curve.errors.df if self.curve.errors.is_sandwich else np.inf

    def among_event_free(self, given: float | None) -> "Modelled":
        if given is None:
            return self
        return Modelled(self.curve.among_event_free(given), self.intervals, False)

    @cached_property
    def _envelope(self) -> Envelope:
        """The three curves are one, but for what is known outside follow-up."""
        curve, size = self.curve, self.curve.times.size
        values = np.zeros((size + 2, curve.slopes.shape[1] + 1))
        values[1:-1, 1:] = -_NUDGE * curve.slopes
        values[1:] += np.append(1 - curve.survival, 1.0)[:, None]
        low, center, high = heights = np.tile(np.arange(1.0, size + 1).repeat(3), (3, 1))
        low[0], high[-1] = 0.0, size + 1
        if self.intervals.earliest == 0.0:
            heights[:, 0] = 0.0
        if curve.is_finished:
            # With covariates, the last event is not that of every kind of subject.
            center[-1 if curve.errors.model.beta.size else -2 :] = size + 1
            np.maximum(high, center, out=high)
        if not curve.has_events:
            low[:] = center[:] = 0.0
            if not any(curve.errors.model.baselines[s].pieces.events.any() for s in curve.strata):
                high[2:] = size + 1
        marks = np.arange(size + 2.0)
        return Envelope(
            *(
                _Nudged(self.intervals, side, values, RowMap(curve.times, own, marks), curve)
                for side, own in zip(get_args(Side), heights, strict=True)
            )
        )

    def estimate(self, estimand: Estimand, at: FloatArray) -> FloatArray:
        """NaN where there is none."""
        center = self._envelope.center
        assert isinstance(center, _Nudged)
        return self._value(replace(center, values=center.values[:, :1]), estimand, at)

    def _value(self, curve: Curve, estimand: Estimand, at: FloatArray) -> FloatArray:
        values = estimand.least(curve, curve, at)[:, 0]
        if self._is_blank:
            is_sure = estimand.is_curve and at <= self.curve.times[-2]
            values = np.where(is_sure, float(estimand.name == "survival"), np.nan * values)
        return np.where(np.isfinite(values) & ~self._before_entry(estimand, at), values, np.nan)

    @property
    def _is_blank(self) -> bool:
        return bool(np.isnan(self.curve.survival[-1]))

    def _before_entry(self, estimand: Estimand, at: FloatArray) -> BoolArray | np.bool_:
        """With delayed entry nothing is known of the times before anybody came."""
        start = self.curve.times[0]
        if self.intervals.earliest < 0.0 or start == 0.0 or estimand.argument in (None, "probs"):
            return np.False_
        return np.asarray((at[:-1] if estimand.name == "hazard" else at) < start)

    def _readable(self, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Where to read the low curve, and the high one.

        An F of 0 or 1 has no error of its own, nor has one before any sign of an event. Its limit
        is that of the nearest time that has one.
        """
        times, S = self.curve.times, self.curve.survival
        if not (within := times[(S > _NEXT_TO_NOTHING) & (S < 1 - _NEXT_TO_NOTHING)]).size:
            return at, at
        last_sure = times[0] if self.curve.given is None else self.curve.given
        first = within[min(int(within.searchsorted(self.first_sign)), within.size - 1)]
        return np.minimum(at, within[-1]), np.where(at > last_sure, np.maximum(at, first), at)

    @cached_property
    def _span_of_events(self) -> FloatArray:
        """Where the NPMLE has its mass."""
        rows = self.intervals
        return np.asarray(rows.times[[rows.innermost.lo[0] // 2, rows.innermost.hi[-1] // 2]])

    @property
    def first_sign(self) -> float:
        """Of an event."""
        return float(self._span_of_events[0])

    def _level_after_events(self, low: Curve) -> Curve:
        """With nobody left, the fit may plunge to 0, and an area would lose the tail's error."""
        assert isinstance(low, _Nudged)
        last = 1.0 + self.curve.times.searchsorted(self._span_of_events[1])
        return replace(low, rows=replace(low.rows, heights=np.minimum(low.rows.heights, last)))

    def _scaled(self, estimand: Estimand, at: FloatArray) -> Scaled:
        low, _, high = self._envelope
        places = [at, at]
        if estimand.is_curve:
            places = list(self._readable(at))[:: 1 if estimand.name == "cdf" else -1]
        elif estimand.name in ("rmst", "time_lost", "mean"):
            low = self._level_after_events(low)
        link = estimand.link(at[:, None])
        with np.errstate(all="ignore"):
            sides = estimand.least(low, high, places[0]), estimand.least(high, low, places[1])
            values = np.array([link.to(side) for side in sides])
            slopes = (values[..., 1:] - values[..., :1]) / _NUDGE
        slopes[~np.isfinite(slopes).all(axis=2)] = 0.0
        errors = self.curve.standard_errors(np.vstack(slopes)).reshape(2, -1)
        centers = np.where(np.isnan(values[..., 0]), [[-np.inf], [np.inf]], values[..., 0])
        if self._is_blank or estimand.name == "std":
            centers[:, np.isnan(values[..., 0]).any(axis=0)] = np.nan
        centers[:, self._before_entry(estimand, at)] = np.nan
        widest = slopes[errors.argmax(axis=0), np.arange(errors.shape[1])]
        return Scaled(self.estimate(estimand, at), widest, link, centers.T, errors.T)

    def widening(self, times: FloatArray) -> FloatArray:
        """The factor on the error of F's lower limit.

        The fit dates open events by the few that are known to be early, and its error does not show
        how much one of those weighs. So the error grows by one known event's share.
        """
        surely, _ = self.intervals.events_by(times)
        return np.asarray(1 + self.intervals.has_open_event(times) / (surely + 0.5))

    def _widened(self, found: Scaled, estimand: Estimand, at: FloatArray) -> Scaled:
        errors = found.errors.copy()
        errors[:, int(estimand.name == "survival")] *= self.widening(at)
        return replace(found, errors=errors)

    @cached_property
    def _as_fitted(self) -> Scaled:
        return self._scaled(ESTIMANDS["cdf"], self.curve.times)

    @cached_property
    def _along_times(self) -> Scaled:
        return self._widened(self._as_fitted, ESTIMANDS["cdf"], self.curve.times)

    def _inverted(self, probs: FloatArray, along: Scaled) -> Inverted:
        times = self.curve.times
        estimate = self.estimate(ESTIMANDS["quantile"], probs)
        beyond = along.centers.T[:, None] - OfCdf().to(probs)[:, None]
        earliest = times[0] if self.intervals.earliest == 0.0 else -np.inf
        found = Inverted.of(estimate, times, beyond, along.errors.T[:, None], earliest)
        return replace(found, slopes=self.curve.slopes_at(np.nan_to_num(estimate, nan=times[-1])))

    def marginal(self, estimand: Estimand, at: FloatArray, *, widened: bool = True) -> Marginal:
        if estimand.name == "quantile" and not self._is_blank:
            return self._inverted(at, self._along_times if widened else self._as_fitted)
        found = self._scaled(estimand, at)
        return self._widened(found, estimand, at) if widened and estimand.is_curve else found

    def _limits_of_cdf(self, at: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        z, times = critical(self.df, level), self.curve.times
        low, high = tightened(*self._along_times.at(np.array([[-z, z]])).T)
        before = high[0] if self.intervals.earliest < 0.0 else 0.0
        low, high = np.interp(at, times, low, left=0.0), np.interp(at, times, high, before, 1.0)
        if self.is_plain:
            return within_binomial(self.intervals, at, low, high, (1 - level) / 2)
        unknown = self._before_entry(ESTIMANDS["cdf"], at)
        return np.where(unknown, np.nan, low), np.where(unknown, np.nan, high)

    def limits(
        self, estimand: Estimand, at: FloatArray, level: float
    ) -> tuple[FloatArray, FloatArray]:
        if estimand.is_curve and not self._is_blank:
            low, high = self._limits_of_cdf(at, level)
            return (low, high) if estimand.name == "cdf" else (1.0 - high, 1.0 - low)
        z = critical(self.df, level)
        low, high = self.marginal(estimand, at).at(np.array([[-z, z]])).T
        return low, high

    def against(
        self, reference: "Modelled", estimand: Estimand, at: FloatArray, is_ratio: bool
    ) -> Contrasted:
        ours, theirs = self.marginal(estimand, at), reference.marginal(estimand, at)
        shared = self.curve.covariance(ours.slopes, reference.curve, theirs.slopes)
        if shared.any():
            both = self.curve.standard_errors(ours.slopes)
            shared /= np.maximum(both * reference.curve.standard_errors(theirs.slopes), 1e-300)
        return Contrasted(ours, theirs, shared, is_ratio)

    def hangs_on_first_gap(self, estimand: Estimand, at: FloatArray) -> bool:
        """Whether it matters when the events before the first visit fell.

        Later gaps have visits on both sides to give the curve its shape. The first has not. So its
        events are all moved to its start, and then to its end.
        """
        times, first = self.curve.times, self.curve.first_visit
        start = times[0] if self.curve.given is None else self.curve.given
        if self.curve.given is not None and times[0] < start < first:
            return True
        if first <= start or self._is_blank:
            return False
        center = self._envelope.center
        assert isinstance(center, _Nudged)
        F, gap = center.values[:, :1], np.pad((times > start) & (times < first), 1)[:, None]
        marginal = self.marginal(estimand, at, widened=False)
        low, high = marginal.at(np.array([[-1, 1]]) * _ERRORS_LEFT_OPEN).T
        for level in (0.0, np.interp(first, times, F[1:-1, 0])):
            moved = self._value(replace(center, values=np.where(gap, level, F)), estimand, at)
            if ((moved < low - 1e-12) | (moved > high + 1e-12)).any():
                return True
        return False
