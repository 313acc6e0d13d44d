"""Fit the model to rows, in all their strata."""

from dataclasses import dataclass, replace

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.machine import require_memory
from icfid._core.risk_sets import RiskSets
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.piecewise.fitting import Averaged, SmoothnessFit, Uncertainty, uncertainty_of
from icfid._likelihood.piecewise.layout import StratumLayout
from icfid._likelihood.piecewise.likelihood import Placed
from icfid._likelihood.piecewise.penalty import Penalty
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.piecewise.problem import Problem, climb, flat_directions, objective_of
from icfid._likelihood.rows import Rows, by_stratum

_SHARE_AT_A_BUSY_VISIT = 0.01  # so there are at most 200 of them


@dataclass(frozen=True)
class Hazard:
    """`h` is the hazard that each piece adds up to, at the mean covariates."""

    pieces: Pieces
    h: FloatArray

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
class Baseline(Hazard):
    """This is one stratum."""

    index: IntArray  # of its rows
    placed: Placed
    profile_slopes: FloatArray  # how far log h falls for a unit of each standardised coefficient
    parts: list[SmoothnessFit]

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return uncertainty_of(self.h, self.parts)

    @cached_property
    def is_finished(self) -> bool:
        """Return whether everyone is known to have had the event."""
        return bool(self.placed.right.min() >= 0)


@dataclass(frozen=True)
class Model:
    """`beta` is for the standardised covariates. `prior` is as `fit_model` was given it."""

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
    prior: FloatArray

    @property
    def df(self) -> float:
        """Return the coefficients, and what the penalty leaves free of each baseline."""
        return self.beta.size + sum(baseline.uncertainty.df for baseline in self.baselines)

    @cached_property
    def risk_sets(self) -> list[RiskSets]:
        return [self.rows.risk_sets(self.rows.subjects, one.index) for one in self.baselines]

    @cached_property
    def turning_points(self) -> list[FloatArray]:
        """Return each stratum's last event, and the visits that many share. Limits turn there."""
        points = []
        for baseline in self.baselines:
            left, right = self.rows.left[baseline.index], self.rows.right[baseline.index]
            subjects = self.rows.subjects[baseline.index]
            visits, place = np.unique(np.append(left, right), return_inverse=True)
            seen = np.bincount(place, np.append(subjects, subjects * (left < right)))
            is_busy = seen >= max(2.0, _SHARE_AT_A_BUSY_VISIT * subjects.sum())
            points.append(np.append(visits[is_busy], right[right < np.inf].max(initial=0.0)))
        return points

    @cached_property
    def _weighted_risk_sets(self) -> list[RiskSets]:
        rows = self.rows
        risk = np.exp(np.clip(self.log_risk(rows.covariates), -600, 600))
        return [rows.risk_sets(rows.weight * risk, one.index) for one in self.baselines]

    def jump_of_one_event(self, stratum: int, times: FloatArray) -> FloatArray:
        """Return what one more event would add to H, times the share of events that are exact."""
        if not (share := self.baselines[stratum].pieces.share_of_exact_events):
            return np.zeros(times.size)
        return share * self._weighted_risk_sets[stratum].share_of_one(times)

    def of_stratum(self, stratum: int) -> "Model":
        baseline = self.baselines[stratum]
        index, rows = np.arange(baseline.index.size), self.rows.take(baseline.index)
        rows = rows._replace(stratum=0 * index)
        return replace(self, rows=rows, baselines=[replace(baseline, index=index)])

    def log_risk(self, covariates: FloatArray) -> FloatArray:
        """Unlike a matrix product, this sum gives equal rows exactly equal risks."""
        return np.asarray((self.standardised(covariates) * self.beta).sum(axis=1))

    def standardised(self, covariates: FloatArray) -> FloatArray:
        x = covariates - self.center
        x /= self.scale
        return x


def fit_layouts(
    rows: Rows,
    strata: list[IntArray],
    layouts: list[StratumLayout],
    prior: FloatArray | None = None,
) -> Model:
    p, total = rows.covariates.shape[1], rows.weight.sum()
    prior = np.empty((0, p)) if prior is None else prior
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
        prior / scale,
    )
    penalty = Penalty(*map(np.hstack, zip(*(one.penalty for one in layouts), strict=True)))
    fit = Averaged.over_smoothness(
        lambda bands, start: climb(objective_of(problem, bands), p, start),
        np.append(np.zeros(p), problem.guess),
        penalty,
        log_lengths,
    )
    baselines, (best, bands) = [], fit.best
    for s, index in enumerate(strata):
        at = slice(*problem.pieces_from[s : s + 2])
        own = index, placed[s], fit.profile_slopes[at], fit.parts(at)
        baselines.append(Baseline(layouts[s].pieces, fit.h[at], *own))
    return Model(
        rows=rows,
        center=center,
        scale=scale,
        beta=fit.beta,
        inverse=fit.inverse,
        between=fit.between,
        baselines=baselines,
        loglik=fit.loglik,
        is_separated=flat_directions(
            objective_of(problem, bands), best, lambda: (x.T * problem.rows.weight) @ x / total
        ),
        converged=fit.converged,
        prior=prior,
    )


def fit_model(
    rows: Rows, knots: int | FloatArray | None = None, prior: FloatArray | None = None
) -> Model:
    """No covariate is constant. With none, strata share nothing, not even their smoothness.

    Each row of `prior` is a sum of the coefficients that is held finite, as by half an event.
    """
    strata = by_stratum(rows.stratum)
    bare = rows._replace(covariates=np.empty((rows.left.size, 0)))
    layouts = [
        StratumLayout.of(bare.take(index) if strata[1:] else bare, knots) for index in strata
    ]
    if rows.covariates.size or len(strata) == 1:
        return fit_layouts(rows, strata, layouts, prior)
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
