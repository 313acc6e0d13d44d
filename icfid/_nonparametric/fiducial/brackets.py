"""Brackets: the least and greatest value of each draw, from which limits and p-values come."""

from typing import NamedTuple

import numpy as np

from icfid._core.types import FloatArray
from icfid._estimands.estimands import Estimand
from icfid._estimands.group import Judged, Limits
from icfid._estimands.order_statistics import paired, quantiles_of
from icfid._estimands.question import Question
from icfid._nonparametric.fiducial.envelope import Envelope


class Bracket(NamedTuple):
    """Each draw's value lies between these arrays, whose shape is (queries, draws)."""

    low: FloatArray
    high: FloatArray

    @classmethod
    def of(cls, curves: Envelope, estimand: Estimand, at: FloatArray) -> "Bracket":
        low, _, high = curves
        bracket = cls(estimand.least(low, high, at), estimand.least(high, low, at))
        for values, limit in zip(bracket, estimand.range or (), strict=False):
            values[np.isnan(values)] = limit
        return bracket

    def equal_tails(self, level: float) -> Limits:
        tail = (1.0 - level) / 2
        return quantiles_of(self.low, tail)[0], quantiles_of(self.high, 1.0 - tail)[0]

    def contrast(self, reference: "Bracket", is_ratio: bool) -> "Bracket":
        low, high, their_low, their_high = paired(*self, *reference)
        contrast, floor = (np.divide, 0.0) if is_ratio else (np.subtract, -np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            least, greatest = contrast(low, their_high), contrast(high, their_low)
        return Bracket(
            np.where(np.isnan(least), floor, least), np.where(np.isnan(greatest), np.inf, greatest)
        )


def share_of_draws(count: np.ndarray, draws: int) -> FloatArray:
    """Count the observed gap as one more draw, so that no p-value is 0."""
    return np.asarray((count + 1) / (draws + 1))


def pointwise_contrast(question: Question, group: Bracket, reference: Bracket) -> Judged:
    """Pair the draws at random.

    A quantile on a schedule takes few values, and such pairs may then go past what the groups' own
    limits allow. Those limits come from pairing each one's least with the other's greatest.
    """
    is_ratio = question.contrast == "ratio"
    pairings = [(group, reference)]
    contrasts = []
    if not question.estimand.is_curve:
        rising = Bracket(*(np.sort(values) for values in group))
        pairings.append((rising, Bracket(*(np.sort(values)[:, ::-1] for values in reference))))
    for ours, theirs in pairings:
        low, high = bracket = ours.contrast(theirs, is_ratio)
        null = question.null
        one_side = np.minimum((low <= null).sum(axis=1), (high >= null).sum(axis=1))
        contrasts.append(
            (*bracket.equal_tails(question.level), share_of_draws(one_side, low.shape[1]))
        )
    lows, highs, p_values = np.swapaxes(contrasts, 0, 1)
    return lows.max(axis=0), highs.min(axis=0), np.minimum(1.0, 2.0 * p_values.min(axis=0))
