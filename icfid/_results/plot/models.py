"""Draw a regression model's hazard ratios, and its calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from icfid._core.types import Axes
from icfid._core.wording import p_text, ratio_text
from icfid._results.plot.picture import NEUTRAL, PLAIN_TEXT, THICK, legible, new_axes, style_of

_MARKERS = "os^Dv"
_INCHES_OF_AXES, _INCHES_OF_A_LETTER = 4.2, 0.075
_COLUMN_GAP = 12  # in points
_FLARE = 5.0  # how many times beyond its estimates an axis of ratios may reach
_FURTHEST = 1e4  # the greatest ratio that is drawn


def _write_columns(ax: Axes, columns: Mapping[str, Sequence[str]]) -> None:
    """Write them to the right of the axes, each beneath its heading."""
    offset = 8.0
    for heading, cells in columns.items():
        place: Any = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
        place |= {"va": "center", "annotation_clip": False, "size": "small", **PLAIN_TEXT}
        texts = [ax.annotate(cell, (1, k), (offset, 0), **place) for k, cell in enumerate(cells)]
        place |= {"va": "bottom", "weight": "bold"}
        texts.append(ax.annotate(heading, (1, -0.65), (offset, 0), **place))
        offset += max(k.get_window_extent().width for k in texts) * 72 / ax.figure.dpi + _COLUMN_GAP


def _mark_ratios(axis: Any, span: float) -> None:
    """Put plain numbers on a log axis, whose ends are `span` times apart."""
    from matplotlib import ticker

    logarithmic = ticker.LogLocator(subs=(1, 2, 5) if span < 100 else (1,), numticks=99)
    # Each of these steps divides 1, so that a tick falls there.
    even = ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
    axis.set_major_locator(even if span < 4 else logarithmic)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def show_ratios(ax: Axes) -> None:
    """Make the upright axis one of ratios. Limits flare where few have had the event."""
    ratios = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    ratios = ratios[ratios > 0]
    ax.set_yscale("log")
    bottom, top = np.clip(ax.get_ylim(), ratios.min() / _FLARE, ratios.max() * _FLARE)
    ax.set_ylim(bottom, top)
    _mark_ratios(ax.yaxis, top / bottom)


def draw_forest(
    ax: Axes | None,
    lines: Sequence[Mapping[str, Any]],
    columns: Mapping[str, Sequence[str]],
    *,
    are_ratios: bool,
    furthest: float = _FURTHEST,
) -> Axes:
    """Draw each line's ratio, with `columns` of text. A limit past the `furthest` is an arrow."""
    terms = [line["label"] for line in lines]
    rows = np.arange(len(lines))
    widest = (max(map(len, [*name.splitlines(), *cells])) for name, cells in columns.items())
    width = _INCHES_OF_AXES + _INCHES_OF_A_LETTER * (max(map(len, terms)) + sum(widest))
    ax = ax or new_axes(figsize=(width, 1.3 + 0.3 * len(terms)))
    values = np.array([[line[k] for line in lines] for k in ("estimate", "conf_low", "conf_high")])
    # The limits of a coefficient that ran off would leave no room for the others.
    values[2, np.isnan(values[2]) & (values[1] > 0) & are_ratios] = np.inf
    estimate, low, high = np.clip(values, 1 / furthest, furthest) if are_ratios else values
    is_open = low > values[1], high < values[2]
    colour = style_of(0)["color"]
    is_base = np.array([line["is_reference"] for line in lines])
    ax.axvline(float(are_ratios), color=NEUTRAL, linewidth=0.8)
    ax.hlines(rows[~is_base], low[~is_base], high[~is_base], color=colour, linewidth=THICK)
    ax.plot(estimate[~is_base], rows[~is_base], "s", color=colour)
    ax.plot(estimate[is_base], rows[is_base], "s", color=NEUTRAL, markerfacecolor="white")
    for marked, ends, arrow in zip(is_open, (low, high), "<>", strict=True):
        if marked.any():
            ax.plot(ends[marked], rows[marked], arrow, color=colour)
    if are_ratios:
        ax.set_xscale("log")
        _mark_ratios(ax.xaxis, np.nanmax(high, initial=1.0) / np.nanmin(low, initial=1.0))
    ax.set_yticks(rows, list(terms), **PLAIN_TEXT)
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    for label, line in zip(ax.get_yticklabels(), lines, strict=True):
        label.set_fontweight("bold" if line.get("is_heading") else "normal")
    _write_columns(ax, columns)
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax


def plot_forest(
    ax: Axes | None,
    lines: Sequence[Mapping[str, Any]],
    level: float,
    kind: str,
    *,
    are_ratios: bool,
) -> Axes:
    limits = ([line[k] for k in ("estimate", "conf_low", "conf_high")] for line in lines)
    ratios = np.where(
        [k["is_reference"] for k in lines], "Reference", [ratio_text(*k) for k in limits]
    )
    p_values = ["" if np.isnan(line["p_value"]) else p_text(line["p_value"]) for line in lines]
    counts = [line["counts"] for line in lines]
    heading = "Events / subjects" if "/" in "".join(counts) else "Events"
    columns = {
        f"{'Ratio' if are_ratios else 'Difference'} ({100 * level:g}% CI)": ratios.tolist(),
        "p": p_values,
    }
    columns |= {heading: counts} if any(counts) else {}
    ax = draw_forest(ax, lines, columns, are_ratios=are_ratios)
    ax.set_xlabel(f"{kind} ({100 * level:g}% confidence interval)")
    return ax


def plot_calibration(
    ax: Axes | None, parts: Mapping[str, Mapping[str, Any]], time: float, level: float
) -> Axes:
    """Each of the `parts` is one cause's risk groups, by its label."""
    ax = ax or new_axes(figsize=(4.8, 4.8))
    every = [part[name] for part in parts.values() for name in ("predicted", "conf_high")]
    top = min(1.0, 1.1 * np.nanmax(np.concatenate(every)))
    ax.plot([0, top], [0, top], color=NEUTRAL, linewidth=0.8, label="Perfect calibration")
    for index, (label, risks) in enumerate(parts.items()):
        colour = style_of(index)["color"]
        limits = f"{100 * level:g}% confidence interval" if index == 0 else ""
        ax.vlines(risks["predicted"], risks["conf_low"], risks["conf_high"], colour, label=limits)
        marker = _MARKERS[index % len(_MARKERS)]
        ax.plot(risks["predicted"], risks["estimate"], marker, color=colour, label=legible(label))
    span = -0.02 * top, 1.02 * top
    ax.set(xlim=span, ylim=span, aspect="equal")
    starts = {f"{part['given']:g}" for part in parts.values()} - {"nan"}
    period = f"by {time:g}" if not starts else f"from {' or '.join(sorted(starts))} to {time:g}"
    ax.set(xlabel=f"Predicted risk {period}", ylabel=f"Observed risk {period}")
    ax.legend(fontsize="small", frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
