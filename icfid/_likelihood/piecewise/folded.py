"""Fit the smooth model of one competing cause, on the axis that runs out and back.

Each way has its own pieces, and its own penalty. Between them one free piece holds those who
outlast follow-up. On the way back the hazard is that of the other causes in reversed time.
"""

import numpy as np

from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood.piecewise.layout import StratumLayout
from icfid._likelihood.piecewise.likelihood import Placed
from icfid._likelihood.piecewise.penalty import Penalty
from icfid._likelihood.rows import Rows

_NEXT_TO_NOBODY = 1e-3  # subjects: it keeps a first guess finite where nobody outlasts follow-up


def outlasting(rows: Rows, marked: BoolArray) -> Rows:
    """Return the same rows, with those that are marked still event-free at the last end point."""
    end = max(rows.left.max(), rows.right[rows.had_event].max())
    return rows._replace(
        left=np.where(marked, end, rows.left),
        right=np.where(marked, np.inf, rows.right),
        left_open=rows.left_open | marked,
    )


def _reversed(bands: FloatArray) -> FloatArray:
    return np.array([np.roll(band[::-1], -j) for j, band in enumerate(bands)])


def folded_layout(rows: Rows, is_other: BoolArray) -> StratumLayout:
    is_own = rows.had_event & ~is_other
    out, back = (StratumLayout.of(outlasting(rows, marked), None) for marked in (is_other, is_own))
    end = out.pieces.size + 1 + back.pieces.size
    left = np.where(is_other, end - back.placed.right, out.placed.left)
    # A row that could have had another cause from the very start runs on to the end of the axis.
    right = np.where(back.placed.left > 0, end - back.placed.left, -1.0)
    right = np.where(is_own, out.placed.right, right)
    efron_term = np.where(is_other, back.placed.efron_term * (right >= 0), out.placed.efron_term)

    def joined(ours: FloatArray, middle: float, theirs: FloatArray) -> FloatArray:
        return np.concatenate((ours, [middle], theirs[::-1]))

    bands = zip(out.penalty, back.penalty, strict=True)
    return StratumLayout(
        out.pieces,
        Placed(out.placed.entry, left, right, efron_term, rows.weight),
        joined(out.lengths, 1.0, back.lengths),
        joined(out.events, float(rows.weight @ ~rows.had_event) / 2 + _NEXT_TO_NOBODY, back.events),
        Penalty(
            *(np.hstack([ours, np.zeros((3, 1)), _reversed(theirs)]) for ours, theirs in bands)
        ),
    )
