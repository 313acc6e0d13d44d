"""Fine and Gray's model keeps a subject with another cause at risk, until their last visit.

That visit never took place. So the subject becomes right-censored rows at quantiles of when it
would have been, and the ordinary model is fitted to those.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from icfid._core.errors import DataWarning, listed, warn
from icfid._core.rounding import ROUNDING, TINY
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.piecewise.causes.fit import censoring_others
from icfid._likelihood.rows import Rows, by_stratum

_QUANTILES = 20
_FALSE_ALARMS = 0.001
_MOST_BORROWED = 0.1  # of the events' last visits. Groups of 100 or more borrow next to none


class _LastVisits(NamedTuple):
    """A last visit is seen only in the event-free, so a subject leaves when the event comes."""

    times: FloatArray
    place: IntArray  # of each row
    is_seen: BoolArray

    @classmethod
    def of(cls, rows: Rows, share: float) -> "_LastVisits":
        """Each event comes at this share of its interval."""
        ends = np.where(rows.had_event, rows.right, rows.left)
        last = (1 - share) * rows.left + share * ends
        last = np.where(ends > rows.left, np.maximum(last, np.nextafter(rows.left, np.inf)), ends)
        return cls(*np.unique(last, return_inverse=True), ~rows.had_event)

    def sums(self, amounts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Sum over those who are last seen at each time, and over those who could have been."""
        every, seen = (
            np.bincount(self.place, v, self.times.size).astype(float)
            for v in (amounts, amounts * self.is_seen)
        )
        return seen, every[::-1].cumsum()[::-1] - every + seen


def _is_one_visit_each(rows: Rows) -> bool:
    return not (rows.had_event & ((rows.left > 0) | rows.is_exact)).any()


class _FollowUp(NamedTuple):
    """This is Kaplan and Meier's curve of the last visits. `staying` is its value before each."""

    times: FloatArray
    staying: FloatArray

    @classmethod
    def of(cls, rows: Rows) -> "_FollowUp":
        visits = _LastVisits.of(rows, 0.5)
        seen, at_risk = visits.sums(rows.weight)
        chances = np.clip(1 - seen / np.maximum(at_risk, TINY), 0.0, 1.0)
        return cls(visits.times, np.append(1.0, np.cumprod(chances)))

    def after(self, starts: FloatArray, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the time that each share outlasts, of those who were followed to each start.

        Where the curve ends too soon, also return that share of those who outlast its end.
        """
        first = self.times.searchsorted(starts)
        levels = self.staying[first] * shares
        place = np.maximum((-self.staying[1:]).searchsorted(-levels), first)
        beyond = np.where(place < self.times.size, np.nan, levels / (self.staying[-1] or np.inf))
        return np.maximum(self.times.take(place, mode="clip"), starts), beyond


def last_visits(rows: Rows, groups: IntArray) -> FloatArray:
    """Return equally likely times of each row's last visit, estimated within its group.

    A group says nothing of visits after its own last row, so those are as in all the groups.
    """
    if _is_one_visit_each(rows):
        return rows.right[:, None]
    visits = np.full((rows.left.size, _QUANTILES), np.inf)
    borrowed = np.zeros(rows.left.size)
    shares = 1 - (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    pooled = _FollowUp.of(rows)
    for members in by_stratum(groups):
        events = members[rows.had_event[members]]
        times, beyond = _FollowUp.of(rows.take(members)).after(rows.right[events, None], shares)
        later, unseen = pooled.after(times, np.nan_to_num(beyond, nan=1.0))
        visits[events] = np.where(np.isnan(beyond), times, later)
        borrowed[events] = np.mean(~np.isnan(beyond) & np.isnan(unseen) & (later > times), axis=1)
    if (share := rows.weight @ borrowed / (rows.weight @ rows.had_event)) > _MOST_BORROWED:
        warn(
            f"The {groups.max() + 1:,} groups of `censoring_by` are too small to show their own "
            f"follow-up. For {share:.0%} of the events it is taken from all the groups together. "
            "Give a few large groups, such as bands of a number.",
            DataWarning,
        )
    return visits


def kept_at_risk(rows: Rows, is_own: BoolArray, visits: FloatArray) -> tuple[Rows, IntArray]:
    """Return the rows of one cause's model, and the row of the data that each comes from."""
    others = np.flatnonzero(rows.had_event & ~is_own)
    times = visits[others]
    firsts = np.flatnonzero(np.diff(times, axis=1, prepend=-1.0))
    shares = np.diff(firsts, append=times.size) / times.shape[1]
    kept = np.flatnonzero(~rows.had_event | is_own)
    origin = np.append(kept, others[firsts // times.shape[1]])
    shares = np.append(np.ones(kept.size), shares)
    at_risk = censoring_others(rows, is_own).take(origin)
    left = np.append(rows.left[kept], times.ravel()[firsts])
    return at_risk._replace(
        left=left, subjects=at_risk.subjects * shares, weight=at_risk.weight * shares
    ), origin


def _logrank_z(rows: Rows, groups: IntArray, share: float) -> FloatArray:
    """Test each column's effect on the last visits, within the groups."""
    sums = np.zeros((2, rows.covariates.shape[1]))
    for group_rows in map(rows.take, by_stratum(groups)):
        visits = _LastVisits.of(group_rows, share)
        seen, at_risk = visits.sums(group_rows.subjects)
        at_risk = np.maximum(at_risk, 1.0)
        spread = seen * (at_risk - seen) / np.maximum(at_risk - 1, 1.0)
        for k, x in enumerate(group_rows.covariates.T):
            x = x - x[0]
            observed, total = visits.sums(group_rows.subjects * x)
            variance = (
                visits.sums(group_rows.subjects * x * x)[1] / at_risk - (total / at_risk) ** 2
            )
            sums[:, k] += np.sum(observed - seen * total / at_risk), spread @ variance
    return np.asarray(sums[0] / np.sqrt(np.where(sums[1] > ROUNDING, sums[1], np.inf)))


def warn_of_unlike_follow_up(rows: Rows, groups: IntArray, names: Sequence[str]) -> None:
    """Warn of an effect that is clear wherever in their intervals the events came."""
    if _is_one_visit_each(rows):
        return
    both = np.array([_logrank_z(rows, groups, share) for share in (0.0, 1.0)])
    z = np.maximum(both.min(axis=0), -both.max(axis=0))
    by_chance = -NormalDist().inv_cdf(_FALSE_ALARMS / 2 / len(names))
    if unlike := [name for name, strength in zip(names, z, strict=True) if strength > by_chance]:
        warn(
            f"The length of follow-up depends on {listed(unlike)}, which biases Fine and Gray's "
            "ratios. Give that column, or groups of its values, as `censoring_by=`.",
            DataWarning,
        )
