"""Local averages over the visits: how far each reaches, and its weights.

The constants were chosen on `PAPER` and `OTHERS` in `benchmarks/designs.py`.
"""

from typing import NamedTuple

import numpy as np

from icfid._guard.reading import Reading
from icfid._jit import entry
from icfid._types import FloatArray

# A slope is taken over so many widths. The widest sees past the steep part of a staircase.
_SLOPE_OVER = np.array([[1.0], [2.0], [4.0], [8.0]])
_ESTIMATES_SLOPE_OVER = 4.0
_REACHES = 0.5  # the half-width of a window in time
_WIDTHS = 1.75  # and in angle
_VISITS_PER_EXACT = 2.0  # an exact time is both ends of a row


class Averages(NamedTuple):
    """Row t of each matrix weighs the knots, and sums to 1."""

    for_limits: FloatArray  # three, stacked: each knot alone, and then the two averages
    estimate: FloatArray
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


@entry
def _weigh(knots: FloatArray, kernels: FloatArray) -> None:
    """Set the three kernels between every two knots, and turn each row into weights."""
    times, a, w, h, root_g = knots[0], knots[1], knots[2], knots[3], knots[4]
    visits, exact = knots[5], knots[6]
    for t in range(times.size):
        level, bunch, estimate = kernels[0, t], kernels[1, t], kernels[2, t]
        for s in range(times.size):
            rise, apart = (a[s] - a[t]) / w[t], (times[s] - times[t]) / _REACHES
            run, even_run = apart / h[t], apart / (root_g[t] * root_g[s])
            near = max(0.0, 1.0 - rise * rise * (1 / _WIDTHS**2))
            # With a long tail, a crowded bunch outweighs the few stragglers beside it.
            tail = 1.0 + 2.0 * even_run * even_run
            level[s] = max(0.0, 1.0 - rise * rise)
            bunch[s], estimate[s] = near * max(0.0, 1.0 - run * run), near / (tail * tail)
        for kind in range(3):
            # Exact times nearby weigh on the knot itself, so that exact data are left alone.
            row, own, total = kernels[kind, t], 1e-9, 0.0
            for s in range(times.size):
                own += _VISITS_PER_EXACT * row[s] * exact[s]
                row[s] *= visits[s]
                total += row[s]
            row[t] += own
            for s in range(times.size):
                row[s] /= total + own


def averages_of(reading: Reading) -> Averages:
    knots, (h, g) = reading.knots, _reaches(reading)
    size = knots.times.size
    kernels = np.zeros((4, size, size))
    np.fill_diagonal(kernels[0], 1.0)
    columns = knots.times, reading.a, reading.w, h, np.sqrt(g), knots.visits, knots.exact
    _weigh(np.array(columns), kernels[1:])
    return Averages(kernels[:3].reshape(-1, size), kernels[3], g)
