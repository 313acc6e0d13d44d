"""Read the time by which each row's event had to come, for the row to be in the data."""

from typing import Any

import numpy as np

from icfid._core.rounding import ROUNDING
from icfid._core.types import FloatArray, Frame
from icfid._data.columns.elapsed import origin_is_column, read_limit
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name
from icfid._data.study.keys import Keys, group_codes, keys_at
from icfid._data.study.read import Checked, FrameLayout, read_rows
from icfid._data.study.study import Observed


def until_columns(frame: Frame, layout: FrameLayout, until: Any) -> list[tuple[str, Name]]:
    """Return the columns to load for it. An engine must leave the origin for it too."""
    names = Opened.of(frame).names
    both = (("until", until), ("origin", layout.origin))
    return [
        (role, name) for role, name in both if until is not None and origin_is_column(name, names)
    ]


def until_times(checked: Checked, layout: FrameLayout, given: Any) -> FloatArray:
    table, _, rows, kept, _, _ = checked
    until = read_limit(table, "until", given, layout.right, layout.origin, layout.unit)
    table.refuse(
        np.isnan(until) & kept,
        "no time in `until`",
        "Fill it in. For no limit, give inf or a far date.",
    )
    with np.errstate(invalid="ignore"):
        is_at_limit = np.abs(until - rows.right) < ROUNDING * np.abs(until)
    until = np.where(is_at_limit, rows.right, until)
    table.refuse(
        (rows.right == np.inf) & (until < np.inf) & kept,
        f"no event in {layout.right!r}",
        "With `until`, the data hold only those with an event by then. Remove the rest. Or, if "
        "every subject is listed, leave out `until`: those rows are then right-censored.",
    )
    table.refuse(
        (rows.right > until) & kept,
        f"{layout.right!r} after `until`",
        "Such an event could not have been seen. Correct the row, or give a later `until`.",
        lambda row: f"{rows.right[row]:.15g} > {until[row]:.15g}",
    )
    return until


def read_truncated(
    frame: Frame, layout: FrameLayout, until: Any
) -> tuple[Keys, list[tuple[Observed, FloatArray]]]:
    """Return each group's rows, with their times of `until`."""
    if layout.cause is not None:
        raise ValueError("`until` is for one kind of event. Leave out `cause`.")
    by = layout.by or ()
    checked = read_rows(
        frame, layout, [*(("by", key) for key in by), *until_columns(frame, layout, until)]
    )
    times = until_times(checked, layout, until)
    table, _, rows, kept, _, _ = checked
    codes = group_codes(table, by)
    order = np.flatnonzero(kept)[np.argsort(codes[kept], kind="stable")]
    members = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    keys = keys_at(table, by, np.array([index[0] for index in members]))
    return keys, [(rows.take(index), times[index]) for index in members]
