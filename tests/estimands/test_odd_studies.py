"""Exact answers for groups with no events, one visit, a baseline test, or causes that end."""

from math import inf

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from benchmarks.common.designs import ALL
from tests.helpers import Z, assert_same_numbers, column

BOTH = pytest.mark.parametrize("interval", ["guarded", "smooth"])
LIMITS = ("estimate", "conf_low", "conf_high")


def numbers(table):
    return np.array([column(table, name) for name in LIMITS])


def no_events_limit(followed):
    return 1 - 0.025 ** (1 / followed)


def with_draws_noise(limit, draws=2000):
    """The Monte Carlo error of the 97.5% quantile of the least of many uniforms."""
    return pytest.approx(limit, rel=Z * np.sqrt(0.975 / 0.025 / draws) / np.log(40))


@BOTH
def test_an_arm_with_no_events_has_the_exact_limit(make, interval):
    last, ill = np.linspace(6, 36, 100), np.arange(100) % 4 == 0
    frame = make(
        left=np.append(last, np.where(ill, last / 2, last)),
        right=np.append(last + inf, np.where(ill, last / 2, inf)),
        arm=np.arange(200) // 100,
    )
    fit = icfid.fit(frame, by="arm", rng=1)
    estimate, low, high = numbers(fit.cdf(24, interval=interval))[:, 0]
    assert (estimate, low) == (0, 0)
    assert high == with_draws_noise(no_events_limit(40))
    assert high <= no_events_limit(40) + 1e-12
    assert column(fit.compare(times=24, interval=interval), "p_value")[0] < 0.01
    assert column(fit.cdf(24, given=12, interval=interval), "conf_high")[0] == with_draws_noise(
        high
    )
    assert column(fit.hazard([0, 24], interval=interval), "conf_high")[0] < 2 * high / 24


@pytest.mark.parametrize("width", [0, 100])
def test_an_absent_cause_has_a_lower_limit_than_one_with_two_events(make, width):
    last = np.linspace(1300, 4500, 19)
    frame = make(
        left=[*last, 500.0 - width, 2400.0 - width, 900.0],
        right=[*last + inf, 500.0, 2400.0, 900.0],
        cause=[None] * 19 + ["death", "death", "transplant"],
        stage=[1] * 21 + [2],
    )
    found = icfid.cdf(frame, by="stage", cause="cause", times=3000, rng=1)
    death, transplant = column(found, "conf_high")[:2]
    assert transplant == with_draws_noise(no_events_limit((last > 3000).sum()))
    assert transplant < death


@pytest.fixture(scope="module")
def seeds(shared):
    return shared("data/verbascum.csv").filter(pl.col("group") != "blattaria")


def test_seeds_that_have_not_begun_differ_from_those_that_have_finished(seeds):
    found = icfid.compare(seeds, by="group", weights="count", times=7, interval="smooth")
    assert_allclose(numbers(found)[:, 0], [-0.97, -0.99, -0.91], atol=0.005)
    assert found["p_value"][0] < 1e-10


def test_every_result_of_a_lag_reads_the_same_limits(seeds):
    model, S = icfid.cox(seeds, strata="group", weights="count"), 1 - no_events_limit(100)
    assert model.rmst(7)["conf_low"][0] == pytest.approx(7 * S)
    assert model.quantile(0.1)["conf_low"][0] == pytest.approx(9, abs=0.01)
    assert model.predict(seeds.head(1), times=7)["conf_low"][0] == pytest.approx(S)


def at_one_visit(make, events, size, visit=12.0):
    counts = [events[0], size - events[0], events[1], size - events[1]]
    ends = {"left": [None, visit] * 2, "right": [visit, None] * 2}
    return make(**ends, arm=[*"aabb"], n=counts)


@pytest.mark.parametrize("size", [100, 1000, 10_000])
def test_cox_at_one_visit_is_as_precise_as_the_counts(make, size):
    frame = at_one_visit(make, (4 * size // 10, 2 * size // 10), size)
    _, low, high = numbers(icfid.cox(frame, covariates="arm", weights="n").cdf(12, by="arm"))
    assert_allclose(high - low, 2 * 1.96 * np.sqrt(np.array([0.24, 0.16]) / size), rtol=0.05)


@pytest.mark.parametrize("events", [(10, 0), (40, 20), (100, 93)])
def test_a_smooth_difference_at_one_visit_is_near_fishers_test(make, events):
    frame = at_one_visit(make, events, 100)
    found = icfid.compare(frame, by="arm", weights="n", times=12, interval="smooth")
    fishers = stats.fisher_exact([events, np.subtract(100, events)]).pvalue
    assert fishers / 2 < column(found, "p_value")[0] < fishers * 2


@pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
@pytest.mark.parametrize(("events", "size"), [(5, 10), (30, 60), (3, 12), (9, 12), (500, 1000)])
def test_a_curve_that_ends_at_a_probability_has_that_quantile(make, events, size):
    frame, share = at_one_visit(make, (events, events - 1), size), events / size
    model = icfid.cox(frame, covariates="arm", weights="n")
    for found in (
        icfid.quantile(frame, probs=share, by="arm", weights="n", interval="smooth"),
        model.quantile(share, by="arm"),
        model.predict(make(arm=[*"ab"]), probs=share),
    ):
        assert_allclose(column(found, "estimate"), [12, np.nan], rtol=1e-3)


@BOTH
@pytest.mark.parametrize("later_events", [0, 5])
def test_nobody_positive_at_baseline_is_still_a_sample(make, interval, later_events):
    frame = make(
        left=[None, 12.0, 6.0, 12.0],
        right=[0.0, None, 12.0, None],
        arm=[*"aabb"],
        n=[2, 18, later_events, 20 - later_events],
    )
    fit = icfid.fit(frame, by="arm", weights="n", rng=1)
    mid_p = 1 - 0.05 ** (1 / 20)
    high = column(fit.cdf(0, interval=interval), "conf_high")[1]
    assert high == with_draws_noise(mid_p) or mid_p <= high <= no_events_limit(20) + 1e-12
    assert column(fit.compare(times=0, interval=interval), "p_value")[0] > 0.15
    model = icfid.cox(frame, strata="arm", weights="n")
    assert column(model.cdf(0), "conf_high")[1] == pytest.approx(no_events_limit(20))


@BOTH
def test_an_incidence_is_level_after_its_last_event(make, interval):
    times = np.concatenate([np.linspace(30, 625, 21), np.linspace(2, 680, 13), [1100] * 10, [2640]])
    causes = ["relapse"] * 21 + ["death"] * 13 + [None] * 11
    frame = make(left=times, right=np.where(np.arange(45) < 34, times, inf), cause=causes)
    fit = icfid.fit(frame, cause="cause", rng=1)
    relapse = numbers(fit.cdf([625, 1000, 2600], interval=interval))[:, 3:]
    assert np.ptp(relapse[0]) == 0
    assert np.isnan(column(fit.quantile(interval=interval), "estimate")).all()


@BOTH
def test_the_kinds_of_menopause_sum_to_at_most_one(shared, interval):
    frame, options = shared("data/menopause.csv"), {"cause": "cause", "weights": "women", "rng": 1}
    found = icfid.cdf(frame, interval=interval, **options)
    assert 0.99 < found["estimate"].to_numpy().reshape(2, -1).sum(axis=0).max() <= 1 + 1e-12
    assert_same_numbers(found, icfid.fit(frame, **options).cdf(interval=interval))


@BOTH
@pytest.mark.parametrize("width", [0, 3])
def test_once_all_have_had_some_cause_each_has_its_share(make, interval, width):
    times = np.linspace(4, 20, 30)
    frame = make(left=times - width, right=times, cause=np.where(np.arange(30) % 10 < 3, "a", "b"))
    asked = {"cause": "cause", "interval": interval, "rng": 1}
    estimate, low, high = numbers(icfid.cdf(frame, times=28, **asked))
    assert_allclose(estimate, [0.3, 0.7])
    exact = np.transpose([stats.binomtest(k, 30).proportion_ci() for k in (9, 21)])
    assert ((low >= exact[0] - 1e-9) & (high <= exact[1] + 1e-9) & (high - low > 0.25)).all()
    lost = column(icfid.time_lost(frame, horizon=[20, 28], **asked), "estimate")
    assert_allclose(lost[1::2] - lost[::2], [8 * 0.3, 8 * 0.7])
    assert list(icfid.table(frame, times=28, horizon=28, **asked)["All"])[3].startswith("0.30 (")


def test_smooth_means_the_model_whatever_the_other_groups():
    rng = np.random.default_rng(0)
    timed, seen = (ALL[name].sample(rng, 80) for name in ("right-censored", "scenario 3"))
    both = pl.concat([timed.with_columns(g=0), seen.with_columns(g=1)])
    alone = icfid.survival(timed, times=1.5, interval="smooth", rng=1)
    assert alone.equals(icfid.survival(timed, times=1.5, interval="smooth", rng=2))
    assert alone.equals(icfid.survival(both, by="g", times=1.5, interval="smooth")[:1, 1:])
    assert_allclose(numbers(alone), numbers(icfid.cox(timed).survival(1.5)))
    legends = [
        icfid.plot(frame, interval="smooth").get_legend().get_texts()[-1].get_text()
        for frame in (timed, seen)
    ]
    assert legends == ["95% likelihood confidence interval", "95% interval, if hazard is gradual"]


@BOTH
def test_subjects_who_left_early_do_not_widen_a_limit(make, interval):
    frame = make(left=[1.0, 0.0, 12.0], right=[None, 12.0, None], n=[200, 1, 29])
    high = column(icfid.cdf(frame, weights="n", times=12, interval=interval, rng=1), "conf_high")
    assert high[0] <= stats.binomtest(1, 30).proportion_ci().high + 1e-12
