"""A family's vector of parameters, with the barriers and the constraints on it.

A barrier far out keeps every parameter finite. Near the data it is too low to move a maximum in its
sixth digit. A limit that rests against it is known to be infinite. A floor keeps a spline rising.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.optimiser import positive
from icfid._likelihood.parametric.families import Family, Parts
from icfid._likelihood.parametric.flexible import Gompertz, Spline
from icfid._likelihood.parametric.jets import Array
from icfid._likelihood.parametric.splines import NaturalSpline
from icfid._likelihood.parametric.terms import TimeScale

_BARRIER = 2e3  # in gamma and tau, whose y and x are standardised
_BARRIER_OF_A_LOG = 25.0  # or of a logit
_LEAST_TAU = 1e-4
_STEEPNESS = 8  # the power of the barrier
_RIDGE = 1e-9  # it settles a parameter that nothing else does
_LEAST_SHARE_OF_A_SLOPE = 0.2  # that a step may leave
# The floor is 0 above this slope, which is about a hundredth of a usual one. Below it, each control
# point counts as this part of an event.
_FLOOR_FROM, _FLOOR_WEIGHT = 0.01, 0.02


class Held(NamedTuple):
    """The `rows` times the parameters equal the `values`. Each is solved for its own `pivot`."""

    rows: FloatArray
    values: FloatArray
    pivots: IntArray


@dataclass(frozen=True, eq=False)
class Layout:
    """The design has a column of ones and the covariates, then those of shape, then the cure's.

    The counts `columns` and `cure_columns` include a column of ones. A `warp` of y is for the test
    of lack of fit.
    """

    family: Family
    scale: TimeScale
    columns: int
    of_shape: slice = field(default_factory=lambda: slice(0, 0))
    cure_columns: int = 0
    has_background: bool = False
    held: Held | None = None
    warp: NaturalSpline | None = None

    @cached_property
    def at(self) -> dict[str, slice]:
        sizes = {
            "gamma": self.columns,
            "own": self.family.own_size,
            "shape": int(self.family.shape == "free"),
            "stretch": self.of_shape.stop - self.of_shape.start,
            "cure": self.cure_columns,
            "background": int(self.has_background),
            "warp": 0 if self.warp is None else self.warp.knots.size - 2,
        }
        ends = np.cumsum(list(sizes.values())).tolist()
        return {k: slice(end - sizes[k], end) for k, end in zip(sizes, ends, strict=True)}

    @property
    def size(self) -> int:
        return int(self.at["warp"].stop)

    @property
    def tau(self) -> int | None:
        """Return its place, unless the family has none."""
        return self.columns if self.family.has_sigma else None

    @property
    def has_stretch(self) -> bool:
        return bool(self.of_shape.stop > self.of_shape.start)

    @cached_property
    def of_terms(self) -> IntArray:
        """Return the place of each coefficient of the design."""
        places = np.arange(self.size)
        of_cure = places[self.at["cure"]][1:]
        return np.concatenate((places[1 : self.columns], places[self.at["stretch"]], of_cure))

    @cached_property
    def free(self) -> FloatArray:
        """Return orthonormal columns, along which the parameters may move."""
        held = self.held
        return np.eye(self.size) if held is None else scipy.linalg.null_space(held.rows)

    @property
    def count(self) -> int:
        return int(self.free.shape[1])

    def inverse(self, information: FloatArray) -> FloatArray:
        """Invert each matrix, within the parameters that are free."""
        if self.held is None:
            return positive(information, -1)
        return self.free @ positive(self.free.T @ information @ self.free, -1) @ self.free.T

    def start(self, other: "Layout", theta: FloatArray, **more: Any) -> FloatArray:
        """Return parameters that have the parts `more`, and otherwise those of another layout."""
        start = np.zeros(self.size)
        for name, at in self.at.items():
            part = theta[other.at[name]]
            start[at] = more.get(name, part if part.size == start[at].size else 0.0)
        if self.held is not None:
            rows, values, pivots = self.held
            start[pivots] += np.linalg.solve(rows[:, pivots], values - rows @ start)
        return start

    def parts(self, theta: Array, x: FloatArray) -> Parts:
        """The rows of `x` are covariate patterns."""
        at = self.at
        own = theta[..., None, at["own"]]
        stretch = theta[..., at["stretch"]] @ x[..., self.of_shape].mT if self.has_stretch else 0.0
        shape = theta[..., at["shape"]] if self.family.shape == "free" else np.nan
        if self.family.shape == "sigma":
            shape = self.scale.spread / own[..., 0] / np.exp(stretch)
        location = theta[..., at["gamma"]] @ x[..., at["gamma"]].mT
        return Parts(location, theta[..., :1], own, stretch, shape)

    def logit_of_cure(self, theta: Array, x: FloatArray) -> Array:
        return theta[..., self.at["cure"]] @ x[..., x.shape[-1] - self.cure_columns :].mT

    @cached_property
    def _barriers(self) -> FloatArray:
        barriers = np.full(self.size, _BARRIER)
        barriers[self.at["shape"]] = self.family.widest_shape
        first_log = self.at["cure" if isinstance(self.family, Gompertz) else "stretch"].start
        barriers[first_log:] = _BARRIER_OF_A_LOG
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

    @cached_property
    def _slopes(self) -> tuple[FloatArray, FloatArray]:
        """Return the slopes that must stay above 0: a matrix, and what is added to its product."""
        units = np.eye(self.size)
        rows = [units[:0]]
        if isinstance(self.family, Spline):
            rows.append(self.family.spline.slopes @ units[self.at["own"]])
        unwarped = np.zeros(len(rows[-1]))
        if self.warp is not None:  # which is 0 at both outer knots, and is added to y
            rows.append(self.warp.slopes[:, :-1] @ units[self.at["warp"]])
        matrix = np.vstack(rows)
        return matrix, np.append(unwarped, np.ones(len(matrix) - unwarped.size))

    def floor(self, theta: FloatArray) -> tuple[Array, Array, Array]:
        """Return its height, gradient and Hessian. It is a logarithm that ends smoothly."""
        matrix, added = self._slopes
        shares = np.minimum((theta @ matrix.T + added) / _FLOOR_FROM, 1.0)
        if (shares == 1).all():
            return 0.0, 0.0, 0.0
        height = (-np.log(shares) + 2 * shares - shares**2 / 2 - 1.5).sum(axis=1)
        gradient = -((1 - shares) ** 2) / shares @ matrix / _FLOOR_FROM
        hessian = (matrix.T * (1 / shares**2 - 1)[:, None]) @ matrix / _FLOOR_FROM**2
        return _FLOOR_WEIGHT * height, _FLOOR_WEIGHT * gradient, _FLOOR_WEIGHT * hessian

    def penalty(self, theta: FloatArray) -> float:
        return float((self.barrier(theta[None])[0] + self.floor(theta[None])[0])[0])

    def reach(self, theta: FloatArray) -> FloatArray:
        """Return how far each parameter may move in one step. gamma and tau grow together."""
        reach = np.maximum(np.abs(theta), 2.0)
        together = slice(0, self.at["own"].stop)
        reach[..., together] = reach[..., together].max(axis=-1, keepdims=True)
        return reach

    def length(self, theta: FloatArray, step: FloatArray) -> FloatArray:
        """Return each step's length, where 1 is the most that may be taken."""
        matrix, added = self._slopes
        fall = (-step @ matrix.T / (theta @ matrix.T + added)).max(axis=-1, initial=0.0)
        if self.tau is not None:
            fall = np.maximum(fall, -step[..., self.tau] / theta[..., self.tau])
        length = np.abs(step / self.reach(theta)).max(axis=-1)
        return np.asarray(np.maximum(length, fall / (1 - _LEAST_SHARE_OF_A_SLOPE)))
