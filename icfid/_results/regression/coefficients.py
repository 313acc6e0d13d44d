"""The tables of a regression's coefficients, which need none of its curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.checks import check_level
from icfid._core.errors import counted
from icfid._core.types import FloatArray, Frame
from icfid._core.wording import p_text, ratio_text
from icfid._data.study.keys import Keys
from icfid._data.study.tidy import Part, refuse_clashes, tidy
from icfid._likelihood.fitted import Regression
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise.regression import ProportionalHazards, Subdistribution
from icfid._results.regression.ratios import contrasts_of, pairs_of, ratios_of
from icfid._results.regression.scenarios import Scenarios, described

_COLUMNS_OF_A_RATIO = ("estimate", "conf_low", "conf_high", "p_value")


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
        terms = self.by_key(self.frame.design.names)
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
        """Return the ratio of each coefficient, one cause after another."""
        parts = self._ratios(np.eye(len(self.frame.design.names)), level)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def summary(self, level: float) -> Frame:
        terms = np.array(self.frame.design.names, str)
        return self.table(
            [{"term": terms, **one} for one in self._ratios(np.eye(terms.size), level)]
        )

    def between(self, at: Any, versus: Any, level: float) -> Frame:
        scenarios = self.scenarios
        pairs = pairs_of(self.scenarios, at, versus)
        of_causes = self._ratios(contrasts_of(scenarios, pairs), level)
        parts = [
            {"reference": described({name: theirs[name] for name in versus})}
            | {name: of_cause[name][k] for name in _COLUMNS_OF_A_RATIO}
            for k, (_, theirs) in enumerate(pairs)
            for of_cause in of_causes
        ]
        return tidy(scenarios.keys([ours for ours, _ in pairs]), parts)

    def covariance(self) -> Frame:
        refuse_clashes(names := self.frame.design.names, ["term"])
        columns = (dict(zip(names, one.covariance, strict=True)) for one in self.model.estimates)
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
            part: dict[str, Any] = {"term": np.array(list(terms), str)}
            for name, kind in (("statistic", float), ("df", int), ("p_value", float)):
                part[name] = np.array([one[name] for one in outcomes], kind)
            parts.append(part)
        return self.table(parts)

    def term_test(self) -> Frame:
        return self._tests([one.test for one in self.model.estimates], False)

    def ph_test(self, model: ProportionalHazards | Subdistribution, overall: bool) -> Frame:
        if not self.frame.design.names:
            return self.term_test()  # which has no rows either
        return self._tests([drift.test for drift in model.drifts()], overall)
