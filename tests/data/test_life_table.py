import datetime as dt
from math import inf

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import icfid
from tests.data.test_converters import rows
from tests.helpers import assert_same_numbers

TABLE = pl.DataFrame(
    {
        "from": [2, 0, 1],
        "to": [3, 1, 2],
        "died": [1, 2, 0],
        "lost": [0, 1, 1],
        "entering": [2, 6, 3],
    }
)
SUBJECTS = [(0, 1), (0, 1), (1, None), (2, None), (2, 3), (3, None)]


@pytest.mark.parametrize("total", ["entering", 6])
def test_an_actuarial_table(spell, total):
    found = icfid.from_life_table(
        spell(TABLE), "to", "died", start="from", withdrawn="lost", withdrawn_at="end", total=total
    )
    assert rows(found, "left", "right") == SUBJECTS


def test_withdrawals_at_the_start_and_an_open_last_period(make):
    table = make(a=[1.0, 2.0], b=[2.0, None], died=[1, 1], lost=[1, 1])
    found = table.icfid.from_life_table(
        "b", "died", start="a", withdrawn="lost", withdrawn_at="start"
    )
    assert rows(found) == [(1, 2), (1, None), (2, None), (2, None)]


def test_dates(make):
    days = [dt.date(2020, 1, 3), dt.date(2020, 1, 8)]
    subjects = make(day=days, up=[1, 2]).icfid.from_life_table("day", "up", total=4)
    found = subjects.icfid.npmle(origin="2020-01-01")
    assert (list(found["right"]), list(found["mass"])) == (
        [2, 7, inf],
        pytest.approx([0.25, 0.5, 0.25]),
    )


@given(
    st.lists(
        st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3)), min_size=1, max_size=5),
        min_size=1,
        max_size=3,
    ),
    st.integers(1, 5),
    st.booleans(),
    st.booleans(),
    st.randoms(),
)
def test_a_life_table_gives_the_npmle_of_its_subjects(
    groups, survivors, cumulative, in_pandas, random
):
    table, subjects = [], []
    for group, periods in enumerate(groups):
        ends = np.arange(len(periods) + 1) * (group + 1.5)
        shown = np.cumsum(periods, axis=0) if cumulative else periods
        for k, (events, lost) in enumerate(periods):
            table.append(
                (group, ends[k + 1], *map(int, shown[k]), int(np.sum(periods)) + survivors)
            )
            subjects += [(group, ends[k], ends[k + 1])] * events + [
                (group, ends[k + 1], inf)
            ] * lost
        subjects += [(group, ends[-1], inf)] * survivors
    random.shuffle(table)
    table = pl.DataFrame(table, schema=["g", "day", "events", "lost", "n"], orient="row")
    found = icfid.from_life_table(
        table.to_pandas() if in_pandas else table,
        "day",
        "events",
        withdrawn="lost",
        withdrawn_at="end",
        total="n",
        cumulative=cumulative,
        by="g",
    )
    expected = pl.DataFrame(subjects, schema=["g", "left", "right"], orient="row")
    assert_same_numbers(icfid.npmle(found, by="g"), icfid.npmle(expected, by="g"))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"total": None}, "would be left out"),
        ({"day": [1, 1, 2]}, {}, "add it to `by`"),
        ({"day": [1, None, 2]}, {}, "no 'day'"),
        ({"up": [4, 6, 9]}, {}, "cumulative=True"),
        ({"up": [2, 1, 3]}, {"cumulative": True}, "cannot fall"),
        ({"up": [1, None, 3]}, {}, "no count"),
        ({"n": [10, 12, 10]}, {"total": "n"}, "neither its group's size"),
        ({"a": [0, 0, 2]}, {"start": "a"}, "must not overlap"),
    ],
)
def test_faulty_tables(make, columns, options, message):
    table = make(**{"day": [1, 2, 3], "up": [1, 2, 3]} | columns)
    with pytest.raises(ValueError, match=message):
        icfid.from_life_table(table, "day", "up", **{"total": 10} | options)


def test_a_table_that_may_have_lost_its_survivors_warns():
    with pytest.warns(icfid.DataWarning, match="give `total`"):
        icfid.from_life_table(TABLE, "to", "died", withdrawn="lost", withdrawn_at="end")
