"""How many visits a limit must move to its safe side, to have visits enough behind it.

The constants were chosen on `PAPER` and `OTHERS` in `benchmarks/designs.py`.
"""

from typing import NamedTuple

import numpy as np

from icfid._guard.pilot import Pilot
from icfid._guard.visits import Visits
from icfid._types import FloatArray


class Balance(NamedTuple):
    """One side of a window needs this share of its m visits, less `slack * sqrt(m)` for chance."""

    share: float
    slack: float

    def lacking(self, side: FloatArray, other: FloatArray) -> FloatArray:
        total = side + other
        return np.asarray(self.share * total - self.slack * np.sqrt(total) - side)


class Shifts(NamedTuple):
    """For each knot, in visits. At 0 or below, the limit is supported where it is."""

    earlier: FloatArray  # of the lower limit
    later: FloatArray  # of the upper limit


_IN_TIME = Balance(1 / 3, 0.3)
_IN_RISE = Balance(0.37, 0.2)
# Moving by what is lacking would only just reach the share.
_OVERSHOOT = 1.5
# As multiples of the time since the origin.
_LONGEST_REACH = 3.0
_LONGEST_STRETCH = 1 / 8


def lacking_in_time(pilot: Pilot, visits: Visits, balance: Balance, longest: float) -> Shifts:
    """Count in windows of equal time either side, over which F moves by a width, and by half."""
    back, on = pilot.reach(np.array([[1.0], [0.5]]), longest)
    # Inside a bunch the curve is too steep, so its own reach would not see the bunch's edge.
    least = np.minimum(np.sqrt(back * on), _LONGEST_STRETCH * pilot.elapsed)
    halves = np.maximum([back, on], least)
    before, after = visits.either_side(pilot.knots, pilot.knots - halves, pilot.knots + halves)
    return Shifts(
        balance.lacking(after[0], before[0]).max(axis=0),
        balance.lacking(before[1], after[1]).max(axis=0),
    )


def needed_shifts(pilot: Pilot, visits: Visits) -> Shifts:
    in_time = lacking_in_time(pilot, visits, _IN_TIME, _LONGEST_REACH)
    # Windows of equal rise in F find the knees of a steep curve, even where visits are even.
    back, on = pilot.reach(0.5, _LONGEST_REACH)
    before, after = visits.either_side(pilot.knots, pilot.knots - back, pilot.knots + on)
    return Shifts(
        _OVERSHOOT * np.maximum(in_time.earlier, _IN_RISE.lacking(after, before)),
        _OVERSHOOT * np.maximum(in_time.later, _IN_RISE.lacking(before, after)),
    )
