"""Find the NPMLE of rows that were seen only because their event came by a time of their own.

In reversed time that is delayed entry. So the estimate is a product of reversed hazards, each the
share of those who could have been seen in an interval, and had not had the event later, who had it
there. EM shares each row's event among its intervals. With exact times it takes one step, and gives
the estimate of Lynden-Bell (1971).
"""

import numpy as np

from icfid._core.errors import ConvergenceWarning, DataWarning, warn
from icfid._core.intervals import Intervals, cuts_of
from icfid._core.types import BoolArray, FloatArray
from icfid._nonparametric.npmle.estimate import Estimate

_MOST_STEPS = 50_000
_SETTLED = 1e-10  # the greatest change in F over one step
_NO_MASS = 1e-7  # what so many steps leave on an interval that has none at the maximum
_NEARLY_ALL = 1 - 1e-9  # a reversed hazard of 1 would leave the earlier rows no chance at all


def truncated_npmle(
    ends: tuple[FloatArray, FloatArray, BoolArray, BoolArray],
    subjects: FloatArray,
    until: FloatArray,
    name: str,
) -> tuple[Estimate, float]:
    """Return it with its log-likelihood. No event is after its `until`."""
    left, right, left_open, right_closed = ends
    size = left.size
    # Mass may gather just after any `until`, so each one starts a row that counts for nobody.
    later = np.append(left, until), np.append(right, np.full(size, np.inf))
    brackets = (
        np.append(left_open, np.ones(size, bool)),
        np.append(right_closed, np.zeros(size, bool)),
    )
    earliest = min(0.0, left.min())
    intervals = Intervals.from_ends(*later, *brackets, np.ones(2 * size, np.int64), earliest)
    _, lo, hi = cuts_of(*later, *brackets, earliest)
    is_finite = intervals.times[intervals.innermost.hi // 2] < np.inf
    starts, stops = (cuts[is_finite] for cuts in intervals.innermost[:2])
    first, past, seen = (stops.searchsorted(k, "right") for k in (lo[:size], hi[:size], lo[size:]))
    count = stops.size
    could_be_seen = np.bincount(seen, subjects, count + 1)[:0:-1].cumsum()[::-1]
    cdf = np.linspace(0, 1, count + 1)
    for _ in range(_MOST_STEPS):
        shares = subjects / (cdf[past] - cdf[first])
        steps = np.bincount(past, shares, count + 1) - np.bincount(first, shares, count + 1)
        events = np.diff(cdf) * np.maximum(steps[:0:-1].cumsum()[::-1], 0.0)
        at_risk = could_be_seen - (events[::-1].cumsum()[::-1] - events)
        hazards = np.minimum(events / np.maximum(at_risk, _NO_MASS), _NEARLY_ALL)
        before = cdf
        cdf = np.concatenate(([0.0], np.cumprod(1 - hazards[:0:-1])[::-1], [1.0]))
        if np.abs(cdf - before).max() < _SETTLED or not np.isfinite(cdf).all():
            break
    if not np.abs(cdf - before).max() < _SETTLED:
        warn(f"The NPMLE of {name} did not converge.", ConvergenceWarning)
    if (cdf[past] < _NO_MASS).any():
        warn(
            f"Nobody in {name} links the earliest events to the later ones, so the estimate gives "
            "them no mass. Use `parametric(until=...)`.",
            DataWarning,
        )
    loglik = float(subjects @ np.log((cdf[past] - cdf[first]) / cdf[seen]))
    support = np.flatnonzero(np.diff(cdf) > _NO_MASS)
    kept = np.concatenate(([0.0], cdf[support[:-1] + 1], [1.0]))
    return Estimate(intervals, starts[support], stops[support], kept), loglik
