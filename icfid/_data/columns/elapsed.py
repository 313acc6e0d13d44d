"""Turn dates and durations into elapsed time, in the caller's unit."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icfid._core.errors import DataError, DataWarning, warn
from icfid._core.types import FloatArray, Unit
from icfid._data.columns.values import Values, iso_date, python_moment, read_values
from icfid._data.frames.table import Name, Table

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


def origin_is_column(origin: object, columns: Collection[Name]) -> bool:
    """Text is a column's name, unless there is no such column and it is an ISO date."""
    if isinstance(origin, str):
        return origin in columns or iso_date(origin) is None
    return isinstance(origin, int) and origin in columns


def refuse_missing_origin(table: Table, missing: NDArray[np.bool_], origin: object) -> None:
    table.refuse(missing, f"no origin in {origin!r}", "Fill in the date, or remove the row.")


def constant_time(argument: str, value: Any) -> Values:
    """Read one number or date that stands for every row."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return Values("number", np.array([value], float))
    moment = python_moment(iso_date(value) if isinstance(value, str) else value)
    if moment is None or moment.kind == "duration" or np.isnat(moment.array[0]):
        hint = " For a window, use `icfid.delay`." * isinstance(value, tuple | list)
        raise TypeError(
            f"`{argument}` must be a column name, a date or a number, not {value!r}.{hint}"
        )
    return moment


def _read_origin(table: Table, origin: Any, ends: dict[Name, Values], of_dates: bool) -> Values:
    if origin_is_column(origin, table.internal):
        start = read_values(table, origin)
        dated = np.logical_or.reduce([~np.isnan(values.array) for values in ends.values()])
        refuse_missing_origin(table, np.isnan(start.array) & dated, origin)
    else:
        start = constant_time("origin", origin)
    first = next(iter(ends))
    if of_dates and start.kind not in _DATE_KINDS:
        raise DataError(f"{first!r} holds dates, so the origin, {origin!r}, must hold dates too.")
    if not of_dates and start.kind != "number":
        raise DataError(
            f"{first!r} holds numbers, so the origin, {origin!r}, must hold numbers too."
        )
    return start


def on_one_clock(moments: dict[Name, Values]) -> dict[Name, NDArray[Any]]:
    """Beside a plain date, a zoned time is read as its own zone's clock shows it."""
    names = {values.kind: name for name, values in moments.items()}
    if "aware" in names and "naive" in names:
        # pandas has no type for dates, and keeps them as midnights.
        naive = [values.array for values in moments.values() if values.kind == "naive"]
        if all((np.isnat(v) | (v == v.astype("datetime64[D]"))).all() for v in naive):
            names["date"] = names.pop("naive")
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


def _in_unit(spans: NDArray[Any], nanoseconds: Any, unit: Unit) -> FloatArray:
    microseconds = spans / np.timedelta64(1, "us") + nanoseconds / 1000
    # Beside a second or more, nanoseconds are the rounding of a float, and would break a tie.
    microseconds = np.where(np.abs(microseconds) < 1e6, microseconds, np.rint(microseconds))
    return np.asarray(microseconds / (SECONDS_IN[unit] * 1e6))


def _since_date(
    table: Table, ends: dict[Name, Values], origin: Any, unit: Unit
) -> dict[Name, FloatArray]:
    if origin is None:
        raise DataError(
            f"Column {next(iter(ends))!r} holds dates, so icfid needs to know when the clock "
            'starts. Give a column, as in `origin="enrolled"`, or one date for all, as in '
            '`origin=datetime.date(2020, 1, 1)`. Choose the unit with `unit="days"`.'
        )
    label = origin if origin_is_column(origin, table.internal) else "origin="
    start = _read_origin(table, origin, ends, of_dates=True)
    clock = on_one_clock({**ends, label: start})
    return {
        name: _in_unit(clock[name] - clock[label], values.nanoseconds - start.nanoseconds, unit)
        for name, values in ends.items()
    }


def _look_like_dates(numbers: FloatArray) -> bool:
    """Return whether all are of the form 20240131."""
    known = numbers[np.isfinite(numbers) & (numbers != 0) & (numbers != 99_991_231)]
    if known.size == 0 or known.min() < 18_500_101 or known.max() > 21_001_231:
        return False
    month = known // 100 % 100
    day = known % 100
    return bool(((day % 1 == 0) & (day >= 1) & (day <= 31) & (month >= 1) & (month <= 12)).all())


def _since_number(table: Table, ends: dict[Name, Values], origin: Any) -> dict[Name, FloatArray]:
    start = _read_origin(table, origin, ends, of_dates=False).array
    if _look_like_dates(start) and all(_look_like_dates(v.array) for v in ends.values()):
        raise DataError(
            f"{next(iter(ends))!r} and the origin look like dates written as numbers, such as "
            f"{np.nanmax(start):.0f}, whose difference is no number of days. Parse them first, "
            'with the format "%Y%m%d".'
        )
    largest = np.max(np.abs(start), initial=1.0, where=np.isfinite(start))
    # 45005.3 - 45000.1 must tie with 45015.3 - 45010.1, but a timestamp needs all its digits.
    finest = math.floor(-math.log10(2 * np.spacing(largest)))
    digits = max(13 - math.ceil(math.log10(largest)), min(6, finest))
    elapsed = {name: values.array - start for name, values in ends.items()}
    return {name: np.round(v, digits) if digits > 0 else v for name, v in elapsed.items()}


def elapsed_to(moment: Values, origin: Any) -> NDArray[Any]:
    """Return the time from the one date at which everybody's clock starts to another date."""
    start = python_moment(iso_date(origin) if isinstance(origin, str) else origin)
    if start is None or moment.kind == "duration":
        raise TypeError(
            "`schedule` can hold dates only if all of it does, and `origin` is one date for all. "
            "Give the time from the origin to each visit."
        )
    clock = on_one_clock({"schedule=": moment, "origin=": start})
    return np.asarray(clock["schedule="] - clock["origin="])


def _refuse_times_before(table: Table, name: Name, elapsed: FloatArray, unit: Unit | None) -> None:
    early = (elapsed < 0) & (elapsed > -np.inf)
    remedy = "Check the date. If it is right, choose an earlier origin."
    if unit is not None and (elapsed[early] * SECONDS_IN[unit] > -_DAY).all():
        remedy = (
            "It is less than a day before. A date with no time of day counts as midnight: if the "
            "origin has a time of day, cut it to its date."
        )
    shown = "" if unit is None else f" {unit}"
    table.refuse(
        early, f"{name!r} before the origin", remedy, lambda k: f"{-elapsed[k]:g}{shown} before"
    )


def read_time(
    table: Table, argument: str, given: Any, origin: Any, unit: Unit
) -> tuple[FloatArray, Unit | None]:
    """Read a column, or one value for all, as the two ends are read."""
    if origin_is_column(given, table.internal):
        (times, _), known_unit = read_times(
            table, (given, given), origin, unit, origin_is_applied=False
        )
        return times, known_unit
    ends: dict[Name, Values] = {f"{argument}=": (value := constant_time(argument, given))}
    if value.kind != "number":
        (times,) = _since_date(table, ends, origin, unit).values()
    else:
        (times,) = (value.array,) if origin is None else _since_number(table, ends, origin).values()
    return np.broadcast_to(times, len(table.frame)), None if value.kind == "number" else unit


def read_times(
    table: Table, names: Sequence[Name], origin: Any, unit: Unit, *, origin_is_applied: bool
) -> tuple[list[FloatArray], Unit | None]:
    """Read the two ends as floats, with NaN for none. Plain numbers have no unit."""
    columns = {
        names[0]: read_values(table, names[0], "left"),
        names[1]: read_values(table, names[1], "right"),
    }
    ends = {name: values for name, values in columns.items() if values.kind != "empty"}
    kinds = {"date" if v.kind in _DATE_KINDS else v.kind: name for name, v in ends.items()}
    if len(kinds) > 1:
        held = " and ".join(f"{name!r} holds {kind}s" for kind, name in kinds.items())
        raise DataError(f"{held}. Convert them to the same kind.")
    if "duration" in kinds and origin is not None and not origin_is_applied:
        raise DataError(
            f"{kinds['duration']!r} holds durations, which need no `origin`. Leave it out."
        )
    if "number" in kinds and unit != "days":
        raise DataError(
            f"`unit` is for dates and durations, and {kinds['number']!r} holds plain numbers. "
            "Leave it out: results are in the unit of the data."
        )

    times = {name: values.array for name, values in columns.items()}
    if "date" in kinds:
        times |= _since_date(table, ends, origin, unit)
    elif "duration" in kinds:
        times |= {name: _in_unit(v.array, v.nanoseconds, unit) for name, v in ends.items()}
    elif ends and origin is not None:
        times |= _since_number(table, ends, origin)
    elif "number" in kinds and all(_look_like_dates(v.array) for v in ends.values()):
        warn(
            f"{kinds['number']!r} looks like dates written as numbers, such as 20240131. They are "
            'read as times. If they are dates, parse them with the format "%Y%m%d".',
            DataWarning,
        )
    known_unit = None if "number" in kinds else unit
    if origin is not None:
        for name in ends:
            _refuse_times_before(table, name, times[name], known_unit)
    return [times[name] for name in names], known_unit
