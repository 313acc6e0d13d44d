"""Refuse a column of entry times that a call does not use."""

import re
import warnings
from collections.abc import Collection
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import DataError, DataWarning, only_advising, warn
from icfid._core.types import Unit
from icfid._data.columns.elapsed import origin_is_column, read_times
from icfid._data.frames.opening import Opened, plain
from icfid._data.frames.table import Name, Table

_NAMED_AS_ENTRY = re.compile(r"(.*[^a-z])?(age|time|date)?entry(age|time|date)?([^a-z].*)?|t?start")
_ROWS_OF_A_LAZY_FRAME = 100_000
_SHARE_IN_ORDER = 0.95  # a few rows may be slips


def _as_entry_times(
    opened: Opened, name: Name, ends: tuple[Name, Name], origin: Any, unit: Unit
) -> tuple[bool, bool]:
    """Return whether it may hold entry times, and whether it surely does.

    An age may come before every row's time in days by chance, but then no row ends before it.
    """
    more = [origin] if origin_is_column(origin, opened.names) else []
    working = opened.select([name, *ends, *more])
    frame = working.frame
    frame = frame.head(_ROWS_OF_A_LAZY_FRAME) if isinstance(frame, nw.LazyFrame) else frame
    table = Table(working.collect(frame), working.internal)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (entry, _), entry_unit = read_times(
            table, (name, name), origin, unit, origin_is_applied=False
        )
        (left, right), theirs = read_times(table, ends, origin, unit, origin_is_applied=False)
    first = np.where(left > 0, left, right)
    in_order = (entry <= first) | np.isnan(first)
    is_late = (entry > 0) & (entry < first)
    may = bool(entry_unit == theirs and in_order.mean() >= _SHARE_IN_ORDER and is_late.any())
    return may, may and bool(in_order.all() and np.nanmax(entry) >= np.nanmin(first))


def check_unused_entry(
    opened: Opened, used: Collection[Any], ends: tuple[Name, Name], origin: Any, unit: Unit
) -> None:
    for name in opened.names:
        if not _NAMED_AS_ENTRY.fullmatch(plain(name)) or name in used:
            continue
        may = surely = False
        with only_advising():
            may, surely = _as_entry_times(opened, name, ends, origin, unit)
        message = (
            f"Column {name!r} seems to hold entry times, but this call does not use it, so each "
            "row would count as a subject who was followed from time 0.\nFor delayed entry, or for "
            f"the rows of `from_visits(split=True)`, use `cox(entry={name!r})`. If it holds "
            "something else, drop or rename it."
        )
        if surely:
            raise DataError(message)
        if may:
            warn(message, DataWarning)
            return
