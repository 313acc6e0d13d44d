"""Fit at one smoothness, by Newton's method. Strata meet only in the coefficients."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from icfid._core.jit import entry
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.piecewise.cholesky import factor, solve
from icfid._likelihood.piecewise.likelihood import Placed, Sums, add_rows, in_log_hazards
from icfid._likelihood.piecewise.penalty import ANCHOR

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
    prior: FloatArray  # each row is a sum of the coefficients that gets the log-F(1, 1) penalty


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


class Stratum(NamedTuple):
    """This is what one or more strata add to a fit.

    Column 0 of `sides` is the penalised score in theta, and the others the information that theta
    shares with each coefficient. `solved` is that times the inverse of theta's own information.
    """

    loglik: float
    cost: float
    volume: float
    sides: FloatArray
    solved: FloatArray
    roots: FloatArray

    @classmethod
    def joined(cls, strata: Sequence["Stratum"]) -> "Stratum":
        loglik, cost, volume, sides, solved, roots = zip(*strata, strict=True)
        return cls(sum(loglik), sum(cost), sum(volume), *map(np.vstack, (sides, solved, roots)))


def point_of(
    parameters: FloatArray,
    strata: Stratum,
    score: FloatArray,
    informations: Iterable[FloatArray],
    prior: FloatArray,
) -> Point | None:
    """Profile theta out of the score and the summed informations of the coefficients."""
    loglik, cost, volume, sides, solved, roots = strata
    shared = sides.T @ solved
    if not np.isfinite(loglik + volume + shared.sum()):
        return None
    score, information = score - shared[1:, 0], -shared[1:, 1:]
    for part in informations:
        information += part
    if prior.size:
        half = prior @ parameters[: score.size] / 2
        cost += float(np.logaddexp(half, -half).sum())
        score -= np.tanh(half) @ prior / 2
        information += (prior.T * (1 - np.tanh(half) ** 2)) @ prior / 4
    covariance, more_volume = _inverse_of(information)
    rise, slopes = covariance @ score, solved[:, 1:]
    step = np.concatenate((rise, solved[:, 0] - slopes @ rise))
    gain, penalised = (shared[0, 0] + rise @ score) / 2, loglik - cost
    evidence = penalised + gain + volume + more_volume
    return Point(parameters, loglik, penalised, evidence, step, gain, roots, slopes, covariance)


def _at(problem: Problem, bands: FloatArray, sums: Sums, parameters: FloatArray) -> Point | None:
    x = problem.x
    (n, p), size = x.shape, problem.guess.size
    beta, theta = parameters[:p], parameters[p:]
    h, risk = np.exp(theta + problem.log_lengths), np.exp(x @ beta) if p else np.ones(n)
    sides, solved = np.empty((2, size, p + 1))
    found = _Found(sides, solved, np.zeros((size, sums.H.size - 1)), np.empty((2, n)))
    totals = _evaluate(problem, bands, theta, h, risk, sums, found)
    batches = (slice(k, k + _ROWS_PER_PRODUCT) for k in range(0, n * bool(p), _ROWS_PER_PRODUCT))
    informations = ((x[some].T * found.by_row[1, some]) @ x[some] for some in batches)
    strata = Stratum(*totals, sides, solved, found.roots)
    return point_of(parameters, strata, found.by_row[0] @ x, informations, problem.prior)


# It gives the fit at some parameters, or None if a step too far has overflowed.
Objective: TypeAlias = Callable[[FloatArray], Point | None]


def objective_of(problem: Problem, bands: FloatArray) -> Objective:
    sums = Sums.for_at_most(int(np.diff(problem.pieces_from).max()), problem.x.shape[1])
    return partial(_at, problem, bands, sums)


def climb(
    at: Objective,
    p: int,
    start: FloatArray,
    gain_left: float = _GAIN_LEFT,
    bend: Callable[[Point, FloatArray], FloatArray] = lambda _, step: step,
) -> tuple[Point, bool]:
    """Return the maximum, and whether it converged. The first `p` parameters are coefficients."""
    with np.errstate(all="ignore"):
        here = at(start)
        assert here is not None
        for _ in range(MOST_STEPS):
            rounding = 1e-13 * abs(here.loglik)
            if here.gain < gain_left + rounding:
                return here, True
            rise = max(here.step.max(), np.abs(here.step[:p]).max(initial=0.0))
            trial = here.step / max(1.0, rise / _LONGEST_RISE, -here.step.min() / _LONGEST_FALL)
            for _ in range(30):
                there = at(here.parameters + bend(here, trial))
                if there is not None and there.penalised >= here.penalised - rounding:
                    break
                trial = trial / 2
            else:
                break
            here = there
    return here, False


def flat_directions(at: Objective, point: Point, spread: Callable[[], FloatArray]) -> BoolArray:
    """Mark the coefficients of any mix of covariates along which the likelihood rises without end.

    That is separation, or monotone likelihood. The likelihood flattens as it rises, until it holds
    less information than a part of one event would. `spread` gives the covariates' covariance.
    """
    p = len(point.covariance)
    if np.trace(point.covariance) * p < 1 / _EVENTS_TO_LOOK_INTO:
        return np.zeros(p, bool)
    covariance = climb(at, p, point.parameters, 1e-4 * _GAIN_LEFT)[0].covariance
    variances, mixes = np.linalg.eig(covariance @ spread())
    flat = np.abs(mixes[:, variances.real > 1 / _PART_OF_AN_EVENT])
    return np.asarray((flat > 0.2 * flat.max(axis=0, initial=0.0)).any(axis=1))
