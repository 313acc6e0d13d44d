"""Read a new frame as the model's own was read, and give each row its prediction."""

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
from icfid._model.curves import LogHazard, curve_of
from icfid._regression.scenarios import Scenarios
from icfid._types import FloatArray, Frame, IntArray, Library

_VALUES_AT_ONCE = 100_000


def _read(scenarios: Scenarios, frame: Frame) -> tuple[FloatArray, IntArray, Library]:
    """Return each row's standardised columns, and its stratum."""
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
    return scenarios.covariance.model.standardised(matrix), stratum, library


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


def predict(scenarios: Scenarios, frame: Frame, question: Question) -> Frame:
    assert question.queries is not None
    (at, order), estimand, covariance = question.queries, question.estimand, scenarios.covariance
    x, stratum, library = _read(scenarios, frame)
    check_table(1, 1, len(x) * question.queries.rows)
    found, first_visits = np.empty((3, len(x), at.size)), dict[str, None]()
    strata, given = np.unique(stratum).tolist(), question.given
    start = scenarios.start_of(
        {scenarios.stratum_names[s]: [s] for s in strata}, question, are_means=False
    )
    for s in strata:
        center, own = covariance.model.center[None], stratum == s
        curve = curve_of(covariance, center, np.array([s]), start=start)
        if given is not None and given >= curve.times[-1]:
            raise ValueError(f"`given` must come before the end of follow-up, {curve.times[-1]:g}.")
        model = scenarios.group_of("", curve).among_event_free(given)
        found[:, own] = _predictions(model, x[own], estimand, at, question.level)
        times = np.append(at if estimand.is_curve else found[0, own], given or 0.0)
        if ((times > curve.times[0]) & (times < curve.first_visit)).any():
            first_visits[f"the model (at {curve.first_visit:g})"] = None
    warn_of_extrapolation(list(first_visits), is_regression=True)
    ((name, asked),) = estimand.columns(at[order]).items()
    columns = {"row": np.arange(len(x)).repeat(asked.size), name: np.tile(asked, len(x))}
    return new_frame(columns | report_of(*found[:, :, order].reshape(3, -1)), library)
