"""Find rank-normalised split R-hat and effective sample sizes (Vehtari and others, 2021)."""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from icfid._core.jit import entry, kernel, reduction
from icfid._core.rounding import ROUNDING
from icfid._core.types import FloatArray, IntArray

LEAST_ESS = 400
MOST_R_HAT = 1.01


class Diagnostics(NamedTuple):
    """These are the worst over the probe times. NaN when there are too few draws to tell."""

    ess_bulk: float
    ess_tail: float
    r_hat: float

    @property
    def converged(self) -> bool:
        return (
            self.ess_bulk >= LEAST_ESS and self.ess_tail >= LEAST_ESS and self.r_hat <= MOST_R_HAT
        )


@lru_cache(maxsize=16)
def _normal_scores(size: int) -> FloatArray:
    """Return the score of each rank and half rank, since ties share their mean rank."""
    probabilities = (np.arange(2 * size - 1) / 2 + 0.625) / (size + 0.25)
    return np.array(list(map(NormalDist().inv_cdf, probabilities.tolist())))


@kernel
def _set_scores(ranked: FloatArray, order: IntArray, scores: FloatArray, out: FloatArray) -> None:
    begin = 0
    for end in range(1, ranked.size + 1):
        if end == ranked.size or ranked[end] != ranked[begin]:
            for rank in range(begin, end):
                out[order[rank]] = scores[begin + end - 1]
            begin = end


@reduction
def _lagged_product(series: FloatArray, length: int, lag: int) -> float:
    total = 0.0
    for begin in range(0, series.size, length):
        early, late = series[begin : begin + length - lag], series[begin + lag : begin + length]
        for i in range(early.size):
            total += early[i] * late[i]
    return total / series.size


@reduction
def _variances(series: FloatArray, length: int) -> tuple[float, float]:
    """Centre each chain in place; return the variance within chains and that of the target."""
    chains = series.size // length
    means = squares = 0.0
    for chain in range(chains):
        one = series[chain * length : (chain + 1) * length]
        mean = 0.0
        for i in range(length):
            mean += one[i]
        mean /= length
        for i in range(length):
            one[i] -= mean
        means += mean
        squares += mean * mean
    spread = _lagged_product(series, length, 0)
    return spread * length / (length - 1), spread + (squares - means**2 / chains) / (chains - 1)


@reduction
def _ess_and_r_hat(series: FloatArray, length: int) -> tuple[float, float]:
    within, pooled = _variances(series, length)
    if pooled <= ROUNDING:
        return float(series.size), 1.0  # a constant has no Monte Carlo error
    # Geyer's initial monotone sequence, on sums of neighbouring autocorrelations.
    time = -1.0
    previous = np.inf
    for lag in range(0, length - 1, 2):
        even = within if lag == 0 else _lagged_product(series, length, lag)
        odd = _lagged_product(series, length, lag + 1)
        previous = min(previous, 2.0 - (2.0 * within - even - odd) / pooled)
        if previous <= 0.0:
            time += max(0.0, 1.0 - (within - even) / pooled)
            break
        time += 2.0 * previous
    return series.size / max(time, 1.0 / math.log10(series.size)), math.sqrt(pooled / within)


@entry
def _diagnose(
    values: FloatArray,
    order: IntArray,
    length: int,
    scores: FloatArray,
    scratch: FloatArray,
    by_distance: IntArray,
) -> tuple[float, float, float]:
    size = values.size
    ranked = scratch[0]
    distance = scratch[1]
    series = scratch[2]
    for rank in range(size):
        ranked[rank] = values[order[rank]]
    _set_scores(ranked, order, scores, series)
    bulk, r_hat = _ess_and_r_hat(series, length)

    tail = np.inf
    for probability in (0.05, 0.95):
        limit = ranked[int(probability * (size - 1))]
        for i in range(size):
            series[i] = values[i] <= limit
        tail = min(tail, _ess_and_r_hat(series, length)[0])

    # Walking outward from the median ranks the distances from it without another sort.
    below, above = size // 2 - 1, size // 2
    median = 0.5 * (ranked[below] + ranked[above])
    for rank in range(size):
        if above == size or (below >= 0 and median - ranked[below] <= ranked[above] - median):
            distance[rank], by_distance[rank] = median - ranked[below], order[below]
            below -= 1
        else:
            distance[rank], by_distance[rank] = ranked[above] - median, order[above]
            above += 1
    _set_scores(distance, by_distance, scores, series)
    return bulk, tail, max(r_hat, _ess_and_r_hat(series, length)[1])


def diagnose(values: FloatArray, chain_sizes: list[int]) -> Diagnostics:
    """Judge `values[probe, draw]`, whose columns hold one chain after another."""
    length = min(chain_sizes) // 2
    if length < 4:
        return Diagnostics(math.nan, math.nan, math.nan)
    if values.shape[1] != 2 * length * len(chain_sizes):
        ends = np.cumsum(chain_sizes)
        values = values.take((ends[:, None] + np.arange(-2 * length, 0)).ravel(), axis=1)
    scores = _normal_scores(values.shape[1])
    scratch = np.empty((3, values.shape[1]))
    orders = np.argsort(values, axis=1)
    by_distance = np.empty(values.shape[1], np.int64)
    bulk, tail, r_hat = zip(
        *(
            _diagnose(row, order, length, scores, scratch, by_distance)
            for row, order in zip(values, orders, strict=True)
        ),
        strict=True,
    )
    return Diagnostics(min(bulk), min(tail), max(r_hat))
