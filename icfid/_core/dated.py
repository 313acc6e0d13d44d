"""Dated events among visits: which rows have a date, where other events are found at visits.

A death has its date, and a progression is found at the next scan. No data can show that the two
are timed alike between two scans, so every curve treats them as competing causes and adds them up.
"""

from typing import NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.folding import OfCause, of_any_cause, with_competitors
from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray, IntArray

# Both are in units of the shortest interval. They leave room for a day of 23 or 25 hours, and for
# days that were turned into weeks and rounded.
_ONE_DAY = 1.5
_ONE_WEEK = 6.5
_LEAST_OF_A_KIND = 3  # scattered visits give so many "days" in under 1 study of 1,000
_FEW_DATES = 0.1  # as a share of them
_LEAST_UNITS, _MOST_UNITS = 3, 100  # with more, one unit holds too little of a curve to matter


def _one_day(left: FloatArray, right: FloatArray, count: IntArray) -> float:
    """Return how long a date may be, where dates were written as intervals; or else 0.

    Such dates are the shortest intervals, and visits are a week or more apart. So both of those
    outnumber the distinct intervals of two to six days. The rule needs no unit of time.
    """
    widths = right - left
    day = widths.min(initial=np.inf)
    is_one_day = widths < _ONE_DAY * day
    is_long = widths >= _ONE_WEEK * day
    days = np.unique(right[is_one_day]).size
    if min(days, count @ is_long) < _LEAST_OF_A_KIND:
        return 0.0
    ends = left + 1j * right  # a pair as one number, so that equal pairs count once
    between, long = (np.unique(ends[marked]).size for marked in (~is_one_day & ~is_long, is_long))
    return float(_ONE_DAY * day) if between < min(days, long) else 0.0


def _lie_in_a_gap(rows: Intervals, is_dated: BoolArray, is_found: BoolArray) -> bool:
    """The rows are in order of their right ends, so those that reach past a date come last."""
    least_start = np.minimum.accumulate(rows.lo[is_found][::-1])[::-1]
    first_to_reach = rows.hi[is_found].searchsorted(rows.hi[is_dated])
    starts = np.append(least_start, 2 * rows.times.size)[first_to_reach]
    return bool((starts <= rows.lo[is_dated]).any())


def _are_visits(rows: Intervals, is_dated: BoolArray, is_found: BoolArray, start: float) -> bool:
    """A laboratory censors the values at the ends of its range, and measures those in between.

    Visits differ: they can give either result at one time, or they reach as far as the dates do.
    """
    right = rows.right
    last_found = right[is_found].max()
    last_seen = rows.left[right == np.inf]
    if (last_seen <= last_found).any():
        return True
    is_beyond = right[is_dated] >= last_seen.max(initial=last_found)
    share_beyond = np.average(is_beyond, weights=rows.count[is_dated])
    return bool(share_beyond <= _FEW_DATES and rows.left[is_found].max() > start)


def _is_discrete(rows: Intervals, is_dated: BoolArray, is_found: BoolArray) -> bool:
    """Where times are a few whole units, with visits at nearly all, no date lies between visits."""
    dates = rows.right[is_dated]
    is_at_visit = np.isin(dates, (rows.left[is_found], rows.right[is_found]))
    is_between = np.average(~is_at_visit, weights=rows.count[is_dated]) > _FEW_DATES
    return not is_between and _LEAST_UNITS <= np.unique(dates).size <= _MOST_UNITS


def _own_events(rows: Intervals) -> BoolArray:
    """Mark, among the rows of every cause, the events of this one."""
    is_event = of_any_cause(rows).right < np.inf
    competing = with_competitors(rows)
    return is_event if competing is None else is_event & ~competing.is_other


def _widths(rows: Intervals, start: float) -> FloatArray:
    """An event at the start was found by a test, so it has no date."""
    pooled = of_any_cause(rows)
    return np.where(_own_events(rows) & (pooled.right > start), pooled.right - pooled.left, np.nan)


def longest_date(rows: Intervals, start: float) -> float:
    """Return the greatest width of a dated event, or -inf if none lies among visits."""
    pooled = of_any_cause(rows)
    widths = _widths(rows, start)
    # A first interval is long wherever the origin lies far back, so it says nothing of the visits.
    later = (widths > 0) & (pooled.left > start)
    longest = _one_day(pooled.left[later], pooled.right[later], pooled.count[later])
    kinds = widths <= longest, widths > longest
    is_mixed = _lie_in_a_gap(pooled, *kinds) and _are_visits(pooled, *kinds, start)
    return longest if is_mixed and not _is_discrete(pooled, *kinds) else -np.inf


def dated_among_visits(rows: Intervals) -> BoolArray:
    """Mark, among the rows of every cause, the dated events of this one."""
    return _widths(rows, rows.earliest) <= longest_date(rows, rows.earliest)


class FoundAtVisits(OfCause):
    """Their F^I spans what that of all the events does, so it may start at the first date.

    Were it to start at the first visit, the guard could not place that visit's bunch as closely as
    it places the later ones.
    """

    @cached_property
    def informative_span(self) -> tuple[float, float]:
        return self.pooled.informative_span

    def starts_low_at(self, start: float) -> bool:
        return self.pooled.starts_low_at(start)


class TwoKinds(NamedTuple):
    """One curve's events as two causes. Each competes with all the other events."""

    found: FoundAtVisits
    dated: OfCause

    @classmethod
    def of(cls, rows: Intervals) -> "TwoKinds | None":
        """Return None unless the rows have dated events among visits."""
        if not (rows.has_gaps and (is_dated := dated_among_visits(rows)).any()):
            return None
        pooled = of_any_cause(rows)
        is_event = pooled.right < np.inf
        is_found = _own_events(rows) & ~is_dated
        found = FoundAtVisits.among(pooled, is_event & ~is_found)
        return cls(found, OfCause.among(pooled, is_event & ~is_dated))


def advice_on_deaths(has_causes: bool, rows: Intervals) -> list[str]:
    """Return a line for a printed result, if some causes have dates and visits find others."""
    kinds = rows.censoring()
    if has_causes and kinds.n_exact and kinds.n_interval:
        return ["If someone who died between visits may have been ill first, use `illness_death`."]
    return []
