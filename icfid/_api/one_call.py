"""Fit and ask in one call. The question is checked first, so a slip costs no sampling."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from icfid._api.fitting import fit_after
from icfid._api.options import FitOptions, takes
from icfid._errors import import_extra
from icfid._fit import Fit
from icfid._frames.study import Study
from icfid._inference.question import Question
from icfid._machine import check_table
from icfid._plot import curve_question
from icfid._sampler.group import Settings
from icfid._types import Center, Frame, IntervalKind, Pointwise, Quantity, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_COMPARISON: Any = object()


def _fit_for(
    question: Question,
    frame: Frame,
    left: str,
    right: str,
    options: FitOptions,
    reference: Any = _NO_COMPARISON,
) -> Fit:
    def check(study: Study, settings: Settings) -> None:
        if reference is not _NO_COMPARISON:
            study.keys.split_at(reference)
        question.interval_for(settings.grid is not None)
        last_known = {
            study.keys.name(index): math.inf if rows.is_finished else rows.follow_up
            for index, rows in enumerate(study.groups)
        }
        question.check_follow_up(study.origin, last_known)
        times = settings.grid_points if question.queries is None else question.queries.rows
        check_table(times, sum(settings.first_round()), times * study.n_groups)

    return fit_after(check, frame, left, right, options)


@takes(FitOptions)
def survival(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    level: float = 0.95,
    interval: IntervalKind | None = None,
    center: Center = "median",
    **options: Unpack[FitOptions],
) -> Frame:
    """Estimate survival curves with confidence limits. See `fit` and `Fit.survival`.

    Examples
    --------
    >>> import icfid
    >>> curve = icfid.survival(icfid.datasets.cosmesis(), by="treatment", times=24, rng=1)
    >>> curve["estimate"].round(1).to_list()
    [0.7, 0.4]
    """
    question = Question.checked("survival", times, level, interval, center)
    return _fit_for(question, frame, left, right, options)._answer(question)


@takes(FitOptions)
def cdf(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    level: float = 0.95,
    interval: IntervalKind | None = None,
    center: Center = "median",
    **options: Unpack[FitOptions],
) -> Frame:
    """Estimate distribution functions with confidence limits. See `fit` and `Fit.cdf`."""
    question = Question.checked("cdf", times, level, interval, center)
    return _fit_for(question, frame, left, right, options)._answer(question)


@takes(FitOptions)
def quantile(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    probs: ArrayLike = 0.5,
    level: float = 0.95,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> Frame:
    """Estimate quantiles of the event time. See `fit` and `Fit.quantile`."""
    question = Question.checked("quantile", probs, level, interval)
    return _fit_for(question, frame, left, right, options)._answer(question)


@takes(FitOptions)
def rmst(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    horizon: ArrayLike,
    level: float = 0.95,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> Frame:
    """Estimate the restricted mean survival time. See `fit` and `Fit.rmst`."""
    question = Question.checked("rmst", horizon, level, interval)
    return _fit_for(question, frame, left, right, options)._answer(question)


@takes(FitOptions)
def summary(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    level: float = 0.95,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> Frame:
    """Count each kind of censoring, and estimate the median. See `fit` and `Fit.summary`."""
    question = Question.checked("quantile", 0.5, level, interval)
    return _fit_for(question, frame, left, right, options).summary(level=level, interval=interval)


@takes(FitOptions)
def compare(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Quantity = "survival",
    reference: Any = None,
    times: ArrayLike | None = None,
    probs: ArrayLike | None = None,
    horizon: ArrayLike | None = None,
    level: float = 0.95,
    interval: IntervalKind | None = None,
    **options: Unpack[FitOptions],
) -> Frame:
    """Estimate each group minus a reference group, with p-values. See `fit` and `Fit.compare`."""
    given = {"times": times, "probs": probs, "horizon": horizon}
    question = Question.for_comparison(what, given, level, interval)
    return _fit_for(question, frame, left, right, options, reference)._compare(question, reference)


@takes(FitOptions)
def plot(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Scale = "survival",
    level: float = 0.95,
    interval: IntervalKind | None = None,
    npmle: bool = False,
    ax: Axes | None = None,
    **options: Unpack[FitOptions],
) -> Axes:
    """Draw each group's curve with its confidence limits. See `fit` and `Fit.plot`."""
    import_extra("matplotlib", "Plotting")
    fitted = _fit_for(curve_question(what, level, interval), frame, left, right, options)
    return fitted.plot(what, level=level, interval=interval, npmle=npmle, ax=ax)


@takes(FitOptions)
def plot_difference(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Scale = "survival",
    reference: Any = None,
    level: float = 0.95,
    interval: IntervalKind | None = None,
    ax: Axes | None = None,
    **options: Unpack[FitOptions],
) -> Axes:
    """Draw each group's curve minus a reference group's. See `fit` and `Fit.plot_difference`."""
    import_extra("matplotlib", "Plotting")
    fitted = _fit_for(curve_question(what, level, interval), frame, left, right, options, reference)
    return fitted.plot_difference(what, reference=reference, level=level, interval=interval, ax=ax)


@takes(FitOptions)
def plot_draws(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Scale = "cdf",
    count: int = 1,
    ax: Axes | None = None,
    **options: Unpack[FitOptions],
) -> Axes:
    """Draw single draws between their bounds. See `fit` and `Fit.plot_draws`."""
    import_extra("matplotlib", "Plotting")
    fitted = _fit_for(curve_question(what, 0.95, "interpolated"), frame, left, right, options)
    return fitted.plot_draws(what, count=count, ax=ax)
