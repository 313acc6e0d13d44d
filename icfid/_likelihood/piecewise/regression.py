"""Proportional hazards, as a fitted model: of one event, or of each competing cause."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.types import FloatArray, IntArray
from icfid._data.columns.variables import combined
from icfid._estimands.group import Group
from icfid._estimands.question import Question
from icfid._likelihood import checks
from icfid._likelihood.covariance import Covariance
from icfid._likelihood.empty_levels import prior_of_empty_levels
from icfid._likelihood.estimates import Estimates
from icfid._likelihood.fitted import NewRows, Scenario
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise.adjusted import AdjustedCurves
from icfid._likelihood.piecewise.causes import subdistribution
from icfid._likelihood.piecewise.causes.dated import dated_rows, with_dates_apart
from icfid._likelihood.piecewise.causes.fit import CausesModel, fit_causes
from icfid._likelihood.piecewise.drift import Drift, drifts_of
from icfid._likelihood.piecewise.model import Hazard, Model
from icfid._likelihood.piecewise.new_rows import log_likelihood, risks_between
from icfid._likelihood.piecewise.one_event import OneEventModel, fit_model
from icfid._likelihood.piecewise.predictions import predictions
from icfid._likelihood.piecewise.preparing import (
    check_frame,
    diagnostics_of,
    priors_of,
    warn_of_fit,
)
from icfid._likelihood.rows import Rows, by_stratum
from icfid._likelihood.scored import CoefficientFit

Knots: TypeAlias = int | FloatArray | None
_MOST_LOG_RISK = 300.0  # its square is still finite


@dataclass(frozen=True)
class ProportionalHazards:
    """`pooled` is the model of any event. With no competing risks, `model` is the same one.

    Causes that are `too_rare` have no ratios and no curves.
    """

    frame: ModelFrame
    pooled: Covariance[OneEventModel]
    model: Model
    knots: Knots
    same_timing: bool
    too_rare: Sequence[int] = ()

    @property
    def kind(self) -> str:
        return "Cause-specific hazard ratio" if self.frame.cohort.causes else "Hazard ratio"

    @cached_property
    def _covariance(self) -> Covariance[Model]:
        is_pooled = self.model is self.pooled.model
        return self.pooled if is_pooled else Covariance(self.model, self.pooled.units)

    @cached_property
    def _estimates(self) -> dict[int | None, Estimates]:
        size = self.model.center.size
        estimates: dict[int | None, Estimates] = {None: self.pooled.estimates}
        for c in range(self.frame.cohort.causes is not None and self.model.causes):
            events = float(self.frame.rows.subjects @ self.frame.is_event(c))
            estimates[c] = self._covariance.estimates_of(slice(c * size, (c + 1) * size), events)
        return estimates

    @cached_property
    def estimates(self) -> list[Estimates]:
        each = self._estimates
        return [each[c].unknown() if c in self.too_rare else each[c] for c in self.frame.causes]

    def diagnostics(self) -> list[dict[str, float]]:
        return diagnostics_of(self.model, self.frame.is_robust)

    def drifts(self) -> list[Drift]:
        return drifts_of(cast(OneEventModel | CausesModel, self.model), self.pooled.units)

    @cached_property
    def _adjusted(self) -> AdjustedCurves:
        covariance = self._covariance
        if not self.same_timing:
            covariance = with_dates_apart(covariance, dated_rows(self.model), self.knots)
        if self.model.converged:  # or the fit has warned already
            checks.warn_of_divergence(np.zeros(0, bool), covariance.model.converged, [])
        fitted = covariance, self.pooled.model, self._estimates
        return AdjustedCurves(self.frame, *fitted, self.too_rare)

    def curves(self, scenarios: Sequence[Scenario], question: Question) -> Sequence[Group]:
        return self._adjusted.of_scenarios(scenarios, question)

    def predictions(self, new: NewRows, question: Question) -> FloatArray:
        return predictions(self._adjusted, new, question)

    def span(self, stratum: int) -> tuple[float, float]:
        return self._adjusted.span(stratum)

    def _without_rare_causes(self, values: FloatArray) -> FloatArray:
        values[:, list(self.too_rare)] = np.nan
        return values

    def martingale_residuals(self) -> FloatArray:
        """A row's residual is its score in its own log risk."""
        weight = self.frame.rows.weight[:, None]
        return self._without_rare_causes(self.model.scores_in_risks() / weight)

    def log_risks(self, frame: ModelFrame) -> FloatArray:
        return self._without_rare_causes(self.model.log_risks(frame.rows.covariates))

    def _in_lots(
        self, model: Model, rows: Rows
    ) -> Iterator[tuple[Sequence[Hazard], IntArray, FloatArray]]:
        """Yield each lot of rows whose hazards are proportional: those hazards, rows and risks."""
        log_risks = self.model.log_risks(rows.covariates)
        x = model.standardised(rows.covariates)
        for index in by_stratum(rows.stratum):
            for lot, shared in model.sharing_hazards(x[index]):
                apart = log_risks[index[lot]] - model.betas @ shared
                risk = np.exp(apart.clip(-_MOST_LOG_RISK, _MOST_LOG_RISK))
                yield model.hazards_at(rows.stratum[index[0]], shared), index[lot], risk

    def loglik_of(self, frame: ModelFrame) -> float:
        rows = frame.rows
        cause = np.argmax(list(map(frame.is_event, frame.causes)), axis=0)
        return sum(
            log_likelihood(hazards, rows.take(index), risk, cause[index])
            for hazards, index, risk in self._in_lots(self.model, rows)
        )

    def risks_by(self, frame: ModelFrame, given: float | None, time: float) -> FloatArray:
        risks = np.empty((frame.rows.left.size, len(frame.causes)))
        start = -np.inf if given is None else given
        model = self._adjusted.covariance.model
        for hazards, index, risk in self._in_lots(model, frame.rows):
            s = frame.rows.stratum[index[0]]
            first, last = model.baselines[s].span
            if not first < time <= last:
                raise ValueError(
                    f"`time` must be above {first:g}, and within the follow-up of "
                    f"{self.frame.stratum_names[s]}, {last:g}."
                )
            risks[index] = risks_between(hazards, risk, start, time)
        return self._without_rare_causes(risks)


class Subdistribution(NamedTuple):
    """Fine and Gray's model has ratios alone."""

    frame: ModelFrame
    estimates: Sequence[Estimates]
    knots: Knots
    priors: Sequence[FloatArray]
    kind: str = "Subdistribution hazard ratio"

    def drifts(self) -> Iterator[Drift]:
        """The causes are fitted again, since their rows are too large to keep for this alone."""
        for one in _subdistribution_fits(self.frame, self.knots, self.priors):
            yield from drifts_of(one.model, one.units)


def _names_of_causes(frame: ModelFrame) -> list[str]:
    causes = frame.cohort.causes
    assert causes is not None
    return [causes.name(c).removeprefix("group ") for c in range(len(causes.values))]


def _priors_of_causes(frame: ModelFrame) -> tuple[list[FloatArray], list[int]]:
    events = {name: frame.is_event(c) for c, name in enumerate(_names_of_causes(frame))}
    remedy = "Its ratios and curves are null. Join it to another cause, or fit fewer covariates."
    return priors_of(frame, events, "cause", remedy)


def fit_hazards(frame: ModelFrame, knots: Knots, same_timing: bool = False) -> ProportionalHazards:
    """Fit proportional hazards: for each cause, if the cohort has causes."""
    check_frame(frame, knots)
    rows = frame.rows
    cause = frame.cohort.cause
    of_what = "" if cause is None else None  # each cause warns of its own
    prior = prior_of_empty_levels(frame.design, rows.covariates, rows.had_event, of_what)
    model = fit_model(rows, knots, prior)
    pooled = model.covariance(frame.clusters, frame.is_robust, frame.survey_design)
    if cause is None:
        checks.warn_of_divergence(model.is_separated, model.converged, frame.design.names)
        return ProportionalHazards(frame, pooled, model, knots, same_timing)
    priors, too_rare = _priors_of_causes(frame)
    causes = fit_causes(model, cause, knots, priors)
    warn_of_fit(frame, causes, _names_of_causes(frame), too_rare)
    return ProportionalHazards(frame, pooled, causes, knots, same_timing, too_rare)


def _subdistribution_fits(
    frame: ModelFrame, knots: Knots, priors: Sequence[FloatArray]
) -> Iterator[Covariance[OneEventModel]]:
    rows = frame.rows
    clusters = frame.clusters
    survey = frame.survey_design
    named = frame.cohort.censoring_by
    groups = None if named is None else combined(named, rows.left.size)
    visits = subdistribution.last_visits(rows, groups)
    for c, prior in enumerate(priors):
        model = subdistribution.fit_kept_at_risk(rows, frame.is_event(c), visits, knots, prior)
        yield model.covariance(clusters, True, survey)


def fit_fine_gray(frame: ModelFrame, knots: Knots) -> Subdistribution:
    check_frame(frame, knots)
    rows = frame.rows
    if not frame.design.names:
        raise ValueError("`fine_gray` gives ratios alone, so it needs `covariates` or a `formula`.")
    priors, too_rare = _priors_of_causes(frame)
    estimates = []
    models = []
    for c, robust in enumerate(_subdistribution_fits(frame, knots, priors)):
        models.append(robust.model)
        ratios = robust.estimates_of(slice(None), float(rows.subjects @ frame.is_event(c)))
        estimates.append(ratios.unknown() if c in too_rare else ratios)
    warn_of_fit(frame, CoefficientFit.joined(models), _names_of_causes(frame), too_rare)
    return Subdistribution(frame, estimates, knots, priors)
