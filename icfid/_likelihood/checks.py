"""Refuse data from which the model cannot be estimated, and warn where it is shaky."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from icfid._core.errors import ConvergenceWarning, DataError, DataWarning, listed, warn
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.optimiser import MOST_STEPS
from icfid._likelihood.rows import Rows

REPEATS = (
    "Some subjects have several events, so this curve is not the share who are event-free: it is "
    "exp(-m), where m is the mean number of events."
)
REMEDY_FOR_REPEATS = (
    "For that share, keep each subject's rows up to the first event. For rates, use `hazard`."
)
_IN_PLACE_OF_STRATA = "For matched sets or centres, give `cluster=` in place of `strata=`."
_CENTRE_THE_SPLINE = "Its columns add up to 1: give the spline `constraints='center'`."
FEW_CLUSTERS = 20
_FEW_EVENTS_EACH = 10
_MOST_STRATA = 200
_CLEARLY_THERE = 1e-4  # a part of a standardised column that is no rounding
_COLLINEAR = 1e-10  # the share of a column's variance that the others leave


def check_levels(rows: Rows, codes: IntArray, names: Sequence[str], remedy: str) -> None:
    """The hazard of a level with only events by the first visit is infinite."""
    outlasting = np.bincount(codes, rows.left > rows.entry, len(names))
    if lacking := [names[int(k)] for k in np.flatnonzero(outlasting == 0)]:
        _refuse(f"only events, all by the first visit in {listed(lacking)}", remedy)


def _refuse(fault: str, remedy: str) -> None:
    raise DataError(f"There are {fault}, so its hazard cannot be estimated. {remedy}")


def check_number_of_strata(count: int) -> None:
    if count > _MOST_STRATA:
        raise DataError(
            f"There are {count:,} strata, and each needs a baseline of its own. The most is "
            f"{_MOST_STRATA}. {_IN_PLACE_OF_STRATA}"
        )


def check_events(rows: Rows) -> None:
    # A stratum with no events has a hazard of 0, and says nothing of the coefficients.
    instead = "`survival` and `fit` give limits for those."
    if not rows.had_event.any():
        _refuse("no events in the data", instead)
    check_levels(rows, 0 * rows.stratum, ["the data"], instead)


def check_strata(rows: Rows, names: Sequence[str]) -> None:
    check_number_of_strata(len(names))
    check_events(rows)
    few = rows.subjects @ rows.had_event < _FEW_EVENTS_EACH * len(names)
    # With exact times the model is Cox's own, which small strata do not mislead.
    if names[1:] and rows.covariates.size and few and (rows.had_event & ~rows.is_exact).any():
        warn(
            f"The strata have under {_FEW_EVENTS_EACH} events each, so hazard ratios will be too "
            f"far from 1. {_IN_PLACE_OF_STRATA}",
            DataWarning,
        )


def check_columns(rows: Rows, names: Sequence[str]) -> None:
    """Each column must add something to the strata and to those before it."""
    x = rows.covariates
    sizes = np.bincount(rows.stratum)
    if constant := [name for name, column in zip(names, x.T, strict=True) if np.ptp(column) == 0]:
        raise DataError(f"{listed(constant)} has the same value in every row. Leave it out.")
    x = x - x.mean(axis=0)
    products = x.T @ x
    scale = np.sqrt(np.diag(products))
    sums = np.array([np.bincount(rows.stratum, column) for column in x.T]).reshape(-1, sizes.size)
    products = (products - (sums / sizes) @ sums.T) / np.outer(scale, scale)
    with suppress(np.linalg.LinAlgError):  # the search below is slow, and is for naming a fault
        if np.diag(np.linalg.cholesky(products)).min(initial=1.0) > _CLEARLY_THERE:
            return
    for k, name in enumerate(names):
        earlier = np.linalg.solve(products[:k, :k], products[:k, k])
        if products[k, k] - earlier @ products[:k, k] < _COLLINEAR:
            others = [names[int(j)] for j in np.flatnonzero(np.abs(earlier) > _CLEARLY_THERE)] or [
                "the strata"
            ]
            spline = name.partition("[")[0]
            is_whole = spline[:3] in ("cr(", "cc(", "cs(") and others[0].startswith(spline)
            raise DataError(
                f"{name} is collinear with {listed(others)}, so their effects cannot be told "
                f"apart. {_CENTRE_THE_SPLINE if is_whole else 'Leave one out.'}"
            )


def check_clusters(cluster: IntArray, coefficients: int) -> None:
    count = int(cluster.max()) + 1
    if count < coefficients + 3:
        raise DataError(
            f"{count} clusters are too few for {coefficients} coefficient(s) and a baseline."
        )
    warn_of_few_clusters(count, "clusters")


def warn_of_few_clusters(count: int, units: str) -> None:
    if count < FEW_CLUSTERS:
        warn(
            f"There are only {count} {units}. With fewer than {FEW_CLUSTERS}, the limits may be "
            "too narrow.",
            DataWarning,
        )


def warn_of_empty_stretches(rows: Rows, names: Sequence[str]) -> None:
    stretches = []
    for stratum, name in enumerate(names):
        index = np.flatnonzero(rows.stratum == stratum)
        index = index[np.argsort(rows.entry[index])]
        left = rows.left[index]
        right = rows.right[index]
        entry = rows.entry[index]
        until = np.maximum.accumulate(np.where(right < np.inf, right, left))[:-1]
        empty = np.flatnonzero(entry[1:] > until)
        stretches += [f"from {until[k]:g} to {entry[k + 1]:g} in {name}" for k in empty]
    if stretches:
        warn(
            f"Nobody is at risk {listed(stretches, 3)}. Hazard ratios are unharmed, but a curve "
            "across such a stretch is a guess: give `survival` a later time as `given`.",
            DataWarning,
        )


def warn_of_idle_knots(rows: Rows, knots: FloatArray) -> None:
    start, end = rows.entry.min(), max(rows.left.max(), rows.right[rows.had_event].max())
    if (outside := knots[(knots < start) | (knots > end)]).size:
        warn(
            f"Follow-up runs from {start:g} to {end:g}, so these `knots` cannot be used: "
            f"{listed([f'{knot:g}' for knot in outside])}.",
            DataWarning,
        )


def warn_of_divergence(is_separated: BoolArray, converged: bool, names: Sequence[str]) -> None:
    if running := [name for name, runs in zip(names, is_separated, strict=True) if runs]:
        warn(
            f"The fit did not converge: the coefficient of {listed(running)} may be infinite, and "
            "its limits mean nothing. Does it separate the early events from the rest?",
            ConvergenceWarning,
        )
    elif not converged:
        warn(
            f"The fit did not converge in {MOST_STEPS} steps. Does a covariate put the events in "
            "their very order?",
            ConvergenceWarning,
        )
