"""A picture is axes with their styles, and a legend that is placed clear of what was drawn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from icfid._core.checks import choice
from icfid._core.errors import import_extra
from icfid._core.risk_sets import HANDFUL
from icfid._core.types import Axes, Detail, FloatArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

# Okabe and Ito's palette, without its yellow, which is too faint on white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Dashes change with every group too, so that the groups can be told apart in greyscale.
_DASHES = ("solid", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (9, 2)))
NEUTRAL = "0.35"
THICK = 1.8
SHADE = 0.2
Y_LABELS = {"survival": "Survival probability", "cdf": "Cumulative probability of the event"}
_OF_VALUES = {
    Y_LABELS["survival"]: "Share above the value",
    Y_LABELS["cdf"]: "Share up to the value",
    "Number at risk": "Known to be above",
    "Events so far": "Known to be at or below",
    "State not known": "Side not known",
    "Censored so far": "Known only to be above a lower value",
    "Censored": "Known only to be above",
    "No visits here": "No limits or values here",
    f"Fewer than {HANDFUL} at risk": f"Fewer than {HANDFUL} known to be above",
}
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_ROOM_ABOVE = 1.1
_MOST_LEGEND_GROUPS = len(_COLOURS) * len(_DASHES)
_CORNERS = ("upper right", "lower left", "lower right", "upper left")


def new_axes(**figure: Any) -> Axes:
    pyplot = import_extra("matplotlib.pyplot", "Plotting")
    return cast("Axes", pyplot.subplots(layout="constrained", **figure)[1])


def style_of(colour: int, dashes: int | None = None) -> dict[str, Any]:
    dashes = colour if dashes is None else dashes
    return {"color": _COLOURS[colour % len(_COLOURS)], "linestyle": _DASHES[dashes % len(_DASHES)]}


def legible(label: str) -> str:
    """`ax.legend()` would hide a label with a leading underscore, and read $ as mathematics."""
    return "\N{ZERO WIDTH SPACE}" * label.startswith("_") + label.replace("$", r"\$")


def new_panels(count: int) -> list[Axes]:
    """Return axes in rows of up to three."""
    pyplot = import_extra("matplotlib.pyplot", "Plotting")
    rows = -(-count // 3)
    columns = -(-count // rows)
    size = 4.8 * columns, 4.8 * rows
    axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in axes[1].ravel()[count:]:
        spare.remove()
    return list(axes[1].ravel()[:count])


class Picture:
    """`labels` name the groups, and `title` what they are groups of.

    With competing risks, `samples` names each sample by the place of its first cause, and
    `causes` are those that are shown. A `quantity` says what the values are, if not times.
    """

    def __init__(
        self,
        ax: Axes | None,
        labels: Sequence[str],
        title: str | None,
        unit: str | None,
        legend: Detail = True,
        samples: Mapping[int, str] | None = None,
        causes: Sequence[int] = (0,),
        quantity: str | None = None,
    ) -> None:
        self._detail = legend if isinstance(legend, bool) else choice("legend", legend, ("full",))
        self.ax = ax or new_axes()
        self.made_its_axes = ax is None
        self._earlier_top = min(1.0, self.ax.get_ylim()[1]) if self.ax.has_data() else 0.0
        self.labels = labels
        self.samples = samples
        self.causes = causes
        self._title = title
        self._unit = unit
        self._quantity = quantity
        self._entries: list[tuple[str, Any]] = []
        self._notes: dict[str, Any] = {}
        self._occupied: list[FloatArray] = []

    @property
    def figure(self) -> Figure:
        """Return the whole figure, even for axes in a subfigure."""
        return self.ax.figure.canvas.figure

    def worded(self, text: str) -> str:
        """Return words about times and events, as they are said of other values."""
        return text if self._quantity is None else _OF_VALUES.get(text, text)

    def style(self, group: int) -> dict[str, Any]:
        """Where samples have several causes, a sample has a colour, and a cause its dashes."""
        if self.samples and len(self.labels) > len(self.samples) > 1:
            return style_of(*divmod(group, len(self.labels) // len(self.samples)))
        return style_of(group)

    def name(self, label: str, line: Any) -> None:
        line.set_label(legible(label) or "Estimate")
        if label:
            self._entries.append((label, line))

    def note(self, label: str, *, patch: bool = False, first: bool = False, **style: Any) -> None:
        """Explain a kind of mark. Only the first is shown, unless the legend is full."""
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        label = self.worded(label)
        mark = Patch(**style) if patch else Line2D([], [], **{"color": NEUTRAL, **style})
        self._notes = {label: mark, **self._notes} if first else {**self._notes, label: mark}

    def occupy(self, times: FloatArray, low: FloatArray | float, high: FloatArray | float) -> None:
        """Keep the legend off the region between two curves."""
        self._occupied.append(np.array(np.broadcast_arrays(times, low, high)))

    def fit_risks(self, until: float) -> None:
        """End the axis of risk just above all that is drawn up to a time, and above each line."""
        times, _, high = np.hstack(self._occupied)
        lines = (np.asarray(line.get_ydata(), float) for line in self.ax.lines)
        heights = np.concatenate([high[times <= until], *lines])
        top = min(1.0, _ROOM_ABOVE * np.nanmax(heights, initial=0.0)) or 1.0
        top = max(top, self._earlier_top)
        self.ax.set_ylim(-0.02 * top, 1.02 * top)

    def _legend(self, **placing: Any) -> Legend:
        groups = self._entries if len(self._entries) <= _MOST_LEGEND_GROUPS else []
        notes = list(self._notes.items())[: None if self._detail == "full" else 1]
        labels, handles = zip(*groups, *notes, strict=True)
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

    def _box_of(self, artist: Any) -> Any:
        extent = artist.get_window_extent()
        return extent.padded(min(8, extent.height / 5)).transformed(self.ax.transData.inverted())

    def _is_clear(self, artist: Any) -> bool:
        box = self._box_of(artist)
        times, low, high = np.hstack(self._occupied)
        return not (
            (times >= box.x0) & (times <= box.x1) & (low <= box.y1) & (high >= box.y0)
        ).any()

    def _place_text(self, words: str) -> None:
        """Put it in an empty corner, or next to the legend; or failing that, above the axes."""
        places = [
            (0.98, 0.97, "top"),
            (0.03, 0.04, "bottom"),
            (0.98, 0.04, "bottom"),
            (0.03, 0.97, "top"),
        ]
        if (legend := self.ax.get_legend()) is not None:
            box = self._box_of(legend)
            self.occupy(np.linspace(box.x0, box.x1), box.y0, box.y1)
            box = legend.get_window_extent().transformed(self.ax.transAxes.inverted())
            x = 0.98 if box.x0 + box.x1 > 1 else 0.03
            places.append(
                (x, box.y0 - 0.04, "top") if box.y0 > 0.3 else (x, box.y1 + 0.04, "bottom")
            )
        for x, y, side in places:
            style: dict[str, Any] = {"ha": "right" if x > 0.5 else "left", "va": side, **PLAIN_TEXT}
            text = self.ax.text(x, y, words, transform=self.ax.transAxes, **style)
            if self._is_clear(text):
                return
            text.remove()
        self.ax.set_title(words, loc="right", size="medium", **PLAIN_TEXT)

    def _place_legend(self) -> None:
        """Put it in an empty corner; or failing that, make room for it above the curves."""
        ax = self.ax
        if any(self._is_clear(self._legend(loc=corner)) for corner in _CORNERS):
            return
        legend = self._legend(loc="upper left", ncols=2, borderaxespad=0)
        if legend.get_window_extent().width > ax.bbox.width:
            legend = self._legend(loc="upper left", borderaxespad=0)
        bottom, top = ax.get_ylim()
        room = min(0.6, (legend.get_window_extent().height + 6) / ax.bbox.height)
        ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top])
        on_screen = ax.transAxes.transform((0.0, 1 / (1 - room)))
        ax.set_ylim(bottom, ax.transData.inverted().transform(on_screen)[1])
        ax.spines["left"].set_bounds(bottom, top)
        ax.yaxis.label.set_y((1 - room) / 2)

    def per_unit(self, rate: str) -> str:
        return rate if self._unit is None else f"{rate} (per {self._unit.removesuffix('s')})"

    def finish(self, y_label: str, annotation: str = "") -> Axes:
        time = "Time" if self._unit is None else f"Time ({self._unit})"
        self.ax.set_xlabel(self._quantity or time, **PLAIN_TEXT if self._quantity else {})
        self.ax.set_ylabel(y_label)
        self.ax.spines[["top", "right"]].set_visible(False)
        self.figure.draw_without_rendering()
        if self._detail and (self._notes or 0 < len(self._entries) <= _MOST_LEGEND_GROUPS):
            self._place_legend()
        if annotation:
            self._place_text(annotation)
        return self.ax
