"""The estimands of a family, on scales with no bounds, for the search of its region."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from icfid._core.types import FloatArray, IntArray
from icfid._estimands.curve import Curve
from icfid._estimands.estimands import ESTIMANDS, Estimand
from icfid._estimands.links import Asinh, Link
from icfid._likelihood.parametric.distribution import (
    VALUES_OF_AN_AREA,
    Distribution,
    Populations,
    expit,
)
from icfid._likelihood.parametric.jets import Array
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.terms import TimeScale

_VALUES_AT_ONCE = 2_000_000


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
        areas = starts + np.zeros(self.of.size)
        for k in np.flatnonzero((starts < ends).any(axis=(1, 2))):
            areas[k] += np.nan_to_num(np.exp(self.of.log_areas(starts[k], ends[k])[1]))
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
    "daily, later": _InLogs(
        partial(Distribution.logit_of_day, is_later=True), lambda _, v, __: expit(v)
    ),
    "hazard at": _InLogs(Distribution.log_hazard, lambda _, v, __: np.exp(v)),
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

    @property
    def times(self) -> FloatArray | None:
        is_one_curve = len(self.population.x) == 1 and (
            self.given is None or np.ptp(self.given) == 0
        )
        is_in_time = self.estimand.argument in ("times", "horizon")
        are_rising = (np.diff(self.places[0]) > 0).all()
        return self.places[0] if is_one_curve and is_in_time and are_rising else None

    @property
    def kind(self) -> Literal["curve", "rate"]:
        return "rate" if self.estimand.name.startswith(("daily", "hazard")) else "curve"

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
        values = VALUES_OF_AN_AREA ** (not (self.estimand.is_crossing or self.estimand.is_curve))
        most = max(1, _VALUES_AT_ONCE // (theta.shape[1] * self.population.share.size * values))
        batches = (slice(k, k + most) for k in range(0, which.size, most))
        return np.concatenate([self._linked(layout, theta[k], which[k]) for k in batches])

    def back(self, layout: Layout, linked: FloatArray, which: IntArray) -> FloatArray:
        if (in_logs := _IN_LOGS.get(self.estimand.name)) is None:
            return self._link(which).back(linked)
        return np.asarray(in_logs.back(layout.scale, linked, self.places[0, which, None]))


def of_family_alone(name: Any) -> Estimand:
    """Return an estimand at some times, which only a family can give."""
    return replace(ESTIMANDS["cdf"], name=name)
