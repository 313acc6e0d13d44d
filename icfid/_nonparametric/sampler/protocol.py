"""The `Sampler` protocol: a state that yields draws of F^L and F^U."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from icfid._core.intervals import Intervals
from icfid._nonparametric.curves.storage import Steps


class Slice(NamedTuple):
    """Run the sweeps numbered from `first` up to `past`, keeping every `spacing`-th from `kept`."""

    first: int
    past: int
    kept: int
    spacing: int
    burn: int

    @property
    def draws(self) -> int:
        return len(range(self.kept, self.past, self.spacing))


class Sampler(ABC):
    """An instance is one run's state. How its sweeps are sliced never changes the draws.

    The defaults are for a run that is one chain.
    """

    lanes = 1  # how many independent draws each kept sweep gives

    @staticmethod
    @abstractmethod
    def burn(intervals: Intervals) -> int:
        """Return the sweeps to discard before `settle`."""

    @classmethod
    @abstractmethod
    def starter(cls, intervals: Intervals) -> "Starter": ...

    @staticmethod
    def first_round(intervals: Intervals, draws: int | None, chains: list[int]) -> list[int]:
        """Return each run's draws, if the caller asked for `draws`, and chains would have these."""
        return chains

    @property
    @abstractmethod
    def cost(self) -> int:
        """Return the cost of one sweep, in rows visited."""

    @abstractmethod
    def run(self, sweeps: Slice) -> tuple[Steps, Steps]: ...

    def settle(self, burn: Callable[[int], None], most_spacing: float) -> int | None:
        """Burn on as needed. Return how far apart to keep draws; or None, if that is too far."""
        return 1


# Given a run's number and seed, start it.
Starter: TypeAlias = Callable[[int, np.random.SeedSequence], Sampler]
