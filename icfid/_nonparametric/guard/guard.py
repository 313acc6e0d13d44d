"""Build the guard, by the numbered steps of `docs/method.md`."""

from dataclasses import dataclass

import numpy as np

from icfid._core.types import BoolArray, FloatArray
from icfid._estimands.traced import TracedValues, values_at
from icfid._nonparametric.curves.curves import Curves
from icfid._nonparametric.guard.averages import bandwidth, two_averages
from icfid._nonparametric.guard.estimate import estimate_of
from icfid._nonparametric.guard.knots import Knots
from icfid._nonparametric.guard.limits import Gaps, certain_counts, gaps, limits
from icfid._nonparametric.guard.maps import Maps, low_and_high_curves
from icfid._nonparametric.guard.reading import Reading


@dataclass(frozen=True)
class Guard:
    knots: Knots
    maps: Maps
    estimate: TracedValues
    open_cell: BoolArray

    def is_open(self, times: FloatArray) -> BoolArray:
        """Mark where no visits say what F is, so that the estimate only joins those either side."""
        cell = self.knots.times.searchsorted(times)
        within = cell == self.knots.times.searchsorted(times, "right")
        return np.asarray(self.open_cell[cell] & within)


def _open_cells(estimate: TracedValues, times: FloatArray, left_open: Gaps) -> BoolArray:
    # In a long stretch without visits the draws fan out, and hide the gap between the bounds.
    rise = np.diff(values_at(*estimate, times)[:, 0])
    width = left_open.width
    is_open = (left_open.between > 0.5) | (rise > np.maximum(width[:-1], width[1:]) / 2)
    return np.concatenate(([left_open.F_L[0] > width[0] / 2], is_open, [False]))


def guard_for(curves: Curves) -> Guard:
    rows = curves.intervals
    knots = Knots.of(curves.intervals)
    reading = Reading.of(curves, knots)
    estimate = estimate_of(rows, reading)

    h = bandwidth(reading)  # 1
    averages = two_averages(reading, h, rows.n)  # 2 and 3
    of_draws, guarded = limits(reading, averages, h)  # 4
    guarded, left_open = gaps(curves, knots.times, guarded)  # 5
    guarded = certain_counts(rows, knots.times, guarded)  # 6
    maps = low_and_high_curves(rows, knots, of_draws, guarded, left_open)  # 7

    return Guard(knots, maps, estimate, _open_cells(estimate, knots.times, left_open))
