"""The log-likelihood and its derivatives, in the coefficients and the log hazard at each knot.

With A the hazard that a row accrues from entry to `left`, and D that from `left` to `right`, it
adds -A + log(1 - exp(-D)); just -A if right-censored; and -A + log(hazard) if it is exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icfid._cox.baseline import Baseline
from icfid._types import BoolArray, FloatArray, IntArray

ROWS_PER_BATCH = 2_048  # so that a batch's arrays stay in the cache
# Each step of the log hazard between knots costs this many log cosh. It settles what visits leave
# open, and costs so little for a large step that a hazard can still vanish.
SMOOTHING = 1.0


class Rows(NamedTuple):
    """`weight` is `subjects` times the sampling weight, whose mean is 1. Labels count from 0."""

    entry: FloatArray
    left: FloatArray
    right: FloatArray
    subjects: FloatArray
    weight: FloatArray
    covariates: FloatArray
    stratum: IntArray


class Terms(NamedTuple):
    """For each row of a batch, at some parameters. z is log D, or the log hazard if exact."""

    loglik: FloatArray
    accrued: FloatArray  # A, by knot
    shares: FloatArray  # of D, by knot
    slope: FloatArray  # of the log-likelihood in z
    bend: FloatArray  # and minus its second derivative

    @property
    def by_knot(self) -> FloatArray:
        """Each row's score for the log hazard at each knot. Their sum is that for its risk."""
        return self.slope[:, None] * self.shares - self.accrued


@dataclass(frozen=True)
class Batch:
    """Some rows of one stratum. `at` is where its baseline lies among the parameters."""

    index: IntArray
    at: slice
    x: FloatArray
    weight: FloatArray
    before: FloatArray  # the basis of A
    within: FloatArray  # and that of D
    is_exact: BoolArray
    is_interval: BoolArray

    @classmethod
    def of(
        cls, rows: Rows, index: IntArray, baseline: Baseline, at: slice, x: FloatArray
    ) -> "Batch":
        entry, left, right = rows.entry[index], rows.left[index], rows.right[index]
        is_exact = right - left <= 1e-9 * baseline.knots[-1]
        is_interval = ~is_exact & (right < np.inf)
        before, within = baseline.cumulative(left), baseline.cumulative(right)
        within -= before
        within[is_exact] = baseline.hazard(right[is_exact])
        within[right == np.inf] = 1.0  # anything that keeps the shares finite
        if entry.max() > baseline.knots[0]:
            before -= baseline.cumulative(entry)
        return cls(index, at, x, rows.weight[index], before, within, is_exact, is_interval)

    def terms(self, parameters: FloatArray) -> Terms:
        risk, hazards = np.exp(self.x @ parameters[: self.x.shape[1]]), np.exp(parameters[self.at])
        accrued, shares, total = self.before * hazards, self.within * hazards, self.within @ hazards
        accrued *= risk[:, None]
        shares /= total[:, None]
        D = risk * total
        chance = -np.expm1(-D)
        slope = np.where(self.is_interval, D * np.exp(-D) / chance, self.is_exact)
        event = np.log(np.where(self.is_interval, chance, np.where(self.is_exact, D, 1.0)))
        bend = self.is_interval * slope * (slope + D - 1)
        return Terms(event - risk * (self.before @ hazards), accrued, shares, slope, bend)


class Derivatives(NamedTuple):
    loglik: float
    score: FloatArray
    information: FloatArray


def of_rows(batches: list[Batch], parameters: FloatArray) -> Derivatives:
    loglik, score = 0.0, np.zeros(parameters.size)
    information = np.zeros((parameters.size, parameters.size))
    for batch in batches:
        x, w, at, own = batch.x, batch.weight, batch.at, slice(batch.x.shape[1])
        each, accrued, shares, slope, bend = batch.terms(parameters)
        A, by_knot = accrued @ np.ones(accrued.shape[1]), (w * slope) @ shares - w @ accrued
        loglik += float(w @ each)
        score[own] += (w * (slope - A)) @ x
        score[at] += by_knot
        weighted = x.T * w
        information[own, own] += (weighted * (A + bend)) @ x
        information[own, at] += weighted @ accrued + (weighted * bend) @ shares
        information[at, own] = information[own, at].T
        information[at, at] += (shares.T * (w * (slope + bend))) @ shares - np.diag(by_knot)
    return Derivatives(loglik, score, information)


def of_smoothing(places: list[slice], parameters: FloatArray) -> Derivatives:
    late = np.concatenate([np.arange(at.start + 1, at.stop) for at in places])
    steps = parameters[late] - parameters[late - 1]
    pull, stiffness = SMOOTHING * np.tanh(steps), SMOOTHING * (1 - np.tanh(steps) ** 2)
    score, information = np.zeros(parameters.size), np.zeros((parameters.size, parameters.size))
    for one, other, sign in ((late, late - 1, -1), (late - 1, late, 1)):
        score[one] += sign * pull
        information[one, one] += stiffness
        information[one, other] -= stiffness
    return Derivatives(-SMOOTHING * float(np.logaddexp(steps, -steps).sum()), score, information)
