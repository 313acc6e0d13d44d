"""Draw curves, their differences, and single draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from icfid._checks import choice, whole
from icfid._curves.axis import spread_over
from icfid._curves.curves import Curves
from icfid._inference.at_risk import well_followed_until
from icfid._inference.estimands import ESTIMANDS
from icfid._inference.group import Group
from icfid._inference.question import Question
from icfid._inference.report import Report, comparison, report_on
from icfid._inference.tables import shared_span, within_all
from icfid._plot.extras import draw_censored, draw_medians, draw_npmle, draw_overlay, on_scale
from icfid._plot.hazards import draw_hazards, model_in_words
from icfid._plot.picture import NEUTRAL, SHADE, THICK, Y_LABELS, Picture
from icfid._risk_sets import HANDFUL
from icfid._types import BoolArray, Count, FloatArray, IntervalKind, Plotted, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIMITS_IN_WORDS = {
    "guarded": "confidence interval",
    "interpolated": "interpolated confidence interval",
    "conservative": "conservative confidence interval",
    "simultaneous": "confidence band for the whole curve",
}
_THIN = 0.7
_LONG_STRETCH, _NEXT_TO_NOTHING = 1 / 3, 0.05
_PALE = 0.08


def plot_question(what: Plotted, level: float, interval: IntervalKind | None) -> Question:
    """For a hazard, the question is that of its curve."""
    if choice("what", what, Plotted) != "hazard":
        return curve_question(cast(Scale, what), level, interval)
    if interval != "smooth":
        raise ValueError(
            'A hazard at each time needs an assumption: give interval="smooth". For the rates of '
            "periods with none, use `hazard`."
        )
    return curve_question("cdf", level, interval)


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
    question: Question,
    band: bool,
) -> None:
    """The line is dotted where it only joins visits, and thin where few are followed."""
    ax, style, estimate = picture.ax, picture.style(index), report["estimate"]
    colour = style["color"]
    interval = question.interval_for(groups[0].on_grid)
    is_open = np.logical_or.reduce([group.is_open(times, interval) for group in groups])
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


def _explain_limits(picture: Picture, question: Question, groups: Sequence[Group]) -> None:
    words = _LIMITS_IN_WORDS.get(question.interval_for(groups[0].on_grid)) or model_in_words(groups)
    picture.note(f"{100 * question.level:g}% {words}", patch=True, facecolor=NEUTRAL, alpha=SHADE)


def _start_of(groups: Sequence[Group], question: Question) -> float:
    """The origin; or the first visit, if next to nothing happens in a long stretch before it."""
    start = min(group.curves.axis.start for group in groups)
    firsts = [group.curves.intervals.end_points[:1] for group in groups]
    first, last = float(min(firsts)[0]), max(group.curves.axis.end for group in groups)
    early = (
        group.estimate(
            ESTIMANDS["cdf"], at, "smooth" if question.interval == "smooth" else "guarded"
        )[0]
        for group, at in zip(groups, firsts, strict=True)
    )
    is_long = first - start > _LONG_STRETCH * (last - start)
    return first if is_long and all(cdf < _NEXT_TO_NOTHING for cdf in early) else start


def _plotting_times(groups: Sequence[Curves], start: float, most: int = 200) -> FloatArray:
    """Even steps, with both sides of the end points, where a curve may jump.

    None lies just after the origin, or a log axis would stretch back to it.
    """
    earliest, end = (
        shared_span(*groups) if groups[1:] else (groups[0].axis.start, groups[0].axis.end)
    )
    start = max(start, earliest)
    ends = [spread_over(group.intervals.end_points, most) for group in groups]
    ends += [
        group.axis.grid[group.axis.grid != 0] for group in groups if group.axis.grid is not None
    ]
    corners, nudge = np.concatenate(ends), 1e-9 * (end - start)
    first = corners[corners != 0].min(initial=end)
    corners = corners[corners != 0] if start == 0 else corners
    steps = np.linspace(start, end, 201)
    steps = steps[(steps == start) | (steps >= first / 2) | (start < 0)]
    times = np.concatenate((steps, corners - nudge, corners, corners + nudge))
    return np.unique(times[(times >= start) & (times <= end)])


def _just_after_origin(times: FloatArray) -> FloatArray:
    """A limit may leap at the origin, and the line from it must start at the top of the leap."""
    return (
        np.where(times == 0, 1e-9 * times[1], times) if times.size > 1 and times[0] == 0 else times
    )


@dataclass(frozen=True)
class Extras:
    """`at_risk` is whether to write counts beneath the axes, or the times for them."""

    band: bool
    median: bool
    at_risk: bool | FloatArray
    npmle: bool = False
    censored: bool = False
    counts: Sequence[Count] = ()
    overlays: Sequence[Any] = ()
    annotation: str = ""


def _refuse_marks(asked: Extras, picture: str) -> None:
    if asked.npmle or asked.median or asked.censored or any(asked.overlays):
        raise ValueError(f"`npmle`, `median`, `censored` and `overlay` are not for {picture}.")


def plot_hazard(
    picture: Picture, groups: Sequence[Group], question: Question, asked: Extras
) -> Axes:
    _refuse_marks(asked, "a hazard")
    draw_hazards(picture, groups, question.estimand.given, question.level, asked.band)
    return _finish(picture, groups, asked, picture.per_unit("Hazard"))


def _y_label(groups: Sequence[Group], what: str) -> str:
    return "Cumulative incidence" if groups[0].counts.is_of_cause else Y_LABELS[what]


def plot_stack(
    picture: Picture, groups: Sequence[Group], question: Question, asked: Extras
) -> Axes:
    """The groups are the causes of one sample. The top is the share who have had any event."""
    _refuse_marks(asked, "a stack")
    times = _plotting_times([group.curves for group in groups], _start_of(groups, question))
    interval, below = question.interval_for(groups[0].on_grid), np.zeros(times.size)
    for index, group in enumerate(groups):
        above = below + group.estimate(question.estimand, _just_after_origin(times), interval)
        colour = picture.style(index)["color"]
        area = picture.ax.fill_between(times, below, above, color=colour, alpha=0.7, linewidth=0)
        picture.name(picture.labels[index], area)
        picture.occupy(times, below, above)
        below = above
    picture.ax.set_ylim(-0.02, 1.02)
    return _finish(picture, groups, asked, "Cumulative incidence, stacked")


def _finish(picture: Picture, groups: Sequence[Group], asked: Extras, y_label: str) -> Axes:
    if asked.at_risk is not False or asked.counts:
        from icfid._plot.risk_table import draw_risk_table

        ticks = None if isinstance(asked.at_risk, bool) else asked.at_risk
        draw_risk_table(picture, [group.counts for group in groups], ticks, asked.counts)
    return picture.finish(y_label, asked.annotation)


def plot_curves(
    picture: Picture, groups: Sequence[Group], question: Question, asked: Extras
) -> Axes:
    what, start = question.estimand.name, _start_of(groups, question)
    if question.estimand.given is not None:
        start = max(start, question.estimand.given)
    if asked.band:
        _explain_limits(picture, question, groups)
    for index, (group, overlay) in enumerate(zip_longest(groups, asked.overlays)):
        times = _plotting_times([group.curves], start)
        report = report_on(question, group, _just_after_origin(times))
        _draw_curve(
            picture, index, picture.labels[index], times, report, [group], question, asked.band
        )
        if asked.censored:
            draw_censored(picture, index, group, times, report["estimate"])
        if overlay is not None:
            draw_overlay(picture, overlay, times, what)
        if asked.npmle:
            draw_npmle(picture, index, group, times[0], what)
    if asked.median:
        draw_medians(picture, groups, question, start)
    picture.ax.set_ylim(-0.02, 1.02)
    return _finish(picture, groups, asked, _y_label(groups, what))


def plot_difference(
    picture: Picture,
    groups: Sequence[Group],
    pairs: Sequence[tuple[int, int]],
    question: Question,
    band: bool,
) -> Axes:
    if band:
        _explain_limits(picture, question, groups)
    start = _start_of(groups, question)
    picture.ax.axhline(0.0, color=NEUTRAL, linewidth=0.8)
    for index, base in pairs:
        pair = groups[index], groups[base]
        times = within_all(question, _plotting_times([group.curves for group in pair], start), pair)
        label = f"{picture.labels[index]} minus {picture.labels[base]}"
        report = comparison(question, *pair, _just_after_origin(times))
        _draw_curve(picture, index, label, times, report, pair, question, band)
        picture.occupy(times, 0.0, 0.0)
    return picture.finish(f"Difference in {_y_label(groups, question.estimand.name).lower()}")


def plot_draws(picture: Picture, groups: Sequence[Group], what: Scale, count: int) -> Axes:
    choice("what", what, Scale)
    count = whole("count", count, 1, min(group.curves.draws for group in groups))
    picture.note("Bounds of a draw", linestyle="--", linewidth=0.8)
    for index, group in enumerate(groups):
        curves = group.curves
        times, style = _plotting_times([curves], -np.inf, 5_000), picture.style(index)
        for step in range(count):
            one = curves.draw(curves.draws - 1 - step * (curves.draws // count))
            for side in ("lower", "upper"):
                bound = on_scale(one.cdf(side, times)[:, 0], what)
                picture.occupy(times, bound, bound)
                picture.ax.plot(times, bound, "--", color=style["color"], linewidth=0.8)
            (line,) = picture.ax.plot(
                times, on_scale(one.cdf("interpolated", times)[:, 0], what), **style
            )
        picture.name(picture.labels[index], line)
    picture.ax.set_ylim(-0.02, 1.02)
    return picture.finish(_y_label(groups, what))
