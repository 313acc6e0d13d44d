"""Count the subjects at risk at each time, where they enter at different times."""

from typing import NamedTuple

import numpy as np

from icfid._core.rounding import INSTANT, ROUNDING_OF_SUMS
from icfid._core.types import FloatArray

HANDFUL = 5


class RiskSets(NamedTuple):
    """`sizes[k]` subjects are at risk from just after `times[k]` to the next time."""

    times: FloatArray
    sizes: FloatArray

    @classmethod
    def of(cls, entry: FloatArray, exit: FloatArray, subjects: FloatArray) -> "RiskSets":
        times, place = np.unique(np.append(entry, exit), return_inverse=True)
        return cls(times, np.bincount(place, np.append(subjects, -subjects)).cumsum(dtype=float))

    @property
    def start_together(self) -> bool:
        """Return whether most of those at risk are there from the first entry on."""
        within_rounding = self.times[0] + INSTANT * np.ptp(self.times)
        first = self.sizes[self.times.searchsorted(within_rounding, "right") - 1]
        return bool(2 * first >= self.sizes.max())

    def share_of_one(self, times: FloatArray) -> FloatArray:
        """Return one over the risk set at each time, or 0 where it is empty."""
        sizes = self.sizes[np.maximum(self.times.searchsorted(times) - 1, 0)]
        return 1 / np.where(sizes > ROUNDING_OF_SUMS * self.sizes.max(), sizes, np.inf)

    def least_between(self, start: float, times: FloatArray) -> FloatArray:
        """Return the least risk set from just after `start` up to each time."""
        first = max(int(self.times.searchsorted(start, "right")) - 1, 0)
        least = np.minimum.accumulate(self.sizes[first:])
        return least[np.maximum(self.times.searchsorted(times) - 1 - first, 0)]

    def thin_stretches(self, start: float, end: float) -> FloatArray:
        """Return the starts and ends of the stretches between two times with a handful at risk.

        The end of follow-up is no such stretch, since no later result rests on it.
        """
        is_full = self.sizes >= min(HANDFUL, self.sizes.max())
        thin = np.flatnonzero(~is_full[: np.flatnonzero(is_full)[-1]])
        ends = np.clip([self.times[thin], self.times[thin + 1]], start, end)
        return np.asarray(ends[:, ends[0] < ends[1]])
