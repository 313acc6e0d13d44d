"""Draw a hazard ratio, or an efficacy, against time."""

from typing import Any

import numpy as np

from icfid._core.types import Axes, Labels
from icfid._results.plot.models import show_ratios
from icfid._results.plot.picture import NEUTRAL, SHADE, THICK, Picture
from icfid._results.regression.coefficients import Coefficients
from icfid._results.regression.ratios import pairs_of
from icfid._results.regression.scenarios import described

_STEPS = 200
_FURTHEST = 1e4  # an open limit is drawn as far as this


def plot_hazard_ratio(
    coefficients: Coefficients,
    at: Any,
    versus: Any,
    level: float,
    efficacy: bool,
    labels: Labels,
    ax: Axes | None,
) -> Axes:
    frame = coefficients.frame
    rows = frame.rows
    pairs = pairs_of(coefficients.scenarios, at, versus)
    keys = coefficients.scenarios.keys([ours for ours, _ in pairs])
    end = np.where(rows.had_event, rows.right, rows.left).max()
    times = np.linspace(rows.entry.min(), end, _STEPS)
    if frame.course is not None:
        times = np.union1d(
            times, [frame.course.edges[:-1], np.nextafter(frame.course.edges[:-1], np.inf)]
        )
    parts = coefficients.of_pairs(pairs, times, level, efficacy)
    title = f"Against {described({name: pairs[0][1][name] for name in versus})}"
    picture = Picture(ax, keys.labels(labels), title, frame.cohort.unit)
    ax = picture.ax
    least = np.nanmin([part["estimate"] for part in parts], initial=0.0)
    bounds = (least - 1, 1.0) if efficacy else (1 / _FURTHEST, _FURTHEST)
    ax.axhline(float(not efficacy), color=NEUTRAL, linewidth=0.8)
    for index, part in enumerate(parts):
        style = picture.style(index)
        low, high = (np.clip(part[side], *bounds) for side in ("conf_low", "conf_high"))
        ax.fill_between(times, low, high, color=style["color"], alpha=SHADE, linewidth=0)
        picture.name(
            picture.labels[index], ax.plot(times, part["estimate"], linewidth=THICK, **style)[0]
        )
        picture.occupy(times, low, high)
    picture.note(
        f"{100 * level:g}% confidence interval", patch=True, color=NEUTRAL, alpha=SHADE, linewidth=0
    )
    if efficacy:
        ax.yaxis.set_major_formatter("{x:.0%}")
        return picture.finish("Efficacy")
    show_ratios(ax)
    return picture.finish(coefficients.model.kind)
