"""A family's log-likelihood, score and information, at many vectors of parameters at once.

With P an interval's probability and g the density of z, an end adds +-g / P to the first derivative
of P over P, and that times the slope of log g to the second. Jets carry those to the parameters.
Only the derivatives in the shape of G are found by differences.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.rounding import TINY
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.parametric import jets
from icfid._likelihood.parametric.families import Family, Predictors
from icfid._likelihood.parametric.jets import Array, Jet, Locals
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.terms import Side, TermBlock

_STEP_OF_SHAPE = 1e-4  # a second difference then errs by 1e-8, from rounding and from its length
_VALUES_AT_ONCE = 16_384  # the arrays of so many stay in the processor's cache


class Expansion(NamedTuple):
    """Each has a row for each vector of parameters."""

    value: FloatArray
    score: FloatArray
    information: FloatArray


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
    family: Family, block: TermBlock, z: Sequence[Array], shape: Array, order: int
) -> tuple[Array, list[Array]]:
    """Return the log of the probability or the density, and its derivative in each z."""
    if block.kind == "exact":
        return family.log_pdf(z[0], shape), [family.slope(z[0], shape)] if order else []
    log_p = _log_probability(family, block, z, shape)
    if block.are_open is not None:
        log_p = np.where(log_p > -np.inf, log_p, -np.inf)
    signs = {"left": [1.0], "right": [-1.0]}.get(block.kind, [-1.0, 1.0])[: 2 * order]
    ratios = [k * np.exp(family.log_pdf(v, shape) - log_p) for k, v in zip(signs, z, strict=False)]
    for k, is_open in enumerate(block.are_open if order and block.are_open else ()):
        ratios[k] = np.where(is_open | (log_p == -np.inf), 0.0, ratios[k])
    return log_p, ratios


def _of_intervals(family: Family, block: TermBlock, zs: list[Jet], shape: Jet, order: int) -> Jet:
    """Return log P. But for an exact time, the derivatives are those of P, over P."""
    z = [one.value for one in zs]
    value, first = _at_one_shape(family, block, z, shape.value, order)
    if not order:
        return Jet(value + block.log_factor)
    is_exact = block.kind == "exact"
    second = {
        (k, k): family.curvature(end, shape.value)
        if is_exact
        else ratio * family.slope(end, shape.value)
        for k, (ratio, end) in enumerate(zip(first, z, strict=True))
    }
    if shape.first:
        step = _STEP_OF_SHAPE * np.maximum(np.abs(shape.value), 1.0)
        (up, ups), (down, downs) = (
            _at_one_shape(family, block, z, shape.value + h, order) for h in (step, -step)
        )
        is_known = np.isfinite(up - down) | (block.are_open is None)
        last = len(first)
        first.append(np.where(is_known, up - down, 0.0) / (2 * step))
        second[last, last] = np.where(is_known, up - 2 * value + down, 0.0) / step**2
        second |= {(k, last): (ups[k] - downs[k]) / (2 * step) for k in range(last)}
        for k in range((last + 1) * (not is_exact)):
            second[k, last] = second[k, last] + first[k] * first[last]
    return jets.composed(value + block.log_factor, [*zs, shape], first, second)


def _of_log(relative: Jet) -> Jet:
    """Turn the derivatives of P over P into those of log P."""
    value, first, second = relative
    pairs = combinations_with_replacement(sorted(first), 2)
    return Jet(
        value,
        first,
        {**second, **{(k, m): second.get((k, m), 0.0) - first[k] * first[m] for k, m in pairs}},
    )


def _with_share(terms: Jet, logit: Jet, holds_it: BoolArray) -> Jet:
    """Mix in a share who lie at one end of time: the cured, or the background."""
    log_share = -np.logaddexp(0.0, -logit.value)
    of_others = terms.value + log_share - logit.value
    value = np.logaddexp(of_others, np.where(holds_it, log_share, -np.inf))
    share = np.exp(log_share)
    others = np.exp(of_others - value)  # the chance to be one of them, given the term
    doubt = others * (1 - others)
    first, second = (
        {k: np.where(others > 0, v, 0.0) for k, v in part.items()} for part in terms[1:]
    )
    curvatures = {(0, 0): doubt, (0, 1): -doubt, (1, 1): doubt - share * (1 - share)}
    inputs = Jet(value, first, second), logit  # type: ignore[arg-type]
    return jets.composed(value, inputs, [others, 1 - others - share], curvatures)


def _predictors(layout: Layout, block: TermBlock, local: Locals) -> tuple[list[Jet], Jet]:
    """Return z at each end, with the log of its slope if the time is exact; and G's shape."""
    at = layout.at
    family = layout.family
    is_exact = block.kind == "exact"
    ys = list(map(Jet, block.ends))
    stretch = local.of(at["stretch"], block.x[:, layout.of_shape]) if layout.has_stretch else None
    if layout.warp is not None:
        ys = [jets.plus(y, local.of(at["warp"], layout.warp.basis(y.value)[:, :-1])) for y in ys]
    zs = family.jets(ys, Predictors(local, at, block.x, stretch), with_slope=is_exact)
    if layout.warp is not None and is_exact:
        slope = local.of(at["warp"], layout.warp.basis(block.ends[0], 1)[:, :-1])
        zs[-1] = jets.plus(zs[-1], jets.log(jets.plus(slope, Jet(1.0))))
    if family.shape == "sigma":
        log_tau = jets.plus(jets.log(local.of(at["own"])), stretch or Jet(0.0))
        return zs, jets.exp(log_tau, layout.scale.spread, -1.0)
    return zs, local.of(at["shape"]) if family.shape == "free" else Jet(np.nan)


def _terms(layout: Layout, block: TermBlock, local: Locals, order: int) -> Jet:
    """Return each term's log probability; or in a mixed block, each interval's, as it came."""
    subjects = block.subjects
    terms = Jet(np.where(subjects.right == np.inf, 0.0, -np.inf))
    if block.kind != "certain":
        zs, shape = _predictors(layout, block, local)
        terms = _of_intervals(layout.family, block, zs[: len(block.ends)], shape, order)
        if block.kind == "mixed":
            return terms
        terms = jets.plus(terms, zs[-1]) if block.kind == "exact" else _of_log(terms)
    if layout.cure_columns:
        logit = local.of(layout.at["cure"], block.x[:, -layout.cure_columns :])
        terms = _with_share(terms, logit, subjects.right == np.inf)
    if layout.has_background:
        terms = _with_share(terms, local.of(layout.at["background"]), subjects.left == -np.inf)
    return terms


def _summed(nodes: Array, starts: IntArray) -> tuple[Array, Array]:
    """Return the log of each run's sum, and each interval's share of it."""
    sizes = np.diff(starts, append=nodes.shape[1])
    top = np.maximum.reduceat(nodes, starts, axis=1)
    shares = np.exp(nodes - top.repeat(sizes, axis=1))
    totals = np.add.reduceat(shares, starts, axis=1)
    return top + np.log(totals), shares / totals.repeat(sizes, axis=1)


@dataclass(frozen=True)
class Likelihood:
    layout: Layout
    sides: Sequence[Side]

    @cached_property
    def _blocks(self) -> list[list[TermBlock]]:
        scale, has_background = self.layout.scale, self.layout.has_background
        return [list(side.blocks(scale, has_background=has_background)) for side in self.sides]

    @property
    def terms(self) -> int:
        """Return how many intervals one evaluation takes."""
        return sum(block.size for blocks in self._blocks for block in blocks)

    def _add(self, block: TermBlock, theta: FloatArray, order: int, totals: Expansion) -> None:
        local = Locals(theta, has_derivatives=order > 0)
        jet = _terms(self.layout, block, local, 2 * bool(order))
        jet = jet if order == 2 else jet._replace(second={})
        value = jet.value
        weight = of_intervals = block.subjects.weight
        if block.starts is not None:
            value, shares = _summed(value, block.starts)
            of_intervals = shares * weight.repeat(np.diff(block.starts, append=block.size))
            if order == 2:
                gradients = np.add.reduceat(local.gradients(jet, shares), block.starts, axis=1)
                totals.information[:] += (gradients.mT * weight) @ gradients
        totals.value[:] += value @ weight
        local.add_to(totals.score, totals.information, jet, of_intervals)

    def at(self, theta: FloatArray, order: int = 2) -> Expansion:
        """Return the log-likelihood, and its derivatives up to an `order` of 1 or 2."""
        count, size = theta.shape
        totals = Expansion(np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size)))
        with np.errstate(all="ignore"):
            for block in (block for blocks in self._blocks for block in blocks):
                most = max(1, _VALUES_AT_ONCE // block.size)
                for some in (slice(k, k + most) for k in range(0, count, most)):
                    self._add(block, theta[some], order, Expansion(*(v[some] for v in totals)))
        return totals

    def by_row(self, theta: FloatArray, order: int = 0) -> tuple[FloatArray, FloatArray]:
        """Return each row's log-likelihood and score, for a weight of 1."""
        rows = np.zeros((self.sides[0].rows.size, 1 + theta.size))
        for side, blocks in zip(self.sides, self._blocks, strict=True):
            terms = np.zeros((side.terms.left.size, rows.shape[1]))
            for block in blocks:
                local = Locals(theta[None], has_derivatives=order > 0)
                starts = np.arange(block.size) if block.starts is None else block.starts
                with np.errstate(all="ignore"):
                    jet = _terms(self.layout, block, local, order)
                    value, shares = _summed(jet.value, starts)
                    scores = np.add.reduceat(local.gradients(jet, shares)[0], starts)
                value = jet.value if block.starts is None else value
                terms[block.terms] = np.column_stack([value[0], scores])
            rows[side.rows] += side.sign * terms[side.term_of_row]
        return rows[:, 0], rows[:, 1:]
