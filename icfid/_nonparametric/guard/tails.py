"""Find the 95% limits of the draws at each knot, and those of their local averages."""

import numpy as np
from numpy.typing import NDArray

from icfid._core.jit import entry, kernel
from icfid._core.types import FloatArray, IntArray
from icfid._estimands.order_statistics import select
from icfid._nonparametric.guard.reading import Angles, to_cdf

LEVEL = 0.95
TAIL = (1 - LEVEL) / 2


@kernel
def _mix(weights: FloatArray, rows: Angles, used: IntArray, mixed: Angles) -> None:
    """Take a weighted sum that skips zeros, four rows at a time so as to store less often."""
    count = 0
    for s in range(weights.size):
        used[count] = s
        count += weights[s] > 0
    for i in range(mixed.size):
        mixed[i] = 0
    for k in range(0, count, 4):
        a = used[k]
        b = used[min(k + 1, count - 1)]
        c = used[min(k + 2, count - 1)]
        d = used[min(k + 3, count - 1)]
        wa = np.float32(weights[a])
        wb = np.float32(weights[b] * (a < b))
        wc = np.float32(weights[c] * (b < c))
        wd = np.float32(weights[d] * (c < d))
        for i in range(mixed.size):
            mixed[i] += (wa * rows[a, i] + wb * rows[b, i]) + (wc * rows[c, i] + wd * rows[d, i])


@entry
def _select_tails(
    weights: FloatArray,
    angles: Angles,
    ranks: IntArray,
    used: IntArray,
    mixed: Angles,
    as_keys: NDArray[np.int32],
    selected: NDArray[np.int32],
) -> None:
    for row in range(weights.shape[0]):
        _mix(weights[row], angles, used, mixed)
        select(as_keys, ranks, selected[row])


def tails_of(weights: FloatArray, angles: Angles) -> FloatArray:
    """Return the low and the high quantile of F, for each row of weights on the knots."""
    fractions, ranks = np.modf(np.array([TAIL, 1 - TAIL]) * (angles.shape[1] - 1))
    used = np.empty(len(angles) + 1, np.int64)
    mixed = np.empty(angles.shape[1], np.float32)
    selected = np.empty((len(weights), 2, 2), np.int32)
    # Angles are never negative, so their bits are in order as integers.
    _select_tails(
        weights, angles, ranks.astype(np.int64), used, mixed, mixed.view(np.int32), selected
    )
    below, above = to_cdf(np.minimum(selected.view(np.float32).T, np.pi / 2, dtype=float))
    return np.asarray(below + fractions[:, None] * (above - below))
