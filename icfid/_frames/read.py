"""The one way in: check the caller's rows, and count the distinct intervals of each group."""

from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import polars as pl

from icfid._errors import DataError, DataWarning, warn
from icfid._frames.elapsed import origin_is_column, read_times
from icfid._frames.engine import Counted, count_in_engine
from icfid._frames.keys import group_codes, keys_at
from icfid._frames.schedule import Schedule
from icfid._frames.table import Table, open_frame, require_columns
from icfid._frames.values import read_counts
from icfid._limits import MOST_SUBJECTS
from icfid._study import Study
from icfid._types import BoolArray, Closed, FloatArray, Frame, Unit


class Layout(NamedTuple):
    """Where the intervals are in a frame, and how to read them."""

    left: str
    right: str
    by: tuple[str, ...] | None
    weights: str | None
    closed: Closed
    origin: Any
    unit: Unit
    schedule: Any
    window: Any


def _check_ends(
    table: Table,
    names: list[str],
    left: FloatArray,
    right: FloatArray,
    closed: Closed,
    origin: float,
) -> None:
    """Refuse intervals that are empty. NaN is an open end here."""
    left_name, right_name = map(repr, names)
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
    table.refuse(
        left > right,
        f"{left_name} after {right_name}",
        "Are the two columns swapped?",
        lambda row: f"{left[row]} > {right[row]}",
    )
    if closed in ("left", "neither"):
        table.refuse(
            (right == origin) & (left != right),
            f"an event before time 0 ({right_name} is 0, and closed={closed!r} leaves 0 out)",
            f"For an event at 0, set {left_name} to 0 as well.",
        )


def _informative_rows(
    table: Table,
    names: list[str],
    left: FloatArray,
    right: FloatArray,
    live: BoolArray,
    origin: float,
) -> BoolArray:
    blank = live & (left == origin) & (right == np.inf)
    kept: BoolArray = live & ~blank
    problem = f"neither end in {names[0]!r} and {names[1]!r}"
    if not kept.any():
        cause = table.describe(blank, problem, None) if blank.any() else "every weight is 0"
        raise DataError(f"There are no rows to fit: {cause}.")
    if blank.any():
        warn(
            f"{table.describe(blank, problem, None)}. Such rows say nothing about the time, and "
            "are left out.",
            DataWarning,
        )
    return kept


def _load(
    frame: Frame, ends: list[str], keys: tuple[str, ...], weights: str | None, origin: Any
) -> Counted:
    opened = open_frame(frame)
    is_column = origin_is_column(origin, opened.collect_schema().names())
    wanted = [("left", ends[0]), ("right", ends[1]), *(("by", key) for key in keys)]
    wanted += [("weights", weights)] if weights is not None else []
    wanted += [("origin", origin)] if is_column else []
    require_columns(opened, wanted)
    if isinstance(opened, nw.LazyFrame):
        distinct_ends = list(dict.fromkeys(ends))
        origin_column = origin if is_column else None
        return count_in_engine(opened, distinct_ends, keys, weights, origin_column, MOST_SUBJECTS)
    table = Table(opened)
    if weights is None:
        return Counted(table, np.ones(len(opened)), False)
    return Counted(table, read_counts(table, weights, MOST_SUBJECTS), False)


def read_study(frame: Frame, layout: Layout) -> Study:
    left, right, by, weights, closed, origin, unit, schedule, window = layout
    key_columns, names = by or (), [left, right]
    table, counts, applied = _load(frame, names, key_columns, weights, origin)
    if len(table.frame) == 0:
        raise DataError(f"The frame has no rows, so there is nothing in {left!r} and {right!r}.")
    (lefts, rights), has_unit = read_times(table, names, origin, unit, origin_is_applied=applied)

    live = counts > 0
    any_negative = (live & (((lefts < 0) & (lefts > -np.inf)) | (rights < 0))).any()
    start = -np.inf if any_negative else 0.0
    _check_ends(table, names, lefts, rights, closed, start)
    # Adding 0.0 turns -0.0 into 0.0.
    lefts = np.where(np.isnan(lefts) | (lefts == -np.inf), start, lefts + 0.0)
    rights = np.where(np.isnan(rights), np.inf, rights + 0.0)
    if schedule is not None or window is not None:
        protocol = Schedule.checked(schedule, window, unit if has_unit else None, origin)
        lefts, rights = protocol.applied(lefts, rights, start)
    rows = np.flatnonzero(_informative_rows(table, names, lefts, rights, live, start))
    if counts.sum() > MOST_SUBJECTS:
        raise DataError(
            f"The counts in {weights!r} add up to {counts.sum():,.0f}. "
            f"The most that icfid takes is {MOST_SUBJECTS:,.0f}."
        )

    columns = {"group": group_codes(table, key_columns), "left": lefts, "right": rights}
    distinct = (
        pl.DataFrame({name: values[rows] for name, values in columns.items()})
        .with_columns(count=counts[rows].astype(np.int64), row=rows)
        .group_by(*columns)
        .agg(pl.col("count").sum(), pl.col("row").min())
        .sort("group")
    )
    starts = np.flatnonzero(np.diff(distinct["group"].to_numpy(), prepend=-1))
    return Study(
        keys=keys_at(table, key_columns, np.minimum.reduceat(distinct["row"].to_numpy(), starts)),
        starts=np.append(starts, distinct.height),
        left=distinct["left"].to_numpy(),
        right=distinct["right"].to_numpy(),
        count=distinct["count"].to_numpy(),
        closed=closed,
        origin=start,
        unit=unit if has_unit else None,
    )
