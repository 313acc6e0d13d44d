"""The one-call functions, which fit and ask. A slip in the question costs no sampling."""

from __future__ import annotations

import inspect
from typing import Any, Unpack, cast

from numpy.typing import ArrayLike

from icfid._api.asking import (
    Asking,
    AskingCurve,
    Comparing,
    Contrasting,
    CurveSettings,
    Drawing,
    Plotting,
    Tabling,
)
from icfid._api.docs import documented
from icfid._api.fitting import source_of
from icfid._api.options import FitOptions
from icfid._api.questions import Questions
from icfid._api.result import FOR_DRAWS, Fit
from icfid._core.types import (
    AnyFrame,
    Axes,
    Frame,
    Labels,
    Plotted,
    Pointwise,
    Scale,
    TableT,
)
from icfid._estimands.estimands import Quantity
from icfid._estimands.question import Question
from icfid._results.answers.source import Source


class Unsampled(Questions[TableT], takes=FOR_DRAWS):
    """It answers as a `Fit` does, but samples only if its question needs draws."""

    def __init__(self, frame: AnyFrame[TableT], left: str, right: str, options: FitOptions) -> None:
        self.study = source_of(frame, left, right, options)

    def _source(self, asked: CurveSettings) -> Source:
        return self.study


class _ValueCall(Asking, FitOptions): ...


class _CurveCall(AskingCurve, FitOptions): ...


class _CompareCall(Comparing, FitOptions): ...


class _TableCall(Tabling, FitOptions): ...


class _DifferenceCall(Drawing, Contrasting, FitOptions): ...


class _PlotCall(Plotting, FitOptions): ...


def _ask(method: str, frame: Frame, left: str, right: str, options: Any, **arguments: Any) -> Any:
    """Pass the arguments of a question to the method of the same name, and read by the rest."""
    of_question = inspect.signature(getattr(Fit, method)).parameters.keys() & options.keys()
    arguments |= {name: options.pop(name) for name in of_question}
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


@documented(_CurveCall, like=Fit.survival)
def survival(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    **options: Unpack[_CurveCall],
) -> TableT:
    """Fit, and call `Fit.survival`."""
    return cast(TableT, _ask("survival", **locals()))


@documented(_CurveCall, like=Fit.cdf)
def cdf(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    **options: Unpack[_CurveCall],
) -> TableT:
    """Fit, and call `Fit.cdf`."""
    return cast(TableT, _ask("cdf", **locals()))


@documented(_ValueCall, like=Fit.quantile)
def quantile(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    probs: ArrayLike = 0.5,
    **options: Unpack[_ValueCall],
) -> TableT:
    """Fit, and call `Fit.quantile`."""
    return cast(TableT, _ask("quantile", **locals()))


@documented(_ValueCall, like=Fit.rmst)
def rmst(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    horizon: ArrayLike,
    **options: Unpack[_ValueCall],
) -> TableT:
    """Fit, and call `Fit.rmst`."""
    return cast(TableT, _ask("rmst", **locals()))


@documented(_ValueCall, like=Fit.time_lost)
def time_lost(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    horizon: ArrayLike,
    **options: Unpack[_ValueCall],
) -> TableT:
    """Fit, and call `Fit.time_lost`."""
    return cast(TableT, _ask("time_lost", **locals()))


@documented(_ValueCall, like=Fit.mean)
def mean(
    frame: AnyFrame[TableT], left: str = "left", right: str = "right", **options: Unpack[_ValueCall]
) -> TableT:
    """Fit, and call `Fit.mean`."""
    return cast(TableT, _ask("mean", **locals()))


@documented(_ValueCall, like=Fit.std)
def std(
    frame: AnyFrame[TableT], left: str = "left", right: str = "right", **options: Unpack[_ValueCall]
) -> TableT:
    """Fit, and call `Fit.std`."""
    return cast(TableT, _ask("std", **locals()))


@documented(_TableCall, like=Fit.table)
def table(
    frame: AnyFrame[TableT], left: str = "left", right: str = "right", **options: Unpack[_TableCall]
) -> TableT:
    """Fit, and call `Fit.table`."""
    return cast(TableT, _ask("table", **locals()))


@documented(_ValueCall, like=Fit.hazard)
def hazard(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    breaks: ArrayLike,
    **options: Unpack[_ValueCall],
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
    median = Question.checked("quantile", 0.5, level, interval)
    return cast(TableT, source_of(frame, left, right, options).summary(median))


@documented(_CompareCall, like=Fit.compare)
def compare(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    what: Quantity | None = None,
    **options: Unpack[_CompareCall],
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


@documented(_PlotCall, like=Fit.plot)
def plot(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Plotted | None = None,
    **options: Unpack[_PlotCall],
) -> Axes:
    """Fit, and call `Fit.plot`."""
    return cast(Axes, _ask("plot", **locals()))


@documented(_DifferenceCall, like=Fit.plot_difference)
def plot_difference(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Scale | None = None,
    reference: Any = None,
    **options: Unpack[_DifferenceCall],
) -> Axes:
    """Fit, and call `Fit.plot_difference`."""
    return cast(Axes, _ask("plot_difference", **locals()))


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
