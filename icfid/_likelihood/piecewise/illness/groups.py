"""The groups of the illness-death model: one for each event, and one for the state of illness."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Self

import numpy as np

from icfid._core.types import FloatArray, IntArray
from icfid._estimands.curve import Curve
from icfid._estimands.estimands import Estimand
from icfid._estimands.group import Group, Limits
from icfid._estimands.links import Log
from icfid._estimands.question import Question
from icfid._likelihood.contrasts import delta_limits
from icfid._likelihood.estimates import critical
from icfid._likelihood.fitted import NewRows, Scenario
from icfid._likelihood.piecewise.adjusted import AdjustedCurves, regression_group
from icfid._likelihood.piecewise.curves import ModelCurve
from icfid._likelihood.piecewise.group import ModelGroup, slopes_of
from icfid._likelihood.piecewise.illness.curves import SUMS, IllnessCurves
from icfid._likelihood.piecewise.illness.layout import Histories
from icfid._likelihood.piecewise.predictions import predictions
from icfid._likelihood.piecewise.runs import RunCounter, Sightings
from icfid._likelihood.rows import Rows


@dataclass(frozen=True, kw_only=True)
class _AmongTheIll(ModelGroup):
    """It is the group of illness, less those who are `dead` after it.

    So its F is the share who are ill, the area under that is the time spent ill, and its rate is
    that of their deaths. None of those is monotone in a curve, so the limits are the delta
    method's.
    """

    dead: ModelGroup

    def among_event_free(self, given: float | None) -> Self:
        return replace(super().among_event_free(given), dead=self.dead.among_event_free(given))

    def _of(self, estimand: Estimand, at: FloatArray, ill: Curve, dead: Curve) -> FloatArray:
        if not estimand.is_rate:
            return np.maximum(estimand.least(ill, ill, at) - estimand.least(dead, dead, at), 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.diff(dead.cdf(at), axis=0) / np.diff(dead.area(at) - ill.area(at), axis=0)

    def own_estimate(self, estimand: Estimand, at: FloatArray) -> FloatArray:
        values = self._of(estimand, at, self.table.center, self.dead.table.center)[:, 0]
        return np.where(np.isfinite(values + super().own_estimate(estimand, at)), values, np.nan)

    def limits(self, estimand: Estimand, at: FloatArray, level: float) -> Limits:
        with np.errstate(divide="ignore", invalid="ignore"):
            centers, jacobian = slopes_of(
                np.log(self._of(estimand, at, self.nudged[0], self.dead.nudged[0]))
            )
        reach = critical(self.df, level) * self.curve.standard_errors(jacobian)
        low, high = (delta_limits(Log(fewer=-1), centers, side * reach) for side in (-1, 1))
        # Nobody is ill who has not fallen ill.
        most = np.inf if estimand.is_rate else super().limits(estimand, at, level)[1]
        high = np.where(reach > 0, np.fmin(high, most), most)
        low = np.where(reach > 0, low, 0.0)
        is_unknown = self.is_unknown(estimand, at)
        is_past = estimand.ends_of(at) > self.curve.times[-1]
        return np.where(is_unknown, np.nan, low * ~is_past), np.where(
            is_unknown, np.nan, np.where(is_past, most, high)
        )

    def depends_on_extrapolation(self, estimand: Estimand, at: FloatArray) -> bool:
        return bool(self.is_open(estimand.times_of(at)).any())


# Those that end the well state come with either event, which gives their time at risk.
_READS = {
    "illness": ["illness", "either"],
    "death without illness": ["death without illness", "either"],
    "ill": ["illness", "either", "death after illness"],
}


def rows_of(histories: Histories, event: str) -> Rows:
    if event in ("illness", "ill"):
        return histories.rows
    return (
        histories.of_either if event in ("either", "death without illness") else histories.of_death
    )


@dataclass(frozen=True, kw_only=True)
class EventCurves(AdjustedCurves):
    """These are the curves of one of `SUMS`, or with "ill" of that state.

    Its `frame` has its rows.
    """

    event: str
    histories: Histories

    @property
    def is_proportional(self) -> bool:
        return False

    def curves(self, scenarios: Sequence[Scenario], question: Question) -> Sequence[Group]:
        return self.of_scenarios(scenarios, question)

    def predictions(self, new: NewRows, question: Question) -> FloatArray:
        return predictions(self, new, question)

    def _group(self, name: str, curve: ModelCurve, event: str) -> ModelGroup:
        index = np.concatenate([self.pooled.baselines[s].index for s in curve.strata])
        histories = self.histories.take(index)
        rows = rows_of(histories, event)
        runs = None
        if event in ("either", "death") and not rows.covariates.size and not curve.strata[1:]:
            # Someone who dies is seen no more, so would be missing from a run of events.
            ends = rows.left, rows.right, rows.left_open
            seen = Sightings.of(rows.entry, ends, rows.weight, rows.covariates, index < 0)
            sightings = {curve.strata[0]: seen._replace(has_competitors=True)}
            runs = RunCounter(sightings, design_effect=self.covariance.units.design_effect)
        return regression_group(name, rows.intervals(np.arange(index.size)), curve, None, runs)

    def groups_of(
        self, name: str, matrix: FloatArray, stratum: IntArray, among: IntArray | None, start: float
    ) -> list[ModelGroup]:
        events = _READS.get(self.event, [self.event])
        sums = np.array([SUMS[event] for event in events], float)
        every = IllnessCurves.of(self.covariance, matrix, stratum, among, start, (), sums)
        group, *others = map(partial(self._group, name), every.from_start(), events)
        if others:
            group = replace(group, of_any_cause=others[0])
        if others[1:]:
            group = _AmongTheIll(
                **{k.name: getattr(group, k.name) for k in fields(group)}, dead=others[1]
            )
        return [group]
