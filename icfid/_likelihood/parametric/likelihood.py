"""Compute a family's log-likelihood, score and information, at many parameters at once.

A term depends on a few *local* values: x'gamma, tau, the shape, and the logit of cure. Its
derivatives in those are found first, in arrays with a row for each vector of parameters. With P the
interval's probability and g the density of z, an end adds +-g / P to the first derivative in z, and
that times the slope of log g to the second. Only the shape's derivatives are found by differences.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.rounding import TINY
from icfid._core.types import FloatArray
from icfid._likelihood.parametric.families import Array, Family
from icfid._likelihood.parametric.layout import Layout, Parts
from icfid._likelihood.parametric.terms import Side, TermBlock

_STEP_OF_SHAPE = (
    1e-4  # a second difference then errs by 1e-8, from rounding and from its own length
)
_VALUES_AT_ONCE = 16_384  # the arrays of so many stay in the processor's cache


class Local(NamedTuple):
    """`second` is keyed by pairs of places in `first`, the lesser first."""

    value: Array
    first: list[Array]
    second: dict[tuple[int, int], Array]


class Expansion(NamedTuple):
    """Each has a row for each vector of parameters."""

    value: FloatArray
    score: FloatArray
    information: FloatArray


def _pairs(count: int) -> Iterator[tuple[int, int]]:
    return combinations_with_replacement(range(count), 2)


def _log_probability(family: Family, block: TermBlock, z: Sequence[Array], shape: Array) -> Array:
    """log S keeps its digits in both tails, until F underflows."""
    if block.kind == "left":
        return family.log_cdf(z[0], shape)
    if block.kind == "right":
        return family.log_sf(z[0], shape)
    early, late = (family.log_sf(end, shape) for end in z)
    if block.are_open is not None:
        early = np.where(block.are_open[0], 0.0, early)
        late = np.where(block.are_open[1], -np.inf, late)
    log_p = early + np.log(-np.expm1(late - early))
    if (is_far := late > -TINY).any():
        low, high = (family.far_log_cdf(end, shape) for end in z)
        low = low if block.are_open is None else np.where(block.are_open[0], -np.inf, low)
        log_p = np.where(is_far, high + np.log(-np.expm1(low - high)), log_p)
    return log_p


def _at_one_shape(
    family: Family, block: TermBlock, z: Sequence[Array], steepness: Array, shape: Array, order: int
) -> Local:
    """The local values are x'gamma, and then the coefficient of each column of the basis."""
    moves: list[list[Array]] = [[-1.0, *basis] for basis in block.ends]  # of each end's z
    count = len(moves[0])
    if block.kind == "exact":
        value = family.log_pdf(z[0], shape) + np.log(steepness) + block.log_factor
        if not order:
            return Local(value, [], {})
        slope = family.slope(z[0], shape)
        of_steepness: list[Array] = [0.0, *(column / steepness for column in block.ends[1])]
        first = [slope * move + more for move, more in zip(moves[0], of_steepness, strict=True)]
        curvature = family.curvature(z[0], shape)
        second = {
            (i, j): curvature * (moves[0][i] * moves[0][j]) - of_steepness[i] * of_steepness[j]
            for i, j in _pairs(count * (order > 1))
        }
        return Local(value, first, second)
    log_p = _log_probability(family, block, z, shape)
    if not order:
        return Local(log_p + block.log_factor, [], {})
    signs = {"left": [1.0], "right": [-1.0]}.get(block.kind, [-1.0, 1.0])
    ratios = [
        sign * np.exp(family.log_pdf(end, shape) - log_p)
        for sign, end in zip(signs, z, strict=True)
    ]
    if block.are_open is not None:
        is_void = ~(log_p > -np.inf)
        log_p = np.where(is_void, -np.inf, log_p)
        ratios = [
            np.where(k | is_void, 0.0, v) for k, v in zip(block.are_open, ratios, strict=True)
        ]
    first = [sum(v * move[i] for v, move in zip(ratios, moves, strict=True)) for i in range(count)]
    second = {}
    if order > 1:
        curvatures = [
            ratio * family.slope(end, shape) for ratio, end in zip(ratios, z, strict=True)
        ]
        for i, j in _pairs(count):
            of_ends = (v * (move[i] * move[j]) for v, move in zip(curvatures, moves, strict=True))
            second[i, j] = sum(of_ends, -first[i] * first[j])
    return Local(log_p + block.log_factor, first, second)


def _of_intervals(layout: Layout, block: TermBlock, parts: Parts, order: int) -> Local:
    """The local values are x'gamma, those of `layout.slopes`, and any free shape."""
    family = layout.family
    location = parts.gamma @ block.x.T if layout.columns > 1 else parts.gamma
    if block.starts is not None and layout.columns > 1:
        location = location.repeat(np.diff(block.starts, append=block.ends[0][0].size), axis=1)
    lines = [sum(parts.slopes[:, [k]] * y for k, y in enumerate(basis)) for basis in block.ends]
    z = [line - location for line in lines[: 1 if block.kind == "exact" else None]]
    shape = parts.shape[:, None]
    value, first, second = _at_one_shape(family, block, z, lines[-1], shape, order)
    if not order:
        return Local(value, first, second)
    if family.shape != "none":
        step = _STEP_OF_SHAPE * np.maximum(np.abs(shape), 1.0)
        up, down = (_at_one_shape(family, block, z, lines[-1], shape + h, 1) for h in (step, -step))
        last = len(first)
        first.append((up.value - down.value) / (2 * step))
        second[last, last] = (up.value - 2 * value + down.value) / step**2
        second |= {(i, last): (up.first[i] - down.first[i]) / (2 * step) for i in range(last)}
    kept = [k for k in range(len(first)) if k != 1 or family.has_sigma]
    if family.shape == "sigma":  # which moves with tau
        last = kept.pop()
        moves = -shape / parts.tau[:, None]
        curvatures = -2 * moves / parts.tau[:, None]
        second[1, 1] = second[1, 1] + moves * (second[1, last] + moves * second[last, last])
        second[1, 1] += curvatures * first[last]
        for i in kept:
            pair = min(i, 1), max(i, 1)
            second[pair] = second[pair] + moves * second[i, last]
        first[1] = first[1] + moves * first[last]
    second = {(i, j): second[kept[i], kept[j]] for i, j in _pairs(len(kept))}
    return Local(value, [first[k] for k in kept], second)


def _summed(nodes: Local, starts: np.ndarray) -> Local:
    """Return the log of each run's sum. Its derivatives are moments over the run's shares."""
    sizes = np.diff(starts, append=nodes.value.shape[1])
    top = np.maximum.reduceat(nodes.value, starts, axis=1)
    shares = np.exp(nodes.value - top.repeat(sizes, axis=1))
    totals = np.add.reduceat(shares, starts, axis=1)

    def mean(values: Array) -> Array:
        weighted = np.where(shares > 0, shares * values, 0.0)
        return np.add.reduceat(weighted, starts, axis=1) / totals

    first = list(map(mean, nodes.first))
    second = {
        (i, j): mean(values + nodes.first[i] * nodes.first[j]) - first[i] * first[j]
        for (i, j), values in nodes.second.items()
    }
    return Local(top + np.log(totals), first, second)


def _with_cure(terms: Local, logit: Array, is_endless: np.ndarray) -> Local:
    log_cured = -np.logaddexp(0.0, -logit)
    of_uncured = terms.value + log_cured - logit
    value = np.logaddexp(of_uncured, np.where(is_endless, log_cured, -np.inf))
    if not terms.first:
        return Local(value, [], {})
    cured = np.exp(log_cured)
    uncured = np.exp(of_uncured - value)  # the chance of it, given the term
    doubt = uncured * (1 - uncured)
    moves = [np.where(uncured > 0, values, 0.0) for values in terms.first]
    second = {
        (i, j): np.where(uncured > 0, uncured * values, 0.0) + doubt * moves[i] * moves[j]
        for (i, j), values in terms.second.items()
    }
    last = len(moves)
    second |= {(i, last): -doubt * move for i, move in enumerate(moves)}
    second[last, last] = doubt - cured * (1 - cured)
    return Local(value, [*(uncured * move for move in moves), 1 - uncured - cured], second)


@dataclass(frozen=True)
class Likelihood:
    layout: Layout
    sides: Sequence[Side]

    @cached_property
    def _blocks(self) -> list[list[TermBlock]]:
        return [list(side.blocks(self.layout.scale)) for side in self.sides]

    @property
    def terms(self) -> int:
        """Return how many intervals one evaluation takes."""
        return sum(block.ends[0][0].size for blocks in self._blocks for block in blocks)

    def _local(self, block: TermBlock, theta: FloatArray, order: int) -> Local:
        parts = self.layout.parts(theta)
        terms = _of_intervals(self.layout, block, parts, order)
        if block.starts is not None:
            terms = _summed(terms, block.starts)
        if self.layout.cure_columns:
            terms = _with_cure(terms, parts.cure @ block.cure.T, block.is_endless)
        return terms

    def _designs(self, block: TermBlock) -> list[tuple[slice, FloatArray]]:
        """Return the parameters of each local value, and the columns that they multiply."""
        layout = self.layout
        singles = range(layout.columns, layout.cure.start)
        designs = [(slice(0, layout.columns), block.x)]
        designs += [(slice(k, k + 1), block.x[:, :1]) for k in singles]
        return designs + [(layout.cure, block.cure)] * bool(layout.cure_columns)

    def _add(self, block: TermBlock, theta: FloatArray, order: int, totals: Expansion) -> None:
        value, first, second = self._local(block, theta, order)
        totals.value[:] += value @ block.weight
        designs = self._designs(block)
        weighted = [columns * block.weight[:, None] for _, columns in designs[: len(first)]]
        for (at, _), values, columns in zip(designs, first, weighted, strict=False):
            totals.score[:, at] += values @ columns
        for (i, j), values in second.items():
            (ours, _), (theirs, columns) = designs[i], designs[j]
            if theirs.stop - theirs.start == 1:
                part = (values @ weighted[i])[..., None]
            else:
                part = (weighted[i].T * values[:, None]) @ columns
            totals.information[:, ours, theirs] -= part
            if i != j:
                totals.information[:, theirs, ours] -= part.swapaxes(1, 2)

    def at(self, theta: FloatArray, order: int = 2) -> Expansion:
        """Return the log-likelihood, and with an `order` of 2, its derivatives."""
        count, size = theta.shape
        totals = Expansion(np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size)))
        with np.errstate(all="ignore"):
            for block in (block for blocks in self._blocks for block in blocks):
                most = max(1, _VALUES_AT_ONCE // block.ends[0][0].size)
                for some in (slice(k, k + most) for k in range(0, count, most)):
                    self._add(block, theta[some], order, Expansion(*(v[some] for v in totals)))
        return totals

    def by_row(self, theta: FloatArray, order: int = 0) -> tuple[FloatArray, FloatArray]:
        """Return each row's log-likelihood and score, for a weight of 1."""
        rows = np.zeros((self.sides[0].rows.size, 1 + theta.size * bool(order)))
        for side, blocks in zip(self.sides, self._blocks, strict=True):
            terms = np.zeros((side.terms.left.size, rows.shape[1]))
            for block in blocks:
                with np.errstate(all="ignore"):
                    value, first, _ = self._local(block, theta[None], order)
                pairs = zip(first, self._designs(block), strict=False)
                terms[block.terms] = np.hstack(
                    [value.T, *(v.T * columns for v, (_, columns) in pairs)]
                )
            rows[side.rows] += side.sign * terms[side.term_of_row]
        return rows[:, 0], rows[:, 1:]
