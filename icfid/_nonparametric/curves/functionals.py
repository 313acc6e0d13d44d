"""Compute values, first crossings and areas of stored curves.

Each kernel writes `out[query, column]`, and takes its queries in rising order.
"""

import numpy as np

from icfid._core.jit import entry
from icfid._core.types import FloatArray, IntArray
from icfid._nonparametric.curves.storage import Polylines, Steps


@entry
def steps_at(
    steps: Steps, draws: IntArray, cuts: IntArray, out: FloatArray, first_column: int
) -> None:
    offsets, cut, value = steps
    for column, draw in enumerate(draws, first_column):
        k = offsets[draw]
        level = 0.0
        for query in range(cuts.size):
            while k < offsets[draw + 1] and cut[k] <= cuts[query]:
                level = value[k]
                k += 1
            out[query, column] = level


@entry
def add_steps(steps: Steps, rises: FloatArray) -> None:
    offsets, cut, value = steps
    for draw in range(offsets.size - 1):
        level = 0.0
        for k in range(offsets[draw], offsets[draw + 1]):
            rises[cut[k]] += value[k] - level
            level = value[k]


@entry
def steps_reach(
    steps: Steps,
    draws: IntArray,
    step_time: FloatArray,
    probs: FloatArray,
    out: FloatArray,
    first_column: int,
) -> None:
    """Find the time of the first step to each probability or above; inf if there is none."""
    offsets, cut, value = steps
    for column, draw in enumerate(draws, first_column):
        k = offsets[draw]
        end = offsets[draw + 1]
        for query in range(probs.size):
            while k < end and value[k] < probs[query]:
                k += 1
            out[query, column] = step_time[cut[k]] if k < end else np.inf


@entry
def steps_area(
    steps: Steps,
    draws: IntArray,
    step_time: FloatArray,
    horizons: FloatArray,
    out: FloatArray,
    first_column: int,
) -> None:
    """Find the area under each curve from time 0 to each horizon."""
    offsets, cut, value = steps
    for column, draw in enumerate(draws, first_column):
        k = offsets[draw]
        area = level = time = 0.0
        for query in range(horizons.size):
            while k < offsets[draw + 1] and step_time[cut[k]] < horizons[query]:
                area += level * (step_time[cut[k]] - time)
                time = step_time[cut[k]]
                level = value[k]
                k += 1
            out[query, column] = area + level * (horizons[query] - time)


@entry
def polylines_at(
    polylines: Polylines, draws: IntArray, positions: FloatArray, out: FloatArray, first_column: int
) -> None:
    """Find the value after any jump. Beyond its ends a polyline is taken to be level."""
    offsets, x, y = polylines
    one = np.uint64(1)
    queries = np.uint64(positions.size)
    for column, draw in enumerate(draws, first_column):
        k = np.uint64(offsets[draw])
        last = np.uint64(offsets[draw + 1] - 1)
        query = np.uint64(0)
        values = out[:, column]
        while k < last and query < queries:
            x0 = x[k]
            y0 = y[k]
            x1 = x[k + one]
            y1 = y[k + one]
            if positions[query] < x1:
                slope = (y1 - y0) / (x1 - x0)
                while query < queries and positions[query] < x1:
                    values[query] = min(y1, y0 + max(0.0, (positions[query] - x0) * slope))
                    query += one
            k += one
        for rest in range(query, queries):
            values[rest] = y[last]


@entry
def polylines_reach(
    polylines: Polylines, draws: IntArray, probs: FloatArray, out: FloatArray, first_column: int
) -> None:
    """Find the first position at each probability; -inf if it starts there, inf if never."""
    offsets, x, y = polylines
    for column, draw in enumerate(draws, first_column):
        k = offsets[draw]
        end = offsets[draw + 1]
        for query in range(probs.size):
            while k < end and y[k] < probs[query]:
                k += 1
            if k == offsets[draw]:
                at = -np.inf
            elif k == end:
                at = np.inf
            else:
                fraction = (probs[query] - y[k - 1]) / (y[k] - y[k - 1])
                at = min(x[k], x[k - 1] + fraction * (x[k] - x[k - 1]))
            out[query, column] = at


@entry
def polylines_area(
    polylines: Polylines, draws: IntArray, horizons: FloatArray, out: FloatArray, first_column: int
) -> None:
    """Find the area under each polyline from its start to each horizon within it."""
    offsets, x, y = polylines
    for column, draw in enumerate(draws, first_column):
        k = offsets[draw]
        last = offsets[draw + 1] - 1
        area = 0.0
        for query in range(horizons.size):
            while k < last and x[k + 1] <= horizons[query]:
                area += 0.5 * (y[k] + y[k + 1]) * (x[k + 1] - x[k])
                k += 1
            width = horizons[query] - x[k]
            slope = (y[k + 1] - y[k]) / (x[k + 1] - x[k]) if k < last else 0.0
            out[query, column] = area + width * (y[k] + 0.5 * slope * width)
