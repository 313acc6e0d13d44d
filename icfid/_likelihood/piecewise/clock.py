"""The clock spreads each event evenly over its interval. An exact time is a jump."""

from typing import NamedTuple

import numpy as np

from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood.rows import Rows


class Clock(NamedTuple):
    """Arrays run over `times`, from the first entry to the last end point.

    `spread` and `is_reached` speak of the stretch that leads up to each time.
    """

    times: FloatArray
    spread: FloatArray  # the events in it
    is_reached: BoolArray  # whether any could lie in it
    jump: FloatArray  # the exact events at the time
    tied: FloatArray  # and how many subjects they are
    common_visits: FloatArray  # the times that end some interval, and lie within none
    has_origin: bool  # most of those at risk start at the first time
    first_visit: float  # the first end of an interval, after the first time

    @classmethod
    def of(cls, rows: Rows) -> "Clock":
        exact = rows.is_exact
        wide = rows.had_event & ~exact
        left = rows.left[wide]
        right = rows.right[wide]
        weight = rows.weight[wide]
        start = rows.entry.min()
        end = max(rows.left.max(), rows.right[rows.had_event].max(initial=start))
        span = [start, end if end > start else start + 1.0]
        times, place = np.unique(
            np.concatenate((left, right, rows.right[exact], span)), return_inverse=True
        )
        opens, closes, at = np.split(place[:-2], [left.size, 2 * left.size])

        def over_stretches(amount: FloatArray | None) -> FloatArray:
            # From the right, so that the short intervals of early times round off no late ones.
            steps = np.bincount(closes, amount, times.size) - np.bincount(opens, amount, times.size)
            return np.asarray(steps[::-1].cumsum()[::-1])

        reaching = over_stretches(None)
        is_reached = reaching > 0
        is_common = is_reached & (reaching == np.bincount(closes, minlength=times.size))
        density = np.maximum(over_stretches(weight / (right - left)), 0.0) * is_reached
        jump, tied = (
            np.bincount(at, amount[exact], times.size).astype(float)
            for amount in (rows.weight, rows.subjects)
        )
        spread = density * np.diff(times, prepend=start)
        has_origin = rows.entry.max() == start or rows.risk_sets(rows.subjects).start_together
        first_visit = min(left[left > start].min(initial=np.inf), right.min(initial=np.inf))
        return cls(times, spread, is_reached, jump, tied, times[is_common], has_origin, first_visit)
