"""Draw the smooth model's hazard against time."""

from collections.abc import Sequence

import numpy as np

from icfid._folding import of_any_cause
from icfid._inference.estimands import ESTIMANDS
from icfid._inference.group import Group
from icfid._inference.modelled import Modelled
from icfid._inference.report import report_of
from icfid._plot.picture import NEUTRAL, SHADE, THICK, Picture
from icfid._types import FloatArray


def model_in_words(groups: Sequence[Group]) -> str:
    """Name the smooth interval. Of exact times the model assumes nothing."""
    if any(of_any_cause(group.curves.intervals).has_gaps for group in groups):
        return "interval, if hazard is gradual"
    return "likelihood confidence interval"


def _breaks(model: Modelled, start: float) -> FloatArray:
    """The model's own pieces. Those of exact times are not smoothed, so they are joined."""
    curve = model.curve
    pieces = max(
        (curve.errors.model.baselines[s].pieces for s in curve.strata), key=lambda p: p.events.sum()
    )
    enough = 2 * np.sqrt(pieces.events.sum()) * pieces.share_of_exact_events
    so_far, kept = np.append(0.0, pieces.events.cumsum()), [0]
    for k in range(1, so_far.size - 1):
        if so_far[k] - so_far[kept[-1]] >= enough and so_far[-1] - so_far[k] >= enough / 2:
            kept.append(k)
    edges, end = pieces.edges[kept], curve.times[-1]
    start = start if start < end else curve.times[0]
    inner = edges[(edges > start + 1e-3 * (end - start)) & (edges < end)]
    return np.concatenate(([start], inner, [end]))


def draw_hazards(
    picture: Picture, groups: Sequence[Group], given: float | None, level: float, band: bool
) -> None:
    """A curve starts at the first visit: before it the data say nothing of the hazard's shape."""
    tops = []
    for index, group in enumerate(groups):
        model, style = group.smooth, picture.style(index)
        if model.intervals.earliest < 0.0:
            raise ValueError("A hazard counts from time 0, but some times are negative.")
        breaks = _breaks(model, max(model.curve.first_visit, model.curve.times[0], given or 0.0))
        asked = ESTIMANDS["hazard"], breaks
        report = report_of(model.estimate(*asked), *model.limits(*asked, level))
        times = np.concatenate((breaks[:1], (breaks[1:] + breaks[:-1]) / 2, breaks[-1:]))
        estimate, low, high = (np.pad(values, 1, "edge") for values in report.values())
        (line,) = picture.ax.plot(times, estimate, linewidth=THICK, **style)
        picture.name(picture.labels[index], line)
        picture.occupy(times, *((low, high) if band else (estimate, estimate)))
        if band:
            picture.ax.fill_between(
                times, low, high, color=style["color"], alpha=SHADE, linewidth=0
            )
        # Limits flare at both ends, and would leave no room for the middle.
        middle = np.interp(np.linspace(*breaks[[0, -1]])[2:-2], times, np.nan_to_num(estimate))
        tops.append(min(2 * middle.max(), np.nanmax(high if band else estimate, initial=0.0)))
    if band:
        words = f"{100 * level:g}% {model_in_words(groups)}"
        picture.note(words, patch=True, facecolor=NEUTRAL, alpha=SHADE)
    picture.ax.set_ylim(0.0, 1.05 * max(tops) or 1.0)
