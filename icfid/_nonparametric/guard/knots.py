"""Knots are the times at which the guard reads the draws. Each counts the subjects near it."""

import math
from dataclasses import dataclass

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray, IntArray

# These set the resolution alone: more knots change no limit by more than Monte Carlo error.
_LEAST_KNOTS, _MOST_KNOTS = 100, 600
_SHARE_EVEN_IN_TIME = 0.3
# Outside the span each further end point says less.
_OUTWARD = np.unique(np.ceil(1.25 ** np.arange(100))).astype(np.int64)


def interpolate_times(at: FloatArray | float, values: FloatArray, times: FloatArray) -> FloatArray:
    """The instant before time 0 is the least float away. Unscaled, the slope there would be 0."""
    power = 100 - math.frexp(np.abs(times).max())[1]  # a power of two rounds nothing
    return np.asarray(np.ldexp(np.interp(at, values, np.ldexp(times, power)), -power))


def _across_span(times: FloatArray, seen: FloatArray, n: int) -> IntArray:
    """Pick times evenly in a mix of rank and time, so that a bunch and a tail both get some."""
    most = min(_MOST_KNOTS, max(_LEAST_KNOTS, math.isqrt(12 * n)))
    if times.size <= most:
        return np.arange(times.size)
    rank = (seen.cumsum() - seen / 2) / seen.sum()
    along = rank + _SHARE_EVEN_IN_TIME * ((times - times[0]) / (times[-1] - times[0]) - rank)
    places = np.interp(np.linspace(along[0], along[-1], most), along, np.arange(times.size))
    return np.asarray(np.rint(places), np.int64)


@dataclass(frozen=True)
class Knots:
    """Where exact times tie, F jumps, and the instant before is a knot too.

    A visit is a finite end of a row that is not exact. Only those next to the event are known.
    """

    times: FloatArray
    visits: FloatArray
    exact: FloatArray
    precedes_jump: BoolArray
    span: slice  # the knots over which F^I is pulled

    @classmethod
    def of(cls, rows: Intervals) -> "Knots":
        points = rows.end_points
        span = rows.informative_span
        first, last = rows.range_of_use
        of_use = slice(points.searchsorted(first), points.searchsorted(last, "right"))
        times, visits, exact = (v[of_use] for v in (points, *rows.seen_at_end_points()))
        events = np.minimum([rows.first_event, rows.last_event], last)
        start, end, *at_events = times.searchsorted([*span, *events])
        inner = slice(start, end + 1)
        across = start + _across_span(times[inner], (visits + exact)[inner], rows.n)
        picked = np.concatenate((start - _OUTWARD, across, end + _OUTWARD, at_events))
        picked = np.unique(np.clip(picked, 0, times.size - 1))
        nearest = np.append(0, (picked[:-1] + picked[1:]) // 2 + 1)
        jumps = exact[picked] > 1
        jumps[0] = False  # nothing is read before the first end point

        knot = np.arange(picked.size).repeat(1 + jumps)
        before = np.append(knot[:-1] == knot[1:], False)
        at = times[picked][knot]
        at[before] = np.nextafter(at[before], -np.inf)
        visits, exact = (np.add.reduceat(v, nearest)[knot] * ~before for v in (visits, exact))
        start, end = at.searchsorted(span)
        return cls(at, visits, exact, before, slice(start, end + 1))
