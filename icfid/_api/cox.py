"""`cox`: read a cohort, check it, and fit proportional hazards."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from icfid._api.cox_result import Cox
from icfid._api.docs import documented
from icfid._api.options import ColumnNames, LayoutOptions, checked
from icfid._api.scenarios import Scenarios, stratum_names
from icfid._checks import column_names, finite_numbers, whole
from icfid._columns.variables import combined
from icfid._design.formula import Formula
from icfid._design.parsing import Parsed
from icfid._design.plain import Design, Plain
from icfid._frames.opening import Opened
from icfid._inference.competing import refuse_with_causes
from icfid._machine import require_memory
from icfid._model import checks
from icfid._model.errors import Errors
from icfid._model.model import fit_model
from icfid._model.rows import Rows
from icfid._study.cohort import Cohort, Roles, read_cohort
from icfid._study.read import Layout
from icfid._study.stretches import first_rows
from icfid._types import AnyFrame, FloatArray, TableT

_MOST_KNOTS = 100


def _knots(knots: int | ArrayLike | None) -> int | FloatArray | None:
    if knots is None:
        return None
    if np.ndim(knots) == 0:
        return whole("knots", knots, 0, _MOST_KNOTS)
    times = np.unique(finite_numbers("knots", knots))
    if times.size > _MOST_KNOTS:
        raise ValueError(f"`knots` must be at most {_MOST_KNOTS} times, not {times.size:,}.")
    return times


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
    rows = Rows(*cohort[:6], weight, matrix, stratum)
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


@documented(LayoutOptions)
def cox(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    covariates: ColumnNames = None,
    formula: str | None = None,
    reference: Mapping[str, Any] | None = None,
    strata: ColumnNames = None,
    entry: str | None = None,
    id: ColumnNames = None,
    cluster: ColumnNames = None,
    sampling_weights: str | None = None,
    knots: int | ArrayLike | None = None,
    **options: Unpack[LayoutOptions],
) -> Cox[TableT]:
    """Fit proportional hazards, for hazard ratios and adjusted curves.

    This is a likelihood model, not the fiducial method. It assumes that each covariate multiplies
    the hazard by the same ratio at all times, and that the hazard changes gradually between visits.

    Parameters
    ----------
    covariates
        Columns. Numbers enter as they are. Text, booleans and enums are contrasts with their first
        level, whatever they hold. With none, the model is the curve alone.
    formula
        In place of `covariates`, for interactions and splines: "arm * age + bs(bmi, df=4)". It
        needs the formulaic package, which runs it as Python code.
    reference
        The reference level of any covariate, as in `{"dose": "none"}`. A column of numbers that is
        named here is taken for categories.
    strata
        Columns whose values each get a baseline hazard of their own.
    entry
        For delayed entry (left truncation): a column of the time or date from which each subject
        was followed. Those who had the event earlier could not have been in the study.
    id
        Where a subject has a row for each stretch of time, the columns that name the subject.
        Curves then average over each one's first row, and counts are of subjects. If a subject
        has several events, the standard errors are robust ones.
    cluster
        Columns that name sets of subjects who may be alike. Errors are then sandwich ones.
    sampling_weights
        A column of survey weights, which are any positive numbers. Errors are then sandwich ones.
    knots
        The baseline hazard is cut into pieces, and the data choose how much it may change from one
        to the next. This adds cuts: how many to place among the events, or their times.

    Returns
    -------
    Cox

    Raises
    ------
    DataError
        If a covariate is missing, constant or collinear, or a level has no events.

    Examples
    --------
    >>> import icfid
    >>> model = icfid.cox(icfid.datasets.cosmesis(), covariates="treatment")
    >>> model.summary()["estimate"].round(1).to_list()
    [2.5]
    """
    given: dict[str, Any] = dict(options)
    if given.pop("cause", None) is not None:
        refuse_with_causes("cox")
    layout = Layout(left, right, by=None, **checked(given, LayoutOptions))
    if formula is not None and covariates is not None:
        raise ValueError("Give `covariates` or `formula`, not both.")
    parsed = None if formula is None else Parsed.of(formula, Opened.of(frame).names)
    names = column_names("covariates", covariates if parsed is None else list(parsed.aliases))
    if not isinstance(reference or {}, Mapping) or (reference or {}).keys() - set(names):
        raise ValueError('`reference` maps covariates to their reference levels: {"dose": "none"}.')
    roles = Roles(
        names,
        column_names("strata", strata),
        column_names("cluster", cluster),
        column_names("id", id),
        entry,
        sampling_weights,
        dict((reference or {}).items()),
    )
    inner = _knots(knots)
    return fit_cohort(read_cohort(frame, layout, roles), parsed, inner)


def fit_cohort(cohort: Cohort, formula: Parsed | None, knots: int | FloatArray | None) -> Cox[Any]:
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
    return Cox(Scenarios(cohort, design, Errors(model, clusters, is_sandwich), firsts))
