"""Read which event each row had, and make a group for each cause within each group."""

from dataclasses import replace

import numpy as np

from icfid._columns.labels import check_labels, spell
from icfid._columns.missing import missing_ids
from icfid._columns.suspicions import warn_of_markers
from icfid._errors import DataError, listed
from icfid._frames.table import Name, Table, factorize
from icfid._study.keys import Keys, keys_at
from icfid._study.study import Study
from icfid._types import BoolArray, IntArray

_MOST_CAUSES = 50


def read_causes(table: Table, name: Name, had_event: BoolArray) -> IntArray:
    """Number the causes from 1, in their order. A row with no event has 0, whatever it says."""
    if table.column(name).dtype.is_nested():
        raise DataError(f"Column {name!r} must hold one value in each row.")
    codes, levels = factorize(table.column(name))
    used = np.unique(codes[had_event & (codes >= 0)])
    is_blank = np.array(missing_ids([levels[k] for k in used]), bool)
    causes = [levels[k] for k in used[~is_blank]]
    choices = listed(list(map(spell, causes)) or ["there is none"], 10)
    table.refuse(
        had_event & ~np.isin(codes, used[~is_blank]),
        f"an event but no cause in {name!r}",
        f"Fill in one of the causes ({choices}), or "
        'give such rows a cause of their own, such as "unknown". To remove them, or to censor '
        "them, would bias every curve.",
    )
    if not 0 < len(causes) <= _MOST_CAUSES:
        raise DataError(
            f"The rows with an event have {len(causes):,} causes in {name!r}. There must be from 1 "
            f"to {_MOST_CAUSES}."
        )
    check_labels(name, causes, "values", "causes")
    numbers = np.where(had_event, used.searchsorted(codes) + 1, 0)
    warn_of_markers(table, name, causes, had_event, numbers[had_event] - 1)
    return numbers


def by_cause(study: Study, table: Table, name: Name, causes: IntArray, first: IntArray) -> Study:
    """Each group's rows come once for each cause. `first` is where each of them is in the table."""
    count = int(causes.max())
    examples = np.unique(causes, return_index=True)[1][-count:]
    groups, own = np.divmod(np.arange(study.n_groups * count), count)
    series = {column: values[groups] for column, values in study.keys.series.items()}
    series |= keys_at(table, (name,), examples[own]).series

    sizes = np.diff(study.starts)[groups]
    starts = np.append(0, sizes.cumsum())
    rows = np.arange(starts[-1]) + np.repeat(study.starts[groups] - starts[:-1], sizes)
    found = causes[first][rows]
    return replace(
        study,
        keys=Keys(series, study.keys.library, count),
        starts=starts,
        rows=study.rows.take(rows),
        codes=study.codes[groups],
        is_other=(found > 0) & (found != np.repeat(own + 1, sizes)) if count > 1 else None,
    )
