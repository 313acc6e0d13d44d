"""Count equal rows. They come back sorted, so that sums over them agree to the last bit."""

from typing import Any

import numpy as np
import polars as pl

from icfid._core.types import BoolArray, IntArray
from icfid._data.study.study import Observed

# Up to about here, a sort takes less time than starting a Polars query.
MOST_ROWS_SORTED = 5_000


def _by_sorting(columns: dict[str, Any], subjects: IntArray) -> tuple[IntArray, IntArray]:
    order = np.lexsort(list(columns.values())[::-1])
    changes = np.any([v[order[1:]] != v[order[:-1]] for v in columns.values()], axis=0)
    starts = np.flatnonzero(np.append(True, changes))
    return np.add.reduceat(subjects[order], starts), order[starts]


def _by_hashing(columns: dict[str, Any], subjects: IntArray) -> tuple[IntArray, IntArray]:
    counted = (
        pl.LazyFrame(columns | {"n": subjects, "first": np.arange(subjects.size)})
        .group_by(*columns)
        .agg(pl.col("n").sum(), pl.col("first").min())
        .sort(*columns)
        .collect()
    )
    return counted["n"].to_numpy(), counted["first"].to_numpy()


def distinct_rows(rows: Observed, group: IntArray, kept: BoolArray) -> tuple[Observed, IntArray]:
    """Return the distinct rows in order of group, and where each was first."""
    place = np.flatnonzero(kept)
    brackets = 2 * rows.left_open.view(np.uint8) + rows.right_closed
    columns: dict[str, Any] = {
        "group": group,
        "left": rows.left,
        "right": rows.right,
        "brackets": brackets,
    }
    count = _by_sorting if place.size <= MOST_ROWS_SORTED else _by_hashing
    subjects, first = count({k: v[place] for k, v in columns.items()}, rows.subjects[place])
    return rows.take(place[first])._replace(subjects=subjects), place[first]
