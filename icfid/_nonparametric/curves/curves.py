"""Read one group's draws as values of F, quantiles or restricted means.

Every method takes its queries in rising order and returns an array of shape (queries, draws).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._estimands.axis import Axis, FreeAxis, make_axis
from icfid._estimands.curve import FollowUp, Side
from icfid._nonparametric.curves import functionals
from icfid._nonparametric.curves.ends import place_ends
from icfid._nonparametric.curves.storage import Block, Polylines
from icfid._nonparametric.curves.string import pull_strings


def strings_of(block: Block, axis: Axis, draws: IntArray) -> Polylines:
    F_L, F_U, uniforms, *_ = block
    return pull_strings(axis.posts, F_L, F_U, place_ends(axis, F_L, F_U, uniforms), draws)


@dataclass(frozen=True)
class Curves(FollowUp):
    """This holds the draws of all chains. The blocks hold F^I as it runs on `stored_axis`."""

    blocks: tuple[Block, ...]
    stored_axis: Axis
    stride: int = 1

    @classmethod
    def without_draws(cls, intervals: Intervals, grid: int | FloatArray | None) -> "Curves":
        """The F^I that the default interval reads is the one to store."""
        axis = make_axis(intervals, grid)
        is_guarded = grid is None and intervals.has_gaps
        stored = FreeAxis(intervals, intervals.informative_span) if is_guarded else axis
        return cls(intervals, axis, (), stored)

    @cached_property
    def draws(self) -> int:
        return len(range(0, sum(block.draws for block in self.blocks), self.stride))

    def draw(self, index: int) -> "Curves":
        """Return one draw alone."""
        for block in self.blocks:
            if index < block.draws:
                return replace(self, blocks=(block.select(np.arange(block.draws) == index),))
            index -= block.draws
        raise IndexError("There is no such draw.")

    def evenly_spaced(self, draws: int) -> "Curves":
        """Return a view of about so many draws, spread over all chains."""
        return replace(self, stride=max(1, self.draws // draws))

    def without_grid(self) -> "Curves":
        return replace(self, axis=FreeAxis(self.intervals))

    def as_stored(self) -> "Curves":
        return replace(self, axis=self.stored_axis)

    def over(self, start: float, end: float) -> "Curves":
        """Return the same draws, with F^I pulled from one end point to another."""
        if self.stored_axis.span == (start, end):
            return self.as_stored()
        return replace(self, axis=FreeAxis(self.intervals, (start, end)))

    def coins(self) -> BoolArray:
        """Return for each draw whether F^I starts, and whether it ends, at the upper bound."""
        return np.concatenate([block.uniforms for block in self.blocks])[:: self.stride] > 0.5

    def _apply(
        self, functional: Callable[..., None], side: Side, *query: Any, dtype: type = float
    ) -> FloatArray:
        out: FloatArray = np.empty((query[-1].size, self.draws), dtype)
        column = skipped = 0
        for block in self.blocks:
            read = np.arange(skipped, block.draws, self.stride)
            skipped = (skipped - block.draws) % self.stride
            F_L, F_U, _, F_I, _ = block
            if side == "interpolated" and (F_I is None or self.axis is not self.stored_axis):
                F_I = strings_of(block, self.axis, read)
            functional(
                {"lower": F_L, "interpolated": F_I, "upper": F_U}[side], read, *query, out, column
            )
            column += read.size
        return out

    def _step_times(self, side: Side) -> FloatArray:
        return self.axis.step_times()[side == "upper"]

    def at_positions(self, positions: FloatArray, dtype: type = float) -> FloatArray:
        return self._apply(functionals.polylines_at, "interpolated", positions, dtype=dtype)

    def cdf(self, side: Side, times: FloatArray) -> FloatArray:
        """Return F at each time. Where the interpolated curve does not exist it is NaN."""
        axis = self.axis
        if side == "interpolated":
            values = self.at_positions(axis.position(times))
            values[(times < axis.start) | (times > axis.end)] = np.nan
        else:
            cuts = axis.lower_cut(times) if side == "lower" else axis.upper_cut(times)
            values = self._apply(functionals.steps_at, side, cuts)
        values[axis.known_zero(times)] = 0.0
        return values

    def mean_bound(self, side: Literal["lower", "upper"], times: FloatArray) -> FloatArray:
        """Return the mean over all draws, from the sum of their steps at each cut."""
        rises = np.zeros(2 * self.intervals.times.size + 1)
        for block in self.blocks:
            functionals.add_steps(block.F_L if side == "lower" else block.F_U, rises)
        cuts = self.axis.lower_cut(times) if side == "lower" else self.axis.upper_cut(times)
        sums = np.append(0.0, rises.cumsum()).take(cuts + 1, mode="clip")
        return np.asarray(sums / sum(block.draws for block in self.blocks))

    def quantile(self, side: Side, probs: FloatArray) -> FloatArray:
        """Return when F first reaches each probability: inf after its end, -inf before it."""
        if side != "interpolated":
            return self._apply(functionals.steps_reach, side, self._step_times(side), probs)
        times = self.axis.time(self._apply(functionals.polylines_reach, side, probs))
        times[times > self.end_of_follow_up] = np.inf
        earliest = self.intervals.earliest
        return np.maximum(times, earliest) if self.axis.start <= earliest else times

    def restricted_mean(self, side: Side, horizons: FloatArray) -> FloatArray:
        """Return the area under the survival curve from time 0."""
        if side != "interpolated":
            area = self._apply(functionals.steps_area, side, self._step_times(side), horizons)
        elif self.axis.grid is not None:
            area = self._area_on_grid(self.axis.grid, horizons)
        else:
            area = self._apply(functionals.polylines_area, side, horizons)
        return horizons[:, None] - area

    def _area_on_grid(self, grid: FloatArray, horizons: FloatArray) -> FloatArray:
        knots = np.union1d(np.append(grid[grid >= 0.0], 0.0), horizons)
        values = self.at_positions(self.axis.position(knots))
        if grid[0] > 0.0:
            # Before the grid, a straight line from the earliest time lies within both bounds.
            values *= np.minimum(1.0, knots / grid[0])[:, None]
        strips = 0.5 * (values[1:] + values[:-1]) * np.diff(knots)[:, None]
        return np.vstack([0 * values[0], np.cumsum(strips, axis=0)])[knots.searchsorted(horizons)]
