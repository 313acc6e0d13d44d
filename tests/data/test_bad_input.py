import io
from math import inf

import numpy as np
import pandas as pd
import polars as pl
import pytest

import icfid
from icfid._core import machine as _machine
from tests.data.test_spellings import ENGINES
from tests.helpers import assert_same_numbers, column, rows_frame

FAULTS = [
    (
        {"left": [1, 14, 15], "right": [2, 9, 9]},
        r"2 rows have 'left' after 'right' \(.*1\d.0 > 9.0\).\nAre the two",
    ),
    ({"left": [1, inf, 1]}, "1 row has inf in 'left'"),
    ({"right": [2, -inf, 2], "left": [1, None, 1]}, "-inf in 'right'"),
    ({"w": [1, -2, 1]}, r"negative count in 'w' \(.*-2"),
    ({"w": [1, 0.5, 0.5]}, r"2 rows have a fractional count in 'w' \(.*0.5"),
    ({"w": [1, None, 1]}, "no count in 'w'"),
    ({"w": [1, np.nan, 1]}, "no count in 'w'"),
    ({"w": [1, 1e15, 1]}, "huge count in 'w'"),
    ({"w": [1, 1e12, 1]}, "add up to 1,000,000,000,002"),
    ({"w": [0, 0, 0]}, "every weight is 0"),
    ({"right": ["2", "1,5", "3"]}, r"'right' that is not a number \(.*'1,5'\).\n.*decimal"),
    (
        {"right": ["2", ">24", "3"]},
        r"'>24'\).\nTo read censored values such as '>24', call `from_text`",
    ),
    ({"right": ["2", "#N/A", "3"]}, "'#N/A'"),
    ({"right": ["2", "1e999", "3"]}, "'1e999'"),
    ({"right": ["2", "1_0", "3"]}, "'1_0'"),
    ({"right": ["01/02/2020"] * 3}, "the day, the month or the century is ambiguous"),
    ({"right": [True, True, True]}, "not a number.*True"),
    ({"right": [2, 2**53 + 1, 3]}, "too large"),
    ({"left": [0.0, None, None], "right": [inf, None, inf]}, "no rows to fit: 3 rows have neither"),
    ({"g": ["a", "a ", "b"]}, "spaces around them: 'a', 'a '"),
]


@pytest.mark.parametrize("engine", ["polars", "pandas", "lazy", "duckdb", "dask"])
@pytest.mark.parametrize(("columns", "message"), FAULTS)
def test_faulty_rows(engine, columns, message):
    sound = {"left": [1, 1, 1], "right": [2, 2, 2], "w": [1, 1, 1], "g": ["a"] * 3}
    frame = pl.DataFrame(sound | columns, strict=False)
    frame = ENGINES[engine](frame.to_pandas() if engine in ("pandas", "dask") else frame)
    with pytest.raises(icfid.DataError, match=message):
        icfid.fit(frame, weights="w", by="g")


def test_the_row_is_named():
    frame = pd.DataFrame({"left": [1, 3], "right": [2, 2]})
    with pytest.raises(icfid.DataError, match=r"first: row 1, 3.0 > 2.0"):
        frame.icfid.fit()
    with pytest.raises(icfid.DataError, match=r"first: row 1 at index 'b', 3.0 > 2.0"):
        frame.set_axis(["a", "b"]).icfid.fit()


def test_no_rows(make):
    with pytest.raises(icfid.DataError, match="no rows"):
        make(left=[], right=[]).icfid.fit()


def test_an_event_before_the_origin():
    with pytest.raises(icfid.DataError, match="before time 0"):
        icfid.fit(rows_frame([(None, 0), (1, 2)]), closed="left")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Left ,right\n1,2", "Did you mean 'Left '"),
        ("lefft,right\n1,2", "Did you mean 'lefft'"),
        ("start,right\n1,2", r"no column 'left'.*\nThe columns are: 'start', 'right'"),
        ("left;right\n1;2", "separator.*';'"),
        ("Study 4,\nleft,right\n1,2", "below the first line"),
        ("left,right\n1,2\nleft,right\n1,2", "not a number.*'left'"),
        ("left,right\n1,2\nTotal,1", "not a number.*'Total'"),
    ],
)
@pytest.mark.parametrize("library", [pl, pd], ids=["polars", "pandas"])
def test_files_that_cannot_be_read(library, text, message):
    with pytest.raises(icfid.DataError, match=message):
        library.read_csv(io.StringIO(text)).icfid.fit()


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffleft,right\r\n0,1.5\r\n2,Inf\r\n1,3\r\n",
        "left,right\nNA,1.5\n2,NA\n1,3",
        "left,right\n.,1.5\n2,.\n1,3",
        "left,right\n ,1.5 \n 2, \n1\u00a0,+3",
        '"left","right"\n"","15E-1"\n"2.","infinity"\n"1","3"',
    ],
)
@pytest.mark.parametrize("library", [pl, pd], ids=["polars", "pandas"])
def test_files_that_can(library, text):
    expected = icfid.cdf(rows_frame([(0, 1.5), (2, inf), (1, 3)]), rng=0)
    assert_same_numbers(library.read_csv(io.BytesIO(text.encode())).icfid.cdf(rng=0), expected)


def test_a_column_in_the_index_or_named_twice():
    frame = pd.DataFrame({"left": [1], "right": [2], "arm": [1]})
    with pytest.raises(icfid.DataError, match="reset_index"):
        frame.set_index("arm").icfid.fit(by="arm")
    with pytest.raises(icfid.DataError, match="same name"):
        frame.set_axis(["left", "right", "left"], axis=1).icfid.fit()


def test_rows_with_neither_end_are_counted_and_left_out(make):
    frame = make(left=[1.0, None, 0.0], right=[2.0, None, inf])
    with pytest.warns(icfid.DataWarning, match=r"2 rows have neither end.*row 1"):
        assert list(frame.icfid.summary(rng=0)["n"]) == [1]


def test_keys_that_differ_in_case(make):
    with pytest.warns(icfid.DataWarning, match="only in case"):
        assert len(make(left=[1, 1], right=[2, 2], g=["aa", "Aa"]).icfid.npmle(by="g")) == 2


@pytest.mark.parametrize(
    ("method", "key"),
    [("survival", "time"), ("summary", "n"), ("npmle", "mass"), ("compare", "reference")],
)
def test_a_key_named_like_an_output(cosmesis, method, key):
    seed = {} if method == "npmle" else {"rng": 0}
    with pytest.raises(icfid.DataError, match=f"key '{key}'.*Rename"):
        getattr(icfid, method)(cosmesis.rename({"treatment": key}), by=key, **seed)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"level": 95}, ValueError, "`level`"),
        ({"level": 0}, ValueError, "`level`"),
        ({"level": np.nan}, ValueError, "`level`"),
        ({"interval": "wide"}, ValueError, "`interval` must be one of 'guarded'"),
        ({"interval": "guarded", "grid": 10}, ValueError, "leave out `grid`"),
        ({"center": "npmle"}, ValueError, "simultaneous"),
        ({"closed": "open"}, ValueError, "`closed`"),
        ({"solver": "cvxpy"}, ValueError, "grid"),
        ({"solver": "qp"}, ValueError, "`solver`"),
        ({"unit": "day"}, ValueError, "`unit`"),
        ({"grid": 0}, ValueError, "`grid`"),
        ({"grid": 2.5}, TypeError, "`grid`"),
        ({"grid": [2, 1]}, ValueError, "rise"),
        ({"times": []}, ValueError, "`times`"),
        ({"times": [1, np.nan]}, ValueError, "finite"),
        ({"times": np.array([1], "timedelta64[D]")}, TypeError, "numbers"),
        ({"draws": 0}, ValueError, "`draws`"),
        ({"draws": 1e3}, TypeError, "whole number"),
        ({"chains": 0}, ValueError, "`chains`"),
        ({"n_jobs": 0}, ValueError, "`n_jobs`"),
        ({"executor": 4}, TypeError, "Executor"),
        ({"seed": 1}, TypeError, "no option `seed`.*`rng`"),
        ({"by": pl.col("treatment")}, TypeError, "column name"),
        ({"weights": np.ones(94)}, TypeError, "column name"),
        ({"draws": 10**13}, MemoryError, "Lower `draws`"),
        ({"times": np.arange(10**6), "draws": 10**6}, MemoryError, "fewer times"),
        ({"grid": 10**9}, ValueError, "at most"),
    ],
)
def test_a_bad_option_is_refused_before_sampling(cosmesis, options, error, message):
    # There is no seed, so reaching the sampler fails the test.
    with pytest.raises(error, match=message):
        icfid.survival(cosmesis, **options)


def test_what_is_no_frame():
    with pytest.raises(TypeError, match="not dict"):
        icfid.fit({"left": [1], "right": [2]})


def test_grouping_by_an_id(monkeypatch):
    monkeypatch.setattr(_machine, "memory_bytes", lambda: 8e9)
    frame = icfid.simulate(4, 200_000, rng=0).with_row_index("id")
    with (
        pytest.raises(MemoryError, match=r"200,000 groups.*id column"),
        pytest.warns(icfid.DataWarning),
    ):
        icfid.fit(frame, by="id")
    with pytest.warns(icfid.DataWarning, match="id column"):
        icfid.fit(frame[:60], by="id", draws=4, rng=0)


def test_a_table_too_large_is_refused_and_a_large_one_warned_of(monkeypatch, cosmesis_fit):
    monkeypatch.setattr(_machine, "memory_bytes", lambda: 1e7)
    with pytest.raises(MemoryError, match="fewer times"):
        cosmesis_fit.draws(np.arange(50))
    with pytest.warns(RuntimeWarning, match="fewer times"):
        cosmesis_fit.draws(np.arange(15))


@pytest.mark.parametrize(
    "rows",
    [
        [(1, 2)],
        [(0, 0)],
        [(-3, -3)],
        [(1, inf), (4, inf)],
        [(0, 1), (0, 4)],
        [(2, 2)] * 9,
        [(1, 5), (2, 6), (3, 4)],
        [(t, inf) for t in range(1, 1500)],
        [(0, t) for t in range(1, 1500)],
        [(t, inf) for t in range(1, 1500)] + [(2000, 2000)],
    ],
    ids=[
        "one row",
        "at 0",
        "negative",
        "all right-censored",
        "all left-censored",
        "all the same",
        "no order",
        "many, all right-censored",
        "many, all left-censored",
        "many, one event",
    ],
)
@pytest.mark.parametrize("grid", [None, 10])
def test_degenerate_data(rows, grid):
    fit = icfid.fit(rows_frame(rows), grid=grid, rng=0)
    for interval in (None, "conservative", "simultaneous"):
        curve = fit.survival(interval=interval)
        low, estimate, high = (column(curve, c) for c in ("conf_low", "estimate", "conf_high"))
        assert ((low >= 0) & (high <= 1)).all()
        assert (np.diff([low, estimate, high]) <= 1e-12).all()
        assert (high > low).any()  # no finite sample leaves no doubt
    assert fit.summary(interval="conservative")["n"][0] == len(rows)
    assert fit.diagnostics()["converged"][0]
    assert icfid.npmle(rows_frame(rows))["mass"].to_list() == [1]
