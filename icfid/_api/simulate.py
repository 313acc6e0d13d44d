"""Simulate the paper's four scenarios, and five designs that it does not cover."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, overload

import numpy as np
from numpy.random import Generator

from icfid._api.options import Rng
from icfid._core.checks import choice, whole
from icfid._core.types import FloatArray, Frame, Library
from icfid._data.frames.building import new_frame

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

Scenario: TypeAlias = Literal[
    1, 2, 3, 4, "scheduled", "lognormal", "right_censored", "trial", "competing"
]
Ends: TypeAlias = tuple[FloatArray, FloatArray]

SCHEDULE = np.array([1.0, 2, 3, 6, 9, 12, 18, 24, 36])
MISSED = 0.2


def between_visits(events: FloatArray, visits: FloatArray) -> Ends:
    """Bracket each event by its row of visit times, in which NaN is a missed visit."""
    left = np.where(visits < events[:, None], visits, 0.0).max(axis=1)
    return left, np.where(visits >= events[:, None], visits, np.inf).min(axis=1)


def on_schedule(rng: Generator, events: FloatArray, schedule: FloatArray = SCHEDULE) -> Ends:
    missed = rng.random((events.size, schedule.size)) < MISSED
    return between_visits(events, np.where(missed, np.nan, schedule))


def _two_visits(rng: Generator, events: FloatArray) -> Ends:
    waits = rng.uniform(0, 2, (events.size, 2)) + np.array([0.0, 0.5])
    return between_visits(events, waits.cumsum(axis=1))


def _up_to_four_visits(rng: Generator, events: FloatArray) -> Ends:
    attended = np.arange(4) < rng.integers(1, 5, (events.size, 1))
    return between_visits(events, np.where(attended, rng.uniform(0, 3, attended.shape), np.nan))


def _followed_until_dropout(rng: Generator, events: FloatArray) -> Ends:
    dropout = rng.exponential(2, events.size)
    return np.minimum(events, dropout), np.where(events <= dropout, events, np.inf)


class SimulatedStudy(NamedTuple):
    events: Callable[[Generator, int], FloatArray]
    observe: Callable[[Generator, FloatArray], Ends]


DESIGNS: dict[Scenario, SimulatedStudy] = {
    1: SimulatedStudy(
        lambda rng, n: rng.exponential(1, n),
        lambda rng, t: between_visits(t, rng.exponential(1, (t.size, 1))),
    ),
    2: SimulatedStudy(
        lambda rng, n: rng.gamma(3, 1, n),
        lambda rng, t: between_visits(t, rng.uniform(0, 5, (t.size, 1))),
    ),
    3: SimulatedStudy(lambda rng, n: rng.gamma(2, 1, n), _two_visits),
    4: SimulatedStudy(lambda rng, n: rng.exponential(1, n), _up_to_four_visits),
    "scheduled": SimulatedStudy(lambda rng, n: rng.exponential(3, n), on_schedule),
    "lognormal": SimulatedStudy(
        lambda rng, n: rng.lognormal(0, 1.5, n),
        lambda rng, t: between_visits(t, rng.lognormal(0, 1.7, (t.size, 3))),
    ),
    "right_censored": SimulatedStudy(lambda rng, n: rng.exponential(1, n), _followed_until_dropout),
}


def _trial(rng: Generator, n: int) -> dict[str, Any]:
    treated = np.arange(n) % 2
    age = np.round(rng.normal(62, 9, n))
    risk = 0.7**treated * 1.02 ** (age - 62)
    events = 24 * (rng.exponential(1, n) / risk) ** (1 / 1.2)
    visits = np.arange(8, 57, 8) + rng.integers(-7, 8, (n, 7)) / 7
    missed = (rng.random(visits.shape) < 0.08) | (visits > rng.exponential(120, (n, 1)))
    missed[:, 0] = False  # so that every row says something
    left, right = between_visits(events, np.where(missed, np.nan, visits))
    arm = np.array(["control", "treated"])[treated].tolist()
    return {"left": left, "right": right, "event_time": events, "arm": arm, "age": age}


def _competing(rng: Generator, n: int) -> dict[str, Any]:
    treated = np.arange(n) % 2
    relapse = 30 * (rng.exponential(1, n) / 0.6**treated) ** (1 / 1.3)
    death = rng.exponential(70, n)
    events = np.minimum(relapse, death)
    visits = np.arange(3, 37, 3) + rng.uniform(-0.4, 0.4, (n, 12)).round(1)
    lost = visits > 3.5 + rng.exponential(90, (n, 1))
    left, right = between_visits(events, np.where(lost, np.nan, visits))
    # Deaths are dated, and whether a relapse came first is known.
    is_dated = (death < relapse) & (right < np.inf)
    left, right = (
        np.where(is_dated, np.maximum(death.round(2), 0.01), end) for end in (left, right)
    )
    names = np.array([None, "relapse", "death"], object)[(right < np.inf) * (1 + is_dated)]
    arm = np.array(["control", "treated"])[treated].tolist()
    return {"left": left, "right": right, "event_time": events, "arm": arm, "cause": names.tolist()}


@overload
def simulate(
    scenario: Scenario = ..., n: int = ..., *, rng: Rng = ..., library: Literal["polars"] = ...
) -> "pl.DataFrame": ...
@overload
def simulate(
    scenario: Scenario = ..., n: int = ..., *, rng: Rng = ..., library: Literal["pandas"]
) -> "pd.DataFrame": ...
def simulate(
    scenario: Scenario = 1, n: int = 200, *, rng: Rng = None, library: Library = "polars"
) -> Frame:
    """Simulate `n` interval-censored times.

    Parameters
    ----------
    scenario
        ================  ==================  ==================================================
        Name              Event time          Observation
        ================  ==================  ==================================================
        1                 Exponential(1)      One visit, Exponential(1)
        2                 Gamma(3, 1)         One visit, Uniform(0, 5)
        3                 Gamma(2, 1)         Uniform(0, 2), and Uniform(0.5, 2.5) after that
        4                 Exponential(1)      One to four visits, Uniform(0, 3)
        "scheduled"       Exponential, mean 3 At 1, 2, 3, 6, 9, 12, 18, 24, 36; a fifth missed
        "lognormal"       Lognormal(0, 1.5)   Three visits, Lognormal(0, 1.7)
        "right_censored"  Exponential(1)      Exact, or censored at an Exponential of mean 2
        "trial"           Weibull, shape 1.2  Every 8 weeks to 56, give or take 1; some drop out
        "competing"       Relapse or death    Every 3 months to 36; deaths are dated
        ================  ==================  ==================================================
    n
        The number of subjects.
    rng
        A seed or a NumPy generator.
    library
        "polars" or "pandas".

    Returns
    -------
    frame
        `left`, `right`, and the unobserved `event_time`. A "trial" has `arm` and `age` too, with
        hazard ratios of 0.7 for "treated" and 1.02 for each year. "competing" has `arm`, and
        `cause`, which is null with no event.

    Examples
    --------
    >>> import icfid
    >>> icfid.simulate("scheduled", 100, rng=1).shape
    (100, 3)
    """
    generator = np.random.default_rng(rng)
    if choice("scenario", scenario, Scenario) == "trial":
        return new_frame(_trial(generator, whole("n", n, 1)), library)
    if scenario == "competing":
        return new_frame(_competing(generator, whole("n", n, 1)), library)
    design = DESIGNS[scenario]
    events = design.events(generator, whole("n", n, 1))
    left, right = design.observe(generator, events)
    return new_frame({"left": left, "right": right, "event_time": events}, library)
