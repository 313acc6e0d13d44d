"""The likelihood with coefficients that change with time.

Rows with equal values z of the varying columns share the hazard h(t) exp(z'gamma(t)). So each such
pattern has the likelihood of proportional hazards, whose log hazards are linear in the parameters.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icfid._core.jit import entry
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.piecewise.likelihood import Placed, Sums, add_rows, in_log_hazards, risks_of
from icfid._likelihood.piecewise.penalty import Penalty


class PatternRows(NamedTuple):
    """Pattern g has the rows from `rows_from[g]`, and `values[g]`: a 1, and then its z."""

    placed: Placed
    x: FloatArray  # the constant columns
    rows_from: IntArray
    values: FloatArray


class _Totals(NamedTuple):
    """They are in the log hazards, and in each varying coefficient at each piece."""

    sides: FloatArray
    information: FloatArray
    by_row: FloatArray


@entry
def _add_patterns(
    rows: PatternRows,
    log_hazards: FloatArray,
    risk: FloatArray,
    room: tuple[Sums, FloatArray, FloatArray, FloatArray],
    totals: _Totals,
) -> float:
    """`log_hazards` has a row for the baseline, and one for each varying coefficient."""
    sums, h, sides, information = room
    loglik = 0.0
    for g, values in enumerate(rows.values):
        for k in range(h.size):
            log_hazard = 0.0
            for a in range(values.size):
                log_hazard += values[a] * log_hazards[a, k]
            h[k] = math.exp(log_hazard)
        first, past = rows.rows_from[g], rows.rows_from[g + 1]
        loglik += add_rows(rows.placed, rows.x, risk, first, past, h, sums, totals.by_row)
        in_log_hazards(h, sums, sides, information, True)
        for a in range(values.size):
            for k in range(h.size):
                for j in range(sides.shape[1]):
                    totals.sides[a, k, j] += values[a] * sides[k, j]
                for b in range(values.size):
                    line = totals.information[a, k, b]
                    product = values[a] * values[b]
                    for m in range(k + 1):
                        line[m] += product * information[k, m]
    return loglik


class VaryingLayout(NamedTuple):
    """This is what a joint fit reads of a stratum's one hazard."""

    guess: FloatArray
    log_lengths: FloatArray
    penalty: Penalty
    cells: list[IntArray]
    added_at_risk: float = 0.0


@dataclass(frozen=True)
class VaryingStratum:
    """`functions` are those of the time course, at each piece.

    `precision` is the stratum's share of that of each coefficient's normal prior.
    """

    layout: VaryingLayout
    rows: PatternRows
    functions: FloatArray
    precision: FloatArray

    @property
    def x(self) -> FloatArray:
        return self.rows.x

    @property
    def offsets(self) -> FloatArray:
        return np.zeros((1, self.precision.size))

    def thinned(self) -> "VaryingStratum":
        return self

    def derivatives(self, beta: FloatArray, theta: FloatArray) -> tuple[Any, ...]:
        """Return the log-likelihood; then score and information: in beta, in theta, shared."""
        x = self.x
        (n, p), size = x.shape, theta.size
        beta = beta.ravel()
        courses = beta[p:].reshape(-1, self.functions.shape[1]) @ self.functions.T
        log_hazards = np.vstack([theta + self.layout.log_lengths, courses])
        count = len(log_hazards)
        shapes = (count, size, p + 1), (count, size, count, size), (2, n)
        totals = _Totals(*(np.zeros(shape) for shape in shapes))
        room = (
            Sums.for_at_most(size, p),
            np.empty(size),
            np.empty((size, p + 1)),
            np.empty((size, size)),
        )
        loglik = _add_patterns(self.rows, log_hazards, risks_of(x @ beta[:p]), room, totals)
        lower = totals.information
        information = lower + lower.swapaxes(1, 3) * (1 - np.eye(size))[:, None]
        information = information.reshape(count * size, -1)
        sides = totals.sides.reshape(count * size, -1)
        to_pieces = np.kron(np.eye(count)[:, 1:], self.functions)
        of_courses = to_pieces.T @ sides
        with_courses = information @ to_pieces
        on_beta = np.block(
            [
                [(x.T * totals.by_row[1]) @ x, of_courses[:, 1:].T],
                [of_courses[:, 1:], to_pieces.T @ with_courses],
            ]
        )
        return (
            loglik - self.precision @ beta**2 / 2,
            np.append(totals.by_row[0] @ x, of_courses[:, 0]) - self.precision * beta,
            on_beta + np.diag(self.precision),
            sides[:size, 0],
            information[:size, :size],
            np.hstack([sides[:size, 1:], with_courses[:size]]),
        )
