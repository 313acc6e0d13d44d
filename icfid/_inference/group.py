"""One fitted group, and what its draws say of a quantity."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from icfid._caching import cached_property
from icfid._curves.curves import Curves
from icfid._curves.order_statistics import quantiles_of
from icfid._guard.binomial import CertainCounts, within_binomial
from icfid._guard.guard import Guard, guard_for
from icfid._guard.reading import read_at
from icfid._guard.tails import LEVEL
from icfid._inference.at_risk import Counts
from icfid._inference.envelope import (
    Curve,
    Envelope,
    Traced,
    level_once_complete,
    papers_envelope,
    unguarded_envelope,
)
from icfid._inference.estimands import ESTIMANDS, Estimand
from icfid._inference.incidences import Incidence, summing_to_at_most_one
from icfid._inference.modelled import Modelled
from icfid._model.alone import smooth_curve
from icfid._types import BoolArray, FloatArray, IntervalKind

Limits: TypeAlias = tuple[FloatArray, FloatArray]
_MOST_EVENTS_OF_AN_ESTIMATE = 600


class Bracket(NamedTuple):
    """Arrays of shape (queries, draws) between which each draw's value lies."""

    low: FloatArray
    high: FloatArray

    def equal_tails(self, level: float) -> Limits:
        tail = (1.0 - level) / 2
        return quantiles_of(self.low, tail)[0], quantiles_of(self.high, 1.0 - tail)[0]


def bracket_of(curves: Envelope, estimand: Estimand, at: FloatArray) -> Bracket:
    low, _, high = curves
    bracket = Bracket(estimand.least(low, high, at), estimand.least(high, low, at))
    for values, limit in zip(bracket, estimand.range or (), strict=False):
        values[np.isnan(values)] = limit
    return bracket


def median_of(estimand: Estimand, center: Curve, at: FloatArray) -> FloatArray:
    """Return the median value of the draws; NaN where there is none."""
    values = estimand.least(center, center, at)
    if estimand.range is not None:
        # A draw with nobody left at risk has no value. It lies with those that have few.
        unknown = np.isnan(values)
        values[unknown] = estimand.range[estimand.name != "survival"]
        values[unknown.mean(axis=1) > 0.5] = np.nan
    median = values[:, 0] if values.shape[1] == 1 else quantiles_of(values, 0.5)[0]
    return np.where(np.isfinite(median), median, np.nan)


@dataclass(frozen=True)
class Group:
    """`name` is how messages speak of it.

    A group of `cox` comes with its `fitted` curve and its `members`, and has no draws. With
    competing risks, it is one of its sample's `causes`.
    """

    name: str
    curves: Curves
    fitted: Modelled | None = None
    members: Counts | None = None
    causes: "Causes | None" = None

    @property
    def counts(self) -> Counts:
        return self.members or Counts(self.curves.intervals, self.curves.intervals.n)

    @cached_property
    def smooth(self) -> Modelled:
        rows = self.curves.intervals
        return self.fitted or Modelled(smooth_curve(rows), rows, CertainCounts(rows))

    def model_for(self, estimand: Estimand, interval: IntervalKind) -> Modelled | None:
        """The model's curve; or None, if this interval comes from the draws."""
        return self.smooth.among_event_free(estimand.given) if interval == "smooth" else None

    @cached_property
    def guard(self) -> Guard | None:
        return guard_for(self.curves) if self.curves.intervals.has_gaps else None

    @property
    def on_grid(self) -> bool:
        return self.curves.axis.grid is not None

    def is_open(self, times: FloatArray, interval: IntervalKind) -> BoolArray:
        """Where no visits say what the curve is. The model speaks for all gaps but the first."""
        if (model := self.model_for(ESTIMANDS["cdf"], interval)) is not None:
            return np.asarray((times > model.curve.times[0]) & (times < model.curve.first_visit))
        return np.zeros(times.size, bool) if self.guard is None else self.guard.is_open(times)

    def _guard_of(self, interval: IntervalKind) -> Guard | None:
        return None if self._is_the_papers(interval) else self.guard

    def _is_the_papers(self, interval: IntervalKind) -> bool:
        return self.on_grid or interval == "interpolated"

    def incidence(self, interval: IntervalKind) -> Incidence:
        """Return its estimate as one line, before any other cause has had a say."""
        rows = self.curves.intervals
        if interval == "smooth":
            return Incidence(rows, self.smooth.curve.times, 1 - self.smooth.curve.survival)
        if self.guard is not None:
            corners = self.guard.estimate.rows.knots
        else:
            is_event = rows.right < np.inf
            corners, so_far = rows.right[is_event], rows.count[is_event].cumsum()
            if corners.size > _MOST_EVENTS_OF_AN_ESTIMATE:
                ranks = np.linspace(1, so_far[-1], _MOST_EVENTS_OF_AN_ESTIMATE)
                corners = corners[so_far.searchsorted(ranks)]
        center, first = self.center(interval), self.curves.axis.start
        times = np.concatenate((corners, np.nextafter(corners, -np.inf), [first, center.reach]))
        times = np.unique(np.clip(times, first, center.reach))
        return Incidence(rows, times, median_of(ESTIMANDS["cdf"], center, times))

    def center(self, interval: IntervalKind) -> Curve:
        if (guard := self._guard_of(interval)) is None:
            return self.envelope(interval).center
        return Traced(self.curves.intervals, "interpolated", *guard.estimate)

    def envelope(self, interval: IntervalKind) -> Envelope:
        if self._is_the_papers(interval):
            return papers_envelope(self.curves, interval)
        if self.guard is None:
            return unguarded_envelope(self.curves)
        # The table is read again each time: kept for every group, it would double the memory.
        rows, values = self.curves.intervals, read_at(self.curves, self.guard.knots)
        low, high, _ = self.guard.maps
        found = Traced(rows, "lower", values, low), Traced(rows, "upper", values, high)
        return level_once_complete(self.curves, Envelope(found[0], self.center(interval), found[1]))

    def bracket(self, estimand: Estimand, at: FloatArray, interval: IntervalKind) -> Bracket:
        bracket = bracket_of(self.envelope(interval), estimand, at)
        if interval == "conservative" and not self.on_grid:
            bounds = bracket_of(papers_envelope(self.curves, interval), estimand, at)
            return Bracket(
                np.minimum(bracket.low, bounds.low), np.maximum(bracket.high, bounds.high)
            )
        if interval == "simultaneous" and self.on_grid:
            # No guard holds on a grid, so where the bounds lie far apart the band goes round them.
            bounds = self.bracket(estimand, at, "conservative")
            low, high = quantiles_of(bracket.low, 0.025, 0.975)
            apart = np.mean(bounds.high - bounds.low, axis=1) > high - low
            bracket.low[apart], bracket.high[apart] = bounds.low[apart], bounds.high[apart]
        return bracket

    def _guarded_limits(self, guard: Guard, times: FloatArray, level: float) -> Limits:
        """The limits of F are those of the knots' rows, read through the guard's maps."""
        tail = (1.0 - level) / 2
        lows, highs = (
            guard.maps.tails
            if level == LEVEL
            else quantiles_of(read_at(self.curves, guard.knots), tail, 1.0 - tail)
        )
        rows = np.arange(lows.size)
        return np.interp(guard.maps.low(times), rows, lows), np.interp(
            guard.maps.high(times), rows, highs
        )

    def _limits_of_cdf(self, times: FloatArray, level: float, interval: IntervalKind) -> Limits:
        tail = (1.0 - level) / 2
        if interval == "conservative" and not self.on_grid:
            low, high = self._limits_of_cdf(times, level, "guarded")
            bounds = bracket_of(papers_envelope(self.curves, interval), ESTIMANDS["cdf"], times)
            least, greatest = bounds.equal_tails(level)
            return np.minimum(low, least), np.maximum(high, greatest)
        rows, is_the_papers = self.curves.intervals, self._is_the_papers(interval)
        if self.curves.is_complete and not self.curves.is_finished:
            times = np.minimum(times, self.curves.reach)
        if (guard := self._guard_of(interval)) is not None:
            return within_binomial(rows, times, *self._guarded_limits(guard, times, level), tail)
        low_curve, _, high_curve = self.envelope(interval)
        low, high = quantiles_of(low_curve.cdf(times), tail, 1.0 - tail)
        # Over most of follow-up both curves are F^I, and one reading serves.
        first, last = rows.first_event, rows.last_event
        if is_the_papers:
            first, last = self.curves.axis.start, self.curves.axis.end
        if (apart := (times < first) | (times > last) | (interval == "conservative")).any():
            high[apart] = quantiles_of(high_curve.cdf(times[apart]), 1.0 - tail)[0]
        return (low, high) if is_the_papers else within_binomial(rows, times, low, high, tail)

    def limits(
        self, estimand: Estimand, at: FloatArray, level: float, interval: IntervalKind
    ) -> Limits:
        if (model := self.model_for(estimand, interval)) is not None:
            return model.limits(ESTIMANDS[estimand.name], at, level)
        if not estimand.is_curve or estimand.given is not None:
            return self.bracket(estimand, at, interval).equal_tails(level)
        low, high = self._limits_of_cdf(at, level, interval)
        return (low, high) if estimand.name == "cdf" else (1.0 - high, 1.0 - low)

    def estimate(self, estimand: Estimand, at: FloatArray, interval: IntervalKind) -> FloatArray:
        """NaN where there is none."""
        if self.causes is not None and not self._is_the_papers(interval):
            return median_of(estimand, self.causes.center_of(self.name, interval), at)
        if (model := self.model_for(estimand, interval)) is not None:
            return model.estimate(ESTIMANDS[estimand.name], at)
        return median_of(estimand, self.center(interval), at)


@dataclass(frozen=True, eq=False, repr=False)
class Causes:
    """One sample's group for each competing cause."""

    groups: list[Group]
    _centers: dict[IntervalKind, dict[str, Curve]] = field(default_factory=dict)

    @classmethod
    def tied(cls, groups: Sequence[Group], causes: int) -> list[Group]:
        """Return the groups, each of which knows the other causes of its sample."""
        if causes < 2:
            return list(groups)
        samples = [cls([]) for _ in groups[::causes]]
        for k, group in enumerate(groups):
            samples[k // causes].groups.append(replace(group, causes=samples[k // causes]))
        return [group for sample in samples for group in sample.groups]

    def center_of(self, name: str, interval: IntervalKind) -> Curve:
        kind: IntervalKind = "smooth" if interval == "smooth" else "guarded"
        if kind not in self._centers:
            found = summing_to_at_most_one([group.incidence(kind) for group in self.groups])
            self._centers[kind] = {g.name: c for g, c in zip(self.groups, found, strict=True)}
        return self._centers[kind][name]
