"""Choose the cheapest sampler for a group. All three draw from the same distribution."""

import math
from typing import TypeAlias

from icfid._intervals import Intervals
from icfid._sampler.by_intervals import ByIntervals
from icfid._sampler.by_rows import ByRows
from icfid._sampler.independent import Independent, is_one_sided

Sampler: TypeAlias = type[ByRows | ByIntervals | Independent]


def sampler_for(intervals: Intervals) -> Sampler:
    if is_one_sided(intervals):
        return Independent
    # The costs of a default run, in rows swept, from measured costs and autocorrelation times.
    n, distinct, innermost = intervals.n, intervals.count.size, intervals.innermost.lo.size
    exact = int((intervals.left == intervals.right).sum())
    jumps = min(intervals.times.size, exact + 1.5 * math.sqrt(n))
    # Ties slow the sweep, and so does n, unless exact times hold the curve in place.
    slowness = max(1.0, math.sqrt(n / innermost) / 3, math.sqrt(n / 1000) * (4 * exact < distinct))
    by_rows, by_intervals = (n + 12 * jumps) * slowness, 2.8 * distinct + 55 * jumps
    return ByRows if by_rows < by_intervals else ByIntervals
