"""Choose among families, and give limits and tests that allow for the choice.

A family's region is where twice its log-likelihood is within c of the best, with

    c = n log(1 + t^2 / (n - p)),

for n subjects, p parameters beside the scale, and Student's t on n - p degrees of freedom. That is
exact for the normal linear model. The limits are the extremes over every candidate's region, each
measured from the best AIC. With clusters or sampling weights, a region is the ellipsoid of the
robust covariance.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, Protocol

import numpy as np
import scipy
from numpy.random import Generator

from icfid._core.caching import cached_property
from icfid._core.errors import ConvergenceWarning, warn
from icfid._core.progress import with_progress
from icfid._core.rounding import ROUNDING, TINY
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.parametric.along import FEW_TIMES, limits_along
from icfid._likelihood.parametric.fitting import FamilyFit, maximum
from icfid._likelihood.parametric.flexible import Spline
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.likelihood import Expansion
from icfid._likelihood.parametric.region import (
    MANY_PARAMETERS,
    Extremes,
    Quantities,
    SecantSurface,
    Surface,
    extremes,
)
from icfid._likelihood.parametric.roots import root_between
from icfid._likelihood.parametric.surrogates import ellipsoid, surrogate, with_fewer_nodes
from icfid._likelihood.units import Units

_DEEPEST_SURROGATE = 12.0  # five standard errors. Further out, a test reads the likelihood itself
_NEXT_TO_THE_TOP = 0.005  # in log-likelihood
_NOT_FIXED = 0.25  # of the 95% interval. The range so near a true maximum is a twentieth of it
# A share of the estimate. With a lower limit below it, the interval is wider than two estimates.
_AS_GOOD_AS_NO_RATE = 0.02
_A_TIE = 1e-3  # in AIC
_FURTHEST_DRAW, _DIGITS_OF_A_DRAW = 8.0, 3  # times a normal one; of a standard error
_USUAL_TAIL = np.array([0.025])
_GAIN_LEFT_OF_A_TEST = 1e-3


class Quantity(Protocol):
    """It gives several values from any family's parameters."""

    @property
    def size(self) -> int: ...

    @property
    def times(self) -> FloatArray | None:
        """Return the rising times, if it is one curve's values at them."""

    @property
    def kind(self) -> Literal["curve", "rate", "other"]:
        """Only a curve has one extreme. A rate is low where events come earlier, and also later."""

    def linked(self, layout: Layout, theta: FloatArray, which: IntArray) -> FloatArray:
        """Return them as `Quantities` does."""

    def back(self, layout: Layout, linked: FloatArray, which: IntArray) -> FloatArray:
        """Return their own values, by a rising map."""


def _own_values(theta: FloatArray, which: IntArray, layout: Layout) -> FloatArray:
    values = np.take_along_axis(theta, which[:, None, None], axis=2)[..., 0]
    return np.where((which == layout.tau)[:, None], np.log(np.abs(values)), np.arcsinh(values))


def _both_sides(
    one_sided: Callable[..., FloatArray], quantity: Quantity, levels: FloatArray
) -> FloatArray:
    grid: Any = np.meshgrid([-1.0, 1.0], np.arange(quantity.size), levels, indexing="ij")
    return one_sided(quantity, *(values.ravel() for values in grid)).reshape(grid[0].shape)


@dataclass(frozen=True)
class Candidate:
    """This is one family's fit, with the surface whose levels are its regions."""

    fit: FamilyFit
    units: Units
    _corners: dict[float, FloatArray] = field(default_factory=dict)

    @property
    def layout(self) -> Layout:
        return self.fit.layout

    @property
    def has_maximum(self) -> bool:
        return not self.fit.is_loose.any()

    @cached_property
    def _counted(self) -> float:
        """Return p. Exact times give a pivot in which the scale costs no degree of freedom."""
        layout = self.layout
        terms = self.fit.terms
        has_pivot = layout.tau is not None and layout.family.shape == "none"
        if not has_pivot or not layout.free[layout.tau].any() or self.units.is_robust:
            return layout.count
        is_exact = np.isclose(terms.left, terms.right, ROUNDING, 0.0) & (terms.window == 0)
        return layout.count - float(np.average(is_exact, weights=terms.weight))

    @cached_property
    def df(self) -> float:
        """With a cure, only the events are known to tell of the family, so only they count."""
        if self.units.survey is not None:
            return self.units.survey.df
        count = self.units.effective
        if self.layout.cure_columns:
            share = np.average(self.fit.terms.right < np.inf, weights=self.fit.terms.weight)
            count = min(count, float(share * self.units.rows.subjects.sum()))
        return max(1.0, count - self._counted)

    @cached_property
    def covariance(self) -> FloatArray:
        inverse = self.layout.inverse(self.fit.optimum.information)
        if not self.units.is_robust:
            return inverse
        scores = self.fit.likelihood.by_row(self.fit.theta, 2)[1] * self.units.rows.weight[:, None]
        influence = self.units.corrected(scores) @ inverse
        return np.asarray(influence.T @ influence)

    @cached_property
    def design_effect(self) -> float:
        """Where the scores cannot show it, each unit is taken to say no more than one subject."""
        if not self.units.is_robust:
            return 1.0
        if not self.has_maximum:
            return float(self.units.rows.weight.sum() / self.units.effective)
        return float(np.trace(self.covariance @ self.fit.optimum.information)) / self.layout.count

    def depth(self, tails: FloatArray) -> FloatArray:
        """Return how far below its top the region with so much beyond each limit reaches."""
        if not self.units.rows.had_event.any():  # the likelihood is then the exact tail
            return -np.log(tails) * self.design_effect
        squares = scipy.special.stdtrit(self.df, tails) ** 2
        if self.units.is_robust and self.has_maximum:
            return np.asarray(squares / 2)
        count = self.df + self._counted
        return np.asarray(count * np.log1p(squares / self.df) / 2 * self.design_effect)

    def p_value(self, depth: float, parameters: int) -> float:
        statistic = 2 * depth
        if not (self.units.is_robust and self.has_maximum):
            count = self.df + self._counted
            statistic = self.df * np.expm1(min(statistic / self.design_effect / count, 700.0))
        return float(scipy.special.fdtrc(parameters, self.df, statistic / parameters))

    @cached_property
    def _exact_surface(self) -> Surface:
        if self.units.is_robust and self.has_maximum:
            return ellipsoid(self.fit, self.layout.inverse(self.covariance))
        return Surface(self.layout, self.fit.likelihood.at, self.fit.optimum.penalised)

    @cached_property
    def _surrogate(self) -> Surface | None:
        return surrogate(self.fit) if self.has_maximum and not self.units.is_robust else None

    @cached_property
    def _by_secants(self) -> SecantSurface | None:
        is_plain = self.has_maximum and self.fit.is_concave and self.layout.held is None
        if self.layout.columns <= MANY_PARAMETERS or not is_plain or self.units.is_robust:
            return None
        first_order = partial(self.fit.likelihood.at, order=1)
        top = self.fit.optimum.penalised
        return SecantSurface(
            self.layout, first_order, top, center=self.fit.theta, at_center=self.covariance
        )

    @cached_property
    def surface(self) -> Surface:
        surface = self._surrogate or self._by_secants
        if surface is None and self.has_maximum and not self.units.is_robust:
            surface = with_fewer_nodes(self.fit)
        return surface or self._exact_surface

    @cached_property
    def _at_top(self) -> Expansion:
        return self.surface.at(self.fit.theta[None])

    def _from_top(
        self, quantities: Quantities, aims: tuple[IntArray, FloatArray, FloatArray]
    ) -> Extremes:
        size = aims[0].size
        top = Expansion(*(np.broadcast_to(k, (size, *k.shape[1:])) for k in self._at_top))
        return extremes(self.surface, quantities, aims, (np.tile(self.fit.theta, (size, 1)), top))

    def _corners_at(self, levels: FloatArray) -> FloatArray:
        """Return where each parameter is least and greatest, for each level."""
        size = self.layout.size
        if new := [level for level in np.unique(levels).tolist() if level not in self._corners]:
            level, sign, which = (
                k.ravel() for k in np.meshgrid(new, [-1.0, 1.0], range(size), indexing="ij")
            )
            theta = self._from_top(
                partial(_own_values, layout=self.layout), (which, sign, level)
            ).theta
            is_outside = self.surface.at(theta).value < level - _NEXT_TO_THE_TOP
            theta[is_outside] = self.fit.theta
            self._corners.update(zip(new, theta.reshape(len(new), -1, size), strict=True))
        return np.array([self._corners[level] for level in levels.tolist()])

    def limits(self, quantity: Quantity, depths: FloatArray) -> FloatArray:
        """Return the lower and the upper limits, by value and by depth."""
        return _both_sides(self.one_sided, quantity, depths)

    def one_sided(
        self, quantity: Quantity, sign: FloatArray, which: IntArray, depths: FloatArray
    ) -> FloatArray:
        aims, aim = np.unique(np.column_stack([sign, depths]), axis=0, return_inverse=True)
        times = quantity.times
        with np.errstate(all="ignore"):
            if self.fit.is_unbounded:
                values = np.inf * sign
            elif (
                times is None
                or not self.has_maximum
                or self.fit.modes
                or which.size <= FEW_TIMES * len(aims)
                or which.size < times.size
            ):
                values = self._searched(quantity, which, sign, depths).values
            else:
                values = self._along(quantity, times, aims)[aim.ravel(), which]
            return quantity.back(self.layout, values[:, None], which)[:, 0]

    def _along(self, quantity: Quantity, times: FloatArray, aims: FloatArray) -> FloatArray:
        """Return a curve's limits for each aim, which is a sign and a depth.

        Near times have nearly the same extreme point, so a search starts at the nearest one known.
        """
        quantities = partial(quantity.linked, self.layout)
        every = np.arange(times.size)
        centers = quantities(np.tile(self.fit.theta, (times.size, 1, 1)), every)[:, 0]
        ends: list[dict[int, tuple[FloatArray, ...]]] = [{} for _ in aims]

        def search(rows: IntArray, which: IntArray) -> FloatArray:
            sign, depths = aims[rows].T
            found = None
            if all(ends) and quantity.kind == "curve":
                nearest = (
                    ends[r][min(ends[r], key=lambda j: abs(j - k))]
                    for r, k in zip(rows, which, strict=True)
                )
                theta, *there = map(np.array, zip(*nearest, strict=True))
                found = extremes(
                    self.surface, quantities, (which, sign, -depths), (theta, Expansion(*there))
                )
            if found is None or not found.converged.all():
                found = self._searched(quantity, which, sign, depths)
            for k in np.flatnonzero(np.isfinite(found.values)):
                ends[rows[k]][which[k]] = found.theta[k], *(part[k] for part in found.there)
            return found.values

        return limits_along(self.layout.scale.y(times), centers, aims[:, 0], search)

    def _quantities(self, quantity: Quantity) -> Quantities:
        """A spline may be all but flat, and its rate would creep toward 0. So a low one is 0."""
        linked = partial(quantity.linked, self.layout)
        if quantity.kind != "rate" or not isinstance(self.layout.family, Spline):
            return linked

        def floored(theta: FloatArray, which: IntArray) -> FloatArray:
            center = np.broadcast_to(self.fit.theta, (len(theta), 1, theta.shape[2]))
            center, values = np.split(linked(np.hstack([center, theta]), which), [1], axis=1)
            return np.where(values < center + np.log(_AS_GOOD_AS_NO_RATE), -np.inf, values)

        return floored

    def _searched(
        self, quantity: Quantity, which: IntArray, sign: FloatArray, depths: FloatArray
    ) -> Extremes:
        """A region that may be curved or endless is also searched from corners and modes."""
        quantities = self._quantities(quantity)
        level = -depths
        found = self._from_top(quantities, (which, sign, level))
        values, converged = found.values, found.converged
        if not (
            (self._surrogate or (self.fit.is_concave and self.has_maximum)) and converged.all()
        ):
            corners = self._corners_at(level)
            at_corners = np.nan_to_num(sign[:, None] * quantities(corners, which), nan=-np.inf)
            every = [corners[np.arange(which.size), at_corners.argmax(axis=1)]]
            if self.layout.tau is not None and self.fit.is_loose[self.layout.tau]:
                every.append(corners[:, self.layout.tau])  # the flattest curve
            for starts in every:
                aims = which, sign, level
                again = extremes(self.surface, quantities, aims, (starts, self.surface.at(starts)))
                is_further = sign * again.values > sign * values
                converged = (converged & ~is_further) | again.converged | np.isinf(again.values)
                for ours, theirs in zip(
                    (values, found.theta, *found.there),
                    (again.values, again.theta, *again.there),
                    strict=True,
                ):
                    ours[is_further] = theirs[is_further]
        for mode in self.fit.modes if not self.units.is_robust else ():
            if (rows := mode.penalised - self.fit.optimum.penalised > level).any():
                starts = np.tile(mode.parameters, (rows.sum(), 1))
                aims = which[rows], sign[rows], level[rows]
                surface = self._exact_surface
                of_mode = extremes(surface, quantities, aims, (starts, surface.at(starts))).values
                values[rows] = sign[rows] * np.fmax(sign[rows] * of_mode, (sign * values)[rows])
        if not converged.all():
            warn(
                f"The search for some limits of the {self.layout.family.title} family did not "
                "converge, so they may be too narrow. A simpler model would fix them better.",
                ConvergenceWarning,
            )
        return found._replace(converged=converged)

    def value(self, quantity: Quantity) -> FloatArray:
        """Return the estimates. One that could be very different at no cost is NaN."""
        which = np.arange(quantity.size)
        if self.fit.is_unbounded:
            return np.full(which.size, np.nan)
        with np.errstate(all="ignore"):
            linked = quantity.linked(
                self.layout, np.tile(self.fit.theta, (which.size, 1, 1)), which
            )
            values = quantity.back(self.layout, linked, which)[:, 0]
            if self.has_maximum:
                return values
            depths = np.append(_NEXT_TO_THE_TOP, self.depth(_USUAL_TAIL))
            low, high = self.limits(quantity, depths)
            near, whole = (high - low).T
            whole = np.where(whole < np.inf, whole, np.abs(values) + np.abs(values - low[:, 1]))
            # An estimate that runs to an end of its range is that end.
            ends = quantity.back(self.layout, np.tile([-np.inf, np.inf], (which.size, 1)), which)
            for end, limit in zip(ends.T, (low, high), strict=True):
                values = np.where(limit[:, 0] == end, end, values)
            return np.where(near <= _NOT_FIXED * whole + TINY, values, np.nan)

    def draws(self, count: int, rng: Generator) -> FloatArray:
        """Draw normal directions. Each goes out until the surface has fallen as far as a normal's.

        That fall is scaled so that the 95% region is the same.
        """
        values, axes = np.linalg.eigh(self.layout.free.T @ self.covariance @ self.layout.free)
        normal = rng.standard_normal((count, values.size))
        moves = normal * np.sqrt(np.abs(values)) @ axes.T @ self.layout.free.T
        scale = self.depth(_USUAL_TAIL) / scipy.special.ndtri(_USUAL_TAIL) ** 2
        wanted = np.sqrt(scale * np.square(normal).sum(axis=1))

        surface = self.surface
        if not (self._surrogate or (self.units.is_robust and self.has_maximum)):
            surface = replace(
                self._exact_surface, unbarred=partial(self.fit.likelihood.at, order=0)
            )

        tried, fall = np.zeros((2, count))

        def excess(shares: FloatArray) -> FloatArray:
            if (new := shares != tried).any():
                fall[new] = -surface.at(self.fit.theta + shares[new, None] * moves[new]).value
            tried[:] = shares
            return np.asarray(np.sqrt(np.maximum(fall, 0.0)) - wanted).round(_DIGITS_OF_A_DRAW)

        with np.errstate(all="ignore"):
            shares = root_between(excess, np.zeros(count), np.full(count, _FURTHEST_DRAW))
        return np.asarray(self.fit.theta + shares[:, None] * moves)

    def depths_without_each(self, sums: FloatArray) -> FloatArray:
        """Return `depth_without` for each row alone."""
        depths = np.full(len(sums), np.nan)
        if self._by_secants is not None:
            depths = self._by_secants.depths_where_zero(sums, _GAIN_LEFT_OF_A_TEST / 10)
        for k in np.flatnonzero(np.isnan(depths)):
            depths[k] = self.depth_without(sums[[k]])
        return depths

    def depth_without(self, constraints: FloatArray) -> float:
        """Return how far the surface falls, where these sums of the parameters are all 0."""
        if self.fit.is_unbounded:
            return 0.0
        free = self.layout.free @ scipy.linalg.null_space(constraints @ self.layout.free)
        theta = self.fit.theta
        shared = self.covariance @ constraints.T
        nearest = theta - shared @ np.linalg.pinv(constraints @ shared) @ (constraints @ theta)
        others = [theta, *(mode.parameters for mode in self.fit.modes)]
        if self.layout.tau is not None:
            others.append(self.layout.start(self.layout, np.eye(theta.size)[self.layout.tau]))
        walds = (theta - nearest) @ self.fit.optimum.information @ (theta - nearest) / 2
        surface = (walds < _DEEPEST_SURROGATE and self._surrogate) or self._exact_surface
        depths = []
        for start in (nearest, *(nearest + free @ (free.T @ (k - nearest)) for k in others)):
            if fit := maximum(surface, start, free, _GAIN_LEFT_OF_A_TEST * max(1.0, float(walds))):
                depths.append(-fit[0].penalised - fit[0].gain * fit[1])
                if fit[1] and (self.fit.is_concave or self._surrogate) and not self.fit.modes:
                    break
        return max(0.0, min(depths, default=np.inf))


@dataclass(frozen=True)
class Chosen:
    """The first candidate gives the estimates. Each region is measured from the AIC `top`."""

    candidates: Sequence[Candidate]
    top: float

    @classmethod
    def among(cls, candidates: Sequence[Candidate], *, prefers_simple: bool) -> "Chosen":
        """A family with no finite maximum has no true AIC, so it wins only among its like."""
        sound = [one for one in candidates if one.fit.has_estimates] or candidates
        top = min(one.fit.aic for one in sound)
        # Where the data cannot tell families apart, rounding must not choose among them.
        in_order = sorted(candidates, key=lambda one: max(one.fit.aic, top + _A_TIE))
        best, *_ = eligible = [one for one in in_order if any(one is k for k in sound)]
        simple = [one for one in eligible if not isinstance(one.layout.family, Spline)][:1]
        for one in simple * prefers_simple:
            if cls([], top)._handicap(one) < one.depth(_USUAL_TAIL)[0]:
                best = one
        return cls([best, *(one for one in in_order if one is not best)], top)

    @cached_property
    def _with_regions(self) -> Sequence[Candidate]:
        return [one for one in self.candidates if not one.fit.is_unbounded] or self.candidates

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @property
    def alone(self) -> "Chosen":
        return Chosen(self.candidates[:1], self.best.fit.aic)

    def _handicap(self, candidate: Candidate) -> float:
        """Return how far below the best its own top lies, in the units of its surface."""
        # A spline stands for all the curves that are near it, so one of its knots costs nothing.
        is_spline = isinstance(candidate.layout.family, Spline)
        behind = max(0.0, (candidate.fit.aic - self.top) / 2 - is_spline)
        is_in_errors = candidate.units.is_robust and candidate.has_maximum
        return behind / candidate.design_effect if is_in_errors else behind

    def within_reach(self, tails: FloatArray) -> Iterator[tuple[Candidate, BoolArray, FloatArray]]:
        """Yield each candidate that has a region, the tails at which it has, and their depths."""
        for candidate in self._with_regions:
            depths = candidate.depth(tails) - self._handicap(candidate)
            if candidate is self.best:  # so that the limits hold the estimate at every level
                depths = np.maximum(depths, TINY)
            if (rows := depths > 0).any():
                yield candidate, rows, depths[rows]

    def limits(self, quantity: Quantity, tails: FloatArray) -> FloatArray:
        """Return the lower and the upper limits, by value and by tail."""
        return _both_sides(self.one_sided, quantity, tails)

    def one_sided(
        self, quantity: Quantity, sign: FloatArray, which: IntArray, tails: FloatArray
    ) -> FloatArray:
        """Return a limit for each of `which`: the lower where `sign` is -1, and else the upper."""
        furthest = np.full(which.size, np.nan)
        regions = list(self.within_reach(tails))
        for candidate, rows, depths in with_progress("Finding the limits", "families", regions):
            own = candidate.one_sided(quantity, sign[rows], which[rows], depths)
            furthest[rows] = np.fmax(furthest[rows], sign[rows] * own)
        return np.asarray(sign * furthest)

    def p_values(self, sums: Callable[[Layout], FloatArray]) -> FloatArray:
        """Test each sum of the parameters alone, as `test` does."""
        each = [
            [
                one.p_value(self._handicap(one) + k, 1)
                for k in one.depths_without_each(sums(one.layout))
            ]
            for one in self._with_regions
        ]
        return np.asarray(np.max(each, axis=0))

    def test(self, constraints: Callable[[Layout], FloatArray]) -> dict[str, float]:
        """Test that some sums of the parameters are 0, in the family that best allows for it."""
        tests = []
        for candidate in self._with_regions:
            rows = constraints(candidate.layout)
            depth = self._handicap(candidate) + candidate.depth_without(rows)
            tests.append((candidate.p_value(depth, len(rows)), 2 * depth))
        p_value, statistic = max(tests)
        return {"statistic": statistic, "df": len(rows), "p_value": p_value}
