"""Run the Gibbs sweep of Algorithm 1 in O(n), with rows in order of their right end."""

from icfid._core.jit import kernel
from icfid._core.types import FloatArray
from icfid._nonparametric.sampler.order import Bounds, SweepOrder
from icfid._nonparametric.sampler.variates import Stream, load, next_uniform, save


@kernel
def sweep(stream: Stream, rows: SweepOrder, bounds: Bounds, u: FloatArray) -> int:
    """Draw every u afresh, set F^L, and return its number of records.

    The inner loop of Algorithm 1: a is the greatest u of the row's predecessors, b the least u of
    its successors, and u ~ U(a, b).

    Predecessors have all been visited, so a is the new F^L at the row's left end.
    Successors are all still to come, so b is the last sweep's F^U at its right end.
    """
    lower, upper, lower_after, upper_after = bounds
    state = load(stream)
    records = 0
    F_L = 0.0
    for i in range(u.size):
        a, b = lower.u[lower_after[rows.predecessors[i]]], upper.u[upper_after[rows.successors[i]]]
        state, fraction = next_uniform(state)
        u[i] = drawn = min(b, a + (b - a) * fraction)

        if drawn > F_L:
            records = records + 1
            F_L = drawn
            lower.cut[records] = rows.hi[i]
            lower.u[records] = drawn
        lower_after[i + 1] = records
    save(state, stream)
    return records


@kernel
def find_upper(rows: SweepOrder, bounds: Bounds, u: FloatArray) -> int:
    """Set F^U(t), the least u among rows that start at t or later; return its number of records."""
    records = 0
    F_U = 1.0
    for j in range(u.size):
        drawn = u[rows.by_lo[j]]
        if drawn < F_U:
            records = records + 1
            F_U = drawn
            bounds.upper.cut[records] = rows.lo[j]
            bounds.upper.u[records] = drawn
        bounds.upper_after[j + 1] = records
    return records
