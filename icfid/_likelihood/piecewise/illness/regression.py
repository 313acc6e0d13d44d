"""The illness-death model as a fitted regression: its ratios, and the curves of each event."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from icfid._core.errors import DataWarning, counted, warn
from icfid._core.types import BoolArray
from icfid._data.frames.building import new_series
from icfid._data.study.keys import Keys
from icfid._likelihood.covariance import Covariance
from icfid._likelihood.empty_levels import prior_of_empty_levels
from icfid._likelihood.estimates import Estimates
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise.illness.curves import SUMS
from icfid._likelihood.piecewise.illness.fit import IllnessModel, fit_transitions
from icfid._likelihood.piecewise.illness.groups import EventCurves, rows_of
from icfid._likelihood.piecewise.illness.layout import Histories
from icfid._likelihood.piecewise.one_event import OneEventModel, fit_model
from icfid._likelihood.piecewise.preparing import (
    check_frame,
    diagnostics_of,
    priors_of,
    warn_of_fit,
)

TRANSITIONS = tuple(SUMS)[:3]


@dataclass(frozen=True, kw_only=True)
class IllnessFrame(ModelFrame):
    """Its causes are the transitions, of which a subject may make two."""

    histories: Histories

    def is_event(self, cause: int | None) -> BoolArray:
        transitions = self.histories.transitions
        return np.asarray(transitions.any(axis=0) if cause is None else transitions[cause])

    def is_other(self, cause: int | None) -> None:
        return None

    @property
    def events_in_words(self) -> list[str]:
        ill, direct, after = (self.histories.transitions @ self.rows.subjects).astype(int).tolist()
        return [
            f"{ill:,} found ill",
            f"{counted(direct + after, 'death', 'deaths')} ({after:,} of those found ill)",
        ]


@dataclass(frozen=True)
class IllnessRegression:
    """`pooled` is proportional hazards for either event, which says who is at risk."""

    frame: IllnessFrame
    pooled: OneEventModel
    estimates: Sequence[Estimates]
    covariance: Covariance[IllnessModel]
    kind = "Hazard ratio"

    def diagnostics(self) -> list[dict[str, float]]:
        return diagnostics_of(self.covariance.model, self.frame.is_robust)

    def of_event(self, event: str) -> EventCurves:
        """Return the curves of "either", of "illness", of "death", of a transition, or of "ill"."""
        frame = self.frame
        rows = rows_of(frame.histories, event)
        cohort = frame.cohort._replace(causes=None, left=rows.left, right=rows.right)
        plain = ModelFrame(cohort, frame.design, rows, frame.columns)
        return EventCurves(
            plain, self.covariance, self.pooled, {}, (), event=event, histories=frame.histories
        )


def _warn_of_what_is_unknown(transitions: BoolArray) -> None:
    ill, direct, after = map(np.any, transitions)
    if not ill:
        lack = "No visit found an illness, so its risk has only an upper limit."
        warn(f"{lack} Nothing is known of death after it.", DataWarning)
    elif not (direct or after):
        warn("Nobody died, so the risk of death has only an upper limit.", DataWarning)
    elif not after:
        lack = "Nobody who was found ill died."
        warn(f"{lack} The rate of their deaths rests on that of the others'.", DataWarning)


def fit_illness_death(
    read: ModelFrame, *, has_common_ratio: bool, is_markov: bool
) -> IllnessRegression:
    cohort = read.cohort
    assert cohort.time is not None
    assert cohort.died is not None
    histories = Histories(read.rows, cohort.time, cohort.died)
    keys = Keys({"transition": new_series(list(TRANSITIONS), cohort.library)}, cohort.library)
    rows = histories.of_either
    frame = IllnessFrame(
        cohort._replace(causes=keys), read.design, rows, read.columns, histories=histories
    )
    # Someone who is alive at the last news has outlasted a hazard, with or without a visit.
    check_frame(replace(frame, rows=rows._replace(left=np.maximum(rows.left, cohort.time))), None)
    _warn_of_what_is_unknown(histories.transitions)
    prior = prior_of_empty_levels(frame.design, rows.covariates, rows.had_event, None)
    pooled = fit_model(rows, None, prior).covariance(
        frame.clusters, frame.is_robust, frame.survey_design
    )
    sets = [0, 0, 1] if has_common_ratio else [0, 1, 2]
    sharing = np.eye(max(sets) + 1)[sets]
    names = ["illness or death", TRANSITIONS[2]] if has_common_ratio else TRANSITIONS
    events = dict(zip(names, sharing.T @ histories.transitions > 0, strict=True))
    priors, too_rare = priors_of(
        frame, events, "transition", "Its ratios are null. Fit fewer covariates."
    )
    model = fit_transitions(pooled.model, histories, sharing, priors, is_markov=is_markov)
    warn_of_fit(frame, model, TRANSITIONS, [c for c in range(3) if sets[c] in too_rare])
    covariance = Covariance(model, pooled.units)
    size = len(frame.design.names)
    estimates = []
    for c, own in enumerate(sets):
        ratios = covariance.estimates_of(
            slice(c * size, (c + 1) * size), float(rows.subjects @ events[names[own]])
        )
        estimates.append(ratios.unknown() if own in too_rare else ratios)
    return IllnessRegression(frame, pooled.model, estimates, covariance)
