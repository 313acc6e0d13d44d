"""The design matrix of plain covariates: numbers, and contrasts with a first level."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from icfid._core.errors import DataError
from icfid._core.types import BoolArray, FloatArray
from icfid._data.columns.labels import shown
from icfid._data.columns.variables import Variable
from icfid._data.frames.table import Name

MOST_COLUMNS = 2_000
Item = TypeVar("Item")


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


class WithCure:
    """This design has the columns of another, and then those on which the odds of cure depend.

    The other reads the first `count` variables, and the cure those that are `of_cure`.
    """

    def __init__(
        self, design: Design, count: int, variables: Sequence[Variable], of_cure: Sequence[Name]
    ) -> None:
        self._design = design
        self._count = count
        self._of_cure = of_cure
        self._cure = Plain(self._picked(variables))
        self.cure_columns = len(self._cure.names)
        first = len(design.names)
        self.names = [*design.names, *(f"cured: {name}" for name in self._cure.names)]
        self.in_words = [*design.in_words, *(f"cured: {name}" for name in self._cure.in_words)]
        shifted = {term: [first + k for k in at] for term, at in self._cure.terms.items()}
        self.terms = design.terms | self._marked(shifted)
        self.categories = design.categories | self._marked(self._cure.categories)
        self.reads = design.reads | self._marked(self._cure.reads)
        self.modifiers = design.modifiers | self._marked(self._cure.modifiers)

    @staticmethod
    def _marked(of_terms: dict[str, Item]) -> dict[str, Item]:
        return {f"cured: {term}": item for term, item in of_terms.items()}

    def _picked(self, variables: Sequence[Variable]) -> list[Variable]:
        return [next(v for v in variables if v.name == name) for name in self._of_cure]

    def _joined(
        self,
        make: Callable[..., FloatArray],
        variables: Sequence[Variable],
        changed: Collection[Name],
    ) -> FloatArray:
        cure = self._cure.matrix(self._picked(variables), changed)
        return np.hstack([make(variables[: self._count], changed), cure]) if self._count else cure

    def fitted(self, rows: int) -> FloatArray:
        return np.hstack([self._design.fitted(rows), self._cure.fitted(rows)])

    def matrix(self, variables: Sequence[Variable], changed: Collection[Name]) -> FloatArray:
        return self._joined(self._design.matrix, variables, changed)

    def of_others(self, variables: Sequence[Variable], changed: Collection[Name]) -> FloatArray:
        return self._joined(self._design.of_others, variables, changed)

    def unusable_values(
        self, variables: Sequence[Variable]
    ) -> Iterator[tuple[Variable, BoolArray, str]]:
        return self._design.unusable_values(variables[: self._count])
