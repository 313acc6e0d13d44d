"""Cut time into pieces, each of which has one hazard."""

import math
from dataclasses import dataclass, field

import numpy as np

from icfid._core.rounding import INSTANT, TINY
from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood.piecewise.clock import Clock

_LEAST_PIECES = 12
_MOST_PIECES = 80
SHARE_EVEN_IN_TIME = 0.25
_MOST_FOR_EXACT_TIMES = 120
_THIRDS = 3.0 ** -np.arange(1, 8)
_BEFORE_A_TIE = 1e-6  # of the gap that leads up to it: far more than an instant, and no hazard


def _even_edges(clock: Clock, events: float, more: int) -> FloatArray:
    """Cut evenly in a mix of events and time. Exact times need no smoothing, so they get more."""
    times = clock.times
    total = (clock.spread.sum() + clock.jump.sum()) or 1.0
    count = more + min(_MOST_PIECES, max(_LEAST_PIECES, 4 * math.cbrt(events)))
    for_exact = min(_MOST_FOR_EXACT_TIMES, clock.tied.sum()) * (clock.jump.sum() / total) ** 2
    per_event = (1 - SHARE_EVEN_IN_TIME) * count / total
    steps = np.empty((times.size, 2))
    steps[:, 0] = per_event * clock.spread
    steps[1:, 0] += SHARE_EVEN_IN_TIME * count * np.diff(times) / (times[-1] - times[0])
    steps[:, 1] = (per_event + for_exact / (clock.jump.sum() or 1.0)) * clock.jump
    along = steps.cumsum()
    marks = np.linspace(0, along[-1], round(along[-1]) + 1)[1:-1]
    # An edge that is meant to be an end point must not miss it by a rounding error.
    places = np.round(np.interp(marks, along, np.arange(times.size).repeat(2)), 9)
    edges = np.interp(places, np.arange(times.size), times)
    # A tie that fills a piece has no part in the hazard that leads up to it.
    filling = np.flatnonzero((steps[1:, 1] >= 1) & (clock.tied[1:] > 1) & clock.is_reached[1:]) + 1
    just_before = times[filling] - _BEFORE_A_TIE * (times[filling] - times[filling - 1])
    return np.concatenate((edges, just_before, cuts_near_origin(clock, edges)))


def cuts_near_origin(clock: Clock, edges: FloatArray) -> FloatArray:
    """A hazard may be singular at the origin. A first entry among later ones is no such point."""
    start, end = clock.times[[0, -1]]
    first = edges[edges > start].min(initial=end)
    return np.asarray(start + (first - start) * _THIRDS[: None if clock.has_origin else 0])


def _off_empty_stretches(clock: Clock, edges: FloatArray) -> FloatArray:
    """A stretch that no event can reach is one piece, or a part of the next exact time's."""
    times = clock.times
    size = clock.times.size
    stretch = times.searchsorted(edges)
    is_empty = ~clock.is_reached[stretch] & (edges < times[stretch])
    empty = stretch[is_empty]
    is_own_piece = (clock.jump[empty] == 0) & (empty < size - 1)
    edges = np.concatenate((edges[~is_empty], times[empty - 1], times[empty[is_own_piece]]))
    # After a last exact time the curve is level, as Kaplan and Meier's is.
    if size > 2 and clock.jump[-2] and not (clock.jump[-1] or clock.is_reached[-2:].any()):
        edges = edges[edges < times[-2]]
    return edges


@dataclass(frozen=True)
class Pieces:
    """Piece k runs from just after `edges[k]` to `edges[k + 1]`. The first holds its start too.

    A *place* is k, plus the share of piece k's hazard that has been accrued. Exact times take their
    share of a piece's events as jumps, and the rest is straight in time.
    """

    edges: FloatArray
    events: FloatArray
    exact_share: FloatArray
    jump_times: FloatArray
    tied: FloatArray  # the subjects at each jump
    jumped: FloatArray  # the places gained by the jumps before each, and by all
    common_visits: FloatArray = field(default_factory=lambda: np.empty(0))
    first_visit: float = np.inf

    @classmethod
    def of(cls, clock: Clock, events: float, knots: int | FloatArray | None) -> "Pieces":
        """`knots` are the caller's further edges: how many, or their times."""
        times = clock.times
        start, end = clock.times[[0, -1]]
        edges = _even_edges(clock, events, knots if isinstance(knots, int) else 0)
        if isinstance(knots, np.ndarray):
            edges = np.append(edges, knots)
        edges = _off_empty_stretches(clock, edges[(edges > start) & (edges < end)])
        if clock.jump[0]:  # events at the origin have a piece to themselves
            edges = np.append(edges, start + INSTANT * (times[1] - start))
        return cls.between(np.unique(np.append(edges, [start, end])), clock)

    @classmethod
    def between(cls, edges: FloatArray, clock: Clock) -> "Pieces":
        times = clock.times
        at = np.flatnonzero(clock.jump)
        piece = np.maximum(edges.searchsorted(times[at]) - 1, 0)
        size = edges.size - 1
        spread = np.diff(np.interp(edges, times, clock.spread.cumsum()))
        exact = np.bincount(piece, clock.jump[at], size)
        total = np.maximum(spread, 0.0) + exact
        jumped = np.append(0.0, np.cumsum(clock.jump[at] / total[piece]))
        share = exact / np.maximum(total, TINY)
        visits = clock.common_visits, clock.first_visit
        return cls(edges, total, share, times[at], clock.tied[at], jumped, *visits)

    @property
    def size(self) -> int:
        return self.edges.size - 1

    @property
    def share_of_exact_events(self) -> float:
        return float(self.events @ self.exact_share / (self.events.sum() or 1.0))

    def periods(self) -> FloatArray:
        """Return edges between which a rate is steady enough to read.

        Exact times are not smoothed, so their pieces are joined, as the bins of a histogram are.
        """
        so_far = np.append(0.0, self.events.cumsum())
        kept = [0]
        enough = so_far[-1] ** (2 / 3) * self.share_of_exact_events
        for k in range(1, self.size):
            if so_far[k] - so_far[kept[-1]] >= enough and so_far[-1] - so_far[k] >= enough / 2:
                kept.append(k)
        return np.unique(self.edges[[*kept, -1]])

    def place(self, times: FloatArray, is_after: BoolArray | bool = True) -> FloatArray:
        """Return the place just after each time, or else just before it."""
        straight = np.interp(times, self.edges, np.append(0.0, np.cumsum(1 - self.exact_share)))
        if self.jump_times.size:
            passed = self.jump_times.searchsorted(times)
            passed += is_after & (self.jump_times.take(passed, mode="clip") == times)
            straight += self.jumped[passed]
        return np.asarray(np.minimum(straight, self.size))
