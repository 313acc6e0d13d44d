"""Find the covariance of what the cause-specific model gives, and test its proportionality."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.estimates import Estimates
from icfid._likelihood.piecewise.causes.fit import CausesModel
from icfid._likelihood.piecewise.covariance import Covariance, Gradient, QuadraticForm
from icfid._likelihood.piecewise.drift import Drift, ranks_in_time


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
            [np.pad(k.cumsum(axis=0), ((1, 0), (0, 0))) for of_cause in by_cause for k in of_cause]
        )

    def scores_in_risks(self, shapes: list[FloatArray] | None = None) -> FloatArray:
        """Return each row's score in each cause's log risk, which may have a shape in time."""
        changes = [one.of_which_cause for one in self.model.baselines]
        if shapes is not None:
            changes = [
                change * shape[:, None] for change, shape in zip(changes, shapes, strict=True)
            ]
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
        slots = []
        pulls = []
        for s, part in gradient.strata.items():
            one = self.model.baselines[s]
            for c, of_cause in enumerate(one.by_cause((part @ one.uncertainty.inverse * one.h).T)):
                slots.append(self._slots_from[c, s] + 1 + np.arange(len(of_cause)))
                pulls.append(of_cause.T.cumsum(axis=1))
        return np.concatenate(slots), np.hstack(pulls)

    def _columns_of(self, cause: int) -> slice:
        size = self.model.of_any_cause.beta.size
        return slice(cause * size, (cause + 1) * size)

    def estimates(self, cause: int) -> Estimates:
        is_own = self.model.cause == cause + 1
        events = float(self.model.of_any_cause.rows.subjects @ is_own)
        return self.estimates_of(self._columns_of(cause), events)

    def drifts(self) -> list[Drift]:
        """Return each cause's test."""
        model = self.model
        units = self.units
        if model.apart:
            return [Drift.of(replace(units, model=one)) for one in model.apart]
        ranks = []
        explained = []
        with_beta = np.zeros_like(model.inverse)
        for one, stratum in zip(model.baselines, model.jointly, strict=True):
            each = zip(one.of_causes, one.cells, strict=True)
            ranks.append(np.concatenate([ranks_in_time(k.pieces.events)[part] for k, part in each]))
            shapes = one.of_which_cause * ranks[-1][:, None]
            beta = model.beta.reshape(model.causes, -1)
            with_theta, shared = stratum.information_with(shapes, beta, one.h)
            with_beta += shared - one.profile_slopes.T @ with_theta
            explained.append(one.uncertainty.inverse @ with_theta)
        whole = self._scores_along(ranks)
        left_over = whole - self._by_slot @ self._at_slots(explained)
        left_over -= self._scores_of_beta @ (model.inverse @ with_beta)
        columns = map(self._columns_of, range(model.causes))
        return [Drift(units, whole[:, part], left_over[:, part]) for part in columns]
