"""With delayed entry, choose where the curves of one result start, and judge that start."""

from collections.abc import Mapping, Sequence

import numpy as np

from icfid._core.errors import DataWarning, listed, warn
from icfid._core.types import FloatArray
from icfid._likelihood.piecewise.model import Baseline, Model

# Each curve's name, and the strata that it is made of.
Curves = Mapping[str, Sequence[int]]
_MUCH_LEFT_OUT = 0.1  # of a group's follow-up, or of its subjects
_HAZARD_OF_CONCERN = 0.05


def _first_entry(model: Model, strata: Sequence[int]) -> float:
    """Return the time from which each of these strata has a curve."""
    return max(model.baselines[s].span[0] for s in strata)


def _hazard_over(baseline: Baseline, ends: FloatArray) -> float:
    accrued = baseline.hazard.accrued(ends)
    return float(np.sum(accrued[1] - accrued[0]))


def _loses_much(baseline: Baseline, start: float) -> bool:
    first, last = baseline.span
    hazard = _hazard_over(baseline, np.array([first, start]))
    return bool(max((start - first) / (last - first), -np.expm1(-hazard)) > _MUCH_LEFT_OUT)


def check_given(model: Model, curves: Curves, given: float | None) -> None:
    name = max(curves, key=lambda name: _first_entry(model, curves[name]))
    if given is not None and max(given, 0.0) < (first := _first_entry(model, curves[name])):
        raise ValueError(
            f"`given` is {given:g}, before the first entry of {name}, and nothing is known of the "
            f"time between. The earliest one allowed is {first!r}."
        )


def common_start(model: Model, curves: Curves, given: float | None) -> float:
    """Return the latest first entry. A curve is for those who are event-free at its start."""
    start = max(_first_entry(model, strata) for strata in curves.values())
    cut_short = [
        name
        for name, strata in curves.items()
        if given is None and any(_loses_much(model.baselines[s], start) for s in strata)
    ]
    if cut_short:
        warn(
            f"These curves start together at {start:g}, which is the latest first entry of a "
            "stratum, and are for those who are event-free then. That leaves out much of the "
            f"follow-up of {listed(cut_short, 3)}. Choose the start yourself with `given=`, or ask "
            "for one stratum alone with `at=`.",
            DataWarning,
        )
    return start


def warn_of_few_at_risk(model: Model, curves: Curves, start: float, end: float) -> None:
    """Warn if a result between two times rests on a stretch that few had entered.

    With so few at risk the stretch may well show no event. So it is also judged by the hazard that
    it would hold at its stratum's average rate.
    """
    places = []
    for name, strata in curves.items():
        hazard = 0.0
        until = start
        subjects = 0.0
        for s in strata:
            baseline = model.baselines[s]
            at_risk = model.risk_sets[s]
            subjects += at_risk.sizes.max()
            if (thin := at_risk.thin_stretches(start, end)).size:
                time_at_risk = at_risk.sizes[:-1] @ np.diff(at_risk.times)
                rate = baseline.hazard.pieces.events.sum() / time_at_risk
                at_stake = max(_hazard_over(baseline, thin), rate * np.diff(thin, axis=0).sum())
                hazard += at_risk.sizes.max() * at_stake
                until = max(until, at_risk.thin_stretches(start, np.inf).max())
        if hazard > _HAZARD_OF_CONCERN * subjects:
            places.append(f"{name} (up to {until:g})")
    if places:
        warn(
            f"This result depends on a stretch with only a handful at risk in {listed(places, 3)}. "
            "One event there moves the whole curve, and its limits may be too narrow. Start it "
            "after that stretch, with `given=`.",
            DataWarning,
        )
