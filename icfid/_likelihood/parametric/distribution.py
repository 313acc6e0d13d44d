"""A family's distribution, over a population of covariate patterns.

Arrays have a row for each quantity, a column for each vector of parameters, and a last axis for the
patterns. Any further axes come first. A quantity has its own parameters, so that all can move
toward their own limits at once. Probabilities are logs, since a limit may lie far out in a tail.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.parametric.families import Parts, log_complement
from icfid._likelihood.parametric.jets import Array
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.roots import root_between
from icfid._likelihood.parametric.terms import TimeScale

# An integral is cut where the family reaches these logits, and at these shares of its end.
_LOGITS = np.array([-20, -12, -7, -4, -2, 0, 2, 4, 7, 11, 16, 22, 29, 36.0]).reshape(-1, 1, 1, 1)
_SHARES_OF_THE_END = 2.0 ** -np.array([0, 2, 4, 7, 11, 16, 24, 34, np.inf]).reshape(-1, 1, 1, 1)
_PLACES, _WEIGHTS = np.reshape(np.polynomial.legendre.leggauss(7), (2, -1, 1, 1, 1, 1))
VALUES_OF_AN_AREA = (_LOGITS.size + _SHARES_OF_THE_END.size) * _PLACES.size
_FAR = 1e100  # in y: it stands for infinity, and its cube is finite
_FURTHEST_APART = 1e3  # in y
_INSTANT = 1e-5  # of the time scale. A rate over it errs by as much


class Populations(NamedTuple):
    """The standardised design of each pattern, and its share.

    The first axis of `x` runs over the quantities, or has length 1 where they share one population.
    """

    x: FloatArray
    share: FloatArray

    def of(self, which: IntArray) -> "Populations":
        return self if len(self.x) == 1 else Populations(self.x[which], self.share)


def expit(logit: Array) -> Array:
    return np.exp(-np.logaddexp(0.0, -logit))


@dataclass(frozen=True)
class Distribution:
    """It may be `given` a start, after which the background has no part in it."""

    layout: Layout
    parts: Parts
    logit_of_cure: Array | None
    log_outside_background: Array
    log_share: FloatArray
    given: Array | None

    @classmethod
    def of(
        cls, layout: Layout, theta: FloatArray, population: Populations, given: Array | None
    ) -> "Distribution":
        cure = layout.logit_of_cure(theta, population.x) if layout.cure_columns else None
        outside: Array = 0.0
        if layout.has_background and given is None:
            outside = -np.logaddexp(0.0, theta[..., layout.at["background"].start])
        parts = layout.parts(theta, population.x)
        return cls(layout, parts, cure, outside, np.log(population.share), given)

    @property
    def _scale(self) -> TimeScale:
        return self.layout.scale

    @property
    def size(self) -> tuple[int, ...]:
        return tuple(self.parts.location.shape[:2])

    @property
    def start(self) -> Array:
        return 0.0 if self.given is None else self.given

    @cached_property
    def _log_uncured(self) -> Array:
        return 0.0 if self.logit_of_cure is None else -np.logaddexp(0.0, self.logit_of_cure)

    def _mean(self, logs: Array) -> Array:
        """Return the log of the mean over the patterns."""
        if self.log_share.size == 1:
            return logs[..., 0]
        top = np.nan_to_num(logs.max(axis=-1))
        return top + np.log(np.exp(logs - top[..., None] + self.log_share).sum(axis=-1))

    def _with_background(self, log_events: Array, log_whole: Array = 0.0) -> Array:
        outside = self.log_outside_background
        if np.ndim(outside) == 0:
            return log_events
        return np.logaddexp(log_events + outside, log_complement(outside) + log_whole)

    def _z(self, y: Array) -> Array:
        return self.layout.family.z(np.clip(y, -_FAR, _FAR)[..., None], self.parts)

    def _log_sf_of_uncured(self, y: Array) -> Array:
        return self.layout.family.log_sf(self._z(y), self.parts.shape)

    def _log_sf(self, y: Array) -> Array:
        """Return it for those who are not of the background."""
        logs = self._log_sf_of_uncured(y)
        if self.logit_of_cure is not None:
            logs = self._log_uncured + np.logaddexp(self.logit_of_cure, logs)
        return self._mean(logs)

    @cached_property
    def _log_left(self) -> Array:
        """Return the log of the share who are event-free at the start."""
        return 0.0 if self.given is None else self._log_sf(self._scale.y(self.given))

    def _log_between(self, early: Array, late: Array) -> Array:
        first, last = map(self._log_sf_of_uncured, (early, late))
        logs = first + np.log(-np.expm1(np.minimum(last - first, 0.0)))
        return self._mean(logs + self._log_uncured)

    def logit(self, times: Array) -> Array:
        """Return that of F."""
        y = self._scale.y(times)
        if self.given is not None:
            return self._log_between(self._scale.y(self.given), y) - self._log_sf(y)
        logs = self.layout.family.log_cdf(self._z(y), self.parts.shape) + self._log_uncured
        log_cdf = np.where(y > -np.inf, self._mean(logs), -np.inf)
        log_cdf = self._with_background(log_cdf, np.where(times < 0, -np.inf, 0.0))
        return log_cdf - self._log_sf(y) - self.log_outside_background

    def log_hazard(self, times: Array) -> Array:
        scale = self._scale
        length = _INSTANT * (np.exp(scale.center) if scale.is_of_logs else scale.spread)
        early, late = scale.y(times), scale.y(times + length)
        return self._log_between(early, late) - self._log_sf(early) - np.log(length)

    def quantile(self, probs: Array) -> Array:
        """Return it as a y, among those who are not of the background."""
        family = self.layout.family
        log_sf = np.log1p(-probs) + self._log_left
        of_uncured = log_sf
        if self.logit_of_cure is not None:
            share = log_complement(log_sf) - self._mean(self._log_uncured)
            of_uncured = log_complement(np.minimum(share, 0.0))
        z = family.inverse(np.broadcast_to(of_uncured, self.size)[..., None], self.parts.shape)
        y = family.y(z, self.parts)
        if self.log_share.size == 1:
            return np.where(of_uncured > -np.inf, y[..., 0], np.inf)
        # A mean of several patterns lies among their own quantiles, of which some may be infinite.
        low = y.min(axis=-1)
        high = np.minimum(y.max(axis=-1), low + _FURTHEST_APART)
        is_reached = (of_uncured > -np.inf) & (
            self._log_sf(high) <= log_sf * (1 - ROUNDING_OF_SUMS)
        )

        def excess(y: Array) -> Array:  # a log cumulative hazard is nearly straight in y
            return np.where(is_reached, np.log(np.maximum(self._log_sf(y) / log_sf, 0.0)), 0.0)

        return np.where(is_reached, root_between(excess, low, high), np.inf)

    @cached_property
    def _cuts(self) -> Array:
        family = self.layout.family
        z = family.inverse(-np.logaddexp(0.0, _LOGITS), self.parts.shape)
        return self._scale.time(family.cuts(z, self.parts))

    def _nodes(self, start: Array, end: Array) -> tuple[Array, Array, Array]:
        """Return the times, their y and the weights of a rule for each pattern's integral."""
        cuts = self._cuts
        end = np.where(end < np.inf, end, np.maximum(cuts.max(axis=0), start))
        # Only at the start of the curve itself may F rise more steeply than those cuts allow for.
        is_steep = (start <= 0) | (self.given is not None)
        more = start + (end - start) * np.where(
            is_steep, _SHARES_OF_THE_END, _SHARES_OF_THE_END > 0
        )
        inner = np.concatenate((cuts, more))
        is_inside = (inner > start) & (inner < end)
        inner = np.sort(np.where(is_inside, inner, end), axis=0)[: is_inside.sum(axis=0).max() + 1]
        cuts = np.concatenate((np.broadcast_to(start, inner[:1].shape), inner))
        if self._scale.is_of_logs:  # in which F is smooth at 0
            cuts = np.log(np.maximum(cuts, end * _SHARES_OF_THE_END[-2] / 2))
        half = np.diff(cuts, axis=0) / 2
        nodes = cuts[:-1] + half * (1 + _PLACES)
        times = np.exp(nodes) if self._scale.is_of_logs else nodes
        weights = half * _WEIGHTS * (times if self._scale.is_of_logs else 1.0)
        return times, (nodes - self._scale.center) / self._scale.spread, weights

    def log_areas(self, start: Array, end: Array, power: int = 1) -> tuple[Array, Array]:
        """Return the logs of the integrals of F and of S, in (time - start)^power."""
        family = self.layout.family
        start, end = (np.broadcast_to(v, self.size)[..., None] for v in (start, end))
        times, y, weights = self._nodes(start, end)
        weights = weights if power == 1 else weights * power * (times - start) ** (power - 1)
        log_sf = family.log_sf(family.z(y, self.parts), self.parts.shape)
        whole = power * np.log(end - start)
        first = 0.0 if self.given is None else self._log_sf_of_uncured(self._scale.y(self.given))
        areas = (weights * -np.expm1(np.minimum(log_sf - first, 0.0))).sum(axis=(0, 1))
        of_cdf = self._mean(np.log(areas) + self._log_uncured + first) - self._log_left
        top = log_sf.max(axis=(0, 1))
        logs = top + np.log((weights * np.exp(log_sf - top)).sum(axis=(0, 1)))
        if self.logit_of_cure is not None:
            logs = self._log_uncured + np.logaddexp(self.logit_of_cure + whole, logs)
        of_sf = self._mean(logs) - self._log_left + self.log_outside_background
        return self._with_background(of_cdf, whole[..., 0]), of_sf

    def logit_of_time_lost(self, horizons: Array) -> Array:
        """Return that of its share of the time from the start."""
        start = np.minimum(np.maximum(self.start, 0.0), horizons)
        lost, kept = self.log_areas(start, horizons)
        kept = np.logaddexp(kept, np.log(start))
        return np.where(horizons > start, lost - kept, -np.inf)

    def _log_moment(self, power: int) -> Array:
        """Return the log mean power of the time since the start. With a cure it is infinite."""
        family = self.layout.family
        if self.logit_of_cure is not None:
            return np.full(self.size, np.inf)
        if family.is_linear:
            mu, sigma = family.mu_and_sigma(self.parts, self._scale)
            whole = self._mean(power * mu + family.log_mgf(power * sigma, self.parts.shape))
            if self.given is None:
                return whole + self.log_outside_background
            is_finite = (whole < np.inf) | (not self._scale.is_of_logs)
        else:
            last = self._scale.time(family.y(np.log(_LOGITS[-1]), self.parts))
            is_finite = last.max(axis=-1) < np.inf
        return np.where(is_finite, self.log_areas(self.start, np.inf, power)[1], np.inf)

    @property
    def _is_of_sums(self) -> bool:
        """Return whether the time itself is mu plus sigma z, so that its moments are plain."""
        return not self._scale.is_of_logs and self.given is None and self.logit_of_cure is None

    def mean(self) -> Array:
        """Return it as a y."""
        if self._is_of_sums:
            return self.layout.family.y(0.0, self.parts) @ np.exp(self.log_share)
        if self.given is None and self._scale.is_of_logs:
            return (self._log_moment(1) - self._scale.center) / self._scale.spread
        return self._scale.y(self.start + np.exp(self._log_moment(1)))

    def log_std(self) -> Array:
        if not self._is_of_sums:
            first, second = self._log_moment(1), self._log_moment(2)
            log_variance = second + log_complement(2 * first - second)
            return np.where(second < np.inf, log_variance / 2, np.inf)
        mu, sigma = self.layout.family.mu_and_sigma(self.parts, self._scale)
        share = np.exp(self.log_share)
        squares = (mu - (mu @ share)[..., None]) ** 2 + self.layout.family.variance * sigma**2
        return np.log(squares @ share) / 2

    def _areas_of_day(self, days: Array) -> tuple[Array, Array]:
        is_before_0 = self._scale.is_of_logs & (days < 0)
        days = np.where(is_before_0, 0.0, days)
        of_cdf, of_sf = np.exp(self.log_areas(days, days + 1))
        return np.where(is_before_0, 0.0, of_cdf), np.where(is_before_0, 1.0, of_sf)

    def logit_of_day(self, days: Array, *, is_later: bool = False) -> Array:
        """Return that of ending so many calendar days after a start that is anywhere in its day.

        The chance is the rise in the area under F from the day before to this one. It may be among
        those whose end `is_later` than the day of their start.
        """
        F_before, S_before = self._areas_of_day(days - 1)
        F_on, S_on = self._areas_of_day(days)
        chance = np.where(F_on < 0.5, F_on - F_before, S_before - S_on)
        if is_later:
            chance = chance * (days > 0) / self._areas_of_day(0 * days)[1]
        return scipy.special.logit(chance.clip(0.0, 1.0))
