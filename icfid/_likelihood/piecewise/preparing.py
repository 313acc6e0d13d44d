"""What every piecewise regression checks before its fit, and says after it."""

from collections.abc import Mapping, Sequence

import numpy as np

from icfid._core.errors import DataWarning, counted, warn
from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood import checks
from icfid._likelihood.empty_levels import prior_of_empty_levels
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise.model import Model
from icfid._likelihood.scored import CoefficientFit

_SPARE_EVENTS = 2  # beyond one for each coefficient


def check_frame(frame: ModelFrame, knots: int | FloatArray | None) -> None:
    rows = frame.rows
    checks.check_strata(rows, frame.stratum_names)
    for variable in frame.cohort.covariates:
        if variable.levels is not None:
            remedy = "Merge it with another level."
            checks.check_levels(rows, variable.values, variable.level_names, remedy)
    checks.check_columns(rows, frame.design.names)
    if rows.entry.any():
        checks.warn_of_empty_stretches(rows, frame.stratum_names)
    if isinstance(knots, np.ndarray):
        checks.warn_of_idle_knots(rows, knots)


def priors_of(
    frame: ModelFrame, events: Mapping[str, BoolArray], kind: str, remedy: str
) -> tuple[list[FloatArray], list[int]]:
    """Return the prior of each kind of event, and the kinds that are too rare for the coefficients.

    Those keep coefficients that are held finite, so that they do not spoil the others'.
    """
    x = frame.rows.covariates
    size = x.shape[1]
    priors = []
    too_rare = []
    for c, (name, is_event) in enumerate(events.items()):
        count = int(frame.rows.subjects @ is_event)
        if size and count < size + _SPARE_EVENTS:
            warn(
                f"The {kind} {name} has {counted(count, 'event', 'events')}, which is too few for "
                f"{counted(size, 'coefficient', 'coefficients')}. {remedy}",
                DataWarning,
            )
            too_rare.append(c)
            priors.append(np.diag(2 * frame.rows.moments()[1]))
        else:
            priors.append(prior_of_empty_levels(frame.design, x, is_event, f" of {name}"))
    return priors, too_rare


def warn_of_fit(
    frame: ModelFrame, fit: CoefficientFit, causes: Sequence[str], too_rare: list[int]
) -> None:
    is_separated: BoolArray = fit.is_separated.reshape(len(causes), -1).copy()
    is_separated[too_rare] = False
    names = [f"{term} for {cause}" for cause in causes for term in frame.design.names]
    checks.warn_of_divergence(is_separated.ravel(), fit.converged, names)


def diagnostics_of(model: Model, is_robust: bool) -> list[dict[str, float]]:
    aic = np.nan if is_robust else 2 * (model.df - model.loglik)
    return [
        {"loglik": model.loglik, "df": model.df, "aic": aic}
        | {"converged": model.converged and not is_separated.any()}
        for is_separated in np.split(model.is_separated, len(model.betas))
    ]
