"""Adjust p-values for the number of pairs that were compared."""

import numpy as np

from icfid._types import Adjustment, FloatArray


def adjusted(p_values: FloatArray, method: Adjustment) -> FloatArray:
    """Each column is one family. A missing p-value stays so, and is not counted."""
    tests = np.sum(~np.isnan(p_values), axis=0)
    if method == "bonferroni":
        return np.asarray(np.minimum(1.0, tests * p_values))
    order = np.argsort(p_values, axis=0)
    steps = np.take_along_axis(p_values, order, axis=0) * (
        tests - np.arange(len(p_values))[:, None]
    )
    found = np.empty_like(p_values)
    np.put_along_axis(found, order, np.minimum(1.0, np.maximum.accumulate(steps)), axis=0)
    return found
