"""Pictures of a fit. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from icfid._checks import choice, whole
from icfid._curves.axis import spread_over
from icfid._curves.curves import Curves
from icfid._errors import import_extra
from icfid._inference.group import Group
from icfid._inference.question import Question
from icfid._inference.report import Report, difference, report_on
from icfid._inference.tables import shared_span, within_both
from icfid._npmle.estimate import estimate_npmle
from icfid._types import FloatArray, IntervalKind, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, without its yellow, which is too faint on white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("solid", "dashed", "dashdot")
_NEUTRAL = "0.35"
_LABELS = {"survival": "Survival probability", "cdf": "Cumulative probability of the event"}
_MOST_LEGEND_GROUPS = len(_COLOURS) * len(_DASHES)


def curve_question(what: Scale, level: float, interval: IntervalKind | None) -> Question:
    return Question.checked(choice("what", what, Scale), None, level, interval)


class Picture:
    """Axes, and the legend that is being built for them."""

    def __init__(self, ax: Axes | None, key_names: Sequence[object], unit: str | None) -> None:
        if ax is None:
            ax = import_extra("matplotlib.pyplot", "Plotting").subplots(layout="constrained")[1]
        self.ax: Axes = ax
        self._key_names, self._unit = key_names, unit
        self._entries: dict[str, Any] = {}
        self._notes: dict[str, Any] = {}

    @staticmethod
    def style(group: int) -> dict[str, Any]:
        dashes = _DASHES[group // len(_COLOURS) % len(_DASHES)]
        return {"color": _COLOURS[group % len(_COLOURS)], "linestyle": dashes}

    def name(self, label: str, line: Any) -> None:
        if self._key_names:
            self._entries[label] = line

    def note(self, label: str, *, patch: bool = False, **style: Any) -> None:
        """Explain a kind of mark in the legend."""
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        self._notes[label] = Patch(**style) if patch else Line2D([], [], color=_NEUTRAL, **style)

    def curve(self, group: int, label: str, times: FloatArray, report: Report, *of: Group) -> None:
        style = self.style(group)
        on_line = np.logical_or.reduce([one.guard.is_open(times) for one in of])
        low, high, estimate = report["conf_low"], report["conf_high"], report["estimate"]
        self.ax.fill_between(times, low, high, color=style["color"], alpha=0.2, linewidth=0)
        (line,) = self.ax.plot(times, np.where(on_line, np.nan, estimate), linewidth=1.8, **style)
        self.name(label, line)
        if on_line.any():
            joined = np.convolve(on_line, np.ones(3), mode="same") > 0
            self.ax.plot(times, np.where(joined, estimate, np.nan), ":", color=style["color"])
            visits = np.pad(on_line[:-2] & ~on_line[1:-1] & on_line[2:], 1)
            visits &= np.isin(times, of[0].curves.intervals.times)
            self.ax.plot(times[visits], estimate[visits], "o", markersize=3, color=style["color"])
            self.note("Straight line between visits", linestyle=":")

    def explain_limits(self, question: Question, group: Group) -> None:
        interval = question.interval_for(group.on_grid)
        kind = "band" if interval == "simultaneous" else "interval"
        label = f"{100 * question.level:g}% {interval} {kind}"
        self.note(label, patch=True, facecolor=_NEUTRAL, alpha=0.2)

    def finish(self, y_label: str) -> Axes:
        self.ax.set_xlabel("Time" if self._unit is None else f"Time ({self._unit})")
        self.ax.set_ylabel(y_label)
        groups = self._entries if len(self._entries) <= _MOST_LEGEND_GROUPS else {}
        handles, labels = [*groups.values(), *self._notes.values()], [*groups, *self._notes]
        title = ", ".join(map(str, self._key_names)) if groups else None
        # Labels are set afterwards: matplotlib would hide one that starts with an underscore.
        legend = self.ax.legend(handles, ["-"] * len(handles), title=title, fontsize="small")
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        for text in (*legend.get_texts(), legend.get_title()):
            text.set(parse_math=False, usetex=False)
        return self.ax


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
    picture.ax.plot(x, y, color=colour, linewidth=0.8)
    corners = np.array([[left, before], [right, before], [right, after], [left, after]])
    boxes = corners.transpose(2, 0, 1)[is_box & (left < right)]
    hatched: dict[str, Any] = {"facecolor": "none", "hatch": "////", "linewidth": 0.6}
    picture.ax.add_collection(PolyCollection(list(boxes), edgecolor=colour, **hatched))
    picture.note("NPMLE", linewidth=0.8)
    picture.note("NPMLE not unique", patch=True, edgecolor=_NEUTRAL, **hatched)


def plot_curves(picture: Picture, groups: Sequence[Group], question: Question, npmle: bool) -> Axes:
    what = question.estimand.name
    picture.explain_limits(question, groups[0])
    for index, group in enumerate(groups):
        times = _plotting_times(group.curves)
        picture.curve(index, group.label, times, report_on(question, group, times), group)
        if npmle:
            _draw_npmle(picture, index, group.curves, group.name, what)
    picture.ax.set_ylim(-0.02, 1.02)
    return picture.finish(_LABELS[what])


def plot_difference(
    picture: Picture, groups: Mapping[int, Group], reference: Group, question: Question
) -> Axes:
    picture.explain_limits(question, reference)
    picture.ax.axhline(0.0, color=_NEUTRAL, linewidth=0.8)
    for index, group in groups.items():
        pair = group.curves, reference.curves
        times = within_both(question, _plotting_times(*pair), *pair)
        report = difference(question, group, reference, times)
        label = f"{group.label} minus {reference.label}"
        picture.curve(index, label, times, report, group, reference)
    return picture.finish(f"Difference in {_LABELS[question.estimand.name].lower()}")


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
                picture.ax.plot(times, bound, "--", color=style["color"], linewidth=0.8)
            (line,) = picture.ax.plot(times, _on_scale(one.cdf("path", times)[:, 0], what), **style)
        picture.name(group.label, line)
    picture.ax.set_ylim(-0.02, 1.02)
    return picture.finish(_LABELS[what])
