"""Fine and Gray's model keeps a subject with another cause at risk, until their last visit.

That visit never took place. So the subject outlasts the mean of the cumulative hazard at quantiles
of when it would have been: it is censored at the last of them, and spared the difference.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from icfid._core.errors import DataWarning, warn
from icfid._core.rounding import ROUNDING, TINY
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.piecewise.causes.fit import censoring_others
from icfid._likelihood.piecewise.layout import StratumLayout
from icfid._likelihood.piecewise.one_event import OneEventModel, fit_layouts
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.rows import Rows, by_stratum

_QUANTILES = 20
_ROWS_AT_ONCE = 5_000
# A weaker dependence of follow-up on a covariate moves a ratio by a small part of its error.
_Z_TO_HALVE = 2.0
# Times the root of n, this is the least group that is halved. Groups then grow in size and number.
_LEAST_ROOTS_TO_HALVE = 3.0
_MOST_BORROWED = 0.1  # of the events' last visits. Groups of 100 or more borrow next to none


class _LastVisits(NamedTuple):
    """A last visit is seen only in the event-free, so a subject leaves when the event comes."""

    times: FloatArray
    place: IntArray  # of each row
    is_seen: BoolArray

    @classmethod
    def of(cls, rows: Rows) -> "_LastVisits":
        """Each event comes in the middle of its interval."""
        ends = np.where(rows.had_event, rows.right, rows.left)
        last = (rows.left + ends) / 2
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
        visits = _LastVisits.of(rows)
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


def last_visits(rows: Rows, groups: IntArray | None) -> FloatArray:
    """Return equally likely times of each row's last visit, estimated within its group.

    With no `groups`, the data choose them. A group says nothing of visits after its own last row,
    so those are as in all the groups.
    """
    if _is_one_visit_each(rows):
        return rows.right[:, None]
    visits = np.full((rows.left.size, _QUANTILES), np.inf)
    borrowed = np.zeros(rows.left.size)
    shares = 1 - (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    pooled = _FollowUp.of(rows)
    for members in _of_like_follow_up(rows) if groups is None else by_stratum(groups):
        events = members[rows.had_event[members]]
        events = events[np.argsort(rows.right[events])]  # so that the searches stay in the cache
        own = _FollowUp.of(rows.take(members))
        for some in np.array_split(events, 1 + events.size // _ROWS_AT_ONCE):
            times, beyond = own.after(rows.right[some, None], shares)
            later, unseen = pooled.after(times, np.nan_to_num(beyond, nan=1.0))
            visits[some] = np.where(np.isnan(beyond), times, later)
            borrowed[some] = np.mean(~np.isnan(beyond) & np.isnan(unseen) & (later > times), axis=1)
    share = rows.weight @ borrowed / (rows.weight @ rows.had_event)
    if groups is not None and groups.any() and share > _MOST_BORROWED:
        warn(
            f"The {groups.max() + 1:,} groups of `censoring_by` are too small to show their own "
            f"follow-up. For {share:.0%} of the events it is taken from all the groups together. "
            "Give a few large groups, such as bands of a number.",
            DataWarning,
        )
    return visits


def _spared(pieces: Pieces, visits: FloatArray, is_other: BoolArray) -> Any:
    """Return the sparse matrix from H at the slots, to H at the last visit less its mean at all."""
    places = pieces.place(visits[is_other])
    piece = np.minimum(places.astype(np.int64), pieces.size - 1)
    share = places - piece
    weights = np.eye(visits.shape[1])[-1] - 1 / visits.shape[1]
    cells = np.flatnonzero(is_other)[:, None] * (pieces.size + 1) + piece
    sums = np.bincount(
        np.append(cells, cells + 1),
        np.append(weights * (1 - share), weights * share),
        len(visits) * (pieces.size + 1),
    )
    return scipy.sparse.csr_array(sums.reshape(len(visits), -1))


def fit_kept_at_risk(
    rows: Rows, is_own: BoolArray, visits: FloatArray, knots: Any, prior: FloatArray
) -> OneEventModel:
    """Fit one cause's model."""
    is_other = rows.had_event & ~is_own
    rows = censoring_others(rows, is_own)._replace(
        left=np.where(is_other, visits[:, -1], rows.left)
    )
    strata = by_stratum(rows.stratum)
    layouts = [StratumLayout.of(rows.take(index), knots) for index in strata]
    of_strata = []
    for index, layout in zip(strata, layouts, strict=True):
        parts = np.array_split(index, 1 + index.size // _ROWS_AT_ONCE)
        spared = [_spared(layout.pieces, visits[some], is_other[some]) for some in parts]
        of_strata.append(scipy.sparse.vstack(spared, format="csr"))
    spared = scipy.sparse.block_diag(of_strata, format="csr") if strata[1:] else of_strata[0]
    return fit_layouts(rows, strata, layouts, prior, spared)


def _logrank_z(rows: Rows, groups: list[IntArray]) -> FloatArray:
    """Test each column's effect on the last visits, within the groups."""
    sums = np.zeros((2, rows.covariates.shape[1]))
    for group_rows in map(rows.take, groups):
        visits = _LastVisits.of(group_rows)
        seen, at_risk = visits.sums(group_rows.subjects)
        at_risk = np.maximum(at_risk, 1.0)
        spread = seen * (at_risk - seen) / np.maximum(at_risk - 1, 1.0)
        for k in np.flatnonzero(np.ptp(group_rows.covariates, axis=0)):
            x = group_rows.covariates[:, k] - group_rows.covariates[0, k]
            observed, total = visits.sums(group_rows.subjects * x)
            squares = visits.sums(group_rows.subjects * x * x)[1]
            variance = squares / at_risk - (total / at_risk) ** 2
            sums[:, k] += np.sum(observed - seen * total / at_risk), spread @ variance
    return np.asarray(sums[0] / np.sqrt(np.where(sums[1] > ROUNDING, sums[1], np.inf)))


def _halves(rows: Rows, members: IntArray, column: int) -> list[IntArray]:
    """Split a group at its median, or else just below that. It stays whole if nobody differs."""
    x = rows.covariates[members, column]
    median = np.quantile(x, 0.5, weights=rows.subjects[members], method="inverted_cdf")
    is_low = x <= median if median < x.max() else x < median
    return [members[is_low], members[~is_low]] if is_low.any() else [members]


def _of_like_follow_up(rows: Rows) -> list[IntArray]:
    """Halve the groups along the column that follow-up depends on most, until it depends on none.

    No form is assumed for that dependence, and groups with like follow-up stay as they are.
    """
    least = _LEAST_ROOTS_TO_HALVE * np.sqrt(rows.subjects.sum())
    groups = [np.arange(rows.left.size)]
    while True:
        small = [members for members in groups if rows.subjects[members].sum() < least]
        large = [members for members in groups if rows.subjects[members].sum() >= least]
        z = np.abs(_logrank_z(rows, large))
        if z.max() < _Z_TO_HALVE:
            return groups
        column = int(z.argmax())
        groups = small + [half for members in large for half in _halves(rows, members, column)]
