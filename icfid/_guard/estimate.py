"""The guarded estimate: a line through the visits' local mean time and mean F."""

import numpy as np

from icfid._curves.traced import Table
from icfid._guard.averages import Averages
from icfid._guard.knots import Knots
from icfid._guard.reading import Reading, to_cdf
from icfid._intervals import Intervals
from icfid._types import FloatArray

_STEPS_OF_A_BEND = 32
# Run back by this share of a reach, the line starts no higher than the first knot itself.
_RUN_BACK = 1 / 4


def jumps_so_far(knots: Knots, values: FloatArray) -> FloatArray:
    """The part of F, at each knot, that tied exact times put there. It is never averaged."""
    jumps, before = np.zeros_like(values), np.flatnonzero(knots.precedes_jump)
    if before.size:
        jumps[before + 1] = values[before + 1] - values[before]
        np.cumsum(jumps, axis=0, out=jumps)
    return jumps


def _straightened(cdf: FloatArray) -> FloatArray:
    """-sqrt(S). A line on this scale bends as most curves do, and still reaches F = 1."""
    return np.asarray(-np.sqrt(np.maximum(1.0 - cdf, 0.0)))


def _unstraightened(height: FloatArray) -> FloatArray:
    return np.asarray(1.0 - np.clip(height, -1.0, 0.0) ** 2)


def _points(
    reading: Reading, averages: Averages, continuous: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The averages, run back to the first knot and on to the last at their slope over a reach."""
    times, reach = reading.knots.times, averages.estimates_reach
    x, y = np.einsum("ts,ks->kt", averages.estimate, np.array([times - times[0], continuous]))
    x = np.minimum(times[0] + x, times[-1])
    # An uncertain knot reaches further. The averages that its own overtakes are passed over.
    line = np.sort(x), _straightened(np.sort(y))
    x = np.maximum.accumulate(x)
    y = np.interp(x, *line)
    runs = np.minimum(reach[[0, -1]], x[-1] - x[0])
    inward = np.interp([x[0] + runs[0], x[-1] - runs[1]], x, y)
    slopes = np.abs(inward - y[[0, -1]]) / np.where(runs > 0, runs, 1.0)
    first, last = y[[0, -1]] + slopes * (times[[0, -1]] - x[[0, -1]])
    # The further the line is run back, the more the first knot's own value counts.
    own = _straightened(to_cdf(reading.a[:1]))[0]
    first = max(first, -1.0)
    first += min(1.0, ((x[0] - times[0]) / reach[0] / _RUN_BACK) ** 2) * min(0.0, own - first)
    return np.concatenate((times[:1], x, times[-1:])), np.concatenate(([first], y, [last]))


def _within_known_shares(
    rows: Intervals, x: FloatArray, before: FloatArray, at: FloatArray
) -> Table:
    """Hold the line between the shares who surely, and who possibly, have had the event."""
    surely, possibly = rows.events_by(x)
    surely_before, possibly_before = rows.events_by(np.nextafter(x, -np.inf))
    at = np.clip(at, surely / rows.n, possibly / rows.n)
    before = np.clip(before, surely_before / rows.n, possibly_before / rows.n)
    return Table.through(x, before, at)


def estimate_of(rows: Intervals, reading: Reading, averages: Averages) -> Table:
    knots, mean = reading.knots, reading.mean
    jumps = jumps_so_far(knots, mean)
    x, y = _points(reading, averages, mean - jumps)
    first, last = rows.range_of_use
    bends = np.linspace(first, last, _STEPS_OF_A_BEND)
    times = np.unique(np.concatenate((x, rows.end_points, bends)))
    times = times[(times >= first) & (times <= last)]
    continuous, jumps = _unstraightened(np.interp(times, x, y)), np.append(0.0, jumps)
    if rows.first_event == np.inf:
        continuous[:] = 0.0
    before, at = (continuous + jumps[knots.times.searchsorted(times, s)] for s in ("left", "right"))
    if rows.is_finished:
        at[-1] = 1.0
    # Before its first knot the line runs down to any far visit, or else to any origin.
    start = rows.end_points[0] if rows.end_points[0] < first else rows.earliest
    if -np.inf < start < first:
        times, before, at = np.append(start, times), np.append(0.0, before), np.append(0.0, at)
    return _within_known_shares(rows, times, before, at)
