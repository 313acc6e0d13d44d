"""An axis says where a row's constraint holds: at its own end points, or on the paper's grid.

An axis turns times into what the stored draws are indexed by: cuts for the two bounds, and
positions for the string.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray, IntArray

_PAST_EVERY_CUT = 2**40
_MOST_DEFAULT_TIMES = 200


class Posts(NamedTuple):
    """This holds the positions that the string can be held at."""

    lower: FloatArray  # for each time, where a row that ends there holds it up
    upper: FloatArray  # where a row that starts there holds it down
    start: float
    end: float


def spread_over(times: FloatArray, most: int = _MOST_DEFAULT_TIMES) -> FloatArray:
    """Pick times evenly by rank, with the first and the last."""
    if times.size <= most:
        return times
    return times[np.arange(most) * (times.size - 1) // (most - 1)]


class Axis(ABC):
    """The interpolated curve exists from `start` to `end`. The bounds exist everywhere."""

    times: FloatArray
    grid: FloatArray | None = None
    span: tuple[float, float] | None = None
    start: float
    end: float
    starts_at_zero: bool = False
    starts_low: bool = False
    posts: Posts
    # Where to read the bounds of the string's first and last value.
    lower_cuts_of_ends: IntArray
    upper_cuts_of_ends: IntArray

    @abstractmethod
    def default_times(self) -> FloatArray: ...

    @abstractmethod
    def position(self, times: FloatArray) -> FloatArray: ...

    @abstractmethod
    def time(self, positions: FloatArray) -> FloatArray: ...

    @abstractmethod
    def lower_cut(self, times: FloatArray) -> IntArray:
        """F^L is the greatest u among rows that end at this cut or before."""

    @abstractmethod
    def upper_cut(self, times: FloatArray) -> IntArray:
        """F^U is the least u among rows that start at this cut or later."""

    @abstractmethod
    def _step_times(self) -> tuple[FloatArray, FloatArray]: ...

    def step_times(self) -> tuple[FloatArray, FloatArray]:
        """Return, for each cut, the time at which a stored step of each bound rises."""
        lower, upper = self._step_times()
        # The upper bound steps up one cut after the record that held it down.
        upper = np.maximum(self.times[0], np.append(-np.inf, np.repeat(upper, 2)))
        return np.repeat(lower, 2), upper

    def known_zero(self, times: FloatArray) -> BoolArray:
        return np.asarray(times < self.times[0])


class FreeAxis(Axis):
    """This axis has the data's own end points: from the origin to the last, or over a `span`."""

    def __init__(self, intervals: Intervals, span: tuple[float, float] | None = None) -> None:
        self._intervals = intervals
        self.span = span
        self.times = intervals.times
        self.starts_at_zero = span is None and intervals.earliest == 0.0
        first = 0 if self.starts_at_zero else 1
        self.start, self.end = span or (float(self.times[first]), intervals.follow_up)
        self.posts = Posts(self.times, self.times, self.start, self.end)
        cuts = 2 * self.times.searchsorted([self.start, self.end]) + 1
        self.lower_cuts_of_ends = self.upper_cuts_of_ends = cuts
        if span is not None:
            self.starts_low = intervals.starts_low_at(self.start)

    def default_times(self) -> FloatArray:
        return spread_over(self._intervals.end_points)

    def position(self, times: FloatArray) -> FloatArray:
        return times

    def time(self, positions: FloatArray) -> FloatArray:
        return positions

    def lower_cut(self, times: FloatArray) -> IntArray:
        return 2 * np.searchsorted(self.times, times, side="right") - 1

    def upper_cut(self, times: FloatArray) -> IntArray:
        return np.searchsorted(self.times, times) + np.searchsorted(self.times, times, side="right")

    def _step_times(self) -> tuple[FloatArray, FloatArray]:
        return self.times, self.times

    def known_zero(self, times: FloatArray) -> BoolArray:
        if self._intervals.may_have_event_at_zero:
            return super().known_zero(times)
        return np.asarray(times <= self.times[0])


class GridAxis(Axis):
    """In the paper's Algorithm 1, grid points are one step apart, with one more at each end."""

    grid: FloatArray

    def __init__(self, intervals: Intervals, grid: FloatArray) -> None:
        self.times = intervals.times
        self.grid = grid
        self.start = float(grid[0])
        self.end = float(grid[-1])
        self._steps = np.arange(grid.size, dtype=np.float64)
        self._next_point = np.searchsorted(grid, self.times)
        after = self._next_point.astype(np.float64)
        self.posts = Posts(after, after - 1, -1.0, float(grid.size))
        self.lower_cuts_of_ends = np.append(-1, self.lower_cut(grid[-1:]))
        self.upper_cuts_of_ends = np.append(self.upper_cut(grid[:1]), _PAST_EVERY_CUT)

    def default_times(self) -> FloatArray:
        return self.grid

    def position(self, times: FloatArray) -> FloatArray:
        return np.asarray(np.interp(times, self.grid, self._steps))

    def time(self, positions: FloatArray) -> FloatArray:
        return np.asarray(np.interp(positions, self._steps, self.grid, -np.inf, np.inf))

    def lower_cut(self, times: FloatArray) -> IntArray:
        point = np.searchsorted(self.grid, times, side="right") - 1
        cut = 2 * np.searchsorted(self.times, self.grid[point], side="right") - 1
        return np.where(point < 0, -1, cut)

    def upper_cut(self, times: FloatArray) -> IntArray:
        point = np.searchsorted(self.grid, times)
        above = self.grid[np.minimum(point, self.grid.size - 1)]
        cut = 2 * np.searchsorted(self.times, above, side="right")
        return np.where(point == self.grid.size, _PAST_EVERY_CUT, cut)

    def _step_times(self) -> tuple[FloatArray, FloatArray]:
        padded = np.concatenate(([-np.inf], self.grid, [np.inf]))
        return padded[self._next_point + 1], padded[self._next_point]


def _grid_over_observed_range(intervals: Intervals, steps: int) -> FloatArray:
    seen = intervals.times[:-1]
    if intervals.earliest != 0.0 or intervals.lo.min() > 0:
        seen = seen[1:]
    grid = np.linspace(seen[0], seen[-1], steps + 1)
    # A grid point that is meant to be an end point must not miss it by a rounding error.
    rounding = 8 * np.spacing(np.abs(seen[[0, -1]]).max())
    nearest = seen[np.minimum(np.searchsorted(seen, grid[1:-1] - rounding), seen.size - 1)]
    grid[1:-1] = np.where(np.abs(nearest - grid[1:-1]) <= rounding, nearest, grid[1:-1])
    return np.unique(grid)


def make_axis(intervals: Intervals, grid: int | FloatArray | None) -> Axis:
    if grid is None:
        return FreeAxis(intervals)
    if isinstance(grid, int):
        grid = _grid_over_observed_range(intervals, grid)
    return GridAxis(intervals, grid)
