"""Compute what an event's interval adds to the joint likelihood of cause-specific hazards.

The interval is cut into parts at the pieces' edges. A part holds the hazard y of each cause, and D
of all. It adds S y_j (1 - exp(-D)) / D to the row's probability, where j is the row's cause and S
the chance to outlast the earlier parts. Arrays run over the pieces, and the causes within each.
"""

import math
from typing import NamedTuple

import numpy as np

from icfid._core.jit import entry, kernel
from icfid._core.types import FloatArray, IntArray

_SERIES_BELOW = 1e-3  # there three terms of a series lose fewer digits than the formula


class Events(NamedTuple):
    """These are one stratum's rows with an event. Ends are places, and causes count from 0."""

    left: FloatArray
    right: FloatArray
    cause: IntArray
    weight: FloatArray
    x: FloatArray

    @property
    def parts(self) -> IntArray:
        return np.asarray(np.ceil(self.right) - np.floor(self.left), np.int64)


class Derivatives(NamedTuple):
    """They are in each log h, and in each row's log risk of each cause."""

    score: FloatArray
    information: FloatArray  # its upper triangle
    with_beta: FloatArray
    row_scores: FloatArray
    row_information: FloatArray
    part_scores: FloatArray  # each row's own, end to end; or empty, if they are not wanted

    @classmethod
    def zero(cls, events: Events, h: FloatArray, *, by_part: bool) -> "Derivatives":
        rows, p = events.x.shape
        causes = h.shape[1]
        return cls(
            np.zeros(h.size),
            np.zeros((h.size, h.size)),
            np.zeros((causes * p, h.size)),
            np.zeros((rows, causes)),
            np.zeros((rows, causes, causes)),
            np.zeros(by_part * causes * int(events.parts.sum())),
        )


class Room(NamedTuple):
    """This is room for one row's parts."""

    y: FloatArray
    score: FloatArray
    of_parts: FloatArray  # each one's probability, and two derivatives in D of its log
    with_risk: FloatArray
    sums: FloatArray

    @classmethod
    def for_hazards(cls, h: FloatArray) -> "Room":
        pieces, causes = h.shape
        shapes = (h.size,), (h.size,), (pieces, 3), (causes, h.size), (2, causes)
        return cls(*(np.empty(shape) for shape in shapes))


@kernel
def _probability(events: Events, i: int, h: FloatArray, risk: FloatArray, room: Room) -> float:
    causes = h.shape[1]
    left = events.left[i]
    right = events.right[i]
    y = room.y
    first = int(left)
    total = 0.0
    outlasting = 1.0
    for part in range(math.ceil(right) - first):
        share = min(right, first + part + 1.0) - max(left, first + part + 0.0)
        D = 0.0
        for c in range(causes):
            y[part * causes + c] = risk[i, c] * h[first + part, c] * share
            D += y[part * causes + c]
        if D < _SERIES_BELOW:
            mean = 1 - D * (0.5 - D * (1 / 6 - D / 24))
            chance = D * mean
            slope = D / 12 - 0.5
            curvature = 1 / 12
        else:
            chance = -math.expm1(-D)
            inverse = 1 / D
            odds = 1 / chance - 1
            mean = chance * inverse
            slope = odds - inverse
            curvature = inverse**2 - odds * (1 + odds)
        room.of_parts[part, 0] = outlasting * y[part * causes + events.cause[i]] * mean
        room.of_parts[part, 1] = slope
        room.of_parts[part, 2] = curvature
        total += room.of_parts[part, 0]
        outlasting *= 1 - chance  # exactly 0 after a vast D, which would magnify any rounding
    return total


@kernel
def _add_scaled(into: FloatArray, start: int, factor: float, values: FloatArray) -> None:
    target = into[start : start + values.size]
    for k in range(values.size):
        target[k] += factor * values[k]


@entry
def add_events(
    events: Events, h: FloatArray, risk: FloatArray, room: Room, totals: Derivatives
) -> float:
    """Return the log-likelihood of the intervals, given that each row was event-free until its own.

    Every term that holds a later part's hazard must outlast an earlier part. So the information
    that two parts share is a product: the earlier one's y plus its score, times the later's score.
    """
    causes = h.shape[1]
    p = events.x.shape[1]
    y = room.y
    score = room.score
    sums = room.sums
    loglik = 0.0
    stored = 0
    for i in range(events.left.size):
        w = events.weight[i]
        j = events.cause[i]
        total = _probability(events, i, h, risk, room)
        loglik += w * math.log(total)
        first = int(events.left[i])
        parts = math.ceil(events.right[i]) - first
        start = first * causes
        size = parts * causes
        later = 0.0
        for c in range(causes):
            sums[0, c] = sums[1, c] = 0.0
        for part in range(parts - 1, -1, -1):
            P = room.of_parts[part, 0] / total
            slope = room.of_parts[part, 1]
            at = part * causes
            in_total = P * slope - later
            curved = later + P * (room.of_parts[part, 2] + slope * slope)
            for c in range(causes):
                score[at + c] = y[at + c] * in_total + P * (c == j)
            for c in range(causes):
                a = at + c
                line = totals.information[start + at + c]
                for d in range(causes):
                    b = at + d
                    within = score[a] * score[b] - y[a] * (y[b] * curved + in_total * (c == d))
                    within -= P * (slope * (y[a] * (d == j) + y[b] * (c == j)) + (c == d == j))
                    line[start + b] += w * within * (c <= d)
                    room.with_risk[d, a] = within + (y[a] + score[a]) * sums[0, d]
                _add_scaled(
                    line, start + at + causes, w * (y[a] + score[a]), score[at + causes : size]
                )
            for c in range(causes):
                sums[0, c] += score[at + c]
            later += P
        for at in range(0, size, causes):
            for c in range(causes):
                for d in range(causes):
                    room.with_risk[d, at + c] += sums[1, d] * score[at + c]
                    totals.row_information[i, d, c] += w * room.with_risk[d, at + c]
            for c in range(causes):
                sums[1, c] += y[at + c] + score[at + c]
        _add_scaled(totals.score, start, w, score[:size])
        for c in range(causes):
            totals.row_scores[i, c] = w * sums[0, c]
            for k in range(p):
                _add_scaled(
                    totals.with_beta[c * p + k], start, w * events.x[i, k], room.with_risk[c, :size]
                )
        if totals.part_scores.size:
            _add_scaled(totals.part_scores, stored, w, score[:size])
            stored += size
    return loglik
