"""Refuse work that cannot fit in memory, before any of it is done."""

import os
from functools import cache
from pathlib import Path

import numpy as np

from icfid._curves.bounds import MOST_RECORDS_KEPT_WHOLE
from icfid._curves.storage import MOST_VERTICES_STORED
from icfid._errors import DataWarning, warn
from icfid._sampler.group import Settings
from icfid._study import Study

# Beyond this, neighbouring order statistics lie too close together for 64-bit floats.
MOST_SUBJECTS = 1e12

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_MEMORY = 16e9
_LEAST_GROUPS_OF_AN_ID = 50


@cache
def memory_bytes() -> float:
    """The machine's memory, or the container's if that is less."""
    try:
        memory = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        memory = _ASSUMED_MEMORY
    for path in _CGROUP_LIMITS:
        try:
            memory = min(memory, float(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return memory


def require_memory(needed: float, what: str, remedy: str) -> None:
    memory = memory_bytes()
    message = (
        f"{what} would take about {needed / 1e9:,.1f} GB, and this machine has "
        f"{memory / 1e9:,.1f} GB. {remedy}"
    )
    if needed > memory:
        raise MemoryError(message)
    if needed > memory / 2:
        warn(message, RuntimeWarning)


def _id_hint(study: Study) -> str | None:
    if study.n_groups < _LEAST_GROUPS_OF_AN_ID or np.median(study.sizes) > 1:
        return None
    return (
        f"by={list(study.keys.columns)} makes {study.n_groups:,} groups, most of them with a "
        "single row. Is it an id column?"
    )


def warn_of_id_column(study: Study) -> None:
    if (hint := _id_hint(study)) is not None:
        warn(hint, DataWarning)


def bytes_per_draw(study: Study) -> float:
    """Estimate what one draw of every group takes to store."""
    root_n = np.sqrt(study.sizes)
    exact = np.add.reduceat((study.left == study.right).astype(np.int64), study.starts[:-1])
    # Every exact time sets a record in both bounds. Of other rows, a few times sqrt(n) do.
    records = np.minimum(2 * np.diff(study.starts), 2 * exact + 4 * root_n)
    records = np.minimum(records, np.maximum(MOST_RECORDS_KEPT_WHOLE, 40 * root_n))
    vertices = np.where(records < MOST_RECORDS_KEPT_WHOLE, records / 2, records)
    return float(np.sum(80 + 12 * records + 16 * np.minimum(vertices, MOST_VERTICES_STORED)))


def check_sampling(study: Study, settings: Settings) -> None:
    draws = sum(settings.first_round())
    needed = draws * bytes_per_draw(study)
    if settings.solver == "cvxpy":
        needed += 16.0 * settings.grid_points * draws * study.n_groups
    require_memory(
        needed,
        f"Keeping {draws:,} draws for each of {study.n_groups:,} group(s)",
        _id_hint(study) or "Lower `draws`, or fit fewer groups at a time.",
    )
    warn_of_id_column(study)


def check_table(times: int, draws: int, rows: int) -> None:
    """Check a table of `rows` in all, read from `draws` at `times` in one group at a time."""
    require_memory(
        32.0 * times * draws + 100.0 * rows,
        f"A table of {rows:,} rows, read from {draws:,} draws at {times:,} times,",
        "Ask for fewer times, or lower `draws`.",
    )
