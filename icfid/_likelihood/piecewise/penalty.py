"""The roughness penalty on the log hazard."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icfid._core.types import FloatArray
from icfid._likelihood.piecewise.pieces import Pieces

# The log hazard is taken to be nearly straight in this mix of log time, time and piece number.
_MIX = np.array([0.55, 0.3, 0.15])
_SLOPE_COST = 1 / 800  # settles a single common visit
# So slight a penalty on leaving the first guess only keeps a hazard of 0 or infinity finite.
ANCHOR = 1e-7
# Chosen on "three laboratories" and "trial with deaths", and judged on the other designs.
_EARLY_SHARE, _LEAST_EARLY_COST = 0.35, 0.1


def _ease_of_the_start(pieces: Pieces) -> FloatArray:
    """Return the factor on the cost of each second difference.

    A hazard bends most near its start. Second differences before the first visit cost less if that
    visit comes early among the events, since it then shows them. After a long first gap they would
    be noise.
    """
    so_far = np.append(0.0, pieces.events.cumsum())
    if not (pieces.first_visit < np.inf and so_far[-1]):
        return np.ones(pieces.size - 2)
    share = np.interp(pieces.first_visit, pieces.edges, so_far) / so_far[-1]
    factor = np.clip((share / _EARLY_SHARE) ** 2, _LEAST_EARLY_COST, 1.0)
    return np.where(pieces.edges[:-3] <= pieces.first_visit, factor, 1.0)


class Penalty(NamedTuple):
    """Both are symmetric. Row j of each array is the diagonal that lies j below the main one."""

    curvature: FloatArray  # for a smoothness of 1
    slopes: FloatArray

    @classmethod
    def of(cls, pieces: Pieces) -> "Penalty":
        curvature, slopes = np.zeros((2, 3, pieces.size))
        if pieces.size == 1:
            return cls(curvature, slopes)
        middles = (pieces.edges[1:] + pieces.edges[:-1]) / 2 - pieces.edges[0]
        steps = np.diff([np.log(middles), middles, np.arange(pieces.size)])
        step = _MIX @ (steps / steps.sum(axis=1, keepdims=True))
        # Exact times need no smoothing.
        loose = np.maximum(1 - pieces.exact_share, 0.0)
        links = loose[1:] * loose[:-1]
        _add_squares(slopes, [-1 / step, 1 / step], _SLOPE_COST * step * links**2)
        early, late = 1 / step[:-1], 1 / step[1:]
        costs = 2 / (step[:-1] + step[1:]) * links[:-1] * links[1:] * _ease_of_the_start(pieces)
        _add_squares(curvature, [early, -early - late, late], costs)
        return cls(curvature, slopes)

    @classmethod
    def joined(cls, penalties: Sequence["Penalty"]) -> "Penalty":
        most = max(len(one.slopes) for one in penalties)
        padded = (np.pad(k, ((0, 0), (0, most - len(k.slopes)), (0, 0))) for k in penalties)
        return cls(*np.concatenate(list(padded), axis=2)) if penalties[1:] else penalties[0]

    def at(self, smoothness: float) -> FloatArray:
        return smoothness * self.curvature + self.slopes


def _add_squares(bands: FloatArray, differences: list[FloatArray], costs: FloatArray) -> None:
    """Term k is costs[k] times the square of the sum of differences[i][k] * theta[k + i]."""
    for i, one in enumerate(differences):
        for j, other in enumerate(differences[i:]):
            bands[j, i : i + costs.size] += costs * one * other


def as_matrix(bands: FloatArray) -> FloatArray:
    k = np.arange(bands.shape[1])
    apart = np.abs(k[:, None] - k)
    return np.where(apart < len(bands), bands[apart % len(bands), np.minimum.outer(k, k)], 0.0)


def as_bands(matrix: FloatArray) -> FloatArray:
    k = np.arange(len(matrix))
    return np.asarray(np.pad(matrix, ((0, k.size), (0, 0)))[k[:, None] + k, k])
