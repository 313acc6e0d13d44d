"""The test of proportional hazards is a score test for a coefficient with a trend or a bend."""

from collections.abc import Iterable, Sequence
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


def _trend_and_bend(baseline: Baseline) -> list[FloatArray]:
    """Return the rank of each parameter's events, from -1 to 1, and its square: by cause."""
    ranks = []
    for hazard in baseline.hazards:
        events = hazard.pieces.events
        rank = (2 * events.cumsum() - events) / (events.sum() or 1.0) - 1
        # No event before the first visit is known to precede another, so they share one rank.
        is_early = hazard.pieces.edges[:-1] < baseline.first_visit
        rank[is_early] = events[is_early].sum() / (events.sum() or 1.0) - 1
        ranks.append(rank[hazard.cells])
    trend = np.concatenate(ranks)[:, None]
    return [baseline.of_which_cause * shape for shape in (trend, trend**2 - 1 / 3)]


@dataclass(frozen=True)
class Drift:
    """It has the scores by shape, row and coefficient: whole, and less what is explained."""

    units: Units
    whole: FloatArray
    left_over: FloatArray

    def test(self, columns: Iterable[int]) -> dict[str, float]:
        """Test that these coefficients are constant. It is NaN if the visits cannot tell."""
        at = list(columns)
        rows = self.units.rows
        ends = np.concatenate((rows.left[rows.left > rows.entry], rows.right[rows.had_event]))
        shapes = np.unique(ends).size - 1  # the most that these visits can tell apart
        left_over, whole = (
            np.hstack(list(v[: max(1, shapes)][..., at])) for v in (self.left_over, self.whole)
        )
        units, whole = self.units.totals @ left_over, self.units.totals @ whole
        df = left_over.shape[1]
        if shapes == 0 or (units**2).sum() < _NOTHING_LEFT * (whole**2).sum():
            return {"statistic": np.nan, "df": df, "p_value": np.nan}
        total = left_over.sum(axis=0)
        statistic = float(total @ np.linalg.pinv(units.T @ units, hermitian=True) @ total)
        p_value = float(scipy.special.chdtrc(df, statistic))
        if self.units.survey is not None:  # whose variance is about the strata's own means
            p_value = hotelling(statistic, df, self.units.df)
        return {"statistic": statistic, "df": df, "p_value": p_value}


def _scores(model: OneEventModel | CausesModel, shape: Sequence[FloatArray]) -> FloatArray:
    with_baselines, with_beta = model.information_along(shape)
    explained = []
    for baseline, shared in zip(model.baselines, with_baselines, strict=True):
        with_beta -= baseline.profile_jacobian.T @ shared
        explained.append(baseline.uncertainty.inverse @ shared)
    whole = model.scores_along(shape)
    left_over = whole - model.scores @ model.at_slots(explained)
    left_over -= model.scores_of_beta @ (model.inverse @ with_beta)
    return np.array([whole, left_over])


def drifts_of(
    model: OneEventModel | CausesModel,
    units: Units,
    shapes: Iterable[Sequence[FloatArray]] | None = None,
) -> list[Drift]:
    """Return each cause's test. Each of the `shapes` in time has its values in each stratum."""
    if isinstance(model, CausesModel) and model.apart:
        return [drift for one in model.apart for drift in drifts_of(one, units)]
    shapes = shapes or zip(*map(_trend_and_bend, model.baselines), strict=True)
    scores = np.stack([_scores(model, shape) for shape in shapes], axis=1)
    return [Drift(units, *both) for both in np.split(scores, model.causes, 3)]
