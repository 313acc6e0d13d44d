"""The quantities that can be asked of a curve. Each gets every interval and comparison."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from icfid._checks import Queries
from icfid._inference.envelope import Curve
from icfid._types import FloatArray, Quantity

Least: TypeAlias = Callable[[Curve, Curve, FloatArray], FloatArray]


@dataclass(frozen=True)
class Estimand:
    """`least(low, high, at)` is the least value over every F between two curves.

    With the curves swapped it is the greatest, and with one curve twice it is that curve's value.
    """

    name: Quantity
    argument: str
    column: str
    least: Least
    in_words: str

    @property
    def is_curve(self) -> bool:
        return self.argument == "times"

    def columns(self, queries: Queries) -> dict[str, FloatArray]:
        return {self.column: queries.at}


def _cdf(low: Curve, _: Curve, times: FloatArray) -> FloatArray:
    return low.cdf(times)


def _survival(_: Curve, high: Curve, times: FloatArray) -> FloatArray:
    values = high.cdf(times)
    return np.subtract(1.0, values, out=values)


def _quantile(_: Curve, high: Curve, probs: FloatArray) -> FloatArray:
    return high.quantile(probs)


def _restricted_mean(_: Curve, high: Curve, horizons: FloatArray) -> FloatArray:
    return high.area(horizons)


ESTIMANDS: dict[Quantity, Estimand] = {
    estimand.name: estimand
    for estimand in (
        Estimand("cdf", "times", "time", _cdf, "The curve at"),
        Estimand("survival", "times", "time", _survival, "The curve at"),
        Estimand("quantile", "probs", "prob", _quantile, "The quantile"),
        Estimand("rmst", "horizon", "horizon", _restricted_mean, "The restricted mean to"),
    )
}
