"""Count the pairs of rows whose order is certain, and those that the risks put in that order."""

import numpy as np

from icfid._core.intervals import cuts_of
from icfid._core.jit import entry
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.rows import Rows, by_stratum


@entry
def _weight_up_to(ranks: IntArray, added: FloatArray, tree: FloatArray, sums: FloatArray) -> None:
    """Go through the rows with Fenwick's tree. Each is told the weight below and up to its rank."""
    for i in range(ranks.size):
        for side in range(2):
            node = ranks[i] + side
            while node > 0:
                sums[i, side] += tree[node]
                node -= node & -node
        node = ranks[i] + 1
        while node < tree.size:
            tree[node] += added[i]
            node += node & -node


def _pairs(rows: Rows, risk: FloatArray) -> tuple[float, float]:
    """Going back in time, a row is at risk from its `left` until its entry."""
    ranks = np.unique(risk, return_inverse=True)[1]
    events = np.flatnonzero(rows.had_event)
    times, lo, hi = cuts_of(rows.left, rows.right, rows.left_open, rows.right_closed, 0.0)
    entered = np.where(rows.entry > 0, 2 * times.searchsorted(rows.entry, "right") - 1, -1)
    order = np.argsort(-np.concatenate((lo, entered, hi[events])).astype(np.int64), kind="stable")
    added = np.concatenate((rows.weight, -rows.weight, np.zeros(events.size)))[order]
    asking = np.append(np.zeros(2 * risk.size), rows.weight[events])[order]
    sums = np.zeros((order.size, 2))
    ranks = np.concatenate((ranks, ranks, ranks[events]))[order]
    _weight_up_to(ranks, added, np.zeros(risk.size + 1), sums)
    return asking @ sums.mean(axis=1), asking @ added.cumsum()


def concordance(rows: Rows, risk: FloatArray) -> float:
    """Pairs are within a stratum, and a tie in risk counts a half. It is NaN with no pairs."""
    agreeing, every = np.sum([_pairs(rows.take(k), risk[k]) for k in by_stratum(rows.stratum)], 0)
    return float(agreeing / every) if every > ROUNDING_OF_SUMS else np.nan
