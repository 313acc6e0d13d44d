"""Give each of many new subjects its own estimate and limits.

A subject's log cumulative hazard is the baseline's and a constant, so its error needs no more than
the baseline's covariance with the coefficients. The times go one way: they are chosen here, a table
is made at them, and the estimand reads that table.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from icfid._core.progress import progress_bar, with_progress
from icfid._core.rounding import ROUNDING, TINY
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._estimands.estimands import Estimand
from icfid._estimands.question import Question
from icfid._likelihood.averaging import Patterns
from icfid._likelihood.contrasts import Levels
from icfid._likelihood.covariance import Covariance
from icfid._likelihood.fitted import NewRows
from icfid._likelihood.piecewise.adjusted import AdjustedCurves
from icfid._likelihood.piecewise.columns import place_of_last_event
from icfid._likelihood.piecewise.group import ModelGroup, warn_of_extrapolation
from icfid._likelihood.piecewise.limit_table import LimitTable
from icfid._likelihood.piecewise.log_hazard import LogHazard
from icfid._likelihood.piecewise.model import Model
from icfid._likelihood.piecewise.runs import Runs
from icfid._likelihood.rows import by_stratum

_VALUES_AT_ONCE = 100_000
_ROWS_FOR_A_SHORT_CUT = 200  # for each time that is asked; it changes no result
_MOST_GIVENS_READ_EXACTLY = 1_000  # which takes about three seconds
_GIVENS_IN_A_RUN, _FEWEST_GIVENS_IN_A_RUN = 500, 6
_SHARE_OF_WIDTH = 0.02  # of the limits, by which a line between two times may miss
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
    for k, widening in zip(near, table.widening[near], strict=True):
        reach = 2 * (z * hazard.errors_of_rise_from(k) + _PLAIN_REACH * (1 - 1 / widening))
        reach += (0.5 + z) * table.curve.next_fall[k] / max(-S[k] * np.log(S[k] or 1.0), TINY)
        is_kept |= np.abs(hazard.at_center - hazard.at_center[k]) <= reach
    return np.flatnonzero(is_kept)


def _is_plain(table: LimitTable, at: FloatArray, z: float) -> BoolArray:
    """Mark the subjects whose own limits at `at` are near to straight in their errors."""
    near = _places_around(table.curve.times, at)
    reach = z * table.errors[near] * table.widening[near, None]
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
        subjects = [Patterns(baseline.stratum, some, share=np.empty(0))]
        table = replace(group.table_of(*baseline.of_subjects(some)), runs=runs, population=subjects)
        _, low, high = group.read(estimand, at, levels, table)
        parts.append([group.values(estimand, at, table.center), low, high])
        are_plain.append(_is_plain(table, at, levels.z[0]))
    return np.concatenate(parts, axis=2).swapaxes(1, 2), np.concatenate(are_plain)


def _of_one_event(
    covariance: Covariance[Model],
    group: ModelGroup,
    shared: FloatArray,
    x: FloatArray,
    question: Question,
) -> FloatArray:
    """`group` is at the `shared` standardised covariates. The rows differ from those by `x`."""
    at = question.at
    if x.shape[1] == 0:
        return np.array(list(group.report(question, at).values()))[:, None].repeat(len(x), axis=1)
    baseline = LogHazard.of(covariance, group.curve, shared)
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
        rest = x[~are_done]
        answers[:, ~are_done] = _read_in_parts(group, central.runs, baseline, rest, asked)[0]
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
        for row in with_progress("Predicting", "rows", list(distinct))
    ]
    return np.array(reports)[which.ravel()].transpose(2, 0, 1, 3)


def _at_one_given(
    curves: AdjustedCurves, stratum: int, question: Question, matrix: FloatArray
) -> FloatArray:
    if not curves.is_proportional:
        return _of_causes(curves, matrix, stratum, question, question.at)
    model = curves.covariance.model
    x = model.standardised(matrix)
    answers = []
    lots = model.sharing_hazards(x)
    for rows, shared in with_progress("Predicting", "lots", lots):
        group = curves.at_center(stratum, shared)
        if x.shape[1]:  # the errors then come from `LogHazard`, so the Jacobian need not be carried
            group = replace(group, curve=replace(group.curve, jacobian=group.curve.jacobian[:, :0]))
        group = group.among_event_free(question.given)
        answers.append(_of_one_event(curves.covariance, group, shared, x[rows] - shared, question))
    order = np.argsort(np.concatenate([rows for rows, _ in lots]))
    return np.concatenate(answers, axis=1)[:, order, None]


def _between(early: FloatArray, late: FloatArray, shares: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return np.where(early == late, early, early + shares[..., None, None] * (late - early))


def _from_three(
    answer: Callable[[float, IntArray], FloatArray],
    members: IntArray,
    times: FloatArray,
    along: FloatArray,
    own: FloatArray,
) -> FloatArray | None:
    """Read rows from three `times`, if a line between the outer two meets the third in every row.

    The lines are straight in a scale on which those times lie at `along`, and the rows' at `own`.
    """
    early, middle, late = (answer(time, members) for time in times.tolist())
    line = _between(early, late, (along[1] - along[0]) / np.ptp(along, keepdims=True))
    with np.errstate(invalid="ignore"):
        is_near = np.abs(line - middle) <= _SHARE_OF_WIDTH * (middle[2] - middle[1])
    is_null = ~(np.isfinite(early) | np.isfinite(middle) | np.isfinite(late))
    # With an open limit there is no width, so each value is judged by its own size.
    is_near |= is_null[1:].any(axis=0) & np.isclose(line, middle, _SHARE_OF_WIDTH / 10)
    if not (is_near | is_null).all():
        return None
    place = np.interp(own, along, [0.0, 1.0, 2.0])
    sides = _between(early, middle, place), _between(middle, late, place - 1)
    return np.where((place < 1)[:, None, None], *sides)


def _at_own_givens(
    curves: AdjustedCurves, stratum: int, question: Question, matrix: FloatArray, givens: FloatArray
) -> FloatArray:
    """Each time costs a table of its own, so a long run of close times is read from three."""

    def answer(given: float, rows: IntArray) -> FloatArray:
        return _at_one_given(curves, stratum, replace(question, given=given), matrix[rows])

    times, place = np.unique(givens, return_inverse=True)
    rows_at = by_stratum(place)
    # An answer depends on its `given` mostly through the hazard so far. The tilt makes that rise.
    along = curves.pooled.baselines[stratum].hazard.accrued(times) + ROUNDING * np.arange(
        times.size
    )
    are_many = curves.is_proportional and times.size > _MOST_GIVENS_READ_EXACTLY
    length = _GIVENS_IN_A_RUN if are_many else 1
    runs = [range(k, min(k + length, times.size)) for k in range(0, times.size, length)]
    done = []
    answers: FloatArray | None
    with progress_bar("Predicting", "rows", givens.size) as bar:
        while runs:
            run = runs.pop()
            members = np.concatenate([rows_at[k] for k in run])
            # It lies off the middle, so that two like jumps either side cannot cancel.
            probe = len(run) * 2 // 5
            if len(run) <= _FEWEST_GIVENS_IN_A_RUN:
                answers = np.concatenate([answer(float(times[k]), rows_at[k]) for k in run], axis=1)
            else:
                three = [run[0], run[probe], run[-1]]
                answers = _from_three(
                    answer, members, times[three], along[three], along[place[members]]
                )
            if answers is None:
                runs += [run[:probe], run[probe:]]
                continue
            done.append((members, answers))
            bar.update(members.size)
    rows, parts = zip(*done, strict=True)
    return np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate(rows))]


def predictions(curves: AdjustedCurves, new: NewRows, question: Question) -> FloatArray:
    at = question.at
    names = curves.frame.stratum_names
    answers = np.empty((3, new.stratum.size, len(curves.frame.causes), at.size))
    first_visits: dict[str, None] = {}
    if new.given is None:
        curves.check({names[s]: [s] for s in np.unique(new.stratum).tolist()}, question)
    for members in by_stratum(new.stratum):
        group = curves.at_center(s := int(new.stratum[members[0]]))
        givens = [question.given or 0.0] if new.given is None else np.unique(new.given[members])
        if new.given is None:
            answers[:, members] = _at_one_given(curves, s, question, new.matrix[members])
        else:
            curves.check({names[s]: [s]}, replace(question, given=givens[0]))  # the earliest
            own = new.matrix[members], new.given[members]
            answers[:, members] = _at_own_givens(curves, s, question, *own)
        read = np.append(at if question.estimand.is_curve else answers[0, members], givens)
        if group.is_open(read).any():
            first_visits[f"the model (at {group.curve.first_visit:g})"] = None
    warn_of_extrapolation(list(first_visits), is_regression=True)
    return answers
