"""A root finder for many equations at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

_MOST_STEPS, _SOLVED = 60, 1e-11


def root_between(excess: Callable[[Any], Any], older: Any, newer: Any) -> Any:
    """Find where it is 0 between two ends, by false position with the Illinois rule."""
    at_older, at_newer = excess(older), excess(newer)
    for _ in range(_MOST_STEPS):
        is_open = (np.abs(at_newer) > _SOLVED) & (np.abs(newer - older) > _SOLVED / 100)
        if not is_open.any():
            break
        share = at_newer / (at_newer - at_older)
        share = np.where((share > 0) & (share <= 1), share, 0.5)
        tried = np.where(is_open, newer + share * (older - newer), newer)
        at_tried = excess(tried)
        has_crossed = (at_tried > 0) != (at_newer > 0)
        older = np.where(has_crossed, newer, older)
        at_older = np.where(has_crossed, at_newer, at_older / 2)
        newer, at_newer = tried, at_tried
    return newer
