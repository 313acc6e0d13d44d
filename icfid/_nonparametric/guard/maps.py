"""Step 7 of the guard: for each time, the place between two knots at which to read the draws."""

from typing import NamedTuple

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray
from icfid._estimands.axis import spread_over
from icfid._estimands.traced import RowMap
from icfid._nonparametric.guard.binomial import within_binomial
from icfid._nonparametric.guard.knots import Knots
from icfid._nonparametric.guard.limits import Gaps, KnotLimits
from icfid._nonparametric.guard.tails import TAIL

_TILT = 2.0**-44
_LOW = 0
_HIGH = 1


class Maps(NamedTuple):
    """They lead to the rows of `read_at`, whose 2.5% and 97.5% quantiles are `tails`."""

    low: RowMap
    high: RowMap
    tails: FloatArray


def _beyond_knots(rows: Intervals, points: FloatArray, side: int, level: float) -> FloatArray:
    """Return one limit before, at and after each far end point. Only certain counts move it."""
    if points.size == 0:
        return np.empty((3, 0))
    times = np.nextafter(points[:, None], points[:, None] + [-np.inf, 0.0, np.inf]).ravel()
    limits = [np.zeros(times.size), np.ones(times.size)]
    limits[side][:] = level
    return within_binomial(rows, times, limits[0], limits[1], TAIL)[side].reshape(-1, 3).T


def _row_map(
    rows: Intervals, knots: Knots, side: int, sides: list[FloatArray], marks: FloatArray
) -> RowMap:
    """Fold the instant before each jump into the jump's own knot, and start at any origin."""
    times = knots.times
    heights = np.array(sides)
    points = rows.end_points
    if (instants := np.flatnonzero(knots.precedes_jump)).size:
        heights[0, instants + 1] = heights[0, instants]
        times = times[~knots.precedes_jump]
        heights = heights[:, ~knots.precedes_jump]
    if side == _LOW:
        far = spread_over(points[points > times[-1]])
        times = np.append(times, far)
        heights = np.hstack([heights, _beyond_knots(rows, far, side, heights[-1, -1])])
    else:
        far = spread_over(points[points < times[0]])
        times = np.append(far, times)
        heights = np.hstack([_beyond_knots(rows, far, side, heights[0, 0]), heights])
    if rows.earliest == 0.0 and times[0] > 0.0:
        times = np.append(0.0, times)
        heights = np.hstack([[[0], [0], heights[0, :1]], heights])
    if rows.earliest == 0.0:
        heights[0, 0] = 0.0
    return RowMap.of(times, list(heights), marks)


def low_and_high_curves(
    rows: Intervals, knots: Knots, of_draws: KnotLimits, guarded: KnotLimits, gaps: Gaps
) -> Maps:
    """Step 7. Each row of draws is marked with its own limit, and a map's height is L or U.

    So a time leads to the row whose own limit is the guarded one. A slight tilt keeps rows with
    equal limits apart. Where a bound says nothing, neither does its limit.
    """
    times = knots.times
    tails = np.concatenate((np.zeros((2, 1)), of_draws, np.ones((2, 1))), axis=1)
    tilt = _TILT * np.arange(times.size + 2)
    marks = tails + tilt
    has_events = gaps.F_L > 0
    either_side = np.concatenate((np.nextafter(times, -np.inf), times))
    free_before, free = (rows.events_by(either_side)[1] < rows.n).reshape(2, -1)

    L = (guarded.low + tilt[1:-1]) * has_events
    L = np.minimum.accumulate(L[::-1])[::-1]
    L_before = L[1:] - np.where(has_events[:-1], gaps.between, 1.0) * np.diff(L)
    U = np.where(free, guarded.high + tilt[1:-1], marks[1, -1])
    U = np.maximum.accumulate(U)
    U_after = U[:-1] + np.where(free_before[1:], gaps.between, 1.0) * np.diff(U)
    U_before = U.copy()
    if rows.starts_low_at(times[0]):  # just before an exact first event, nobody has had it
        U_before[:1] = within_binomial(rows, either_side[:1], 0 * U[:1], U[:1], TAIL)[1]
    return Maps(
        _row_map(rows, knots, _LOW, [np.append(0.0, L_before), L, L], marks[0]),
        _row_map(rows, knots, _HIGH, [U_before, U, np.append(U_after, marks[1, -1])], marks[1]),
        tails,
    )
