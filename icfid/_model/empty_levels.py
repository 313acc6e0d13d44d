"""A level with no events has a hazard ratio of 0, and an exact upper limit.

Say that the level would expect m events at some ratio, and that the rest of the data fix m as well
as e events would. The chance of no events is then (1 + m / e)^-e, which is the binomial one for two
arms. The limit is the ratio at which that chance is the tail's. Wald's limit is far too high, and a
robust one is far too low, since rows with no events have next to no scores.
"""

from typing import NamedTuple

import numpy as np

from icfid._types import BoolArray, FloatArray

_NO_LOADING = 1e-6  # the directions are found by least squares, to about this
_LEAST_EXPECTED = 1e-12


def directions_of(prior: FloatArray) -> FloatArray:
    """Return the change in the coefficients that adds 1 to the log risk of each level alone."""
    return np.asarray(prior / np.square(prior).sum(axis=1, keepdims=True))


class ExactLimits(NamedTuple):
    """These are the log limits and p-values of the contrasts that `move` with an empty level."""

    moves: BoolArray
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

    def bounds(self, contrasts: FloatArray, coef: FloatArray, tail: float) -> ExactLimits:
        """A contrast of two empty levels has no limits at all."""
        loadings = contrasts @ self.directions.T
        sizes = np.outer(np.abs(contrasts).max(axis=1), np.abs(self.directions).max(axis=1))
        is_loaded = np.abs(loadings) > _NO_LOADING * sizes
        level = is_loaded.argmax(axis=1)
        is_alone = is_loaded.sum(axis=1) == 1
        loading = np.where(is_alone, loadings[np.arange(level.size), level], 1.0)
        variance = np.einsum("ij,ij->i", contrasts @ self.of_rest, contrasts) / loading**2
        events = 1 / np.maximum(variance, 1 / self.events)
        expected = np.maximum(self.expected[level], _LEAST_EXPECTED) / self.design_effect
        with np.errstate(over="ignore"):
            limit = coef + loading * np.log(events * np.expm1(-np.log(tail) / events) / expected)
            if_equal = expected * np.exp(-coef / loading)
        p_value = np.minimum(2 * (1 + if_equal / events) ** -events, 1.0)
        return ExactLimits(
            np.asarray(is_loaded.any(axis=1)),
            np.where(is_alone & (loading < 0), limit, -np.inf),
            np.where(is_alone & (loading > 0), limit, np.inf),
            np.where(is_alone, p_value, 1.0),
        )
