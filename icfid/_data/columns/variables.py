"""Read a covariate: as numbers, or as categories."""

import datetime as dt
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import DataError, DataWarning, listed, shortened, warn
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._data.columns.labels import check_labels, is_missing, missing_ids, shown, spell
from icfid._data.columns.suspicions import Codes, check_coded_numbers, warn_of_markers
from icfid._data.columns.values import is_date_like, parse_number, read_values, remedy_for
from icfid._data.frames.table import Name, Table, factorize

# A column may be a formula's term, or be read only by its code; or a call may take it as levels.
Reading: TypeAlias = Literal["term", "code", "levels"]
MOST_LEVELS = 200
_FEW_LEVELS = 10
_CODE_WITH_ZEROS = re.compile(r"0\d+")
_DECIMAL_COMMA = re.compile(r"[+-]?\d[\d.]*,\d[\d,.]*")
_FILL_IN = "Fill it in, or remove those rows: none is dropped for you."


def _as_number(value: Any) -> float | None:
    """A float that was 32 bits wide stands for its shortest decimal."""
    if not isinstance(value, numbers.Real | Decimal | np.bool_):
        return None
    number = float(value)
    is_narrow = number % 1 and abs(number) < 1e30 and float(np.float32(number)) == number
    return float(str(np.float32(number))) if is_narrow else number


@dataclass(frozen=True)
class Variable:
    """It has numbers, or each row's place among its `levels`. The first is the reference.

    A formula needs the column's own type too: whether it `is_whole`, or is declared as
    `categories`, which may be ordered.
    """

    name: Name
    values: np.ndarray
    levels: list[Any] | None = None
    is_whole: bool = False
    categories: tuple[list[Any], bool] | None = None
    missing_codes: Codes = None  # for new rows

    def place_of(self, value: Any) -> int:
        """Return a level's place, or -1. A number is the same in any width, and true is 1."""
        for same in (spell, _as_number, *[parse_number] * (not isinstance(value, str))):
            places = [k for k, level in enumerate(self.levels or ()) if same(level) == same(value)]
            if places and same(value) is not None:
                return places[0]
        return -1

    def only_value(self, among: BoolArray) -> Any:
        """Return the number or the level that all these rows share, or None."""
        if (values := np.unique(self.values[among])).size != 1:
            return None
        return values.item() if self.levels is None else self.levels[values.item()]

    def set_to(self, value: Any) -> "Variable":
        """Return the same variable, with one value in every row."""
        if self.levels is None:
            number = float(value) if isinstance(value, bool | np.bool_) else parse_number(value)
            if number is None or isinstance(value, str) or not np.isfinite(number):
                raise ValueError(f"{self.name!r} takes a finite number, not {value!r}.")
            return replace(self, values=np.full(self.values.size, number))
        if (place := self.place_of(value)) < 0:
            levels = listed(list(map(spell, self.levels)), 20)
            raise ValueError(f"{self.name!r} has no level {value!r}. It has {levels}.")
        return replace(self, values=np.full(self.values.size, place))

    def with_reference(self, level: Any) -> "Variable":
        assert self.levels is not None
        first = self.set_to(level).values[0]
        order = [first, *(k for k in range(len(self.levels)) if k != first)]
        levels = [self.levels[k] for k in order]
        return replace(self, values=np.argsort(order)[self.values], levels=levels)

    @property
    def level_names(self) -> list[str]:
        return [f"{self.name}={shown(level)}" for level in self.levels or ()]


def combined(variables: Sequence[Variable], size: int) -> IntArray:
    """Number the combinations of levels that occur, in their order."""
    codes = np.zeros(size, np.int64)
    for variable in variables:
        codes = np.unique(
            codes * len(variable.levels or ()) + variable.values, return_inverse=True
        )[1]
    return codes


def factorized(table: Table, name: Name) -> tuple[IntArray, list[Any]]:
    if table.column(name).dtype.is_nested():
        raise DataError(f"Column {name!r} must hold one value in each row.")
    return factorize(table.column(name))


def _read_levels(table: Table, name: Name, kept: BoolArray) -> Variable:
    """Levels are those of the kept rows, in the column's own order."""
    codes, levels = factorized(table, name)
    blank = np.array([*missing_ids(levels), True])[codes]
    table.refuse(blank & kept, f"no value in {name!r}", _FILL_IN)
    used, codes = np.unique(codes[kept], return_inverse=True)
    check_labels(name, levels := [levels[k] for k in used], "values", "levels")
    if table.column(name).dtype == nw.Float32:
        levels = list(map(_as_number, levels))
    return Variable(name, codes, levels)


def read_labels(table: Table, name: Name, kept: BoolArray) -> Variable:
    variable = _read_levels(table, name, kept)
    warn_of_markers(table, name, variable.levels or (), kept, variable.values)
    return variable


def read_labels_or_blanks(table: Table, name: Name, kept: BoolArray) -> Variable:
    """Rows with no value have a last level of their own, which is None."""
    codes, cells = factorized(table, name)
    is_blank = np.array([*missing_ids(cells), True])[codes]
    if not (is_blank & kept).any():
        return read_labels(table, name, kept)
    filled = read_labels(table, name, kept & ~is_blank)
    levels = [*(filled.levels or ()), None]
    values = np.full(kept.sum(), len(levels) - 1)
    values[~is_blank[kept]] = filled.values
    return Variable(name, values, levels)


def read_numbers(table: Table, name: Name, kept: BoolArray) -> FloatArray:
    kind, values, *_ = read_values(table, name)
    if kind not in ("number", "empty"):
        raise DataError(f"Column {name!r} holds {kind} times. Turn them into numbers first.")
    table.refuse(np.isnan(values) & kept, f"no value in {name!r}", _FILL_IN)
    table.refuse(np.isinf(values) & kept, f"an infinite value in {name!r}", "Correct the cell.")
    return np.asarray(values[kept])


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool)


def _holds_numbers(table: Table, name: Name) -> bool:
    """A column of Python objects has the type of its cells."""
    dtype = table.column(name).dtype
    if dtype.is_numeric() or dtype.is_temporal():
        return True
    if dtype != nw.Object:
        return False
    cells = [cell for cell in factorize(table.column(name))[1] if not is_missing(cell)]
    return bool(cells) and all(map(_is_number, cells))


def _many_numbers(table: Table, name: Name, kept: BoolArray) -> FloatArray | None:
    """Return the numbers that text holds, if they are many, and no codes such as 001 or 1, 2, 3."""
    if table.column(name).dtype not in (nw.String, nw.Object):
        return None
    codes, levels = factorize(table.column(name))
    levels = [levels[k] for k in np.unique(codes[kept]) if k >= 0 and not is_missing(levels[k])]
    values = np.unique(np.array(list(map(parse_number, levels)), float))
    if values.size <= _FEW_LEVELS or np.isnan(values).any():
        return None
    is_padded = any(_CODE_WITH_ZEROS.fullmatch(str(level).strip()) for level in levels)
    return None if is_padded or (values[0] in (0, 1) and (np.diff(values) == 1).all()) else values


def _how_to_convert(name: Name) -> str:
    return (
        f"For a slope, convert the column: `pl.col({name!r}).cast(pl.Float64)` in Polars, or "
        f"`pd.to_numeric(df[{name!r}])` in pandas."
    )


def _as_measurements(name: Name, levels: list[Any]) -> str | None:
    """If most levels look like numbers or dates, say so, and say how to convert them."""
    texts = [str(level).strip() for level in levels]
    if any(_CODE_WITH_ZEROS.fullmatch(text) for text in texts):
        return None
    is_number = [parse_number(level) is not None for level in levels]
    has_comma = [_DECIMAL_COMMA.fullmatch(text) is not None for text in texts]
    is_date = [is_date_like(level) for level in levels]
    if 2 * sum(is_date) > len(levels):
        date = levels[is_date.index(True)]
        return f"They are dates, such as {str(date)!r}. Parse them, and count from an origin."
    others = [v for v, *kinds in zip(levels, is_number, has_comma, strict=True) if not any(kinds)]
    if len(levels) - len(others) <= max(2, len(others), 10 * bool(others)):
        return None
    if any(has_comma):
        return f"{(cell := texts[has_comma.index(True)])!r} has a comma. {remedy_for(cell)}"
    convert = _how_to_convert(name)
    if not others:
        return f"They are numbers written as text, such as {levels[-1]!r}. {convert}"
    return (
        f"They are numbers, but for {shortened(repr(others[0]))}. If that is a value label of SPSS "
        f"or Stata, read the file with `convert_categoricals=False`; or correct it. {convert}"
    )


def _check_levels(table: Table, variable: Variable, n: int, is_declared: bool) -> None:
    name = variable.name
    levels = variable.levels or []
    has_text = any(isinstance(level, str | dt.date) for level in levels)
    doubt = _as_measurements(name, levels) if has_text else None
    if len(levels) > min(MOST_LEVELS, max(n / 3, 5)):
        an_id = "Is it an id? To allow for subjects who are alike, give it as `cluster=`."
        raise DataError(
            f"{name!r} has {len(levels):,} levels among {n:,} subjects. {doubt or an_id}"
        )
    is_text = table.column(name).dtype in (nw.String, nw.Object) or any(map(_is_number, levels))
    if doubt and is_text and not is_declared:
        warn(
            f"{name!r} is read as {len(levels)} categories. {doubt} To keep them as categories "
            "with no warning, name the first in `reference=`.",
            DataWarning,
        )


def _declared_categories(table: Table, name: Name) -> tuple[list[Any], bool] | None:
    column = table.column(name)
    if column.dtype not in (nw.Categorical, nw.Enum):
        return None
    is_ordered = nw.is_ordered_categorical(column)
    is_listed = is_ordered or column.implementation.is_pandas()
    return column.cat.get_categories().to_list() if is_listed else factorize(column)[1], is_ordered


def _read_number(table: Table, name: Name, kept: BoolArray, n: int, codes: Codes) -> Variable:
    values = read_numbers(table, name, kept)
    is_run = n >= 20 and np.ptp(values) == n - 1 and not (values % 1).any()
    if is_run and np.unique(values).size == n:
        warn(f"{name!r} numbers the rows, one each. Is it an id?", DataWarning)
    check_coded_numbers(table, name, values, kept, codes)
    return Variable(
        name, values, is_whole=table.column(name).dtype.is_integer(), missing_codes=codes
    )


def read_covariate(
    table: Table,
    name: Name,
    kept: BoolArray,
    n: int,
    references: Mapping[Name, Any],
    reading: Reading | None,
    codes: Codes,
) -> Variable:
    """Its type says whether it is a number. One with a reference level is a category anyway."""
    is_category = name in references or reading == "levels"
    if not is_category and _holds_numbers(table, name):
        return _read_number(table, name, kept, n, codes)
    is_declared = is_category or reading == "code"
    if not is_declared and (numbers := _many_numbers(table, name, kept)) is not None:
        if reading is None and (numbers % 1).any():  # no code has decimals
            return _read_number(table, name, kept, n, codes)
        raise DataError(
            f"{name!r} holds numbers written as text, which may be amounts or codes.\n"
            f"{_how_to_convert(name)} For categories, name the first in `reference=`."
        )
    variable = _read_levels(table, name, kept)
    _check_levels(table, variable, n, is_declared)
    warn_of_markers(table, name, variable.levels or (), kept, variable.values)
    variable = replace(variable, categories=_declared_categories(table, name))
    return variable.with_reference(references[name]) if name in references else variable


def blanks_like(table: Table, fitted: Variable) -> BoolArray:
    """Mark the new rows that have no value for a variable."""
    if fitted.levels is None and table.column(fitted.name).dtype != nw.Boolean:
        return np.asarray(np.isnan(read_values(table, fitted.name).array))
    codes, levels = factorize(table.column(fitted.name))
    return np.array([*missing_ids(levels), True])[codes]


def read_like(table: Table, fitted: Variable, kept: BoolArray) -> Variable:
    """Read a column of new rows as the same kind of variable, with the same levels."""
    name = fitted.name
    if fitted.levels is None and table.column(name).dtype != nw.Boolean:
        values = read_numbers(table, name, kept)
        check_coded_numbers(table, name, values, kept, fitted.missing_codes)
        return replace(fitted, values=values)
    codes, levels = factorize(table.column(name))
    table.refuse((codes < 0) & kept, f"no value in {name!r}", _FILL_IN)
    if fitted.levels is None:
        return replace(fitted, values=np.array(levels, float)[codes[kept]])
    known = {spell(level): place for place, level in enumerate(fitted.levels)}
    # Past so many, they cannot all be levels, and one will be quoted.
    some = [known.get(spell(v), fitted.place_of(v)) for v in levels[: 2 * MOST_LEVELS]]
    places = np.array([*some, -1]).take(codes, mode="clip")
    table.refuse(
        (places < 0) & kept,
        f"a level of {name!r} that the model has not seen",
        f"It has {listed(list(known), 20)}.",
        lambda row: repr(levels[codes[row]]),
    )
    return replace(fitted, values=places[kept])
