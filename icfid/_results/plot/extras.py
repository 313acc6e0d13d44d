"""Draw marks beside a group's curve: the NPMLE, a fitted distribution, censorings and medians."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from icfid._core.folding import of_any_cause
from icfid._core.types import FloatArray
from icfid._core.wording import family_title
from icfid._estimands.axis import spread_over
from icfid._estimands.estimands import ESTIMANDS
from icfid._estimands.group import Group
from icfid._nonparametric.npmle.estimate import estimate_npmle
from icfid._results.plot.picture import NEUTRAL, PLAIN_TEXT, SHADE, Picture

_NPMLE: dict[str, Any] = {"linewidth": 1.0, "linestyle": (0, (6, 1, 1, 1))}
_OVERLAY: dict[str, Any] = {"linewidth": 0.9, "color": "black"}
_MOST_MARKS = 1_000


def on_scale(cdf: FloatArray, what: str) -> FloatArray:
    return cdf if what == "cdf" else 1.0 - cdf


def explain_limits(
    picture: Picture, level: float, groups: Sequence[Group], words: str = ""
) -> None:
    words = words or max(
        (group.limits_in_words for group in groups), key=lambda text: "gradual" in text
    )
    picture.note(f"{100 * level:g}% {words}", patch=True, facecolor=NEUTRAL, alpha=SHADE)


def mark_families(picture: Picture, groups: Sequence[Group]) -> None:
    """Name them, and show where their data end."""
    if groups[0].family is None:
        return
    title = family_title([str(group.family) for group in groups], picture.labels)
    picture.ax.set_title(title, loc="left", size="medium", **PLAIN_TEXT)
    ends = [group.rows.follow_up for group in groups]
    for index, end in enumerate(ends):
        if end < groups[index].follow_up.axis.end and end not in ends[:index]:
            colour = picture.style(index)["color"] if np.ptp(ends) else NEUTRAL
            picture.ax.axvline(end, color=colour, linewidth=0.8, linestyle=":")
    place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
    picture.ax.annotate(
        "End of the data",
        (max(ends), 0.5),
        (3, 0),
        rotation=90,
        va="center",
        size="small",
        color=NEUTRAL,
        **place,
    )


def draw_medians(picture: Picture, groups: Sequence[Group], start: float) -> None:
    style: dict[str, Any] = {"linestyle": (0, (4, 3)), "linewidth": 0.8}
    reached = []
    for index, group in enumerate(groups):
        (median,) = group.estimate(ESTIMANDS["quantile"], np.array([0.5]))
        if not np.isnan(median):
            picture.ax.plot(
                [median, median], [0, 0.5], color=picture.style(index)["color"], **style
            )
            picture.occupy(np.array([median]), 0.0, 0.5)
            reached.append(median)
    if reached:
        span = np.linspace(start, max(reached))
        picture.ax.plot(span[[0, -1]], [0.5, 0.5], color=NEUTRAL, **style)
        picture.occupy(span, 0.5, 0.5)
        picture.note("Median", **style)


def draw_censored(
    picture: Picture, index: int, group: Group, times: FloatArray, estimate: FloatArray
) -> None:
    rows = of_any_cause(group.counts.intervals)
    last_seen = spread_over(np.unique(rows.left[rows.right == np.inf]), _MOST_MARKS)
    style: dict[str, Any] = {"linestyle": "none", "marker": "|", "markersize": 6}
    heights = np.interp(last_seen, times, estimate)
    picture.ax.plot(last_seen, heights, color=picture.style(index)["color"], **style)
    picture.note("Censored", **style)


def draw_overlay(picture: Picture, distribution: Any, times: FloatArray, what: str) -> None:
    values = on_scale(np.asarray(distribution.cdf(times), float), what)
    if what == "hazard":
        with np.errstate(all="ignore"):
            values = np.gradient(-np.log(values), times)
    picture.ax.plot(times, values, **_OVERLAY)
    picture.occupy(times, values, values)
    picture.note(getattr(distribution, "label", "Fitted distribution"), first=True, **_OVERLAY)


def draw_npmle(picture: Picture, index: int, group: Group, start: float, what: str) -> None:
    from matplotlib.collections import PolyCollection

    rows = group.rows
    colour = picture.style(index)["color"]
    estimate = estimate_npmle(rows, group.name)
    span = (start, rows.follow_up)
    left, right = np.clip(estimate.left, *span), np.clip(estimate.right, *span)
    heights = on_scale(estimate.cdf, what)
    before, after = heights[:-1], heights[1:]
    # The line is level between the intervals, jumps at an atom, and breaks for a box.
    is_box = estimate.left < estimate.right
    if estimate.folded is not None:  # what is left at the end is not this cause's to take
        after = np.append(after[:-1], before[-1])
        is_box = np.append(is_box[:-1], False)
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
    picture.occupy(dense, *np.sort(on_scale(np.array(sides), what), axis=0))
    picture.note("NPMLE", first=True, **_NPMLE)
    picture.note("NPMLE not unique", patch=True, edgecolor=NEUTRAL, **hatched)
