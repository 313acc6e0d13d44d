"""Lay one stratum out for the illness-death model: its pieces, and the priors that tie its hazards.

Nobody is seen just after falling ill, nor known to be ill before the first visit. So the hazard of
death after illness is h02(t) exp(psi(t) + rho(time ill)), with a prior on both psi and rho.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from icfid._core.rounding import ROUNDING
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.piecewise.causes.layout import straight_edges, with_jumps
from icfid._likelihood.piecewise.clock import Clock
from icfid._likelihood.piecewise.illness.likelihood import Courses, Rates
from icfid._likelihood.piecewise.penalty import Penalty, as_bands, as_matrix
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.rows import Rows

_LEAST_PIECES, _MOST_PIECES = 12, 30
# These are standard deviations: of psi's change over the whole axis, and of its mean.
_DRIFT_OF_PSI, _MEAN_OF_PSI = 1.0, 1.5
_DOUBLINGS = 2.0 ** np.arange(-7, 1)  # rho's edges, as shares of a long time ill
_LONG_ILL = 0.8  # the quantile that is taken for that time
_ZERO_OF_RHO = 6
# rho is near to a power of the time ill. These are the standard deviations of that power, of rho's
# second differences in the estimate, and of those that the limits allow for.
_POWER, _STIFF, _LOOSE = 0.5, 0.05, 0.3


class Histories(NamedTuple):
    """The `rows` have the intervals of the illness. `time` is death, or the last news."""

    rows: Rows
    time: FloatArray
    died: BoolArray

    def take(self, which: IntArray) -> "Histories":
        return Histories(self.rows.take(which), self.time[which], self.died[which])

    @property
    def transitions(self) -> BoolArray:
        """Mark the rows that were seen to make each.

        A death with no illness found is the second.
        """
        is_found = self.rows.had_event
        return np.array([is_found, self.died & ~is_found, self.died & is_found])

    @property
    def of_death(self) -> Rows:
        right = np.where(self.died, self.time, np.inf)
        return self.rows._replace(
            left=self.time, right=right, left_open=~self.died, right_closed=self.died
        )

    @property
    def of_either(self) -> Rows:
        """Someone who died unexamined left the well state after the last visit, and by death."""
        rows = self.rows
        ends_it = self.transitions[1]
        right = np.where(ends_it, self.time, rows.right)
        left_open = rows.left_open & (rows.left < right)
        return rows._replace(
            right=right, left_open=left_open, right_closed=rows.right_closed | ends_it
        )


def _pieces_of(histories: Histories) -> Pieces:
    columns: Any = map(np.concatenate, zip(histories.rows, histories.of_death, strict=True))
    both = Rows(*columns)
    count = round(
        np.clip(3 * math.cbrt(both.subjects @ both.had_event), _LEAST_PIECES, _MOST_PIECES)
    )
    none = np.empty(0)
    return with_jumps(np.unique(straight_edges(Clock.of(both), none, count)), none)


def _durations_of(histories: Histories, span: float) -> FloatArray:
    rows = histories.rows
    ill_for = histories.time - (rows.left + rows.right) / 2
    long = span
    if (counts := rows.weight * (ill_for > 0)).any():
        long = np.quantile(ill_for, _LONG_ILL - ROUNDING, weights=counts, method="inverted_cdf")
    # That subject's own time ill must not fall on either side of the edge by rounding.
    return np.asarray(long * (1 + ROUNDING) * _DOUBLINGS)


def _precision_of_psi(edges: FloatArray) -> FloatArray:
    shares = np.diff(edges) / np.ptp(edges)
    steps = np.diff(np.eye(shares.size), axis=0)
    walk = steps.T / ((shares[1:] + shares[:-1]) / 2) @ steps
    return np.asarray(walk / _DRIFT_OF_PSI**2 + np.outer(shares, shares) / _MEAN_OF_PSI**2)


def _shapes_of_rho(size: int) -> tuple[FloatArray, FloatArray]:
    """Return the maps from rho's free values to its power, and to its second differences."""
    if size == 0:
        return np.empty(0), np.empty((0, 0))
    rho = np.insert(np.eye(size), _ZERO_OF_RHO, 0.0, axis=0)
    return (rho[-1] - rho[0]) / (size * math.log(2)), np.diff(rho, 2, axis=0)


def _penalty_of(pieces: Pieces, size_of_rho: int) -> Penalty:
    """The first two hazards are smooth. The third is the second, times psi and rho."""
    curvature, slopes = (np.kron(np.diag([1, 1, 0]), as_matrix(k)) for k in Penalty.of(pieces))
    slopes += np.kron(np.outer([0, -1, 1], [0, -1, 1]), _precision_of_psi(pieces.edges))
    power, second = _shapes_of_rho(size_of_rho)
    of_rho = np.outer(power, power) / _POWER**2 + second.T @ second / _STIFF**2
    matrices = np.pad(curvature, (0, size_of_rho)), scipy.linalg.block_diag(slopes, of_rho)
    return Penalty(*map(as_bands, matrices))


class IllnessLayout(NamedTuple):
    """The parameters are each transition's log hazard in each piece, and then rho's free values.

    A Markov model has no `durations`, and so no rho.
    """

    pieces: list[Pieces]  # they differ only in their counts of events
    durations: FloatArray
    courses: Courses
    exposure: FloatArray  # each row's time in each piece, up to its `left`
    guess: FloatArray
    penalty: Penalty

    @classmethod
    def of(cls, histories: Histories, *, is_markov: bool) -> "IllnessLayout":
        """Lay out rows with standardised covariates."""
        rows, time, died = histories
        pieces = _pieces_of(histories)
        edges = pieces.edges
        span = np.ptp(edges)
        durations = np.empty(0) if is_markov else _durations_of(histories, span)
        is_found = rows.had_event
        left = np.where(rows.is_exact, rows.right, rows.left)
        latest = np.where(is_found, rows.right, time)
        of_times = edges.searchsorted(np.column_stack([left, latest, time]) * (1 - ROUNDING)) - 1
        of_times = of_times.clip(0, pieces.size - 1)
        # If no visit found an illness, none is put down to the deaths either.
        latest = latest if is_found.any() else left
        courses = Courses(
            left, latest, time, is_found, died, of_times, rows.weight, rows.covariates
        )
        exposure = np.diff(np.clip(edges, rows.entry[:, None], left[:, None]))
        ill, dead = (
            np.bincount(of_times[:, k], rows.weight * marks, pieces.size)
            for k, marks in ((1, is_found), (2, died))
        )
        at_risk = rows.weight @ (time - rows.entry) / span + 1
        levels = np.log((np.sum([ill, dead, dead], axis=1) + 0.1) / at_risk)
        guess = np.pad(levels.repeat(pieces.size), (0, durations.size))
        counted = [replace(pieces, events=events.astype(float)) for events in (ill, dead, dead)]
        return cls(
            counted, durations, courses, exposure, guess, _penalty_of(pieces, durations.size)
        )

    @property
    def cells(self) -> list[IntArray]:
        """Return the runs of parameters whose level is free. The two deaths have one level."""
        return [np.arange(k * self.pieces[0].size) for k in (1, 2)]

    @property
    def added_at_risk(self) -> float:
        return 0.0

    @property
    def log_lengths(self) -> FloatArray:
        edges = self.pieces[0].edges
        return np.pad(np.tile(np.log(np.diff(edges) / np.ptp(edges)), 3), (0, self.durations.size))

    @property
    def is_free(self) -> BoolArray:
        """Mark the parameters among the rates and factors. One factor is held at 1."""
        size = 3 * self.pieces[0].size
        held = size + min(_ZERO_OF_RHO, self.durations.size)
        return np.not_equal(np.arange(self.guess.size + 1), held)

    def rates(self, h: FloatArray) -> Rates:
        edges = self.pieces[0].edges
        every = np.ones(h.size + 1)
        every[self.is_free] = h
        by_piece, factor = np.split(every, [3 * (edges.size - 1)])
        rate = by_piece.reshape(3, -1) / np.diff(edges)
        return Rates(edges, rate, np.r_[0.0, self.durations, np.inf], factor)

    @property
    def loose_pulls(self) -> FloatArray:
        """Return how the stiff prior would pull on the parameters, were rho drawn from the loose.

        No data can tell a direct death from an illness that kills at once, and with a loose rho
        the estimate drifts that way. So only the limits allow for one. Each column is independent.
        """
        pulls = (
            _shapes_of_rho(self.durations.size)[1].T * math.sqrt(_LOOSE**2 - _STIFF**2) / _STIFF**2
        )
        return np.pad(pulls, ((3 * self.pieces[0].size, 0), (0, 0)))
