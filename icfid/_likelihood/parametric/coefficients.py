"""A family's own parameters and its coefficients, on the covariates' own scales."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from icfid._core.caching import cached_property
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.parametric.choice import Chosen, Quantity
from icfid._likelihood.parametric.distribution import Populations, expit
from icfid._likelihood.parametric.families import Scale
from icfid._likelihood.parametric.flexible import Gompertz
from icfid._likelihood.parametric.group import finite
from icfid._likelihood.parametric.jets import Array
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.region import with_gradients
from icfid._likelihood.parametric.terms import TimeScale

_BACK: dict[Scale, Callable[[TimeScale, Array], Array]] = {
    "log": lambda _, v: np.exp(v),
    "logit": lambda _, v: expit(v),
    "location": lambda scale, v: scale.center + scale.spread * v,
    "per time": lambda scale, v: v / np.exp(scale.center),
    "plain": lambda _, v: v,
}


class Parameters(NamedTuple):
    """R's parameters of one family, for one covariate pattern."""

    layout: Layout
    population: Populations

    @property
    def times(self) -> None:
        return None

    @property
    def kind(self) -> Literal["other"]:
        return "other"

    def _by_name(self, theta: FloatArray) -> dict[str, tuple[Scale, Array]]:
        layout = self.layout
        x = self.population.x[0]
        named = layout.family.named(layout.parts(theta, x), layout.scale)
        if layout.cure_columns:
            named["cured"] = ("logit", layout.logit_of_cure(theta, x))
        if layout.has_background:
            named["background"] = ("logit", theta[..., layout.at["background"]])
        return named

    @property
    def scales(self) -> dict[str, Scale]:
        named = self._by_name(np.ones(self.layout.size))
        return {name: scale for name, (scale, _) in named.items()}

    @property
    def names(self) -> list[str]:
        return list(self.scales)

    @property
    def size(self) -> int:
        return len(self.scales)

    def linked(self, layout: Layout, theta: FloatArray, which: IntArray) -> FloatArray:
        center, spread = layout.scale.center, layout.scale.spread
        values = [
            (value - center) / spread if scale == "location" else value
            for scale, value in self._by_name(theta).values()
        ]
        return np.asarray(np.array(values)[which, np.arange(which.size), ..., 0])

    def back(self, layout: Layout, linked: FloatArray, which: IntArray) -> FloatArray:
        values = [_BACK[scale](layout.scale, linked) for scale in self.scales.values()]
        return np.asarray(np.array(values)[which, np.arange(which.size)])


def _sums(layout: Layout, contrasts: FloatArray) -> FloatArray:
    """Put contrasts of the standardised coefficients among all the parameters."""
    return np.asarray(contrasts @ np.eye(layout.size)[layout.of_terms])


def _of_growth(layout: Layout) -> BoolArray:
    """Mark the coefficients that add to a Gompertz shape."""
    at = layout.at["stretch"]
    is_of_shape = (layout.of_terms >= at.start) & (layout.of_terms < at.stop)
    return np.asarray(is_of_shape & isinstance(layout.family, Gompertz))


class _Contrasts(NamedTuple):
    """Each has length 1, and is of gamma, of the shape or of the cure.

    gamma / tau shifts y, and -gamma is the log of a ratio of hazards or of odds.
    """

    directions: FloatArray
    lengths: FloatArray
    is_of_time: bool

    @property
    def size(self) -> int:
        return self.lengths.size

    @property
    def times(self) -> None:
        return None

    @property
    def kind(self) -> Literal["other"]:
        return "other"

    def _is_of_gamma(self, layout: Layout, which: IntArray) -> Array:
        return self.directions[which, : layout.columns - 1].any(axis=1, keepdims=True)

    def linked(self, layout: Layout, theta: FloatArray, which: IntArray) -> FloatArray:
        values = (theta @ _sums(layout, self.directions[which])[..., None])[..., 0]
        tau = 1.0 if layout.tau is None else theta[..., layout.tau]
        of_gamma = values / tau if self.is_of_time else -values
        return np.where(self._is_of_gamma(layout, which), of_gamma, values)

    def back(self, layout: Layout, linked: FloatArray, which: IntArray) -> FloatArray:
        is_of_y = self._is_of_gamma(layout, which) & self.is_of_time
        unit = np.where(is_of_y, layout.scale.spread, 1.0)
        if (of_growth := self.directions[which][:, _of_growth(layout)].any(axis=1)).any():
            unit[of_growth] /= np.exp(layout.scale.center)
        return np.asarray(linked * unit * self.lengths[which, None])


@dataclass(frozen=True)
class FamilyEstimates:
    """`scale` is each column's standard deviation. The limits and tests are of the likelihood."""

    chosen: Chosen
    scale: FloatArray
    is_of_time: bool = True

    def _of(self, contrasts: FloatArray) -> _Contrasts:
        lengths = np.linalg.norm(contrasts / self.scale, axis=1)
        return _Contrasts(contrasts / self.scale / lengths[:, None], lengths, self.is_of_time)

    @cached_property
    def are_logs(self) -> BoolArray:
        layout = self.chosen.best.layout
        is_shift = self.is_of_time and not layout.family.is_of_logs
        return ~_of_growth(layout) & ~((layout.of_terms < layout.columns) & is_shift)

    @cached_property
    def coefficients(self) -> FloatArray:
        if not self.scale.size:
            return self.scale
        return finite(self.chosen.best.value(self._of(np.eye(self.scale.size))))

    def _jacobian(self, quantity: Quantity) -> FloatArray:
        best = self.chosen.best
        theta = np.tile(best.fit.theta, (quantity.size, 1))
        linked = partial(quantity.linked, best.layout)
        return with_gradients(best.layout, linked, theta, np.arange(quantity.size))[1]

    def covariance_with(self, parameters: Parameters | None) -> FloatArray:
        """Return the delta method's, with any `parameters` first: as logs or logits if they are."""
        best = self.chosen.best
        jacobian = np.empty((0, best.layout.size))
        if parameters is not None:
            scale = best.layout.scale
            units = {"location": scale.spread, "per time": np.exp(-scale.center * scale.is_of_logs)}
            factors = [[units.get(kind, 1.0)] for kind in parameters.scales.values()]
            jacobian = self._jacobian(parameters) * factors
        if self.scale.size:
            each = self._of(np.eye(self.scale.size))
            of_terms = each.back(best.layout, self._jacobian(each), np.arange(each.size))
            of_terms[np.isnan(self.coefficients)] = np.nan
            jacobian = np.vstack([jacobian, of_terms])
        if best.fit.is_loose[: best.layout.at["own"].stop].any():  # so there is none
            jacobian[:] = np.nan
        return np.asarray(jacobian @ best.covariance @ jacobian.T)

    @cached_property
    def covariance(self) -> FloatArray:
        return self.covariance_with(None)

    def draws(self, parameters: Parameters, count: int, rng: Generator) -> FloatArray:
        """Return a row for each parameter and each coefficient, and a column for each draw."""
        layout = self.chosen.best.layout
        theta = self.chosen.best.draws(count, rng)
        parts = []
        for one in (parameters, self._of(np.eye(self.scale.size))):
            which = np.arange(one.size)
            linked = one.linked(layout, np.broadcast_to(theta, (one.size, *theta.shape)), which)
            parts.append(one.back(layout, linked, which))
        return np.vstack(parts)

    def limits(self, contrasts: FloatArray, level: float) -> FloatArray:
        if not contrasts.size:
            return np.empty((3, 0))
        asked = self._of(contrasts)
        low, high = self.chosen.limits(asked, np.array([(1 - level) / 2]))[..., 0]
        return np.array(
            [low, high, self.chosen.p_values(partial(_sums, contrasts=asked.directions))]
        )

    def has_no_estimate(self, contrasts: FloatArray) -> BoolArray:
        """A coefficient that only a penalty holds is NaN already."""
        return np.zeros(len(contrasts), bool)

    def test(self, columns: Iterable[int]) -> dict[str, float]:
        return self.chosen.test(partial(_sums, contrasts=np.eye(self.scale.size)[list(columns)]))
