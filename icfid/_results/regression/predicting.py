"""Read a new frame as the model's own was read, and give each row its prediction."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icfid._core.errors import DataError, DataWarning, counted, listed, warn
from icfid._core.machine import check_table
from icfid._core.types import BoolArray, FloatArray, Frame, IntArray, Library
from icfid._data.columns.variables import Variable, blanks_like, read_like, read_numbers
from icfid._data.frames.building import new_frame, with_index
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name, Table
from icfid._data.study.cohort import Cohort
from icfid._data.study.tidy import refuse_clashes
from icfid._estimands.estimands import Estimand
from icfid._estimands.group import report_of
from icfid._estimands.question import Question
from icfid._likelihood.contrasts import Levels
from icfid._likelihood.piecewise.curves import LogHazard
from icfid._likelihood.piecewise.group import ModelGroup, warn_of_extrapolation
from icfid._likelihood.piecewise.runs import Population, Runs
from icfid._likelihood.rows import by_stratum
from icfid._results.regression.scenarios import Scenarios

_VALUES_AT_ONCE = 100_000
_ROWS_FOR_A_SHORT_CUT = 200  # for each time that is asked; it changes no result


class _NewRows(NamedTuple):
    """These are the rows that can have a prediction. `faults` say what is wrong with the rest."""

    rows: IntArray
    matrix: FloatArray
    stratum: IntArray
    given: FloatArray | None
    faults: list[str]


def _open(scenarios: Scenarios, frame: Frame, given: Name | None) -> Table:
    cohort, opened = scenarios.cohort, Opened.of(frame)
    wanted = [("predict", v.name) for v in (*cohort.covariates, *cohort.strata)]
    wanted += [] if given is None else [("given", given)]
    opened.require(wanted)
    working = opened.select([name for _, name in wanted] or opened.names[:1])
    table = Table(working.collect(working.frame), working.internal)
    if len(table.frame) == 0:
        raise DataError("The frame has no rows, so there is nobody to predict for.")
    return table


def _require_some(kept: BoolArray, faults: list[str]) -> None:
    if not kept.any():
        raise DataError(f"No row can have a prediction. They have {listed(faults)}.")


def _read(scenarios: Scenarios, table: Table, given: Name | None) -> _NewRows:
    cohort, kept, faults = scenarios.cohort, np.ones(len(table.frame), bool), []
    times = [] if given is None else [Variable(given, np.empty(0))]
    for variable in (*cohort.covariates, *cohort.strata, *times):
        if (blank := blanks_like(table, variable)).any():
            kept &= ~blank
            faults.append(f"no value in {variable.name!r}")
    _require_some(kept, faults)
    covariates, rows = [read_like(table, v, kept) for v in cohort.covariates], np.flatnonzero(kept)
    for variable, faulty, allowed in scenarios.design.unusable_values(covariates):
        kept[rows[faulty]] = False
        value = f"{variable.name!r} = {variable.values[faulty][0]:.15g}"
        faults.append(f"a value that the formula cannot take ({value}. {allowed})")
    _require_some(kept, faults)
    covariates = [replace(v, values=v.values[kept[rows]]) for v in covariates]
    strata, rows = [read_like(table, v, kept) for v in cohort.strata], np.flatnonzero(kept)
    matrix, stratum = scenarios.design_of(covariates, strata, rows.size)
    kept_times = None if given is None else read_numbers(table, given, kept)
    kept[rows] = stratum < 0
    table.refuse(kept, "a combination of strata that the model has not", "Remove them.")
    return _NewRows(rows, matrix, stratum, kept_times, faults)


def _read_in_parts(
    model: ModelGroup,
    runs: Runs | None,
    baseline: LogHazard,
    x: FloatArray,
    estimand: Estimand,
    at: FloatArray,
    levels: Levels,
) -> tuple[FloatArray, BoolArray]:
    parts, are_plain = [], []
    for some in np.array_split(x, -(-len(x) * model.curve.times.size // _VALUES_AT_ONCE)):
        subjects = [Population(model.curve.strata[0], some, share=np.empty(0))]
        table = model.table_of(*baseline.of_subjects(some))
        table = replace(table, runs=runs, population=subjects)
        _, low, high = model.read(estimand, at, levels, table)
        parts.append([model.values(estimand, at, table.center), low, high])
        are_plain.append(table.is_plain(at, levels.z[0]))
    return np.concatenate(parts, axis=2).swapaxes(1, 2), np.concatenate(are_plain)


def _predictions(
    model: ModelGroup, x: FloatArray, estimand: Estimand, at: FloatArray, level: float
) -> FloatArray:
    """Return the estimates, lower limits and upper limits, each with a row for each subject.

    `model` is their stratum's curve at any covariates, and `x` their standardised covariates.
    Each one's log cumulative hazard is the baseline's and a constant, so its error needs no more
    than the baseline's covariance with the coefficients.
    """
    if x.shape[1] == 0:
        alone = np.array([model.estimate(estimand, at), *model.limits(estimand, at, level)])
        return alone[:, None].repeat(len(x), axis=1)
    baseline, levels = LogHazard.of(model.curve), Levels.of(model.df, (1 - level) / 2)
    found, are_done = np.empty((3, len(x), at.size)), np.zeros(len(x), bool)
    are_many = estimand.is_curve and len(x) > _ROWS_FOR_A_SHORT_CUT * at.size
    central = model.table_of(*baseline.of_subjects(0 * x[:1]))
    if are_many and (few := central.bearing_on(baseline, at, levels.z[0])) is not None:
        short = replace(model, curve=model.curve.take(few), run_counter=None)
        runs = central.runs and central.runs.take(few)
        found, are_done = _read_in_parts(short, runs, baseline.take(few), x, estimand, at, levels)
    if not are_done.all():
        rest = x[~are_done], estimand, at, levels
        found[:, ~are_done] = _read_in_parts(model, central.runs, baseline, *rest)[0]
    return found


def _of_causes(
    scenarios: Scenarios,
    matrix: FloatArray,
    stratum: int,
    question: Question,
    at: FloatArray,
) -> FloatArray:
    """An incidence is no multiple of a baseline's, so each distinct row has curves of its own."""
    distinct, which = np.unique(matrix, axis=0, return_inverse=True)
    found = [
        [
            list(group.among_event_free(question.given).report(question, at).values())
            for group in groups
        ]
        for groups in (
            scenarios.groups_of("", row[None], np.array([stratum]), None, 0.0) for row in distinct
        )
    ]
    return np.array(found)[which.ravel()].transpose(2, 0, 1, 3)


def with_causes(cohort: Cohort, size: int, columns: dict[str, FloatArray]) -> dict[Any, Any]:
    """Put `row`, and any cause, before columns that run by row and then by cause."""
    causes = 1 if cohort.causes is None else len(cohort.causes.values)
    each = next(iter(columns.values())).size // (size * causes)
    row, cause = np.divmod(np.arange(size * causes).repeat(each), causes)
    found: dict[Any, Any] = {"row": row}
    if cohort.causes is not None:
        refuse_clashes(cohort.causes.columns, ["row", *columns])
        ((name, labels),) = cohort.causes.series.items()
        found[name] = np.array(labels.to_list(), object)[cause].tolist()
    return found | columns


def _landmarks(
    subjects: _NewRows, stratum: int, follow_up: FloatArray, given: float | None
) -> list[tuple[float | None, IntArray]]:
    """Return each time at which some of a stratum's rows are known to be event-free, with those."""
    own = np.flatnonzero(subjects.stratum == stratum)
    if subjects.given is None:
        if given is not None and given >= follow_up[1]:
            raise ValueError(f"`given` must come before the end of follow-up, {follow_up[1]:g}.")
        return [(given, own)]
    times = subjects.given[own]
    if not (is_followed := (times >= follow_up[0]) & (times < follow_up[1])).all():
        subjects.faults.append("a time in `given` outside the model's follow-up")
    times, place = np.unique(times[is_followed], return_inverse=True)
    return list(zip(times.tolist(), (own[is_followed][k] for k in by_stratum(place)), strict=False))


def predict(scenarios: Scenarios, frame: Frame, question: Question, column: Name | None) -> Frame:
    """`column` holds each row's own `given`."""
    assert question.queries is not None
    (at, order), estimand, model = question.queries, question.estimand, scenarios.covariance.model
    subjects = _read(scenarios, table := _open(scenarios, frame, column), column)
    size, causes = len(table.frame), len(scenarios.each_cause)
    check_table(1, 1, size * causes * question.queries.rows)
    found, first_visits = np.full((3, size, causes, at.size), np.nan), dict[str, None]()
    strata = {scenarios.stratum_names[s]: [s] for s in np.unique(subjects.stratum).tolist()}
    if column is None:
        scenarios.check_question(strata, question)
    unanswered = size
    for name, (s,) in strata.items():
        group, *_ = scenarios.groups_of("", model.center[None], np.array([s]), None, 0.0)
        curve = group.curve
        landmarks = _landmarks(subjects, s, curve.times[[0, -1]], question.given)
        if column is not None and landmarks:  # it warns of what the earliest rests on
            scenarios.check_question({name: [s]}, replace(question, given=landmarks[0][0]))
        for given, own in landmarks:
            matrix, rows = subjects.matrix[own], subjects.rows[own]
            if scenarios.causes is None:
                x, later = model.standardised(matrix), group.among_event_free(given)
                found[:, rows, 0] = _predictions(later, x, estimand, at, question.level)
            else:
                found[:, rows] = _of_causes(
                    scenarios, matrix, s, replace(question, given=given), at
                )
            times = np.append(at if estimand.is_curve else found[0, rows], given or 0.0)
            if ((times > curve.times[0]) & (times < curve.first_visit)).any():
                first_visits[f"the model (at {curve.first_visit:g})"] = None
            unanswered -= own.size
    warn_of_extrapolation(list(first_visits), is_regression=True)
    if unanswered:
        warn(
            f"{counted(unanswered, 'row has', 'rows have')} nulls in place of a prediction, for "
            f"{listed(list(dict.fromkeys(subjects.faults)))}.",
            DataWarning,
        )
    ((name, asked),) = estimand.columns(at[order]).items()
    columns = {name: np.tile(asked, size * causes), **report_of(*found[..., order].reshape(3, -1))}
    library: Library = "pandas" if table.frame.implementation.is_pandas() else "polars"
    return with_index(new_frame(with_causes(scenarios.cohort, size, columns), library), table.index)
