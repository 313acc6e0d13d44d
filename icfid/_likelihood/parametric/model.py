"""Parametric families, as a fitted model. Each stratum is a group that is fitted alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from icfid._core.caching import cached_property
from icfid._core.errors import DataError, listed
from icfid._core.progress import with_progress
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
from icfid._likelihood.parametric.candidates import Tried, fits_of
from icfid._likelihood.parametric.choice import Candidate, Chosen
from icfid._likelihood.parametric.coefficients import FamilyEstimates, Parameters
from icfid._likelihood.parametric.distribution import Populations
from icfid._likelihood.parametric.families import Family
from icfid._likelihood.parametric.flexible import FAMILIES, Spline
from icfid._likelihood.parametric.frozen import frozen_distribution
from icfid._likelihood.parametric.group import FamilyGroup, Unending, asked_of, finite, limits_of
from icfid._likelihood.parametric.likelihood import Likelihood
from icfid._likelihood.parametric.misfit import misfit_of
from icfid._likelihood.parametric.quantities import Asked
from icfid._likelihood.parametric.sample import Form, GroupSample
from icfid._likelihood.parametric.terms import Subjects, sides_of
from icfid._likelihood.rows import by_stratum
from icfid._likelihood.units import Units

_MOST_PATTERNS = 128  # in a mean. Beyond that, like ones are joined
_STEP_OF_A_PATTERN = 0.04  # of the distance between quartiles. A mean F then errs by under 1e-4
_QUARTILES_OF_A_LOGIT = 2 * np.log(3)
_IN_WORDS = {name: f"{name} ratio" for name in ("time", "hazard", "odds")} | {
    "difference": "difference"
}
_DRAWN_BEYOND = 0.2  # of follow-up


class Covariates(NamedTuple):
    """It standardises a group's design matrix, whose last columns may be those of the cure."""

    center: FloatArray
    scale: FloatArray
    cure_columns: int

    def of(self, matrix: FloatArray) -> FloatArray:
        """Put a column of ones before the covariates, and another before those of a cure."""
        ones = [0, self.center.size + 1 - self.cure_columns][: 1 + bool(self.cure_columns)]
        return np.insert((matrix - self.center) / self.scale, ones, 1.0, axis=1)

    def each(self, matrix: FloatArray) -> Populations:
        """Make each row a population of its own."""
        return Populations(self.of(matrix)[:, None], np.ones(1))

    @property
    def origin(self) -> Populations:
        """Return the pattern whose columns are all 0, as for R's intercept."""
        return self.each(np.zeros((1, self.center.size)))


def _subjects_of(
    frame: ModelFrame, index: IntArray, covariates: Covariates, form: Form
) -> Subjects:
    cohort = frame.cohort
    rows = frame.rows if index.size == frame.rows.left.size else frame.rows.take(index)
    is_censored = (rows.left == 0) & ~rows.left_open & (rows.right > 0) & (cohort.earliest == 0)
    if form.has_background:  # an event by a dose, or by a visit, may have been there from the start
        is_censored = (rows.left == 0) & (rows.right < np.inf)
    assert cohort.truncation is not None
    entry = cohort.truncation[index]
    left = np.maximum(np.where(is_censored, -np.inf, rows.left), entry)
    window = np.zeros(index.size)
    if cohort.origin_window is not None and cohort.end_from is not None:
        window = cohort.origin_window[index]
        left = np.where(rows.left > -np.inf, cohort.end_from[index], -np.inf)
    until = np.full(index.size, np.inf) if cohort.until is None else cohort.until[index]
    return Subjects(
        left, rows.right, entry, until, window, rows.weight, covariates.of(rows.covariates)
    )


class FittedGroup(NamedTuple):
    name: str
    rows: IntArray
    covariates: Covariates
    chosen: Chosen

    @property
    def parameters(self) -> Parameters:
        return Parameters(self.chosen.best.layout, self.covariates.origin)

    def population(self, matrix: FloatArray, weight: FloatArray) -> Populations:
        x = self.covariates.of(matrix)
        if not np.ptp(x, axis=0).any():
            return Populations(x[None, :1], np.ones(1))
        # The limits move the coefficients, so rows of equal risk stay apart while they are few.
        bins = np.unique(x @ np.log(np.arange(x.shape[1]) + 2.5), return_inverse=True)[1]
        if bins.max() >= _MOST_PATTERNS:
            predictors = self._predictors(x)
            ranges = np.ptp(predictors, axis=0)
            steps = ranges / _MOST_PATTERNS ** (1 / max(np.sum(ranges > 0), 1))
            steps = np.clip(steps, TINY, _STEP_OF_A_PATTERN)
            bins = bins_of((predictors - np.median(predictors, axis=0)) / steps)
        means, share = means_in(bins, x, weight)
        return Populations(means[None], share / share.sum())

    def _predictors(self, x: FloatArray) -> FloatArray:
        """Return each row's location, shape and cure, in units of the way between two quartiles."""
        fit = self.chosen.best.fit
        layout = fit.layout
        parts = layout.parts(fit.theta, x)
        quartiles = layout.family.inverse(np.log([0.75, 0.25]), np.mean(parts.shape))
        if isinstance(layout.family, Spline):  # whose location is in y, and whose slope varies
            quartiles /= (layout.family.spline.slopes @ parts.own[0]).max()
        cure = layout.logit_of_cure(fit.theta, x) / _QUARTILES_OF_A_LOGIT
        return np.transpose(
            np.broadcast_arrays(parts.location / np.ptp(quartiles), parts.stretch, cure)
        )


@dataclass(frozen=True)
class Families:
    """`asked_ratio` says what the coefficients multiply: the time, the hazard or the odds."""

    frame: ModelFrame
    groups: Sequence[FittedGroup]
    tried: Tried
    form: Form
    asked_ratio: str | None = None

    @property
    def ratios(self) -> list[str]:
        """Return the kinds of ratio that every family has. Unequal shapes leave only the first."""
        each = [k.ratios[: 1 if self.form.shape_columns else None] for k in self.tried.kinds]
        return [ratio for ratio in each[0] if all(ratio in own for own in each)]

    @property
    def no_ratio(self) -> str:
        """Say why the coefficients have no common meaning, or nothing if they have one."""
        if self.ratios or not self.frame.design.names:
            return ""
        first = {one.ratios[0]: one.title for one in self.tried.kinds}
        meanings = listed(
            [f"a {_IN_WORDS[ratio]} in the {title}" for ratio, title in first.items()]
        )
        return (
            f"These families have no kind of ratio in common: a coefficient is {meanings}. Their "
            "curves can be compared with `compare`. For ratios, fit families of one kind."
        )

    @property
    def ratio(self) -> str:
        if self.no_ratio:
            raise ValueError(self.no_ratio)
        return self.asked_ratio or (self.ratios or self.tried.kinds[0].ratios)[0]

    @cached_property
    def estimates(self) -> list[FamilyEstimates]:
        is_of_time = bool(self.no_ratio) or self.ratio in ("time", "difference")
        return [FamilyEstimates(k.chosen, k.covariates.scale, is_of_time) for k in self.groups]

    @property
    def kind(self) -> str:
        titles = " and ".join(dict.fromkeys(k.title for k in self.families))
        return (
            f"{_IN_WORDS[self.ratio].capitalize()}, {titles}"
            + "; or effect on shape" * bool(self.form.shape_columns)
            + "; or odds ratio of cure" * (self.form.cure_columns > 1)
        )

    @property
    def families(self) -> list[Family]:
        return [group.chosen.best.layout.family for group in self.groups]

    def with_ratio(self, ratio: str | None) -> "Families":
        """In a family of the time itself, a "time" ratio is a difference."""
        own = self.ratio
        if ratio in (None, own) or (ratio, own) == ("time", "difference"):
            return self
        if ratio not in self.ratios:
            lacking = [k.title for k in self.tried.kinds if ratio not in k.ratios]
            have = " or ".join(repr(k.name) for k in FAMILIES.values() if ratio in k.ratios)
            raise ValueError(
                f"The {lacking[0]} family has no {ratio} ratio. Give family={have}."
                if lacking
                else f"With `shape_covariates`, the {ratio} ratio changes with time."
            )
        return replace(self, asked_ratio=ratio)

    def diagnostics(self) -> list[dict[str, Any]]:
        """Return each group's columns, with a row for each family from the best on."""
        parts = []
        for group in self.groups:
            fits = [one.fit for one in group.chosen.candidates]
            loglik = np.array([fit.loglik for fit in fits])
            df = np.array([fit.layout.count for fit in fits])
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
                        [misfit_of(one).p_value for one in group.chosen.candidates]
                    ),
                    "converged": np.array([k.converged and k.has_estimates for k in fits]),
                }
            )
        return parts

    def parameters(self, level: float) -> list[dict[str, Any]]:
        """Return each group's, where every column of the design is 0, as R's intercept is."""
        parts = []
        for group in self.groups:
            best = group.chosen.best
            asked = group.parameters
            low, high = finite(
                group.chosen.alone.limits(asked, np.array([(1 - level) / 2]))[..., 0]
            )
            names = {"family": best.layout.family.name, "parameter": np.array(asked.names)}
            parts.append(
                names | {"estimate": finite(best.value(asked)), "conf_low": low, "conf_high": high}
            )
        return parts

    def covariances(self) -> list[dict[str, Any]]:
        """Return each group's, of its parameters and then of its coefficients."""
        parts = []
        for group, estimates in zip(self.groups, self.with_ratio(None).estimates, strict=True):
            scales = group.parameters.scales
            names = [f"{v}({k})" if v in ("log", "logit") else k for k, v in scales.items()]
            names += self.frame.design.names
            matrix = estimates.covariance_with(group.parameters)
            parts.append({"term": np.array(names), **dict(zip(names, matrix, strict=True))})
        columns = {name: np.nan for part in parts for name in part}
        return [columns | part for part in parts]

    def draws(self, count: int, rng: Generator) -> list[dict[str, Any]]:
        parts = []
        for group, estimates in zip(self.groups, self.with_ratio(None).estimates, strict=True):
            if not group.chosen.best.fit.has_estimates:
                raise DataError(f"In {group.name}, the rows do not fix the family's parameters.")
            names = [*group.parameters.names, *self.frame.design.names]
            parts.append(
                {
                    "draw": np.arange(count).repeat(len(names)),
                    "family": group.chosen.best.layout.family.name,
                    "parameter": np.tile(names, count),
                    "value": estimates.draws(group.parameters, count, rng).T.ravel(),
                }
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
        if fit.layout.cure_columns or fit.layout.has_background:
            raise ValueError(
                "SciPy has no distribution with a cured share or a background. Use `cdf`."
            )
        if population.share.size > 1:
            raise ValueError(
                "SciPy's distribution is of one kind of subject. Set each covariate in `at`."
            )
        if not fit.has_estimates:
            raise DataError(f"In {group.name}, the rows do not fix the family's parameters.")
        return frozen_distribution(fit.layout, fit.theta, population)

    def paper(self) -> tuple[Callable[[FloatArray], FloatArray], bool]:
        """Return the scale of F on which the first group is straight, and whether in log time."""
        fit = self.groups[0].chosen.best.fit
        family = fit.layout.family
        shape = np.mean(fit.layout.parts(fit.theta, self.groups[0].covariates.origin.x[0]).shape)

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
            low, high = limits_of(group.chosen, asked, question.level)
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
            subjects = _subjects_of(frame, index, group.covariates, self.form)
            subjects = subjects.between(getattr(subjects, left), getattr(subjects, right))
            # The chance to outlast `until` is 0, and not a density there.
            is_void = (subjects.left >= subjects.right) & (right == "until")
            sides = sides_of(subjects.take(~is_void), fit.likelihood.sides[0].origins)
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


def _fit_group(frame: ModelFrame, index: IntArray, tried: Tried, form: Form) -> FittedGroup:
    rows = frame.rows if index.size == frame.rows.left.size else frame.rows.take(index)
    name = frame.stratum_names[rows.stratum[0]]
    advice.check_design(frame, rows, name, form)
    covariates = Covariates(*rows.moments(), form.cure_columns)
    subjects = _subjects_of(frame, index, covariates, form)
    sample = GroupSample(subjects, form, covariates.origin.x[0, 0])
    clusters = frame.clusters
    clusters = None if clusters is None else np.unique(clusters[index], return_inverse=True)[1]
    survey = frame.survey_design and frame.survey_design.take(index)
    units = Units(rows, clusters, frame.is_robust, survey)
    events = min(float(rows.subjects @ rows.had_event), survey.df if survey else units.effective)
    candidates = [Candidate(fit, units) for fit in fits_of(sample, tried, events, name)]
    advice.check_units(candidates[: len(tried.families) or 1], name)
    chosen = Chosen.among(candidates, prefers_simple=tried.is_default)
    return FittedGroup(name, index, covariates, chosen)


def fit_families(frame: ModelFrame, tried: Tried, form: Form) -> Families:
    advice.check_times(frame, tried.kinds, form)
    form = form._replace(fixed=advice.check_fixed(form.fixed, tried, form))
    each = with_progress("Fitting the groups", "groups", by_stratum(frame.rows.stratum))
    groups = [_fit_group(frame, index, tried, form) for index in each]
    for group in with_progress("Checking the fits", "groups", groups):
        at_center = group.covariates.each(group.covariates.center[None])
        advice.warn_of_fit(group.chosen, group.name, frame, at_center, is_default=tried.is_default)
    return Families(frame, groups, tried, form)
