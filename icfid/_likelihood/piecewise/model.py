"""Fit the model to rows, in all their strata."""

from dataclasses import dataclass, replace

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.machine import require_memory
from icfid._core.risk_sets import RiskSets
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.piecewise.fitting import (
    CoefficientFit,
    SmoothnessFit,
    Uncertainty,
    fit_kernel,
    offset_of_events,
    uncertainty_of,
)
from icfid._likelihood.piecewise.layout import StratumLayout
from icfid._likelihood.piecewise.likelihood import Placed, Sums
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.piecewise.problem import (
    OneEvent,
    Problem,
)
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
class Model(CoefficientFit):
    """The rows that `is_dated` marks have a hazard of their own, and their times are no visits."""

    rows: Rows
    center: FloatArray
    scale: FloatArray
    baselines: list[Baseline]
    is_dated: BoolArray | None = None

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
        index = np.arange(baseline.index.size)
        rows = self.rows.take(baseline.index)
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
    center, scale = rows.moments()
    x = rows.covariates[np.concatenate(strata)]
    x -= center
    x /= scale
    placed = [one.placed for one in layouts]
    rows_from = np.cumsum([0, *(index.size for index in strata)])
    offsets = []
    for of_stratum, one in zip(np.split(x, rows_from[1:-1]), placed, strict=True):
        is_event = one.right >= 0
        offsets.append(offset_of_events(of_stratum[is_event], one.weight[is_event]))
        of_stratum -= offsets[-1]
    sizes = [one.lengths.size for one in layouts]
    require_memory(64.0 * sum(sizes) * max(sizes), "The baselines", "Give fewer strata or `knots`.")
    problem = Problem(
        Placed(*map(np.concatenate, zip(*placed, strict=True))) if strata[1:] else placed[0],
        x,
        rows_from,
        np.cumsum([0, *sizes]),
        np.concatenate([one.guess for one in layouts]),
    )
    prior = np.empty((0, scale.size)) if prior is None else prior / scale
    kernel = OneEvent(layouts, prior, problem, Sums.for_at_most(max(sizes), scale.size))
    fit, hazards = fit_kernel(kernel, rows.correlations)
    baselines = []
    for layout, index, hazard, offset in zip(layouts, strata, hazards, offsets, strict=True):
        h, slopes, parts = hazard.moved(offset, fit.beta)
        baselines.append(Baseline(layout.pieces, h, index, layout.placed, slopes, parts))
    return Model(**fit.fields, rows=rows, center=center, scale=scale, baselines=baselines)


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
    baselines = [replace(m.baselines[0], index=k) for m, k in zip(models, strata, strict=True)]
    return replace(models[0], **Model.joined(models).fields, rows=rows, baselines=baselines)
