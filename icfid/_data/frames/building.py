"""The frames that results are returned in, of the caller's library."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import polars as pl

from icfid._core.checks import choice
from icfid._core.errors import import_extra
from icfid._core.types import Frame, Library


def new_frame(columns: Mapping[Any, Any], library: Library) -> Frame:
    """Build a frame. A missing number is null in Polars and NaN in pandas."""
    if choice("library", library, Library) == "pandas":
        return import_extra("pandas", 'library="pandas"').DataFrame(columns)
    return pl.DataFrame(dict(columns), nan_to_null=True)


def new_series(values: list[Any], library: Library) -> nw.Series[Any]:
    return nw.from_native(new_frame({"key": values}, library)["key"], series_only=True)


def with_index(frame: Frame, index: Any) -> Frame:
    """Give a pandas frame the caller's index, if it has one row for each of theirs."""
    return frame.set_axis(index) if index is not None and len(index) == len(frame) else frame


def one_row(values: Mapping[str, float], library: Library) -> Frame:
    return new_frame({name: np.array([value]) for name, value in values.items()}, library)
