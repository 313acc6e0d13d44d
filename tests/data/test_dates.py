import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest

import icfid
from tests.data.test_spellings import ENGINES
from tests.helpers import assert_same_numbers

DAYS = pl.DataFrame({"left": [None, 7, 140, 70, 0], "right": [14, 210, None, 70, 35]})
START = dt.date(2020, 2, 1)
DATES = DAYS.with_columns(
    start=pl.Series([START + dt.timedelta(days) for days in (0, 3, 400, 9, 50)])
)
DATES = DATES.with_columns(**{end: pl.col("start") + pl.duration(days=end) for end in DAYS.columns})


def assert_is_days(frame, per_unit=1, **options):
    expected = DAYS.with_columns(**{end: DAYS[end].to_numpy() / per_unit for end in DAYS.columns})
    assert_same_numbers(icfid.npmle(frame, **options), icfid.npmle(expected))


def in_engine(engine, frame):
    return ENGINES[engine](frame.to_pandas() if engine in ("pandas", "dask") else frame)


@pytest.mark.parametrize("engine", ENGINES)
class TestEveryEngine:
    @pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("ms"), pl.Datetime("ns")], ids=str)
    def test_an_origin_column(self, engine, dtype):
        frame = DATES.with_columns(pl.col("left", "right").cast(dtype))
        assert_is_days(in_engine(engine, frame), 7, origin="start", unit="weeks")

    @pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Tokyo"])
    def test_time_zones_are_instants(self, engine, zone):
        frame = DATES.cast(pl.Datetime("us", "UTC")).with_columns(
            pl.col("left", "right").dt.convert_time_zone("Europe/Berlin"),
            pl.col("start").dt.convert_time_zone(zone),
        )
        assert_is_days(in_engine(engine, frame), origin="start")

    def test_durations(self, engine):
        frame = DAYS.select(**{end: pl.duration(days=end) for end in DAYS.columns})
        assert_is_days(in_engine(engine, frame), 365.25, unit="years")

    @pytest.mark.parametrize(
        "origin", [START, "2020-02-01", np.datetime64("2020-02-01"), pd.Timestamp(START)], ids=repr
    )
    def test_one_origin_for_all(self, engine, origin):
        frame = DAYS.select(**{end: START + pl.duration(days=end) for end in DAYS.columns})
        assert_is_days(in_engine(engine, frame), origin=origin)

    def test_a_missing_or_late_origin(self, engine):
        blank = DATES.with_columns(start=pl.when(pl.col("start") != START).then("start"))
        with pytest.raises(icfid.DataError, match="1 row has no origin in 'start'"):
            icfid.fit(in_engine(engine, blank), origin="start")
        late = DATES.with_columns(pl.col("start") + pl.duration(days=2))
        with pytest.raises(icfid.DataError, match=r"'left' before the origin.*2 days before"):
            icfid.fit(in_engine(engine, late), origin="start")


def test_python_objects_and_arrow_dates():
    assert_is_days(DATES.to_pandas(date_as_object=True), origin="start")
    assert_is_days(DATES.to_pandas(use_pyarrow_extension_array=True), origin="start")
    zoned = DATES.cast(pl.Datetime("us", "UTC")).to_pandas().astype(object)
    assert_is_days(zoned, origin="start")


def test_a_plain_date_is_midnight_in_the_columns_zone():
    moment = dt.datetime(2020, 4, 1, 6, tzinfo=ZoneInfo("America/New_York"))
    frame = pl.DataFrame({"left": [moment], "right": [moment]})
    for spelled in (frame, frame.to_pandas()):
        assert list(icfid.npmle(spelled, origin=dt.date(2020, 3, 1))["left"]) == [31.25]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (DATES, {}, 'holds dates.*origin="enrolled"'),
        (DATES, {"origin": "Start"}, "Did you mean 'start'"),
        (DATES.with_columns(start=1), {"origin": "start"}, "must hold dates"),
        (
            DATES.with_columns(left=1),
            {"origin": "start"},
            "'left' holds numbers and 'right' holds dates",
        ),
        (
            DATES.cast(pl.Datetime("us", "UTC")).select(pl.all() + dt.timedelta(hours=1)),
            {"origin": dt.datetime(2020, 1, 1, 9)},
            "time zone",
        ),
        (DAYS, {"origin": START}, "holds numbers, so the origin"),
        (DAYS, {"unit": "years"}, "`unit` is for dates"),
    ],
)
def test_what_is_unclear_is_refused(frame, options, message):
    with pytest.raises(icfid.DataError, match=message):
        icfid.fit(frame, **options)
