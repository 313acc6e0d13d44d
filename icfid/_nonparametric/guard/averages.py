"""Steps 1 to 3 of the guard take local averages over the visits.

The constants were chosen on `PAPER` and `OTHERS` in `benchmarks/common/designs.py`.
"""

import math

import numpy as np

from icfid._core.jit import entry
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import FloatArray
from icfid._nonparametric.guard.knots import Knots
from icfid._nonparametric.guard.reading import Reading

# A slope is taken over so many widths. The widest sees past the steep part of a staircase.
_SLOPE_OVER = np.array([[1.0], [2.0], [4.0], [8.0]])
BANDWIDTHS = 0.5  # the half-width of a window in time
WIDTHS = 1.75  # and in angle
_VISITS_PER_EXACT = 2.0  # an exact time is both ends of a row
_SUBJECTS_BEFORE_STRETCH = 2_000


def bandwidth(reading: Reading) -> FloatArray:
    """Step 1. Return the time in which the curve rises by a width, at its gentlest slope."""
    half = _SLOPE_OVER * reading.w / 2
    gentlest = reading.time_per_rise(-half, half).max(axis=0)
    return reading.time_to_rise_a_width(gentlest)


@entry
def _weigh(kernel: FloatArray, visits: FloatArray, exact: FloatArray) -> None:
    for t in range(visits.size):
        # Exact times nearby weigh on the knot itself, so that exact data are left alone.
        row = kernel[t]
        on_knot = ROUNDING_OF_SUMS
        total = 0.0
        for s in range(visits.size):
            on_knot += _VISITS_PER_EXACT * row[s] * exact[s]
            row[s] *= visits[s]
            total += row[s]
        row[t] += on_knot
        for s in range(visits.size):
            row[s] /= total + on_knot


def weights(kernel: FloatArray, knots: Knots) -> FloatArray:
    """Step 2. Overwrite a kernel between knots, so that row t weighs the visits near t."""
    _weigh(kernel, knots.visits, knots.exact)
    return kernel


def near(values: FloatArray, half_widths: FloatArray) -> FloatArray:
    """Return the kernel k, of how far each knot's value lies from that of the row's knot."""
    apart = (values - values[:, None]) / half_widths[:, None]
    return np.asarray(np.maximum(1.0 - apart * apart, 0.0))


def two_averages(reading: Reading, h: FloatArray, n: int) -> tuple[FloatArray, FloatArray]:
    """Step 3. Return the weights of the average for knees and plateaus, and of that for bunches."""
    # A width shrinks as n^(-1/3), and a bunch does not. So in a large study the averages stretch.
    stretch = math.cbrt(max(1.0, n / _SUBJECTS_BEFORE_STRETCH))
    knots = reading.knots
    a = reading.a
    w = reading.w
    of_level = near(a, stretch * w)
    of_bunch = near(a, WIDTHS * w) * near(knots.times, BANDWIDTHS * math.sqrt(stretch) * h)
    return weights(of_level, knots), weights(of_bunch, knots)
