"""A test that whole curves are equal, by their level and their trend.

The largest gap between two curves is mostly noise that falls as n^(-1/3), while an average over
time settles as n^(-1/2). So each draw's difference is projected on a constant and on a trend in the
rank of time, and the same projection of the guarded estimates' difference is judged against their
spread, by Mahalanobis distance.
"""

from collections.abc import Sequence

import numpy as np

from icfid._curves.order_statistics import paired, quantiles_of
from icfid._errors import DataWarning, warn
from icfid._guard.reading import WIDTH_AT_95
from icfid._inference.group import Group
from icfid._intervals import Intervals
from icfid._types import BoolArray, FloatArray

_TIMES = 120
_RANGE = (0.02, 0.98)


def _end_points(rows: Intervals) -> tuple[FloatArray, FloatArray]:
    """Each time at which subjects were seen, and how many."""
    ends = np.append(rows.left[rows.lo > 0], rows.right)
    counts = np.append(rows.count[rows.lo > 0], rows.count).astype(float)
    return ends[ends < np.inf], counts[ends < np.inf]


def _by_rank(ends: FloatArray, counts: FloatArray, ranks: object) -> FloatArray:
    return np.asarray(np.quantile(ends, np.asarray(ranks), weights=counts, method="inverted_cdf"))


def _is_identified(group: Group, times: FloatArray) -> BoolArray:
    """Where the guard would not double the interval. Elsewhere unlike visits part like curves."""
    few = group.curves.evenly_spaced(250)
    low, _, high = group.envelope("guarded")
    gap = np.mean(high.cdf(times) - low.cdf(times), axis=1)
    return np.asarray(gap <= WIDTH_AT_95 * few.cdf("interpolated", times).std(axis=1))


def _guarded_cdf(group: Group, times: FloatArray) -> FloatArray:
    center = group.center("guarded")
    return quantiles_of(center.cdf(times), 0.5)[0]


def _test_times(groups: Sequence[Group]) -> FloatArray:
    """Times evenly spaced in the rank of the pooled end points, where every curve is known."""
    seen = [_end_points(group.curves.intervals) for group in groups]
    ranges = np.array([_by_rank(*one, _RANGE) for one in seen])
    ends, counts = map(np.concatenate, zip(*seen, strict=True))
    shared = (ends >= ranges[:, 0].max()) & (ends <= ranges[:, 1].min())
    if not shared.any():
        return np.empty(0)
    times = _by_rank(ends[shared], counts[shared], (np.arange(_TIMES) + 0.5) / _TIMES)
    return np.asarray(times[np.all([_is_identified(group, times) for group in groups], axis=0)])


def whole_curve_test(groups: Sequence[Group]) -> dict[str, float]:
    times = _test_times(groups)
    if times.size == 0:
        warn(
            "There is no time at which the visits of every group say what its curve is, so the "
            'curves cannot be tested. Try `compare(interval="simultaneous")`.',
            DataWarning,
        )
        return {"statistic": np.nan, "df": 0, "p_value": np.nan}
    trend = times.searchsorted(times) + times.searchsorted(times, "right") - times.size
    basis = np.array([np.ones(times.size), trend / times.size]) / times.size
    first, *others = paired(*(basis @ group.curves.cdf("interpolated", times) for group in groups))
    differences = np.vstack([other - first for other in others])
    # The draws give the noise. Their own middle follows each group's visits, so it is not used.
    estimates = np.array([basis @ _guarded_cdf(group, times) for group in groups])
    center = (estimates[1:] - estimates[0]).ravel()
    covariance = np.cov(differences)
    precision = np.linalg.pinv(covariance, rcond=1e-10, hermitian=True)
    deviations = differences - np.median(differences, axis=1, keepdims=True)
    distances = np.sum(deviations * (precision @ deviations), axis=0)
    statistic = float(center @ precision @ center)
    return {
        "statistic": statistic,
        "df": round(float(np.trace(precision @ covariance))),
        "p_value": float((np.sum(distances >= statistic) + 1) / (distances.size + 1)),
    }
