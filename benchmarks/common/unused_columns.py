"""Columns that a call does not name: of every dtype, and with names that invite a second look."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

NAMES = ("entry_notes", "start", "tstart", "age_entry", "cause", "causes", "total", "note")


def _cycle(*cells: Any) -> Callable[[int], list[Any]]:
    return lambda size: [cells[k % len(cells)] for k in range(size)]


# Each kind has its cells, and its dtype in pandas and in Polars. False is a library that lacks it.
KINDS: dict[str, tuple[Callable[[int], list[Any]], Any, Any]] = {
    "lists": (_cycle([1, 2], [], [3]), object, pl.List(pl.Int64)),
    "records": (_cycle({"a": 1}, {"a": 2}), object, pl.Struct({"a": pl.Int64})),
    "arrays": (_cycle(np.ones(2), np.zeros(2)), object, pl.Array(pl.Float64, 2)),
    "objects": (_cycle({1}, 2.5, "x", None), object, pl.Object),
    "sparse": (_cycle(0.0, np.nan, 0.5), pd.SparseDtype(float), False),
    "complex": (_cycle(1j, 2.0), complex, False),
    "periods": (_cycle("2024-01", "2024-02"), "period[M]", False),
    "intervals": (_cycle(pd.Interval(0, 1), pd.Interval(1, 2)), "interval", False),
    "far dates": (_cycle(dt.date(1, 1, 1), dt.date(9999, 12, 31)), object, pl.Date),
    "far instants": (_cycle(dt.datetime(1, 1, 1), None), "datetime64[s]", pl.Datetime("ms")),
    "clock times": (_cycle(dt.time(9), dt.time(17)), object, pl.Time),
    "durations": (_cycle(dt.timedelta(1), None), "timedelta64[us]", pl.Duration("us")),
    "decimals": (_cycle(Decimal("1.5"), None), object, pl.Decimal(10, 2)),
    "huge integers": (_cycle(2**64 - 1, 0), "uint64", pl.UInt64),
    "floats": (_cycle(np.inf, np.nan, -1.0), "float32", pl.Float32),
    "flags": (_cycle(True, None, False), "boolean", pl.Boolean),
    "bytes": (_cycle(b"\xff\x00", b"a"), object, pl.Binary),
    "look-alikes": (_cycle("a", "a ", "A", ""), "str", pl.String),
    "categories": (_cycle("x", None, "y"), "category", pl.Categorical),
    "nulls": (_cycle(None), object, pl.Null),
    "failing cast": (_cycle("x"), False, pl.String),
}


def with_unused(frame: Any, name: str, kind: str) -> Any:
    """Add the column, or return None if the frame's library has no such kind."""
    cells, of_pandas, of_polars = KINDS[kind]
    if isinstance(frame, pd.DataFrame):
        if of_pandas is False:
            return None
        return frame.assign(**{name: pd.Series(cells(len(frame)), frame.index, of_pandas)})
    is_lazy = isinstance(frame, pl.LazyFrame)
    if of_polars is False or (kind == "failing cast" and not is_lazy):
        return None
    eager = frame.lazy().collect()
    eager = eager.with_columns(pl.Series(name, cells(len(eager)), of_polars))
    if kind == "failing cast":
        return eager.lazy().with_columns(pl.col(name).cast(pl.Float64))
    return eager.lazy() if is_lazy else eager
