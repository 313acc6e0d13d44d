"""Warn of rows that can be read, but probably do not mean what they would be read as."""

import re
from collections.abc import Sequence

import numpy as np

from icfid._errors import DataWarning, warn
from icfid._frames.elapsed import SECONDS_IN
from icfid._frames.table import Name, Table
from icfid._types import BoolArray, FloatArray, Unit

_CODE = re.compile(r"9{2,}(\.9+)?|9{2,}[78]|8{3,}|7{3,}|10{5,}")
# How many times the largest other value a code must be, to stand apart.
_APART = 1.5
_YEARS_APART = 50


def _high_code(ends: FloatArray, unit: Unit | None) -> float | None:
    """The least of the values at the top that look like a code for never."""
    largest = ends.max(initial=0.0)
    if unit is None:
        below = ends[ends < largest].max(initial=0.0)
        is_code = _CODE.fullmatch(np.format_float_positional(largest, trim="-"))
        return float(largest) if is_code and largest > _APART * below > 0 else None
    far = _YEARS_APART * SECONDS_IN["years"] / SECONDS_IN[unit]
    if largest < far:
        return None
    # Counted from each subject's own earliest, one far date becomes many far times.
    times = np.unique(ends[ends > 0])
    leaps = np.flatnonzero((times[1:] > far) & (times[1:] > 5 * times[:-1]))
    return float(times[leaps[0] + 1]) if leaps.size else None


def _low_code(left: FloatArray, right: FloatArray) -> float | None:
    """The one negative value, if it is only ever a left end, and no step of an even scale."""
    negative = (left < 0) & (left > -np.inf)
    if not negative.any() or (right < 0).any() or np.ptp(left[negative]) > 0:
        return None
    code = float(left[negative][0])
    is_code = code in (-1, -9) or _CODE.fullmatch(np.format_float_positional(-code, trim="-"))
    return code if is_code and (code != -1 or right[negative].max() > 0) else None


def warn_of_codes(
    table: Table,
    names: Sequence[Name],
    left: FloatArray,
    right: FloatArray,
    live: BoolArray,
    unit: Unit | None,
) -> None:
    ends = np.append(left[live], right[live])
    if (high := _high_code(ends[np.isfinite(ends)], unit)) is not None:
        in_right = live & (right >= high) & (right < np.inf)
        name, rows = (names[1], in_right) if in_right.any() else (names[0], live & (left >= high))
        what = f"{high:.15g}" if unit is None else f"a time of {high:,.0f} {unit} or more"
        warn(
            f"{table.describe(rows, f'{what} in {name!r}', None)}, far above all other times. It "
            "is read as a time. If it is a code for never, such as 999 or 9999-12-31, make it "
            "null.",
            DataWarning,
        )
    if (low := _low_code(left[live], right[live])) is not None:
        warn(
            f"{table.describe(live & (left == low), f'{low:g} in {names[0]!r}', None)}, and no "
            "other time is negative. It is read as a time. If it is a code for missing, make it "
            "null.",
            DataWarning,
        )


def warn_of_non_detects(
    table: Table, name: Name, left: FloatArray, right: FloatArray, live: BoolArray, earliest: float
) -> None:
    """Where values are measured or below a limit, "<1" and "at most 1" give different curves."""
    bounded = live & (np.maximum(left, earliest) < right) & (right < np.inf)
    if not bounded.any() or (left[bounded] > earliest).any():
        return
    if (tied := bounded & np.isin(right, right[live & (left == right)])).any():
        problem = f"a limit in {name!r} that other rows have as a measured value"
        warn(
            f"{table.describe(tied, problem, lambda row: f'{right[row]:g}')}. They are read as at "
            "most that value. If they are strictly below it, as non-detects are, give "
            '`closed="left"` or use `from_detection_limits`. To keep this reading, give '
            '`closed="right"`.',
            DataWarning,
        )
