"""Small two-arm studies of the odd but ordinary kinds, for the laws that every result keeps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from numpy.random import Generator

from benchmarks.common import FloatArray
from icfid._api.simulate import Ends, between_visits

END = 24.0
SCHEDULE = np.array([6.0, 12, 18, END])
# Each field of a study is one of these, and a repeated choice is that much more likely.
CHOICES = {
    "size": (4, 12, 12, 25, 60),
    "events": ("none", "none", "rare", "usual", "usual", "all", "lag"),
    "visits": (
        *("one", "one", "schedule", "baseline", "scattered"),
        *("once each", "age groups", "exact", "tied", "dated"),
    ),
    "has_dropout": (False, True),
    "has_late_entry": (False, True),
    "causes": ("two", "three", "one absent"),
}


def _event_times(rng: Generator, events: str, size: int) -> FloatArray:
    draws = rng.exponential(size=size)
    return {
        "none": np.full(size, 1e9),
        "rare": 200 * draws,
        "usual": 20 * draws,
        "all": rng.uniform(0, 5, size),
        "lag": 14 + 8 * draws,
    }[events]


@dataclass(frozen=True)
class OddStudy:
    """`sizes` and `events` have one entry for each arm."""

    sizes: tuple[int, ...]
    events: tuple[str, ...]
    visits: str
    has_dropout: bool
    has_late_entry: bool
    causes: str
    seed: int

    @classmethod
    def drawn(cls, rng: Generator) -> "OddStudy":
        def one(name: str) -> object:
            return CHOICES[name][rng.integers(len(CHOICES[name]))]

        arms = [(one(name), one(name)) for name in ("size", "events")]
        return cls(*arms, *map(one, list(CHOICES)[2:]), int(rng.integers(2**32)))

    def _seen(self, rng: Generator, events: FloatArray, entry: FloatArray, end: float) -> Ends:
        size = events.size
        until = np.minimum(rng.uniform(6, 40, size) if self.has_dropout else END, end)
        until = np.broadcast_to(np.minimum(until, END), size)
        if self.visits in ("exact", "tied"):
            if self.visits == "tied":
                events, until = 2 * np.ceil(events / 2), 2 * np.floor(until / 2)
            return np.minimum(events, until), np.where(events <= until, events, np.inf)
        visits = {
            "one": np.full((size, 1), 12.0),
            "scattered": rng.uniform(0, END, (size, 3)),
            "once each": rng.uniform(0, END, (size, 1)),
            "age groups": SCHEDULE[np.arange(size) % SCHEDULE.size, None],
        }.get(self.visits, np.tile(SCHEDULE, (size, 1)))
        is_made = (visits > entry[:, None]) & ((visits <= until[:, None]) | (self.visits == "one"))
        left, right = between_visits(events, np.where(is_made, visits, np.nan))
        is_dated = (self.visits == "dated") & (right < np.inf) & (np.arange(size) % 3 == 0)
        return np.where(is_dated, events, left), np.where(is_dated, events, right)

    def arm(self, arm: int, *, late: bool = False, start: float = 0, end: float = END):
        """Return an arm's rows. Its subjects are the same, whatever `start` and `end` are."""
        rng, size = np.random.default_rng([self.seed, arm]), self.sizes[arm]
        events = _event_times(rng, self.events[arm], size)
        cause = 1 + rng.integers(3 if self.causes == "three" else 2, size=size)
        entry = np.round(rng.uniform(0, 4, size) + rng.choice([0, 0, 5]), 1) * late
        entry, is_early = np.maximum(entry, start), rng.random(size) < 0.15
        left, right = self._seen(rng, events, entry, end)
        left = np.maximum(left, entry)
        if self.visits == "baseline" and not entry.any() and self.events[arm] != "none":
            left, right = np.where(is_early, np.nan, left), np.where(is_early, 0.0, right)
        columns = {"entry": entry, "left": left, "right": right, "z": rng.normal(size=size)}
        columns["cause"] = np.minimum(cause, 1) if self.causes == "one absent" and arm else cause
        columns["cause"] *= right < np.inf
        says_something = (events > entry) & ((left > entry) | (right < np.inf))
        return pl.DataFrame(columns).with_columns(arm=arm).filter(says_something)

    def frame(self, *, late: bool = False) -> pl.DataFrame:
        return pl.concat([self.arm(arm, late=late) for arm in (0, 1)])

    @cached_property
    def third_arm(self) -> pl.DataFrame:
        """An arm with events between visits, whatever the others have."""
        study = replace(self, sizes=(0, 0, 12), events=("", "", "usual"), visits="schedule")
        return study.arm(2)
