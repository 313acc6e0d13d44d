"""Counts by cause, codes for censoring, and labels that are no causes."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import icfid
from tests.helpers import column

COUNTS = {"year": [1, 1, 2, 2], "cause": ["ill", "dead"] * 2, "n": [10, 5, 8, 4], "of": [100] * 4}


def incidence(subjects, time, **more):
    return column(icfid.npmle(subjects, cause="cause", times=time, **more), "estimate")


@pytest.mark.parametrize("total", [100, "of", "entering"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_a_life_table_shares_its_total_among_causes(spell, total, cumulative):
    table = pl.DataFrame(COUNTS | {"entering": [100, 100, 85, 85]})
    if cumulative:
        table = table.with_columns(pl.col("n").cum_sum().over("cause"))
    asked = {"total": total, "cause": "cause", "cumulative": cumulative}
    subjects = icfid.from_life_table(spell(table.reverse()), "year", "n", **asked)
    assert len(subjects) == 100
    assert_allclose(incidence(subjects, 2), [0.09, 0.18])


@pytest.mark.parametrize("lost", [[35, 35, 0, 0], [35, 0, 0, 0], [None, 35, 0, None]])
def test_withdrawals_belong_to_the_period(make, lost):
    table = make(**COUNTS, lost=lost)
    subjects = icfid.from_life_table(
        table, "year", "n", total=100, withdrawn="lost", withdrawn_at="end", cause="cause"
    )
    assert_allclose(incidence(subjects, 2), [0.05 + 0.85 * 4 / 50, 0.1 + 0.85 * 8 / 50])


def test_a_cause_with_no_row_has_no_events_then(make):
    table = make(arm=[*"aaabb"], year=[1, 2, 3, 1, 1], cause=[1, 2, 1, 1, 2], n=[1, 2, 3, 4, 5])
    subjects = icfid.from_life_table(table, "year", "n", total=10, by="arm", cause="cause")
    assert_allclose(incidence(subjects, 2, by="arm")[:2], [0.1, 0.2])
    assert len(subjects) == 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cause": ["ill", "ill", "ill", "dead"]}, "same 'year' as another row"),
        ({"cause": ["ill", None, "ill", "dead"]}, "events but no cause in 'cause'.*row 1"),
        ({"of": [100, 90, 100, 100]}, "neither its group's size"),
        ({"lost": [3, 4, 0, 0]}, "another 'lost' than a row of the same period"),
        ({"n": [50, 40, 8, 4]}, "more events and withdrawals"),
    ],
)
def test_a_faulty_table_of_causes_is_refused(make, change, message):
    table = make(**COUNTS | {"lost": [0] * 4} | change)
    with pytest.raises(icfid.DataError, match=message):
        icfid.from_life_table(table, "year", "n", total="of", withdrawn="lost", cause="cause")


def test_a_table_of_causes_without_the_argument_points_to_it(make):
    table = make(**COUNTS)
    with pytest.raises(icfid.DataError, match="give `cause=`"):
        icfid.from_life_table(table, "year", "n", total=100)
    with pytest.warns(icfid.DataWarning, match="a sample of its own.*give `cause=`"):
        icfid.from_life_table(table, "year", "n", total=100, by="cause")
    with pytest.warns(icfid.DataWarning, match="a sample of its own.*give `cause=`"):
        icfid.from_current_status(table, "year", "n", total="of")


def test_a_survey_shares_each_total_among_causes(spell):
    table = pl.DataFrame(COUNTS | {"n": [10, 5, 18, 9]})
    subjects = icfid.from_current_status(spell(table), "year", "n", total="of", cause="cause")
    assert len(subjects) == 200
    assert_allclose(incidence(subjects, [1, 2]), [0.05, 0.09, 0.1, 0.18], atol=1e-6)
    both, asked = (
        pl.concat(table.with_columns(arm=k) for k in (0, 1)),
        {"total": "of", "cause": "cause"},
    )
    assert len(icfid.from_current_status(spell(both), "year", "n", by="arm", **asked)) == 400
    with pytest.raises(icfid.DataError, match="Name the columns"):
        icfid.from_current_status(spell(both), "year", "n", **asked)
    with pytest.raises(icfid.DataError, match="share one total"):
        icfid.from_current_status(
            spell(table.with_columns(of=pl.int_range(90, 94))), "year", "n", **asked
        )


def events_of(frame, name, **asked):
    rows = icfid.from_right_censored(frame, "t", name, **asked)
    counts = icfid.at_risk(rows, times=99)
    return column(counts, "n_event")[0], column(counts, "n_censored")[0]


def test_a_censoring_flag_has_the_same_guard_either_way(spell):
    frame = spell(pl.DataFrame({"t": [1, 2, 3, 4, 5], "CNSR": [0, 1, 0, 2, 0]}))
    assert events_of(frame, "CNSR", censored_value=[1, 2]) == (3, 2)
    for value in (0, 1):
        with pytest.raises(icfid.DataError, match=r"censoring flag(.|\n)*`event_value=0`"):
            events_of(frame, "CNSR", censored_value=value)


@pytest.mark.parametrize("other", ["censored", "Censored."])
def test_a_misspelt_censoring_is_no_cause(spell, other):
    frame = spell(pl.DataFrame({"t": [1, 2, 3], "s": ["Censored", other, "Death"]}))
    with pytest.raises(icfid.DataError, match="in another way too"):
        events_of(frame, "s", censored_value="Censored")
    assert events_of(frame, "s", censored_value=["Censored", other]) == (1, 2)


def test_a_blank_may_mean_censored(spell):
    frame = spell(pl.DataFrame({"t": [1, 2, 3, 4], "s": ["", None, "death", "relapse"]}))
    assert events_of(frame, "s", censored_value="") == (2, 2)


@pytest.mark.parametrize(
    ("causes", "message"),
    [
        (["ill", "ill", "ill", "dead", None, None], "1 row has 'dead' in 'cause', and every such"),
        ([2, 2, 2, 3, 1, 1], "1 row has 3 in 'cause', and every such row is right-censored"),
        (["ill", "dead", *["censored"] * 4], "1 row has an event, but 'censored' in 'cause'"),
        ([1, 2, 0, 0, 0, 0], "1 row has an event, but 0 in 'cause'"),
        (["1", "1.0", "2", None, None, None], "one number in several ways: '1', '1.0'"),
    ],
)
def test_a_doubtful_cause_is_named(spell, causes, message):
    frame = pl.DataFrame({"left": np.arange(1, 7), "right": [2, 3, 4, None, None, None]})
    with pytest.warns(icfid.DataWarning, match=message):
        icfid.npmle(spell(frame.with_columns(cause=pl.Series(causes))), cause="cause")


@pytest.mark.parametrize(
    "labels", [["lost", "end of study", None], ["ill", "dead", "ill"], ["x", "x", "x"], [None] * 3]
)
def test_the_labels_of_censored_rows_are_otherwise_ignored(make, labels):
    frame = make(
        left=np.arange(1, 7), right=[2, 3, 4, *[None] * 3], cause=["ill", "ill", "dead", *labels]
    )
    assert_allclose(incidence(frame, 4), [1 / 6, 2 / 6])
