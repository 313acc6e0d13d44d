"""A hazard that is straight between knots, so that its integral is a sum of quadratic I-splines."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from icfid._types import FloatArray


def default_count(events: float) -> int:
    """Of inner knots."""
    return min(20, max(3, round(math.cbrt(events))))


def _spread_quantiles(
    left: FloatArray, right: FloatArray, weight: FloatArray, probs: FloatArray
) -> FloatArray:
    """Quantiles of the event times, if each were spread evenly over its interval."""
    # An exact time is given a short interval, so that one sum serves.
    least = 1e-6 * right.max()
    start = np.minimum(left, right - least)
    density = weight / (right - start)
    times = np.concatenate((start, right))
    order = np.argsort(times)
    times, slope = times[order], np.concatenate((density, -density))[order].cumsum()
    share = np.append(0.0, np.cumsum(np.maximum(slope[:-1], 0.0) * np.diff(times)))
    return np.asarray(np.interp(probs * share[-1], share, times))


@dataclass(frozen=True)
class Baseline:
    """Column j of each basis belongs to the hazard at `knots[j]`."""

    knots: FloatArray

    @classmethod
    def for_rows(
        cls,
        entry: FloatArray,
        left: FloatArray,
        right: FloatArray,
        weight: FloatArray,
        inner: int | FloatArray | None,
    ) -> "Baseline":
        """Knots run from the first entry to the last end point. `inner` is a count, or times."""
        had_event = right < np.inf
        start, end = entry.min(), max(left.max(), right[had_event].max())
        if not isinstance(inner, np.ndarray):
            count = default_count(weight[had_event].sum()) if inner is None else inner
            # The hazard changes fastest where events begin and end, so knots crowd there.
            even = (np.arange(count) + 1.0) / (count + 1)
            probs = (even + np.sin(np.pi / 2 * even) ** 2) / 2
            quantiles = _spread_quantiles(
                left[had_event], right[had_event], weight[had_event], probs
            )
            # On an age scale nothing may happen until the first visit.
            first = min(left[left > start].min(initial=end), right.min())
            inner = np.sort(np.append(quantiles, first)) if count else quantiles
        close = 1e-5 * (end - start)
        inner = inner[
            (np.diff(inner, prepend=start) > close) & (inner > start) & (inner < end - close)
        ]
        return cls(np.concatenate(([start], inner, [end])))

    @property
    def size(self) -> int:
        return self.knots.size

    @cached_property
    def _until_knots(self) -> FloatArray:
        halves, segment = np.diff(self.knots) / 2, np.arange(self.size - 1)
        areas = np.zeros((self.size, self.size))
        areas[segment + 1, segment] = areas[segment + 1, segment + 1] = halves
        return areas.cumsum(axis=0)

    def _place(self, times: FloatArray) -> tuple[np.ndarray, np.ndarray, FloatArray]:
        """Each time's segment, its flat index in a basis, and how far along it the time is."""
        place = np.interp(times, self.knots, np.arange(self.size))
        segment = np.minimum(place.astype(np.int64), self.size - 2)
        return segment, np.arange(times.size) * self.size + segment, place - segment

    def hazard(self, times: FloatArray) -> FloatArray:
        _, flat, along = self._place(times)
        basis = np.zeros(times.size * self.size)
        basis[flat], basis[flat + 1] = 1 - along, along
        return basis.reshape(-1, self.size)

    def cumulative(self, times: FloatArray) -> FloatArray:
        segment, flat, along = self._place(times)
        basis, length = self._until_knots.take(segment, axis=0), np.diff(self.knots)[segment]
        later = length * along * along / 2
        basis.ravel()[flat] += length * along - later
        basis.ravel()[flat + 1] += later
        return basis
