"""Reduce one row for each visit to one for each subject, or for each stretch between visits."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from icfid._columns.labels import check_labels, look_alikes, spell
from icfid._columns.missing import is_missing, missing_ids
from icfid._errors import DataError, DataWarning, counted, listed, warn
from icfid._frames.opening import Working
from icfid._frames.table import Name, factorize
from icfid._layouts.recode import EVENT, TIME, count_of, table_of, time_where
from icfid._types import Frame

_HAS_RESULT = ~nw.col(EVENT).is_null()
_TEXT_DTYPES = (nw.String, nw.Categorical, nw.Enum, nw.Object)


def _without_nan(working: Working, names: Sequence[Name]) -> Working:
    schema = working.frame.collect_schema()
    floats = [column for name in names if schema[column := working.internal[name]].is_float()]
    return working.with_frame(working.frame.with_columns(nw.col(c).fill_nan(None) for c in floats))


def _has_id(working: Working, name: Name) -> nw.Expr:
    column = nw.col(working.internal[name])
    if working.frame.collect_schema()[working.internal[name]] not in _TEXT_DTYPES:
        return ~column.is_null()
    _, distinct = factorize(table_of(working, name).column(name))
    blanks = list(compress(distinct, missing_ids(distinct)))
    check_labels(name, [value for value in distinct if value not in blanks], "ids", "subjects")
    return (
        ~column.is_null() & ~column.is_in(blanks).fill_null(False) if blanks else ~column.is_null()
    )


@dataclass(frozen=True)
class _Subjects:
    working: Working
    names: Sequence[Name]

    @property
    def ids(self) -> list[str]:
        return [self.working.internal[name] for name in self.names]

    def in_order(self, frame: Any) -> Any:
        try:
            return frame.sort(self.ids)
        except TypeError:  # ids of kinds that have no common order
            return frame

    def refuse(self, faulty: Any, problem: str, remedy: str) -> None:
        """Raise if `faulty`, which has one row for each subject, has any."""
        if count := count_of(self.working, faulty):
            first = self.working.collect(self.in_order(faulty.select(self.ids)).head(5)).rows()
            shown = listed(["/".join(map(spell, key)) for key in first])
            raise DataError(
                f"{counted(count, 'subject has', 'subjects have')} {problem} "
                f"({'/'.join(map(repr, self.names))}: "
                f"{shown}{', ...' if count > len(first) else ''}).\n{remedy}"
            )

    def constant(self, name: Name) -> Any | None:
        """Return each subject's one value of a column, or None if any subject has several."""
        working, column = self.working, self.working.internal[name]
        dtype = working.frame.collect_schema()[column]
        if dtype.is_nested():
            return None
        try:
            pairs = working.frame.select(*self.ids, column).drop_nulls(column).unique()
        except TypeError:  # Python objects that cannot be hashed
            return None
        if count_of(working, pairs) == count_of(working, pairs.select(self.ids).unique()):
            return pairs
        if dtype in _TEXT_DTYPES:
            self._explain_dropping(name, pairs)
        return None

    def at_first_positive(self, name: Name, found: Any) -> Any:
        """Each subject's value of a column at the visit that is its `right` in `found`."""
        positives = self.working.frame.filter(nw.col(EVENT) == 1)
        pairs = (
            positives.select(*self.ids, TIME, self.working.internal[name])
            .join(found.select(*self.ids, "right"), on=self.ids)
            .filter(nw.col(TIME) == nw.col("right"))
            .select(*self.ids, self.working.internal[name])
            .unique()
        )
        self.refuse(
            pairs.group_by(self.ids).agg(nw.len()).filter(nw.col("len") > 1),
            f"two values of {name!r} at the first positive visit",
            "Keep the cause that came first.",
        )
        return pairs

    def _explain_dropping(self, name: Name, pairs: Any) -> None:
        """Warn if a column varies only by a slip of the pen."""
        _, distinct = factorize(table_of(self.working, name).column(name))
        slips = [*look_alikes(distinct), *([value] for value in distinct if is_missing(value))]
        if not slips:
            return
        rows = self.working.collect(pairs).rows()
        usual = {value: alike[0] for alike in slips for value in alike}
        mended = {(*key, usual.get(value, value)) for *key, value in rows if not is_missing(value)}
        if len(mended) == len({row[:-1] for row in mended}):
            warn(
                f"Column {name!r} is left out, because it varies within a subject. It does so only "
                "by values written in another way: "
                f"{listed([ascii(value) for value in slips[0]])}. Write them alike, or make blanks "
                "null, to keep it.",
                DataWarning,
            )


def _checked(
    working: Working, names: Sequence[Name], time: Name, status: Name
) -> tuple[_Subjects, Any]:
    """The visits that have a subject, and each subject's `left` and `right`."""
    working = _without_nan(
        working, [name for name in working.internal if name not in (time, status)]
    )
    has_id = nw.all_horizontal(*(_has_id(working, name) for name in names), ignore_nulls=True)
    if nameless := count_of(working, working.frame.filter(~has_id & _HAS_RESULT)):
        raise DataError(
            f"{counted(nameless, 'row has', 'rows have')} a result in {status!r} but no "
            f"{' or '.join(map(repr, names))}.\nFill in the subject."
        )
    visits = working.frame.filter(has_id)
    subjects = _Subjects(working.with_frame(visits), names)
    ids = subjects.ids
    subjects.refuse(
        visits.filter(nw.col(TIME).is_null() & _HAS_RESULT).select(ids).unique(),
        f"a result in {status!r} with no {time!r}",
        "Fill in the time, or remove the visit.",
    )
    found = (
        visits.select(
            *ids, left=time_where(nw.col(EVENT) == 0), right=time_where(nw.col(EVENT) == 1)
        )
        .group_by(ids)
        .agg(nw.col("left").max(), nw.col("right").min())
    )
    subjects.refuse(
        found.filter(nw.col("left") >= nw.col("right")),
        f"a negative {status!r} at or after a positive one",
        "The event must be lasting. Correct the result, or drop visits after the first positive.",
    )
    return subjects, found


def one_row_for_each_subject(
    working: Working, names: Sequence[Name], time: Name, status: Name, cause: Name | None
) -> Frame:
    """`working` has TIME and EVENT."""
    subjects, found = _checked(working, names, time, status)
    kept, ids = list(names), subjects.ids
    for name in (name for name in working.internal if name not in (*names, time, status, cause)):
        if (pairs := subjects.constant(name)) is not None:
            found = found.join(pairs, on=ids, how="left")
            kept.append(name)
    if cause is not None:
        found = found.join(subjects.at_first_positive(cause, found), on=ids, how="left")
        kept.append(cause)
    return working.restored(nw.maybe_reset_index(subjects.in_order(found)), kept, ("left", "right"))


def one_row_for_each_stretch(
    working: Working, names: Sequence[Name], time: Name, status: Name
) -> Frame:
    """`working` is in memory. A stretch runs from a negative visit to the next with a result."""
    subjects, _ = _checked(working, names, time, status)
    visits = subjects.working.frame.filter(_HAS_RESULT)
    keys = np.array([factorize(visits[column])[0] for column in (*subjects.ids, TIME)])
    order = np.lexsort(keys[::-1])
    keys, is_positive = keys[:, order], visits[EVENT].to_numpy()[order] == 1
    same = keys[:, 1:] == keys[:, :-1]
    goes_on = same[:-1].all(axis=0)
    subjects.refuse(
        visits[order[1:][goes_on & same[-1] & ~is_positive[1:]]].select(subjects.ids).unique(),
        f"two results at one {time!r}",
        "Keep one of them, so that each stretch has one set of values.",
    )
    if prevalent := int((is_positive & np.append(True, ~goes_on)[: order.size]).sum()):
        warn(
            f"{counted(prevalent, 'subject was', 'subjects were')} positive at the first visit, so "
            "no stretch between visits leads up to the event. They are left out. If all were "
            "negative at time 0, add that visit.",
            DataWarning,
        )
    starts = np.flatnonzero(goes_on & ~is_positive[:-1])
    first, second = (nw.maybe_reset_index(visits[order[k]]) for k in (starts, starts + 1))
    stretches = first.with_columns(second[TIME], second[EVENT], entry=first[TIME]).with_columns(
        left=nw.when(nw.col(EVENT) == 0).then(nw.col(TIME)).otherwise(nw.col("entry")),
        right=time_where(nw.col(EVENT) == 1),
    )
    kept = [*names, *(name for name in working.internal if name not in (*names, time, status))]
    return working.restored(stretches, kept, ("entry", "left", "right"))
