"""The fiducial draws as a `Group`, with a class for each kind of interval."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from icfid._core.types import BoolArray, FloatArray
from icfid._estimands.at_risk import Counts
from icfid._estimands.curve import Curve
from icfid._estimands.estimands import ESTIMANDS, Estimand
from icfid._estimands.group import Judged, Limits, Report, SampleGroup, median_of, report_of
from icfid._estimands.incidences import Incidence
from icfid._estimands.order_statistics import quantiles_of
from icfid._estimands.question import Question
from icfid._nonparametric.curves.curves import Curves
from icfid._nonparametric.fiducial.band import difference_band, probability_band
from icfid._nonparametric.fiducial.brackets import Bracket, pointwise_contrast
from icfid._nonparametric.fiducial.conditional import conditional
from icfid._nonparametric.fiducial.drawn import Drawn
from icfid._nonparametric.fiducial.envelope import (
    Envelope,
    papers_envelope,
)
from icfid._nonparametric.fiducial.identification import warn_of_lines
from icfid._nonparametric.guard.binomial import within_binomial
from icfid._nonparametric.npmle.estimate import estimate_npmle


@dataclass(frozen=True)
class GuardedGroup(SampleGroup):
    """This is the default interval. On a grid no guard holds, and the curves are the paper's."""

    drawn: Drawn
    limits_in_words: ClassVar[str] = "confidence interval"

    @classmethod
    def of(cls, name: str, counts: Counts, drawn: Drawn) -> Self:
        return cls(name, drawn.follow_up, counts, drawn)

    @property
    def curves(self) -> Curves:
        return self.drawn.curves

    @property
    def draws(self) -> int:
        return self.curves.draws

    @property
    def is_the_papers(self) -> bool:
        return self.curves.axis.grid is not None

    def is_open(self, times: FloatArray) -> BoolArray:
        guard = self.drawn.guard
        return np.zeros(times.size, bool) if guard is None else guard.is_open(times)

    def center(self) -> Curve:
        return self.envelope().center if self.is_the_papers else self.drawn.estimate

    def envelope(self) -> Envelope:
        return papers_envelope(self.curves) if self.is_the_papers else self.drawn.envelope()

    def incidence(self) -> Incidence:
        center = self.drawn.estimate
        corners = center.rows.knots
        ends = self.curves.axis.start, center.extent.end_of_follow_up
        times = np.concatenate((corners, np.nextafter(corners, -np.inf), ends))
        times = np.unique(np.clip(times, *ends))
        return Incidence(self.rows, times, median_of(ESTIMANDS["cdf"], center, times))

    def own_estimate(self, estimand: Estimand, at: FloatArray) -> FloatArray:
        return median_of(conditional(estimand, self.given), self.center(), at)

    def bracket(self, estimand: Estimand, at: FloatArray) -> Bracket:
        return Bracket.of(self.envelope(), conditional(estimand, self.given), at)

    def _bounds(self, estimand: Estimand, at: FloatArray) -> Bracket:
        return Bracket.of(self.drawn.bounds(), conditional(estimand, self.given), at)

    def _limits_of_cdf(self, times: FloatArray, level: float) -> Limits:
        follow_up = self.follow_up
        if follow_up.is_complete and not follow_up.is_finished:
            times = np.minimum(times, follow_up.end_of_follow_up)
        if self.is_the_papers:
            return self.envelope().equal_tails(times, level)
        low, high = self.drawn.limits_of_cdf(times, level)
        return within_binomial(self.rows, times, low, high, (1.0 - level) / 2)

    def limits(self, estimand: Estimand, at: FloatArray, level: float) -> Limits:
        if not estimand.is_curve or self.given is not None:
            return self.bracket(estimand, at).equal_tails(level)
        low, high = self._limits_of_cdf(at, level)
        return (low, high) if estimand.rises_with_events else (1.0 - high, 1.0 - low)

    def against(self, reference: Self, question: Question, at: FloatArray, _: FloatArray) -> Judged:
        brackets = (group.bracket(question.estimand, at) for group in (self, reference))
        return pointwise_contrast(question, *brackets)

    @classmethod
    def warn_of_assumptions(cls, estimand: Estimand, asked: list[tuple[Self, FloatArray]]) -> None:
        """Give no warning, since the guard assumes nothing between visits."""


class InterpolatedGroup(GuardedGroup):
    """This is the paper's interval."""

    is_the_papers: ClassVar[bool] = True
    limits_in_words = "interpolated confidence interval"

    @classmethod
    def warn_of_assumptions(cls, estimand: Estimand, asked: list[tuple[Self, FloatArray]]) -> None:
        curves = [(group.name, group.curves, at) for group, at in asked]
        warn_of_lines(estimand, asked[0][0].given, curves)


class ConservativeGroup(GuardedGroup):
    """It takes the bound or the guarded curve, whichever lies further out."""

    limits_in_words = "conservative confidence interval"

    def bracket(self, estimand: Estimand, at: FloatArray) -> Bracket:
        bounds = self._bounds(estimand, at)
        if self.is_the_papers:
            return bounds
        low, high = super().bracket(estimand, at)
        return Bracket(np.minimum(low, bounds.low), np.maximum(high, bounds.high))

    def _limits_of_cdf(self, times: FloatArray, level: float) -> Limits:
        least, greatest = self._bounds(ESTIMANDS["cdf"], times).equal_tails(level)
        if self.is_the_papers:
            return least, greatest
        low, high = super()._limits_of_cdf(times, level)
        return np.minimum(low, least), np.maximum(high, greatest)


class SimultaneousGroup(GuardedGroup):
    """Its limits are a band, which holds at all the times at once."""

    is_band = True
    limits_in_words = "confidence band for the whole curve"

    def bracket(self, estimand: Estimand, at: FloatArray) -> Bracket:
        bracket = super().bracket(estimand, at)
        if self.is_the_papers:
            # No guard holds on a grid, so where the bounds lie far apart the band goes round them.
            bounds = self._bounds(estimand, at)
            low, high = quantiles_of(bracket.low, 0.025, 0.975)
            apart = np.mean(bounds.high - bounds.low, axis=1) > high - low
            bracket.low[apart], bracket.high[apart] = bounds.low[apart], bounds.high[apart]
        return bracket

    def report(self, question: Question, at: FloatArray) -> Report:
        is_cdf = question.estimand.rises_with_events
        on_npmle = question.center == "npmle"
        estimate = self.estimate(question.estimand, at)
        if on_npmle:
            npmle = estimate_npmle(self.rows, self.name)
            cdf, _ = npmle.at(at, "interpolation")
            if self.given is not None:
                before, _ = npmle.at(np.array([self.given]), "interpolation")
                cdf = np.maximum(0.0, cdf - before) / np.where(before < 1, 1 - before, np.nan)
            estimate = np.where(np.isnan(estimate), np.nan, cdf if is_cdf else 1.0 - cdf)
        limits = np.full((2, at.size), np.nan)
        if (rows := np.flatnonzero(~np.isnan(estimate))).size:
            bracket = self.bracket(question.estimand, at[rows])
            center = estimate[rows]
            low, high = probability_band(bracket, question.level, center if on_npmle else None)
            # A monotone curve that lies within the band lies within its monotone hull too.
            rising = slice(None, None, 1 if is_cdf else -1)
            limits[0, rows[rising]] = np.maximum.accumulate(low[rising])
            limits[1, rows[rising][::-1]] = np.minimum.accumulate(high[rising][::-1])
        return report_of(estimate, *limits)

    def against(
        self, reference: Self, question: Question, at: FloatArray, estimate: FloatArray
    ) -> Judged:
        ours, theirs = (group.bracket(question.estimand, at) for group in (self, reference))
        return difference_band(ours.contrast(theirs, False), question.level, ~np.isnan(estimate))


KINDS_OF_INTERVAL: dict[str, type[GuardedGroup]] = {
    "guarded": GuardedGroup,
    "interpolated": InterpolatedGroup,
    "conservative": ConservativeGroup,
    "simultaneous": SimultaneousGroup,
}
