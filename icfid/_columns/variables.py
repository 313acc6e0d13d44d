"""Read a covariate: as numbers, or as categories."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from icfid._columns.labels import check_labels, spell
from icfid._columns.missing import is_missing, missing_ids
from icfid._columns.values import parse_number, read_values
from icfid._errors import DataError, DataWarning, listed, warn
from icfid._frames.table import Name, Table, factorize
from icfid._types import BoolArray, FloatArray

_MOST_LEVELS = 200
_FILL_IN = "Fill it in, or remove those rows: none is dropped for you."


def shown(level: Any) -> str:
    return level if isinstance(level, str) else spell(level)


@dataclass(frozen=True)
class Variable:
    """Numbers; or with `levels`, each row's place among them. The first is the reference."""

    name: Name
    values: np.ndarray
    levels: list[Any] | None = None

    def set_to(self, value: Any) -> "Variable":
        """The same variable, with one value in every row."""
        if self.levels is None:
            number = None if isinstance(value, str) else parse_number(value)
            if number is None or not np.isfinite(number):
                raise ValueError(f"{self.name!r} takes a finite number, not {value!r}.")
            return replace(self, values=np.full(self.values.size, number))
        spellings = list(map(spell, self.levels))
        if spell(value) not in spellings:
            raise ValueError(
                f"{self.name!r} has no level {value!r}. It has {listed(spellings, 20)}."
            )
        return replace(self, values=np.full(self.values.size, spellings.index(spell(value))))

    def with_reference(self, level: Any) -> "Variable":
        assert self.levels is not None
        first = self.set_to(level).values[0]
        order = [first, *(k for k in range(len(self.levels)) if k != first)]
        return Variable(self.name, np.argsort(order)[self.values], [self.levels[k] for k in order])

    @property
    def level_names(self) -> list[str]:
        return [f"{self.name}={shown(level)}" for level in self.levels or ()]


def read_labels(table: Table, name: Name, kept: BoolArray, *, is_id: bool = False) -> Variable:
    """Levels are those of the kept rows, in the column's own order."""
    if table.column(name).dtype.is_nested():
        raise DataError(f"Column {name!r} must hold one value in each row.")
    codes, levels = factorize(table.column(name))
    blank = np.array([*(missing_ids(levels) if is_id else map(is_missing, levels)), True])[codes]
    table.refuse(blank & kept, f"no value in {name!r}", _FILL_IN)
    used, codes = np.unique(codes[kept], return_inverse=True)
    check_labels(name, levels := [levels[k] for k in used], "values", "levels")
    return Variable(name, codes, levels)


def read_numbers(table: Table, name: Name, kept: BoolArray) -> FloatArray:
    kind, values, *_ = read_values(table, name)
    if kind not in ("number", "empty"):
        raise DataError(f"Column {name!r} holds {kind} times. Turn them into numbers first.")
    table.refuse(np.isnan(values) & kept, f"no value in {name!r}", _FILL_IN)
    table.refuse(np.isinf(values) & kept, f"an infinite value in {name!r}", "Correct the cell.")
    return np.asarray(values[kept])


def read_covariate(
    table: Table, name: Name, kept: BoolArray, n: int, references: Mapping[Name, Any]
) -> Variable:
    """A column with a reference level is a category, whatever it holds."""
    dtype = table.column(name).dtype
    if name not in references and (dtype.is_numeric() or dtype.is_temporal()):
        values = read_numbers(table, name, kept)
        is_run = n >= 20 and np.ptp(values) == n - 1 and not (values % 1).any()
        if is_run and np.unique(values).size == n:
            warn(f"{name!r} numbers the rows, one each. Is it an id?", DataWarning)
        return Variable(name, values)
    variable = read_labels(table, name, kept)
    levels = variable.levels or []
    numeric = sum(parse_number(level) is not None for level in levels)
    if (
        name not in references
        and dtype in (nw.String, nw.Object)
        and 2 * numeric > max(len(levels), 20)
    ):
        return Variable(name, read_numbers(table, name, kept))  # or it quotes the stray cell
    if len(levels) > min(_MOST_LEVELS, max(n / 3, 5)):
        raise DataError(
            f"{name!r} has {len(levels):,} levels among {n:,} subjects. Is it an id? To allow for "
            "subjects who are alike, give it as `cluster=`."
        )
    return variable.with_reference(references[name]) if name in references else variable
