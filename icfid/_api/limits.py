"""Before any draws are made, refuse a fit that has no room, and warn of doubtful groups."""

import numpy as np

from icfid._columns.labels import BLANK, shown
from icfid._curves.bounds import MOST_RECORDS_KEPT_WHOLE
from icfid._curves.storage import MOST_VERTICES_STORED
from icfid._errors import DataWarning, counted, warn
from icfid._machine import require_memory
from icfid._sampler.group import Settings
from icfid._study.study import Study
from icfid._types import FloatArray

_LEAST_GROUPS_OF_AN_ID = 50
_BYTES_TO_READ_A_GROUP = 600_000  # its guard, and the further draws that small groups need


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


def warn_of_blank_keys(study: Study) -> None:
    """SPSS and spreadsheets give empty text for a missing value."""
    for name, keys in zip(study.keys.columns, zip(*study.keys.values, strict=True), strict=True):
        if subjects := study.sizes @ [shown(key) == BLANK != key for key in keys]:
            warn(
                f"{counted(int(subjects), 'subject has', 'subjects have')} a blank in {name!r}. "
                f'They are a group, shown as "{BLANK}". Remove them if their group is unknown.',
                DataWarning,
            )


def bytes_per_draw(study: Study) -> FloatArray:
    """Estimate what one draw of each group takes to store."""
    root_n = np.sqrt(study.sizes)
    is_exact = study.rows.left == study.rows.right
    if study.is_other is not None:  # a draw is kept only up to the fold
        is_exact &= ~study.is_other
    exact = np.add.reduceat(is_exact.astype(np.int64), study.starts[:-1])
    # Every exact time sets a record in both bounds. Of other rows, a few times sqrt(n) do.
    records = np.minimum(2 * np.diff(study.starts), 2 * exact + 4 * root_n)
    records = np.minimum(records, np.maximum(MOST_RECORDS_KEPT_WHOLE, 40 * root_n))
    vertices = np.where(records < MOST_RECORDS_KEPT_WHOLE, records / 2, records)
    return np.asarray(80 + 12 * records + 16 * np.minimum(vertices, MOST_VERTICES_STORED))


def check_sampling(study: Study, settings: Settings, keeps_draws: bool, threads: int) -> None:
    """Unless it keeps them, a call holds the draws of only those groups that are in hand."""
    draws = settings.first_draws
    held = study.n_groups if keeps_draws else min(study.n_groups, 2 * threads)
    needed = draws * np.sort(bytes_per_draw(study))[-held:].sum() + _BYTES_TO_READ_A_GROUP * held
    if settings.solver == "cvxpy":
        needed += 16.0 * settings.grid_points * draws * held
    require_memory(
        needed,
        f"Keeping {draws:,} draws for each of {held:,} group(s)",
        _id_hint(study) or "Lower `draws`, or fit fewer groups at a time.",
    )
