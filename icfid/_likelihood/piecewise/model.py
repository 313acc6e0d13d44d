"""A fitted piecewise model: a baseline for each stratum, with a hazard for each cause."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.risk_sets import RiskSets
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.averaging import Patterns
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.rows import Rows
from icfid._likelihood.scored import BaselineBlock, ScoredFit

_SHARE_AT_A_BUSY_VISIT = 0.01  # so there are at most 200 of them
_MOST_LOG_RISK = 600.0  # its exponential is still finite


@dataclass(frozen=True)
class Hazard:
    """`h` is the hazard that each piece adds up to, at the mean covariates.

    It is 0 but in the `cells`, where its logs are parameters.
    """

    pieces: Pieces
    h: FloatArray
    cells: IntArray

    def accrued_since(self, start: float, times: FloatArray) -> FloatArray:
        """Return the hazard that each piece adds from `start` up to each time."""
        ends = self.pieces.place(np.append(start, times))
        by_piece = np.clip(ends[:, None] - np.arange(self.h.size), 0.0, 1.0) * self.h
        outlasted = by_piece[0] * (start > self.pieces.edges[0])
        # With no events the fit only runs toward a hazard of 0.
        return np.asarray((by_piece[1:] - outlasted) * self.pieces.events.any())

    def at_places(self, places: FloatArray) -> FloatArray:
        """Return the cumulative hazard there."""
        H = np.append(0.0, self.h.cumsum())
        return np.asarray(np.interp(places, np.arange(H.size), H))

    def accrued(self, times: FloatArray) -> FloatArray:
        return self.at_places(self.pieces.place(times))

    @property
    def at_slots(self) -> FloatArray:
        """Return the Jacobian of the cumulative hazard at each edge."""
        return (self.cells < np.arange(self.h.size + 1)[:, None]) * self.h[self.cells]


@dataclass(frozen=True)
class Baseline(BaselineBlock):
    """One stratum. Its parameters are the log hazards of each cause's cells in turn."""

    hazards: Sequence[Hazard]
    index: IntArray  # of its rows
    first_visit: float  # before which a curve is only the model's guess
    is_finished: bool  # everyone is known to have had an event
    are_apart: bool = True  # each hazard was fitted alone, so an exact time is its own jump

    @property
    def hazard(self) -> Hazard:
        """Return the only one, where there is one kind of event."""
        (only,) = self.hazards
        return only

    @property
    def span(self) -> tuple[float, float]:
        edges = self.hazards[0].pieces.edges
        return float(edges[0]), float(edges[-1])

    @property
    def of_which_cause(self) -> FloatArray:
        """Return a row for each parameter, with a 1 in its cause's column."""
        return np.eye(len(self.hazards)).repeat([one.cells.size for one in self.hazards], axis=0)

    @cached_property
    def at_slots(self) -> FloatArray:
        return np.asarray(scipy.linalg.block_diag(*(one.at_slots for one in self.hazards)))


def first_visit_of(rows: Rows, index: IntArray, start: float) -> float:
    """Return these rows' first visit; or the start, if no event before it is of unknown time."""
    left = rows.left[index]
    right = rows.right[index]
    first = min(left[left > start].min(initial=np.inf), right[right > start].min(initial=np.inf))
    is_open = ((left == start) & (right > start) & (right < np.inf)).any()
    return float(first if is_open else start)


class Survivals(NamedTuple):
    """This is `each` pattern's S by time, and how their weighted sum moves."""

    each: FloatArray
    by_beta: FloatArray
    by_piece: FloatArray
    by_hazard: FloatArray  # the cumulative one of the baseline


@dataclass(frozen=True)
class Model(ScoredFit):
    """`beta` runs by cause. Each row has a `cause`, which counts from 1, or is 0 with no event."""

    baselines: Sequence[Baseline]
    rows: Rows
    center: FloatArray
    cause: IntArray
    has_dates_apart: ClassVar[bool] = False

    @property
    def causes(self) -> int:
        return len(self.baselines[0].hazards)

    @property
    def betas(self) -> FloatArray:
        """Return a row for each cause."""
        return self.beta.reshape(self.causes, self.center.size)

    def standardised(self, covariates: FloatArray) -> FloatArray:
        x = covariates - self.center
        x /= self.scale[: self.center.size]
        return x

    def log_risks(self, covariates: FloatArray) -> FloatArray:
        """Return them by row and cause. Unlike a matrix product, a sum is equal for equal rows."""
        x = self.standardised(covariates)
        return np.transpose([(x * beta).sum(axis=1) for beta in self.betas])

    def risks_at(self, x: FloatArray) -> FloatArray:
        """Return the relative risks of standardised covariates, by cause and row."""
        return np.exp(np.clip(self.betas @ x.T, -_MOST_LOG_RISK, _MOST_LOG_RISK))

    @property
    def predictors(self) -> FloatArray:
        """Return the coefficients of each linear predictor that a curve depends on."""
        return self.betas

    def sharing_hazards(self, x: FloatArray) -> list[tuple[IntArray, FloatArray]]:
        """Return each lot of rows whose hazards are proportional, with covariates of that lot."""
        return [(np.arange(len(x)), np.zeros(x.shape[1]))]

    def hazards_at(self, stratum: int, x: FloatArray) -> Sequence[Hazard]:
        """Return the hazards of a lot, at its covariates."""
        return self.baselines[stratum].hazards

    def on_beta(self, stratum: int, x: FloatArray, by_piece: FloatArray) -> FloatArray:
        """Turn gradients in the log hazards of a lot into those in beta."""
        return np.zeros((len(by_piece), self.beta.size))

    def as_constant(self, x: FloatArray) -> FloatArray:
        """Return what multiplies beta, for rows that lie so far from their lot's covariates."""
        return x

    def survivals(self, patterns: Patterns, times: FloatArray) -> Survivals:
        s, x, share, *_ = patterns
        baseline = self.baselines[s]
        accrued = baseline.hazard.accrued_since(times[0], times)
        H = accrued.sum(axis=1)
        (risk,) = self.risks_at(x)
        each = np.exp(-np.outer(H, risk))
        each[baseline.is_finished & (times > baseline.span[1])] = 0.0
        by_beta = -H[:, None] * (each @ (x.T * share * risk).T)
        by_hazard = each @ (-share * risk)
        return Survivals(
            each, by_beta, by_hazard[:, None] * accrued[:, baseline.hazard.cells], by_hazard
        )

    def of_all_strata(self, scores: Sequence[Any]) -> Any:
        """Join the strata's sparse scores, with the rows in their own order."""
        order = np.argsort(np.concatenate([baseline.index for baseline in self.baselines]))
        return scipy.sparse.block_diag(scores, format="csr")[order]

    def scores_in_risks(self, shapes: Sequence[FloatArray] | None = None) -> FloatArray:
        """Return each row's score in each cause's log risk, which may have a shape in time."""
        changes = shapes or [one.of_which_cause for one in self.baselines]
        return np.asarray(self.scores @ self.at_slots(changes))

    def scores_along(self, shapes: Sequence[FloatArray] | None = None) -> FloatArray:
        """Return the same in each coefficient."""
        x = self.standardised(self.rows.covariates)
        return np.reshape(self.scores_in_risks(shapes)[:, :, None] * x[:, None], (len(x), -1))

    @property
    def scores_of_beta(self) -> FloatArray:
        scores = self.scores_along()
        scores -= self.scores @ self.at_slots([one.profile_jacobian for one in self.baselines])
        return scores

    @cached_property
    def risk_sets(self) -> list[RiskSets]:
        return [self.rows.risk_sets(self.rows.subjects, one.index) for one in self.baselines]

    @cached_property
    def turning_points(self) -> list[FloatArray]:
        """Return each stratum's last events, and the visits that many share. Limits turn there."""
        points = []
        for baseline in self.baselines:
            left, right = self.rows.left[baseline.index], self.rows.right[baseline.index]
            subjects = self.rows.subjects[baseline.index]
            visits, place = np.unique(np.append(left, right), return_inverse=True)
            seen = np.bincount(place, np.append(subjects, subjects * (left < right)))
            is_busy = seen >= max(2.0, _SHARE_AT_A_BUSY_VISIT * subjects.sum())
            cause = self.cause[baseline.index]
            lasts = [right[cause == c + 1].max(initial=0.0) for c in range(self.causes)]
            points.append(np.append(visits[is_busy], lasts))
        return points

    @cached_property
    def _weighted_risk_sets(self) -> list[list[RiskSets]]:
        rows = self.rows
        weights = rows.weight * self.risks_at(self.standardised(rows.covariates))
        return [[rows.risk_sets(k, one.index) for k in weights] for one in self.baselines]

    def jump_of_one_event(self, stratum: int, cause: int, times: FloatArray) -> FloatArray:
        """Return what one more event would add to H, times the share of events that are exact."""
        if not (share := self.baselines[stratum].hazards[cause].pieces.share_of_exact_events):
            return np.zeros(times.size)
        return share * self._weighted_risk_sets[stratum][cause].share_of_one(times)

    @property
    def shared(self) -> dict[str, Any]:
        """Return what another model of the same rows starts from."""
        return {one.name: getattr(self, one.name) for one in fields(Model)}
