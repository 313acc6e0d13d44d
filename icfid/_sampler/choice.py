"""Choose the cheapest sampler for a group. All four draw from the same distribution."""

import math
from typing import TypeAlias

from icfid._intervals import Intervals
from icfid._sampler.by_intervals import ByIntervals
from icfid._sampler.by_rows import ByRows, is_held_by_exact_times
from icfid._sampler.in_lanes import InLanes
from icfid._sampler.independent import Independent, is_one_sided

Sampler: TypeAlias = type[InLanes | ByRows | ByIntervals | Independent]
# Beyond this they outgrow the cache, long before single precision would matter.
MOST_ROWS_IN_LANES = 50_000


def sampler_for(intervals: Intervals, allows_lanes: bool = True) -> Sampler:
    if is_one_sided(intervals):
        return Independent
    # The costs of a default run, in rows swept, from measured costs and autocorrelation times.
    n, distinct, innermost = intervals.n, intervals.count.size, intervals.innermost.lo.size
    exact = int((intervals.left == intervals.right).sum())
    jumps = min(intervals.times.size, exact + 1.5 * math.sqrt(n))
    # Ties slow the sweep, and so does n, unless exact times hold the curve in place.
    slowness = max(
        1.0,
        math.sqrt(n / innermost) / 3,
        math.sqrt(n / 1000) * (not is_held_by_exact_times(intervals)),
    )
    by_rows, by_intervals = (n + 12 * jumps) * slowness, 2.8 * distinct + 55 * jumps
    costs: dict[Sampler, float] = {ByIntervals: by_intervals, ByRows: by_rows}
    if allows_lanes and n <= MOST_ROWS_IN_LANES:
        # With no refresh, lanes slow further where rows are narrow, tied or exact.
        narrowness = intervals.count @ (n / intervals.overlaps()) / n - 1
        spacing = n**0.4 * math.sqrt((1 + narrowness * n / innermost / 3) * (1 + exact / 20))
        costs[InLanes] = n * spacing / 75
    return min(costs, key=costs.__getitem__)
