"""A family's vector of parameters: gamma, tau, any spline terms, the shape, and the cure.

A barrier far out keeps every parameter finite. Near the data it is too low to move a maximum in its
sixth digit. A limit that rests against it is known to be infinite.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.types import FloatArray
from icfid._likelihood.parametric.families import Array, Family
from icfid._likelihood.parametric.terms import TimeScale

_BARRIER = 2e3  # in gamma and tau, whose y and x are standardised
_BARRIER_OF_CURE = 25.0  # in a logit
_LEAST_TAU = 1e-4
_STEEPNESS = 8  # the power of the barrier
_RIDGE = 1e-9  # it settles a parameter that nothing else does
_LEAST_SHARE_OF_TAU = 0.2  # that a step may leave


class Parts(NamedTuple):
    """The last axis of `gamma`, `slopes` and `cure` runs over their columns. `slopes` has tau."""

    gamma: Array
    slopes: Array
    shape: Array
    cure: Array

    @property
    def tau(self) -> Array:
        return self.slopes[..., 0]


@dataclass(frozen=True)
class Layout:
    """The counts of columns include the first one, of ones."""

    family: Family
    scale: TimeScale
    columns: int
    cure_columns: int

    @property
    def tau(self) -> int | None:
        """Return its place, unless it is fixed."""
        return self.columns if self.family.has_sigma else None

    @cached_property
    def slopes(self) -> slice:
        terms = max(0, len(self.scale.knots) - 2)
        return slice(self.columns, self.columns + self.family.has_sigma + terms)

    @cached_property
    def cure(self) -> slice:
        first = self.slopes.stop + (self.family.shape == "free")
        return slice(first, first + self.cure_columns)

    @property
    def size(self) -> int:
        return int(self.cure.stop)

    def parts(self, theta: Array) -> Parts:
        slopes = theta[..., self.slopes]
        if not self.family.has_sigma:
            slopes = np.concatenate((np.ones((*theta.shape[:-1], 1)), slopes), axis=-1)
        shape = np.full(theta.shape[:-1], np.nan)
        if self.family.shape == "free":
            shape = theta[..., self.slopes.stop]
        elif self.family.shape == "sigma":
            shape = self.scale.spread / slopes[..., 0]
        return Parts(theta[..., : self.columns], slopes, shape, theta[..., self.cure])

    @cached_property
    def _barriers(self) -> FloatArray:
        barriers = np.full(self.size, _BARRIER)
        barriers[self.slopes.stop : self.cure.start] = self.family.widest_shape
        barriers[self.cure] = _BARRIER_OF_CURE
        return barriers

    def barrier(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return its height, and its first and second derivatives in each parameter."""
        steep = (theta / self._barriers) ** (_STEEPNESS - 2) / self._barriers**2
        heights = (steep + _RIDGE) * theta**2
        gradient = (_STEEPNESS * steep + 2 * _RIDGE) * theta
        curvatures = _STEEPNESS * (_STEEPNESS - 1) * steep + 2 * _RIDGE
        if self.tau is not None:
            tau = theta[:, self.tau]
            height = np.where(tau > 0, (_LEAST_TAU / tau) ** 2, np.inf)
            heights[:, self.tau] += height
            gradient[:, self.tau] -= 2 * height / tau
            curvatures[:, self.tau] += 6 * height / tau**2
        return heights.sum(axis=1), gradient, curvatures

    def reach(self, theta: FloatArray) -> FloatArray:
        """Return how far each parameter may move in one step. gamma and tau grow together."""
        reach = np.maximum(np.abs(theta), 2.0)
        together = slice(0, self.slopes.stop)
        reach[..., together] = reach[..., together].max(axis=-1, keepdims=True)
        return reach

    def length(self, theta: FloatArray, step: FloatArray) -> FloatArray:
        """Return each step's length, where 1 is the most that may be taken."""
        length = np.abs(step / self.reach(theta)).max(axis=-1)
        if self.tau is None:
            return np.asarray(length)
        fall = -step[..., self.tau] / theta[..., self.tau]
        return np.asarray(np.maximum(length, fall / (1 - _LEAST_SHARE_OF_TAU)))
