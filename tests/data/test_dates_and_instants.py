"""One rule tells dates from instants, in `delay`, `until` and `origin`."""

import datetime as dt
from math import inf

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import icfid

FIRST = dt.date(2024, 3, 10)  # the clocks of Berlin change three weeks later
LAST = dt.date(2024, 4, 9)
WAYS = {
    "dates": lambda days: days,
    "midnights": lambda days: days.cast(pl.Datetime),
    "in UTC": lambda days: days.cast(pl.Datetime).dt.replace_time_zone("UTC"),
    "in Berlin": lambda days: days.cast(pl.Datetime).dt.replace_time_zone("Europe/Berlin"),
    "text": lambda days: days.dt.to_string("%Y-%m-%d"),
    "text with a time": lambda days: days.dt.to_string("%Y-%m-%d 00:00:00"),
    "text in UTC": lambda days: days.dt.to_string("%Y-%m-%dT00:00:00Z"),
    "text with an offset": lambda days: days.dt.to_string("%Y-%m-%dT00:00:00+09:00"),
}
LIBRARIES = {
    "polars": lambda frame: frame,
    "pandas": pl.DataFrame.to_pandas,
    "lazy": pl.DataFrame.lazy,
}


def outbreak(seed=0, n=300):
    """Return the times of a growing outbreak, in days, up to the end of the last one."""
    rng = np.random.default_rng(seed)
    exposed = np.log1p(rng.random(n) * np.expm1(0.1 * 31)) / 0.1
    onset = exposed + rng.lognormal(np.log(3), 0.5, n)
    return pl.DataFrame({"exposed": exposed, "onset": onset}).filter(pl.col("onset") < 31)


def as_dates(days):
    return days.select((pl.lit(FIRST) + pl.duration(days=k)).alias(k) for k in days.columns)


def as_instants(times):
    start = pl.lit(FIRST).cast(pl.Datetime)
    return times.select(
        (start + pl.duration(seconds=(pl.col(k) * 86_400).cast(int))).alias(k)
        for k in times.columns
    )


def loglik(frame, **options):
    model = icfid.delay(frame, "exposed", "onset", family="lognormal", **options)
    return model.diagnostics()["loglik"][0]


@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_one_outbreak_gives_one_result_however_its_days_are_written(seed):
    days = outbreak(seed, 80).cast(int).with_columns(taken=30)
    expected = [loglik(days, step=1, until=30), loglik(days, step=1, complete=True)]
    for library, converted in LIBRARIES.items():
        assert loglik(converted(days), step=1, until="taken") == pytest.approx(expected[0])
        for way, written in WAYS.items():
            frame = converted(as_dates(days).select(written(pl.all())))
            options = [{"until": "taken"}, {"complete": True}]
            assert_allclose([loglik(frame, **k) for k in options], expected, err_msg=(library, way))
            for until in (LAST, str(LAST), pd.Timestamp(LAST)):
                assert loglik(frame, until=until) == pytest.approx(expected[0]), (library, way)


def test_an_engine_gives_that_result_too():
    import dask.dataframe as dd

    days = outbreak().cast(int)
    for way in ("dates", "midnights", "text in UTC"):
        frame = as_dates(days).select(WAYS[way](pl.all()))
        for lazy in (duckdb.from_arrow(frame.to_arrow()), dd.from_pandas(frame.to_pandas(), 2)):
            assert loglik(lazy, until=LAST) == pytest.approx(loglik(days, step=1, until=30))


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("way", WAYS)
def test_dates_count_whole_days_from_their_origin(way, library):
    days = pl.DataFrame({"origin": [0, 1, 25], "left": [10, 11, 35], "right": [25, 26, 50]})
    frame = LIBRARIES[library](as_dates(days).select(WAYS[way](pl.all())))
    found = icfid.npmle(frame, origin="origin")
    assert (list(found["left"]), list(found["right"])) == ([10], [25])


def test_one_clock_time_among_midnights_is_refused():
    days = outbreak().cast(int)
    frame = as_instants(days.with_columns(onset=days["onset"].cast(float).scatter(7, 30.6)))
    with pytest.raises(icfid.DataError, match=r"time of day in 'onset'.*row 7(.|\n)*step="):
        loglik(frame, until=LAST)


def test_until_at_midnight_is_an_instant_beside_instants_and_a_date_includes_its_day():
    times = as_instants(outbreak())
    midnight = dt.datetime.combine(LAST + dt.timedelta(1), dt.time())
    just_before = midnight - dt.timedelta(microseconds=1)
    ends = {"left": "onset", "right": "onset", "origin": "exposed"}
    calls = (
        lambda until: loglik(times, until=until),
        lambda until: loglik(times, until=until, step=0),
        lambda until: icfid.npmle(times, until=until, **ends)["loglik"][0],
        lambda until: icfid.parametric(
            times, until=until, family="lognormal", **ends
        ).diagnostics()["loglik"][0],
    )
    for call in calls:
        assert [call(LAST), call(midnight)] == pytest.approx([call(just_before)] * 2)
    assert calls[0](LAST) == pytest.approx(calls[3](LAST))


@pytest.mark.parametrize("until", [40, dt.timedelta(40), np.timedelta64(40, "D"), "limit"])
def test_until_beside_durations(until):
    days = outbreak().cast(int).select(left="exposed", right=pl.col("onset") + 1, limit=40)
    spans = days.select(pl.duration(days=k).alias(k) for k in days.columns)
    assert icfid.npmle(spans, until=until).equals(icfid.npmle(days, until=40))
    fitted, expected = (
        icfid.delay(frame, "left", "right", until=limit, step=1, family="gamma").diagnostics()
        for frame, limit in ((spans, until), (days, 40))
    )
    assert fitted["loglik"][0] == pytest.approx(expected["loglik"][0])


@pytest.mark.parametrize("blank", [pd.NaT, np.datetime64("NaT", "D"), np.nan])
def test_a_blank_until_is_named(blank):
    with pytest.raises(TypeError, match="`until` must be"):
        loglik(as_dates(outbreak().cast(int)), until=blank)


def test_an_infinite_until_is_no_limit(cosmesis):
    plain = icfid.npmle(cosmesis, times=[12, 24, 36])["estimate"]
    found = icfid.npmle(cosmesis.with_columns(until=inf), until="until", times=[12, 24, 36])
    assert_allclose(found["estimate"], plain, atol=1e-6)
    rows = pl.DataFrame({"left": [1, 1, 3], "right": [1, 1, 3], "until": [2.0, inf, inf]})
    assert icfid.npmle(rows, until="until")["mass"].to_list() == pytest.approx([0.5, 0.5])


def test_dates_written_as_numbers_are_refused():
    numbers = as_dates(outbreak().cast(int)).select(pl.all().dt.to_string("%Y%m%d").cast(int))
    with pytest.raises(icfid.DataError, match="dates written as numbers"):
        loglik(numbers, step=1, complete=True)
    with pytest.raises(icfid.DataError, match="dates written as numbers"):
        icfid.npmle(numbers, "exposed", "onset")


@pytest.mark.parametrize("n", [150, 800])
def test_an_outbreak_that_goes_on_needs_until(n):
    for seed in range(10):
        with pytest.raises(icfid.DataError, match=r"`until=`.*`complete=True`"):
            loglik(as_dates(outbreak(seed, n).cast(int)))


def test_an_outbreak_that_is_over_needs_no_statement():
    rng = np.random.default_rng(0)
    for exposed in (np.zeros(20), rng.normal(30, 7, 500)):
        onset = exposed + rng.lognormal(np.log(5), 0.5, exposed.size)
        frame = as_dates(pl.DataFrame({"exposed": exposed, "onset": onset}).cast(int))
        assert loglik(frame) == loglik(frame, complete=True)


def test_blank_rows_below_a_line_list_are_ignored():
    cases = as_dates(outbreak().cast(int))
    assert loglik(pl.concat([cases, cases.clear(3)]), until=LAST) == loglik(cases, until=LAST)
