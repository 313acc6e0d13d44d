"""The numbers at risk, beneath the time axis and aligned with its ticks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from icfid._inference.at_risk import count_at_risk
from icfid._inference.group import Group
from icfid._plot.picture import PLAIN_TEXT, Picture
from icfid._types import FloatArray

# A longer label would push the axes aside, so it gets a line of its own.
_LONGEST_LABEL_BESIDE = 12


def _make_room(picture: Picture, points: float) -> None:
    """A layout engine does this itself. Without one the table would fall off the figure."""
    figure = picture.figure
    if figure.get_layout_engine() is None:
        box = picture.ax.get_position()
        room = min(points / 72 / figure.get_figheight(), box.height / 2)
        picture.ax.set_position((box.x0, box.y0 + room, box.width, box.height - room))


def draw_risk_table(picture: Picture, groups: Sequence[Group], times: FloatArray | None) -> None:
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    ax = picture.ax
    if times is None:
        start = min(group.curves.axis.start for group in groups)
        times = np.array([tick for tick in ax.get_xticks() if start <= tick <= ax.get_xlim()[1]])
    ax.set_xticks(times)
    size = FontProperties(size="small").get_size_in_points()
    line = 1.35 * size
    # Below the tick labels and the axis label.
    top = depth = 3.9 * rcParams["font.size"]

    def write(text: str, x: float, coordinates: str, shift: float = 0.0, **style: Any) -> None:
        place: dict[str, Any] = {
            "xycoords": (coordinates, "axes fraction"),
            "textcoords": "offset points",
        }
        ax.annotate(
            text,
            (x, 0),
            (shift, -depth),
            va="top",
            size=size,
            annotation_clip=False,
            **place,
            **style,
            **PLAIN_TEXT,
        )

    beside = max(map(len, picture.labels)) <= _LONGEST_LABEL_BESIDE
    margin = -0.35 * size * len(f"{max(group.curves.intervals.n for group in groups):,}")
    write("Number at risk", times.min(), "data", margin, weight="bold")
    for index, group in enumerate(groups):
        depth += line
        colour, label = picture.style(index)["color"], picture.labels[index]
        if beside:
            write(label, 0, "axes fraction", margin - size / 2, ha="right", color=colour)
        else:
            write(label, times.min(), "data", margin, color=colour)
            depth += line
        counts = count_at_risk(group.curves.intervals, times)["n_at_risk"]
        for time, count in zip(times, counts, strict=True):
            write(f"{count:,}", time, "data", ha="center")
    _make_room(picture, depth - top + 2 * line)
