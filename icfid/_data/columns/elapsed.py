"""Turn dates and durations into elapsed time, in the caller's unit."""

import math
import numbers
from collections.abc import Collection, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icfid._core.errors import DataError
from icfid._core.types import BoolArray, FloatArray, Unit
from icfid._data.columns.values import Values, iso_date, python_moment, read_values
from icfid._data.frames.table import Name, Table, is_null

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
    """Read one number, date or duration that stands for every row."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64):
        moment: Values | None = Values("number", np.array([value], float))
    else:
        value = iso_date(value) if isinstance(value, str) else value
        moment = None if is_null(value) else python_moment(value)
    if moment is None or np.isnan(moment.array[0]):
        hint = " For a window, use `icfid.delay`." * isinstance(value, tuple | list)
        raise TypeError(
            f"`{argument}` must be a column name, a date or a number, not {value!r}.{hint}"
        )
    return moment


def clock_times(values: Values) -> BoolArray:
    """Mark the cells that are not midnight, on their own zone's clock."""
    moments = values.array if values.wall_clock is None else values.wall_clock
    return np.asarray(~np.isnat(moments) & (moments != moments.astype("datetime64[D]")))


def are_dates(values: Values) -> bool:
    """This is the one rule that tells dates from instants. pandas keeps dates as midnights."""
    return values.kind in _DATE_KINDS and not clock_times(values).any()


def limit_is_date(limit: Values, is_column: bool, ends: Values) -> bool:
    """One midnight says nothing of its kind, so it is read as the times beside it are."""
    return are_dates(limit) and (limit.kind == "date" or is_column or are_dates(ends))


def _read_origin(table: Table, origin: Any, ends: dict[Name, Values], of_dates: bool) -> Values:
    if origin_is_column(origin, table.internal):
        start = read_values(table, origin)
        dated = reduce(np.logical_or, (~np.isnan(values.array) for values in ends.values()))
        refuse_missing_origin(table, np.isnan(start.array) & dated, origin)
    else:
        start = constant_time("origin", origin)
        if start.kind == "duration" or np.isinf(start.array[0]):
            raise TypeError(f"`origin` must be a column name, a date or a number, not {origin!r}.")
    first = next(iter(ends))
    if of_dates and start.kind not in _DATE_KINDS:
        raise DataError(f"{first!r} holds dates, so the origin, {origin!r}, must hold dates too.")
    if not of_dates and start.kind != "number":
        raise DataError(
            f"{first!r} holds numbers, so the origin, {origin!r}, must hold numbers too."
        )
    return start


def on_one_clock(moments: dict[Name, Values]) -> dict[Name, NDArray[Any]]:
    """Zoned instants are compared as instants. Beside a date, each is read on its zone's clock."""
    instants = {v.kind: name for name, v in moments.items() if not are_dates(v)}
    if "aware" in instants and "naive" in instants:
        raise DataError(
            f"{instants['aware']!r} has a time zone and {instants['naive']!r} has none, so the "
            "time between them is unknown. Give both a time zone, or neither."
        )
    plain = [name for name, values in moments.items() if values.zone is None]
    zones = {values.zone for values in moments.values() if values.zone is not None}
    if "aware" in instants and plain and len(zones) > 1:
        raise DataError(
            f"{plain[0]!r} is a plain date, and the other columns have different time zones "
            f"({', '.join(sorted(zones))}). Convert them to one."
        )
    in_utc = "aware" in instants and not plain
    return {
        k: v.array if in_utc or v.wall_clock is None else v.wall_clock for k, v in moments.items()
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


def refuse_dates_as_numbers(columns: dict[Name, Values]) -> None:
    if all(v.kind == "number" and _look_like_dates(v.array) for v in columns.values()):
        name, values = next(iter(columns.items()))
        raise DataError(
            f"{name!r} looks like dates written as numbers, such as "
            f"{np.nanmax(values.array):.0f}, whose differences are no numbers of days.\nParse them "
            'first, with the format "%Y%m%d".'
        )


def _since_number(table: Table, ends: dict[Name, Values], origin: Any) -> dict[Name, FloatArray]:
    origins = _read_origin(table, origin, ends, of_dates=False)
    refuse_dates_as_numbers({**ends, "origin=": origins})
    start = origins.array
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


def read_limit(
    table: Table, argument: str, given: Any, end: Name, origin: Any, unit: Unit
) -> FloatArray:
    """Read a column, or one value for all, by which the times in `end` had to come.

    A date includes its day. Beside dates or durations, a number is in `unit`.
    """
    is_column = origin_is_column(given, table.internal)
    limit = read_values(table, given, "right") if is_column else constant_time(argument, given)
    ends = read_values(table, end, "right")
    named: dict[Name, Values] = {(label := f"{argument}="): limit}
    is_plain = ends.kind in ("number", "empty")
    # A column of numbers beside dates could be a spreadsheet's serial dates.
    may_be_dates = is_column and ends.kind in _DATE_KINDS and np.isfinite(limit.array).any()
    if limit.kind in ("number", "empty") and not may_be_dates:
        is_moved = is_plain and origin is not None
        times = _since_number(table, named, origin)[label] if is_moved else limit.array
    elif limit.kind == "duration" and not is_plain:
        times = _in_unit(limit.array, limit.nanoseconds, unit)
    elif {limit.kind, ends.kind} <= _DATE_KINDS:
        times = _since_date(table, {end: ends, **named}, origin, unit)[label]
        # Beside dates, which are read as their midnights, its own midnight includes its day.
        if limit_is_date(limit, is_column, ends) and not are_dates(ends):
            times = times + _DAY / SECONDS_IN[unit]
    else:
        raise DataError(f"`{argument}` must hold the same kind of time as {end!r}.")
    return np.broadcast_to(times, len(table.frame))


def _without(values: Values, codes: FloatArray | None) -> Values:
    if codes is None or values.kind != "number":
        return values
    return values._replace(array=np.where(np.isin(values.array, codes), np.nan, values.array))


def read_times(
    table: Table,
    names: Sequence[Name],
    origin: Any,
    unit: Unit,
    *,
    origin_is_applied: bool,
    codes: FloatArray | None = None,
) -> tuple[list[FloatArray], Unit | None]:
    """Read the two ends as floats, with NaN for none or for `codes`. Plain numbers have no unit."""
    columns = {
        names[0]: _without(read_values(table, names[0], "left"), codes),
        names[1]: _without(read_values(table, names[1], "right"), codes),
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
    elif ends:
        refuse_dates_as_numbers(ends)
    known_unit = None if "number" in kinds else unit
    if origin is not None:
        for name in ends:
            _refuse_times_before(table, name, times[name], known_unit)
    return [times[name] for name in names], known_unit
