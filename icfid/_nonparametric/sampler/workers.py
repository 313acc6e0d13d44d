"""Share groups and chains among threads, or hand groups to the caller's executor."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_EXCEPTION,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from icfid._core.errors import counted, warn
from icfid._core.intervals import Intervals
from icfid._core.progress import idle_bar, progress_bar
from icfid._nonparametric.sampler.group import Item, Sample, Settings, sample_group

_SECONDS_BETWEEN_INTERRUPTS = 0.2


@dataclass(frozen=True)
class Job:
    """A job is all that it takes to sample one group, on any machine."""

    name: str
    intervals: Intervals
    settings: Settings
    seed: np.random.SeedSequence


# What is kept of a group's draws: all of them, or only an answer.
Keep: TypeAlias = Callable[[Job, Sample], Item]


class _Stopped(Exception):
    """It ends the other threads' work once the caller has gone."""


class _Runner:
    """It runs chains, on a pool if it has one, and keeps the progress bar."""

    def __init__(self, bar: Any = None) -> None:
        self.pool: Executor | None = None
        self.stopped = False
        self._bar = idle_bar() if bar is None else bar
        self._lock = threading.Lock()

    def each(self, task: Callable[[Item], None], items: Iterable[Item]) -> None:
        items = list(items)
        if self.pool is None or len(items) == 1:
            for item in items:
                task(item)
        else:
            for future in _finished([self.pool.submit(task, item) for item in items]):
                future.result()

    def extend(self, draws: int) -> None:
        with self._lock:
            self._bar.total += draws

    def tick(self, draws: int) -> None:
        if self.stopped:
            raise _Stopped
        with self._lock:
            self._bar.update(draws)


def _finished(futures: Iterable[Future[Item]]) -> Iterator[Future[Item]]:
    """Yield futures as they end. Waking now and then lets Ctrl-C through on every system."""
    pending = set(futures)
    while pending:
        done, pending = wait(pending, _SECONDS_BETWEEN_INTERRUPTS, FIRST_EXCEPTION)
        # wait() does not report a future that was cancelled before any worker saw it.
        done |= {future for future in pending if future.cancelled()}
        pending -= done
        yield from done


@contextmanager
def _naming(job: Job) -> Iterator[None]:
    try:
        yield
    except (_Stopped, MemoryError) as error:
        error.add_note(f"While sampling {job.name}.")
        raise
    except Exception as error:
        raise RuntimeError(f"Sampling {job.name} failed: {error!r}") from error


def _sample_here(job: Job, runner: _Runner, keep: Keep[Item]) -> Item:
    with _naming(job):
        sample = sample_group(job.intervals, job.settings, job.seed, runner)
    return keep(job, sample)


def _sample_elsewhere(job: Job) -> Sample:
    return sample_group(job.intervals, job.settings, job.seed, _Runner())


def _on_threads(jobs: Sequence[Job], threads: int, runner: _Runner, keep: Keep[Item]) -> list[Item]:
    if threads == 1:
        return [_sample_here(job, runner, keep) for job in jobs]
    chain_pool = ThreadPoolExecutor(threads)
    group_pool = ThreadPoolExecutor(threads)
    sizes = [job.intervals.count.size for job in jobs]
    if 4 * threads * max(sizes) > sum(sizes):
        # Whole groups would not keep every thread busy. Their threads then only wait for chains.
        runner.pool = chain_pool
    try:
        if len(jobs) == 1:
            return [_sample_here(jobs[0], runner, keep)]
        futures = [group_pool.submit(_sample_here, job, runner, keep) for job in jobs]
        for future in _finished(futures):
            future.result()
        return [future.result() for future in futures]
    finally:
        runner.stopped = True
        group_pool.shutdown(cancel_futures=True)
        chain_pool.shutdown(cancel_futures=True)


def _on_executor(
    jobs: Sequence[Job], executor: Executor, threads: int, runner: _Runner, keep: Keep[Item]
) -> list[Item]:
    futures: dict[Future[Sample], int] = {}
    samples: dict[int, Item] = {}
    try:
        try:
            for index, job in enumerate(jobs):
                futures[executor.submit(_sample_elsewhere, job)] = index
        except BrokenExecutor:
            pass  # the groups that it did not take are sampled below
        for future in _finished(futures):
            job = jobs[futures[future]]
            with _naming(job):
                if not isinstance(future.exception(), BrokenExecutor):
                    sample = future.result()
                    samples[futures[future]] = keep(job, sample)
                    runner.extend(sample.curves.draws - job.settings.first_draws)
                    runner.tick(sample.curves.draws)
    finally:
        for future in futures:
            future.cancel()
    lost = [index for index in range(len(jobs)) if index not in samples]
    if lost:
        groups = counted(len(lost), "group is", "groups are")
        warn(f"The executor lost a worker and broke, so {groups} sampled here.", RuntimeWarning)
        redone = _on_threads([jobs[index] for index in lost], threads, runner, keep)
        samples.update(zip(lost, redone, strict=True))
    return [samples[index] for index in range(len(jobs))]


def sample_all(
    jobs: Sequence[Job],
    threads: int,
    executor: Executor | None,
    progress: bool | None,
    keep: Keep[Item],
) -> list[Item]:
    """Sample every group. Where a group runs has no effect on its draws."""
    draws = sum(job.settings.first_draws for job in jobs)
    with progress_bar("Sampling", "draws", draws, progress) as bar:
        if executor is None:
            return _on_threads(jobs, threads, _Runner(bar), keep)
        return _on_executor(jobs, executor, threads, _Runner(bar), keep)
