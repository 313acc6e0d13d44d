"""Take covariates as they are."""

from collections.abc import Collection, Iterator, Sequence
from typing import Protocol

import numpy as np

from icfid._core.errors import DataError
from icfid._core.types import BoolArray, FloatArray
from icfid._data.columns.labels import shown
from icfid._data.columns.variables import Variable
from icfid._data.frames.table import Name

MOST_COLUMNS = 2_000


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
