"""The estimates of one sample's competing causes cannot together pass 1.

Each cause is fitted against all the others, so nothing else ties the estimates to each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icfid._inference.envelope import Curve, Traced
from icfid._intervals import Intervals
from icfid._types import FloatArray


class Incidence(NamedTuple):
    """This is one cause's estimate, which is straight between its times."""

    rows: Intervals
    times: FloatArray
    cdf: FloatArray

    def settled(self) -> "Incidence":
        """Where everyone has had some event, each cause ends at its known share."""
        rows = self.rows
        if not rows.is_complete or rows.first_event == np.inf:
            return self
        last = rows.last_event
        share = rows.events_by(np.array([last]))[0][0] / rows.n
        times = np.union1d(self.times, [max(np.nextafter(last, -np.inf), self.times[0]), last])
        cdf = np.minimum(np.interp(times, self.times, self.cdf), share)
        return Incidence(rows, times, np.where(times >= last, share, cdf))


def summing_to_at_most_one(causes: Sequence[Incidence]) -> list[Curve]:
    """Divide each estimate by the sum where that passes 1, and lower it until it is monotone."""
    causes = [one.settled() for one in causes]
    times = np.unique(np.concatenate([one.times for one in causes]))
    total = sum((np.interp(times, one.times, one.cdf) for one in causes), np.zeros(times.size))
    if total.max() <= 1 + 1e-12:
        return [Traced.through(*one) for one in causes]
    scaled = (np.interp(times, one.times, one.cdf) / np.maximum(total, 1.0) for one in causes)
    return [
        Traced.through(one.rows, times, np.minimum.accumulate(cdf[::-1])[::-1])
        for one, cdf in zip(causes, scaled, strict=True)
    ]
