"""Find the covariance of what the cause-specific model gives, and test its proportionality."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from icfid._caching import cached_property
from icfid._causes.fit import CausesModel
from icfid._model.covariance import Covariance, Estimates, Gradient, QuadraticForm
from icfid._model.drift import Drift, ranks_in_time
from icfid._types import FloatArray, IntArray


@dataclass(frozen=True)
class CausesCovariance(QuadraticForm):
    """Its units, and their leverage, are those of the model of any cause."""

    model: CausesModel
    of_any_cause: Covariance

    @property
    def units(self) -> Covariance:
        return self.of_any_cause

    @cached_property
    def _by_slot(self) -> Any:
        from scipy.sparse import csr_array, hstack

        return csr_array(hstack(self.model.scores()))

    @cached_property
    def _slots_from(self) -> IntArray:
        """Return where each cause's slots start, in each stratum."""
        sizes = np.transpose(
            [[one.h.size + 1 for one in k.of_causes] for k in self.model.baselines]
        )
        return np.asarray(sizes.cumsum().reshape(sizes.shape) - sizes)

    def _at_slots(self, changes: list[FloatArray]) -> FloatArray:
        """Return how H moves, if each stratum's log h moves by each column of its `changes`."""
        moves = [
            one.by_cause(one.h[:, None] * change)
            for one, change in zip(self.model.baselines, changes, strict=True)
        ]
        by_cause = zip(*moves, strict=True)
        return np.vstack(
            [np.pad(k.cumsum(axis=0), ((1, 0), (0, 0))) for own in by_cause for k in own]
        )

    def scores_in_risks(self, shapes: list[FloatArray] | None = None) -> FloatArray:
        """Return each row's score in each cause's log risk, which may have a shape in time."""
        model = self.model
        changes = [
            np.eye(model.causes).repeat([own.size for own in one.cells], axis=0)
            for one in model.baselines
        ]
        if shapes is not None:
            changes = [own * shape[:, None] for own, shape in zip(changes, shapes, strict=True)]
        return np.asarray(self._by_slot @ self._at_slots(changes))

    def _scores_along(self, shapes: list[FloatArray] | None) -> FloatArray:
        of_any = self.model.of_any_cause
        x = of_any.standardised(of_any.rows.covariates)
        return np.reshape(self.scores_in_risks(shapes)[:, :, None] * x[:, None], (len(x), -1))

    @property
    def _scores_of_beta(self) -> FloatArray:
        baselines = self.model.baselines
        taken_up = self._by_slot @ self._at_slots([one.profile_slopes for one in baselines])
        return np.asarray(self._scores_along(None) - taken_up)

    def _through_slots(self, gradient: Gradient) -> tuple[IntArray, FloatArray]:
        slots, pulls = [], []
        for s, part in gradient.strata.items():
            one = self.model.baselines[s]
            for c, own in enumerate(one.by_cause((part @ one.uncertainty.inverse * one.h).T)):
                slots.append(self._slots_from[c, s] + 1 + np.arange(len(own)))
                pulls.append(own.T.cumsum(axis=1))
        return np.concatenate(slots), np.hstack(pulls)

    def _columns_of(self, cause: int) -> slice:
        size = self.model.of_any_cause.beta.size
        return slice(cause * size, (cause + 1) * size)

    def estimates(self, cause: int) -> Estimates:
        model, own = self.model, self._columns_of(cause)
        events = float(model.of_any_cause.rows.subjects @ (model.cause == cause + 1))
        found = Estimates(
            model.beta[own], self.of_beta[own, own], model.of_any_cause.scale, self.units.df
        )
        return found.within(events)

    def drifts(self) -> list[Drift]:
        """Return each cause's test. What the fit explains is judged from products of the scores."""
        model = self.model
        ranks = [
            np.concatenate(
                [
                    ranks_in_time(k.pieces.events)[own]
                    for k, own in zip(one.of_causes, one.cells, strict=True)
                ]
            )
            for one in model.baselines
        ]
        whole, of_beta = self._scores_along(ranks), self._scores_of_beta
        weight = whole / model.of_any_cause.rows.weight[:, None]
        at_slots, explained = self._by_slot.T @ weight, []
        for s, one in enumerate(model.baselines):
            shared = [
                at_slots[first + 1 : first + 1 + k.h.size][::-1].cumsum(axis=0)[::-1][own]
                for first, k, own in zip(
                    self._slots_from[:, s], one.of_causes, one.cells, strict=True
                )
            ]
            explained.append(one.uncertainty.inverse @ (one.h[:, None] * np.vstack(shared)))
        left_over = whole - self._by_slot @ self._at_slots(explained)
        left_over -= of_beta @ (model.inverse @ (of_beta.T @ weight))
        columns = map(self._columns_of, range(model.causes))
        return [Drift(self.units, whole[:, own], left_over[:, own]) for own in columns]
