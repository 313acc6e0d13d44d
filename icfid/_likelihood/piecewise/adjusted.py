"""Average a regression's curves over its subjects, and give each the counts that bound it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from icfid._core.errors import DataWarning, warn
from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray, IntArray
from icfid._estimands.at_risk import Counts
from icfid._estimands.axis import FreeAxis
from icfid._estimands.curve import FollowUp
from icfid._estimands.incidences import Incidence, with_any_cause
from icfid._estimands.question import Question
from icfid._likelihood.checks import REMEDY_FOR_REPEATS, REPEATS
from icfid._likelihood.covariance import Covariance
from icfid._likelihood.estimates import Estimates
from icfid._likelihood.fitted import Scenario
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise import entry
from icfid._likelihood.piecewise.causes.curves import CauseCurves
from icfid._likelihood.piecewise.curves import ModelCurve
from icfid._likelihood.piecewise.group import ModelGroup
from icfid._likelihood.piecewise.mean_curve import curve_of
from icfid._likelihood.piecewise.model import Model
from icfid._likelihood.piecewise.runs import RunCounter, Sightings
from icfid._nonparametric.guard.binomial import CertainCounts

_MOST_KEPT = 200  # curves at a center
_StrataAndCause: TypeAlias = tuple[tuple[int, ...], int | None]


def regression_group(
    name: str,
    rows: Intervals,
    curve: ModelCurve,
    certain: CertainCounts | None,
    runs: RunCounter | None,
) -> ModelGroup:
    follow_up = FollowUp(rows, FreeAxis(rows, (curve.times[0], curve.times[-1])))
    return ModelGroup(
        name, follow_up, Counts(rows, rows.n), curve, certain, runs, is_regression=True
    )


@dataclass(frozen=True)
class AdjustedCurves:
    """`pooled` is the model of any event. `estimates` are those of each cause, or of None."""

    frame: ModelFrame
    covariance: Covariance[Model]
    pooled: Model
    estimates: Mapping[int | None, Estimates]
    too_rare: Sequence[int]
    _known: dict[_StrataAndCause, tuple[Intervals, RunCounter | None]] = field(default_factory=dict)
    _at_center: dict[tuple[int, bytes], ModelGroup] = field(default_factory=dict)

    @property
    def is_proportional(self) -> bool:
        """Return whether every subject's cumulative hazard is a multiple of the baseline's."""
        return self.frame.cohort.causes is None

    def _run_counter(self, strata: tuple[int, ...], cause: int | None) -> RunCounter | None:
        """Runs need proportional hazards, which any cause has not, once each cause has."""
        model = self.pooled
        if self.frame.course or (self.frame.cohort.causes and cause is None and model.beta.size):
            return None
        competing = self.frame.is_other(cause)
        competing = np.zeros(model.rows.left.size, bool) if competing is None else competing
        sightings = {}
        for s in strata:
            rows = model.rows.take(index := model.baselines[s].index)
            ends = rows.left, rows.right, rows.left_open
            x = model.standardised(rows.covariates)
            sightings[s] = Sightings.of(rows.entry, ends, rows.weight, x, competing[index])
        ratios = self.estimates[cause]
        design_effect = self.covariance.units.design_effect
        return RunCounter(sightings, ratios.beta, ratios.of_beta, design_effect)

    def _group_of(self, name: str, curve: ModelCurve, cause: int | None) -> ModelGroup:
        model = self.pooled
        if (key := (curve.strata, cause)) not in self._known:
            index = np.concatenate([model.baselines[s].index for s in curve.strata])
            intervals = model.rows.intervals(index, self.frame.is_other(cause))
            self._known[key] = intervals, self._run_counter(*key)
        rows, runs = self._known[key]
        s, *others = curve.strata
        start = curve.times[0]
        certain = None
        if not (model.beta.size or self.frame.is_robust or others):
            is_late = model.rows.entry[model.baselines[s].index].max() > start
            certain = CertainCounts(rows, start or -np.inf, model.risk_sets[s] if is_late else None)
        return regression_group(name, rows, curve, certain, runs)

    def _estimate_of_sample(self, group: ModelGroup, cause: int | None = None) -> Incidence | None:
        """Return None unless the curve's rows are a sample from it, all followed from its start."""
        model = self.pooled
        s, *others = group.curve.strata
        index = model.baselines[s].index
        if model.beta.size or others or (model.rows.entry[index] != group.curve.times[0]).any():
            return None
        if self.frame.cohort.sampling_weights is None:
            return group.as_sample(group.rows)
        is_other = self.frame.is_other(cause)
        return group.as_sample(model.rows.intervals(index, is_other, are_weighted=True))

    def groups_of(
        self, name: str, matrix: FloatArray, stratum: IntArray, among: IntArray | None, start: float
    ) -> list[ModelGroup]:
        """Return the mean curve of rows with these values. With causes, each one has its own."""
        if (keys := self.frame.cohort.causes) is None:
            curve = curve_of(self.covariance, matrix, stratum, among, start)
            group = self._group_of(name, curve, None)
            return [replace(group, of_sample=self._estimate_of_sample(group))]
        every = CauseCurves.of(self.covariance, matrix, stratum, among, start, self.too_rare)
        *curves, of_any = every.from_start()
        groups = [
            self._group_of(f"{name}, {keys.name(c).removeprefix('group ')}", curve, c)
            for c, curve in enumerate(curves)
        ]
        samples = [
            one
            for one in map(self._estimate_of_sample, groups, self.frame.causes)
            if one is not None
        ]
        *estimates, total = with_any_cause(samples) if samples else [None] * (len(groups) + 1)
        at_risk = replace(self._group_of(name, of_any, None), of_sample=total)
        return [
            replace(group, of_sample=estimate, of_any_cause=at_risk)
            for group, estimate in zip(groups, estimates, strict=True)
        ]

    def at_center(self, stratum: int, x: FloatArray | float = 0.0) -> ModelGroup:
        """Return a stratum's curve, `x` standard deviations from the mean covariates.

        With causes, it is the first one's.
        """
        row = self.pooled.center + x * self.pooled.scale
        if (key := (stratum, row.tobytes())) not in self._at_center:
            if len(self._at_center) > _MOST_KEPT:
                self._at_center.clear()
            self._at_center[key] = self.groups_of("", row[None], np.array([stratum]), None, 0.0)[0]
        return self._at_center[key]

    def span(self, stratum: int) -> tuple[float, float]:
        times = self.at_center(stratum).curve.times
        return float(times[0]), float(times[-1])

    def check(self, curves: entry.Curves, question: Question, start: float = 0.0) -> None:
        """Warn of what a result rests on. Its curves start at `start`, or at their first entry."""
        estimand = question.estimand
        if not estimand.is_rate and self.frame.strata_with_repeats & set().union(*curves.values()):
            warn(f"{REPEATS} {REMEDY_FOR_REPEATS}", DataWarning)
        if not self.frame.rows.entry.any():
            return
        entry.check_given(self.pooled, curves, question.given)
        first, last = max(start, question.given or 0.0), np.inf
        if (queries := question.queries) and (times := estimand.times_of(queries.at))[0] < np.inf:
            first, last = max(first, times[0] * estimand.is_rate), queries.at[-1]
        entry.warn_of_few_at_risk(self.pooled, curves, first, last)

    def of_scenarios(self, scenarios: Sequence[Scenario], question: Question) -> list[ModelGroup]:
        among = self.frame.first_rows
        averaged = slice(None) if among is None else among
        curves = {
            one.name: np.flatnonzero(np.bincount(one.stratum[averaged])).tolist()
            for one in scenarios
        }
        start = 0.0
        # The rates of one kind of subject do not depend on where its curve starts.
        if self.frame.rows.entry.any() and (scenarios[0].is_mean or not question.estimand.is_rate):
            start = entry.common_start(self.pooled, curves, question.given)
        self.check(curves, question, start)
        return [
            group
            for one in scenarios
            for group in self.groups_of(one.name, one.matrix(), one.stratum, among, start)
        ]
