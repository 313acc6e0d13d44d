"""The answers that only a parametric family gives."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icfid._core.types import Axes, FloatArray, Frame, Labels
from icfid._core.wording import family_title, with_limits
from icfid._data.study.keys import Keys
from icfid._data.study.tidy import tidy
from icfid._estimands.estimands import ESTIMANDS
from icfid._estimands.group import Group
from icfid._estimands.question import Question
from icfid._likelihood.parametric.model import Families
from icfid._likelihood.parametric.quantities import of_family_alone
from icfid._results.answers.of_model import ModelSource
from icfid._results.plot.picture import Picture
from icfid._results.regression.coefficients import Coefficients
from icfid._results.regression.scenarios import Scenarios

_NEARLY_ALL = 0.999
_MOST_DEFAULT_DAYS = 1_000
_DIGITS_SHOWN = 3


def title(model: Families) -> str:
    return family_title(
        [family.title for family in model.families], Coefficients(model).keys.labels(None)
    )


def picture(model: Families, ax: Axes | None, labels: Labels) -> Picture:
    return ModelSource(model, None, None).picture(ax, labels)


def _parameter_text(estimate: float, low: float, high: float) -> str:
    size = next((abs(v) for v in (estimate, high, low) if 0 < abs(v) < math.inf), 1.0)
    digits = (
        _DIGITS_SHOWN - 1 - math.floor(math.log10(min(size, high - low if high > low else size)))
    )
    return with_limits(estimate, low, high, min(max(digits, 0), 12))


def described(model: Families) -> tuple[str, list[list[str]], list[list[str]]]:
    """Return a heading, and tables of the parameters and of the ratios."""
    coefficients = Coefficients(model)
    labels = coefficients.keys.labels(None)
    tried = len(model.groups[0].chosen.candidates)
    choice = f", chosen from {tried}" * (tried > 1)
    rows = [
        [f"{label}: {name}" if label else name, _parameter_text(*limits)]
        for label, part in zip(labels, model.parameters(0.95), strict=True)
        for name, *limits in zip(*list(part.values())[1:], strict=True)
    ]
    heading = f"{coefficients.heading('Parametric')}\n  {title(model)}{choice}"
    return (
        heading,
        [["Parameter", "Estimate (95% CI)"], *rows],
        [] if model.no_ratio else coefficients.as_text(),
    )


def remarks(model: Families) -> list[list[str]]:
    """Return sentences to print below the tables."""
    rows = model.frame.rows
    end = max(rows.left.max(), rows.right[rows.had_event].max(initial=-np.inf))
    titles = " or ".join(dict.fromkeys(family.title for family in model.families))
    beyond = f"Beyond {end:g}, where the data end, every number rests on the {titles} family."
    return [[text] for text in (model.no_ratio, beyond) if text]


def _by_key(keys: Keys, values: list[Any]) -> Any:
    if len(values) == 1:
        return values[0]
    return {key if key[1:] else key[0]: v for key, v in zip(keys.values, values, strict=True)}


def frozen(model: Families, at: Any) -> Any:
    scenarios = Scenarios(model.frame)
    settings = scenarios.settings(at, None)
    return _by_key(scenarios.keys(settings), list(map(model.frozen, scenarios.of(settings))))


class _Overlay(NamedTuple):
    group: Group

    @property
    def label(self) -> str:
        return f"Fitted {self.group.family}"

    def cdf(self, times: FloatArray) -> FloatArray:
        return self.group.estimate(ESTIMANDS["cdf"], times)


def overlays(model: Families) -> Any:
    """Return each group's curve, or each level's if the model has one covariate of levels."""
    covariates = model.frame.cohort.covariates
    is_of_levels = len(covariates) == 1 and covariates[0].levels is not None
    source = ModelSource(model, None, str(covariates[0].name) if is_of_levels else None)
    return _by_key(source.keys, list(map(_Overlay, source.groups(Question.checked("cdf", None)))))


def _usual_days(source: ModelSource, for_epiestim: bool) -> FloatArray:
    ends = Question.checked(
        "quantile", [1 - _NEARLY_ALL, _NEARLY_ALL], given=1 if for_epiestim else None
    )
    first, last = np.transpose([k.estimate(ends.estimand, ends.at) for k in source.groups(ends)])
    if not last.max() - min(first.min(), 0) < _MOST_DEFAULT_DAYS:
        raise ValueError(
            f"Not nearly all have the event in {_MOST_DEFAULT_DAYS:,} days. Give `days`."
        )
    return np.arange(min(np.floor(first.min()), 0.0), np.ceil(last.max()) + 1)


def daily(source: ModelSource, days: ArrayLike | None, level: float, for_epiestim: bool) -> Frame:
    question = Question.checked(
        "cdf", _usual_days(source, for_epiestim) if days is None else days, level
    )
    if (question.at % 1 > 0).any():
        raise ValueError("`days` must be whole numbers.")
    estimand = of_family_alone("daily, later" if for_epiestim else "daily")
    reports = source.reports(replace(question, estimand=estimand))
    parts = [{"day": report.pop("time").astype(np.int64), **report} for report in reports]
    return tidy(source.keys, parts)
