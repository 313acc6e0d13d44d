"""Warn where a default comparison pays dearly for assuming nothing, or smooth assumes much."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from icfid._curves.traced import Table
from icfid._errors import InterpolationWarning, listed, warn
from icfid._inference.envelope import Traced
from icfid._inference.estimands import Estimand
from icfid._inference.group import Group
from icfid._inference.question import Question
from icfid._inference.report import Report, comparison
from icfid._types import FloatArray

_TOO_WIDE = 1.5
_WIDTHS_LEFT_OPEN = 2.0


def _widths(question: Question, report: Report) -> FloatArray:
    low, high = report["conf_low"], report["conf_high"]
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = np.log(high / low) if question.contrast == "ratio" else high - low
    return np.where(np.isfinite(widths), widths, np.nan)


def warn_of_lost_power(
    question: Question, asked: Sequence[tuple[tuple[Group, Group], FloatArray, Report]]
) -> None:
    """Each report is a pair's guarded comparison. Default times are judged as a whole."""
    smooth = replace(question, interval="smooth")
    for pair, at, report in asked:
        if all(group.guard is None for group in pair):
            continue
        ours, theirs = _widths(question, report), _widths(smooth, comparison(smooth, *pair, at))
        known = (ours > 0) & (theirs > 0)
        ours, theirs = ours[known], theirs[known]
        ratios = (
            ours.sum(keepdims=True) / theirs.sum()
            if question.queries is None and ours.size
            else ours / theirs
        )
        if ratios.max(initial=0.0) > _TOO_WIDE:
            warn(
                f"The limits of this comparison are {ratios.max():.1f} times as wide as smooth "
                "ones, because they assume nothing about when events fell between visits. They may "
                "hide a real effect. If the hazard changes gradually between visits, give "
                'interval="smooth". To keep these limits with no warning, give interval="guarded".',
                InterpolationWarning,
            )
            return


def _left_open_by_first_gap(group: Group, estimand: Estimand, at: FloatArray) -> FloatArray:
    """How far the value moves if the events before the first visit all come at 0, or all at it."""
    rows, (values, row_map) = group.curves.intervals, group.smooth
    times, first = row_map.knots, rows.range_of_use[0]
    before, mean = values[1:-1].mean(axis=1).reshape(-1, 2).T
    level, extremes = np.interp(first, times, mean), []
    for early in (level, 0.0):
        sides = (
            np.where(inside, early, v)
            for inside, v in ((times <= first, before), (times < first, mean))
        )
        curve = Traced(rows, "interpolated", *Table.through(times, *sides))
        extremes.append(estimand.least(curve, curve, at)[:, 0])
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(extremes[0] - extremes[1]))


def warn_of_first_gaps(estimand: Estimand, asked: Sequence[tuple[Group, FloatArray]]) -> None:
    """Later gaps have visits on both sides to give the curve its shape. The first has not."""
    places: dict[str, None] = {}
    for group, at in asked:
        if group.guard is None or group.curves.intervals.earliest < 0.0:
            continue
        low, high = group.limits(estimand, at, 0.95, "smooth")
        if (_left_open_by_first_gap(group, estimand, at) > _WIDTHS_LEFT_OPEN * (high - low)).any():
            places[f"{group.name} (at {group.curves.intervals.range_of_use[0]:g})"] = None
    if places:
        warn(
            f"This result hangs on the smooth assumption. It depends on when the events before the "
            f"first visit of {listed(list(places), 3)} fell, and the data do not say. Report "
            'interval="guarded" beside it.',
            InterpolationWarning,
        )
