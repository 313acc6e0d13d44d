"""Draw a regression model's hazard ratios, and its calibration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from icfid._core.wording import p_text, ratio_text
from icfid._results.plot.picture import NEUTRAL, PLAIN_TEXT, THICK, new_axes, style_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_COLUMN_GAP = 12  # in points
_FURTHEST = 1e4  # the greatest ratio that is drawn


def _write_columns(ax: Axes, columns: Mapping[str, Sequence[str]]) -> None:
    """Write them to the right of the axes, each beneath its heading."""
    offset = 8.0
    for heading, cells in columns.items():
        place: Any = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
        place |= {"va": "center", "annotation_clip": False, "size": "small"}
        texts = [ax.annotate(cell, (1, k), (offset, 0), **place) for k, cell in enumerate(cells)]
        texts.append(ax.annotate(heading, (1, -0.9), (offset, 0), weight="bold", **place))
        offset += max(k.get_window_extent().width for k in texts) * 72 / ax.figure.dpi + _COLUMN_GAP


def plot_forest(
    ax: Axes | None,
    lines: Sequence[Mapping[str, Any]],
    level: float,
    kind: str,
    *,
    are_ratios: bool,
) -> Axes:
    from matplotlib import ticker

    terms = [line["label"] for line in lines]
    rows = np.arange(len(lines))
    ax = ax or new_axes(figsize=(7 + 0.06 * max(map(len, terms)), 1.3 + 0.3 * len(terms)))
    values = np.array([[line[k] for line in lines] for k in ("estimate", "conf_low", "conf_high")])
    # The limits of a coefficient that ran off would leave no room for the others.
    estimate, low, high = np.clip(values, 1 / _FURTHEST, _FURTHEST) if are_ratios else values
    colour = style_of(0)["color"]
    is_base = np.array([line["is_reference"] for line in lines])
    ax.axvline(float(are_ratios), color=NEUTRAL, linewidth=0.8)
    ax.hlines(rows[~is_base], low[~is_base], high[~is_base], color=colour, linewidth=THICK)
    ax.plot(estimate[~is_base], rows[~is_base], "s", color=colour)
    ax.plot(estimate[is_base], rows[is_base], "s", color=NEUTRAL, markerfacecolor="white")
    if are_ratios:
        ax.set_xscale("log")
        span = np.nanmax(high, initial=1.0) / np.nanmin(low, initial=1.0)
        steps = (1, 2, 5) if span < 300 else (1,)
        ax.xaxis.set_major_locator(
            ticker.MaxNLocator(5) if span < 6 else ticker.LogLocator(subs=steps)
        )
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_yticks(rows, list(terms), **PLAIN_TEXT)
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ratios = np.where(is_base, "Reference", [ratio_text(*limits) for limits in values.T])
    p_values = ["" if np.isnan(line["p_value"]) else p_text(line["p_value"]) for line in lines]
    counts = [line["counts"] for line in lines]
    heading = "Events / subjects" if "/" in "".join(counts) else "Events"
    columns = {
        f"{'Ratio' if are_ratios else 'Difference'} ({100 * level:g}% CI)": ratios.tolist(),
        "p": p_values,
    }
    _write_columns(ax, columns | ({heading: counts} if any(counts) else {}))
    ax.set_xlabel(f"{kind} ({100 * level:g}% confidence interval)")
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax


def plot_calibration(ax: Axes | None, risks: Mapping[str, Any], time: float, level: float) -> Axes:
    ax = ax or new_axes(figsize=(4.8, 4.8))
    colour = style_of(0)["color"]
    top = min(1.0, 1.1 * np.nanmax([*risks["predicted"], *risks["conf_high"]]))
    ax.plot([0, top], [0, top], color=NEUTRAL, linewidth=0.8, label="Perfect calibration")
    limits = f"{100 * level:g}% confidence interval"
    ax.vlines(risks["predicted"], risks["conf_low"], risks["conf_high"], colour, label=limits)
    ax.plot(risks["predicted"], risks["estimate"], "o", color=colour, label="Risk group")
    span = -0.02 * top, 1.02 * top
    ax.set(xlim=span, ylim=span, aspect="equal")
    ax.set(xlabel=f"Predicted risk by {time:g}", ylabel=f"Observed risk by {time:g}")
    ax.legend(fontsize="small", frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
