from math import inf

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import icfid
from icfid._nonparametric.npmle import solver
from tests.helpers import column, rows_frame

TEN_ROWS = list(
    zip([0, 4, 4, 3, 3, 9, 12, 16, 16, 15], [3, 5, 6, 8, 7, inf, 14, inf, inf, inf], strict=True)
)


@pytest.mark.parametrize(
    ("rows", "closed", "expected"),
    [
        (TEN_ROWS, "right", [(0, 3, 0.1), (4, 5, 0.4), (12, 14, 0.125), (16, inf, 0.375)]),
        ([(4, 4)] + [(6, 6)] * 4 + [(2, 6)] * 3, "right", [(4, 4, 0.2), (6, 6, 0.8)]),
        ([(0, 1), (1, 2), (2, 3)], "right", [(0, 1, 1 / 3), (1, 2, 1 / 3), (2, 3, 1 / 3)]),
        ([(0, 1), (1, 2), (2, 3)], "both", [(1, 1, 0.5), (2, 2, 0.5)]),
        ([(1, 2), (2, 2), (2, 3)], "right", [(2, 2, 2 / 3), (2, 3, 1 / 3)]),
        ([(1, 2), (2, 2), (2, 3)], "left", [(1, 2, 1 / 3), (2, 2, 2 / 3)]),
        ([(1, 2), (2, 2), (2, 3)], "neither", [(1, 2, 1 / 3), (2, 2, 1 / 3), (2, 3, 1 / 3)]),
        ([(1, 2), (2, 2), (2, 3)], "both", [(2, 2, 1)]),
        ([(-inf, -1), (0, 2), (0, 0)], "right", [(-inf, -1, 1 / 3), (0, 0, 1 / 3), (0, 2, 1 / 3)]),
        ([(-inf, 2), (0, 0)], "right", [(0, 0, 1)]),
        ([(0, 2), (0, 0)], "right", [(0, 0, 0.5), (0, 2, 0.5)]),
        ([(1, 1 + 2e-16), (1 + 2e-16, 2)], "right", [(1, 1, 0.5), (1, 2, 0.5)]),
    ],
)
def test_known_masses(make, rows, closed, expected):
    left, right = np.array(rows, dtype=float).T
    found = make(left=left, right=right).icfid.npmle(closed=closed)
    assert list(found.columns) == ["left", "right", "mass", "cdf", "loglik"]
    assert_allclose(found.to_numpy()[:, :3], expected, atol=1e-8)
    assert_allclose(found["cdf"], np.cumsum(column(found, "mass")))


@given(st.lists(st.tuples(st.integers(1, 8), st.booleans()), min_size=1, max_size=40))
def test_right_censored_data_give_kaplan_meier(subjects):
    times, died = np.array(subjects, dtype=float).T
    expected = stats.ecdf(stats.CensoredData.right_censored(times, died == 0)).cdf.evaluate(times)
    frame = pl.DataFrame({"left": times, "right": np.where(died, times, inf)})
    assert_allclose(icfid.npmle(frame, times=times)["estimate"], expected, atol=1e-8)


def test_current_status_data_give_isotonic_regression():
    frame = icfid.simulate(1, 5000, rng=0)
    seen = frame.select(
        time=pl.when(left=0).then("right").otherwise("left"), ill=pl.col("left") == 0
    )
    seen = seen.sort("time")
    expected = optimize.isotonic_regression(column(seen, "ill")).x
    assert_allclose(icfid.npmle(frame, times=seen["time"])["estimate"], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("tie", "expected"),
    [
        ("interpolation", [0, 0.05, 0.1, 0.1, 0.1, 0.2, 0.5, 0.625, None]),
        ("left", [0, 0, 0.1, 0.1, 0.1, 0.1, 0.5, 0.625, 0.625]),
        ("right", [0, 0.1, 0.1, 0.1, 0.1, 0.5, 0.5, 0.625, 1]),
    ],
)
def test_the_three_rules_of_getsurv(tie, expected):
    found = icfid.npmle(rows_frame(TEN_ROWS), times=[0, 1.5, 3, 3.5, 4, 4.25, 5, 16, 20], tie=tie)
    assert found["estimate"].to_list() == pytest.approx(expected, abs=1e-8)
    assert found["unique"].to_list() == [1, 0, 1, 1, 1, 0, 1, 1, 0]


def test_a_closed_left_end_is_not_unique():
    found = icfid.npmle(rows_frame([(1, 2), (3, 4)]), closed="both", times=[1, 2])
    assert found.rows() == [(1, 0, False), (2, 0.5, True)]


def test_weights_and_groups(cosmesis):
    counted = cosmesis.group_by(cosmesis.columns).len()
    found = icfid.npmle(counted, by="treatment", weights="len")
    assert found.equals(icfid.npmle(cosmesis, by="treatment"))
    alone = icfid.npmle(cosmesis.filter(treatment="radiotherapy"))
    assert found.filter(treatment="radiotherapy").drop("treatment").equals(alone)


@pytest.mark.parametrize("many", [10**6, 10**9, 10**11])
def test_a_lone_row_among_very_many_keeps_its_mass_and_costs_no_precision(many):
    rows = rows_frame([(0, 1), (1, 2), (2, 3), (0, 3)])
    frame = rows.with_columns(w=pl.Series([many - 1, 1, 3 * many, 5 * many]))
    first, lone, last = icfid.npmle(frame, weights="w")["mass"]
    assert (first + lone, last) == pytest.approx((0.25, 0.75), abs=1e-9)
    assert lone == pytest.approx(0.25 / many, rel=1e-6, abs=2e-15)


def test_stopping_short_warns(monkeypatch):
    monkeypatch.setattr(solver, "MOST_ITERATIONS", 2)
    with pytest.warns(icfid.ConvergenceWarning, match="Kuhn-Tucker"):
        icfid.npmle(icfid.simulate(4, 500, rng=0))


@pytest.mark.parametrize("n", [300, 16_000])
def test_a_truncation_that_all_share_converges_to_the_plain_estimate(n):
    events = icfid.simulate("trial", n, rng=1).filter(pl.col("right").is_finite())
    times = [8, 16, 24, 40]
    plain, truncated = (icfid.npmle(events, times=times, until=until) for until in (None, 100))
    assert truncated["estimate"].to_list() == pytest.approx(plain["estimate"].to_list(), abs=1e-6)
