"""Read which event each row had, and make a group for each cause within each group."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from icfid._core.errors import DataError, DataWarning, listed, warn
from icfid._core.machine import require_memory
from icfid._core.types import BoolArray, IntArray
from icfid._data.columns.labels import check_labels, is_missing, missing_ids, spell
from icfid._data.columns.suspicions import warn_of_markers
from icfid._data.columns.values import parse_number
from icfid._data.columns.variables import factorized
from icfid._data.frames.opening import plain
from icfid._data.frames.table import Name, Table
from icfid._data.study.keys import Keys, keys_at
from icfid._data.study.study import Study

_MOST_CAUSES = 50
_BYTES_OF_A_ROW_OF_A_CAUSE = 150.0
_NO_EVENT = re.compile(
    r"0(\.0*)?|false|no|none|well|"
    r".*(censor|alive|no event|event.free|lost|withdr|end of|drop.?out).*"
)


def _warn_of_doubtful_causes(
    table: Table, name: Name, codes: IntArray, levels: list[Any], kept: BoolArray, ended: BoolArray
) -> None:
    """Compare the labels of the rows that have `ended` in an event with those of the others."""
    events, censored = (
        np.bincount(codes[rows] % (len(levels) + 1), minlength=len(levels) + 1)
        for rows in (kept & ended, kept & ~ended)
    )
    is_blank = np.array([*map(is_missing, levels), True])
    texts = [*map(plain, levels), ""]
    says_none = np.array([_NO_EVENT.fullmatch(text) is not None for text in texts])
    is_their_label = (censored > events) & (censored == censored[~is_blank].sum())
    is_their_label |= [text.startswith("censor") for text in texts]
    # Without a label that says so, the most common one is taken to mean no event.
    lacking = (events == 0) & (censored > 0) & ~is_blank & ~says_none
    if lacking.any() and not censored[is_blank | says_none].any():
        lacking[(censored * lacking).argmax()] = False
    for marked, rows, problem, remedy in (
        (
            (events > 0) & says_none & is_their_label,
            ended,
            "an event, but {} in {!r}, which is the label of censored rows",
            "It is read as a cause. Correct the cause, or make the row right-censored.",
        ),
        (
            lacking,
            ~ended,
            "{} in {!r}, and every such row is right-censored",
            "If it is a cause, give those rows their right end. If it is not, make it null.",
        ),
    ):
        if marked.any():
            doubt = problem.format(spell(levels[k := int(marked.argmax())]), name)
            warn(
                f"{table.describe(kept & rows & (codes == k), doubt, None)}. {remedy}", DataWarning
            )


def _warn_of_equal_numbers(name: Name, causes: list[Any]) -> None:
    spellings = defaultdict(list)
    for cause in causes:
        spellings[parse_number(cause)].append(repr(cause))
    for number, alike in spellings.items():
        if number is not None and len(alike) > 1:
            warn(
                f"Column {name!r} writes one number in several ways: {listed(alike)}. They are "
                "separate causes.",
                DataWarning,
            )


def read_causes(table: Table, name: Name, kept: BoolArray, ended: BoolArray) -> IntArray:
    """Number the causes from 1, in their order. A row with no event has 0, whatever it says."""
    codes, levels = factorized(table, name)
    had_event = kept & ended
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
    _warn_of_equal_numbers(name, causes)
    _warn_of_doubtful_causes(table, name, codes, levels, kept, ended)
    numbers = np.where(had_event, used.searchsorted(codes) + 1, 0)
    warn_of_markers(table, name, causes, had_event, numbers[had_event] - 1)
    return numbers


def keys_of_causes(table: Table, name: Name, causes: IntArray) -> Keys:
    return keys_at(table, (name,), np.unique(causes, return_index=True)[1][-causes.max() :])


def numbered_as(numbers: IntArray, causes: Keys, fitted: Keys) -> IntArray:
    """Give new rows' causes the numbers that they have in a model."""
    if unknown := [name for name in causes.spellings if name not in fitted.spellings]:
        raise DataError(
            f"The model has no cause {listed(unknown)}. It has {listed(fitted.spellings)}."
        )
    return np.array([0, *(1 + fitted.spellings.index(name) for name in causes.spellings)])[numbers]


def by_cause(study: Study, table: Table, name: Name, causes: IntArray, first: IntArray) -> Study:
    """Each group's rows come once for each cause. `first` is where each of them is in the table."""
    count = int(causes.max())
    require_memory(
        _BYTES_OF_A_ROW_OF_A_CAUSE * count * first.size,
        f"{first.size:,} distinct rows, once for each of {count} causes,",
        "Join the rare causes into one, or round the times so that more rows are equal.",
    )
    keys = study.keys.with_causes(keys_of_causes(table, name, causes))
    groups, cause_of_group = keys.places
    sizes = np.diff(study.starts)[groups]
    starts = np.append(0, sizes.cumsum())
    rows = np.arange(starts[-1]) + np.repeat(study.starts[groups] - starts[:-1], sizes)
    row_causes = causes[first][rows]
    return replace(
        study,
        keys=keys,
        starts=starts,
        rows=study.rows.take(rows),
        codes=study.codes[groups],
        unfollowed=study.unfollowed[groups],
        is_other=(row_causes > 0) & (row_causes != np.repeat(cause_of_group + 1, sizes))
        if count > 1
        else None,
    )
