from math import inf

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from icfid._nonparametric.curves import bounds, storage
from tests.helpers import (
    CLOSED,
    Z,
    assert_distributed,
    column,
    independent_draws,
    interval_rows,
    needs_no_brackets,
    rows_frame,
)

GRIDS = st.none() | st.integers(1, 20)
SIDES = ("lower", "interpolated", "upper")


def curves_of(frame, **options):
    return icfid.fit(frame, rng=0, **options)._samples[0].curves


@given(interval_rows(negative=True), st.sampled_from(CLOSED), GRIDS)
def test_the_curves_are_ordered_monotone_probabilities(rows, closed, grid):
    curves = curves_of(rows_frame(rows), closed=closed, grid=grid, draws=40)
    times = np.arange(-14, 52, 0.125)
    lower, path, upper = (curves.cdf(side, times) for side in SIDES)
    exists = ~np.isnan(path[:, 0])
    assert exists[(times >= curves.axis.start) & (times <= curves.axis.end)].all()
    assert (lower <= upper).all()
    assert (lower[exists] <= path[exists] + 1e-15).all()
    assert (path[exists] <= upper[exists] + 1e-15).all()
    for curve in (lower, path[exists], upper):
        assert ((curve >= 0) & (curve <= 1)).all()
        assert (np.diff(curve, axis=0) >= 0).all()


@given(
    interval_rows(negative=True).filter(needs_no_brackets),
    GRIDS,
    st.sampled_from([1e-9, 0.1, 1 / 3, 7, 365.25, 1e12]),
)
def test_rescaling_time_changes_only_time(rows, grid, factor):
    frame = rows_frame(rows)
    plain, scaled = (
        icfid.fit(data, grid=grid, draws=20, rng=0).draws() for data in (frame, frame * factor)
    )
    assert_allclose(scaled["time"] / factor, plain["time"], atol=1e-12)
    assert scaled.select("lower", "upper").equals(plain.select("lower", "upper"))
    assert_allclose(scaled["interpolated"], plain["interpolated"], atol=1e-12)


@given(interval_rows().filter(needs_no_brackets), GRIDS)
def test_quantiles_and_means_are_those_of_the_curves(rows, grid):
    curves = curves_of(rows_frame(rows), grid=grid, draws=8)
    if curves.end_of_follow_up == 0:
        assert (curves.quantile("interpolated", np.array([1e-9])) == 0).all()
        return
    step = curves.end_of_follow_up / 4000
    times, probs = (np.arange(4000) + 0.5) * step, np.array([0.2, 0.5, 0.8])
    for side in SIDES:
        values = curves.cdf(side, times)
        if not np.isnan(values).any():
            mean = curves.restricted_mean(side, np.array([2000 * step, curves.end_of_follow_up]))
            assert_allclose(mean, (1 - values).cumsum(axis=0)[[1999, -1]] * step, atol=step)
        for prob, reached in zip(probs, curves.quantile(side, probs), strict=True):
            assert not (values[times[:, None] < reached - 1e-9] >= prob).any()
            assert not (values[times[:, None] > reached + 1e-9] < prob).any()


def test_f_is_zero_at_the_origin_unless_an_event_lies_there():
    rows = [(0, 1), (1, 2), (2, inf)]
    assert icfid.cdf(rows_frame(rows), times=[-1, 0], rng=0).drop("time").rows() == [(0, 0, 0)] * 2
    found = icfid.cdf(rows_frame([*rows, (0, 0)]), times=[-1, 0], rng=0)
    assert found["conf_high"][0] == 0 < found["conf_low"][1]


def test_the_strings_ends_follow_their_rules():
    frame = rows_frame([(0, 1), (1, 2), (1, 2), (2, 3)])
    lower, path, upper = (
        independent_draws(frame, [1e-300, 3], side) for side in ("lower", "interpolated", "upper")
    )
    share = (path - lower) / (upper - lower)
    arcsine = np.random.default_rng(0).beta(0.5, 0.5, 20_000)
    assert_distributed(share[:, 0].round(12), np.maximum(0, 2 * arcsine - 1))
    assert set(share[:, 1].round(12)) == {0, 1}
    assert share[:, 1].mean() == pytest.approx(0.5, abs=Z * 0.5 / np.sqrt(len(share)))


def test_one_inspection_gives_the_mid_p_interval():
    path = independent_draws(rows_frame([(0, 5)] * 3 + [(5, inf)] * 9), 5, "interpolated")[:, 0]
    assert_distributed(path, lambda p: stats.binom.sf(3, 12, p) + stats.binom.pmf(3, 12, p) / 2)


def test_tied_exact_rows_make_a_jump():
    found = icfid.cdf(rows_frame([(2, 2)] * 50 + [(3, inf)] * 50), times=[1.999999, 2], rng=0)
    assert found["conf_high"][0] < 0.1
    assert found["conf_low"][1] > 0.35


def test_past_follow_up_only_the_conservative_limits_remain(cosmesis_fit):
    found = cosmesis_fit.cdf(100, interval="interpolated")
    assert found["estimate"].to_list() == [None, None]
    assert found["conf_high"].to_list() == [1, 1]
    lower = column(cosmesis_fit.draws(100), "lower").reshape(2, -1)
    assert_allclose(found["conf_low"], np.quantile(lower, 0.025, axis=1))


def test_default_times():
    frame = rows_frame([(0, 2), (1, 5), (5, inf)])
    options = {"draws": 8, "rng": 0, "interval": "conservative"}
    assert icfid.cdf(frame, **options)["time"].to_list() == [1, 2, 5]
    assert icfid.cdf(frame, grid=4, **options)["time"].to_list() == [0, 1.25, 2.5, 3.75, 5]
    assert icfid.cdf(frame[1:], grid=2, **options)["time"].to_list() == [1, 3, 5]
    many = icfid.simulate(2, 1000, rng=0)
    times = icfid.cdf(many, draws=200, rng=0)["time"]
    ends = pl.concat([many["left"], many["right"]])
    assert len(times) == 200
    assert times.is_in(ends.implode()).all()
    assert times[-1] == ends.filter(ends.is_finite()).max()


def test_thinned_draws_stay_within_a_tenth_of_the_half_width(monkeypatch):
    n = 20_000
    frame, times = icfid.simulate("right_censored", n, rng=0), np.geomspace(1e-4, 5, 300)
    frame = pl.concat([frame.drop("event_time"), rows_frame([(1, 2)])])  # so that it is a chain
    thinned = curves_of(frame, draws=100, merge_times=False, same_timing=True)
    monkeypatch.setattr(bounds, "NEGLIGIBLE_ERRORS", 0.0)
    whole = curves_of(frame, draws=100, merge_times=False, same_timing=True)
    kept, records = (sum(b.F_L.cut.size for b in curves.blocks) for curves in (thinned, whole))
    assert kept < records / 4
    exact = {side: whole.cdf(side, times) for side in SIDES}
    half_width = 1.96 * exact["interpolated"].std(axis=1, keepdims=True)
    for side in SIDES:
        assert (abs(thinned.cdf(side, times) - exact[side]) < half_width / 10).all()
    assert (thinned.cdf("lower", times) <= exact["lower"]).all()
    assert (thinned.cdf("upper", times) >= exact["upper"]).all()


@pytest.mark.parametrize("grid", [None, 30])
def test_paths_that_are_pulled_again_are_the_same(monkeypatch, grid):
    frame = pl.concat([icfid.simulate(1, 4000, rng=0), icfid.simulate("right_censored", 5, rng=0)])
    whole = icfid.fit(frame, grid=grid, rng=0)
    monkeypatch.setattr(storage, "MOST_VERTICES_STORED", 0)
    lean = icfid.fit(frame, grid=grid, rng=0)
    assert all(block.F_I is None for block in lean._samples[0].curves.blocks)
    assert lean.draws([0.1, 1, 5]).equals(whole.draws([0.1, 1, 5]))
    assert lean.rmst(2, interval="conservative").equals(whole.rmst(2, interval="conservative"))
