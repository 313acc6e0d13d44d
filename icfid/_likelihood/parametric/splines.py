"""Natural cubic splines that are 0 at their first knot, and the conditions under which they rise.

A spline's coefficients are its values at the other knots. It is straight beyond the outer two.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.jit import entry
from icfid._core.types import FloatArray
from icfid._likelihood.parametric.jets import Array, Jet, Locals, composed
from icfid._likelihood.parametric.roots import root_between

_PARTS = 4  # of the way between two knots. More would rule out still fewer splines that rise


@entry
def _cubics(u: FloatArray, starts: FloatArray, powers: FloatArray, out: FloatArray) -> None:
    """The middle axis of `u` is the first of `powers`: a set, a piece, a power and a cubic."""
    for outer in range(u.shape[0]):
        for own in range(u.shape[1]):
            for i in range(u.shape[2]):
                at = u[outer, own, i]
                piece = 0
                for k in range(1, starts.size):
                    piece += at >= starts[k]
                d = at - starts[piece]
                c = powers[own, piece]
                for k in range(c.shape[1]):
                    out[outer, own, i, k] = ((c[0, k] * d + c[1, k]) * d + c[2, k]) * d + c[3, k]


@dataclass(frozen=True, eq=False)
class NaturalSpline:
    knots: FloatArray

    @cached_property
    def _powers(self) -> FloatArray:
        """Return the basis by order of derivative, piece, falling power and coefficient."""
        knots = self.knots
        values = np.eye(knots.size)[:, 1:]
        cubic = scipy.interpolate.CubicSpline(knots, values, bc_type="natural")
        slopes = cubic(knots[[0, -1]], 1)
        lines = np.array([0 * slopes, 0 * slopes, slopes, [-slopes[0], values[-1]]])
        pieces = np.concatenate((lines[:, :1], cubic.c, lines[:, 1:]), axis=1).swapaxes(0, 1)
        derivative = np.diag([3.0, 2.0, 1.0], -1)
        return np.array([np.linalg.matrix_power(derivative, k) @ pieces for k in range(4)])

    def _of_cubics(self, u: FloatArray, powers: FloatArray) -> FloatArray:
        out = np.empty((*u.shape, powers.shape[-1]))
        starts = np.append(self.knots[0] - 1, self.knots)
        _cubics(np.array(u, float, order="C"), starts, np.ascontiguousarray(powers), out)
        return out

    def basis(self, u: Array, order: int = 0) -> Array:
        """Return it or a derivative, with a last axis for the coefficients."""
        values = self._of_cubics(np.reshape(u, (1, 1, -1)), self._powers[order, None])
        return values.reshape(*np.shape(u), self.knots.size - 1)

    @cached_property
    def slopes(self) -> FloatArray:
        """Return rows whose products with the coefficients are all positive only if it rises.

        They are the control points of its slope, which lies within their hull.
        """
        size = self.knots.size
        places = np.interp(np.arange(_PARTS * (size - 1) + 1) / _PARTS, np.arange(size), self.knots)
        middles = (
            self.basis(places[:-1], 1) + self.basis(places[:-1], 2) * np.diff(places)[:, None] / 2
        )
        return np.vstack([self.basis(places[[0, -1]], 1), middles])

    def at(self, u: Array, coefficients: Array, order: int = 0) -> Array:
        """One vector of `coefficients` serves all of the last axis of `u`."""
        shape = np.broadcast_shapes(np.shape(u), coefficients.shape[:-1])
        sets = coefficients.reshape(-1, coefficients.shape[-1])
        powers = np.tensordot(sets, self._powers[order], (1, 2))[..., None]
        by_set = np.broadcast_to(u, shape).reshape(-1, len(sets), shape[-1])
        return self._of_cubics(by_set, powers).reshape(shape)

    def inverse(self, values: Array, coefficients: Array) -> Array:
        first, last = np.moveaxis(coefficients @ self.slopes[:2].T, -1, 0)
        within = np.clip(values, 0.0, coefficients[..., -1])
        passed = (coefficients[..., :-1] < within[..., None]).sum(axis=-1)
        ends = self.knots[passed], self.knots[passed + 1]
        u = root_between(lambda u: self.at(u, coefficients) - within, *ends)
        return u + (values - within) / np.where(values < 0, first, last)

    def jet(self, u: Jet, local: Locals, at: slice, order: int = 0) -> Jet:
        """Return the spline, or with an `order` of 1 its slope. Its coefficients are `at`."""
        coefficients = local.theta[:, None, at]
        if not local.has_derivatives:
            return Jet(self.at(u.value, coefficients, order))
        own = local.of(at, self.basis(u.value, order))
        if not u.first:
            return own
        slope = local.of(at, self.basis(u.value, order + 1))
        curvature = self.at(u.value, coefficients, order + 2)
        second = {(1, 1): curvature, (1, 2): 1.0}
        return composed(own.value, [own, u, slope], [1.0, slope.value], second)


def quantile_knots(points: FloatArray, weight: FloatArray, count: int) -> FloatArray | None:
    """Return `count` inner knots and two outer ones; or None if the points are too few for them."""
    distinct, place = np.unique(points, return_inverse=True)
    if distinct.size < count + 2:
        return None
    # No point counts for more than the way between two knots, so that ties do not crowd them.
    totals = np.minimum(np.bincount(place, weight), weight.sum() / (count + 1))
    along = totals.cumsum() - totals / 2
    return np.interp(np.linspace(along[0], along[-1], count + 2), along, distinct)
