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
from icfid._likelihood.parametric.windows import nodes_of

Kind = Literal["exact", "left", "right", "interval", "mixed"]
_ROWS_OF_A_BLOCK = 8_192  # its arrays stay in the processor's cache
_ROWS_OF_A_BLOCK_OF_WINDOWS = 512
_AS_GOOD_AS_EXACT = 1e-6  # in y. The density times such a width errs by its square
_ROWS_TO_GLANCE_AT = 2_000
_WORTH_MERGING = 0.9  # the share of those rows that are distinct


class Subjects(NamedTuple):
    """An open end is infinite. With an origin in a window, times count from the window's start.

    `x` and `cure` are standardised, and each has a first column of ones; or `cure` has no columns.
    """

    left: FloatArray
    right: FloatArray
    entry: FloatArray
    until: FloatArray
    window: FloatArray
    weight: FloatArray
    x: FloatArray
    cure: FloatArray

    def take(self, which: np.ndarray) -> "Subjects":
        return Subjects(*(values[which] for values in self))

    @property
    def is_truncated(self) -> BoolArray:
        return (self.entry > -np.inf) | (self.until < np.inf)

    def between(self, left: FloatArray, right: FloatArray) -> "Subjects":
        return self._replace(left=left, right=right)


@dataclass(frozen=True)
class TimeScale:
    """It takes time to y. A spline in y has its `knots` there."""

    is_of_logs: bool
    center: float
    spread: float
    knots: tuple[float, ...] = ()

    @classmethod
    def of(cls, subjects: Subjects, *, is_of_logs: bool, has_sigma: bool) -> "TimeScale":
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
                    return cls(is_of_logs, center, float(np.sqrt(variance)) if has_sigma else 1.0)
        return cls(is_of_logs, center, 1.0 if is_of_logs else abs(center) or 1.0)

    def y(self, times: FloatArray) -> FloatArray:
        if self.is_of_logs:
            with np.errstate(divide="ignore"):
                times = np.log(np.maximum(times, 0.0))
        return (times - self.center) / self.spread

    def time(self, y: FloatArray) -> FloatArray:
        placed = self.center + self.spread * y
        return np.exp(placed) if self.is_of_logs else placed

    def basis(self, y: FloatArray, power: int = 3) -> list[FloatArray]:
        """Return y and the terms of a natural cubic spline; with a power of 2, their slopes."""
        columns = [y if power == 3 else np.ones(y.size)]
        for knot in self.knots[1:-1]:
            first, last = self.knots[0], self.knots[-1]
            share = (last - knot) / (last - first)
            own, early, late = (np.maximum(y - k, 0.0) ** power for k in (knot, first, last))
            term = (own - share * early - (1 - share) * late) / (last - first) ** 2
            columns.append(term if power == 3 else 3 * term)
        return columns


class TermBlock(NamedTuple):
    """A term is one interval, or with `starts`, the weighted sum of a run of them.

    Each of the `ends` is a basis of y. In a mixed block an open end is 0, and is marked. An exact
    block has the basis, and then its slopes.
    """

    kind: Kind
    ends: list[list[FloatArray]]
    are_open: tuple[BoolArray, BoolArray] | None
    log_factor: FloatArray | float
    starts: IntArray | None
    terms: IntArray  # their numbers among all the terms of one side
    weight: FloatArray
    x: FloatArray
    cure: FloatArray
    is_endless: BoolArray  # so that it holds those who are cured


def _merged(subjects: Subjects) -> tuple[Subjects, IntArray]:
    """Return the distinct terms, and each row's."""
    columns = [*subjects[:2], subjects.window, *subjects.x.T[1:], *subjects.cure.T[1:]]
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
    growth: float

    @classmethod
    def of(cls, sign: float, rows: IntArray, subjects: Subjects, growth: float) -> "Side":
        terms, term_of_row = _merged(subjects)
        return cls(sign, rows, term_of_row, terms, growth)

    @cached_property
    def _windows(self) -> list[tuple[IntArray, tuple[np.ndarray, ...]]]:
        left, right, window = self.terms.left, self.terms.right, self.terms.window
        runs = _in_runs(window > 0, _ROWS_OF_A_BLOCK_OF_WINDOWS)
        return [(k, nodes_of(left[k], right[k], window[k], self.growth)) for k in runs]

    def blocks(self, scale: TimeScale) -> Iterator[TermBlock]:
        terms = self.terms

        def of_terms(k: IntArray) -> tuple[np.ndarray, ...]:
            return (
                k,
                self.sign * terms.weight[k],
                terms.x[k],
                terms.cure[k],
                terms.right[k] == np.inf,
            )

        low, high = scale.y(terms.left), scale.y(terms.right)
        is_plain = terms.window == 0
        with np.errstate(invalid="ignore"):
            is_exact = is_plain & (high - low < _AS_GOOD_AS_EXACT)
        for k in _in_runs(is_exact, _ROWS_OF_A_BLOCK):
            y = (low[k] + high[k]) / 2
            width = terms.right[k] - terms.left[k]
            per_time = -np.log(scale.spread * (scale.time(y) if scale.is_of_logs else 1.0))
            log_factor = per_time + np.log(np.where(width > 0, width, 1.0))
            ends = [scale.basis(y), scale.basis(y, 2)]
            yield TermBlock("exact", ends, None, log_factor, None, *of_terms(k))
        has_low, has_high = is_plain & (low > -np.inf), is_plain & (high < np.inf)
        kinds: dict[Kind, tuple[BoolArray, list[FloatArray]]] = {
            "left": (has_high & ~has_low, [high]),
            "right": (has_low & ~has_high, [low]),
            "interval": (has_low & has_high & ~is_exact, [low, high]),
        }
        for kind, (is_of_kind, ys) in kinds.items():
            for k in _in_runs(is_of_kind, _ROWS_OF_A_BLOCK):
                yield TermBlock(
                    kind, [scale.basis(y[k]) for y in ys], None, 0.0, None, *of_terms(k)
                )
        for k, (row, left, right, log_weight) in self._windows:
            ys = [scale.y(left), scale.y(right)]
            are_open = np.isinf(ys[0]), np.isinf(ys[1])
            ends = [scale.basis(np.where(np.isinf(y), 0.0, y)) for y in ys]
            starts = row.searchsorted(np.arange(k.size))
            yield TermBlock("mixed", ends, are_open, log_weight, starts, *of_terms(k))


def sides_of(subjects: Subjects, growth: float) -> list[Side]:
    sides = [Side.of(1.0, np.arange(subjects.left.size), subjects, growth)]
    if (rows := np.flatnonzero(subjects.is_truncated)).size:
        some = subjects.take(rows)
        sides.append(Side.of(-1.0, rows, some.between(some.entry, some.until), growth))
    return sides
