"""`Cox.predict`: read a new frame as the model's own was read, and give each row its answer."""

import numpy as np

from icfid._api.scenarios import Scenarios
from icfid._columns.variables import read_like
from icfid._errors import DataError
from icfid._frames.building import new_frame
from icfid._frames.opening import Opened
from icfid._frames.table import Table
from icfid._inference.assumptions import warn_of_first_gaps
from icfid._inference.predictions import predictions
from icfid._inference.question import Question
from icfid._inference.report import report_of
from icfid._machine import check_table
from icfid._model.curves import curve_of
from icfid._types import FloatArray, Frame, IntArray, Library


def _read(scenarios: Scenarios, frame: Frame) -> tuple[FloatArray, IntArray, Library]:
    """Each row's standardised columns, and its stratum."""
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
    return scenarios.errors.model.standardised(matrix), stratum, library


def predict(scenarios: Scenarios, frame: Frame, question: Question) -> Frame:
    assert question.queries is not None
    (at, order), estimand, errors = question.queries, question.estimand, scenarios.errors
    x, stratum, library = _read(scenarios, frame)
    check_table(1, 1, len(x) * question.queries.rows)
    found, first_visits = np.empty((3, len(x), at.size)), dict[str, None]()
    strata, given = np.unique(stratum).tolist(), estimand.given
    start = scenarios.start_of(
        {scenarios.stratum_names[s]: [s] for s in strata}, question, are_means=False
    )
    for s in strata:
        center, own = errors.model.center[None], stratum == s
        curve = curve_of(errors, center, np.array([s]), start=start)
        if given is not None and given >= curve.times[-1]:
            raise ValueError(f"`given` must come before the end of follow-up, {curve.times[-1]:g}.")
        model = scenarios.modelled(curve).among_event_free(given)
        found[:, own] = predictions(model, x[own], estimand, at, question.level)
        times = np.append(at if estimand.is_curve else found[0, own], given or 0.0)
        if ((times > curve.times[0]) & (times < curve.first_visit)).any():
            first_visits[f"the model (at {curve.first_visit:g})"] = None
    warn_of_first_gaps(list(first_visits), of_cox=True)
    ((name, asked),) = estimand.columns(at[order]).items()
    columns = {"row": np.arange(len(x)).repeat(asked.size), name: np.tile(asked, len(x))}
    return new_frame(columns | report_of(*found[:, :, order].reshape(3, -1)), library)
