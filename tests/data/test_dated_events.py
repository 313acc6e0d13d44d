"""Visit lists in which some events have their own dates, or covariates change."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import icfid
from tests.helpers import Z, column

COLUMNS = ("id", "month", "status")
VISITS = pl.DataFrame(
    [
        *[(1, 0, 0), (1, 6, 0), (1, 8, 2)],  # dies
        *[(2, 0, 0), (2, 6, 1), (2, 7, 2)],  # is found ill, and then dies
        *[(3, 0, 0), (3, 6, 0), (3, 6, 2)],  # dies on the day of a visit
        *[(4, 0, 0), (4, 6, 2), (4, 6, 1)],  # is found ill on the day of death
        *[(5, 0, 0), (5, 6, 0)],
    ],
    schema=COLUMNS,
    orient="row",
)


def rows_of(frame):
    frame = getattr(
        frame, "collect", getattr(frame, "compute", getattr(frame, "pl", lambda: frame))
    )()
    frame = frame if isinstance(frame, pl.DataFrame) else pl.from_pandas(frame)
    return sorted(frame.rows(), key=lambda row: row[0])


@pytest.mark.parametrize(("events", "dated"), [(None, 2), (1, [2]), ([1, 2], 2)])
def test_a_dated_event_is_exact(spell, events, dated):
    asked = {"event_value": events, "exact_value": dated}
    ends = [(8, 8), (0, 6), (6, 6), (0, 6), (6, None)]
    found = icfid.from_visits(spell(VISITS), *COLUMNS, **asked)
    assert [row[1:] for row in rows_of(found)] == ends
    found = icfid.from_visits(spell(VISITS), *COLUMNS, cause="status", **asked)
    assert [row[1:] for row in rows_of(found)] == [
        (cause, *own) for cause, own in zip((2, 1, 2, 1, None), ends, strict=True)
    ]


@pytest.mark.parametrize("cause", [None, "status"])
def test_the_last_of_split_rows_is_exact(spell, cause):
    found = icfid.from_visits(spell(VISITS), *COLUMNS, exact_value=2, split=True, cause=cause)
    expected = [(1, None, 0, 6, None), (1, 2, 6, 8, 8), (2, 1, 0, 0, 6), (3, 2, 0, 6, 6)]
    expected += [(4, 1, 0, 0, 6), (5, None, 0, 6, None)]
    assert rows_of(found) == [row if cause else row[:1] + row[2:] for row in expected]


def test_a_dated_status_may_be_the_only_event(make):
    frame = make(id=[1, 1, 2], month=[3, 5, 3], status=["alive", "dead", "alive"])
    assert rows_of(icfid.from_visits(frame, *COLUMNS, exact_value="dead")) == [
        (1, 5, 5),
        (2, 3, None),
    ]
    with pytest.warns(icfid.DataWarning, match="No row of 'status' has exact_value='died'"):
        icfid.from_visits(frame, *COLUMNS, event_value="dead", exact_value="died")


def test_a_visit_after_a_dated_event_is_refused(make):
    frame = make(id=[1, 1], month=[3, 5], status=[2, 0])
    with pytest.raises(icfid.DataError, match="negative 'status' at or after a positive"):
        icfid.from_visits(frame, *COLUMNS, exact_value=2)


def six_monthly(size, deaths=1.0, seed=0):
    """Illness is found at visits. This share of deaths has its own date."""
    rng = np.random.default_rng(seed)
    times, causes = rng.weibull(1.5, size) * 14, rng.integers(1, 3, size)
    months = np.arange(0, 31, 6) + rng.uniform(-0.3, 0.3, (size, 6)) * (np.arange(6) > 0)
    rows = []
    for subject, (time, cause, own) in enumerate(zip(times, causes, months, strict=True)):
        rows += [(subject, month, 0) for month in own[own < time]]
        if time < own[-1]:
            is_dated = cause == 2 and rng.random() < deaths
            rows.append((subject, time if is_dated else own[own >= time][0], cause))
    return pl.DataFrame(rows, schema=COLUMNS, orient="row")


def test_deaths_on_their_own_dates_keep_their_incidence(spell):
    visits, asked = spell(six_monthly(3000)), {"event_value": [1, 2], "cause": "status"}
    with pytest.raises(icfid.DataError, match=r"(?s)rows with 2 in 'status'.*`exact_value=\[2\]`"):
        icfid.from_visits(visits, *COLUMNS, **asked)
    rows = icfid.from_visits(visits, *COLUMNS, exact_value=2, **asked)
    found = column(icfid.npmle(rows, cause="status", times=3), "estimate")[1]
    truth = -np.expm1(-((3 / 14) ** 1.5)) / 2
    assert found == pytest.approx(truth, abs=Z * np.sqrt(truth / 3000))


@pytest.mark.parametrize("split", [False, True])
def test_short_gaps_are_seen_among_dates_and_in_large_studies(split):
    visits = six_monthly(21_000, 0.5).with_columns(
        month=dt.date(2020, 1, 1) + pl.duration(days=(30 * pl.col("month")).ceil())
    )
    visits = visits.filter(pl.struct("id", "month").is_last_distinct())
    with pytest.raises(icfid.DataError, match=r"exact_value=\[2\]"):
        icfid.from_visits(visits, *COLUMNS, event_value=[1, 2], split=split)


def test_visits_that_were_due_give_no_warning(shared):
    icfid.from_visits(six_monthly(3000, 0.0), *COLUMNS, event_value=[1, 2])
    grafts = shared("data/vasculopathy.csv").sort("patient", "years")
    grafts = grafts.filter(pl.col("ill").cum_sum().shift(fill_value=0).over("patient") == 0)
    assert len(icfid.from_visits(grafts, "patient", "years", "ill")) == 622


@pytest.mark.parametrize("call", ["npmle", "at_risk", "cox", "logrank", "cdf"])
def test_a_call_that_ignores_entry_is_refused(spell, call):
    visits = six_monthly(200, 0.0).with_columns(arm=pl.col("id") % 2)
    rows = icfid.from_visits(visits, *COLUMNS, event_value=[1, 2], split=True)
    more = {"logrank": {"by": "arm"}, "cdf": {"interval": "smooth"}}.get(call, {})
    with pytest.raises(icfid.DataError, match=r"(?s)'entry' seems to hold.*cox\(entry='entry'"):
        getattr(icfid, call)(spell(rows), **more)
    icfid.cox(spell(rows), entry="entry")


def test_other_columns_named_for_entry_are_left_alone(make):
    ends = {"left": [2.0, 30.0, 9.0], "right": [4.0, None, 12.0]}
    for other in ({"age_at_entry": [60, 25, 71]}, {"entry": [0, 0, 0]}, {"entry": [*"abc"]}):
        icfid.npmle(make(**ends, **other))
    icfid.npmle(make(**ends, entry=[1, 2, 3]), origin="entry")
    icfid.npmle(make(**ends, start=ends["left"]))
    with pytest.warns(icfid.DataWarning, match="'age_at_entry'"):
        icfid.npmle(make(**ends, age_at_entry=[1, 1.5, 1]))


def test_a_change_at_a_visit_with_no_result_is_named(make):
    visits = {"id": [1] * 4, "month": [0, 3, 6, 9], "status": [0, None, 0, None], "site": [1] * 4}
    with pytest.warns(icfid.DataWarning, match="1 visit has no result, but a new value of 'dose'"):
        icfid.from_visits(make(**visits, dose=[10, 20, 20, 30]), *COLUMNS, split=True)
    icfid.from_visits(make(**visits, dose=[10, None, 20, 30]), *COLUMNS, split=True)


@pytest.mark.parametrize("least_years", [1, 2])
def test_whole_ages_are_not_taken_for_start_stop_rows(make, least_years):
    rng = np.random.default_rng(0)
    entry = rng.integers(50, 71, 1000)
    last, ill = entry + rng.integers(least_years, 11, 1000), rng.random(1000) < 0.15
    frame = make(entry=entry, left=last, right=np.where(ill, last, np.inf), z=rng.normal(size=1000))
    model = icfid.cox(frame, covariates="z", entry="entry")
    assert column(model.diagnostics(), "subjects")[0] == 1000
    model.survival(70)
