"""Read one cell that holds a censored value as people write it: "<0.5", "6+", "(2, 5]"."""

import math
import re
import unicodedata
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import DataWarning, listed, warn
from icfid._core.types import Closed, IntArray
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


def _as_dilutions(name: Name, cells: list[Cell], factor: float) -> list[Cell]:
    """A result names the first step that reached the value, which so lies above the step before."""
    steps = np.unique([end for cell in cells for end in cell[:2] if end > 0])
    places = np.log(steps / steps[-1:]) / np.log(factor)
    if (strays := steps[np.abs(places - places.round()) * np.log(factor) > _ROUNDED_LABEL]).size:
        warn(
            f"{name!r} has values that are no step of a {factor:g}-fold series from "
            f"{steps[-1]:g}: {listed([f'{value:g}' for value in strays])}. Each is read as lying "
            f"above 1/{factor:g} of itself. Were some measured in another way?",
            DataWarning,
        )

    def step_before(value: float) -> float:
        """Laboratories write 0.125 as 0.12, and the two must not be different steps."""
        apart = np.abs(np.log(steps * factor / value))
        return float(steps[apart.argmin()]) if apart.min() < _ROUNDED_LABEL else value / factor

    def as_dilution(cell: Cell) -> Cell:
        starts_at_step = cell.closed in ("both", "left") and cell.left > 0
        if not starts_at_step or cell.left < cell.right:  # a range says what it means
            return cell
        return Cell(step_before(cell.left), cell.right, "right")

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
    if dilution is not None:
        is_negative = np.array([*(cell.left < 0 or cell.right <= 0 for cell in known), False])
        table.refuse(is_negative[codes], f"0 or less in {name!r}", "A dilution is above 0.")
        known = _as_dilutions(name, known, dilution)
    return {
        new: [cell[k] for cell in known] for k, new in enumerate(("left", "right", CLOSED_COLUMN))
    }
