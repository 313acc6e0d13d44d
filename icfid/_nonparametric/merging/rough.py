"""Find a rough F at every cut, which says how finely the rows resolve the curve."""

from dataclasses import replace

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray, IntArray
from icfid._nonparametric.npmle.solver import solve

_ROWS_OF_EACH_KIND = 4_000  # in the pilot. More move no border of a cell by much
_MOST_ITERATIONS = 200
_TOLERANCE = 0.3  # over sqrt(n), so that what is left is small beside the sampling error
_LEAST_MASS = 1e-3  # of a subject, between any two cuts, so that every row has a probability


def _picked(count: IntArray) -> tuple[IntArray, FloatArray]:
    """Pick rows at even steps of the running count. Return them, and the subjects of each."""
    total = count.sum()
    size = min(_ROWS_OF_EACH_KIND, total)
    middles = (np.arange(size) + 0.5) * total / max(size, 1)
    rows, repeats = np.unique(count.cumsum().searchsorted(middles), return_counts=True)
    return rows, repeats * total / max(size, 1)


def _pilot(rows: Intervals) -> Intervals:
    """Events are thinned apart from the censored rows, so that rare events all stay."""
    events = rows.first_censored_row
    of_events, event_counts = _picked(rows.count[:events])
    of_censored, censored_counts = _picked(rows.count[events:])
    kept = np.append(of_events, events + of_censored)
    count = np.append(event_counts, censored_counts)
    return replace(rows, lo=rows.lo[kept], hi=rows.hi[kept], count=count)  # type: ignore[arg-type]


def npmle_as_line(rows: Intervals, places: FloatArray) -> FloatArray:
    """Return F at each time, on a line through the middles of the NPMLE's level stretches."""
    used, ranks = np.unique(np.append(rows.lo, rows.hi) // 2, return_inverse=True)
    lo = (2 * ranks[: rows.lo.size] + rows.lo % 2).astype(np.uint32)
    hi = (2 * ranks[rows.lo.size :] + rows.hi % 2).astype(np.uint32)
    compact = Intervals(places[used], lo, hi, rows.count)
    cdf = solve(compact, _MOST_ITERATIONS, _TOLERANCE / np.sqrt(rows.count.sum())).cdf
    steps = np.flatnonzero(np.diff(cdf) * rows.count.sum() > _LEAST_MASS)
    starts = np.append(places[0], compact.times[compact.innermost.hi[steps] // 2])
    ends = np.append(compact.times[compact.innermost.lo[steps] // 2], places[-1])
    return np.asarray(np.interp(places, (starts + ends) / 2, np.append(0.0, cdf[steps + 1])))


def self_consistent(rows: Intervals, at_times: FloatArray) -> FloatArray:
    """Take one step of EM, and return F at each cut. It then jumps at the exact times."""
    cdf = at_times.repeat(2)
    cdf += np.arange(cdf.size) * (_LEAST_MASS / rows.n)
    pull = rows.count / (cdf[rows.hi] - cdf[rows.lo])
    over = np.bincount(rows.lo, pull, cdf.size)
    over -= np.bincount(rows.hi, pull, cdf.size)
    subjects = np.maximum(over.cumsum()[:-1], 0.0) * np.diff(cdf) + _LEAST_MASS / cdf.size
    np.cumsum(subjects, out=cdf[1:])
    cdf[0] = 0.0
    return np.asarray(cdf / cdf[-1])


def rough_cdf(rows: Intervals, places: FloatArray) -> FloatArray:
    return self_consistent(rows, npmle_as_line(_pilot(rows), places))
