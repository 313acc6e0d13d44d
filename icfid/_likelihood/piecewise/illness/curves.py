"""The curves of the illness-death model, with their Jacobians.

Illness and death without it compete, as two causes do. Death after illness is a third incidence.
Every curve is a sum of those three.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from icfid._core.types import FloatArray
from icfid._likelihood.averaging import Patterns
from icfid._likelihood.piecewise.causes.curves import CauseCurves, Incidences
from icfid._likelihood.piecewise.curves import ModelCurve
from icfid._likelihood.piecewise.illness.fit import IllnessBaseline, IllnessModel

SUMS = {
    "illness": (1, 0, 0),
    "death without illness": (0, 1, 0),
    "death after illness": (0, 0, 1),
    "death": (0, 1, 1),
    "either": (1, 1, 0),
}


def _hazard_while_ill(
    baseline: IllnessBaseline, onsets: FloatArray, times: FloatArray
) -> FloatArray:
    """Return the hazard that is outlasted, by duration of illness, time and onset."""
    hazard = baseline.after_illness
    _, _, durations, factor = baseline.stratum.layout.rates(baseline.h)
    at_edges = hazard.accrued(onsets + durations[:, None])[:, None]
    accrued = np.clip(hazard.accrued(times)[:, None], at_edges[:-1], at_edges[1:]) - at_edges[:-1]
    return np.asarray(accrued * (factor * hazard.pieces.events.any())[:, None, None])


def _after_illness(
    model: IllnessModel, patterns: Patterns, times: FloatArray, ill: FloatArray
) -> Incidences:
    """Return the incidence of death after illness, from each bin's incidence of being `ill`.

    Those who fall ill in a step are taken to do so at its middle.
    """
    baseline = model.baselines[patterns.stratum]
    onsets = (times[1:] + times[:-1]) / 2
    by_duration = _hazard_while_ill(baseline, onsets, times)
    outlasted = by_duration.sum(axis=0)
    edges = baseline.after_illness.pieces.edges
    size = edges.size - 1
    own_piece = np.eye(size)[(edges.searchsorted(onsets) - 1).clip(0, size - 1)]
    while_well = [hazard.accrued_since(times[0], onsets) for hazard in baseline.hazards]
    risks = model.risks_at(patterns.x).T
    of_bins = np.empty_like(ill)
    by_risk = np.empty((3, *ill.shape))
    by_well = np.zeros((times.size, 2 * size))
    alive = np.zeros_like(outlasted)
    for b, (risk, share, falling_ill) in enumerate(
        zip(risks, patterns.share, np.diff(ill, axis=0).T, strict=True)
    ):
        dead = -np.expm1(-risk[2] * outlasted) * falling_ill
        of_bins[:, b] = dead.sum(axis=1)
        # The chance of an onset rises with its own piece's hazard, and falls with those outlasted.
        moves = (
            share
            * dead
            @ np.hstack([own_piece - risk[0] * while_well[0], -risk[1] * while_well[1]])
        )
        by_well += moves
        by_risk[:2, :, b] = moves.reshape(-1, 2, size).sum(axis=2).T
        left = share * risk[2] * (falling_ill - dead)
        by_risk[2, :, b] = np.vecdot(left, outlasted)
        alive += left
    up_to_edges = alive @ _hazard_while_ill(baseline, onsets, edges).sum(axis=0).T
    up_to_edges = np.where(edges < times[:, None], up_to_edges, by_risk[2].sum(axis=1)[:, None])
    by_theta = np.hstack([by_well, np.diff(up_to_edges), np.vecdot(by_duration, alive).T])
    by_beta = np.hstack(list(by_risk @ patterns.x))
    if baseline.is_finished:
        of_bins[times > baseline.span[1]] = ill[times > baseline.span[1]]
    by_piece = by_theta[:, baseline.stratum.layout.is_free]
    return Incidences(of_bins[None], by_beta[None], by_piece[None], np.zeros((1, times.size)))


@dataclass(frozen=True)
class IllnessCurves(CauseCurves):
    """There is a curve for each row of `sums`. Those who are `given` as event-free are well."""

    def _incidences(
        self, patterns: Patterns, times: FloatArray, *, is_restarted: bool = False
    ) -> Incidences:
        model = cast(IllnessModel, self.covariance.model)
        of_well = super()._incidences(patterns, times, is_restarted=is_restarted)
        after = Incidences(*(0 * part[:1] for part in of_well))
        if self.sums[:, 2].any():
            after = _after_illness(model, patterns, times, of_well.of_bins[0])
        return Incidences(*map(np.concatenate, zip(of_well, after, strict=True)))

    def _completed(self, curve: ModelCurve, sums: FloatArray) -> ModelCurve:
        """Only visits tell the ill from the well, so every curve but death's ends with them."""
        baselines = [
            cast(IllnessBaseline, self.covariance.model.baselines[s]) for s in curve.strata
        ]
        # The curves are levelled at one time, so that the shares of the states still sum to 1.
        curve = replace(curve, rises_until=max(one.last_event for one in baselines))
        if all(one.is_finished for one in baselines):
            curve = replace(curve, is_finished=sums.sum() == 2)
        if tuple(sums) == SUMS["death"]:
            return replace(curve, first_visit=curve.times[0])
        if all(one.is_finished for one in baselines):
            return curve
        end = min(one.last_visit for one in baselines if not one.is_finished)
        known = int(curve.times.searchsorted(end, "right"))
        curve = curve.take(np.arange(max(known, 2)))
        curve.survival[max(known, 1) :] = np.nan
        return curve
