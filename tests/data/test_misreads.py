"""Input as studies, clinical systems and databases write it: the right number, or a clear word."""

import datetime as dt
import io
import warnings
from math import inf, nan

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.io.stata import StataMissingValue

import icfid
from benchmarks.common.designs import ALL
from tests.data.test_converters import rows
from tests.helpers import assert_same_numbers, column

P = pd.DataFrame


def cdf_at(frame, time, **options):
    return column(icfid.npmle(frame, times=time, **options), "estimate").tolist()


def duck(query, zone="UTC"):
    connection = duckdb.connect()
    connection.execute(f"set timezone = '{zone}'")
    return connection.sql(query)


class TestABaselineTest:
    def test_a_left_end_of_zero_is_then_a_real_negative(self, spell):
        frame = spell(
            pl.DataFrame({"left": [None, 0, 0], "right": [0.0, 3, inf], "n": [10, 40, 50]})
        )
        assert cdf_at(frame, 0, weights="n") == pytest.approx([0.1])
        _, _, low, high = icfid.cdf(frame, weights="n", times=0, rng=0).to_numpy()[0]
        assert 0.04 < low < 0.1 < high < 0.19  # Clopper and Pearson give 0.049 to 0.176

    def test_cmv(self, shared):
        frame = shared("data/cmv.csv")
        assert cdf_at(frame, 0) == pytest.approx([47 / 204])
        assert icfid.summary(frame, rng=0)["n"][0] == 204

    def test_it_holds_in_a_group_that_has_no_positive(self):
        frame = P({"left": [None, 0, 0], "right": [0, 3, 3], "g": [0, 0, 1]})
        assert list(icfid.summary(frame, by="g", rng=0)["n_left"]) == [0, 0]


class TestNonDetects:
    values = (1.0,) * 8 + tuple(range(2, 24))
    frame = pl.DataFrame({"left": [None] * 70 + list(values), "right": [1.0] * 70 + list(values)})

    def test_a_tie_with_measured_values_is_refused_unless_closed_is_given(self, spell):
        with pytest.raises(icfid.DataError, match=r'(?s)70 rows have a limit.*closed="left"'):
            icfid.npmle(spell(self.frame))
        assert column(icfid.npmle(spell(self.frame), closed="left"), "mass")[0] == pytest.approx(
            0.7
        )
        assert column(icfid.npmle(spell(self.frame), closed="right"), "mass")[0] == pytest.approx(
            0.78
        )

    def test_zinc(self, shared):
        fan = shared("data/zinc.csv").filter(group="AlluvialFan")
        with pytest.raises(icfid.DataError, match="strictly below"):
            icfid.npmle(fan)
        flagged = fan.select(value="right", below=pl.col("left").is_null())
        found = flagged.icfid.from_detection_limits("value", below="below").icfid.npmle()
        assert found.filter(pl.col("left") < 10)["cdf"][-1] == pytest.approx(0.2985, abs=5e-5)


class TestCensoringFlags:
    def test_cnsr_is_read_as_cdisc_defines_it(self, spell):
        frame = spell(pl.DataFrame({"AVAL": [10, 20, 30, 40, 50], "CNSR": [0, 0, 0, 1, 2]}))
        expected = [(10,), (20,), (30,), (None,), (None,)]
        with pytest.warns(icfid.DataWarning, match="ADaM"):
            assert rows(icfid.from_right_censored(frame, "AVAL", "CNSR"), "right") == expected
        found = icfid.from_right_censored(frame, "AVAL", "CNSR", event_value=0)
        assert rows(found, "right") == expected

    @pytest.mark.parametrize("name", ["censored", "Censor", "is_censored", "os_cnsr", "cens"])
    def test_other_names_are_refused(self, name):
        with pytest.raises(icfid.DataError, match="event_value=0"):
            icfid.from_right_censored(P({"t": [1, 2], name: [0, 1]}), "t", name)

    @pytest.mark.parametrize("name", ["uncensored", "census_death", "not_censored"])
    def test_names_that_only_resemble_one_do_not(self, name):
        assert icfid.from_right_censored(P({"t": [1], name: [1]}), "t", name)["right"][0] == 1

    def test_an_event_value_that_no_row_has(self, spell):
        with pytest.warns(icfid.DataWarning, match="'died'.*only 'dead'"):
            icfid.from_right_censored(
                spell(pl.DataFrame({"t": [1], "s": ["dead"]})), "t", "s", event_value="died"
            )

    def test_several_event_values(self, spell):
        frame = spell(pl.DataFrame({"t": [1, 2, 3], "s": [1, 0, 2]}))
        found = icfid.from_right_censored(frame, "t", "s", event_value=[1, 2])
        assert rows(found, "right") == [(1,), (None,), (3,)]


@pytest.mark.parametrize(
    "convert",
    [
        lambda y: icfid.from_right_censored(y, "t", "s"),
        lambda y: icfid.from_current_status(y.astype({"t": str}), "t", "s"),
        lambda y: icfid.from_text(y, "t"),
        lambda y: icfid.from_detection_limits(y, "t", above="s"),
    ],
)
@pytest.mark.parametrize("index", [[0, 1, 2], ["c", "a", "b"]])
def test_converters_keep_the_pandas_index(convert, index):
    y = P({"t": [8, 5, 6], "s": [0, 1, 1]}, index=index).sort_values("t")
    y[["left", "right"]] = convert(y)[["left", "right"]]
    assert y["left"].fillna(y["right"]).tolist() == [5, 6, 8]


LOOK_ALIKES = [
    ("A1", "A1 "),
    ("caf\u00e9", "cafe\u0301"),
    ("AB", "\uff21\uff22"),
    ("a b", "a\u00a0b"),
    ("ab", "a\u200bb"),
    ("a b", "a  b"),
    ("a", "a\x1a"),
]


class TestLabels:
    @pytest.mark.parametrize("labels", LOOK_ALIKES)
    def test_look_alike_keys_and_ids_are_refused(self, spell, labels):
        with pytest.raises(icfid.DataError, match="keys that differ only"):
            icfid.npmle(spell(pl.DataFrame({"left": 1, "right": 2, "g": labels})), by="g")
        with pytest.raises(icfid.DataError, match="ids that differ only"):
            icfid.from_visits(
                spell(pl.DataFrame({"id": labels, "t": [1, 2], "s": [0, 1]})), "id", "t", "s"
            )

    def test_a_number_and_its_text(self):
        with pytest.raises(icfid.DataError, match="some are text"):
            icfid.npmle(P({"left": 1, "right": 2, "g": [1, "1"]}), by="g")

    def test_ids_that_differ_in_case(self, spell):
        frame = spell(pl.DataFrame({"id": ["a1", "A1"], "t": [1, 2], "s": [0, 1]}))
        with pytest.warns(icfid.DataWarning, match="separate subjects"):
            icfid.from_visits(frame, "id", "t", "s")

    @pytest.mark.parametrize("ids", [["a", "", ""], ["a", " ", "NA"], [1.0, nan, nan]])
    def test_blank_ids_are_missing(self, spell, ids):
        frame = spell(pl.DataFrame({"id": ids, "t": [1, 2, 3], "s": [0, 0, 1]}))
        with pytest.raises(icfid.DataError, match="2 rows have a result in 's' but no 'id'"):
            icfid.from_visits(frame, "id", "t", "s")

    def test_several_id_columns(self, spell):
        frame = pl.DataFrame(
            {"site": [1, 2, 1, 2], "id": "a", "t": [1, 2, 3, 4], "s": [0, 0, 1, 0]}
        )
        found = icfid.from_visits(spell(frame), ["site", "id"], "t", "s")
        assert rows(found) == [(1, "a", 1, 3), (2, "a", 4, None)]

    def test_ids_of_mixed_kinds(self):
        found = icfid.from_visits(
            P({"id": [101, "101b", 101], "t": [1, 2, 3], "s": [0, 0, 1]}), "id", "t", "s"
        )
        assert dict(zip(found["id"], found["left"], strict=True)) == {101: 1, "101b": 2}

    def test_logrank_warns_of_a_null_group(self, make):
        with pytest.warns(icfid.DataWarning, match="group of their own"):
            icfid.logrank(make(left=[1, 2, 3], right=[2, 3, 4], g=["a", "b", None]), by="g")

    def test_missing_keys_written_in_two_ways(self, make):
        with pytest.warns(icfid.DataWarning, match="several ways: '', null"):
            icfid.npmle(make(left=[1, 1], right=[2, 2], g=["", None]), by="g")

    def test_nan_and_null_in_an_arrow_key_are_one_group(self):
        key = pd.Series(pd.arrays.ArrowExtensionArray(pa.array([nan, None, 1.0])))
        assert list(icfid.summary(P({"left": 1, "right": 2, "g": key}), by="g", rng=0)["n"]) == [
            1,
            2,
        ]

    @pytest.mark.parametrize("kind", ["duckdb", "arrow", "pandas"])
    def test_an_ordered_key_keeps_its_order(self, kind):
        arm = pa.DictionaryArray.from_arrays([1, 0], ["placebo", "active"], ordered=True)
        frame = pa.table({"left": [1, 1], "right": [2, 2], "arm": arm})
        if kind == "pandas":
            frame = frame.to_pandas(types_mapper=pd.ArrowDtype)
        elif kind == "duckdb":
            frame = duck(
                "select 1 as left, 2 as right, a::enum('placebo', 'active') as arm "
                "from (values ('active'), ('placebo')) t(a)"
            )
        found = icfid.compare(frame, by="arm", rng=0)
        assert (found["arm"][0], found["reference"][0]) == ("active", "placebo")


class TestCodes:
    @pytest.mark.parametrize(
        ("left", "right", "message"),
        [
            ([1, 5, 9], [4, 999, 999], "2 rows have 999 in 'right'"),
            ([-99, 2, 3], [4, 5, 6], "-99 in 'left'"),
            ([-1, -1, 3], [4, 5, 6], "2 rows have -1 in 'left'"),
        ],
    )
    def test_one_that_stands_apart_is_refused(self, spell, left, right, message):
        with pytest.raises(icfid.DataError, match=message):
            icfid.npmle(spell(pl.DataFrame({"left": left, "right": right})))

    @pytest.mark.parametrize("right", [[4, 7, 99], [4, 1e5, 1e5]])
    def test_one_that_may_be_chance_or_top_a_scale_warns(self, right):
        with pytest.warns(icfid.DataWarning, match="far above all other times"):
            icfid.npmle(pl.DataFrame({"left": [1, 5, 18], "right": np.array(right)}))

    @pytest.mark.parametrize("rows", [[(80, 99), (3, 70)], [(-1, 0), (0, 1)], [(-2, -1), (-1, 3)]])
    def test_the_same_number_among_its_like_does_not(self, rows):
        assert len(icfid.npmle(pl.DataFrame(rows, schema=["left", "right"], orient="row"))) == 2

    def test_the_last_date_of_all(self, spell):
        day = dt.date(2020, 1, 1)
        frame = pl.DataFrame(
            {"o": day, "left": dt.date(2020, 5, 1), "right": [dt.date(2021, 1, 1), dt.date.max]}
        )
        with pytest.raises(icfid.DataError, match=r"(?s)1 row has a time of.*9999-12-31"):
            icfid.npmle(spell(frame), origin="o")


class TestTimes:
    def test_a_numeric_origin_is_subtracted(self, spell):
        frame = spell(
            pl.DataFrame({"o": [45000, 45010], "left": [45005, 45020], "right": [45009, None]})
        )
        assert column(icfid.npmle(frame, origin="o"), "left").tolist() == [5, 10]
        assert column(icfid.npmle(frame, origin=45001), "left").tolist() == [4, 19]

    def test_and_keeps_its_ties(self):
        frame = P(
            {"o": [45000.1, 45010.7], "left": [45005.3, 45015.9], "right": [45005.3, 45015.9]}
        )
        assert list(icfid.npmle(frame, origin="o")["left"]) == [5.2]

    def test_zoned_times_in_duckdb_across_a_change_of_clocks(self):
        query = (
            "select timestamptz '2024-03-01 12:00Z' as o, timestamptz '2024-03-20 12:00Z' as left, "
            "timestamptz '2024-03-21 12:00Z' as right"
        )
        assert (
            icfid.npmle(duck(query, "America/New_York"), origin="o", unit="hours")["left"][0] == 456
        )

    def test_a_duckdb_age(self):
        query = (
            "select age(date '2020-01-01', date '2010-01-01') as left, "
            "interval '126 months 36 hours 1 second' as right"
        )
        found = icfid.npmle(duck(query), unit="years")
        assert found.row(0)[:2] == (
            10,
            pytest.approx(10.5 + (1.5 + 1 / 86_400) / 365.25, abs=1e-12),
        )

    @pytest.mark.parametrize("kind", ["date", "timestamp", "timestamptz"])
    @pytest.mark.parametrize("origin", ["o", dt.date(2020, 1, 1)])
    def test_an_infinite_duckdb_date_is_an_open_end(self, kind, origin):
        query = (
            f"select '2020-01-01'::{kind} as o, l::{kind} as left, r::{kind} as right "
            "from (values ('2020-01-09', 'infinity'), ('-infinity', '2020-01-03')) t(l, r)"
        )
        assert icfid.npmle(duck(query), origin=origin)["left", "right"].rows() == [(0, 2), (8, inf)]

    def test_nanoseconds(self):
        frame = pl.DataFrame({"left": [100, 200], "right": [400, 900]}).cast(pl.Duration("ns"))
        for spelled in (frame, frame.to_pandas(), frame.lazy()):
            assert icfid.npmle(spelled, unit="seconds").to_numpy()[0, :2] == pytest.approx(
                [2e-7, 4e-7], rel=1e-12, abs=0
            )
        third = pd.Series([pd.to_timedelta(1 / 3, "D"), pd.Timedelta(hours=8)])
        assert list(icfid.npmle(P({"left": third, "right": third}), unit="hours")["left"]) == [8]

    @pytest.mark.parametrize("huge", [str(2**53 + 1), 2**53 + 1])
    def test_huge_integers_in_any_column(self, huge):
        with pytest.raises(icfid.DataError, match="too large"):
            icfid.npmle(P({"left": 1, "right": pd.Series([2, huge], dtype=object)}))

    def test_a_huge_grid(self, cosmesis):
        with pytest.raises(ValueError, match="at most 10,000,000 steps"):
            icfid.fit(cosmesis, grid=np.arange(10**7 + 2))

    def test_int128_and_stata_missing_values(self):
        expected = icfid.npmle(pl.DataFrame({"left": [1, 3], "right": [2, None]}))
        wide = pl.DataFrame({"left": [1, 3], "right": [2, None], "w": 1}).cast(pl.Int128)
        assert icfid.npmle(wide, weights="w").equals(expected)
        assert_same_numbers(
            icfid.npmle(P({"left": [1, 3], "right": [2, StataMissingValue(101)]})), expected
        )


class TestDatesInText:
    frame = pl.DataFrame(
        {
            "o": "2020-01-01",
            "left": ["2020-01-03", ".", " 2020-01-09T12:00"],
            "right": ["2020-01-05", "2020-01-02", "Inf"],
        }
    )

    @pytest.mark.parametrize("origin", ["o", "2020-01-01"])
    def test_iso_dates_are_read(self, spell, origin):
        assert column(icfid.npmle(spell(self.frame), origin=origin), "left").tolist() == [0, 2, 8.5]

    def test_offsets_are_instants(self, make):
        frame = make(left=["2020-01-02T01:00+01:00"], right=["2020-01-03T00:00Z"])
        assert list(icfid.npmle(frame, origin="2020-01-01T00:00Z")["left"]) == [1]

    def test_by_converters_too(self, spell):
        visits = pl.DataFrame(
            {
                "id": [1, 1, 1, 2],
                "t": ["2020-01-09", "2020-01-03", "2020-01-20", "2020-02-01"],
                "s": [0, 0, 1, 0],
            }
        )
        found = icfid.npmle(icfid.from_visits(spell(visits), "id", "t", "s"), origin="2020-01-01")
        assert column(found, "left").tolist() == [8, 31]

    @pytest.mark.parametrize(
        ("cell", "message"),
        [
            ("ongoing", "not a date.*'ongoing'"),
            ("03/04/2020", "'03/04/2020'.*\n.*ambiguous"),
            ("01JAN2020", "ambiguous"),
            ("2020-02", "needs its day"),
            ("2020-02-30", "no such date"),
        ],
    )
    def test_the_odd_cell_is_the_one_blamed(self, cell, message):
        for good in ("2020-01-05", dt.date(2020, 1, 5)):
            with pytest.raises(icfid.DataError, match=message):
                icfid.npmle(P({"left": None, "right": [good, cell, good]}), origin="2020-01-01")

    @pytest.mark.parametrize("cell", [".", "Inf"])
    def test_an_open_end_among_date_objects(self, cell):
        frame = P({"left": dt.date(2020, 1, 3), "right": [dt.date(2020, 1, 5), cell]})
        assert list(icfid.npmle(frame, origin="2020-01-01")["right"]) == [4]


class TestColumnNames:
    @pytest.mark.parametrize("name", ["age.group", 'a "b"', "^a.*$", "*", "c0", "n_rows"])
    def test_any_name_will_do(self, spell, name):
        frame = spell(pl.DataFrame({"id": [1, 2], "t": [1, 2], "s": [1, 0], name: ["a", "b"]}))
        for subjects in (
            icfid.from_visits(frame, "id", "t", "s"),
            icfid.from_current_status(frame, "t", "s"),
        ):
            assert list(icfid.npmle(subjects, by=name)[name]) == ["a", "b"]

    def test_numbers_as_names(self):
        visits = P({0: ["a", "a", "b"], 1: [1, 2, 3], 2: [0, 1, 0], 2020: ["x", "x", "y"]})
        subjects = icfid.from_visits(visits, 0, 1, 2)
        assert list(subjects.columns) == [0, 2020, "left", "right"]
        assert list(subjects.icfid.compare(by=2020, times=2, rng=0)[2020]) == ["y"]

    def test_duckdb_names_clash_whatever_their_case(self):
        with pytest.raises(icfid.DataError, match="already has a column 'Left'"):
            icfid.from_right_censored(
                duck('select 1 as t, 1 as s, 7 as "Left", 8 as "Right"'), "t", "s"
            )

    def test_a_covariate_with_nan_is_kept(self, spell):
        frame = spell(pl.DataFrame({"id": 1, "t": [1, 2], "s": [0, 1], "kg": [70.0, nan]}))
        assert rows(icfid.from_visits(frame, "id", "t", "s")) == [(1, 70, 1, 2)]

    def test_one_that_is_dropped_for_a_slip_says_so(self, spell):
        frame = spell(pl.DataFrame({"id": 1, "t": [1, 2], "s": [0, 1], "arm": ["a", "a "]}))
        with pytest.warns(icfid.DataWarning, match="'arm' is left out.*'a', 'a '"):
            icfid.from_visits(frame, "id", "t", "s")


def test_a_nullable_boolean_status_on_dask():
    import dask.dataframe as dd

    frame = dd.from_pandas(P({"t": [1, 2, 3], "s": pd.array([True, False, None], "boolean")}), 2)
    assert rows(icfid.from_right_censored(frame, "t", "s"), "left", "right") == [
        (1, 1),
        (2, None),
        (None, None),
    ]


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (P({"left": [3, 5, 7], "right": [4, 0, 0]}), (), "If 0 means that there was no event"),
        (P({"left": [3, 5, 7], "right": [4, -1, 9]}), (), "If -1 means"),
        (P({"AVAL": [10, 20, 30], "CNSR": [0, 0, 1]}), ("AVAL", "CNSR"), "from_right_censored"),
        (P({"left": ["<0.5"], "right": [1]}), (), "such as '<0.5', call `from_text`"),
        (P({"g": [1]}).groupby("g"), (), "`by=`"),
        (pl.DataFrame({"g": [1]}).group_by("g"), (), "`by=`"),
        ("visits.csv", (), "read_csv"),
    ],
)
def test_the_message_names_the_cause(frame, arguments, message):
    with pytest.raises((icfid.DataError, TypeError), match=message):
        icfid.npmle(frame, *arguments)


def test_a_visit_on_the_day_of_an_origin_with_a_time(spell):
    day = dt.date(2020, 1, 1)
    frame = pl.DataFrame(
        {"o": [dt.datetime(2020, 1, 1, 9, 30)], "left": day, "right": dt.date(2020, 2, 1)}
    )
    with pytest.raises(icfid.DataError, match="counts as midnight"):
        icfid.npmle(spell(frame), origin="o")


def test_dropped_rows_are_counted_with_their_weights(spell):
    with pytest.warns(icfid.DataWarning, match="1 row has neither end.*50 subjects"):
        icfid.npmle(
            spell(pl.DataFrame({"left": [0, 1], "right": [None, 2], "n": [50, 1]})), weights="n"
        )


@pytest.mark.parametrize("design", ALL)
def test_no_simulated_design_looks_suspicious(design):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for n in (20, 200, 5000):
            icfid.plausibility(ALL[design].sample(np.random.default_rng(n), n), cdf=lambda t: 0 * t)
    assert [str(w.message) for w in caught if "neither end" not in str(w.message)] == []


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cmv", {}),
        ("drugusers", {"by": "group"}),
        ("hemophilia", {"by": "treatment"}),
        ("mice", {"by": "group"}),
        ("rubella", {}),
        ("verbascum", {"by": "group", "weights": "count"}),
        ("zinc", {"by": "group", "closed": "left"}),
    ],
)
def test_nor_does_any_real_data_set(shared, name, options):
    # Warnings are errors here.
    assert len(icfid.npmle(shared(f"data/{name}.csv"), **options)) > 1


def test_a_file_with_iso_dates_needs_no_parsing():
    text = "start,left,right\n2020-01-01,2020-01-08,\n2020-01-02,,2020-01-05\n"
    for library in (pl, pd):
        found = library.read_csv(io.StringIO(text)).icfid.npmle(origin="start")
        assert list(found["right"]) == [3, inf]
