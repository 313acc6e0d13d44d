"""Fit at each smoothness, and weigh the fits by their marginal likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icfid._core.types import FloatArray
from icfid._likelihood.piecewise.penalty import Penalty, as_matrix
from icfid._likelihood.piecewise.problem import Point

_SMOOTHNESSES = 0.003 * 10 ** (-0.75 * np.arange(13))
_EVIDENCE_LEFT_OUT = 4.0


class SmoothnessFit(NamedTuple):
    """This is a stratum's fit at one smoothness. `root` was found one step before the end."""

    weight: float
    h: FloatArray
    h_of_root: FloatArray
    root: FloatArray
    bands: FloatArray


class Uncertainty(NamedTuple):
    """These are covariances of log h, were the coefficients known."""

    inverse: FloatArray  # of the penalised information
    between: FloatArray  # the fits of each smoothness
    of_bias: FloatArray  # the part of `inverse` that the penalty leaves open
    df: float


def uncertainty_of(mean: FloatArray, parts: Sequence[SmoothnessFit]) -> Uncertainty:
    """Fits are averaged in h, not in its log: visits often fix no more than a sum of h."""
    inverse, between, of_bias = np.zeros((3, mean.size, mean.size))
    df = 0.0
    for weight, h, h_of_root, root, bands in parts:
        inverse_root, ratio, to_h = np.linalg.inv(root), h / mean, h_of_root / mean
        own, scale = inverse_root.T @ inverse_root, weight * np.outer(to_h, to_h)
        shrunk = own @ as_matrix(bands)
        inverse += scale * own
        of_bias += scale * (shrunk @ own)
        between += weight * np.outer(ratio - 1, ratio - 1)
        df += weight * (h.size - np.trace(shrunk))
    return Uncertainty(inverse, between, of_bias, df)


@dataclass(frozen=True)
class Averaged:
    """`inverse` is of the information on beta, and `between` its covariance among the fits."""

    beta: FloatArray
    h: FloatArray
    profile_slopes: FloatArray
    inverse: FloatArray
    between: FloatArray
    loglik: float
    converged: bool
    best: tuple[Point, FloatArray]  # with its penalty
    of_all_strata: list[SmoothnessFit]

    @classmethod
    def over_smoothness(
        cls,
        maximise: Callable[[FloatArray, FloatArray], tuple[Point, bool]],
        start: FloatArray,
        penalty: Penalty,
        log_lengths: FloatArray,
    ) -> "Averaged":
        """Go from smooth to rough, until the data turn against it. Each fit starts the next."""
        fits: list[tuple[Point, FloatArray, bool]] = []
        for smoothness in _SMOOTHNESSES[: None if penalty.bends.max(initial=0.0) > 1e-6 else 1]:
            point, converged = maximise(bands := penalty.at(smoothness), start)
            fits.append((point, bands, converged))
            least = max(fit[0].evidence for fit in fits) - _EVIDENCE_LEFT_OUT
            fits, start = [fit for fit in fits if fit[0].evidence >= least], point.parameters
            if point.evidence < least:
                break
        points, converged = [fit[0] for fit in fits], all(fit[2] for fit in fits)
        evidence, p = np.array([point.evidence for point in points]), start.size - log_lengths.size
        weights = np.exp(evidence - evidence.max())
        weights /= weights.sum()
        # The last step is taken in h, whose sums the visits fix.
        found, steps = np.array([(point.parameters, point.step) for point in points]).swapaxes(0, 1)
        betas, before = (found + converged * steps)[:, :p], np.exp(found[:, p:] + log_lengths)
        hs = before * np.maximum(1 + converged * steps[:, p:], 0.05)
        beta, h, slopes = weights @ betas, weights @ hs, [point.profile_slopes for point in points]
        return cls(
            beta=beta,
            h=h,
            profile_slopes=np.einsum("l,lk,lkj->kj", weights, before / h, np.array(slopes)),
            inverse=np.tensordot(weights, [point.covariance for point in points], 1),
            between=((betas - beta).T * weights) @ (betas - beta),
            loglik=float(weights @ [point.loglik + converged * point.gain for point in points]),
            converged=converged,
            best=fits[int(weights.argmax())][:2],
            of_all_strata=[
                SmoothnessFit(weight, own, old, point.roots, bands)
                for weight, own, old, (point, bands, _) in zip(
                    weights, hs, before, fits, strict=True
                )
            ],
        )

    def parts(self, at: slice) -> list[SmoothnessFit]:
        """Return the fits of the stratum that has these parameters."""
        return [
            SmoothnessFit(weight, h[at], old[at], roots[at, : at.stop - at.start], bands[:, at])
            for weight, h, old, roots, bands in self.of_all_strata
        ]
