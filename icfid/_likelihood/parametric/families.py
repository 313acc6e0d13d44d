"""The families: each one's standard distribution G of z, and R's names for its parameters.

A family's `mu` and `sigma` are the location and the spread of log time, or of time itself. The
generalised gamma is in Prentice's form, as in R's flexsurv.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
import scipy

from icfid._core.rounding import TINY
from icfid._core.types import FloatArray
from icfid._likelihood.parametric import jets
from icfid._likelihood.parametric.jets import Array, Jet, Locals
from icfid._likelihood.parametric.terms import TimeScale

Scale: TypeAlias = Literal["log", "logit", "location", "per time", "plain"]
Shape: TypeAlias = Literal["none", "free", "sigma"]
_MOST_EXPONENT = 300.0  # the square of its exponential is still finite
_SHAPE_AND_SCALE: Any = {"shape": ("sigma", lambda shape: 1 / shape), "scale": ("mu", math.log)}
_LEAST_Q_FOR_SCIPY = 0.05  # below it, the scale of `gengamma` underflows
_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2


def _exp(z: Array) -> Array:
    return np.exp(np.minimum(z, _MOST_EXPONENT))


def log_complement(log_p: Array) -> Array:
    """Return log(1 - p) from log p, with all its digits at both ends."""
    return np.where(log_p < -math.log(2), np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


class Parts(NamedTuple):
    """A model's parameters, with a last axis for the covariate patterns. `own` has one more."""

    location: Array  # x'gamma
    intercept: Array
    own: Array  # tau, or what takes its place
    stretch: Array  # what the covariates of shape add
    shape: Array

    @property
    def tau(self) -> Array:
        return self.own[..., 0] if self.own.shape[-1] else 1.0


class Predictors(NamedTuple):
    """The same as jets, for one block of terms. `stretch` is None without covariates of shape."""

    local: Locals
    at: Mapping[str, slice]
    x: FloatArray
    stretch: Jet | None

    def location(self, first: int = 0) -> Jet:
        columns = slice(first, self.at["gamma"].stop)
        return self.local.of(columns, None if columns.stop == 1 else self.x[:, columns])


class Family(ABC):
    """F = G(z), where z rises with y. `shape` is a third parameter of G, or else NaN."""

    name: str
    title: str
    is_of_logs: ClassVar[bool] = True
    has_sigma: ClassVar[bool] = True  # or else it is 1
    shape: ClassVar[Shape] = "none"
    widest_shape: ClassVar[float] = np.inf  # beyond it G no longer changes
    ratios: ClassVar[tuple[str, ...]] = ("time",)  # what a covariate multiplies, or adds to
    is_linear: ClassVar[bool] = True  # z is, in y
    # What each parameter that can be held says of mu, of sigma, or of the shape.
    holds: ClassVar[dict[str, tuple[str, Callable[[float], float]]]]
    variance: ClassVar[float] = np.nan  # of z, in a family of time itself

    @abstractmethod
    def log_sf(self, z: Array, shape: Array) -> Array: ...

    @abstractmethod
    def log_pdf(self, z: Array, shape: Array) -> Array: ...

    @abstractmethod
    def slope(self, z: Array, shape: Array) -> Array:
        """Return the derivative of `log_pdf`."""

    @abstractmethod
    def curvature(self, z: Array, shape: Array) -> Array:
        """Return the derivative of `slope`."""

    @abstractmethod
    def inverse(self, log_sf: Array, shape: Array) -> Array:
        """Return the z that has this `log_sf`."""

    @abstractmethod
    def log_mgf(self, s: Array, shape: Array) -> Array:
        """Return the log of the mean of exp(s z), which may be infinite."""

    @abstractmethod
    def parameters(self, mu: Array, sigma: Array, shape: Array) -> dict[str, tuple[Scale, Array]]:
        """Return R's parameters. One on the "log" scale is given as its log."""

    @abstractmethod
    def frozen(self, mu: float, sigma: float, shape: float) -> Any:
        """Return SciPy's distribution, or None if it has none that can be computed."""

    @property
    def own_size(self) -> int:
        return int(self.has_sigma)

    def z(self, y: Array, parts: Parts) -> Array:
        return (parts.tau * y - parts.location) * np.exp(parts.stretch)

    def y(self, z: Array, parts: Parts) -> Array:
        return (z / np.exp(parts.stretch) + parts.location) / parts.tau

    def cuts(self, z: Array, parts: Parts) -> Array:
        """Return where to cut an integral in y: at these z, and wherever else F is less smooth."""
        return self.y(z, parts)

    def jets(self, ys: Sequence[Jet], given: Predictors, *, with_slope: bool) -> list[Jet]:
        """Return z at each y. With the slope, the log of dz/dy at the first y follows."""
        tau = given.local.of(given.at["own"]) if self.has_sigma else Jet(1.0)
        location = given.location()
        zs = [jets.minus(jets.times(tau, y), location) for y in ys]
        if given.stretch is None:
            return zs + [jets.log(tau)] * with_slope
        factor = jets.exp(given.stretch)
        slope = jets.plus(jets.log(tau), given.stretch)
        return [jets.times(z, factor) for z in zs] + [slope] * with_slope

    def mu_and_sigma(self, parts: Parts, scale: TimeScale) -> tuple[Array, Array]:
        sigma = scale.spread / parts.tau
        return scale.center + sigma * parts.location, sigma / np.exp(parts.stretch)

    def named(self, parts: Parts, scale: TimeScale) -> dict[str, tuple[Scale, Array]]:
        return self.parameters(*self.mu_and_sigma(parts, scale), parts.shape)

    def far_log_cdf(self, z: Array, shape: Array) -> Array:
        """Return log G where G underflows. So far out, it is the density over its slope."""
        return self.log_pdf(z, shape) - np.log(np.abs(self.slope(z, shape)))

    def log_cdf(self, z: Array, shape: Array) -> Array:
        log_sf = self.log_sf(z, shape)
        log_cdf = np.log(-np.expm1(log_sf))
        if (is_far := log_sf > -TINY).any():
            return np.where(is_far, self.far_log_cdf(z, shape), log_cdf)
        return log_cdf


class Weibull(Family):
    name = "weibull"
    title = "Weibull"
    ratios: ClassVar[tuple[str, ...]] = ("time", "hazard")
    holds = _SHAPE_AND_SCALE

    def log_sf(self, z: Array, shape: Array) -> Array:
        return -_exp(z)

    def log_pdf(self, z: Array, shape: Array) -> Array:
        return z - _exp(z)

    def slope(self, z: Array, shape: Array) -> Array:
        return 1 - _exp(z)

    def curvature(self, z: Array, shape: Array) -> Array:
        return -_exp(z)

    def inverse(self, log_sf: Array, shape: Array) -> Array:
        return np.log(-log_sf)

    def log_mgf(self, s: Array, shape: Array) -> Array:
        return scipy.special.gammaln(1 + s)

    def parameters(self, mu: Array, sigma: Array, shape: Array) -> dict[str, tuple[Scale, Array]]:
        return {"shape": ("log", -np.log(sigma)), "scale": ("log", mu)}

    def frozen(self, mu: float, sigma: float, shape: float) -> Any:
        return scipy.stats.weibull_min(1 / sigma, scale=np.exp(mu))


class Exponential(Weibull):
    name = title = "exponential"
    holds: ClassVar = {"rate": ("mu", lambda rate: -math.log(rate))}
    has_sigma = False

    def parameters(self, mu: Array, sigma: Array, shape: Array) -> dict[str, tuple[Scale, Array]]:
        return {"rate": ("log", -mu)}

    def frozen(self, mu: float, sigma: float, shape: float) -> Any:
        return scipy.stats.expon(scale=np.exp(mu))


class Lognormal(Family):
    name = title = "lognormal"
    holds: ClassVar = {"meanlog": ("mu", float), "sdlog": ("sigma", float)}

    def log_sf(self, z: Array, shape: Array) -> Array:
        return scipy.special.log_ndtr(-z)

    def far_log_cdf(self, z: Array, shape: Array) -> Array:
        return self.log_sf(-z, shape)

    def log_pdf(self, z: Array, shape: Array) -> Array:
        return -z * z / 2 - _HALF_LOG_TWO_PI

    def slope(self, z: Array, shape: Array) -> Array:
        return -z

    def curvature(self, z: Array, shape: Array) -> Array:
        return np.full(np.shape(z), -1.0)

    def inverse(self, log_sf: Array, shape: Array) -> Array:
        return -scipy.special.ndtri_exp(log_sf)

    def log_mgf(self, s: Array, shape: Array) -> Array:
        return s * s / 2

    def parameters(self, mu: Array, sigma: Array, shape: Array) -> dict[str, tuple[Scale, Array]]:
        return {"meanlog": ("location", mu), "sdlog": ("log", np.log(sigma))}

    def frozen(self, mu: float, sigma: float, shape: float) -> Any:
        return scipy.stats.lognorm(sigma, scale=np.exp(mu))


class Normal(Lognormal):
    name = title = "normal"
    ratios = ("difference",)
    holds: ClassVar = {"mean": ("mu", float), "sd": ("sigma", float)}
    is_of_logs = False
    variance = 1.0

    def parameters(self, mu: Array, sigma: Array, shape: Array) -> dict[str, tuple[Scale, Array]]:
        return {"mean": ("location", mu), "sd": ("log", np.log(sigma))}

    def frozen(self, mu: float, sigma: float, shape: float) -> Any:
        return scipy.stats.norm(mu, sigma)


class Loglogistic(Family):
    name = "loglogistic"
    title = "log-logistic"
    ratios = ("time", "odds")
    holds = _SHAPE_AND_SCALE

    def log_sf(self, z: Array, shape: Array) -> Array:
        return -np.maximum(z, 0.0) - np.log1p(np.exp(-np.abs(z)))

    def log_pdf(self, z: Array, shape: Array) -> Array:
        return z + 2 * self.log_sf(z, shape)

    def slope(self, z: Array, shape: Array) -> Array:
        return -np.tanh(z / 2)

    def curvature(self, z: Array, shape: Array) -> Array:
        return -2 * np.exp(self.log_pdf(z, shape))

    def inverse(self, log_sf: Array, shape: Array) -> Array:
        return log_complement(log_sf) - log_sf

    def log_mgf(self, s: Array, shape: Array) -> Array:
        return np.where(s < 1, -np.log(np.sinc(np.minimum(s, 1.0))), np.inf)

    def parameters(self, mu: Array, sigma: Array, shape: Array) -> dict[str, tuple[Scale, Array]]:
        return {"shape": ("log", -np.log(sigma)), "scale": ("log", mu)}

    def frozen(self, mu: float, sigma: float, shape: float) -> Any:
        return scipy.stats.fisk(1 / sigma, scale=np.exp(mu))


class Logistic(Loglogistic):
    name = title = "logistic"
    ratios = ("difference", "odds")
    holds: ClassVar = {"location": ("mu", float), "scale": ("sigma", float)}
    is_of_logs = False
    variance = math.pi**2 / 3

    def parameters(self, mu: Array, sigma: Array, shape: Array) -> dict[str, tuple[Scale, Array]]:
        return {"location": ("location", mu), "scale": ("log", np.log(sigma))}

    def frozen(self, mu: float, sigma: float, shape: float) -> Any:
        return scipy.stats.logistic(mu, sigma)


class GeneralizedGamma(Family):
    """k exp(Q z) has a gamma distribution of shape k = 1 / Q^2. At Q = 0, z is normal."""

    name = "generalized_gamma"
    title = "generalised gamma"
    shape: ClassVar[Shape] = "free"
    widest_shape = 20.0
    holds: ClassVar = {"mu": ("mu", float), "sigma": ("sigma", float), "Q": ("shape", float)}
    # In Q. There a saddlepoint formula errs by 1e-8, and SciPy's series stalls.
    _NEARLY_NORMAL = 0.01
    _LEAST_Q = 1e-7

    def _q(self, shape: Array) -> Array:
        return np.where(np.abs(shape) < self._LEAST_Q, self._LEAST_Q, shape)

    def _deviance(self, z: Array, q: Array) -> Array:
        w = np.minimum(q * z, _MOST_EXPONENT)
        series = w * w * (1 / 2 + w * (1 / 6 + w / 24))
        return np.where(np.abs(w) < self._NEARLY_NORMAL / 10, series, np.expm1(w) - w) / (q * q)

    def _stirling_error(self, k: Array) -> Array:
        exact = scipy.special.gammaln(k) - (k - 0.5) * np.log(k) + k - _HALF_LOG_TWO_PI
        return np.where(k > 100, (1 / 12 - 1 / (360 * k * k)) / k, exact)

    def log_sf(self, z: Array, shape: Array) -> Array:
        z, q = np.broadcast_arrays(z, self._q(shape))
        k = np.minimum(q**-2, self._NEARLY_NORMAL**-2)
        log_u = np.log(k) + q * z
        u = _exp(log_u)
        log_lower = np.log(scipy.special.gammainc(k, u))
        if (is_tiny := u < TINY).any():  # u underflows long before its power does
            log_lower = np.where(is_tiny, k * log_u - scipy.special.gammaln(k + 1), log_lower)
        log_sf = np.where(q > 0, log_complement(log_lower), log_lower)
        if (is_high := (log_lower > -self._NEARLY_NORMAL) & ~is_tiny).any():
            upper = scipy.special.gammaincc(k[is_high], u[is_high])
            log_sf[is_high] = np.where(q[is_high] > 0, np.log(upper), np.log1p(-upper))
        if (is_normal := np.abs(q) < self._NEARLY_NORMAL).any():
            root = np.sign(z) * np.sqrt(2 * self._deviance(z, q))
            log_sf = np.where(
                is_normal, scipy.special.log_ndtr(-root - q / 3 + q * q * z / 36), log_sf
            )
        if (is_far := log_sf < np.log(TINY)).any():
            log_sf = np.where(is_far, self.far_log_cdf(z, q), log_sf)
        return log_sf

    def log_pdf(self, z: Array, shape: Array) -> Array:
        q = self._q(shape)
        return -self._deviance(z, q) - (_HALF_LOG_TWO_PI + self._stirling_error(q**-2))

    def slope(self, z: Array, shape: Array) -> Array:
        q = self._q(shape)
        return -np.expm1(np.minimum(q * z, _MOST_EXPONENT)) / q

    def curvature(self, z: Array, shape: Array) -> Array:
        return -_exp(shape * z)

    def inverse(self, log_sf: Array, shape: Array) -> Array:
        log_sf, q = np.broadcast_arrays(log_sf, self._q(shape))
        k = np.minimum(q**-2, self._NEARLY_NORMAL**-2)
        log_lower: Array = np.where(q > 0, log_complement(log_sf), log_sf)
        is_low = log_lower < -math.log(2)
        u: Array = np.empty(k.shape)
        u[is_low] = scipy.special.gammaincinv(k[is_low], np.exp(log_lower[is_low]))
        u[~is_low] = scipy.special.gammainccinv(k[~is_low], -np.expm1(log_lower[~is_low]))
        log_u = np.where(u < TINY, (log_lower + scipy.special.gammaln(k + 1)) / k, np.log(u))
        normal = -scipy.special.ndtri_exp(log_sf)
        expanded = normal - q * (normal**2 + 2) / 6 + q * q * normal * (normal**2 + 5) / 36
        return np.where(np.abs(q) < self._NEARLY_NORMAL, expanded, (log_u - np.log(k)) / q)

    def log_mgf(self, s: Array, shape: Array) -> Array:
        q = self._q(shape)
        k = q**-2
        share = np.where(s * q > -1, s * q, np.nan)
        stirling = self._stirling_error(k * (1 + share)) - self._stirling_error(k)
        log_mgf = k * ((1 + share) * np.log1p(share) - share) - np.log1p(share) / 2 + stirling
        return np.where(s * q > -1, log_mgf, np.inf)

    def parameters(self, mu: Array, sigma: Array, shape: Array) -> dict[str, tuple[Scale, Array]]:
        return {"mu": ("location", mu), "sigma": ("log", np.log(sigma)), "Q": ("plain", shape)}

    def frozen(self, mu: float, sigma: float, shape: float) -> Any:
        if abs(shape) < _LEAST_Q_FOR_SCIPY * max(sigma, 1.0):
            return None
        log_scale = mu + sigma / shape * np.log(shape**2)
        return scipy.stats.gengamma(shape**-2, shape / sigma, scale=np.exp(log_scale))


class Gamma(GeneralizedGamma):
    """It is the generalised gamma whose Q is sigma. Then exp(mu) is the mean."""

    name = title = "gamma"
    shape = "sigma"
    holds: ClassVar = {"shape": ("sigma", lambda shape: 1 / math.sqrt(shape))}

    def parameters(self, mu: Array, sigma: Array, shape: Array) -> dict[str, tuple[Scale, Array]]:
        return {"shape": ("log", -2 * np.log(sigma)), "scale": ("log", mu + 2 * np.log(sigma))}

    def frozen(self, mu: float, sigma: float, shape: float) -> Any:
        return scipy.stats.gamma(sigma**-2, scale=np.exp(mu) * sigma**2)
