"""Draw curves, their differences, and single draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, Self

import numpy as np

from icfid._core.checks import choice, column_names, finite_numbers, whole
from icfid._core.risk_sets import HANDFUL
from icfid._core.rounding import INSTANT
from icfid._core.types import Axes, BoolArray, Count, FloatArray
from icfid._estimands.at_risk import well_followed_until
from icfid._estimands.axis import spread_over
from icfid._estimands.curve import FollowUp
from icfid._estimands.estimands import ESTIMANDS
from icfid._estimands.group import Group, Report
from icfid._estimands.question import Question
from icfid._estimands.tables import shared_span, within_all
from icfid._nonparametric.curves.curves import Curves
from icfid._results.plot.extras import (
    draw_censored,
    draw_medians,
    draw_npmle,
    draw_overlay,
    explain_limits,
    mark_families,
    on_scale,
)
from icfid._results.plot.hazards import draw_hazards
from icfid._results.plot.models import show_ratios
from icfid._results.plot.picture import NEUTRAL, SHADE, THICK, Y_LABELS, Picture

_THIN = 0.7
_LONG_STRETCH = 1 / 3
_NEXT_TO_NOTHING = 0.05
_PALE = 0.08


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
    """The line is dotted where it only joins visits, and thin where few are followed."""
    ax = picture.ax
    style = picture.style(index)
    estimate = report["estimate"]
    colour = style["color"]
    is_open = np.logical_or.reduce([group.is_open(times) for group in groups])
    is_thin = times > min(well_followed_until(group.rows) for group in groups)
    low, high = (report["conf_low"], report["conf_high"]) if band else (estimate, estimate)
    picture.occupy(times, low, high)

    def line(where: BoolArray, **more: Any) -> Any:
        return ax.plot(times, np.where(where, estimate, np.nan), **style | more)[0]

    # A model only extrapolates before the first visit, and its limits there are of another kind.
    is_pale = is_thin | (is_open & all(group.draws == 0 for group in groups))
    if band:
        ax.fill_between(
            times, low, high, where=list(~is_pale), color=colour, alpha=SHADE, linewidth=0
        )
    if band and is_pale.any():
        pale = list(_with_neighbours(is_pale))
        ax.fill_between(times, low, high, where=pale, color=colour, alpha=_PALE, linewidth=0)
    picture.name(label, line(~is_open & ~is_thin, linewidth=THICK))
    if (dotted := is_open & ~is_thin).any():
        line(_with_neighbours(dotted), linestyle=":", linewidth=THICK)
        visits = np.pad(is_open[:-2] & ~is_open[1:-1] & is_open[2:], 1)
        visits &= np.isin(times, groups[0].rows.times)
        ax.plot(times[visits], estimate[visits], "o", markersize=3, color=colour)
        picture.note("No visits here", linestyle=":")
    if is_thin.any():
        line(_with_neighbours(is_thin), linewidth=_THIN)
        picture.note(f"Fewer than {HANDFUL} at risk", linewidth=_THIN)


def _start_of(groups: Sequence[Group]) -> float:
    """Return the origin; or the first visit, if next to nothing happens long before it."""
    start = min(group.follow_up.axis.start for group in groups)
    firsts = [group.rows.end_points[:1] for group in groups]
    first, last = float(min(firsts)[0]), max(group.follow_up.axis.end for group in groups)
    early = (g.estimate(ESTIMANDS["cdf"], at)[0] for g, at in zip(groups, firsts, strict=True))
    is_long = first - start > _LONG_STRETCH * (last - start)
    start = first if is_long and all(cdf < _NEXT_TO_NOTHING for cdf in early) else start
    return start if groups[0].given is None else max(start, groups[0].given)


def _corners_of(group: Group) -> int:
    """Return at how many end points its curve may jump. A family's does at none."""
    return 200 if group.family is None else 2


def _plotting_times(groups: Sequence[FollowUp], start: float, most: int) -> FloatArray:
    """Return even steps, with both sides of the end points, where a curve may jump.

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
    corners = np.concatenate(ends)
    nudge = INSTANT * (end - start)
    first = corners[corners != 0].min(initial=end)
    corners = corners[corners != 0] if start == 0 else corners
    steps = np.linspace(start, end, 201)
    steps = steps[(steps == start) | (steps >= first / 2) | (start < 0)]
    times = np.concatenate((steps, corners - nudge, corners, corners + nudge))
    return np.unique(times[(times >= start) & (times <= end)])


def _just_after_origin(times: FloatArray) -> FloatArray:
    """A limit may leap at the origin, and the line from it must start at the top of the leap."""
    return (
        np.where(times == 0, INSTANT * times[1], times)
        if times.size > 1 and times[0] == 0
        else times
    )


@dataclass(frozen=True)
class Extras:
    """`at_risk` is whether to write counts beneath the axes, or the times for them."""

    band: bool
    median: bool
    at_risk: Any
    npmle: bool
    censored: bool
    counts: Sequence[Count]
    overlays: Sequence[Any]
    annotation: Callable[[Sequence[int]], str]  # for the causes that are shown
    stack: bool
    causes: Any
    panels: bool
    horizon: float | None
    quantity: str | None

    @classmethod
    def checked(cls, asked: Mapping[str, Any], overlays: Sequence[Any], words: Any) -> Self:
        """`asked` holds the keywords of `plot`."""
        if not all(one is None or hasattr(one, "cdf") for one in overlays):
            raise TypeError(
                "`overlay` must be a distribution, such as `stats.weibull_min(*fitted)`."
            )
        own = {name: value for name, value in asked.items() if name in cls.__annotations__}
        if not isinstance(own["at_risk"], bool):
            own["at_risk"] = finite_numbers("at_risk", own["at_risk"])
        own["counts"] = [choice("counts", k, Count) for k in column_names("counts", own["counts"])]
        return cls(**own, overlays=overlays, annotation=words)

    @property
    def shows_counts(self) -> bool:
        return self.at_risk is not False or bool(self.counts) or self.censored


def _refuse_marks(asked: Extras, picture: str) -> None:
    if asked.npmle or asked.median or asked.censored or any(asked.overlays):
        marks = "`overlay` is" if any(asked.overlays) else "`npmle`, `median` and `censored` are"
        raise ValueError(f"{marks} not for {picture}.")


def _y_label(picture: Picture, what: str) -> str:
    return "Cumulative incidence" if picture.samples else picture.worded(Y_LABELS[what])


def _plot_stack(
    picture: Picture, groups: Sequence[Group], question: Question, asked: Extras
) -> Axes:
    """The groups are the causes of one sample. The top is the share who have had any event."""
    _refuse_marks(asked, "a stack")
    times = _plotting_times(
        [group.follow_up for group in groups], _start_of(groups), _corners_of(groups[0])
    )
    below = np.zeros(times.size)
    for index, group in enumerate(groups):
        above = below + group.estimate(question.estimand, _just_after_origin(times))
        colour = picture.style(index)["color"]
        area = picture.ax.fill_between(times, below, above, color=colour, alpha=0.7, linewidth=0)
        picture.name(picture.labels[index], area)
        picture.occupy(times, below, above)
        below = above
    picture.fit_risks(np.inf)
    return _finish(picture, groups, asked, "Cumulative incidence, stacked")


def _finish(picture: Picture, groups: Sequence[Group], asked: Extras, y_label: str) -> Axes:
    if asked.at_risk is not False or asked.counts:
        from icfid._results.plot.risk_table import draw_risk_table

        ticks = None if isinstance(asked.at_risk, bool) else asked.at_risk
        draw_risk_table(picture, [group.counts for group in groups], ticks, asked.counts)
    mark_families(picture, groups)
    return picture.finish(y_label, asked.annotation(picture.causes))


def plot(picture: Picture, groups: Sequence[Group], question: Question, asked: Extras) -> Axes:
    if asked.stack:
        return _plot_stack(picture, groups, question, asked)
    if question.estimand.is_rate:
        _refuse_marks(replace(asked, overlays=()), "a hazard")
        draw_hazards(picture, groups, question.level, asked.band, asked.overlays)
        return _finish(picture, groups, asked, picture.per_unit("Hazard"))
    what = question.estimand.name
    start = _start_of(groups)
    if asked.band:
        explain_limits(picture, question.level, groups)
    for index, (group, overlay) in enumerate(zip_longest(groups, asked.overlays)):
        times = _plotting_times([group.follow_up], start, _corners_of(group))
        report = group.report(question, _just_after_origin(times))
        _draw_curve(picture, index, picture.labels[index], times, report, [group], asked.band)
        if asked.censored:
            draw_censored(picture, index, group, times, report["estimate"])
        if overlay is not None:
            draw_overlay(picture, overlay, times, what)
        if asked.npmle:
            draw_npmle(picture, index, group, times[0], what)
    if asked.median:
        draw_medians(picture, groups, start)
    if what == "cdf":  # where few are left, an upper limit leaps toward 1 and may run off
        picture.fit_risks(min(well_followed_until(group.rows) for group in groups))
    else:
        picture.ax.set_ylim(-0.02, 1.02)
    return _finish(picture, groups, asked, _y_label(picture, what))


def plot_difference(
    picture: Picture,
    groups: Sequence[Group],
    pairs: Sequence[tuple[int, int]],
    question: Question,
    band: bool,
) -> Axes:
    if band:
        explain_limits(picture, question.level, groups)
    start = _start_of(groups)
    picture.ax.axhline(question.null, color=NEUTRAL, linewidth=0.8)
    for index, base in pairs:
        pair = groups[index], groups[base]
        times = within_all(
            _plotting_times([group.follow_up for group in pair], start, _corners_of(pair[0])), pair
        )
        label = question.pair_in_words(picture.labels[index], picture.labels[base])
        report = pair[0].comparison(
            pair[1], replace(question, has_p_value=False), _just_after_origin(times)
        )
        _draw_curve(picture, index, label, times, report, pair, band)
        picture.occupy(times, question.null, question.null)
    mark_families(picture, groups)
    label = _y_label(picture, question.estimand.name)
    words = "Difference in"
    if question.contrast == "ratio":
        words = "Ratio of"
        show_ratios(picture.ax)
    return picture.finish(f"{words} {label[0].lower()}{label[1:]}")


def plot_draws(picture: Picture, groups: Sequence[Curves], question: Question, count: int) -> Axes:
    what = question.estimand.name
    count = whole("count", count, 1, min(k.draws for k in groups))
    picture.note("Bounds of a draw", linestyle="--", linewidth=0.8)
    for index, curves in enumerate(groups):
        times = _plotting_times([curves], -np.inf, 5_000)
        style = picture.style(index)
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
    return picture.finish(_y_label(picture, what))
