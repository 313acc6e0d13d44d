"""Lay one stratum out for the joint fit. Its causes share their pieces."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.piecewise.causes.likelihood import Events
from icfid._likelihood.piecewise.clock import Clock
from icfid._likelihood.piecewise.likelihood import between_slots
from icfid._likelihood.piecewise.model import Hazard
from icfid._likelihood.piecewise.penalty import Penalty
from icfid._likelihood.piecewise.pieces import SHARE_EVEN_IN_TIME, Pieces, cuts_near_origin
from icfid._likelihood.rows import Rows

_LEAST_PIECES = 12
_MOST_PIECES = 40
_MOST_OF_ALL_CAUSES = 160
_MOST_TIES = 60
_AN_INSTANT = 1e-9  # of a piece
_LEAST_EVENT_FREE = 0.1  # subjects who outlast each piece


def _ties(rows: Rows, is_own: np.ndarray, events_of_a_piece: float) -> FloatArray:
    """Return the exact times at which a cause has a jump, in place of a share of a piece.

    If most of its exact times tie, they were rounded, and each one is a jump.
    """
    exact = is_own & rows.is_exact
    times, place = np.unique(rows.right[exact], return_inverse=True)
    counts = np.bincount(place, rows.subjects[exact], times.size)
    if times.size <= min(_MOST_TIES, counts.sum() / 2):
        return times
    return np.extract((counts >= max(2.0, events_of_a_piece)) | (times == rows.entry.min()), times)


def straight_edges(clock: Clock, ties: FloatArray, count: int) -> FloatArray:
    """Cut evenly in a mix of events and time."""
    times = clock.times
    so_far = (clock.spread + clock.jump * ~np.isin(times, ties)).cumsum()
    along = (times - times[0]) / np.ptp(times) * SHARE_EVEN_IN_TIME
    along += (1 - SHARE_EVEN_IN_TIME) * so_far / (so_far[-1] or 1.0)
    places = np.interp(np.linspace(0, along[-1], count + 1), along, np.arange(times.size))
    edges = np.interp(np.round(places, 9), np.arange(times.size), times)
    return np.concatenate((edges, ties, cuts_near_origin(clock, edges)))


def with_jumps(edges: FloatArray, ties: FloatArray) -> Pieces:
    """Give each tie a piece that takes next to no time."""
    place = edges.searchsorted(ties)
    instants = ties + _AN_INSTANT * (edges[np.abs(place - 1)] - ties)
    edges = np.union1d(edges, instants)
    is_jump = np.zeros(edges.size - 1)
    is_jump[np.maximum(edges.searchsorted(ties) - 1, 0)] = 1.0
    return Pieces(edges, 0 * is_jump, is_jump, ties, np.ones(ties.size), np.arange(ties.size + 1.0))


class JointLayout(NamedTuple):
    """A cause has a hazard in its own `cells`: its straight pieces first, and then its jumps.

    The parameters are the logs of those hazards, one cause after another.
    """

    pieces: Pieces
    cells: list[IntArray]
    events: Events
    has_event: IntArray  # the rows of `events`
    before: Any  # sparse: from H at the pieces' edges to each row's hazard up to its `left`
    log_lengths: FloatArray
    guess: FloatArray
    penalty: Penalty
    counts: FloatArray  # of events, by piece and cause
    added_at_risk: FloatArray  # by parameter. It bounds h where nobody is seen to outlast a piece

    @classmethod
    def of(
        cls, rows: Rows, cause: IntArray, causes: int, knots: int | FloatArray | None
    ) -> "JointLayout":
        """Lay out rows with standardised covariates. Their `cause` is 0 if they have no event."""
        clock = Clock.of(rows)
        total = float(rows.subjects @ rows.had_event)
        most = min(_MOST_PIECES, _MOST_OF_ALL_CAUSES / causes)
        count = round(max(_LEAST_PIECES, min(most, 4 * math.cbrt(total))))
        own_ties = [_ties(rows, cause == c + 1, total / count) for c in range(causes)]
        ties = np.unique(np.concatenate(own_ties))
        edges = straight_edges(clock, ties, count + (knots if isinstance(knots, int) else 0))
        if isinstance(knots, np.ndarray):
            edges = np.append(edges, np.clip(knots, *clock.times[[0, -1]]))
        edges = np.unique(edges)
        pieces = replace(with_jumps(edges, ties), common_visits=clock.common_visits)

        has_event = np.flatnonzero(cause)
        exact = rows.is_exact
        size = pieces.size
        entry = pieces.place(rows.entry, rows.entry > 0)
        left = pieces.place(rows.left, rows.left_open & ~exact)
        right = pieces.place(rows.right, rows.right_closed | exact)
        # An exact time that is no jump of its own cause is the last instant before it.
        is_jump = np.zeros(cause.size, bool)
        for c, of_cause in enumerate(own_ties):
            is_jump |= (cause == c + 1) & exact & np.isin(rows.right, of_cause)
        right = np.where(exact & ~is_jump, left, right)
        left = np.where(is_jump, np.rint(left), np.minimum(left, right - _AN_INSTANT).clip(0))
        right = np.where(is_jump, left + 1, np.maximum(right, left + _AN_INSTANT / 2))
        columns: tuple[Any, ...] = left, right, cause - 1, rows.weight, rows.covariates
        events = Events(*(column[has_event] for column in columns))

        straight, jumps = (np.flatnonzero(pieces.exact_share == k) for k in (0, 1))
        lengths = np.where(pieces.exact_share, 1.0, np.diff(pieces.edges) / np.ptp(edges))
        counts = np.transpose([_spread(events, c, size) for c in range(causes)])
        leaves = np.where(cause > 0, (left + right) / 2, left)
        gone, come = (
            np.bincount(v.astype(np.int64), rows.weight, size + 1) for v in (leaves, entry)
        )
        at_risk = np.maximum(np.cumsum(come - gone)[:-1], 0.0) + gone[:-1]
        smooth = Penalty.of(with_jumps(edges, ties[:0]))
        cells = []
        guess = []
        bands = []
        for c, of_cause in enumerate(own_ties):
            is_spread = ((cause == c + 1) & ~is_jump).any()
            cells.append(
                np.append(straight[: size * is_spread], jumps[ties.searchsorted(of_cause)])
            )
            expected = counts[cells[c], c] + 0.1 * (lengths * (1 - pieces.exact_share))[cells[c]]
            guess.append(np.log(expected / (at_risk[cells[c]] + expected) / lengths[cells[c]]))
            bands.append(
                np.pad(
                    np.array(smooth)[..., : size * is_spread], ((0, 0), (0, 0), (0, of_cause.size))
                )
            )
        before = between_slots(
            entry, np.maximum(left, entry), np.zeros(1, np.int64), np.array([size])
        )
        event_free = (before.T @ rows.weight)[:0:-1].cumsum()[::-1]
        return cls(
            pieces,
            cells,
            events,
            has_event,
            before,
            np.log(lengths[np.concatenate(cells)]),
            np.concatenate(guess),
            Penalty(*np.concatenate(bands, axis=2)),
            counts,
            np.maximum(_LEAST_EVENT_FREE - event_free, 0.0)[np.concatenate(cells)],
        )

    @property
    def in_kernel(self) -> IntArray:
        """Return where each parameter lies among the pieces and the causes within each."""
        return np.concatenate([cells * len(self.cells) + c for c, cells in enumerate(self.cells)])

    def by_piece(self, h: FloatArray) -> FloatArray:
        """Spread the parameters' hazards over every piece and cause."""
        every = np.zeros(self.counts.shape)
        every.flat[self.in_kernel] = h
        return every

    def hazards(self, h: FloatArray, sums: FloatArray) -> list[Hazard]:
        """Return the hazard of each column of `sums`, which marks the causes that it adds up."""
        by_piece = self.by_piece(h)
        cells = [np.concatenate([self.cells[c] for c in np.flatnonzero(one)]) for one in sums.T]
        return [
            Hazard(replace(self.pieces, events=self.counts @ one), by_piece @ one, _distinct(own))
            for one, own in zip(sums.T, cells, strict=True)
        ]


def _distinct(cells: IntArray) -> IntArray:
    return cells[np.sort(np.unique(cells, return_index=True)[1])]


def _spread(events: Events, cause: int, size: int) -> FloatArray:
    """Count a cause's events in each piece, were each shared evenly among its parts."""
    is_of_cause = events.cause == cause
    first = events.left[is_of_cause].astype(np.int64)
    parts = events.parts[is_of_cause]
    share = events.weight[is_of_cause] / parts
    steps = np.bincount(first, share, size + 1) - np.bincount(first + parts, share, size + 1)
    return np.asarray(np.maximum(steps.cumsum()[:-1], 0.0), float)
