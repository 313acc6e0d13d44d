"""The logrank test for clusters that were assigned whole, such as dishes or litters."""

import numpy as np
import scipy

from icfid._core.errors import DataError
from icfid._core.rounding import ROUNDING, ROUNDING_OF_SUMS
from icfid._core.types import FloatArray, IntArray
from icfid._nonparametric.npmle.logrank import NOTHING_TO_COMPARE, Scored, as_chi_square


def are_whole(rows: Scored, cluster: IntArray) -> bool:
    return bool(np.count_nonzero(rows.table(cluster, rows.subjects), axis=1).max() == 1)


def whole_cluster_test(
    rows: Scored, cluster: IntArray, trend: FloatArray | None
) -> dict[str, float]:
    """Return the F test of the clusters' mean scores, where each lies in one group.

    Sums of squares about 0 would hold the groups' difference too, and so hide it.
    """
    size = np.bincount(cluster, rows.subjects).astype(float)

    def mean(values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(cluster, rows.subjects * values) / size)

    counts = rows.table(rows.stratum, rows.subjects)
    shares = counts / counts.sum(axis=1, keepdims=True)
    y = mean(rows.score)
    x = np.column_stack([mean((rows.group == g) - s[rows.stratum]) for g, s in enumerate(shares.T)])
    x = x if trend is None else (x @ trend)[:, None]
    block = np.zeros(size.size, np.int64)
    block[cluster] = rows.stratum
    block *= np.array_equal(block[cluster], rows.stratum)  # unless clusters span strata

    def regressed(weight: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, int]:
        both = np.column_stack([y, x])
        means = [np.bincount(block, weight * v) / np.bincount(block, weight) for v in both.T]
        both = (both - np.transpose(means)[block]) * np.sqrt(weight)[:, None]
        both[np.abs(both) < ROUNDING] = 0.0
        slopes, _, rank, _ = np.linalg.lstsq(both[:, 1:], both[:, 0], rcond=ROUNDING_OF_SUMS)
        return both[:, 0], both[:, 1:] @ slopes, np.asarray(slopes, float), int(rank)

    total, fitted, _, df = regressed(np.ones(size.size))
    spare = size.size - df - int(block.max()) - 1
    if spare < 1:
        raise DataError(f"{size.size} clusters are too few to compare {df + 1} groups.")
    # A cluster's mean varies by what its subjects share, and by their own noise over its size.
    within = rows.subjects @ (rows.score - y[cluster]) ** 2 / max(1, (size - 1).sum())
    shared = max(0.0, np.sum((total - fitted) ** 2) / spare - within * np.mean(1 / size))
    variance = shared + within / size
    total, fitted, slopes, df = regressed(variance.max() / variance if variance.any() else size)
    if df == 0 or not total.any():
        raise DataError(NOTHING_TO_COMPARE)
    explained = min(1.0, float(fitted @ fitted / (total @ total)))
    p_value = float(scipy.special.betainc(spare / 2, df / 2, 1 - explained))
    return as_chi_square(p_value, df, None if trend is None else slopes[0])
