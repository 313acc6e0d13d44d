"""Lay one stratum's rows out on its pieces."""

from dataclasses import dataclass

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.rounding import ROUNDING
from icfid._core.types import FloatArray
from icfid._likelihood.piecewise.clock import Clock
from icfid._likelihood.piecewise.likelihood import Placed
from icfid._likelihood.piecewise.penalty import Penalty
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.rows import Rows


@dataclass(frozen=True)
class StratumLayout:
    """`lengths` are shares of follow-up. `events` are those of each piece, and never quite 0."""

    pieces: Pieces
    placed: Placed
    lengths: FloatArray
    events: FloatArray
    penalty: Penalty

    @classmethod
    def of(cls, rows: Rows, knots: int | FloatArray | None) -> "StratumLayout":
        pieces = Pieces.of(Clock.of(rows), float(rows.subjects @ rows.had_event), knots)
        lengths = np.diff(pieces.edges) / np.ptp(pieces.edges)
        events = pieces.events + 0.1 * lengths * (1 - pieces.exact_share)
        return cls(pieces, Placed.of(rows, pieces), lengths, events, Penalty.of(pieces))

    @property
    def log_lengths(self) -> FloatArray:
        return np.log(self.lengths)

    @cached_property
    def guess(self) -> FloatArray:
        """Guess theta as events over those at risk, had each come in the middle of its interval."""
        placed = self.placed
        size = self.lengths.size
        leaves = np.where(placed.right < 0, placed.left, (placed.left + placed.right) / 2)
        gone, come = (
            np.bincount(np.minimum(place + 0.25, size).astype(np.int64), placed.weight, size + 1)
            for place in (leaves, placed.entry)
        )
        at_risk = np.maximum(np.cumsum(come - gone)[:-1], 0.0) + gone[:-1]
        events = np.maximum(self.events, ROUNDING)
        return np.asarray(np.log(events / (at_risk + events) / self.lengths))
