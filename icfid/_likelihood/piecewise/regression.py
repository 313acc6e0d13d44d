"""Check a cohort, and fit proportional hazards to it."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from icfid._core.errors import DataWarning, counted, warn
from icfid._core.machine import require_memory
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._data.columns.variables import combined
from icfid._data.design.formula import Formula
from icfid._data.design.parsing import Parsed
from icfid._data.design.plain import Design, Plain
from icfid._data.study.cohort import Cohort, first_rows
from icfid._likelihood import checks
from icfid._likelihood.empty_levels import prior_of_empty_levels
from icfid._likelihood.piecewise.causes.covariance import CausesCovariance
from icfid._likelihood.piecewise.causes.fit import fit_causes
from icfid._likelihood.piecewise.causes.subdistribution import (
    kept_at_risk,
    last_visits,
    warn_of_unlike_follow_up,
)
from icfid._likelihood.piecewise.covariance import Covariance
from icfid._likelihood.piecewise.model import fit_model
from icfid._likelihood.rows import Rows
from icfid._results.regression.coefficients import Coefficients
from icfid._results.regression.scenarios import Scenarios, stratum_names

Knots: TypeAlias = int | FloatArray | None
_SPARE_EVENTS = 2  # beyond one for each coefficient


def rows_of(cohort: Cohort, matrix: FloatArray, stratum: IntArray) -> Rows:
    weight = cohort.subjects
    if cohort.sampling_weights is not None:
        weight = (
            weight * cohort.sampling_weights / np.average(cohort.sampling_weights, weights=weight)
        )
    return Rows(
        entry=cohort.entry,
        left=cohort.left,
        right=cohort.right,
        left_open=cohort.left_open,
        right_closed=cohort.right_closed,
        subjects=cohort.subjects,
        weight=weight,
        covariates=matrix,
        stratum=stratum,
    )


def _checked_rows(cohort: Cohort, design: Design) -> Rows:
    size = cohort.left.size
    require_memory(
        8.0 * size * (4 * len(design.names) + 60), "The model", "Fit fewer rows or terms."
    )
    rows = rows_of(cohort, design.fitted(size), combined(cohort.strata, size))
    names = stratum_names(cohort.strata, rows.stratum)
    checks.check_strata(rows, names)
    for variable in cohort.covariates:
        if variable.levels is not None:
            checks.check_levels(
                rows, variable.values, variable.level_names, "Merge it with another level."
            )
    checks.check_columns(rows, design.names)
    if cohort.entry.any():
        checks.warn_of_empty_stretches(rows, names)
    return rows


def scenarios_of(cohort: Cohort, formula: Parsed | None, knots: Knots) -> Scenarios:
    """Fit the event of any cause, with no warning of divergence."""
    size, variables = cohort.left.size, cohort.covariates
    design: Design = (
        Plain(variables) if formula is None else Formula(formula, variables, cohort.subjects)
    )
    rows, clusters = _checked_rows(cohort, design), None
    firsts = first_rows(cohort) if cohort.id else None
    if cohort.cluster:
        checks.check_clusters(clusters := combined(cohort.cluster, size), len(design.names))
    if isinstance(knots, np.ndarray):
        checks.warn_of_idle_knots(rows, knots)
    of_what = "" if cohort.cause is None else None  # each cause warns of its own
    prior = prior_of_empty_levels(design, rows.covariates, rows.had_event, of_what)
    model = fit_model(rows, knots, prior)
    is_sandwich = clusters is not None or cohort.sampling_weights is not None
    if clusters is None and cohort.id:
        subject = combined(cohort.id, size)
        # One subject's events are not independent of each other.
        if np.bincount(subject, rows.had_event).max() > 1:
            is_sandwich = True
            checks.warn_of_few_clusters(int(subject.max()) + 1, "subjects")
        clusters = subject if is_sandwich else None
    return Scenarios(cohort, design, Covariance(model, clusters, is_sandwich), firsts)


def _priors_of_causes(scenarios: Scenarios) -> tuple[list[FloatArray], list[int]]:
    """Return each cause's prior, and the causes that have too few events for the coefficients.

    Such a cause keeps coefficients that are held finite, so that it does not spoil the others'.
    """
    cohort, model, priors, too_rare = scenarios.cohort, scenarios.covariance.model, [], []
    assert cohort.cause is not None
    for c, name in enumerate(_names_of_causes(cohort)):
        events, size = int(cohort.subjects @ (is_own := cohort.cause == c + 1)), model.beta.size
        if size and events < size + _SPARE_EVENTS:
            warn(
                f"The cause {name} has {counted(events, 'event', 'events')}, which is too few for "
                f"{counted(size, 'coefficient', 'coefficients')}. Its ratios and curves are null. "
                "Join it to another cause, or fit fewer covariates.",
                DataWarning,
            )
            too_rare.append(c)
            priors.append(np.diag(2 * model.scale))
        else:
            x = model.rows.covariates
            priors.append(prior_of_empty_levels(scenarios.design, x, is_own, f" of {name}"))
    return priors, too_rare


def _names_of_causes(cohort: Cohort) -> list[str]:
    assert cohort.causes is not None
    return [cohort.causes.name(c).removeprefix("group ") for c in range(len(cohort.causes.values))]


def _warn_of_causes(
    scenarios: Scenarios, is_separated: BoolArray, converged: bool, too_rare: list[int]
) -> None:
    causes, terms = _names_of_causes(scenarios.cohort), scenarios.design.names
    is_separated = is_separated.reshape(len(causes), -1).copy()
    is_separated[too_rare] = False
    names = [f"{term} for {cause}" for cause in causes for term in terms]
    checks.warn_of_divergence(is_separated.ravel(), converged, names)


def fit_cohort(cohort: Cohort, formula: Parsed | None, knots: Knots) -> Coefficients:
    """Fit proportional hazards: for each cause, if the cohort has causes."""
    scenarios = scenarios_of(cohort, formula, knots)
    covariance, model = scenarios.covariance, scenarios.covariance.model
    if cohort.cause is None:
        checks.warn_of_divergence(model.is_separated, model.converged, scenarios.design.names)
        return Coefficients(scenarios, [covariance.estimates], "Hazard ratio")
    priors, too_rare = _priors_of_causes(scenarios)
    causes = CausesCovariance(fit_causes(model, cohort.cause, knots, priors), covariance)
    _warn_of_causes(scenarios, causes.model.is_separated, causes.model.converged, too_rare)
    scenarios = replace(scenarios, causes=causes, too_rare=too_rare)
    estimates = [causes.estimates(c) for c in range(len(priors))]
    return Coefficients(scenarios, estimates, "Cause-specific hazard ratio").without(too_rare)


def fit_fine_gray(cohort: Cohort, formula: Parsed | None, knots: Knots) -> Coefficients:
    scenarios = scenarios_of(cohort, formula, knots)
    rows, clusters = scenarios.covariance.model.rows, scenarios.covariance.cluster
    if not scenarios.design.names:
        raise ValueError("`fine_gray` gives ratios alone, so it needs `covariates` or a `formula`.")
    priors, too_rare = _priors_of_causes(scenarios)
    groups = combined(cohort.censoring_by, rows.left.size)
    if len(priors) > 1:
        warn_of_unlike_follow_up(rows, groups, scenarios.design.names)
    visits, estimates, models = last_visits(rows, groups), [], []
    for c, prior in enumerate(priors, 1):
        own, origin = kept_at_risk(rows, is_own := np.asarray(cohort.cause == c), visits)
        models.append(model := fit_model(own, knots, prior))
        # A subject's rows are one unit, unless the subject is a part of a cluster.
        units = (origin, rows.subjects) if clusters is None else (clusters[origin], None)
        robust = Covariance(model, units[0], True, units[1])
        estimates.append(robust.estimates_of(slice(None), float(rows.subjects @ is_own)))
    is_separated = np.concatenate([model.is_separated for model in models])
    _warn_of_causes(scenarios, is_separated, all(model.converged for model in models), too_rare)
    return Coefficients(scenarios, estimates, "Subdistribution hazard ratio").without(too_rare)
