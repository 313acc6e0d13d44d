"""A first look at a few of the draws: where the curve runs, and how well it is known there."""

from dataclasses import dataclass

import numpy as np

from icfid._curves.curves import Curves
from icfid._types import FloatArray

PILOT_DRAWS = 250
_DRAWS_FOR_GAP = 60
# The width of a 95% interval in standard deviations. The guard is the same at every level.
WIDTH_AT_95 = 3.92


@dataclass(frozen=True)
class Pilot:
    """Summaries of F^I at the knots. Angles are arcsin(sqrt(F)), on which noise is nearly even."""

    knots: FloatArray
    elapsed: (
        FloatArray  # since the earliest time; where there is none, since one span before the data
    )
    mean: FloatArray
    median: FloatArray
    angle: FloatArray
    angle_width: FloatArray
    # At each knot, and halfway to the next: the mean of F^U - F^L, and the width of F^I's interval.
    gap: FloatArray
    width: FloatArray

    @classmethod
    def of(cls, curves: Curves, knots: FloatArray) -> "Pilot":
        few = curves.evenly_spaced(PILOT_DRAWS)
        times = np.empty(2 * knots.size - 1)
        times[::2], times[1::2] = knots, knots[:-1] + np.diff(knots) / 2
        F_I = few.at_positions(curves.axis.position(times))
        F_I[curves.axis.known_zero(times)] = 0.0
        at_knots = np.sort(F_I[::2], axis=1)
        # In single precision the arcsine is vectorised.
        angles = np.arcsin(np.sqrt(at_knots, dtype=np.float32))
        fewer = curves.evenly_spaced(_DRAWS_FOR_GAP)
        earliest = 0.0 if curves.intervals.earliest == 0.0 else 2 * knots[0] - knots[-1]
        return cls(
            knots=knots,
            elapsed=knots - earliest,
            mean=at_knots.mean(axis=1),
            median=at_knots[:, few.draws // 2].copy(),
            angle=np.maximum.accumulate(angles.mean(axis=1, dtype=np.float64)),
            angle_width=WIDTH_AT_95 * angles.std(axis=1).astype(np.float64),
            gap=(fewer.cdf("upper", times) - fewer.cdf("lower", times)).mean(axis=1),
            width=WIDTH_AT_95 * F_I.std(axis=1),
        )

    def time_to_fall(self, widths: float | FloatArray) -> FloatArray:
        """How far back from each knot the curve is lower by so many widths of the interval."""
        earliest = self.knots[0] - self.elapsed[0]
        angles, times = np.append(0.0, self.angle), np.append(earliest, self.knots)
        reached = np.interp(self.angle - widths * self.angle_width, angles, times, left=earliest)
        return np.asarray(np.maximum(self.knots - reached, 0.0))

    def time_to_rise(self, widths: float | FloatArray) -> FloatArray:
        """How far on the curve is higher by so many widths; NaN if it never is."""
        wanted = self.angle + widths * self.angle_width
        reached = np.interp(wanted, self.angle, self.knots, right=np.nan)
        return np.asarray(np.maximum(reached - self.knots, 0.0))

    def reach(self, widths: float | FloatArray, longest: float) -> tuple[FloatArray, FloatArray]:
        """The time to fall, and the time to rise: at most `longest` times the time elapsed."""
        back, on = self.time_to_fall(widths), self.time_to_rise(widths)
        to_the_end = np.minimum(np.maximum(self.knots[-1] - self.knots, back), self.elapsed)
        return back, np.where(np.isnan(on), to_the_end, np.minimum(on, longest * self.elapsed))
