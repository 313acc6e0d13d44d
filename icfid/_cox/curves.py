"""Survival curves of the model, averaged over some subjects, with delta-method limits."""

import numpy as np

from icfid._cox.errors import Errors
from icfid._cox.model import Model
from icfid._types import FloatArray, IntArray


def _mean_survival(
    model: Model, x: FloatArray, stratum: IntArray, weight: FloatArray, time: float
) -> tuple[FloatArray, FloatArray]:
    """Each subject's S, and the gradient of their mean."""
    risk, strata = np.exp(x @ model.parameters[: x.shape[1]]), len(model.places)
    by_knot = [
        model.cumulative_hazard(k, np.array([time]))[0]
        if count
        else np.zeros(model.baselines[k].size)
        for k, count in enumerate(np.bincount(stratum, minlength=strata))
    ]
    hazard = risk * np.array([part.sum() for part in by_knot])[stratum]
    survival = np.exp(-hazard)
    by_stratum = np.bincount(stratum, weight * survival * risk, strata)
    parts = (total * part for total, part in zip(by_stratum, by_knot, strict=True))
    return survival, -np.concatenate([(weight * survival * hazard) @ x, *parts])


def survival_of(
    errors: Errors,
    covariates: FloatArray,
    stratum: IntArray,
    times: FloatArray,
    given: float | None,
    level: float,
) -> dict[str, FloatArray]:
    """The mean over the model's rows, had they these covariates and strata.

    The limits are symmetric in log(-log S), and allow for the sampling of the rows too.
    """
    model = errors.model
    x, weight = (covariates - model.center) / model.scale, model.rows.weight
    if all_alike := not (np.ptp(x, axis=0).any() or np.ptp(stratum)):
        x, stratum, weight = x[:1], stratum[:1], weight[:1]
    weight = weight / weight.sum()
    followed = [model.baselines[k].knots[[0, -1]] for k in np.unique(stratum)]
    start, end = np.max(followed, axis=0)[0], np.min(followed, axis=0)[1]
    since = -np.inf if given is None else given
    then, gradient_then = _mean_survival(model, x, stratum, weight, since)
    hazard, variance = np.full((2, times.size), np.nan)
    for k in np.flatnonzero(times <= end):
        now, gradient = _mean_survival(model, x, stratum, weight, max(times[k], since))
        S, S_then = weight @ now, weight @ then
        if S == 0.0:
            hazard[k], variance[k] = np.inf, 0.0
            continue
        gradient = gradient / S - gradient_then / S_then
        hazard[k], variance[k] = (
            max(0.0, np.log(S_then / S)),
            gradient @ errors.covariance @ gradient,
        )
        if not all_alike:
            variance[k] += (
                errors.in_units((weight * (now / S - then / S_then))[:, None]) ** 2
            ).sum()
    # With delayed entry nothing is known of the times before anybody came.
    hazard[(times < start) & (start > 0.0)] = np.nan
    with np.errstate(over="ignore"):
        error = np.sqrt(np.maximum(variance, 0.0)) / np.where(hazard > 0, hazard, 1.0)
        stretch = np.exp(np.minimum(errors.critical(level) * error, 700.0))
        found = np.exp(-hazard), np.exp(-hazard * stretch), np.exp(-hazard / stretch)
    return dict(zip(("estimate", "conf_low", "conf_high"), found, strict=True))
