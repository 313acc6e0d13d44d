"""Read the draws at the knots, for where the curve runs and how well it is known there."""

from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from icfid._core.types import FloatArray
from icfid._nonparametric.curves.curves import Curves
from icfid._nonparametric.guard.knots import Knots, interpolate_times

# In single precision the arcsine and the sort are vectorised, and products take half as long.
Angles: TypeAlias = NDArray[np.float32]

# The width of a 95% interval in standard deviations. The guard is the same at every level.
WIDTH_AT_95 = 3.92
_LEAST_WIDTH = 1e-7  # the rounding of an angle
_LEAST_RUN = 1e-30  # of the span. The square of the instant before time 0 would be 0


def to_cdf(angle: FloatArray) -> FloatArray:
    """Return F from the scale arcsin(sqrt(F)), on which noise is nearly even."""
    return np.asarray(np.sin(angle) ** 2)


def read_at(curves: Curves, knots: Knots, dtype: type = float) -> FloatArray:
    """Return F^I at the knots, with a row of zeros before them and a row of ones after.

    The string is pulled over the informative span alone, so neither the origin nor a far end point
    moves it. Beyond either end it follows the bound that its coin chose.
    """
    times = knots.times
    first = knots.span.start
    past = knots.span.stop
    padded = np.concatenate((times[:1], times, times[-1:]))
    values = curves.over(*curves.intervals.informative_span).at_positions(padded, dtype)
    values[0] = 0.0
    values[-1] = 1.0
    if first > 0 or past < times.size:
        starts_high, ends_high = curves.coins().T
        early, late = values[1 : first + 1], values[past + 1 : -1]
        if early.size:
            coin = starts_high if past - first > 1 else ends_high
            np.minimum(early, coin * curves.cdf("upper", times[:first]), out=early)
        if late.size:
            np.maximum(late, np.maximum(ends_high, curves.cdf("lower", times[past:])), out=late)
    return values


@dataclass(frozen=True)
class Reading:
    """`angles` has a row for each knot, and a column for each draw."""

    knots: Knots
    mean: FloatArray  # of F
    angles: Angles
    a: FloatArray  # the mean angle
    w: FloatArray  # the width of its 95% interval

    @classmethod
    def of(cls, curves: Curves, knots: Knots) -> "Reading":
        angles = cast(Angles, read_at(curves, knots, np.float32)[1:-1])
        mean = angles.mean(axis=1).astype(float)
        np.arcsin(np.sqrt(angles, out=angles), out=angles)
        a = angles.mean(axis=1)
        centred = angles - a[:, None]
        w = WIDTH_AT_95 * np.sqrt(
            np.einsum("ij,ij->i", centred, centred) / centred.shape[1], dtype=float
        )
        return cls(
            knots, mean, angles, np.maximum.accumulate(a, dtype=float), np.maximum(w, _LEAST_WIDTH)
        )

    def time_per_rise(self, below: FloatArray, above: FloatArray) -> FloatArray:
        """Return r, between the angles so far from each knot's own, held within the span."""
        angles = self.a[self.knots.span]
        times = self.knots.times[self.knots.span]
        a = np.clip(self.a, angles[0], angles[-1])
        low, high = (np.clip(a + apart, angles[0], angles[-1]) for apart in (below, above))
        run = interpolate_times(high, angles, times) - interpolate_times(low, angles, times)
        run = np.maximum(run, (run > 0) * _LEAST_RUN * (times[-1] - times[0]))
        with np.errstate(invalid="ignore"):
            return np.asarray(run / (high - low))

    def time_to_rise_a_width(self, time_per_rise: FloatArray) -> FloatArray:
        """A curve that does not rise at all is averaged over all its visits."""
        whole = float(np.ptp(self.knots.times)) or 1.0
        return np.where(time_per_rise > 0, self.w * time_per_rise, whole)
