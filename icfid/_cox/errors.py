"""Standard errors, and the tests of whole terms and of proportional hazards."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from icfid._cox import likelihood
from icfid._cox.likelihood import Batch
from icfid._cox.model import Model
from icfid._types import FloatArray, IntArray

_MOST_LEVERAGE = 0.75


@dataclass(frozen=True)
class Errors:
    """`cluster` labels each row. Without it, each of a row's subjects stands alone."""

    model: Model
    cluster: IntArray | None
    is_sandwich: bool

    def _scores(self, batch: Batch) -> FloatArray:
        """Each row's weighted score, for the coefficients and for its own stratum's baseline."""
        by_knot = batch.terms(self.model.parameters).by_knot * batch.weight[:, None]
        return np.hstack([by_knot.sum(axis=1, keepdims=True) * batch.x, by_knot])

    def _used_by(self, batch: Batch) -> IntArray:
        return np.asarray(np.r_[0 : batch.x.shape[1], batch.at])

    def in_units(self, values: FloatArray) -> FloatArray:
        """Turn a row for each data row into rows whose squares sum as independent units' do."""
        if self.cluster is None:
            return np.asarray(values / np.sqrt(self.model.rows.subjects)[:, None])
        return np.column_stack([np.bincount(self.cluster, column) for column in values.T])

    @cached_property
    def _leverage(self) -> FloatArray:
        """Each unit's share of the information on the coefficients and the baseline's level."""
        model, weights = self.model, np.empty(self.model.rows.weight.size)
        for batch in model.batches:
            terms = batch.terms(model.parameters)
            weights[batch.index] = batch.weight * (terms.accrued.sum(axis=1) + terms.bend)
        x = (model.rows.covariates - model.center) / model.scale
        x -= weights @ x / weights.sum()
        spread = np.einsum("ij,ij->i", x @ np.linalg.pinv((x.T * weights) @ x), x)
        leverage = weights * (spread + 1 / weights.sum())
        if self.cluster is None:
            return np.asarray(leverage / model.rows.subjects)
        return np.asarray(np.bincount(self.cluster, leverage), float)

    @cached_property
    def df(self) -> float:
        """Of the t distribution: the events, or the units as if they were of one leverage."""
        rows, estimated = self.model.rows, self.model.scale.size + 1
        if not self.is_sandwich:
            return max(1.0, float(rows.subjects @ (rows.right < np.inf)) - estimated)
        counts = rows.subjects if self.cluster is None else np.ones(self._leverage.size)
        units = (counts @ self._leverage) ** 2 / (counts @ self._leverage**2)
        return max(1.0, float(units) - estimated)

    @cached_property
    def covariance(self) -> FloatArray:
        model = self.model
        if not self.is_sandwich:
            return model.inverse
        # A unit draws the fit to itself, which shrinks its score (Kauermann and Carroll, 2001).
        growth = 1 / np.sqrt(1 - np.minimum(self._leverage, _MOST_LEVERAGE))
        middle = likelihood.of_smoothing(model.places, model.parameters).information
        if self.cluster is None:
            growth /= np.sqrt(model.rows.subjects)
            for batch in model.batches:
                scores, used = self._scores(batch) * growth[batch.index, None], self._used_by(batch)
                middle[np.ix_(used, used)] += scores.T @ scores
        else:
            totals = np.zeros((growth.size, model.parameters.size))
            for batch in model.batches:
                np.add.at(
                    totals,
                    np.ix_(self.cluster[batch.index], self._used_by(batch)),
                    self._scores(batch),
                )
            totals *= growth[:, None]
            middle += totals.T @ totals
        return np.asarray(model.inverse @ middle @ model.inverse)

    @property
    def of_coefficients(self) -> FloatArray:
        scale = self.model.scale
        return np.asarray(np.sqrt(np.diag(self.covariance)[: scale.size]) / scale)

    def critical(self, level: float) -> float:
        from scipy.special import stdtrit

        return float(stdtrit(self.df, (1 + level) / 2))

    def wald_test(self, columns: Iterable[int]) -> dict[str, float]:
        """That these coefficients are all 0: Hotelling's test, which for one is the t-test."""
        from scipy.special import fdtrc

        at = list(columns)
        found = self.model.parameters[at]
        statistic = float(found @ np.linalg.solve(self.covariance[np.ix_(at, at)], found))
        spare = max(1.0, self.df - len(at) + 1)
        p_value = fdtrc(len(at), spare, statistic / len(at) * spare / self.df)
        return {"statistic": statistic, "df": len(at), "p_value": float(p_value)}

    @cached_property
    def _drift_scores(self) -> tuple[FloatArray, FloatArray]:
        """Each row's score for a coefficient that drifts with the rank of the knots.

        The first has what the fitted parameters explain taken out, and the second has not.
        """
        model, size = self.model, self.model.scale.size
        raw, cross = (
            np.empty((model.rows.weight.size, size)),
            np.zeros((size, model.parameters.size)),
        )
        for batch in model.batches:
            terms, weighted = batch.terms(model.parameters), batch.x.T * batch.weight
            rank = np.linspace(-1, 1, terms.shares.shape[1])
            raw[batch.index] = (weighted * (terms.by_knot @ rank)).T
            mean_rank = terms.shares @ rank
            cross[:, :size] += (
                weighted * (terms.accrued @ rank + terms.bend * mean_rank)
            ) @ batch.x
            cross[:, batch.at] += (weighted * (terms.slope + terms.bend) * mean_rank) @ terms.shares
            cross[:, batch.at] -= weighted @ terms.by_knot * rank
        explained, left_over = cross @ model.inverse, raw.copy()
        for batch in model.batches:
            left_over[batch.index] -= self._scores(batch) @ explained[:, self._used_by(batch)].T
        return left_over, raw

    def drift_test(self, columns: Iterable[int]) -> dict[str, float]:
        """The score test that these coefficients are constant; NaN if the visits cannot tell."""
        from scipy.special import chdtrc

        at = list(columns)
        left_over, raw = (scores[:, at] for scores in self._drift_scores)
        units, total = self.in_units(left_over), left_over.sum(axis=0)
        rows = self.model.rows
        ends = np.concatenate((rows.left[rows.left > rows.entry], rows.right[rows.right < np.inf]))
        if np.ptp(ends) == 0 or (units**2).sum() < 1e-6 * (self.in_units(raw) ** 2).sum():
            return {"statistic": np.nan, "df": len(at), "p_value": np.nan}
        statistic = float(total @ np.linalg.pinv(units.T @ units, hermitian=True) @ total)
        return {"statistic": statistic, "df": len(at), "p_value": float(chdtrc(len(at), statistic))}
