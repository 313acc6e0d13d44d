"""Numbers at risk, hazards, conditional curves, means, ratios and pairs."""

from math import inf

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from icfid._estimands.tables import adjusted
from tests.helpers import CLOSED, Z, column, interval_rows, rows_frame


def test_at_risk_by_hand(make):
    frame = make(left=[0, 1, 2, 2, 3], right=[2, 4, 2, inf, inf])
    found = frame.icfid.at_risk(times=[2, 0, 1, 1.5, 3, 9])
    assert list(found.columns) == ["time", "n_at_risk", "n_event", "n_unknown", "n_censored"]
    assert found.to_numpy().tolist() == [
        [2, 2, 2, 1, 0],
        [0, 5, 0, 0, 0],
        [1, 4, 0, 1, 0],
        [1.5, 3, 0, 2, 0],
        [3, 1, 2, 1, 1],
        [9, 0, 3, 0, 2],
    ]


@given(interval_rows(negative=True), st.sampled_from(CLOSED))
def test_at_risk_between_end_points(rows, closed):
    times, (left, right) = np.arange(-13, 52, 0.25) + 0.125, np.array(rows).T[:, :, None]
    found = icfid.at_risk(rows_frame(rows), times=times, closed=closed)
    if (left[np.isfinite(left)] >= 0).all() and (right >= 0).all():
        left = np.maximum(left, 0)
    assert found["n_at_risk"].to_list() == (left > times).sum(axis=0).tolist()
    assert found["n_event"].to_list() == (right < times).sum(axis=0).tolist()
    assert found["n_censored"].to_list() == ((left < times) & (right == inf)).sum(axis=0).tolist()
    assert (found["n_unknown"] >= 0).all()


class TestOnRightCensoredData:
    """Against the usual figures. Their gap from ours is of order 1 / n, and Monte Carlo error."""

    draws = 8000

    @pytest.fixture(scope="class")
    @classmethod
    def data(cls):
        frame = icfid.simulate("right_censored", 4000, rng=0).with_columns(arm=np.arange(4000) % 2)
        frame = frame.with_columns(pl.col("left", "right") / (1 + pl.col("arm")))
        return frame, icfid.fit(frame, by="arm", draws=cls.draws, rng=0)

    def assert_agrees(self, row, estimate, error):
        tolerance = error * (Z * 2.7 / np.sqrt(self.draws) + 0.1)
        assert row["estimate"] == pytest.approx(estimate, abs=tolerance)
        assert (row["conf_high"] - row["conf_low"]) / 2 == pytest.approx(
            1.96 * error, abs=tolerance
        )

    @staticmethod
    def rate(arm, start, end):
        events = arm["right"].is_between(start, end).sum()
        return events / (arm["left"].clip(start, end) - start).sum(), events

    def test_the_hazard_is_events_over_time_at_risk(self, data):
        frame, fit = data
        for row in fit.hazard([0, 0.1, 0.2]).iter_rows(named=True):
            rate, events = self.rate(frame.filter(arm=row["arm"]), row["start"], row["end"])
            self.assert_agrees(row, rate, rate / np.sqrt(events))

    def test_its_ratio_is_the_rate_ratio(self, data):
        frame, fit = data
        (a, events_a), (b, events_b) = (self.rate(frame.filter(arm=k), 0, 0.15) for k in (0, 1))
        row = fit.compare("hazard", breaks=[0, 0.15], contrast="ratio").row(0, named=True)
        self.assert_agrees(row, b / a, b / a * np.sqrt(1 / events_a + 1 / events_b))
        assert row["p_value"] == 2 / (self.draws + 1)

    def test_a_conditional_curve_is_kaplan_meier_of_those_still_at_risk(self, data):
        frame, fit = data
        late = frame.filter(pl.col("left") > 0.5, arm=0)
        sample = stats.CensoredData.right_censored(late["left"], late["right"].is_infinite())
        curve = stats.ecdf(sample).sf
        with pytest.warns(RuntimeWarning) if curve.probabilities[-1] == 0 else np.errstate():
            error = (curve.confidence_interval().high.evaluate(1.2) - curve.evaluate(1.2)) / 1.96
        self.assert_agrees(
            fit.survival(1.2, given=0.5).row(0, named=True), curve.evaluate(1.2), error
        )
        assert fit.cdf(1.2, given=0.5)["conf_low"][0] == pytest.approx(
            1 - fit.survival(1.2, given=0.5)["conf_high"][0]
        )

    def test_the_numbers_at_risk_are_the_usual_ones(self, data):
        frame, fit = data
        expected = [(frame.filter(arm=k)["left"] >= t).sum() for k in (0, 1) for t in (0, 0.5, 1)]
        assert fit.at_risk([0, 0.5, 1])["n_at_risk"].to_list() == expected
        assert fit.at_risk([0, 0.5, 1])["n_unknown"].sum() == 0


@pytest.mark.parametrize("interval", [None, "conservative", "simultaneous"])
def test_a_conditional_curve_starts_at_one(cosmesis_fit, interval):
    curve = cosmesis_fit.survival(given=12, interval=interval).filter(treatment="radiotherapy")
    assert curve.row(0)[1:] == pytest.approx((12, 1, 1, 1))
    whole = cosmesis_fit.survival([12, 24])["estimate"]
    assert cosmesis_fit.survival(24, given=12)["estimate"][0] == pytest.approx(whole[1] / whole[0])


def test_the_mean_of_exact_data_is_their_mean():
    times = np.random.default_rng(0).gamma(4, size=1000)
    estimate, low, high = icfid.mean(pl.DataFrame({"left": times, "right": times}), rng=0).row(0)
    error = times.std() / np.sqrt(times.size)
    # Monte Carlo error, and the one row's worth between the bounds.
    tolerance = Z * 2.7 * error / np.sqrt(2000) + times.max() / times.size
    assert (low, estimate, high) == pytest.approx(
        times.mean() + np.array([-1.96, 0, 1.96]) * error, abs=tolerance
    )


def test_an_unfinished_mean_has_only_its_lower_limit(cosmesis_fit):
    assert cosmesis_fit.mean().row(0)[1:] == (None, cosmesis_fit.rmst(48)["conf_low"][0], None)
    assert cosmesis_fit.compare("mean").row(0)[2:] == (None,) * 4


@pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
@given(
    interval_rows(),
    st.sampled_from([None, 5]),
    st.sampled_from([None, "interpolated", "conservative"]),
)
def test_every_estimand_has_ordered_limits_on_any_data(rows, grid, interval):
    frame = pl.concat([rows_frame(rows).with_columns(g=k) for k in (0, 1)])
    fit = icfid.fit(frame, by="g", closed="right", grid=grid, draws=40, rng=0)
    for table, most in (
        (fit.hazard([0, 0.25, 10, 30, 70], interval=interval), inf),
        (fit.mean(interval=interval), inf),
        (fit.survival([5, 20, 60], given=10, interval=interval), 1),
        (fit.compare("hazard", breaks=[0, 10, 70], contrast="ratio", interval=interval), inf),
    ):
        low, estimate, high = (column(table, c) for c in ("conf_low", "estimate", "conf_high"))
        assert not (
            (low < -1e-12) | (low > estimate) | (estimate > high) | (low > high) | (high > most)
        ).any()
        assert not np.isinf([low, estimate, high]).any()


def test_past_follow_up_a_hazard_has_no_estimate(cosmesis_fit):
    assert cosmesis_fit.hazard([70, 80]).row(0)[3:] == (None, 0, None)


def test_all_pairs_with_adjusted_p_values(make):
    data = icfid.simulate("right_censored", 300, rng=0)
    arm = np.arange(300) % 3
    left, right = (data[end].to_numpy() * (1 + arm / 3) for end in ("left", "right"))
    fit = make(left=left, right=right, arm=arm).icfid.fit(by="arm", rng=0)
    found = fit.compare(times=[0.5, 1], pairs="all", adjust="bonferroni")
    assert list(zip(found["arm"], found["reference"], strict=True))[::2] == [(1, 0), (2, 0), (2, 1)]
    assert_allclose(found["p_adjusted"], np.minimum(1, 3 * column(found, "p_value")))
    assert (
        list(found["p_value"])[4:] == list(fit.compare(times=[0.5, 1], reference=1)["p_value"])[2:]
    )
    assert (
        fit.compare(pairs="all", adjust="holm")["time"].to_numpy().reshape(3, -1).std(0).max()
        < 1e-12
    )


def test_holm_by_hand():
    p_values = np.array([[0.04, 0.5], [0.01, np.nan], [0.03, 0.6], [0.005, 0.02]])
    assert_allclose(
        adjusted(p_values, "holm"), [[0.06, 1], [0.03, np.nan], [0.06, 1], [0.02, 0.06]]
    )
