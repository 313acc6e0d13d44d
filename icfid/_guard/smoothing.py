"""The guarded estimate: the curve with its staircase taken out.

F^I climbs too steeply through a bunch of visits and lies too flat between bunches, but it is right
on average over a bunch. So each knot is replaced by the centre of the visits around it, and the
edges of bunches are left out.
"""

import numpy as np

from icfid._guard.pilot import Pilot
from icfid._guard.shifts import Balance, lacking_in_time
from icfid._guard.visits import Visits
from icfid._types import BoolArray, FloatArray

# A window holds this many widths of the interval either side, and this share of the time elapsed.
_WIDTHS = 0.55
_LONGEST = 0.4
_BALANCE = Balance(1 / 3, 0.4)


def _anchors(pilot: Pilot, visits: Visits) -> BoolArray:
    """Leave out each run of unsupported knots that leads up to a bunch."""
    earlier, later = lacking_in_time(pilot, visits, _BALANCE, 1.0)
    supported = (earlier <= 0) & (later <= 0) & (pilot.gap <= pilot.width)[::2]
    supported[0] = True
    run = np.cumsum(supported)
    # Where visits only thin out, or nothing supported follows, a line would have no far end.
    leads_to_bunch = (np.bincount(run, later > 0) > 0)[run] & (run < run[-1])
    return np.asarray(supported | ~leads_to_bunch)


def smoothed_estimate(
    pilot: Pilot, visits: Visits, is_finished: bool
) -> tuple[FloatArray, FloatArray]:
    """Return the corners of the estimate, from the first knot to the last."""
    knots = pilot.knots
    on = pilot.time_to_rise(_WIDTHS)
    # Near the top the draws are skewed, and their mean lies too low.
    heights = np.where(np.isnan(on), pilot.median, pilot.mean)
    half = np.minimum(np.fmin(on, pilot.time_to_fall(_WIDTHS)), _LONGEST * pilot.elapsed)
    first, past = knots.searchsorted(knots - half), knots.searchsorted(knots + half, "right")
    rank = visits.rank(np.append(knots, np.inf), with_exact=True)
    borders = np.concatenate(([0.0], (rank[:-2] + rank[1:-1]) / 2, rank[-1:]))
    weights = np.maximum(np.diff(borders), 0.25)
    anchored = _anchors(pilot, visits)

    def centres(values: FloatArray) -> FloatArray:
        sums, totals = (np.append(0.0, np.cumsum(v)) for v in (weights * values, weights))
        means = (sums[past] - sums[first]) / (totals[past] - totals[first])
        # A knot alone in its window must stay to the last bit: it may be one side of a jump.
        means = np.where(past - first == 1, values, np.clip(means, values.min(), values.max()))
        inner = means[1:][anchored[1:]]
        return np.maximum.accumulate(np.concatenate((values[:1], inner, values[-1:])))

    x, y = centres(knots), centres(heights)
    if not is_finished:
        # The last end point often belongs to one row, whose event would drop the curve to 0.
        # So the last stretch rises no more than one as long before it.
        y[-1] = min(y[-1], 2 * y[-2] - np.interp(2 * x[-2] - x[-1], x[:-1], y[:-1]))
    return x, y
