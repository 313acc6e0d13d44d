"""Local averages over the visits: how far each reaches, and its weights.

The constants were chosen on `PAPER` and `OTHERS` in `benchmarks/designs.py`.
"""

from typing import NamedTuple

import numpy as np

from icfid._guard.reading import Angles, Reading
from icfid._types import FloatArray

# A slope is taken over so many widths. The widest sees past the steep part of a staircase.
_SLOPE_OVER = np.array([[1.0], [2.0], [4.0], [8.0]])
_ESTIMATES_SLOPE_OVER = 4.0
_REACHES = 0.5  # the half-width of a window in time
_WIDTHS = 1.75  # and in angle
_VISITS_PER_EXACT = 2.0  # an exact time is both ends of a row


class Averages(NamedTuple):
    """Row t of each matrix weighs the knots, and sums to 1."""

    level: Angles  # finds knees and plateaus
    bunch: Angles
    estimate: Angles
    estimates_reach: FloatArray


def _reaches(reading: Reading) -> tuple[FloatArray, FloatArray]:
    """The time in which the curve rises by a width: for the limits, and for the estimate."""
    span, w = reading.knots.span, reading.w
    angles, times = reading.a[span], reading.knots.times[span]
    a = np.clip(reading.a, angles[0], angles[-1])
    half = np.vstack([_SLOPE_OVER, [[_ESTIMATES_SLOPE_OVER]]]) * w / 2
    low, high = np.maximum(a - half, angles[0]), np.minimum(a + half, angles[-1])
    early, late, now = (np.interp(angle, angles, times) for angle in (low, high, a))
    with np.errstate(divide="ignore", invalid="ignore"):
        gentlest = ((late - early) / (high - low))[:-1].max(axis=0)
        back, on = (now - early[-1]) / (a - low[-1]), (late[-1] - now) / (high[-1] - a)
    # On a skewed curve one side is far gentler than the other, and would bend the estimate.
    both = np.sqrt(np.where(a > low[-1], back, on) * np.where(high[-1] > a, on, back))
    # A curve that does not rise at all is averaged over all its visits.
    whole = float(np.ptp(reading.knots.times)) or 1.0
    for_limits, for_estimate = (np.where(v > 0, w * v, whole) for v in (gentlest, both))
    return for_limits, for_estimate


def _parabola(squares: Angles) -> Angles:
    return np.maximum(1 - squares, 0)


def _weights(kernel: Angles, reading: Reading) -> Angles:
    """Exact times nearby weigh on the knot itself, so that exact data are left alone."""
    knots = reading.knots
    weights = kernel * knots.visits.astype(np.float32)
    own = _VISITS_PER_EXACT * (kernel @ knots.exact.astype(np.float32))
    weights.ravel()[:: own.size + 1] += own + 1e-6
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def averages_of(reading: Reading) -> Averages:
    times, a, w = reading.knots.times, reading.a, reading.w
    h, g = _reaches(reading)
    apart, root_g = (times - times[:, None]) / _REACHES, np.sqrt(g)
    rise, run, even_run = (
        np.square(np.clip(distance, -1e4, 1e4), dtype=np.float32)
        for distance in (
            (a - a[:, None]) / w[:, None],
            apart / h[:, None],
            apart / root_g / root_g[:, None],
        )
    )
    near = _parabola(rise / np.float32(_WIDTHS**2))
    # With a long tail, a crowded bunch outweighs the few stragglers beside it.
    long_tailed = near / np.square(1 + 2 * even_run)
    level, bunch, estimate = (
        _weights(kernel, reading)
        for kernel in (_parabola(rise), near * _parabola(run), long_tailed)
    )
    return Averages(level, bunch, estimate, g)
