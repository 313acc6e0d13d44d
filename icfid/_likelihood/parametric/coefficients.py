"""A family's own parameters and its coefficients, on the covariates' own scales."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.parametric.choice import Chosen
from icfid._likelihood.parametric.families import Array, Scale
from icfid._likelihood.parametric.group import finite
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.quantities import Populations, expit
from icfid._likelihood.parametric.region import with_gradients


def location_and_spread(layout: Layout, theta: Array, x: FloatArray) -> tuple[Array, Array, Array]:
    """Return mu at these standardised covariates, sigma and the shape."""
    parts = layout.parts(theta)
    sigma = layout.scale.spread / parts.tau
    return layout.scale.center + sigma * (parts.gamma @ x), sigma, parts.shape


class Parameters(NamedTuple):
    """These are R's parameters of one family, for one covariate pattern."""

    layout: Layout
    population: Populations

    def _by_name(self, theta: FloatArray) -> dict[str, tuple[Scale, Array]]:
        layout = self.layout
        named = layout.family.parameters(
            *location_and_spread(layout, theta, self.population.x[0, 0])
        )
        if layout.cure_columns:
            named["cured"] = ("plain", theta[..., layout.cure] @ self.population.cure[0, 0])
        return named

    @property
    def _scales(self) -> dict[str, Scale]:
        return {
            name: scale for name, (scale, _) in self._by_name(np.ones(self.layout.size)).items()
        }

    @property
    def names(self) -> list[str]:
        return list(self._scales)

    @property
    def size(self) -> int:
        return len(self._scales)

    def linked(self, layout: Layout, theta: FloatArray, which: IntArray) -> FloatArray:
        center, spread = layout.scale.center, layout.scale.spread
        values = [
            (value - center) / spread if scale == "location" else value
            for scale, value in self._by_name(theta).values()
        ]
        return np.asarray(np.array(values)[which, np.arange(which.size)])

    def back(self, layout: Layout, linked: FloatArray, which: IntArray) -> FloatArray:
        located = layout.scale.center + layout.scale.spread * linked
        on_scales = {"log": np.exp(linked), "location": located, "plain": linked}
        values = [expit(linked) if k == "cured" else on_scales[v] for k, v in self._scales.items()]
        return np.asarray(np.array(values)[which, np.arange(which.size)])


def _sums(layout: Layout, contrasts: FloatArray) -> FloatArray:
    """Put contrasts of the standardised coefficients among all the parameters."""
    sums = np.zeros((len(contrasts), layout.size))
    sums[:, 1 : layout.columns] = contrasts[:, : layout.columns - 1]
    sums[:, layout.cure.start + 1 :] = contrasts[:, layout.columns - 1 :]
    return sums


class _Contrasts(NamedTuple):
    """Each has length 1, and is of gamma or of the cure.

    gamma / tau shifts y, and -gamma is the log of a ratio of hazards or of odds.
    """

    directions: FloatArray
    lengths: FloatArray
    is_of_time: bool

    @property
    def size(self) -> int:
        return self.lengths.size

    def _is_of_gamma(self, layout: Layout, which: IntArray) -> Array:
        return self.directions[which, : layout.columns - 1].any(axis=1, keepdims=True)

    def linked(self, layout: Layout, theta: FloatArray, which: IntArray) -> FloatArray:
        values = (theta @ _sums(layout, self.directions[which])[..., None])[..., 0]
        of_gamma = values / layout.parts(theta).tau if self.is_of_time else -values
        return np.where(self._is_of_gamma(layout, which), of_gamma, values)

    def back(self, layout: Layout, linked: FloatArray, which: IntArray) -> FloatArray:
        unit = np.where(
            self._is_of_gamma(layout, which) & self.is_of_time, layout.scale.spread, 1.0
        )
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
        is_of_cure = np.arange(self.scale.size) >= layout.columns - 1
        return is_of_cure | layout.family.is_of_logs | (not self.is_of_time)

    @cached_property
    def coefficients(self) -> FloatArray:
        if not self.scale.size:
            return self.scale
        return finite(self.chosen.best.value(self._of(np.eye(self.scale.size))))

    @cached_property
    def covariance(self) -> FloatArray:
        """It is the delta method's. Without a finite maximum there is none."""
        best = self.chosen.best
        size = self.scale.size
        if not size or best.fit.is_loose[: best.layout.slopes.stop].any():
            return np.full((size, size), np.nan)
        each = self._of(np.eye(size))
        which = np.arange(size)
        linked = partial(each.linked, best.layout)
        gradients = with_gradients(best.layout, linked, np.tile(best.fit.theta, (size, 1)), which)[
            1
        ]
        gradients = each.back(best.layout, gradients, which)
        gradients[np.isnan(self.coefficients)] = np.nan
        return np.asarray(gradients @ best.covariance @ gradients.T)

    def limits(self, contrasts: FloatArray, level: float) -> FloatArray:
        if not contrasts.size:
            return np.empty((3, 0))
        asked = self._of(contrasts)
        low, high = self.chosen.limits(asked, np.array([(1 - level) / 2]))[..., 0]
        tests = (self.chosen.test(partial(_sums, contrasts=k[None])) for k in asked.directions)
        return np.array([low, high, [test["p_value"] for test in tests]])

    def has_no_estimate(self, contrasts: FloatArray) -> BoolArray:
        """A coefficient that only a penalty holds is NaN already."""
        return np.zeros(len(contrasts), bool)

    def test(self, columns: Iterable[int]) -> dict[str, float]:
        return self.chosen.test(partial(_sums, contrasts=np.eye(self.scale.size)[list(columns)]))
