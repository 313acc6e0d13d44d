"""A regression as a source of curves, at chosen settings of the covariates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from icfid._core.checks import Queries
from icfid._core.types import Frame, IntArray, Labels
from icfid._estimands.at_risk import Counts
from icfid._estimands.axis import spread_over
from icfid._estimands.group import Group, Report
from icfid._estimands.paper_table import PaperTable
from icfid._estimands.question import Question
from icfid._likelihood.checks import REMEDY_FOR_REPEATS, REPEATS
from icfid._likelihood.fitted import CurveModel
from icfid._results.answers.source import Source
from icfid._results.regression.scenarios import Scenarios


class ModelSource(Source):
    def __init__(self, model: CurveModel, at: Any, by: str | None) -> None:
        self._model = model
        self._by = by
        self._scenarios = Scenarios(model.frame)
        self._settings = self._scenarios.settings(at, by)
        self.keys = self._scenarios.keys(self._settings)
        self.unit = model.frame.cohort.unit

    def check(self, question: Question) -> None:
        if not question.estimand.is_rate:  # the model has each cause's hazard
            super().check(question)

    def counts(self) -> list[Counts]:
        return [
            counts for one in self._settings for counts in self._scenarios.counts(one, self._by)
        ]

    def members(self) -> list[IntArray]:
        """Return the rows that really had each setting's values."""
        members = []
        for setting in self._settings:
            is_member = np.ones(self._scenarios.cohort.left.size, bool)
            for name, value in setting.items():
                variable = self._scenarios.variable("at", name)
                is_member &= variable.values == variable.set_to(value).values[0]
            members.append(np.flatnonzero(is_member))
        return members

    def _groups(self, questions: Sequence[Question], *, counted: bool) -> Sequence[Group]:
        groups = self._scenarios.groups(self._model, self._settings, questions[0])
        if not counted:
            return groups
        return [replace(k, counts=counts) for k, counts in zip(groups, self.counts(), strict=True)]

    def reports(self, question: Question) -> list[Report]:
        """Answer at the end points of the whole cohort, unless the question has its own times."""
        if question.queries is None:
            cohort = self._scenarios.cohort
            ends = np.unique(np.concatenate((cohort.left, cohort.right)))
            times = spread_over(ends[(ends > cohort.earliest) & (ends < np.inf)])
            question = replace(question, queries=Queries.checked("times", times))
        return super().reports(question)

    def table(self, table: PaperTable, reference: Any, labels: Labels) -> Frame:
        if self._model.frame.strata_with_repeats:
            raise ValueError(f"{REPEATS} A table would misname it. {REMEDY_FOR_REPEATS}")
        return super().table(table, reference, labels)
