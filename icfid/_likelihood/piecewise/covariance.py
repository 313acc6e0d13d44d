"""Find the covariance of anything that the model gives, and test whole terms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.machine import require_memory
from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.empty_levels import EmptyLevels, directions_of
from icfid._likelihood.estimates import Estimates, critical
from icfid._likelihood.piecewise.influence import Influence
from icfid._likelihood.piecewise.model import Model
from icfid._likelihood.survey import SurveyDesign

_MOST_LEVERAGE = 0.75
# A count's error is known from the count, so a few events do not make it as unsure as Student's t
# on so few degrees of freedom would. With this floor, ratios of 3 to 12 events still covered.
_LEAST_DF_OF_EVENTS = 10.0
_DF_OF_THE_MODEL = 25.0  # as many as a weighted sample of 50 has. More covered no better


class Gradient(NamedTuple):
    """Each row is a quantity's gradient, in beta and in the log h of the strata that count."""

    beta: FloatArray
    strata: dict[int, FloatArray]


def _along_rows(one: FloatArray, other: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ij,ij->i", one, other))


class QuadraticForm(ABC):
    """It turns gradients into covariances: the model's own, or robust ones from scores."""

    model: Any
    has_dates_apart = False

    @property
    @abstractmethod
    def units(self) -> "Covariance":
        """Return the covariance that knows the independent units."""

    @property
    @abstractmethod
    def _by_slot(self) -> Any: ...

    @property
    @abstractmethod
    def _scores_of_beta(self) -> FloatArray: ...

    @abstractmethod
    def _through_slots(self, gradient: Gradient) -> tuple[IntArray, FloatArray]: ...

    @cached_property
    def _pulls_on_beta(self) -> FloatArray:
        scores = self.units.in_units(self._scores_of_beta) * self.units.growth[:, None]
        return np.asarray(scores @ self.model.inverse)

    @cached_property
    def _sandwich_at_slots(self) -> tuple[Any, FloatArray]:
        """Return the covariance of the scores at the slots, and theirs with beta."""
        scores = self.units.in_units(self._by_slot).multiply(self.units.growth[:, None]).tocsr()
        entries = min(float(scores.shape[1]) ** 2, np.sum(np.diff(scores.indptr) ** 2.0))
        require_memory(
            40.0 * entries, "A curve whose clusters cross so many strata", "Give fewer `strata`."
        )
        return (scores.T @ scores).tocsr(), scores.T @ self._pulls_on_beta

    @cached_property
    def of_beta(self) -> FloatArray:
        if not self.units.is_sandwich:
            return np.asarray(self.model.inverse + self.model.between)
        # The scores do not show the luck of a level with no events, so the model's own is added.
        ways = directions_of(self.model.prior * self.model.scale) * self.model.scale
        unseen = np.zeros_like(self.model.inverse)
        if ways.size:
            information = ways @ np.linalg.pinv(self.model.inverse) @ ways.T
            unseen = self.units.design_effect * ways.T @ np.linalg.pinv(information) @ ways
        return np.asarray(self._pulls_on_beta.T @ self._pulls_on_beta + self.model.between + unseen)

    @cached_property
    def of_beta_in_curves(self) -> FloatArray:
        robust, of_model = self.units.shares_in_curves
        own = of_model * self.model.inverse + (1 - robust) * self.model.between
        return np.asarray(robust * self.of_beta + own)

    def _empty_levels(self, columns: slice, events: float) -> EmptyLevels | None:
        model = self.model
        if not (is_own := model.prior[:, columns].any(axis=1)).any():
            return None
        directions = directions_of(model.prior[is_own] * model.scale)
        expected = -directions * model.scale @ self._scores_of_beta.sum(axis=0)
        # The prior damps the pull of each unit on the coefficients, and that is undone.
        prior = model.prior
        curvature = (prior.T / np.cosh(prior @ model.beta / 2) ** 2) @ prior / 4
        undamped = np.linalg.pinv(np.eye(model.beta.size) - model.inverse @ curvature)
        pulls = (self._pulls_on_beta @ undamped.T / model.scale)[:, columns]
        design_effect = self.units.design_effect
        return EmptyLevels(directions[:, columns], expected, pulls.T @ pulls, events, design_effect)

    def estimates_of(self, columns: slice, events: float) -> Estimates:
        """Return the coefficients of one cause, which has so many events."""
        model = self.model
        beta = model.beta[columns]
        of_beta = self.of_beta[columns, columns]
        spare = events - beta.size - 1
        if spare < _LEAST_DF_OF_EVENTS and self.units.is_sandwich:
            # So few scores may all be small by chance.
            ratios = np.diag(model.inverse)[columns] / np.maximum(np.diag(of_beta), TINY)
            growth = np.sqrt(np.maximum(ratios, 1.0))
            of_beta = of_beta * np.outer(growth, growth)
        df = min(self.units.df, max(spare, _LEAST_DF_OF_EVENTS))
        return Estimates(
            beta, of_beta, model.scale[columns], df, self._empty_levels(columns, events)
        )

    def _profiled(self, gradient: Gradient) -> FloatArray:
        baselines = self.model.baselines
        return np.asarray(
            gradient.beta
            - sum(part @ baselines[s].profile_slopes for s, part in gradient.strata.items())
        )

    def of(self, one: Gradient, other: Gradient) -> FloatArray:
        """Return the covariance of each quantity in `one` with that in its row of `other`.

        If `one` has a single row, that is set beside every row.
        """
        ours, theirs = self._profiled(one), self._profiled(other)
        robust, of_model = self.units.shares_in_curves
        covariances = _along_rows(ours @ self.of_beta_in_curves, theirs)
        for s in one.strata.keys() & other.strata.keys():
            inverse, between, of_bias, _ = self.model.baselines[s].uncertainty
            of_hazards = between + robust * of_bias + of_model * inverse
            covariances += _along_rows(one.strata[s] @ of_hazards, other.strata[s])
        if robust:
            middle, with_beta = (robust * part for part in self._sandwich_at_slots)
            (slots, pulls), (their_slots, their_pulls) = map(self._through_slots, (one, other))
            covariances += _along_rows(pulls @ middle[slots][:, their_slots], their_pulls)
            covariances += _along_rows(pulls @ with_beta[slots], theirs)
            covariances += _along_rows(their_pulls @ with_beta[their_slots], ours)
        return covariances


@dataclass(frozen=True)
class Covariance(QuadraticForm):
    """`cluster` labels each row. Without it, each of a row's subjects stands alone.

    A cluster may stand for several independent `copies` of itself. A `survey` with design strata
    has its own variance and degrees of freedom.
    """

    model: Model
    cluster: IntArray | None = None
    is_sandwich: bool = False
    survey: SurveyDesign | None = None
    copies: FloatArray | None = None

    @property
    def units(self) -> "Covariance":
        return self

    @cached_property
    def _labels_and_copies(self) -> tuple[IntArray, FloatArray]:
        if self.cluster is None:
            return np.arange(self.model.rows.subjects.size), self.model.rows.subjects
        return self.cluster, np.ones(self.cluster.max() + 1) if self.copies is None else self.copies

    @cached_property
    def _units(self) -> Any:
        from scipy.sparse import csc_array

        if self.survey is not None:
            return self.survey.contrasts
        labels, copies = self._labels_and_copies
        return csc_array((1 / np.sqrt(copies[labels]), labels, np.arange(labels.size + 1))).tocsr()

    def in_units(self, values: Any) -> Any:
        """Turn a row for each data row into rows whose squares sum as independent units' do."""
        return self._units @ values

    @cached_property
    def influence(self) -> Influence:
        return Influence.of(self.model)

    @cached_property
    def design_effect(self) -> float:
        """Return how many subjects count as one independent one, for a binomial limit.

        It is the robust variance of the baseline's level over the model's own. Few units show it
        only roughly, so it grows by the square of t over z at 95%.
        """
        if not self.is_sandwich:
            return 1.0
        scores = self.in_units(self._by_slot @ self.influence.H) * self.growth
        ratio = scores @ scores / max(self.influence.information(self.influence.H).sum(), TINY)
        return max(1.0, float(ratio) * (critical(self.df, 0.95) / critical(np.inf, 0.95)) ** 2)

    @cached_property
    def shares_in_curves(self) -> tuple[float, float]:
        """Return how much of the robust variance, and of the model's own, a curve's variance has.

        A weighted sample that lacks a few heavy subjects errs, and its scores are small too. So its
        variance is moderated toward the model's own, times Kish's design effect.
        """
        if not self.is_sandwich:
            return 0.0, 1.0
        if self.cluster is not None or self.survey is not None:
            return 1.0, 0.0
        rows = self.model.rows
        kish = float(np.average(rows.weight / rows.subjects, weights=rows.weight))
        share = _DF_OF_THE_MODEL / (_DF_OF_THE_MODEL + self.df)
        return 1 - share, share * kish

    @cached_property
    def _leverage(self) -> FloatArray:
        """Return each unit's share of the information on beta and on its baseline's level."""
        model = self.model
        weights = self.influence.information(self.influence.H)
        x = model.standardised(model.rows.covariates)
        stratum = model.rows.stratum
        totals = np.maximum(np.bincount(stratum, weights), TINY)
        for column in x.T:
            column -= (np.bincount(stratum, weights * column) / totals)[stratum]
        spread = _along_rows(x @ np.linalg.pinv((x.T * weights) @ x), x)
        leverage = weights * (spread + 1 / totals[stratum])
        labels, copies = self._labels_and_copies
        return np.asarray(np.bincount(labels, leverage) / copies)

    @cached_property
    def df(self) -> float:
        """Return the degrees of freedom: the events, or the units as if of one leverage."""
        if self.survey is not None:
            return self.survey.df
        rows = self.model.rows
        estimated = self.model.scale.size + 1
        if not self.is_sandwich:
            return max(_LEAST_DF_OF_EVENTS, float(rows.subjects @ rows.had_event) - estimated)
        counts = self._labels_and_copies[1]
        units = (counts @ self._leverage) ** 2 / (counts @ self._leverage**2)
        return max(1.0, float(units) - estimated)

    @property
    def growth(self) -> FloatArray:
        """A unit draws the fit to itself, which shrinks its score (Kauermann and Carroll, 2001)."""
        if self.survey is not None:
            return np.ones(self._units.shape[0])
        return np.asarray(1 / np.sqrt(1 - np.minimum(self._leverage, _MOST_LEVERAGE)))

    @property
    def _by_slot(self) -> Any:
        return self.influence.by_slot

    @property
    def _scores_of_beta(self) -> FloatArray:
        return self.influence.of_coefficients(self._by_slot)

    def _through_slots(self, gradient: Gradient) -> tuple[IntArray, FloatArray]:
        """Return which slots' scores move the quantities, and by how much."""
        slots = []
        pulls = []
        for s, part in gradient.strata.items():
            baseline = self.model.baselines[s]
            slots.append(self.influence.slots_from[s] + 1 + np.arange(baseline.h.size))
            pulls.append((part @ baseline.uncertainty.inverse * baseline.h).cumsum(axis=1))
        return np.concatenate(slots), np.hstack(pulls)

    @cached_property
    def estimates(self) -> Estimates:
        rows = self.model.rows
        estimates = self.estimates_of(slice(None), float(rows.subjects @ rows.had_event))
        return estimates._replace(df=self.df)
