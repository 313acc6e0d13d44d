"""Choose where F^I starts and ends, within its bounds. The string is pulled between the two."""

import numpy as np

from icfid._core.types import FloatArray
from icfid._estimands.axis import Axis
from icfid._nonparametric.curves.functionals import steps_at
from icfid._nonparametric.curves.storage import Steps


def _end_weights(axis: Axis, uniforms: FloatArray) -> FloatArray:
    """Return how far each draw's start and end lie from their lower bound to their upper one."""
    if axis.grid is not None:
        # Algorithm 1 draws both from Beta(1/2, 1/2).
        return 0.5 - 0.5 * np.cos(np.pi * uniforms)
    # Few rows bear on an outermost end point, so a value between the bounds would be a guess that
    # narrows the interval. A fair coin picks one bound, which for a binomial is the mid-p interval.
    weights = np.rint(uniforms)
    if axis.starts_at_zero:
        # Here the bounds may lie far apart for good, and a coin would leave the median to chance.
        weights[:, 0] *= -np.cos(np.pi * uniforms[:, 0])
    if axis.starts_low:
        weights[:, 0] = 0.0
    return weights


def place_ends(axis: Axis, F_L: Steps, F_U: Steps, uniforms: FloatArray) -> FloatArray:
    """Return each draw's first and last value, as two rows."""
    draws = np.arange(len(uniforms))
    weights = _end_weights(axis, uniforms)
    low, high = np.empty((2, 2, draws.size))
    steps_at(F_L, draws, axis.lower_cuts_of_ends, low, 0)
    steps_at(F_U, draws, axis.upper_cuts_of_ends, high, 0)
    start, end = np.minimum(high, low + weights.T * (high - low))
    if axis.posts.start == axis.posts.end:
        return np.array([end, end])
    # Ends drawn in falling order both lie within every bound, so they may change places.
    return np.array(
        [np.minimum(start, end), end if axis.starts_at_zero else np.maximum(start, end)]
    )
