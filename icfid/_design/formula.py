"""Covariates through a formula."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from icfid._columns.variables import Variable
from icfid._errors import DataError, import_extra
from icfid._frames.table import Name
from icfid._types import FloatArray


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
