"""Simultaneous bands, whose width follows the pointwise uncertainty, and their test."""

import numpy as np

from icfid._core.types import BoolArray, FloatArray
from icfid._estimands.group import Judged
from icfid._estimands.order_statistics import quantiles_of
from icfid._nonparametric.fiducial.brackets import Bracket, share_of_draws

# A side on which nearly all draws agree still needs a scale to measure the others by.
_LEAST_HALF_WIDTH = 1e-12


class Band:
    """It has each draw's largest excursion, in pointwise half-widths from its side's median.

    Given a `center`, excursions count from it wherever it lies further out than that median.
    """

    def __init__(self, bracket: Bracket, center: FloatArray | None = None) -> None:
        """The bracket's arrays are overwritten."""
        under, over = bracket
        low, self._low = quantiles_of(under, 0.025, 0.5)
        self._high, high = quantiles_of(over, 0.5, 0.975)
        self._below = np.maximum(self._low - low, _LEAST_HALF_WIDTH)
        self._above = np.maximum(high - self._high, _LEAST_HALF_WIDTH)
        if center is not None:
            self._low = np.minimum(self._low, center)
            self._high = np.maximum(self._high, center)
        under -= self._low[:, None]
        under *= -1 / self._below[:, None]
        over -= self._high[:, None]
        over *= 1 / self._above[:, None]
        self.excursions: FloatArray = np.maximum(under, over, out=over).max(axis=0, initial=0.0)

    def limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        radius = np.quantile(self.excursions, level, method="inverted_cdf")
        return self._low - radius * self._below, self._high + radius * self._above

    def excursion_of(self, value: float) -> float:
        """Return how wide the band must be to hold a constant."""
        under = (self._low - value) / self._below
        over = (value - self._high) / self._above
        return float(np.maximum(under, over).max(initial=0.0))


def _stabilised(probability: FloatArray) -> FloatArray:
    """Overwrite p with sqrt(p) - sqrt(1 - p), which evens out noise as the arcsine does."""
    for row in probability:
        np.subtract(np.sqrt(row), np.sqrt(1.0 - row), out=row)
    return probability


def _probability(stabilised: FloatArray) -> FloatArray:
    within = np.clip(stabilised, -1.0, 1.0)
    return np.asarray(0.5 + 0.5 * within * np.sqrt(2.0 - within**2))


def probability_band(
    bracket: Bracket, level: float, center: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """On the stabilised scale, draws near 0 and 1 are no more skewed than others."""
    if center is not None:
        center = _stabilised(np.clip([center], 0.0, 1.0))[0]
    low, high = Band(Bracket(*map(_stabilised, bracket)), center).limits(level)
    return _probability(low), _probability(high)


def difference_band(bracket: Bracket, level: float, is_known: BoolArray) -> Judged:
    band = Band(Bracket(bracket.low[is_known], bracket.high[is_known]))
    limits = np.full((2, is_known.size), np.nan)
    limits[:, is_known] = np.clip(band.limits(level), -1.0, 1.0)
    beyond = (band.excursions >= band.excursion_of(0.0)).sum()
    return limits[0], limits[1], share_of_draws(beyond, bracket.low.shape[1])
