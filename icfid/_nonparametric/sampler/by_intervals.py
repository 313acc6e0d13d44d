"""The sampler by distinct intervals, whose cost and mixing do not grow with n.

A sweep moves a bound by about the gap between the bounds, which with tied times shrinks as 1 / n.
Here the sweep only chooses where F^L jumps, and a Hamiltonian move then shifts the jumps' values.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.jit import entry, kernel
from icfid._core.types import FloatArray, IndexArray
from icfid._nonparametric.curves.bounds import Negligible, store_bounds
from icfid._nonparametric.curves.storage import Steps, empty_steps
from icfid._nonparametric.npmle.solver import solve
from icfid._nonparametric.sampler.hamiltonian import DURATION, STEP, Particles, move_jumps
from icfid._nonparametric.sampler.order import Bounds, SweepOrder
from icfid._nonparametric.sampler.protocol import Sampler, Slice, Starter
from icfid._nonparametric.sampler.spans import Spans, merge_spans
from icfid._nonparametric.sampler.variates import Stream, load, new_stream, next_uniform, save

_ROUND_DOWN = np.uint32(2**32 - 256)


class Ties(NamedTuple):
    """For each interval it has its rows, those that hold no jump, and F^L's levels at its ends.

    The last two are laid out by falling left end, so that F^U reads memory in order.
    """

    rows: FloatArray
    free: FloatArray
    bottom: IndexArray
    top: IndexArray
    rows_by_lo: FloatArray
    predecessors_by_lo: IndexArray

    @classmethod
    def of(cls, intervals: Intervals, order: SweepOrder) -> "Ties":
        rows = intervals.count.astype(float)
        bottom, top = np.empty((2, rows.size), np.uint32)
        by_lo = rows[order.by_lo], order.predecessors[order.by_lo]
        return cls(rows, np.empty(rows.size), bottom, top, *by_lo)


@kernel
def _least_of(count: float, fraction: float) -> float:
    """Return the least of so many uniforms, from one. It is never below `fraction / count`."""
    return -math.expm1(math.log1p(-fraction) / count)


@kernel
def sweep_greatest(stream: Stream, rows: SweepOrder, ties: Ties, bounds: Bounds) -> int:
    """Run Algorithm 1's sweep. Tied rows share a and b, and F^L needs only their greatest u.

    Return the number of jumps of F^L.
    """
    lower, upper, lower_after, upper_after = bounds
    state = load(stream)
    jumps = 0
    holder = 0
    F_L = 0.0
    for i in range(ties.rows.size):
        ties.bottom[i] = bottom = lower_after[rows.predecessors[i]]
        a, b = lower.u[bottom], upper.u[upper_after[rows.successors[i]]]
        ties.free[i] = count = ties.rows[i]
        state, fraction = next_uniform(state)
        if (b - F_L) * count > (b - a) * fraction:
            u = b - (b - a) * _least_of(count, fraction)
            if u > F_L:
                if lower.cut[jumps] == rows.hi[i]:
                    ties.free[holder] += 1.0
                else:
                    jumps += 1
                lower.cut[jumps] = rows.hi[i]
                lower.u[jumps] = u
                holder = i
                F_L = u
                ties.free[i] -= 1.0
        lower_after[i + 1] = jumps
    save(state, stream)
    return jumps


@kernel
def draw_upper(stream: Stream, rows: SweepOrder, ties: Ties, bounds: Bounds) -> int:
    """Given F^L, rows that hold no jump are independent and uniform. F^U needs only their least u.

    Return the number of records of F^U.
    """
    lower, upper, lower_after, upper_after = bounds
    state = load(stream)
    records = 0
    F_U = 1.0
    for j in range(ties.rows.size):
        i = rows.by_lo[j]
        a = lower.u[lower_after[ties.predecessors_by_lo[j]]]
        least_b = lower.u[lower_after[i & _ROUND_DOWN]]
        state, fraction = next_uniform(state)
        # Few intervals pass with all their rows and a b that is too low. So their own, which lie
        # scattered in memory, are seldom fetched.
        if (F_U - a) * ties.rows_by_lo[j] > (least_b - a) * fraction:
            b = lower.u[ties.top[i]]
            free = ties.free[i]
            u = b if free == 0.0 else min(b, a + (b - a) * _least_of(free, fraction))
            if u < F_U:
                records = records + 1
                F_U = u
                upper.cut[records] = rows.lo[j]
                upper.u[records] = u
        upper_after[j + 1] = records
    save(state, stream)
    return records


@entry
def _run(
    stream: Stream,
    rows: SweepOrder,
    ties: Ties,
    bounds: Bounds,
    spans: Spans,
    particles: Particles,
    n: int,
    sweeps: Slice,
    negligible: Negligible,
    F_L: Steps,
    F_U: Steps,
) -> None:
    draw = int(np.int64(0))
    for number in range(sweeps.first, sweeps.past):
        jumps = sweep_greatest(stream, rows, ties, bounds)
        merge_spans(rows, bounds, jumps, ties.free, ties.bottom, ties.top, spans)
        move_jumps(stream, n, spans, jumps, bounds.lower.u, particles, number < sweeps.burn)
        n_upper = draw_upper(stream, rows, ties, bounds)
        if number == sweeps.kept + draw * sweeps.spacing:
            store_bounds(bounds.lower, jumps, bounds.upper, n_upper, negligible, F_L, F_U, draw)
            draw += 1


def starting_cdf(intervals: Intervals, generator: np.random.Generator) -> FloatArray:
    """Return the NPMLE of reweighted rows, which strays twice as far as sampling error does.

    From much further, no Hamiltonian move would be accepted.
    """
    weights = 4 * generator.gamma(intervals.count / 4) + 0.1
    # The error that is left must be small beside the sampling error, however large n is.
    solution = solve(replace(intervals, count=weights), 2_000, 0.3 / math.sqrt(intervals.n))  # type: ignore[arg-type]
    return solution.cdf[1:]


class ByIntervals(Sampler):
    def __init__(
        self, intervals: Intervals, rows: SweepOrder, seed: np.random.SeedSequence
    ) -> None:
        self._size = size = intervals.count.size
        self._n = intervals.n
        self._rows = rows
        self._stream = new_stream(seed)
        self._ties = Ties.of(intervals, rows)
        self._bounds = Bounds.under(
            starting_cdf(intervals, np.random.default_rng(seed.spawn(1)[0])), rows
        )
        self._spans = Spans.for_intervals(size)
        self._particles = Particles.for_intervals(size)

    @staticmethod
    def burn(intervals: Intervals) -> int:
        return 50 if intervals.count.size < 500 else 100

    @classmethod
    def starter(cls, intervals: Intervals) -> Starter:
        rows = SweepOrder.of(intervals, 1)
        return lambda _, seed: cls(intervals, rows, seed)

    @property
    def cost(self) -> int:
        tuning = self._particles.tuning
        return self._size * int(3 + tuning[DURATION] / tuning[STEP] / 8)

    def run(self, sweeps: Slice) -> tuple[Steps, Steps]:
        F_L, F_U = empty_steps(sweeps.draws, self._size), empty_steps(sweeps.draws, self._size)
        state = self._stream, self._rows, self._ties, self._bounds, self._spans, self._particles
        _run(*state, self._n, sweeps, Negligible.among(self._n), F_L, F_U)
        return F_L, F_U
