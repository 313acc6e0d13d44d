"""Files from SAS and spreadsheets: the right number, or a message that names the cause."""

import datetime as dt
import sys
from math import inf
from pathlib import Path

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import icfid
from icfid._data.layouts.text import parse_cell
from tests.data.test_dates import in_engine
from tests.data.test_misreads import P, cdf_at, duck
from tests.helpers import column, run_python

SAS_ZERO = 5.397605346934028e-79


def ends(frame):
    return [
        tuple(row)
        for row in np.transpose([column(icfid.npmle(frame), k) for k in ("left", "right")])
    ]


def first_end(frame, **options):
    return column(icfid.npmle(frame, **options), "right")[0]


class TestSas:
    @pytest.fixture
    def through_xpt(self, tmp_path):
        def read(**columns):
            pyreadstat.write_xport(P(columns), tmp_path / "a.xpt", file_format_version=5)
            return pd.read_sas(tmp_path / "a.xpt", encoding=None)

        return read

    def test_a_transport_file_has_its_events(self, through_xpt):
        adtte = through_xpt(AVAL=[10.0, 20, 30, 40], CNSR=[0.0, 0, 0, 1], ARM=["Placebo"] * 4)
        assert adtte["CNSR"][0] == SAS_ZERO
        assert cdf_at(icfid.from_right_censored(adtte, "AVAL", "CNSR", event_value=0), 30) == [0.75]
        assert adtte["CNSR"][0] == SAS_ZERO

    def test_its_zero_is_zero_in_times_counts_and_keys(self, spell):
        frame = pl.DataFrame(
            {"left": [None, 0, 0, 1], "right": [0.0, 3, None, 2], "n": [10.0, 40, 50, 0], "g": 0.0}
        ).select(pl.all().cast(float).replace(0, SAS_ZERO))
        found = icfid.npmle(spell(frame), weights="n", by="g", times=0)
        assert found.to_numpy()[0, :3].tolist() == pytest.approx([0, 0, 0.1], abs=1e-90)

    def test_and_in_a_status_or_in_text(self, spell):
        frame = spell(pl.DataFrame({"t": [1, 2], "ill": [repr(SAS_ZERO), "1"]}))
        assert ends(icfid.from_current_status(frame, "t", "ill")) == [(1, 2)]

    @pytest.mark.parametrize("library", ["polars", "pandas", "lazy", "duckdb"])
    def test_bytes_are_text(self, library):

        columns = {"id": [b"a", b"a", b"b"], "t": [1, 2, 2], "ill": [b"N", b"Y", b"N"]}
        frame = pl.DataFrame(columns | {"arm": [b"A", b"A", "É".encode()], "v": [b"<2", b"3", b""]})
        subjects = icfid.from_visits(in_engine(library, frame), "id", "t", "ill", event_value="Y")
        found = icfid.compare(subjects, by="arm", reference="É", times=2, interval="guarded", rng=0)
        assert (found["arm"][0], found["reference"][0]) == ("A", "É")
        assert ends(icfid.from_text(in_engine(library, frame[:2]), "v")) == [(0, 2), (3, 3)]
        with pytest.raises(icfid.DataError, match="Fill in the subject"):
            icfid.from_visits(in_engine(library, frame), "v", "t", "ill", event_value="Y")

    def test_text_from_windows_is_read_and_a_binary_id_is_left(self, make):
        frame = make(left=[1, 2], right=[2, 3], g=["é".encode("cp1252")] * 2, id=[b"\0\1", b"\0\2"])
        assert list(icfid.npmle(frame, by=["g", "id"])["g"]) == ["é"] * 2
        assert list(icfid.npmle(frame, by="id")["id"]) == [b"\0\1", b"\0\2"]


class TestOrigins:
    def test_dates_written_as_numbers(self, spell):
        frame = spell(pl.DataFrame({"left": [20240131], "right": [20240201], "o": [20240101]}))
        with pytest.raises(icfid.DataError, match="looks like dates"):
            icfid.npmle(frame, origin="o")
        with pytest.raises(icfid.DataError, match="looks like dates"):
            icfid.npmle(frame)

    @pytest.mark.parametrize(("origin", "step"), [(1_700_000_000_000_000, 100), (1.7e12, 0.25)])
    def test_a_timestamp_keeps_its_digits(self, make, origin, step):
        found = icfid.npmle(make(left=[origin + step], right=[origin + 4 * step]), origin=origin)
        assert (found["left"][0], found["right"][0]) == (step, 4 * step)

    @pytest.mark.parametrize(
        "times",
        [
            ["2024-03-01T21:00-05:00"],
            ["2024-03-01T21:00+05:30"],
            ["2024-03-01T21:00-05:00", "2024-07-01T09:00-04:00"],
        ],
    )
    def test_a_converter_keeps_each_times_own_clock(self, spell, times):
        rows = icfid.from_right_censored(spell(pl.DataFrame({"t": times, "e": 1})), "t", "e")
        assert first_end(rows, origin=dt.date(2024, 3, 1), unit="hours") == 21

    def test_offsets_that_fit_no_zone_are_not_dropped_in_silence(self, spell):
        times = ["2024-03-01T21:00+09:00", "2024-03-01T20:00-05:00"]
        with pytest.warns(icfid.DataWarning, match="fit no one time zone"):
            icfid.from_right_censored(spell(pl.DataFrame({"t": times, "e": 1})), "t", "e")

    @pytest.mark.skipif(pd.__version__ >= "3", reason="pandas 3 reads the clock rightly itself")
    def test_so_does_an_arrow_time(self):
        times = pd.Series([pd.Timestamp("2024-03-01T21:00", tz="America/New_York")])
        frame = P({"left": times, "right": times}).convert_dtypes(dtype_backend="pyarrow")
        assert first_end(frame, origin=dt.date(2024, 3, 1), unit="hours") == 21

    def test_iso_dates_through_a_converter_beside_a_zoned_origin(self, make):
        rows = icfid.from_right_censored(make(t=["2024-03-03"], e=[1]), "t", "e")
        origin = dt.datetime.fromisoformat("2024-03-01T00:00-05:00")
        assert first_end(rows, origin=origin) == 2


class TestFlags:
    @pytest.mark.parametrize("side", ["below", "above"])
    def test_each_sign_means_its_own_side(self, spell, side):
        frame = spell(pl.DataFrame({"v": [1, 5, 100], "q": ["<", "=", ">"]}))
        assert ends(icfid.from_detection_limits(frame, "v", **{side: "q"})) == [
            (0, 1),
            (5, 5),
            (100, inf),
        ]

    @pytest.mark.parametrize("name", ["Detected?", "detect_yn", "is.detected", "ZincDetected"])
    def test_a_name_that_means_measured(self, make, name):
        frame = make(
            v=[1, 5], **{key: [True, False] for key in (name, "non.detect", "NotDetected")}
        )
        with pytest.raises(icfid.DataError, match="named as if true meant measured"):
            icfid.from_detection_limits(frame, "v", below=name)
        icfid.from_detection_limits(frame, "v", below="non.detect")
        icfid.from_detection_limits(frame, "v", below="NotDetected")

    @pytest.mark.parametrize("given", [None, 2])
    def test_two_causes_get_a_remedy_that_works(self, make, given):
        frame = make(t=[1, 2, 3], status=[0, 1, 2])
        with pytest.raises(icfid.DataError, match=r"competing causes.*event_value=\[1, 2\]"):
            icfid.from_right_censored(frame, "t", "status", event_value=given)
        assert cdf_at(icfid.from_right_censored(frame, "t", "status", event_value=[1, 2]), 2) == [
            0.5
        ]


class TestTablesOfCounts:
    @pytest.mark.parametrize("blank", [None, ""])
    def test_merged_cells(self, make, blank):
        frame = make(dish=["A", blank, blank], day=[1, 2, 3], n=[1, 2, 3])
        with pytest.raises(icfid.DataError, match="2 rows have a blank key in 'dish'"):
            icfid.from_life_table(frame, "day", "n", total=10, by="dish")
        unnamed = make(dish=["A", "A", blank, blank], day=[1, 2, 1, 2], n=[1] * 4)
        assert len(icfid.from_life_table(unnamed, "day", "n", total=10, by="dish")) == 20

    @pytest.mark.parametrize(
        "read",
        [
            lambda f: icfid.from_life_table(f, "day", "ill", total="n", by="g"),
            lambda f: icfid.from_current_status(f, "day", "ill", total="n"),
            lambda f: icfid.npmle(f, "day", "day", weights="n", by="g"),
        ],
    )
    def test_a_row_of_totals(self, make, read):
        columns = {"g": ["A", "B", "Total"], "day": [5, 5, 5]}
        with pytest.raises(icfid.DataError, match=r"(?s)'Total' in 'g'.*counts everyone twice"):
            read(make(**columns, ill=[1, 2, 3], n=[10, 20, 30]))
        read(make(**columns, ill=[1, 2, 4], n=[10, 20, 25]))

    def test_keys_that_differ_by_a_stop(self, make):
        with pytest.warns(icfid.DataWarning, match="final stop: 'A', 'A.'"):
            icfid.npmle(make(left=[1, 2], right=[2, 3], g=["A", "A."]), by="g")

    def test_an_infinite_date_is_an_open_end(self):
        table = duck("from (values (date '2024-01-11', 3), (date 'infinity', 1)) t(day, n)")
        subjects = icfid.from_life_table(table, "day", "n", total=4)
        assert column(icfid.npmle(subjects, origin="2024-01-01"), "right").tolist() == [10, inf]

    def test_a_nullable_whole_end_and_a_fractional_start(self):
        table = P({"a": [0.5, 1.5], "b": pd.array([1, None], "Int64"), "n": [1, 1]})
        assert ends(icfid.from_life_table(table, "b", "n", start="a", total=2)) == [
            (0.5, 1),
            (1.5, inf),
        ]

    def test_empty_rows_at_the_end(self, spell):
        table = spell(
            pl.DataFrame(
                {"day": [1, 2, None, None], "ill": [1, 2, None, None], "n": [4, 4, None, None]}
            )
        )
        assert cdf_at(icfid.from_life_table(table, "day", "ill", total="n"), 2) == pytest.approx(
            [0.75]
        )
        assert len(icfid.from_current_status(table, "day", "ill", total="n")) == 8
        assert cdf_at(table, 1, left="day", right="day", weights="n") == [0.5]

    def test_a_count_that_was_a_share_times_a_total(self, spell):
        frame = spell(
            pl.DataFrame({"left": [1, 2], "right": [2, 3], "n": [0.07 * 100, 0.29 * 100]})
        )
        assert icfid.at_risk(frame, weights="n", times=2)["n_at_risk"][0] == 29

    @pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
    @pytest.mark.parametrize(
        "call",
        [
            "icfid.from_life_table(wordy, 't', 'n', total=10**7)",
            "icfid.npmle(pd.DataFrame({'left': np.ones(25_000_000), 'right': 2.0}))",
        ],
        ids=["text", "rows"],
    )
    def test_too_many_subjects_are_refused_before_memory_runs_out(self, call):
        code = f"""
import icfid, numpy as np, pandas as pd, resource
wordy = pd.DataFrame(dict(t=[1], n=[1], x=pd.array(["x" * 900], "string[pyarrow]")))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2_500_000_000,) * 2)
try:
    {call}
except MemoryError as error:
    print(error)
"""
        assert "this process may use" in run_python(code)


class TestCodes:
    @pytest.mark.parametrize("code", [-99, -9, -1])
    @pytest.mark.parametrize("convert", [icfid.from_right_censored, icfid.from_current_status])
    def test_a_negative_code_for_the_time_of_an_event(self, make, convert, code):
        rows = convert(make(t=[code, 3, 5, 8], e=[1, 1, 0, 1]), "t", "e")
        check = pytest.raises if code == -99 else pytest.warns
        with check((icfid.DataWarning, icfid.DataError)[code == -99], match=f"1 row has {code} in"):
            icfid.npmle(rows)

    def test_two_codes(self, make):
        with pytest.raises(icfid.DataError, match="2 rows have 888 or 999 in 'right'"):
            icfid.npmle(make(left=[1, 2, 3], right=[4, 888, 999]))


class TestCells:
    def test_narrow_floats_and_huge_integers_are_read_as_in_plain_columns(self, spell):
        narrow = pl.DataFrame({"v": pl.Series([0.1], dtype=pl.Float32)})
        assert ends(icfid.from_text(spell(narrow), "v")) == [(0.1, 0.1)]
        for cell in ("9007199254740993", "<9007199254740993", 9007199254740993):
            with pytest.raises(icfid.DataError, match="too large to hold exactly"):
                icfid.from_text(spell(pl.DataFrame({"v": [cell]})), "v")

    @pytest.mark.parametrize(
        ("cell", "cause"),
        [
            ("02-May", "Excel turns a range"),
            (dt.datetime(2024, 5, 2), "Excel turns a range"),
            (dt.time(1, 30), "time of day"),
            (".A", "tagged missing value"),
        ],
    )
    def test_the_remedy_names_the_cause(self, cell, cause):
        frame = P({"left": [1, 2, 3], "right": [4, 5, cell]})
        for read in (
            icfid.npmle,
            lambda f: icfid.from_text(f[["right"]].set_axis(["v"], axis=1), "v"),
        ):
            with pytest.raises(icfid.DataError, match=cause):
                read(frame)

    def test_a_huge_cell_is_not_quoted_whole(self, make):
        for cell in ("1" * 500 + "-" + "1" * 500 + "x", "x" * 11_000_000):
            for read in (lambda f: icfid.from_text(f, "v"), lambda f: icfid.npmle(f, "v", "v")):
                with pytest.raises(icfid.DataError, match="characters") as caught:
                    read(make(v=[cell]))
                assert len(str(caught.value)) < 600
        assert parse_cell("1" * 490 + "-" + "1" * 490 + "x", "right") is None

    def test_very_many_pairs_get_a_word_first(self):
        frame = pl.DataFrame(
            {"left": 1, "right": np.arange(3000) % 5 + 2, "g": np.arange(3000) // 2}
        )
        # Warnings are errors here, so the call ends at once.
        with pytest.raises(RuntimeWarning, match="1,124,250 pairs"):
            icfid.compare(frame, by="g", pairs="all", rng=0)


class TestWhatTheFirstReleaseTook:
    def test_pandas_in_narwhals_gives_pandas(self):
        assert isinstance(icfid.npmle(nw.from_native(P({"left": [1], "right": [2]}))), P)

    def test_an_id_or_a_cluster_named_na(self, make):
        visits = make(id=["NA", "NA", "BC"], t=[1, 2, 1], ill=[0, 1, 0])
        assert list(icfid.from_visits(visits, "id", "t", "ill")["id"]) == ["BC", "NA"]
        frame = make(
            left=range(1, 9), right=range(1, 9), g=[0, 1] * 4, k=["NA", "EU", "AS", "AF"] * 2
        )
        assert icfid.logrank(frame, by="g", cluster="k")["df"][0] == 1
        with pytest.raises(icfid.DataError, match="Fill in the subject"):
            icfid.from_visits(make(id=["1", "NA"], t=[1, 1], ill=[0, 0]), "id", "t", "ill")

    def test_a_raised_digit_is_another_key(self, make):
        assert len(icfid.npmle(make(left=[1, 1], right=[2, 2], g=["10²", "102"]), by="g")) == 2


def test_the_advised_reader_keeps_the_last_rows_of_a_transport_file(tmp_path):
    frame = pd.DataFrame(
        {"LO": [1.0, 2, 3, 4], "HI": [2.0, 3, 4, 5], "NOTE": ["x" * 16, "", "", ""]}
    )
    pyreadstat.write_xport(frame, path := str(tmp_path / "short.xpt"), file_format_version=5)
    assert icfid.at_risk(pyreadstat.read_xport(path)[0], "LO", "HI", times=0)["n_at_risk"][0] == 4
    page = (Path(__file__).parents[2] / "docs" / "input.md").read_text("utf-8")
    assert "(`.xpt`) with `pyreadstat.read_xport`" in page


def test_files_of_spss_stata_and_excel_give_one_result(tmp_path):
    frame = pd.DataFrame({"ARM": ["A", "A", "B"], "LO": [0.0, 8, 16], "HI": [8.0, 16, None]})
    pyreadstat.write_sav(frame, str(tmp_path / "trial.sav"))
    frame.to_stata(tmp_path / "trial.dta", write_index=False)
    frame.to_excel(tmp_path / "trial.xlsx", index=False)
    for table in (
        pd.read_spss(tmp_path / "trial.sav"),
        pd.read_stata(tmp_path / "trial.dta"),
        pd.read_excel(tmp_path / "trial.xlsx", keep_default_na=False),
    ):
        assert icfid.npmle(table, "LO", "HI", by="ARM")["right"].tolist() == [8, 16, float("inf")]
