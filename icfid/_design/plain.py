"""Covariates as they are."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from icfid._columns.variables import Variable
from icfid._errors import DataError
from icfid._types import FloatArray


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
