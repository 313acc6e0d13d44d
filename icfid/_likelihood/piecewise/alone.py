"""Fit the model to one group with no covariates, for its smooth curve and its smooth scores."""

from dataclasses import replace

import numpy as np

from icfid._core.dated import dated_among_visits
from icfid._core.folding import of_any_cause, with_competitors
from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray, IntArray, Scores
from icfid._estimands.at_risk import Counts
from icfid._estimands.axis import FreeAxis
from icfid._estimands.curve import FollowUp
from icfid._likelihood.covariance import Covariance
from icfid._likelihood.piecewise.causes.curves import CauseCurves
from icfid._likelihood.piecewise.causes.dated import with_dates_apart
from icfid._likelihood.piecewise.causes.fit import fit_causes
from icfid._likelihood.piecewise.curves import ModelCurve
from icfid._likelihood.piecewise.folded import folded_layout, outlasting
from icfid._likelihood.piecewise.group import ModelGroup
from icfid._likelihood.piecewise.mean_curve import curve_of
from icfid._likelihood.piecewise.model import Model
from icfid._likelihood.piecewise.one_event import fit_layouts, fit_model
from icfid._likelihood.piecewise.runs import RunCounter, Sightings
from icfid._likelihood.rows import Rows, origin_for
from icfid._likelihood.units import Units
from icfid._nonparametric.guard.binomial import CertainCounts


def _rows_from_origin(
    left: FloatArray,
    right: FloatArray,
    left_open: BoolArray,
    right_closed: BoolArray,
    subjects: FloatArray,
) -> tuple[Rows, float]:
    """Return the rows and their origin. A left-censored row's `left` is 0, or else -inf."""
    origin = origin_for(left, right)
    left, right = np.maximum(left - origin, 0.0), right - origin
    return Rows.plain(left, right, left_open, right_closed, subjects), origin


def _covariance(rows: Rows, is_other: BoolArray | None, is_dated: BoolArray) -> Covariance[Model]:
    """A cause is fitted on the folded axis, unless its dated events need a third hazard."""
    if is_other is not None and not is_dated.any():
        layout = folded_layout(rows, is_other)
        everybody = np.arange(is_other.size)
        return fit_layouts(outlasting(rows, is_other), [everybody], [layout]).covariance()
    pooled = fit_model(rows)
    model: Model = pooled
    if is_other is not None:
        model = fit_causes(pooled, pooled.cause + is_other, None, [np.empty((0, 0))] * 2)
    return with_dates_apart(Covariance(model, Units(rows)), is_dated, None)


def _mass_of_one_subject(rows: Intervals, times: FloatArray) -> FloatArray:
    """Return what an event at each time adds to F. Those censored before it have left it theirs."""
    is_censored = rows.right == np.inf
    exits, place = np.unique(np.where(is_censored, rows.left, rows.right), return_inverse=True)
    at_risk = np.bincount(place, rows.count)[::-1].cumsum()[::-1]
    staying = at_risk - np.bincount(place, rows.count * is_censored)
    growth = np.append(1.0, (at_risk / np.maximum(staying, 1.0)).cumprod())
    return np.asarray(growth[exits.searchsorted(times)] / rows.n)


def _sightings_of(rows: Intervals) -> Sightings:
    pooled = of_any_cause(rows)
    competing = with_competitors(rows)
    size = pooled.count.size
    is_other = np.zeros(size, bool) if competing is None else competing.is_other
    ends = pooled.left, pooled.right, pooled.lo % 2 == 1
    weight = pooled.count.astype(float)
    return Sightings.of(np.zeros(size), ends, weight, np.empty((size, 0)), is_other)


def smooth_curve(rows: Intervals, same_timing: bool) -> ModelCurve:
    pooled = of_any_cause(rows)
    competing = with_competitors(rows)
    ends = pooled.left, pooled.right, pooled.lo % 2 == 1, pooled.hi % 2 == 1
    from_origin, origin = _rows_from_origin(*ends, pooled.count.astype(float))
    is_dated = dated_among_visits(rows) & (not same_timing)
    covariance = _covariance(
        from_origin, None if competing is None else competing.is_other, is_dated
    )
    everybody = np.empty((1, 0)), np.zeros(1, np.int64)
    if covariance.model.causes == 1:
        curve = curve_of(covariance, *everybody)
    else:
        curve = CauseCurves.of(covariance, *everybody, None, 0.0, ()).from_start()[0]
    curve = replace(curve, is_finished=rows.is_finished)
    if competing is not None and not is_dated.any():
        share = curve.pieces.share_of_exact_events
        curve = replace(curve, next_fall=share * _mass_of_one_subject(pooled, curve.times + origin))
    if origin == 0.0:
        return curve
    # Times that may be negative have no origin, so the curve starts at the first end point.
    first = rows.end_points[0]
    jumps = rows.left[rows.left == rows.right]
    if jumps.size > curve.times.size:
        jumps = jumps[np.isin(jumps - origin, curve.times)]
    times = np.concatenate((curve.times + origin, jumps, np.nextafter(jumps, -np.inf)))
    times = np.concatenate((times, [first, rows.last_event, rows.follow_up]))
    times = np.unique(np.clip(times, first, rows.follow_up))
    at = times - origin
    # The instant before a jump must not be rounded onto it.
    at = np.where(np.isin(at, jumps - origin) & ~np.isin(times, jumps), np.nextafter(at, 0), at)
    if times.size == 1:
        times = np.append(times, np.nextafter(first, np.inf))
        at = at.repeat(2)
    survival = np.minimum.accumulate(np.interp(at, curve.times, curve.survival))
    jacobian = curve.jacobian_at(at)
    next_fall = np.interp(at, curve.times, curve.next_fall)
    return replace(
        curve,
        times=times,
        survival=survival,
        jacobian=jacobian,
        next_fall=next_fall,
        first_visit=first,
    )


def smooth_group(name: str, counts: Counts, same_timing: bool) -> ModelGroup:
    rows = counts.intervals
    follow_up = FollowUp(rows, FreeAxis(rows))
    runs = RunCounter({0: _sightings_of(rows)})
    curve = smooth_curve(rows, same_timing)
    group = ModelGroup(name, follow_up, counts, curve, CertainCounts(rows), runs)
    converged = curve.covariance.model.converged
    return replace(group, of_sample=group.as_sample(rows), converged=converged)


def smooth_scores(
    left: FloatArray,
    right: FloatArray,
    left_open: BoolArray,
    right_closed: BoolArray,
    subjects: IntArray,
    scores: Scores,
) -> FloatArray:
    """Score rows by the smooth curve, which has no staircase. An early event scores high."""
    rows, _ = _rows_from_origin(left, right, left_open, right_closed, subjects.astype(float))
    model = fit_model(rows)
    _, start, end, *_ = model.placed[0]
    A = model.baselines[0].hazard.at_places(start)
    D = np.clip(model.baselines[0].hazard.at_places(end) - A, 1e-100, 700.0)
    if scores == "wilcoxon":
        return np.asarray(np.exp(-A) * (1 + np.exp(-D) * (end >= 0)) - 1)
    return np.asarray((end >= 0) * D / np.expm1(D) - A)
