"""A family's curve answers every question that the other sources of curves do."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._estimands.axis import FreeAxis
from icfid._estimands.curve import FollowUp
from icfid._estimands.estimands import Estimand
from icfid._estimands.group import Group, Judged, Limits
from icfid._estimands.incidences import Incidence
from icfid._estimands.question import Question
from icfid._likelihood.contrasts import Contrasted, SamplingDistribution
from icfid._likelihood.estimates import p_value
from icfid._likelihood.parametric.choice import Chosen
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.quantities import Asked, Kinds

# A contrast reads limits at these two-sided p-values, and is straight in z between them.
_P_VALUES = (0.7, 0.45, 0.3, 0.2, 0.1, 0.05, 0.02, 0.005, 1e-3, 1e-4, 1e-6, 1e-10)
_BOUNDLESS = 1e300
_PERIODS_OF_A_HAZARD = 40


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


def asked_of(estimand: Estimand, at: FloatArray, kinds: Kinds, given: float | None) -> Asked:
    places = tuple(estimand.columns(at).values()) or (at,)
    return Asked(
        estimand.name, places, kinds, None if given is None else np.full(places[0].size, given)
    )


class _Between(NamedTuple):
    """This is a contrast of two populations of one fit. A difference is in units of `scale`."""

    ours: Asked
    theirs: Asked
    is_ratio: bool
    scale: FloatArray

    @property
    def size(self) -> int:
        return self.ours.size

    def linked(self, layout: Layout, theta: FloatArray, which: IntArray) -> FloatArray:
        ours, theirs = (k.back(layout, k.linked(layout, theta, which), which) for k in self[:2])
        if self.is_ratio:
            return np.asarray(np.log(ours) - np.log(theirs))
        return np.asarray(np.arcsinh((ours - theirs) / self.scale[which, None]))

    def back(self, layout: Layout, linked: FloatArray, which: IntArray) -> FloatArray:
        return np.exp(linked) if self.is_ratio else np.sinh(linked) * self.scale[which, None]


def _z_of(tails: FloatArray) -> FloatArray:
    return np.array([0.0, *(-NormalDist().inv_cdf(tail) for tail in tails)])


def _judged(chosen: Chosen, between: _Between, tails: FloatArray, place: int) -> Judged:
    """Return the limits at the level in `place`, and the p-value at which they reach no effect.

    A search is costly, so only the levels around that crossing are searched, on the side facing it.
    """
    equal = float(between.is_ratio)
    z = _z_of(tails)
    center = chosen.best.value(between)
    low, high = chosen.limits(between, tails[place - 1 : place])[..., 0]
    low, high = np.fmin(low, center), np.fmax(high, center)
    sign = np.where(np.where(np.isnan(center), low, center) > equal, -1.0, 1.0)
    rows = np.arange(between.size)
    gaps = np.full((rows.size, z.size + 1), -np.inf)  # above 0, a level leaves out no effect
    gaps[:, place] = np.nan_to_num(np.where(sign < 0, low - equal, equal - high), nan=-np.inf)
    gaps[:, 0] = np.where(np.isnan(center), gaps[:, place], np.abs(center - equal))
    inner = np.where(gaps[:, place] > 0, place, 0)
    outer = np.where(gaps[:, place] > 0, z.size, np.where(gaps[:, 0] > 0, place, 1))
    with np.errstate(all="ignore"):
        while (some := np.flatnonzero(outer - inner > 1)).size:
            known = np.maximum(np.where(inner > 0, inner, outer)[some], 1)
            guess = z[known] * gaps[some, 0] / (gaps[some, 0] - gaps[some, known])
            tried = np.searchsorted(z, guess).clip(inner[some] + 1, outer[some] - 1)
            limit = chosen.one_sided(between, sign[some], some, tails[tried - 1])
            gaps[some, tried] = np.nan_to_num(sign[some] * (equal - limit), nan=-np.inf)
            is_apart = gaps[some, tried] > 0
            inner[some] = np.where(is_apart, tried, inner[some])
            outer[some] = np.where(is_apart, outer[some], tried)
        excess, room = gaps[rows, inner], gaps[rows, outer]
        # An infinite limit leaps, so the crossing is only known to come before it.
        share = np.where(room < -_BOUNDLESS, 0.5, excess / (excess - room))
    step = np.append(np.diff(z), 0.0)[inner]
    return low, high, p_value(np.inf, z[inner] + np.where(excess > 0, share, 0.0) * step)


@dataclass(frozen=True)
class FamilyGroup(Group):
    chosen: Chosen
    kinds: Kinds
    draws = 0

    @property
    def family(self) -> str:
        return self.chosen.best.layout.family.title

    @property
    def limits_in_words(self) -> str:
        return (
            "interval, allowing for the choice"
            if self.chosen.candidates[1:]
            else "likelihood interval"
        )

    def is_open(self, times: FloatArray) -> BoolArray:
        return np.zeros(times.size, bool)

    def incidence(self) -> Incidence:
        raise NotImplementedError("A family has no competing causes.")

    def drawn_until(self, horizon: float) -> Self:
        start = self.follow_up.axis.start
        if horizon <= max(start, self.given or -np.inf):
            raise ValueError(f"`horizon` is {horizon:g}, which is not after the curve's start.")
        return replace(self, follow_up=Unending(self.rows, FreeAxis(self.rows, (start, horizon))))

    def hazard_breaks(self) -> tuple[FloatArray, bool]:
        axis = self.follow_up.axis
        return np.linspace(self.given or axis.start, axis.end, _PERIODS_OF_A_HAZARD + 1), False

    def _asked(self, estimand: Estimand, at: FloatArray) -> Asked:
        return asked_of(estimand, at, self.kinds, self.given)

    def own_estimate(self, estimand: Estimand, at: FloatArray) -> FloatArray:
        return finite(self.chosen.best.value(self._asked(estimand, at)))

    def limits(self, estimand: Estimand, at: FloatArray, level: float) -> Limits:
        low, high = self.chosen.limits(self._asked(estimand, at), np.array([(1 - level) / 2]))
        return low[:, 0], high[:, 0]

    def _at_every_level(self, quantity: Asked, tails: FloatArray) -> SamplingDistribution:
        lows, highs = self.chosen.limits(quantity, tails)
        center = self.chosen.best.value(quantity)[:, None]
        z = _z_of(tails)
        lows = np.fmin.accumulate(
            np.hstack([np.where(np.isnan(center), lows[:, :1], center), lows]), axis=1
        )
        highs = np.fmax.accumulate(
            np.hstack([np.where(np.isnan(center), highs[:, :1], center), highs]), axis=1
        )
        return SamplingDistribution(z, lows, highs)

    def against(self, reference: Self, question: Question, at: FloatArray, _: FloatArray) -> Judged:
        is_ratio = question.contrast == "ratio"
        p_values = np.array(_P_VALUES)
        p_values = np.append(
            p_values[~np.isclose(p_values, 1 - question.level, atol=0)], 1 - question.level
        )
        tails = np.sort(p_values)[::-1] / 2
        place = 1 + int((tails > (1 - question.level) / 2).sum())
        ours, theirs = (group._asked(question.estimand, at) for group in (self, reference))
        if self.chosen is reference.chosen:
            scale = np.abs([self.chosen.best.value(ours), self.chosen.best.value(theirs)])
            scale = np.fmax.reduce(finite(scale))
            between = _Between(ours, theirs, is_ratio, np.where(scale > 0, scale, 1.0))
            return _judged(self.chosen, between, tails, place)
        both = self._at_every_level(ours, tails), reference._at_every_level(theirs, tails)
        contrast = Contrasted(*both, np.zeros(ours.size), is_ratio)
        low, high = contrast.limits(np.full(ours.size, both[0].z[place]))
        return low, high, p_value(np.inf, contrast.z_of_equality())

    @classmethod
    def warn_of_assumptions(cls, estimand: Estimand, asked: list[tuple[Self, FloatArray]]) -> None:
        """The fit has warned already, if the data speak against its family."""
