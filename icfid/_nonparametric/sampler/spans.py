"""The likelihood of F^L's jump values, with each row that holds no jump integrated out.

Such a row is uniform between F^L at its two ends, so it contributes log(G[b] - G[a]), where G lists
the levels of F^L. Rows that span the same levels are merged, and laid out as a band: a chunk holds
the counts of `LANES` neighbouring values of a for one b, so that a gradient is vector arithmetic.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from icfid._core.jit import kernel
from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IndexArray, IntArray
from icfid._nonparametric.sampler.order import Bounds, SweepOrder

LANES = 4


class Spans(NamedTuple):
    """The chunks of level b are those from `chunks_until[b - 1]` up to `chunks_until[b]`."""

    counts: FloatArray  # LANES for each chunk
    first_level: IndexArray  # each chunk's first a
    chunks_until: IntArray
    latest_chunk: IntArray  # while they are built, the chunk that last held each run of a
    place: IndexArray  # and where each interval is counted

    @classmethod
    def for_intervals(cls, size: int) -> "Spans":
        until = np.zeros(size + 2, np.int64)
        latest = np.empty(size // LANES + 1, np.int64)
        first_level, place = np.empty((2, size), np.uint32)
        return cls(np.empty(LANES * size), first_level, until, latest, place)


@kernel
def merge_spans(
    rows: SweepOrder,
    bounds: Bounds,
    jumps: int,
    free: FloatArray,
    bottom: IndexArray,
    top: IndexArray,
    spans: Spans,
) -> None:
    """Set each interval's upper level in `top`, and add its `free` rows to their chunk."""
    for k in range(jumps // LANES + 1):
        spans.latest_chunk[k] = -1
    i = chunks = 0
    for b in range(1, jumps + 1):
        first_chunk = chunks
        next_jump = bounds.lower.cut[b + 1]
        while i < top.size and (b == jumps or rows.hi[np.uint64(i)] < next_jump):
            row = np.uint64(i)
            a = bottom[row]
            run = np.uint64(a // LANES)
            if spans.latest_chunk[run] < first_chunk:
                spans.latest_chunk[run] = chunks
                spans.first_level[chunks] = a - a % LANES
                chunks += 1
            spans.place[row] = spans.latest_chunk[run] * LANES + a % LANES
            top[row] = b
            i += 1
        spans.chunks_until[b] = chunks
    for place in range(chunks * LANES):
        spans.counts[place] = 0.0
    for k in range(top.size):
        spans.counts[spans.place[k]] += free[k]


@intrinsic  # type: ignore[untyped-decorator]
def _pull_down(
    _: Any, counts: Any, first_level: Any, first: Any, past: Any, G: Any, G_b: Any, pull: Any
) -> Any:
    """Set `w = count / (G_b - G[a]); pull[a] -= w` in each lane of these chunks. Sum the w.

    It is written in LLVM's vector types, because Numba does not vectorise so short a loop.
    """

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        index = ir.IntType(64)

        def address(argument: int, place: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, given[argument])
            return builder.gep(array.data, [place])

        def lanes(argument: int, place: Any) -> Any:
            return builder.bitcast(address(argument, place), vector.as_pointer())

        top = vector(None)
        tiny = vector([TINY] * LANES)
        for lane in range(LANES):
            top = builder.insert_element(top, given[5], index(lane))
        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, given[3], start=given[2]) as loop:
            a = builder.zext(builder.load(address(1, loop.index)), index)
            span = builder.fsub(top, builder.load(lanes(4, a), align=8))
            # A lane at or above b has no rows, and must not give 0 / 0.
            span = builder.select(builder.fcmp_ordered(">", span, tiny), span, tiny)
            count = builder.load(lanes(0, builder.mul(loop.index, index(LANES))), align=8)
            w = builder.fdiv(count, span)
            builder.store(builder.fsub(builder.load(lanes(6, a), align=8), w), lanes(6, a), align=8)
            builder.store(builder.fadd(builder.load(total), w), total)
        parts = (builder.extract_element(builder.load(total), index(k)) for k in range(LANES))
        return functools.reduce(builder.fadd, parts)

    return types.float64(counts, first_level, types.int64, types.int64, G, G_b, pull), emit


@kernel
def set_gradient(spans: Spans, jumps: int, G: FloatArray, pull: FloatArray) -> None:
    """Set `pull` to the gradient of the log-likelihood in G."""
    counts = spans.counts
    first_level = spans.first_level
    until = spans.chunks_until
    for level in range(jumps + LANES + 1):
        pull[level] = 0.0
    for b in range(jumps, 0, -1):
        pull[b] += _pull_down(counts, first_level, until[b - 1], until[b], G, G[b], pull)


@kernel
def log_ratio(spans: Spans, jumps: int, new: FloatArray, old: FloatArray) -> float:
    """Return the change in the log-likelihood, term by term so that no large sums cancel."""
    total = 0.0
    for b in range(1, jumps + 1):
        for chunk in range(spans.chunks_until[b - 1], spans.chunks_until[b]):
            first = spans.first_level[chunk]
            for lane in range(min(LANES, b - first)):
                count = spans.counts[np.uint64(chunk * LANES + lane)]
                a = np.uint64(first + lane)
                now = new[b] - new[a]
                then = old[b] - old[a]
                z = (now - then) / (now + then)
                if abs(z) < 0.01:  # most spans hardly move, and this series is exact to rounding
                    square = z * z
                    total += (
                        count * z * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
                    )
                elif count > 0.0:
                    total += count * math.log(now / then)
    return total
