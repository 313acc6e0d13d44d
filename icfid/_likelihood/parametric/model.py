"""Parametric families, as a fitted model. Each stratum is a group that is fitted alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.errors import DataError
from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IntArray
from icfid._estimands.at_risk import Counts
from icfid._estimands.axis import FreeAxis
from icfid._estimands.estimands import ESTIMANDS
from icfid._estimands.question import Question
from icfid._likelihood.averaging import bins_of, means_in
from icfid._likelihood.fitted import NewRows, Scenario
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.parametric import advice
from icfid._likelihood.parametric.choice import Candidate, Chosen
from icfid._likelihood.parametric.coefficients import (
    FamilyEstimates,
    Parameters,
    location_and_spread,
)
from icfid._likelihood.parametric.families import FAMILIES, USUAL, Family
from icfid._likelihood.parametric.fitting import FamilyFit, GroupSample
from icfid._likelihood.parametric.group import FamilyGroup, Unending, asked_of, finite
from icfid._likelihood.parametric.likelihood import Likelihood
from icfid._likelihood.parametric.quantities import Asked, Populations
from icfid._likelihood.parametric.terms import Subjects, sides_of
from icfid._likelihood.rows import by_stratum
from icfid._likelihood.units import Units

_MOST_PATTERNS = 128  # in a mean. Beyond that, like ones are joined
_STEP_OF_A_PATTERN = 0.04  # of the distance between quartiles. A mean F then errs by under 1e-4
_QUARTILES_OF_A_LOGIT = 2 * np.log(3)
_DRAWN_BEYOND = 0.2  # of follow-up


def families_named(family: Any) -> list[Family]:
    names = USUAL if family is None else [family] if isinstance(family, str) else list(family)
    if not names or not all(isinstance(name, str) and name in FAMILIES for name in names):
        raise ValueError(
            f"`family` must be one of {', '.join(map(repr, FAMILIES))}, or a list of them, not "
            f"{family!r}."
        )
    return [FAMILIES[name] for name in dict.fromkeys(names)]


class Covariates(NamedTuple):
    """It standardises a group's design matrix, whose last columns may be those of the cure."""

    center: FloatArray
    scale: FloatArray
    cure_columns: int | None  # None if there is no cure

    def of(self, matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return x and the cure's columns, each after a column of ones."""
        count = self.center.size - (self.cure_columns or 0)
        x = np.ones((len(matrix), 1 + count))
        x[:, 1:] = (matrix[:, :count] - self.center[:count]) / self.scale[:count]
        cure = np.ones((len(matrix), 0 if self.cure_columns is None else 1 + self.cure_columns))
        cure[:, 1:] = (matrix[:, count:] - self.center[count:]) / self.scale[count:]
        return x, cure

    def each(self, matrix: FloatArray) -> Populations:
        """Make each row a population of its own."""
        x, cure = self.of(matrix)
        return Populations(x[:, None], cure[:, None], np.ones(1))


def _subjects_of(frame: ModelFrame, index: IntArray, covariates: Covariates) -> Subjects:
    cohort = frame.cohort
    rows = frame.rows if index.size == frame.rows.left.size else frame.rows.take(index)
    is_censored = (rows.left == 0) & ~rows.left_open & (rows.right > 0) & (cohort.earliest == 0)
    assert cohort.truncation is not None
    entry = cohort.truncation[index]
    left = np.maximum(np.where(is_censored, -np.inf, rows.left), entry)
    window = np.zeros(index.size)
    if cohort.origin_window is not None and cohort.end_from is not None:
        window = cohort.origin_window[index]
        left = cohort.end_from[index]
    until = np.full(index.size, np.inf) if cohort.until is None else cohort.until[index]
    return Subjects(
        left, rows.right, entry, until, window, rows.weight, *covariates.of(rows.covariates)
    )


class FittedGroup(NamedTuple):
    name: str
    rows: IntArray
    covariates: Covariates
    chosen: Chosen

    def population(self, matrix: FloatArray, weight: FloatArray) -> Populations:
        x, cure = self.covariates.of(matrix)
        parts = self.chosen.best.layout.parts(self.chosen.best.fit.theta)
        both = np.hstack([x, cure])
        if not np.ptp(both, axis=0).any():
            return Populations(x[None, :1], cure[None, :1], np.ones(1))
        # The limits move the coefficients, so rows of equal risk stay apart while they are few.
        bins = np.unique(both @ np.log(np.arange(both.shape[1]) + 2.5), return_inverse=True)[1]
        if bins.max() >= _MOST_PATTERNS:
            of_family = self.chosen.best.layout.family.inverse(np.log([0.75, 0.25]), parts.shape)
            predictors = np.column_stack([x @ parts.gamma, cure @ parts.cure])
            ranges = np.ptp(predictors, axis=0)
            steps = _STEP_OF_A_PATTERN * np.array([np.ptp(of_family), _QUARTILES_OF_A_LOGIT])
            steps = np.minimum(steps, ranges / _MOST_PATTERNS ** (1 / max(np.sum(ranges > 0), 1)))
            bins = bins_of((predictors - np.median(predictors, axis=0)) / np.maximum(steps, TINY))
        means, share = means_in(bins, both, weight)
        return Populations(
            means[None, :, : x.shape[1]], means[None, :, x.shape[1] :], share / share.sum()
        )


@dataclass(frozen=True)
class Families:
    """`ratio` says what the coefficients multiply: the time, the hazard or the odds."""

    frame: ModelFrame
    groups: Sequence[FittedGroup]
    growth: float
    ratio: str = "time"

    @cached_property
    def estimates(self) -> list[FamilyEstimates]:
        return [
            FamilyEstimates(k.chosen, k.covariates.scale, self.ratio == "time") for k in self.groups
        ]

    @property
    def kind(self) -> str:
        group = self.groups[0]
        is_shift = self.ratio == "time" and not group.chosen.best.layout.family.is_of_logs
        kind = "Difference" if is_shift else f"{self.ratio.capitalize()} ratio"
        return (
            f"{kind}, {' and '.join(dict.fromkeys(k.title for k in self.families))}"
            + "; or odds ratio of cure" * bool(group.covariates.cure_columns)
        )

    @property
    def families(self) -> list[Family]:
        return [group.chosen.best.layout.family for group in self.groups]

    def with_ratio(self, ratio: str) -> "Families":
        tried = [one.layout.family for one in self.groups[0].chosen.candidates]
        if ratio != "time" and (lacking := [k.title for k in tried if k.ratio != ratio]):
            have = " or ".join(repr(k.name) for k in FAMILIES.values() if k.ratio == ratio)
            raise ValueError(f"The {lacking[0]} family has no {ratio} ratio. Give family={have}.")
        return self if ratio == self.ratio else replace(self, ratio=ratio)

    def diagnostics(self) -> list[dict[str, Any]]:
        """Return each group's columns, with a row for each family from the best on."""
        parts = []
        for group in self.groups:
            fits = [one.fit for one in group.chosen.candidates]
            loglik = np.array([fit.loglik for fit in fits])
            df = np.array([fit.layout.size for fit in fits])
            deviance = -2 * loglik * (np.nan if self.frame.is_robust else 1.0)
            subjects = self.frame.rows.subjects[group.rows].sum()
            parts.append(
                {
                    "family": np.array([fit.layout.family.name for fit in fits]),
                    "loglik": loglik,
                    "df": df,
                    "aic": deviance + 2 * df,
                    "bic": deviance + np.log(subjects) * df,
                    "lack_of_fit_p": np.array(
                        list(map(advice.lack_of_fit, group.chosen.candidates))
                    ),
                    "converged": np.array([k.converged and advice.has_estimates(k) for k in fits]),
                }
            )
        return parts

    def parameters(self, level: float) -> list[dict[str, Any]]:
        """Return each group's, where every column of the design is 0, as R's intercept is."""
        parts = []
        for group in self.groups:
            best = group.chosen.best
            origin = group.covariates.each(np.zeros((1, group.covariates.center.size)))
            asked = Parameters(best.layout, origin)
            low, high = finite(
                group.chosen.alone.limits(asked, np.array([(1 - level) / 2]))[..., 0]
            )
            names = {"family": best.layout.family.name, "parameter": np.array(asked.names)}
            parts.append(
                names | {"estimate": finite(best.value(asked)), "conf_low": low, "conf_high": high}
            )
        return parts

    def _population_of(self, scenario: Scenario) -> tuple[FittedGroup, Populations]:
        """A group's curve is the mean over its own subjects."""
        group = self.groups[scenario.stratum[0]]
        return group, group.population(
            scenario.matrix()[group.rows], self.frame.rows.weight[group.rows]
        )

    def curves(self, scenarios: Sequence[Scenario], question: Question) -> list[FamilyGroup]:
        curves = []
        for scenario in scenarios:
            group, population = self._population_of(scenario)
            rows = self.frame.rows.intervals(group.rows)
            start = max(rows.earliest, 0.0) if rows.earliest == 0 else rows.end_points[0]
            end = rows.follow_up + _DRAWN_BEYOND * (rows.follow_up - start)
            end = end if question.drawn_until is None else question.drawn_until
            if question.drawn_until is not None and end <= max(start, question.given or -np.inf):
                raise ValueError(f"`horizon` is {end:g}, which is not after the curve's start.")
            follow_up = Unending(rows, FreeAxis(rows, (start, end)))
            curves.append(
                FamilyGroup(
                    scenario.name, follow_up, Counts(rows, rows.n), group.chosen, population
                )
            )
        return curves

    def frozen(self, scenario: Scenario) -> Any:
        group, population = self._population_of(scenario)
        fit = group.chosen.best.fit
        if fit.layout.cure_columns:
            raise ValueError(
                "SciPy has no distribution with a cured share. Use `cdf` or `quantile`."
            )
        if population.share.size > 1:
            raise ValueError(
                "SciPy's distribution is of one kind of subject. Set each covariate in `at`."
            )
        if not advice.has_estimates(fit):
            raise DataError(f"In {group.name}, the rows do not fix the family's parameters.")
        values = location_and_spread(fit.layout, fit.theta, population.x[0, 0])
        return fit.layout.family.frozen(scipy.stats, *map(float, values))

    def paper(self) -> tuple[Callable[[FloatArray], FloatArray], bool]:
        """Return the scale of F on which the first group is straight, and whether in log time."""
        fit = self.groups[0].chosen.best.fit
        family = fit.layout.family
        shape = fit.layout.parts(fit.theta).shape

        def straightened(cdf: FloatArray) -> FloatArray:
            with np.errstate(all="ignore"):
                return np.asarray(family.inverse(np.log1p(-cdf), shape))

        return straightened, family.is_of_logs

    def predictions(self, new: NewRows, question: Question) -> FloatArray:
        at = question.at
        answers = np.empty((3, new.stratum.size, 1, at.size))
        shared = np.full(new.stratum.size, question.given or 0.0)
        givens = shared if new.given is None else new.given
        for members in by_stratum(new.stratum):
            group = self.groups[new.stratum[members[0]]]
            both = np.column_stack([givens[members], new.matrix[members]])
            distinct, which = np.unique(both, axis=0, return_inverse=True)
            every = distinct.repeat(at.size, axis=0)
            given = None if new.given is None and question.given is None else every[:, 0]
            population = group.covariates.each(every[:, 1:])
            asked = Asked(question.estimand, np.tile(at, (1, len(distinct))), population, given)
            low, high = group.chosen.limits(asked, np.array([(1 - question.level) / 2]))[..., 0]
            values = np.reshape([group.chosen.best.value(asked), low, high], (3, -1, at.size))
            answers[:, members, 0] = finite(values)[:, which.ravel()]
        return answers

    def span(self, stratum: int) -> tuple[float, float]:
        return self.frame.cohort.earliest, np.inf

    def _by_row(self, frame: ModelFrame, left: str, right: str) -> FloatArray:
        """Return the log of each row's chance, given that it is seen, between two of its times."""
        logs = np.zeros(frame.rows.left.size)
        for index in by_stratum(frame.rows.stratum):
            group = self.groups[frame.rows.stratum[index[0]]]
            fit = group.chosen.best.fit
            subjects = _subjects_of(frame, index, group.covariates)
            subjects = subjects.between(getattr(subjects, left), getattr(subjects, right))
            # The chance to outlast `until` is 0, and not a density there.
            is_void = (subjects.left >= subjects.right) & (right == "until")
            sides = sides_of(subjects.take(~is_void), self.growth)
            logs[index[is_void]] = -np.inf
            if not is_void.all():
                logs[index[~is_void]] = Likelihood(fit.layout, sides).by_row(fit.theta)[0]
        return logs

    def hazards_at_ends(self) -> tuple[FloatArray, FloatArray]:
        """Return -log of the chance to outlast each end. Under the model it is exponential."""
        early, late = (-self._by_row(self.frame, end, "until") for end in ("left", "right"))
        return np.maximum(early, 0.0), np.maximum(late, np.maximum(early, 0.0))

    def martingale_residuals(self) -> FloatArray:
        early, late = self.hazards_at_ends()
        with np.errstate(all="ignore"):
            within = np.where(late > early, (late - early) / np.expm1(late - early), 1.0)
        return np.asarray((np.where(late < np.inf, within, 0.0) - early)[:, None])

    def log_risks(self, frame: ModelFrame) -> FloatArray:
        """It is the logit of F at a time among the events, which orders a cured share too."""
        risks = np.empty(frame.rows.left.size)
        for index in by_stratum(frame.rows.stratum):
            group = self.groups[frame.rows.stratum[index[0]]]
            fit = group.chosen.best.fit
            times = fit.layout.scale.time(np.zeros(index.size))
            asked = asked_of(
                ESTIMANDS["cdf"], times, group.covariates.each(frame.rows.covariates[index]), None
            )
            with np.errstate(all="ignore"):
                theta = np.tile(fit.theta, (index.size, 1, 1))
                risks[index] = asked.linked(fit.layout, theta, np.arange(index.size))[:, 0]
        return risks[:, None]

    def risks_by(self, frame: ModelFrame, given: float | None, time: float) -> FloatArray:
        risks = np.empty((frame.rows.left.size, 1))
        for index in by_stratum(frame.rows.stratum):
            group = self.groups[frame.rows.stratum[index[0]]]
            population = group.covariates.each(frame.rows.covariates[index])
            asked = asked_of(ESTIMANDS["cdf"], np.full(index.size, time), population, given)
            risks[index, 0] = group.chosen.best.value(asked)
        return risks

    def loglik_of(self, frame: ModelFrame) -> float:
        return float(frame.rows.weight @ self._by_row(frame, "left", "right"))


def _fit_group(
    frame: ModelFrame, index: IntArray, families: Sequence[Family], cure: int | None, growth: float
) -> FittedGroup:
    rows = frame.rows if index.size == frame.rows.left.size else frame.rows.take(index)
    name = frame.stratum_names[rows.stratum[0]]
    advice.check_design(frame, rows, name, cure or 0)
    covariates = Covariates(*rows.moments(), cure)
    sample = GroupSample(_subjects_of(frame, index, covariates), growth)
    clusters = frame.clusters
    clusters = None if clusters is None else np.unique(clusters[index], return_inverse=True)[1]
    survey = frame.survey_design and frame.survey_design.take(index)
    units = Units(rows, clusters, frame.is_robust, survey)
    candidates = [Candidate(FamilyFit.of(sample, family), units) for family in families]
    advice.check_units(candidates, name)
    # Where the data cannot tell families apart, rounding must not choose among them.
    least = min(one.fit.aic for one in candidates)
    candidates.sort(key=lambda one: max(one.fit.aic, least + advice.A_TIE))
    return FittedGroup(name, index, covariates, Chosen(candidates))


def fit_families(
    frame: ModelFrame, families: Sequence[Family], *, has_cure: bool = False, growth: float = 0.0
) -> Families:
    advice.check_times(frame, families, has_cure=has_cure)
    cure_columns = getattr(frame.design, "cure_columns", 0) if has_cure else None
    strata = (
        by_stratum(frame.rows.stratum) if frame.cohort.strata else [np.arange(frame.rows.left.size)]
    )
    groups = [_fit_group(frame, index, families, cure_columns, growth) for index in strata]
    for group in groups:
        at_center = group.covariates.each(group.covariates.center[None])
        advice.warn_of_fit(group.chosen, group.name, frame, at_center)
    return Families(frame, groups, growth)
