"""Newton's step for one kind of event. Strata meet only in the coefficients.

It maximises loglik(b, theta) - theta' P theta / 2, where theta is the log hazard of each piece and
P the penalty. Each stratum's theta is profiled out through the Cholesky factor of its own
information.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icfid._core.jit import entry
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.piecewise.cholesky import factor, solve
from icfid._likelihood.piecewise.fitting import Kernel, Point, Stratum, point_of
from icfid._likelihood.piecewise.likelihood import Placed, Sums, add_rows, in_log_hazards, risks_of
from icfid._likelihood.piecewise.penalty import ANCHOR

_ROWS_PER_PRODUCT = 8_192


class Problem(NamedTuple):
    """Stratum s has the rows from `rows_from[s]` and the pieces from `pieces_from[s]`."""

    rows: Placed
    x: FloatArray
    rows_from: IntArray
    pieces_from: IntArray
    guess: FloatArray  # of theta, the log hazard


class _Outputs(NamedTuple):
    sides: FloatArray
    solved: FloatArray
    roots: FloatArray
    by_row: FloatArray


@entry
def _evaluate(
    problem: Problem,
    bands: FloatArray,
    theta: FloatArray,
    h: FloatArray,
    risk: FloatArray,
    sums: Sums,
    of_spared: FloatArray,
    outputs: _Outputs,
) -> tuple[float, float, float]:
    """Return the log-likelihood, the penalty, and the log of the posterior's volume."""
    loglik = cost = volume = 0.0
    rows_from = problem.rows_from
    pieces_from = problem.pieces_from
    for s in range(rows_from.size - 1):
        first, past = pieces_from[s], pieces_from[s + 1]
        size = past - first
        hazards = h[first:past]
        sides = outputs.sides[first:past]
        matrix = outputs.roots[first:past]
        for k in range(size):
            for j in range(min(3, size - k)):
                matrix[k + j, k] = bands[j, first + k] + (0.0 if j else ANCHOR)
        matrix[0, 0] += 1.0  # the level is free at every smoothness, and would only add rounding
        volume += factor(matrix, size, 2)

        loglik += add_rows(
            problem.rows,
            problem.x,
            risk,
            rows_from[s],
            rows_from[s + 1],
            hazards,
            sums,
            outputs.by_row,
        )
        for k in range(size + 1):
            for j in range(sides.shape[1]):
                sums.by_slot[k, j] += of_spared[first + s + k, j]
        in_log_hazards(hazards, sums, sides, matrix, False)
        for k in range(size):
            at = first + k
            strayed = theta[at] - problem.guess[at]
            cost += ANCHOR * strayed * strayed / 2
            sides[k, 0] -= ANCHOR * strayed
            matrix[k, k] += bands[0, at] + ANCHOR
            # Each row of the penalty sums to 0, so it needs only differences, which round less.
            for j in range(1, min(3, size - k)):
                apart = theta[at + j] - theta[at]
                cost -= bands[j, at] * apart * apart / 2
                sides[k, 0] -= bands[j, at] * apart
                sides[k + j, 0] += bands[j, at] * apart
                matrix[k + j, k] += bands[j, at]
        volume -= factor(matrix, size, size)
        solve(matrix, sides, outputs.solved[first:past])
    return loglik, cost, volume


@dataclass(frozen=True)
class OneEvent(Kernel):
    """Rows may be `spared` some hazard before their `left`: a matrix times H at the slots."""

    problem: Problem
    sums: Sums
    spared: Any = None

    def at(self, bands: FloatArray, parameters: FloatArray) -> Point | None:
        problem = self.problem
        x = problem.x
        n, p = x.shape
        size = problem.guess.size
        beta = parameters[:p]
        theta = parameters[p:]
        h = np.exp(theta + self.log_lengths)
        risk = risks_of(x @ beta) if p else np.ones(n)
        sides, solved = np.empty((2, size, p + 1))
        outputs = _Outputs(sides, solved, np.zeros((size, self.sums.H.size - 1)), np.empty((2, n)))
        of_spared = np.zeros((size + len(self.layouts), p + 1))
        if self.spared is not None:
            risks = problem.rows.weight * risk
            of_spared[:] = self.spared.T @ np.column_stack([risks, risks[:, None] * x])
        loglik, cost, volume = _evaluate(
            problem, bands, theta, h, risk, self.sums, of_spared, outputs
        )
        if self.spared is not None:
            H = np.concatenate(
                [np.append(0.0, k.cumsum()) for k in np.split(h, problem.pieces_from[1:-1])]
            )
            hazards = risks * (self.spared @ H)
            loglik += hazards.sum()
            outputs.by_row[0] += hazards
            outputs.by_row[1] -= hazards
        batches = (
            slice(k, k + _ROWS_PER_PRODUCT) for k in range(0, n * bool(p), _ROWS_PER_PRODUCT)
        )
        informations = ((x[some].T * outputs.by_row[1, some]) @ x[some] for some in batches)
        strata = Stratum(loglik, cost, volume, sides, solved, outputs.roots)
        return point_of(parameters, strata, outputs.by_row[0] @ x, informations, self.prior)
