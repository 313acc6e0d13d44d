"""Fit a treatment's hazard ratio within each level of a column, and test that they are equal.

Each level has a baseline and ratios of its own, in one model. So a ratio is that of the level's
own rows, and clusters or a survey's design may still cross the levels.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from icfid._core.errors import DataError
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._data.columns.labels import shown
from icfid._data.columns.variables import Variable, combined
from icfid._likelihood import checks
from icfid._likelihood.empty_levels import prior_of_empty_levels
from icfid._likelihood.estimates import Estimates
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise.one_event import fit_model
from icfid._likelihood.piecewise.preparing import check_frame
from icfid._likelihood.rows import Rows

_MOST_LEVELS = 50
_NEXT_TO_NOTHING = 1e-8  # of a column's length, once the strata and other columns are taken out
_NO_VALUE = "(missing)"


class Subgroup(NamedTuple):
    """This is one arm against the reference arm, in one level of a column."""

    variable: str
    level: str
    arm: str
    reference: str
    subjects: int
    events: int
    reference_subjects: int
    reference_events: int
    estimate: float = np.nan
    conf_low: float = np.nan
    conf_high: float = np.nan
    p_value: float = np.nan
    p_interaction: float = np.nan
    note: str = ""


def _within_strata(x: FloatArray, stratum: IntArray) -> tuple[FloatArray, IntArray]:
    """Centre the columns in each stratum. Return those that add something, and their places.

    A baseline is then that of its stratum's own subjects, even if one arm there has no events.
    """
    means = np.transpose([np.bincount(stratum, column) for column in x.T] / np.bincount(stratum))
    centred = x - means[stratum]
    basis = np.empty((len(x), 0))
    kept = []
    for k, column in enumerate(x.T):
        rest = centred[:, k] - basis @ (centred[:, k] @ basis)
        if (length := np.linalg.norm(rest)) > _NEXT_TO_NOTHING * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / length])
            kept.append(k)
    return centred[:, kept], np.array(kept, np.int64)


def _note(subjects: IntArray, events: IntArray, arms: list[str]) -> str:
    """The counts are those of the two arms."""
    if not subjects.all():
        return f"No subjects in {arms[subjects.argmin()]}"
    if not events.any():
        return "No events in either arm"
    return "" if events.all() else f"No events in {arms[events.argmin()]}"


def _precedes_another_arm(rows: Rows, stratum: IntArray, arm: IntArray) -> BoolArray:
    """Mark by stratum and arms whether an event of one surely precedes a row of the other."""
    shape = stratum.max() + 1, arm.max() + 1
    first_event = np.full(shape, np.inf)
    last_seen = np.full(shape, -np.inf)
    np.minimum.at(first_event, (stratum, arm), rows.right)
    np.maximum.at(last_seen, (stratum, arm), rows.left)
    precedes = first_event[:, :, None] <= last_seen[:, None, :]
    return np.asarray(precedes & ~np.eye(shape[1], dtype=bool))


def _is_ordered_both_ways(frame: ModelFrame, column: Variable) -> BoolArray:
    """Mark by level the arms that have both an earlier and a later event time than another arm.

    Without both, the ratio could be 0 or infinite, and only the penalty would keep it finite.
    """
    stratum = combined([*frame.cohort.strata, column], column.values.size)
    precedes = _precedes_another_arm(frame.rows, stratum, frame.cohort.covariates[0].values)
    level = column.values[np.unique(stratum, return_index=True)[1]]
    in_levels = np.zeros((len(column.levels or ()), *precedes.shape[1:]), bool)
    np.logical_or.at(in_levels, level, precedes)
    return np.asarray(in_levels.any(axis=2) & in_levels.any(axis=1))


def _prior(cells: IntArray, events: IntArray, size: int) -> FloatArray:
    """Hold finite each arm that has no events. `cells` are the level and arm of each ratio."""
    level, arm = cells.T
    units = np.eye(size)[: len(cells)]
    of_references = [-units[level == k].mean(axis=0) for k in np.unique(level) if not events[k, 0]]
    return np.vstack([units[events[level, arm] == 0], *of_references])


def _fitted(
    frame: ModelFrame, column: Variable, cells: IntArray, events: IntArray
) -> tuple[IntArray, Estimates, BoolArray]:
    """Return the cells whose ratios can be told apart, the fit, and which of them are infinite."""
    rows = frame.rows
    treatment = frame.cohort.covariates[0]
    stratum = combined([*frame.cohort.strata, column], rows.left.size)
    checks.check_number_of_strata(int(stratum.max()) + 1)
    marks = (column.values[:, None] == cells[:, 0]) & (treatment.values[:, None] == cells[:, 1])
    others = slice(len(treatment.levels or ()) - 1, None)
    x, kept = _within_strata(np.hstack([marks, rows.covariates[:, others]]), stratum)
    cells = cells[kept[kept < len(cells)]]

    of_all = prior_of_empty_levels(frame.design, rows.covariates, rows.had_event, None)
    of_others = np.pad(of_all[:, others], ((0, 0), (marks.shape[1], 0)))[:, kept]
    of_others = of_others[np.abs(of_others).max(axis=1, initial=0.0) > _NEXT_TO_NOTHING]
    prior = np.vstack([_prior(cells, events, kept.size), of_others])
    model = fit_model(rows._replace(covariates=x, stratum=stratum), None, prior)
    if not model.is_separated.any():  # or a note says so
        checks.warn_of_divergence(np.zeros(0, bool), model.converged, [])
    estimates = model.covariance(frame.clusters, frame.is_robust, frame.survey_design).estimates
    return cells, estimates, model.is_separated[: len(cells)]


def _p_of_equality(estimates: Estimates, columns: IntArray) -> float:
    if columns.size < 2:
        return np.nan
    units = np.eye(estimates.beta.size)[columns]
    contrasts = units[1:] - units[0]
    covariance = contrasts @ estimates.covariance @ contrasts.T
    ones = np.ones(len(contrasts))
    apart = Estimates(contrasts @ estimates.coefficients, covariance, ones, estimates.df)
    return apart.test(range(ones.size))["p_value"]


def _counts(frame: ModelFrame, column: Variable) -> tuple[IntArray, IntArray]:
    """Return the subjects and the events, by level and arm."""
    treatment = frame.cohort.covariates[0]
    shape = len(column.levels or ()), len(treatment.levels or ())
    cell = np.ravel_multi_index((column.values, treatment.values), shape)
    subjects, events = (
        np.bincount(cell, amounts, shape[0] * shape[1]).reshape(shape).astype(np.int64)
        for amounts in (frame.rows.subjects, frame.rows.subjects * frame.rows.had_event)
    )
    return subjects, events


def _within(frame: ModelFrame, column: Variable, level: float) -> Iterator[Subgroup]:
    arms = list(map(shown, frame.cohort.covariates[0].levels or ()))
    levels = column.levels or []
    subjects, events = _counts(frame, column)
    table = {
        (k, arm): Subgroup(
            str(column.name),
            _NO_VALUE if value is None else shown(value),
            arms[arm],
            arms[0],
            int(subjects[k, arm]),
            int(events[k, arm]),
            int(subjects[k, 0]),
            int(events[k, 0]),
            note=_note(subjects[k, [arm, 0]], events[k, [arm, 0]], [arms[arm], arms[0]]),
        )
        for k, value in enumerate(levels)
        for arm in range(1, len(arms))
    }
    has_ratio = (subjects > 0) & (subjects[:, :1] > 0) & (events.sum(axis=1, keepdims=True) > 0)
    has_ratio[:, 0] = False
    if has_ratio.any():
        cells, estimates, is_infinite = _fitted(frame, column, np.argwhere(has_ratio), events)
        low, high, p_values = estimates.limits(np.eye(estimates.beta.size), level)
        of_level, of_arm = cells.T
        both = events[of_level, of_arm], events[of_level, 0]
        is_ordered = _is_ordered_both_ways(frame, column)
        has_bound = is_ordered[of_level, of_arm] & is_ordered[of_level, 0]
        has_exact_limit = (np.minimum(*both) == 0) & (np.maximum(*both) > 0)
        is_known = ~is_infinite & (has_bound | has_exact_limit)
        is_tested = is_known & np.array([levels[k] is not None for k in cells[:, 0]], bool)
        for place in np.flatnonzero(is_known):
            row = table[key := tuple(cells[place].tolist())]
            table[key] = row._replace(
                estimate=np.nan if row.note else np.exp(estimates.coefficients[place]),
                conf_low=np.exp(low[place]),
                conf_high=np.exp(high[place]) if high[place] < np.inf else np.nan,
                p_value=p_values[place],
            )
        for arm in range(1, len(arms)):
            p = _p_of_equality(estimates, np.flatnonzero(is_tested & (cells[:, 1] == arm)))
            table |= {
                key: row._replace(p_interaction=p) for key, row in table.items() if key[1] == arm
            }
    for row in table.values():
        is_unexplained = np.isnan(row.estimate) and not row.note
        yield row._replace(note="The data do not fix this ratio") if is_unexplained else row


def subgroups_of(frame: ModelFrame, level: float) -> list[Subgroup]:
    """The first covariate is the treatment. The rows for all the subjects come first."""
    check_frame(frame, None)
    for column in frame.cohort.subgroups:
        if len(column.levels or ()) > _MOST_LEVELS:
            raise DataError(
                f"{column.name!r} has {len(column.levels or ()):,} values, and the most for "
                f"subgroups is {_MOST_LEVELS}. Cut it into bands first."
            )
    everybody = Variable("Overall", np.zeros(frame.rows.left.size, np.int64), ["All"])
    return [
        row for one in (everybody, *frame.cohort.subgroups) for row in _within(frame, one, level)
    ]
