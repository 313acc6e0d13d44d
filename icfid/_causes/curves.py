"""Find each cause's cumulative incidence, and the first-order effect on it of what is uncertain."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from icfid._causes.covariance import CausesCovariance
from icfid._causes.fit import CausesModel
from icfid._machine import require_memory
from icfid._model.curves import Kind, ModelCurve, Sampled, kinds_of, probes_of, times_of_curve
from icfid._types import FloatArray, IntArray

_FINEST_STEP = 0.025  # of a log risk
_LEAST_BINS = 256


def _bins(log_risks: FloatArray) -> IntArray:
    """Put subjects who are alike in every cause's risk together, more loosely if they are many."""
    step, most = _FINEST_STEP, max(_LEAST_BINS, 4 * len(log_risks) ** 0.5)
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
    slope = np.where(D < 1e-6, -0.5, (np.exp(-D) - mean) / np.maximum(D, 1e-6))
    return y * mean, np.broadcast_to(mean, y.shape), y * slope


class _Incidences(NamedTuple):
    """Each has a row for each cause. `of_bins` is by time and bin, and the rest are means."""

    of_bins: FloatArray
    by_beta: FloatArray
    by_piece: FloatArray
    next_rise: FloatArray


def _of_kind(model: CausesModel, kind: Kind, times: FloatArray) -> _Incidences:
    hazards, risk = model.baselines[kind.stratum], kind.risk.T[:, None]
    accrued = [k.accrued_since(times[0], times) * k.pieces.events.any() for k in hazards.of_causes]
    steps = [np.diff(own, axis=0, prepend=0.0) for own in accrued]
    y = np.maximum([own.sum(axis=1) for own in steps], 0.0)[..., None] * risk
    chances, in_own, in_any = _step_chances(y, are_jumps=bool(hazards.next_jumps))
    S = np.maximum(1 - chances.sum(axis=0), 0.0).cumprod(axis=0)
    before = np.vstack([np.ones_like(S[0]), S[:-1]])
    F, H, weights = (before * chances).cumsum(axis=1), y.cumsum(axis=1), risk * kind.share

    def slopes(j: int) -> Iterator[tuple[FloatArray, FloatArray]]:
        """A rise of a hazard changes its own step, and takes its share of all that comes later."""
        for c, cells in enumerate(hazards.cells):
            local = before * (in_any[j] + in_own[j] * (c == j)) + F[j]
            by_risk = ((local * y[c]).cumsum(axis=0) - F[j] * H[c]) * kind.share
            now, later = (np.einsum("tb,b->t", v, weights[c, 0])[:, None] for v in (local, F[j]))
            by_piece = (now * steps[c]).cumsum(axis=0) - later * accrued[c]
            yield by_risk @ kind.mean_x, by_piece[:, cells]

    found = [list(map(np.hstack, zip(*slopes(j), strict=True))) for j in range(len(F))]
    next_rise = np.zeros(F.shape[:2])
    for c, next_jump in enumerate(hazards.next_jumps):
        next_rise[c] = S @ weights[c, 0] * next_jump(times)
    baseline = model.of_any_cause.baselines[kind.stratum]
    if baseline.is_finished:  # what the fit leaves at the end goes to the causes that act last
        last = chances[:, np.flatnonzero(np.append(True, y[:, 1:, 0].any(axis=0)))[-1]]
        shares = last / np.maximum(last.sum(axis=0), 1e-300)
        F[:, times > baseline.pieces.edges[-1]] += (shares * S[-1])[:, None]
    by_beta, by_piece = map(np.array, zip(*found, strict=True))
    return _Incidences(F, by_beta, by_piece, next_rise)


def curves_of_causes(
    covariance: CausesCovariance,
    covariates: FloatArray,
    stratum: IntArray,
    among: IntArray | None,
    start: float,
) -> list[ModelCurve]:
    """Return 1 less each cause's mean incidence, as `curve_of` would, and last the mean S."""
    model, of_any = covariance.model, covariance.model.of_any_cause
    beta = model.beta.reshape(model.causes, -1).T
    kinds, is_mean = kinds_of(of_any, beta, _bins, covariates, stratum, among)
    strata = tuple(kind.stratum for kind in kinds)
    pieces = [one.pieces for s in strata for one in model.baselines[s].of_causes]
    times, first_visit = times_of_curve(of_any, strata, pieces, start)
    if is_finished := all(of_any.baselines[s].is_finished for s in strata):
        times = np.append(times, np.nextafter(times[-1], np.inf))
    columns = model.beta.size + sum(model.baselines[s].h.size for s in strata)
    most = columns + max(kind.share.size for kind in kinds)
    require_memory(
        100.0 * times.size * most * model.causes, "These curves", "Give fewer strata or causes."
    )

    def with_any(values: FloatArray) -> FloatArray:
        return np.concatenate((values, values.sum(axis=0, keepdims=True)))

    of_kinds = [_of_kind(model, kind, times) for kind in kinds]
    F = with_any(
        sum((one.of_bins @ k.share for one, k in zip(of_kinds, kinds, strict=True)), np.zeros(1))
    )
    survival = np.minimum.accumulate(np.clip(1 - F, 0.0, 1.0), axis=1)
    by_beta, next_rise = (with_any(np.sum([one[k] for one in of_kinds], axis=0)) for k in (1, 3))
    slopes = -np.concatenate([by_beta, *(with_any(one.by_piece) for one in of_kinds)], axis=2)
    sampled, by_probe = None, [np.empty((times.size, 0))] * len(F)
    if is_mean:
        from scipy.linalg import block_diag

        of_bins = with_any(np.concatenate([one.of_bins for one in of_kinds], axis=2))
        probes, shares = zip(*map(probes_of, survival), strict=True)
        deviations = [
            (mean[at, None] - own[at]).T for mean, own, at in zip(F, of_bins, probes, strict=True)
        ]
        sampled = Sampled.of(covariance.units, kinds, np.hstack(deviations))
        by_probe = np.split(block_diag(*shares), len(F))
    if of_any.baselines[strata[0]].pieces.edges[-1] <= times[0]:  # its follow-up has ended by then
        survival[:, 1:] = np.nan
    return [
        ModelCurve(
            covariance=covariance,
            times=times,
            survival=survival[j],
            slopes=np.hstack([slopes[j], by_probe[j]]),
            next_fall=next_rise[j],
            strata=strata,
            sampled=sampled,
            is_finished=is_finished and j == model.causes,
            first_visit=first_visit,
        )
        for j in range(len(F))
    ]
