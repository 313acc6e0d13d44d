"""Find the NPMLE of rows that were seen only because their event came by a time of their own.

In reversed time that is delayed entry. So the estimate is a product of reversed hazards, each the
share of those who could have been seen in an interval, and had not had the event later, who had it
there. EM shares each row's event among its intervals. With exact times it takes one step, and gives
the estimate of Lynden-Bell (1971). Where intervals overlap EM alone is slow, so it alternates with
the iterative convex minorant algorithm (ICM), as in `solver.py`.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.errors import ConvergenceWarning, DataWarning, warn
from icfid._core.intervals import Intervals, cuts_of
from icfid._core.progress import with_progress
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._nonparametric.npmle.estimate import Estimate

_MOST_STEPS = 20_000
_MOST_HALVINGS = 8
_SETTLED = 1e-10  # the greatest change in F over one step
_NO_MASS = 1e-7  # what so many steps leave on an interval that has none at the maximum
_NEARLY_ALL = 1 - 1e-9  # a reversed hazard of 1 would leave the earlier rows no chance at all


@dataclass(frozen=True)
class _TruncatedRows:
    """A row's probability is `(cdf[past] - cdf[first]) / cdf[seen]`, on so many `intervals`."""

    first: IntArray
    past: IntArray
    seen: IntArray
    subjects: FloatArray
    intervals: int

    def _at(self, places: IntArray, amounts: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(places, amounts, self.intervals + 1), float)

    @cached_property
    def _seen_until(self) -> FloatArray:
        return self._at(self.seen, self.subjects)

    def chances(self, cdf: FloatArray) -> FloatArray:
        return np.asarray((cdf[self.past] - cdf[self.first]) / cdf[self.seen])

    def em_step(self, cdf: FloatArray) -> FloatArray:
        shares = self.subjects / (cdf[self.past] - cdf[self.first])
        steps = self._at(self.past, shares) - self._at(self.first, shares)
        events = np.diff(cdf) * np.maximum(steps[:0:-1].cumsum()[::-1], 0.0)
        at_risk = (self._seen_until[1:] - events)[::-1].cumsum()[::-1] + events
        hazards = np.minimum(events / np.maximum(at_risk, _NO_MASS), _NEARLY_ALL)
        return np.concatenate(([0.0], np.cumprod(1 - hazards[:0:-1])[::-1], [1.0]))

    def icm_step(self, cdf: FloatArray) -> FloatArray:
        """Take a diagonal Newton step in log F, in which the likelihood is concave."""
        odds = cdf[self.first] / (cdf[self.past] - cdf[self.first])
        at_right = self.subjects * (1 + odds)
        gradient = self._at(self.past, at_right) - self._at(self.first, self.subjects * odds)
        gradient = (gradient - self._seen_until)[1:-1]
        curvature = self._at(self.past, at_right * odds) + self._at(self.first, at_right * odds)
        curvature = np.maximum(curvature[1:-1], np.abs(gradient)) + _NO_MASS
        logs = np.log(cdf[1:-1])
        target = scipy.optimize.isotonic_regression(
            logs + gradient / curvature, weights=curvature
        ).x
        step = np.minimum(target, 0.0) - logs
        chances = self.chances(cdf)
        for _ in range(_MOST_HALVINGS):
            tried = np.concatenate(([0.0], np.exp(logs + step), [1.0]))
            gains = self.chances(tried) / chances
            if gains.min() > 0 and self.subjects @ np.log(gains) >= -_SETTLED:
                return tried
            step /= 2
        return cdf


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
    limits = until[has_limit := until < np.inf]
    later = np.append(left, limits), np.append(right, np.full(limits.size, np.inf))
    brackets = (
        np.append(left_open, np.ones(limits.size, bool)),
        np.append(right_closed, np.zeros(limits.size, bool)),
    )
    earliest = min(0.0, left.min())
    intervals = Intervals.from_ends(*later, *brackets, np.ones(later[0].size, np.int64), earliest)
    _, lo, hi = cuts_of(*later, *brackets, earliest)
    may_be_seen = (intervals.times[intervals.innermost.hi // 2] < np.inf) | (not has_limit.all())
    starts, stops = (cuts[may_be_seen] for cuts in intervals.innermost[:2])
    count = stops.size
    first, past = (stops.searchsorted(cuts[:size], "right") for cuts in (lo, hi))
    seen = np.full(size, count)
    seen[has_limit] = stops.searchsorted(lo[size:], "right")
    rows = _TruncatedRows(first, past, seen, subjects, count)
    cdf = np.linspace(0, 1, count + 1)
    for _ in with_progress("Finding the NPMLE", "steps", range(_MOST_STEPS)):
        before = cdf
        cdf = rows.em_step(rows.icm_step(cdf))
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
    loglik = float(subjects @ np.log(rows.chances(cdf)))
    support = np.flatnonzero(np.diff(cdf) > _NO_MASS)
    kept = np.concatenate(([0.0], cdf[support[:-1] + 1], [1.0]))
    return Estimate(intervals, starts[support], stops[support], kept), loglik
