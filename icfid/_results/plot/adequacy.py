"""Draw a family against the fiducial band: on probability paper, or as uniform residuals."""

from collections.abc import Callable, Sequence

import numpy as np

from icfid._core.types import Axes, FloatArray
from icfid._estimands.group import Report
from icfid._results.plot.picture import NEUTRAL, PLAIN_TEXT, SHADE, THICK, Picture

_TICKS = np.array([1e-4, 0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999])


def _draw_band(
    picture: Picture, index: int, band: Report, height: Callable[[FloatArray], FloatArray]
) -> None:
    colour = picture.style(index)["color"]
    times = band["time"]
    estimate, low, high = (height(band[k]) for k in ("estimate", "conf_low", "conf_high"))
    picture.ax.fill_between(times, low, high, color=colour, alpha=SHADE, linewidth=0)
    (marks,) = picture.ax.plot(times, estimate, "o", markersize=2.5, color=colour)
    picture.name(picture.labels[index], marks)
    picture.occupy(times, low, high)


def _explain(picture: Picture, level: float, title: str) -> None:
    words = f"{100 * level:g}% band that assumes no family"
    picture.note(words, patch=True, facecolor=NEUTRAL, alpha=SHADE)
    picture.ax.set_title(title, loc="left", size="medium", **PLAIN_TEXT)


def plot_residuals(picture: Picture, bands: Sequence[Report], level: float, title: str) -> Axes:
    picture.ax.plot([0, 1], [0, 1], color=NEUTRAL, linewidth=0.8)
    picture.occupy(*[np.linspace(0, 1)] * 3)
    for index, band in enumerate(bands):
        _draw_band(picture, index, band, lambda values: values)
    _explain(picture, level, title)
    picture.ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    ax = picture.finish("Observed share with the event")
    ax.set_xlabel("Fitted share with the event")
    return ax


def plot_probability(
    picture: Picture,
    lines: Sequence[tuple[Report, FloatArray, FloatArray]],
    paper: tuple[Callable[[FloatArray], FloatArray], bool],
    level: float,
    title: str,
) -> Axes:
    """`paper` is the scale of F on which the family is straight, and whether in log time."""
    straightened, is_of_logs = paper
    shown = np.concatenate([v for band, _, cdf in lines for v in (band["estimate"], cdf)])
    shown = shown[(shown > 0) & (shown < 1)]
    least = max(_TICKS[0], shown.min(initial=0.05) / 2)
    most = min(_TICKS[-1], 1 - (1 - shown.max(initial=0.05)) / 2, 4 * shown.max(initial=0.25))

    def height(cdf: FloatArray) -> FloatArray:
        return straightened(np.clip(cdf, least, most))

    for index, (band, times, cdf) in enumerate(lines):
        inside = np.where(
            (band["estimate"] > least) & (band["estimate"] < most), band["estimate"], np.nan
        )
        _draw_band(picture, index, band | {"estimate": inside}, height)
        line = np.where((cdf > least) & (cdf < most), height(cdf), np.nan)
        picture.ax.plot(times, line, linewidth=THICK, **picture.style(index))
    ticks = _TICKS[(least <= _TICKS) & (most >= _TICKS)]
    picture.ax.set_yticks(height(ticks), [f"{100 * tick:g}%" for tick in ticks])
    picture.ax.set_ylim(*height(np.array([least, most])))
    if is_of_logs:
        from matplotlib import ticker

        picture.ax.set_xscale("log")
        decades = np.ptp(np.log10(picture.ax.get_xlim()))
        steps = ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
        picture.ax.xaxis.set_major_locator(ticker.MaxNLocator(6) if decades < 1 else steps)
        picture.ax.xaxis.set_major_formatter("{x:g}")
        picture.ax.xaxis.set_minor_locator(ticker.NullLocator())
    _explain(picture, level, title)
    return picture.finish("Share with the event")
