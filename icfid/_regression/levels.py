"""Find the levels and cells of a design that have no events, however they are coded."""

from collections.abc import Iterator, Sequence

import numpy as np

from icfid._columns.labels import shown
from icfid._columns.variables import Variable, combined
from icfid._design.plain import Design
from icfid._errors import DataWarning, listed, warn
from icfid._types import BoolArray, FloatArray

_ROWS_TO_GLANCE_AT = 1_000
_EXACT_FIT = 1e-6


def _as_levels(variable: Variable, most: int) -> Variable | None:
    """A number can stand for levels only if its term has a column for nearly each value."""
    if variable.levels is not None:
        return variable
    if np.unique(variable.values[:_ROWS_TO_GLANCE_AT]).size > most:
        return None
    values, codes = np.unique(variable.values, return_inverse=True)
    levels = [int(value) if value.is_integer() else value for value in values.tolist()]
    return Variable(variable.name, codes, levels) if values.size <= most else None


def _crossings(design: Design, x: FloatArray) -> Iterator[Sequence[Variable]]:
    """Yield the factors whose cells each term may set apart. Interactions come first."""
    for term in sorted(design.terms, key=lambda name: -len(design.reads[name])):
        columns = design.terms[term]
        factors = [_as_levels(variable, len(columns) + 1) for variable in design.reads[term]]
        if None not in factors:
            yield [factor for factor in factors if factor is not None]
        elif len(columns) == 1 and (flag := _as_levels(Variable(term, x[:, columns[0]]), 2)):
            yield [flag]


def _empty_cells(
    design: Design, x: FloatArray, is_event: BoolArray
) -> Iterator[tuple[str, BoolArray]]:
    for factors in _crossings(design, x):
        cell = factors[0].values if len(factors) == 1 else combined(factors, is_event.size)
        for empty in np.flatnonzero(np.bincount(cell, is_event) == 0):
            row = np.argmax(cell == empty)
            names = [f"{v.name}={shown((v.levels or [])[v.values[row]])}" for v in factors]
            yield " with ".join(names), cell == empty


def prior_of_empty_levels(
    design: Design, x: FloatArray, is_event: BoolArray, of_what: str | None
) -> FloatArray:
    """Return the contrast of each level with no events, whose log hazard ratio has no bound.

    It warns of them, unless `of_what` is None.
    """
    contrasts, names = np.empty((0, x.shape[1])), []
    for name, is_member in _empty_cells(design, x, is_event):
        centred = x - x.mean(axis=0)
        level = is_member - is_member.mean()
        direction = np.linalg.lstsq(centred, level)[0]
        if not np.allclose(centred @ direction, level, atol=_EXACT_FIT):
            continue
        more = np.vstack([contrasts, direction / (direction @ direction)])
        units = more / np.linalg.norm(more, axis=1, keepdims=True)
        if np.linalg.matrix_rank(units, _EXACT_FIT) == len(more):
            contrasts = more
            names.append(name)
    if names and of_what is not None:
        warn(
            f"There are no events{of_what} in {listed(names)}, so the hazard there may be 0. It is "
            "held above 0 by a penalty of half an event. Trust only the upper limit of that "
            "hazard, and not its estimate.",
            DataWarning,
        )
    return contrasts
