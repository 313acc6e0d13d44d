"""Steps 4 to 6 of the guard find the 95% limits of F at the knots."""

from typing import NamedTuple

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.rounding import ROUNDING
from icfid._core.types import FloatArray
from icfid._estimands.traced import tightened
from icfid._nonparametric.curves.curves import Curves
from icfid._nonparametric.guard.binomial import within_binomial
from icfid._nonparametric.guard.reading import Reading
from icfid._nonparametric.guard.tails import TAIL, tails_of

# Bounds that lie this many widths apart begin to move a limit. Half a width more moves it fully.
_GAP_OF_NO_CONCERN = 0.625


class KnotLimits(NamedTuple):
    """These are L and U."""

    low: FloatArray
    high: FloatArray


class Gaps(NamedTuple):
    """This is what the bounds leave open."""

    F_L: FloatArray  # the mean at each knot
    width: FloatArray  # U - L at each, before the gaps moved them
    between: FloatArray  # the share p between each knot and the next


def limits(
    reading: Reading, averages: tuple[FloatArray, FloatArray], h: FloatArray
) -> tuple[KnotLimits, KnotLimits]:
    """Step 4. Return the draws' own limits, and the outermost of those and the two averages'.

    At the late edge of a bunch, only the averages of still later knots span the whole bunch. So an
    average's lower limit is its least one bandwidth ahead, and the upper one is the mirror. Then
    each is tightened until it is monotone, so that one vague average spoils no time far from it.
    """
    times = reading.knots.times
    low, high = tails_of(np.vstack([np.eye(times.size), *averages]), reading.angles).reshape(
        2, 3, -1
    )
    ahead = times - times[:, None]  # a division would lose the sign of the instant before time 0
    is_near = np.abs(ahead) <= h[:, None]
    low[1:] = np.where(is_near & (ahead >= 0), low[1:, None], 1.0).min(axis=2)
    high[1:] = np.where(is_near & (ahead <= 0), high[1:, None], 0.0).max(axis=2)
    low, high = tightened(low, high)
    return KnotLimits(low[0], high[0]), KnotLimits(low.min(axis=0), high.max(axis=0))


def _share(gap: FloatArray, width: FloatArray) -> FloatArray:
    return np.asarray(
        np.clip(2 * (gap / np.maximum(width, ROUNDING) - _GAP_OF_NO_CONCERN), 0.0, 1.0)
    )


def _carried(limit: FloatArray, share: FloatArray) -> FloatArray:
    """Move each limit by its share of the way to the one before it, which has moved already."""
    carried = limit.tolist()
    shares = share.tolist()
    for k in np.flatnonzero(share[1:]).tolist():
        carried[k + 1] += shares[k + 1] * (carried[k] - carried[k + 1])
    return np.array(carried)


def gaps(curves: Curves, times: FloatArray, guarded: KnotLimits) -> tuple[KnotLimits, Gaps]:
    """Step 5. Where the bounds lie far apart, take the limits from the visits either side."""
    F_L = curves.mean_bound("lower", times)
    width = guarded.high - guarded.low
    either_side = np.concatenate((np.nextafter(times, -np.inf), times))
    F_U_before, F_U = curves.mean_bound("upper", either_side).reshape(2, -1)
    p = _share(F_U - F_L, width)
    between = _share(F_U_before[1:] - F_L[:-1], (width[:-1] + width[1:]) / 2)
    moved = KnotLimits(_carried(guarded.low, p), _carried(guarded.high[::-1], p[::-1])[::-1])
    return moved, Gaps(F_L, width, between)


def certain_counts(rows: Intervals, times: FloatArray, guarded: KnotLimits) -> KnotLimits:
    """Step 6. No limit need be wider than the exact binomial one of what is known for sure."""
    return KnotLimits(*within_binomial(rows, times, *guarded, TAIL))
