"""A family's curve as a `Group`, with the limits of its likelihood region."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
import scipy

from icfid._core.errors import DataWarning, listed, warn
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._estimands.curve import FollowUp
from icfid._estimands.estimands import Estimand
from icfid._estimands.group import Group, HazardCurve, Judged, Limits, report_of
from icfid._estimands.question import Question
from icfid._likelihood.contrasts import Contrasted, Levels, SamplingDistribution, judged
from icfid._likelihood.parametric.along import FEW_TIMES, limits_along
from icfid._likelihood.parametric.choice import Chosen
from icfid._likelihood.parametric.distribution import Populations
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.quantities import Asked, of_family_alone

# A contrast reads limits at these two-sided p-values, and is straight in z between them.
_P_VALUES = (0.7, 0.45, 0.3, 0.2, 0.1, 0.05, 0.02, 0.005, 1e-3, 1e-4, 1e-6, 1e-10)
_NEXT_TO_NO_ERROR = 0.1  # its limits stand for an estimate that the data do not fix
_LAST_STEP = 0.02  # in z. Each limit costs a search, which is no closer itself
_TIMES_OF_A_HAZARD = 60


class Unending(FollowUp):
    """A family has a curve at every time. The axis says only how much of it to draw."""

    @property
    def end_of_follow_up(self) -> float:
        return self.axis.end

    @property
    def is_finished(self) -> bool:
        return False

    @property
    def last_known(self) -> float:
        return np.inf


def finite(values: FloatArray) -> FloatArray:
    return np.where(np.isfinite(values), values, np.nan)


def asked_of(
    estimand: Estimand, at: FloatArray, population: Populations, given: float | None
) -> Asked:
    places = np.array(list(estimand.columns(at).values()) or [at])
    return Asked(
        estimand, places, population, None if given is None else np.full(places[0].size, given)
    )


def limits_of(chosen: Chosen, asked: Asked, level: float) -> Limits:
    """With no maximum, a search at a very early time can end on the barrier, and so give 1.

    But F only rises, so its upper limit at the first visit holds before it too.
    """
    tails = np.array([(1 - level) / 2])
    low, high = chosen.limits(asked, tails)[..., 0]
    if asked.estimand.name not in ("cdf", "survival") or chosen.best.has_maximum:
        return low, high
    rows = chosen.best.units.rows
    first = np.where(rows.left > 0, rows.left, rows.right).min()
    if asked.places.min() < first < np.inf:
        later = chosen.limits(asked._replace(places=np.maximum(asked.places, first)), tails)[..., 0]
        if asked.estimand.name == "cdf":
            return low, np.minimum(high, later[1])
        return np.maximum(low, later[0]), high
    return low, high


class _Between(NamedTuple):
    """This is a contrast of two populations of one fit. A difference is in units of `scale`."""

    ours: Asked
    theirs: Asked
    is_ratio: bool
    scale: FloatArray

    @property
    def size(self) -> int:
        return self.ours.size

    @property
    def times(self) -> FloatArray | None:
        return self.ours.times

    @property
    def kind(self) -> Literal["other"]:
        return "other"

    def linked(self, layout: Layout, theta: FloatArray, which: IntArray) -> FloatArray:
        ours, theirs = (k.back(layout, k.linked(layout, theta, which), which) for k in self[:2])
        if self.is_ratio:
            return np.asarray(np.log(ours) - np.log(theirs))
        return np.asarray(np.arcsinh((ours - theirs) / self.scale[which, None]))

    def back(self, layout: Layout, linked: FloatArray, which: IntArray) -> FloatArray:
        return np.exp(linked) if self.is_ratio else np.sinh(linked) * self.scale[which, None]


@dataclass(frozen=True)
class FamilyGroup(Group):
    chosen: Chosen
    population: Populations
    draws = 0

    @property
    def family(self) -> str:
        return self.chosen.best.layout.family.title

    @property
    def has_background(self) -> bool:
        return self.chosen.best.layout.has_background

    @property
    def limits_in_words(self) -> str:
        return (
            "interval, allowing for the choice"
            if self.chosen.candidates[1:]
            else "likelihood interval"
        )

    def is_open(self, times: FloatArray) -> BoolArray:
        return np.zeros(times.size, bool)

    def hazard_curve(self, level: float) -> HazardCurve:
        axis = self.follow_up.axis
        start = axis.start if self.given is None else self.given
        times = start + (axis.end - start) * np.linspace(0, 1, _TIMES_OF_A_HAZARD) ** 1.5
        asked = of_family_alone("hazard at"), times
        return times, report_of(self.estimate(*asked), *self.limits(*asked, level)), False

    def _asked(self, estimand: Estimand, at: FloatArray) -> Asked:
        return asked_of(estimand, at, self.population, self.given)

    def own_estimate(self, estimand: Estimand, at: FloatArray) -> FloatArray:
        return finite(self.chosen.best.value(self._asked(estimand, at)))

    def limits(self, estimand: Estimand, at: FloatArray, level: float) -> Limits:
        low, high = limits_of(self.chosen, self._asked(estimand, at), level)
        if estimand.argument is None and high[0] == np.inf:
            self._warn_of_long_tails(estimand, at, level)
        return low, high

    def _warn_of_long_tails(self, estimand: Estimand, at: FloatArray, level: float) -> None:
        chosen = self.chosen
        if chosen.best.layout.cure_columns or not chosen.best.has_maximum:
            return
        aim = self._asked(estimand, at), np.ones(1), np.zeros(1, int), np.array([(1 - level) / 2])
        titles = [
            one.layout.family.title
            for one, _, depths in chosen.within_reach(aim[-1])
            if one.one_sided(*aim[:-1], depths)[0] == np.inf
        ]
        warn(
            f"The {estimand.name} of {self.name} has no upper limit: the rows allow a "
            f"{listed(titles)} tail so long that it is infinite. Report a quantile or `rmst`; or "
            "name in `family` only those that your subject allows.",
            DataWarning,
        )

    def _at_levels(self, quantity: Asked, levels: Levels) -> SamplingDistribution:
        center = self.chosen.best.value(quantity)[:, None]
        lows, highs = (
            np.hstack([np.where(np.isnan(center), side[:, :1], center), side])
            for side in self.chosen.limits(quantity, levels.tails)
        )
        outward = np.fmin.accumulate(lows, axis=1), np.fmax.accumulate(highs, axis=1)
        return SamplingDistribution(np.append(0.0, levels.z), *outward)

    def against(self, reference: Self, question: Question, at: FloatArray, _: FloatArray) -> Judged:
        is_ratio = question.contrast == "ratio"
        others = [p for p in _P_VALUES if not math.isclose(p, 1 - question.level)]
        levels = Levels.of(np.inf, *np.sort([*others, 1 - question.level])[::-1] / 2)
        ours, theirs = (group._asked(question.estimand, at) for group in (self, reference))
        if self.chosen is not reference.chosen:
            both = self._at_levels(ours, levels), reference._at_levels(theirs, levels)
            return Contrasted(*both, np.zeros(ours.size), is_ratio).judged(np.inf, question)
        scale = np.fmax.reduce(finite(np.abs([self.chosen.best.value(k) for k in (ours, theirs)])))
        between = _Between(ours, theirs, is_ratio, np.where(scale > 0, scale, 1.0))
        center = self.chosen.best.value(between)

        def limit(sign: FloatArray, which: IntArray, z: FloatArray) -> FloatArray:
            if not z.any() and not np.isnan(center).any():
                return center[which]
            tails = scipy.special.ndtr(-np.maximum(z, _NEXT_TO_NO_ERROR))
            found = sign * self.chosen.one_sided(between, sign, which, tails)
            return sign * np.fmax(np.where(np.isnan(found), np.inf, found), sign * center[which])

        def from_a_few(z_at_null: Callable[[IntArray], FloatArray]) -> FloatArray:
            if (times := between.times) is None or times.size <= FEW_TIMES:
                return z_at_null(np.arange(ours.size))
            places = self.chosen.best.layout.scale.y(times)
            with np.errstate(all="ignore"):
                z = limits_along(
                    places, np.zeros(times.size), np.ones(1), lambda _, k: z_at_null(k)
                )
            return np.asarray(np.minimum(z[0], levels.z[-1]))

        return judged(limit, ours.size, question, np.inf, levels.z[-1], _LAST_STEP, from_a_few)

    @classmethod
    def warn_of_assumptions(cls, estimand: Estimand, asked: list[tuple[Self, FloatArray]]) -> None:
        """The fit has warned already, if the data speak against its family."""
