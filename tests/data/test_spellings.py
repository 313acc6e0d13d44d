"""Every spelling of the same data gives the same result."""

from decimal import Decimal
from math import inf, isinf, nan

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import icfid
from tests.helpers import CLOSED, assert_same_numbers, interval_rows


def text(value, blank):
    return blank if value is None else f" {value!r}".replace("inf", "Inf")


def decimal(value):
    return None if value is None else Decimal(repr(value))


def without_infinities(values):
    return [None if value is None or not np.isfinite(value) else value for value in values]


def integers(values):
    return [None if value is None else int(value) for value in without_infinities(values)]


POLARS = {
    "float": lambda v: pl.Series(v, dtype=pl.Float64),
    "float32": lambda v: pl.Series(v, dtype=pl.Float32),
    "decimal": lambda v: pl.Series(map(decimal, without_infinities(v)), dtype=pl.Decimal(20, 3)),
    "text": lambda v: pl.Series([text(x, "NA") for x in v]),
    "category": lambda v: pl.Series([text(x, ".") for x in v], dtype=pl.Categorical),
    "int": lambda v: pl.Series(integers(v), dtype=pl.Int32),
}
PANDAS = {
    "float": lambda v: pd.Series(v, dtype="float64"),
    "float32": lambda v: pd.Series(v, dtype="float32"),
    "nullable": lambda v: pd.Series(v, dtype="Float64"),
    "arrow": lambda v: pd.Series(v, dtype="float64[pyarrow]"),
    "object": lambda v: pd.Series(
        [text(x, "") if k % 2 else x for k, x in enumerate(v)], dtype=object
    ),
    "decimal": lambda v: pd.Series(list(map(decimal, v)), dtype=object),
    "text": lambda v: pd.Series([text(x, None) for x in v], dtype="string"),
    "category": lambda v: pd.Series(v, dtype="float64").astype("category"),
    "int": lambda v: pd.Series(integers(v), dtype="Int16"),
    "arrow int": lambda v: pd.Series(integers(v), dtype="int64[pyarrow]"),
}
ENGINES = {
    "polars": lambda frame: frame,
    "lazy": lambda frame: frame.lazy(),
    "duckdb": lambda frame: duckdb.connect().from_arrow(frame.to_arrow()),
    "arrow": lambda frame: frame.to_arrow(),
    "pandas": lambda frame: frame,
    "dask": lambda frame: dd.from_pandas(frame.reset_index(drop=True), npartitions=2),
}


@st.composite
def spellings(draw, engine):
    # Tenths are not exact in binary, so a careless Float32 or Decimal would break their ties.
    step = draw(st.sampled_from([1, 10]))
    rows = [
        (
            draw(st.sampled_from(["a", "b", None])),
            *(end if isinf(end) else 4 * end / step for end in row),
        )
        for row in draw(interval_rows(negative=True))
    ]
    plain = pl.DataFrame(
        rows, schema={"arm": pl.String, "left": pl.Float64, "right": pl.Float64}, orient="row"
    )

    zero_is_a_time = any(-inf < left < 0 or right <= 0 for _, left, right in rows)
    no_left = [None, nan, -inf, *([] if zero_is_a_time else [0.0, -0.0])]
    weighted = draw(st.booleans())
    counted = plain.group_by(plain.columns, maintain_order=True).len().rows()
    rows = [*counted, ("c", -5.0, 1.0, 0)] if weighted else [(*row, 1) for row in rows]
    arms, lefts, rights, counts = map(list, zip(*draw(st.permutations(rows)), strict=True))
    lefts = [
        draw(st.sampled_from(no_left)) if x in no_left and x != y else x
        for x, y in zip(lefts, rights, strict=True)
    ]
    rights = [draw(st.sampled_from([None, nan, inf])) if x == inf else x for x in rights]

    in_pandas = engine in ("pandas", "dask")
    builders = PANDAS if in_pandas else POLARS
    dtypes = st.sampled_from([name for name in builders if step == 1 or "int" not in name])
    columns = {
        name: builders[draw(dtypes)](values)
        for name, values in (("left", lefts), ("right", rights), ("w", list(map(float, counts))))
    }
    if in_pandas:
        keys = pd.Series(arms, dtype=draw(st.sampled_from([object, "string", "category"])))
        frame = pd.DataFrame({"arm": keys, **columns})
        size = len(frame)
        levels = pd.MultiIndex.from_arrays([[0] * size, range(size)], names=["left", "arm"])
        frame.index = draw(st.sampled_from([range(size), ["x"] * size, levels]))
    else:
        dtype = draw(st.sampled_from([pl.String, pl.Categorical, pl.Enum(["a", "b", "c"])]))
        frame = pl.DataFrame({"arm": pl.Series(arms, dtype=dtype), **columns})
    return plain, ENGINES[engine](frame), "w" if weighted else None


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=settings.default.max_examples * 2 // 3)
@given(data=st.data(), closed=st.sampled_from(CLOSED))
def test_every_spelling_gives_the_same_draws(engine, data, closed):
    plain, spelled, weights = data.draw(spellings(engine))
    options = {"by": "arm", "closed": closed, "draws": 8, "rng": 0, "missing_codes": []}
    expected, found = icfid.fit(plain, **options), icfid.fit(spelled, weights=weights, **options)
    assert_same_numbers(found.draws(), expected.draws())
    assert repr(found) == repr(expected)
    assert isinstance(found.draws(), pd.DataFrame if engine in ("pandas", "dask") else pl.DataFrame)


@pytest.mark.parametrize(
    "blank",
    [
        pl.Series([None] * 2),
        pl.Series([None] * 2, dtype=pl.String),
        pl.Series([None] * 2, dtype=pl.Date),
        pd.Series([None] * 2),
        pd.Series([pd.NA] * 2, dtype="boolean"),
        pd.Series([None] * 2, dtype=pd.ArrowDtype(pa.null())),
    ],
    ids=lambda series: f"{type(series).__module__[:6]} {series.dtype}",
)
def test_an_all_null_column(blank):
    frame = (pl if isinstance(blank, pl.Series) else pd).DataFrame({"left": [1, 2], "right": blank})
    assert icfid.npmle(frame).to_numpy().tolist() == [[2, inf, 1, 1, 0]]


@pytest.mark.parametrize(
    "keys",
    [
        pl.Series(["z", "a", None], dtype=pl.Enum(["z", "unused", "a"])),
        pl.Series([2, 10, None], dtype=pl.UInt8),
        pl.Series([False, True, None]),
        pl.Series([0.1, 1.0, None], dtype=pl.Float32),
        pl.Series([0, 1, None], dtype=pl.Date),
        pl.Series([0, 1, None], dtype=pl.Datetime("ms", "Asia/Tokyo")),
        pl.Series([Decimal("0.5"), Decimal(2), None]),
    ],
    ids=lambda series: str(series.dtype)[:8],
)
def test_keys_keep_their_dtype_and_order_in_both_libraries(keys):
    frame = pl.DataFrame({"key": keys, "left": [1, 2, 3], "right": 4}).reverse()
    options = {"by": "key", "times": 4, "draws": 8, "rng": 0}
    found = icfid.cdf(frame, **options)
    assert found["key"].equals(keys, check_dtypes=True)
    in_pandas = frame.to_pandas()
    from_pandas = icfid.cdf(in_pandas, **options)
    pd.testing.assert_series_equal(
        from_pandas["key"], in_pandas["key"][::-1].reset_index(drop=True)
    )
    assert_same_numbers(from_pandas.drop(columns="key"), found.drop("key"))


def test_nan_and_null_keys_are_one_group():
    frame = pl.DataFrame({"key": [nan, None, 1.0], "left": 1, "right": 2})
    assert icfid.summary(frame, by="key", draws=8, rng=0)["key", "n"].rows() == [(1, 1), (None, 2)]


def test_the_callers_frame_is_left_alone(make):
    columns = {
        "left": [None, -0.0, 2.0],
        "right": [1.0, 3.0, nan],
        "w": [1, 2, 3],
        "g": ["b", "a", "b"],
    }
    frame = make(**columns)
    frame.icfid.survival(by="g", weights="w", draws=8, rng=0)
    frame.icfid.npmle(weights="w")
    assert frame.equals(make(**columns))


def test_only_counts_leave_a_lazy_engine(monkeypatch):
    heights, collect = [], pl.LazyFrame.collect

    def spy(frame, **options):
        collected = collect(frame, **options)
        heights.append(collected.height)
        return collected

    frame = icfid.simulate("scheduled", 20_000, rng=0).with_columns(w=pl.int_range(20_000))
    monkeypatch.setattr(pl.LazyFrame, "collect", spy)
    assert frame.lazy().icfid.summary(weights="w", rng=0)["n"][0] == 199_990_000
    assert 0 < max(heights) <= 55
