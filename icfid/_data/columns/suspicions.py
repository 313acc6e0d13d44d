"""Warn of rows that can be read, but probably do not mean what they would be read as."""

import re
from collections.abc import Iterable, Sequence

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import DataWarning, listed, only_advising, warn
from icfid._core.types import BoolArray, FloatArray, IntArray, Unit
from icfid._data.columns.elapsed import SECONDS_IN
from icfid._data.frames.opening import plain
from icfid._data.frames.table import Name, Table, factorize

_CODE = re.compile(r"9{2,}(\.9+)?|9{2,}[78]|8{3,}|7{3,}|10{5,}")
# How many times the largest other value a code must be, to stand apart.
_APART = 1.5
_YEARS_APART = 50
_MARKER = re.compile(
    r"(?i:#?n/?a|n\.a\.|<na>|nan|nat|#?null!?|#(value|ref|div/0)!|\.[a-z_]|\?+)|\\N"
)
_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|overall|all groups)[:.]?")


def _is_code(value: float) -> bool:
    return _CODE.fullmatch(np.format_float_positional(value, trim="-")) is not None


def _high_code(ends: FloatArray, unit: Unit | None) -> float | None:
    """Return the least of the values at the top that look like a code for never."""
    largest = ends.max(initial=0.0)
    if unit is None:
        least = None
        below = float(largest)
        while _is_code(below):
            code = below
            below = float(ends[ends < below].max(initial=0.0))
            least = code if code > _APART * below > 0 else least
        return least
    far = _YEARS_APART * SECONDS_IN["years"] / SECONDS_IN[unit]
    if largest < far:
        return None
    # Counted from each subject's own earliest, one far date becomes many far times.
    times = np.unique(ends[ends > 0])
    leaps = np.flatnonzero((times[1:] > far) & (times[1:] > 5 * times[:-1]))
    return float(times[leaps[0] + 1]) if leaps.size else None


def _low_codes(left: FloatArray, right: FloatArray) -> FloatArray:
    """Return the negative values, if all look like codes and none is a step of an even scale."""
    ends = np.append(left, right)
    codes = np.unique(ends[(ends < 0) & (ends > -np.inf)])
    are_codes = codes.size <= 4 and all(
        code in (-1, -9, -88, -77) or _is_code(-code) for code in codes
    )
    if not are_codes or (right < 0).all():
        return codes[:0]
    # On a scale of whole numbers, such as logs of titres, -1 is followed by 0.
    is_step = (right[left == -1] == 0).all() if -1 not in right else 0 in right
    return codes[:0] if -1 in codes and is_step else codes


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
        what = (
            f"{high:.15g}{' or more' * bool((ends[ends < np.inf] > high).any())}"
            if unit is None
            else f"a time of {high:,.0f} {unit} or more"
        )
        warn(
            f"{table.describe(rows, f'{what} in {name!r}', None)}, far above all other times. It "
            "is read as a time. If it is a code for never, such as 999 or 9999-12-31, make it "
            "null.",
            DataWarning,
        )
    if (low := _low_codes(left[live], right[live])).size:
        in_left = live & np.isin(left, low)
        name, rows = (
            (names[0], in_left) if in_left.any() else (names[1], live & np.isin(right, low))
        )
        codes = " or ".join(f"{code:g}" for code in low)
        warn(
            f"{table.describe(rows, f'{codes} in {name!r}', None)}, and no other time is negative. "
            "It is read as a time. If it is a code for missing, make it null.",
            DataWarning,
        )


def warn_of_coded_numbers(table: Table, name: Name, values: FloatArray, kept: BoolArray) -> None:
    """Warn of the same codes in a covariate. Its `values` are those of the kept rows."""
    code = _high_code(values, None)
    least = values.min()
    if code is None and (least in (-1, -9, -88, -77) or (least < 0 and _is_code(-least))):
        # Arms may be coded as -1 and 1.
        others = values[values > least]
        code = least if others.size and others.min() >= 2 * (least == -1) else None
    if code is not None and np.unique(values).size > 2:
        rows = kept.copy()
        rows[kept] = values >= code if code > 0 else values == code
        warn(
            f"{table.describe(rows, f'{code:.15g} in {name!r}', None)}, far from all other values. "
            "It is read as a number. If it is a code for missing, fill it in or remove those rows.",
            DataWarning,
        )


def warn_of_markers(
    table: Table, name: Name, levels: Sequence[object], kept: BoolArray, codes: IntArray
) -> None:
    """Warn of text that other programs write for a blank. `codes` are the kept rows' levels."""
    texts = [level.strip() if isinstance(level, str) else "" for level in levels]
    marked = [k for k, text in enumerate(texts) if _MARKER.fullmatch(text)]
    # Among other codes of regions or countries, NA is North America or Namibia.
    are_codes = all(len(text) > 1 and text.isupper() and text.isalpha() for text in texts)
    if are_codes and any(len(text) == 2 and text != "NA" for text in texts):
        marked = [k for k in marked if texts[k] != "NA"]
    if marked:
        rows = kept.copy()
        rows[kept] = np.isin(codes, marked)
        markers = listed([repr(levels[k]) for k in marked])
        warn(
            f"{table.describe(rows, f'{markers} in {name!r}', None)}. It is read as a level of its "
            "own. If it marks a missing value, fill it in or remove those rows. If not, rename it.",
            DataWarning,
        )


def _warn_of_total(table: Table, name: Name, counts: np.ndarray) -> None:
    codes, distinct = factorize(table.column(name))
    named = np.array([*(_TOTAL.fullmatch(plain(v)) is not None for v in distinct), False])[codes]
    if named.any() and counts[named].sum() == counts[~named].sum() > 0:
        label = distinct[codes[named.argmax()]]
        warn(
            f"{table.describe(named, f'{label!r} in {name!r}', None)}, with as many subjects as "
            "all the others. If that is the table's total, remove it: it counts everyone twice.",
            DataWarning,
        )


def warn_of_totals(table: Table, names: Iterable[Name], counts: np.ndarray) -> None:
    """A table's own totals, read as more rows, count every subject twice."""
    for name in names:
        with only_advising():
            if table.column(name).dtype in (nw.String, nw.Categorical, nw.Enum, nw.Object):
                _warn_of_total(table, name, counts)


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
