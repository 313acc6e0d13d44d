"""Logrank scores from the smooth curve of all rows, which has no staircase."""

import numpy as np

from icfid._cox.likelihood import Rows
from icfid._cox.model import fit_model
from icfid._types import FloatArray, Scores


def smooth_scores(
    left: FloatArray, right: FloatArray, subjects: FloatArray, scores: Scores
) -> FloatArray:
    """`left` is -inf for a left-censored row. An early event scores high."""
    ends = np.concatenate((left, right))
    ends = ends[np.isfinite(ends)]
    # Where times reach 0 or less, the curve starts a little before the first.
    origin = 0.0 if ends.min() > 0 else ends.min() - 0.1 * (np.ptp(ends) or 1.0)
    left, right, none = np.maximum(left - origin, 0.0), right - origin, np.zeros(left.size)
    rows = Rows(
        none, left, right, subjects, subjects, np.empty((left.size, 0)), none.astype(np.int64)
    )
    model = fit_model(rows, None)
    found = np.empty(left.size)
    for batch in model.batches:
        terms = batch.terms(model.parameters)
        found[batch.index] = terms.by_knot.sum(axis=1)
        if scores == "wilcoxon":
            S_left, S_right = (
                np.exp(-model.cumulative_hazard(0, end[batch.index]).sum(axis=1))
                for end in (left, right)
            )
            found[batch.index] = S_left + S_right * (right[batch.index] < np.inf) - 1
    return found
