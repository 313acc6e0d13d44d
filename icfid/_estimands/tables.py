"""Answer one question for every group, or for every pair of groups."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeAlias

import numpy as np

from icfid._core.checks import Queries
from icfid._core.errors import DataError, InterpolationWarning, warn
from icfid._core.machine import check_table
from icfid._core.progress import with_progress
from icfid._core.types import Adjustment, FloatArray
from icfid._estimands.at_risk import well_followed_until
from icfid._estimands.axis import spread_over
from icfid._estimands.curve import FollowUp
from icfid._estimands.group import Group, Report
from icfid._estimands.question import Question

Pair: TypeAlias = tuple[int, int]  # the places of a group and of its reference
_GROUPS_FOR_THREADS = 8
# Reading is partly Python, so more would only queue for its lock.
_MOST_THREADS = 2
_TOO_WIDE = 1.5


def _check(question: Question, asked: Sequence[tuple[Group, Queries]], rows: int) -> None:
    groups = list({group.name: group for group, _ in asked}.values())
    estimand = question.estimand
    last_known = {group.name: group.follow_up.last_known for group in groups}
    question.check_follow_up(groups[0].rows.earliest, last_known)
    check_table(max(q.at.size for _, q in asked), max(g.draws for g in groups), rows)
    type(groups[0]).warn_of_assumptions(estimand, [(group, q.at) for group, q in asked])


def in_callers_order(question: Question, queries: Queries, report: Report) -> Report:
    columns = question.estimand.columns(queries.at) | report
    return {name: values[queries.order] for name, values in columns.items()}


def queries_for(question: Question, group: Group) -> Queries:
    if question.queries is not None:
        return question.queries
    times = group.follow_up.axis.default_times()
    given = group.given
    return Queries(times if given is None else np.append(given, times[times > given]))


def answer_alone(question: Question, group: Group) -> Report:
    """Return one group's answer, with no check and no warning."""
    queries = queries_for(question, group)
    return in_callers_order(question, queries, group.report(question, queries.at))


def answer(question: Question, groups: Sequence[Group], threads: int = 1) -> list[Report]:
    asked = [(group, queries_for(question, group)) for group in groups]
    _check(question, asked, sum(queries.rows for _, queries in asked))
    one = partial(answer_alone, question)
    # Threads pay only over many groups, and a warning must come from the caller's own.
    if threads == 1 or len(groups) < _GROUPS_FOR_THREADS or question.center == "npmle":
        return list(map(one, with_progress("Reading the curves", "groups", groups)))
    pool = ThreadPoolExecutor(min(threads, _MOST_THREADS))
    try:
        return list(pool.map(one, groups))
    finally:
        pool.shutdown(cancel_futures=True)


def shared_span(*groups: FollowUp) -> tuple[float, float]:
    """Return from when to when all groups have an estimate, within the follow-up of any."""
    end = min(*(one.last_known for one in groups), max(one.end_of_follow_up for one in groups))
    return max(one.axis.start for one in groups), end


def within_all(times: FloatArray, groups: Sequence[Group]) -> FloatArray:
    start, end = shared_span(*(group.follow_up for group in groups))
    times = times[(times >= start) & (times <= end)]
    if times.size == 0:
        raise DataError("Two of the groups have no follow-up in common. Give `times` yourself.")
    if groups[0].is_band:
        # Where a curve hangs on one or two rows, the band would be wider at every time for it.
        end = min(well_followed_until(group.rows) for group in groups)
        if times[0] <= end:
            return times[times <= end]
    return times


def _shared_times(question: Question, groups: Sequence[Group]) -> Queries:
    times = np.unique(np.concatenate([queries_for(question, group).at for group in groups]))
    return Queries(spread_over(within_all(times, groups)))


def _times_as_wide(question: Question, report: Report, other: Report) -> float:
    """Return the greatest ratio of two reports' widths. Default times are judged as a whole."""
    limits = np.array([[one["conf_low"], one["conf_high"]] for one in (report, other)])
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = np.diff(np.log(limits) if question.contrast == "ratio" else limits, axis=1)[:, 0]
    ours, theirs = widths[:, (np.isfinite(widths) & (widths > 0)).all(axis=0)]
    if question.queries is None and ours.size:
        return float(ours.sum() / theirs.sum())
    return float((ours / theirs).max(initial=0.0))


def answer_comparisons(
    question: Question,
    groups: Sequence[Group],
    pairs: Sequence[Pair],
    smooth: Callable[[], Sequence[Group]] | None = None,
) -> list[Report]:
    """Compare the pairs. With their `smooth` groups, warn if those would be much narrower."""
    queries = question.queries
    if queries is None and question.adjust is not None:
        # The pairs are one family at each time.
        queries = _shared_times(question, [groups[k] for k in np.unique(pairs)])
    asked = [(k, r, queries or _shared_times(question, (groups[k], groups[r]))) for k, r in pairs]
    each = [(groups[place], queries) for *pair, queries in asked for place in pair]
    _check(question, each, sum(queries.rows for *_, queries in asked))
    parts = []
    for k, r, queries in asked:
        report = groups[k].comparison(groups[r], question, queries.at)
        parts.append(in_callers_order(question, queries, report))
        if smooth is None or not (groups[k].rows.has_gaps or groups[r].rows.has_gaps):
            continue
        ours, theirs = (smooth()[place].among_event_free(question.given) for place in (k, r))
        ratio = _times_as_wide(question, report, ours.comparison(theirs, question, queries.at))
        if ratio > _TOO_WIDE:
            smooth = None
            warn(
                f"The limits of this comparison are {ratio:.1f} times as wide as smooth "
                "ones, because they assume nothing about when events fell between visits. They may "
                "hide a real effect. If the hazard changes gradually between visits, give "
                'interval="smooth". To keep these limits with no warning, give interval="guarded".',
                InterpolationWarning,
            )
    if question.adjust is None:
        return parts
    p_values = adjusted(np.array([part["p_value"] for part in parts]), question.adjust)
    return [part | {"p_adjusted": p} for part, p in zip(parts, p_values, strict=True)]


def adjusted(p_values: FloatArray, method: Adjustment) -> FloatArray:
    """Each column is one family. A missing p-value stays so, and is not counted."""
    tests = np.sum(~np.isnan(p_values), axis=0)
    if method == "bonferroni":
        return np.asarray(np.minimum(1.0, tests * p_values))
    order = np.argsort(p_values, axis=0)
    steps = np.take_along_axis(p_values, order, axis=0) * (
        tests - np.arange(len(p_values))[:, None]
    )
    stepped = np.empty_like(p_values)
    np.put_along_axis(stepped, order, np.minimum(1.0, np.maximum.accumulate(steps)), axis=0)
    return stepped
