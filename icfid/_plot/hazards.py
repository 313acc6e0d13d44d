"""Draw the smooth model's hazard against time."""

from collections.abc import Sequence

import numpy as np

from icfid._inference.estimands import ESTIMANDS
from icfid._inference.group import Group, report_of
from icfid._inference.modelled import ModelGroup
from icfid._plot.extras import explain_limits
from icfid._plot.picture import SHADE, THICK, Picture
from icfid._types import FloatArray


def _breaks(model: ModelGroup, start: float) -> FloatArray:
    """Return the model's own pieces. Those of exact times are not smoothed, so they are joined."""
    curve = model.curve
    pieces = max(
        (curve.covariance.model.baselines[s].pieces for s in curve.strata),
        key=lambda p: p.events.sum(),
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


def draw_hazards(picture: Picture, groups: Sequence[Group], level: float, band: bool) -> None:
    """A curve starts at the first visit: before it the data say nothing of the hazard's shape."""
    tops = []
    for index, model in enumerate(groups):
        assert isinstance(model, ModelGroup)
        style = picture.style(index)
        breaks = _breaks(model, max(model.curve.first_visit, model.curve.start))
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
        explain_limits(picture, level, groups)
    picture.ax.set_ylim(0.0, 1.05 * max(tops) or 1.0)
