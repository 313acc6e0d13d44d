import datetime as dt
from math import nan

import pandas as pd
import polars as pl
import pytest

import icfid
from icfid._data.frames.opening import Opened
from tests.helpers import assert_same_numbers

VISITS = pl.DataFrame(
    [
        ("b", 10, 1, "x", 70),
        ("a", 9, 0, "y", 60),
        ("b", 2, 0, None, 71),
        ("c", 3, 1, "x", 80),
        ("b", 4, None, "x", 72),
        ("b", 12, 1, "x", 70),
        ("a", 100, 0, "y", 61),
        ("a", None, None, "y", 61),
    ],
    schema=["id", "week", "ill", "arm", "kg"],
    orient="row",
)
SUBJECTS = [("a", "y", 100, None), ("b", "x", 2, 10), ("c", "x", None, 3)]


def rows(frame, *columns):
    opened = Opened.of(frame)
    working = opened.select(opened.names)
    eager = working.restored(working.collect(working.frame), opened.names, ())
    eager = pl.from_pandas(eager) if isinstance(eager, pd.DataFrame) else eager
    return eager.select(columns or pl.all()).rows()


def test_visits(spell):
    frame = spell(VISITS)
    subjects = icfid.from_visits(frame, "id", "week", "ill")
    assert type(subjects) is type(frame)
    assert rows(subjects) == SUBJECTS
    expected = pl.DataFrame(SUBJECTS, schema=["id", "arm", "left", "right"], orient="row")
    assert_same_numbers(icfid.npmle(subjects, by="arm"), icfid.npmle(expected, by="arm"))


def test_visit_times_in_text_are_ordered_as_numbers(spell):
    frame = VISITS.with_columns(pl.col("week", "ill").cast(pl.String).fill_null("NA"))
    assert rows(icfid.from_visits(spell(frame), "id", "week", "ill")) == SUBJECTS


def test_visit_dates_chain_with_an_origin(spell):
    start = dt.date(2020, 1, 1)
    frame = VISITS.with_columns(start=start, week=start + pl.duration(weeks="week"))
    subjects = icfid.from_visits(spell(frame), "id", "week", "ill")
    expected = VISITS.icfid.from_visits("id", "week", "ill").icfid.npmle()
    assert_same_numbers(icfid.npmle(subjects, origin="start", unit="weeks"), expected)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (
            ("c", 5, 0, "x", 1),
            r"1 subject has a negative 'ill' at or after a positive one \('id': 'c'\)",
        ),
        (("b", 10, 0, "x", 1), r"at or after a positive one \('id': 'b'\)"),
        (("a", None, 1, "y", 1), r"with no 'week' \('id': 'a'\)"),
        ((None, 1, 1, "y", 1), "1 row has a result in 'ill' but no 'id'"),
    ],
)
def test_faulty_visits(spell, extra, message):
    frame = pl.DataFrame([*VISITS.rows(), extra], schema=VISITS.schema, orient="row")
    with pytest.raises(icfid.DataError, match=message):
        icfid.from_visits(spell(frame), "id", "week", "ill")


@pytest.mark.parametrize(
    ("status", "event_value"),
    [
        ([True, False, None], None),
        ([1, 0, None], None),
        ([1.0, 0.0, nan], None),
        (["TRUE", "false ", "NA"], None),
        ([2, 1, None], 2),
        ([0, 1, None], 0),
        ([" dead", "alive", ""], "dead"),
    ],
)
def test_status_codings(spell, status, event_value):
    frame = spell(pl.DataFrame({"t": [1.5, 2.5, 3.5], "s": status}))
    found = icfid.from_right_censored(frame, "t", "s", event_value=event_value)
    assert rows(found, "left", "right") == [(1.5, 1.5), (2.5, None), (None, None)]
    found = icfid.from_current_status(frame, "t", "s", event_value=event_value)
    assert rows(found, "left", "right") == [(None, 1.5), (2.5, None), (None, None)]


@pytest.mark.parametrize(
    ("status", "event_value", "message"),
    [
        ([1, 2, 2], None, "holds 1, 2.\nSay which value is the event"),
        (["yes", "no", "no"], None, "event_value"),
        (["yes", "no", "Yes"], "yes", "Besides the events"),
        (["Yes", "Yes", "Yes"], "yes", "Besides the events"),
        ([0, 1, 2], 2, "Besides the events"),
    ],
)
def test_a_coding_is_never_guessed(spell, status, event_value, message):
    frame = spell(pl.DataFrame({"t": [1, 2, 3], "s": status}))
    with pytest.raises(icfid.DataError, match=message):
        icfid.from_right_censored(frame, "t", "s", event_value=event_value)


def test_counts_of_positives_need_no_weights(spell):
    survey = pl.DataFrame(
        {"age": [5, 10, 15], "immune": [1, 6, 0], "tested": [4, 8, 0], "town": "A"}
    )
    subjects = icfid.from_current_status(spell(survey), "age", "immune", total="tested")
    assert list(subjects.columns) == ["age", "town", "left", "right"]
    assert list(icfid.npmle(subjects, times=[5, 10])["estimate"]) == pytest.approx([0.25, 0.75])
    with pytest.raises(icfid.DataError, match="more in 'tested' than in 'immune'"):
        icfid.from_current_status(spell(survey), "age", "tested", total="immune")


def test_no_column_is_overwritten(make):
    with pytest.raises(icfid.DataError, match="already has a column 'left'"):
        make(t=[1], s=[1], left=["eye"]).icfid.from_right_censored("t", "s")


def test_a_pandas_index_and_the_frame_itself_are_untouched():
    frame = VISITS.to_pandas().set_axis([7] * len(VISITS)).assign(notes=[[]] * len(VISITS))
    before = frame.copy()
    assert rows(frame.icfid.from_visits("id", "week", "ill")) == SUBJECTS
    assert frame.icfid.from_current_status("week", "ill").index.tolist() == [7] * len(VISITS)
    assert frame.equals(before)
