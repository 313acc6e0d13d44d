"""Sample every group of a study. First refuse a fit that has no room, and warn of odd groups."""

import hashlib
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from icfid._core.errors import ConvergenceWarning, DataWarning, counted, listed, warn
from icfid._core.machine import require_memory
from icfid._core.types import FloatArray
from icfid._data.columns.labels import BLANK, shown
from icfid._data.study.study import Study
from icfid._nonparametric.curves.bounds import MOST_RECORDS_KEPT_WHOLE
from icfid._nonparametric.curves.storage import MOST_VERTICES_STORED
from icfid._nonparametric.sampler import group
from icfid._nonparametric.sampler.diagnostics import LEAST_ESS, MOST_R_HAT, Diagnostics
from icfid._nonparametric.sampler.group import Sample, Settings
from icfid._nonparametric.sampler.workers import Job, Keep, sample_all

Seeds: TypeAlias = list[np.random.SeedSequence]
_LEAST_GROUPS_OF_AN_ID = 50
_BYTES_TO_READ_A_GROUP = 600_000  # its guard, and the further draws that small groups need


def _id_hint(study: Study) -> str | None:
    if study.n_groups < _LEAST_GROUPS_OF_AN_ID or np.median(study.sizes) > 1:
        return None
    return (
        f"by={list(study.keys.columns)} makes {study.n_groups:,} groups, most of them with a "
        "single row. Is it an id column?"
    )


def warn_of_id_column(study: Study) -> None:
    if (hint := _id_hint(study)) is not None:
        warn(hint, DataWarning)


def warn_of_blank_keys(study: Study) -> None:
    """SPSS and spreadsheets give empty text for a missing value."""
    for name, keys in zip(study.keys.columns, zip(*study.keys.values, strict=True), strict=True):
        if subjects := study.sizes @ [shown(key) == BLANK != key for key in keys]:
            warn(
                f"{counted(int(subjects), 'subject has', 'subjects have')} a blank in {name!r}. "
                f'They are a group, shown as "{BLANK}". Remove them if their group is unknown.',
                DataWarning,
            )


def bytes_per_draw(study: Study) -> FloatArray:
    """Estimate what one draw of each group takes to store."""
    root_n = np.sqrt(study.sizes)
    is_exact = study.rows.left == study.rows.right
    if study.is_other is not None:  # a draw is kept only up to the fold
        is_exact &= ~study.is_other
    exact = np.add.reduceat(is_exact.astype(np.int64), study.starts[:-1])
    # Every exact time sets a record in both bounds. Of other rows, a few times sqrt(n) do.
    records = np.minimum(2 * np.diff(study.starts), 2 * exact + 4 * root_n)
    records = np.minimum(records, np.maximum(MOST_RECORDS_KEPT_WHOLE, 40 * root_n))
    vertices = np.where(records < MOST_RECORDS_KEPT_WHOLE, records / 2, records)
    return np.asarray(80 + 12 * records + 16 * np.minimum(vertices, MOST_VERTICES_STORED))


def check_sampling(study: Study, settings: Settings, keeps_draws: bool, threads: int) -> None:
    """Unless it keeps them, a call holds the draws of only those groups that are in hand."""
    draws = settings.first_draws
    held = study.n_groups if keeps_draws else min(study.n_groups, 2 * threads)
    needed = draws * np.sort(bytes_per_draw(study))[-held:].sum() + _BYTES_TO_READ_A_GROUP * held
    if settings.solver == "cvxpy":
        needed += 16.0 * settings.grid_points * draws * held
    require_memory(
        needed,
        f"Keeping {draws:,} draws for each of {held:,} group(s)",
        _id_hint(study) or "Lower `draws`, or fit fewer groups at a time.",
    )


def seeds_of(study: Study, rng: Any) -> Seeds:
    """Seed each group from its key, so that it is independent of the others and of their number."""
    entropy = np.random.default_rng(rng).integers(2**32, size=4).tolist()
    keys = study.keys.without_cause if study.keys.causes == 1 else study.keys
    digests = (hashlib.sha256(key.encode(errors="replace")).digest() for key in keys.spellings)
    return [
        np.random.SeedSequence(entropy, spawn_key=np.frombuffer(digest[:16], "<u4").tolist())
        for digest in digests
    ]


def _warn_of_stalls(diagnostics: dict[str, Diagnostics]) -> None:
    stalled = [
        f"{name} (ESS {min(chains.ess_bulk, chains.ess_tail):.0f}, R-hat {chains.r_hat:.3f})"
        for name, chains in diagnostics.items()
        if not chains.converged
    ]
    if stalled:
        warn(
            f"After {group.MOST_SWEEPS_PER_CHAIN:,} sweeps a chain, {listed(stalled)} did not "
            f"reach ESS {LEAST_ESS} and R-hat {MOST_R_HAT}, so the limits may be too narrow. Run "
            "longer by giving `draws` and `burn`, and check `diagnostics()`.",
            ConvergenceWarning,
        )


class Sampling(NamedTuple):
    settings: Settings
    threads: int
    rng: Any
    executor: Executor | None
    progress: bool | None

    def run(
        self, study: Study, seeds: Callable[[], Seeds], keep: Keep[Any] | None = None
    ) -> list[Any]:
        """Return each group's sample, or only what `keep` makes of it.

        The seeds are asked for only once the work is known to fit.
        """
        # An executor's finished work is held until all of it is done.
        check_sampling(
            study, self.settings, keep is None or self.executor is not None, self.threads
        )
        jobs = [
            Job(study.keys.name(index), study.groups[index], self.settings, seed)
            for index, seed in enumerate(seeds())
        ]
        diagnostics: dict[str, Diagnostics] = {}

        def judge_and_keep(job: Job, sample: Sample) -> Any:
            if self.settings.draws is None:
                diagnostics[job.name] = sample.diagnostics
            return sample if keep is None else keep(job, sample)

        kept = sample_all(jobs, self.threads, self.executor, self.progress, judge_and_keep)
        _warn_of_stalls(dict(sorted(diagnostics.items())))
        return kept
