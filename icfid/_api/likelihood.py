"""The NPMLE, the plausibility of a curve, and the check against R. None needs sampling."""

from collections.abc import Callable
from typing import Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from icfid._api.docs import documented
from icfid._api.options import Limit, ReadOptions, checked, layout_of, read
from icfid._core.checks import choice, finite_numbers
from icfid._core.machine import check_table
from icfid._core.types import AnyFrame, Engine, FloatArray, Frame, TableT, Tie
from icfid._data.study.study import Study
from icfid._data.study.tidy import tidy
from icfid._data.study.truncated import read_truncated
from icfid._estimands.question import refuse_with_causes
from icfid._nonparametric.npmle.estimate import estimate_npmle
from icfid._nonparametric.npmle.plausibility import log_plausibility
from icfid._nonparametric.npmle.truncated import truncated_npmle
from icfid._nonparametric.r.causes import check_cause
from icfid._nonparametric.r.check import check_group
from icfid._nonparametric.r.engines import Written
from icfid._results.answers.sampling import warn_of_id_column


def _read(frame: Frame, left: str, right: str, options: ReadOptions) -> Study:
    study = read(frame, left, right, checked(options, ReadOptions))
    warn_of_id_column(study)
    return study


@documented(ReadOptions)
def npmle(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    tie: Tie = "interpolation",
    until: Limit = None,
    **options: Unpack[ReadOptions],
) -> TableT:
    """Find Turnbull's nonparametric maximum likelihood estimate.

    Parameters
    ----------
    times
        Where to evaluate F. Without them, the masses are listed.
    tie
        What to report inside an interval with mass, where the NPMLE is not unique. As in
        `interval::getsurv`, "left" is F at the interval's left end (the least F, the greatest S),
        "right" is F at its right end, and "interpolation" is the line between them, which is null
        in an unbounded interval.
    until
        For right truncation: a column, or one value, by which the event had to come for the row to
        be in the data. F is then among those whose event comes by the longest time that could be
        seen, which a last column, `given_by`, holds. With exact times it is Lynden-Bell's estimate.

    Returns
    -------
    frame
        `left, right, mass, cdf, loglik`, one row for each innermost interval with mass; or, with
        `times`, `time, estimate, unique`. With `cause`, F is each cause's cumulative incidence,
        and `loglik` is that of the cause against all the others together.

    Notes
    -----
    On right-censored data this is the Kaplan-Meier estimate. It has no confidence intervals: for
    those, use `survival`. It is found by the EM-ICM algorithm.

    References
    ----------
    Cui, Hannig and Kosorok (2024). A unified nonparametric fiducial approach to interval-censored
    data. Journal of the American Statistical Association 119(547), 2230-2241. Their Proposition
    3.1 shows that this estimate is the mode of the fiducial distribution.

    Examples
    --------
    >>> import icfid, polars as pl
    >>> icfid.npmle(pl.DataFrame({"left": [0, 1, 1, 1], "right": [1, 2, 2, 3]}))["mass"].to_list()
    [0.25, 0.75]
    """
    choice("tie", tie, Tie)
    at = None if times is None else finite_numbers("times", times)
    if until is None:
        study = _read(frame, left, right, options)
        keys = study.keys
        keeps_all = study.is_other is None
        each = (estimate_npmle(rows, keys.name(k)) for k, rows in enumerate(study.groups))
        maxima = ((maximum, maximum.loglik(), dict[str, float]()) for maximum in each)
    else:
        keys, groups = read_truncated(
            frame, layout_of(left, right, checked(options, ReadOptions)), until
        )
        keeps_all = True
        maxima = (
            (
                *truncated_npmle(rows[:4], rows.subjects.astype(float), last, keys.name(k)),
                {"given_by": last.max()},
            )
            for k, (rows, last) in enumerate(groups)
        )
    if at is not None:
        check_table(at.size, 1, at.size * len(keys.values))
    parts: list[dict[str, ArrayLike]] = []
    for maximum, loglik, condition in maxima:
        if at is None:
            # Among several causes, what is left at the end is not this one's.
            is_of_cause = (maximum.right < np.inf) | keeps_all
            columns = maximum.left, maximum.right, np.diff(maximum.cdf), maximum.cdf[1:]
            part = dict(
                zip(
                    ("left", "right", "mass", "cdf"), (k[is_of_cause] for k in columns), strict=True
                )
            )
            parts.append({**part, "loglik": np.full(is_of_cause.sum(), loglik), **condition})
        else:
            estimate, unique = maximum.at(at, tie)
            parts.append({"time": at, "estimate": estimate, "unique": unique, **condition})
    return cast(TableT, tidy(keys, parts))


@documented(ReadOptions)
def plausibility(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    cdf: Callable[[FloatArray], ArrayLike],
    **options: Unpack[ReadOptions],
) -> TableT:
    """Give the fiducial probability that a draw allows `cdf`, as a logarithm, up to a constant.

    By the paper's Proposition 3.1 this is the log-likelihood, so the NPMLE is the most plausible F.

    Parameters
    ----------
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
    if options.get("cause") is not None:
        refuse_with_causes("plausibility")
    if not callable(cdf):
        raise TypeError("`cdf` must be a function of an array of times, such as `dist.cdf`.")
    study = _read(frame, left, right, options)
    return cast(
        TableT,
        tidy(study.keys, [{"log_plausibility": log_plausibility(g, cdf)} for g in study.groups]),
    )


@documented(ReadOptions)
def check_against_r(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    engine: Engine = "interval",
    **options: Unpack[ReadOptions],
) -> TableT:
    """Compare `npmle` with R's, through rpy2. R is started by the first call.

    Parameters
    ----------
    engine
        The R package: "interval" (`icfit`) or "npsurv". With `cause`, it is "survival" (`survfit`)
        for exact and right-censored rows and otherwise "MLEcens" (`computeMLE`), unless you say.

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

    Examples
    --------
    >>> import icfid
    >>> icfid.datasets.cosmesis().icfid.check_against_r(engine="npsurv")["agrees"][0]
    True
    """
    choice("engine", engine, Engine)
    study = _read(frame, left, right, options)
    if study.keys.causes:
        if engine == "npsurv":
            raise ValueError('With `cause`, `engine` must be "survival" or "MLEcens".')
        if engine == "interval":
            engine = "MLEcens" if study.has_gaps else "survival"
        parts = [check_cause(engine, g, study.keys.name(k)) for k, g in enumerate(study.groups)]
        return cast(TableT, tidy(study.keys, parts))
    if engine not in ("interval", "npsurv"):
        raise ValueError(f'engine="{engine}" is for competing risks: give `cause`.')
    parts = [
        check_group(engine, intervals, Written(*study.as_written(index)), study.keys.name(index))
        for index, intervals in enumerate(study.groups)
    ]
    return cast(TableT, tidy(study.keys, parts))
