"""Warn where dated events seem to be of another kind than those found at visits.

Inside a gap between visits, a curve takes its shape from the exact times there. That is right if
the chance that an event is dated does not change with time. No data can test it within one gap,
but a trend across the gaps shows.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from icfid._core.errors import InterpolationWarning, warn
from icfid._core.intervals import Intervals
from icfid._nonparametric.merging.merge import places_of
from icfid._nonparametric.merging.rough import rough_cdf

_FALSE_ALARMS = 0.01
_MOST_BEYOND_THE_VISITS = 0.1  # of the exact times


def _is_dated_among_visits(rows: Intervals) -> bool:
    """Limits of detection censor only small values. Visits reach as far as the exact times do."""
    left = rows.left
    right = rows.right
    is_dated = (rows.earliest < left) & (left == right)
    is_gap = (rows.earliest < left) & (left < right) & (right < np.inf)
    if not (is_dated.any() and is_gap.any()):
        return False
    is_beyond = right[is_dated] >= right[is_gap].max()
    return bool(np.average(is_beyond, weights=rows.count[is_dated]) <= _MOST_BEYOND_THE_VISITS)


def _lateness(rows: Intervals) -> tuple[float, float]:
    """Return the dated events' Wilcoxon score among the events after the start, and its variance.

    An exact time's rank varies more than an interval's, so each row gives its own variance.
    """
    right = rows.right
    count = rows.count * ((rows.earliest < right) & (right < np.inf)).astype(float)
    cdf = rough_cdf(rows, places_of(rows))
    rank = (cdf[rows.lo] + cdf[rows.hi]) / 2
    is_dated = rows.left == right
    rank -= np.average(rank, weights=count)
    terms = rank * (is_dated - np.average(is_dated, weights=count))
    return float(count @ terms), float(count @ terms**2)


def warn_of_unlike_timing(groups: Sequence[Intervals]) -> None:
    """Test all the groups at once, each as a stratum."""
    parts = [_lateness(rows) for rows in groups if _is_dated_among_visits(rows)]
    if not parts:
        return
    score, variance = np.sum(parts, axis=0)
    if abs(score) > -NormalDist().inv_cdf(_FALSE_ALARMS / 2) * np.sqrt(variance):
        warn(
            f"The events with exact times come {'later' if score > 0 else 'earlier'} than those "
            "found at visits. Between visits the curve takes its shape from the exact times. If "
            "they are another kind of event, such as deaths, its limits can be too narrow there, "
            "above all before the first visit. Report the curve at the visits, or keep the kinds "
            "apart with `cause=`.",
            InterpolationWarning,
        )
