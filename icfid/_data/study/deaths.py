"""Read the deaths that go with an illness: each row's last news, and whether that is a death."""

from functools import partial
from typing import Any

import numpy as np

from icfid._core.errors import DataError
from icfid._core.rounding import ROUNDING
from icfid._core.types import BoolArray, FloatArray
from icfid._data.columns.elapsed import read_times
from icfid._data.columns.suspicions import check_codes
from icfid._data.frames.table import Name, factorize
from icfid._data.layouts.status import read_status
from icfid._data.study.read import Checked, FrameLayout


def read_deaths(
    checked: Checked,
    layout: FrameLayout,
    names: tuple[Name, Name],
    entry: FloatArray,
    event_value: Any,
) -> tuple[FloatArray, BoolArray]:
    """`names` are the columns `time` and `died`."""
    table, _, rows, kept, _, _ = checked
    of_time, of_death = names
    read = partial(
        read_times,
        table,
        origin=layout.origin,
        unit=layout.unit,
        origin_is_applied=False,
        codes=layout.missing_codes,
    )
    (time, _), unit = read((of_time, of_time))
    remedy = "For someone who is alive, give the time of the last news."
    table.refuse(~np.isfinite(time) & kept, f"no time in {of_time!r}", remedy)
    if unit != checked.unit:
        raise DataError(f"{of_time!r} must hold the same kind of time as {layout.left!r}.")
    if layout.missing_codes is None:
        check_codes(table, (of_time, of_time), time, time, kept, unit)
    codes, distinct = factorize(table.column(of_death))
    status = np.append(read_status(of_death, distinct, event_value), np.nan)[codes]
    table.refuse(
        np.isnan(status) & kept, f"no value in {of_death!r}", "Say who was alive at the last news."
    )
    died = status == 1
    (left, right), _ = read((layout.left, layout.right))  # as they were before any schedule
    latest = time + ROUNDING * np.abs(time)
    is_ill_later = (right > latest) & (right < np.inf)
    table.refuse(
        is_ill_later & died & kept,
        f"an illness after death ({layout.right!r} after {of_time!r})",
        f"For an illness that was found at death, give the time of death in {layout.right!r}.",
        lambda row: f"{right[row]:.15g} > {time[row]:.15g}",
    )
    visit = np.where(is_ill_later, right, left)
    table.refuse(
        (visit > latest) & kept,
        f"a visit after {of_time!r}",
        "That column is the death or the last news, so no visit comes later.",
        lambda row: f"{visit[row]:.15g} > {time[row]:.15g}",
    )
    table.refuse(
        ((entry > latest) | (died & (time <= entry))) & kept,
        f"{of_time!r} before entry, or a death at entry",
        "Such subjects were never at risk. Correct the time, or remove them.",
    )
    table.refuse(
        (rows.right <= 0) & kept,
        f"an illness by time 0 in {layout.right!r}",
        "The model is of subjects who are well at the start. Remove the others.",
    )
    return np.maximum(time, entry), died
