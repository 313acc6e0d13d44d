"""Exact limits from runs of like results, where a curve is at 0 or 1 and has no error.

Take the subjects in the order of their first visit from t on. If the first m are all event-free,
the chance of that is at most S(t)^m, so S(t) is at least tail^(1/m). The mirror image is a run of
subjects who had all had the event by their last visit up to t, which bounds F(t) from below.

A dated event is no visit: it was seen early only because no other event came first. Another cause
may be dated by a short interval, such as its day, which looks like two visits. So exact times and
other causes stand last in a run of the event-free, and count only where no row ends the run.

log S and log F are both concave in a subject's log risk. So with covariates the bound holds at the
run's mean log risk, and it moves to any other risk by the coefficients, with their error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood.averaging import Patterns

_MOST_LOG_HAZARD = 600.0  # its exponential is still finite
_AFTER_EVERY_VISIT = np.finfo(float).max


class Sightings(NamedTuple):
    """Each row was last seen without the event at `free_until`, and with it at `event_by`.

    A row with another cause is free of this one until the visit that found it.
    """

    entry: FloatArray
    free_until: FloatArray
    event_by: FloatArray
    may_be_dated: BoolArray
    weight: FloatArray
    x: FloatArray  # the standardised covariates
    has_competitors: bool

    @classmethod
    def of(
        cls,
        entry: FloatArray,
        ends: tuple[FloatArray, FloatArray, BoolArray],
        weight: FloatArray,
        x: FloatArray,
        is_other: BoolArray,
    ) -> "Sightings":
        """`ends` are the rows' left and right ends, and whether the left one is open."""
        left, right, left_open = ends
        free_until = np.where(left_open & (left < right), left, np.nextafter(left, -np.inf))
        free_until = np.where(is_other, right, free_until)
        event_by = np.where(is_other, np.inf, right)
        may_be_dated = is_other | (left == right)
        return cls(entry, free_until, event_by, may_be_dated, weight, x, bool(is_other.any()))


class Run(NamedTuple):
    """This is the size of the run at each time, its log risk, and the longest one's covariates."""

    size: FloatArray
    log_risk: FloatArray
    x: FloatArray

    @classmethod
    def of(
        cls,
        times: FloatArray,
        shown: FloatArray,
        order: FloatArray,
        contrary: FloatArray,
        weight: FloatArray,
        x: FloatArray,
        beta: FloatArray,
    ) -> "Run":
        """Count the rows that show one result at each time or later, up to the first that may not.

        A row shows it until `shown`, and joins a run at its time `order`. After `shown` it ends any
        run at its time `contrary`.
        """
        past = times.searchsorted(shown, "right")
        ends = np.full(times.size + 1, np.inf)
        np.minimum.at(ends, past, contrary)
        ends = np.minimum.accumulate(ends)[:-1]
        rows = np.flatnonzero((order < ends[0]) & (past > 0) & (weight > 0))
        past = np.minimum(past[rows], (-ends).searchsorted(-order[rows]))
        weight = weight[rows]
        x = x[rows]
        size, total = (
            np.bincount(past, amounts, times.size + 1)[:0:-1].cumsum()[::-1]
            for amounts in (weight, weight * (x @ beta))
        )
        return cls(size, total / np.where(size > 0, size, 1.0), weight @ x / (size[0] or 1.0))


@dataclass(frozen=True)
class Runs:
    """Each stratum has a run of the event-free, and one of events, at a curve's times."""

    of_strata: Mapping[int, tuple[Run, Run]]
    beta: FloatArray
    of_beta: FloatArray
    design_effect: float

    def take(self, which: np.ndarray) -> "Runs":
        def shortened(run: Run) -> Run:
            return Run(run.size[which], run.log_risk[which], run.x)

        pairs = self.of_strata.items()
        return replace(self, of_strata={s: (shortened(a), shortened(b)) for s, (a, b) in pairs})

    def _limit(
        self, run: Run, patterns: Patterns, z: FloatArray, tails: FloatArray, *, is_upper: bool
    ) -> FloatArray:
        """Return one limit of the patterns' shares of F, by time and by pattern or level."""
        is_new = np.append(True, run.size[1:] != run.size[:-1])
        size = run.size[is_new, None]
        log_risk = run.log_risk[is_new, None]
        apart = patterns.x - run.x
        errors = np.sqrt(np.maximum(np.vecdot(apart @ self.of_beta, apart), 0.0))
        with np.errstate(divide="ignore"):
            hazard = -np.log(tails) * self.design_effect / size
            hazard = hazard if is_upper else -np.log(-np.expm1(-hazard))
            log_hazard = np.log(np.abs(hazard)) - log_risk
        moves = (patterns.x @ self.beta)[:, None] + (1 if is_upper else -1) * errors[:, None] * z
        cdf = -np.expm1(-np.exp(np.minimum(log_hazard[:, None] + moves, _MOST_LOG_HAZARD)))
        cdf = np.einsum("tkz,k->tz", cdf, patterns.share) if patterns.share.size else cdf[..., 0]
        return np.asarray(cdf[is_new.cumsum() - 1])

    def limits(
        self, population: Sequence[Patterns], z: FloatArray, tails: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return limits of the mean F, with a row for each time and a column for each level.

        A population with no shares is not averaged: at one level, each pattern has its own column.
        """
        low, high = np.zeros((2, 1, 1))
        for patterns in population:
            event_free, events = self.of_strata[patterns.stratum]
            low = low + self._limit(events, patterns, z, tails, is_upper=False)
            high = high + self._limit(event_free, patterns, z, tails, is_upper=True)
        return low, high


@dataclass(frozen=True)
class RunCounter:
    """It has the sightings of each stratum. Curves that share their times share their runs."""

    sightings: Mapping[int, Sightings]
    beta: FloatArray = field(default_factory=lambda: np.empty(0))
    of_beta: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    design_effect: float = 1.0
    _latest: dict[tuple[float, bytes], Runs] = field(default_factory=dict)

    def _of_stratum(self, seen: Sightings, times: FloatArray, since: float) -> tuple[Run, Run]:
        is_followed = seen.entry <= max(since, 0.0)
        event_by = np.where(seen.event_by > since, seen.event_by, np.inf)
        shown = np.where(seen.free_until > since, seen.free_until, -np.inf)
        order = np.where(seen.may_be_dated, _AFTER_EVERY_VISIT, shown)
        free = Run.of(times, shown, order, event_by, seen.weight * is_followed, seen.x, self.beta)
        # A subject with another cause is seen no more, so would be missing from a run of events.
        is_counted = (seen.free_until >= since) & (not seen.has_competitors)
        weight = seen.weight * is_counted
        size, log_risk, x = Run.of(
            -times[::-1], -event_by, -event_by, -seen.free_until, weight, seen.x, self.beta
        )
        # A log risk gives way to that of a longer run, to keep its limit monotone.
        free = free._replace(log_risk=np.minimum.accumulate(free.log_risk))
        return free, Run(size[::-1], np.maximum.accumulate(log_risk)[::-1], x)

    def at(self, times: FloatArray, since: float) -> Runs:
        """Count the runs of those who are event-free at `since`, which is -inf for everyone."""
        if (runs := self._latest.get(key := (since, times.tobytes()))) is None:
            pairs = {s: self._of_stratum(seen, times, since) for s, seen in self.sightings.items()}
            runs = Runs(pairs, self.beta, self.of_beta, self.design_effect)
            self._latest.clear()
            self._latest[key] = runs
        return runs
