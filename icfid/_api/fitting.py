"""`fit`: read the frame, sample every group, and report on any that did not converge."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeAlias, Unpack

import numpy as np

from icfid._api.docs import documented
from icfid._api.limits import check_sampling, warn_of_blank_keys, warn_of_id_column
from icfid._api.options import FitOptions, Rng, checked, read
from icfid._api.result import Fit
from icfid._checks import threads_for
from icfid._errors import ConvergenceWarning, import_extra, listed, warn
from icfid._sampler import group
from icfid._sampler.diagnostics import LEAST_ESS, MOST_R_HAT, Diagnostics
from icfid._sampler.group import Item, Sample, Settings
from icfid._sampler.workers import Job, Keep, sample_all
from icfid._study.study import Study
from icfid._study.tidy import refuse_clashes
from icfid._types import AnyFrame, Frame, IntervalKind, TableT

Check: TypeAlias = Callable[[Study, Settings], object]


@documented(FitOptions)
def fit(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    **options: Unpack[FitOptions],
) -> Fit[TableT]:
    """Draw from the fiducial distribution of F, given the interval that holds each event time.

    Returns
    -------
    Fit
        The draws of every group, from which any number of tables and plots can be read.

    Raises
    ------
    DataError
        If the frame cannot be read as intervals. The message names the column and a row.
    MemoryError
        Before the work starts, if the draws cannot fit in memory.

    References
    ----------
    Cui, Hannig and Kosorok (2024). A unified nonparametric fiducial approach to interval-censored
    data. Journal of the American Statistical Association 119(547), 2230-2241.

    Examples
    --------
    >>> import icfid
    >>> fitted = icfid.fit(icfid.datasets.cosmesis(), by="treatment", rng=1)
    >>> fitted.survival([12, 24]).columns
    ['treatment', 'time', 'estimate', 'conf_low', 'conf_high']
    """
    return fit_after(None, frame, left, right, options)


def _settings(options: dict[str, Any]) -> Settings:
    grid, draws, chains = options["grid"], options["draws"], options["chains"]
    if options["solver"] == "cvxpy":
        if grid is None:
            raise ValueError('solver="cvxpy" solves the programme on a grid: give `grid=100`, say.')
        import_extra("cvxpy", 'solver="cvxpy"')
    return Settings(grid, draws, options["burn"], min(chains, draws or chains), options["solver"])


def _seeds(study: Study, rng: Rng) -> list[np.random.SeedSequence]:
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
        f"{name} (ESS {min(found.ess_bulk, found.ess_tail):.0f}, R-hat {found.r_hat:.3f})"
        for name, found in diagnostics.items()
        if not found.converged
    ]
    if stalled:
        warn(
            f"After {group.MOST_SWEEPS_PER_CHAIN:,} sweeps a chain, {listed(stalled)} did not "
            f"reach ESS {LEAST_ESS} and R-hat {MOST_R_HAT}, so the limits may be too narrow. Run "
            "longer by giving `draws` and `burn`, and check `diagnostics()`.",
            ConvergenceWarning,
        )


def _whole(_: Job, sample: Sample) -> Sample:
    return sample


def sample_after(
    check: Check | None,
    frame: Frame,
    left: str,
    right: str,
    given: FitOptions,
    keep: Keep[Item],
    interval: IntervalKind | None = None,
) -> tuple[Study, list[Item]]:
    """Sample every group, but first let `check` refuse the request, once the data are read.

    Nothing is sampled if the one `interval` that will be asked for is the model's.
    """
    options = checked(given, FitOptions)
    settings, threads = _settings(options), threads_for(options["n_jobs"])
    study = read(frame, left, right, options)
    refuse_clashes(study.keys.columns, ("time", "estimate", "conf_low", "conf_high"))
    needs_draws = interval != "smooth"
    if needs_draws:
        # An executor's finished work is held until all of it is done.
        keeps_draws = keep is _whole or options["executor"] is not None
        check_sampling(study, settings, keeps_draws, threads)
    warn_of_id_column(study)
    warn_of_blank_keys(study)
    if check is not None:
        check(study, settings)
    if not needs_draws:
        return study, []
    jobs = [
        Job(study.keys.name(index), study.groups[index], settings, seed)
        for index, seed in enumerate(_seeds(study, options["rng"]))
    ]
    diagnostics: dict[str, Diagnostics] = {}

    def judge_and_keep(job: Job, sample: Sample) -> Item:
        if settings.draws is None:
            diagnostics[job.name] = sample.diagnostics
        return keep(job, sample)

    kept = sample_all(jobs, threads, options["executor"], options["progress"], judge_and_keep)
    _warn_of_stalls(dict(sorted(diagnostics.items())))
    return study, kept


def fit_after(
    check: Check | None,
    frame: Frame,
    left: str,
    right: str,
    given: FitOptions,
    interval: IntervalKind | None = None,
) -> Fit[Any]:
    study, samples = sample_after(check, frame, left, right, given, _whole, interval)
    return Fit(study, samples, threads_for(given.get("n_jobs")))
