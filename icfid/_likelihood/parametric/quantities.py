"""A family's distribution over a population of covariates, and the estimands of it.

Every array here has a row for each quantity and a column for each vector of parameters. A quantity
has its own parameters, so that all can move toward their own limits at once. Probabilities are kept
as logs, since a limit may lie far out in a tail.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.types import FloatArray, IntArray
from icfid._estimands.curve import Curve
from icfid._estimands.estimands import Estimand
from icfid._estimands.links import Asinh, Link
from icfid._likelihood.parametric.families import Array, log_complement
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.terms import TimeScale

# An integral is cut where the family reaches these logits, and at these shares of its end.
_LOGITS = np.array([-20, -12, -7, -4, -2, 0, 2, 4, 7, 11, 16, 22, 29, 36.0])
_SHARES_OF_THE_END = 2.0 ** -np.array([0, 2, 4, 7, 11, 16, 24, 34])
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_MOST_STEPS, _SOLVED = 60, 1e-11
_FAR = 1e100  # in y: it stands for infinity, and its square is finite
_VALUES_AT_ONCE = 2_000_000


class Populations(NamedTuple):
    """These are the standardised covariates of a population, and their shares.

    The first axis runs over the quantities, or has length 1 where they share one population.
    """

    x: FloatArray
    cure: FloatArray
    share: FloatArray

    def of(self, which: IntArray) -> "Populations":
        return (
            self if len(self.x) == 1 else Populations(self.x[which], self.cure[which], self.share)
        )


def _root(excess: Callable[[Array], Array], older: Array, newer: Array) -> Array:
    """Find where it is 0 between two ends, by false position with the Illinois rule."""
    at_older, at_newer = excess(older), excess(newer)
    for _ in range(_MOST_STEPS):
        is_open = (np.abs(at_newer) > _SOLVED) & (np.abs(newer - older) > _SOLVED / 100)
        if not is_open.any():
            break
        share = at_newer / (at_newer - at_older)
        share = np.where((share > 0) & (share <= 1), share, 0.5)
        tried = np.where(is_open, newer + share * (older - newer), newer)
        at_tried = excess(tried)
        has_crossed = (at_tried > 0) != (at_newer > 0)
        older = np.where(has_crossed, newer, older)
        at_older = np.where(has_crossed, at_newer, at_older / 2)
        newer, at_newer = tried, at_tried
    return newer


@dataclass(frozen=True)
class Distribution:
    """Its arrays have a third axis, over the covariate patterns. It may be `given` a start."""

    layout: Layout
    location: Array
    tau: Array
    shape: Array
    logit_of_cure: Array | None
    log_share: FloatArray
    given: Array | None

    @classmethod
    def of(
        cls, layout: Layout, theta: FloatArray, population: Populations, given: Array | None
    ) -> "Distribution":
        parts = layout.parts(theta)
        cure = parts.cure @ population.cure.swapaxes(1, 2) if layout.cure_columns else None
        location = parts.gamma @ population.x.swapaxes(1, 2)
        tau, shape = parts.tau[..., None], parts.shape[..., None]
        return cls(layout, location, tau, shape, cure, np.log(population.share), given)

    @property
    def _scale(self) -> TimeScale:
        return self.layout.scale

    @cached_property
    def _log_uncured(self) -> Array:
        return 0.0 if self.logit_of_cure is None else -np.logaddexp(0.0, self.logit_of_cure)

    def _mean(self, logs: Array) -> Array:
        """Return the log of the mean over the patterns."""
        if self.log_share.size == 1:
            return logs[..., 0]
        top = np.nan_to_num(logs.max(axis=-1))
        return top + np.log(np.exp(logs - top[..., None] + self.log_share).sum(axis=-1))

    def _with_cure(self, log_sf: Array) -> Array:
        if self.logit_of_cure is None:
            return log_sf
        return self._log_uncured + np.logaddexp(self.logit_of_cure, log_sf)

    def _z(self, y: Array) -> Array:
        return self.tau * np.nan_to_num(y, posinf=_FAR, neginf=-_FAR)[..., None] - self.location

    def _log_sf(self, y: Array) -> Array:
        return self._mean(self._with_cure(self.layout.family.log_sf(self._z(y), self.shape)))

    def _log_cdf(self, y: Array) -> Array:
        return self._mean(self.layout.family.log_cdf(self._z(y), self.shape) + self._log_uncured)

    @cached_property
    def _log_left(self) -> Array:
        """Return the log of the share who are event-free at the start."""
        return 0.0 if self.given is None else self._log_sf(self._scale.y(self.given))

    def _log_between(self, early: Array, late: Array) -> Array:
        family = self.layout.family
        first, last = (family.log_sf(self._z(y), self.shape) for y in (early, late))
        return self._mean(
            first + np.log(-np.expm1(np.minimum(last - first, 0.0))) + self._log_uncured
        )

    def logit(self, times: Array) -> Array:
        """Return that of F."""
        y = self._scale.y(times)
        if self.given is None:
            return np.where(y > -np.inf, self._log_cdf(y) - self._log_sf(y), -np.inf)
        return self._log_between(self._scale.y(self.given), y) - self._log_sf(y)

    def _y_of_patterns(self, log_sf: Array) -> Array:
        z = self.layout.family.inverse(log_sf, self.shape)
        return (z + self.location) / self.tau

    def quantile(self, probs: Array) -> Array:
        """Return it as a y. A mean of several patterns lies among their own quantiles."""
        log_sf = np.log1p(-probs) + self._log_left
        of_uncured = log_sf
        if self.logit_of_cure is not None:
            share = log_complement(log_sf) - self._mean(self._log_uncured)
            of_uncured = log_complement(np.minimum(share, 0.0))
        y = self._y_of_patterns(np.broadcast_to(of_uncured, self.location.shape[:2])[..., None])
        low, high = y.min(axis=-1), y.max(axis=-1)
        is_reached = of_uncured > -np.inf

        def excess(y: Array) -> Array:  # a log cumulative hazard is nearly straight in y
            return np.where(is_reached, np.log(np.maximum(self._log_sf(y) / log_sf, 0.0)), 0.0)

        found = high if self.log_share.size == 1 else _root(excess, low, high)
        return np.where(is_reached, found, np.inf)

    def log_area(self, start: Array, end: Array, power: int = 1, *, of_cdf: bool = False) -> Array:
        """Return the log of the integral of S, or of F, in (time - start)^power."""
        scale = self._scale
        family = self.layout.family
        grow = (..., None, None)
        start, end = (np.broadcast_to(v, self.location.shape[:2])[grow] for v in (start, end))
        z = family.inverse(-np.logaddexp(0.0, _LOGITS), self.shape[..., None])
        cuts = scale.time((z + self.location[..., None]) / self.tau[..., None])
        end = np.where(end < np.inf, end, np.maximum(cuts[..., -1:], start))
        more = start + (end - start) * np.append(_SHARES_OF_THE_END, 0.0)
        more = np.broadcast_to(more, (*cuts.shape[:-1], more.shape[-1]))
        cuts = np.sort(np.concatenate((cuts.clip(start, end), more), axis=-1))
        if scale.is_of_logs:  # in which F is smooth at 0
            cuts = np.log(np.maximum(cuts, end * _SHARES_OF_THE_END[-1] / 2))
        half = np.diff(cuts)[..., None] / 2
        nodes = cuts[..., :-1, None] + half * (1 + _PLACES)
        times = np.exp(nodes) if scale.is_of_logs else nodes
        weights = half * _WEIGHTS * (times if scale.is_of_logs else 1.0)
        weights = weights * power * (times - start[..., None]) ** (power - 1)
        z = self.tau[grow] * (nodes - scale.center) / scale.spread - self.location[grow]
        log_sf = family.log_sf(z, self.shape[grow])
        if of_cdf:
            first: Array = np.zeros((1, 1))
            if self.given is not None:
                first = family.log_sf(self._z(scale.y(self.given)), self.shape)[grow]
            areas = (weights * -np.expm1(np.minimum(log_sf - first, 0.0))).sum(axis=(-2, -1))
            logs = np.log(areas) + self._log_uncured + first[..., 0, 0]
            return self._mean(logs) - self._log_left
        top = log_sf.max(axis=(-2, -1))
        logs = top + np.log((weights * np.exp(log_sf - top[grow])).sum(axis=(-2, -1)))
        if self.logit_of_cure is not None:
            whole = power * np.log(end - start)[..., 0]
            logs = self._log_uncured + np.logaddexp(self.logit_of_cure + whole, logs)
        return self._mean(logs) - self._log_left

    @property
    def start(self) -> Array:
        return 0.0 if self.given is None else self.given

    def logit_of_time_lost(self, horizons: Array) -> Array:
        """Return that of its share of the time from the start."""
        start = np.minimum(np.maximum(self.start, 0.0), horizons)
        lost = self.log_area(start, horizons, of_cdf=True)
        kept = np.logaddexp(self.log_area(start, horizons), np.log(start))
        return np.where(horizons > start, lost - kept, -np.inf)

    def _mu_and_sigma(self) -> tuple[Array, Array]:
        sigma = self._scale.spread / self.tau
        return self._scale.center + sigma * self.location, sigma

    def _log_moment(self, power: int) -> Array:
        """Return the log mean power of the time since the start. With a cure it is infinite."""
        mu, sigma = self._mu_and_sigma()
        whole = self._mean(power * mu + self.layout.family.log_mgf(power * sigma, self.shape))
        if self.given is not None:
            is_finite = (whole < np.inf) | (not self._scale.is_of_logs)
            whole = np.where(is_finite, self.log_area(self.given, np.inf, power), np.inf)
        return whole + (0.0 if self.logit_of_cure is None else np.inf)

    def mean(self) -> Array:
        """Return it as a y."""
        scale = self._scale
        if self.given is not None or self.logit_of_cure is not None:
            return scale.y(self.start + np.exp(self._log_moment(1)))
        if scale.is_of_logs:
            return (self._log_moment(1) - scale.center) / scale.spread
        return self.location / self.tau @ np.exp(self.log_share)

    def log_std(self) -> Array:
        if self._scale.is_of_logs or self.given is not None or self.logit_of_cure is not None:
            first, second = self._log_moment(1), self._log_moment(2)
            return np.where(
                second < np.inf, (second + log_complement(2 * first - second)) / 2, np.inf
            )
        mu, sigma = self._mu_and_sigma()
        share = np.exp(self.log_share)
        between = (mu - (mu @ share)[..., None]) ** 2 @ share
        return np.log(between + self.layout.family.variance * sigma[..., 0] ** 2) / 2

    def logit_of_day(self, days: Array) -> Array:
        """Return that of ending so many calendar days after a start that is anywhere in its day.

        The chance is the rise in the area under F from the day before to this one.
        """
        earlier = np.maximum(days - 1, 0.0)
        F_before, F_on = (np.exp(self.log_area(k, k + 1, of_cdf=True)) for k in (earlier, days))
        S_before, S_on = (np.exp(self.log_area(k, k + 1)) for k in (earlier, days))
        chance = np.where(days == 0, F_on, np.where(F_on < 0.5, F_on - F_before, S_before - S_on))
        return np.log(chance.clip(0.0, 1.0)) - np.log1p(-chance.clip(0.0, 1.0))


def expit(logit: Array) -> Array:
    return np.exp(-np.logaddexp(0.0, -logit))


_OF_AN_AREA = (_LOGITS.size + _SHARES_OF_THE_END.size) * _PLACES.size


@dataclass(frozen=True)
class _FamilyCurve:
    """A distribution as the `Curve` that estimands read. Queries have a column for each value."""

    of: Distribution

    def cdf(self, times: FloatArray) -> FloatArray:
        return np.array([expit(self.of.logit(one[:, None])) for one in times])

    def quantile(self, probs: FloatArray) -> FloatArray:
        return self.of.layout.scale.time(np.array([self.of.quantile(k[:, None]) for k in probs]))

    def area(self, times: FloatArray) -> FloatArray:
        ends = times[..., None]
        starts = np.minimum(self.of.start, ends)
        areas = starts + np.zeros(self.of.tau.shape[:2])
        for k in np.flatnonzero((starts < ends).any(axis=(1, 2))):
            areas[k] += np.nan_to_num(np.exp(self.of.log_area(starts[k], ends[k])))
        return np.asarray(areas)


class _InLogs(NamedTuple):
    """`linked` gives a value on a scale with no bounds, and `back` its own value from that."""

    linked: Callable[[Distribution, Array], Array]
    back: Callable[[TimeScale, Array, Array], Array]


# A search for a limit may start where a share is far below the rounding of 1 less it. So the
# distribution gives these in logs itself. Any other estimand reads it as it reads every curve.
_IN_LOGS = {
    "cdf": _InLogs(Distribution.logit, lambda _, v, __: expit(v)),
    "survival": _InLogs(lambda one, at: -one.logit(at), lambda _, v, __: expit(v)),
    "quantile": _InLogs(Distribution.quantile, lambda scale, v, _: scale.time(v)),
    "time_lost": _InLogs(Distribution.logit_of_time_lost, lambda _, v, at: at * expit(v)),
    "rmst": _InLogs(lambda one, at: -one.logit_of_time_lost(at), lambda _, v, at: at * expit(v)),
    "mean": _InLogs(lambda one, _: one.mean(), lambda scale, v, _: scale.time(v)),
    "std": _InLogs(lambda one, _: one.log_std(), lambda _, v, __: np.exp(v)),
    "daily": _InLogs(Distribution.logit_of_day, lambda _, v, __: expit(v)),
}


class Asked(NamedTuple):
    """One estimand's values. `places` has a column for each, and `given` a time for each."""

    estimand: Estimand
    places: FloatArray
    population: Populations
    given: FloatArray | None

    @property
    def size(self) -> int:
        return int(self.places.shape[1])

    def _link(self, which: IntArray) -> Link:
        link = self.estimand.link
        return Asinh() if link is None else link(0.0, self.places[-1, which, None])

    def _linked(self, layout: Layout, theta: FloatArray, which: IntArray) -> FloatArray:
        places = self.places[:, which]
        given = None if self.given is None else self.given[which, None]
        if self.estimand.is_rate:  # so that it keeps its digits where few are left
            given = places[0, :, None] if given is None else np.maximum(given, places[0, :, None])
        distribution = Distribution.of(layout, theta, self.population.of(which), given)
        if self.estimand.name in _IN_LOGS:
            return np.asarray(_IN_LOGS[self.estimand.name].linked(distribution, places[0, :, None]))
        curve = cast(Curve, _FamilyCurve(distribution))
        return self._link(which).to(self.estimand.least(curve, curve, places)[0])

    def linked(self, layout: Layout, theta: FloatArray, which: IntArray) -> FloatArray:
        values = _OF_AN_AREA ** (not (self.estimand.is_crossing or self.estimand.is_curve))
        most = max(1, _VALUES_AT_ONCE // (theta.shape[1] * self.population.share.size * values))
        batches = (slice(k, k + most) for k in range(0, which.size, most))
        return np.concatenate([self._linked(layout, theta[k], which[k]) for k in batches])

    def back(self, layout: Layout, linked: FloatArray, which: IntArray) -> FloatArray:
        if (in_logs := _IN_LOGS.get(self.estimand.name)) is None:
            return self._link(which).back(linked)
        return np.asarray(in_logs.back(layout.scale, linked, self.places[0, which, None]))
