"""Write counts of subjects beneath the time axis, and let them follow its ticks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.font_manager import FontProperties

from icfid._core.types import Count, FloatArray
from icfid._estimands.at_risk import Counts
from icfid._results.plot.picture import PLAIN_TEXT, Picture

# A longer label would push the axes aside, so it gets a line of its own.
_LONGEST_LABEL_BESIDE = 12
_ROWS = {
    "at_risk": ("n_at_risk", "Number at risk"),
    "events": ("n_event", "Events so far"),
    "unknown": ("n_unknown", "State not known"),
    "censored": ("n_censored", "Censored so far"),
}


class RiskTable(Artist):
    """It shows nothing. Drawn before the axes, it rewrites their texts if the ticks moved."""

    zorder = -1

    def __init__(self, picture: Picture, groups: Sequence[Counts], more: Sequence[Count]) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._ax = picture.ax
        self._labels = picture.labels
        self._groups = groups
        self._samples = picture.samples or {}
        self._style = picture.style
        if not groups[0].are_own and len({(g.intervals.n, g.events) for g in groups}) == 1:
            self._labels = ["All"]
            self._groups = groups[:1]
        rows = (_ROWS[name] for name in dict.fromkeys(("at_risk", *more)))
        self._rows = [(column, picture.worded(heading)) for column, heading in rows]
        self._size = FontProperties(size="small").get_size_in_points()
        self._times = np.empty(0)
        self._texts = list[Artist]()

    def ticks(self) -> FloatArray:
        ticks = np.asarray(self._ax.get_xticks(), float)
        start, end = sorted(self._ax.get_xlim())
        return np.asarray(
            ticks[(ticks >= max(start, self._groups[0].intervals.earliest)) & (ticks <= end)]
        )

    def _write(
        self, text: str, x: float, system: str, offset: tuple[float, float], **style: Any
    ) -> None:
        style |= {
            "xycoords": (system, "axes fraction"),
            "textcoords": "offset points",
            **PLAIN_TEXT,
        }
        self._texts.append(
            self._ax.annotate(
                text, (x, 0), offset, va="top", size=self._size, annotation_clip=False, **style
            )
        )

    def rewrite(self) -> float:
        """Return the table's height in points."""
        while self._texts:
            self._texts.pop().remove()
        self._times = times = self.ticks()
        if times.size == 0:
            return 0.0
        line = 1.35 * self._size
        top = y = -3.9 * rcParams["font.size"]  # below the tick labels and the axis label
        beside = max(map(len, self._labels)) <= _LONGEST_LABEL_BESIDE
        margin = -0.35 * self._size * len(f"{max(rows.intervals.n for rows in self._groups):,}")
        for column, heading in self._rows:
            self._write(heading, times.min(), "data", (margin, y), weight="bold")
            lines = list(zip(self._labels, self._groups, strict=True))
            is_shared = 0 < len(self._samples) < len(self._groups) and column != "n_event"
            if is_shared:  # a sample's causes differ only in their events
                lines = [(name, self._groups[k]) for k, name in self._samples.items()]
            for index, (label, rows) in enumerate(lines):
                y -= line
                colour = "black" if is_shared else self._style(index)["color"]
                if beside:
                    offset = margin - self._size / 2, y
                    self._write(label, 0, "axes fraction", offset, ha="right", color=colour)
                else:
                    self._write(label, times.min(), "data", (margin, y), color=colour)
                    y -= line
                for time, count in zip(times, rows.at(times)[column], strict=True):
                    self._write(f"{count:,}", time, "data", (0, y), ha="center")
            y -= 1.4 * line
        return float(top - y + line)

    def draw(self, renderer: Any) -> None:
        is_shown = all(
            text in self._ax.texts for text in self._texts[:1]
        )  # or the axes were cleared
        if is_shown and not np.array_equal(self.ticks(), self._times):
            self.rewrite()


def draw_risk_table(
    picture: Picture, groups: Sequence[Counts], times: FloatArray | None, more: Sequence[Count]
) -> None:
    table = RiskTable(picture, groups, more)
    figure = picture.figure
    picture.ax.set_xticks(table.ticks() if times is None else times)
    figure.add_artist(table)
    points = table.rewrite()
    # A layout engine makes room itself. Without one the table would fall off the figure.
    if figure.get_layout_engine() is None:
        box = picture.ax.get_position()
        room = min(points / 72 / figure.get_figheight(), box.height / 2)
        picture.ax.set_position((box.x0, box.y0 + room, box.width, box.height - room))
    elif picture.made_its_axes:
        figure.set_figheight(figure.get_figheight() + max(0.0, points / 72 - 0.8))
