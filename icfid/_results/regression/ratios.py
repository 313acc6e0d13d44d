"""Find hazard ratios: of the coefficients, and between two settings of the covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from icfid._core.errors import listed
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import FloatArray, IntArray
from icfid._data.columns.labels import spell
from icfid._likelihood.fitted import CoefficientEstimates
from icfid._results.regression.scenarios import Scenarios, Setting, as_list, described


def ratios_of(
    estimates: CoefficientEstimates, contrasts: FloatArray, level: float
) -> dict[str, FloatArray]:
    """Each row of `contrasts` weighs the coefficients. It is unknown if one that it weighs is."""
    weighs = contrasts != 0
    coef = np.where(weighs, contrasts * estimates.coefficients, 0.0).sum(axis=1)
    variances = np.einsum("ij,ij->i", contrasts @ np.nan_to_num(estimates.covariance), contrasts)
    variances[weighs @ np.isnan(np.diag(estimates.covariance))] = np.nan
    is_unbounded = estimates.has_no_estimate(contrasts)
    coef[is_unbounded] = np.nan
    variances[is_unbounded] = np.nan
    *limits, p_value = estimates.limits(contrasts, level)
    with np.errstate(over="ignore"):
        values = np.array([coef, *limits])
        estimate, low, high = np.where(weighs @ ~estimates.are_logs, values, np.exp(values))
    ratios = {"estimate": estimate, "conf_low": low, "conf_high": high, "p_value": p_value}
    return ratios | {"coef": coef, "std_error": np.sqrt(np.maximum(variances, 0.0))}


def pairs_of(scenarios: Scenarios, at: Any, versus: Any) -> list[tuple[Setting, Setting]]:
    """A covariate that only one side names has that value on both. Lists on both sides pair up."""
    if not (isinstance(at, Mapping) and isinstance(versus, Mapping) and at and versus):
        raise TypeError(
            '`at` and `versus` map covariates to values: at={"age": 70}, versus={"age": 60}.'
        )
    if not (both := [name for name in at if name in versus]):
        raise ValueError("`at` and `versus` must give at least one covariate a value on each side.")
    values = {name: as_list(wanted) for name, wanted in (dict(at) | dict(versus)).items()}
    for name in both:
        try:
            sides = (np.array(as_list(side[name]), object) for side in (at, versus))
            values[name] = list(zip(*np.broadcast_arrays(*sides), strict=True))
        except ValueError:
            raise ValueError(
                f"Give {name!r} one value in `versus`, or as many as it has in `at`."
            ) from None
    pairs = []
    for places in scenarios.combinations("at", {k: range(len(v)) for k, v in values.items()}):
        chosen = {name: values[name][place] for name, place in places.items()}
        ours, theirs = (
            {k: v[side] if k in both else v for k, v in chosen.items()} for side in (0, 1)
        )
        for stratum in scenarios.cohort.strata:
            if spell(ours.get(stratum.name)) != spell(theirs.get(stratum.name)):
                raise ValueError(
                    f"{stratum.name!r} is a stratum, so there is no one ratio between its values. "
                    'Use `compare("hazard", breaks=..., contrast="ratio")`.'
                )
        pairs.append((ours, theirs))
    return pairs


def _telling_rows(scenarios: Scenarios) -> IntArray:
    """Return rows among which every covariate, and every column, takes its extremes."""
    matrix = scenarios.frame.rows.covariates
    values = [variable.values for variable in scenarios.cohort.covariates]
    extremes = [pick(column) for column in (*matrix.T, *values) for pick in (np.argmin, np.argmax)]
    return np.unique([*extremes, *np.linspace(0, len(matrix) - 1, 50).astype(np.int64)])


def contrasts_of(scenarios: Scenarios, pairs: list[tuple[Setting, Setting]]) -> FloatArray:
    if not scenarios.frame.design.names:
        raise ValueError("The model has no covariates, so there is no hazard ratio.")
    rows = _telling_rows(scenarios)
    contrasts = []
    for pair in pairs:
        ours, theirs = (
            scenarios.frame.design.of_others(scenarios.covariates_at(one, rows), one)
            for one in pair
        )
        if (np.ptp(ours - theirs, axis=0) > ROUNDING_OF_SUMS * np.abs(ours).max(axis=0)).any():
            unset = [repr(v.name) for v in scenarios.cohort.covariates if v.name not in pair[0]]
            raise ValueError(
                f"The ratio of {described(pair[0])} to {described(pair[1])} depends on another "
                f"covariate, through an interaction. Give it values in `at`: {listed(unset)}."
            )
        contrasts.append((ours - theirs)[0])
    return np.array(contrasts)
