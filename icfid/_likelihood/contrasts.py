"""Find the limits of a model's quantity at any z, and those of a contrast."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import FloatArray
from icfid._estimands.links import Link
from icfid._likelihood.estimates import critical_for_tail

_ANGLES = np.linspace(0, 2 * np.pi, 128, endpoint=False)
_HALVINGS = 14
# A contrast reads limits at these two-sided p-values, and is straight in z between them.
_P_VALUES = (
    *(1.0, 0.8, 0.6, 0.45, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01, 0.003, 0.001),
    *(1e-4, 1e-6, 1e-10, 1e-20, 1e-50, 1e-100),
)


class Levels(NamedTuple):
    """These say how many standard errors out each limit lies, and the probability beyond it."""

    z: FloatArray
    tails: FloatArray

    @classmethod
    def of(cls, df: float, *tails: float) -> "Levels":
        return cls(np.array([critical_for_tail(df, tail) for tail in tails]), np.array(tails))


@lru_cache(maxsize=8)
def every_level(df: float) -> Levels:
    return Levels.of(df, *np.divide(_P_VALUES, 2))


def with_fewer_events(fall_in_log: FloatArray) -> FloatArray:
    """Return the factor that takes a hazard to its lower limit.

    With few events its likelihood is normal in its cube root (Sprott, 1973), and a limit in its log
    would lie too high.
    """
    root = np.maximum(1 - fall_in_log / 3, 0.0)
    return np.asarray(root * root * root)


def delta_limits(link: Link, centers: FloatArray, shifts: FloatArray) -> FloatArray:
    """Move each center on the link's scale. NaN where the delta method says nothing."""
    outward = link.fewer * shifts
    with np.errstate(all="ignore"):
        shifts = np.where(outward > 0, -link.fewer * np.log(with_fewer_events(outward)), shifts)
        return link.back(centers + shifts)


class SamplingDistribution(NamedTuple):
    """It holds limits, with a row for each quantity and a column for each of `z`."""

    z: FloatArray
    lows: FloatArray
    highs: FloatArray

    def at(self, z: FloatArray) -> FloatArray:
        """Return the value that lies z standard errors up. `z` has a row for each quantity."""
        size = self.z.size
        share = np.interp(np.abs(z), self.z, np.arange(size))
        inner = np.minimum(share.astype(np.int64), size - 2)
        share -= inner
        values = np.concatenate((self.lows, self.highs), axis=1).ravel()
        inner += size * (z > 0) + 2 * size * np.arange(len(self.lows))[:, None]
        near, far = values[inner], values[inner + 1]
        with np.errstate(invalid="ignore"):
            between = near + share * (far - near)
        return np.where(
            share < ROUNDING_OF_SUMS, near, np.where(np.isfinite(between), between, far)
        )


@dataclass(frozen=True)
class Contrasted:
    """This is a difference or a ratio. Its limits are its extremes over an ellipse of both errors.

    Where both are normal that is Wald's interval. For medians it is Brookmeyer and Crowley's.
    """

    ours: SamplingDistribution
    theirs: SamplingDistribution
    correlation: FloatArray
    is_ratio: bool

    @cached_property
    def _ellipse(self) -> tuple[SamplingDistribution, FloatArray]:
        """Return both quantities as the rows of one table, and each row's share of z by angle."""
        turn = np.append(0 * self.correlation, np.arccos(np.clip(self.correlation, -1.0, 1.0)))
        sides = (np.vstack(both) for both in zip(self.ours[1:], self.theirs[1:], strict=True))
        return SamplingDistribution(self.ours.z, *sides), np.cos(_ANGLES + turn[:, None])

    def limits(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`z` has a value for each quantity."""
        both, shares = self._ellipse
        ours, theirs = both.at(np.concatenate((z, z))[:, None] * shares).reshape(2, z.size, -1)
        with np.errstate(all="ignore"):
            values = ours / theirs if self.is_ratio else ours - theirs
        if self.is_ratio:  # both may be 0 on a part of the ellipse, which then says nothing
            least = np.fmin.reduce(values, axis=1, keepdims=True)
            values = np.where((ours == 0) & (theirs == 0), least, values)
        low, high = values.min(axis=1), values.max(axis=1)
        floor = 0.0 if self.is_ratio else -np.inf
        return np.where(np.isnan(low), floor, low), np.where(np.isnan(high), np.inf, high)

    def _gap_from_equality(self, z: FloatArray) -> FloatArray:
        """It is above 0 where the limits do not allow for no effect."""
        low, high = self.limits(z)
        equal = float(self.is_ratio)
        return np.maximum(low - equal, equal - high)

    def z_of_equality(self) -> FloatArray:
        """Return the least number of standard errors at which the limits allow no effect.

        Halving finds a short step, within which the limits are next to straight.
        """
        share = np.full(self.correlation.size, 0.5)
        near, far = np.zeros(share.size), np.full(share.size, self.ours.z[-1])
        excess = np.zeros(share.size)
        room = np.full(share.size, np.inf)
        for halving in range(2, 2 + _HALVINGS):
            gap = self._gap_from_equality(z := 4 * share / (1 - share))
            is_out = gap > 0
            near = np.where(is_out, z, near)
            excess = np.where(is_out, gap, excess)
            far = np.where(is_out, far, z)
            room = np.where(is_out, room, -gap)
            share += np.where(is_out, 0.5**halving, -(0.5**halving))
        with np.errstate(all="ignore"):
            step = np.nan_to_num(excess / (excess + room), nan=1.0) * (excess > 0)
        return np.asarray(np.minimum(near + step * (far - near), self.ours.z[-1]))
