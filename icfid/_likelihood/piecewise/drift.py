"""The test of proportional hazards is a score test for a coefficient that drifts in time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from icfid._core.types import FloatArray
from icfid._likelihood.estimates import hotelling
from icfid._likelihood.piecewise.covariance import Covariance

_NOTHING_LEFT = 1e-6  # of the scores' variance, once the baseline has taken its part


def ranks_in_time(events: FloatArray) -> FloatArray:
    """Return the mean rank of each piece's events, from -1 to 1."""
    return np.asarray((2 * events.cumsum() - events) / (events.sum() or 1.0) - 1)


@dataclass(frozen=True)
class Drift:
    """It has each row's score for each coefficient's drift: whole, and less what is explained."""

    covariance: Covariance
    whole: FloatArray
    left_over: FloatArray

    @classmethod
    def of(cls, covariance: Covariance) -> "Drift":
        model = covariance.model
        influence = covariance.influence
        x = model.standardised(model.rows.covariates)
        by_slot = influence.by_slot
        ranks = [ranks_in_time(baseline.pieces.events)[:, None] for baseline in model.baselines]
        moved = influence.at_slots(ranks)[:, 0]
        whole = x * (by_slot @ moved)[:, None]

        bent = model.rows.weight * influence.bend * (influence.within @ moved)
        with_pieces = [
            curved - rank * scored
            for curved, scored, rank in zip(
                influence.at_pieces(influence.within.T @ (x * bent[:, None])),
                influence.at_pieces(by_slot.T @ x),
                ranks,
                strict=True,
            )
        ]
        with_beta = (x.T * influence.information(moved)) @ x
        explained = []
        for baseline, shared in zip(model.baselines, with_pieces, strict=True):
            with_beta -= baseline.profile_slopes.T @ shared
            explained.append(baseline.uncertainty.inverse @ shared)
        left_over = whole - by_slot @ influence.at_slots(explained)
        left_over -= influence.of_coefficients(by_slot) @ (model.inverse @ with_beta)
        return cls(covariance, whole, left_over)

    def test(self, columns: Iterable[int]) -> dict[str, float]:
        """Test that these coefficients are constant. It is NaN if the visits cannot tell."""
        from scipy.special import chdtrc

        at = list(columns)
        rows = self.covariance.model.rows
        units, whole = (self.covariance.in_units(v[:, at]) for v in (self.left_over, self.whole))
        ends = np.concatenate((rows.left[rows.left > rows.entry], rows.right[rows.had_event]))
        if np.ptp(ends) == 0 or (units**2).sum() < _NOTHING_LEFT * (whole**2).sum():
            return {"statistic": np.nan, "df": len(at), "p_value": np.nan}
        total = self.left_over[:, at].sum(axis=0)
        statistic = float(total @ np.linalg.pinv(units.T @ units, hermitian=True) @ total)
        p_value = float(chdtrc(len(at), statistic))
        if self.covariance.survey is not None:  # whose variance is about the strata's own means
            p_value = hotelling(statistic, len(at), self.covariance.df)
        return {"statistic": statistic, "df": len(at), "p_value": p_value}
