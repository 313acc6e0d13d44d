"""Independent units, and the robust (sandwich) variance that every model takes from them.

A unit is a subject, a cluster, or a survey's sampling unit. The variance of a total of the rows'
scores is the sum of squares of the units' totals. A unit draws the fit to itself, so its total is
divided by sqrt(1 - leverage) (Kauermann and Carroll, 2001).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.estimates import critical
from icfid._likelihood.optimiser import positive
from icfid._likelihood.rows import Rows
from icfid._likelihood.survey import SurveyDesign

_MOST_LEVERAGE = 0.75  # Fay and Graubard's (2001) cap
# A count's error is known from the count, so a few events do not make it as unsure as Student's t
# on so few degrees of freedom would. With this floor, ratios of 3 to 12 events still covered.
LEAST_DF_OF_EVENTS = 10.0
_DF_OF_THE_MODEL = 25.0  # as many as a weighted sample of 50 has. More covered no better


@dataclass(frozen=True)
class Units:
    """`cluster` labels each row. Without it, each of a row's subjects stands alone.

    A `survey` with design strata has its own variance and degrees of freedom. `by_row` gives each
    row's score and information in its own log risk. Without it, a row's information is its weight.
    """

    rows: Rows
    cluster: IntArray | None = None
    is_robust: bool = False
    survey: SurveyDesign | None = None
    by_row: Callable[[], tuple[FloatArray, FloatArray]] | None = None

    @cached_property
    def _labels_and_copies(self) -> tuple[IntArray, FloatArray]:
        if self.cluster is None:
            return np.arange(self.rows.subjects.size), self.rows.subjects
        return self.cluster, np.ones(self.cluster.max() + 1)

    @cached_property
    def totals(self) -> Any:
        """Return the sparse matrix from the rows' values to totals whose squares add up."""
        if self.survey is not None:
            return self.survey.contrasts
        labels, copies = self._labels_and_copies
        entries = 1 / np.sqrt(copies[labels]), labels, np.arange(labels.size + 1)
        return scipy.sparse.csc_array(entries).tocsr()

    @cached_property
    def _leverage(self) -> FloatArray:
        """Return each unit's share of the information on beta and on its stratum's level."""
        rows = self.rows
        weights = rows.weight if self.by_row is None else self.by_row()[1]
        x = rows.covariates.copy()
        of_strata = np.maximum(np.bincount(rows.stratum, weights), TINY)
        for column in x.T:
            column -= (np.bincount(rows.stratum, weights * column) / of_strata)[rows.stratum]
        spread = np.einsum("ij,ij->i", x @ positive((x.T * weights) @ x, -1), x)
        labels, copies = self._labels_and_copies
        return np.bincount(labels, weights * (spread + 1 / of_strata[rows.stratum])) / copies

    def corrected(self, scores: Any) -> Any:
        """Return the units' totals of dense or sparse scores, corrected for their leverage."""
        if self.survey is not None:
            return self.totals @ scores
        growth = 1 / np.sqrt(1 - np.minimum(self._leverage, _MOST_LEVERAGE))
        return ((self.totals @ scores).T * growth).T

    @cached_property
    def effective(self) -> float:
        """Return how many units of one leverage would show a variance as well as these do."""
        if not self.is_robust:
            return float(self.rows.subjects.sum())
        copies = self._labels_and_copies[1]
        return float((copies @ self._leverage) ** 2 / (copies @ self._leverage**2))

    @cached_property
    def df(self) -> float:
        """Return the degrees of freedom of a hazard ratio: from the events, or from the units."""
        if self.survey is not None:
            return self.survey.df
        estimated: int = self.rows.covariates.shape[1] + 1
        if self.is_robust:
            return max(1.0, self.effective - estimated)
        return max(LEAST_DF_OF_EVENTS, float(self.rows.subjects @ self.rows.had_event) - estimated)

    @cached_property
    def design_effect(self) -> float:
        """Return how many subjects count as one independent one, for a binomial limit.

        It is the robust variance of the baseline's level over the model's own. Few units show it
        only roughly, so it grows by the square of t over z at 95%.
        """
        if not self.is_robust or self.by_row is None:
            return 1.0
        scores, information = self.by_row()
        ratio = np.square(self.corrected(scores)).sum() / max(information.sum(), TINY)
        return max(1.0, float(ratio) * (critical(self.df, 0.95) / critical(np.inf, 0.95)) ** 2)

    @cached_property
    def shares_in_curves(self) -> tuple[float, float]:
        """Return how much of the robust variance, and of the model's own, a curve's variance has.

        A weighted sample that lacks a few heavy subjects errs, and its scores are small too. So its
        variance is moderated toward the model's own, times Kish's design effect.
        """
        if not self.is_robust:
            return 0.0, 1.0
        if self.cluster is not None or self.survey is not None:
            return 1.0, 0.0
        kish = float(np.average(self.rows.weight / self.rows.subjects, weights=self.rows.weight))
        share = _DF_OF_THE_MODEL / (_DF_OF_THE_MODEL + self.df)
        return 1 - share, share * kish
