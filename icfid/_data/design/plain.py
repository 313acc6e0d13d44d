"""The design matrix of plain covariates: numbers, and contrasts with a first level."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from icfid._core.errors import DataError
from icfid._core.types import BoolArray, FloatArray
from icfid._data.columns.labels import shown
from icfid._data.columns.variables import Variable
from icfid._data.frames.table import Name

MOST_COLUMNS = 2_000


def refuse_too_many(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise DataError(f"The model has {columns:,} columns, and the most is {MOST_COLUMNS:,}.")


def against(name: object, level: object, base: object) -> str:
    return f"{name}: {shown(level)} vs {shown(base)}"


class Design(Protocol):
    """`terms` gives the columns of each."""

    @property
    def names(self) -> list[str]: ...

    @property
    def in_words(self) -> list[str]:
        """Return the names, as a reader would write them."""

    @property
    def terms(self) -> dict[str, list[int]]: ...

    @property
    def categories(self) -> dict[str, Variable]:
        """Return each term that is one variable's levels, with that variable."""

    @property
    def reads(self) -> dict[str, list[Variable]]:
        """Return the variables of each term."""

    @property
    def modifiers(self) -> dict[str, dict[str, list[str]]]:
        """Return the interactions that hold each term, each with the factors that it adds."""

    def fitted(self, rows: int) -> FloatArray:
        """Return the matrix of the rows that it was made from."""

    def matrix(self, variables: Sequence[Variable], changed: Collection[Name]) -> FloatArray:
        """Return the matrix of the same rows, with some variables `changed`."""

    def of_others(self, variables: Sequence[Variable], changed: Collection[Name]) -> FloatArray:
        """Return the matrix of any rows. Only the columns of what is `changed` need be right."""

    def unusable_values(
        self, variables: Sequence[Variable]
    ) -> Iterator[tuple[Variable, BoolArray, str]]:
        """Yield each variable that has rows which it cannot take, and what it can take."""


class Plain:
    """Numbers enter as they are, and each later level as a contrast with the first."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        refuse_too_many(sum(len(one.levels[1:]) if one.levels else 1 for one in variables))
        self._variables = variables
        self.names: list[str] = []
        self.in_words: list[str] = []
        self.terms: dict[str, list[int]] = {}
        self.categories = {str(one.name): one for one in variables if one.levels is not None}
        self.reads = {str(one.name): [one] for one in variables}
        self.modifiers: dict[str, dict[str, list[str]]] = {name: {} for name in self.reads}
        for variable in variables:
            columns = [str(variable.name)] if variable.levels is None else variable.level_names[1:]
            if not columns:
                raise DataError(f"{variable.name} has the same value in every row. Leave it out.")
            self.terms[str(variable.name)] = list(
                range(len(self.names), len(self.names) + len(columns))
            )
            self.names += columns
            base, *others = variable.levels or [None]
            self.in_words += [against(variable.name, level, base) for level in others] or columns

    def fitted(self, rows: int) -> FloatArray:
        return self.matrix(self._variables, ()) if self.names else np.empty((rows, 0))

    def matrix(self, variables: Sequence[Variable], changed: Collection[Name]) -> FloatArray:
        matrix = np.empty((variables[0].values.size, len(self.names)))
        for variable, columns in zip(variables, self.terms.values(), strict=True):
            for level, column in enumerate(columns, 1):
                matrix[:, column] = variable.values == level if variable.levels else variable.values
        return matrix

    of_others = matrix

    def unusable_values(
        self, variables: Sequence[Variable]
    ) -> Iterator[tuple[Variable, BoolArray, str]]:
        yield from ()


class DesignPart(NamedTuple):
    """One design among several, with the prefix of its terms and the variables that it reads."""

    prefix: str
    design: Design
    reads: Sequence[Name]


class Stacked:
    """The columns of several designs side by side: of a family's location, shape and cure."""

    def __init__(self, parts: Sequence[DesignPart]) -> None:
        self._parts = [part for part in parts if part.reads]
        self.names: list[str] = []
        self.in_words: list[str] = []
        self.terms: dict[str, list[int]] = {}
        self.categories: dict[str, Variable] = {}
        self.reads: dict[str, list[Variable]] = {}
        self.modifiers: dict[str, dict[str, list[str]]] = {}
        for prefix, design, _ in self._parts:
            for term, columns in design.terms.items():
                self.terms[prefix + term] = [len(self.names) + k for k in columns]
                self.reads[prefix + term] = design.reads[term]
                self.modifiers[prefix + term] = {
                    prefix + k: v for k, v in design.modifiers[term].items()
                }
            self.categories |= {prefix + term: one for term, one in design.categories.items()}
            self.names += [prefix + name for name in design.names]
            self.in_words += [prefix + name for name in design.in_words]

    def _each(self, variables: Sequence[Variable]) -> list[tuple[Design, list[Variable]]]:
        by_name = {variable.name: variable for variable in variables}
        return [(design, [by_name[name] for name in reads]) for _, design, reads in self._parts]

    def fitted(self, rows: int) -> FloatArray:
        return np.hstack([part.design.fitted(rows) for part in self._parts])

    def matrix(self, variables: Sequence[Variable], changed: Collection[Name]) -> FloatArray:
        return np.hstack([design.matrix(own, changed) for design, own in self._each(variables)])

    def of_others(self, variables: Sequence[Variable], changed: Collection[Name]) -> FloatArray:
        return np.hstack([design.of_others(own, changed) for design, own in self._each(variables)])

    def unusable_values(
        self, variables: Sequence[Variable]
    ) -> Iterator[tuple[Variable, BoolArray, str]]:
        design, own = self._each(variables)[0]
        return design.unusable_values(own)
