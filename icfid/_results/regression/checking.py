"""Say how well a model fits its own rows, and predicts new ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from icfid._core.errors import DataError
from icfid._core.types import FloatArray, Frame
from icfid._data.frames.building import new_frame, one_row, with_index
from icfid._data.study.cohort import first_rows, read_like_cohort
from icfid._likelihood.concordance import concordance
from icfid._likelihood.piecewise.model import Baseline
from icfid._likelihood.piecewise.regression import rows_of
from icfid._likelihood.rows import Rows, by_stratum
from icfid._results.regression.predicting import with_causes
from icfid._results.regression.scenarios import Scenarios

_LEAST_HAZARD = 1e-300


def residuals(scenarios: Scenarios) -> Frame:
    """A row's martingale residual is its score in its own log risk."""
    cohort, rows = scenarios.cohort, scenarios.covariance.model.rows
    if cohort.kept is None:
        raise ValueError(
            "A lazy frame's rows have no order. For residuals, collect it and fit that."
        )
    if scenarios.causes is None:
        influence, events = scenarios.covariance.influence, rows.had_event[:, None]
        scores = (influence.by_slot @ influence.H)[:, None]
    else:
        scores = scenarios.causes.scores_in_risks()
        events = scenarios.causes.model.cause[:, None] == 1 + np.arange(scores.shape[1])
    martingale = scores / rows.weight[:, None]
    martingale[:, list(scenarios.too_rare)] = np.nan
    expected = np.maximum(events - martingale, _LEAST_HAZARD)
    squares = np.maximum(-2 * (martingale + events * np.log(expected)), 0.0)
    found = np.full((2, cohort.kept.size, scores.shape[1]), np.nan)
    found[:, cohort.kept] = martingale, np.sign(martingale) * np.sqrt(squares)
    columns = {"martingale": found[0].ravel(), "deviance": found[1].ravel()}
    table = new_frame(with_causes(cohort, cohort.kept.size, columns), cohort.library)
    return with_index(table, cohort.row_labels)


def require_one_risk(scenarios: Scenarios, call: str) -> None:
    if scenarios.causes is not None:
        raise ValueError(
            f"`{call}` judges one risk for each subject, but with `cause=` a subject has one for "
            "each cause. Use `residuals`, or judge the first event of any cause without `cause`."
        )


def rows_to_judge(scenarios: Scenarios, frame: Frame | None) -> tuple[Scenarios, Rows]:
    """Return the fitted rows, or those of a new frame as the model would have read them."""
    if frame is None:
        return scenarios, scenarios.covariance.model.rows
    cohort = read_like_cohort(frame, scenarios.cohort)
    matrix, stratum = scenarios.design_of(cohort.covariates, cohort.strata, cohort.left.size)
    if stratum.min() < 0:
        raise DataError("The frame has a combination of strata that the model has not.")
    firsts = first_rows(cohort) if cohort.id else None
    return replace(scenarios, cohort=cohort, first_rows=firsts), rows_of(cohort, matrix, stratum)


def _log_likelihood(baseline: Baseline, rows: Rows, risk: FloatArray) -> float:
    """A new exact time has no jump of the fit, so it gets the rate of its period as a density.

    Nothing is known past the model's follow-up, so a row that reaches further is censored.
    """
    edges = baseline.pieces.periods()
    H = np.append(0.0, baseline.accrued(baseline.pieces.place(edges[1:])))
    entry, left, right = (
        risk * np.interp(v, edges, H) for v in (rows.entry, rows.left, rows.right)
    )
    rate = (np.diff(H) / np.diff(edges)).take(edges.searchsorted(rows.right) - 1, mode="clip")
    chance = np.where(rows.is_exact, risk * rate, -np.expm1(left - right))
    is_seen = (rows.right <= edges[-1]) & ((rows.right > edges[0]) | rows.is_exact)
    return float(rows.weight @ (entry - left + is_seen * np.log(np.maximum(chance, _LEAST_HAZARD))))


def score(scenarios: Scenarios, frame: Frame | None) -> Frame:
    require_one_risk(scenarios, "score")
    model, (judged, rows) = scenarios.covariance.model, rows_to_judge(scenarios, frame)
    log_risk = model.log_risk(rows.covariates)
    risk, subjects = np.exp(log_risk.clip(-300, 300)), judged.subjects_in(np.arange(log_risk.size))
    found: dict[str, Any] = {
        "subjects": np.nan if subjects is None else subjects,
        "loglik": sum(
            _log_likelihood(model.baselines[rows.stratum[own[0]]], rows.take(own), risk[own])
            for own in by_stratum(rows.stratum)
        ),
        "concordance": concordance(rows, log_risk),
    }
    return one_row(found, judged.cohort.library)
