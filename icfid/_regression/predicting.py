"""Read a new frame as the model's own was read, and give each row its prediction."""

from typing import Any

import numpy as np

from icfid._columns.variables import read_like
from icfid._errors import DataError
from icfid._frames.building import new_frame
from icfid._frames.opening import Opened
from icfid._frames.table import Table
from icfid._inference.delta_method import Levels
from icfid._inference.estimands import Estimand
from icfid._inference.group import report_of
from icfid._inference.modelled import ModelGroup, warn_of_extrapolation
from icfid._inference.question import Question
from icfid._machine import check_table
from icfid._model.curves import LogHazard
from icfid._regression.scenarios import Scenarios
from icfid._study.tidy import refuse_clashes
from icfid._types import FloatArray, Frame, IntArray, Library

_VALUES_AT_ONCE = 100_000


def _read(scenarios: Scenarios, frame: Frame) -> tuple[FloatArray, IntArray, Library]:
    """Return each row's columns, and its stratum."""
    cohort, opened = scenarios.cohort, Opened.of(frame)
    names = [v.name for v in (*cohort.covariates, *cohort.strata)]
    opened.require(("predict", name) for name in names)
    working = opened.select(names or opened.names[:1])
    table = Table(working.collect(working.frame), working.internal)
    if (size := len(table.frame)) == 0:
        raise DataError("The frame has no rows, so there is nobody to predict for.")
    matrix, stratum = np.empty((size, 0)), np.zeros(size, np.int64)
    if covariates := [read_like(table, variable) for variable in cohort.covariates]:
        matrix = scenarios.design.of_others(covariates, names)
    if cohort.strata:
        stratum = scenarios.strata_like([read_like(table, v) for v in cohort.strata])
        table.refuse(stratum < 0, "a combination of strata that the model has not", "Remove them.")
    library: Library = "pandas" if table.frame.implementation.is_pandas() else "polars"
    return matrix, stratum, library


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
    parts = []
    for some in np.array_split(x, -(-len(x) * model.curve.times.size // _VALUES_AT_ONCE)):
        table = model.table_of(*baseline.of_subjects(some))
        _, low, high = model.read(estimand, at, levels, table)
        parts.append([model.values(estimand, at, table.center), low, high])
    return np.concatenate(parts, axis=2).swapaxes(1, 2)


def _of_causes(
    scenarios: Scenarios,
    matrix: FloatArray,
    stratum: int,
    start: float,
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
            scenarios.groups_of("", row[None], np.array([stratum]), None, start) for row in distinct
        )
    ]
    return np.array(found)[which.ravel()].transpose(2, 0, 1, 3)


def predict(scenarios: Scenarios, frame: Frame, question: Question) -> Frame:
    assert question.queries is not None
    (at, order), estimand, model = question.queries, question.estimand, scenarios.covariance.model
    matrix, stratum, library = _read(scenarios, frame)
    size, causes = len(matrix), len(scenarios.each_cause)
    check_table(1, 1, size * causes * question.queries.rows)
    found, first_visits = np.empty((3, size, causes, at.size)), dict[str, None]()
    strata, given = np.unique(stratum).tolist(), question.given
    start = scenarios.start_of(
        {scenarios.stratum_names[s]: [s] for s in strata}, question, are_means=False
    )
    for s in strata:
        group, *_ = scenarios.groups_of("", model.center[None], np.array([s]), None, start)
        curve, own = group.curve, stratum == s
        if given is not None and given >= curve.times[-1]:
            raise ValueError(f"`given` must come before the end of follow-up, {curve.times[-1]:g}.")
        if scenarios.causes is None:
            x, group = model.standardised(matrix[own]), group.among_event_free(given)
            found[:, own, 0] = _predictions(group, x, estimand, at, question.level)
        else:
            found[:, own] = _of_causes(scenarios, matrix[own], s, start, question, at)
        times = np.append(at if estimand.is_curve else found[0, own], given or 0.0)
        if ((times > curve.times[0]) & (times < curve.first_visit)).any():
            first_visits[f"the model (at {curve.first_visit:g})"] = None
    warn_of_extrapolation(list(first_visits), is_regression=True)
    ((name, asked),) = estimand.columns(at[order]).items()
    row, cause = np.divmod(np.arange(size * causes).repeat(asked.size), causes)
    columns: dict[Any, Any] = {"row": row}
    if (keys := scenarios.cohort.causes) is not None:
        refuse_clashes(keys.columns, ["row", name, "estimate", "conf_low", "conf_high"])
        columns[keys.columns[0]] = np.array([key for (key,) in keys.values], object)[cause].tolist()
    columns[name] = np.tile(asked, size * causes)
    return new_frame(columns | report_of(*found[..., order].reshape(3, -1)), library)
