"""Fit one family to one sample, and test it against a spline.

For the families with a log-concave G, the log-likelihood of plain rows is concave in (gamma, tau),
so Newton's method cannot miss its maximum. The other fits start from the concave ones that they
resemble.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood.optimiser import Iterate, maximise, positive
from icfid._likelihood.parametric.families import FAMILIES, Family
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.likelihood import Likelihood
from icfid._likelihood.parametric.region import Surface
from icfid._likelihood.parametric.terms import Side, Subjects, TimeScale, sides_of

_GAIN_LEFT = 1e-10  # it leaves the parameters right to five digits of a standard error
_GAIN_LEFT_OF_A_START = 1e-2
_A_TIE = 1e-6  # in log-likelihood. Of two such fits, the one that converged is taken
_WIDEST_START = 3.0  # in z, so that no row starts far out in a tail
_NO_INFORMATION = 0.1  # on a move as long as the parameters' reach
_AT_THE_BARRIER = 0.01  # the barrier's slope, times its parameter
_PUSH_OF_A_SPIKE = 0.5  # the same product. Each exact time under a spike adds 1 to it
_SHARE_OF_A_MIX = 0.2  # of the greatest parameter in it, for another to be named too
_LOGIT_OF_FEW_CURED = -3.0
_KNOTS = (0.0, 1 / 3, 2 / 3, 1.0)


@dataclass(frozen=True)
class Optimum(Iterate):
    information: FloatArray


def maximum(
    surface: Surface,
    start: FloatArray,
    free: FloatArray | None = None,
    gain_left: float = _GAIN_LEFT,
) -> tuple[Optimum, bool] | None:
    """Move only along the columns of `free`. It is None if the start has no likelihood."""
    axes = np.eye(start.size) if free is None else free

    def at(theta: FloatArray) -> Optimum | None:
        (value,), (score,), (information,) = surface.at(theta[None])
        if value == -np.inf:
            return None
        step = axes @ positive(axes.T @ information @ axes, -1) @ (axes.T @ score)
        safe = step / max(1.0, float(surface.layout.length(theta, step)))
        return Optimum(theta, value + surface.top, value, safe, step @ score / 2, information)

    first = at(start)
    return None if first is None else maximise(at, first, gain_left)


@dataclass(frozen=True)
class GroupSample:
    """These are one group's subjects. The families that are tried on them share their terms."""

    subjects: Subjects
    growth: float

    @cached_property
    def sides(self) -> list[Side]:
        return sides_of(self.subjects, self.growth)

    @cached_property
    def _scales(self) -> dict[tuple[bool, bool], TimeScale]:
        return {}

    def layout(self, family: Family) -> Layout:
        if (key := (family.is_of_logs, family.has_sigma)) not in self._scales:
            self._scales[key] = TimeScale.of(
                self.sides[0].terms, is_of_logs=key[0], has_sigma=key[1]
            )
        return Layout(
            family, self._scales[key], self.subjects.x.shape[1], self.subjects.cure.shape[1]
        )


def _best_of(
    likelihood: Likelihood, starts: Iterator[FloatArray], gain_left: float
) -> tuple[Optimum, bool]:
    surface = Surface(likelihood.layout, likelihood.at)
    fits = [fit for start in starts if (fit := maximum(surface, start, None, gain_left))]
    return max(fits, key=lambda fit: fit[0].penalised + _A_TIE * fit[1])


def _plain_start(layout: Layout, terms: Subjects) -> FloatArray:
    theta = np.zeros(layout.size)
    y = layout.scale.y(np.concatenate((terms.left, terms.right)))
    y = y[np.isfinite(y)]
    if layout.tau is not None:
        theta[layout.tau] = _WIDEST_START / np.abs(y).max(initial=_WIDEST_START)
    else:
        theta[0] = max(0.0, y.max(initial=0.0) - 1)
    if layout.family.shape == "sigma":  # whose z is in units of its own shape
        theta[0] = y.max(initial=0.0) * theta[layout.columns]
    return theta


def _rough(sample: GroupSample, layout: Layout, sides: Sequence[Side]) -> FloatArray:
    likelihood = Likelihood(layout, sides)
    return _best_of(likelihood, _starts(sample, likelihood), _GAIN_LEFT_OF_A_START)[0].parameters


def _starts(sample: GroupSample, likelihood: Likelihood) -> Iterator[FloatArray]:
    layout = likelihood.layout
    sides = likelihood.sides
    terms = sides[0].terms
    if layout.cure_columns:
        uncured = replace(layout, cure_columns=0)
        logits = np.eye(layout.cure_columns)[0]
        yield np.append(_rough(sample, uncured, sides), _LOGIT_OF_FEW_CURED * logits)
        if (had_event := terms.right < np.inf).any():
            events = sides_of(
                terms.take(had_event)._replace(entry=np.full(had_event.sum(), -np.inf)),
                sample.growth,
            )
            odds = (terms.weight @ ~had_event + 0.5) / (terms.weight @ had_event + 0.5)
            yield np.append(_rough(sample, uncured, events), np.log(odds) * logits)
        yield _plain_start(layout, terms)
        return
    if sides[1:]:
        yield _rough(sample, layout, sides[:1])
    if layout.family.shape == "free":
        weibull = replace(sample.layout(FAMILIES["weibull"]), cure_columns=0)
        theta = _rough(sample, weibull, sides)
        if layout.family.has_sigma:  # the generalised gamma is a Weibull at 1, and a lognormal at 0
            yield np.append(theta, 1.0)
            yield np.append(
                _rough(sample, replace(weibull, family=FAMILIES["lognormal"]), sides), 0.0
            )
        else:  # both cumulative hazards are 1 at the Weibull's scale, where they rise alike
            sigma = weibull.scale.spread / theta[-1]
            yield np.append(theta[:-1] * sigma, np.log(max(1 / sigma - 0.8, 0.2)))
    yield _plain_start(layout, terms)


@dataclass(frozen=True)
class FamilyFit:
    likelihood: Likelihood
    optimum: Optimum
    converged: bool

    @classmethod
    def of(cls, sample: GroupSample, family: Family) -> "FamilyFit":
        likelihood = Likelihood(sample.layout(family), sample.sides)
        return cls(likelihood, *_best_of(likelihood, _starts(sample, likelihood), _GAIN_LEFT))

    @property
    def layout(self) -> Layout:
        return self.likelihood.layout

    @property
    def theta(self) -> FloatArray:
        return self.optimum.parameters

    @cached_property
    def loglik(self) -> float:
        return float(self.optimum.penalised + self.layout.barrier(self.theta[None])[0][0])

    @property
    def aic(self) -> float:
        return 2 * (self.layout.size - self.loglik)

    @property
    def is_concave(self) -> bool:
        layout = self.layout
        is_plain = len(self.likelihood.sides) == 1 and not layout.cure_columns
        return is_plain and layout.family.shape == "none"

    @cached_property
    def is_loose(self) -> BoolArray:
        """Mark the parameters of any mix along which the likelihood has no finite maximum."""
        reach = self.layout.reach(self.theta)
        values, mixes = np.linalg.eigh(self.optimum.information * np.outer(reach, reach))
        flat = np.abs(mixes[:, values < _NO_INFORMATION])
        is_held = np.abs(self.layout.barrier(self.theta[None])[1][0] * self.theta) > _AT_THE_BARRIER
        if (tau := self.layout.tau) is not None:
            is_held[tau] |= (
                self.optimum.information[tau, tau] * self.theta[tau] ** 2 < _NO_INFORMATION
            )
        return np.asarray(
            (flat > _SHARE_OF_A_MIX * flat.max(axis=0, initial=0.0)).any(axis=1) | is_held
        )

    @cached_property
    def is_unbounded(self) -> bool:
        """The density can pile up on exact times without end. Then there is no region."""
        push = self.layout.barrier(self.theta[None])[1][0] @ self.theta
        return bool(push > _PUSH_OF_A_SPIKE)

    def _spline(self) -> tuple[Surface, FloatArray] | None:
        """Return the surface with two terms more, and this fit on it; or None for too few times."""
        layout = self.layout
        terms = self.likelihood.sides[0].terms
        had_event = terms.right < np.inf
        ends = np.concatenate((terms.left[had_event], terms.right[had_event]))
        y = layout.scale.y(ends - np.tile(terms.window[had_event], 2) / 2)
        y = np.unique(y[np.isfinite(y)])
        if (
            y.size
            < layout.size - layout.columns - max(0, layout.cure_columns - 1) + len(_KNOTS) - 1
        ):
            return None
        knots = np.interp(_KNOTS, np.linspace(0, 1, y.size), y)
        flexible = replace(layout, scale=replace(layout.scale, knots=tuple(knots)))
        surface = Surface(
            flexible, Likelihood(flexible, self.likelihood.sides).at, self.optimum.penalised
        )
        return surface, np.insert(self.theta, [layout.slopes.stop] * 2, 0.0)

    def gain_of_a_spline(self, least: float = 0.0) -> float:
        """Return twice the rise in likelihood. Stop if the first step promises under `least`."""
        if self.is_loose.any() or (spline := self._spline()) is None:
            return np.nan
        for gain_left in (np.inf, _GAIN_LEFT_OF_A_START / 10)[0 if least else 1 :]:
            if (fit := maximum(*spline, None, gain_left)) is None:
                return np.nan
            if (gain := 2 * (fit[0].penalised + fit[0].gain * fit[1])) < least:
                break
        return max(gain, 0.0)
