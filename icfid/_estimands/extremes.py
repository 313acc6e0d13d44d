"""How far values may lie beyond the greatest and the least one seen, for the limits of a moment.

A curve's limit leaves about 1 / (n + 1) of its mass beyond each extreme. That mass gets an
exponential excess. The excesses of the k outermost values over the next one add up to its scale
times a Gamma(k) variate, which gives an upper confidence limit for that scale.
"""

from typing import NamedTuple

import numpy as np
import scipy

from icfid._core.types import FloatArray, IntArray
from icfid._estimands.curve import Curve

_LEAST_OUTERMOST = 3
# At k = 3, this fixed scale widens a 95% limit of a variance as much as a drawn scale does.
_TAIL_OF_THE_SCALE = 0.1


class Excess(NamedTuple):
    """Each curve has this `mass` beyond an extreme, by `scale` on average."""

    mass: FloatArray
    scale: float

    @property
    def mean(self) -> FloatArray:
        return self.mass * self.scale

    def about(self, distances: FloatArray) -> FloatArray:
        """Return what it adds to the mean square about points so far within the extreme."""
        return np.asarray(2 * self.mean * (distances[:, None] + self.scale))


_NONE = Excess(np.zeros((1, 1)), 0.0)


def _scale(outer: FloatArray, inner: FloatArray, count: IntArray) -> float:
    """Each row has an outer and an inner end."""
    order = np.argsort(-outer, kind="stable")
    so_far = count[order].cumsum()
    k = max(_LEAST_OUTERMOST, int(np.sqrt(so_far[-1])))
    next_value = inner[order.take(so_far.searchsorted(k, "right"), mode="clip")]
    among_k = np.diff(np.minimum(so_far, k), prepend=0)
    total = among_k @ np.maximum(outer[order] - next_value, 0.0)
    return float(total / scipy.special.gammaincinv(k, _TAIL_OF_THE_SCALE))


def _ends(curve: Curve) -> tuple[FloatArray, FloatArray]:
    """Return the rows' ends, without any that is open, or says nothing and lies far out."""
    rows = curve.extent.intervals
    first = rows.left.min() if rows.left.min() > -np.inf else rows.end_points[0]
    last = curve.extent.end_of_follow_up
    return np.clip(rows.left, first, last), np.clip(rows.right, first, last)


def excess_above(curve: Curve) -> Excess:
    """Only the lower limit of F leaves any mass above the greatest value."""
    if curve.side != "lower" or not curve.extent.is_finished:
        return _NONE
    left, right = _ends(curve)
    mass = 1.0 - curve.cdf(np.array([curve.extent.end_of_follow_up]))
    return Excess(mass, _scale(right, left, curve.extent.intervals.count))


def excess_below(curve: Curve) -> Excess:
    """Only the upper limit of F puts any mass below the least value, and none before the origin."""
    if curve.side != "upper":
        return _NONE
    rows = curve.extent.intervals
    left, right = _ends(curve)
    mass = curve.cdf(np.nextafter(left.min(keepdims=True), -np.inf))
    return Excess(mass, min(_scale(-left, -right, rows.count), left.min() - rows.earliest))
