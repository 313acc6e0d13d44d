"""Answer one question for every group of a fit."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from icfid._checks import Queries
from icfid._curves.axis import spread_over
from icfid._curves.curves import Curves
from icfid._errors import DataError, DataWarning, listed, warn
from icfid._inference.assumptions import warn_of_lost_power, warn_of_model
from icfid._inference.at_risk import well_followed_until
from icfid._inference.group import Group, Limits, median_of
from icfid._inference.identification import warn_of_lines
from icfid._inference.incidences import Incidence, summing_to_at_most_one
from icfid._inference.question import Question
from icfid._inference.report import Report, comparison, report_of, report_on
from icfid._machine import check_table
from icfid._multiplicity import adjusted
from icfid._types import FloatArray

# With fewer subjects, their limits cover far too seldom on skewed data: see docs/validation.md.
_ENOUGH_FOR = {"mean": 30, "std": 200}
_GROUPS_FOR_THREADS = 8
# Reading is partly Python, so more would only queue for its lock.
_MOST_THREADS = 2


def _check(question: Question, groups: Sequence[Group], all_queries: list[Queries]) -> None:
    last_known = {group.name: group.curves.last_known for group in groups}
    question.check_follow_up(groups[0].curves.intervals.earliest, last_known)
    _warn_of_short_tails(question, groups)
    check_table(
        max(queries.at.size for queries in all_queries),
        max(group.curves.draws for group in groups),
        sum(queries.rows for queries in all_queries),
    )


def _in_callers_order(question: Question, queries: Queries, report: Report) -> Report:
    columns = question.estimand.columns(queries.at) | report
    return {name: values[queries.order] for name, values in columns.items()}


def _warn_of_assumptions(question: Question, asked: list[tuple[Group, FloatArray]]) -> None:
    interval = question.interval_for(asked[0][0].on_grid)
    if interval == "interpolated":
        warn_of_lines(question.estimand, asked)
    elif interval == "smooth":
        warn_of_model(question.estimand, asked)


def _warn_of_short_tails(question: Question, groups: Sequence[Group]) -> None:
    enough = _ENOUGH_FOR.get(question.estimand.name, 0)
    few = [g.name for g in groups if g.curves.intervals.n < enough and g.curves.is_finished]
    if few:
        warn(
            f"With fewer than {enough} subjects in {listed(few)}, the limits of the "
            f"{question.estimand.name} may be too narrow: they assume that no time could be later "
            "than the last one seen. A median or a restricted mean needs no such assumption.",
            DataWarning,
        )


def _default_times(question: Question, group: Group) -> FloatArray:
    times, given = group.curves.axis.default_times(), question.estimand.given
    return times if given is None else np.append(given, times[times > given])


def answer_alone(question: Question, group: Group) -> Report:
    """One group's answer, with no check and no warning."""
    queries = question.queries or Queries(_default_times(question, group))
    return _in_callers_order(question, queries, report_on(question, group, queries.at))


class Pending(NamedTuple):
    """What is kept of a cause's draws, while its estimate waits for those of the other causes."""

    queries: Queries
    estimate: FloatArray
    limits: Limits
    incidence: Incidence

    @classmethod
    def of(cls, question: Question, group: Group) -> "Pending":
        queries = question.queries or Queries(_default_times(question, group))
        asked = question.estimand, queries.at
        limits = group.limits(*asked, question.level, "guarded")
        return cls(queries, group.estimate(*asked, "guarded"), limits, group.incidence("guarded"))


def answer_of_causes(question: Question, pending: Sequence[Pending], causes: int) -> list[Report]:
    estimates = [one.estimate for one in pending]
    for first in range(0, len(pending) * (causes > 1), causes):
        centers = summing_to_at_most_one([one.incidence for one in pending[first : first + causes]])
        for k, center in enumerate(centers, first):
            estimates[k] = median_of(question.estimand, center, pending[k].queries.at)
    return [
        _in_callers_order(question, one.queries, report_of(estimate, *one.limits))
        for one, estimate in zip(pending, estimates, strict=True)
    ]


def answer(question: Question, groups: Sequence[Group], threads: int) -> list[Report]:
    all_queries = [question.queries or Queries(_default_times(question, g)) for g in groups]
    _check(question, groups, all_queries)
    _warn_of_assumptions(question, [(g, q.at) for g, q in zip(groups, all_queries, strict=True)])
    one = partial(answer_alone, question)
    # Threads pay only over many groups, and a warning must come from the caller's own.
    if threads == 1 or len(groups) < _GROUPS_FOR_THREADS or question.center == "npmle":
        return list(map(one, groups))
    pool = ThreadPoolExecutor(min(threads, _MOST_THREADS))
    try:
        return list(pool.map(one, groups))
    finally:
        pool.shutdown(cancel_futures=True)


def shared_span(*groups: Curves) -> tuple[float, float]:
    """From when to when all groups have an estimate, within the follow-up of any."""
    end = min(*(curves.last_known for curves in groups), max(curves.reach for curves in groups))
    return max(curves.axis.start for curves in groups), end


def within_all(question: Question, times: FloatArray, groups: Sequence[Group]) -> FloatArray:
    start, end = shared_span(*(group.curves for group in groups))
    times = times[(times >= start) & (times <= end)]
    if times.size == 0:
        raise DataError("Two of the groups have no follow-up in common. Give `times` yourself.")
    if question.interval == "simultaneous":
        # Where a curve hangs on one or two rows, the band would be wider at every time for it.
        end = min(well_followed_until(group.curves.intervals) for group in groups)
        if times[0] <= end:
            return times[times <= end]
    return times


def _shared_times(question: Question, groups: Sequence[Group]) -> Queries:
    times = np.unique(np.concatenate([_default_times(question, group) for group in groups]))
    return Queries(spread_over(within_all(question, times, groups)))


def answer_comparisons(question: Question, pairs: Sequence[tuple[Group, Group]]) -> list[Report]:
    """Each pair is a group and its reference."""
    groups = list({group.name: group for pair in pairs for group in pair}.values())
    queries = question.queries
    if queries is None and question.adjust is not None:
        queries = _shared_times(question, groups)  # the pairs are one family at each time
    all_queries = [queries or _shared_times(question, pair) for pair in pairs]
    _check(question, groups, all_queries)
    asked = list(zip(pairs, all_queries, strict=True))
    _warn_of_assumptions(question, [(g, queries.at) for pair, queries in asked for g in pair])
    reports = [(pair, q.at, comparison(question, *pair, q.at)) for pair, q in asked]
    if question.interval is None and not groups[0].on_grid:
        warn_of_lost_power(question, reports)
    parts = [
        _in_callers_order(question, queries, report)
        for queries, (_, _, report) in zip(all_queries, reports, strict=True)
    ]
    if question.adjust is None:
        return parts
    p_values = adjusted(np.array([part["p_value"] for part in parts]), question.adjust)
    return [part | {"p_adjusted": p} for part, p in zip(parts, p_values, strict=True)]
