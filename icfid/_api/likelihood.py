"""The functions that rest on the likelihood, and need no sampling."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from icfid._api.limits import warn_of_id_column
from icfid._api.options import ColumnNames, LayoutOptions, ReadOptions, checked, read, takes
from icfid._checks import choice, column_names, finite_numbers
from icfid._errors import DataWarning, warn
from icfid._frames.labels import spell
from icfid._frames.missing import is_missing
from icfid._frames.study import Study
from icfid._frames.tidy import new_frame, tidy
from icfid._machine import check_table, require_memory
from icfid._npmle.estimate import estimate_npmle
from icfid._npmle.logrank import Stratum, logrank_test
from icfid._npmle.plausibility import log_plausibility
from icfid._r.check import check_group
from icfid._r.engines import Written
from icfid._types import Engine, FloatArray, Frame, Scores, Tie


def _read(frame: Frame, left: str, right: str, options: ReadOptions) -> Study:
    study = read(frame, left, right, checked(options, ReadOptions))
    warn_of_id_column(study)
    return study


@takes(ReadOptions)
def npmle(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    tie: Tie = "interpolation",
    **options: Unpack[ReadOptions],
) -> Frame:
    """Find Turnbull's nonparametric maximum likelihood estimate.

    Parameters
    ----------
    frame, left, right, by, weights, closed, origin, unit
        As in `fit`.
    times
        Where to evaluate F. Without them, the masses are listed.
    tie
        What to report inside an interval with mass, where the NPMLE is not unique. As in
        `interval::getsurv`, "left" is F at the interval's left end (the least F, the greatest S),
        "right" is F at its right end, and "interpolation" is the line between them, which is null
        in an unbounded interval.

    Returns
    -------
    frame
        `left, right, mass, cdf, loglik`, one row for each innermost interval with mass; or, with
        `times`, `time, estimate, unique`.

    Examples
    --------
    >>> import icfid, polars as pl
    >>> icfid.npmle(pl.DataFrame({"left": [0, 1, 1, 1], "right": [1, 2, 2, 3]}))["mass"].to_list()
    [0.25, 0.75]
    """
    choice("tie", tie, Tie)
    at = None if times is None else finite_numbers("times", times)
    study = _read(frame, left, right, options)
    if at is not None:
        check_table(at.size, 1, at.size * study.n_groups)
    parts: list[dict[str, ArrayLike]] = []
    for index, intervals in enumerate(study.groups):
        found = estimate_npmle(intervals, study.keys.name(index))
        if at is None:
            parts.append(
                {
                    "left": found.left,
                    "right": found.right,
                    "mass": np.diff(found.cdf),
                    "cdf": found.cdf[1:],
                    "loglik": found.loglik(),
                }
            )
        else:
            estimate, unique = found.at(at, tie)
            parts.append({"time": at, "estimate": estimate, "unique": unique})
    return tidy(study.keys, parts)


@takes(ReadOptions)
def plausibility(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    cdf: Callable[[FloatArray], ArrayLike],
    **options: Unpack[ReadOptions],
) -> Frame:
    """Give the fiducial probability that a draw allows `cdf`, as a logarithm, up to a constant.

    By the paper's Proposition 3.1 this is the log-likelihood, so the NPMLE is the most plausible F.

    Parameters
    ----------
    frame, left, right, by, weights, closed, origin, unit
        As in `fit`.
    cdf
        A distribution function that takes an array of times. An exact row counts its jump there,
        so with exact rows a continuous F has plausibility 0.

    Returns
    -------
    frame
        `log_plausibility`, one row for each group.

    Examples
    --------
    >>> import icfid, numpy as np, polars as pl
    >>> rows = pl.DataFrame({"left": [0, 1], "right": [1, 2]})
    >>> found = icfid.plausibility(rows, cdf=lambda t: np.clip(t / 2, 0, 1))
    >>> float(np.exp(found["log_plausibility"][0]))
    0.25
    """
    if not callable(cdf):
        raise TypeError("`cdf` must be a function of an array of times, such as `dist.cdf`.")
    study = _read(frame, left, right, options)
    return tidy(study.keys, [{"log_plausibility": log_plausibility(g, cdf)} for g in study.groups])


def _strata(study: Study, depth: int, arm_of_cell: list[int]) -> Iterator[Stratum]:
    """The study's groups are cells, sorted by their first `depth` keys: those of the stratum."""
    keys = study.keys.values
    for key, run in groupby(range(study.n_groups), lambda k: tuple(map(spell, keys[k][:depth]))):
        cells = list(run)
        name = f"stratum {', '.join(key)}" if depth else "the pooled data"
        pooled = estimate_npmle(study.intervals(cells[0], cells[-1] + 1), name)
        yield Stratum(pooled, {arm_of_cell[cell]: study.groups[cell] for cell in cells})


@takes(ReadOptions)
def logrank(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    by: ColumnNames,
    scores: Scores = "sun",
    strata: ColumnNames = None,
    **options: Unpack[LayoutOptions],
) -> Frame:
    """Test that all groups share one distribution, as `interval::ictest` does asymptotically.

    The permutation variance assumes that the groups have the same visit process. Where they do
    not, use `compare(interval="simultaneous")`.

    Parameters
    ----------
    frame, left, right, by, weights, closed, origin, unit
        As in `fit`.
    scores
        "sun" and "finkelstein" are logrank scores. "wilcoxon" weighs early events more.
    strata
        Columns within whose values the groups are compared. Each stratum has its own NPMLE.

    Returns
    -------
    frame
        One row: `statistic` (chi-square; Z squared for two groups), `df`, `p_value`.

    References
    ----------
    Fay and Shaw (2010). Exact and asymptotic weighted logrank tests for interval censored data:
    the interval R package. Journal of Statistical Software 36(2).
    """
    choice("scores", scores, Scores)
    arm_columns, strata_columns = column_names("by", by), column_names("strata", strata)
    columns = column_names("by` with `strata", [*strata_columns, *arm_columns])
    study = read(frame, left, right, checked({**options, "by": columns}, ReadOptions))
    depth = len(strata_columns)
    arms: dict[tuple[str, ...], int] = {}
    arm_of_cell = [
        arms.setdefault(tuple(map(spell, key[depth:])), len(arms)) for key in study.keys.values
    ]
    if len(arms) < 2:
        raise ValueError(f"A logrank test needs at least two groups, and by={by!r} makes one.")
    require_memory(
        40.0 * len(arms) ** 2, f"A test of {len(arms):,} groups", "Is `by` an id column?"
    )
    if any(is_missing(value) for key in study.keys.values for value in key[depth:]):
        warn(
            f"Some rows have no value in by={by!r}, and are tested as a group of their own. Drop "
            "them if their group is unknown.",
            DataWarning,
        )
    if not depth:
        warn_of_id_column(study)
    result = logrank_test(_strata(study, depth, arm_of_cell), len(arms), scores)
    return new_frame({name: [value] for name, value in result.items()}, study.keys.library)


@takes(ReadOptions)
def check_against_r(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    engine: Engine = "interval",
    **options: Unpack[ReadOptions],
) -> Frame:
    """Compare `npmle` with R's, through rpy2. R is started by the first call.

    Parameters
    ----------
    frame, left, right, by, weights, closed, origin, unit
        As in `fit`.
    engine
        The R package: "interval" (`icfit`) or "npsurv".

    Returns
    -------
    frame
        `loglik, loglik_r, max_cdf_diff, r_converged, agrees`. To agree, R's masses must have the
        same likelihood here as in R, ours must have one no lower, and F must match within 0.001
        unless R stopped short of the maximum.

    Raises
    ------
    ImportError
        If R, rpy2 or the R package is missing. The message gives the command that installs it.
    """
    choice("engine", engine, Engine)
    study = _read(frame, left, right, options)
    parts = [
        check_group(engine, intervals, Written(*study.as_written(index)), study.keys.name(index))
        for index, intervals in enumerate(study.groups)
    ]
    return tidy(study.keys, parts)
