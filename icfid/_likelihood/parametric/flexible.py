"""Gompertz's family and the spline, whose log cumulative hazard z is curved in log time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np

from icfid._core.rounding import TINY
from icfid._core.types import FloatArray
from icfid._likelihood.parametric import jets
from icfid._likelihood.parametric.families import (
    Exponential,
    Family,
    Gamma,
    GeneralizedGamma,
    Logistic,
    Loglogistic,
    Lognormal,
    Normal,
    Parts,
    Predictors,
    Scale,
    Weibull,
)
from icfid._likelihood.parametric.jets import Array, Jet
from icfid._likelihood.parametric.splines import NaturalSpline
from icfid._likelihood.parametric.terms import TimeScale

_SERIES_BELOW = 1e-3  # there a series loses fewer digits than the formula
_MOST_LOG_TIME = 300.0  # the square of its exponential is still finite


def _log_growth(w: Array) -> tuple[Array, Array, Array]:
    """Return log((exp(w) - 1) / w), and its two derivatives."""
    is_small = np.abs(w) < _SERIES_BELOW
    size = np.where(is_small, 1.0, np.abs(w))
    fall = -np.expm1(-size)
    value = np.maximum(w, 0.0) + np.log(fall / size)
    slope = (w > 0) + np.sign(w) * ((1 - fall) / fall - 1 / size)
    curvature = 1 / size**2 - (1 - fall) / fall**2
    series = w / 2 + w * w / 24, 0.5 + w / 12, 1 / 12
    value, slope, curvature = map(partial(np.where, is_small), series, (value, slope, curvature))
    return value, slope, curvature


class Gompertz(Weibull):
    """The hazard is exp(a t - x'gamma), with t = exp(y). If a is below 0, some have no event."""

    name = "gompertz"
    title = "Gompertz"
    has_sigma = False
    is_linear = False
    own_size = 1
    ratios = ("hazard",)
    holds: ClassVar = {"shape": ("growth", float), "rate": ("mu", lambda rate: -math.log(rate))}

    def z(self, y: Array, parts: Parts) -> Array:
        y = np.minimum(y, _MOST_LOG_TIME)
        return y + _log_growth((parts.tau + parts.stretch) * np.exp(y))[0] - parts.location

    def y(self, z: Array, parts: Parts) -> Array:
        a = parts.tau + parts.stretch
        a = np.where(a == 0, TINY, a)
        log_size = z + parts.location + np.log(np.abs(a))
        falling = np.log1p(-np.exp(np.minimum(log_size, 0.0)))
        return np.log(np.where(a > 0, np.logaddexp(0.0, log_size), falling) / a)

    def jets(self, ys: Sequence[Jet], given: Predictors, *, with_slope: bool) -> list[Jet]:
        a = given.local.of(given.at["own"])
        a = a if given.stretch is None else jets.plus(a, given.stretch)
        location = given.location()
        zs = []
        for y in ys:
            w = jets.times(a, jets.exp(y))
            value, slope, curvature = _log_growth(w.value)
            growth = jets.composed(value, [w], [slope], {(0, 0): curvature})
            zs.append(jets.minus(jets.plus(y, growth), location))
        return zs + ([jets.minus(w, growth)] if with_slope else [])

    def named(self, parts: Parts, scale: TimeScale) -> dict[str, tuple[Scale, Array]]:
        shape = parts.tau + parts.stretch
        return {"shape": ("per time", shape), "rate": ("log", -parts.location - scale.center)}


@dataclass(frozen=True, eq=False)
class Spline(Weibull):
    """Royston and Parmar's (2002) model: z is a natural cubic spline of y less x'gamma.

    A covariate thus multiplies the time, as in the simple families. `knots` are how many inner
    knots to place, or their times. It has a `spline` once they are placed on one group's y.
    """

    knots: int | FloatArray = 1
    spline: NaturalSpline = field(default_factory=lambda: NaturalSpline(np.empty(0)))
    name = "spline"
    has_sigma = False
    is_linear = False
    ratios = ("time",)
    holds: ClassVar = {}

    @property
    def title(self) -> str:  # type: ignore[override]
        inner = self.spline.knots.size - 2
        return "spline" if inner < 0 else f"{inner}-knot spline"

    @property
    def own_size(self) -> int:
        return self.spline.knots.size - 1

    def _y(self, u: Array, parts: Parts) -> Array:
        return u / np.exp(parts.stretch) + parts.location - parts.intercept

    def z(self, y: Array, parts: Parts) -> Array:
        u = (y - parts.location + parts.intercept) * np.exp(parts.stretch)
        return self.spline.at(u, parts.own) - parts.intercept

    def y(self, z: Array, parts: Parts) -> Array:
        return self._y(self.spline.inverse(z + parts.intercept, parts.own), parts)

    def cuts(self, z: Array, parts: Parts) -> Array:
        knots = self._y(self.spline.knots.reshape(-1, *[1] * (z.ndim - 1)), parts)
        return np.concatenate((self.y(z, parts), knots))

    def jets(self, ys: Sequence[Jet], given: Predictors, *, with_slope: bool) -> list[Jet]:
        local, at, _, stretch = given
        if at["gamma"].stop > 1:
            shift = given.location(1)
            ys = [jets.minus(y, shift) for y in ys]
        if stretch is not None:
            ys = [jets.times(y, jets.exp(stretch)) for y in ys]
        intercept = local.of(slice(0, 1))
        zs = [jets.minus(self.spline.jet(u, local, at["own"]), intercept) for u in ys]
        if with_slope:
            slope = jets.log(self.spline.jet(ys[0], local, at["own"], 1))
            zs.append(jets.plus(slope, stretch or Jet(0.0)))
        return zs

    def named(self, parts: Parts, scale: TimeScale) -> dict[str, tuple[Scale, Array]]:
        """Return the coefficients of flexsurv's basis in log time, and the knots as times."""
        spline = self.spline
        knots = [scale.center + scale.spread * self._y(knot, parts) for knot in spline.knots]
        per_log_time = np.exp(parts.stretch) / scale.spread
        slope = parts.own @ spline.slopes[0] * per_log_time
        # Each inner knot's term makes the third derivative leap there by 6.
        leaps = np.diff(spline.basis((spline.knots[1:] + spline.knots[:-1]) / 2, 3), axis=0)
        gammas = [-parts.intercept - slope * knots[0], slope]
        gammas += [parts.own @ leap * per_log_time**3 / 6 for leap in leaps]
        named: dict[str, tuple[Scale, Array]]
        named = {f"gamma{k}": ("plain", gamma) for k, gamma in enumerate(gammas)}
        return named | {f"knot{k}": ("log", knot) for k, knot in enumerate(knots)}


FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        *(Exponential(), Weibull(), Lognormal(), Loglogistic(), Gamma()),
        *(GeneralizedGamma(), Gompertz(), Spline(), Normal(), Logistic()),
    )
}
