"""Reduce one row for each visit to one for each subject, or for each stretch between visits."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import DataError, DataWarning, counted, listed, only_advising, warn
from icfid._core.rounding import ROUNDING
from icfid._core.types import BoolArray, Frame, IntArray
from icfid._data.columns.elapsed import constant_time, on_one_clock
from icfid._data.columns.labels import check_labels, is_missing, look_alikes, missing_ids, spell
from icfid._data.columns.values import read_values
from icfid._data.frames.opening import Working
from icfid._data.frames.table import Name, Table, factorize
from icfid._data.layouts.gaps import VisitGaps
from icfid._data.layouts.recode import (
    DIED,
    EVENT,
    EXACT,
    TIME,
    count_of,
    table_of,
    time_where,
)

_HAS_RESULT = ~nw.col(EVENT).is_null()
_IS_DATED = nw.col(EXACT) == 1
_SUBJECTS_LOOKED_AT = 20_000  # for the lengths of their gaps
_TEXT_DTYPES = (nw.String, nw.Categorical, nw.Enum, nw.Object)
_MICROSECONDS_IN_A_DAY = 86_400e6


class Visits(NamedTuple):
    """These are the arguments of `from_visits`."""

    ids: Sequence[Name]
    time: Name
    status: Name
    cause: Name | None
    has_exact_value: bool
    max_gap: Any
    has_deaths: bool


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

    def in_time_order(self, visits: Any) -> tuple[IntArray, BoolArray, BoolArray]:
        """Order rows by subject and time. At one time, negative results come before positive ones.

        Also say of each pair of neighbours whether they have one subject, and whether one time.
        """
        keys = np.array(
            [factorize(visits[column])[0] for column in (*self.ids, TIME, EVENT, EXACT)]
        )
        order = np.lexsort(keys[::-1])
        same = keys[:-2, order[1:]] == keys[:-2, order[:-1]]
        return order, same[:-1].all(axis=0), same[-1]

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
        working = self.working
        column = self.working.internal[name]
        dtype = working.frame.collect_schema()[column]
        if dtype.is_nested():
            return None
        with only_advising():  # some values cannot be compared, such as lists
            pairs = working.frame.select(*self.ids, column).drop_nulls(column).unique()
            if count_of(working, pairs) == count_of(working, pairs.select(self.ids).unique()):
                return pairs
            if dtype in _TEXT_DTYPES:
                self._explain_dropping(name, pairs)
        return None

    def constants(self, names: Sequence[Name], everybody: Any) -> tuple[list[Name], Any]:
        """Return the columns that are `constant`, and a row of their values for `everybody`.

        Each step on a frame costs time for all its columns, so they are halved until they are few.
        """
        working = self.working
        if len(names) == 1:
            if (pairs := self.constant(names[0])) is None:
                return [], everybody
            return list(names), everybody.join(pairs, on=self.ids, how="left")
        halves = []
        for half in (names[: len(names) // 2], names[len(names) // 2 :]):
            narrow = working.frame.select(*self.ids, *(working.internal[name] for name in half))
            halves.append(
                _Subjects(working.with_frame(narrow), self.names).constants(half, everybody)
            )
        (first, values), (second, more) = halves
        if not (first and second):
            return first + second, values if first else more
        return first + second, values.join(more, on=self.ids, how="left")

    def at_first_positive(self, name: Name, ends: Any) -> Any:
        """Return each subject's value of a column at the visit that is its `right` in `ends`."""
        positives = self.working.frame.filter(nw.col(EVENT) == 1)
        pairs = (
            positives.select(*self.ids, TIME, EXACT, self.working.internal[name])
            .join(ends.select(*self.ids, "right", "is_exact"), on=self.ids)
            .filter((nw.col(TIME) == nw.col("right")) & (nw.col("is_exact") == _IS_DATED))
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
    """Return the visits that have a subject, and each subject's `left` and `right`."""
    working = _without_nan(
        working, [name for name in working.internal if name not in (time, status)]
    )
    has_id = nw.all_horizontal(*(_has_id(working, name) for name in names), ignore_nulls=True)
    has_news = ~nw.col(DIED if DIED in working.frame.collect_schema() else EVENT).is_null()
    if nameless := count_of(working, working.frame.filter(~has_id & has_news)):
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
    is_positive = nw.col(EVENT) == 1
    ends = (
        visits.select(
            *ids,
            left=time_where(nw.col(EVENT) == 0),
            right=time_where(is_positive),
            seen=time_where(is_positive & ~_IS_DATED),
        )
        .group_by(ids)
        .agg(nw.col("left").max(), nw.col("right").min(), nw.col("seen").min())
    )
    # What a visit finds on the day of a dated event came before it.
    is_dated = nw.col("seen").is_null() | (nw.col("right") < nw.col("seen"))
    ends = ends.with_columns(is_exact=~nw.col("right").is_null() & is_dated)
    is_on_the_day = nw.col("is_exact") & (nw.col("left") == nw.col("right"))
    subjects.refuse(
        ends.filter((nw.col("left") >= nw.col("right")) & ~is_on_the_day),
        f"a negative {status!r} at or after a positive one",
        "The event must be lasting, so one of the results is wrong. Correct it, if you can tell "
        "which. To drop the visits after the first positive assumes that the test has no false "
        "positives. If it has some, events come out too early, and hazard ratios too near 1.",
    )
    left = nw.when("is_exact").then("right").otherwise("left")
    return subjects, ends.with_columns(left=left)


def _gaps_of(subjects: _Subjects, visits: Any, status: Name) -> tuple[VisitGaps, IntArray, bool]:
    """Return the gaps of results in memory, the rows that end them, and if they are in days."""
    order, goes_on, _ = subjects.in_time_order(visits)
    values = read_values(Table(visits, {TIME: TIME}), TIME)
    if are_days := values.kind != "number":
        times = on_one_clock({TIME: values})[TIME][order].astype(float) / _MICROSECONDS_IN_A_DAY
    else:
        times = values.array[order]
    is_free, is_dated = (visits[k].to_numpy()[order] == v for k, v in ((EVENT, 0), (EXACT, 1)))
    # A subject's first gap starts at time 0, which dates do not show.
    origin = 0.0 if values.kind in ("number", "duration") and times.min() >= 0 else np.nan
    after_last = np.where(is_free[:-1], times[:-1], np.nan)
    starts = np.append(origin, np.where(goes_on, after_last, origin))
    codes = factorize(visits[subjects.working.internal[status]])[0][order]
    return VisitGaps(starts, times - starts, is_free, is_dated, codes), order, are_days


def _look_at_gaps(subjects: _Subjects, ends: Any, layout: Visits) -> None:
    working = subjects.working
    ids = subjects.ids
    status = working.internal[layout.status]
    visits = working.frame.filter(_HAS_RESULT).select(*ids, TIME, EVENT, EXACT, status)
    if count_of(working, ends) > _SUBJECTS_LOOKED_AT:
        some = subjects.in_order(ends.select(ids)).head(_SUBJECTS_LOOKED_AT)
        visits = visits.join(some, on=ids)
    if len(visits := working.collect(visits)) == 0:
        return
    gaps, _, are_days = _gaps_of(subjects, visits, layout.status)
    if (gaps.is_free & (gaps.length > 0)).any():
        gaps.check_short(layout.status, factorize(visits[status])[1], layout.has_exact_value)
        if layout.max_gap is None:
            gaps.refuse_long(" in days" * are_days)


def _without_late_events(subjects: _Subjects, layout: Visits) -> Working:
    """Take every positive result from a subject whose first one ends too long a gap."""
    working = subjects.working
    visits = working.frame.filter(_HAS_RESULT)
    if len(visits) == 0:
        return working
    gaps, order, are_days = _gaps_of(subjects, visits, layout.status)
    kind, (longest,), *_ = constant_time("max_gap", layout.max_gap)
    if kind == "duration" and are_days:
        longest = longest / np.timedelta64(1, "D")
    elif kind != "number":
        raise TypeError(f"`max_gap` must be a length of time in the terms of {layout.time!r}.")
    if not longest > 0:
        raise ValueError(f"`max_gap` must be above 0, not {layout.max_gap!r}.")
    is_late = ~gaps.is_free & (gaps.length > longest * (1 + ROUNDING))
    late = visits[order[is_late]].select(*subjects.ids, is_late=nw.lit(1.0))
    marked = working.frame.join(late, on=subjects.ids, how="left")
    is_kept = nw.col("is_late").is_null() | (nw.col(EVENT) == 0)
    return working.with_frame(marked.with_columns(nw.when(is_kept).then(EVENT).alias(EVENT)))


def _judged(working: Working, layout: Visits) -> tuple[_Subjects, Any]:
    subjects, ends = _checked(working, layout.ids, layout.time, layout.status)
    _look_at_gaps(subjects, ends, layout)
    if layout.max_gap is None:
        return subjects, ends
    return _checked(_without_late_events(subjects, layout), layout.ids, layout.time, layout.status)


def _last_news(subjects: _Subjects, layout: Visits) -> Any:
    """Return each subject's `time` of death or of the last news, and whether they `died`."""
    rows = subjects.working.frame.filter(~nw.col(DIED).is_null())
    ids = subjects.ids
    subjects.refuse(
        rows.filter(nw.col(TIME).is_null()).select(ids).unique(),
        f"news in {layout.status!r} with no {layout.time!r}",
        "Fill in the time.",
    )
    news = (
        rows.select(*ids, time=nw.col(TIME), death=time_where(nw.col(DIED) == 1))
        .group_by(ids)
        .agg(nw.col("time").max(), nw.col("death").min())
    )
    subjects.refuse(
        news.filter(nw.col("death") < nw.col("time")), "a row after their death", "Correct one."
    )
    return news.select(*ids, "time", died=~nw.col("death").is_null())


def one_row_for_each_subject(working: Working, layout: Visits) -> Frame:
    """`working` has TIME, EVENT and EXACT. With a `max_gap`, it is in memory."""
    names, time, status, cause, *_ = layout
    subjects, ends = _judged(working, layout)
    kept = list(names)
    ids = subjects.ids
    others = [name for name in working.internal if name not in (*names, time, status, cause)]
    if others:
        constant, values = subjects.constants(others, ends.select(ids))
        ends = ends.join(values, on=ids, how="left")
        kept += constant
    if cause is not None:
        ends = ends.join(subjects.at_first_positive(cause, ends), on=ids, how="left")
        kept.append(cause)
    new = ["left", "right"]
    if layout.has_deaths:
        ends = ends.join(_last_news(subjects, layout), on=ids, how="left")
        new += ["time", "died"]
        for name in {"time", "died"} & {*kept}:
            raise DataError(
                f"The frame already has a column {name!r}, which would be lost. Rename it."
            )
    return working.restored(nw.maybe_reset_index(subjects.in_order(ends)), kept, new)


def _warn_of_changes_with_no_result(subjects: _Subjects, names: Sequence[Name], time: Name) -> None:
    """To start a row there only where no event follows would make the new value look safe."""
    visits = subjects.working.frame.filter(~nw.col(TIME).is_null())
    if not visits[EVENT].null_count():
        return
    order, goes_on, _ = subjects.in_time_order(visits)
    results = visits[EVENT].to_numpy()[order].astype(float)
    rows = np.arange(order.size)
    subject = np.append(0, (~goes_on).cumsum())
    has_result = ~np.isnan(results)
    last = np.maximum.accumulate(rows * has_result)
    following = np.minimum.accumulate(np.where(has_result, rows, rows[-1])[::-1])[::-1]
    is_within = (subject[last] == subject[following]) & (results[last] == 0) & has_result[following]
    changed = list[str]()
    is_lost = np.zeros(order.size, bool)
    for name in names:
        with only_advising():
            codes = factorize(visits[subjects.working.internal[name]])[0][order]
            lost = is_within & (codes >= 0) & (codes != codes[last])
            changed = changed + [repr(name)] * bool(lost.any())
            is_lost = is_lost | lost
    if changed:
        count = counted(int(is_lost.sum()), "visit has", "visits have")
        warn(
            f"{count} no result, but a new value of {listed(changed)}. A row can start only at a "
            f"{time!r} with a negative result, so each change counts from the next one. If that is "
            "what you mean, remove those visits.",
            DataWarning,
        )


def start_stop_rows(working: Working, layout: Visits) -> Frame:
    """`working` is in memory. A stretch runs from a negative visit to the next with a result."""
    names, time, status, cause, *_ = layout
    subjects, ends = _judged(working, layout)
    kept = [name for name in working.internal if name not in (*names, time, status, cause)]
    _warn_of_changes_with_no_result(subjects, kept, time)
    if cause is not None:
        subjects.at_first_positive(cause, ends)  # which refuses two causes at once
    visits = subjects.working.frame.filter(_HAS_RESULT)
    order, goes_on, is_tied = subjects.in_time_order(visits)
    is_positive = visits[EVENT].to_numpy()[order] == 1
    subjects.refuse(
        visits[order[1:][goes_on & is_tied & ~is_positive[1:]]].select(subjects.ids).unique(),
        f"two results at one {time!r}",
        "Keep one of them, so that each stretch has one set of values.",
    )
    if (is_on_the_day := goes_on & is_tied & ~is_positive[:-1]).any():  # of a dated event
        visits = visits[np.delete(order, np.flatnonzero(is_on_the_day))]
        order, goes_on, _ = subjects.in_time_order(visits)
        is_positive = visits[EVENT].to_numpy()[order] == 1
    if prevalent := int((is_positive & np.append(True, ~goes_on)[: order.size]).sum()):
        warn(
            f"{counted(prevalent, 'subject was', 'subjects were')} positive at the first visit, so "
            "no stretch between visits leads up to the event. They are left out. If all were "
            "negative at time 0, add that visit.",
            DataWarning,
        )
    starts = np.flatnonzero(goes_on & ~is_positive[:-1])
    first, second = (nw.maybe_reset_index(visits[order[k]]) for k in (starts, starts + 1))
    of_cause = [] if cause is None else [working.internal[cause]]
    at_end = (second[column] for column in (TIME, EVENT, EXACT, *of_cause))
    stretches = first.with_columns(*at_end, entry=first[TIME]).with_columns(
        *(nw.when(nw.col(EVENT) == 1).then(column).alias(column) for column in of_cause),
        left=nw.when((nw.col(EVENT) == 0) | _IS_DATED).then(TIME).otherwise("entry"),
        right=time_where(nw.col(EVENT) == 1),
    )
    kept = [*names, *kept, *([] if cause is None else [cause])]
    return working.restored(stretches, kept, ("entry", "left", "right"))
