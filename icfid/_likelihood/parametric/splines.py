"""Natural cubic splines that are 0 at their first knot, and the conditions under which they rise.

A spline's coefficients are its values at the other knots. It is straight beyond the outer two.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.types import FloatArray
from icfid._likelihood.parametric.jets import Array, Jet, Locals, composed
from icfid._likelihood.parametric.roots import root_between

_PARTS = 4  # of the way between two knots. More would rule out still fewer splines that rise


@dataclass(frozen=True, eq=False)
class NaturalSpline:
    knots: FloatArray

    @cached_property
    def basis(self) -> Any:
        """It takes an array and the order of a derivative, and adds an axis of coefficients."""
        knots = self.knots
        values = np.eye(knots.size)[:, 1:]
        cubic = scipy.interpolate.CubicSpline(knots, values, bc_type="natural")
        slopes = cubic(knots[[0, -1]], 1)
        lines = np.array([0 * slopes, 0 * slopes, slopes, [-slopes[0], values[-1]]])
        pieces = np.concatenate((lines[:, :1], cubic.c, lines[:, 1:]), axis=1)
        return scipy.interpolate.PPoly(pieces, np.r_[knots[0] - 1, knots, knots[-1] + 1])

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

    def at(self, u: Array, coefficients: Array) -> Array:
        return np.einsum("...k,...k->...", self.basis(u), coefficients)

    def inverse(self, values: Array, coefficients: Array) -> Array:
        first, last = np.moveaxis(coefficients @ self.slopes[:2].T, -1, 0)
        within = np.clip(values, 0.0, coefficients[..., -1])
        passed = (coefficients[..., :-1] < within[..., None]).sum(axis=-1)
        ends = self.knots[passed], self.knots[passed + 1]
        u = root_between(lambda u: self.at(u, coefficients) - within, *ends)
        return u + (values - within) / np.where(values < 0, first, last)

    def jet(self, u: Jet, local: Locals, at: slice, order: int = 0) -> Jet:
        """Return the spline, or with an `order` of 1 its slope. Its coefficients are `at`."""
        own = local.of(at, self.basis(u.value, order))
        if not u.first:
            return own
        slope = local.of(at, self.basis(u.value, order + 1))
        curvature = (self.basis(u.value, order + 2) @ local.theta[:, at, None])[..., 0]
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
