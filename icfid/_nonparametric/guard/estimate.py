"""The guarded estimate is a line through the visits' local mean time and mean F."""

from typing import NamedTuple

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import FloatArray
from icfid._estimands.axis import spread_over
from icfid._estimands.incidences import Incidence
from icfid._estimands.traced import TracedValues, values_at
from icfid._nonparametric.guard.averages import BANDWIDTHS, WIDTHS, near, weights
from icfid._nonparametric.guard.knots import Knots
from icfid._nonparametric.guard.late_rise import without_invented_rise
from icfid._nonparametric.guard.reading import Reading

_SLOPE_OVER = 4.0  # widths
_STEPS_OF_A_BEND = 32
MOST_CORNERS = 20_000  # at end points. Between so many the curve is as good as straight
_STEPS_OF_THE_START = (np.arange(16) / 16) ** 2
_SHAPE_OF_THE_CHORD = 0.6  # of a Weibull curve. It caps the start, so it errs on the steep side


class Points(NamedTuple):
    times: FloatArray
    heights: FloatArray  # -sqrt(S). A line on this scale bends as most curves do, and reaches F = 1


def _straightened(cdf: FloatArray) -> FloatArray:
    return np.asarray(-np.sqrt(np.maximum(1.0 - cdf, 0.0)))


def _unstraightened(height: FloatArray) -> FloatArray:
    return np.asarray(1.0 - np.clip(height, -1.0, 0.0) ** 2)


def _jumps_so_far(knots: Knots, values: FloatArray) -> FloatArray:
    """Return the part of F, at each knot, that tied exact times put there. It is never averaged."""
    jumps = np.zeros_like(values)
    before = np.flatnonzero(knots.precedes_jump)
    jumps[before + 1] = values[before + 1] - values[before]
    return jumps.cumsum()


def _bandwidth(reading: Reading) -> FloatArray:
    """Return g. A skewed curve is far gentler on one side, which would bend the estimate."""
    half = _SLOPE_OVER * reading.w / 2
    back = reading.time_per_rise(-half, 0 * half)
    on = reading.time_per_rise(0 * half, half)
    both = np.where(np.isnan(back), on, back) * np.where(np.isnan(on), back, on)
    return reading.time_to_rise_a_width(np.sqrt(both))


def points(reading: Reading, g: FloatArray, continuous: FloatArray) -> Points:
    """Step 1. Return each knot's weighted mean time and mean F."""
    times = reading.knots.times
    root = np.sqrt(BANDWIDTHS * g)
    # With a long tail, a crowded bunch outweighs the few stragglers beside it.
    tail = 1.0 + 2.0 * ((times - times[:, None]) / np.outer(root, root)) ** 2
    average = weights(near(reading.a, WIDTHS * reading.w) / (tail * tail), reading.knots)
    x, y = np.einsum("ts,ks->kt", average, np.array([times - times[0], continuous]))
    x = np.minimum(times[0] + x, times[-1])
    # An uncertain knot reaches further. The averages that its own overtakes are passed over.
    kept = np.maximum.accumulate(x)
    return Points(kept, np.interp(kept, np.sort(x), _straightened(np.sort(y))))


def line(means: Points, g: FloatArray, times: FloatArray) -> FloatArray:
    """Step 2. Draw F through the points, and past either end at their slope over a bandwidth."""
    x, y = means
    runs = np.minimum(g[[0, -1]], x[-1] - x[0])
    inward = np.interp([x[0] + runs[0], x[-1] - runs[1]], x, y)
    back, on = np.abs(inward - y[[0, -1]]) / np.where(runs > 0, runs, 1.0)
    beyond = back * np.minimum(times - x[0], 0.0) + on * np.maximum(times - x[-1], 0.0)
    return _unstraightened(np.interp(times, x, y) + beyond)


def _at_constant_hazard(cdf: float, shares: FloatArray) -> FloatArray:
    """Return F at these shares of the time that it takes to reach `cdf`."""
    bend = min(max(cdf, ROUNDING_OF_SUMS), 0.99)  # or a curve that reaches 1 would do so at once
    return np.asarray(cdf / bend * -np.expm1(shares * np.log1p(-bend)))


def start(
    origin: float, means: Points, of_draws: FloatArray, times: FloatArray, F: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Step 3. Before the first point, F is at most the draws' own, or a chord from the origin.

    Return all the times from the origin on, and F at them.
    """
    time = means.times[0]
    cdf = float(_unstraightened(means.heights[0]))
    first = times[0]
    if -np.inf < origin < time:
        chord = _at_constant_hazard(
            cdf, ((times - origin) / (time - origin)) ** _SHAPE_OF_THE_CHORD
        )
        F = np.where(times < time, np.minimum(F, np.maximum(of_draws, chord)), F)
    if -np.inf < origin < first:
        times = np.append(origin + (first - origin) * _STEPS_OF_THE_START, times)
        F = np.append(_at_constant_hazard(F[0], _STEPS_OF_THE_START), F)
    return times, F


def _with_corners_near_shares(rows: Intervals, estimate: TracedValues) -> TracedValues:
    """Add a corner at each end point of the stretches in which F may meet a known share."""
    corners = estimate.rows.knots
    surely, possibly = rows.known_shares(np.minimum(corners, rows.last_event))
    before, at = estimate.values.reshape(-1, 2).T
    may_meet = np.concatenate(
        ([False], (at[:-1] < surely[1:]) | (before[1:] > possibly[:-1]), [False])
    )
    points = rows.end_points
    times = np.union1d(corners, points[may_meet[corners.searchsorted(points)]])
    cdf = values_at(*estimate, times)[:, 0]
    just_before = cdf.copy()
    just_before[times.searchsorted(corners)] = before
    return TracedValues.through(times, just_before, cdf)


def held_to_shares(rows: Intervals, estimate: TracedValues) -> TracedValues:
    """Step 5. Hold F within the known shares, on both sides of each corner."""
    if rows.end_points.size > MOST_CORNERS:
        estimate = _with_corners_near_shares(rows, estimate)
    times = estimate.rows.knots
    sides = np.column_stack([np.nextafter(times, -np.inf), times]).ravel()
    before, at = (
        Incidence(rows, sides, estimate.values[:, 0]).within_known_shares().reshape(-1, 2).T
    )
    return TracedValues.through(times, before, at)


def estimate_of(rows: Intervals, reading: Reading) -> TracedValues:
    knots = reading.knots
    g = _bandwidth(reading)
    jumps = _jumps_so_far(knots, reading.mean)
    continuous = reading.mean - jumps
    means = points(reading, g, continuous)

    # The curve starts at any far visit, or else at any origin.
    first, last = rows.range_of_use
    origin = rows.end_points[0] if rows.end_points[0] < first else rows.earliest
    bends = np.linspace(first, last, _STEPS_OF_A_BEND)
    ends = spread_over(rows.end_points, MOST_CORNERS), knots.times[~knots.precedes_jump]
    times = np.unique(np.concatenate((means.times, *ends, bends)))
    times = times[(times >= first) & (times <= last)]
    of_draws = np.interp(times, knots.times, continuous)
    times, F = start(origin, means, of_draws, times, line(means, g, times))
    F *= rows.first_event < np.inf
    jumps = np.append(0.0, jumps)
    before, at = (F + jumps[knots.times.searchsorted(times, side)] for side in ("left", "right"))
    estimate = without_invented_rise(rows, knots, TracedValues.through(times, before, at))
    if rows.is_finished:
        estimate.values[-1] = 1.0
    return held_to_shares(rows, estimate)
