"""Compute the log-likelihood and its derivatives, in the coefficients and the log hazards.

With A the hazard that a row accrues from entry to `left`, and D that from `left` to `right`, it
adds -A + log(1 - exp(-D)), or just -A if it is right-censored. An exact time is the interval from
just before its jump to just after. A row touches only the pieces that hold its ends, so the work is
linear in the rows.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from icfid._core.jit import kernel
from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.rows import Rows

_LEAST_WIDTH = 1e-13  # of a piece: the least step that a place near 200 can still show
_GREATEST_LOG_RISK = 200.0  # its square is still finite


def risks_of(log_risks: FloatArray) -> FloatArray:
    """Return relative risks that cannot overflow. Causes, on a second axis, keep their odds.

    A subject at the cap has the event at once, so no greater risk would change the likelihood.
    """
    greatest = log_risks if log_risks.ndim == 1 else log_risks.max(axis=1, keepdims=True)
    return np.asarray(np.exp(log_risks - np.maximum(greatest - _GREATEST_LOG_RISK, 0.0)))


class Placed(NamedTuple):
    """This holds each row's ends, as places. A right-censored row's `right` is -1.

    The d subjects who tie at a jump each stay at risk for a further 1 / 2d of it. For many that is
    nothing. For one it makes the row's term that of Cox's partial likelihood.
    """

    entry: FloatArray
    left: FloatArray
    right: FloatArray
    efron_term: FloatArray
    weight: FloatArray

    @classmethod
    def of(cls, rows: Rows, pieces: Pieces) -> "Placed":
        exact = rows.is_exact
        efron_term = np.zeros(rows.left.size)
        entry = np.zeros(efron_term.size)
        if rows.entry.any():
            entry = pieces.place(rows.entry, rows.entry > 0)
        left = pieces.place(rows.left, rows.left_open & ~exact)
        right = pieces.place(rows.right, rows.right_closed | exact)
        right = np.where(rows.had_event, np.maximum(right, left + _LEAST_WIDTH), -1.0)
        if exact.any():
            efron_term[exact] = 0.5 / pieces.tied[pieces.jump_times.searchsorted(rows.right[exact])]
        return cls(entry, left, right, efron_term, rows.weight)


class Sums(NamedTuple):
    """This holds room for one stratum's sums. A slot is the edge before the piece of its number."""

    H: FloatArray  # the cumulative hazard at each slot
    by_slot: FloatArray  # the score in H, and then its derivative in each coefficient
    corners: FloatArray  # the information, by the first and the last piece of an interval
    diagonal: FloatArray

    @classmethod
    def for_at_most(cls, pieces: int, covariates: int) -> "Sums":
        size = pieces + 1
        by_slot = np.empty((size, covariates + 1))
        corners = np.empty((size + 1, size + 1))
        return cls(np.empty(size), by_slot, corners, np.empty(size))


@kernel
def _piece_of(place: float, size: int) -> tuple[int, float]:
    piece = min(int(place), size - 1)
    return piece, place - piece


@kernel
def _add_at(
    by_slot: FloatArray, k: int, share: float, score: float, cross: float, x: FloatArray, i: int
) -> None:
    by_slot[k, 0] += (1 - share) * score
    by_slot[k + 1, 0] += share * score
    for j in range(x.shape[1]):
        by_slot[k, j + 1] += (1 - share) * cross * x[i, j]
        by_slot[k + 1, j + 1] += share * cross * x[i, j]


@kernel
def add_rows(
    rows: Placed,
    x: FloatArray,
    risk: FloatArray,
    first: int,
    past: int,
    h: FloatArray,
    sums: Sums,
    by_row: FloatArray,
) -> float:
    """Return the log-likelihood. `by_row` gets each row's score and information in its log risk."""
    H, by_slot, corners, diagonal = sums
    size = h.size
    loglik = 0.0
    H[0] = 0.0
    for k in range(size + 1):
        diagonal[k] = 0.0
        if k:
            H[k] = H[k - 1] + h[k - 1]
        for j in range(by_slot.shape[1]):
            by_slot[k, j] = 0.0
        for j in range(size + 2):
            corners[k, j] = 0.0
    for i in range(first, past):
        w = rows.weight[i]
        r = risk[i]
        k, a = _piece_of(rows.left[i], size)
        A = H[k] + a * h[k]
        if rows.entry[i] > 0:
            m, share = _piece_of(rows.entry[i], size)
            A -= H[m] + share * h[m]
            _add_at(by_slot, m, share, w * r, w * r, x, i)
        A *= r
        slope = cross = curvature = D = 0.0
        if rows.right[i] >= 0:
            m = max(k, min(math.ceil(rows.right[i]) - 1, size - 1))
            b = rows.right[i] - m
            D = r * ((b - a) * h[k] if m == k else (1 - a) * h[k] + (H[m] - H[k + 1]) + b * h[m])
            chance = -math.expm1(-D)
            odds = (1 - chance) / chance
            loglik += w * (math.log(chance) - rows.efron_term[i] * D)
            slope = odds - rows.efron_term[i]
            curvature = odds / chance
            cross = slope - D * curvature
            _add_at(by_slot, m, b, w * r * slope, w * r * cross, x, i)
            q = w * r * r * curvature
            if m == k:
                diagonal[k] += q * (b - a) * (b - a)
            else:
                # A share of a piece is a mix of the intervals with it and without it.
                corners[k, m + 1] += q * (1 - a) * b
                corners[k, m] += q * (1 - a) * (1 - b)
                corners[k + 1, m + 1] += q * a * b
                corners[k + 1, m] += q * a * (1 - b)
                diagonal[k] -= q * a * (1 - a)
                diagonal[m] -= q * b * (1 - b)
        _add_at(by_slot, k, a, -w * r * (1 + slope), -w * r * (1 + cross), x, i)
        loglik -= w * A
        by_row[0, i] = w * (slope * D - A)
        by_row[1, i] = w * (A - cross * D)
    return loglik


@kernel
def in_log_hazards(
    h: FloatArray, sums: Sums, sides: FloatArray, information: FloatArray, is_exact: bool
) -> None:
    """Column 0 of `sides` gets the score, and the others the information shared with a coefficient.

    The lower triangle of `information` is set. It has a term in minus the score on its diagonal.
    Unless it `is_exact`, the pieces where that would subtract take their sum from the level of the
    others, so that it stays positive.
    """
    _, by_slot, corners, diagonal = sums
    size = h.size
    for j in range(sides.shape[1]):
        later = 0.0
        for k in range(size - 1, -1, -1):
            later += by_slot[k + 1, j]
            sides[k, j] = h[k] * (-later if j else later)
    adds = subtracts = 0.0
    for k in range(size):
        adds += max(0.0, -sides[k, 0])
        subtracts += max(0.0, sides[k, 0])
    share = 0.0 if is_exact else min(subtracts, adds) / (adds * adds + TINY)
    for k in range(size):
        later = 0.0
        added = -sides[k, 0] if is_exact else max(0.0, -sides[k, 0])
        for m in range(size - 1, k - 1, -1):
            later += corners[k, m + 1]
            corners[k, m + 1] = later + (corners[k - 1, m + 1] if k else 0.0)
            information[m, k] = h[k] * h[m] * corners[k, m + 1] + share * added * min(
                0.0, sides[m, 0]
            )
        information[k, k] += h[k] * h[k] * diagonal[k] + added


def between_slots(start: FloatArray, end: FloatArray, first: IntArray, size: IntArray) -> Any:
    """Return the sparse matrix from H at the slots to each row's hazard between two places."""

    columns = []
    values = []
    for sign, place in ((-1, start), (1, end)):
        piece = np.minimum(place.astype(np.int64), size - 1)
        columns += [first + piece, first + piece + 1]
        values += [sign * (1 - place + piece), sign * (place - piece)]
    matrix = scipy.sparse.csr_array(
        (np.ravel(values, "F"), np.ravel(columns, "F"), 4 * np.arange(start.size + 1)),
        shape=(start.size, (first + size).max() + 1),
    )
    matrix.sum_duplicates()
    return matrix
