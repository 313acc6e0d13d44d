"""Add clean working columns to a frame, eager or lazy, by reading each distinct value once."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.types import IntArray
from icfid._data.columns.values import blank_rows, read_values
from icfid._data.frames.opening import Working
from icfid._data.frames.table import Name, Table, factorize, is_null
from icfid._data.layouts.status import (
    names_a_blank,
    read_censoring,
    read_exactness,
    read_status,
    read_vital_status,
)
from icfid._data.layouts.zones import as_sortable_text, zone_of

TIME = "when_seen"
EVENT = "had_event"
EXACT = "is_dated"
DIED = "has_died"
_COUNT = "n_rows"
# Given a table and the codes and values of its column, return each new column's value for each.
Reader: TypeAlias = Callable[[Table, IntArray, list[Any]], Mapping[str, Sequence[Any]]]


def table_of(working: Working, name: Name) -> Table:
    """Return the rows; or of a lazy frame, one column's distinct values and their counts."""
    if isinstance(working.frame, nw.DataFrame):
        return Table(working.frame, working.internal)
    column = working.internal[name]
    counts = working.collect(
        working.frame.select(column).group_by(column).agg(nw.len().alias(_COUNT))
    )
    return Table(counts, working.internal, counts[_COUNT].to_numpy().astype(np.int64))


def _looked_up(column: str, old: Sequence[Any], new: Sequence[Any]) -> nw.Expr:
    known = {key: value for key, value in zip(old, new, strict=True) if not is_null(value)}
    is_text = any(isinstance(value, str) for value in new)
    dtype = nw.String() if is_text else nw.Float64()
    if not known:
        return nw.lit(None, dtype)
    if isinstance(next(iter(known)), bool | float):
        # Dask cannot look up a nullable boolean, and would keep a narrow float narrow.
        numbers = {float(key): value for key, value in known.items()}
        return (
            nw.col(column)
            .cast(nw.Float64)
            .replace_strict(numbers, default=None, return_dtype=dtype)
        )
    if not isinstance(next(iter(known)), str):
        return nw.col(column).replace_strict(known, default=None, return_dtype=dtype)
    # Dask can replace text only by text.
    text = {key: str(value) for key, value in known.items()}
    replaced = (
        nw.col(column).cast(nw.String).replace_strict(text, default="nan", return_dtype=nw.String)
    )
    return (
        nw.when(replaced != "nan").then(replaced)
        if is_text
        else replaced.cast(nw.Float64).fill_nan(None)
    )


def with_array(working: Working, new: str, values: np.ndarray) -> Working:
    """Add a column to an eager frame."""
    frame = working.frame
    if working.frame.implementation.is_pandas():
        return working.with_frame(nw.from_native(frame.to_native().assign(**{new: values})))
    is_text = values.dtype == object
    series = nw.new_series(
        new,
        values.tolist() if is_text else values,
        nw.String if is_text else None,
        backend="polars",
    )
    return working.with_frame(
        frame.with_columns(series.fill_nan(None) if values.dtype.kind == "f" else series)
    )


def recoded(working: Working, name: Name, reader: Reader) -> Working:
    """Add the columns that `reader` makes of one column: floats with NaN, or text with None."""
    table = table_of(working, name)
    codes, distinct = factorize(table.column(name))
    for new, values in reader(table, codes, distinct).items():
        if isinstance(working.frame, nw.LazyFrame):
            column = _looked_up(working.internal[name], distinct, values).alias(new)
            working = working.with_frame(working.frame.with_columns(column))
        elif any(isinstance(value, str) for value in values):
            working = with_array(working, new, np.array([*values, None], object)[codes])
        else:
            working = with_array(working, new, np.array([*values, math.nan], float)[codes])
    return working


def with_time(working: Working, name: Name, new: str = TIME) -> Working:
    """Add the column itself, or what its text or objects stand for. It has no NaN."""
    frame = working.frame
    column = nw.col(working.internal[name])
    dtype = frame.collect_schema()[working.internal[name]]
    if dtype.is_float():
        return working.with_frame(frame.with_columns(column.fill_nan(None).alias(new)))
    if dtype.is_integer() or dtype in (nw.Date, nw.Datetime, nw.Duration):
        return working.with_frame(frame.with_columns(column.alias(new)))
    if isinstance(frame, nw.DataFrame):
        values = read_values(table_of(working, name), name)
        working = with_array(working, new, values.array)
        if values.kind != "aware":
            return working
        zoned = nw.col(new).dt.replace_time_zone("UTC").dt.convert_time_zone(zone_of(name, values))
        return working.with_frame(working.frame.with_columns(zoned))

    def reader(table: Table, codes: IntArray, distinct: list[Any]) -> dict[str, list[Any]]:
        values = read_values(table, name)
        first = np.unique(codes, return_index=True)[1][-len(distinct) :] if distinct else codes[:0]
        if values.kind in ("number", "empty"):
            return {new: values.array[first].tolist()}
        if values.kind == "aware":
            texts = as_sortable_text(name, values)
            return {new: [texts[row] for row in first]}
        # In one ISO form, dates sort as text does in every engine.
        texts = np.datetime_as_string(
            values.array[first], "D" if values.kind == "date" else "us"
        ).tolist()
        return {new: [None if text == "NaT" else text for text in texts]}

    return recoded(working, name, reader)


def with_event(
    working: Working, status: Name, event_value: Any, censored_value: Any = None
) -> Working:
    """Add EVENT: 1, 0 or null."""
    if censored_value is None:
        return recoded(
            working, status, lambda _, __, seen: {EVENT: read_status(status, seen, event_value)}
        )
    if event_value is not None:
        raise ValueError("Give `event_value` or `censored_value`, not both.")
    working = recoded(
        working, status, lambda _, __, seen: {EVENT: read_censoring(status, seen, censored_value)}
    )
    if names_a_blank(censored_value):
        return working.with_frame(working.frame.with_columns(nw.col(EVENT).fill_null(0.0)))
    return working


def with_results(
    working: Working,
    status: Name,
    meanings: tuple[Any, Any, Any],
    death_value: Any,
    alive_value: Any,
) -> Working:
    """Add EVENT, and EXACT: 1 where the row gives the event's own time, and otherwise 0 or null.

    `meanings` are as `read_status` takes them. With a `death_value` it adds DIED too, which is null
    where a row brings no news. A row that speaks only of life or death has no EVENT.
    """
    exact_value = meanings[1]

    def reader(_: Table, __: IntArray, seen: list[Any]) -> dict[str, list[float]]:
        results = seen
        columns = {}
        if death_value is not None:
            results, columns[DIED] = read_vital_status(status, seen, death_value, alive_value)
        return columns | {
            EVENT: read_status(status, results, *meanings),
            EXACT: read_exactness(status, results, [] if exact_value is None else exact_value),
        }

    return recoded(working, status, reader)


def without_blank_rows(working: Working, names: Iterable[Name | None]) -> Working:
    """Drop only those at the end, so that a message still counts rows as the caller does."""
    table = Table(working.frame, working.internal)
    filled = np.flatnonzero(~blank_rows(table, [name for name in names if name is not None]))
    return working.with_frame(working.frame[: int(filled.max(initial=-1)) + 1])


def time_where(condition: nw.Expr) -> nw.Expr:
    return nw.when(condition).then(nw.col(TIME))


def count_of(working: Working, rows: Any) -> int:
    return int(working.collect(rows.select(nw.len())).item())
