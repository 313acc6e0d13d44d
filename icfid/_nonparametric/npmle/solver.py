"""Maximise the likelihood by EM-ICM (Wellner and Zhan, 1997), at O(n) an iteration.

The unknown is `cdf`: `cdf[k]` is the mass before innermost interval k. A row's probability is
`cdf[past] - cdf[first]`, so no n-by-m matrix is needed.
"""

from typing import NamedTuple

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.jit import entry, kernel
from icfid._core.types import FloatArray, IndexArray

TOLERANCE = 1e-10
MOST_ITERATIONS = 20_000
_ROWS_BETWEEN_INTERRUPTS = 2_000_000
_ROUNDING_OF_F = 1e-15  # a mass is a difference of two values of F


class Solution(NamedTuple):
    """It has the mass before each innermost interval, then 1; and whether that is the optimum."""

    cdf: FloatArray
    converged: bool


class _Rows(NamedTuple):
    first: IndexArray
    past: IndexArray
    share: FloatArray  # of all rows; these sum to 1


@kernel
def _derivatives(rows: _Rows, cdf: FloatArray, slope: FloatArray, bend: FloatArray) -> float:
    """Set the gradient in `cdf` and minus the Hessian's diagonal; return the least probability."""
    first, past, share = rows
    for k in range(cdf.size):
        slope[k] = bend[k] = 0.0
    least = 1.0
    for i in range(share.size):
        probability = cdf[past[i]] - cdf[first[i]]
        least = min(least, probability)
        inverse = 1.0 / probability
        pull = share[i] * inverse
        slope[past[i]] += pull
        slope[first[i]] -= pull
        bend[past[i]] += pull * inverse
        bend[first[i]] += pull * inverse
    return least


@kernel
def _meets_kuhn_tucker(cdf: FloatArray, slope: FloatArray, least: float, tolerance: float) -> bool:
    """At the optimum the derivative in each mass is at most 1, and is 1 where there is mass."""
    derivative = 0.0
    for k in range(cdf.size - 1):
        derivative -= slope[k]
        mass = cdf[k + 1] - cdf[k]
        # A probability is a difference of numbers near 1, so it is known only to about 1e-16.
        allowed = tolerance + _ROUNDING_OF_F / max(mass, least)
        if derivative > 1.0 + allowed or (derivative < 1.0 - allowed and mass > allowed * least):
            return False
    return True


@kernel
def _em_step(cdf: FloatArray, slope: FloatArray) -> None:
    """Multiply each mass by its derivative."""
    derivative = before = 0.0
    for k in range(cdf.size - 1):
        derivative -= slope[k]
        mass = cdf[k + 1] - before
        before = cdf[k + 1]
        cdf[k + 1] = cdf[k] + mass * max(derivative, 0.0)
    for k in range(cdf.size):
        cdf[k] /= cdf[-1]


@kernel
def _isotonic_target(
    cdf: FloatArray, slope: FloatArray, bend: FloatArray, target: FloatArray, start: IndexArray
) -> None:
    """Take a diagonal Newton step and pool adjacent violators. `bend` is overwritten."""
    blocks = 0
    for k in range(1, cdf.size - 1):
        weight = bend[k]
        begin = k
        value = cdf[k] + slope[k] / weight
        while blocks > 0 and target[blocks] >= value:
            weight += bend[blocks]
            value += (target[blocks] - value) * (bend[blocks] / weight)
            begin = int(start[blocks])
            blocks -= 1
        blocks += 1
        target[blocks] = value
        bend[blocks] = weight
        start[blocks] = begin
    for k in range(cdf.size - 2, 0, -1):
        if k < start[blocks]:
            blocks -= 1
        target[k] = min(1.0, max(0.0, target[blocks]))
    target[0] = 0.0
    target[-1] = 1.0


@kernel
def _line_search(rows: _Rows, cdf: FloatArray, slope: FloatArray, target: FloatArray) -> None:
    """Move toward the target by the longest halved step that surely raises the likelihood."""
    first, past, share = rows
    rise = 0.0
    for k in range(cdf.size):
        rise += slope[k] * (target[k] - cdf[k])
    for _ in range(30):
        # log(1 + x) >= x - x^2 / (2 min(1, 1 + x)) needs no logarithm, and unlike a difference
        # of two likelihoods it keeps its precision near the optimum.
        loss = 0.0
        for i in range(share.size):
            old = cdf[past[i]] - cdf[first[i]]
            new = target[past[i]] - target[first[i]]
            loss += share[i] * (new - old) * (new - old) / (2.0 * old * min(old, new))
        if loss <= 0.9 * rise:
            for k in range(cdf.size):
                cdf[k] = target[k]
            return
        rise *= 0.5
        for k in range(cdf.size):
            target[k] = 0.5 * (target[k] + cdf[k])


@entry
def _iterate(
    rows: _Rows,
    cdf: FloatArray,
    scratch: FloatArray,
    start: IndexArray,
    iterations: int,
    tolerance: float,
) -> bool:
    slope = scratch[0]
    bend = scratch[1]
    target = scratch[2]
    for _ in range(iterations):
        least = _derivatives(rows, cdf, slope, bend)
        if _meets_kuhn_tucker(cdf, slope, least, tolerance):
            return True
        _em_step(cdf, slope)
        _derivatives(rows, cdf, slope, bend)
        _isotonic_target(cdf, slope, bend, target, start)
        _line_search(rows, cdf, slope, target)
    return False


def solve(intervals: Intervals, iterations: int, tolerance: float = TOLERANCE) -> Solution:
    """Iterate until the Kuhn-Tucker conditions hold, or for `iterations` at most."""
    inner = intervals.innermost
    rows = _Rows(inner.first, inner.last + np.uint32(1), intervals.count / intervals.count.sum())
    size = inner.lo.size + 1
    cdf = np.arange(size) / (size - 1)
    scratch = np.empty((3, size))
    start = np.empty(size, np.uint32)
    batch = max(1, _ROWS_BETWEEN_INTERRUPTS // rows.share.size)
    for done in range(0, iterations, batch):
        if _iterate(rows, cdf, scratch, start, min(batch, iterations - done), tolerance):
            return Solution(cdf, True)
    return Solution(cdf, False)
