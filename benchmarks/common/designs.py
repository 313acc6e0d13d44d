"""Simulated studies whose true distribution is known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

from benchmarks.common import FloatArray
from icfid._api.simulate import DESIGNS as SHIPPED
from icfid._api.simulate import MISSED, SCHEDULE, Ends, between_visits, on_schedule

Observe = Callable[[Generator, FloatArray], Ends]
TIMES = 120
WINDOWS = np.array([6.0, 12, 18, 24])


@dataclass(frozen=True)
class Design:
    """`truth` is the distribution of those who are not `cured`. `visits` are any fixed times."""

    truth: Any
    observe: Observe
    follow_up: float = np.inf
    visits: FloatArray | None = None
    cured: float = 0.0
    on_schedule: bool = False

    def cdf(self, times: FloatArray) -> FloatArray:
        return (1 - self.cured) * self.truth.cdf(times)

    def quantile(self, prob: float) -> float:
        """The first time at which F reaches `prob`; inf if it never does."""
        low, high = 0.0, 1e6
        for _ in range(80):
            middle = (low + high) / 2
            low, high = (low, middle) if self.cdf(middle) >= prob else (middle, high)
        return np.inf if high == 1e6 else round(high, 12)

    @cached_property
    def median(self) -> float:
        return self.quantile(0.5)

    def restricted_mean(self, horizon: float) -> float:
        middles = (np.arange(4000) + 0.5) * horizon / 4000
        return horizon * float(np.mean(1 - self.cdf(middles)))

    @cached_property
    def times(self) -> FloatArray:
        """Times within follow-up with F in 0.02-0.98: even in time, even in F, and any visits."""
        start, end = self.quantile(0.02), min(self.follow_up, self.quantile(0.98))
        probs = np.linspace(self.cdf(start), self.cdf(end), TIMES // 4)[1:-1]
        visits = [] if self.visits is None else self.visits
        times = np.concatenate([np.linspace(start, end, TIMES), list(map(self.quantile, probs))])
        times = np.union1d(times, visits)
        return times[(times >= start) & (times <= end)]

    def sample(self, rng: Generator, n: int) -> pl.DataFrame:
        events = self.truth.rvs(n, random_state=rng).astype(float)
        events[rng.random(n) < self.cured] = np.finfo(float).max
        left, right = self.observe(rng, events)
        return pl.DataFrame({"left": left, "right": right})

    def counts(self, rng: Generator, n: int) -> pl.DataFrame:
        """Sample with a `count` column. On a schedule that takes no time, however large n is."""
        if not self.on_schedule:
            return self.sample(rng, n).with_columns(count=1)
        ends = np.concatenate(([0.0], self.visits, [np.inf]))
        attended = np.where((ends == 0) | (ends == np.inf), 1.0, 1 - MISSED)
        last, first = np.triu_indices(ends.size, 1)
        seen = attended[last] * attended[first] * MISSED ** (first - last - 1)
        count = rng.multinomial(n, seen * (self.cdf(ends[first]) - self.cdf(ends[last])))
        return pl.DataFrame({"left": ends[last], "right": ends[first], "count": count})


def scattered(visits: int, draw: Callable[[Generator, tuple[int, int]], FloatArray]) -> Observe:
    return lambda rng, events: between_visits(events, draw(rng, (events.size, visits)))


def scheduled(truth: Any, schedule: FloatArray = SCHEDULE) -> Design:
    return Design(
        truth,
        lambda rng, t: on_schedule(rng, t, schedule),
        schedule[-1],
        schedule,
        on_schedule=True,
    )


def _rounded_and_censored(rng: Generator, events: FloatArray) -> Ends:
    dropout = rng.integers(1, 13, events.size).astype(float)
    return np.minimum(events, dropout), np.where(events <= dropout, events, np.inf)


@dataclass(frozen=True)
class Mixture:
    """Two distributions, the first with probability `weight`."""

    first: Any
    second: Any
    weight: float = 0.5

    def cdf(self, times: FloatArray) -> FloatArray:
        return self.weight * self.first.cdf(times) + (1 - self.weight) * self.second.cdf(times)

    def rvs(self, n: int, random_state: Generator) -> FloatArray:
        first, second = (p.rvs(n, random_state=random_state) for p in (self.first, self.second))
        return np.where(random_state.random(n) < self.weight, first, second)


@dataclass(frozen=True)
class RoundedUp:
    """A distribution on the whole numbers."""

    unrounded: Any

    def cdf(self, times: FloatArray) -> FloatArray:
        return self.unrounded.cdf(np.floor(times))

    def rvs(self, n: int, random_state: Generator) -> FloatArray:
        return np.ceil(self.unrounded.rvs(n, random_state=random_state))


def _some_missed(rng: Generator, visits: FloatArray, share: float) -> FloatArray:
    return np.where(rng.random(visits.shape) < share, np.nan, visits)


def _until_dropout(rng: Generator, visits: FloatArray, first: float, last: float) -> FloatArray:
    return np.where(visits > rng.uniform(first, last, (len(visits), 1)), np.nan, visits)


def in_windows(nominal: FloatArray = WINDOWS, strays: float = 0.0) -> Observe:
    """Visits within about nine days of `nominal` months, and for some one more at any time."""

    def observe(rng: Generator, events: FloatArray) -> Ends:
        visits = nominal + rng.normal(0, 0.3, (events.size, nominal.size))
        extra = _some_missed(rng, rng.uniform(0, 24, (events.size, 1)), 1 - strays)
        return between_visits(events, np.hstack([_some_missed(rng, visits, 0.15), extra]))

    return observe


def _drifting(rng: Generator, events: FloatArray) -> Ends:
    visits = (2 * rng.lognormal(0, 0.08, (events.size, 10))).cumsum(axis=1)
    visits = _until_dropout(rng, _some_missed(rng, visits, 0.1), 10, 30)
    return between_visits(events, np.round(30 * visits) / 30)


def _late_for_screening(rng: Generator, events: FloatArray) -> Ends:
    visits = np.arange(12.0, 61, 12) + rng.exponential(1, (events.size, 5))
    return between_visits(events, _until_dropout(rng, _some_missed(rng, visits, 0.25), 24, 120))


def _trial_with_deaths(rng: Generator, events: FloatArray) -> Ends:
    visits = np.array([1.0, 2, 3, 6, 9, 12]) * rng.uniform(0.93, 1.07, (events.size, 6))
    left, right = between_visits(events, np.round(30 * _some_missed(rng, visits, 0.1)) / 30)
    dated = (rng.random(events.size) < 0.15) & (events < 12)
    return np.where(dated, events, left), np.where(dated, events, right)


def _ages_in_years(rng: Generator, shape: tuple[int, int]) -> FloatArray:
    children, adults = rng.uniform(1, 12, shape), rng.uniform(18, 60, shape)
    return np.round(np.where(rng.random(shape) < 0.6, children, adults))


def _two_clinics(rng: Generator, events: FloatArray) -> Ends:
    visits = rng.choice([3.0, 4.0], (events.size, 1)) * np.arange(1, 7)
    return between_visits(events, visits + rng.laplace(0, 0.1, visits.shape))


def _at_will(rng: Generator, events: FloatArray) -> Ends:
    visits = (rng.gamma(2, 1.5, (events.size, 1)) * rng.gamma(2, 0.5, (events.size, 8))).cumsum(1)
    return between_visits(events, _until_dropout(rng, visits, 5, 20))


def scans(step: float = 8.0, window: float = 1.0, late: float = 0.0) -> Observe:
    """A scan every `step` weeks up to week 48, some missed, until dropout."""

    def observe(rng: Generator, events: FloatArray) -> Ends:
        nominal = np.arange(step, 49, step) + late
        visits = nominal + rng.uniform(-window, window, (events.size, nominal.size))
        visits[visits > rng.exponential(120, (events.size, 1))] = np.nan
        return between_visits(events, _some_missed(rng, visits, 0.08))

    return observe


def _from_the_forties(rng: Generator, events: FloatArray) -> Ends:
    return between_visits(events, rng.uniform(40, 46, (events.size, 1)) + 2.0 * np.arange(10))


def _mostly_young(rng: Generator, shape: tuple[int, int]) -> FloatArray:
    return np.minimum(np.ceil(rng.exponential(15, shape)), 60)


def _mostly_exact(rng: Generator, events: FloatArray) -> Ends:
    visits = rng.integers(3, 12, (events.size, 20)).cumsum(axis=1).astype(float)
    exact = rng.random(events.size) < 0.8
    left, right = np.where(exact, events, between_visits(events, visits))
    return left, right


def _school_dentist(rng: Generator, events: FloatArray) -> Ends:
    ages = rng.uniform(6.6, 7.4, (events.size, 1)) + np.arange(6)
    return between_visits(events, _some_missed(rng, ages + rng.normal(0, 0.08, ages.shape), 0.2))


def _three_laboratories(rng: Generator, events: FloatArray) -> Ends:
    detected = rng.choice([0.5, 1.0, 2.5], events.size)
    left, right = between_visits(events, np.column_stack([detected, 3 * detected]))
    measured = right == np.inf
    return np.where(measured, events, left), np.where(measured, events, right)


def _recalled(rng: Generator, events: FloatArray) -> Ends:
    visits = rng.gamma(1.5, 5, (events.size, 3)).cumsum(axis=1)
    heaped = np.maximum(6 * np.round(visits / 6), 3)
    visits = np.where(rng.random(visits.shape) < 0.5, heaped, visits)
    return between_visits(events, np.where(visits > 36, np.nan, visits))


def _antenatal(rng: Generator, events: FloatArray) -> Ends:
    weeks = np.array([12.0, 20, 28, 32, 36, 38, 40]) + rng.integers(-6, 7, (events.size, 7)) / 7
    return between_visits(events, _some_missed(rng, weeks, 0.12))


def _inspected_until_failure(rng: Generator, events: FloatArray) -> Ends:
    hours = 24 * 2.0 ** np.arange(8) * rng.uniform(0.8, 1.25, (events.size, 1))
    left, right = between_visits(events, hours)
    logged = (rng.random(events.size) < 0.3) & (events < hours[:, -1])
    return np.where(logged, events, left), np.where(logged, events, right)


def dishes(rng: Generator, spread: float = 0.5, counts: tuple[int, ...] = (4, 4)) -> pl.DataFrame:
    """Equal arms of dishes of 25 seeds, seen daily. A dish's log hazard has this spread."""
    arm = np.repeat(np.arange(len(counts)), counts)
    dish = np.concatenate([np.arange(count) for count in counts])
    events = rng.exponential(np.repeat(6 * rng.lognormal(0, spread, arm.size), 25))
    left, right = between_visits(events, np.arange(1.0, 15)[None])
    return pl.DataFrame(
        {"left": left, "right": right, "arm": arm.repeat(25), "dish": dish.repeat(25)}
    )


def with_median(median: float) -> Any:
    return stats.expon(scale=median / np.log(2))


_UNIFORM_TO_3 = scattered(2, lambda rng, shape: rng.uniform(0, 3, shape))
_WAVES = scattered(1, lambda rng, n: rng.choice([2.0, 5, 9], n) + rng.uniform(-0.4, 0.4, n))

PAPER = {
    "scenario 1": Design(stats.expon(), SHIPPED[1].observe),
    "scenario 2": Design(stats.gamma(3), SHIPPED[2].observe, 5),
    "scenario 3": Design(stats.gamma(2), SHIPPED[3].observe, 4.5),
    "scenario 4": Design(stats.expon(), SHIPPED[4].observe, 3),
}
OTHERS = {
    "scheduled": scheduled(stats.expon(scale=3)),
    "lognormal": Design(stats.lognorm(1.5), SHIPPED["lognormal"].observe),
    "weibull 0.5": Design(stats.weibull_min(0.5, scale=0.5), _UNIFORM_TO_3, 3),
    "weibull 4": Design(stats.weibull_min(4, scale=1.8), _UNIFORM_TO_3, 3),
    "cure 40%": Design(stats.gamma(2, scale=0.4), _UNIFORM_TO_3, 3, cured=0.4),
    "right-censored": Design(stats.expon(), SHIPPED["right_censored"].observe),
    "tied exact": Design(stats.geom(0.25), _rounded_and_censored, 12, np.arange(1.0, 12)),
    "windows": Design(stats.expon(scale=6), in_windows(), 25),
    "strays": Design(stats.expon(scale=6), in_windows(strays=0.1), 25),
    "strays, Weibull": Design(stats.weibull_min(2.5, scale=10), in_windows(strays=0.1), 25),
    "drift": Design(stats.weibull_min(1.3, scale=9), _drifting, 21.5),
    "waves": Design(stats.gamma(2, scale=2), _WAVES, 9.4),
    "late start": Design(
        stats.weibull_min(0.7, scale=2), scattered(2, lambda rng, n: rng.uniform(1, 6, n)), 6
    ),
    "two humps": Design(Mixture(stats.norm(0.7, 0.12), stats.norm(2.2, 0.2)), _UNIFORM_TO_3, 3),
    "screening": Design(stats.fisk(2, scale=30), _late_for_screening, 64),
    "trial with deaths": Design(stats.lognorm(1, scale=3), _trial_with_deaths, 12.8, cured=0.25),
    "serosurvey": Design(stats.expon(scale=12), scattered(1, _ages_in_years), 60),
    "two clinics": Design(
        Mixture(stats.expon(scale=1.5), stats.weibull_min(4, scale=18), 0.3), _two_clinics, 24.3
    ),
    "visits at will": Design(stats.gamma(3, scale=3), _at_will, 20),
    "median 5.3": Design(with_median(5.3), in_windows(), 25),
    "median 6.6": Design(with_median(6.6), in_windows(), 25),
    "trial": Design(stats.lognorm(0.9, scale=15.2), scans(), 49),
    "age cohort": Design(stats.norm(51, 4), _from_the_forties, 64),
    "thinning": Design(stats.expon(scale=66), scattered(1, _mostly_young), 60, np.arange(1.0, 61)),
    "first age": Design(
        Mixture(stats.uniform(0, 0.5), stats.uniform(0.5, 80), 0.2),
        scattered(1, lambda rng, n: rng.integers(1, 11, n).astype(float)),
        10,
        np.arange(1.0, 11),
    ),
    "tied mix": Design(RoundedUp(stats.gamma(5.83, scale=3)), _mostly_exact),
}
_SLOW = stats.fisk(1, scale=1.2)
OTHERS |= {
    "few young": Design(_SLOW, scattered(1, lambda rng, n: rng.gamma(2, 4, n)), 30),
    "uniform ages": Design(_SLOW, scattered(1, lambda rng, n: rng.uniform(0, 20, n)), 20),
}
# No constant or rule of the guard was chosen on these.
HELD_OUT = {
    "school dentist": Design(stats.fisk(14, scale=9.5), _school_dentist, 12.4),
    "three laboratories": Design(stats.lognorm(1.1, scale=2), _three_laboratories),
    "heaped visits": Design(
        Mixture(stats.expon(scale=4), stats.gamma(6, scale=4), 0.4),
        _recalled,
        36,
        np.arange(6.0, 37, 6),
    ),
}
# Nor was any of the smooth model, or of the guard, on these.
FRESH = {
    "antenatal": Design(stats.gamma(9, scale=3.4), _antenatal, 40.8, cured=0.45),
    "doubling inspections": Design(
        Mixture(stats.weibull_min(0.6, scale=150), stats.weibull_min(3, scale=2200), 0.35),
        _inspected_until_failure,
        3800,
    ),
    "necropsy": Design(
        stats.gompertz(0.02, scale=150),
        scattered(1, lambda rng, n: np.round(900 * rng.beta(4, 2, n))),
        880,
    ),
}
HELD_OUT |= FRESH
ALL = PAPER | OTHERS | HELD_OUT


def _every_third_month(rng: Generator, events: FloatArray) -> Ends:
    visits = np.tile(np.arange(3.0, 25, 3), (events.size, 1))
    return between_visits(events, _until_dropout(rng, _some_missed(rng, visits, 0.15), 9, 45))


_PLATEAU_VISITS = {
    "one visit": scattered(1, lambda rng, shape: rng.uniform(0, 24, shape)),
    "scattered": scattered(3, lambda rng, shape: rng.uniform(0, 24, shape)),
    "schedule": _every_third_month,
}
_EARLY_EVENTS = stats.weibull_min(1.5, scale=4)  # next to all come by half of follow-up
# No rule was chosen on these.
PLATEAUS = {
    f"{visits}, {cured:.0%} never": Design(_EARLY_EVENTS, observe, 24, cured=cured)
    for visits, observe in _PLATEAU_VISITS.items()
    for cured in (0.2, 0.5, 0.8)
}
