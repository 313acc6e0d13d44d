"""Read a column of any dtype as numbers, or as points or spans of time."""

import datetime as dt
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import polars as pl
from numpy.typing import NDArray

from icfid._core.errors import DataError, shortened
from icfid._core.rounding import ROUNDING
from icfid._core.types import BoolArray, FloatArray
from icfid._data.columns.labels import is_missing
from icfid._data.frames.exports import SAS_ZERO
from icfid._data.frames.table import Name, Series, Table, factorize

# Possessive, so that a long run of digits is never tried in two parts.
NUMBER = r"[+-]?(?:\d++(?:\.\d*+)?|\.\d++)(?:e[+-]?\d++)?"
_NUMBER = re.compile(NUMBER, re.ASCII)
_INFINITY = re.compile(r"[+-]?inf(inity)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d.*)?", re.ASCII)
_OTHER_DATE = re.compile(
    r"\d+([-/.])\d+\1\d+|\d+[-/. ]*[a-z]{3,9}[-/., ]*\d+|[a-z]{3,9}\.? \d+,? \d+", re.IGNORECASE
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_EXCEL_DATE = re.compile(rf"\d\d?[-/. ]{_MONTH}|{_MONTH}[-/. ]\d\d?", re.IGNORECASE)
_TAGGED_MISSING = re.compile(r"\.[a-z_]|[A-Z_]|\.[A-Z]")
LARGEST_EXACT_INTEGER = 2**53
# Beyond this, neighbouring order statistics lie too close together for 64-bit floats.
MOST_SUBJECTS = 1e12

Kind = Literal["number", "empty", "duration", "date", "naive", "aware"]
Side = Literal["left", "right"]
_LAST_DIGITS = 1e-14  # a count that a spreadsheet worked out may be off by these


class Values(NamedTuple):
    """This holds a column's values: floats, or microseconds as timedelta64 or datetime64."""

    kind: Kind
    array: NDArray[Any]  # with a time zone, in UTC
    wall_clock: NDArray[Any] | None = None  # with a time zone, as read there
    zone: str | None = None
    nanoseconds: NDArray[Any] | int = 0  # beyond `array`


def parse_number(value: object) -> float | None:
    """Return the number that a cell holds, NaN if it is missing, and None for anything else."""
    if is_missing(value):
        return math.nan
    if isinstance(value, bool | np.bool_ | np.timedelta64):
        return None
    if isinstance(value, np.float32):
        return float(str(value))
    if isinstance(value, numbers.Real | Decimal):
        return 0.0 if value == SAS_ZERO else float(value)
    if not isinstance(value, str):
        return None
    text = value.strip().replace("\N{MINUS SIGN}", "-").lower()
    if _INFINITY.fullmatch(text) or (_NUMBER.fullmatch(text) and math.isfinite(float(text))):
        return 0.0 if float(text) == SAS_ZERO else float(text)
    return None


def export_remedy(value: object, dates_belong: bool = True) -> str | None:
    """Advise on a cell that a spreadsheet or a statistical package has made of something else."""
    text = shortened(str(value).strip())
    if isinstance(value, dt.time):
        return (
            "It is a time of day, as Excel makes of a duration such as 1:30. Write durations as "
            "numbers, or join each time to its date."
        )
    if _EXCEL_DATE.fullmatch(text) or not (dates_belong or python_moment(value) is None):
        return (
            "Excel turns a range such as 2-5 into a date. If that happened, format the column as "
            "text and enter the cell again."
        )
    if _TAGGED_MISSING.fullmatch(text):
        return (
            "It may be a tagged missing value of SAS or Stata, such as .A, whose meaning is the "
            "study's own. If it means an open end, make it null. Otherwise remove the row."
        )
    return None


def remedy_for(value: object) -> str:
    text = shortened(str(value).strip())
    if remedy := export_remedy(value):
        return remedy
    if re.fullmatch(r"[+-]?[\d.' ]*\d,[\d,.]+", text):
        return (
            "If the comma is a decimal mark, read the file with `decimal_comma=True` (Polars) or "
            '`decimal=","` (pandas). If it separates thousands, remove it.'
        )
    if _ISO_DATE.fullmatch(text):
        return "There is no such date. Correct the cell."
    if re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", text):
        return "A date needs its day. If that is unknown, put the month's ends in the two columns."
    if _OTHER_DATE.match(text):
        return (
            "Only ISO 8601 dates, such as 2020-03-01, are read from text: in others the day, the "
            "month or the century is ambiguous. Parse the column with its format first."
        )
    if text[:1] in "<>≤≥[(" or re.fullmatch(r"[\d. ]+[-+][\d. ]*", text):
        return f"To read censored values such as {text!r}, call `from_text` on the column."
    return "Correct the cell, or remove the row. An open end is blank, 'NA', '.' or 'Inf'."


def iso_date(text: str) -> dt.date | None:
    for parse in (dt.date.fromisoformat, dt.datetime.fromisoformat):
        try:
            return parse(text)
        except ValueError:
            continue
    return None


def python_moment(value: object) -> Values | None:
    """Read one date, datetime or timedelta, or a date in ISO 8601 text."""
    if isinstance(value, str) and _ISO_DATE.fullmatch(value.strip()):
        value = iso_date(value.strip())
    if isinstance(value, dt.timedelta | np.timedelta64):
        return Values("duration", np.array([value], "timedelta64[us]"))
    if isinstance(value, dt.datetime) and value.tzinfo is not None:
        utc = value.astimezone(dt.UTC).replace(tzinfo=None)
        wall = value.replace(tzinfo=None)
        both = np.array([utc, wall], "datetime64[us]")
        return Values("aware", both[:1], both[1:], str(value.tzinfo))
    if isinstance(value, dt.date | np.datetime64):
        whole_day = np.array(value).dtype == "datetime64[D]" or type(value) is dt.date
        return Values("date" if whole_day else "naive", np.array([value], "datetime64[us]"))
    return None


def is_date_like(value: object) -> bool:
    return python_moment(value) is not None or _OTHER_DATE.fullmatch(str(value).strip()) is not None


def _moments_from_objects(name: Name, codes: NDArray[Any], moments: list[Values | None]) -> Values:
    known = [moment for moment in moments if moment is not None]
    kinds = {moment.kind for moment in known}
    if len(kinds) > 1 and kinds != {"date", "naive"}:
        raise DataError(
            f"Column {name!r} mixes kinds of time ({sorted(kinds)}): convert it to one."
        )
    none = np.array(["NaT"], known[0].array.dtype)

    def spread(field: str) -> NDArray[Any]:
        arrays = [none if moment is None else getattr(moment, field) for moment in moments]
        return np.concatenate([*arrays, none]).take(codes)

    if kinds != {"aware"}:
        return Values(max(kinds), spread("array"))
    zones = " and ".join(sorted({str(moment.zone) for moment in known}))
    return Values("aware", spread("array"), spread("wall_clock"), zones)


def refuse_huge_integers(table: Table, name: Name, huge: BoolArray) -> None:
    table.refuse(
        huge,
        f"an integer in {name!r} too large to hold exactly",
        "Use a coarser unit. If these are timestamps, convert them to datetimes.",
        lambda row: str(table.column(name)[row]),
    )


def _from_objects(table: Table, name: Name, side: Side | None) -> Values:
    codes, distinct = factorize(table.column(name))
    parsed = [*map(parse_number, distinct), math.nan]  # the code -1 picks the last
    moments = [
        python_moment(v) if x is None else None for v, x in zip(distinct, parsed, strict=False)
    ]
    is_moment = np.array([moment is not None for moment in (*moments, None)])
    array = np.array(parsed, dtype=float)
    is_open = np.array([x is not None and math.isnan(x) for x in parsed])
    is_open |= array == {"left": -np.inf, "right": np.inf, None: np.nan}[side]
    # The cell to blame is the one unlike the rest.
    of_moments = is_moment[codes].sum() > (~is_open & ~np.isnan(array))[codes].sum()
    unreadable = (~is_open & (~is_moment if of_moments else np.isnan(array)))[codes]
    if unreadable.any():
        table.refuse(
            unreadable,
            f"a value in {name!r} that is not a {'date' if of_moments else 'number'}",
            remedy_for(distinct[codes[unreadable.argmax()]])
            if of_moments or not is_moment[codes[unreadable.argmax()]]
            else "A column holds numbers or dates, not both. "
            f"{export_remedy(distinct[codes[unreadable.argmax()]], dates_belong=False)}",
            lambda row: repr(distinct[codes[row]]),
        )
    if of_moments:
        return _moments_from_objects(name, codes, moments)
    huge = np.isfinite(array) & (np.abs(array) >= LARGEST_EXACT_INTEGER)
    for place in np.flatnonzero(huge):
        huge[place] = re.fullmatch(r"\s*[+-]?\d+(\.0*)?\s*", str(distinct[place])) is not None
    refuse_huge_integers(table, name, huge[codes])
    return Values("empty" if np.isnan(array[codes]).all() else "number", array[codes])


def _as_array(series: Series, dtype: str, missing: object) -> NDArray[Any]:
    native = series.to_native()
    if series.implementation.is_pandas():
        if series.dtype == nw.Date:
            native = native.astype("timestamp[us][pyarrow]")
        return np.array(native.to_numpy(dtype=dtype, na_value=missing))
    if series.dtype.is_integer():
        native = native.cast(pl.Float64)  # NumPy has no 128-bit integers
    return np.array(native.to_numpy(), dtype=dtype)


def _from_numbers(table: Table, name: Name) -> FloatArray:
    series = table.column(name)
    if series.dtype in (nw.Float32, nw.Float16):
        # Widened as it is, 0.1 would become 0.10000000149 and no longer tie with 0.1.
        narrow = pl.Series(_as_array(series, "float32", np.nan))
        return np.array(narrow.cast(pl.String).cast(pl.Float64).to_numpy())
    array = _as_array(series, "float64", np.nan)
    if series.dtype.is_integer():
        refuse_huge_integers(table, name, np.abs(array) >= LARGEST_EXACT_INTEGER)
    return array


def _from_clock(kind: Kind, series: Series) -> Values:
    dtype = "timedelta64" if kind == "duration" else "datetime64"
    unit = "ns" if getattr(series.dtype, "time_unit", None) == "ns" else "us"
    exact = _as_array(series, f"{dtype}[{unit}]", np.array("NaT", f"{dtype}[{unit}]")[()])
    nanoseconds = exact.view(np.int64) % 1000 if unit == "ns" else 0
    return Values(kind, exact.astype(f"{dtype}[us]"), nanoseconds=nanoseconds)


def read_values(table: Table, name: Name, side: Side | None = None) -> Values:
    """Among dates, an infinity on its own `side` is an open end."""
    series = table.column(name)
    dtype = series.dtype
    if dtype.is_integer() or dtype.is_float():
        array = _from_numbers(table, name)
        return Values("empty" if np.isnan(array).all() else "number", array)
    if series.null_count() == len(series):
        return Values("empty", np.full(len(series), np.nan))
    if isinstance(dtype, nw.Datetime) and dtype.time_zone is not None:
        utc = _from_clock("aware", series.dt.convert_time_zone("UTC").dt.replace_time_zone(None))
        wall = _from_clock("naive", series.dt.replace_time_zone(None))
        return utc._replace(wall_clock=wall.array, zone=str(dtype.time_zone))
    if dtype in (nw.Datetime, nw.Date):
        return _from_clock("date" if dtype == nw.Date else "naive", series)
    if dtype == nw.Duration:
        return _from_clock("duration", series)
    if dtype.is_nested():
        raise DataError(f"Column {name!r} has dtype {dtype}: it must hold one value in each row.")
    return _from_objects(table, name, side)


def blank_rows(table: Table, names: Iterable[Name]) -> BoolArray:
    """Return rows with nothing in any of these columns, as a spreadsheet leaves below a table."""
    blank = np.ones(len(table.frame), bool)
    for name in names:
        if blank.any() and not table.column(name).dtype.is_nested():
            codes, distinct = factorize(table.column(name))
            blank &= np.array([*map(is_missing, distinct), True])[codes]
    return blank


def read_counts(
    table: Table,
    name: Name,
    unless_blank: Sequence[Name] = (),
    may_be_blank: BoolArray | bool = False,
) -> FloatArray:
    """Read whole numbers of subjects. A row with nothing in `unless_blank` needs none."""
    kind, counts, *_ = read_values(table, name)
    if kind not in ("number", "empty"):
        raise DataError(f"Column {name!r} holds times, but it must hold counts.")
    if unless_blank and np.isnan(counts).any():
        may_be_blank = blank_rows(table, unless_blank)
    counts = np.where(np.isnan(counts) & may_be_blank, 0.0, counts)
    # A share times a total, such as 0.07 * 100, misses its whole number by a rounding error.
    counts = np.where(
        np.isclose(counts, np.rint(counts), _LAST_DIGITS, ROUNDING), np.rint(counts), counts
    )
    meaning = "A count says how many subjects the row stands for."
    for faulty, problem, remedy in (
        (np.isnan(counts), "no count", f"{meaning} Fill it in, or remove the row."),
        (counts < 0, "a negative count", meaning),
        (
            counts > MOST_SUBJECTS,
            "a huge count",
            f"The most that icfid takes is {MOST_SUBJECTS:,.0f}.",
        ),
        (counts > np.floor(counts), "a fractional count", f"{meaning} It is no sampling weight."),
    ):
        table.refuse(faulty, f"{problem} in {name!r}", remedy, lambda row: str(counts[row]))
    return counts
