"""Group keys: their order, their names, and the slips that split one group in two."""

import datetime as dt
import math
import numbers
from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from icfid._errors import DataError, DataWarning, listed, warn
from icfid._frames.table import Eager, Table, factorize
from icfid._types import IntArray


def _is_null(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def spell(value: Any) -> str:
    """Write a key so that it is the same in every library and dtype."""
    if _is_null(value):
        return "null"
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, numbers.Real | Decimal):
        whole = math.isfinite(value) and value == math.floor(value)
        return str(math.floor(value)) if whole else repr(float(value))
    if isinstance(value, dt.datetime):
        if value.tzinfo is not None:
            return value.astimezone(dt.UTC).isoformat()
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds()} s"
    return repr(str(value)) if isinstance(value, str) else str(value)


@dataclass(frozen=True)
class Keys:
    """One row for each group, sorted, in the caller's library and dtypes."""

    columns: tuple[str, ...]
    frame: Eager

    @cached_property
    def values(self) -> list[tuple[Any, ...]]:
        if not self.columns:
            return [()]
        # A Float32 key is spelled by its shortest decimal, as the same key in Float64 would be.
        narrow = [name for name in self.columns if self.frame.get_column(name).dtype == nw.Float32]
        lists = {name: self.frame.get_column(name).to_list() for name in self.columns}
        for name in narrow:
            lists[name] = [v if _is_null(v) else float(str(np.float32(v))) for v in lists[name]]
        return list(zip(*lists.values(), strict=True))

    @cached_property
    def spellings(self) -> list[str]:
        return [", ".join(map(spell, key)) for key in self.values]

    def name(self, group: int) -> str:
        """How messages speak of a group."""
        if not self.columns:
            return "the data"
        pairs = zip(self.columns, self.values[group], strict=True)
        return "group " + ", ".join(f"{column}={spell(value)}" for column, value in pairs)

    def label(self, group: int) -> str:
        """How legends and tables show a group."""
        return ", ".join(v if isinstance(v, str) else spell(v) for v in self.values[group])

    def split_at(self, reference: object) -> tuple[int, list[int]]:
        """Return the reference group and the others."""
        if len(self.values) < 2:
            raise ValueError("A comparison needs at least two groups: give `by=`.")
        base = 0 if reference is None else self._find(reference)
        return base, [index for index in range(len(self.values)) if index != base]

    def _find(self, key: object) -> int:
        spelling = ", ".join(map(spell, key if isinstance(key, tuple | list) else (key,)))
        if spelling not in self.spellings:
            raise ValueError(
                f"`reference` is {key!r}, which is not a group. The groups are: "
                f"{listed([f'({s})' if len(self.columns) > 1 else s for s in self.spellings], 20)}."
            )
        return self.spellings.index(spelling)


def _check_spelling(name: str, distinct: list[Any]) -> None:
    alike = defaultdict(list)
    for value in distinct:
        if isinstance(value, str):
            alike[value.strip().casefold()].append(value)
    for values in alike.values():
        shown = listed([repr(value) for value in values])
        if len({value.strip() for value in values}) < len(values):
            raise DataError(
                f"Column {name!r} has keys that differ only in the spaces around them: {shown}.\n"
                "Strip the spaces, or these would be separate groups."
            )
        if len(values) > 1:
            warn(
                f"Column {name!r} has keys that differ only in case: {shown}. "
                "They are separate groups.",
                DataWarning,
            )


def group_codes(table: Table, columns: tuple[str, ...]) -> IntArray:
    """Give each row a number that sorts as its keys do, nulls last. Numbers may be skipped."""
    combined = np.zeros(len(table.frame), dtype=np.int64)
    for place, name in enumerate(columns):
        series = table.frame.get_column(name)
        if series.dtype.is_nested():
            raise DataError(f"Column {name!r} has dtype {series.dtype}, which cannot be a key.")
        codes, distinct = factorize(series)
        _check_spelling(name, distinct)
        combined = combined * (len(distinct) + 1) + np.where(codes < 0, len(distinct), codes)
        if 0 < place < len(columns) - 1:
            combined = np.unique(combined, return_inverse=True)[1]  # or it could overflow
    return combined


def keys_at(table: Table, columns: tuple[str, ...], rows: IntArray) -> Keys:
    frame = nw.maybe_reset_index(table.frame[rows].select(*columns))
    if frame.implementation.is_polars():
        frame = nw.from_native(frame.to_native().fill_nan(None))
    return Keys(columns, frame)
