import datetime as dt
from math import inf

import numpy as np
import polars as pl
import pytest

import icfid
from tests.data.test_spellings import ENGINES
from tests.helpers import assert_same_numbers, intervals_of, rows_frame

SEEN = [(0, 5.7), (6.2, 12.3), (11.9, inf), (6.1, 9), (3, 11.8)]
NOMINAL = [(0, 6), (6, 12), (12, inf), (6, 9), (3, 12)]
PROTOCOL = {"schedule": [12, 6], "window": 0.3}


def rows_read(rows, **options):
    found = intervals_of(rows, **options)
    return sorted(zip(found.left.repeat(found.count), found.right.repeat(found.count), strict=True))


def test_ends_within_a_window_are_read_as_the_visit():
    assert rows_read(SEEN, **PROTOCOL) == sorted(NOMINAL)


@pytest.mark.parametrize(
    "row", [(6.1, 6.1), (5.8, 6.2), (6, 6.1), (0, 0.2), (0.1, inf), (5.6, 6.4)]
)
def test_no_row_becomes_exact_or_empty(row):
    assert rows_read([row], schedule=[0, 6], window=0.3) == [row]


def test_each_visit_may_have_its_own_window_and_the_nearest_wins():
    assert rows_read([(2.9, 10), (1.5, 3.6)], schedule=[12, 2, 3], window=[2, 1, 0.5]) == [
        (2, 3.6),
        (3, 12),
    ]


@pytest.mark.parametrize("engine", ["polars", "pandas", "lazy", "duckdb", "dask"])
def test_every_function_that_reads_a_frame_takes_them(engine):
    seen, nominal = (
        rows_frame(rows * 4).with_columns(g=pl.int_range(20) // 7) for rows in (SEEN, NOMINAL)
    )
    seen = ENGINES[engine](seen.to_pandas() if engine in ("pandas", "dask") else seen)
    for function, options in (
        (icfid.survival, {"rng": 0, "draws": 50}),
        (icfid.npmle, {}),
        (icfid.logrank, {"by": "g"}),
        (icfid.plausibility, {"cdf": lambda t: 1 - np.exp(-t / 9)}),
    ):
        assert_same_numbers(function(seen, **PROTOCOL, **options), function(nominal, **options))


@pytest.mark.parametrize(
    ("schedule", "window"),
    [
        ([4, 8], 3 / 7),
        ([dt.timedelta(28), dt.timedelta(56)], dt.timedelta(3)),
        (np.array([28, 56], "timedelta64[D]"), np.timedelta64(3, "D")),
        ([dt.date(2020, 1, 29), dt.date(2020, 2, 26)], dt.timedelta(3)),
    ],
)
def test_with_dates(make, schedule, window):
    frame = make(
        left=[None, dt.date(2020, 2, 1)], right=[dt.date(2020, 1, 26), dt.date(2020, 2, 28)]
    )
    found = frame.icfid.npmle(origin="2020-01-01", unit="weeks", schedule=schedule, window=window)
    assert (list(found["left"]), list(found["right"])) == ([0, 4], [4, 8])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"schedule": [6]}, "go together"),
        ({"window": 1}, "go together"),
        ({"schedule": [6, 6], "window": 1}, "twice"),
        ({"schedule": [6], "window": -1}, "at least 0"),
        ({"schedule": [-6], "window": 1}, "before time 0"),
        ({"schedule": [6, 12, 18], "window": [1, 2]}, "each of the 3"),
        ({"schedule": [6], "window": dt.timedelta(1)}, "plain numbers"),
        ({"schedule": [], "window": 1}, "at least one"),
    ],
)
def test_a_bad_protocol_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        icfid.npmle(rows_frame(SEEN), **options)
