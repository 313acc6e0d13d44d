"""Have a lazy frame's own engine count its distinct rows, and collect only those.

Rows that are at fault stay distinct from sound ones, so the usual checks find them in the counts.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import only_advising
from icfid._core.types import FloatArray
from icfid._data.columns.elapsed import refuse_missing_origin
from icfid._data.columns.values import MOST_SUBJECTS, read_counts
from icfid._data.frames import duck
from icfid._data.frames.opening import Working
from icfid._data.frames.table import Lazy, Name, Table

_ROWS = "n_rows"
_TOTAL = "n_subjects"
_NO_ORIGIN = "no_origin"


class Counted(NamedTuple):
    table: Table
    counts: FloatArray
    origin_is_applied: bool


def _common_datetime(dtypes: list[Any], is_duckdb: bool) -> nw.Datetime | None:
    """Return the dtype in which the engine can subtract these columns, if that is plain."""
    # Whether zoned times are dates or instants depends on their values.
    if not all(k in (nw.Date, nw.Datetime) and not getattr(k, "time_zone", None) for k in dtypes):
        return None
    in_nanoseconds = [getattr(dtype, "time_unit", None) == "ns" for dtype in dtypes]
    if any(in_nanoseconds) and (is_duckdb or not all(in_nanoseconds)):
        return None
    return nw.Datetime("ns" if all(in_nanoseconds) else "us")


def _subtract_origin(frame: Lazy, ends: list[str], origin: str, common: nw.Datetime) -> Lazy:
    dated = nw.any_horizontal(*(~nw.col(end).is_null() for end in ends), ignore_nulls=True)
    return frame.with_columns(
        (nw.col(origin).is_null() & dated).alias(_NO_ORIGIN),
        *((nw.col(end).cast(common) - nw.col(origin).cast(common)).alias(end) for end in ends),
    )


def count_lazily(
    working: Working,
    end_names: Sequence[Name],
    key_names: Sequence[Name],
    weights_name: Name | None,
    origin_name: Name | None,
) -> Counted:
    frame = working.frame
    internal = working.internal
    is_duckdb = working.backend == "duckdb"
    ends, keys = ([internal[name] for name in names] for names in (end_names, key_names))
    if is_duckdb and ends[0] != ends[1]:
        frame = nw.from_native(duck.with_open_ends(frame.to_native(), *ends))
    ends = list(dict.fromkeys(ends))
    distinct = [*keys, *ends]
    schema = frame.collect_schema()
    common = None
    if origin_name is not None:
        origin = internal[origin_name]
        if not {*keys} & {*ends, origin}:
            common = _common_datetime([schema[name] for name in (*ends, origin)], is_duckdb)
        if common is not None:
            frame = _subtract_origin(frame, ends, origin, common)
        distinct.append(origin if common is None else _NO_ORIGIN)

    totals = [nw.len().alias(_ROWS)]
    summed = False
    if weights_name is not None:
        weights = internal[weights_name]
        if summed := weights not in distinct and schema[weights].is_numeric():
            # Sound weights are summed and then blanked to 0. Faulty ones stay, to be quoted.
            weight = nw.col(weights).cast(nw.Float64)
            sound = (weight >= 0) & (weight <= MOST_SUBJECTS) & (weight == weight.floor())
            frame = frame.with_columns(
                weight.alias(_TOTAL), nw.when(sound).then(0.0).otherwise(weight).alias(weights)
            )
            totals.append(nw.col(_TOTAL).sum())
        distinct.append(weights)

    distinct = list(dict.fromkeys(distinct))
    counts = frame.select(*distinct, *([_TOTAL] if summed else [])).group_by(distinct).agg(totals)
    collected = working.collect(counts)
    # An engine gives its groups in any order, and a model's sums would round differently each time.
    with only_advising():  # some values have no order
        collected = nw.maybe_reset_index(collected.sort(distinct))
    table = Table(collected, internal, collected[_ROWS].to_numpy().astype(np.int64))
    if common is not None:
        refuse_missing_origin(table, collected[_NO_ORIGIN].to_numpy().astype(bool), origin_name)
    subjects = collected[_ROWS].to_numpy().astype(np.float64)
    if weights_name is not None:
        subjects *= read_counts(table, weights_name, end_names)
        if summed:
            subjects = np.rint(np.nan_to_num(collected[_TOTAL].to_numpy().astype(np.float64)))
    return Counted(table, subjects, common is not None)
