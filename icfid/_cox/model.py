"""Fit the model by Newton's method."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from icfid._cox import likelihood
from icfid._cox.baseline import Baseline
from icfid._cox.likelihood import Batch, Derivatives, Rows
from icfid._types import FloatArray

MOST_STEPS = 100
_GAIN_LEFT = 1e-6  # in log-likelihood: a thousandth of a standard error
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Model:
    """The parameters are the coefficients of standardised covariates, then each stratum's logs."""

    rows: Rows
    center: FloatArray
    scale: FloatArray
    baselines: list[Baseline]
    places: list[slice]
    batches: list[Batch]
    parameters: FloatArray
    inverse: FloatArray  # of the information
    last_step: FloatArray
    converged: bool

    @property
    def coefficients(self) -> FloatArray:
        return self.parameters[: self.scale.size] / self.scale

    def cumulative_hazard(self, stratum: int, times: FloatArray) -> FloatArray:
        """By knot, for the mean covariates."""
        hazards = np.exp(self.parameters[self.places[stratum]])
        return np.asarray(self.baselines[stratum].cumulative(times) * hazards)


def _inverse_of(information: FloatArray) -> FloatArray:
    """Far from the maximum the likelihood may curve upward, and is then taken to curve down."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-12))
    scales = np.outer(scale, scale)
    values, axes = np.linalg.eigh(information / scales)
    return np.asarray((axes / np.maximum(np.abs(values), 1e-14)) @ axes.T / scales)


def _maximise(
    batches: list[Batch], places: list[slice], parameters: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, bool]:
    def at(parameters: FloatArray) -> Derivatives:
        with np.errstate(all="ignore"):  # a step too far gives NaN, and is halved
            rows = likelihood.of_rows(batches, parameters)
        smoothing = likelihood.of_smoothing(places, parameters)
        return Derivatives(rows[0] + smoothing[0], rows[1] + smoothing[1], rows[2] + smoothing[2])

    here = at(parameters)
    for _ in range(MOST_STEPS):
        inverse = _inverse_of(here.information)
        step = inverse @ here.score
        if step @ here.score < _GAIN_LEFT + 1e-13 * abs(here.loglik):
            return parameters + step * (np.abs(step).max() < 0.1), inverse, step, True
        trial = step * min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(30):
            there = at(parameters + trial)
            if there.loglik >= here.loglik and np.isfinite(there.information).all():
                break
            trial = trial / 2
        else:
            break
        parameters, here = parameters + trial, there
    return parameters, inverse, step, False


def fit_model(rows: Rows, knots: int | FloatArray | None) -> Model:
    """Every stratum has an event, and no covariate is constant."""
    center = rows.weight @ rows.covariates / rows.weight.sum()
    squares = np.array(
        [rows.weight @ (x - c) ** 2 for x, c in zip(rows.covariates.T, center, strict=True)]
    )
    scale = np.sqrt(squares / rows.weight.sum())
    order = np.argsort(rows.stratum, kind="stable")
    strata = np.split(order, np.flatnonzero(np.diff(rows.stratum[order])) + 1)
    baselines, start = [], [np.zeros(scale.size)]
    for index in strata:
        entry, left, right, weight = (v[index] for v in (*rows[:3], rows.weight))
        baselines.append(Baseline.for_rows(entry, left, right, weight, knots))
        at_risk = np.where(right < np.inf, (left + right) / 2, left) - entry
        rate = weight @ (right < np.inf) / (weight @ at_risk)
        start.append(np.full(baselines[-1].size, np.log(rate)))
    ends = list(accumulate(part.size for part in start))
    places = list(map(slice, ends, ends[1:]))
    batches = [
        Batch.of(rows, some, baseline, at, (rows.covariates[some] - center) / scale)
        for index, baseline, at in zip(strata, baselines, places, strict=True)
        for some in np.array_split(index, 1 + index.size // likelihood.ROWS_PER_BATCH)
    ]
    found = _maximise(batches, places, np.concatenate(start))
    return Model(rows, center, scale, baselines, places, batches, *found)
