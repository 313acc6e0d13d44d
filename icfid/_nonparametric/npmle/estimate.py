"""One group's NPMLE: its masses, its likelihood, and F at any time."""

from dataclasses import dataclass

import numpy as np

from icfid._core.errors import ConvergenceWarning, warn
from icfid._core.folding import with_competitors
from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray, IndexArray, Tie
from icfid._nonparametric.npmle import solver


@dataclass(frozen=True)
class Estimate:
    """This holds masses on the cuts `(lo, hi]`. `cdf[k]` is the mass before the k-th of them.

    Of one cause among others, the last mass is all that is left, and `folded` is the whole NPMLE.
    """

    intervals: Intervals
    lo: IndexArray
    hi: IndexArray
    cdf: FloatArray
    folded: "Estimate | None" = None

    @property
    def left(self) -> FloatArray:
        return self.intervals.times[self.lo // 2]

    @property
    def right(self) -> FloatArray:
        return self.intervals.times[self.hi // 2]

    def at_cuts(self, cuts: IndexArray) -> FloatArray:
        """Return the mass that lies wholly before each cut."""
        ended = np.zeros(2 * self.intervals.times.size, dtype=np.int64)
        np.add.at(ended, self.hi, 1)
        return self.cdf[np.cumsum(ended)[cuts]]

    def loglik(self) -> float:
        if self.folded is not None:
            return self.folded.loglik()
        rows = self.intervals
        with np.errstate(divide="ignore"):
            return float(np.sum(rows.count * np.log(self.at_cuts(rows.hi) - self.at_cuts(rows.lo))))

    def at(self, times: FloatArray, tie: Tie) -> tuple[FloatArray, BoolArray]:
        """Return F by the rules of `interval::getsurv`, and whether every NPMLE agrees there."""
        ended = np.searchsorted(self.right, times, side="right")
        current = np.minimum(ended, self.lo.size - 1)
        left, right = self.left[current], self.right[current]
        pending = ended < self.lo.size
        inside = pending & (times > left)
        before, after = self.cdf[ended], self.cdf[current + 1]
        if tie == "interpolation":
            # No line can be drawn across an unbounded interval.
            bounded = inside & np.isfinite(left) & np.isfinite(right)
            fraction = np.full(times.size, np.nan)
            fraction[bounded] = (times[bounded] - left[bounded]) / (right[bounded] - left[bounded])
            within = before + fraction * (after - before)
        else:
            within = before if tie == "left" else after
        # An interval that is closed on the left may put mass on that very point.
        closed_left = (self.lo[current] % 2 == 0) & (self.lo[current] > 0)
        unique = ~inside & ~(pending & closed_left & (times == left))
        return np.where(inside, within, before), unique


def estimate_npmle(intervals: Intervals, name: str) -> Estimate:
    if (competing := with_competitors(intervals)) is not None:
        whole = estimate_npmle(competing.folded, name)
        fold = competing.fold
        before_fold = int(whole.hi.searchsorted(fold, "right"))
        lo, hi = (
            np.append(whole.lo[:before_fold], min(whole.lo[before_fold], fold)),
            np.append(whole.hi[:before_fold], fold + 1),
        )
        cdf = np.append(whole.cdf[: before_fold + 1], 1.0)
        return Estimate(intervals, lo.astype(np.uint32), hi.astype(np.uint32), cdf, whole)
    cdf, converged = solver.solve(intervals, solver.MOST_ITERATIONS)
    if not converged:
        warn(
            f"The NPMLE of {name} did not meet the Kuhn-Tucker conditions in "
            f"{solver.MOST_ITERATIONS:,} iterations, so its likelihood may not be the maximum.",
            ConvergenceWarning,
        )
    # What a finite run leaves on an interval that has no mass at the optimum is dropped. Every
    # row has a probability of at least 1/n there, so none can lose all of its mass.
    negligible = min(100 * solver.TOLERANCE, 0.01 / intervals.n)
    support = np.flatnonzero(np.diff(cdf) > negligible)
    inner = intervals.innermost
    kept = np.concatenate(([0.0], cdf[support[:-1] + 1], [1.0]))
    return Estimate(intervals, inner.lo[support], inner.hi[support], kept)
