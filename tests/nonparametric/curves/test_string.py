import cvxpy
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import icfid
from icfid._nonparametric.curves.string import Gates, pull_string
from tests.helpers import column, interval_rows, needs_no_brackets, rows_frame

_pull = numba.njit(pull_string)


def pulled(start, gates):
    x, y = np.zeros(2 * len(gates) + 1), np.full(2 * len(gates) + 1, start)
    size = _pull(Gates(*gates.T.copy()), len(gates), x, y, 1)
    return x[:size], y[:size]


def least_squared_slope(x, low, high):
    curve = cvxpy.Variable(x.size)
    roughness = cvxpy.sum_squares(cvxpy.multiply(cvxpy.diff(curve), 1 / np.sqrt(np.diff(x))))
    problem = cvxpy.Problem(cvxpy.Minimize(roughness), [curve >= low, curve <= high])
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13)
    return curve.value


@pytest.mark.parametrize("seed", range(20))
def test_the_string_solves_the_programme_on_uneven_knots(seed):
    rng = np.random.default_rng(seed)
    x = np.append(0, rng.uniform(0.02, 1, 40).cumsum()) / 20
    low, high = np.sort(np.sort(rng.random((2, 41)), axis=1), axis=0)
    low[0], high[-1] = high[0], low[-1]
    string = np.interp(x, *pulled(low[0], np.column_stack([x, low, high])[1:].copy()))
    assert_allclose(string, least_squared_slope(x, low, high), atol=1e-6, rtol=0)


def test_a_pin_makes_a_jump():
    gates = np.array([[1.0, -np.inf, 0.9], [2.0, 0.6, 0.2], [4.0, 0.8, 0.8]])
    x, y = pulled(0.0, gates)
    assert list(zip(x, y, strict=True)) == [(0, 0), (2, 0.2), (2, 0.6), (4, 0.8)]


@pytest.mark.parametrize("grid", [1, 30, 100, np.array([2.0, 5, 6, 20, 70])], ids=str)
def test_both_solvers_give_the_same_draws(cosmesis, grid):
    string, programme = (
        icfid.fit(
            cosmesis, by="treatment", grid=grid, closed="right", draws=100, rng=0, solver=solver
        ).draws()
        for solver in ("string", "cvxpy")
    )
    assert string.drop("interpolated").equals(programme.drop("interpolated"))
    assert_allclose(string["interpolated"], programme["interpolated"], atol=1e-6, rtol=0)


@given(interval_rows().filter(needs_no_brackets), st.integers(1, 12))
def test_both_solvers_agree_on_any_data(rows, grid):
    string, programme = (
        icfid.fit(rows_frame(rows), grid=grid, draws=4, chains=1, rng=0, solver=solver).draws()
        for solver in ("string", "cvxpy")
    )
    assert_allclose(string["interpolated"], programme["interpolated"], atol=1e-6, rtol=0)


def test_the_grid_free_curve_is_the_string_through_the_end_points():
    frame = icfid.simulate(3, 40, rng=0)
    fit = icfid.fit(frame, draws=8, rng=0)
    for (_, _), draw in fit.draws().group_by("chain", "draw"):
        x, low, high, curve = (column(draw, c) for c in ("time", "lower", "upper", "interpolated"))
        low[[0, -1]] = high[[0, -1]] = curve[[0, -1]]
        assert_allclose(curve, least_squared_slope(x, low, high), atol=1e-6, rtol=0)
