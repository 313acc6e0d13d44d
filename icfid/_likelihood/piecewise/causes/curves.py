"""Find each cause's cumulative incidence, and the first-order effect on it of what is uncertain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from icfid._core.machine import require_memory
from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.piecewise.causes.fit import CausesModel
from icfid._likelihood.piecewise.covariance import QuadraticForm
from icfid._likelihood.piecewise.curves import (
    Kind,
    ModelCurve,
    Sampled,
    kinds_of,
    probes_of,
    times_of_curve,
    with_instant_after,
)

_FINEST_STEP = 0.025  # of a log risk
_LEAST_BINS = 256
_SERIES_BELOW = 1e-6  # there a series' first term loses fewer digits than the formula


def _bins(log_risks: FloatArray) -> IntArray:
    """Put subjects who are alike in every cause's risk together, more loosely if they are many."""
    step = _FINEST_STEP
    most = max(_LEAST_BINS, 4 * len(log_risks) ** 0.5)
    while True:
        bins = np.zeros(len(log_risks), np.int64)
        for steps in np.rint(log_risks.T / step).astype(np.int64):
            both = bins * (np.ptp(steps) + 1) + steps - steps.min()
            bins = np.unique(both, return_inverse=True)[1]
        if bins.max() < most:
            return bins
        step *= max(1.25, (bins.max() / most) ** (1 / log_risks.shape[1]))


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


class _Incidences(NamedTuple):
    """Each has a row for each cause. `of_bins` is by time and bin, and the rest are means."""

    of_bins: FloatArray
    by_beta: FloatArray
    by_piece: FloatArray
    next_rise: FloatArray


def _of_kind(
    model: CausesModel, kind: Kind, times: FloatArray, *, is_restarted: bool = False
) -> _Incidences:
    hazards = model.baselines[kind.stratum]
    risk = kind.risk.T[:, None]
    accrued = [k.accrued_since(times[0], times) * k.pieces.events.any() for k in hazards.of_causes]
    if is_restarted:  # it has outlasted any events at the origin too
        accrued = [hazard - hazard[0] for hazard in accrued]
    steps = [np.diff(hazard, axis=0, prepend=0.0) for hazard in accrued]
    y = np.maximum([hazard.sum(axis=1) for hazard in steps], 0.0)[..., None] * risk
    chances, in_own, in_any = _step_chances(y, are_jumps=bool(hazards.next_jumps))
    S = np.maximum(1 - chances.sum(axis=0), 0.0).cumprod(axis=0)
    before = np.vstack([np.ones_like(S[0]), S[:-1]])
    F = (before * chances).cumsum(axis=1)
    H = y.cumsum(axis=1)
    weights = risk * kind.share

    def slopes(j: int) -> Iterator[tuple[FloatArray, FloatArray]]:
        """A rise of a hazard changes its own step, and takes its share of all that comes later."""
        for c, cells in enumerate(hazards.cells):
            local = before * (in_any[j] + in_own[j] * (c == j)) + F[j]
            by_risk = ((local * y[c]).cumsum(axis=0) - F[j] * H[c]) * kind.share
            now, later = (np.einsum("tb,b->t", v, weights[c, 0])[:, None] for v in (local, F[j]))
            by_piece = (now * steps[c]).cumsum(axis=0) - later * accrued[c]
            yield by_risk @ kind.mean_x, by_piece[:, cells]

    derivatives = [list(map(np.hstack, zip(*slopes(j), strict=True))) for j in range(len(F))]
    next_rise = np.zeros(F.shape[:2])
    for c, next_jump in enumerate(hazards.next_jumps):
        next_rise[c] = S @ weights[c, 0] * next_jump(times)
    baseline = model.of_any_cause.baselines[kind.stratum]
    if baseline.is_finished:  # what the fit leaves at the end goes to the causes that act last
        last = chances[:, np.flatnonzero(np.append(True, y[:, 1:, 0].any(axis=0)))[-1]]
        shares = last / np.maximum(last.sum(axis=0), TINY)
        F[:, times > baseline.pieces.edges[-1]] += (shares * S[-1])[:, None]
    by_beta, by_piece = map(np.array, zip(*derivatives, strict=True))
    return _Incidences(F, by_beta, by_piece, next_rise)


def _with_any(values: FloatArray) -> FloatArray:
    return np.concatenate((values, values.sum(axis=0, keepdims=True)))


def _mean_of(kinds: list[Kind], of_kinds: list[_Incidences]) -> FloatArray:
    parts = [
        incidences.of_bins @ kind.share for kind, incidences in zip(kinds, of_kinds, strict=True)
    ]
    return np.asarray(np.sum(parts, axis=0))


class _Outlasted(NamedTuple):
    """This is the hazard that one kind of subject has outlasted: by cause and piece, and by bin."""

    accrued: list[FloatArray]
    of_bins: FloatArray
    log_chance: FloatArray

    @classmethod
    def of(cls, model: CausesModel, kind: Kind, start: float, given: float) -> "_Outlasted":
        accrued = [
            one.accrued_since(start, np.array([given]))[0] * one.pieces.events.any()
            for one in model.baselines[kind.stratum].of_causes
        ]
        of_bins = kind.risk * [hazard.sum() for hazard in accrued]
        baseline = model.of_any_cause.baselines[kind.stratum]
        is_over = baseline.is_finished and given >= baseline.pieces.edges[-1]
        return cls(accrued, of_bins, -of_bins.sum(axis=1) - (np.inf if is_over else 0.0))

    def shifting(
        self, model: CausesModel, kind: Kind, incidences: _Incidences, mean: FloatArray
    ) -> _Incidences:
        """An earlier hazard moves a mean curve too, since it decides who is left to be averaged."""
        apart = (mean[..., None] - incidences.of_bins) * kind.share
        cells = model.baselines[kind.stratum].cells
        by_beta = [(apart * hazard) @ kind.mean_x for hazard in self.of_bins.T]
        by_piece = [
            (apart @ risk)[..., None] * accrued[at]
            for risk, accrued, at in zip(kind.risk.T, self.accrued, cells, strict=True)
        ]
        return incidences._replace(
            by_beta=incidences.by_beta + np.concatenate(by_beta, axis=2),
            by_piece=incidences.by_piece + np.concatenate(by_piece, axis=2),
        )


@dataclass(frozen=True)
class CauseCurves:
    """These are 1 less each cause's mean incidence, as `curve_of` has it, and last the mean S.

    Causes that are `too_rare` have no curve.
    """

    covariance: QuadraticForm
    kinds: list[Kind]
    is_mean: bool
    times: FloatArray
    first_visit: float
    too_rare: Sequence[int]
    _restarted: dict[float, list[ModelCurve]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        covariance: QuadraticForm,
        covariates: FloatArray,
        stratum: IntArray,
        among: IntArray | None,
        start: float,
        too_rare: Sequence[int],
    ) -> "CauseCurves":
        model = covariance.model
        of_any = covariance.model.of_any_cause
        beta = model.beta.reshape(model.causes, -1).T
        kinds, is_mean = kinds_of(of_any, beta, _bins, covariates, stratum, among)
        strata = [kind.stratum for kind in kinds]
        pieces = [one.pieces for s in strata for one in model.baselines[s].of_causes]
        times, first_visit = times_of_curve(of_any, strata, pieces, start)
        if all(of_any.baselines[s].is_finished for s in strata):
            times = np.append(times, np.nextafter(times[-1], np.inf))
        lasts = np.concatenate([model.last_events[s] for s in strata])
        times = np.union1d(times, lasts[(lasts > times[0]) & (lasts < times[-1])])
        columns = model.beta.size + sum(model.baselines[s].h.size for s in strata)
        most = columns + max(kind.share.size for kind in kinds)
        require_memory(
            100.0 * times.size * most * model.causes, "These curves", "Give fewer strata or causes."
        )
        return cls(covariance, kinds, is_mean, times, first_visit, too_rare)

    def from_start(self) -> list[ModelCurve]:
        model = self.covariance.model
        of_kinds = [_of_kind(model, kind, self.times) for kind in self.kinds]
        end = model.of_any_cause.baselines[self.kinds[0].stratum].pieces.edges[-1]
        curves = self._curves(self.times, self.kinds, of_kinds, bool(end <= self.times[0]))
        return [replace(one, restarted=partial(self._given, j)) for j, one in enumerate(curves)]

    def _given(self, place: int, given: float) -> ModelCurve:
        """Start again at `given`. At high risk a difference of incidences would lose all digits."""
        if given not in self._restarted:
            model = self.covariance.model
            start = self.times[0]
            times = np.union1d(with_instant_after(given), self.times[self.times > given])
            outlasted = [_Outlasted.of(model, kind, start, given) for kind in self.kinds]
            likeliest = max(one.log_chance.max() for one in outlasted)
            is_over = likeliest == -np.inf or given >= self.times[-1]
            shares = [
                kind.share * (1.0 if is_over else np.exp(one.log_chance - likeliest))
                for kind, one in zip(self.kinds, outlasted, strict=True)
            ]
            total = sum(share.sum() for share in shares)
            kinds = [k._replace(share=v / total) for k, v in zip(self.kinds, shares, strict=True)]
            of_kinds = [_of_kind(model, kind, times, is_restarted=True) for kind in kinds]
            mean = _mean_of(kinds, of_kinds)
            of_kinds = [
                one.shifting(model, kind, incidences, mean)
                for one, kind, incidences in zip(outlasted, kinds, of_kinds, strict=True)
            ]
            curves = self._curves(times, kinds, of_kinds, is_over)
            self._restarted.clear()
            self._restarted[given] = [curve.level_from(start) for curve in curves]
        return self._restarted[given][place]

    def _sampling(
        self, kinds: list[Kind], of_kinds: list[_Incidences], survival: FloatArray
    ) -> tuple[Sampled | None, list[FloatArray]]:
        """Return how the luck of the sample moves the means, and each one's slopes in it."""
        if not self.is_mean:
            return None, [np.empty((survival.shape[1], 0))] * len(survival)
        from scipy.linalg import block_diag

        of_bins = _with_any(np.concatenate([one.of_bins for one in of_kinds], axis=2))
        pairs = zip(kinds, self.kinds, strict=True)
        left = np.concatenate([now.share / first.share for now, first in pairs])
        probes, shares = zip(*map(probes_of, survival), strict=True)
        deviations = [
            ((1 - mean[at, None] - in_bins[at]) * left).T
            for mean, in_bins, at in zip(survival, of_bins, probes, strict=True)
        ]
        sampled = Sampled.of(self.covariance.units, kinds, np.hstack(deviations))
        return sampled, np.split(block_diag(*shares), len(survival))

    def _curves(
        self, times: FloatArray, kinds: list[Kind], of_kinds: list[_Incidences], is_over: bool
    ) -> list[ModelCurve]:
        """If follow-up `is_over` by the first time, they have no values after it."""
        model = self.covariance.model
        strata = tuple(kind.stratum for kind in kinds)
        F = _with_any(_mean_of(kinds, of_kinds))
        survival = np.minimum.accumulate(np.clip(1 - F, 0.0, 1.0), axis=1)
        by_beta = _with_any(np.sum([one.by_beta for one in of_kinds], axis=0))
        next_rise = _with_any(np.sum([one.next_rise for one in of_kinds], axis=0))
        slopes = -np.concatenate([by_beta, *(_with_any(one.by_piece) for one in of_kinds)], axis=2)
        sampled, by_probe = self._sampling(kinds, of_kinds, survival)
        survival[slice(None) if is_over else list(self.too_rare), 1:] = np.nan
        is_finished = all(model.of_any_cause.baselines[s].is_finished for s in strata)
        return [
            ModelCurve(
                covariance=self.covariance,
                times=times,
                survival=survival[j],
                slopes=np.hstack([slopes[j], by_probe[j]]),
                next_fall=next_rise[j],
                strata=strata,
                sampled=sampled,
                is_finished=is_finished and j == model.causes,
                first_visit=self.first_visit,
                population=[kind.population for kind in kinds],
            )
            for j in range(len(F))
        ]
