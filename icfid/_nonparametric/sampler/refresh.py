"""The refresh, which is not in the paper, stretches the whole u axis and keeps every rank.

It keeps the distribution because the constraints concern ranks alone. Given their ranks, the u are
uniform order statistics: the gaps between any chosen ranks are Dirichlet, and independent of where
the other rows lie within those gaps. So the gaps may be drawn again, and the rest moved along.
"""

import math
from typing import NamedTuple

import numpy as np

from icfid._core.jit import kernel
from icfid._core.types import FloatArray, IndexArray, IntArray
from icfid._nonparametric.curves.bounds import Records
from icfid._nonparametric.sampler.variates import Stream, gamma, uniform

# The sweep itself mixes neighbouring records, so a knot at every few is as good as at all.
RECORDS_PER_KNOT = 3
_CELLS_PER_KNOT = 16


class Spacings(NamedTuple):
    """Gap k runs from `knots[k]` up to and including `knots[k + 1]`."""

    knots: FloatArray
    new_knots: FloatArray
    stretch: FloatArray
    rows: IntArray
    guide: IndexArray  # the first gap that reaches each of many even cells
    found: IndexArray  # the gaps of a batch of rows

    @classmethod
    def for_rows(cls, n: int) -> "Spacings":
        most = n // RECORDS_PER_KNOT + 3
        guide = np.empty(_CELLS_PER_KNOT * most, np.uint32)
        counted = np.empty(1024, np.uint32)
        return cls(
            np.zeros(most), np.zeros(most), np.empty(most), np.empty(most, np.int64), guide, counted
        )


@kernel
def _gap_of(u: float, gaps: Spacings, cells: float) -> np.uint64:
    one = np.uint64(1)
    gap = np.uint64(gaps.guide[np.uint32(u * cells)])
    # The first step is taken without a branch, and a second is rare.
    gap += np.uint64(gaps.knots[gap + one] < u)
    while gaps.knots[gap + one] < u:
        gap += one
    return gap


@kernel
def _count_rows(u: FloatArray, gaps: Spacings, n_gaps: int, cells: float) -> None:
    cell = 0
    for gap in range(n_gaps):
        gaps.rows[gap] = 0
        past = int(gaps.knots[gap + 1] * cells) + 1
        for reached in range(cell, past):
            gaps.guide[np.uint64(reached)] = gap
        cell = past
    # Searching and counting in one loop can make the processor finish each search before it
    # starts the next, which is six times slower.
    counted = gaps.found
    for begin in range(0, u.size, counted.size):
        batch = u[begin : begin + counted.size]
        for i in range(batch.size):
            counted[i] = _gap_of(batch[i], gaps, cells)
        for i in range(batch.size):
            gaps.rows[counted[i]] += 1


@kernel
def reflected_gamma(stream: Stream, value: float, shape: int) -> float:
    """Move a Gamma(shape, 1) variate to the far side of its mode, keeping its distribution.

    Its cube root is nearly symmetric, so a Metropolis test accepts nearly every reflection.
    """
    mode = shape - 1.0 / 3.0
    excess = math.pow(value / mode, 1.0 / 3.0) - 1.0
    test = uniform(stream)
    if excess >= 1.0:
        return value
    # The log of the acceptance ratio is -6 mode (e^5/5 + e^7/7 + ...), e being the excess.
    square = excess * excess
    surely_accepted = (1.0 - test) * (1.0 - square) > 1.2 * mode * square * square * excess
    if surely_accepted or (
        math.log(test) < -6.0 * mode * (math.atanh(excess) - excess - excess * square / 3.0)
    ):
        return mode * (1.0 - excess) * (1.0 - excess) * (1.0 - excess)
    return value


@kernel
def _move_along(records: Records, count: int, gaps: Spacings, cells: float, total: float) -> None:
    values = records.u[1 : count + 1]
    for k in range(count):
        gap = _gap_of(values[k], gaps, cells)
        moved = gaps.new_knots[gap] + (values[k] - gaps.knots[gap]) * gaps.stretch[gap]
        values[k] = min(moved, gaps.new_knots[gap + np.uint64(1)]) / total


@kernel
def refresh(
    stream: Stream,
    u: FloatArray,
    lower: Records,
    n_lower: int,
    upper: Records,
    n_upper: int,
    gaps: Spacings,
    reflect: bool,
) -> None:
    """Give both bounds new values: fresh ones, or with `reflect`, overrelaxed ones."""
    knots = gaps.knots
    n_gaps = 1
    for k in range(1 + int(uniform(stream) * RECORDS_PER_KNOT), n_lower + 1, RECORDS_PER_KNOT):
        knots[n_gaps] = lower.u[k]
        n_gaps += lower.u[k] < 1.0
    knots[n_gaps] = 1.0
    cells = float(_CELLS_PER_KNOT * n_gaps)
    _count_rows(u, gaps, n_gaps, cells)
    gaps.rows[n_gaps - 1] += 1  # n rows leave n + 1 spacings

    # Dirichlet gaps times an independent Gamma total are independent Gamma variates.
    scale = gamma(stream, u.size + 1)
    total = 0.0
    for gap in range(n_gaps):
        old = knots[gap + 1] - knots[gap]
        shape = gaps.rows[gap]
        new = reflected_gamma(stream, old * scale, shape) if reflect else gamma(stream, shape)
        total += new
        gaps.new_knots[gap + 1] = total
        gaps.stretch[gap] = new / old
    _move_along(lower, n_lower, gaps, cells, total)
    _move_along(upper, n_upper, gaps, cells, total)
