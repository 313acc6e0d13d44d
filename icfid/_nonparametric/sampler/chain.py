"""A chain makes its draws in slices that are short enough to interrupt."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from icfid._estimands.axis import Axis
from icfid._nonparametric.curves import storage
from icfid._nonparametric.curves.curves import strings_of
from icfid._nonparametric.curves.storage import Block, Steps, trimmed
from icfid._nonparametric.sampler.protocol import Sampler, Slice

# A slice visits about this many rows, which takes some tens of milliseconds.
_ROWS_PER_SLICE = 4_000_000


class Fold(NamedTuple):
    """The bounds are kept only up to the `cut`, unless the way back holds the dated events."""

    cut: int
    has_dates: bool


class Chain:
    """With several lanes, each kept sweep adds one draw of each, in their order."""

    def __init__(
        self, state: Sampler, axis: Axis, burn: int, seed: np.random.SeedSequence, fold: Fold | None
    ) -> None:
        self._state = state
        self._axis = axis
        self.burn = burn
        self._fold = fold
        # The bounds have the same seed, but another generator.
        self._for_ends = np.random.Generator(np.random.PCG64(seed))
        self._own_spacing = 1
        self.sweeps = 0
        self.blocks: list[Block] = []

    @property
    def draws(self) -> int:
        return sum(block.draws for block in self.blocks)

    def _block(self, F_L: Steps, F_U: Steps) -> Block:
        F_L, F_U = (trimmed(steps, steps.offsets[-1]) for steps in (F_L, F_U))
        F_dated = None
        if (fold := self._fold) is not None:
            F_dated = storage.way_back(F_U, fold.cut) if fold.has_dates else None
            F_L, F_U = storage.until_fold(F_L, F_U, fold.cut)
        block = Block(F_L, F_U, self._for_ends.random((F_L.offsets.size - 1, 2)), None, F_dated)
        if self.blocks and self.blocks[-1].F_I is None:
            return block
        F_I = strings_of(block, self._axis, np.arange(block.draws))
        too_long = F_I.x.size > storage.MOST_VERTICES_STORED * block.draws
        return block if too_long else block._replace(F_I=F_I)

    def _run_until(self, end: int, kept: int, spacing: int, tick: Callable[[int], None]) -> None:
        while self.sweeps < end:
            past = min(end, self.sweeps + max(1, _ROWS_PER_SLICE // self._state.cost))
            if self._state.lanes > 1:  # or the room for their draws would be as many times larger
                past = min(
                    past,
                    kept + spacing * (_ROWS_PER_SLICE // self._state.cost // self._state.lanes) + 1,
                )
            sweeps = Slice(self.sweeps, past, kept, spacing, self.burn)
            F_L, F_U = self._state.run(sweeps)
            if sweeps.draws:
                self.blocks.append(self._block(F_L, F_U))
            kept = kept + sweeps.draws * spacing
            self.sweeps = past
            tick(sweeps.draws * self._state.lanes)

    def settle(self, tick: Callable[[int], None], most_spacing: float) -> bool:
        """Burn in. Return False if the draws would have to lie more than so many sweeps apart."""

        def discard(sweeps: int) -> None:
            self._run_until(self.sweeps + sweeps, self.sweeps + sweeps, 1, tick)

        discard(self.burn)
        spacing = self._state.settle(discard, most_spacing)
        self._own_spacing = spacing or 0
        self.burn = self.sweeps
        return spacing is not None

    def advance(self, draws: int, spacing: int, tick: Callable[[int], None]) -> None:
        """Keep `draws` more. `tick` hears of each slice's, and may raise."""
        rounds, spare = divmod(draws - 1, self._state.lanes)
        start = self.sweeps
        spacing = spacing * self._own_spacing
        self._run_until(start + (rounds + 1) * spacing, start + spacing - 1, spacing, tick)
        if unwanted := self._state.lanes - 1 - spare:
            tick(-unwanted)
            last = self.blocks.pop()
            self.blocks.append(last.select(np.arange(last.draws) < last.draws - unwanted))

    def halve(self) -> None:
        """Drop every other draw of each lane. The last stays, so that the spacing stays even."""
        remaining = self.draws
        kept = []
        while self.blocks:
            block = self.blocks.pop(0)
            keep = (remaining - 1 - np.arange(block.draws)) // self._state.lanes % 2 == 0
            remaining -= block.draws
            if keep.any():
                kept.append(block.select(keep))
        self.blocks = kept
