"""The test of proportional hazards is a score test for a coefficient that drifts in time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from icfid._core.types import FloatArray
from icfid._likelihood.estimates import hotelling
from icfid._likelihood.piecewise.causes.fit import CausesModel
from icfid._likelihood.piecewise.model import Baseline
from icfid._likelihood.piecewise.one_event import OneEventModel
from icfid._likelihood.units import Units

_NOTHING_LEFT = 1e-6  # of the scores' variance, once the baseline has taken its part


def _ranks_in_time(baseline: Baseline) -> FloatArray:
    """Return the mean rank of each parameter's events, from -1 to 1, in its cause's column."""
    ranks = []
    for hazard in baseline.hazards:
        events = hazard.pieces.events
        ranks.append(((2 * events.cumsum() - events) / (events.sum() or 1.0) - 1)[hazard.cells])
    return np.asarray(baseline.of_which_cause * np.concatenate(ranks)[:, None])


@dataclass(frozen=True)
class Drift:
    """It has each row's score for each coefficient's drift: whole, and less what is explained."""

    units: Units
    whole: FloatArray
    left_over: FloatArray

    def test(self, columns: Iterable[int]) -> dict[str, float]:
        """Test that these coefficients are constant. It is NaN if the visits cannot tell."""
        at = list(columns)
        rows = self.units.rows
        units, whole = (self.units.totals @ v[:, at] for v in (self.left_over, self.whole))
        ends = np.concatenate((rows.left[rows.left > rows.entry], rows.right[rows.had_event]))
        if np.ptp(ends) == 0 or (units**2).sum() < _NOTHING_LEFT * (whole**2).sum():
            return {"statistic": np.nan, "df": len(at), "p_value": np.nan}
        total = self.left_over[:, at].sum(axis=0)
        statistic = float(total @ np.linalg.pinv(units.T @ units, hermitian=True) @ total)
        p_value = float(scipy.special.chdtrc(len(at), statistic))
        if self.units.survey is not None:  # whose variance is about the strata's own means
            p_value = hotelling(statistic, len(at), self.units.df)
        return {"statistic": statistic, "df": len(at), "p_value": p_value}


def drifts_of(model: OneEventModel | CausesModel, units: Units) -> list[Drift]:
    """Return each cause's test."""
    if isinstance(model, CausesModel) and model.apart:
        return [drift for one in model.apart for drift in drifts_of(one, units)]
    ranks = list(map(_ranks_in_time, model.baselines))
    with_baselines, with_beta = model.information_along(ranks)
    explained = []
    for baseline, shared in zip(model.baselines, with_baselines, strict=True):
        with_beta -= baseline.profile_jacobian.T @ shared
        explained.append(baseline.uncertainty.inverse @ shared)
    whole = model.scores_along(ranks)
    left_over = whole - model.scores @ model.at_slots(explained)
    left_over -= model.scores_of_beta @ (model.inverse @ with_beta)
    return [Drift(units, *both) for both in np.split(np.array([whole, left_over]), model.causes, 2)]
