"""Quantiles over the draws."""

import numpy as np

from icfid._types import FloatArray


def _neighbours(
    values: FloatArray, ranks: list[int], first: int = 0
) -> dict[int, tuple[FloatArray, FloatArray]]:
    """Find each rank's order statistic and the next. NumPy vectorises one selection at a time."""
    if not ranks:
        return {}
    middle = len(ranks) // 2
    rank = ranks[middle]
    place = rank - first
    values.partition(place, axis=1)
    at, above = values[:, place].copy(), values[:, place + 1 :]
    return {
        rank: (at, above.min(axis=1) if above.shape[1] else at),
        **_neighbours(values[:, : place + 1], ranks[:middle], first),
        **_neighbours(above, ranks[middle + 1 :], rank + 1),
    }


def quantiles_of(values: FloatArray, *probabilities: float) -> list[FloatArray]:
    """Each row's quantiles, as `numpy.quantile` gives them, but sound with infinities.

    The rows are reordered in place.
    """
    fractions, ranks = np.modf(np.multiply(probabilities, values.shape[1] - 1))
    found = _neighbours(values, sorted(set(map(int, ranks))))
    below, above = np.swapaxes([found[int(rank)] for rank in ranks], 0, 1)
    above[fractions == 0] = below[fractions == 0]
    with np.errstate(invalid="ignore"):
        between = np.minimum(above, below + fractions[:, None] * (above - below))
    return list(np.where(np.isinf(below), below, np.where(np.isinf(above), above, between)))


def quantile_of(values: FloatArray, probability: float) -> FloatArray:
    return quantiles_of(values.copy(), probability)[0]


def finite_or_missing(values: FloatArray) -> FloatArray:
    return np.where(np.isfinite(values), values, np.nan)


def paired(*groups: FloatArray) -> list[FloatArray]:
    """As many draws of each group, evenly spaced. They are independent, so any pairing does."""
    pairs = min(values.shape[1] for values in groups)
    return [values[:, np.arange(pairs) * values.shape[1] // pairs] for values in groups]
