"""Find a curve's limits at many times from searches at a few.

On a scale with no bounds, the distance from an estimate to its limit is smooth in time. So it is
searched for at a few times, and a cubic spline through its logs gives the rest. A stretch is halved
until the spline has foreseen the search at its middle.
"""

from collections.abc import Callable

import numpy as np
import scipy

from icfid._core.types import FloatArray, IntArray

FEW_TIMES = 6  # up to so many, each has its own search from the top
_FIRST_HALVINGS = 2  # their five times are searched at once
_LEAST_SEARCHES = 17  # before any limit is left to the spline
# This is a share of the distance, or of 1 if that is less. With the middle known too, the error is
# several times less.
_FORESEEN = 0.01


def limits_along(
    places: FloatArray,
    centers: FloatArray,
    signs: FloatArray,
    search: Callable[[IntArray, IntArray], FloatArray],
) -> FloatArray:
    """Return a row of limits for each of `signs`. `search` takes the numbers of rows and times.

    The `places` of the times rise. Where a limit or an estimate is not finite, each is searched.
    """
    size = places.size
    limits = np.full((signs.size, size), np.nan)
    is_searched = np.zeros(limits.shape, bool)
    is_finite = np.isfinite(places + centers)

    def foreseen(row: int, known: IntArray) -> FloatArray:
        logs = np.log(signs[row] * (limits[row, known] - centers[known]))
        is_sound = np.isfinite(logs + places[known])
        if is_sound.sum() < 2:
            return np.full(size, np.nan)
        spline = scipy.interpolate.CubicSpline(places[known[is_sound]], logs[is_sound])
        # Nothing is foreseen next to a search that gave no distance.
        is_between = np.interp(np.arange(size), known, is_sound) == 1
        return np.where(is_between, centers + signs[row] * np.exp(spline(places)), np.nan)

    first = finite = np.flatnonzero(is_finite)
    if finite.size:
        first = finite[[0, -1]]
        for _ in range(_FIRST_HALVINGS):
            first = np.union1d(first, _middles(places, first, first))
    first = np.append(first, np.flatnonzero(~is_finite))
    known = [np.empty(0, np.int64)] * signs.size
    middles = [np.unique(first)] * signs.size
    while any(new.size for new in middles):
        rows = np.arange(signs.size).repeat([new.size for new in middles])
        times = np.concatenate(middles)
        limits[rows, times] = search(rows, times)
        is_searched[rows, times] = True
        for row, (old, new) in enumerate(zip(known, middles, strict=True)):
            known[row] = np.union1d(old, new)
            allowed = _FORESEEN * np.minimum(np.abs(limits[row] - centers), 1.0)
            is_foreseen = np.abs(foreseen(row, old) - limits[row]) <= allowed
            is_foreseen &= is_finite[known[row]].sum() >= _LEAST_SEARCHES
            middles[row] = _middles(places, known[row], new[~is_foreseen[new]])
    filled = [foreseen(row, old) for row, old in enumerate(known)]
    return np.where(is_searched, limits, filled)


def _middles(places: FloatArray, known: IntArray, beside: IntArray) -> IntArray:
    """Return the middle of each stretch that has times within it, and an end among `beside`."""
    early, late = known[:-1], known[1:]
    is_open = (late - early > 1) & (np.isin(early, beside) | np.isin(late, beside))
    early, late = early[is_open], late[is_open]
    # Early times lie far apart on a log scale, so the middle is taken halfway in rank too.
    by_place = places.searchsorted((places[early] + places[late]) / 2)
    return np.asarray(((by_place + (early + late) // 2) // 2).clip(early + 1, late - 1))
