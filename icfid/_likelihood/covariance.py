"""The covariance of anything that a penalised model gives, by the delta method.

With g the gradient in beta and G that in a baseline, a quantity's variance is
(g - G J) V (g - G J)' + G U G'. V is the covariance of beta, J the baseline's profile Jacobian and
U its covariance were beta known. With robust errors, the rows' scores take the place of both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.machine import require_memory
from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.empty_levels import EmptyLevels, directions_of
from icfid._likelihood.estimates import Estimates
from icfid._likelihood.scored import ScoredFit
from icfid._likelihood.units import LEAST_DF_OF_EVENTS, Units

Scored = TypeVar("Scored", bound=ScoredFit, covariant=True)


class Gradient(NamedTuple):
    """Each row is a quantity's gradient, in beta and in the baselines of the strata that count."""

    beta: FloatArray
    strata: dict[int, FloatArray]


@dataclass(frozen=True)
class Covariance(Generic[Scored]):
    model: Scored
    units: Units

    def split(self, jacobian: FloatArray, strata: Sequence[int]) -> tuple[Gradient, FloatArray]:
        """Return the columns that are those of beta and of these strata, and then the rest."""
        sizes = [len(self.model.baselines[s].profile_jacobian) for s in strata]
        beta, *parts, rest = np.split(jacobian, np.cumsum([self.model.beta.size, *sizes]), axis=1)
        return Gradient(beta, dict(zip(strata, parts, strict=True))), rest

    @cached_property
    def _influence_on_beta(self) -> FloatArray:
        return np.asarray(self.units.corrected(self.model.scores_of_beta) @ self.model.inverse)

    @cached_property
    def _sandwich_at_slots(self) -> tuple[Any, FloatArray]:
        """Return the covariance of the scores at the slots, and theirs with beta."""
        scores = self.units.corrected(self.model.scores).tocsr()
        entries = min(float(scores.shape[1]) ** 2, np.sum(np.diff(scores.indptr) ** 2.0))
        what = "A curve whose clusters cross so many strata"
        require_memory(40.0 * entries, what, "Give fewer `strata`.")
        return (scores.T @ scores).tocsr(), scores.T @ self._influence_on_beta

    @cached_property
    def of_beta(self) -> FloatArray:
        model = self.model
        if not self.units.is_robust:
            return model.inverse + model.between
        # Rows with no events have next to no scores, so an empty level gets the model's variance.
        ways = directions_of(model.prior * model.scale) * model.scale
        robust = self._influence_on_beta.T @ self._influence_on_beta + model.between
        robust += model.bias_of_beta
        if ways.size:
            information = ways @ np.linalg.pinv(model.inverse) @ ways.T
            robust += self.units.design_effect * ways.T @ np.linalg.pinv(information) @ ways
        return robust

    @cached_property
    def of_beta_in_curves(self) -> FloatArray:
        robust, of_model = self.units.shares_in_curves
        own = of_model * self.model.inverse + (1 - robust) * self.model.between
        return robust * self.of_beta + own

    def _empty_levels(self, columns: slice, events: float) -> EmptyLevels | None:
        model = self.model
        prior = model.prior
        if not (is_own := prior[:, columns].any(axis=1)).any():
            return None
        directions = directions_of(prior[is_own] * model.scale)
        expected = -directions * model.scale @ model.scores_of_beta.sum(axis=0)
        # The prior damps the influence of each unit on the coefficients, and that is undone.
        curvature = (prior.T / np.cosh(prior @ model.beta / 2) ** 2) @ prior / 4
        undamped = np.linalg.pinv(np.eye(model.beta.size) - model.inverse @ curvature)
        influence = (self._influence_on_beta @ undamped.T / model.scale)[:, columns]
        of_rest = influence.T @ influence
        design_effect = self.units.design_effect
        return EmptyLevels(directions[:, columns], expected, of_rest, events, design_effect)

    def estimates_of(self, columns: slice, events: float) -> Estimates:
        """Return the coefficients of one cause, which has so many events."""
        model = self.model
        beta = model.beta[columns]
        of_beta = self.of_beta[columns, columns]
        spare = events - beta.size - 1
        if spare < LEAST_DF_OF_EVENTS and self.units.is_robust:
            # So few scores may all be small by chance.
            ratios = np.diag(model.inverse)[columns] / np.maximum(np.diag(of_beta), TINY)
            growth = np.sqrt(np.maximum(ratios, 1.0))
            of_beta = of_beta * np.outer(growth, growth)
        df = min(self.units.df, max(spare, LEAST_DF_OF_EVENTS))
        empty_levels = self._empty_levels(columns, events)
        return Estimates(beta, of_beta, model.scale[columns], df, empty_levels)

    @cached_property
    def estimates(self) -> Estimates:
        """Return all the coefficients, where there is one kind of event."""
        rows = self.units.rows
        estimates = self.estimates_of(slice(None), float(rows.subjects @ rows.had_event))
        return estimates._replace(df=self.units.df)

    def _profiled(self, gradient: Gradient) -> FloatArray:
        baselines = self.model.baselines
        taken_up = (part @ baselines[s].profile_jacobian for s, part in gradient.strata.items())
        return gradient.beta - sum(taken_up)

    def _through_slots(self, gradient: Gradient) -> tuple[IntArray, FloatArray]:
        """Return which slots' scores move the quantities, and by how much."""
        model = self.model
        moves = [part @ model.baselines[s].influence for s, part in gradient.strata.items()]
        return np.concatenate([model.slots[s] for s in gradient.strata]), np.hstack(moves)

    def of(self, one: Gradient, other: Gradient) -> FloatArray:
        """Return the covariance of each quantity in `one` with that in its row of `other`.

        If `one` has a single row, that is set beside every row.
        """
        ours, theirs = self._profiled(one), self._profiled(other)
        robust, of_model = self.units.shares_in_curves
        covariances: FloatArray = np.vecdot(ours @ self.of_beta_in_curves, theirs)
        for s in one.strata.keys() & other.strata.keys():
            inverse, between, of_bias, _ = self.model.baselines[s].uncertainty
            of_baseline = between + robust * of_bias + of_model * inverse
            covariances += np.vecdot(one.strata[s] @ of_baseline, other.strata[s])
        for gradient, profiled in ((one, theirs), (other, ours)):
            for s, part in gradient.strata.items():
                if (shared := self.model.baselines[s].with_beta) is not None:
                    covariances += np.vecdot(part @ shared, profiled)
        if robust:
            middle, with_beta = (robust * part for part in self._sandwich_at_slots)
            (slots, moves), (their_slots, their_moves) = map(self._through_slots, (one, other))
            covariances += np.vecdot(moves @ middle[slots][:, their_slots], their_moves)
            covariances += np.vecdot(moves @ with_beta[slots], theirs)
            covariances += np.vecdot(their_moves @ with_beta[their_slots], ours)
        return covariances
