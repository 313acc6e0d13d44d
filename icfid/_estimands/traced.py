"""Curves that are traced along the rows of a table, with one column for each draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icfid._core.types import FloatArray

_ROUNDING_OF_A_FIT = 1e-4  # in F at one half. It shrinks toward 0 and 1, as F (1 - F) does


@dataclass(frozen=True)
class RowMap:
    """This is a rising map from time to a fractional row, by way of a height.

    The height is straight between knots, and level beyond them. `heights` has three for each knot:
    just before it, at it, and just after. Row k lies at the height `marks[k]`, and they rise.
    """

    knots: FloatArray
    heights: FloatArray
    marks: FloatArray

    @classmethod
    def of(cls, knots: FloatArray, sides: Sequence[FloatArray], marks: FloatArray) -> "RowMap":
        return cls(knots, np.maximum.accumulate(np.array(sides).ravel(order="F")), marks)

    def __call__(self, times: FloatArray) -> FloatArray:
        knots = self.knots
        heights = self.heights
        cell = knots.searchsorted(times)
        early, late = np.maximum(cell - 1, 0), np.minimum(cell, knots.size - 1)
        start, stop = heights.take(3 * cell - 1, mode="clip"), heights.take(3 * cell, mode="clip")
        fraction = (times - knots[early]) / np.where(early < late, knots[late] - knots[early], 1.0)
        between = np.minimum(start + fraction * (stop - start), stop)
        height = np.where(knots[late] == times, heights[3 * late + 1], between)
        return np.asarray(np.interp(height, self.marks, np.arange(self.marks.size)))

    def first_reaching(self, rows: FloatArray) -> FloatArray:
        """Return the first time that leads to each row or later; -inf if all do, inf if none."""
        wanted = np.interp(rows, np.arange(self.marks.size), self.marks, right=self.marks[-1] + 1)
        vertex = self.heights.searchsorted(wanted)
        size = self.heights.size
        late = np.clip(vertex, 1, size - 1)
        low, high = self.heights[late - 1], self.heights[late]
        start, stop = self.knots[(late - 1) // 3], self.knots[late // 3]
        times = stop - (high - wanted) / np.where(low < high, high - low, 1.0) * (stop - start)
        return np.where(vertex == 0, -np.inf, np.where(vertex == size, np.inf, times))


class TracedValues(NamedTuple):
    """This holds values of F that rise down each column, and the way from a time to a row."""

    values: FloatArray
    rows: RowMap

    @classmethod
    def through(cls, times: FloatArray, before: FloatArray, at: FloatArray) -> "TracedValues":
        """Return curves with these values just before each time, and at it."""
        values = np.stack([before, at], axis=1).reshape(2 * times.size, -1)
        marks = np.arange(2.0 * times.size)
        sides = marks[::2], marks[1::2], marks[1::2]
        return cls(np.maximum.accumulate(values, out=values), RowMap.of(times, sides, marks))


def values_at(values: FloatArray, rows: RowMap, times: FloatArray) -> FloatArray:
    place = rows(times)
    below = np.minimum(place.astype(np.int64), len(values) - 2)
    low = values[below]
    between = values[below + 1]
    between -= low
    between *= (place - below)[:, None]
    between += low
    return np.asarray(np.minimum(between, 1.0, out=between))


def first_times(values: FloatArray, rows: RowMap, probs: FloatArray) -> FloatArray:
    """Return when each draw first reaches each probability; -inf if at once, inf if never."""
    draws = np.arange(values.shape[1])
    places = []
    for prob in probs:
        short = np.count_nonzero(values < prob, axis=0)
        above = np.clip(short, 1, len(values) - 1)
        low, high = values[above - 1, draws], values[above, draws]
        place = above - (high - prob) / np.where(low < high, high - low, 1.0)
        places.append(np.where(short == 0, 0.0, np.where(short == len(values), np.inf, place)))
    return rows.first_reaching(np.array(places))


def lowered_to_end(values: FloatArray, rows: RowMap, probs: FloatArray) -> FloatArray:
    """Return each probability for each column, or the column's last value if that just misses it.

    If just half have had the event, a fit may end at 0.49999997, and its median is still reached.
    """
    last = values[int(np.interp(rows.heights[-1], rows.marks, np.arange(rows.marks.size)))]
    wanted = probs[:, None]
    is_near = wanted - last <= _ROUNDING_OF_A_FIT * 4 * wanted * (1 - wanted)
    return np.where(is_near, np.minimum(wanted, last), wanted)


def areas_until(values: FloatArray, rows: RowMap, times: FloatArray) -> FloatArray:
    """Return the area under 1 - F from time 0. Between these borders every draw is straight."""
    size = len(values)
    borders = np.concatenate(([0.0], rows.knots, rows.first_reaching(np.arange(1.0, size)), times))
    borders = np.unique(borders[(borders >= 0.0) & (borders <= times[-1])])
    widths = np.diff(borders)
    place = rows(borders[:-1] + widths / 2)
    below = np.minimum(place.astype(np.int64), size - 2)
    if values.shape[1] == 1:
        strips = widths * (1.0 - np.interp(place, np.arange(size), values[:, 0]))
        return np.append(0.0, strips.cumsum())[borders.searchsorted(times), None]
    entry = times.searchsorted(borders[1:]) * size + below
    upper_share = widths * (place - below)
    weights = np.bincount(
        np.append(entry, entry + 1), np.append(widths - upper_share, upper_share), times.size * size
    )
    return np.asarray(np.cumsum(weights.reshape(-1, size) @ (1.0 - values), axis=0))


def tightened(low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
    """F never falls, so a lower limit holds at every later time, and an upper at every earlier."""
    from_the_end = np.minimum.accumulate(high[..., ::-1], axis=-1)
    return np.maximum.accumulate(low, axis=-1), from_the_end[..., ::-1]
