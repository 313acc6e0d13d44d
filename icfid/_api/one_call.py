"""Each function fits and asks in one call. A slip in the question costs no sampling."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack, cast

from numpy.typing import ArrayLike

from icfid._api.docs import documented
from icfid._api.fitting import source_of
from icfid._api.options import Choice, FitOptions
from icfid._api.questions import Questions
from icfid._api.ratios import Ratios
from icfid._api.result import Fit
from icfid._core.types import (
    Adjustment,
    Annotation,
    AnyFrame,
    Center,
    Contrast,
    Count,
    Detail,
    Frame,
    IntervalKind,
    Labels,
    Pairs,
    Plotted,
    Pointwise,
    Scale,
    TableT,
)
from icfid._estimands.estimands import Quantity
from icfid._estimands.question import Question
from icfid._results.answers.source import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Unsampled(Questions[TableT]):
    """It answers as a `Fit` does, but samples only if its question needs draws."""

    def __init__(self, frame: AnyFrame[TableT], left: str, right: str, options: FitOptions) -> None:
        self.study = source_of(frame, left, right, options)

    def _source(self, choice: Choice) -> Source:
        return self.study


def _ask(
    method: str, frame: Frame, left: str, right: str, options: FitOptions, **arguments: Any
) -> Any:
    """Pass all of a function's own arguments to the method of the same name."""
    return getattr(Unsampled(frame, left, right, options), method)(**arguments)


@documented(FitOptions, like=Fit.at_risk)
def at_risk(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Count what is known of the subjects at each time. Nothing is sampled."""
    return cast(TableT, _ask("at_risk", **locals()))


@documented(FitOptions, like=Fit.survival)
def survival(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    level: float = 0.95,
    interval: IntervalKind | None = None,
    center: Center = "median",
    given: float | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.survival`."""
    return cast(TableT, _ask("survival", **locals()))


@documented(FitOptions, like=Fit.cdf)
def cdf(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    level: float = 0.95,
    interval: IntervalKind | None = None,
    center: Center = "median",
    given: float | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.cdf`."""
    return cast(TableT, _ask("cdf", **locals()))


@documented(FitOptions, like=Fit.quantile)
def quantile(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    probs: ArrayLike = 0.5,
    level: float = 0.95,
    given: float | None = None,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.quantile`."""
    return cast(TableT, _ask("quantile", **locals()))


@documented(FitOptions, like=Fit.rmst)
def rmst(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    horizon: ArrayLike,
    level: float = 0.95,
    given: float | None = None,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.rmst`."""
    return cast(TableT, _ask("rmst", **locals()))


@documented(FitOptions, like=Fit.time_lost)
def time_lost(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    horizon: ArrayLike,
    level: float = 0.95,
    given: float | None = None,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.time_lost`."""
    return cast(TableT, _ask("time_lost", **locals()))


@documented(FitOptions, like=Fit.mean)
def mean(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    level: float = 0.95,
    given: float | None = None,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.mean`."""
    return cast(TableT, _ask("mean", **locals()))


@documented(FitOptions, like=Fit.std)
def std(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    level: float = 0.95,
    given: float | None = None,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.std`."""
    return cast(TableT, _ask("std", **locals()))


@documented(FitOptions, like=Fit.table)
def table(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    probs: ArrayLike | None = 0.5,
    horizon: ArrayLike | None = None,
    reference: Any = None,
    level: float = 0.95,
    given: float | None = None,
    interval: Pointwise | None = None,
    digits: int | None = None,
    labels: Labels = None,
    quantity: str | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.table`."""
    return cast(TableT, _ask("table", **locals()))


@documented(FitOptions, like=Fit.hazard)
def hazard(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    breaks: ArrayLike,
    level: float = 0.95,
    given: float | None = None,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.hazard`."""
    return cast(TableT, _ask("hazard", **locals()))


@documented(FitOptions, like=Fit.summary)
def summary(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    level: float = 0.95,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.summary`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.summary(by="treatment", rng=1)
    >>> found["n"].to_list()
    [46, 48]
    """
    return cast(
        TableT,
        source_of(frame, left, right, options).summary(
            Question.checked("quantile", 0.5, level, interval)
        ),
    )


@documented(FitOptions, like=Fit.compare)
def compare(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    what: Quantity | None = None,
    reference: Any = None,
    times: ArrayLike | None = None,
    probs: ArrayLike | None = None,
    horizon: ArrayLike | None = None,
    breaks: ArrayLike | None = None,
    given: float | None = None,
    contrast: Contrast = "difference",
    pairs: Pairs = "reference",
    adjust: Adjustment | None = None,
    level: float = 0.95,
    interval: IntervalKind | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.compare`."""
    return cast(TableT, _ask("compare", **locals()))


@documented(FitOptions, like=Fit.curve_test)
def curve_test(
    frame: AnyFrame[TableT], left: str = "left", right: str = "right", **options: Unpack[FitOptions]
) -> TableT:
    """Fit, and call `Fit.curve_test`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.curve_test(by="treatment", rng=1)
    >>> found["p_value"][0] < 0.05
    True
    """
    return cast(TableT, source_of(frame, left, right, options).curve_test())


@documented(FitOptions, like=Fit.plot)
def plot(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Plotted | None = None,
    level: float = 0.95,
    given: float | None = None,
    interval: IntervalKind | None = None,
    npmle: bool = False,
    band: bool = True,
    median: bool = False,
    at_risk: bool | ArrayLike = False,
    counts: Sequence[Count] = (),
    censored: bool = False,
    annotate: Annotation | Ratios[Any] | None = None,
    reference: Any = None,
    overlay: Any = None,
    stack: bool = False,
    causes: Any = None,
    panels: bool = False,
    legend: Detail = True,
    labels: Labels = None,
    quantity: str | None = None,
    ax: Axes | None = None,
    **options: Unpack[FitOptions],
) -> Axes:
    """Fit, and call `Fit.plot`."""
    return cast("Axes", _ask("plot", **locals()))


@documented(FitOptions, like=Fit.plot_difference)
def plot_difference(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Scale | None = None,
    reference: Any = None,
    level: float = 0.95,
    given: float | None = None,
    interval: IntervalKind | None = None,
    band: bool = True,
    labels: Labels = None,
    quantity: str | None = None,
    ax: Axes | None = None,
    **options: Unpack[FitOptions],
) -> Axes:
    """Fit, and call `Fit.plot_difference`."""
    return cast("Axes", _ask("plot_difference", **locals()))


@documented(FitOptions, like=Fit.plot_draws)
def plot_draws(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Scale = "cdf",
    count: int = 1,
    labels: Labels = None,
    ax: Axes | None = None,
    **options: Unpack[FitOptions],
) -> Axes:
    """Fit, and call `Fit.plot_draws`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.plot_draws(count=2, rng=1)
    >>> found.get_xlabel()
    'Time'
    """
    return source_of(frame, left, right, options).plot_draws(what, count, labels, ax)
