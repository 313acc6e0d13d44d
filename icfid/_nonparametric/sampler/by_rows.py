"""Sweep over every row of one chain, and then refresh. This suits exact times, or a set `burn`."""

import math

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.jit import entry
from icfid._core.types import FloatArray
from icfid._nonparametric.curves.bounds import Negligible, store_bounds
from icfid._nonparametric.curves.storage import Steps, empty_steps
from icfid._nonparametric.sampler.order import Bounds, SweepOrder, starting_cdf
from icfid._nonparametric.sampler.protocol import Sampler, Slice, Starter
from icfid._nonparametric.sampler.refresh import Spacings, refresh
from icfid._nonparametric.sampler.sweep import find_upper, sweep
from icfid._nonparametric.sampler.variates import Stream, new_stream


@entry
def _run(
    stream: Stream,
    rows: SweepOrder,
    bounds: Bounds,
    u: FloatArray,
    gaps: Spacings,
    sweeps: Slice,
    negligible: Negligible,
    F_L: Steps,
    F_U: Steps,
) -> None:
    draw = int(np.int64(0))
    for number in range(sweeps.first, sweeps.past):
        n_lower = sweep(stream, rows, bounds, u)
        n_upper = find_upper(rows, bounds, u)
        # Reflection alone would never change the distance from the mode.
        refresh(stream, u, bounds.lower, n_lower, bounds.upper, n_upper, gaps, number % 2 == 1)
        if number == sweeps.kept + draw * sweeps.spacing:
            store_bounds(bounds.lower, n_lower, bounds.upper, n_upper, negligible, F_L, F_U, draw)
            draw += 1


def is_held_by_exact_times(intervals: Intervals) -> bool:
    """With so many, each refresh closes a fixed share of the distance left, as EM does."""
    return bool(4 * (intervals.left == intervals.right).sum() >= intervals.count.size)


class ByRows(Sampler):
    def __init__(self, rows: SweepOrder, chain: int, seed: np.random.SeedSequence) -> None:
        n = rows.hi.size
        self._rows = rows
        self._stream = new_stream(seed)
        self._bounds = Bounds.under(starting_cdf(int(rows.last[-1]) + 1, chain), rows)
        self._u = np.empty(n)
        self._gaps = Spacings.for_rows(n)

    @staticmethod
    def burn(intervals: Intervals) -> int:
        """The autocorrelation time grows as the cube root of the number of rows."""
        burn = max(50, math.ceil(6 * math.cbrt(intervals.n)))
        return min(burn, 100) if is_held_by_exact_times(intervals) else burn

    @classmethod
    def starter(cls, intervals: Intervals) -> Starter:
        rows = SweepOrder.of(intervals, intervals.count)
        return lambda chain, seed: cls(rows, chain, seed)

    @property
    def cost(self) -> int:
        return self._rows.hi.size

    def run(self, sweeps: Slice) -> tuple[Steps, Steps]:
        F_L, F_U = empty_steps(sweeps.draws, self.cost), empty_steps(sweeps.draws, self.cost)
        state = self._stream, self._rows, self._bounds, self._u, self._gaps
        _run(*state, sweeps, Negligible.among(self.cost), F_L, F_U)
        return F_L, F_U
