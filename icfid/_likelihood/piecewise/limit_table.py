"""The limit table: a smooth curve's confidence limits by time and z, which every result reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.dated import TwoKinds
from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray
from icfid._estimands.curve import Side
from icfid._estimands.incidences import Incidence
from icfid._estimands.traced import values_at
from icfid._likelihood.averaging import Patterns
from icfid._likelihood.contrasts import Levels, with_fewer_events
from icfid._likelihood.piecewise import limits
from icfid._likelihood.piecewise.columns import OfModel, levelled, place_of_last_event
from icfid._likelihood.piecewise.curves import ModelCurve
from icfid._likelihood.piecewise.runs import Runs
from icfid._nonparametric.guard.binomial import CertainCounts

_NEXT_TO_NOTHING = 1e-7
_MOST_END_POINTS = 100
_LEAST_TIMES = 120


@dataclass(frozen=True)
class LimitTable:
    """`cdf` and the standard `errors` of its log cumulative hazard have a row for each time.

    They have one column. Or they have one for each of many subjects, who are read at one level.
    The table of a regression's cause comes with that `of_any_cause`. The `runs` bound the F of the
    `population`. A simple sample has an `estimate` that keeps to its counts.
    """

    curve: ModelCurve
    rows: Intervals
    counts: CertainCounts | None
    cdf: FloatArray
    errors: FloatArray
    of_any_cause: "LimitTable | None"
    runs: Runs | None
    population: Sequence[Patterns]
    estimate: Incidence | None
    is_widened: bool = True

    def _traced(self, side: Side, times: FloatArray, cdf: FloatArray) -> OfModel:
        return OfModel.of(self.curve, self.rows, side, times, cdf)

    @cached_property
    def _level_cdf(self) -> FloatArray:
        return levelled(self.curve, self.rows, self.cdf)

    @cached_property
    def center(self) -> OfModel:
        if self.estimate is None:
            return self._traced("interpolated", self.curve.times, self._level_cdf)
        return self._traced("interpolated", self.estimate.times, self.estimate.cdf[:, None])

    @cached_property
    def widening(self) -> FloatArray:
        """Events with a hazard of their own say nothing of when the others came."""
        kinds = TwoKinds.of(self.rows) if self.curve.has_dates_apart else None
        rows = self.rows if kinds is None else kinds.found
        return limits.for_undated_events(rows, self.curve.times) ** self.is_widened

    @property
    def _event_free_until(self) -> float:
        """Return the last time at which F is 0 for certain."""
        curve = self.curve
        rows = self.rows
        if curve.given is not None:
            return curve.given
        may_start_above = rows.earliest < 0 or (rows.may_have_event_at_zero and not curve.times[0])
        return -np.inf if may_start_above else float(curve.times[0])

    @property
    def first_sign_of_events(self) -> float:
        """Return the time from which the NPMLE has some mass."""
        rows = self.rows
        start = self._event_free_until
        if start < 0 and rows.has_baseline_test:  # the fit has no mass at 0 unless it saw some
            return rows.first_event
        lo, hi = (rows.times[cuts // 2] for cuts in rows.innermost[:2])
        return float(lo[hi > start].min(initial=np.inf))

    @cached_property
    def has_error(self) -> BoolArray:
        return (self.cdf > _NEXT_TO_NOTHING) & (self.cdf < 1 - _NEXT_TO_NOTHING)

    def _lower(self, z: FloatArray) -> FloatArray:
        errors = self.errors * self.widening[:, None]  # 1
        low = limits.with_hazard_times(self.cdf, with_fewer_events(z * errors))  # 3
        if (pooled := self.of_any_cause) is not None:
            low = limits.within_share_of_any(low, self.cdf / pooled.cdf, pooled._lower(z))  # 4
        return np.where(self.has_error, low, 0.0)

    def _upper(self, z: FloatArray) -> FloatArray:
        if self.of_any_cause is not None and not self.has_error.any():
            return self.of_any_cause._upper(z)
        times = self.curve.times
        growth, errors = limits.with_half_an_event(self.curve, self.errors)  # 2
        high = limits.with_hazard_times(self.cdf, growth * np.exp(z * errors))  # 3
        high = limits.open_before_events(high, times, self.first_sign_of_events)  # 5
        high[~np.broadcast_to(self.has_error, high.shape)] = 1.0
        high[times <= self._event_free_until] = 0.0
        return high

    def _of_model(self, levels: Levels) -> tuple[OfModel, OfModel]:
        curve = self.curve
        with np.errstate(all="ignore"):
            low, high = limits.monotone(self._lower(levels.z), self._upper(levels.z))  # 6
        if self.runs is not None:
            of_runs = self.runs.limits(self.population, *levels)
            low, high = limits.within_runs(low, high, curve, of_runs)  # 7
        sample = self.estimate
        center = self._level_cdf if sample is None else sample.at(curve.times)[:, None]
        last = place_of_last_event(curve, self.rows)
        low, high = limits.around_estimate(low, high, center, last)  # 8
        return self._traced("lower", curve.times, low), self._traced("upper", curve.times, high)

    def _counted_times(self) -> FloatArray:
        """Return the curve's times, and both sides of the end points, where the counts change."""
        rows = self.rows
        times = self.curve.times
        points = rows.end_points
        if points.size > _MOST_END_POINTS:
            # They lie closest in the tails, where one subject matters most.
            so_far = np.sum(rows.seen_at_end_points(), axis=0).cumsum()
            shares = np.sin(np.linspace(0, np.pi / 2, _MOST_END_POINTS)) ** 2
            points = points[so_far.searchsorted(shares * so_far[-1])]
        sides = [np.nextafter(points, side) for side in (-np.inf, points, np.inf)]
        # A limit may meet a count's anywhere between two of a few jumps.
        between = np.linspace(times[0], times[-1], max(0, _LEAST_TIMES - times.size))
        points = np.concatenate([*sides, between])
        first = times[0] if rows.earliest == 0.0 else -np.inf
        return np.union1d(times, points[(points >= first) & (points <= times[-1])])

    def curves(self, levels: Levels, times: FloatArray | None = None) -> tuple[OfModel, OfModel]:
        """Return the lower and the upper limit of F, with a column for each level.

        Given rising `times`, they need be right at those alone.
        """
        low, high = self._of_model(levels)
        if self.counts is None:
            return low, high
        if times is None:
            times = self._counted_times()
        else:
            ends = self.curve.times[[0, -1]]
            times = np.union1d(np.minimum(times, ends[1]), ends)
        least, center, greatest = (
            values_at(one.values, one.rows, times) for one in (low, self.center, high)
        )
        least, greatest = self.counts.narrow(times, least, greatest, levels.tails)  # 9
        lower = self._traced("lower", times, np.minimum(least, center))
        upper = self._traced("upper", times, np.maximum(greatest, center))
        return (
            replace(lower, narrowed_from=(low, self.center)),
            replace(upper, narrowed_from=(high, self.center)),
        )
