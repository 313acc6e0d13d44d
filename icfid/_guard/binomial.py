"""Clopper and Pearson's limits for the counts that are certain. No limit need be wider."""

from statistics import NormalDist

import numpy as np

from icfid._intervals import Intervals
from icfid._types import FloatArray


def _raised(low: FloatArray, count: FloatArray, n: int, tail: float) -> FloatArray:
    # The exact limit is slow, so it is found only where Wilson's, which at half of z squared is
    # always higher, says that it could matter.
    c = NormalDist().inv_cdf(tail) ** 2 / 2
    wilson = (count + c / 2 - np.sqrt(c * (count * (1 - count / n) + c / 4))) / (n + c)
    if (near := (low < wilson) & (count > 0)).any():
        from scipy.special import betaincinv

        counts, which = np.unique(count[near], return_inverse=True)
        low = low.copy()
        low[near] = np.maximum(low[near], betaincinv(counts, n - counts + 1, tail)[which])
    return low


def within_binomial(
    rows: Intervals, times: FloatArray, low: FloatArray, high: FloatArray, tail: float
) -> tuple[FloatArray, FloatArray]:
    """Narrow limits of F to those of the events that surely, and possibly, came by each time."""
    surely, possibly = rows.events_by(times)
    of_survival = _raised(1.0 - high, rows.n - possibly, rows.n, tail)
    high = np.where(of_survival > 1.0 - high, 1.0 - of_survival, high)
    return _raised(low, surely, rows.n, tail), high
