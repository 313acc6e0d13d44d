"""Draw independently for exact and right-censored rows, and in a mirror for left-censored.

The m rows at risk at an exact time are uniform above F^L, and the d that end there are the least
of them. On the scale H = -log(1 - u), the least lies an Exponential(m) above the last event, and
the greatest -log Beta(m - d + 1, d - 1) above that. A censored row lies an Exponential(1) above
the last event before it. This is the product of Betas of Cui and Hannig (2019).
"""

from dataclasses import dataclass

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._nonparametric.curves.bounds import MOST_RECORDS_KEPT_WHOLE, NEGLIGIBLE_ERRORS
from icfid._nonparametric.curves.storage import Steps
from icfid._nonparametric.merging.cells import BINOMIAL_ERRORS, long_gaps
from icfid._nonparametric.sampler.protocol import Sampler, Slice, Starter


def is_one_sided(intervals: Intervals) -> bool:
    censored = intervals.left < intervals.right
    return bool((intervals.right[censored] == np.inf).all() or not intervals.lo[censored].any())


def _in_errors(cdf: FloatArray, n: int) -> FloatArray:
    """Return F in units of its binomial standard error."""
    return np.asarray(2 * np.sqrt(n) * np.arcsin(np.sqrt(cdf)))


@dataclass(frozen=True)
class _Plan:
    """These events and censored rows are stored. As in a chain, negligible steps are not."""

    at_risk: FloatArray  # at every event
    ended: FloatArray
    stored: IntArray  # the events that are stored
    censored: FloatArray  # the rows in each stored run of censored ones
    after: IntArray  # how many stored events precede each run
    order: IntArray  # the runs and then the stored events, by their left ends
    lower_cuts: IntArray
    upper_cuts: IntArray

    @classmethod
    def of(
        cls,
        lo: IntArray,
        hi: IntArray,
        count: FloatArray,
        exact: BoolArray,
        step: float,
        must_stay: BoolArray,
    ) -> "_Plan":
        """The rows come in order of `lo`. Events are stored about a `step` of errors apart."""
        n = int(count.sum())
        remaining = np.append(np.cumsum(count[::-1])[::-1], 0.0)
        ended = count[exact]
        event_hi = hi[exact]
        at_risk = ended + remaining[lo.searchsorted(event_hi)]
        before = event_hi.searchsorted(lo[~exact], "right")
        keep = np.ones(ended.size + 2, bool)
        starts_run = np.ones(before.size, bool)
        if 2 * count.size > MOST_RECORDS_KEPT_WHOLE:
            survival = np.append(1.0, np.cumprod(1 - ended / at_risk))
            position = _in_errors(1 - survival, n) / step
            keep[1:-2] = ((np.diff(position // 1) != 0)[:-1]) | (np.diff(position)[1:] > 0.5)
            keep[1:-1] |= must_stay
            expected = 1 - survival[before] * (1 - 1 / (remaining[:-1][~exact] + 1))
            starts_run[1:] = (np.diff(_in_errors(expected, n) // step) != 0) | (np.diff(before) > 0)
        runs = np.flatnonzero(starts_run)
        censored = np.add.reduceat(count[~exact], runs) if runs.size else np.empty(0)
        between_stored = keep[before[runs]] & keep[before[runs] + 1]
        runs = runs[between_stored]
        stored = np.flatnonzero(keep[1:-1])
        cuts = np.append(lo[~exact][runs], lo[exact][stored])
        order = np.argsort(cuts, kind="stable")
        after = stored.searchsorted(before[runs])
        return cls(
            at_risk,
            ended,
            stored,
            censored[between_stored],
            after,
            order,
            event_hi[stored],
            cuts[order],
        )


class _Waits:
    """These sum exponentials of falling rates, from each stored event back to the one before.

    An Exponential(m) is a geometric number of exponentials of any higher rate M. So a sum is one
    Gamma variate over the first rate, whose shape is the number of terms and a few more. Those are
    compound Poisson: each term has Poisson(log(M / m)) batches of logarithmic size.
    """

    def __init__(self, rates: FloatArray, stored: IntArray) -> None:
        self._terms = np.diff(stored, prepend=-1)
        self._sum_of = np.repeat(np.arange(stored.size), self._terms)
        self._first_rate = rates[stored - self._terms + 1]
        self._shortfall = 1 - rates / self._first_rate[self._sum_of]
        self._batches = np.cumsum(-np.log1p(-self._shortfall))

    def draw(self, draws: int, generators: list[np.random.Generator]) -> FloatArray:
        counts, places, sizes, gammas = generators
        if self._terms.size == self._sum_of.size:
            waits = gammas.standard_exponential((draws, self._terms.size))
            return np.asarray(waits / self._first_rate)
        shapes = np.tile(self._terms.astype(float), (draws, 1))
        draw = np.repeat(np.arange(draws), counts.poisson(self._batches[-1], draws))
        term = self._batches.searchsorted(self._batches[-1] * places.random(draw.size), "right")
        np.add.at(shapes, (draw, self._sum_of[term]), sizes.logseries(self._shortfall[term]))
        return np.asarray(gammas.standard_gamma(shapes) / self._first_rate)


def _steps(cuts: IntArray, values: FloatArray) -> Steps:
    draws = values.shape[0]
    return Steps(
        np.arange(draws + 1) * cuts.size, np.tile(cuts.astype(np.uint32), draws), values.ravel()
    )


class Independent(Sampler):
    step = NEGLIGIBLE_ERRORS

    def __init__(
        self, plan: _Plan, waits: _Waits, mirror: int | None, seed: np.random.SeedSequence
    ) -> None:
        self._plan = plan
        self._waits = waits
        self._mirror = mirror
        # With a stream for each kind of variate, the draws do not depend on the slices.
        self._generators = [np.random.Generator(np.random.SFC64(one)) for one in seed.spawn(6)]
        self._cost = 20 * (plan.order.size + int((plan.ended > 1).sum()))

    @staticmethod
    def must_stay(events: FloatArray) -> BoolArray:
        return np.zeros(events.size, bool)

    @staticmethod
    def burn(_: Intervals) -> int:
        return 0

    @classmethod
    def starter(cls, intervals: Intervals) -> Starter:
        lo, hi = intervals.lo.astype(np.int64), intervals.hi.astype(np.int64)
        exact = intervals.left == intervals.right
        mirror = None
        if (intervals.right[~exact] < np.inf).any():
            mirror = 2 * intervals.times.size - 1
            lo, hi = mirror - hi, mirror - lo
        order = np.argsort(lo, kind="stable")
        rows = lo[order], hi[order], intervals.count[order].astype(float), exact[order]
        plan = _Plan.of(*rows, cls.step, cls.must_stay(intervals.left[order[exact[order]]]))
        waits = _Waits(plan.at_risk, plan.stored)
        return lambda _, seed: cls(plan, waits, mirror, seed)

    def _cumulative_hazards(self, draws: int) -> tuple[FloatArray, FloatArray]:
        """Find H of each stored event's greatest u, and of the least u from each upper cut on."""
        plan = self._plan
        for_ties, for_censored, *for_waits = self._generators
        least = greatest = np.cumsum(self._waits.draw(draws, for_waits), axis=1)
        if (tied := np.flatnonzero(plan.ended > 1)).size:
            shapes = np.array([plan.ended[tied] - 1, (plan.at_risk - plan.ended + 1)[tied]])
            gammas = for_ties.standard_gamma(shapes, (draws, *shapes.shape))
            within = np.zeros((draws, tied.size + 1))
            np.cumsum(np.log1p(gammas[:, 0] / gammas[:, 1]), axis=1, out=within[:, 1:])
            greatest = least + within[:, tied.searchsorted(plan.stored, "right")]
            least = least + within[:, tied.searchsorted(plan.stored)]
        if plan.after.size:
            censored = for_censored.standard_exponential((draws, plan.after.size)) / plan.censored
            follows = plan.after > 0
            censored[:, follows] += greatest[:, plan.after[follows] - 1]
            least = np.hstack([censored, least]).take(plan.order[::-1], axis=1)
            least = np.minimum.accumulate(least, axis=1)[:, ::-1]
        return greatest, least

    @property
    def cost(self) -> int:
        return self._cost

    def run(self, sweeps: Slice) -> tuple[Steps, Steps]:
        lower, upper = self._cumulative_hazards(sweeps.draws)
        lower_cuts = self._plan.lower_cuts
        upper_cuts = self._plan.upper_cuts
        if self._mirror is None:
            lower, upper = -np.expm1(-lower), -np.expm1(-upper)
        else:
            lower, upper = np.exp(-upper[:, ::-1]), np.exp(-lower[:, ::-1])
            lower_cuts, upper_cuts = (self._mirror - c[::-1] for c in (upper_cuts, lower_cuts))
        upper = np.hstack([upper, np.ones((sweeps.draws, 1))])
        return _steps(lower_cuts, lower), _steps(np.append(0, upper_cuts + 1), upper)


class IndependentMerged(Independent):
    """Its draws are as exact, but are kept at fewer of the events."""

    step = BINOMIAL_ERRORS

    @staticmethod
    def must_stay(events: FloatArray) -> BoolArray:
        """A line between two other events would cross a long gap at the wrong level."""
        must_stay = np.zeros(events.size, bool)
        must_stay[1:] = is_long = long_gaps(events)
        must_stay[:-1] |= is_long
        return must_stay
