"""Give each of many new subjects its own estimate and limits.

A subject's log cumulative hazard is the baseline's and a constant, so its error needs no more than
the baseline's covariance with the coefficients. The times go one way: they are chosen here, a table
is made at them, and the estimand reads that table.
"""

from dataclasses import replace

import numpy as np

from icfid._core.rounding import TINY
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._estimands.estimands import Estimand
from icfid._estimands.question import Question
from icfid._likelihood.contrasts import Levels
from icfid._likelihood.fitted import NewRows
from icfid._likelihood.piecewise.adjusted import AdjustedCurves
from icfid._likelihood.piecewise.curves import LogHazard
from icfid._likelihood.piecewise.group import ModelGroup, warn_of_extrapolation
from icfid._likelihood.piecewise.limit_table import LimitTable, place_of_last_event
from icfid._likelihood.piecewise.runs import Population, Runs
from icfid._likelihood.rows import by_stratum

_VALUES_AT_ONCE = 100_000
_ROWS_FOR_A_SHORT_CUT = 200  # for each time that is asked; it changes no result
_PLAIN_REACH = 1.5  # of a log hazard: up to this, a lower limit falls at most twice as fast


def _places_around(times: FloatArray, at: FloatArray) -> IntArray:
    place = np.interp(at, times, np.arange(times.size))
    return np.union1d(np.floor(place), np.ceil(place)).astype(np.int64)


def _bearing_on(table: LimitTable, hazard: LogHazard, at: FloatArray, z: float) -> IntArray | None:
    """Return the times whose limits could tighten those at `at`, for a subject who `_is_plain`.

    Two times' errors differ by no more than the error of the rise between them.
    """
    times = table.curve.times
    S = table.curve.survival
    near = _places_around(times, at)
    if times[near[0]] < table.first_sign_of_events or not np.isfinite(hazard.at_center[near]).all():
        return None
    is_kept = np.zeros(times.size, bool)
    is_kept[[0, place_of_last_event(table.curve, table.rows), -1]] = True
    for k, widening in zip(near, table.widening(times[near]), strict=True):
        reach = 2 * (z * hazard.errors_of_rise_from(k) + _PLAIN_REACH * (1 - 1 / widening))
        reach += (0.5 + z) * table.curve.next_fall[k] / max(-S[k] * np.log(S[k] or 1.0), TINY)
        is_kept |= np.abs(hazard.at_center - hazard.at_center[k]) <= reach
    return np.flatnonzero(is_kept)


def _is_plain(table: LimitTable, at: FloatArray, z: float) -> BoolArray:
    """Mark the subjects whose own limits at `at` are near to straight in their errors."""
    near = _places_around(table.curve.times, at)
    reach = z * table.errors[near] * table.widening(table.curve.times[near])[:, None]
    return np.asarray((table.has_error[near] & (reach <= _PLAIN_REACH)).all(axis=0))


def _read_in_parts(
    group: ModelGroup,
    runs: Runs | None,
    baseline: LogHazard,
    x: FloatArray,
    asked: tuple[Estimand, FloatArray, Levels],
) -> tuple[FloatArray, BoolArray]:
    estimand, at, levels = asked
    parts = []
    are_plain = []
    for some in np.array_split(x, -(-len(x) * group.curve.times.size // _VALUES_AT_ONCE)):
        subjects = [Population(group.curve.strata[0], some, share=np.empty(0))]
        table = replace(group.table_of(*baseline.of_subjects(some)), runs=runs, population=subjects)
        _, low, high = group.read(estimand, at, levels, table)
        parts.append([group.values(estimand, at, table.center), low, high])
        are_plain.append(_is_plain(table, at, levels.z[0]))
    return np.concatenate(parts, axis=2).swapaxes(1, 2), np.concatenate(are_plain)


def _of_one_event(
    group: ModelGroup, x: FloatArray, question: Question, at: FloatArray
) -> FloatArray:
    """`group` is the stratum's curve at any covariates, and `x` the standardised covariates."""
    if x.shape[1] == 0:
        return np.array(list(group.report(question, at).values()))[:, None].repeat(len(x), axis=1)
    baseline = LogHazard.of(group.curve)
    levels = Levels.of(group.df, (1 - question.level) / 2)
    asked = question.estimand, at, levels
    answers = np.empty((3, len(x), at.size))
    are_done = np.zeros(len(x), bool)
    central = group.table_of(*baseline.of_subjects(0 * x[:1]))
    are_many = question.estimand.is_curve and len(x) > _ROWS_FOR_A_SHORT_CUT * at.size
    if are_many and (few := _bearing_on(central, baseline, at, levels.z[0])) is not None:
        short = replace(group, curve=group.curve.take(few), run_counter=None)
        runs = central.runs and central.runs.take(few)
        answers, are_done = _read_in_parts(short, runs, baseline.take(few), x, asked)
    if not are_done.all():
        answers[:, ~are_done] = _read_in_parts(group, central.runs, baseline, x[~are_done], asked)[
            0
        ]
    return answers


def _of_causes(
    curves: AdjustedCurves, matrix: FloatArray, stratum: int, question: Question, at: FloatArray
) -> FloatArray:
    """An incidence is no multiple of a baseline's, so each distinct row has curves of its own."""
    distinct, which = np.unique(matrix, axis=0, return_inverse=True)
    reports = [
        [
            list(group.among_event_free(question.given).report(question, at).values())
            for group in curves.groups_of("", row[None], np.array([stratum]), None, 0.0)
        ]
        for row in distinct
    ]
    return np.array(reports)[which.ravel()].transpose(2, 0, 1, 3)


def predictions(curves: AdjustedCurves, new: NewRows, question: Question) -> FloatArray:
    assert question.queries is not None
    at = question.queries.at
    names = curves.frame.stratum_names
    answers = np.empty((3, new.stratum.size, len(curves.frame.causes), at.size))
    first_visits: dict[str, None] = {}
    if new.given is None:
        curves.check({names[s]: [s] for s in np.unique(new.stratum).tolist()}, question)
    for members in by_stratum(new.stratum):
        group = curves.at_center(s := int(new.stratum[members[0]]))
        landmarks = [(question, members)]
        if new.given is not None:
            times, place = np.unique(new.given[members], return_inverse=True)
            pairs = zip(times.tolist(), by_stratum(place), strict=True)
            landmarks = [(replace(question, given=time), members[k]) for time, k in pairs]
            curves.check({names[s]: [s]}, landmarks[0][0])  # what the earliest rests on
        for asked, rows in landmarks:
            if curves.causes is None:
                x = curves.covariance.model.standardised(new.matrix[rows])
                answers[:, rows, 0] = _of_one_event(
                    group.among_event_free(asked.given), x, asked, at
                )
            else:
                answers[:, rows] = _of_causes(curves, new.matrix[rows], s, asked, at)
            read = np.append(
                at if asked.estimand.is_curve else answers[0, rows], asked.given or 0.0
            )
            if group.is_open(read).any():
                first_visits[f"the model (at {group.curve.first_visit:g})"] = None
    warn_of_extrapolation(list(first_visits), is_regression=True)
    return answers
