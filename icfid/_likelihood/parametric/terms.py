"""Lay a sample out as the terms of its log-likelihood, in blocks of one kind each.

A row adds the log of its interval's probability. If it had to fall between `entry` and `until` to
be seen at all, it subtracts the log of that probability. Equal terms are merged.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.parametric.windows import Origins, nodes_of

Kind = Literal["exact", "left", "right", "interval", "mixed", "certain"]
_ROWS_OF_A_BLOCK = 8_192  # its arrays stay in the processor's cache
_ROWS_OF_A_BLOCK_OF_WINDOWS = 512
_AS_GOOD_AS_EXACT = 1e-6  # in y. The density times such a width errs by its square
_ROWS_TO_GLANCE_AT = 2_000
_WORTH_MERGING = 0.9  # the share of those rows that are distinct


class Subjects(NamedTuple):
    """An open end is infinite. With an origin in a window, times count from the window's start.

    `x` is the standardised design.
    """

    left: FloatArray
    right: FloatArray
    entry: FloatArray
    until: FloatArray
    window: FloatArray
    weight: FloatArray
    x: FloatArray

    def take(self, which: np.ndarray) -> "Subjects":
        return Subjects(*(values[which] for values in self))

    @property
    def is_truncated(self) -> BoolArray:
        return (self.entry > -np.inf) | (self.until < np.inf)

    def between(self, left: FloatArray, right: FloatArray) -> "Subjects":
        return self._replace(left=left, right=right)


@dataclass(frozen=True)
class TimeScale:
    """It takes time to y."""

    is_of_logs: bool
    center: float
    spread: float

    @classmethod
    def of(cls, subjects: Subjects, *, is_of_logs: bool, is_scaled: bool) -> "TimeScale":
        """The events' own ends give the scale, so that a far visit does not squeeze them."""
        plain = cls(is_of_logs, 0.0, 1.0)
        y = plain.y(
            np.concatenate((subjects.left, subjects.right)) - np.tile(subjects.window, 2) / 2
        )
        weight = np.tile(subjects.weight, 2)
        center = 0.0
        for kept in (np.isfinite(y) & np.tile(subjects.right < np.inf, 2), np.isfinite(y)):
            if kept.any():
                center = float(np.average(y[kept], weights=weight[kept]))
                if np.ptp(y[kept]) > ROUNDING_OF_SUMS * max(abs(center), is_of_logs):
                    variance = np.average((y[kept] - center) ** 2, weights=weight[kept])
                    return cls(is_of_logs, center, float(np.sqrt(variance)) if is_scaled else 1.0)
        return cls(is_of_logs, center, 1.0 if is_of_logs else abs(center) or 1.0)

    def y(self, times: FloatArray) -> FloatArray:
        if self.is_of_logs:
            with np.errstate(divide="ignore"):
                times = np.log(np.maximum(times, 0.0))
        return (times - self.center) / self.spread

    def time(self, y: FloatArray) -> FloatArray:
        placed = self.center + self.spread * y
        return np.exp(placed) if self.is_of_logs else placed


class TermBlock(NamedTuple):
    """A term is one interval, or with `starts`, the weighted sum of a run of them.

    The `ends` are on the scale of y. In a mixed block an open end is 0, and is marked. A certain
    block has none: its intervals hold every time after the origin, or no such time.
    """

    kind: Kind
    ends: list[FloatArray]
    terms: IntArray  # their numbers among all the terms of one side
    subjects: Subjects  # with the side's sign on their weights
    x: FloatArray  # of each interval
    log_factor: FloatArray | float = 0.0
    starts: IntArray | None = None
    are_open: tuple[BoolArray, BoolArray] | None = None

    @property
    def size(self) -> int:
        return len(self.x)


def _merged(subjects: Subjects) -> tuple[Subjects, IntArray]:
    """Return the distinct terms, and each row's."""
    columns = [*subjects[:2], subjects.window, *subjects.x.T[1:]]
    size = subjects.left.size

    def keys(rows: slice) -> FloatArray:
        finite = (np.nan_to_num(column[rows], posinf=np.pi, neginf=-np.e) for column in columns)
        return np.asarray(sum(column * np.log(k + 2.5) for k, column in enumerate(finite)))

    glanced = keys(slice(None, None, 1 + size // _ROWS_TO_GLANCE_AT))
    if np.unique(glanced).size > _WORTH_MERGING * glanced.size:
        return subjects, np.arange(size)
    every = keys(slice(None))
    term = np.unique(every).searchsorted(every)
    first = np.empty(term.max() + 1, np.int64)
    first[term] = np.arange(size)
    if not all(np.array_equal(column[first][term], column) for column in columns):
        return subjects, np.arange(size)  # two unlike rows have met in one key
    return subjects.take(first)._replace(
        weight=np.bincount(term, subjects.weight).astype(float)
    ), term


def _in_runs(is_marked: BoolArray, most: int) -> list[IntArray]:
    index = np.flatnonzero(is_marked)
    return [index[k : k + most] for k in range(0, index.size, most)]


@dataclass(frozen=True)
class Side:
    """These are the terms that are added, or those that are subtracted, of some `rows`."""

    sign: float
    rows: IntArray
    term_of_row: IntArray
    terms: Subjects
    origins: Origins

    @classmethod
    def of(cls, sign: float, rows: IntArray, subjects: Subjects, origins: Origins) -> "Side":
        terms, term_of_row = _merged(subjects)
        return cls(sign, rows, term_of_row, terms, origins)

    @cached_property
    def _windows(self) -> list[tuple[IntArray, tuple[np.ndarray, ...]]]:
        left, right, window = self.terms.left, self.terms.right, self.terms.window
        runs = _in_runs(window > 0, _ROWS_OF_A_BLOCK_OF_WINDOWS)
        return [(k, nodes_of(left[k], right[k], window[k], *self.origins)) for k in runs]

    def _block(self, kind: Kind, ends: list[FloatArray], k: IntArray) -> TermBlock:
        subjects = self.terms.take(k)
        signed = subjects._replace(weight=self.sign * subjects.weight)
        return TermBlock(kind, ends, k, signed, subjects.x)

    def blocks(self, scale: TimeScale, *, has_background: bool) -> Iterator[TermBlock]:
        terms = self.terms
        low, high = scale.y(terms.left), scale.y(terms.right)
        is_plain = terms.window == 0
        with np.errstate(invalid="ignore"):
            is_exact = is_plain & (high - low < _AS_GOOD_AS_EXACT)
        for k in _in_runs(is_exact, _ROWS_OF_A_BLOCK):
            y = (low[k] + high[k]) / 2
            width = terms.right[k] - terms.left[k]
            per_time = -np.log(scale.spread * (scale.time(y) if scale.is_of_logs else 1.0))
            log_factor = per_time + np.log(np.where(width > 0, width, 1.0))
            yield self._block("exact", [y], k)._replace(log_factor=log_factor)
        has_low, has_high = is_plain & np.isfinite(low), is_plain & np.isfinite(high)
        kinds: dict[Kind, tuple[BoolArray, list[FloatArray]]] = {
            "left": (has_high & ~has_low, [high]),
            "right": (has_low & ~has_high, [low]),
            "interval": (has_low & has_high & ~is_exact, [low, high]),
            "certain": (is_plain & ~has_low & ~has_high & has_background, []),
        }
        for kind, (is_of_kind, ys) in kinds.items():
            for k in _in_runs(is_of_kind, _ROWS_OF_A_BLOCK):
                yield self._block(kind, [y[k] for y in ys], k)
        for k, (row, left, right, log_weight) in self._windows:
            ys = [scale.y(left), scale.y(right)]
            block = self._block("mixed", [np.where(np.isinf(y), 0.0, y) for y in ys], k)
            starts = row.searchsorted(np.arange(k.size))
            are_open = np.isinf(ys[0]), np.isinf(ys[1])
            yield TermBlock(*block[:4], block.x[row], log_weight, starts, are_open)


def sides_of(subjects: Subjects, origins: Origins) -> list[Side]:
    sides = [Side.of(1.0, np.arange(subjects.left.size), subjects, origins)]
    if (rows := np.flatnonzero(subjects.is_truncated)).size:
        some = subjects.take(rows)
        sides.append(Side.of(-1.0, rows, some.between(some.entry, some.until), origins))
    return sides
