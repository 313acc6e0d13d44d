"""The guarded limits, as two maps that say at which knot to read the draws for each time."""

from dataclasses import dataclass

import numpy as np

from icfid._curves.curves import Curves
from icfid._curves.traced import RowMap, Table, values_at
from icfid._guard.averages import Averages, averages_of
from icfid._guard.binomial import within_binomial
from icfid._guard.estimate import estimate_of
from icfid._guard.knots import Knots
from icfid._guard.reading import Reading
from icfid._guard.tails import TAIL, tails_of
from icfid._intervals import Intervals
from icfid._types import BoolArray, FloatArray

_TILT = 2.0**-44
# Bounds that lie this many widths apart begin to move a limit. Half a width more moves it fully.
_GAP_OF_NO_CONCERN = 0.625


@dataclass(frozen=True)
class Guard:
    """The maps lead to the rows of `read_at`, whose 2.5% and 97.5% quantiles are `tails`."""

    knots: Knots
    low: RowMap
    high: RowMap
    tails: FloatArray
    estimate: Table
    open_cell: BoolArray

    def is_open(self, times: FloatArray) -> BoolArray:
        """Where no visits say what F is, so that the estimate only joins those either side."""
        cell = self.knots.times.searchsorted(times)
        within = cell == self.knots.times.searchsorted(times, "right")
        return np.asarray(self.open_cell[cell] & within)


def _widened(reading: Reading, averages: Averages) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The draws' own limits, and monotone ones that hold those of both averages too."""
    tails = tails_of(averages.for_limits, reading.angles).reshape(2, 3, -1)
    own, low, high = np.maximum.accumulate(tails[:, 0], axis=1), tails[0].min(0), tails[1].max(0)
    return own, np.minimum.accumulate(low[::-1])[::-1], np.maximum.accumulate(high)


def _share(gap: FloatArray, width: FloatArray) -> FloatArray:
    return np.asarray(np.clip(2 * (gap / np.maximum(width, 1e-12) - _GAP_OF_NO_CONCERN), 0.0, 1.0))


def _carried(limit: FloatArray, share: FloatArray) -> FloatArray:
    """Move each limit by its share of the way to the one before it, which has moved already."""
    carried, shares = limit.tolist(), share.tolist()
    for k in np.flatnonzero(share[1:]).tolist():
        carried[k + 1] += shares[k + 1] * (carried[k] - carried[k + 1])
    return np.array(carried)


def _row_map(rows: Intervals, knots: Knots, sides: list[FloatArray], marks: FloatArray) -> RowMap:
    """Fold the instant before each jump into the jump's own knot, and start at any origin."""
    times, heights = knots.times, np.array(sides)
    if (instants := np.flatnonzero(knots.precedes_jump)).size:
        heights[0, instants + 1] = heights[0, instants]
        times, heights = times[~knots.precedes_jump], heights[:, ~knots.precedes_jump]
    if rows.earliest == 0.0 and times[0] > 0.0:
        times, heights = np.append(0.0, times), np.hstack([[[0], [0], heights[0, :1]], heights])
    if rows.earliest == 0.0:
        heights[0, 0] = 0.0
    return RowMap.of(times, list(heights), marks)


def guard_for(curves: Curves) -> Guard:
    rows, knots = curves.intervals, Knots.of(curves.intervals)
    times, reading = knots.times, Reading.of(curves, knots)
    averages = averages_of(reading)
    own, low, high = _widened(reading, averages)

    either_side = np.concatenate((np.nextafter(times, -np.inf), times))
    F_L = curves.mean_bound("lower", times)
    F_U_before, F_U = curves.mean_bound("upper", either_side).reshape(2, -1)
    width = high - low
    at_knot = _share(F_U - F_L, width)
    in_cell = _share(F_U_before[1:] - F_L[:-1], (width[:-1] + width[1:]) / 2)
    low, high = _carried(low, at_knot), _carried(high[::-1], at_knot[::-1])[::-1]
    low, high = within_binomial(rows, times, low, high, TAIL)

    # A limit is the height of a map, and each row is marked with its own limit. The tilt keeps
    # equal rows apart. Where a bound says nothing, neither does its limit.
    free_before, free = (rows.events_by(either_side)[1] < rows.n).reshape(2, -1)
    tails = np.concatenate((np.zeros((2, 1)), own, np.ones((2, 1))), axis=1)
    tilt = _TILT * np.arange(times.size + 2)
    marks = tails + tilt
    lower = np.minimum.accumulate(((np.minimum(low, own[0]) + tilt[1:-1]) * (F_L > 0))[::-1])[::-1]
    upper = np.where(free, np.maximum(high, own[1]) + tilt[1:-1], marks[1, -1])
    upper = np.maximum.accumulate(upper)
    before = lower[1:] - np.where(F_L[:-1] > 0, in_cell, 1.0) * np.diff(lower)
    after = upper[:-1] + np.where(free_before[1:], in_cell, 1.0) * np.diff(upper)

    # In a long stretch without visits the draws fan out, and hide the gap between the bounds.
    estimate = estimate_of(rows, reading, averages)
    rise = np.diff(values_at(*estimate, times)[:, 0])
    is_open = (in_cell > 0.5) | (rise > np.maximum(width[:-1], width[1:]) / 2)
    return Guard(
        knots,
        _row_map(rows, knots, [np.append(0.0, before), lower, lower], marks[0]),
        _row_map(rows, knots, [upper, upper, np.append(after, marks[1, -1])], marks[1]),
        tails,
        estimate,
        np.concatenate(([F_L[0] > width[0] / 2], is_open, [False])),
    )
