"""The smooth model's arithmetic: by hand, and against plain formulas."""

from functools import partial
from math import inf

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import icfid
from benchmarks import cox as study
from icfid._likelihood.piecewise.clock import Clock
from icfid._likelihood.piecewise.fitting import Kernel
from icfid._likelihood.piecewise.likelihood import Placed, Sums, add_rows
from icfid._likelihood.piecewise.penalty import ANCHOR, Penalty, as_matrix
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.rows import Rows
from tests.helpers import rows_frame


def test_the_five_rows_of_the_docs():
    left, right = np.array([[0, 1, 3, 2, 4], [2, 3, 3, 4, inf]])
    rows = Rows.plain(left, right, (left > 0) & (left < right), right < inf, np.ones(5))
    clock = Clock.of(rows)
    assert_allclose([clock.spread, clock.jump], [[0, 0.5, 1, 1, 0.5], [0, 0, 0, 1, 0]])

    pieces, h = Pieces.between(np.array([0.0, 2, 4]), clock), np.array([0.5, 1])
    assert_allclose(pieces.exact_share, [0, 0.4])
    placed, H = Placed.of(rows, pieces), np.array([0, 0.5, 1.5])
    A, until = (np.interp(place, [0, 1, 2], H) for place in (placed.left, placed.right))
    assert_allclose(A, [0, 0.25, 0.8, 0.5, 1.5])
    assert_allclose((until - A)[:4], [0.5, 0.95, 0.4, 1])
    room = Sums.for_at_most(2, 0), np.empty((2, 5))
    terms = [add_rows(placed, rows.covariates, np.ones(5), i, i + 1, h, *room) for i in range(5)]
    assert_allclose(terms, [-0.933, -0.739, -2.110, -0.959, -1.5], atol=5e-4)


def test_exact_times_give_kaplan_meier():
    frame = rows_frame([(1, 1), (2, 2), (2, 2), (2.5, inf), (3, 3), (4, inf)])
    found = icfid.cox(frame).survival([1, 2, 3])["estimate"]
    assert_allclose(found, np.cumprod([5 / 6, 3 / 5, 1 / 2]), rtol=1e-9)


@pytest.fixture(scope="module")
def mixed():
    """Every kind of row, with delayed entry and two strata."""
    frame = study.DESIGNS["delayed entry"][0](np.random.default_rng(0), "lognormal", 150)
    exact = (pl.int_range(pl.len()) % 5 == 0) & (pl.col("event") < 50)
    return frame.with_columns(
        *(pl.when(exact).then("event").otherwise(end).alias(end) for end in ("left", "right")),
        site=pl.int_range(pl.len()) // 2 % 2,
    )


def test_a_newton_step_follows_the_derivatives(mixed, monkeypatch):
    asked, maximum = [], Kernel.maximum
    monkeypatch.setattr(Kernel, "maximum", lambda *given: asked.append(given) or maximum(*given))
    icfid.cox(mixed, covariates=["arm", "z"], strata="site", entry="entry")
    (fitted, bands, _), p = asked[-1], 2
    problem, kernel = fitted.problem, partial(fitted.at, bands)
    start = fitted.maximum(bands, fitted.first_guess(bands), 0.1)[0].parameters

    def plainly(parameters):
        theta, rows = parameters[p:], problem.rows
        H = np.append(0, np.exp(theta + fitted.log_lengths).cumsum())
        first = problem.pieces_from[:-1].repeat(np.diff(problem.rows_from))
        entry, left, right = (np.interp(first + v, np.arange(H.size), H) for v in rows[:3])
        risk = np.exp(problem.x @ parameters[:p])
        D = np.where(rows.right < 0, 1.0, risk * (right - left))
        event = (rows.right >= 0) * (np.log(-np.expm1(-D)) - rows.efron_term * D)
        cost = theta @ as_matrix(bands) @ theta + ANCHOR * np.sum((theta - problem.guess) ** 2)
        return np.sum(event - risk * (left - entry)), cost / 2

    def derivative(function, at):
        steps = 1e-3 * np.eye(at.size)
        return np.array([function(at + step) - function(at - step) for step in steps]) / 2e-3

    def penalised(parameters):
        return np.subtract(*plainly(parameters))

    def newtons(at):
        score = partial(derivative, penalised)
        covariance = np.linalg.inv(-derivative(score, at))
        return covariance @ score(at), covariance[:p, :p]

    # With every hazard too high the information is positive, and the kernel need not adjust it.
    at = start + np.append(np.zeros(p), np.full(start.size - p, 2.0))
    assert (derivative(lambda v: plainly(v)[0], at)[p:] < 1e-6).all()
    point, (step, covariance) = kernel(at), newtons(at)
    assert (point.loglik, point.penalised) == pytest.approx((plainly(at)[0], penalised(at)))
    assert_allclose(point.step, step, atol=2e-3)
    assert_allclose(point.covariance, covariance, atol=1e-5)

    # At the maximum it does adjust it. That must move neither the maximum nor its errors.
    best, converged = fitted.maximum(bands, start, 1e-8)
    peer = optimize.minimize(lambda v: -penalised(v), start, method="BFGS")
    assert converged
    assert best.penalised >= -peer.fun - 1e-6
    assert_allclose(best.parameters[:p], peer.x[:p], atol=1e-3)
    assert_allclose(np.diag(best.covariance), np.diag(newtons(best.parameters)[1]), rtol=0.01)


def test_the_penalty_is_the_integral_of_the_squared_bend():
    edges = np.geomspace(1, 50, 200) - 1
    none = np.zeros(199)
    bends = as_matrix(Penalty.of(Pieces(edges, none, none, none[:0], none[:0], none[:1])).curvature)
    middles = (edges[1:] + edges[:-1]) / 2
    parts = np.array([np.log(middles), middles, np.arange(199)])
    x = [0.55, 0.3, 0.15] @ ((parts - parts[:, :1]) / np.ptp(parts, axis=1, keepdims=True))
    assert x @ bends @ x == pytest.approx(0, abs=1e-4)
    assert x**2 @ bends @ x**2 == pytest.approx(4 * ((x[-1] + x[-2]) - (x[1] + x[0])) / 2, rel=1e-4)


def test_a_sandwich_of_lone_subjects_is_near_the_models_own_errors():
    frame = study.DESIGNS["like visits"][0](np.random.default_rng(0), "rising", 20_000)
    frame = frame.filter((pl.col("left") > 0) | (pl.col("right") < inf))
    frame = frame.with_columns(one=1.0, site=pl.int_range(pl.len()) // 2 % 2)
    widths = []
    for options in ({}, {"sampling_weights": "one"}):
        fitted = icfid.cox(frame, covariates=["arm", "z"], strata="site", **options)
        curve = fitted.survival([16, 24, 40], by="arm")
        widths.append([*(curve["conf_high"] - curve["conf_low"]), *fitted.summary()["std_error"]])
    # A sandwich's own relative error is sqrt(kurtosis / 4n): 2% for a kurtosis of 30.
    assert_allclose(*widths, rtol=4 * 0.02)
