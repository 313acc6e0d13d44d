"""Fit at one smoothness, by Newton's method. Strata meet only in the coefficients."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icfid._jit import entry
from icfid._model.cholesky import factor, solve
from icfid._model.likelihood import Placed, Sums, add_rows, in_log_hazards
from icfid._model.penalty import ANCHOR
from icfid._types import BoolArray, FloatArray, IntArray

MOST_STEPS = 100
_GAIN_LEFT = 1e-3  # in log-likelihood. The step that is then taken leaves far less
_LONGEST_RISE, _LONGEST_FALL = 3.0, 10.0
_EVENTS_TO_LOOK_INTO, _PART_OF_AN_EVENT = 5.0, 0.5
_ROWS_PER_PRODUCT = 8_192


class Problem(NamedTuple):
    """Stratum s has the rows from `rows_from[s]` and the pieces from `pieces_from[s]`."""

    rows: Placed
    x: FloatArray
    rows_from: IntArray
    pieces_from: IntArray
    log_lengths: FloatArray
    guess: FloatArray  # of theta, the log hazard


class _Found(NamedTuple):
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
    found: _Found,
) -> tuple[float, float, float]:
    """Return the log-likelihood, the penalty, and the log of the posterior's volume."""
    loglik = cost = volume = 0.0
    rows_from, pieces_from = problem.rows_from, problem.pieces_from
    for s in range(rows_from.size - 1):
        first, past = pieces_from[s], pieces_from[s + 1]
        size, own = past - first, h[first:past]
        sides, matrix = found.sides[first:past], found.roots[first:past]
        for k in range(size):
            for j in range(min(3, size - k)):
                matrix[k + j, k] = bands[j, first + k] + (0.0 if j else ANCHOR)
        matrix[0, 0] += 1.0  # the level is free at every smoothness, and would only add rounding
        volume += factor(matrix, size, 2)

        loglik += add_rows(
            problem.rows, problem.x, risk, rows_from[s], rows_from[s + 1], own, sums, found.by_row
        )
        in_log_hazards(own, sums, sides, matrix)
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
        solve(matrix, sides, found.solved[first:past])
    return loglik, cost, volume


def _inverse_of(information: FloatArray) -> tuple[FloatArray, float]:
    """Return the inverse and half its log determinant. Upward curvature is taken as downward."""
    if information.size == 0:
        return information, 0.0
    values, axes = np.linalg.eigh(information)
    values = np.abs(values) + (1e-14 * abs(values[-1]) + 1e-300)
    return (axes / values) @ axes.T, -float(np.log(values).sum()) / 2


@dataclass(frozen=True)
class Point:
    """This is the fit at some parameters: the coefficients, and then theta."""

    parameters: FloatArray
    loglik: float
    penalised: float
    evidence: float  # the log marginal likelihood, by Laplace's approximation
    step: FloatArray
    gain: float  # that the step promises
    roots: FloatArray  # of each stratum's information on theta, one below another
    profile_slopes: FloatArray  # how far theta falls for a unit of each coefficient
    covariance: FloatArray  # of the coefficients


def _at(problem: Problem, bands: FloatArray, parameters: FloatArray, sums: Sums) -> Point | None:
    """Return the fit at these parameters, or None if a step too far has overflowed."""
    x = problem.x
    (n, p), size = x.shape, problem.guess.size
    beta, theta = parameters[:p], parameters[p:]
    h, risk = np.exp(theta + problem.log_lengths), np.exp(x @ beta) if p else np.ones(n)
    sides, solved = np.empty((2, size, p + 1))
    found = _Found(sides, solved, np.zeros((size, sums.H.size - 1)), np.empty((2, n)))
    loglik, cost, volume = _evaluate(problem, bands, theta, h, risk, sums, found)

    shared = sides.T @ solved
    if not np.isfinite(loglik + volume + shared.sum()):
        return None
    score, information = found.by_row[0] @ x - shared[1:, 0], -shared[1:, 1:]
    for first in range(0, n * bool(p), _ROWS_PER_PRODUCT):
        some = slice(first, first + _ROWS_PER_PRODUCT)
        information += (x[some].T * found.by_row[1, some]) @ x[some]
    covariance, more_volume = _inverse_of(information)
    rise, profile_slopes = covariance @ score, solved[:, 1:]
    step = np.concatenate((rise, solved[:, 0] - profile_slopes @ rise))
    gain, penalised = (shared[0, 0] + rise @ score) / 2, loglik - cost
    evidence = penalised + gain + volume + more_volume
    return Point(
        parameters, loglik, penalised, evidence, step, gain, found.roots, profile_slopes, covariance
    )


def maximise(
    problem: Problem, bands: FloatArray, start: FloatArray, gain_left: float = _GAIN_LEFT
) -> tuple[Point, bool]:
    """Return the maximum, and whether it converged."""
    p = problem.x.shape[1]
    sums = Sums.for_at_most(int(np.diff(problem.pieces_from).max()), p)
    with np.errstate(all="ignore"):
        here = _at(problem, bands, start, sums)
        assert here is not None
        for _ in range(MOST_STEPS):
            rounding = 1e-13 * abs(here.loglik)
            if here.gain < gain_left + rounding:
                return here, True
            rise = max(here.step.max(), np.abs(here.step[:p]).max(initial=0.0))
            trial = here.step / max(1.0, rise / _LONGEST_RISE, -here.step.min() / _LONGEST_FALL)
            for _ in range(30):
                there = _at(problem, bands, here.parameters + trial, sums)
                if there is not None and there.penalised >= here.penalised - rounding:
                    break
                trial = trial / 2
            else:
                break
            here = there
    return here, False


def separated(problem: Problem, bands: FloatArray, point: Point) -> BoolArray:
    """Mark the coefficients of any mix of covariates along which the likelihood rises without end.

    It flattens as it does so, until it holds less information than a part of one event would.
    """
    x, weight = problem.x, problem.rows.weight
    if np.trace(point.covariance) * x.shape[1] < 1 / _EVENTS_TO_LOOK_INTO:
        return np.zeros(x.shape[1], bool)
    covariance = maximise(problem, bands, point.parameters, 1e-4 * _GAIN_LEFT)[0].covariance
    variances, mixes = np.linalg.eig(covariance @ ((x.T * weight) @ x) / weight.sum())
    flat = np.abs(mixes[:, variances.real > 1 / _PART_OF_AN_EVENT])
    return np.asarray((flat > 0.2 * flat.max(axis=0, initial=0.0)).any(axis=1))
