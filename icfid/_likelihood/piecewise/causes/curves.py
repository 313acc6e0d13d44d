"""Each cause's cumulative incidence, with its Jacobian."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import scipy

from icfid._core.machine import require_memory
from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.averaging import Patterns
from icfid._likelihood.covariance import Covariance
from icfid._likelihood.piecewise.curves import ModelCurve, Sampled, probes_of, with_instant_after
from icfid._likelihood.piecewise.mean_curve import busiest_pieces, population_of, times_of_curve
from icfid._likelihood.piecewise.model import Model

_SERIES_BELOW = 1e-6  # there a series' first term loses fewer digits than the formula


def _step_chances(y: FloatArray, *, are_jumps: bool) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the chance of each cause in each step, and its derivatives in its own y and in any y.

    Hazards that were fitted apart are each one jump's, and their chances add up as Aalen and
    Johansen's do. Otherwise the causes compete throughout a step.
    """
    if are_jumps:
        chances = -np.expm1(-y)
        return chances / np.maximum(chances.sum(axis=0), 1.0), 1 - chances, 0 * y
    D = np.maximum(y.sum(axis=0), 1e-300)
    mean = -np.expm1(-D) / D
    slope = np.where(D < _SERIES_BELOW, -0.5, (np.exp(-D) - mean) / np.maximum(D, _SERIES_BELOW))
    return y * mean, np.broadcast_to(mean, y.shape), y * slope


class Incidences(NamedTuple):
    """Each has a row for each cause. `of_bins` is by time and bin, and the rest are means."""

    of_bins: FloatArray
    by_beta: FloatArray
    by_piece: FloatArray
    next_rise: FloatArray


def _widened(jacobian: FloatArray, columns: int) -> FloatArray:
    """A model may have more parameters, after those of the causes."""
    return np.pad(jacobian, ((0, 0), (0, 0), (0, columns - jacobian.shape[2])))


def _of_stratum(
    model: Model, patterns: Patterns, times: FloatArray, *, is_restarted: bool = False
) -> Incidences:
    baseline = model.baselines[patterns.stratum]
    risk = model.risks_at(patterns.x)[: model.causes, None]
    accrued = [k.accrued_since(times[0], times) for k in baseline.hazards]
    if is_restarted:  # it has outlasted any events at the origin too
        accrued = [hazard - hazard[0] for hazard in accrued]
    steps = [np.diff(hazard, axis=0, prepend=0.0) for hazard in accrued]
    y = np.maximum([hazard.sum(axis=1) for hazard in steps], 0.0)[..., None] * risk
    chances, in_own, in_any = _step_chances(y, are_jumps=baseline.are_apart)
    S = np.maximum(1 - chances.sum(axis=0), 0.0).cumprod(axis=0)
    before = np.vstack([np.ones_like(S[0]), S[:-1]])
    F = (before * chances).cumsum(axis=1)
    H = y.cumsum(axis=1)
    weights = risk * patterns.share

    def jacobian(j: int) -> Iterator[tuple[FloatArray, FloatArray]]:
        """A rise of a hazard changes its own step, and takes its share of all that comes later."""
        for c, hazard in enumerate(baseline.hazards):
            local = before * (in_any[j] + in_own[j] * (c == j)) + F[j]
            by_risk = ((local * y[c]).cumsum(axis=0) - F[j] * H[c]) * patterns.share
            now, later = (np.einsum("tb,b->t", v, weights[c, 0])[:, None] for v in (local, F[j]))
            by_piece = (now * steps[c]).cumsum(axis=0) - later * accrued[c]
            yield by_risk @ patterns.x, by_piece[:, hazard.cells]

    derivatives = [list(map(np.hstack, zip(*jacobian(j), strict=True))) for j in range(len(F))]
    next_rise = np.zeros(F.shape[:2])
    for c in range(len(F) * baseline.are_apart):
        next_rise[c] = S @ weights[c, 0] * model.jump_of_one_event(patterns.stratum, c, times)
    if baseline.is_finished:  # what the fit leaves at the end goes to the causes that act last
        last = chances[:, np.flatnonzero(np.append(True, y[:, 1:, 0].any(axis=0)))[-1]]
        shares = last / np.maximum(last.sum(axis=0), TINY)
        F[:, times > baseline.span[1]] += (shares * S[-1])[:, None]
    by_beta, by_piece = map(np.array, zip(*derivatives, strict=True))
    sizes = baseline.profile_jacobian.shape
    return Incidences(F, _widened(by_beta, sizes[1]), _widened(by_piece, sizes[0]), next_rise)


def _mean_of(population: list[Patterns], of_strata: list[Incidences]) -> FloatArray:
    parts = [
        incidences.of_bins @ patterns.share
        for patterns, incidences in zip(population, of_strata, strict=True)
    ]
    return np.asarray(np.sum(parts, axis=0))


class _Outlasted(NamedTuple):
    """This is the hazard that one stratum has outlasted: by cause and piece, and by bin."""

    accrued: list[FloatArray]
    of_bins: FloatArray
    log_chance: FloatArray

    @classmethod
    def of(cls, model: Model, patterns: Patterns, start: float, given: float) -> "_Outlasted":
        accrued = [
            one.accrued_since(start, np.array([given]))[0]
            for one in model.baselines[patterns.stratum].hazards
        ]
        of_bins = model.risks_at(patterns.x)[: model.causes].T * [
            hazard.sum() for hazard in accrued
        ]
        baseline = model.baselines[patterns.stratum]
        is_over = baseline.is_finished and given >= baseline.span[1]
        return cls(accrued, of_bins, -of_bins.sum(axis=1) - (np.inf if is_over else 0.0))

    def shifting(
        self, model: Model, patterns: Patterns, incidences: Incidences, mean: FloatArray
    ) -> Incidences:
        """An earlier hazard moves a mean curve too, since it decides who is left to be averaged."""
        apart = (mean[..., None] - incidences.of_bins) * patterns.share
        cells = [hazard.cells for hazard in model.baselines[patterns.stratum].hazards]
        by_beta = [(apart * hazard) @ patterns.x for hazard in self.of_bins.T]
        by_piece = [
            (apart @ risk)[..., None] * accrued[at]
            for risk, accrued, at in zip(
                model.risks_at(patterns.x), self.accrued, cells, strict=False
            )
        ]
        of_beta, of_pieces = (
            own + _widened(np.concatenate(more, axis=2), own.shape[2])
            for own, more in ((incidences.by_beta, by_beta), (incidences.by_piece, by_piece))
        )
        return Incidences(incidences.of_bins, of_beta, of_pieces, incidences.next_rise)


@dataclass(frozen=True)
class CauseCurves:
    """Each curve is 1 less a sum of the causes' mean incidences, as `curve_of` has a mean.

    Each row of `sums` marks one curve's causes. Those that are `too_rare` have no values.
    """

    covariance: Covariance[Model]
    population: list[Patterns]
    is_mean: bool
    times: FloatArray
    first_visit: float
    sums: FloatArray
    too_rare: Sequence[int]
    _restarted: dict[float, list[ModelCurve]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        covariance: Covariance[Model],
        covariates: FloatArray,
        stratum: IntArray,
        among: IntArray | None,
        start: float,
        too_rare: Sequence[int],
        sums: FloatArray | None = None,
    ) -> Self:
        """By default there is a curve for each cause, and last one for any."""
        model = covariance.model
        population, is_mean = population_of(model, covariates, stratum, among)
        strata = [patterns.stratum for patterns in population]
        times, first_visit = times_of_curve(model, strata, start)
        if all(model.baselines[s].is_finished for s in strata):
            times = np.append(times, np.nextafter(times[-1], np.inf))
        columns = model.beta.size + sum(len(model.baselines[s].profile_jacobian) for s in strata)
        most = columns + max(patterns.share.size for patterns in population)
        require_memory(
            100.0 * times.size * most * model.causes, "These curves", "Give fewer strata or causes."
        )
        if sums is None:
            sums = np.vstack([np.eye(model.causes), np.ones(model.causes)])
        return cls(covariance, population, is_mean, times, first_visit, sums, too_rare)

    def _incidences(
        self, patterns: Patterns, times: FloatArray, *, is_restarted: bool = False
    ) -> Incidences:
        return _of_stratum(self.covariance.model, patterns, times, is_restarted=is_restarted)

    def _completed(self, curve: ModelCurve, sums: FloatArray) -> ModelCurve:
        """Only the curve of any cause falls to 0, where all had an event."""
        baselines = self.covariance.model.baselines
        is_finished = all(baselines[s].is_finished for s in curve.strata)
        return replace(curve, is_finished=is_finished and bool(sums.all()))

    def _summed(self, of_causes: FloatArray) -> FloatArray:
        return np.tensordot(self.sums, of_causes, 1)

    def from_start(self) -> list[ModelCurve]:
        model = self.covariance.model
        of_strata = [self._incidences(patterns, self.times) for patterns in self.population]
        end = model.baselines[self.population[0].stratum].span[1]
        curves = self._curves(self.times, self.population, of_strata, bool(end <= self.times[0]))
        return [replace(one, restarted=partial(self._given, j)) for j, one in enumerate(curves)]

    def _given(self, place: int, given: float) -> ModelCurve:
        """Start again at `given`. At high risk a difference of incidences would lose all digits."""
        if given not in self._restarted:
            model = self.covariance.model
            start = self.times[0]
            times = np.union1d(with_instant_after(given), self.times[self.times > given])
            outlasted = [
                _Outlasted.of(model, patterns, start, given) for patterns in self.population
            ]
            likeliest = max(one.log_chance.max() for one in outlasted)
            is_over = likeliest == -np.inf or given >= self.times[-1]
            shares = [
                patterns.share * (1.0 if is_over else np.exp(one.log_chance - likeliest))
                for patterns, one in zip(self.population, outlasted, strict=True)
            ]
            total = sum(share.sum() for share in shares)
            population = [
                k._replace(share=v / total) for k, v in zip(self.population, shares, strict=True)
            ]
            of_strata = [
                self._incidences(patterns, times, is_restarted=True) for patterns in population
            ]
            mean = _mean_of(population, of_strata)
            of_strata = [
                one.shifting(model, patterns, incidences, mean)
                for one, patterns, incidences in zip(outlasted, population, of_strata, strict=True)
            ]
            curves = self._curves(times, population, of_strata, is_over)
            self._restarted.clear()
            self._restarted[given] = [curve.level_from(start) for curve in curves]
        return self._restarted[given][place]

    def _sampling(
        self, population: list[Patterns], of_strata: list[Incidences], survival: FloatArray
    ) -> tuple[Sampled | None, list[FloatArray]]:
        """Return how the sampling of the covariates moves the means, and their Jacobians."""
        if not self.is_mean:
            return None, [np.empty((survival.shape[1], 0))] * len(survival)
        of_bins = self._summed(np.concatenate([one.of_bins for one in of_strata], axis=2))
        pairs = zip(population, self.population, strict=True)
        left = np.concatenate([now.share / first.share for now, first in pairs])
        probes, shares = zip(*map(probes_of, survival), strict=True)
        deviations = [
            ((1 - mean[at, None] - in_bins[at]) * left).T
            for mean, in_bins, at in zip(survival, of_bins, probes, strict=True)
        ]
        sampled = Sampled.of(self.covariance.units, population, np.hstack(deviations))
        return sampled, np.split(scipy.linalg.block_diag(*shares), len(survival))

    def _curves(
        self,
        times: FloatArray,
        population: list[Patterns],
        of_strata: list[Incidences],
        is_over: bool,
    ) -> list[ModelCurve]:
        """If follow-up `is_over` by the first time, they have no values after it."""
        model = self.covariance.model
        strata = tuple(patterns.stratum for patterns in population)
        F = self._summed(_mean_of(population, of_strata))
        survival = np.minimum.accumulate(np.clip(1 - F, 0.0, 1.0), axis=1)
        by_beta = self._summed(np.sum([one.by_beta for one in of_strata], axis=0))
        next_rise = self._summed(np.sum([one.next_rise for one in of_strata], axis=0))
        jacobian = -np.concatenate(
            [by_beta, *(self._summed(one.by_piece) for one in of_strata)], axis=2
        )
        sampled, by_probe = self._sampling(population, of_strata, survival)
        survival[slice(None) if is_over else list(self.too_rare), 1:] = np.nan
        curves = [
            ModelCurve(
                covariance=self.covariance,
                times=times,
                survival=survival[j],
                jacobian=np.hstack([jacobian[j], by_probe[j]]),
                next_fall=next_rise[j],
                sampled=sampled,
                is_finished=False,
                first_visit=self.first_visit,
                population=population,
                pieces=busiest_pieces(model, strata, int(self.sums[j].argmax()) % model.causes),
                has_dates_apart=model.has_dates_apart,
            )
            for j in range(len(F))
        ]
        return list(map(self._completed, curves, self.sums))
