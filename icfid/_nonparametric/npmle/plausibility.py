"""Find the fiducial plausibility of a distribution function (the paper's Proposition 3.1)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray

# Across one floating-point step, a smaller rise is rounding and not an atom.
_ROUNDING = 1e-13


def _at_cuts(intervals: Intervals, cdf: Callable[[FloatArray], ArrayLike]) -> FloatArray:
    finite = np.isfinite(intervals.times)
    times = np.repeat(intervals.times[finite], 2)
    times[::2] = np.nextafter(times[::2], -np.inf)
    if intervals.earliest == 0.0:
        times[0] = 0.0  # F need not be defined below the origin
    values = np.array(cdf(times.copy()), dtype=np.float64)
    if values.shape != times.shape:
        raise ValueError("`cdf` must take an array of times and return one value for each.")
    outside = ~((values >= -_ROUNDING) & (values <= 1 + _ROUNDING))
    falling = np.append(False, np.diff(values) < -_ROUNDING)
    for faulty, problem in (
        (outside, "is not a probability"),
        (falling, "is below an earlier one"),
    ):
        if faulty.any():
            at = faulty.argmax()
            raise ValueError(
                f"`cdf` must be a distribution function, but its value at {times[at]:g}, "
                f"{values[at]:g}, {problem}. Was a survival function given?"
            )
    values = np.maximum.accumulate(np.clip(values, 0.0, 1.0))
    before, after = values[::2], values[1::2]
    values[::2] = np.where(after - before < _ROUNDING, after, before)
    at_cuts = np.concatenate(([] if finite[0] else [0.0, 0.0], values, [1.0, 1.0]))
    at_cuts[0] = 0.0
    return at_cuts


def log_plausibility(intervals: Intervals, cdf: Callable[[FloatArray], ArrayLike]) -> float:
    at_cuts = _at_cuts(intervals, cdf)
    with np.errstate(divide="ignore"):
        return float(
            np.sum(intervals.count * np.log(at_cuts[intervals.hi] - at_cuts[intervals.lo]))
        )
