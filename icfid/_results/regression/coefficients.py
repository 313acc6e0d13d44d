"""The tables of a regression's coefficients, which need none of its curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.checks import check_level, finite_numbers
from icfid._core.errors import counted
from icfid._core.types import FloatArray, Frame
from icfid._core.wording import p_text, ratio_text
from icfid._data.study.keys import Keys
from icfid._data.study.tidy import Part, refuse_clashes, tidy
from icfid._likelihood.fitted import Regression
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise.regression import ProportionalHazards, Subdistribution
from icfid._likelihood.piecewise.varying.regression import VaryingHazards
from icfid._results.regression.ratios import contrasts_of, pairs_of, ratios_of
from icfid._results.regression.scenarios import Scenarios, Setting, described

_COLUMNS_OF_A_RATIO = ("estimate", "conf_low", "conf_high", "p_value")


def _as_columns(tests: dict[str, dict[str, float]]) -> Part:
    part: dict[str, Any] = {"term": np.array(list(tests), str)}
    for name, kind in (("statistic", float), ("df", int), ("p_value", float)):
        part[name] = np.array([one[name] for one in tests.values()], kind)
    return part


class Line(NamedTuple):
    """A table has a line for each column of the design, and for each period if that varies."""

    column: int
    period: str | None
    contrast: FloatArray

    def named(self, name: str) -> str:
        return name if self.period is None else f"{name}, {self.period}"


@dataclass(frozen=True)
class Coefficients:
    model: Regression

    @property
    def frame(self) -> ModelFrame:
        return self.model.frame

    @property
    def scenarios(self) -> Scenarios:
        return Scenarios(self.frame)

    @cached_property
    def keys(self) -> Keys:
        """There is one for each cause, or for each group that was fitted alone."""
        scenarios = self.scenarios
        return scenarios.keys(scenarios.settings(None, None) if self.frame.is_grouped else [{}])

    @property
    def are_ratios(self) -> bool:
        return bool(self.model.estimates[0].are_logs.all())

    @cached_property
    def lines(self) -> list[Line]:
        course = self.frame.course
        units = enumerate(np.eye(len(self.frame.design.names)))
        if course is None:
            return [Line(k, None, unit) for k, unit in units]
        constant: dict[Any, FloatArray] = {None: course.average}
        return [
            Line(k, period, course.expanded(unit, functions))
            for k, unit in units
            for period, functions in (course.periods if course.is_varying[k] else constant).items()
        ]

    @property
    def _contrasts(self) -> FloatArray:
        return np.array([line.contrast for line in self.lines]) if self.lines else np.empty((0, 0))

    @property
    def _names(self) -> list[str]:
        return [line.named(self.frame.design.names[line.column]) for line in self.lines]

    def table(self, parts: Sequence[Part]) -> Frame:
        return tidy(self.keys, parts)

    def by_key(self, texts: Sequence[str]) -> list[str]:
        labels = self.keys.labels(None)
        return [f"{key}: {text}" if self.keys.columns else text for key in labels for text in texts]

    def heading(self, name: str) -> str:
        frame = self.frame
        cohort = frame.cohort
        subjects = frame.subjects_in()
        rows = int(cohort.subjects.sum())
        strata = len(frame.stratum_names)
        cluster = frame.clusters
        kinds = ("group", "groups") if frame.is_grouped else ("stratum", "strata")
        parts = [
            *([] if subjects is None else [counted(subjects, "subject", "subjects")]),
            *[counted(rows, "row", "rows")] * (subjects != rows),
            *frame.events_in_words,
            *[counted(strata, *kinds)] * bool(cohort.strata),
            *["delayed entry"] * bool(cohort.has_delayed_entry and subjects == rows),
            *["right truncation"] * (cohort.until is not None),
            *([] if cluster is None or not cohort.cluster else [f"{cluster.max() + 1:,} clusters"]),
            *["sampling weights"] * (cohort.sampling_weights is not None),
            *["design strata"] * bool(cohort.design_strata),
        ]
        return f"icfid.{name}: {', '.join(parts)}"

    def as_text(self) -> list[list[str]]:
        ratios = self.ratios(0.95)
        terms = self.by_key(self._names)
        rows = [
            [term, ratio_text(*limits), p_text(p)]
            for term, *limits, p in zip(
                terms, *(ratios[k] for k in _COLUMNS_OF_A_RATIO), strict=True
            )
        ]
        return [["Term", f"{self.model.kind} (95% CI)", "p"], *rows] if rows else []

    def _ratios(self, contrasts: FloatArray, level: float) -> list[dict[str, FloatArray]]:
        return [ratios_of(one, contrasts, check_level(level)) for one in self.model.estimates]

    def ratios(self, level: float) -> dict[str, FloatArray]:
        """Return the ratio of each line, one cause after another."""
        parts = self._ratios(self._contrasts, level)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def summary(self, level: float) -> Frame:
        columns = [line.column for line in self.lines]
        terms: dict[str, Any] = {"term": np.array(self.frame.design.names, str)[columns]}
        if self.frame.course is not None:
            terms["period"] = np.array([line.period or "all" for line in self.lines])
        return self.table([terms | one for one in self._ratios(self._contrasts, level)])

    def of_pairs(
        self,
        pairs: list[tuple[Setting, Setting]],
        times: FloatArray | None,
        level: float,
        efficacy: bool,
    ) -> list[dict[str, FloatArray]]:
        """Return the ratios of each pair and cause, at each of the `times`."""
        course = self.frame.course
        parts = []
        for contrast in contrasts_of(self.scenarios, pairs):
            if course is not None and times is None and contrast[course.is_varying].any():
                raise ValueError("This ratio changes with time, so give `times`.")
            at = np.zeros(1) if times is None else times
            contrasts = (
                np.tile(contrast, (at.size, 1)) if course is None else course.at(contrast, at)
            )
            for ratios in self._ratios(contrasts, level):
                estimate, low, high, p_value = (ratios[name] for name in _COLUMNS_OF_A_RATIO)
                values = (1 - estimate, 1 - high, 1 - low) if efficacy else (estimate, low, high)
                parts.append(dict(zip(_COLUMNS_OF_A_RATIO, (*values, p_value), strict=True)))
        return parts

    def between(
        self, at: Any, versus: Any, level: float, times: Any = None, efficacy: bool = False
    ) -> Frame:
        pairs = pairs_of(self.scenarios, at, versus)
        when = {} if times is None else {"time": finite_numbers("times", times)}
        ratios = iter(self.of_pairs(pairs, when.get("time"), level, efficacy))
        parts: list[Any] = [
            {"reference": described({name: theirs[name] for name in versus})} | when | next(ratios)
            for _, theirs in pairs
            for _ in self.model.estimates
        ]
        return tidy(self.scenarios.keys([ours for ours, _ in pairs]), parts)

    def covariance(self) -> Frame:
        refuse_clashes(names := self._names, ["term"])
        matrices = [one.covariance for one in self.model.estimates]
        if self.frame.course is not None:
            matrices = [self._contrasts @ one @ self._contrasts.T for one in matrices]
        columns = (dict(zip(names, one, strict=True)) for one in matrices)
        return self.table([{"term": np.array(names, str), **matrix} for matrix in columns])

    def diagnostics(self, of_fits: Sequence[dict[str, Any]]) -> Frame:
        frame = self.frame
        subjects = frame.subjects_in()
        parts = [
            {"subjects": np.nan if subjects is None else subjects}
            | {"events": int(frame.rows.subjects @ frame.is_event(cause)), **figures}
            for cause, figures in zip(frame.causes, of_fits, strict=True)
        ]
        return self.table(parts)

    def _tests(
        self, tests: Sequence[Callable[[list[int]], dict[str, float]]], overall: bool
    ) -> Frame:
        terms = dict(self.frame.design.terms)
        parts = []
        if overall and terms:
            terms["(overall)"] = list(range(len(self.frame.design.names)))
        for test, estimates in zip(tests, self.model.estimates, strict=True):
            outcomes = list(
                map(
                    estimates.test if np.isnan(estimates.coefficients).any() else test,
                    terms.values(),
                )
            )
            parts.append(_as_columns(dict(zip(terms, outcomes, strict=True))))
        return self.table(parts)

    def term_test(self) -> Frame:
        if isinstance(self.model, VaryingHazards):
            return self.table([_as_columns(self.model.term_tests())])
        return self._tests([one.test for one in self.model.estimates], False)

    def ph_test(self, model: ProportionalHazards | Subdistribution, overall: bool) -> Frame:
        if not self.frame.design.names:
            return self.term_test()  # which has no rows either
        return self._tests([drift.test for drift in model.drifts()], overall)
