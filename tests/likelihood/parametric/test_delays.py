"""Delays with an origin in a window, right truncation and growth."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from tests.helpers import Z

DAY_ONE = dt.date(2024, 3, 1)
LAW = stats.lognorm(0.5, scale=5)


def outbreak(size, last_day, growth=0.15):
    """Whole days of those whose onset came by the last day."""
    rng = np.random.default_rng(0)
    start = np.log1p(rng.random(40 * size) * np.expm1(growth * (last_day + 1))) / growth
    end = start + LAW.rvs(start.size, random_state=rng)
    days = pl.DataFrame({"exposed": start, "onset": end}).select(pl.all().floor().cast(int))
    return days.filter(pl.col("onset") <= last_day).head(size)


def limits(table):
    return np.asarray(table[["estimate", "conf_low", "conf_high"]].to_numpy(), float)


def test_influenza(shared):
    windows = ("exposed_from", "exposed_to"), ("onset_from", "onset_to")
    model = icfid.delay(shared("data/flu_a_incubation.csv"), *windows, family="lognormal")
    assert_allclose(model.parameters()["estimate"], [0.380, 0.424], atol=5e-4)


@pytest.mark.filterwarnings("ignore:.*does not fit")
def test_hus(shared):
    cases = shared("data/hus_reporting_delay.csv").filter(pl.col("reported") <= "2011-06-02")
    model = icfid.delay(cases, "admitted", "reported", until="2011-06-02", family="gamma")
    assert_allclose(model.parameters()["estimate"], [2.525, 3.626], atol=2e-3)


def test_exact_times_give_lynden_bells_estimate(shared):
    cases = shared("data/aids_transfusion.csv")
    time, until = cases["induction", "until"].to_numpy().T
    times = np.unique(time)
    factors = [1 - np.sum(time == t) / np.sum((time <= t) & (until >= t)) for t in times[1:]]
    table = icfid.npmle(cases, "induction", "induction", until="until")
    assert_allclose(table["cdf"], np.append(np.cumprod(factors[::-1])[::-1], 1), atol=1e-9)
    of_dtda = [0.00341, 0.05735, 0.18208, 0.34362, 0.64167]  # from its `lynden`
    assert_allclose(table["cdf"][::6], of_dtda, atol=6e-6)
    assert table["given_by"].to_list() == [until.max()] * times.size


def test_a_truncated_npmle_of_intervals_has_the_greatest_likelihood():
    from scipy import optimize

    cases = outbreak(80, 20).select(
        right=(pl.col("onset") - pl.col("exposed")) // 2 * 2 + 2, until=24 - pl.col("exposed")
    )
    cases = cases.with_columns(left=(pl.col("right") - 2 - pl.int_range(80) % 3).clip(0))
    left, right, until = cases["left", "right", "until"].to_numpy().T

    def cost(logs):
        cdf = np.append(0, np.exp(logs).cumsum())
        return -np.log((cdf[right] - cdf[left]) / cdf[until]).sum()

    best = optimize.minimize(cost, np.zeros(24)).fun
    assert icfid.npmle(cases, until="until")["loglik"][0] == pytest.approx(-best, abs=1e-3)


@pytest.mark.parametrize("library", ["polars", "lazy", "pandas", "duckdb"])
def test_dates_timestamps_and_numbers_give_one_result(library):
    days = outbreak(60, 25)

    def fitted(frame, *ends, **options):
        if library == "duckdb":
            frame = pytest.importorskip("duckdb").from_arrow(frame.to_arrow())
        frame = {"lazy": pl.DataFrame.lazy, "pandas": pl.DataFrame.to_pandas}.get(
            library, lambda k: k
        )(frame)
        return limits(icfid.delay(frame, *ends, growth=0.15, family="gamma", **options).quantile())

    expected = limits(
        icfid.delay(
            days, "exposed", "onset", step=1, until=25, growth=0.15, family="gamma"
        ).quantile()
    )
    dates = days.select((pl.lit(DAY_ONE) + pl.duration(days=k)).alias(k) for k in days.columns)
    pairs = days.with_columns(a=pl.col("exposed") + 1, b=pl.col("onset") + 1)
    noon = dt.datetime(2024, 3, 1, 12)
    stamps = pairs.select((pl.lit(noon) + pl.duration(days=k)).alias(k) for k in pairs.columns)
    windows = ("exposed", "a"), ("onset", "b")
    for found in (
        fitted(dates, "exposed", "onset", until=DAY_ONE + dt.timedelta(25)),
        fitted(dates.cast(pl.String), "exposed", "onset", until="2024-03-26"),
        fitted(
            dates.with_columns(a="exposed", b="onset", last=DAY_ONE + dt.timedelta(25)),
            *windows,
            until="last",
        ),
        fitted(stamps, *windows, until=noon + dt.timedelta(26)),
        fitted(pairs, *windows, until=26),
    ):
        assert_allclose(found, expected, rtol=1e-7)


def test_truncation_and_growth_are_undone():
    cases = outbreak(3000, 30)
    model = icfid.delay(
        cases, "exposed", "onset", step=1, until=30, growth=0.15, family="lognormal"
    )
    estimate, low, high = limits(model.quantile())[0]
    assert estimate == pytest.approx(5, abs=Z * (high - low) / 3.92)
    naive = icfid.delay(cases, "exposed", "onset", step=1, complete=True, family="lognormal")
    assert naive.quantile()["conf_high"][0] < 4.5
    assert "right truncation" in repr(model)
    assert model.score(cases)["loglik"][0] == pytest.approx(model.diagnostics()["loglik"][0])


def test_an_early_outbreak_has_no_upper_limit():
    with pytest.warns(icfid.DataWarning, match="cannot bound"):
        model = icfid.delay(outbreak(15, 4), "exposed", "onset", step=1, until=4, family="weibull")
    assert model.quantile()["conf_high"][0] is None


def test_daily_probabilities_are_those_of_whole_days():
    cases = outbreak(400, 60).filter(pl.col("exposed") < 40)
    model = icfid.delay(cases, "exposed", "onset", step=1, complete=True, family="lognormal")
    table, law = model.daily(), model.to_scipy()
    start = (np.arange(2000)[:, None] + 0.5) / 2000
    days = table["day"].to_numpy()
    expected = (law.cdf(days + 1 - start) - law.cdf(days - start)).mean(axis=0)
    assert_allclose(table["estimate"], expected, atol=1e-7)
    assert table["estimate"].sum() > 0.998
    assert (
        (table["conf_low"] < table["estimate"]) & (table["estimate"] < table["conf_high"])
    ).all()


def test_until_works_with_an_origin_and_entry():
    rng = np.random.default_rng(0)
    time, start, entry = (
        LAW.rvs(4000, random_state=rng),
        rng.uniform(0, 9, 4000),
        rng.uniform(0, 3, 4000),
    )
    frame = pl.DataFrame({"start": start, "end": start + time, "entry": start + entry})
    frame = frame.filter((pl.col("end") < 12) & (pl.col("end") > pl.col("entry")))
    for given in (frame, frame.lazy()):
        model = icfid.parametric(
            given, "end", "end", origin="start", entry="entry", until=12, family="lognormal"
        )
        estimate, low, high = limits(model.quantile())[0]
        assert estimate == pytest.approx(5, abs=Z * (high - low) / 3.92)


CASES = {"a": [0.0, 1, 2], "b": [1.0, 2, 3], "c": [3.5, 5, 4]}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"c": [3.5, None, 4]},
            {},
            r"no time in 'c' \(first: row 1\).\nSuch a subject is still waiting",
        ),
        ({"a": [None, 1, 2]}, {}, "`earliest=`"),
        ({"b": [1.0, 0.5, 3]}, {}, "before its window's start"),
        ({"c": [3.5, 0.5, 4]}, {}, "a delay is above 0.*family=.normal"),
        ({}, {"until": 4.5}, "after `until`"),
        ({}, {"until": "2024-01-01"}, "same kind"),
    ],
)
def test_a_faulty_line_list_is_refused(make, change, options, message):
    with pytest.raises(ValueError, match=message):
        icfid.delay(make(**CASES | change), ("a", "b"), "c", **options)


@pytest.mark.filterwarnings("ignore::icfid.DataWarning")
def test_a_blank_start_of_a_window_is_the_earliest():
    cases = outbreak(40, 60).with_columns(first=pl.when(pl.int_range(40) % 4 > 0).then("exposed"))
    options = {"step": 1, "until": 60, "family": "gamma"}
    ours = icfid.delay(cases, ("first", "exposed"), "onset", earliest=0, **options)
    theirs = icfid.delay(cases.fill_null(0), ("first", "exposed"), "onset", **options)
    assert ours.parameters().equals(theirs.parameters())


def test_whole_numbers_without_a_step_are_refused():
    cases = pd.DataFrame({"a": [0, 1, 2, 4], "b": [3, 5, 4, 9]})
    with pytest.raises(icfid.DataError, match="give `step=1`"):
        icfid.delay(cases, "a", "b", family="gamma")


def test_other_calls_say_which_one_can(cosmesis):
    for call, options in (
        (icfid.survival, {"until": 60}),
        (icfid.cox, {"until": 60}),
        (icfid.parametric, {"origin": ("a", "b")}),
    ):
        with pytest.raises(TypeError, match=r"icfid\.delay"):
            call(cosmesis, **options)
    with pytest.raises(icfid.DataError, match="no event in 'right'"):
        icfid.parametric(cosmesis, until=100)
