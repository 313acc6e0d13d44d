"""The draws of the dated events' cumulative incidence, which add to those of the other events."""

from dataclasses import dataclass

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.folding import of_any_cause
from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray, IntArray
from icfid._estimands.curve import Side
from icfid._nonparametric.curves.functionals import add_steps, steps_at
from icfid._nonparametric.curves.storage import Steps


@dataclass(frozen=True)
class DatedDraws:
    """`blocks` hold F^L of the dated `rows`. `whole` has the events of both kinds.

    F^L serves both limits. F^U would add the mass of one event that has not yet been seen, and the
    upper limit of the other kind has that mass already.
    """

    whole: Intervals
    rows: Intervals
    blocks: tuple[Steps, ...]

    @cached_property
    def dates(self) -> FloatArray:
        return np.unique(self.rows.right[: self.rows.first_censored_row])

    @cached_property
    def draws(self) -> int:
        return sum(steps.offsets.size - 1 for steps in self.blocks)

    def _cuts(self, side: Side, times: FloatArray) -> IntArray:
        """An upper limit counts a date that is an interval from the start of its day."""
        rows = self.rows
        cuts = 2 * rows.times.searchsorted(times, "right") - 1
        if side != "upper":
            return cuts
        events = slice(rows.first_censored_row)
        least_left = np.minimum.accumulate(rows.left[events][::-1])[::-1]
        begun = np.append(-1, rows.hi[events])[least_left.searchsorted(times)]
        return np.asarray(np.maximum(cuts, begun))

    def cdf(self, side: Side, times: FloatArray) -> FloatArray:
        values = np.empty((times.size, self.draws))
        cuts = self._cuts(side, times)
        column = 0
        for steps in self.blocks:
            draws = np.arange(steps.offsets.size - 1)
            steps_at(steps, draws, cuts, values, column)
            column += draws.size
        return values

    @cached_property
    def _means(self) -> FloatArray:
        """Return the mean of F^L before the first cut, and at each."""
        rises = np.zeros(2 * self.rows.times.size + 1)
        for steps in self.blocks:
            add_steps(steps, rises)
        return np.asarray(np.append(0.0, rises.cumsum()) / self.draws)

    def estimate(self, times: FloatArray) -> FloatArray:
        """The mean of F^L counts k events among n as k / (n + 1), and that is undone."""
        n = of_any_cause(self.rows).n
        return np.asarray(self._means[self._cuts("lower", times) + 1] * (n + 1) / n)
