"""A regression's coefficients give these tables. They need none of its curves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from icfid._checks import check_level
from icfid._errors import counted, listed
from icfid._frames.building import new_frame, one_row
from icfid._model.drift import Drift
from icfid._regression.ratios import contrasts_of, pairs_of, ratios_of
from icfid._regression.scenarios import Scenarios, described
from icfid._study.tidy import refuse_clashes, tidy
from icfid._types import Frame, Labels
from icfid._wording import p_text, ratio_text

_COLUMNS_OF_A_RATIO = ("estimate", "conf_low", "conf_high", "p_value")


@dataclass(frozen=True)
class Coefficients:
    scenarios: Scenarios

    def _counts(self) -> tuple[int | None, int, int]:
        """Return the subjects, if that is known; the rows; and the events."""
        rows = self.scenarios.covariance.model.rows
        subjects = self.scenarios.subjects_in(np.arange(rows.left.size))
        return subjects, int(rows.subjects.sum()), int(rows.subjects @ rows.had_event)

    def heading(self) -> str:
        (subjects, rows, events), cohort = self._counts(), self.scenarios.cohort
        strata, cluster = len(self.scenarios.stratum_names), self.scenarios.covariance.cluster
        parts = [
            *([] if subjects is None else [counted(subjects, "subject", "subjects")]),
            *[counted(rows, "row", "rows")] * (subjects != rows),
            counted(events, "event", "events"),
            *[counted(strata, "stratum", "strata")] * bool(cohort.strata),
            *["delayed entry"] * bool(cohort.entry.any() and subjects == rows),
            *([] if cluster is None or not cohort.cluster else [f"{cluster.max() + 1:,} clusters"]),
            *["sampling weights"] * (cohort.sampling_weights is not None),
        ]
        return f"icfid.Cox: {', '.join(parts)}"

    def as_text(self) -> list[list[str]]:
        found = self.ratios(0.95)
        rows = [
            [str(term), ratio_text(*limits), p_text(p)]
            for term, *limits, p in zip(
                *(found[k] for k in ("term", *_COLUMNS_OF_A_RATIO)), strict=True
            )
        ]
        return [["Term", "Hazard ratio (95% CI)", "p"], *rows] if rows else []

    def frame(self, columns: Mapping[Any, Any]) -> Frame:
        return new_frame(columns, self.scenarios.cohort.library)

    def ratios(self, level: float) -> dict[str, Any]:
        names = self.scenarios.design.names
        found = ratios_of(self.scenarios.covariance, np.eye(len(names)), check_level(level))
        return {"term": np.array(names, str), **found}

    def between(self, at: Any, versus: Any, level: float) -> Frame:
        scenarios, pairs = self.scenarios, pairs_of(self.scenarios, at, versus)
        found = ratios_of(scenarios.covariance, contrasts_of(scenarios, pairs), check_level(level))
        parts = [
            {"reference": described({name: theirs[name] for name in versus})}
            | {name: found[name][k] for name in _COLUMNS_OF_A_RATIO}
            for k, (_, theirs) in enumerate(pairs)
        ]
        return tidy(scenarios.keys([ours for ours, _ in pairs]), parts)

    def covariance(self) -> Frame:
        refuse_clashes(names := self.scenarios.design.names, ["term"])
        columns = dict(zip(names, self.scenarios.covariance.of_coefficients, strict=True))
        return self.frame({"term": np.array(names, str), **columns})

    def diagnostics(self) -> Frame:
        (subjects, _, events), covariance = self._counts(), self.scenarios.covariance
        found = {
            "subjects": np.nan if subjects is None else subjects,
            "events": events,
            "loglik": (model := covariance.model).loglik,
            "df": model.df,
            "aic": np.nan if covariance.is_sandwich else 2 * (model.df - model.loglik),
            "converged": model.converged and not model.is_separated.any(),
        }
        return one_row(found, self.scenarios.cohort.library)

    def _tests(self, test: Callable[[list[int]], dict[str, float]], overall: bool) -> Frame:
        terms = dict(self.scenarios.design.terms)
        if overall and terms:
            terms["(overall)"] = list(range(len(self.scenarios.design.names)))
        found, kinds = (
            list(map(test, terms.values())),
            {"statistic": float, "df": int, "p_value": float},
        )
        columns: dict[str, Any] = {
            name: np.array([one[name] for one in found], kinds[name]) for name in kinds
        }
        return self.frame({"term": np.array(list(terms), str), **columns})

    def term_test(self) -> Frame:
        return self._tests(self.scenarios.covariance.wald_test, False)

    def ph_test(self, overall: bool) -> Frame:
        return self._tests(Drift.of(self.scenarios.covariance).test, overall)

    def labels(self, given: Labels) -> list[str]:
        """Return each coefficient's name in a figure."""
        design = self.scenarios.design
        if not design.names:
            raise ValueError("The model has no covariates, so there is no hazard ratio to draw.")
        words = dict(zip(design.names, design.in_words, strict=True))
        if isinstance(given, Mapping):
            if unknown := [repr(term) for term in given if term not in words]:
                raise ValueError(f"`labels` names {listed(unknown)}. The terms are {list(words)}.")
            given = list((words | dict(given)).values())
        elif given is not None and (isinstance(given, str) or len(given) != len(words)):
            raise ValueError(f"`labels` must be a mapping, or a list of {len(words)} names.")
        return list(map(str, words.values() if given is None else given))
