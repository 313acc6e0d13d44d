"""A fitted family as a frozen distribution of SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from icfid._core.types import FloatArray
from icfid._likelihood.parametric.distribution import Distribution, Populations, expit
from icfid._likelihood.parametric.flexible import Gompertz
from icfid._likelihood.parametric.jets import Array
from icfid._likelihood.parametric.layout import Layout


def frozen_distribution(layout: Layout, theta: FloatArray, population: Populations) -> Any:
    """Return SciPy's own, or else one that asks the family."""
    family = layout.family
    parts = layout.parts(theta, population.x[0])
    if family.is_linear:
        values = np.ravel(
            np.broadcast_arrays(*family.mu_and_sigma(parts, layout.scale), parts.shape)
        )
        if (own := family.frozen(*values)) is not None:
            return own
    elif isinstance(family, Gompertz):
        (a,) = parts.tau + parts.stretch
        if a <= 0:
            raise ValueError("With a Gompertz shape below 0 some never have the event. Use `cdf`.")
        c = np.exp(-parts.location[0]) / a
        return scipy.stats.gompertz(c, scale=np.exp(layout.scale.center) / a)
    distribution = Distribution.of(layout, theta[None, None], population, None)

    def at(function: Callable[[Array], Array], values: Array) -> Array:
        with np.errstate(all="ignore"):
            return function(np.reshape(values, (-1, 1))).reshape(np.shape(values))

    class Fitted(scipy.stats.rv_continuous):  # type: ignore[misc]
        def _cdf(self, times: Array) -> Array:
            return expit(at(distribution.logit, times))

        def _sf(self, times: Array) -> Array:
            return expit(-at(distribution.logit, times))

        def _pdf(self, times: Array) -> Array:
            return np.exp(
                at(distribution.log_hazard, times)
                - np.logaddexp(0.0, at(distribution.logit, times))
            )

        def _ppf(self, probs: Array) -> Array:
            return layout.scale.time(family.y(family.inverse(np.log1p(-probs), parts.shape), parts))

    return Fitted(a=0.0, name=family.name)()
