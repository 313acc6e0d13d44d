"""Read the columns that flag values as beyond a limit of detection."""

from typing import Any, Literal

import narwhals.stable.v2 as nw

from icfid._core.errors import DataError, counted
from icfid._data.frames.opening import Working
from icfid._data.frames.table import Name
from icfid._data.layouts.recode import TIME, count_of, recoded
from icfid._data.layouts.status import read_flag

IS_BELOW = nw.col("is_below")
IS_ABOVE = nw.col("is_above")
_NEW = {"<": "is_below", ">": "is_above"}


def _refuse_rows(rows: Working, faulty: nw.Expr, problem: str) -> None:
    if count := count_of(rows, rows.frame.filter(faulty)):
        raise DataError(f"{counted(count, 'row has', 'rows have')} {problem}")


def _with_flag(rows: Working, name: Name, sign: Literal["<", ">"]) -> Working:
    """Mark the rows on this sign's side. The other sign means its own side, wherever it stands."""
    says_measured = False
    other = "<" if sign == ">" else ">"

    def reader(_: object, __: object, distinct: list[Any]) -> dict[str, list[float]]:
        nonlocal says_measured
        flags = read_flag(name, distinct, sign)
        signs = [str(value).strip() for value in distinct]
        says_measured = any(x == 0 and s not in "<>" for s, x in zip(signs, flags, strict=True))
        return {"flag": flags, "opposite": [float(s == other) for s in signs]}

    rows = recoded(rows, name, reader)
    if says_measured:
        _refuse_rows(
            rows,
            nw.col("flag").is_null() & ~nw.col(TIME).is_null(),
            f"a value but a blank {name!r}, where other rows say that they were measured.\n"
            "Fill in the flag, or remove the row.",
        )
    marked = (
        (nw.col(_NEW[side]) | (nw.col(column).fill_null(0.0) == 1)).alias(_NEW[side])
        for side, column in ((sign, "flag"), (other, "opposite"))
    )
    return rows.with_frame(rows.frame.with_columns(marked))


def with_sides(rows: Working, value: Name, below: Name | None, above: Name | None) -> Working:
    """`rows` has TIME. Add IS_BELOW and IS_ABOVE, with no nulls."""
    rows = rows.with_frame(rows.frame.with_columns(nw.lit(False).alias(k) for k in _NEW.values()))
    if below is not None:
        rows = _with_flag(rows, below, "<")
    if above is not None:
        rows = _with_flag(rows, above, ">")
    _refuse_rows(rows, IS_BELOW & IS_ABOVE, f"both {below!r} and {above!r}.\nCorrect the flags.")
    _refuse_rows(
        rows,
        (IS_BELOW | IS_ABOVE) & nw.col(TIME).is_null(),
        f"a flag but no {value!r}.\nA flagged row needs its limit there.",
    )
    return rows
