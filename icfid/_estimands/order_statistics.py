"""Compute quantiles over the draws."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from icfid._core.jit import entry, kernel
from icfid._core.types import FloatArray, IntArray


@kernel
def select(keys: NDArray[Any], ranks: IntArray, selected: NDArray[Any]) -> None:
    """Set `selected[k]` to the order statistic of rank k and the next, by bisecting on a count.

    Counting vectorises and has no branch to guess, so it beats a partition severalfold. Values pass
    through `selected` to keep the width of the keys.
    """
    least = greatest = keys[0]
    for i in range(keys.size):
        least, greatest = min(least, keys[i]), max(greatest, keys[i])
    for k in range(ranks.size):
        low = np.int64(least)
        high = np.int64(greatest)
        wanted = ranks[k] + 1
        within = np.int64(keys.size)  # how many are at most `high`
        while low < high and within > wanted:
            selected[k, 0] = (low >> 1) + (high >> 1) + (low & high & 1)
            middle = selected[k, 0]
            count = np.int32(0)
            for i in range(keys.size):
                count = np.int32(count + (keys[i] <= middle))
            if count >= wanted:
                high = np.int64(middle)
                within = np.int64(count)
            else:
                low = np.int64(middle) + 1
        selected[k, 0] = high
        limit = selected[k, 0]
        at = least
        after = greatest
        for i in range(keys.size):
            at = max(at, keys[i] if keys[i] <= limit else least)
            after = min(after, keys[i] if keys[i] > limit else greatest)
        selected[k, 0] = at
        selected[k, 1] = after if within == wanted else at


@entry
def _select_in_rows(keys: IntArray, ranks: IntArray, selected: IntArray) -> None:
    for row in range(keys.shape[0]):
        select(keys[row], ranks, selected[row])


def _in_order(bits: IntArray) -> IntArray:
    """Read as integers, floats are in order but for the negative ones. This is its own inverse."""
    if bits.min(initial=0) >= 0:
        return bits
    return np.where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def quantiles_of(values: FloatArray, *probabilities: float) -> list[FloatArray]:
    """Return each row's quantiles, as `numpy.quantile` gives them, but sound with infinities."""
    fractions, ranks = np.modf(np.multiply(probabilities, values.shape[1] - 1))
    keys = _in_order(np.ascontiguousarray(values, float).view(np.int64))
    selected = np.empty((len(values), ranks.size, 2), np.int64)
    _select_in_rows(keys, ranks.astype(np.int64), selected)
    below, above = _in_order(selected).view(float).T
    above[fractions == 0] = below[fractions == 0]
    with np.errstate(invalid="ignore"):
        between = np.minimum(above, below + fractions[:, None] * (above - below))
    return list(np.where(np.isinf(below), below, np.where(np.isinf(above), above, between)))


def paired(*groups: FloatArray) -> list[FloatArray]:
    """Take as many draws of each group, evenly. They are independent, so any pairing does."""
    pairs = min(values.shape[1] for values in groups)
    return [values[:, np.arange(pairs) * values.shape[1] // pairs] for values in groups]
