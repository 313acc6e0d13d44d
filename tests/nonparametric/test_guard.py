"""The guarded interval: where it must hold, and where it must leave the paper's alone."""

from math import inf

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import icfid
from benchmarks.common.designs import ALL, in_windows
from benchmarks.harness import holds
from icfid._nonparametric.guard.binomial import within_binomial
from icfid._nonparametric.sampler.diagnostics import LEAST_ESS
from tests.helpers import CLOSED, Z, column, interval_rows, rows_frame

LIMITS = ("conf_low", "estimate", "conf_high")


def repeated(design, n, repeats):
    frame = ALL[design].sample(np.random.default_rng(0), n * repeats)
    frame = frame.with_columns(g=np.arange(n * repeats) // n)
    return frame.filter((pl.col("left") > 0) | pl.col("right").is_finite())


def least_coverage(repeats):
    return 0.95 - Z * np.sqrt(0.95 * 0.05 / repeats)


def limits_of(table):
    low, estimate, high = (column(table, name) for name in LIMITS)
    return np.nan_to_num(low, nan=-inf), estimate, np.nan_to_num(high, nan=inf)


class TestOnVisitWindows:
    repeats = 60

    @pytest.fixture(scope="class")
    @staticmethod
    def fit():
        return icfid.fit(repeated("median 5.3", 1000, 60), by="g", draws=1000, rng=0)

    @pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
    def test_a_median_at_the_edge_of_a_window_is_covered(self, fit):
        assert holds(fit.quantile(), 5.3).mean() >= least_coverage(self.repeats)
        assert holds(fit.quantile(interval="interpolated"), 5.3).mean() < 0.5

    @pytest.mark.parametrize("time", [5.3, 6.6, 11.4, 12.6, 24.5])
    def test_the_edges_of_windows_are_covered(self, fit, time):
        covered = holds(fit.cdf(time), ALL["median 5.3"].cdf(time))
        assert covered.mean() >= least_coverage(self.repeats)

    def test_the_band_and_the_restricted_mean_hold(self, fit):
        design = ALL["median 5.3"]
        band = fit.cdf(design.times, interval="simultaneous")
        whole = holds(band, design.cdf(column(band, "time"))).reshape(self.repeats, -1).all(axis=1)
        assert whole.mean() >= least_coverage(self.repeats)
        assert holds(fit.rmst(20), design.restricted_mean(20)).mean() >= least_coverage(
            self.repeats
        )

    def test_the_middle_of_a_window_stays_informative(self, fit):
        low, _, high = limits_of(fit.cdf(6))
        # No wider than if a tenth of the subjects had been seen at that very time.
        assert np.mean(high - low) < 2 * 1.96 * np.sqrt(0.25 / 100)

    @pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
    def test_the_estimate_is_no_staircase(self, fit):
        design, errors = ALL["median 5.3"], []
        for interval in ("guarded", "interpolated"):
            curve = fit.cdf(design.times, interval=interval)
            error = column(curve, "estimate") - design.cdf(column(curve, "time"))
            errors.append(np.nanmean(error**2))
        assert errors[0] < 0.7 * errors[1]


def test_unequal_windows_alone_do_not_make_curves_differ():
    rng, repeats, rejected = np.random.default_rng(0), 60, 0
    for _ in range(repeats):
        arms = []
        for arm, step in enumerate((6.0, 4.0)):
            left, right = in_windows(np.arange(step, 25, step))(rng, rng.exponential(6, 300))
            arms.append(pl.DataFrame({"left": left, "right": right, "arm": arm}))
        frame = pl.concat(arms).filter((pl.col("left") > 0) | pl.col("right").is_finite())
        test = icfid.compare(frame, by="arm", interval="simultaneous", draws=600, rng=rng)
        rejected += test["p_value"][0] <= 0.05
    assert 1 - rejected / repeats >= least_coverage(repeats)


@given(interval_rows(max_size=25, negative=True), st.sampled_from(CLOSED))
def test_the_limits_are_monotone_and_within_the_conservative_ones(rows, closed):
    fit = icfid.fit(rows_frame(rows), closed=closed, draws=200, rng=0)
    questions = [("cdf", np.arange(-14, 53, 0.125)), ("quantile", [0.1, 0.5, 0.9])]
    curves = fit._samples[0].curves
    if curves.intervals.earliest == 0 and curves.end_of_follow_up > 0:
        questions.append(("rmst", [curves.end_of_follow_up / 3, min(curves.last_known, 60)]))
    for method, at in questions:
        low, estimate, high = limits_of(getattr(fit, method)(at))
        outer_low, _, outer_high = limits_of(getattr(fit, method)(at, interval="conservative"))
        assert (outer_low <= low + 1e-9).all()
        assert (high <= outer_high + 1e-9).all()
        assert not ((estimate < low) | (estimate > high)).any()
        assert not (np.diff(estimate) < -1e-12).any()
        if method == "cdf":
            within = (at >= curves.axis.start) & (at <= curves.end_of_follow_up)
            assert (np.diff([low[within], high[within]]) >= -1e-12).all()


@pytest.mark.parametrize("design", ["windows", "scenario 1", "scheduled", "trial with deaths"])
def test_quantiles_and_areas_are_those_of_the_guarded_curves(design):
    group = icfid.fit(repeated(design, 300, 1), draws=40, rng=0)._study.groups_by(None)[0]
    step = group.curves.end_of_follow_up / 20_000
    times, probs = (np.arange(20_000) + 0.5) * step, np.array([0.2, 0.5, 0.7])
    for curve in group.envelope():
        values = curve.cdf(times)
        assert_allclose(curve.area(times[-1:] + step / 2)[0], (1 - values).sum(0) * step, atol=step)
        for prob, reached in zip(probs, curve.quantile(probs), strict=True):
            first = (values < prob).sum(axis=0) * step
            assert_allclose(np.minimum(reached, group.curves.end_of_follow_up), first, atol=step)


@pytest.mark.parametrize("n", [50, 2000])
@pytest.mark.parametrize(
    ("design", "times"),
    [
        ("right-censored", [0.2, 0.7, 2]),
        ("tied exact", [1, 2.5, 5]),
    ],
)
def test_exact_and_right_censored_data_need_no_guard(design, times, n):
    fit = icfid.fit(repeated(design, n, 1), rng=0)
    _, _, *limits = fit.cdf(times, interval="interpolated").to_numpy().T
    limits = within_binomial(fit._samples[0].curves.intervals, np.array(times), *limits, 0.025)
    _, estimate, *found = fit.cdf(times).to_numpy().T
    np.testing.assert_allclose(found, limits, rtol=1e-12)
    kaplan_meier = icfid.npmle(repeated(design, n, 1), times=times)
    np.testing.assert_allclose(estimate, kaplan_meier["estimate"], atol=1e-6)
    draws, outer = fit.draws(times), fit.cdf(times, interval="conservative")
    for limit, side, tail in (("conf_low", "lower", 0.025), ("conf_high", "upper", 0.975)):
        bound = column(draws, side).reshape(-1, len(times))
        assert_allclose(outer[limit], np.quantile(bound, tail, axis=0))


def test_visits_that_all_share_cost_nothing():
    fit, times = icfid.fit(repeated("scheduled", 2000, 1), rng=0), [2, 3, 6]
    guarded, paper = (fit.cdf(times, interval=kind) for kind in ("guarded", "interpolated"))
    assert_allclose(guarded[:, 2:], paper[:, 2:], atol=1e-6)


def test_between_scheduled_visits_the_limits_are_those_of_the_visits_either_side():
    curve = icfid.cdf(repeated("scheduled", 2000, 1), times=[3, 4.5, 6], rng=0)
    assert curve["conf_low"][1] == pytest.approx(curve["conf_low"][0])
    assert curve["conf_high"][1] == pytest.approx(curve["conf_high"][2])


def test_the_estimate_keeps_a_jump_of_tied_exact_times():
    frame = pl.concat([repeated("scenario 4", 400, 1).drop("g"), rows_frame([(1, 1)] * 200)])
    fit, times = icfid.fit(frame, same_timing=True, rng=0), [1 - 1e-9, 1]
    draws = column(fit.draws(times), "interpolated").reshape(-1, 2)
    assert np.diff(draws).min() > 0.25
    error = Z * draws.std(axis=0).max() / np.sqrt(LEAST_ESS)
    assert_allclose(fit.cdf(times)["estimate"], draws.mean(axis=0), atol=error)
    jump = icfid.cdf(frame, times=times, rng=0)["estimate"].diff()[1]
    assert jump >= 200 / 600


def test_the_default_is_guarded_but_on_a_grid(cosmesis):
    for grid, interval in ((None, "guarded"), (30, "interpolated")):
        fit = icfid.fit(cosmesis, grid=grid, rng=0)
        assert fit.survival(20).equals(fit.survival(20, interval=interval))
    with pytest.raises(ValueError, match="leave out `grid`"):
        fit.survival(20, interval="guarded")


def test_the_band_of_a_difference_is_narrow_where_little_can_differ():
    frame = icfid.simulate("right_censored", 400, rng=0).with_columns(arm=np.arange(400) % 2)
    band = icfid.compare(frame, by="arm", times=[0, 0.02, 0.7], interval="simultaneous", rng=0)
    widths = (band["conf_high"] - band["conf_low"]).to_list()
    assert widths[0] == pytest.approx(0, abs=1e-9)
    assert widths[1] < widths[2] / 2
