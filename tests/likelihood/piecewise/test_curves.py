"""Curves that a baseline of fixed resolution gets wrong, and what any curve must obey."""

import pickle
from math import inf

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from benchmarks import cox as cox_study
from benchmarks import smooth as study
from benchmarks.common.designs import ALL, Design, scattered
from icfid._likelihood.piecewise.limits import for_undated_events
from icfid._results.answers import sampling
from tests.helpers import Z, column, interval_rows, needs_no_brackets, rows_frame

pytestmark = pytest.mark.filterwarnings("ignore:.*neither end")
quietly = pytest.mark.filterwarnings("ignore::UserWarning")
LIMITS = ("estimate", "conf_low", "conf_high")


def numbers(table):
    return np.array([column(table, name) for name in LIMITS])


def exact(times, **columns):
    return pl.DataFrame({"left": times, "right": times, **columns})


def least_coverage(repeats):
    return 0.95 - Z * np.sqrt(0.05 * 0.95 / repeats)


@quietly
@pytest.mark.parametrize("design", ["few young", "lognormal"])
def test_a_skewed_curve_and_its_median_are_covered(design):
    rng, repeats = np.random.default_rng(0), 80
    row = study.row_of(design, 2000, np.array([study.study(rng, design, 2000) for _ in range(80)]))
    assert min(row["median"], row["inside_mean"]) >= 100 * least_coverage(repeats)


@quietly
def test_one_curve_seen_at_unlike_ages_has_one_restricted_mean():
    rng, repeats, kept = np.random.default_rng(0), 100, 0
    for _ in range(repeats):
        groups = [
            ALL[k].sample(rng, 400).with_columns(g=pl.lit(k)) for k in ("few young", "uniform ages")
        ]
        found = icfid.compare(pl.concat(groups), by="g", what="rmst", horizon=15, interval="smooth")
        kept += found["p_value"][0] > 0.05
    assert kept / repeats >= least_coverage(repeats)


@quietly
def test_a_small_share_with_few_known_events_is_covered():
    design = Design(stats.invgauss(1), scattered(2, lambda rng, size: rng.exponential(1.2, size)))
    rng, repeats, kept, time = np.random.default_rng(0), 200, 0, design.quantile(0.02)
    for _ in range(repeats):
        _, _, low, high = icfid.cdf(design.sample(rng, 300), times=time, interval="smooth").row(0)
        kept += low <= 0.02 <= high
    assert kept / repeats >= least_coverage(repeats)


def test_only_an_open_event_widens_a_limit():
    rows = [(0, 2), (1, 3), (3, 3), (4, 6), (5, inf)]
    model = icfid.fit(rows_frame(rows), draws=16, rng=0)._study.groups_by("smooth")[0]
    found = for_undated_events(model.rows, np.arange(8))
    assert_allclose(found, [1, 1 + 1 / 0.5, 1 + 1 / 1.5, 1, 1, 1 + 1 / 3.5, 1, 1])


def test_whole_years_are_counted():
    frame = rows_frame([(1, 1), (2, 2), (3, 3), (4, 4), (4, inf)])
    model = icfid.cox(frame.with_columns(n=pl.Series([400, 240, 144, 86, 130])), weights="n")
    found = model.survival([0.5, 1, 1.5, 2, 4])
    assert_allclose(found["estimate"], [1, 0.6, 0.6, 0.36, 0.13], atol=1e-3)
    assert_allclose(numbers(found)[1:, 1], [0.57, 0.63], atol=2e-3)


def test_skewed_times_leave_the_ratio_alone():
    even = -np.log((np.arange(250) + 0.5) / 250)
    frame = exact(np.append(even, even / 2) ** 5, arm=np.arange(500) // 250)
    for knots in (None, [1e-10, 1e-6]):
        found = icfid.cox(frame, covariates="arm", knots=knots).summary()
        assert found["estimate"][0] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("width", [0, 0.01])
def test_a_curve_is_level_across_a_long_lull(width):
    times = np.append(np.linspace(2, 10, 900), np.linspace(100, 500, 100))
    model = icfid.cox(exact(times).with_columns(pl.col("left") - width))
    assert_allclose(model.survival([12, 90])["estimate"], 0.1, atol=0.005)


def test_a_time_before_the_first_visit_warns():
    frame = ALL["windows"].sample(np.random.default_rng(0), 300)
    model = icfid.cox(frame)
    for ask in (
        lambda: model.survival(3),
        lambda: model.survival(12, given=3),
        lambda: icfid.survival(frame, times=3, interval="smooth"),
    ):
        with pytest.warns(icfid.InterpolationWarning, match=r"before the first visit.*\(at 5\."):
            ask()
    model.survival([0, 6, 12])


def test_a_finished_stratum_has_no_survivors():
    rng = np.random.default_rng(0)
    frame = exact(rng.uniform(0, [1, 10] * 50), s=[0, 1] * 50, x=rng.normal(size=100))
    frame = frame.with_columns(right=pl.when(pl.col("left") < 9).then("right"), g=pl.col("x") > 0)
    model = icfid.cox(frame, covariates="g", strata="s")
    other = model.survival(5, at={"s": 1, "g": True})["estimate"][0]
    assert model.survival(5, by="g")["estimate"][1] == pytest.approx(other / 2, rel=1e-3)
    assert model.survival(5, at={"s": 0})["estimate", "conf_low"].row(0) == (0, 0)


def test_events_at_time_0_are_fitted(shared):
    frame = shared("data/cmv.csv")
    at_zero = icfid.npmle(frame, times=0)["estimate"][0]
    assert at_zero > 0
    for found in (icfid.cox(frame).survival(0), icfid.survival(frame, times=0, interval="smooth")):
        assert found["estimate"][0] == pytest.approx(1 - at_zero, abs=0.01)


def test_exact_events_at_time_0_are_fitted():
    frame = rows_frame([(0, 0)] * 20 + [(0, 5)] * 30 + [(5, inf)] * 50)
    assert_allclose(icfid.cox(frame).survival([0, 5])["estimate"], [0.8, 0.5], atol=0.005)


@quietly
@pytest.mark.parametrize("design", ["windows", "tied mix", "few young", "trial with deaths"])
def test_cox_without_covariates_is_the_smooth_curve(design):
    frame, times = ALL[design].sample(np.random.default_rng(0), 300), ALL[design].times
    smooth = icfid.survival(frame, times=times, interval="smooth")
    assert_allclose(numbers(icfid.cox(frame).survival(times)), numbers(smooth), atol=1e-6)


def test_one_smooth_call_samples_nothing_and_has_no_least_p_value(monkeypatch):
    frame = icfid.simulate("trial", 6000, rng=0)
    sampled = icfid.fit(frame, by="arm", draws=16, rng=0)
    expected = sampled.compare("rmst", horizon=40, interval="smooth")
    sampled.survival(24, interval="smooth")
    assert pickle.loads(pickle.dumps(sampled)).compare(times=24, interval="smooth").height == 1
    monkeypatch.delattr(sampling, "sample_all")
    assert icfid.compare(frame, by="arm", what="rmst", horizon=40, interval="smooth").equals(
        expected
    )
    assert 0 < expected["p_value"][0] < 1e-20
    assert "p < 0.001" in icfid.table(frame, by="arm", interval="smooth").row(2)[-1]
    for ask in (icfid.summary, icfid.survival, icfid.mean, icfid.plot_difference):
        ask(frame, by="arm", interval="smooth")


@pytest.mark.parametrize("contrast", ["difference", "ratio"])
@pytest.mark.parametrize(
    "asked",
    [{"times": 24}, {"what": "quantile"}, {"what": "hazard", "breaks": [12, 24]}],
    ids=str,
)
def test_a_p_value_is_the_level_at_which_a_limit_meets_no_effect(asked, contrast):
    options = {"by": "arm", "interval": "smooth", "contrast": contrast, **asked}
    frame = icfid.simulate("trial", 200, rng=0)
    p_value = icfid.compare(frame, **options)["p_value"][0]
    limits = numbers(icfid.compare(frame, level=1 - p_value, **options))[1:]
    assert np.abs(limits - (contrast == "ratio")).min() < 1e-5


@quietly
def test_a_group_with_no_events_or_no_survivors_still_has_limits():
    rows = [(12, inf)] * 40 + [(0, 12)] * 40 + [(0, 12), (12, inf)] * 20
    frame = rows_frame(rows).with_columns(g=np.arange(120) // 40)
    found = numbers(icfid.cdf(frame, by="g", times=12, interval="smooth"))
    assert_allclose(found[:, :2], [[0, 1], [0, 0.025**0.025], [1 - 0.025**0.025, 1]], atol=0.03)
    compared = icfid.compare(frame, by="g", times=12, reference=2, interval="smooth")
    assert (compared["p_value"] < 0.01).all()


def ends_of(rows):
    ends = np.unique(rows)
    return ends[np.isfinite(ends)]


@quietly
@given(
    interval_rows(max_size=20, negative=True).filter(needs_no_brackets),
    st.sampled_from([1 / 64, 1024]),
)
def test_a_change_of_unit_only_rescales(rows, unit):
    rows = [*rows, (60, 61)]
    times = np.union1d(ends_of(rows), np.arange(1, 60, 7))
    fits = [icfid.fit(rows_frame(rows) * k, draws=16, rng=0) for k in (1, unit)]
    one, other = (f.cdf(k * times, interval="smooth") for f, k in zip(fits, (1, unit), strict=True))
    assert_allclose(numbers(one), numbers(other), atol=1e-3)
    one, other = (numbers(fit.quantile([0.3, 0.6], interval="smooth")) for fit in fits)
    assert_allclose(one, other / unit, atol=1e-2)


@quietly
@given(interval_rows(max_size=15).filter(needs_no_brackets), st.data())
def test_counts_are_repeated_rows_and_curves_never_turn_back(rows, data):
    rows = [*rows, (3, 61), (2, inf)] * 2
    counts = data.draw(st.lists(st.integers(1, 4), min_size=len(rows), max_size=len(rows)))
    frame = rows_frame(rows).with_columns(
        n=pl.Series(counts), g=np.arange(len(rows)) * 2 // len(rows)
    )
    one = icfid.cox(frame, covariates="g", weights="n")
    other = icfid.cox(frame[np.arange(len(rows)).repeat(counts)], covariates="g")
    assert_allclose(one.summary()["coef"], other.summary()["coef"], atol=1e-4)
    times = np.union1d(ends_of(rows), np.arange(0, 70, 0.37))
    for asked in ({}, {"at": {"g": 1}}, {"given": 1.5}):
        curve = numbers(one.survival(times, **asked))
        assert_allclose(curve, numbers(other.survival(times, **asked)), atol=1e-3)
        assert not (np.diff(curve) > 1e-9).any()
        assert not ((curve < 0) | (curve > 1) | (curve[1] > curve[0]) | (curve[0] > curve[2])).any()


@given(st.integers(0, 10**6), st.sampled_from([30, 150, 900]), st.sampled_from([0.1, 0.4, 3, 8]))
def test_a_power_of_exact_times_moves_no_coefficient(seed, n, power):
    frame = cox_study.DESIGNS["exact times"][0](np.random.default_rng(seed), "lognormal", n)
    one, other = (
        icfid.cox(
            frame.with_columns(pl.col("left", "right") ** k), covariates=["arm", "z"]
        ).summary()
        for k in (1, power)
    )
    assert ((one["coef"] - other["coef"]).abs() < one["std_error"] / 4).all()


def test_a_detection_limit_above_every_value_says_next_to_nothing():
    values = ["<3", *map(str, range(1, 41))]
    without, found = (
        icfid.mean(icfid.from_text(pl.DataFrame({"v": text}), "v"), interval="smooth")
        for text in (values, [*values, "<1000"])
    )
    assert_allclose(numbers(found), numbers(without), atol=0.5)  # one subject's worth
