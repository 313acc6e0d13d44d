"""Check a cohort, and fit proportional hazards to it."""

import numpy as np

from icfid._columns.variables import combined
from icfid._design.formula import Formula
from icfid._design.parsing import Parsed
from icfid._design.plain import Design, Plain
from icfid._machine import require_memory
from icfid._model import checks
from icfid._model.covariance import Covariance
from icfid._model.model import fit_model
from icfid._model.rows import Rows
from icfid._regression.scenarios import Scenarios, stratum_names
from icfid._study.cohort import Cohort
from icfid._study.start_stop import first_rows
from icfid._types import FloatArray


def _checked_rows(cohort: Cohort, design: Design) -> Rows:
    size, weight = cohort.left.size, cohort.subjects
    if cohort.sampling_weights is not None:
        weight = (
            weight * cohort.sampling_weights / np.average(cohort.sampling_weights, weights=weight)
        )
    require_memory(
        8.0 * size * (4 * len(design.names) + 60), "The model", "Fit fewer rows or terms."
    )
    stratum, matrix = combined(cohort.strata, size), design.fitted(size)
    rows = Rows(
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
    names = stratum_names(cohort.strata, stratum)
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


def fit_cohort(cohort: Cohort, formula: Parsed | None, knots: int | FloatArray | None) -> Scenarios:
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
    model = fit_model(rows, knots)
    checks.warn_of_divergence(model, design.names)
    is_sandwich = clusters is not None or cohort.sampling_weights is not None
    if clusters is None and cohort.id:
        subject = combined(cohort.id, size)
        # One subject's events are not independent of each other.
        if np.bincount(subject, rows.had_event).max() > 1:
            is_sandwich = True
            checks.warn_of_few_clusters(int(subject.max()) + 1, "subjects")
        clusters = subject if is_sandwich else None
    return Scenarios(cohort, design, Covariance(model, clusters, is_sandwich), firsts)
