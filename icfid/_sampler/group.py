"""Sample one group: start its chains, and run them on until they have converged."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from icfid._curves.axis import Axis, make_axis
from icfid._curves.curves import Curves
from icfid._curves.programme import solved_by_cvxpy
from icfid._intervals import Intervals
from icfid._sampler.chain import Chain
from icfid._sampler.choice import Sampler, sampler_for
from icfid._sampler.diagnostics import Diagnostics, diagnose
from icfid._sampler.independent import Independent
from icfid._types import FloatArray, Solver

LEAST_DRAWS = 2_000
MOST_SWEEPS_PER_CHAIN = 128_000
_LEAST_DRAWS_PER_CHAIN = 100
# A group whose draws take more than this loses every other draw before it is allowed to grow.
_BYTES_BEFORE_HALVING = 400_000_000
_PROBES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])

Item = TypeVar("Item")


@dataclass(frozen=True)
class Settings:
    """The checked sampling options of `fit`."""

    grid: int | FloatArray | None
    draws: int | None
    burn: int | None
    chains: int
    solver: Solver

    @property
    def grid_points(self) -> int:
        if self.grid is None:
            return 0
        return self.grid + 1 if isinstance(self.grid, int) else self.grid.size

    def first_round(self) -> list[int]:
        """How many draws each chain keeps before anything is judged."""
        if self.draws is None:
            return [max(_LEAST_DRAWS_PER_CHAIN, math.ceil(LEAST_DRAWS / self.chains))] * self.chains
        return [len(range(chain, self.draws, self.chains)) for chain in range(self.chains)]

    def burn_for(self, sampler: Sampler, intervals: Intervals) -> int:
        return sampler.burn(intervals) if self.burn is None or sampler is Independent else self.burn


class Runner(Protocol):
    """Where chains run, and who hears of their progress."""

    def each(self, task: Callable[[Item], None], items: Iterable[Item]) -> None: ...

    def extend(self, sweeps: int) -> None: ...

    def tick(self, sweeps: int) -> None: ...


@dataclass(frozen=True)
class Sample:
    """One group's draws, and how they were got."""

    curves: Curves
    chain_sizes: list[int]
    burn: int
    sweeps: int

    @cached_property
    def diagnostics(self) -> Diagnostics:
        intervals, axis = self.curves.intervals, self.curves.axis
        ends = intervals.end_points
        probes = np.unique(np.clip(ends[(_PROBES * ends.size).astype(int)], axis.start, axis.end))
        return diagnose(self.curves.cdf("interpolated", probes), self.chain_sizes)


def _collect(intervals: Intervals, axis: Axis, chains: list[Chain], burn: int) -> Sample:
    curves = Curves(intervals, axis, tuple(block for chain in chains for block in chain.blocks))
    return Sample(curves, [chain.draws for chain in chains], burn, sum(c.sweeps for c in chains))


def sample_group(
    intervals: Intervals, settings: Settings, seed: np.random.SeedSequence, runner: Runner
) -> Sample:
    axis = make_axis(intervals, settings.grid)
    sampler = sampler_for(intervals)
    new_state = sampler.starter(intervals)
    burn, sizes = settings.burn_for(sampler, intervals), settings.first_round()
    started: dict[int, Chain] = {}

    def advance(number: int, draws: int, spacing: int) -> None:
        if number not in started:
            own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number))
            started[number] = Chain(new_state(number, own), axis, burn, own)
        started[number].advance(draws, spacing, runner.tick)

    def run(draws: list[int], spacing: int) -> Sample:
        runner.each(lambda number: advance(number, draws[number], spacing), range(len(draws)))
        return _collect(intervals, axis, [started[k] for k in range(len(draws))], burn)

    sample, spacing, least = run(sizes, 1), 1, sizes[0]
    chains = list(started.values())
    while (
        settings.draws is None
        and not sample.diagnostics.converged
        and chains[0].sweeps - burn < MOST_SWEEPS_PER_CHAIN
    ):
        stored = sum(block.nbytes for block in sample.curves.blocks)
        del sample  # or it would keep the draws that are about to be dropped
        if chains[0].draws >= 2 * least or stored > _BYTES_BEFORE_HALVING:
            spacing *= 2
            for chain in chains:
                chain.halve()
        more = least // 2
        runner.extend(more * spacing * len(chains))
        sample = run([more] * len(chains), spacing)

    if settings.solver == "cvxpy":
        return Sample(solved_by_cvxpy(sample.curves), sample.chain_sizes, burn, sample.sweeps)
    return sample
