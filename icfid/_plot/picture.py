"""Axes with their styles, and a legend that is placed clear of what was drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from icfid._errors import import_extra
from icfid._types import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

# Okabe and Ito's palette, without its yellow, which is too faint on white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("solid", "dashed", "dashdot")
NEUTRAL = "0.35"
THICK, SHADE = 1.8, 0.2
Y_LABELS = {"survival": "Survival probability", "cdf": "Cumulative probability of the event"}
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_LEGEND_GROUPS = len(_COLOURS) * len(_DASHES)
_CORNERS = ("upper right", "lower left", "lower right", "upper left")


def new_axes(**figure: Any) -> Axes:
    pyplot = import_extra("matplotlib.pyplot", "Plotting")
    return cast("Axes", pyplot.subplots(layout="constrained", **figure)[1])


class Picture:
    """`labels` name the groups, and `title` what they are groups of."""

    def __init__(
        self, ax: Axes | None, labels: Sequence[str], title: str | None, unit: str | None
    ) -> None:
        self.ax = ax or new_axes()
        self.labels = labels
        self._title, self._unit = title, unit
        self._entries: list[tuple[str, Any]] = []
        self._notes: dict[str, Any] = {}
        self._occupied: list[FloatArray] = []

    @property
    def figure(self) -> Figure:
        """The whole figure, even for axes in a subfigure."""
        return cast("Figure", self.ax.figure.canvas.figure)

    @staticmethod
    def style(group: int) -> dict[str, Any]:
        dashes = _DASHES[group // len(_COLOURS) % len(_DASHES)]
        return {"color": _COLOURS[group % len(_COLOURS)], "linestyle": dashes}

    def name(self, label: str, line: Any) -> None:
        line.set_label(label or "Estimate")
        if label:
            self._entries.append((label, line))

    def note(self, label: str, *, patch: bool = False, **style: Any) -> None:
        """Explain a kind of mark in the legend."""
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        self._notes[label] = Patch(**style) if patch else Line2D([], [], color=NEUTRAL, **style)

    def occupy(self, times: FloatArray, low: FloatArray | float, high: FloatArray | float) -> None:
        """Keep the legend off the region between two curves."""
        self._occupied.append(np.array(np.broadcast_arrays(times, low, high)))

    def _legend(self, **placing: Any) -> Legend:
        groups = self._entries if len(self._entries) <= _MOST_LEGEND_GROUPS else []
        labels, handles = zip(*groups, *self._notes.items(), strict=True)
        title = self._title if groups else None
        # Labels are set afterwards: matplotlib would hide one that starts with an underscore.
        legend = self.ax.legend(
            handles,
            ["-"] * len(handles),
            title=title,
            fontsize="small",
            title_fontsize="small",
            frameon=False,
            alignment="left",
            **placing,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        for text in (*legend.get_texts(), legend.get_title()):
            text.set(**PLAIN_TEXT)
        return legend

    def _is_clear(self, legend: Legend) -> bool:
        box = (
            legend.get_window_extent()
            .padded(legend.get_window_extent().height / 5)
            .transformed(self.ax.transData.inverted())
        )
        times, low, high = np.hstack(self._occupied)
        return not (
            (times >= box.x0) & (times <= box.x1) & (low <= box.y1) & (high >= box.y0)
        ).any()

    def _place_legend(self) -> None:
        """In an empty corner; or failing that, in room that is made for it above the curves."""
        ax = self.ax
        self.figure.draw_without_rendering()
        if any(self._is_clear(self._legend(loc=corner)) for corner in _CORNERS):
            return
        legend = self._legend(loc="upper left", ncols=2, borderaxespad=0)
        if legend.get_window_extent().width > ax.bbox.width:
            legend = self._legend(loc="upper left", borderaxespad=0)
        bottom, top = ax.get_ylim()
        room = min(0.6, (legend.get_window_extent().height + 6) / ax.bbox.height)
        ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top])
        ax.set_ylim(bottom, bottom + (top - bottom) / (1 - room))
        ax.spines["left"].set_bounds(bottom, top)
        ax.yaxis.label.set_y((1 - room) / 2)

    def finish(self, y_label: str) -> Axes:
        self.ax.set_xlabel("Time" if self._unit is None else f"Time ({self._unit})")
        self.ax.set_ylabel(y_label)
        self.ax.spines[["top", "right"]].set_visible(False)
        if self._notes or 0 < len(self._entries) <= _MOST_LEGEND_GROUPS:
            self._place_legend()
        return self.ax
