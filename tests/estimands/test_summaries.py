import warnings
from math import exp, inf

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from tests.helpers import Z, column, rows_frame


def test_limits_are_quantiles_of_the_draws(cosmesis):
    fit = icfid.fit(cosmesis, grid=60, rng=0)
    draws, found = fit.draws(20), fit.cdf(20, level=0.9)
    expected = np.quantile(draws["interpolated"], [0.5, 0.05, 0.95])
    assert_allclose(found.row(0)[1:], expected)
    assert_allclose(fit.survival(20, level=0.9).row(0)[1:], 1 - expected[[0, 2, 1]])
    outer = np.quantile(draws["lower"], 0.05), np.quantile(draws["upper"], 0.95)
    assert_allclose(fit.cdf(20, level=0.9, interval="conservative").row(0)[2:], outer)


def test_times_keep_the_callers_order(cosmesis_fit):
    found = cosmesis_fit.survival([30, 10, 30]).filter(treatment="radiotherapy")
    assert found.rows() == [cosmesis_fit.survival(time).row(0) for time in (30, 10, 30)]


def test_a_quantile_is_where_the_curve_and_its_limits_cross(cosmesis):
    fit = icfid.fit(cosmesis, rng=0)
    _, estimate, low, high = fit.quantile(0.3, interval="interpolated").row(0)
    curve = fit.cdf([estimate, low, high], interval="interpolated")
    crossings = curve["estimate"][0], curve["conf_high"][1], curve["conf_low"][2]
    assert crossings == pytest.approx([0.3] * 3, abs=1e-3)


def test_the_conservative_median_of_exact_data_is_the_sign_test_interval():
    found = icfid.quantile(
        rows_frame([(t, t) for t in range(1, 24)]), interval="conservative", draws=40_000, rng=0
    )
    expected = stats.quantile_test(np.arange(1, 24), q=0).confidence_interval()
    assert found.row(0)[2:] == (expected.low, expected.high)


def test_a_median_that_is_not_reached_keeps_its_lower_limit(make):
    frame = make(left=[1.0] * 3 + [5.0] * 60, right=[2.0] * 3 + [inf] * 60)
    for grid in (None, np.linspace(0, 500, 101)):
        found = frame.icfid.summary(grid=grid, rng=0)
        assert np.isnan([column(found, c) for c in ("median", "conf_high")]).all()
        assert column(found, "conf_low") == 5
    found = frame.icfid.quantile(interval="conservative", rng=0)
    assert column(found, "conf_low") == 5
    assert np.isnan(column(found, "conf_high"))


def test_a_quantile_below_a_detection_limit_keeps_its_upper_limit():
    frame = rows_frame([(-inf, -1)] * 60 + [(t, t) for t in np.linspace(-0.9, 2, 40)])
    found = icfid.quantile(frame, probs=[0.2, 0.8], rng=0)
    assert found.row(0) == (0.2, None, None, -1)
    assert found["conf_low"][1] < 0.55 < found["conf_high"][1]
    with pytest.raises(icfid.DataError, match="negative"):
        icfid.rmst(frame, horizon=1)


def test_the_restricted_mean_of_exact_data_is_their_mean():
    times = np.random.default_rng(0).exponential(size=400)
    fit = icfid.fit(pl.DataFrame({"left": times, "right": times}), draws=8000, rng=0)
    _, estimate, low, high = fit.rmst(2).row(0)
    capped = np.minimum(times, 2)
    error = capped.std() / np.sqrt(times.size)
    # Monte Carlo error of a median and of a tail quantile, and the one row's worth between bounds.
    assert estimate == pytest.approx(capped.mean(), abs=Z * 1.25 * error / np.sqrt(8000) + 2 / 400)
    assert (high - low) / 2 == pytest.approx(1.96 * error, abs=Z * 2.7 * error / np.sqrt(4000))
    _, _, outer_low, outer_high = fit.rmst(2, interval="conservative").row(0)
    assert outer_low < low < high < outer_high


def test_a_horizon_past_follow_up_is_refused(cosmesis, cosmesis_fit):
    message = r"treatment='radiotherapy'\. The largest one allowed is 48\.0"
    with pytest.raises(ValueError, match=message):
        cosmesis_fit.rmst(50)
    with pytest.raises(ValueError, match=message):
        icfid.rmst(cosmesis, by="treatment", horizon=50)
    assert cosmesis_fit.rmst([48, 10])["horizon"].to_list() == [48, 10, 48, 10]


def test_summary_counts_each_kind():
    rows = [(1, 1)] + [(0, 2)] * 2 + [(1, 3)] * 3 + [(2, inf)] * 4
    found = icfid.summary(rows_frame(rows), interval="conservative", rng=0)
    assert found.row(0, named=True).items() >= {
        "n": 10, "n_exact": 1, "n_left": 2, "n_interval": 3, "n_right": 4
    }.items()  # fmt: skip
    assert found.columns[-3:] == ["median", "conf_low", "conf_high"]


@pytest.mark.parametrize("center", ["median", "npmle"])
def test_a_band_holds_just_its_share_of_draws(center):
    frame, times = icfid.simulate("right_censored", 300, rng=0), [0.05, 0.3, 0.7, 1.2, 2.5]
    fit = icfid.fit(frame, rng=0)
    band = fit.cdf(times, level=0.9, interval="simultaneous", center=center)
    middle = icfid.npmle(frame, times=times) if center == "npmle" else fit.cdf(times)
    assert_allclose(band["estimate"], middle["estimate"])
    draws = column(fit.draws(times), "interpolated").reshape(-1, len(times))
    low, high = column(band, "conf_low"), column(band, "conf_high")
    held = ((low - 1e-12 <= draws) & (draws <= high + 1e-12)).all(axis=1).mean()
    assert 0.9 <= held <= 0.9 + 1 / len(draws)
    pointwise = fit.cdf(times, level=0.9)
    ratios = (high - low) / (pointwise["conf_high"] - pointwise["conf_low"]).to_numpy()
    # Between a single interval, and Bonferroni's five around a centre one standard error away.
    assert (ratios > 1).all()
    assert (ratios < (stats.norm.isf(0.05 / 5) + 0.5) / stats.norm.isf(0.05)).all()
    flipped = fit.survival(times, level=0.9, interval="simultaneous", center=center)
    assert_allclose(1 - flipped["conf_low"], high)


def test_a_band_holds_between_visits_and_ends_with_follow_up():
    times = np.append(np.arange(1, 384) / 32, 40)
    band = icfid.cdf(
        icfid.simulate("scheduled", 200_000, rng=0),
        times=times,
        interval="simultaneous",
        level=1 - 1e-3,
        rng=0,
    )
    truth = stats.expon(scale=3).cdf(times[:-1])
    assert (column(band, "conf_low")[:-1] <= truth).all()
    assert (truth <= column(band, "conf_high")[:-1]).all()
    at_visits = band.filter(pl.col("time").is_in([1.0, 2.0, 3.0, 6.0]))
    assert (at_visits["conf_high"] - at_visits["conf_low"]).max() < 0.02
    assert band.row(-1) == (40, None, None, None)


@pytest.mark.parametrize(
    ("scenario", "n", "time", "truth"),
    [("scheduled", 2000, 3, 1 - exp(-1)), ("lognormal", 200, 1, 0.5)],
)
def test_coverage_where_the_papers_grid_fails(scenario, n, time, truth):
    repeats = 300
    frame = icfid.simulate(scenario, n * repeats, rng=0).with_columns(g=np.arange(n * repeats) // n)
    frame = frame.filter((pl.col("left") > 0) | pl.col("right").is_finite())
    found = icfid.cdf(frame, by="g", times=time, rng=0)
    covered = ((found["conf_low"] <= truth) & (truth <= found["conf_high"])).mean()
    assert covered >= 0.95 - Z * np.sqrt(0.95 * 0.05 / repeats)
    # A third of the subjects seen at that very time would give an interval as narrow.
    widest = 2 * 1.96 * np.sqrt(truth * (1 - truth) / (n / 3))
    assert (found["conf_high"] - found["conf_low"]).mean() < widest


class TestTheStraightLineWarning:
    @pytest.fixture(scope="class")
    @staticmethod
    def fit():
        frame = icfid.simulate("scheduled", 4000, rng=0).with_columns(arm=np.arange(4000) % 2)
        return icfid.fit(frame, by="arm", rng=0)

    @pytest.mark.parametrize(
        ("method", "arguments", "message"),
        [
            ("survival", {"times": [3, 4.5]}, "curve at 4.5 in group arm=0; 4.5 in group arm=1"),
            ("quantile", {}, "quantile 0.5"),
            ("summary", {}, "quantile 0.5"),
            ("rmst", {"horizon": 12}, "restricted mean to 12"),
            ("compare", {"times": 4.5}, "curve at 4.5"),
        ],
    )
    def test_it_comes_once_and_only_for_the_interpolated_interval(
        self, fit, method, arguments, message
    ):
        with pytest.warns(icfid.InterpolationWarning, match=message) as caught:
            getattr(fit, method)(**arguments, interval="interpolated")
        assert len(caught) == 1
        assert len(getattr(fit, method)(**arguments, interval="guarded")) > 0
        assert len(getattr(fit, method)(**arguments, interval="conservative")) > 0

    def test_it_is_quiet_at_the_visits(self, fit):
        assert len(fit.survival(interval="interpolated")) == 18

    def test_it_marks_the_papers_grid_on_scheduled_visits(self):
        with pytest.warns(icfid.InterpolationWarning):
            icfid.survival(icfid.simulate("scheduled", 2000, rng=0), grid=100, rng=0)

    def test_one_stray_visit_does_not_identify_the_curve(self):
        frame = icfid.simulate("scheduled", 50_000, rng=0).drop("event_time")
        with pytest.warns(icfid.InterpolationWarning, match="at 15 in"):
            icfid.survival(
                pl.concat([frame, rows_frame([(0, 15)])]), interval="interpolated", rng=0
            )

    @staticmethod
    def assert_defaults_are_quiet(frame, by):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = icfid.fit(frame, by=by, rng=0)
            for method in ("cdf", "survival", "quantile", "summary", *(["compare"] if by else [])):
                getattr(fit, method)(interval="interpolated")
        assert [str(warning.message) for warning in caught] == []

    @pytest.mark.parametrize("n", [50, 200, 1000])
    @pytest.mark.parametrize("scenario", [1, 2, 3, 4])
    def test_it_is_quiet_on_the_papers_scenarios(self, scenario, n):
        frame = icfid.simulate(scenario, 3 * n, rng=0).with_columns(arm=np.arange(3 * n) % 3)
        self.assert_defaults_are_quiet(frame, "arm")

    def test_it_is_quiet_on_cosmesis(self, cosmesis):
        for by in ("treatment", None):
            self.assert_defaults_are_quiet(cosmesis, by)

    @pytest.mark.parametrize(
        ("data", "by"), [("rubella", None), ("hemophilia", None), ("hemophilia", "treatment")]
    )
    def test_it_is_quiet_on_the_papers_data(self, shared, data, by):
        self.assert_defaults_are_quiet(shared(f"data/{data}.csv"), by)
