"""Fit a kernel at each smoothness, and weigh the fits by their marginal likelihood.

That is exp(penalised maximum) sqrt(det P / det(I + P)), by Laplace's approximation, with P the
penalty and I the information. The models differ only in their kernels.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.rounding import TINY
from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood.optimiser import FLAT_SHARE, GAIN_LEFT, Iterate, maximise, positive
from icfid._likelihood.piecewise.penalty import Penalty, as_matrix
from icfid._likelihood.scored import CoefficientFit, Uncertainty

_SMOOTHNESSES = 0.003 * 10 ** (-0.75 * np.arange(13))
_EVIDENCE_LEFT_OUT = 4.0
_EVENTS_TO_LOOK_INTO = 5.0
_LEAST_SHARE = 1e-14  # of the information. It keeps a separated coefficient's variance finite
_PART_OF_AN_EVENT = 0.5
_LEAST_SHARE_OF_A_MIX = 0.2  # of the greatest coefficient in it, for another to be named too
_SETTLED = 0.01  # the last step of a standardised coefficient
_LONGEST_RISE, _LONGEST_FALL = 3.0, 10.0  # a hazard can overflow, but cannot fall below 0
_NO_CURVATURE = 1e-6  # exact times leave the penalty nothing to smooth
_LEAST_SHARE_LEFT = 0.05  # of a hazard, after the last step


class SmoothnessFit(NamedTuple):
    """This is a stratum's fit at one smoothness. `root` was found one step before the end."""

    weight: float
    h: FloatArray
    h_of_root: FloatArray
    root: FloatArray
    bands: FloatArray


def uncertainty_of(mean: FloatArray, parts: Sequence[SmoothnessFit]) -> Uncertainty:
    """Fits are averaged in h, not in its log: visits often fix no more than a sum of h."""
    inverse, between, of_bias = np.zeros((3, mean.size, mean.size))
    df = 0.0
    for weight, h, h_of_root, root, bands in parts:
        inverse_root = np.linalg.inv(root)
        ratio = h / mean
        to_h = h_of_root / mean
        covariance = inverse_root.T @ inverse_root
        scale = weight * np.outer(to_h, to_h)
        shrunk = covariance @ as_matrix(bands)
        inverse += scale * covariance
        of_bias += scale * (shrunk @ covariance)
        between += weight * np.outer(ratio - 1, ratio - 1)
        df += weight * (h.size - np.trace(shrunk))
    return Uncertainty(inverse, between, of_bias, df)


@dataclass(frozen=True)
class Point(Iterate):
    """This is the fit at some parameters: the coefficients, and then theta."""

    evidence: float  # the log marginal likelihood
    roots: FloatArray  # of each stratum's information on theta, one below another
    profile_jacobian: FloatArray  # how far theta falls for a unit of each coefficient
    covariance: FloatArray  # of the coefficients

    @property
    def _furthest_coefficient(self) -> float:
        return float(np.abs(self.step[: len(self.covariance)]).max(initial=0.0))

    @property
    def safe_step(self) -> FloatArray:
        rise = max(self.step.max(), self._furthest_coefficient)
        length: float = max(1.0, rise / _LONGEST_RISE, -self.step.min() / _LONGEST_FALL)
        return self.step / length

    @property
    def is_settled(self) -> bool:
        return self._furthest_coefficient <= _SETTLED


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
    damping: float = 0.0,
) -> Point | None:
    """Profile theta out of the score and the summed informations of the coefficients."""
    loglik, cost, volume, sides, solved, roots = strata
    shared = sides.T @ solved
    if not np.isfinite(loglik + volume + shared.sum()):
        return None
    score = score - shared[1:, 0]
    information = -shared[1:, 1:]
    for part in informations:
        information += part
    if prior.size:
        half = prior @ parameters[: score.size] / 2
        cost += float(np.logaddexp(half, -half).sum())
        score -= np.tanh(half) @ prior / 2
        information += (prior.T * (1 - np.tanh(half) ** 2)) @ prior / 4
    covariance = information
    if score.size:
        information = positive(information)
        information.flat[:: score.size + 1] += damping + _LEAST_SHARE * information.trace() + TINY
        covariance = np.asarray(np.linalg.inv(information))
        volume -= np.linalg.slogdet(information)[1] / 2
    rise = covariance @ score
    jacobian = solved[:, 1:]
    step = np.concatenate((rise, solved[:, 0] - jacobian @ rise))
    gain = (shared[0, 0] + rise @ score) / 2
    penalised = loglik - cost
    evidence = penalised + gain + volume
    return Point(parameters, loglik, penalised, step, gain, evidence, roots, jacobian, covariance)


@dataclass(frozen=True)
class Kernel(ABC):
    """Each row of `prior` is a sum of the coefficients that gets the log-F(1, 1) penalty."""

    layouts: Sequence[Any]  # of the strata. Each has a `guess`, `log_lengths` and a `penalty`
    prior: FloatArray

    @cached_property
    def log_lengths(self) -> FloatArray:
        return np.concatenate([layout.log_lengths for layout in self.layouts])

    @abstractmethod
    def at(self, bands: FloatArray, parameters: FloatArray) -> Point | None:
        """Return the fit at these parameters, or None if a step too far has overflowed."""

    def curved(self, bands: FloatArray, point: Point, step: FloatArray) -> FloatArray:
        return step

    def first_guess(self, bands: FloatArray) -> FloatArray:
        guesses = (layout.guess for layout in self.layouts)
        return np.concatenate([np.zeros(self.prior.shape[1]), *guesses])

    def first_point(self) -> Point:
        """Return the fit at the first guess, at the greatest smoothness."""
        bands = Penalty.joined([layout.penalty for layout in self.layouts]).at(_SMOOTHNESSES[0])
        point = self.at(bands, self.first_guess(bands))
        assert point is not None
        return point

    def maximum(
        self, bands: FloatArray, start: FloatArray, gain_left: float = GAIN_LEFT
    ) -> tuple[Point, bool]:
        with np.errstate(all="ignore"):
            first = self.at(bands, start)
        assert first is not None
        return maximise(partial(self.at, bands), first, gain_left, partial(self.curved, bands))


class StratumFit(NamedTuple):
    h: FloatArray
    profile_jacobian: FloatArray  # how far log h falls for a unit of each standardised coefficient
    parts: list[SmoothnessFit]

    def moved(self, offset: FloatArray, beta: FloatArray) -> "StratumFit":
        """Return the fit at covariates of 0, where this one is at `offset`."""
        factor = np.exp(-offset @ beta)
        parts = [k._replace(h=factor * k.h, h_of_root=factor * k.h_of_root) for k in self.parts]
        return StratumFit(factor * self.h, self.profile_jacobian + offset, parts)


def offset_of_events(x: FloatArray, weight: FloatArray) -> FloatArray:
    """Return the events' mean of each covariate, or 0 if that lies within their spread.

    A kernel alters the information on theta a little, to keep it positive. The information on a
    coefficient then errs by the square of this mean, beside the square of that spread.
    """
    if weight.size == 0:
        return np.zeros(x.shape[1])
    mean = np.average(x, axis=0, weights=weight)
    variance = np.average((x - mean) ** 2, axis=0, weights=weight)
    return np.where(mean**2 > variance, mean, 0.0)


def _flat_directions(
    kernel: Kernel, bands: FloatArray, point: Point, spread: Callable[[], FloatArray]
) -> BoolArray:
    """Mark the coefficients of any mix of covariates along which the likelihood rises without end.

    That is separation, or monotone likelihood. The likelihood flattens as it rises, until it holds
    less information than a part of one event would. `spread` gives the covariates' covariance.
    """
    p = len(point.covariance)
    if np.trace(point.covariance) * p < 1 / _EVENTS_TO_LOOK_INTO:
        return np.zeros(p, bool)
    covariance = kernel.maximum(bands, point.parameters, FLAT_SHARE * GAIN_LEFT)[0].covariance
    variances, mixes = np.linalg.eig(covariance @ spread())
    flat = np.abs(mixes[:, variances.real > 1 / _PART_OF_AN_EVENT])
    return np.asarray((flat > _LEAST_SHARE_OF_A_MIX * flat.max(axis=0, initial=0.0)).any(axis=1))


def _fits_worth_weighing(kernel: Kernel) -> list[tuple[Point, FloatArray, bool]]:
    """Go from smooth to rough, until the data turn against it. Each fit starts the next."""
    penalty = Penalty.joined([layout.penalty for layout in kernel.layouts])
    start = kernel.first_guess(penalty.at(_SMOOTHNESSES[0]))
    fits: list[tuple[Point, FloatArray, bool]] = []
    for smoothness in _SMOOTHNESSES[
        : None if penalty.curvature.max(initial=0.0) > _NO_CURVATURE else 1
    ]:
        point, converged = kernel.maximum(bands := penalty.at(smoothness), start)
        fits.append((point, bands, converged))
        least = max(fit[0].evidence for fit in fits) - _EVIDENCE_LEFT_OUT
        fits = [fit for fit in fits if fit[0].evidence >= least]
        start = point.parameters
        if point.evidence < least:
            break
    return fits


def fit_kernel(
    kernel: Kernel, spread: Callable[[], FloatArray]
) -> tuple[CoefficientFit, list[StratumFit]]:
    points, every_bands, convergence = zip(*_fits_worth_weighing(kernel), strict=True)
    converged = all(convergence)
    p = kernel.prior.shape[1]
    evidence = np.array([point.evidence for point in points])
    weights = np.exp(evidence - evidence.max())
    weights /= weights.sum()
    # The last step is taken in h, whose sums the visits fix.
    optima, steps = np.array([(point.parameters, point.step) for point in points]).swapaxes(0, 1)
    betas = (optima + converged * steps)[:, :p]
    before = np.exp(optima[:, p:] + kernel.log_lengths)
    hs = before * np.maximum(1 + converged * steps[:, p:], _LEAST_SHARE_LEFT)
    beta = weights @ betas
    h = weights @ hs
    jacobian = np.einsum("l,lk,lkj->kj", weights, before / h, [k.profile_jacobian for k in points])
    best = int(weights.argmax())
    coefficients = CoefficientFit(
        beta=beta,
        inverse=np.tensordot(weights, [point.covariance for point in points], 1),
        between=((betas - beta).T * weights) @ (betas - beta),
        prior=kernel.prior,
        loglik=float(weights @ [point.loglik + converged * point.gain for point in points]),
        is_separated=_flat_directions(kernel, every_bands[best], points[best], spread),
        converged=converged,
    )
    strata = []
    for first, past in pairwise(np.cumsum([0, *(k.guess.size for k in kernel.layouts)])):
        at = slice(first, past)
        parts = [
            SmoothnessFit(weight, new[at], old[at], point.roots[at, : past - first], bands[:, at])
            for weight, new, old, point, bands in zip(
                weights, hs, before, points, every_bands, strict=True
            )
        ]
        strata.append(StratumFit(h[at], jacobian[at], parts))
    return coefficients, strata
