"""Estimates of cumulative incidence, held to what the sample's counts allow.

Each cause is fitted against all the others, so nothing else ties the estimates to each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icfid._core.folding import of_any_cause
from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray
from icfid._estimands.curve import Curve, Traced

_NOBODY = 1e-12  # a share this small is the rounding of a sum


class Incidence(NamedTuple):
    """This is one cause's estimate, which is straight between its times."""

    rows: Intervals
    times: FloatArray
    cdf: FloatArray

    def at(self, times: FloatArray) -> FloatArray:
        return np.asarray(np.interp(times, self.times, self.cdf))

    def both_sides(self, points: FloatArray) -> FloatArray:
        """Return these times, and the instant before each, as far as the line runs."""
        sides = np.column_stack([np.nextafter(points, -np.inf), points]).ravel()
        return np.asarray(sides[(sides >= self.times[0]) & (sides <= self.times[-1])])

    def among_event_free(self, given: float, of_any: "Incidence") -> "Incidence":
        """It is NaN after `given` if nobody is left by then, or if that is past the end."""
        start = np.array([self.times[0], given, np.nextafter(given, np.inf)])
        times = np.union1d(start, self.times[self.times > given])
        left = 1 - of_any.at(start[1:2])[0]
        scale = 1 / left if left > _NOBODY and given < self.times[-1] else np.nan
        cdf = np.clip((self.at(times) - self.at(start[1:2])) * scale, 0.0, 1.0)
        return Incidence(self.rows, times, np.where(times > given, cdf, 0.0))

    def within_known_shares(self) -> FloatArray:
        """Return F, held between the shares who surely, and who possibly, have had the event.

        Those who were censored after the last event do not let it rise again.
        """
        shares = self.rows.known_shares(np.minimum(self.times, self.rows.last_event))
        return np.clip(self.cdf, *shares)

    def settled(self) -> "Incidence":
        """Where everyone has had some event, each cause ends at its known share."""
        rows = self.rows
        if not rows.is_complete or rows.first_event == np.inf:
            return self
        last = rows.last_event
        share = rows.known_shares(np.array([last]))[0][0]
        times = np.union1d(self.times, [max(np.nextafter(last, -np.inf), self.times[0]), last])
        cdf = np.minimum(self.at(times), share)
        return Incidence(rows, times, np.where(times >= last, share, cdf))


def with_any_cause(causes: Sequence[Incidence]) -> list[Incidence]:
    """Return estimates that sum to at most 1, and last their sum.

    Where it would pass 1, what each has beyond its sure share is scaled down. Each is then lowered
    until it is monotone.
    """
    causes = [one.settled() for one in causes]
    pooled = of_any_cause(causes[0].rows)
    times = np.unique(np.concatenate([one.times for one in causes]))
    total = np.sum([one.at(times) for one in causes], axis=0)
    if total.max() <= 1 + _NOBODY:
        return [*causes, Incidence(pooled, times, total)]
    times = np.union1d(times, Incidence(pooled, times, total).both_sides(pooled.end_points))
    sure = np.array([one.rows.known_shares(times)[0] for one in causes])
    beyond = np.maximum([one.at(times) for one in causes] - sure, 0.0)
    room = np.maximum(1 - sure.sum(axis=0), 0.0)
    scaled = sure + beyond * np.minimum(1.0, room / np.maximum(beyond.sum(axis=0), _NOBODY))
    scaled = np.minimum.accumulate(scaled[:, ::-1], axis=1)[:, ::-1]
    tied = [Incidence(one.rows, times, cdf) for one, cdf in zip(causes, scaled, strict=True)]
    return [*tied, Incidence(pooled, times, scaled.sum(axis=0))]


def summing_to_at_most_one(causes: Sequence[Incidence]) -> list[Curve]:
    return [Traced.through(*one) for one in with_any_cause(causes)[:-1]]
