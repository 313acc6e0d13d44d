"""Read one cell that holds a censored value as people write it: "<0.5", "6+", "(2, 5]"."""

import math
import re
import unicodedata
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import DataError, DataWarning, listed, warn
from icfid._core.types import Closed, FloatArray, IntArray
from icfid._data.columns.values import (
    LARGEST_EXACT_INTEGER,
    NUMBER,
    export_remedy,
    parse_number,
    refuse_huge_integers,
)
from icfid._data.frames.table import Name, Table
from icfid._data.study.read import CLOSED_COLUMN

_END = rf"({NUMBER}|[+-]?inf(?:inity)?)"
_SAME_SIGNS = str.maketrans(
    {"≤": "<=", "≦": "<=", "⩽": "<=", "≥": ">=", "≧": ">=", "⩾": ">=", "∞": "inf"}
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
)
_SIGN = re.compile(rf"(<=|=<|>=|=>|<|>|=)\s*({NUMBER})", re.ASCII)
_SUFFIX = re.compile(rf"({NUMBER})\s*([+-])", re.ASCII)
_RANGE = re.compile(rf"({NUMBER})\s*(?:-|to)\s*({NUMBER})", re.ASCII)
_BRACKETS = re.compile(rf"([(\[])\s*{_END}\s*[,;]\s*{_END}\s*([)\]])", re.ASCII)
_LONG_INTEGER = re.compile(r"(?<![\d.])\d{16,}+(?!\.0*[1-9]|[eE])", re.ASCII)
_ROUNDED_LABEL = 0.1  # in the logarithm. 0.015 for 1/64 is 0.04 off
_USUAL_FACTORS = (10, 5, 4, 3, 2)
# A measured value is near a step three times in ten, so that so many are not all there by chance.
_LEAST_OF_A_SERIES, _LEAST_STEPS = 10, 3
_LONGEST_CELL = 1_000
_FORMS = (
    "The forms are 3, <3, <=3, >3, >=3, 3+, 3-, 2-5 and (2, 5], with the lower end first, a point "
    "as the decimal mark, and no unit. A word such as 'ND' needs its limit: '<0.5'."
)
_CLOSED: dict[str, Closed] = {"(]": "right", "[)": "left", "[]": "both", "()": "neither"}


class Cell(NamedTuple):
    """NaN is an open end."""

    left: float
    right: float
    closed: Closed | None


def _as_written(text: str, of_ranges: Closed) -> Cell | None:
    if match := _SIGN.fullmatch(text):
        sign = match[1]
        value = float(match[2])
        if sign == "=":
            return Cell(value, value, "both")
        closed: Closed = "both" if "=" in sign else "neither"
        return Cell(-math.inf, value, closed) if "<" in sign else Cell(value, math.inf, closed)
    if match := _SUFFIX.fullmatch(text):
        value = float(match[1])
        return (
            Cell(value, math.inf, "right") if match[2] == "+" else Cell(-math.inf, value, "right")
        )
    if match := _BRACKETS.fullmatch(text):
        return Cell(float(match[2]), float(match[3]), _CLOSED[match[1] + match[4]])
    if match := _RANGE.fullmatch(text):
        left, right = float(match[1]), float(match[2])
        return Cell(left, right, "both" if left == right else of_ranges)
    return None


def parse_cell(value: Any, of_ranges: Closed) -> Cell | None:
    """Return the cell's interval, or None if it is not one beyond doubt."""
    cell = None
    if isinstance(value, str) and len(value.strip()) > _LONGEST_CELL:
        return None
    if (number := parse_number(value)) is not None:
        if math.isnan(number):
            return Cell(math.nan, math.nan, None)
        cell = Cell(number, number, "both")
    elif type(value).__name__ == "Interval":
        left, right = parse_number(value.left), parse_number(value.right)
        cell = None if left is None or right is None else Cell(left, right, value.closed)
    elif isinstance(value, str) and not any(unicodedata.category(c) == "No" for c in value):
        # Full-width signs become plain ones. So would the 3 of 10³, which is why that is refused.
        text = unicodedata.normalize("NFKC", value.translate(_SAME_SIGNS)).strip().lower()
        cell = _as_written(text, of_ranges)
    if cell is None:
        return None
    left, right, closed = cell
    if not (left < right or (left == right and closed == "both" and math.isfinite(left))):
        return None
    return Cell(*(end if math.isfinite(end) else math.nan for end in (left, right)), closed)  # type: ignore[call-arg, arg-type]


def _has_huge_integer(value: Any) -> bool:
    if isinstance(value, float):
        return False
    return any(
        float(digits) >= LARGEST_EXACT_INTEGER for digits in _LONG_INTEGER.findall(str(value))
    )


def _places(values: FloatArray, factor: float) -> FloatArray:
    """Return the step of each rising value, down from the last; or NaN if it is no step."""
    places = np.log(values / values[-1:]) / np.log(factor)
    is_step = np.abs(places - places.round()) * np.log(factor) <= _ROUNDED_LABEL
    return np.where(is_step, places.round(), np.nan)


def _refuse_a_series(name: Name, cells: list[Cell], rows: IntArray) -> None:
    """`rows` counts each cell."""
    ends = np.unique([end for cell in cells for end in cell[:2] if not math.isnan(end)])
    exact = rows @ [cell.left == cell.right for cell in cells]
    for factor in _USUAL_FACTORS if exact >= _LEAST_OF_A_SERIES and ends[0] > 0 else ():
        places = _places(ends, factor)
        if not np.isnan(places).any() and np.unique(places).size >= _LEAST_STEPS:
            raise DataError(
                f"Every value in {name!r} lies on a {factor}-fold series.\nIf each is the first "
                f"dilution that had an effect, give `dilution={factor}`. If they are exact, give "
                "`dilution=False`."
            )


def _as_dilutions(name: Name, cells: list[Cell], factor: float) -> list[Cell]:
    """A result names the first step that reached the value, which so lies above the step before."""
    values = np.unique([end for cell in cells for end in cell[:2] if end > 0])
    places = _places(values, factor)
    if (strays := values[np.isnan(places)]).size:
        warn(
            f"{name!r} has values that are no step of a {factor:g}-fold series from "
            f"{values[-1]:g}: {listed([f'{value:g}' for value in strays])}. Each is read as lying "
            f"above 1/{factor:g} of itself. Were some measured in another way?",
            DataWarning,
        )

    def step_at(value: float) -> float:
        """Laboratories write 0.125 as 0.12. One step has one value, its greatest spelling."""
        if not value > 0:
            return value
        spellings = values[np.abs(np.log(values / value)) <= _ROUNDED_LABEL]
        return float(spellings[-1]) if spellings.size else value

    def as_dilution(cell: Cell) -> Cell:
        left, right = step_at(cell.left), step_at(cell.right)
        starts_at_step = cell.closed in ("both", "left") and cell.left > 0
        if not starts_at_step or cell.left < cell.right:  # a range says what it means
            return cell if left == right else Cell(left, right, cell.closed)
        return Cell(step_at(left / factor), right, "right")

    return list(map(as_dilution, cells))


def read_cells(
    name: Name,
    of_ranges: Closed,
    dilution: float | None,
    table: Table,
    codes: IntArray,
    distinct: list[Any],
) -> dict[str, list[Any]]:
    if table.column(name).dtype == nw.Float32:
        distinct = list(map(np.float32, distinct))
    cells = [parse_cell(value, of_ranges) for value in distinct]
    if (unclear := np.array([cell is None for cell in cells] + [False])[codes]).any():
        table.refuse(
            unclear,
            f"a value in {name!r} that is not clearly one number or interval",
            export_remedy(distinct[codes[unclear.argmax()]], dates_belong=False) or _FORMS,
            lambda row: repr(distinct[codes[row]]),
        )
    refuse_huge_integers(table, name, np.array([*map(_has_huge_integer, distinct), False])[codes])
    known = [cell for cell in cells if cell is not None]
    if dilution is None and known:
        rows = np.bincount(codes + 1, table.repeats, len(known) + 1)[1:]
        _refuse_a_series(name, known, rows)
    elif dilution:
        is_negative = np.array([*(cell.left < 0 or cell.right <= 0 for cell in known), False])
        table.refuse(is_negative[codes], f"0 or less in {name!r}", "A dilution is above 0.")
        known = _as_dilutions(name, known, dilution)
    return {
        new: [cell[k] for cell in known] for k, new in enumerate(("left", "right", CLOSED_COLUMN))
    }
