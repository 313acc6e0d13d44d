"""The joint likelihood beside a plain integral, and its derivatives beside numerical ones."""

import numpy as np
import polars as pl
import pytest

import icfid
from benchmarks.competing_regression import sample
from icfid._likelihood.piecewise.causes import joint
from icfid._likelihood.piecewise.causes.joint import JointProblem, JointStratum
from icfid._likelihood.piecewise.causes.layout import JointLayout

DESIGNS = ["scattered", "the other dated", "late entry", "whole years"]


def stratum_of(design):
    rng = np.random.default_rng(0)
    frame = sample(rng, design, 0.5, 80)
    model = icfid.cox(frame, cause="cause", covariates=["arm", "z"], entry="entry")
    fitted = model._model.model
    rows = fitted.rows._replace(weight=rng.uniform(0.5, 2, len(frame)))
    layout = JointLayout.of(rows, fitted.cause, 2, None)
    at = np.append(np.zeros(4), layout.guess) + rng.normal(0, 0.3, 4 + layout.guess.size)
    return JointStratum(layout, rows.covariates, rows.weight), at, rows, fitted.cause


def derivatives(stratum, at):
    loglik, of_beta, on_beta, own, on_theta, shared = stratum.derivatives(
        at[:4].reshape(2, 2), at[4:]
    )
    return loglik, np.append(of_beta, own), np.block([[on_beta, shared.T], [shared, on_theta]])


@pytest.mark.parametrize("design", DESIGNS)
def test_the_score_and_the_information_are_the_derivatives(design):
    stratum, at, _, _ = stratum_of(design)
    _, score, information = derivatives(stratum, at)
    for k, step in enumerate(1e-5 * np.eye(at.size)):
        up, down = derivatives(stratum, at + step), derivatives(stratum, at - step)
        assert (up[0] - down[0]) / 2e-5 == pytest.approx(score[k], abs=1e-5)
        assert (down[1] - up[1]) / 2e-5 == pytest.approx(information[k], abs=1e-5)


def test_a_rows_probability_is_the_rise_of_its_causes_incidence():
    stratum, at, rows, cause = stratum_of("scattered")
    layout, loglik = stratum.layout, 0.0
    h, edges = layout.by_piece(np.exp(at[4:] + layout.log_lengths)), layout.pieces.edges
    risks = np.exp(rows.covariates @ at[:4].reshape(2, 2).T)
    for left, right, own, risk, weight in zip(
        rows.left, rows.right, cause, risks, rows.weight, strict=True
    ):
        times = np.linspace(left, right if own else left, 20_001)
        H = np.array([np.interp(times, edges, np.append(0, k.cumsum())) for k in (h * risk).T])
        S = np.exp(-H.sum(axis=0))
        loglik += weight * np.log(np.diff(H[own - 1]) @ (S[1:] + S[:-1]) / 2 if own else S[0])
    assert derivatives(stratum, at)[0] == pytest.approx(loglik, abs=1e-4)


def test_bent_steps_reach_the_same_fit_of_a_large_study_sooner(monkeypatch):
    calls, at = [], JointProblem.at
    monkeypatch.setattr(JointProblem, "at", lambda *given: calls.append(None) or at(*given))
    frame = sample(np.random.default_rng(0), "windows", 0.5, 60_000).drop("entry")
    frame = frame.filter((pl.col("left") > 0) | pl.col("right").is_finite())

    def fitted():
        calls.clear()
        summary = icfid.cox(frame, cause="cause", covariates=["arm", "z"]).summary()
        return len(calls), summary["coef"].to_numpy()

    bent_steps, bent = fitted()
    monkeypatch.setattr(JointProblem, "curved", lambda *given: given[-1])
    straight_steps, straight = fitted()
    assert bent_steps < straight_steps
    assert bent == pytest.approx(straight, abs=1e-4)


def test_a_start_from_some_rows_reaches_the_same_fit_in_fewer_steps_on_all(monkeypatch):
    sizes, at = [], JointProblem.at
    monkeypatch.setattr(
        JointProblem, "at", lambda own, *more: sizes.append(len(own.strata[0].x)) or at(own, *more)
    )
    frame = sample(np.random.default_rng(0), "windows", 0.5, 30_000).drop("entry")
    frame = frame.filter((pl.col("left") > 0) | pl.col("right").is_finite())

    def fitted():
        sizes.clear()
        summary = icfid.cox(frame, cause="cause", covariates=["arm", "z"]).summary()
        return sizes.count(len(frame)), summary["coef"].to_numpy()

    steps, thinned = fitted()
    monkeypatch.setattr(joint, "_MOST_ROWS_FROM_A_GUESS", np.inf)
    steps_from_a_guess, whole = fitted()
    assert steps < steps_from_a_guess
    assert thinned == pytest.approx(whole, abs=1e-4)
