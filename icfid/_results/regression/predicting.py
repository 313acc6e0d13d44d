"""Read a new frame as the model's own was read, and give each row its prediction."""

from dataclasses import replace
from typing import Any

import numpy as np

from icfid._core.errors import DataError, DataWarning, counted, listed, warn
from icfid._core.machine import check_table
from icfid._core.types import BoolArray, FloatArray, Frame, IntArray
from icfid._data.columns.elapsed import origin_is_column, read_times
from icfid._data.columns.values import read_values
from icfid._data.columns.variables import Variable, blanks_like, read_like, read_numbers
from icfid._data.frames.building import new_frame, with_index
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name, Table
from icfid._data.study.cohort import Cohort
from icfid._data.study.tidy import refuse_clashes
from icfid._estimands.estimands import Quantity
from icfid._estimands.group import report_of
from icfid._estimands.question import Question
from icfid._likelihood.fitted import CurveModel, NewRows
from icfid._likelihood.model_frame import ModelFrame


def _open(fitted: ModelFrame, frame: Frame, given: Name | None) -> Table:
    cohort = fitted.cohort
    opened = Opened.of(frame)
    wanted = [("predict", v.name) for v in (*cohort.covariates, *cohort.strata)]
    wanted += [] if given is None else [("given", given)]
    assert cohort.read_as is not None
    origin = cohort.read_as[0].origin
    if given is not None and isinstance(origin, str | int) and origin in opened.names:
        wanted.append(("origin", origin))
    opened.require(wanted)
    working = opened.select([name for _, name in wanted] or opened.names[:1])
    table = Table(working.collect(working.frame), working.internal)
    if len(table.frame) == 0:
        raise DataError("The frame has no rows, so there is nobody to predict for.")
    return table


def _require_some(kept: BoolArray, faults: list[str]) -> None:
    if not kept.any():
        raise DataError(f"No row can have a prediction. They have {listed(faults)}.")


def _given_times(cohort: Cohort, table: Table, name: Name, kept: BoolArray) -> FloatArray:
    """Read them as the fit read its own times. Numbers beside dates have already elapsed."""
    assert cohort.read_as is not None
    layout = cohort.read_as[0]
    kind = read_values(table, name).kind
    lacks_origin = layout.origin not in table.internal and origin_is_column(layout.origin, ())
    if kind == "number" and (cohort.unit is not None or layout.origin is None or lacks_origin):
        return read_numbers(table, name, kept)
    if kind != "number" and cohort.unit is None:
        raise DataError(f"The model's times are plain numbers, so {name!r} must hold numbers too.")
    if kind != "duration" and lacks_origin:
        raise DataError(f"{name!r} holds dates, so the frame needs {layout.origin!r} too.")
    origin = None if kind == "duration" else layout.origin
    unit = cohort.unit or layout.unit
    (times, _), _ = read_times(table, (name, name), origin, unit, origin_is_applied=False)
    return times[kept]


def _read(
    fitted: ModelFrame, table: Table, given: Name | None
) -> tuple[IntArray, NewRows, list[str]]:
    """Return the rows that can have a prediction, their values, and the faults of the rest."""
    cohort = fitted.cohort
    kept = np.ones(len(table.frame), bool)
    faults = []
    times = [] if given is None else [Variable(given, np.empty(0))]
    for variable in (*cohort.covariates, *cohort.strata, *times):
        if (blank := blanks_like(table, variable)).any():
            kept &= ~blank
            faults.append(f"no value in {variable.name!r}")
    _require_some(kept, faults)
    covariates = [read_like(table, v, kept) for v in cohort.covariates]
    rows = np.flatnonzero(kept)
    for variable, faulty, allowed in fitted.design.unusable_values(covariates):
        kept[rows[faulty]] = False
        value = f"{variable.name!r} = {variable.values[faulty][0]:.15g}"
        faults.append(f"a value that the formula cannot take ({value}. {allowed})")
    _require_some(kept, faults)
    covariates = [replace(v, values=v.values[kept[rows]]) for v in covariates]
    strata = [read_like(table, v, kept) for v in cohort.strata]
    rows = np.flatnonzero(kept)
    matrix, stratum = fitted.design_of(covariates, strata, rows.size)
    kept_times = None if given is None else _given_times(cohort, table, given, kept)
    kept[rows] = stratum < 0
    table.refuse(kept, "a combination of strata that the model has not", "Remove them.")
    return rows, NewRows(matrix, stratum, kept_times), faults


def _within_follow_up(model: CurveModel, new: NewRows, given: float | None) -> BoolArray:
    """Mark the rows whose own `given` can be taken. One `given` for all must suit every row."""
    strata, place = np.unique(new.stratum, return_inverse=True)
    if new.given is None and given is None:
        return np.ones(place.size, bool)
    start, end = np.array(list(map(model.span, strata.tolist())))[place].T
    if new.given is not None:
        return np.asarray((new.given >= start) & (new.given < end))
    if given >= end.min():
        raise ValueError(f"`given` must come before the end of follow-up, {end.min():g}.")
    return np.ones(place.size, bool)


def with_causes(cohort: Cohort, size: int, columns: dict[str, FloatArray]) -> dict[Any, Any]:
    """Put `row`, and any cause, before columns that run by row and then by cause."""
    causes = 1 if cohort.causes is None else len(cohort.causes.values)
    each = next(iter(columns.values())).size // (size * causes)
    row, cause = np.divmod(np.arange(size * causes).repeat(each), causes)
    leading: dict[Any, Any] = {"row": row}
    if cohort.causes is not None:
        refuse_clashes(cohort.causes.columns, ["row", *columns])
        ((name, labels),) = cohort.causes.series.items()
        leading[name] = np.array(labels.to_list(), object)[cause].tolist()
    return leading | columns


def predict(
    model: CurveModel,
    frame: Frame,
    what: Quantity,
    times: Any,
    probs: Any,
    given: Any,
    level: float,
) -> Frame:
    """Give `what` at `times`, or the quantiles `probs`. `given` is a time, or a column of them."""
    if (times is None) == (probs is None):
        raise ValueError("Give `times` for survival, or `probs` for quantiles: one of the two.")
    time, column = (None, given) if isinstance(given, str) else (given, None)
    what, asked = ("quantile", probs) if times is None else (what, times)
    question = Question.checked(what, asked, level, "smooth", time)
    assert question.queries is not None
    at, order = question.queries
    table = _open(model.frame, frame, column)
    rows, new, faults = _read(model.frame, table, column)
    size = len(table.frame)
    causes = len(model.frame.causes)
    check_table(1, 1, size * causes * question.queries.rows)
    answers = np.full((3, size, causes, at.size), np.nan)
    if not (is_followed := _within_follow_up(model, new, question.given)).all():
        faults.append("a time in `given` outside the model's follow-up")
        rows = rows[is_followed]
        new = NewRows(*(values[is_followed] for values in new))  # type: ignore[index, arg-type]
    if rows.size:
        answers[:, rows] = model.predictions(new, question)
    if rows.size < size:
        warn(
            f"{counted(size - rows.size, 'row has', 'rows have')} nulls in place of a prediction, "
            f"for {listed(faults)}.",
            DataWarning,
        )
    ((name, places),) = question.estimand.columns(at[order]).items()
    columns = {
        name: np.tile(places, size * causes),
        **report_of(*answers[..., order].reshape(3, -1)),
    }
    result = new_frame(with_causes(model.frame.cohort, size, columns), table.library)
    return with_index(result, table.index)
