"""Run the paper's sweep for sixteen chains at once, with no branch. It suits data with few ties.

F^L and F^U are kept dense, as one running maximum and one running minimum for each row. A sweep is
then too cheap to need a refresh, and kept draws lie far enough apart to be nearly independent.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.jit import entry, kernel
from icfid._core.types import FloatArray, IndexArray, IntArray
from icfid._nonparametric.curves.bounds import Negligible, Records, store_bounds
from icfid._nonparametric.curves.storage import Steps, empty_steps
from icfid._nonparametric.sampler.order import SweepOrder, starting_cdf
from icfid._nonparametric.sampler.protocol import Sampler, Slice, Starter
from icfid._nonparametric.sampler.vectors import (
    LANES,
    Vectors,
    aligned,
    as_uniform,
    greatest,
    lanes_below,
    least,
    load,
    lowest_bit,
    store,
)

_PROBES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_LOOKS = 6
_NOISE_OF_A_CORRELATION = 0.15
# Draws this alike give a 2.5% quantile nearly as well as independent ones.
_CORRELATION_KEPT = 0.25
_MOST_SPACING = 1024
_LEAST_DRAWS = 1_280
_FEW_ROWS = 100
_ROWS_FOR_TWO_VECTORS = 500  # so that two threads can share them
# Sweeping so many rows costs less than storing a draw does.
_FREE_ROWS = 1_000
_TINY_IN_SINGLE = 1e-30  # it keeps a divisor above 0 in single precision


class Lanes(NamedTuple):
    """`F_L[i]` is the greatest u of the first i rows by right end; `F_U[j]` the least by left."""

    stream: Vectors  # the four words of xoshiro128+ (Blackman and Vigna, 2021)
    u: Vectors
    F_L: Vectors
    F_U: Vectors


class Found(NamedTuple):
    """This holds each lane's records of one bound, as `Records` has them."""

    cut: IndexArray
    u: FloatArray
    size: IntArray

    @classmethod
    def starting_from(cls, u: float, most: int) -> "Found":
        lanes = cls(
            np.empty((LANES, most + 2), np.uint32),
            np.empty((LANES, most + 2)),
            np.empty(LANES, np.int64),
        )
        (lanes.cut[:, 0], lanes.u[:, 0]) = (v[0] for v in Records.starting_from(u, 0))
        return lanes


@kernel
def _find_upper(rows: SweepOrder, lanes: Lanes) -> None:
    F_U = load(lanes.F_U, 0)
    for j in range(rows.by_lo.size):
        F_U = least(F_U, load(lanes.u, rows.by_lo[j]))
        store(lanes.F_U, j + 1, F_U)


@kernel
def sweep(rows: SweepOrder, lanes: Lanes) -> None:
    """Algorithm 1: a is the greatest u of the predecessors, b the least of the successors."""
    stream, u, F_L, F_U = lanes
    s0 = load(stream, 0)
    s1 = load(stream, 1)
    s2 = load(stream, 2)
    s3 = load(stream, 3)
    so_far = load(F_L, 0)
    for i in range(rows.hi.size):
        a, b = load(F_L, rows.predecessors[i]), load(F_U, rows.successors[i])
        drawn = least(b, a + (b - a) * as_uniform(s0 + s3))
        so_far = greatest(so_far, drawn)
        store(u, i, drawn)
        store(F_L, i + 1, so_far)

        s2 = s2 ^ s0
        s3 = s3 ^ s1
        s0, s1, s2, s3 = s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 9), (s3 << 11) | (s3 >> 21)
    store(stream, 0, s0)
    store(stream, 1, s1)
    store(stream, 2, s2)
    store(stream, 3, s3)
    _find_upper(rows, lanes)


@kernel
def reflect(rows: SweepOrder, lanes: Lanes) -> None:
    """Mirror each u between its a and b, which keeps it uniform there and mixes twice as fast."""
    _, u, F_L, F_U = lanes
    so_far = load(F_L, 0)
    for i in range(rows.hi.size):
        a, b = load(F_L, rows.predecessors[i]), load(F_U, rows.successors[i])
        mirrored = least(b, a + (b - load(u, i)))
        so_far = greatest(so_far, mirrored)
        store(u, i, mirrored)
        store(F_L, i + 1, so_far)
    _find_upper(rows, lanes)


@kernel
def _find_records(bound: Vectors, cuts: IndexArray, records: Found) -> None:
    for each in range(LANES):
        records.size[each] = 0
    for i in range(cuts.size):
        before, after = load(bound, i), load(bound, i + 1)
        moved = lanes_below(least(before, after), greatest(before, after))
        while moved:
            lane = np.uint64(lowest_bit(moved))
            records.size[lane] += 1
            record = np.uint64(records.size[lane])
            records.cut[lane, record], records.u[lane, record] = cuts[i], bound[i + 1, lane]
            moved &= moved - 1


@entry
def _run(
    rows: SweepOrder,
    lanes: Lanes,
    sweeps: Slice,
    lower: Found,
    upper: Found,
    negligible: Negligible,
    F_L: Steps,
    F_U: Steps,
) -> None:
    draw = int(np.int64(0))
    kept = sweeps.kept
    for number in range(sweeps.first, sweeps.past):
        sweep(rows, lanes)
        reflect(rows, lanes)
        if number == kept:
            _find_records(lanes.F_L, rows.hi, lower)
            _find_records(lanes.F_U, rows.lo, upper)
            for lane in range(LANES):
                one = Records(lower.cut[lane], lower.u[lane])
                other = Records(upper.cut[lane], upper.u[lane])
                store_bounds(
                    one, lower.size[lane], other, upper.size[lane], negligible, F_L, F_U, draw
                )
                draw += 1
            kept += sweeps.spacing


class InLanes(Sampler):
    """One sweep of this sampler is the paper's and a reflection."""

    lanes = LANES

    def __init__(self, rows: SweepOrder, seed: np.random.SeedSequence) -> None:
        self._rows = rows
        n = rows.hi.size
        u = aligned(n)
        F_L = aligned(n + 1)
        F_U = aligned(n + 1, 1.0)
        starts = [starting_cdf(int(rows.last[-1]) + 1, chain) for chain in range(4)]
        F_U[rows.successors] = np.array(starts * (LANES // 4), np.float32).T[rows.last]
        stream = seed.generate_state(4 * LANES).reshape(4, LANES)
        self._lanes = Lanes(stream, u, F_L, F_U)
        self._found = Found.starting_from(0.0, n), Found.starting_from(1.0, n)

    @staticmethod
    def burn(intervals: Intervals) -> int:
        """Return the least: `settle` goes on for as long as the data need."""
        return 4 * math.ceil(math.cbrt(intervals.n))

    @staticmethod
    def least_spacing(n: int) -> int:
        return math.ceil(math.cbrt(n) / 2)

    @classmethod
    def starter(cls, intervals: Intervals) -> Starter:
        rows = SweepOrder.of(intervals, intervals.count)
        return lambda _, seed: cls(rows, seed)

    @staticmethod
    def first_round(intervals: Intervals, draws: int | None, chains: list[int]) -> list[int]:
        """A run is a vector of lanes."""
        # Few rows give wide intervals, which nearly always need a second round.
        draws = draws or _LEAST_DRAWS * (3 if intervals.n < _FEW_ROWS else 2) // 2
        first = draws // (2 * LANES) * LANES
        return [first, draws - first] if first and intervals.n >= _ROWS_FOR_TWO_VECTORS else [draws]

    @property
    def cost(self) -> int:
        return self._rows.hi.size

    def run(self, sweeps: Slice) -> tuple[Steps, Steps]:
        F_L, F_U = (empty_steps(LANES * sweeps.draws, self.cost) for _ in range(2))
        _run(self._rows, self._lanes, sweeps, *self._found, Negligible.among(self.cost), F_L, F_U)
        return F_L, F_U

    def settle(self, burn: Callable[[int], None], most_spacing: float) -> int | None:
        """Burn on until F^L forgets itself between looks."""
        followed = max(1, int(np.count_nonzero(self._rows.successors)))
        probes = np.ceil(_PROBES * followed).astype(np.int64)
        spacing = self.least_spacing(self.cost)
        while True:
            looks = np.empty((_LOOKS, probes.size, LANES))
            for look in looks:
                burn(spacing)
                look[:] = self._lanes.F_L[probes]
            steps = np.square(looks[1:] - looks[:-1]).mean(axis=(0, 2))
            correlation = 1 - np.mean(steps / (2 * looks.var(axis=(0, 2)) + _TINY_IN_SINGLE))
            # What one round of looks foretells is noisy, so it is taken at its most hopeful.
            hoped = max(correlation - _NOISE_OF_A_CORRELATION, 0.1)
            if spacing * math.log(_CORRELATION_KEPT) / math.log(hoped) > most_spacing:
                return None
            if correlation < math.sqrt(_CORRELATION_KEPT) or spacing >= _MOST_SPACING:
                longer = math.log(_CORRELATION_KEPT) / math.log(min(max(correlation, 0.1), 0.5))
                return max(math.ceil(spacing * longer), min(8, _FREE_ROWS // self.cost))
            spacing *= 2
