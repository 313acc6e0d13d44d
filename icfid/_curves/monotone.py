"""Make the limits of F rise with time."""

import numpy as np

from icfid._types import FloatArray


def tightened(low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
    """F never falls, so a lower limit holds at every later time, and an upper at every earlier."""
    from_the_end = np.minimum.accumulate(high[..., ::-1], axis=-1)
    return np.maximum.accumulate(low, axis=-1), from_the_end[..., ::-1]
