"""Covariate patterns: the bins over which every model averages a curve (the g-formula).

Subjects whose linear predictors round to the same multiple of a step share one curve, at their
mean covariates. The first-order errors then cancel. With one predictor, the mean curve errs by at
most step^2 / 8 times its second derivative in that predictor, which is under 0.31 for a log risk.
The step does not depend on the predictor's range, so no outlier can stretch it.
"""

from typing import NamedTuple

import numpy as np

from icfid._core.types import FloatArray, IntArray

STEP_OF_LOG_RISK = 0.025  # the bound is then 2.4e-5
_FURTHEST_STEP = 50_000  # a curve is 0 or 1 long before it
_LEAST_LOOSENING = 1.25


class Patterns(NamedTuple):
    """These are the patterns of one stratum, with the mean `x` and the `share` of each."""

    stratum: int
    x: FloatArray
    share: FloatArray
    rows: IntArray = np.empty(0, np.int64)
    of_row: IntArray = np.empty(0, np.int64)


def bins_of(steps: FloatArray, most: float = np.inf) -> IntArray:
    """Number the bins of predictors, which are columns in units of their step.

    Several predictors may have as many bins as rows, so their step grows until there are `most`.
    """
    first, *others = np.rint(steps.T.clip(-_FURTHEST_STEP, _FURTHEST_STEP)).astype(np.int64)
    first -= first.min()
    bins = (np.cumsum(np.bincount(first) > 0) - 1)[first]
    for column in others:
        both = bins * (np.ptp(column) + 1) + column - column.min()
        bins = np.unique(both, return_inverse=True)[1]
    if not others or bins.max() < most:
        return np.asarray(bins)
    loosening = max(_LEAST_LOOSENING, (bins.max() / most) ** (1 / steps.shape[1]))
    return bins_of(steps / loosening, most)


def means_in(bins: IntArray, x: FloatArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each bin's mean covariates, and its weight."""
    totals = np.bincount(bins, weight).astype(float)
    sums = [np.bincount(bins, weight * column) for column in x.T]
    return np.reshape(sums, (-1, totals.size)).T / totals[:, None], totals
