"""A group is one curve that can be asked. The fiducial draws and the smooth model each give one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Protocol, Self, TypeAlias

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray
from icfid._estimands.at_risk import Counts
from icfid._estimands.curve import Curve, FollowUp
from icfid._estimands.estimands import Estimand
from icfid._estimands.incidences import Incidence, summing_to_at_most_one
from icfid._estimands.order_statistics import quantiles_of
from icfid._estimands.question import Question

OUTSIDE_BACKGROUND = "those without the background"
Limits: TypeAlias = tuple[FloatArray, FloatArray]
Report: TypeAlias = dict[str, FloatArray]
# The times at which to draw a hazard, its values there, and whether they are steps.
HazardCurve: TypeAlias = tuple[FloatArray, Report, bool]
# A contrast's two limits, and its p-value.
Judged: TypeAlias = tuple[FloatArray, FloatArray, FloatArray]


def report_of(estimate: FloatArray, low: FloatArray, high: FloatArray) -> Report:
    """Return the columns of a result. Limits always hold the estimate. An infinite one is null."""
    known = ~np.isnan(estimate)
    low = np.where(known, np.minimum(low, estimate), low)
    high = np.where(known, np.maximum(high, estimate), high)
    low, high = (np.where(np.isfinite(limit), limit, np.nan) for limit in (low, high))
    return {"estimate": estimate, "conf_low": low, "conf_high": high}


def median_of(estimand: Estimand, center: Curve, at: FloatArray) -> FloatArray:
    """Return the median value of the draws, or NaN where there is none."""
    values = estimand.least(center, center, at)
    if estimand.range is not None:
        # A draw with nobody left at risk has no value. It lies with those that have few.
        unknown = np.isnan(values)
        values[unknown] = estimand.range[estimand.rises_with_events]
        values[unknown.mean(axis=1) > 0.5] = np.nan
    median = values[:, 0] if values.shape[1] == 1 else quantiles_of(values, 0.5)[0]
    return np.where(np.isfinite(median), median, np.nan)


@dataclass(frozen=True)
class Group(ABC):
    """Messages speak of a group by its `name`. Its curve may be for those event-free at `given`.

    Where competing causes were fitted apart, `among` holds its sample's causes and its own place.
    """

    name: str
    follow_up: FollowUp
    counts: Counts
    given: float | None = field(default=None, kw_only=True)
    among: "tuple[Causes, int] | None" = field(default=None, kw_only=True)
    is_band: ClassVar[bool] = False

    @property
    def rows(self) -> Intervals:
        return self.follow_up.intervals

    @property
    @abstractmethod
    def draws(self) -> int:
        """Return how many draws a result is read from. A model has none."""

    @property
    @abstractmethod
    def limits_in_words(self) -> str:
        """Name the kind of interval, for a legend."""

    @abstractmethod
    def is_open(self, times: FloatArray) -> BoolArray:
        """Mark the times at which no visits say what the curve is."""

    @abstractmethod
    def own_estimate(self, estimand: Estimand, at: FloatArray) -> FloatArray: ...

    @abstractmethod
    def limits(self, estimand: Estimand, at: FloatArray, level: float) -> Limits: ...

    @abstractmethod
    def against(
        self, reference: Self, question: Question, at: FloatArray, estimate: FloatArray
    ) -> Judged: ...

    @classmethod
    @abstractmethod
    def warn_of_assumptions(cls, estimand: Estimand, asked: list[tuple[Self, FloatArray]]) -> None:
        """Warn once for all groups, where a result owes much to what the method assumes."""

    @property
    def family(self) -> str | None:
        """Return the name of the parametric family that it assumes, if any."""
        return None

    @property
    def has_background(self) -> bool:
        """Return whether some have the event from the start. Its quantiles are of the others."""
        return False

    def among_event_free(self, given: float | None) -> Self:
        return self if given is None else replace(self, given=given)

    def estimate(self, estimand: Estimand, at: FloatArray) -> FloatArray:
        if self.among is None:
            return self.own_estimate(estimand, at)
        causes, place = self.among
        return median_of(estimand, causes.centers[place], at)

    def report(self, question: Question, at: FloatArray) -> Report:
        estimand = question.estimand
        return report_of(self.estimate(estimand, at), *self.limits(estimand, at, question.level))

    def comparison(self, reference: Self, question: Question, at: FloatArray) -> Report:
        ours, theirs = (group.estimate(question.estimand, at) for group in (self, reference))
        is_ratio = question.contrast == "ratio"
        estimate = ours / np.where(theirs > 0, theirs, np.nan) if is_ratio else ours - theirs
        plain = replace(question, margin=None)
        *limits, p_value = self.against(reference, plain, at, estimate)
        report = report_of(estimate, *limits)
        unknown = np.isnan(list(report.values())).all(axis=0)
        report["p_value"] = np.where(unknown, np.nan, p_value)
        if (margin := question.margin) is not None:
            low, high, two_sided = self.against(reference, question, at, estimate)
            # Where there is no estimate, a limit may still lie on the better side of the margin.
            better = (
                np.fmax(estimate, low) > margin
                if margin < plain.null
                else np.fmin(estimate, high) < margin
            )
            one_sided = np.where(better, two_sided / 2, 1 - two_sided / 2)
            report["p_non_inferiority"] = np.where(unknown, np.nan, one_sided)
        return report


class HasHazard(Protocol):
    """Only a model has a hazard at each time."""

    def hazard_curve(self, level: float) -> HazardCurve: ...


class SampleGroup(Group):
    """Its rows may be a sample from its curve, and so be one of several competing causes."""

    @abstractmethod
    def incidence(self) -> Incidence:
        """Return the estimate as one line, before any other cause has had a say."""


@dataclass(frozen=True)
class Causes:
    """These are one sample's groups, with one for each competing cause."""

    groups: Sequence[SampleGroup]

    @cached_property
    def centers(self) -> list[Curve]:
        return summing_to_at_most_one([group.incidence() for group in self.groups])

    def tied(self) -> list[SampleGroup]:
        """Return the groups, with estimates that allow for each other."""
        if len(self.groups) == 1:
            return list(self.groups)
        return [replace(group, among=(self, k)) for k, group in enumerate(self.groups)]
