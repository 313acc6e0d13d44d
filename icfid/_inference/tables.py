"""Answer one question for every group of a fit."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from icfid._checks import Queries
from icfid._curves.axis import spread_over
from icfid._curves.curves import Curves
from icfid._errors import DataError
from icfid._inference.group import Group
from icfid._inference.identification import warn_of_lines
from icfid._inference.question import Question
from icfid._inference.report import Report, difference, report_on
from icfid._intervals import Intervals
from icfid._machine import check_table
from icfid._types import FloatArray

_HANDFUL = 5
_GROUPS_FOR_THREADS = 8
# Reading is partly Python, so more would only queue for its lock.
_MOST_THREADS = 2


def _check(question: Question, groups: Sequence[Group], all_queries: list[Queries]) -> None:
    last_known = {group.name: group.curves.last_known for group in groups}
    question.check_follow_up(groups[0].curves.intervals.origin, last_known)
    check_table(
        max(queries.at.size for queries in all_queries),
        max(group.curves.draws for group in groups),
        sum(queries.rows for queries in all_queries),
    )


def _in_callers_order(question: Question, queries: Queries, report: Report) -> Report:
    columns = question.estimand.columns(queries) | report
    return {name: values[queries.order] for name, values in columns.items()}


def _warn_if_interpolated(question: Question, asked: list[tuple[Group, FloatArray]]) -> None:
    if question.interval_for(asked[0][0].on_grid) == "interpolated":
        warn_of_lines(question.estimand, asked)


def answer(question: Question, groups: Sequence[Group], threads: int) -> list[Report]:
    all_queries = [question.queries or Queries(g.curves.axis.default_times()) for g in groups]
    _check(question, groups, all_queries)
    asked = list(zip(groups, all_queries, strict=True))
    _warn_if_interpolated(question, [(group, queries.at) for group, queries in asked])

    def one(group: Group, queries: Queries) -> Report:
        return _in_callers_order(question, queries, report_on(question, group, queries.at))

    # Threads pay only over many groups, and a warning must come from the caller's own.
    if threads == 1 or len(groups) < _GROUPS_FOR_THREADS or question.center == "npmle":
        return list(map(one, groups, all_queries))
    pool = ThreadPoolExecutor(min(threads, _MOST_THREADS))
    try:
        return list(pool.map(one, groups, all_queries))
    finally:
        pool.shutdown(cancel_futures=True)


def _well_followed_until(intervals: Intervals) -> float:
    """The last time at which a handful of subjects are still known to be event-free."""
    if intervals.is_finished:
        return np.inf
    starting = np.bincount(intervals.lo // 2, weights=intervals.count)
    enough = np.flatnonzero(np.cumsum(starting[::-1])[::-1] >= _HANDFUL)
    return float(intervals.times[enough[-1]]) if enough.size else -np.inf


def shared_span(*groups: Curves) -> tuple[float, float]:
    """From when to when all groups have an estimate, within the follow-up of any."""
    end = min(*(curves.last_known for curves in groups), max(curves.reach for curves in groups))
    return max(curves.axis.start for curves in groups), end


def within_both(question: Question, times: FloatArray, *pair: Curves) -> FloatArray:
    start, end = shared_span(*pair)
    times = times[(times >= start) & (times <= end)]
    if times.size == 0:
        raise DataError("Two of the groups have no follow-up in common. Give `times` yourself.")
    if question.interval == "simultaneous":
        # Where a curve hangs on one or two rows, the band would be wider at every time for it.
        end = min(_well_followed_until(curves.intervals) for curves in pair)
        if times[0] <= end:
            return times[times <= end]
    return times


def _shared_times(question: Question, *pair: Curves) -> Queries:
    times = np.union1d(*(curves.axis.default_times() for curves in pair))
    return Queries(spread_over(within_both(question, times, *pair)))


def answer_differences(question: Question, pairs: Sequence[tuple[Group, Group]]) -> list[Report]:
    """Each pair is a group and its reference."""
    all_queries = [
        question.queries or _shared_times(question, group.curves, reference.curves)
        for group, reference in pairs
    ]
    _check(question, [group for pair in pairs for group in pair], all_queries)
    asked = list(zip(pairs, all_queries, strict=True))
    _warn_if_interpolated(question, [(g, queries.at) for pair, queries in asked for g in pair])
    return [
        _in_callers_order(question, queries, difference(question, *pair, queries.at))
        for pair, queries in asked
    ]
