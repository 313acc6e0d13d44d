"""Bands whose width follows the pointwise uncertainty, and the test that goes with them."""

import numpy as np

from icfid._inference.group import Bracket
from icfid._inference.order_statistics import quantiles_of
from icfid._types import FloatArray

# A side on which nearly all draws agree still needs a scale to measure the others by.
_LEAST_HALF_WIDTH = 1e-12


class Band:
    """Each draw's largest excursion, in pointwise half-widths from the median on its side.

    Given a `center`, excursions count from it wherever it lies further out than that median.
    """

    def __init__(self, bracket: Bracket, center: FloatArray | None = None) -> None:
        low, self._low = quantiles_of(bracket.low.copy(), 0.025, 0.5)
        self._high, high = quantiles_of(bracket.high.copy(), 0.5, 0.975)
        self._below = np.maximum(self._low - low, _LEAST_HALF_WIDTH)
        self._above = np.maximum(high - self._high, _LEAST_HALF_WIDTH)
        if center is not None:
            self._low, self._high = np.minimum(self._low, center), np.maximum(self._high, center)
        under = (self._low[:, None] - bracket.low) / self._below[:, None]
        over = (bracket.high - self._high[:, None]) / self._above[:, None]
        self.excursions: FloatArray = np.maximum(under, over).max(axis=0, initial=0.0)

    def limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        radius = np.quantile(self.excursions, level, method="inverted_cdf")
        return self._low - radius * self._below, self._high + radius * self._above

    def excursion_of(self, value: float) -> float:
        """How wide the band must be to hold a constant."""
        under, over = (self._low - value) / self._below, (value - self._high) / self._above
        return float(np.maximum(under, over).max(initial=0.0))


def _angle(probability: FloatArray) -> FloatArray:
    return np.arcsin(np.sqrt(np.clip(probability, 0.0, 1.0)))


def probability_band(
    bracket: Bracket, level: float, center: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """Measured in angles, draws near 0 and 1 are no more skewed than others."""
    band = Band(Bracket(*map(_angle, bracket)), None if center is None else _angle(center))
    low, high = (np.sin(np.clip(limit, 0.0, np.pi / 2)) ** 2 for limit in band.limits(level))
    # Where every draw is 0 or 1, so is the band.
    return np.where(bracket.low.min(axis=1) == 1, 1, low), np.where(
        bracket.high.any(axis=1), high, 0
    )
