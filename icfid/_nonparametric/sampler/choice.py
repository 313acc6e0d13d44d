"""Choose the cheapest sampler for a group. All four draw from the same distribution."""

import math

from icfid._core.intervals import Intervals
from icfid._nonparametric.sampler.by_intervals import ByIntervals
from icfid._nonparametric.sampler.by_rows import ByRows, is_held_by_exact_times
from icfid._nonparametric.sampler.in_lanes import InLanes
from icfid._nonparametric.sampler.independent import Independent, IndependentMerged, is_one_sided
from icfid._nonparametric.sampler.protocol import Sampler

# Beyond this they outgrow the cache, long before single precision would matter.
MOST_ROWS_IN_LANES = 50_000
# A run in lanes costs as much as n times its spacing, and a few sweeps more, over this.
_SWEEPS_OF_LANES_PER_COST, _SWEEPS_TO_STORE = 24.0, 10.0


def samplers_for(
    intervals: Intervals, allows_lanes: bool, is_merged: bool
) -> list[tuple[type[Sampler], float]]:
    """Return samplers to try in turn, each with the spacing beyond which the next is cheaper."""
    if is_one_sided(intervals):
        return [(IndependentMerged if is_merged else Independent, math.inf)]
    if is_merged:
        return [(ByIntervals, math.inf)]
    # The costs of a default run, in rows swept, from measured costs and autocorrelation times.
    n = intervals.n
    distinct = intervals.count.size
    innermost = intervals.innermost.lo.size
    exact = int((intervals.left == intervals.right).sum())
    jumps = min(intervals.times.size, exact + 1.5 * math.sqrt(n))
    # Ties slow the sweep, and so does n, unless exact times hold the curve in place.
    slowness = max(
        1.0,
        math.sqrt(n / innermost) / 3,
        math.sqrt(n / 1000) * (not is_held_by_exact_times(intervals)),
    )
    by_rows = (n + 12 * jumps) * slowness
    by_intervals = 2.8 * distinct + 55 * jumps
    chain = (ByRows if by_rows < by_intervals else ByIntervals), math.inf
    # No formula foretells how slowly bunched visits mix in lanes, so their burn-in measures it.
    most_spacing = _SWEEPS_OF_LANES_PER_COST * min(by_rows, by_intervals) / n - _SWEEPS_TO_STORE
    if allows_lanes and n <= MOST_ROWS_IN_LANES and most_spacing > InLanes.least_spacing(n):
        return [(InLanes, most_spacing), chain]
    return [chain]
