"""Turn dates and durations into elapsed time, in the caller's unit."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icfid._errors import DataError
from icfid._frames.table import Table
from icfid._frames.values import Values, python_moment, read_values
from icfid._types import FloatArray, Unit

_DAY = 86_400
SECONDS_IN: dict[Unit, int] = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3_600,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": int(365.25 * _DAY / 12),
    "years": int(365.25 * _DAY),
}
_DATE_KINDS = {"date", "naive", "aware"}


def origin_is_column(origin: object, columns: Sequence[str]) -> bool:
    """Text is a column's name, unless there is no such column and it is an ISO date."""
    return isinstance(origin, str) and (origin in columns or _iso_date(origin) is None)


def _iso_date(text: str) -> dt.date | None:
    for parse in (dt.date.fromisoformat, dt.datetime.fromisoformat):
        try:
            return parse(text)
        except ValueError:
            continue
    return None


def refuse_missing_origin(table: Table, missing: NDArray[np.bool_], origin: object) -> None:
    table.refuse(missing, f"no origin in {origin!r}", "Fill in the date, or remove the row.")


def _read_origin(table: Table, origin: Any, ends: dict[str, Values]) -> Values:
    if not origin_is_column(origin, table.frame.columns):
        start = python_moment(_iso_date(origin) if isinstance(origin, str) else origin)
        if start is None or start.kind == "duration" or np.isnat(start.array[0]):
            raise TypeError(f"`origin` must be a column name or a date, not {origin!r}.")
        return start
    start = read_values(table, origin)
    if start.kind not in _DATE_KINDS:
        raise DataError(f"The origin, column {origin!r}, must hold dates or datetimes.")
    dated = np.logical_or.reduce([~np.isnan(values.array) for values in ends.values()])
    refuse_missing_origin(table, np.isnat(start.array) & dated, origin)
    return start


def _on_one_clock(moments: dict[str, Values]) -> dict[str, NDArray[Any]]:
    """Beside a plain date, a zoned time is read as its own zone's clock shows it."""
    names = {values.kind: name for name, values in moments.items()}
    if "aware" in names and "naive" in names:
        raise DataError(
            f"{names['aware']!r} has a time zone and {names['naive']!r} has none, so the time "
            "between them is unknown. Give both a time zone, or neither."
        )
    zones = {values.zone for values in moments.values() if values.zone is not None}
    if "date" in names and len(zones) > 1:
        raise DataError(
            f"{names['date']!r} is a plain date, and the other columns have different time zones "
            f"({', '.join(sorted(zones))}). Convert them to one."
        )
    return {
        name: v.wall_clock if "date" in names and v.wall_clock is not None else v.array
        for name, v in moments.items()
    }


def _since_origin(table: Table, ends: dict[str, Values], origin: Any) -> dict[str, NDArray[Any]]:
    if origin is None:
        name = next(iter(ends))
        raise DataError(
            f"Column {name!r} holds dates, so icfid needs to know when the clock starts. Give a "
            'column, as in `origin="enrolled"`, or one date for all, as in '
            '`origin=datetime.date(2020, 1, 1)`. Choose the unit with `unit="days"`.'
        )
    label = origin if isinstance(origin, str) else "origin="
    clock = _on_one_clock({**ends, label: _read_origin(table, origin, ends)})
    return {name: clock[name] - clock[label] for name in ends}


def elapsed_to(moment: Values, origin: Any) -> NDArray[Any]:
    """The time from the one date at which everybody's clock starts to another date."""
    start = python_moment(_iso_date(origin) if isinstance(origin, str) else origin)
    if start is None or moment.kind == "duration":
        raise TypeError(
            "`schedule` can hold dates only if all of it does, and `origin` is one date for all. "
            "Give the time from the origin to each visit."
        )
    clock = _on_one_clock({"schedule=": moment, "origin=": start})
    return np.asarray(clock["schedule="] - clock["origin="])


def read_times(
    table: Table, names: Sequence[str], origin: Any, unit: Unit, *, origin_is_applied: bool = False
) -> tuple[list[FloatArray], bool]:
    """Read the end points as floats, with NaN for none, and say whether they are in `unit`."""
    columns = {name: read_values(table, name) for name in names}
    ends = {name: values for name, values in columns.items() if values.kind != "empty"}
    kinds = {"date" if v.kind in _DATE_KINDS else v.kind: name for name, v in ends.items()}
    if len(kinds) > 1:
        held = " and ".join(f"{name!r} holds {kind}s" for kind, name in kinds.items())
        raise DataError(f"{held}. Convert them to the same kind.")
    if kinds and "date" not in kinds and origin is not None and not origin_is_applied:
        raise DataError(
            f"`origin` is for dates, and {next(iter(ends))!r} holds none. Leave it out."
        )
    if "number" in kinds and unit != "days":
        raise DataError(
            f"`unit` is for dates and durations, and {kinds['number']!r} holds plain numbers. "
            "Leave it out: results are in the unit of the data."
        )

    times = {name: values.array for name, values in columns.items()}
    if "date" in kinds or "duration" in kinds:
        spans = _since_origin(table, ends, origin) if "date" in kinds else times
        for name in ends:
            times[name] = elapsed = spans[name] / np.timedelta64(SECONDS_IN[unit], "s")
            table.refuse(
                (elapsed < 0) & (origin is not None),
                f"{name!r} before the origin",
                "Check the date. If it is right, choose an earlier origin.",
                lambda row, elapsed=elapsed: f"{-elapsed[row]:g} {unit} before",  # type: ignore[misc]
            )
    return [times[name] for name in names], "number" not in kinds
