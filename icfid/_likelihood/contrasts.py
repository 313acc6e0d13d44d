"""Limits and p-values of a model's differences and ratios."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import FloatArray, IntArray
from icfid._estimands.group import Judged
from icfid._estimands.links import Link
from icfid._estimands.question import Question
from icfid._likelihood.estimates import critical, critical_for_tail, p_value

_ANGLES = np.linspace(0, 2 * np.pi, 128, endpoint=False)
_MOST_TRIALS = 30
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

    def at(self, which: IntArray, z: FloatArray) -> FloatArray:
        """Return the value that lies z standard errors up. `z` has a row for each of `which`."""
        size = self.z.size
        share = np.interp(np.abs(z), self.z, np.arange(size))
        inner = np.minimum(share.astype(np.int64), size - 2)
        share -= inner
        values = np.concatenate((self.lows, self.highs), axis=1).ravel()
        inner += size * (z > 0) + 2 * size * which[:, None]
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

    def limit(self, sign: FloatArray, which: IntArray, z: FloatArray) -> FloatArray:
        turn = np.arccos(np.clip(self.correlation[which], -1.0, 1.0))
        ours = self.ours.at(which, np.outer(z, np.cos(_ANGLES)))
        theirs = self.theirs.at(which, z[:, None] * np.cos(_ANGLES + turn[:, None]))
        with np.errstate(all="ignore"):
            values = ours / theirs if self.is_ratio else ours - theirs
        if self.is_ratio:  # both may be 0 on a part of the ellipse, which then says nothing
            least = np.fmin.reduce(values, axis=1, keepdims=True)
            values = np.where((ours == 0) & (theirs == 0), least, values)
        limit = sign * (sign[:, None] * values).max(axis=1)
        floor = 0.0 if self.is_ratio else -np.inf
        return np.where(np.isnan(limit), np.where(sign < 0, floor, np.inf), limit)

    def judged(self, df: float, question: Question) -> Judged:
        size = self.correlation.size
        return judged(self.limit, size, question, df, self.ours.z[-1])


def judged(
    limit: Callable[[FloatArray, IntArray, FloatArray], FloatArray],
    size: int,
    question: Question,
    df: float,
    furthest: float,
    last_step: float = 1e-5,
    from_a_few: Callable[[Callable[[IntArray], FloatArray]], FloatArray] | None = None,
) -> Judged:
    """Return a contrast's limits, and the p-value at which they reach the null.

    `limit(sign, which, z)` is the lower limit where the sign is -1. A limit is nearly straight in
    z, so the secant method needs few of them. Where it leaves the bracket, that is halved. It
    stops at a `last_step` in z, after which it errs by about the square of that. Where limits cost
    much, `from_a_few` gives every z from that search in some rows.
    """
    every = np.arange(size)
    null = question.null
    usual = critical(df, question.level)
    both = np.repeat([-1.0, 1.0], size), np.tile(every, 2)
    low, high = limit(*both, np.full(2 * size, usual)).reshape(2, size)
    if not question.has_p_value:
        return low, high, np.full(size, np.nan)
    least, greatest = limit(*both, np.zeros(2 * size)).reshape(2, size) - null
    sign = np.where(least > 0, -1.0, 1.0)

    def z_at_null(asked: IntArray) -> FloatArray:
        # Above 0, a gap says that the limits leave out the null.
        last_gap = np.maximum(least, -greatest)
        gap = sign * (null - np.where(sign < 0, low, high))
        z = np.full(size, usual)
        last_z, near, far = np.zeros(size), np.zeros(size), np.where(last_gap > 0, furthest, 0.0)
        rows = asked
        for _ in range(_MOST_TRIALS):
            near = np.where(gap > 0, z, near)
            far = np.where(gap > 0, far, np.minimum(z, far))
            with np.errstate(all="ignore"):
                step = gap * (last_z - z) / (gap - last_gap)
            is_inside = (near < z + step) & (z + step < far)
            is_beyond = (far == furthest) & (z < far) & (z + step >= far)
            middle = np.where(is_beyond, far, np.sqrt((1 + near) * (1 + far)) - 1)
            last_z[rows], last_gap[rows] = z[rows], gap[rows]
            z[rows] = np.where(is_inside, z + step, middle)[rows]
            rows = rows[((np.abs(z - last_z) > last_step) & (far > near))[rows]]
            if rows.size == 0:
                break
            gap[rows] = sign[rows] * (null - limit(sign[rows], rows, z[rows]))
        return z[asked]

    return low, high, p_value(df, from_a_few(z_at_null) if from_a_few else z_at_null(every))
