"""Columns of F at a model's times, such as its estimate or its limits, as curves to read."""

from dataclasses import dataclass

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray
from icfid._estimands.curve import Extent, Side, Traced
from icfid._estimands.incidences import Incidence
from icfid._estimands.traced import RowMap
from icfid._likelihood.piecewise.curves import ModelCurve
from icfid._nonparametric.npmle.product_limit import product_limit

_AT_THE_END, _JUST_AFTER_THE_END = -2, -1  # among the heights of a `RowMap`


def place_of_last_event(curve: ModelCurve, rows: Intervals) -> int:
    """A curve of those who all had an event falls to its end just after the last."""
    is_over = rows.is_complete and rows.last_event == rows.follow_up
    last = max(rows.last_event, curve.start, curve.rises_until)
    place = curve.times.searchsorted(np.inf if is_over else last)
    return min(int(place), curve.times.size - 1)


def levelled(curve: ModelCurve, rows: Intervals, cdf: FloatArray) -> FloatArray:
    """The model's hazard never quite ends, but no estimate rises after the last event."""
    return np.asarray(np.fmin(cdf, cdf[place_of_last_event(curve, rows)]))


def estimate_of_sample(estimate: Incidence) -> Incidence:
    """Hold a model's estimate between the shares who surely, and possibly, have had the event.

    If no event lies between visits, those shares need no model: it is the product-limit curve.
    """
    rows = estimate.rows
    if not rows.has_gaps:
        events, cdf = product_limit(rows)
        times = np.union1d(estimate.times[[0, -1]], estimate.both_sides(events))
        return Incidence(rows, times, np.append(0.0, cdf)[events.searchsorted(times, "right")])
    points = estimate.both_sides(rows.end_points[rows.end_points <= rows.last_event])
    fitted = Incidence(rows, points, estimate.at(points))
    moves = fitted.within_known_shares() - fitted.cdf
    if not moves.any():
        return estimate
    # A move fades toward the end points either side, so that the curve gets no step.
    times = np.union1d(estimate.times, points)
    anchors = np.append(estimate.times[0], points)
    cdf = estimate.at(times) + np.interp(times, anchors, np.append(0.0, moves))
    cdf = Incidence(rows, times, cdf).within_known_shares()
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
            has_covariates = curve.population[0].x.size > 0
            first_at_one = _JUST_AFTER_THE_END if has_covariates else _AT_THE_END
            heights[first_at_one:] = size + 1
        elif side == "upper" and not rows.is_complete:
            heights[_JUST_AFTER_THE_END] = size + 1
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
