"""Ratios where a level has no events, a cause has few, or a censoring group is tiny."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import icfid


def two_arms(size, events, deaths=0):
    """Only the first arm has relapses. Both have some deaths, and end at time 10."""
    rng = np.random.default_rng(1)
    cause = np.zeros(2 * size, int)
    cause[:events] = 1
    cause[size - deaths : size + deaths] = 2
    time = np.where(cause > 0, rng.uniform(0, 10, 2 * size), 10.0)
    right = np.where(cause > 0, time, np.inf)
    arm, row = np.repeat([0, 1], size), np.arange(2 * size)
    return pl.DataFrame({"left": time, "right": right, "arm": arm, "cause": cause, "id": row // 2})


def summary(call, frame, **options):
    with pytest.warns(icfid.DataWarning, match="no events"):
        return call(frame, **options).summary().row(0, named=True)


def exact_upper_limit(events):
    return 0.025 ** (-1 / events) - 1


@pytest.mark.parametrize(
    "coding",
    [
        {"covariates": "arm"},
        {"formula": "C(arm)"},
        {"formula": "I(arm > 0)"},
        {"covariates": "arm", "reference": {"arm": 0}},
    ],
)
def test_every_coding_of_an_empty_arm_has_the_exact_limit(coding):
    ratio = summary(icfid.cox, two_arms(60, 7), **coding)
    # The second arm is at risk about 6% longer than the first.
    assert exact_upper_limit(7) <= 1.06 * ratio["conf_high"] <= exact_upper_limit(6)
    assert ratio["conf_low"] == 0
    assert 2 * 2.06**-7 <= ratio["p_value"] <= 2 * 2.06**-6


@pytest.mark.parametrize("events", [1, 2, 3, 10])
def test_the_limit_of_an_empty_arm_is_exact_however_few_the_events(events):
    size = 1000
    ratio = summary(icfid.cox, two_arms(size, events), covariates="arm")
    # The binomial limit is that of equal risk sets, and the events thin one of them.
    assert ratio["conf_high"] == pytest.approx(exact_upper_limit(events), rel=10 / size)


def test_an_empty_reference_has_the_reciprocal_limit():
    ours = summary(icfid.cox, two_arms(60, 7), covariates="arm")
    theirs = summary(icfid.cox, two_arms(60, 7), covariates="arm", reference={"arm": 1})
    assert theirs["conf_low"] == pytest.approx(1 / ours["conf_high"], rel=1e-6)
    assert theirs["conf_high"] == np.inf


def test_the_tests_of_an_empty_arm_agree_with_its_limit():
    with pytest.warns(icfid.DataWarning, match="no events in arm=1"):
        model = icfid.cox(two_arms(60, 7), covariates="arm")
    p_value = model.summary()["p_value"][0]
    assert model.term_test()["p_value"][0] == p_value
    assert model.summary(level=1 - p_value)["conf_high"][0] == pytest.approx(1)


def test_an_empty_cell_of_an_interaction_is_held_finite():
    frame = two_arms(60, 20).with_columns(sex=pl.int_range(120) % 2)
    is_early = (pl.col("arm") == 1) & (pl.col("sex") == 0) & (pl.col("id") < 40)
    time = pl.when(is_early).then(pl.col("id") / 5)
    frame = frame.with_columns(left=time.otherwise("left"), right=time.otherwise("right"))
    with pytest.warns(icfid.DataWarning, match="no events in arm=1 with sex=1,"):
        table = icfid.cox(frame, formula="arm * sex").summary()
    assert (table["conf_low"] > 0).to_list() == [True, True, False]
    assert table["conf_high"].max() < 5


@pytest.mark.parametrize(
    ("call", "options", "deaths"),
    [(icfid.fine_gray, {"cause": "cause"}, 10), (icfid.cox, {"cluster": "id"}, 0)],
)
def test_a_robust_limit_of_an_empty_arm_is_near_the_exact_one(call, options, deaths):
    frame = two_arms(100, 10, deaths).with_columns(pl.col("arm").cast(pl.String))
    high = summary(call, frame, covariates="arm", **options)["conf_high"]
    exact = exact_upper_limit(10)
    assert exact / 1.06 <= high <= 3 * exact


def test_a_robust_curve_of_an_empty_arm_allows_for_its_luck():
    frame = two_arms(100, 10).with_columns(id=pl.int_range(200))
    with pytest.warns(icfid.DataWarning, match="no events"):
        model = icfid.cox(frame, covariates="arm", cluster="id")
    assert model.cdf(10, at={"arm": 1})["conf_high"][0] >= 1 - 0.025 ** (1 / 100)


def rare_cause(rng, size=40, events=3):
    arm = np.arange(size) % 2
    time = rng.exponential(10, size)
    cause = np.where(rng.permutation(size) < events, 1, 2) * (time < 20)
    right = np.where(cause > 0, time, np.inf)
    return pl.DataFrame({"left": np.minimum(time, 20), "right": right, "arm": arm, "cause": cause})


@pytest.mark.parametrize("call", [icfid.cox, icfid.fine_gray])
def test_a_rare_cause_has_limits_of_the_usual_order_that_cover(call):
    rng, limits = np.random.default_rng(1), []
    for _ in range(60):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", icfid.DataWarning)
            table = call(rare_cause(rng), covariates="arm", cause="cause").summary()
        limits.append(table["conf_low", "conf_high"].to_numpy()[0])
    low, high = np.array([one for one in limits if not np.isnan(one).any()]).T
    assert low.size >= 30
    assert np.median(high[low > 0] / low[low > 0]) < 3 * 5.5 / 0.045  # the ratio that coxph gives
    assert ((low > 1) | (high < 1)).sum() <= stats.binom.ppf(0.999, low.size, 0.05)


def competing(size=1500):
    rng = np.random.default_rng(1)
    x, age = rng.normal(size=size), rng.uniform(40, 80, size)
    times = rng.exponential([10 / np.exp(0.4 * x), 5 / np.exp(0.6 * x), np.full(size, 15.0)])
    cause = (times.argmin(axis=0) + 1) % 3
    time = times.min(axis=0)
    right = np.where(cause > 0, time, np.inf)
    return pl.DataFrame({"left": time, "right": right, "x": x, "age": age, "cause": cause})


@pytest.mark.parametrize("groups", [pl.col("age"), (4 * pl.col("age")).round()])
def test_tiny_censoring_groups_warn_and_keep_the_ratio(groups):
    frame, options = competing().with_columns(g=groups), {"covariates": "x", "cause": "cause"}
    pooled = icfid.fine_gray(frame, **options).summary()
    with pytest.warns(icfid.DataWarning, match="too small to show their own follow-up"):
        table = icfid.fine_gray(frame, censoring_by="g", **options).summary()
    assert ((table["coef"] - pooled["coef"]).abs() < 0.5 * pooled["std_error"]).all()


def test_large_censoring_groups_do_not_warn():
    frame = competing().with_columns(g=pl.col("age") // 10)
    table = icfid.fine_gray(frame, covariates="x", cause="cause", censoring_by="g").summary()
    assert table["coef"].is_finite().all()


def test_a_forest_row_says_where_its_ratio_holds_and_counts_those_subjects():
    frame = competing(400).with_columns(
        rx=pl.Series(["a", "b"] * 200), sex=pl.Series(["f", "f", "m", "m", "m"] * 80)
    )
    ax = icfid.cox(frame, formula="rx * sex + rx * x").plot_forest()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels[:2] == ["rx: a, at sex = f and x = 0", "rx: b vs a, at sex = f and x = 0"]
    assert "sex: m vs f, at rx = a" in labels
    women = frame.filter(rx="b", sex="f")
    assert f"{(women['cause'] > 0).sum()} / {len(women)}" in [k.get_text() for k in ax.texts]


@pytest.mark.parametrize("dish", [pl.int_range(240) // 20, pl.int_range(240) % 12])
def test_a_clustered_logrank_statistic_gives_its_p_value(dish):
    frame = competing(240).sort("x").with_columns(dish=dish, dose=pl.int_range(240) // 80)
    test = icfid.logrank(frame, by="dose", cluster="dish").row(0, named=True)
    assert stats.chi2.sf(test["statistic"], test["df"]) == pytest.approx(test["p_value"])
    trend = icfid.logrank(frame, by="dose", cluster="dish", trend=True).row(0, named=True)
    assert 2 * stats.norm.sf(trend["z"]) == pytest.approx(trend["p_value"])


def test_a_result_with_a_row_for_each_of_the_callers_has_their_index():
    whole = competing(200).to_pandas()
    frame = whole[whole["age"] > 60].sample(frac=1, random_state=1)
    model = icfid.cox(frame, covariates="x")
    for table in (
        model.residuals(),
        model.predict(frame, times=3),
        model.predict(frame, probs=0.2),
    ):
        pd.testing.assert_index_equal(table.index, frame.index)
    assert model.predict(frame, times=[1, 3]).index.tolist() == list(range(2 * len(frame)))
    flagged = frame.drop(columns="right").rename(columns={"left": "time"})
    for converted in (
        icfid.from_right_censored(flagged.assign(seen=frame["cause"] > 0), "time", "seen"),
        icfid.from_current_status(flagged.assign(seen=frame["cause"] > 0), "time", "seen"),
        icfid.from_text(flagged.assign(time=flagged["time"].astype(str)), "time"),
    ):
        pd.testing.assert_index_equal(converted.index, frame.index)
