"""Draw a model's hazard against time."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from icfid._estimands.group import Group, HasHazard
from icfid._results.plot.extras import draw_overlay, explain_limits
from icfid._results.plot.picture import SHADE, THICK, Picture


def draw_hazards(
    picture: Picture, groups: Sequence[Group], level: float, band: bool, overlays: Sequence[Any]
) -> None:
    """Exact times are not smoothed, so their hazard is drawn in steps, as each period's rate."""
    tops = []
    has_steps = False
    for index, model in enumerate(groups):
        style = picture.style(index)
        times, report, is_in_steps = cast(HasHazard, model).hazard_curve(level)
        estimate, low, high = report.values()
        has_steps |= is_in_steps
        if overlays[index] is not None:
            draw_overlay(picture, overlays[index], np.linspace(times[0], times[-1], 200), "hazard")
        (line,) = picture.ax.plot(times, estimate, linewidth=THICK, **style)
        picture.name(picture.labels[index], line)
        picture.occupy(times, *((low, high) if band else (estimate, estimate)))
        if band:
            picture.ax.fill_between(
                times, low, high, color=style["color"], alpha=SHADE, linewidth=0
            )
        top = np.nanmax(high if band else estimate, initial=0.0)
        # A smooth hazard's limits flare at both ends, and would leave no room for the middle.
        middle = np.interp(np.linspace(*times[[0, -1]])[2:-2], times, np.nan_to_num(estimate))
        tops.append(top if is_in_steps and top < np.inf else min(2 * middle.max(), top))
    if band:
        explain_limits(
            picture, level, groups, "confidence interval of each period's rate" * has_steps
        )
    picture.ax.set_ylim(0.0, 1.05 * max(tops) or 1.0)
