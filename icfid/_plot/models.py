"""Draw a regression model's hazard ratios."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from icfid._plot.picture import NEUTRAL, PLAIN_TEXT, THICK, Picture, new_axes
from icfid._wording import ratio_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_forest(
    ax: Axes | None, terms: Sequence[str], ratios: Mapping[str, Any], level: float, kind: str
) -> Axes:
    from matplotlib import ticker

    rows = np.arange(len(terms))
    ax = ax or new_axes(figsize=(6.4, 1.2 + 0.35 * len(terms)))
    found = np.array([ratios[name] for name in ("estimate", "conf_low", "conf_high")])
    # The limits of a coefficient that ran off would leave no room for the others.
    estimate, low, high = np.clip(found, 1e-4, 1e4)
    colour = Picture.style(0)["color"]
    ax.axvline(1.0, color=NEUTRAL, linewidth=0.8)
    ax.hlines(rows, low, high, color=colour, linewidth=THICK)
    ax.plot(estimate, rows, "s", color=colour)
    ax.set_xscale("log")
    span = np.nanmax(high, initial=1.0) / np.nanmin(low, initial=1.0)
    steps = (1, 2, 5) if span < 300 else (1,)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5) if span < 6 else ticker.LogLocator(subs=steps))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_yticks(rows, list(terms), **PLAIN_TEXT)
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    for row, limits in zip(rows, found.T, strict=True):
        place: Any = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
        ax.annotate(
            ratio_text(*limits), (1, row), (8, 0), va="center", annotation_clip=False, **place
        )
    ax.set_xlabel(f"{kind} ({100 * level:g}% confidence interval)")
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax
