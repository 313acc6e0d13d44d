"""Fit the model at each smoothness, and weigh the fits by their marginal likelihood."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from icfid._caching import cached_property
from icfid._machine import require_memory
from icfid._model.layout import StratumLayout
from icfid._model.likelihood import Placed
from icfid._model.newton import Point, Problem, maximise, separated
from icfid._model.penalty import Penalty, as_matrix
from icfid._model.pieces import Pieces
from icfid._model.rows import Rows, by_stratum
from icfid._risk_sets import RiskSets
from icfid._types import BoolArray, FloatArray, IntArray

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


@dataclass(frozen=True)
class Baseline:
    """This is one stratum. `h` is the hazard that each piece adds up to, at the mean covariates."""

    index: IntArray  # of its rows
    placed: Placed
    pieces: Pieces
    h: FloatArray
    profile_slopes: FloatArray  # how far log h falls for a unit of each standardised coefficient
    parts: list[SmoothnessFit]

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """Fits are averaged in h, not in its log: visits often fix no more than a sum of h."""
        inverse, between, of_bias = np.zeros((3, self.h.size, self.h.size))
        df = 0.0
        for weight, h, h_of_root, root, bands in self.parts:
            inverse_root, ratio, to_h = np.linalg.inv(root), h / self.h, h_of_root / self.h
            own, scale = inverse_root.T @ inverse_root, weight * np.outer(to_h, to_h)
            shrunk = own @ as_matrix(bands)
            inverse += scale * own
            of_bias += scale * (shrunk @ own)
            between += weight * np.outer(ratio - 1, ratio - 1)
            df += weight * (h.size - np.trace(shrunk))
        return Uncertainty(inverse, between, of_bias, df)

    @cached_property
    def is_finished(self) -> bool:
        """Return whether everyone is known to have had the event."""
        return bool(self.placed.right.min() >= 0)

    def accrued_since(self, start: float, times: FloatArray) -> FloatArray:
        """Return the hazard that each piece adds from `start` up to each time."""
        by_piece = self.accrued_by_piece(self.pieces.place(times))
        if start > self.pieces.edges[0]:
            by_piece -= self.accrued_by_piece(self.pieces.place(np.array([start])))
        return by_piece

    def accrued(self, places: FloatArray) -> FloatArray:
        """Return the cumulative hazard at each place."""
        H = np.append(0.0, self.h.cumsum())
        return np.asarray(np.interp(places, np.arange(H.size), H))

    def accrued_by_piece(self, places: FloatArray) -> FloatArray:
        return np.asarray(np.clip(places[:, None] - np.arange(self.h.size), 0.0, 1.0) * self.h)


@dataclass(frozen=True)
class Model:
    """`beta` is for the standardised covariates."""

    rows: Rows
    center: FloatArray
    scale: FloatArray
    beta: FloatArray
    inverse: FloatArray  # of the information on beta
    between: FloatArray  # the covariance of beta between the fits of each smoothness
    baselines: list[Baseline]
    loglik: float
    is_separated: BoolArray
    converged: bool

    @property
    def coefficients(self) -> FloatArray:
        return self.beta / self.scale

    @property
    def df(self) -> float:
        """Return the coefficients, and what the penalty leaves free of each baseline."""
        return self.beta.size + sum(baseline.uncertainty.df for baseline in self.baselines)

    @cached_property
    def risk_sets(self) -> list[RiskSets]:
        return [self.rows.risk_sets(self.rows.subjects, one.index) for one in self.baselines]

    @cached_property
    def _weighted_risk_sets(self) -> list[RiskSets]:
        rows = self.rows
        risk = np.exp(np.clip(self.standardised(rows.covariates) @ self.beta, -600, 600))
        return [rows.risk_sets(rows.weight * risk, one.index) for one in self.baselines]

    def jump_of_one_event(self, stratum: int, times: FloatArray) -> FloatArray:
        """Return what one more event would add to H, times the share of events that are exact."""
        if not (share := self.baselines[stratum].pieces.share_of_exact_events):
            return np.zeros(times.size)
        return share * self._weighted_risk_sets[stratum].share_of_one(times)

    def standardised(self, covariates: FloatArray) -> FloatArray:
        x = covariates - self.center
        x /= self.scale
        return x


def _search(problem: Problem, penalty: Penalty) -> tuple[list[tuple[Point, FloatArray]], bool]:
    """Go from smooth to rough, until the data turn against it. Each fit starts from the last."""
    start = np.append(np.zeros(problem.x.shape[1]), problem.guess)
    fits: list[tuple[Point, FloatArray, bool]] = []
    for smoothness in _SMOOTHNESSES[: None if penalty.bends.max() > 1e-6 else 1]:
        bands = penalty.at(smoothness)
        point, converged = maximise(problem, bands, start)
        fits.append((point, bands, converged))
        least = max(fit[0].evidence for fit in fits) - _EVIDENCE_LEFT_OUT
        fits, start = [fit for fit in fits if fit[0].evidence >= least], point.parameters
        if point.evidence < least:
            break
    return [fit[:2] for fit in fits], all(fit[2] for fit in fits)


def fit_layouts(rows: Rows, strata: list[IntArray], layouts: list[StratumLayout]) -> Model:
    p, total = rows.covariates.shape[1], rows.weight.sum()
    center = rows.weight @ rows.covariates / total
    order = np.concatenate(strata)
    x = rows.covariates[order]
    x -= center
    scale = np.sqrt(np.einsum("i,ij,ij->j", rows.weight[order], x, x) / total)
    x /= scale

    placed, sizes = [one.placed for one in layouts], [one.lengths.size for one in layouts]
    require_memory(64.0 * sum(sizes) * max(sizes), "The baselines", "Give fewer strata or `knots`.")
    log_lengths = np.log(np.concatenate([one.lengths for one in layouts]))
    problem = Problem(
        Placed(*map(np.concatenate, zip(*placed, strict=True))) if strata[1:] else placed[0],
        x,
        np.cumsum([0, *(index.size for index in strata)]),
        np.cumsum([0, *sizes]),
        log_lengths,
        np.concatenate([one.first_guess() for one in layouts]),
    )
    penalty = Penalty(*map(np.hstack, zip(*(one.penalty for one in layouts), strict=True)))
    fits, converged = _search(problem, penalty)

    points = [point for point, _ in fits]
    evidence = np.array([point.evidence for point in points])
    weights = np.exp(evidence - evidence.max())
    weights /= weights.sum()
    # The last step is taken in h, whose sums the visits fix.
    found, steps = np.array([(point.parameters, point.step) for point in points]).swapaxes(0, 1)
    betas = (found + converged * steps)[:, :p]
    before = np.exp(found[:, p:] + log_lengths)
    hs = before * np.maximum(1 + converged * steps[:, p:], 0.05)
    beta, h = weights @ betas, weights @ hs
    profile_slopes = np.einsum(
        "l,lk,lkj->kj", weights, before / h, np.array([one.profile_slopes for one in points])
    )
    baselines = []
    for s, index in enumerate(strata):
        at = slice(*problem.pieces_from[s : s + 2])
        parts = [
            SmoothnessFit(weight, own[at], old[at], point.roots[at, : sizes[s]], bands[:, at])
            for weight, own, old, (point, bands) in zip(weights, hs, before, fits, strict=True)
        ]
        baselines.append(
            Baseline(index, placed[s], layouts[s].pieces, h[at], profile_slopes[at], parts)
        )
    return Model(
        rows,
        center,
        scale,
        beta,
        np.tensordot(weights, [point.covariance for point in points], 1),
        ((betas - beta).T * weights) @ (betas - beta),
        baselines,
        float(weights @ [point.loglik + converged * point.gain for point in points]),
        separated(problem, *fits[int(weights.argmax())][::-1]),
        converged,
    )


def fit_model(rows: Rows, knots: int | FloatArray | None = None) -> Model:
    """No covariate is constant. With none, strata share nothing, not even their smoothness."""
    strata = by_stratum(rows.stratum)
    bare = rows._replace(covariates=np.empty((rows.left.size, 0)))
    layouts = [
        StratumLayout.of(bare.take(index) if strata[1:] else bare, knots) for index in strata
    ]
    if rows.covariates.size or len(strata) == 1:
        return fit_layouts(rows, strata, layouts)
    models = [
        fit_layouts(rows.take(index), [np.arange(index.size)], [layout])
        for index, layout in zip(strata, layouts, strict=True)
    ]
    return replace(
        models[0],
        rows=rows,
        baselines=[replace(m.baselines[0], index=k) for m, k in zip(models, strata, strict=True)],
        loglik=sum(model.loglik for model in models),
        converged=all(model.converged for model in models),
    )
