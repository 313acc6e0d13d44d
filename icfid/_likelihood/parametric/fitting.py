"""The fit of one family to one sample.

For the families with a log-concave G, the log-likelihood of plain rows is concave in (gamma, tau),
so Newton's method cannot miss its maximum. The other fits start from the concave ones that they
resemble.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood.optimiser import Iterate, maximise, positive
from icfid._likelihood.parametric.families import Family
from icfid._likelihood.parametric.flexible import FAMILIES, Gompertz, Spline
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.likelihood import Likelihood
from icfid._likelihood.parametric.region import Surface
from icfid._likelihood.parametric.sample import GroupSample
from icfid._likelihood.parametric.terms import Side, Subjects, sides_of

_GAIN_LEFT = 1e-10  # it leaves the parameters right to five digits of a standard error
_GAIN_LEFT_OF_A_SPLINE = 1e-5  # among several: half a hundredth of a standard error
_GAIN_LEFT_OF_A_START = 1e-2
_A_TIE = 1e-6  # in log-likelihood. Of two such fits, the one that converged is taken
_ANOTHER_MODE = 1.0  # its squared distance from the best, in standard errors
_WIDEST_START = 3.0  # in z, so that no row starts far out in a tail
_NO_INFORMATION = 0.1  # on a move as long as the parameters' reach
_AT_THE_BARRIER = 0.01  # the barrier's slope, times its parameter
_PUSH_OF_A_SPIKE = 0.5  # the same product. Each exact time under a spike adds 1 to it
_SHARE_OF_A_MIX = 0.2  # of the greatest parameter in it, for another to be named too
_LOGIT_OF_FEW = -3.0
_LOGIT_OF_MANY = -1.0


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
    axes = surface.layout.free if free is None else free

    def at(theta: FloatArray) -> Optimum | None:
        (value,), (score,), (information,) = surface.at(theta[None])
        if value == -np.inf:
            return None
        step = axes @ positive(axes.T @ information @ axes, -1) @ (axes.T @ score)
        safe = step / max(1.0, float(surface.layout.length(theta, step)))
        return Optimum(theta, value + surface.top, value, safe, step @ score / 2, information)

    first = at(start)
    return None if first is None else maximise(at, first, gain_left)


def _maxima(
    likelihood: Likelihood, starts: Iterable[FloatArray], gain_left: float
) -> list[tuple[Optimum, bool]]:
    """Return where each start leads, from the best on."""
    surface = Surface(likelihood.layout, likelihood.at)
    fits = [fit for start in starts if (fit := maximum(surface, start, None, gain_left))]
    return sorted(fits, key=lambda fit: -fit[0].penalised - _A_TIE * fit[1])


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
    return layout.start(layout, theta)


def _starts(sample: GroupSample, layout: Layout, sides: Sequence[Side]) -> Iterator[FloatArray]:
    """Yield rough fits of simpler models, and last a start that assumes nothing."""
    terms = sides[0].terms

    def rough(sides: Sequence[Side] = sides, **changes: Any) -> tuple[Layout, FloatArray]:
        simpler = replace(layout, held=None, **changes)
        starts = _starts(sample, simpler, sides)
        best = _maxima(Likelihood(simpler, sides), starts, _GAIN_LEFT_OF_A_START)[0][0]
        return simpler, best.parameters

    if layout.has_background:
        without = rough(has_background=False)
        yield from (layout.start(*without, background=k) for k in (_LOGIT_OF_FEW, _LOGIT_OF_MANY))
    elif layout.has_stretch:
        yield layout.start(*rough(of_shape=slice(0, 0)))
    elif layout.cure_columns:
        logits = np.eye(layout.cure_columns)[0]
        yield layout.start(*rough(cure_columns=0), cure=_LOGIT_OF_FEW * logits)
        if (had_event := terms.right < np.inf).any():
            events = terms.take(had_event)._replace(entry=np.full(had_event.sum(), -np.inf))
            odds = (terms.weight @ ~had_event + 0.5) / (terms.weight @ had_event + 0.5)
            of_events = rough(sides_of(events, sides[0].origins), cure_columns=0)
            yield layout.start(*of_events, cure=np.log(odds) * logits)
    else:
        if sides[1:]:
            yield layout.start(*rough(sides[:1]))
        if layout.family.shape == "free":  # it is a Weibull at 1, and a lognormal at 0
            yield layout.start(*rough(family=FAMILIES["weibull"]), shape=1.0)
            yield layout.start(*rough(family=FAMILIES["lognormal"]), shape=0.0)
    yield _plain_start(layout, terms)


@dataclass(frozen=True)
class FamilyFit:
    """`modes` are the other local maxima that its starts led to."""

    likelihood: Likelihood
    optimum: Optimum
    converged: bool
    modes: Sequence[Optimum] = ()

    @classmethod
    def of(cls, sample: GroupSample, family: Family) -> "FamilyFit":
        layout = sample.layout(family)
        sides = sample.sides(family)
        likelihood = Likelihood(layout, sides)
        (best, converged), *others = _maxima(likelihood, _starts(sample, layout, sides), _GAIN_LEFT)
        modes = [best]
        for one, has_converged in others:
            apart = np.array([one.parameters - mode.parameters for mode in modes])
            if has_converged and np.vecdot(apart @ best.information, apart).min() > _ANOTHER_MODE:
                modes.append(one)
        return cls(likelihood, best, converged, modes[1:])

    def as_spline(
        self, sample: GroupSample, family: Spline, *, is_one_of_many: bool = False
    ) -> "FamilyFit | None":
        """Fit a spline from this fit, of a Weibull or of another spline.

        None if it cannot start.
        """
        layout = sample.layout(family)
        ours = self.layout
        at_center = np.eye(1, sample.subjects.x.shape[1])
        z = ours.family.z(family.spline.knots, ours.parts(self.theta, at_center))
        shifts = self.theta[1 : ours.columns] / (1.0 if ours.tau is None else self.theta[ours.tau])
        start = layout.start(ours, self.theta, gamma=np.append(-z[0], shifts), own=z[1:] - z[0])
        likelihood = Likelihood(layout, self.likelihood.sides)
        fits = _maxima(
            likelihood, [start], _GAIN_LEFT_OF_A_SPLINE if is_one_of_many else _GAIN_LEFT
        )
        return FamilyFit(likelihood, *fits[0]) if fits else None

    @property
    def layout(self) -> Layout:
        return self.likelihood.layout

    @property
    def theta(self) -> FloatArray:
        return self.optimum.parameters

    @property
    def terms(self) -> Subjects:
        return self.likelihood.sides[0].terms

    @cached_property
    def loglik(self) -> float:
        return self.optimum.penalised + self.layout.penalty(self.theta)

    @property
    def aic(self) -> float:
        return 2 * (self.layout.count - self.loglik)

    @property
    def is_concave(self) -> bool:
        """A spline with covariates is not quite, but its regions have shown no second extreme."""
        layout = self.layout
        has_mixture = layout.cure_columns or layout.has_background
        is_plain = len(self.likelihood.sides) == 1 and not (has_mixture or layout.has_stretch)
        return (
            is_plain and layout.family.shape == "none" and not isinstance(layout.family, Gompertz)
        )

    @cached_property
    def is_loose(self) -> BoolArray:
        """Mark the parameters of any mix along which the likelihood has no finite maximum."""
        layout = self.layout
        axes = layout.reach(self.theta)[:, None] * layout.free
        values, mixes = np.linalg.eigh(axes.T @ self.optimum.information @ axes)
        flat = np.abs(layout.free @ mixes[:, values < _NO_INFORMATION])
        is_held = np.abs(layout.barrier(self.theta[None])[1][0] * self.theta) > _AT_THE_BARRIER
        if (tau := layout.tau) is not None and layout.held is None:
            of_log = self.optimum.information[tau, tau] * self.theta[tau] ** 2
            is_held[tau] |= of_log < _NO_INFORMATION
        is_flat = (flat > _SHARE_OF_A_MIX * flat.max(axis=0, initial=0.0)).any(axis=1)
        return np.asarray(is_flat | is_held)

    @property
    def has_estimates(self) -> bool:
        """A share of 0 is an estimate like any other, though its logit is not finite."""
        is_loose = self.is_loose.copy()
        for at in (self.layout.at["cure"], self.layout.at["background"]):
            if at.stop == at.start + 1 and self.theta[at.start] < 0:
                is_loose[at] = False
        return not is_loose.any()

    @cached_property
    def is_unbounded(self) -> bool:
        """The density can pile up on exact times without end. Then there is no region."""
        push = self.layout.barrier(self.theta[None])[1][0] @ self.theta
        return bool(push > _PUSH_OF_A_SPIKE)

    def gain_with(self, wider: Layout, least: float = 0.0) -> float:
        """Return twice the rise in likelihood. Stop if the first step promises under `least`."""
        surface = Surface(
            wider, Likelihood(wider, self.likelihood.sides).at, self.optimum.penalised
        )
        start = wider.start(self.layout, self.theta)
        for gain_left in (np.inf, _GAIN_LEFT_OF_A_START / 10)[0 if least else 1 :]:
            if (fit := maximum(surface, start, None, gain_left)) is None:
                return np.nan
            if (gain := 2 * (fit[0].penalised + fit[0].gain * fit[1])) < least:
                break
        return max(gain, 0.0)
