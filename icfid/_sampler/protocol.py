"""What every sampler offers a chain: a state that yields draws of F^L and F^U."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from icfid._curves.storage import Steps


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


class ChainState(Protocol):
    """One chain's state. How its sweeps are sliced never changes the draws."""

    @property
    def lanes(self) -> int:
        """How many independent draws each kept sweep gives."""

    @property
    def cost(self) -> int:
        """Of one sweep, in rows visited."""

    def run(self, sweeps: Slice) -> tuple[Steps, Steps]: ...


# Given a chain's number and seed, start it.
Starter: TypeAlias = Callable[[int, np.random.SeedSequence], ChainState]
