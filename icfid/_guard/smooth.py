"""The smooth reading: each draw's local averages, joined as if the hazard changed gradually.

Errors of shape mostly cancel between groups, but not within one. So each draw has a shape of its
own, between and a little beyond two monotone cubics: in -log S, and in probit F against log time.
"""

import numpy as np

from icfid._curves.curves import Curves
from icfid._guard.averages import averages_of
from icfid._guard.estimate import jumps_so_far
from icfid._guard.knots import Knots
from icfid._guard.reading import Reading, read_at
from icfid._types import FloatArray

_NODES_APART = 0.5  # in reaches, so that a bunch of visits makes one node
_BEYOND_EITHER_SHAPE = 0.25
_STEPS_OF_A_GAP, _STEPS_IN_ALL = 4, 24
_FIRST_GAP = np.array([1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4])
_TINY = 1e-7


def _node_weights(reading: Reading) -> FloatArray:
    """Merge runs of the estimate's points that lie close together. A row weighs the knots."""
    knots, averages = reading.knots, averages_of(reading)
    x = np.maximum.accumulate(np.einsum("ts,s->t", averages.estimate, knots.times - knots.times[0]))
    seen, starts = knots.visits + knots.exact + 1e-9, [0]
    for k in range(1, x.size):
        if x[k] - x[starts[-1]] > _NODES_APART * averages.estimates_reach[k]:
            starts.append(k)
    weights = np.add.reduceat(averages.estimate * seen[:, None], starts)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _cubic(x: FloatArray, y: FloatArray, at: FloatArray) -> FloatArray:
    """Fritsch and Butland's monotone cubic through each column, run on straight at both ends."""
    runs = np.diff(x)[:, None]
    chords = np.diff(y, axis=0) / runs
    slopes = np.vstack([chords[:1], chords])
    if x.size > 2:
        early, late = chords[:-1], chords[1:]
        share = (runs[:-1] + 2 * runs[1:]) / (3 * (runs[:-1] + runs[1:]))
        slopes[1:-1] = early * late / np.maximum(share * late + (1 - share) * early, 1e-300)
    k = np.clip(x.searchsorted(at) - 1, 0, x.size - 2)
    along = (at - x[k]) / runs[k, 0]
    u, rows = np.clip(along, 0.0, 1.0), np.arange(at.size)
    basis = np.zeros((at.size, 2, x.size))
    basis[rows, 0, k], basis[rows, 0, k + 1] = 1 - u * u * (3 - 2 * u), u * u * (3 - 2 * u)
    basis[rows, 1, k] = runs[k, 0] * (u * (1 - u) ** 2 + np.minimum(along, 0.0))
    basis[rows, 1, k + 1] = runs[k, 0] * (u * u * (u - 1) + np.maximum(along - 1, 0.0))
    return np.asarray(basis.reshape(at.size, -1) @ np.vstack([y, slopes]))


def _joined(x: FloatArray, y: FloatArray, times: FloatArray, has_origin: bool) -> FloatArray:
    from scipy.special import ndtr, ndtri

    y = np.clip(y, _TINY, 1 - _TINY)
    hazards = -np.log1p(-y)
    nodes = x
    if has_origin and x[0] > 0:
        nodes, hazards = np.append(0.0, x), np.vstack([np.zeros(y.shape[1]), hazards])
    if nodes.size == 1:
        return y.repeat(times.size, axis=0)
    first = -np.expm1(-np.maximum(_cubic(nodes, hazards, times), 0.0))
    if not (has_origin and x[0] > 0 and x.size > 1):
        return np.asarray(first)
    second = ndtr(_cubic(np.log(x), ndtri(y), np.log(np.maximum(times, 1e-300))))
    second[times == 0] = 0.0
    # Draws are paired by their place, so paired draws share a shape.
    share = (np.arange(y.shape[1]) + 0.5) / y.shape[1]
    share += _BEYOND_EITHER_SHAPE * (2 * share - 1)
    return np.asarray(first + share * (second - first))


def smooth_draws(curves: Curves, knots: Knots) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return times, and each draw's F just before and at each. It is straight between them."""
    rows, values = curves.intervals, read_at(curves, knots)[1:-1]
    weights, jumps = _node_weights(Reading.of(curves, knots)), jumps_so_far(knots, values)
    first, last = knots.times[[0, -1]]
    x, kept = np.unique(
        np.minimum(first + weights @ (knots.times - first), last), return_index=True
    )
    y = np.maximum.accumulate(weights[kept] @ (values - jumps))

    has_origin = rows.earliest == 0.0
    places = np.arange(_STEPS_OF_A_GAP * (x.size - 1) + 1) / _STEPS_OF_A_GAP
    parts = [np.interp(places, np.arange(x.size), x), np.linspace(first, last, _STEPS_IN_ALL)]
    parts.append(knots.times[np.flatnonzero(knots.precedes_jump) + 1])
    times = np.unique(np.concatenate([*parts, *[[0.0], x[0] * _FIRST_GAP] * has_origin]))
    at = before = np.clip(_joined(x, y, times, has_origin), 0.0, 1.0)
    if knots.precedes_jump.any():
        jumps = np.vstack([np.zeros(curves.draws), jumps])
        before, at = (
            np.minimum(at + jumps[knots.times.searchsorted(times, side)], 1.0)
            for side in ("left", "right")
        )
    return times, before, at
