"""Read covariates, and turn them into the columns of a model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import narwhals.stable.v2 as nw
import numpy as np

from icfid._errors import DataError, DataWarning, import_extra, listed, warn
from icfid._frames.labels import check_labels, spell
from icfid._frames.missing import is_missing, missing_ids
from icfid._frames.table import Name, Table, factorize
from icfid._frames.values import parse_number, read_values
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


class Design(Protocol):
    """`terms` gives the columns of each."""

    @property
    def names(self) -> list[str]: ...

    @property
    def terms(self) -> dict[str, list[int]]: ...

    def matrix(self, variables: Sequence[Variable], rows: int) -> FloatArray: ...


class Plain:
    """Numbers as they are, and a contrast of each later level with the first."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.names: list[str] = []
        self.terms: dict[str, list[int]] = {}
        for variable in variables:
            own = [str(variable.name)] if variable.levels is None else variable.level_names[1:]
            if not own:
                raise DataError(f"{variable.name} has the same value in every row. Leave it out.")
            self.terms[str(variable.name)] = list(
                range(len(self.names), len(self.names) + len(own))
            )
            self.names += own

    def matrix(self, variables: Sequence[Variable], rows: int) -> FloatArray:
        matrix = np.empty((rows, len(self.names)))
        for variable, columns in zip(variables, self.terms.values(), strict=True):
            for level, column in enumerate(columns, 1):
                matrix[:, column] = variable.values == level if variable.levels else variable.values
        return matrix


def _parsed(formula: str) -> Any:
    formulaic = import_extra("formulaic", "`formula`")
    if not isinstance(formula, str) or formula.partition("~")[0].strip() not in (
        "",
        formula.strip(),
    ):
        raise ValueError('`formula` is text for the covariates alone, such as "arm * age".')
    # The baseline stands for an intercept, so categories need a reference whatever was written.
    return formulaic.Formula(f"{formula.strip().removeprefix('~')} + 1", _ordering="none")


def names_in(formula: str, columns: Sequence[Name]) -> list[Name]:
    """The columns that a formula reads. One that is lacking is listed too, to be named later."""
    parsed = _parsed(formula)
    names = {str(name) for name in parsed.required_variables}
    for factor in (factor for term in parsed for factor in term.factors):
        # Stateful transforms, such as splines, hide their arguments from `required_variables`.
        names |= set(re.findall(r"\w+|(?<=`)[^`]+(?=`)", factor.expr)) & set(columns)
    return sorted(names, key=lambda name: formula.find(str(name)))


class Formula:
    """The columns that formulaic makes, less its intercept."""

    def __init__(self, formula: str, variables: Sequence[Variable], rows: int) -> None:
        terms = sorted(_parsed(formula), key=lambda term: term.degree > 0)
        whole = import_extra("formulaic", "`formula`").Formula(terms, _ordering="none")
        with np.errstate(all="ignore"):
            found = whole.get_model_matrix(self._frame(variables, rows), na_action="ignore")
        self._spec = found.model_spec
        self.names = [str(name) for name in found.columns[1:]]
        indices = self._spec.term_indices.items()
        self.terms = {str(term): [k - 1 for k in at] for term, at in indices if at and at[0] > 0}

    @staticmethod
    def _frame(variables: Sequence[Variable], rows: int) -> Any:
        pandas = import_extra("pandas", "`formula`")
        columns = {
            v.name: pandas.Categorical.from_codes(v.values, v.levels) if v.levels else v.values
            for v in variables
        }
        return pandas.DataFrame(columns, index=range(rows))

    def matrix(self, variables: Sequence[Variable], rows: int) -> FloatArray:
        with np.errstate(all="ignore"):
            matrix = np.asarray(self._spec.get_model_matrix(self._frame(variables, rows)), float)[
                :, 1:
            ]
        for name, count in zip(self.names, (~np.isfinite(matrix)).sum(axis=0), strict=True):
            if count:
                raise DataError(f"The formula's {name} is not finite in {count:,} row(s).")
        return matrix
