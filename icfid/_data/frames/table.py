"""Find the distinct values of rows in memory, and point messages to the rows at fault."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import DataError, counted, shortened
from icfid._core.types import BoolArray, IntArray, Library

Eager: TypeAlias = nw.DataFrame[Any]
Lazy: TypeAlias = nw.LazyFrame[Any]
Series: TypeAlias = nw.Series[Any]
Name: TypeAlias = str | int  # of a column; pandas allows numbers
_NULL_TYPES = ("NAType", "NaTType", "StataMissingValue")


def is_null(value: object) -> bool:
    """Return whether a library itself says that there is no value."""
    if isinstance(value, float | np.floating | Decimal):
        return math.isnan(value)
    return value is None or type(value).__name__ in _NULL_TYPES


@dataclass(frozen=True)
class Table:
    """This holds the caller's own rows, or an engine's distinct rows with their `repeats`."""

    frame: Eager
    internal: Mapping[Name, str]
    repeats: IntArray | None = None

    def column(self, name: Name) -> Series:
        return self.frame.get_column(self.internal[name])

    @property
    def library(self) -> Library:
        return "pandas" if self.frame.implementation.is_pandas() else "polars"

    @property
    def index(self) -> Any:
        """Return the index of the caller's own pandas rows, or None."""
        has_index = self.repeats is None and self.frame.implementation.is_pandas()
        return self.frame.to_native().index if has_index else None

    def rows_in(self, mask: BoolArray) -> int:
        return int(mask.sum() if self.repeats is None else self.repeats[mask].sum())

    def describe(self, mask: BoolArray, problem: str, show: Callable[[int], str] | None) -> str:
        """Write "3 rows have <problem> (first: row 17, <show>)"."""
        row = int(mask.argmax())
        details = [] if show is None else [shortened(show(row))]
        if self.repeats is None:
            details.insert(0, f"first: row {row}{self._index_label(row)}")
        where = f" ({'' if self.repeats is None else 'such as '}{', '.join(details)})"
        rows = counted(self.rows_in(mask), "row has", "rows have")
        return f"{rows} {problem}{where if details else ''}"

    def _index_label(self, row: int) -> str:
        if not self.frame.implementation.is_pandas():
            return ""
        (label,) = self.frame.to_native().index[row : row + 1].tolist()
        return "" if isinstance(label, int) and label == row else f" at index {label!r}"

    def refuse(
        self, mask: BoolArray, problem: str, remedy: str, show: Callable[[int], str] | None = None
    ) -> None:
        """Raise if any row is marked."""
        if mask.any():
            raise DataError(f"{self.describe(mask, problem, show)}.\n{remedy}")


def _factorize_pandas(native: Any) -> tuple[IntArray, list[Any]]:
    if getattr(getattr(native.dtype, "pyarrow_dtype", None), "ordered", False):
        native = native.array.__arrow_array__().to_pandas()  # a Categorical, which keeps the order
    try:
        codes, distinct = native.factorize(sort=True)
    except TypeError:  # values that have no common order, or Stata's, which have no hash
        codes, distinct = native.mask(native.map(is_null)).factorize()
    return np.asarray(codes, dtype=np.int64), distinct.tolist()


def factorize(series: Series) -> tuple[IntArray, list[Any]]:
    """Number the distinct values in sorted order, with -1 for every kind of null, and list them."""
    native = series.to_native()
    if series.implementation.is_pandas():
        codes, distinct = _factorize_pandas(native)
    elif series.dtype == nw.Object:
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(v, len(seen)) for v in native.to_list()], np.int64)
        distinct = list(seen)
    else:
        native = native.fill_nan(None) if series.dtype.is_float() else native
        values = native.drop_nulls().unique().sort()
        if values.is_empty():
            return np.full(len(native), -1), []
        numbered = native.replace_strict(values, np.arange(len(values)), default=-1)
        return numbered.to_numpy().astype(np.int64), values.to_list()
    present = np.array([not is_null(value) for value in distinct] + [False])
    if present[:-1].all():
        return codes, distinct
    renumbered = np.where(present, np.cumsum(present) - 1, -1)
    return renumbered[codes], [value for value in distinct if not is_null(value)]
