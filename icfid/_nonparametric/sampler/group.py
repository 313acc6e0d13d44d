"""Sample one group: start its chains, and run them on until they have converged."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.dated import TwoKinds
from icfid._core.folding import with_competitors
from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray, IntArray, Solver
from icfid._nonparametric.curves.curves import Curves
from icfid._nonparametric.curves.dated import DatedDraws
from icfid._nonparametric.curves.programme import solved_by_cvxpy
from icfid._nonparametric.merging.merge import LEAST_ROWS, merged
from icfid._nonparametric.sampler.chain import Chain, Fold
from icfid._nonparametric.sampler.choice import samplers_for
from icfid._nonparametric.sampler.diagnostics import Diagnostics, diagnose
from icfid._nonparametric.sampler.independent import is_one_sided
from icfid._nonparametric.sampler.protocol import Sampler
from icfid._nonparametric.sampler.vectors import LANES

LEAST_DRAWS = 2_000
MOST_SWEEPS_PER_CHAIN = 128_000
# The default run goes on until the Monte Carlo error of a 95% limit of F is this small.
MOST_ERROR, _MOST_ESS_NEEDED = 0.01, 3_000
_LEAST_DRAWS_PER_CHAIN = 100
# A group whose draws take more than this loses every other draw before it is allowed to grow.
_BYTES_BEFORE_HALVING = 400_000_000
_PROBES = np.array([0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999999])

Item = TypeVar("Item")


@dataclass(frozen=True)
class Settings:
    """This holds the checked sampling options of `fit`."""

    grid: int | FloatArray | None = None
    draws: int | None = None
    burn: int | None = None
    chains: int = 4
    solver: Solver = "string"
    merge_times: bool = True
    same_timing: bool = False

    @property
    def grid_points(self) -> int:
        if self.grid is None:
            return 0
        return self.grid + 1 if isinstance(self.grid, int) else self.grid.size

    @property
    def first_draws(self) -> int:
        """Return at most how many draws are kept before anything is judged."""
        return sum(self.chain_sizes())

    def chain_sizes(self) -> list[int]:
        if self.draws is None:
            return [max(_LEAST_DRAWS_PER_CHAIN, math.ceil(LEAST_DRAWS / self.chains))] * self.chains
        return [len(range(chain, self.draws, self.chains)) for chain in range(self.chains)]

    @property
    def allows_lanes(self) -> bool:
        """Lanes choose their own burn-in, and each chain must get as many of them."""
        return self.burn is None and LANES % self.chains == 0


class Runner(Protocol):
    """A runner says where chains run, and who hears of their progress."""

    def each(self, task: Callable[[Item], None], items: Iterable[Item]) -> None: ...

    def extend(self, draws: int) -> None: ...

    def tick(self, draws: int) -> None: ...


@dataclass(frozen=True)
class Sample:
    """These are a group's draws. `order` lists them one chain after another.

    With `dated` events, the `curves` are of the other events alone.
    """

    curves: Curves
    chain_sizes: list[int]
    order: IntArray
    burn: int
    sweeps: int
    is_merged: bool = False
    dated: DatedDraws | None = None

    @cached_property
    def _at_probes(self) -> FloatArray:
        curves = self.curves.as_stored()
        ends = curves.intervals.end_points
        axis = curves.axis
        probes = np.clip(ends[(_PROBES * ends.size).astype(int)], axis.start, axis.end)
        # The guard reads in single precision, so that kernel is compiled already.
        values = curves.at_positions(
            axis.position(probes), float if axis.span is None else np.float32
        )
        return values.take(self.order, axis=1).astype(float)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(self._at_probes[1:-1], self.chain_sizes)

    @property
    def shortfall(self) -> float:
        """Return how many times as many draws the limits need, for the error that is allowed."""
        ranked = np.sort(self._at_probes, axis=1)
        size = self.curves.draws
        # A quantile errs by the error of its tail's share, times its slope against that share.
        outer = size // 100
        inner = size // 20
        rise = np.abs(ranked[:, [inner, -1 - inner]] - ranked[:, [outer, -1 - outer]]).max()
        needed = 0.025 * 0.975 * (rise / 0.04 / MOST_ERROR) ** 2
        return float(min(needed, _MOST_ESS_NEEDED) / self.diagnostics.ess_tail)


def _collect(curves: Curves, runs: list[Chain], lanes: int, chains: int) -> Sample:
    """Lanes are dealt out to the chains in turn, and laid end to end within each."""
    curves = replace(curves, blocks=tuple(block for run in runs for block in run.blocks))
    sizes = [run.draws for run in runs]
    order = np.arange(curves.draws)
    if lanes > 1:
        lane = np.concatenate([np.arange(size) % lanes + k * lanes for k, size in enumerate(sizes)])
        order = np.argsort((lane % chains * 64 + lane).astype(np.uint16), kind="stable")
        sizes = np.bincount(lane % chains).tolist()
    return Sample(curves, sizes, order, max(r.burn for r in runs), sum(r.sweeps for r in runs))


def _settled(
    sampler: type[Sampler],
    intervals: Intervals,
    curves: Curves,
    settings: Settings,
    seed: np.random.SeedSequence,
    runner: Runner,
    most_spacing: float,
    fold: Fold | None,
) -> tuple[list[Chain], list[int]] | None:
    """Return the runs after their burn-in, and each one's first draws; or None if any gave up."""
    axis = curves.as_stored().axis
    sizes = sampler.first_round(intervals, settings.draws, settings.chain_sizes())
    new_state = sampler.starter(intervals)
    burn = sampler.burn(intervals)
    if settings.burn is not None and burn:  # independent draws never need one
        burn = settings.burn
    runs: dict[int, Chain] = {}

    def start(number: int) -> None:
        of_chain = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number))
        run = Chain(new_state(number, of_chain), axis, burn, of_chain, fold)
        if run.settle(runner.tick, most_spacing):
            runs[number] = run

    runner.each(start, range(len(sizes)))
    return ([runs[k] for k in range(len(sizes))], sizes) if len(runs) == len(sizes) else None


def _sample(
    intervals: Intervals,
    settings: Settings,
    seed: np.random.SeedSequence,
    runner: Runner,
    *,
    has_dates: bool = False,
) -> Sample:
    empty = Curves.without_draws(intervals, settings.grid)
    swept = intervals if (competing := with_competitors(intervals)) is None else competing.folded
    fold = None if competing is None else Fold(competing.fold, has_dates)
    is_merged = settings.merge_times and settings.grid is None and swept.count.size >= LEAST_ROWS
    if is_merged and not is_one_sided(swept):
        swept = merged(intervals)
    for sampler, most_spacing in samplers_for(swept, settings.allows_lanes, is_merged):
        if settled := _settled(sampler, swept, empty, settings, seed, runner, most_spacing, fold):
            break
    assert settled is not None, "The last sampler never gives up."
    runs, sizes = settled

    def run(draws: list[int], spacing: int) -> Sample:
        runner.extend(sum(draws) - (0 if runs[0].draws else settings.first_draws))
        runner.each(lambda k: runs[k].advance(draws[k], spacing, runner.tick), range(len(runs)))
        return _collect(empty, runs, sampler.lanes, settings.chains)

    sample = run(sizes, 1)
    spacing = 1
    least = sizes[0]
    step = least // 2
    while settings.draws is None and runs[0].sweeps - sample.burn < MOST_SWEEPS_PER_CHAIN:
        converged = sample.diagnostics.converged
        shortfall = sample.shortfall
        if converged and shortfall <= 1:
            break
        stored = sum(block.nbytes for block in sample.curves.blocks)
        del sample  # or it would keep the draws that are about to be dropped
        if runs[0].draws >= (4 if converged else 2) * least or stored > _BYTES_BEFORE_HALVING:
            spacing *= 2
            for one in runs:
                one.halve()
        short_by = (shortfall - 1) * runs[0].draws if converged else 1
        more = max(1, math.ceil(min(short_by, 3 * least) / step)) * step
        sample = run([more] * len(runs), spacing)

    if settings.solver == "cvxpy":
        return replace(sample, curves=solved_by_cvxpy(sample.curves))
    return replace(sample, is_merged=True) if is_merged else sample


def sample_group(
    intervals: Intervals, settings: Settings, seed: np.random.SeedSequence, runner: Runner
) -> Sample:
    """Dated events among visits lie on the way back of a folded axis, and so in the same draws.

    Where competing causes fill the way back, the dated events get a run of their own. The two runs
    are then independent, which overstates the variance of their sum.
    """
    is_the_papers = settings.same_timing or settings.grid is not None
    if is_the_papers or (kinds := TwoKinds.of(intervals)) is None:
        return _sample(intervals, settings, seed, runner)
    is_alone = with_competitors(intervals) is None
    sample = _sample(kinds.found, settings, seed, runner, has_dates=is_alone)
    blocks = [block.F_dated for block in sample.curves.blocks if block.F_dated is not None]
    if not is_alone:
        as_many = replace(settings, draws=sample.curves.draws)
        runner.extend(as_many.first_draws)
        own_seed = np.random.SeedSequence(seed.generate_state(4))
        own_run = _sample(kinds.dated, as_many, own_seed, runner)
        blocks = [block.F_L for block in own_run.curves.blocks]
    return replace(sample, dated=DatedDraws(intervals, kinds.dated, tuple(blocks)))
