"""Find the extremes of many quantities over the region where a surface is above a level.

At an extreme the surface is at the level, and its score s points against the quantity's gradient g.
With I the information, each step is I^-1 (s + lambda g), where lambda brings the quadratic model to
the level. That is sequential quadratic programming. A step is kept if what it gains in the quantity
outweighs what it takes from the surface beyond the level.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from icfid._core.progress import with_progress
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.likelihood import Expansion

# It takes parameters by quantity and column, and the quantities' numbers. Its values are on a scale
# with no bounds, on which 1 is a real change: a log, a logit, or a standardised time.
Quantities: TypeAlias = Callable[[FloatArray, IntArray], FloatArray]

_MOST_STEPS = 200
_CLOSE_ENOUGH = 0.02  # standard errors. The step that is then taken errs by its square
_NEXT_TO_NO_STEP = 1e-4  # standard errors
_STALLED, _STALLED_NEARBY = 1e-5, 0.3  # a share of the step; and that step in standard errors
_INSIDE = 1e-3  # a surface this far below the level is on the edge
_FOR_EVER = 200.0  # a quantity that moves so far has no limit
_RESTS_ON_THE_BARRIER = 0.5  # its move, were the barrier e times as far
_DIFFERENCE = 1e-6
_ROUNDING_OF_A_VALUE = 1e-14  # a smaller rise is none, as for a knot, which no parameter moves
_HELD = 1e-5  # of a gradient: ten times the error of its differences
_VALUES_AT_ONCE = 200_000
_MOST_SEARCHES_AT_ONCE = 5_000
MANY_PARAMETERS = 12
_MOST_SECANT_STEPS = 10


@dataclass(frozen=True)
class Surface:
    """This is a log-likelihood, or a quadratic in its place, less the barrier.

    It is 0 at its top.
    """

    layout: Layout
    unbarred: Callable[[FloatArray], Expansion]
    top: float = 0.0

    def at(self, theta: FloatArray) -> Expansion:
        value, score, information = self.unbarred(theta)
        with np.errstate(all="ignore"):
            height, gradient, curvatures = self.layout.barrier(theta)
            of_floor = self.layout.floor(theta)
            value = value - of_floor[0]
            gradient += of_floor[1]
            information += curvatures[:, None] * np.eye(theta.shape[1]) + of_floor[2]
            is_sound = np.isfinite(value + score.sum(axis=1) + information.sum(axis=(1, 2)))
        value = np.where(is_sound, value - height - self.top, -np.inf)
        return Expansion(value, score - gradient, information)

    def inverse(self, theta: FloatArray, here: Expansion) -> FloatArray:
        return self.layout.inverse(here.information)


@dataclass(frozen=True, kw_only=True)
class SecantSurface(Surface):
    """With many parameters the information costs most, so this one never finds it.

    It takes the inverse `at_center`, and corrects that along the way from there by the change in
    the score, as in BFGS. The steps are then rougher, and they end at the same points.
    """

    center: FloatArray
    at_center: FloatArray

    def inverse(self, theta: FloatArray, here: Expansion) -> FloatArray:
        way = theta - self.center
        curved = -np.vecdot(way, here.score)[:, None]
        pull = np.where(curved > _NEXT_TO_NO_STEP, here.score / curved, 0.0)
        moved = pull @ self.at_center
        factor = np.vecdot(moved, pull)[:, None] + np.where(
            pull.any(axis=1, keepdims=True), 1 / curved, 0.0
        )
        half = way[:, :, None] * (moved + factor * way / 2)[:, None]
        inverse = self.at_center + half + half.mT
        if isinstance(floor := self.layout.floor(theta)[2], np.ndarray):  # too steep for a secant
            return np.linalg.solve(np.eye(way.shape[1]) + inverse @ floor, inverse)
        return np.asarray(inverse)

    def depths_where_zero(self, sums: FloatArray, gain_left: float) -> FloatArray:
        """Return how far it falls where each sum of the parameters is 0; NaN if a search fails."""
        depths = np.full(len(sums), np.nan)
        most = max(1, _VALUES_AT_ONCE // self.center.size**2)
        for rows in np.array_split(np.arange(len(sums)), 1 + len(sums) // most):
            along = sums[rows] @ self.at_center
            theta = (
                self.center
                - along * (sums[rows] @ self.center / np.vecdot(sums[rows], along))[:, None]
            )
            for _ in range(_MOST_SECANT_STEPS):
                with np.errstate(all="ignore"):
                    here = self.at(theta)
                    inverse = self.inverse(theta, here)
                    uphill, along = (
                        np.vecdot(inverse, k[:, None]) for k in (here.score, sums[rows])
                    )
                    step = (
                        uphill
                        - along
                        * (np.vecdot(sums[rows], uphill) / np.vecdot(sums[rows], along))[:, None]
                    )
                    gain = np.vecdot(step, here.score) / 2
                is_done = (gain < gain_left) & np.isfinite(here.value)
                depths[rows[is_done]] = np.maximum(-here.value - gain, 0.0)[is_done]
                rows, theta = rows[~is_done], (theta + step)[~is_done]
                if rows.size == 0:
                    break
        return depths


class Extremes(NamedTuple):
    values: FloatArray
    theta: FloatArray
    converged: BoolArray
    there: Expansion


def with_gradients(
    layout: Layout, quantities: Quantities, theta: FloatArray, which: IntArray
) -> tuple[FloatArray, FloatArray]:
    count, size = theta.shape
    steps = _DIFFERENCE * np.maximum(np.abs(theta) / 100, 1.0)
    if layout.tau is not None:
        steps[:, layout.tau] = np.minimum(steps[:, layout.tau], _DIFFERENCE * theta[:, layout.tau])
    nudged = theta[:, None] + np.eye(size + 1, size, -1) * steps[:, None]
    values = quantities(nudged, which).reshape(count, size + 1)
    rises = values[:, 1:] - values[:, :1]
    rises[np.abs(rises) < _ROUNDING_OF_A_VALUE * np.maximum(np.abs(values[:, :1]), 1.0)] = 0.0
    return values[:, 0], rises / steps


class _Search:
    """It raises each of the `signs` times its quantity. Arrays have a row for each search."""

    def __init__(
        self,
        surface: Surface,
        quantities: Quantities,
        aims: tuple[IntArray, FloatArray, FloatArray],
        start: tuple[FloatArray, Expansion],
    ) -> None:
        self._surface = surface
        self._quantities = quantities
        self._which, self._signs, self._levels = aims
        self.theta = start[0].copy()
        self.here = Expansion(*(values.copy() for values in start[1]))
        self._value, self._gradient = self._signed(self.theta, np.arange(self._which.size))
        self._first = self._value.copy()
        self._share = np.ones(self._which.size)  # of the step that is tried next
        self.best = np.where(np.isnan(self._value), -np.inf, self._value)
        self.converged = np.ones(self._which.size, bool)

    def _signed(self, theta: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        layout = self._surface.layout
        value, gradient = with_gradients(layout, self._quantities, theta, self._which[rows])
        if layout.held is not None:  # what is left of a held parameter's gradient is rounding
            free = gradient @ layout.free @ layout.free.T
            gradient = np.where(
                np.abs(free) < _HELD * np.abs(gradient).max(axis=1)[:, None], 0, free
            )
        return self._signs[rows] * value, self._signs[rows, None] * gradient

    def _steps(self, rows: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return each step, its lambda, and its length in standard errors."""
        value, score, _ = here = Expansion(*(values[rows] for values in self.here))
        inverse = self._surface.inverse(self.theta[rows], here)
        size = np.abs(self._gradient[rows]).max(axis=1)
        direction = self._gradient[rows] / size[:, None]
        uphill = np.vecdot(inverse, score[:, None])
        along = np.vecdot(inverse, direction[:, None])
        room = np.maximum(2 * (value - self._levels[rows]) + np.vecdot(score, uphill), 0.0)
        spread = np.vecdot(direction, along)
        weight = np.sqrt(room / spread)
        step = uphill + weight[:, None] * along
        return (
            step,
            weight / size,
            np.sqrt(np.abs(np.vecdot(step, score + weight[:, None] * direction))),
        )

    def _finish(self, rows: IntArray, step: FloatArray, weight: FloatArray) -> None:
        """Take the last step unseen. A limit that the barrier holds back is infinite."""
        theta = self.theta[rows] + step
        values = self._signs[rows] * self._quantities(theta[:, None], self._which[rows])[:, 0]
        push = np.abs(self._surface.layout.barrier(theta)[1] * theta).sum(axis=1)
        is_held = (push > _RESTS_ON_THE_BARRIER * weight) & (push > _INSIDE)
        self.best[rows] = np.where(
            is_held, np.inf, np.where(np.isnan(values), self.best[rows], values)
        )

    def _try(self, rows: IntArray, step: FloatArray, weight: FloatArray) -> None:
        theta = self.theta[rows] + step
        there = self._surface.at(theta)
        value, gradient = self._signed(theta, rows)
        before, after = (
            np.maximum(self._levels[rows] - v, 0.0) for v in (self.here.value[rows], there.value)
        )
        gain = np.minimum(value - self._value[rows], np.vecdot(self._gradient[rows], step))
        is_kept = (weight * gain + 2 * (before - after) > 0) & (
            np.isfinite(value) | (after < _INSIDE)
        )
        self._share[rows] = np.where(
            is_kept, np.minimum(2 * self._share[rows], 1.0), self._share[rows] / 3
        )
        kept = rows[is_kept]
        for old, new in zip(
            (self.theta, self._value, self._gradient, *self.here),
            (theta, value, gradient, *there),
            strict=True,
        ):
            old[kept] = new[is_kept]
        self.best[rows] = np.fmax(self.best[rows], np.where(after < _INSIDE, value, np.nan))

    def run(self) -> None:
        rows = np.arange(self._which.size)
        for _ in range(_MOST_STEPS):
            is_far = self.best[rows] > np.maximum(self._first[rows], 0.0) + _FOR_EVER
            self.best[rows[is_far]] = np.inf
            gradient = self._gradient[rows]
            rows = rows[~is_far & np.isfinite(gradient).all(axis=1) & gradient.any(axis=1)]
            if rows.size == 0:
                return
            step, weight, errors = self._steps(rows)
            length = self._surface.layout.length(self.theta[rows], step)
            is_short = length < _CLOSE_ENOUGH
            is_stalled = self._share[rows] < _STALLED
            is_done = (errors < _CLOSE_ENOUGH) & is_short | (errors < _NEXT_TO_NO_STEP) | is_stalled
            self.converged[rows[is_stalled]] = errors[is_stalled] < _STALLED_NEARBY
            if is_done.any():
                last = np.where((is_short & ~is_stalled)[:, None], step, 0.0)
                self._finish(rows[is_done], last[is_done], weight[is_done])
            step *= (self._share[rows] / np.maximum(length, 1.0))[:, None]
            rows = rows[~is_done]
            if rows.size:
                self._try(rows, step[~is_done], weight[~is_done])
        if rows.size:
            self.converged[rows] = self._steps(rows)[2] < _STALLED_NEARBY


def extremes(
    surface: Surface,
    quantities: Quantities,
    aims: tuple[IntArray, FloatArray, FloatArray],
    start: tuple[FloatArray, Expansion],
) -> Extremes:
    """`aims` are each search's quantity, sign and level. Each starts inside its region."""
    parts = []
    most = int(np.clip(_VALUES_AT_ONCE // start[0].shape[1] ** 2, 1, _MOST_SEARCHES_AT_ONCE))
    batches = [slice(k, k + most) for k in range(0, aims[0].size, most)]
    for some in with_progress("Finding the limits", "batches", batches):
        which, signs, levels = aims[0][some], aims[1][some], aims[2][some]
        derivatives = Expansion(*(values[some] for values in start[1]))
        with np.errstate(all="ignore"):
            search = _Search(
                surface, quantities, (which, signs, levels), (start[0][some], derivatives)
            )
            search.run()
        parts.append((signs * search.best, search.theta, search.converged, *search.here))
    values, theta, converged, *there = map(np.concatenate, zip(*parts, strict=True))
    return Extremes(values, theta, converged, Expansion(*there))
