"""Turn a row whose origin lies in a window into a weighted sum of plain intervals.

With the origin u after the window's start, the delay lies in (left - u, right - u]. The row's
probability is the mean of that over u, with weights exp(growth u). The window is cut where the
delay to either end is 0, and each time that this delay halves. Each part gets Gauss and Legendre's
nodes.
"""

from typing import NamedTuple

import numpy as np

from icfid._core.types import FloatArray, IntArray

# The shares of the longest delay at which to cut. The halvings reach a delay that is a thousandth
# of its window. Further down, F is a power of the delay.
_SHARES = np.append(2.0 ** -np.array([*range(1, 14), 15, 18, 22]), 0.0)
_MORE_PARTS = 7  # where delays may be negative, 0 is no special time, and the cuts are even
_MOST_GROWTH = 4.0  # of the log weight over one part
# A part whose delays differ by less than this share needs only the shorter rule.
_SHORT_PART = 0.15


class Rule(NamedTuple):
    shares: FloatArray
    few_nodes: int
    many_nodes: int


FINE = Rule(_SHARES, 4, 8)
# For a surrogate. It needs close cuts at the long delays, where a thin tail falls fast.
ROUGH = Rule(np.append(2.0 ** -np.array([0.3, 0.6, 1, 1.5, 2, 3, 5]), 0.0), 2, 3)


class Origins(NamedTuple):
    """Within their windows, origins grow at this rate. A delay from one may have to be positive."""

    growth: float
    are_delays_positive: bool
    rule: Rule = FINE


class Nodes(NamedTuple):
    """Each is a delay's interval, with its log weight. They are in order of their `row`."""

    row: IntArray
    left: FloatArray
    right: FloatArray
    log_weight: FloatArray


def _origins(
    left: FloatArray,
    right: FloatArray,
    width: FloatArray,
    growth: float,
    is_positive: bool,
    rule: Rule,
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return each node's row, its origin, and the length of the window that it stands for."""
    ends = np.where(np.isfinite([left, right]) & is_positive, [left, right], -1.0)
    even = np.linspace(
        0, 1, 2 + int(abs(growth) * width.max() / _MOST_GROWTH) + _MORE_PARTS * (not is_positive)
    )
    cuts = np.hstack([*(np.outer(end, 1 - rule.shares) for end in ends), np.outer(width, even)])
    cuts = np.sort(cuts.clip(0.0, np.where(is_positive & (right < width), right, width)[:, None]))
    row, part = np.nonzero(np.diff(cuts) > 0)
    start = cuts[row, part]
    length = cuts[row, part + 1] - start
    nearest = np.where(ends[:, row] > start, ends[:, row] - start, np.inf).min(axis=0)
    is_short = (length < _SHORT_PART * nearest) & (abs(growth) * length < 1)
    parts = []
    for kept, count in ((is_short, rule.few_nodes), (~is_short, rule.many_nodes)):
        places, weights = np.polynomial.legendre.leggauss(count)
        origins = start[kept, None] + np.outer(length[kept], (places + 1) / 2)
        lengths = np.outer(length[kept], weights / 2)
        parts.append((row[kept].repeat(count), origins.ravel(), lengths.ravel()))
    rows, origins, lengths = map(np.concatenate, zip(*parts, strict=True))
    return rows, origins, lengths


def nodes_of(
    left: FloatArray,
    right: FloatArray,
    width: FloatArray,
    growth: float,
    is_positive: bool,
    rule: Rule,
) -> Nodes:
    """Every width is above 0. The ends count from the window's start.

    An exact end would need the density, which may be infinite at a delay of 0. Integration by parts
    turns it into one interval over the whole window, and with growth, into shorter ones too.
    """
    row, origin, length = _origins(left, right, width, growth, is_positive, rule)
    rate = abs(growth)
    log_total = np.log(-np.expm1(-rate * width) / rate if rate else width) + max(growth, 0) * width
    log_weight = np.log(length) + growth * origin - log_total[row]
    low, high = left[row] - origin, right[row] - origin
    is_exact = left == right
    if (of_exact := is_exact[row]).any():
        reach = np.minimum(width, right) if is_positive else width
        low = np.where(of_exact & (growth > 0), (left - width)[row], low)
        high = np.where(of_exact & (growth < 0), right[row], high)
        log_weight = np.where(of_exact, log_weight + np.log(rate or 1.0), log_weight)
        kept = ~of_exact | (rate > 0)
        whole = np.flatnonzero(is_exact)
        row = np.append(row[kept], whole)
        low = np.append(low[kept], (left - width)[whole])
        high = np.append(high[kept], right[whole])
        log_weight = np.append(log_weight[kept], (min(growth, 0) * reach - log_total)[whole])
    order = np.argsort(row, kind="stable")
    return Nodes(row[order], low[order], high[order], log_weight[order])
