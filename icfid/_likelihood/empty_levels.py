"""Exact limits for a level with no events, whose hazard ratio is 0.

Say that the level would expect m events at some ratio, and that the rest of the data fix m as well
as e events would. The chance of no events is then (1 + m / e)^-e, which is the binomial one for two
arms. The limit is the ratio at which that chance is the tail's. Wald's limit is far too high, and a
robust one is far too low, since rows with no events have next to no scores.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from icfid._core.errors import DataWarning, listed, warn
from icfid._core.types import BoolArray, FloatArray
from icfid._data.columns.labels import shown
from icfid._data.columns.variables import Variable, combined
from icfid._data.design.plain import Design

_NO_LOADING = 1e-6  # the directions are found by least squares, to about this
_LEAST_EXPECTED = 1e-12
_ROWS_TO_GLANCE_AT = 1_000
_EXACT_FIT = 1e-6


def directions_of(prior: FloatArray) -> FloatArray:
    """Return the change in the coefficients that adds 1 to the log risk of each level alone."""
    return np.asarray(prior / np.square(prior).sum(axis=1, keepdims=True))


class ExactLimits(NamedTuple):
    """These are the log limits and p-values of contrasts that move with an empty level."""

    low: FloatArray
    high: FloatArray
    p_value: FloatArray


class EmptyLevels(NamedTuple):
    """All is on the covariates' own scales. `of_rest` is the covariance that the events give."""

    directions: FloatArray
    expected: FloatArray  # events in each level, at the fit
    of_rest: FloatArray
    events: float
    design_effect: float

    def _is_loaded(self, contrasts: FloatArray) -> BoolArray:
        sizes = np.outer(np.abs(contrasts).max(axis=1), np.abs(self.directions).max(axis=1))
        return np.asarray(np.abs(contrasts @ self.directions.T) > _NO_LOADING * sizes)

    def moves(self, contrasts: FloatArray) -> BoolArray:
        """Mark the contrasts that move with an empty level. Only the penalty gives them a value."""
        return np.asarray(self._is_loaded(contrasts).any(axis=1))

    def bounds(self, contrasts: FloatArray, coef: FloatArray, tail: float) -> ExactLimits:
        """A contrast of two empty levels has no limits at all."""
        loadings = contrasts @ self.directions.T
        is_loaded = self._is_loaded(contrasts)
        level = is_loaded.argmax(axis=1)
        is_alone = is_loaded.sum(axis=1) == 1
        loading = np.where(is_alone, loadings[np.arange(level.size), level], 1.0)
        variance = np.vecdot(contrasts @ self.of_rest, contrasts) / loading**2
        # The penalty lends the level up to half an event from the rest, and that is undone.
        kept = 1 - self.expected[level] / self.events
        events = 1 / np.maximum(variance * kept**2, 1 / self.events)
        expected = np.maximum(self.expected[level] / kept, _LEAST_EXPECTED) / self.design_effect
        with np.errstate(over="ignore"):
            limit = coef + loading * np.log(events * np.expm1(-np.log(tail) / events) / expected)
            if_equal = expected * np.exp(-coef / loading)
        p_value = np.minimum(2 * (1 + if_equal / events) ** -events, 1.0)
        return ExactLimits(
            np.where(is_alone & (loading < 0), limit, -np.inf),
            np.where(is_alone & (loading > 0), limit, np.inf),
            np.where(is_alone, p_value, 1.0),
        )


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
    contrasts = np.empty((0, x.shape[1]))
    names = []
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
            f"There are no events{of_what} in {listed(names)}, so the hazard there may be 0. Its "
            "ratio has one limit, and no estimate. In curves, a penalty of half an event holds "
            "that hazard above 0.",
            DataWarning,
        )
    return contrasts
