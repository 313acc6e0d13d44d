"""The reader of intervals: it checks the rows, and counts each group's distinct ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import DataError, DataWarning, warn
from icfid._core.machine import require_memory
from icfid._core.types import BoolArray, Closed, FloatArray, Frame, IntArray, Unit
from icfid._data.columns.elapsed import origin_is_column, read_times
from icfid._data.columns.schedule import Schedule
from icfid._data.columns.suspicions import Codes, check_codes, refuse_tied_limits, refuse_totals
from icfid._data.columns.values import MOST_SUBJECTS, read_counts
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name, Table, factorize
from icfid._data.study.causes import by_cause, read_causes
from icfid._data.study.distinct import distinct_rows
from icfid._data.study.keys import group_codes, keys_at
from icfid._data.study.lazy import Counted, count_lazily
from icfid._data.study.study import Observed, Study
from icfid._data.study.unused_entry import check_unused_entry

# The column in which a converter says which ends belong to each row.
CLOSED_COLUMN = "interval_closed"
_BYTES_TO_READ_A_ROW = 160.0


class FrameLayout(NamedTuple):
    """It says where the intervals are in a frame, and how to read them.

    Brackets do not matter to a model that `is_parametric`. One that `is_unbounded` takes 0 as an
    ordinary value.
    """

    left: Name
    right: Name
    by: tuple[Name, ...] | None
    weights: Name | None
    closed: Closed | None
    origin: Any
    unit: Unit
    schedule: Any
    window: Any
    missing_codes: Codes = None
    cause: Name | None = None
    is_parametric: bool = False
    is_unbounded: bool = False
    is_tested_at_zero: bool = False  # so that to be event-free at 0 says something
    has_deaths: bool = False  # so that a row with neither end says something too


class Checked(NamedTuple):
    """It has the table's rows as the caller wrote them, as they are meant, and which to keep."""

    table: Table
    written: Observed
    rows: Observed
    kept: BoolArray
    earliest: float
    unit: Unit | None


def _load(frame: Frame, layout: FrameLayout, more: Sequence[tuple[str, Name]]) -> Counted:
    opened = Opened.of(frame)
    more = list(more)
    origin = layout.origin if origin_is_column(layout.origin, opened.names) else None
    if CLOSED_COLUMN in opened.names:
        if layout.closed is not None:
            raise ValueError(
                f"Column {CLOSED_COLUMN!r} already says which ends belong to each row. Leave out "
                "`closed`, or drop that column."
            )
        more.append(("closed", CLOSED_COLUMN))
    wanted = [("left", layout.left), ("right", layout.right), *more]
    wanted += [
        (k, name)
        for k, name in (("weights", layout.weights), ("origin", origin))
        if name is not None
    ]
    opened.require(wanted)
    working = opened.select(name for _, name in wanted)
    if isinstance(working.frame, nw.LazyFrame):
        return count_lazily(
            working, (layout.left, layout.right), [name for _, name in more], layout.weights, origin
        )
    table = Table(working.frame, working.internal)
    if layout.weights is None:
        return Counted(table, np.ones(len(table.frame)), False)
    return Counted(table, read_counts(table, layout.weights, (layout.left, layout.right)), False)


def _reason_for_reversal(name: str, right: FloatArray, reversed_: BoolArray) -> str:
    if np.isin(right[~np.isnan(right)], (0, 1, 2)).all() and np.unique(right).size < right.size:
        return f"{name} looks like an event indicator. If so, call `from_right_censored` first."
    if np.ptp(codes := right[reversed_]) == 0 and codes[0] <= 0:
        return f"If {codes[0]:g} means that there was no event, make it null."
    return "Are the two columns swapped?"


def _check_ends(table: Table, layout: FrameLayout, left: FloatArray, right: FloatArray) -> None:
    """Refuse intervals that are empty. NaN is an open end here."""
    left_name = repr(layout.left)
    right_name = repr(layout.right)
    table.refuse(
        left == np.inf,
        f"inf in {left_name}",
        f"A right-censored row has its last event-free time in {left_name}.",
    )
    table.refuse(
        right == -np.inf,
        f"-inf in {right_name}",
        f"A left-censored row has the time by which the event had happened in {right_name}.",
    )
    if (reversed_ := left > right).any():
        table.refuse(
            reversed_,
            f"{left_name} after {right_name}",
            _reason_for_reversal(right_name, right, reversed_),
            lambda row: f"{left[row]} > {right[row]}",
        )


def _brackets(
    table: Table, closed: Closed | None, left: FloatArray, right: FloatArray
) -> tuple[BoolArray, BoolArray]:
    """Return whether each row's left end is open, and whether its right end is closed."""
    codes = np.zeros(1, np.int64)
    kinds = [closed or "right"]
    if CLOSED_COLUMN in table.internal:
        codes, kinds = factorize(table.column(CLOSED_COLUMN))
        known = np.array([kind in get_args(Closed) for kind in (*kinds, None)])[codes]
        table.refuse(
            ~known & (np.isfinite(left) | np.isfinite(right)),
            f"no known value in {CLOSED_COLUMN!r}",
            'It must be "right", "left", "both" or "neither".',
        )
    left_open = np.array([kind in ("right", "neither") for kind in (*kinds, None)])[codes]
    right_closed = np.array([kind in ("right", "both") for kind in (*kinds, None)])[codes]
    exact = left == right
    return left_open & ~exact & (left > -np.inf), exact | (right_closed & (right < np.inf))


def _earliest_of(table: Table, layout: FrameLayout, rows: Observed) -> float:
    """Return 0; or -inf, if any time is negative, or 0 is an ordinary value."""
    live = rows.subjects > 0
    before_zero = (rows.right == 0) & ~rows.right_closed
    if (live & (((rows.left < 0) & (rows.left > -np.inf)) | (rows.right < 0))).any():
        return -np.inf
    if layout.is_unbounded and (live & ((rows.left == 0) | (rows.right == 0))).any():
        return -np.inf
    if layout.closed is not None:
        table.refuse(
            before_zero,
            f"an event before time 0 ({layout.right!r} is 0, and closed={layout.closed!r} leaves 0 "
            "out)",
            f"For an event at 0, set {layout.left!r} to 0 as well.",
        )
    return -np.inf if (live & before_zero).any() else 0.0


def _from_earliest(rows: Observed, earliest: float, is_tested: bool = False) -> Observed:
    """A left end of 0 means left-censored, unless an event at 0 shows that it is a real test."""
    tested_at_zero = is_tested or ((rows.right == earliest) & (rows.subjects > 0)).any()
    left_open = rows.left_open & ((rows.left > earliest) | tested_at_zero)
    return rows._replace(left=np.maximum(rows.left, earliest), left_open=left_open)


def _informative(table: Table, layout: FrameLayout, rows: Observed, earliest: float) -> BoolArray:
    live = rows.subjects > 0
    blank = live & (rows.left == earliest) & ~rows.left_open & (rows.right == np.inf)
    blank &= not layout.has_deaths
    kept: BoolArray = live & ~blank
    if blank.any() or not kept.any():
        fault = table.describe(blank, f"neither end in {layout.left!r} and {layout.right!r}", None)
        if not kept.any():
            raise DataError(
                f"There are no rows to fit: {fault if blank.any() else 'every weight is 0'}."
            )
        if layout.weights is not None:
            count = rows.subjects[blank].sum()
            fault += f", and {count:,} subject{'s' * int(count != 1)} by {layout.weights!r}"
        warn(f"{fault}. Such rows say nothing about the time, and are left out.", DataWarning)
    return kept


def read_rows(frame: Frame, layout: FrameLayout, more: Sequence[tuple[str, Name]]) -> Checked:
    """`more` are other columns to load, each with the argument that names it."""
    table, counts, applied = _load(frame, layout, more)
    names = (layout.left, layout.right)
    if len(table.frame) == 0:
        raise DataError(
            f"The frame has no rows, so there is nothing in {names[0]!r} and {names[1]!r}."
        )
    require_memory(
        _BYTES_TO_READ_A_ROW * counts.size,
        f"Reading {counts.size:,} rows",
        "Give a lazy frame, or one row for each interval with its count in `weights=`.",
    )
    if counts.sum() > MOST_SUBJECTS:
        raise DataError(
            f"The counts in {layout.weights!r} add up to {counts.sum():,.0f}. "
            f"The most that icfid takes is {MOST_SUBJECTS:,.0f}."
        )
    (left, right), unit = read_times(
        table,
        names,
        layout.origin,
        layout.unit,
        origin_is_applied=applied,
        codes=layout.missing_codes,
    )
    _check_ends(table, layout, left, right)
    # Adding 0.0 turns -0.0 into 0.0.
    left, right = (
        np.where(np.isnan(left), -np.inf, left + 0.0),
        np.where(np.isnan(right), np.inf, right + 0.0),
    )
    written = Observed(
        left, right, *_brackets(table, layout.closed, left, right), counts.astype(np.int64)
    )
    earliest = _earliest_of(table, layout, written)

    if layout.missing_codes is None:
        check_codes(table, names, left, right, counts > 0, unit)
    if not (layout.closed or layout.is_parametric or CLOSED_COLUMN in table.internal):
        refuse_tied_limits(table, layout.right, left, right, counts > 0, earliest)
    if layout.schedule is not None or layout.window is not None:
        protocol = Schedule.checked(layout.schedule, layout.window, unit, layout.origin)
        left, right = protocol.applied(left, right, earliest)
        written = written._replace(left=left, right=right)

    if all(role != "entry" for role, _ in more):
        used = [*names, layout.weights, *[layout.origin] * isinstance(layout.origin, str | int)]
        used += [name for _, name in more]
        check_unused_entry(Opened.of(frame), used, names, layout.origin, layout.unit)

    rows = _from_earliest(written, earliest, layout.is_tested_at_zero)
    return Checked(
        table, written, rows, _informative(table, layout, rows, earliest), earliest, unit
    )


def _totals_by(codes: IntArray, group: IntArray, subjects: IntArray) -> IntArray:
    """Count the subjects of the groups that have these rising codes."""
    is_listed = np.isin(group, codes)
    place = codes.searchsorted(group[is_listed])
    return np.bincount(place, subjects[is_listed], codes.size).astype(np.int64)


def read_study(frame: Frame, layout: FrameLayout) -> Study:
    keys = layout.by or ()
    more = [("by", key) for key in keys]
    if layout.cause is not None:
        if layout.cause in keys:
            raise ValueError(f"Give {layout.cause!r} as `cause` alone, and not in `by` too.")
        more.append(("cause", layout.cause))
    table, written, rows, kept, earliest, unit = read_rows(frame, layout, more)
    group = group_codes(table, keys)
    if layout.weights is not None:
        refuse_totals(table, keys, rows.subjects)
    kinds = group
    if layout.cause is not None:
        causes = read_causes(table, layout.cause, kept, rows.right < np.inf)
        kinds = np.unique(group, return_inverse=True)[1] * (causes.max() + 1) + causes
    distinct, first = distinct_rows(rows, kinds, kept)
    starts = np.flatnonzero(np.diff(group[first], prepend=-1))
    codes = group[first[starts]]
    study = Study(
        keys=keys_at(table, keys, np.minimum.reduceat(first, starts)),
        starts=np.append(starts, first.size),
        rows=distinct,
        earliest=earliest,
        unit=unit,
        written=written,
        written_codes=group,
        codes=codes,
        unfollowed=_totals_by(codes, group[~kept], rows.subjects[~kept]),
    )
    return study if layout.cause is None else by_cause(study, table, layout.cause, causes, first)
