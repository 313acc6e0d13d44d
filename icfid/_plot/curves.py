"""Draw curves, their differences, and single draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from icfid._checks import choice, whole
from icfid._curves.axis import spread_over
from icfid._curves.curves import Curves
from icfid._inference.at_risk import HANDFUL, well_followed_until
from icfid._inference.estimands import ESTIMANDS
from icfid._inference.group import Group
from icfid._inference.question import Question
from icfid._inference.report import Report, comparison, report_on
from icfid._inference.tables import shared_span, within_all
from icfid._npmle.estimate import estimate_npmle
from icfid._plot.picture import NEUTRAL, SHADE, THICK, Y_LABELS, Picture
from icfid._plot.risk_table import draw_risk_table
from icfid._types import BoolArray, FloatArray, IntervalKind, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIMITS_IN_WORDS = {
    "guarded": "confidence interval",
    "smooth": "confidence interval, if the hazard changes gradually",
    "interpolated": "interpolated confidence interval",
    "conservative": "conservative confidence interval",
    "simultaneous": "confidence band for the whole curve",
}
_THIN = 0.7
_NPMLE: dict[str, Any] = {"linewidth": 1.0, "linestyle": (0, (6, 1, 1, 1))}
_PALE = 0.08


def curve_question(what: Scale, level: float, interval: IntervalKind | None) -> Question:
    return Question.checked(choice("what", what, Scale), None, level, interval)


def _with_neighbours(marked: BoolArray) -> BoolArray:
    return np.asarray(np.convolve(marked, np.ones(3))[1:-1] > 0)


def _draw_curve(
    picture: Picture,
    index: int,
    label: str,
    times: FloatArray,
    report: Report,
    groups: Sequence[Group],
    band: bool,
) -> None:
    """The line is dotted where there are no visits, and thin where few are followed."""
    ax, style, estimate = picture.ax, picture.style(index), report["estimate"]
    colour = style["color"]
    is_open = np.logical_or.reduce([group.is_open(times) for group in groups])
    is_thin = times > min(well_followed_until(group.curves.intervals) for group in groups)
    low, high = (report["conf_low"], report["conf_high"]) if band else (estimate, estimate)
    picture.occupy(times, low, high)

    def line(where: BoolArray, **more: Any) -> Any:
        return ax.plot(times, np.where(where, estimate, np.nan), **style | more)[0]

    if band:
        ax.fill_between(
            times, low, high, where=list(~is_thin), color=colour, alpha=SHADE, linewidth=0
        )
    picture.name(label, line(~is_open & ~is_thin, linewidth=THICK))
    if (dotted := is_open & ~is_thin).any():
        line(_with_neighbours(dotted), linestyle=":", linewidth=THICK)
        visits = np.pad(is_open[:-2] & ~is_open[1:-1] & is_open[2:], 1)
        visits &= np.isin(times, groups[0].curves.intervals.times)
        ax.plot(times[visits], estimate[visits], "o", markersize=3, color=colour)
        picture.note("No visits here", linestyle=":")
    if is_thin.any():
        tail = _with_neighbours(is_thin)
        line(tail, linewidth=_THIN)
        if band:
            ax.fill_between(
                times, low, high, where=list(tail), color=colour, alpha=_PALE, linewidth=0
            )
        picture.note(f"Fewer than {HANDFUL} at risk", linewidth=_THIN)


def _explain_limits(picture: Picture, question: Question, group: Group) -> None:
    words = _LIMITS_IN_WORDS[question.interval_for(group.on_grid)]
    picture.note(f"{100 * question.level:g}% {words}", patch=True, facecolor=NEUTRAL, alpha=SHADE)


def _draw_medians(picture: Picture, groups: Sequence[Group], question: Question) -> None:
    style: dict[str, Any] = {"linestyle": (0, (4, 3)), "linewidth": 0.8}
    interval, reached = question.interval_for(groups[0].on_grid), []
    for index, group in enumerate(groups):
        (median,) = group.estimate(ESTIMANDS["quantile"], np.array([0.5]), interval)
        if not np.isnan(median):
            picture.ax.plot(
                [median, median], [0, 0.5], color=picture.style(index)["color"], **style
            )
            picture.occupy(np.array([median]), 0.0, 0.5)
            reached.append(median)
    if reached:
        span = np.linspace(min(group.curves.axis.start for group in groups), max(reached))
        picture.ax.plot(span[[0, -1]], [0.5, 0.5], color=NEUTRAL, **style)
        picture.occupy(span, 0.5, 0.5)
        picture.note("Median", **style)


def _plotting_times(*groups: Curves, most: int = 200) -> FloatArray:
    """Even steps, with both sides of the end points, where a curve may jump."""
    start, end = shared_span(*groups) if groups[1:] else (groups[0].axis.start, groups[0].axis.end)
    ends = [spread_over(group.intervals.times[:-1], most) for group in groups]
    ends += [group.axis.grid for group in groups if group.axis.grid is not None]
    corners = np.concatenate(ends)
    corners = corners[np.isfinite(corners)]
    nudge = 1e-9 * (end - start)
    times = np.concatenate(
        (np.linspace(start, end, 201), corners - nudge, corners, corners + nudge)
    )
    return np.unique(times[(times >= start) & (times <= end)])


def _on_scale(cdf: FloatArray, what: str) -> FloatArray:
    return cdf if what == "cdf" else 1.0 - cdf


def _draw_npmle(picture: Picture, group: int, curves: Curves, name: str, what: str) -> None:
    from matplotlib.collections import PolyCollection

    estimate, colour = estimate_npmle(curves.intervals, name), picture.style(group)["color"]
    span = (curves.axis.start, curves.intervals.follow_up)
    left, right = np.clip(estimate.left, *span), np.clip(estimate.right, *span)
    heights = _on_scale(estimate.cdf, what)
    before, after = heights[:-1], heights[1:]
    # The line is level between the intervals, jumps at an atom, and breaks for a box.
    is_box = estimate.left < estimate.right
    x = np.column_stack([left, left, right]).ravel()
    y = np.column_stack([before, np.where(is_box, np.nan, after), after]).ravel()
    x, y = np.concatenate(([span[0]], x, [span[1]])), np.concatenate((before[:1], y, after[-1:]))
    picture.ax.plot(x, y, color=colour, **_NPMLE)
    corners = np.array([[left, before], [right, before], [right, after], [left, after]])
    boxes = corners.transpose(2, 0, 1)[is_box & (left < right)]
    hatched: dict[str, Any] = {"facecolor": "none", "hatch": "////", "linewidth": 0.6}
    picture.ax.add_collection(PolyCollection(list(boxes), edgecolor=colour, **hatched))
    dense = np.linspace(*span, 200)
    sides = estimate.at(dense, "left")[0], estimate.at(dense, "right")[0]
    picture.occupy(dense, *np.sort(_on_scale(np.array(sides), what), axis=0))
    picture.note("NPMLE", **_NPMLE)
    picture.note("NPMLE not unique", patch=True, edgecolor=NEUTRAL, **hatched)


def plot_curves(
    picture: Picture,
    groups: Sequence[Group],
    question: Question,
    *,
    npmle: bool,
    band: bool,
    median: bool,
    at_risk: bool | FloatArray,
) -> Axes:
    what = question.estimand.name
    if band:
        _explain_limits(picture, question, groups[0])
    for index, group in enumerate(groups):
        times = _plotting_times(group.curves)
        report = report_on(question, group, times)
        _draw_curve(picture, index, picture.labels[index], times, report, [group], band)
        if npmle:
            _draw_npmle(picture, index, group.curves, group.name, what)
    if median:
        _draw_medians(picture, groups, question)
    picture.ax.set_ylim(-0.02, 1.02)
    if at_risk is not False:
        draw_risk_table(picture, groups, None if at_risk is True else at_risk)
    return picture.finish(Y_LABELS[what])


def plot_difference(
    picture: Picture,
    groups: Sequence[Group],
    pairs: Sequence[tuple[int, int]],
    question: Question,
    band: bool,
) -> Axes:
    if band:
        _explain_limits(picture, question, groups[0])
    picture.ax.axhline(0.0, color=NEUTRAL, linewidth=0.8)
    for index, base in pairs:
        pair = groups[index], groups[base]
        times = within_all(question, _plotting_times(*(group.curves for group in pair)), pair)
        label = f"{picture.labels[index]} minus {picture.labels[base]}"
        _draw_curve(picture, index, label, times, comparison(question, *pair, times), pair, band)
        picture.occupy(times, 0.0, 0.0)
    return picture.finish(f"Difference in {Y_LABELS[question.estimand.name].lower()}")


def plot_draws(picture: Picture, groups: Sequence[Group], what: Scale, count: int) -> Axes:
    choice("what", what, Scale)
    count = whole("count", count, 1, min(group.curves.draws for group in groups))
    picture.note("Interpolated draw")
    picture.note("Its lower and upper bound", linestyle="--", linewidth=0.8)
    for index, group in enumerate(groups):
        curves = group.curves
        times, style = _plotting_times(curves, most=5_000), picture.style(index)
        for step in range(count):
            one = curves.draw(curves.draws - 1 - step * (curves.draws // count))
            for side in ("lower", "upper"):
                bound = _on_scale(one.cdf(side, times)[:, 0], what)
                picture.occupy(times, bound, bound)
                picture.ax.plot(times, bound, "--", color=style["color"], linewidth=0.8)
            (line,) = picture.ax.plot(
                times, _on_scale(one.cdf("interpolated", times)[:, 0], what), **style
            )
        picture.name(picture.labels[index], line)
    picture.ax.set_ylim(-0.02, 1.02)
    return picture.finish(Y_LABELS[what])
