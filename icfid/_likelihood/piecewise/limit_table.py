"""One table holds a smooth curve's confidence limits, by time and z. Every result reads them here.

The delta method fails where the hazard is near 0, since the error of its logarithm has no bound.
So each column is held within the exact limits of runs and of counts at its own level, and is made
monotone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.dated import TwoKinds
from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray
from icfid._estimands.curve import Extent, Side, Traced
from icfid._estimands.incidences import Incidence
from icfid._estimands.traced import RowMap, tightened, values_at
from icfid._likelihood.contrasts import Levels, with_fewer_events
from icfid._likelihood.piecewise.curves import ModelCurve
from icfid._likelihood.piecewise.runs import Population, Runs
from icfid._nonparametric.guard.binomial import CertainCounts
from icfid._nonparametric.npmle.product_limit import product_limit

_NEXT_TO_NOTHING = 1e-7
_MOST_END_POINTS = 100
_LEAST_TIMES = 120


def place_of_last_event(curve: ModelCurve, rows: Intervals) -> int:
    """A curve of those who all had an event falls to its end just after the last."""
    is_over = rows.is_complete and rows.last_event == rows.follow_up
    place = curve.times.searchsorted(np.inf if is_over else max(rows.last_event, curve.start))
    return min(int(place), curve.times.size - 1)


def levelled(curve: ModelCurve, rows: Intervals, cdf: FloatArray) -> FloatArray:
    """The model's hazard never quite ends, but no estimate rises after the last event."""
    return np.asarray(np.fmin(cdf, cdf[place_of_last_event(curve, rows)]))


def within_known_shares(estimate: Incidence) -> Incidence:
    """Hold a model's estimate between the shares who surely, and possibly, have had the event.

    If no event lies between visits, those shares need no model: it is the product-limit curve.
    """
    rows = estimate.rows
    if not rows.has_gaps:
        events, cdf = product_limit(rows)
        times = np.union1d(estimate.times[[0, -1]], estimate.both_sides(events))
        return Incidence(rows, times, np.append(0.0, cdf)[events.searchsorted(times, "right")])
    points = estimate.both_sides(rows.end_points[rows.end_points <= rows.last_event])
    fitted = estimate.at(points)
    moves = np.clip(fitted, *rows.known_shares(points)) - fitted
    if not moves.any():
        return estimate
    # A move fades toward the end points either side, so that the curve gets no step.
    times = np.union1d(estimate.times, points)
    anchors = np.append(estimate.times[0], points)
    cdf = estimate.at(times) + np.interp(times, anchors, np.append(0.0, moves))
    cdf = np.clip(cdf, *rows.known_shares(np.minimum(times, rows.last_event)))
    return Incidence(rows, times, np.maximum.accumulate(cdf))


@dataclass(frozen=True)
class OfModel(Traced):
    """These are columns of F at a model's times, continued by what is known outside them.

    A limit that the counts have narrowed keeps the model's own limit, and its estimate.
    """

    curve: ModelCurve
    narrowed_from: "tuple[OfModel, OfModel] | None" = None

    @classmethod
    def of(
        cls, curve: ModelCurve, rows: Intervals, side: Side, times: FloatArray, cdf: FloatArray
    ) -> "OfModel":
        size = times.size
        values = np.zeros((size + 2, cdf.shape[1]))
        values[1:-1] = np.where(np.isnan(cdf), 0.0, cdf)  # its group marks what is unknown
        values[-1] = 1.0
        heights = np.arange(1.0, size + 1).repeat(3)
        if side == "lower" or rows.earliest == 0.0:
            heights[0] = 0.0
        if side != "lower" and curve.is_finished:
            # With covariates, the last event is not that of every kind of subject.
            heights[-1 if curve.covariance.model.beta.size else -2 :] = size + 1
        elif side == "upper" and not rows.is_complete:
            heights[-1] = size + 1
        return cls(rows, side, values, RowMap(times, heights, np.arange(size + 2.0)), curve)

    @property
    def extent(self) -> Extent:
        """A far end point that says nothing would only stretch a finished curve's tail."""
        of_use = self.intervals.range_of_use[1] if self.curve.is_finished else np.inf
        return Extent(self.intervals, min(self.curve.times[-1], of_use), self.curve.is_finished)

    def _crossings(self, probs: FloatArray) -> FloatArray:
        """The counts are level between two times, so there it is the model's limit that crosses."""
        crossings = super().quantile(probs)
        knots = self.rows.knots
        if self.narrowed_from is None:
            return crossings
        of_model, center = (one._crossings(probs) for one in self.narrowed_from)
        step = knots.searchsorted(crossings)
        early, late = knots.take(step - 1, mode="clip"), knots.take(step, mode="clip")
        within = np.clip(of_model, early, late)
        within = (np.maximum if self.side == "lower" else np.minimum)(within, center)
        return np.where((early < crossings) & (crossings < late), within, crossings)

    def quantile(self, probs: FloatArray) -> FloatArray:
        """A leap in the instant before or after a time is at that time."""
        crossings = self._crossings(probs)
        times = self.intervals.times
        crossings[crossings == np.nextafter(self.curve.start, np.inf)] = self.curve.start
        near = times[
            np.minimum(times.searchsorted(np.nextafter(crossings, -np.inf)), times.size - 1)
        ]
        return np.where(near <= np.nextafter(crossings, np.inf), near, crossings)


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
    population: Sequence[Population]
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
    def _undated(self) -> Intervals:
        """Events with a hazard of their own say nothing of when the others came."""
        kinds = TwoKinds.of(self.rows) if self.curve.covariance.has_dates_apart else None
        return self.rows if kinds is None else kinds.found

    def widening(self, times: FloatArray) -> FloatArray:
        """Return the factor on the error of F's lower limit.

        The fit dates open events by the few that are known to be early, and its error does not show
        how much one of those weighs. So the error grows by one known event's share.
        """
        rows = self._undated
        surely, _ = rows.events_by(times)
        return np.asarray(1 + self.is_widened * rows.has_open_event(times) / (surely + 0.5))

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
        """Before the NPMLE has any mass the fitted hazard may vanish, and its error with it."""
        rows = self.rows
        start = self._event_free_until
        if start < 0 and rows.has_baseline_test:  # the fit has no mass at 0 unless it saw some
            return rows.first_event
        lo, hi = (rows.times[cuts // 2] for cuts in rows.innermost[:2])
        return float(lo[hi > start].min(initial=np.inf))

    def _with_half_an_event(self) -> tuple[FloatArray, FloatArray]:
        """Return the factor on the hazard, and the errors, from which the upper limit starts.

        The error of a step curve knows only the events so far, however few are still at risk. So
        it allows for half of the next event, as a mid-p limit does.
        """
        S = self.curve.survival
        share = np.nan_to_num(self.curve.next_fall / (-S * np.log(S)), posinf=0.0)[:, None]
        growth = 1 + share / 2
        return growth, np.sqrt(self.errors**2 + share**2 / 2) / growth

    @cached_property
    def has_error(self) -> BoolArray:
        return (self.cdf > _NEXT_TO_NOTHING) & (self.cdf < 1 - _NEXT_TO_NOTHING)

    def _lower(self, z: FloatArray) -> FloatArray:
        """Where nobody seems to be left, a cause's own error shows only that of its share.

        So its limit is no higher than that share of the limit for any cause.
        """
        errors = self.errors * self.widening(self.curve.times)[:, None]
        low = -np.expm1(np.log1p(-self.cdf) * with_fewer_events(z * errors))
        if (pooled := self.of_any_cause) is not None:
            low = np.fmin(low, self.cdf / pooled.cdf * np.maximum.accumulate(pooled._lower(z)))
        return np.where(self.has_error, low, 0.0)

    def _of_model(self, levels: Levels) -> tuple[OfModel, OfModel]:
        """A limit that the model cannot give is that of a run, or of the nearest time with one."""
        times = self.curve.times
        z = levels.z
        has_high = self.has_error & (times >= self.first_sign_of_events)[:, None]
        with np.errstate(all="ignore"):
            low = self._lower(z)
            growth, errors = self._with_half_an_event()
            high = -np.expm1(np.log1p(-self.cdf) * growth * np.exp(z * errors))
        high = np.where(has_high, high, 1.0)
        high[times <= self._event_free_until] = 0.0
        low, high = (limit.T for limit in tightened(low.T, high.T))
        if self.runs is not None:
            least, greatest = self.runs.limits(self.population, *levels)
            high = np.minimum(high, greatest)
            # Those who are left at a later time are of lower risk than the population.
            if self.curve.given is None or self.curve.sampled is None:
                low = np.maximum(low, least)
        center = self._level_cdf if self.estimate is None else self.estimate.at(times)[:, None]
        low, high = np.fmin(levelled(self.curve, self.rows, low), center), np.fmax(high, center)
        return self._traced("lower", times, low), self._traced("upper", times, high)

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
        least, greatest = self.counts.narrow(times, least, greatest, levels.tails)
        lower = self._traced("lower", times, np.minimum(least, center))
        upper = self._traced("upper", times, np.maximum(greatest, center))
        return (
            replace(lower, narrowed_from=(low, self.center)),
            replace(upper, narrowed_from=(high, self.center)),
        )
