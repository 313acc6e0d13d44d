"""Test that whole curves are equal, by their level and their trend.

The largest gap between two curves is mostly noise that falls as n^(-1/3), while an average over
time settles as n^(-1/2). So each draw's difference is projected on a constant and on a trend in the
rank of time, and the same projection of the guarded estimates' difference is judged against their
spread, by Mahalanobis distance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icfid._core.errors import DataWarning, warn
from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray
from icfid._estimands.estimands import ESTIMANDS
from icfid._estimands.order_statistics import paired
from icfid._nonparametric.fiducial.groups import GuardedGroup
from icfid._nonparametric.guard.reading import WIDTH_AT_95

_TIMES = 120
_RANGE = (0.02, 0.98)
_NO_VARIANCE = 1e-10  # beside the greatest: the contrast repeats the others


def _end_points(rows: Intervals) -> tuple[FloatArray, FloatArray]:
    """Return each time at which subjects were seen, and how many."""
    ends = np.append(rows.left[rows.lo > 0], rows.right)
    counts = np.append(rows.count[rows.lo > 0], rows.count).astype(float)
    return ends[ends < np.inf], counts[ends < np.inf]


def _candidates(groups: Sequence[GuardedGroup]) -> FloatArray:
    """Return times evenly spaced in the rank of the pooled end points."""
    seen = [_end_points(group.rows) for group in groups]
    ends, counts = map(np.concatenate, zip(*seen, strict=True))
    ranks = _RANGE[0] + (_RANGE[1] - _RANGE[0]) * (np.arange(_TIMES) + 0.5) / _TIMES
    return np.asarray(np.quantile(ends, ranks, weights=counts, method="inverted_cdf"))


class _Read(NamedTuple):
    estimate: FloatArray
    draws: FloatArray  # halfway between each one's low and high curve
    gap: FloatArray  # between those two

    @classmethod
    def of(cls, group: GuardedGroup, times: FloatArray) -> "_Read":
        low, high = group.bracket(ESTIMANDS["cdf"], times)
        estimate = group.estimate(ESTIMANDS["cdf"], times)
        return cls(estimate, (low + high) / 2, np.mean(high - low, axis=1))


def _is_identified(read: Sequence[_Read], sizes: FloatArray) -> BoolArray:
    """Mark where the guard would double no interval. Elsewhere unlike visits part like curves.

    A curve at 0 or 1 has almost no width, so it is allowed that which equal curves would have.
    """
    pooled = sizes @ [one.estimate for one in read] / sizes.sum()
    if_equal = np.sqrt(np.maximum(pooled * (1 - pooled), 0.0) / sizes[:, None])
    spreads = np.maximum([one.draws.std(axis=1) for one in read], if_equal)
    return np.asarray(([one.gap for one in read] <= WIDTH_AT_95 * spreads).all(axis=0))


def whole_curve_test(groups: Sequence[GuardedGroup]) -> dict[str, float]:
    times = _candidates(groups)
    read = [_Read.of(group, times) for group in groups]
    kept = _is_identified(read, np.array([group.rows.n for group in groups], float))
    if not kept.any():
        warn(
            "There is no time at which the visits of every group say what its curve is, so the "
            'curves cannot be tested. Try `compare(interval="smooth")`, or `cox`.',
            DataWarning,
        )
        return {"statistic": np.nan, "df": 0, "p_value": np.nan}
    times = times[kept]
    trend = times.searchsorted(times) + times.searchsorted(times, "right") - times.size
    basis = np.array([np.ones(times.size), trend / times.size]) / times.size
    first, *others = paired(*(basis @ one.draws[kept] for one in read))
    differences = np.vstack([other - first for other in others])
    # The draws give the noise. Their own middle follows each group's visits, so it is not used.
    estimates = np.array([basis @ one.estimate[kept] for one in read])
    center = (estimates[1:] - estimates[0]).ravel()
    covariance = np.cov(differences)
    precision = np.linalg.pinv(covariance, rcond=_NO_VARIANCE, hermitian=True)
    deviations = differences - np.median(differences, axis=1, keepdims=True)
    distances = np.sum(deviations * (precision @ deviations), axis=0)
    statistic = float(center @ precision @ center)
    return {
        "statistic": statistic,
        "df": round(float(np.trace(precision @ covariance))),
        "p_value": float((np.sum(distances >= statistic) + 1) / (distances.size + 1)),
    }
