"""Decide whether a group's times are merged, and take the steps in order."""

import numpy as np

from icfid._core.folding import with_competitors
from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray
from icfid._nonparametric.merging.cells import merged_visits
from icfid._nonparametric.merging.pairing import paired_again
from icfid._nonparametric.merging.rough import npmle_as_line, rough_cdf, self_consistent

# With fewer distinct rows, the samplers of the rows as given are about as quick.
LEAST_ROWS = 20_000
_FAR = 1_000.0  # spans of the data. A line across so long a gap is level on both sides of it


def places_of(rows: Intervals) -> FloatArray:
    """Return a finite place for each time of the sampler's axis, which may be folded."""
    finite = rows.times[np.isfinite(rows.times)]
    places = (rows.times[:-1] - finite[0]) / np.ptp(finite)
    places[0] = max(places[0], -_FAR)
    if with_competitors(rows) is not None:
        places = np.append(places, _FAR - places[::-1])
    return np.append(places, places[-1] + _FAR)


def merged(rows: Intervals) -> Intervals:
    """Return the rows to sample from. They are on the same cuts as the rows given, once folded."""
    competing = with_competitors(rows)
    swept = rows if competing is None else competing.folded
    places = places_of(rows)
    moved = merged_visits(swept, rough_cdf(swept, places), places)
    return paired_again(moved, self_consistent(moved, npmle_as_line(moved, places)))
