"""Simulate the paper's four scenarios, and six designs that it does not cover."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, overload

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from icfid._api.options import Rng
from icfid._core.checks import choice, finite_numbers, whole
from icfid._core.machine import require_memory
from icfid._core.types import FloatArray, Frame, Library
from icfid._data.frames.building import new_frame

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

Scenario: TypeAlias = Literal[
    1, 2, 3, 4, "scheduled", "lognormal", "right_censored", "trial", "competing", "illness_death"
]
Ends: TypeAlias = tuple[FloatArray, FloatArray]

SCHEDULE = np.array([1.0, 2, 3, 6, 9, 12, 18, 24, 36])
MISSED = 0.2
_SHAPE_OF_A_TRIAL = 1.2
_BYTES_OF_A_SUBJECT = 300.0  # a trial's visits, in the few copies that are alive at once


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


class Trial(NamedTuple):
    """Event times are Weibull. Its `scale` is that of the control arm at the mean age."""

    hazard_ratio: float = 0.7
    scale: float = 24.0
    visits: FloatArray = np.arange(8.0, 57, 8)
    mean_stay: float = 120.0

    @classmethod
    def checked(
        cls,
        hazard_ratio: float | None,
        median: float | None,
        visits: ArrayLike | None,
        dropout: float | None,
    ) -> "Trial":
        trial = cls()
        if hazard_ratio is not None:
            trial = trial._replace(hazard_ratio=_above_zero("hazard_ratio", hazard_ratio))
        if median is not None:
            scale = _above_zero("median", median) / np.log(2) ** (1 / _SHAPE_OF_A_TRIAL)
            trial = trial._replace(scale=scale)
        if visits is not None:
            times = np.unique(finite_numbers("visits", visits))
            trial = trial._replace(visits=np.array([_above_zero("visits", k) for k in times]))
        if dropout is not None:
            stay = np.inf if dropout == 0 else 1 / _above_zero("dropout", dropout)
            trial = trial._replace(mean_stay=stay)
        return trial


def _above_zero(name: str, value: float) -> float:
    numbers = finite_numbers(name, value)
    if numbers.size != 1 or numbers[0] <= 0:
        raise ValueError(f"`{name}` takes a number above 0, not {value}.")
    return float(numbers[0])


def _trial(rng: Generator, n: int, trial: Trial) -> dict[str, Any]:
    treated = np.arange(n) % 2
    age = np.round(rng.normal(62, 9, n))
    risk = trial.hazard_ratio**treated * 1.02 ** (age - 62)
    events = trial.scale * (rng.exponential(1, n) / risk) ** (1 / _SHAPE_OF_A_TRIAL)
    leeway = np.diff(trial.visits, prepend=0.0).min() / 8
    visits = trial.visits + leeway * rng.integers(-7, 8, (n, trial.visits.size)) / 7
    missed = (rng.random(visits.shape) < 0.08) | (visits > rng.exponential(trial.mean_stay, (n, 1)))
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


def _illness_death(rng: Generator, n: int) -> dict[str, Any]:
    treated = np.arange(n) % 2
    illness = 20 * (rng.exponential(1, n) / 0.6**treated) ** (1 / 1.2)
    direct = rng.exponential(100, n)
    death = np.where(illness < direct, illness + 16 * rng.weibull(1.3, n), direct)
    last_news = 3.5 + np.minimum(rng.exponential(120, n), 36.5)
    time = np.maximum(np.minimum(death, last_news).round(2), 0.01)
    visits = (np.arange(3, 40, 3) + rng.uniform(-0.4, 0.4, (n, 13))).round(1)
    is_missed = (rng.random(visits.shape) < 0.1) | (visits >= time[:, None])
    onset = np.where(illness < direct, illness, np.inf)
    left, right = between_visits(onset, np.where(is_missed, np.nan, visits))
    arm = np.array(["control", "treated"])[treated].tolist()
    columns = {"left": left, "right": right, "event_time": onset, "arm": arm}
    return columns | {"time": time, "died": death <= last_news}


@overload
def simulate(
    scenario: Scenario = ...,
    n: int = ...,
    *,
    hazard_ratio: float | None = ...,
    median: float | None = ...,
    visits: ArrayLike | None = ...,
    dropout: float | None = ...,
    rng: Rng = ...,
    library: Literal["polars"] = ...,
) -> "pl.DataFrame": ...
@overload
def simulate(
    scenario: Scenario = ...,
    n: int = ...,
    *,
    hazard_ratio: float | None = ...,
    median: float | None = ...,
    visits: ArrayLike | None = ...,
    dropout: float | None = ...,
    rng: Rng = ...,
    library: Literal["pandas"],
) -> "pd.DataFrame": ...
def simulate(
    scenario: Scenario = 1,
    n: int = 200,
    *,
    hazard_ratio: float | None = None,
    median: float | None = None,
    visits: ArrayLike | None = None,
    dropout: float | None = None,
    rng: Rng = None,
    library: Library = "polars",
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
        "illness_death"   Illness and death   Every 3 months to 39; some die unexamined
        ================  ==================  ==================================================
    n
        The number of subjects.
    hazard_ratio
        For a "trial": that of "treated" against "control". The default is 0.7.
    median
        For a "trial": the control arm's median time, at the mean age. The default is 17.7.
    visits
        For a "trial": the times of the planned visits. Each is off by up to an eighth of the
        shortest gap, and 8% of the later ones are missed. The default is 8, 16, and so on to 56.
    dropout
        For a "trial": the rate, for each unit of time, at which subjects leave. All come to the
        first visit. The default is 1/120.
    rng
        A seed or a NumPy generator.
    library
        "polars" or "pandas".

    Returns
    -------
    frame
        `left`, `right`, and the unobserved `event_time`. A "trial" has `arm` and `age` too, with
        a hazard ratio of 1.02 for each year. "competing" has `arm`, and
        `cause`, which is null with no event. "illness_death" has `arm`, `time` and `died`. Its
        treatment has a hazard ratio of 0.6 for illness, and no effect on either kind of death.

    Examples
    --------
    >>> import icfid
    >>> icfid.simulate("scheduled", 100, rng=1).shape
    (100, 3)
    """
    n = whole("n", n, 1)
    require_memory(_BYTES_OF_A_SUBJECT * n, f"A study of {n:,} subjects", "Give a smaller `n`.")
    generator = np.random.default_rng(rng)
    if choice("scenario", scenario, Scenario) == "trial":
        trial = Trial.checked(hazard_ratio, median, visits, dropout)
        return new_frame(_trial(generator, n, trial), library)
    if any(value is not None for value in (hazard_ratio, median, visits, dropout)):
        raise ValueError('`hazard_ratio`, `median`, `visits` and `dropout` are for a "trial".')
    if scenario == "competing":
        return new_frame(_competing(generator, n), library)
    if scenario == "illness_death":
        return new_frame(_illness_death(generator, n), library)
    design = DESIGNS[scenario]
    events = design.events(generator, n)
    left, right = design.observe(generator, events)
    return new_frame({"left": left, "right": right, "event_time": events}, library)
