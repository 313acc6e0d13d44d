"""Reshape the usual layouts into `left` and `right`. A lazy frame stays lazy."""

import datetime as dt
import numbers
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, cast

import narwhals.stable.v2 as nw

from icfid._api.docs import documented
from icfid._api.options import ColumnNames
from icfid._core.checks import choice, column_names, finite_numbers, whole
from icfid._core.types import AnyFrame, Closed, Frame, FrameT, TableT
from icfid._data.frames.opening import Opened, Working
from icfid._data.layouts.counts import (
    LifeTable,
    WithdrawnAt,
    examined_once,
    subjects_of_life_table,
    with_open_periods,
)
from icfid._data.layouts.flags import IS_ABOVE, IS_BELOW, with_sides
from icfid._data.layouts.recode import (
    EVENT,
    recoded,
    time_where,
    with_event,
    with_results,
    with_time,
)
from icfid._data.layouts.text import read_cells
from icfid._data.layouts.visits import Visits, one_row_for_each_subject, start_stop_rows
from icfid._data.study.read import CLOSED_COLUMN

_POSITIVE = nw.col(EVENT) == 1
_NEGATIVE = nw.col(EVENT) == 0
_ENDS = ("left", "right")


def _open(frame: Frame, *wanted: tuple[str, Any]) -> Working:
    opened = Opened.of(frame)
    opened.require(wanted)
    opened.refuse_overwriting(*_ENDS, CLOSED_COLUMN)
    return opened.select(opened.names, read=[name for _, name in wanted])


def _causes(cause: str | None, keys: Sequence[str], *others: object) -> list[tuple[str, str]]:
    if cause is not None and cause in (*keys, *others):
        raise ValueError(f"Give {cause!r} as `cause` alone: it is a column of its own.")
    return [] if cause is None else [("cause", cause)]


def _in_memory(working: Working) -> Working:
    return working.with_frame(working.collect(working.frame))


@documented()
def from_right_censored(
    frame: FrameT, time: str, event: str, *, event_value: Any = None, censored_value: Any = None
) -> FrameT:
    """Add `left` and `right` to one row for each subject, with a time and an event indicator.

    Parameters
    ----------
    time
        The time of the event, or of censoring: numbers, dates or durations.
    event
        Boolean or 0/1. A row that lacks the time or the indicator gets neither end. For CDISC's
        CNSR, give `event_value=0`.
    censored_value
        For competing risks: the value of `event` that means no event, such as the 0 of a column of
        0, 1 and 2; or a list of them; or "" for a blank. Every other value is a cause, so give the
        same column as `cause=` afterwards.

    Returns
    -------
    frame
        The same rows, with `left` and `right`. A lazy frame stays lazy.

    Examples
    --------
    >>> import icfid, polars as pl
    >>> rows = pl.DataFrame({"days": [5, 8], "status": [2, 1]})
    >>> icfid.from_right_censored(rows, "days", "status", event_value=2).rows()
    [(5, 2, 5, 5), (8, 1, 8, None)]
    """
    rows = with_event(
        with_time(_open(frame, ("time", time), ("event", event)), time),
        event,
        event_value,
        censored_value,
    )
    ends = rows.frame.with_columns(
        left=time_where(~nw.col(EVENT).is_null()), right=time_where(_POSITIVE)
    )
    return cast(FrameT, rows.restored(ends, rows.internal, _ENDS))


@documented()
def from_current_status(
    frame: FrameT,
    time: str,
    status: str,
    *,
    total: str | None = None,
    event_value: Any = None,
    cause: str | None = None,
    by: ColumnNames = None,
) -> FrameT:
    """Add `left` and `right` to data in which each subject was examined once.

    Parameters
    ----------
    time
        The time of the examination: numbers, dates or durations.
    status
        Whether the event had happened by then: boolean or 0/1. With `total`, the number of
        subjects to whom it had.
    total
        For a table of counts, the number of subjects examined. The result is then in memory, with
        one row for each subject, so it needs no `weights`.
    cause
        For competing risks: the column of causes. With `total`, the table has a row for each time
        and cause, and the rows of one time share one total.
    by
        With `cause` and `total`, the columns that tell one sample from another, such as the arm.

    Returns
    -------
    frame
        The same rows, with `left` and `right`. A lazy frame stays lazy.

    Examples
    --------
    >>> import icfid, polars as pl
    >>> survey = pl.DataFrame({"age": [5], "immune": [1], "tested": [3]})
    >>> icfid.from_current_status(survey, "age", "immune", total="tested").rows()
    [(5, None, 5), (5, 5, None), (5, 5, None)]
    """
    keys = column_names("by", by)
    if keys and (cause is None or total is None):
        raise ValueError("`by` is for a table of counts by cause: give `total` and `cause` too.")
    wanted = [("time", time), ("status", status), *_causes(cause, keys, time, total)]
    if total is None:
        rows = with_event(with_time(_open(frame, *wanted), time), status, event_value)
        kept = list(rows.internal)
    elif event_value is not None:
        raise ValueError("With `total`, `status` is a count, so `event_value` has no meaning.")
    else:
        table = _open(frame, *wanted, ("total", total), *(("by", key) for key in keys))
        rows = examined_once(_in_memory(table), time, status, total, cause, keys)
        kept = [name for name in rows.internal if name not in (status, total)]
    ends = rows.frame.with_columns(left=time_where(_NEGATIVE), right=time_where(_POSITIVE))
    return cast(FrameT, rows.restored(ends, kept, _ENDS))


@documented()
def from_visits(
    frame: FrameT,
    id: str | Sequence[str],
    time: str,
    status: str,
    *,
    event_value: Any = None,
    exact_value: Any = None,
    event_free_value: Any = None,
    death_value: Any = None,
    alive_value: Any = None,
    max_gap: float | dt.timedelta | None = None,
    split: bool = False,
    cause: str | None = None,
) -> FrameT:
    """Turn one row for each visit into one for each subject, with `left` and `right`.

    `left` is the last negative visit and `right` the first positive one. Columns that are constant
    within every subject, nulls aside, are kept.

    Parameters
    ----------
    id
        The column or columns that name the subject. Rows may be in any order; the result is
        sorted by subject.
    time
        The time of the visit: numbers, dates or durations.
    status
        Whether the event had happened by then: boolean or 0/1. Null is a missed visit.
    exact_value
        The status, or a list of them, whose row gives the event's own time, as a death's does. It
        is an event too. `left` and `right` are then both that time, unless a visit came first.
        If someone who died unexamined may have had the event first, give `death_value` instead.
    event_free_value
        The statuses that mean no event, where there are several, such as `["SD", "PR"]`.
    death_value
        For `icfid.illness_death`: the status, or a list of them, whose row is a death. The result
        then has `time`, which is that of the death or of the last row with a status, and `died`.
    alive_value
        With `death_value`: the statuses that say only that the subject was alive, such as a last
        contact. Give such a row wherever a death would still have been known after the last visit.
    max_gap
        An event that comes longer than this after the last negative visit is censored at that
        visit. For dates it is a duration, or a number of days. It must be given, if only as inf,
        where a dated event follows two or more missed visits. The result is then in memory.
    split
        For covariates that change: give a row for each stretch from one result to the next, up to
        the event, with `entry` too. Every other column has its value at the start of the stretch.
        The result is then in memory. Fit it with `cox(entry="entry", id=...)`.
    cause
        For competing risks: a column to keep with its value at the first positive visit. It may be
        `status` itself, as with `event_value=[1, 2]`.

    Returns
    -------
    frame
        One row for each subject. A lazy frame stays lazy.

    Raises
    ------
    DataError
        If a subject is negative at or after a positive visit. The message names the subject.

    Examples
    --------
    >>> import icfid, polars as pl
    >>> visits = pl.DataFrame({"id": [1, 1, 1, 2], "week": [8, 2, 4, 2], "ill": [1, 0, None, 0]})
    >>> icfid.from_visits(visits, "id", "week", "ill").rows()
    [(1, 2, 8), (2, 2, None)]
    """
    if not (ids := column_names("id", id)):
        raise ValueError("`id` must name at least one column.")
    wanted = [*(("id", name) for name in ids), ("time", time), ("status", status)]
    if cause is not None and cause in (*ids, time):
        raise ValueError("`cause` is a column other than `id` and `time`.")
    visits = _open(frame, *wanted, *([] if cause is None else [("cause", cause)]))
    statuses = event_value, exact_value, event_free_value
    if death_value is None and alive_value is not None:
        raise ValueError("`alive_value` goes with `death_value`.")
    if death_value is not None and (split or cause is not None):
        raise ValueError(
            "`death_value` gives one row for each subject, with no `split` or `cause`."
        )
    visits = with_results(with_time(visits, time), status, statuses, death_value, alive_value)
    layout = Visits(
        ids, time, status, cause, exact_value is not None, max_gap, death_value is not None
    )
    if split:
        Opened.of(frame).refuse_overwriting("entry")
        return cast(FrameT, start_stop_rows(_in_memory(visits), layout))
    visits = visits if max_gap is None else _in_memory(visits)
    return cast(FrameT, one_row_for_each_subject(visits, layout))


@documented()
def from_text(
    frame: FrameT,
    column: str,
    *,
    closed: Closed = "right",
    dilution: float | Literal[False] | None = None,
) -> FrameT:
    """Add `left`, `right` and `interval_closed` from one column, as people write it.

    Parameters
    ----------
    column
        Numbers; "<0.5", "<=2", "≤2", ">24", ">=24", "≥24"; "6+" (after 6) and "3-" (by 3), as R
        prints them; ranges such as "2-5"; "[2, 5]", "(2,5]"; or pandas Interval values.
    closed
        Which ends belong to a range that has no brackets. Every other cell says so itself.
    dilution
        For a dilution series, such as minimum inhibitory concentrations: the factor between its
        steps, often 2. Then "1" is (0.5, 1], and ">=16" is above 8. False says that values are
        exact, and is needed if they all lie on such a series.

    Returns
    -------
    frame
        Every function reads each row's own strictness from `interval_closed`.

    Raises
    ------
    DataError
        If a cell is ambiguous. The message quotes it.

    Examples
    --------
    >>> import icfid, polars as pl
    >>> icfid.from_text(pl.DataFrame({"result": ["<1", "1", "2-5"]}), "result").rows()
    [('<1', None, 1.0, 'neither'), ('1', 1.0, 1.0, 'both'), ('2-5', 2.0, 5.0, 'right')]
    """
    is_exact = dilution is False
    if not (dilution is None or is_exact or finite_numbers("dilution", dilution).item() > 1):
        raise ValueError(f"`dilution` is the factor between steps, above 1, not {dilution!r}.")
    reader = partial(read_cells, column, choice("closed", closed, Closed), dilution)
    rows = recoded(_open(frame, ("column", column)), column, reader)
    return cast(FrameT, rows.restored(rows.frame, rows.internal, (*_ENDS, CLOSED_COLUMN)))


@documented()
def from_detection_limits(
    frame: FrameT, value: str, *, below: str | None = None, above: str | None = None
) -> FrameT:
    """Add `left`, `right` and `interval_closed` to values that are flagged as beyond a limit.

    Parameters
    ----------
    value
        The measured value; in a flagged row, the limit.
    below
        A column that flags values strictly below their limit: boolean, 0/1 or Y/N. A blank flag
        means measured, if no other value in its column does.
    above
        The same for values strictly above. In either column, "<" and ">" mean their own side.

    Returns
    -------
    frame
        The same rows. Every function reads each row's own strictness from `interval_closed`.

    Examples
    --------
    >>> import icfid, polars as pl
    >>> samples = pl.DataFrame({"zinc": [10, 10], "non_detect": [True, False]})
    >>> icfid.from_detection_limits(samples, "zinc", below="non_detect").rows()
    [(10, True, None, 10, 'neither'), (10, False, 10, 10, 'both')]
    """
    flags = [
        (side, name) for side, name in (("below", below), ("above", above)) if name is not None
    ]
    if not flags:
        raise ValueError("Give `below`, `above` or both: the columns that flag censored values.")
    rows = with_sides(with_time(_open(frame, ("value", value), *flags), value), value, below, above)
    closed = nw.when(IS_BELOW | IS_ABOVE).then(nw.lit("neither")).otherwise(nw.lit("both"))
    ends = rows.frame.with_columns(
        closed.alias(CLOSED_COLUMN), left=time_where(~IS_BELOW), right=time_where(~IS_ABOVE)
    )
    return cast(FrameT, rows.restored(ends, rows.internal, (*_ENDS, CLOSED_COLUMN)))


@documented()
def from_life_table(
    frame: AnyFrame[TableT],
    end: str,
    events: str,
    *,
    start: str | None = None,
    withdrawn: str | None = None,
    total: str | int | None = None,
    entering: str | None = None,
    cumulative: bool = False,
    withdrawn_at: WithdrawnAt | None = None,
    by: ColumnNames = None,
    cause: str | None = None,
) -> TableT:
    """Turn counts for each period into one row for each subject, with `left` and `right`.

    Parameters
    ----------
    end
        When each period ends: the time of the inspection.
    events
        How many had the event in the period.
    start
        When each period starts. By default at the last one's end, and the first at time 0.
    withdrawn
        How many left event-free. Without `total`, the last period's include all who remain.
    total
        Each group's size, as a number or a column; or a column of those who enter each period.
        Whoever is not accounted for is event-free at the group's last `end`.
    entering
        In place of `withdrawn` and `total`: a column of how many enter each period event-free, such
        as the units on test. Those who neither have the event nor enter the next one withdrew.
    cumulative
        Whether `events` and `withdrawn` are running totals.
    withdrawn_at
        When those who withdrew were last seen event-free: at the period's "end", or its "start".
        "during" is the actuarial method, with half at each. It must be given if a period has both
        withdrawals and events.
    by
        The columns that tell one series of counts from another, such as species and dish.
    cause
        For competing risks: the column of causes, in a table with a row for each period and cause.
        The rows of one period share one `total`, and one count of `withdrawn`.

    Returns
    -------
    frame
        In memory, with the other columns kept. It needs no `weights`.

    Examples
    --------
    >>> import icfid, polars as pl
    >>> dish = pl.DataFrame({"day": [2, 4], "germinated": [1, 3]})
    >>> icfid.from_life_table(dish, "day", "germinated", total=4, cumulative=True).rows()
    [(None, 2), (2, 4), (2, 4), (4, None)]
    """
    if entering is not None and (total is not None or withdrawn is not None):
        raise ValueError("`entering` fixes the total and the withdrawals, so give it alone.")
    if total is None and withdrawn is None and entering is None:
        raise ValueError(
            "Give `total` or `withdrawn`, or else `entering`. Otherwise those with no event would "
            "be left out."
        )
    if withdrawn_at is not None:
        choice("withdrawn_at", withdrawn_at, WithdrawnAt)
    size = whole("total", total, 0) if isinstance(total, numbers.Number) else None
    keys = column_names("by", by)
    total_name = total if size is None else None
    optional = (
        ("start", start),
        ("withdrawn", withdrawn),
        ("total", total_name),
        ("entering", entering),
    )
    wanted = [(k, name) for k, name in optional if name is not None] + [("by", key) for key in keys]
    wanted += _causes(cause, keys, end, events)
    table = _in_memory(
        with_open_periods(_open(frame, ("end", end), ("events", events), *wanted), start, end)
    )
    layout = LifeTable(
        end,
        events,
        start,
        withdrawn,
        total_name,
        size,
        cumulative,
        withdrawn_at,
        keys,
        cause,
        entering,
    )
    return cast(TableT, subjects_of_life_table(table, layout))
