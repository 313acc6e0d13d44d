"""Read any estimand from a curve of the smooth model.

An estimand takes curves with a column for each draw. Here the columns are the curve's limits at
each level. Or they are the fitted curve, and that curve nudged by each thing that is uncertain, so
that the same function gives the derivatives.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.errors import ConvergenceWarning, InterpolationWarning, listed, warn
from icfid._core.folding import of_any_cause
from icfid._core.intervals import Intervals
from icfid._core.rounding import ROUNDING, TINY
from icfid._core.types import BoolArray, FloatArray
from icfid._estimands.curve import AmongCompetitors, Curve, LevelAfter
from icfid._estimands.estimands import ESTIMANDS, Estimand
from icfid._estimands.group import HazardCurve, Judged, Limits, SampleGroup, report_of
from icfid._estimands.incidences import Incidence
from icfid._estimands.links import Link
from icfid._estimands.question import Question
from icfid._likelihood.contrasts import (
    Contrasted,
    Levels,
    SamplingDistribution,
    delta_limits,
    every_level,
)
from icfid._likelihood.piecewise.columns import OfModel, estimate_of_sample, levelled
from icfid._likelihood.piecewise.curves import ModelCurve
from icfid._likelihood.piecewise.limit_table import LimitTable
from icfid._likelihood.piecewise.runs import RunCounter
from icfid._nonparametric.guard.binomial import CertainCounts

_NUDGE = 1e-5
_SLIVER = 1e-3  # of follow-up: a first period so short is joined to the next
_ABRUPT = 7  # a hazard that is highest at birth, but gradual, falls less in the studies
_TAIL_LEFT_OPEN = 3.167e-5  # beyond four standard errors


class _Linearised(NamedTuple):
    """On the link's scale each side has its own center, since the two part past follow-up."""

    link: Link
    centers: FloatArray
    errors: FloatArray
    jacobian: FloatArray  # of the side with the greater error


def slopes_of(nudged: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Take a quantity's values on a group's `nudged` curves, and return it with its Jacobian."""
    jacobian = (nudged[..., 1:] - nudged[..., :1]) / _NUDGE
    jacobian[~np.isfinite(jacobian).all(axis=-1)] = 0.0
    return nudged[..., 0], jacobian


def warn_of_extrapolation(places: list[str], *, is_regression: bool) -> None:
    if places:
        remedy = 'Report interval="guarded" beside it.'
        if is_regression:
            remedy = "Ask for later times, or start the curve at that visit with `given`."
        warn(
            f"This result hangs on the smooth assumption. It depends on when the events before the "
            f"first visit of {listed(places, 3)} fell, and the data do not say. {remedy}",
            InterpolationWarning,
        )


@dataclass(frozen=True)
class ModelGroup(SampleGroup):
    """It has `certain` counts if its rows are a sample from this very curve.

    If they were also followed from its start, it has an estimate `of_sample`, which keeps to them.
    The curve of a regression's cause comes with the group `of_any_cause`, which is at risk.
    """

    curve: ModelCurve
    certain: CertainCounts | None
    run_counter: RunCounter | None
    of_sample: Incidence | None = None
    is_regression: bool = False
    converged: bool = True  # or the fit has warned already
    of_any_cause: "ModelGroup | None" = None
    draws = 0

    def as_sample(self, rows: Intervals) -> Incidence:
        """Return the estimate, for a curve from which these rows are a simple sample."""
        level = levelled(self.curve, self.rows, 1 - self.curve.survival)
        return estimate_of_sample(Incidence(rows, self.curve.times, level))

    @property
    def df(self) -> float:
        units = self.curve.covariance.units
        return units.df if units.is_robust else np.inf

    @property
    def limits_in_words(self) -> str:
        if of_any_cause(self.rows).has_gaps:
            return "interval, if hazard is gradual"
        return "likelihood confidence interval"

    def is_open(self, times: FloatArray) -> BoolArray:
        """Mark the first gap. The model speaks for all the later ones."""
        return np.asarray((times > self.curve.times[0]) & (times < self.curve.first_visit))

    def hazard_curve(self, level: float) -> HazardCurve:
        """It starts at the first visit. Exact times are not smoothed, so they give steps."""
        curve = self.curve
        start, end = max(curve.first_visit, curve.start), curve.times[-1]
        start = start if start < end else curve.times[0]
        edges = curve.pieces.periods()
        breaks = np.r_[start, edges[(edges > start + _SLIVER * (end - start)) & (edges < end)], end]
        asked = ESTIMANDS["hazard"], breaks
        rates = report_of(self.estimate(*asked), *self.limits(*asked, level))
        if curve.pieces.share_of_exact_events > 0.5:
            return breaks.repeat(2)[1:-1], {k: v.repeat(2) for k, v in rates.items()}, True
        times = np.r_[start, (breaks[1:] + breaks[:-1]) / 2, end]
        return times, {name: np.pad(values, 1, "edge") for name, values in rates.items()}, False

    def incidence(self) -> Incidence:
        return self.of_sample or self.as_sample(self.rows)

    def among_event_free(self, given: float | None) -> Self:
        if given is None or given < self.curve.times[0]:
            return super().among_event_free(given)
        certain = self.certain and replace(self.certain, given=given)
        of_sample = self.of_sample
        of_any = self.of_any_cause
        if of_sample is not None:
            of_sample = of_sample.among_event_free(given, (of_any or self).incidence())
        return replace(
            self,
            curve=self.curve.among_event_free(given),
            certain=certain,
            of_sample=of_sample,
            of_any_cause=of_any and of_any.among_event_free(given),
            given=given,
        )

    def _with_time_at_risk(
        self,
        estimand: Estimand,
        curves: Sequence[Curve],
        same: Callable[["ModelGroup"], Sequence[Curve]],
    ) -> Sequence[Curve]:
        """A cause's rate is its events over the time that is free of every cause."""
        if self.of_any_cause is None or not estimand.is_rate:
            return curves
        return list(map(AmongCompetitors, curves, same(self.of_any_cause)))

    def table_of(self, cdf: FloatArray, errors: FloatArray) -> LimitTable:
        curve = self.curve
        counter = self.run_counter
        is_later = curve.given is not None or (curve.start > 0 and self.rows.earliest == 0)
        since = curve.start if is_later else -np.inf
        return LimitTable(
            curve=curve,
            rows=self.rows,
            counts=self.certain,
            cdf=cdf,
            errors=errors,
            of_any_cause=self.of_any_cause.table if self.of_any_cause else None,
            runs=None if counter is None else counter.at(curve.times, since),
            population=curve.population,
            estimate=self.of_sample,
        )

    @cached_property
    def table(self) -> LimitTable:
        S = self.curve.survival
        with np.errstate(all="ignore"):
            errors = self.curve.standard_errors(self.curve.jacobian) / (-S * np.log(S))
        return self.table_of(1 - S[:, None], errors[:, None])

    def is_unknown(self, estimand: Estimand, at: FloatArray) -> BoolArray:
        """Mark values before anybody had entered, and those of a curve with nobody left."""
        curve = self.curve
        first = estimand.times_of(at)
        unknown = np.zeros(first.size, bool)
        if np.isnan(curve.survival[-1]) or (self.of_sample and np.isnan(self.of_sample.cdf[-1])):
            unknown = (first > curve.start) | (not estimand.is_curve)
        if self.rows.earliest == 0.0 and curve.times[0] > 0.0:
            unknown |= first < curve.times[0]
        return unknown

    def values(self, estimand: Estimand, at: FloatArray, curves: Curve) -> FloatArray:
        """Return the value of each column of `curves`; NaN where there is none."""
        (curves,) = self._with_time_at_risk(estimand, [curves], lambda k: [k.table.center])
        values = estimand.least(curves, curves, at)
        is_known = np.isfinite(values) & ~self.is_unknown(estimand, at)[:, None]
        return np.where(is_known, values, np.nan)

    def own_estimate(self, estimand: Estimand, at: FloatArray) -> FloatArray:
        return self.values(estimand, at, self.table.center)[:, 0]

    @cached_property
    def nudged(self) -> tuple[Curve, Curve]:
        curve = self.curve
        cdf = 1 - curve.survival[:, None] - _NUDGE * np.pad(curve.jacobian, ((0, 0), (1, 0)))
        return (
            OfModel.of(curve, self.rows, "lower", curve.times, cdf),
            OfModel.of(curve, self.rows, "upper", curve.times, cdf),
        )

    @cached_property
    def _already_linearised(self) -> dict[tuple[Estimand, bytes], _Linearised | None]:
        return {}

    def _linearised(self, estimand: Estimand, at: FloatArray) -> _Linearised | None:
        """The check of extrapolation needs the same derivatives as the result that follows it."""
        if (key := (estimand, at.tobytes())) not in (known := self._already_linearised):
            known[key] = self._linearise(estimand, at)
        return known[key]

    def _linearise(self, estimand: Estimand, at: FloatArray) -> _Linearised | None:
        """Apply the delta method, unless the estimand reads the table alone."""
        if estimand.link is None:
            return None
        rows = self.rows
        low, high = self._with_time_at_risk(estimand, self.nudged, lambda k: k.nudged)
        if estimand.is_area:
            # With nobody left, the fit may plunge to 0, and the area would lose the tail's error.
            low = LevelAfter(low, float(rows.times[rows.innermost.hi[-1] // 2]))
        link = estimand.link(self.curve.start, at[:, None])
        with np.errstate(all="ignore"):
            sides = estimand.least(low, high, at), estimand.least(high, low, at)
            values = np.array([link.to(side) for side in sides])
            values, jacobian = slopes_of(values)
        errors = self.curve.standard_errors(np.vstack(list(jacobian))).reshape(2, -1)
        centers = np.where(errors > 0, values, np.nan)
        widest = jacobian[errors.argmax(axis=0), np.arange(errors.shape[1])]
        return _Linearised(link, centers[..., None], errors[..., None], widest)

    def read(
        self,
        estimand: Estimand,
        at: FloatArray,
        levels: Levels,
        table: LimitTable,
        linearised: _Linearised | None = None,
    ) -> SamplingDistribution:
        """Return the limits that the table allows, or the delta method's where those are closer."""
        of_table = table.curves(levels, at if estimand.is_curve else None)
        low, high = self._with_time_at_risk(estimand, of_table, lambda k: k.table.curves(levels))
        lows, highs = estimand.least(low, high, at), estimand.least(high, low, at)
        if linearised is not None:
            link, centers, errors, _ = linearised
            lows = np.fmax(lows, delta_limits(link, centers[0], -errors[0] * levels.z))
            highs = np.fmin(highs, delta_limits(link, centers[1], errors[1] * levels.z))
        for limits, end in zip((lows, highs), estimand.range or (), strict=False):
            limits[np.isnan(limits)] = end
        unknown = self.is_unknown(estimand, at)
        lows[unknown] = highs[unknown] = np.nan
        return SamplingDistribution(levels.z, lows, highs)

    def limits(self, estimand: Estimand, at: FloatArray, level: float) -> Limits:
        levels = Levels.of(self.df, (1 - level) / 2)
        distribution = self.read(estimand, at, levels, self.table, self._linearised(estimand, at))
        return distribution.lows[:, 0], distribution.highs[:, 0]

    def _distribution(
        self, estimand: Estimand, at: FloatArray
    ) -> tuple[SamplingDistribution, FloatArray]:
        """Return the limits at every level, and what moves each value."""
        linearised = self._linearised(estimand, at)
        distribution = self.read(estimand, at, every_level(self.df), self.table, linearised)
        if linearised is not None:
            return distribution, linearised.jacobian
        times = self.own_estimate(estimand, at) if estimand.is_crossing else at
        return distribution, self.curve.jacobian_at(np.nan_to_num(times, nan=self.curve.times[-1]))

    def against(self, reference: Self, question: Question, at: FloatArray, _: FloatArray) -> Judged:
        estimand = question.estimand
        ours, jacobian = self._distribution(estimand, at)
        theirs, their_jacobian = reference._distribution(estimand, at)
        shared = self.curve.covariance_with(jacobian, reference.curve, their_jacobian)
        if shared.any():
            both = self.curve.standard_errors(jacobian)
            shared /= np.maximum(both * reference.curve.standard_errors(their_jacobian), TINY)
        contrast = Contrasted(ours, theirs, np.nan_to_num(shared), question.contrast == "ratio")
        return contrast.judged(self.df, question)

    @classmethod
    def warn_of_assumptions(cls, estimand: Estimand, asked: list[tuple[Self, FloatArray]]) -> None:
        places: dict[str, None] = {}
        for group, at in asked:
            if not group.converged:
                warn(f"The smooth model of {group.name} did not converge.", ConvergenceWarning)
            if not group.is_regression and group.has_abrupt_fall:
                warn(
                    f"The hazard of {group.name} falls more than {_ABRUPT}-fold at its first visit "
                    f"({group.curve.first_visit:g}), by which most events had come. The smooth "
                    'interval may be too narrow after so sharp a fall. Report interval="guarded".',
                    InterpolationWarning,
                )
            if group.depends_on_extrapolation(estimand, at):
                places[f"{group.name} (at {group.curve.first_visit:g})"] = None
        warn_of_extrapolation(list(places), is_regression=asked[0][0].is_regression)

    @property
    def has_abrupt_fall(self) -> bool:
        """Return whether the hazard falls so far at the first visit that it is not gradual."""
        curve = self.curve
        times = np.array([curve.times[0], curve.first_visit, self.rows.last_event])
        if curve.given is not None or not (np.diff(times) > 0).all():
            return False
        survival = np.interp(times, curve.times, curve.survival)
        early, late = -np.diff(np.log(np.maximum(survival, _NUDGE)))
        before, after = np.diff(times)
        return bool(early > late and early / before > _ABRUPT * late / after)

    def depends_on_extrapolation(self, estimand: Estimand, at: FloatArray) -> bool:
        """Return whether it matters when the events before the first visit fell.

        Later gaps have visits on both sides to give the curve its shape. The first has not. So its
        events are all moved to its start, and then to its end.
        """
        times = self.curve.times
        start = self.curve.start
        first = self.curve.first_visit
        if times[0] < start < first:
            return True
        if first <= start or np.isnan(self.curve.survival[-1]):
            return False
        if estimand.is_crossing:
            quantiles = self.own_estimate(estimand, at)
            return bool(((quantiles > start) & (quantiles < first)).any())
        # The certain counts are left out, since they allow for any timing within the gap.
        table = replace(self.table, counts=None, runs=None, estimate=None, is_widened=False)
        levels = Levels.of(np.inf, _TAIL_LEFT_OPEN)
        _, low, high = self.read(estimand, at, levels, table, self._linearised(estimand, at))
        at_first = np.interp(first, times, table.cdf[:, 0])
        gap = (times > start) & (times < first)
        cdf = np.where(gap[:, None], [0.0, at_first], table.cdf)
        moved = self.values(estimand, at, replace(table, cdf=cdf).center)
        return bool(((moved < low - ROUNDING) | (moved > high + ROUNDING)).any())
