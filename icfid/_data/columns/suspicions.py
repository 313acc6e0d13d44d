"""Refuse, or warn of, rows that can be read but may not mean what they would be read as."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import DataError, DataWarning, listed, only_advising, warn
from icfid._core.types import BoolArray, FloatArray, IntArray, Unit
from icfid._data.columns.elapsed import SECONDS_IN
from icfid._data.frames.opening import plain
from icfid._data.frames.table import Name, Table, factorize

# The numbers that the caller says stand for a blank; or None, if the caller has not said.
Codes: TypeAlias = FloatArray | None
_IF_NO_CODE = "If it is a real value, give `missing_codes=[]`."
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


def _doubt(table: Table, rows: BoolArray, code: float, problem: str, remedy: str) -> None:
    """A power of ten may top a scale, and one small value may be chance. Those get a warning."""
    message = f"{table.describe(rows, problem, None)}.\n{remedy} {_IF_NO_CODE}"
    is_round = code > 0 and np.log10(code) % 1 == 0
    if not (is_round or (table.rows_in(rows) == 1 and -10 < code < 100)):
        raise DataError(message)
    warn(message, DataWarning)


def check_codes(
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
        what = f"a time of {high:,.0f} {unit} or more"
        remedy = "If it is a code for never, such as 9999-12-31, make it null."
        if unit is None:
            codes = [f"{code:.15g}" for code in np.unique(ends[(ends >= high) & (ends < np.inf)])]
            what = " or ".join(codes)
            remedy = f"If it is a code for never, give `missing_codes=[{', '.join(codes)}]`."
        _doubt(table, rows, high, f"{what} in {name!r}, far above all other times", remedy)
    if (low := _low_codes(left[live], right[live])).size:
        codes = [f"{code:g}" for code in low]
        in_left = live & np.isin(left, low)
        name, rows = (names[0], in_left) if in_left.any() else (names[1], live & (right < 0))
        problem = f"{' or '.join(codes)} in {name!r}, where no other time is negative"
        remedy = f"If it is a code for missing, give `missing_codes=[{', '.join(codes)}]`."
        _doubt(table, rows, low[0], problem, remedy)


def check_coded_numbers(
    table: Table, name: Name, values: FloatArray, kept: BoolArray, codes: Codes
) -> None:
    """Look for the same codes in a covariate. Its `values` are those of the kept rows."""
    code = _high_code(values, None)
    least = values.min()
    if code is None and (least in (-1, -9, -88, -77) or (least < 0 and _is_code(-least))):
        # Arms may be coded as -1 and 1.
        others = values[values > least]
        code = least if others.size and others.min() >= 2 * (least == -1) else None
    if code is not None and np.unique(values).size > 2 and (codes is None or code in codes):
        rows = kept.copy()
        rows[kept] = values >= code if code > 0 else values == code
        remedy = "If it is a code for missing, fill it in or remove those rows."
        _doubt(table, rows, code, f"{code:.15g} in {name!r}, far from all other values", remedy)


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


def refuse_totals(table: Table, names: Iterable[Name], counts: np.ndarray) -> None:
    """A table's own totals, read as more rows, count every subject twice."""
    for name in names:
        named = np.zeros(counts.size, bool)
        with only_advising():
            if table.column(name).dtype in (nw.String, nw.Categorical, nw.Enum, nw.Object):
                codes, cells = factorize(table.column(name))
                named = np.array([*(bool(_TOTAL.fullmatch(plain(v))) for v in cells), False])[codes]
        if counts[named].sum() == counts[~named].sum() > 0:
            label = cells[codes[named.argmax()]]
            table.refuse(
                named,
                f"{label!r} in {name!r}, with as many subjects as all the others",
                "If that is the table's total, remove it: it counts everyone twice. If it is a "
                "group, rename it.",
            )


def refuse_tied_limits(
    table: Table, name: Name, left: FloatArray, right: FloatArray, live: BoolArray, earliest: float
) -> None:
    """Where values are measured or below a limit, "<1" and "at most 1" give different curves."""
    bounded = live & (np.maximum(left, earliest) < right) & (right < np.inf)
    if bounded.any() and not (left[bounded] > earliest).any():
        table.refuse(
            bounded & np.isin(right, right[live & (left == right)]),
            f"a limit in {name!r} that other rows have as a measured value",
            'If they are strictly below it, as non-detects are, give `closed="left"` or use '
            '`from_detection_limits`. If they are at most that value, give `closed="right"`.',
            lambda row: f"{right[row]:g}",
        )
