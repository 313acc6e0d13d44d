"""Fit and ask in one call. The question is checked first, so a slip costs no sampling."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, cast

from numpy.typing import ArrayLike

from icfid._api.docs import documented
from icfid._api.fitting import Check, fit_after, sample_after
from icfid._api.options import FitOptions, checked, read
from icfid._api.result import Fit, table_at_risk
from icfid._errors import import_extra
from icfid._inference.competing import SURVIVAL, Said, meant
from icfid._inference.group import Group
from icfid._inference.paper_table import Layout
from icfid._inference.question import Question
from icfid._inference.report import Report
from icfid._inference.tables import Pending, answer_alone, answer_of_causes
from icfid._machine import check_table
from icfid._plot.curves import plot_question
from icfid._sampler.group import Sample, Settings
from icfid._sampler.workers import Job
from icfid._study.keys import Keys
from icfid._study.study import Study
from icfid._study.tidy import tidy
from icfid._types import (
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
    Quantity,
    Scale,
    TableT,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _check_for(question: Question, check_keys: Callable[[Keys], object] = id) -> Check:
    def check(study: Study, settings: Settings) -> None:
        check_keys(study.keys)
        if study.keys.causes:
            question.check_for_causes()
        question.interval_for(settings.grid is not None)
        last_known = {
            study.keys.name(index): math.inf if rows.is_complete else rows.follow_up
            for index, rows in enumerate(study.groups)
        }
        question.check_follow_up(study.earliest, last_known)
        times = settings.grid_points if question.queries is None else question.queries.rows
        check_table(times, settings.first_draws, times * study.n_groups)

    return check


def _fit_for(
    question: Question,
    frame: Frame,
    left: str,
    right: str,
    options: FitOptions,
    check_keys: Callable[[Keys], object] = id,
) -> Fit[Any]:
    return fit_after(
        _check_for(question, check_keys), frame, left, right, options, question.interval
    )


def _answer(question: Question, frame: Frame, left: str, right: str, options: FitOptions) -> Frame:
    """Where no warning has to see every group, each one's draws go as soon as it is answered."""
    is_plain = question.interval in (None, "guarded") and question.estimand.argument is not None
    if not is_plain or options.get("grid") is not None:
        return _fit_for(question, frame, left, right, options)._answer(question)

    if options.get("cause") is not None:
        found = sample_after(
            _check_for(question), frame, left, right, options, partial(_of_one_cause, question)
        )
        return tidy(found[0].keys, answer_of_causes(question, found[1], found[0].keys.causes))

    def keep(job: Job, sample: Sample) -> Report:
        return answer_alone(question, Group(job.name, sample.curves))

    study, reports = sample_after(_check_for(question), frame, left, right, options, keep)
    return tidy(study.keys, reports)


def _of_one_cause(question: Question, job: Job, sample: Sample) -> Pending:
    return Pending.of(question, Group(job.name, sample.curves))


def _meant(what: Said, options: FitOptions) -> Said:
    return meant(what, options.get("cause") is not None)


def _picture_question(what: Plotted, level: float, interval: IntervalKind | None) -> Question:
    import_extra("matplotlib", "Plotting")
    return plot_question(what, level, interval)


@documented(FitOptions, like=Fit.at_risk)
def at_risk(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    times: ArrayLike | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Count what is known of the subjects at each time. Nothing is sampled.

    Examples
    --------
    >>> import icfid
    >>> icfid.datasets.cosmesis().icfid.at_risk(by="treatment", times=0)["n_at_risk"].to_list()
    [46, 48]
    """
    study = read(frame, left, right, checked(options, FitOptions))
    return cast(TableT, table_at_risk(study.keys, study.groups, times))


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
    """Fit, and call `Fit.survival`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.survival(by="treatment", times=24, rng=1)
    >>> found["estimate"].round(1).to_list()
    [0.7, 0.4]
    """
    question = Question.checked("survival", times, level, interval, center, given)
    return cast(TableT, _answer(question, frame, left, right, options))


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
    """Fit, and call `Fit.cdf`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.cdf(by="treatment", times=24, rng=1)
    >>> found["estimate"].round(1).to_list()
    [0.3, 0.6]
    """
    question = Question.checked("cdf", times, level, interval, center, given)
    return cast(TableT, _answer(question, frame, left, right, options))


@documented(FitOptions, like=Fit.quantile)
def quantile(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    probs: ArrayLike = 0.5,
    level: float = 0.95,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.quantile`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.quantile(probs=[0.25, 0.5], rng=1)
    >>> found.columns
    ['prob', 'estimate', 'conf_low', 'conf_high']
    """
    question = Question.checked("quantile", probs, level, interval)
    return cast(TableT, _answer(question, frame, left, right, options))


@documented(FitOptions, like=Fit.rmst)
def rmst(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    horizon: ArrayLike,
    level: float = 0.95,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.rmst`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.rmst(horizon=12, rng=1)
    >>> found["estimate"].round().to_list()
    [11.0]
    """
    question = Question.checked("rmst", horizon, level, interval)
    return cast(TableT, _answer(question, frame, left, right, options))


@documented(FitOptions, like=Fit.time_lost)
def time_lost(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    horizon: ArrayLike,
    level: float = 0.95,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.time_lost`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.time_lost(horizon=12, rng=1)
    >>> found["estimate"].round().to_list()
    [1.0]
    """
    question = Question.checked("time_lost", horizon, level, interval)
    return cast(TableT, _answer(question, frame, left, right, options))


@documented(FitOptions, like=Fit.mean)
def mean(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    level: float = 0.95,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.mean`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.mean(rng=1)
    >>> found["conf_low"][0] > 24
    True
    """
    question = Question.checked("mean", None, level, interval)
    return cast(TableT, _answer(question, frame, left, right, options))


@documented(FitOptions, like=Fit.std)
def std(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    level: float = 0.95,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.std`.

    Examples
    --------
    >>> import icfid
    >>> icfid.datasets.cosmesis().icfid.std(rng=1).row(0)
    (None, None, None)
    """
    question = Question.checked("std", None, level, interval)
    return cast(TableT, _answer(question, frame, left, right, options))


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
    interval: Pointwise | None = None,
    digits: int = 2,
    labels: Labels = None,
    quantity: str | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.table`.

    Examples
    --------
    >>> import icfid
    >>> icfid.datasets.cosmesis().icfid.table(times=24, rng=1).row(0)
    ('Subjects', '94')
    """
    has_causes = options.get("cause") is not None
    layout = Layout.checked(times, probs, horizon, level, interval, digits, has_causes=has_causes)

    def check(study: Study, settings: Settings) -> None:
        study.keys.without_cause.labels(labels)
        for question in layout.questions:
            _check_for(question)(study, settings)

    found = fit_after(check, frame, left, right, options, interval).table(
        times=times,
        probs=probs,
        horizon=horizon,
        reference=reference,
        level=level,
        interval=interval,
        digits=digits,
        quantity=quantity,
        labels=labels,
    )
    return cast(TableT, found)


@documented(FitOptions, like=Fit.hazard)
def hazard(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    breaks: ArrayLike,
    level: float = 0.95,
    interval: Pointwise | None = None,
    **options: Unpack[FitOptions],
) -> TableT:
    """Fit, and call `Fit.hazard`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.hazard(breaks=[0, 12, 24], rng=1)
    >>> found.columns
    ['start', 'end', 'estimate', 'conf_low', 'conf_high']
    """
    question = Question.checked("hazard", breaks, level, interval)
    return cast(TableT, _answer(question, frame, left, right, options))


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
    fitted = _fit_for(
        Question.checked("quantile", 0.5, level, interval), frame, left, right, options
    )
    return cast(TableT, fitted.summary(level=level, interval=interval))


@documented(FitOptions, like=Fit.compare)
def compare(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    what: Quantity = SURVIVAL,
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
    """Fit, and call `Fit.compare`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.compare(by="treatment", times=24, rng=1)
    >>> found["estimate"].round(1).to_list()
    [-0.3]
    """
    places = {"times": times, "probs": probs, "horizon": horizon, "breaks": breaks}
    question = Question.for_comparison(
        _meant(what, options), places, level, interval, given, contrast, adjust
    )
    fitted = _fit_for(
        question, frame, left, right, options, lambda keys: keys.pairs(pairs, reference)
    )
    return cast(TableT, fitted._compare(question, pairs, reference))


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
    fitted = fit_after(
        lambda study, _: study.keys.pairs("reference", None), frame, left, right, options
    )
    return cast(TableT, fitted.curve_test())


@documented(FitOptions, like=Fit.plot)
def plot(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Plotted = SURVIVAL,
    level: float = 0.95,
    interval: IntervalKind | None = None,
    npmle: bool = False,
    band: bool = True,
    median: bool = False,
    at_risk: bool | ArrayLike = False,
    counts: Sequence[Count] = (),
    censored: bool = False,
    annotate: Annotation | None = None,
    reference: Any = None,
    overlay: Any = None,
    stack: bool = False,
    legend: Detail = True,
    labels: Labels = None,
    ax: Axes | None = None,
    **options: Unpack[FitOptions],
) -> Axes:
    """Fit, and call `Fit.plot`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.plot(by="treatment", at_risk=True, rng=1)
    >>> found.get_xlabel()
    'Time'
    """
    question = _picture_question(_meant(what, options), level, interval)
    fitted = _fit_for(question, frame, left, right, options, lambda keys: keys.labels(labels))
    return fitted.plot(
        what,
        level=level,
        interval=interval,
        npmle=npmle,
        band=band,
        median=median,
        at_risk=at_risk,
        counts=counts,
        censored=censored,
        annotate=annotate,
        reference=reference,
        overlay=overlay,
        stack=stack,
        legend=legend,
        labels=labels,
        ax=ax,
    )


@documented(FitOptions, like=Fit.plot_difference)
def plot_difference(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    what: Scale = SURVIVAL,
    reference: Any = None,
    level: float = 0.95,
    interval: IntervalKind | None = None,
    band: bool = True,
    labels: Labels = None,
    ax: Axes | None = None,
    **options: Unpack[FitOptions],
) -> Axes:
    """Fit, and call `Fit.plot_difference`.

    Examples
    --------
    >>> import icfid
    >>> found = icfid.datasets.cosmesis().icfid.plot_difference(by="treatment", rng=1)
    >>> found.get_xlabel()
    'Time'
    """
    question = _picture_question(_meant(what, options), level, interval)
    fitted = _fit_for(
        question, frame, left, right, options, lambda keys: keys.pairs("reference", reference)
    )
    return fitted.plot_difference(
        what, reference=reference, level=level, interval=interval, band=band, labels=labels, ax=ax
    )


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
    question = _picture_question(_meant(what, options), 0.95, None)
    fitted = _fit_for(question, frame, left, right, options, lambda keys: keys.labels(labels))
    return fitted.plot_draws(what, count=count, labels=labels, ax=ax)
