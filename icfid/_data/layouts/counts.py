"""Turn tables of counts into one row for each subject, so that there are no weights to forget."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.errors import DataError, DataWarning, only_advising, warn
from icfid._core.machine import require_memory
from icfid._core.types import BoolArray, FloatArray, Frame, IntArray
from icfid._data.columns.suspicions import refuse_totals
from icfid._data.columns.values import blank_rows, read_counts, read_values
from icfid._data.frames import duck
from icfid._data.frames.opening import Working, plain
from icfid._data.frames.table import Name, Table, factorize
from icfid._data.layouts.recode import (
    EVENT,
    TIME,
    time_where,
    with_array,
    with_time,
    without_blank_rows,
)
from icfid._data.study.keys import group_codes

WithdrawnAt: TypeAlias = Literal["start", "during", "end"]
_ENDLESS = "is_endless"
_NAMED_AS_CAUSE = re.compile(r"(.*[^a-z])?causes?([^a-z].*)?")
_IF_MERGED = (
    "If the cells were merged, fill it down: `ffill()` in pandas, `forward_fill()` in Polars."
)
_FOR_CAUSES = "If the rows are of competing causes, which share one total, give `cause=`."


def _repeated(working: Working, counts: FloatArray) -> IntArray:
    """Return the place of each subject's count."""
    frame = working.frame
    # Rows are copied a few times over, and so is any text that pandas keeps in Arrow.
    each = frame.estimated_size() / max(1, len(frame)) if frame.implementation.is_pandas() else 0
    require_memory(
        counts.sum() * (96 + 24 * len(working.internal) + 3 * each),
        f"One row for each of the {counts.sum():,.0f} subjects",
        "Make one row for each interval with its count, and fit with `weights=`.",
    )
    return np.repeat(np.arange(counts.size), counts.ravel().astype(np.int64))


def with_open_periods(working: Working, start: Name | None, end: Name) -> Working:
    """DuckDB's infinite dates would not survive being collected."""
    if working.backend != "duckdb":
        return working
    relation = working.frame.to_native().project(
        f"*, {working.internal[end]}::VARCHAR = 'infinity' AS {_ENDLESS}"
    )
    ends = working.internal.get(start, _ENDLESS), working.internal[end]  # type: ignore[arg-type]
    return working.with_frame(nw.from_native(duck.with_open_ends(relation, *ends)))


def _warn_of_causes_apart(names: Iterable[Name], table: Table, times: np.ndarray) -> None:
    """Read as series of their own, the causes would each get the whole total."""
    for name in filter(lambda name: _NAMED_AS_CAUSE.fullmatch(plain(name)), names):
        is_varied = False
        with only_advising():
            is_varied = bool(np.ptp(factorize(table.column(name))[0]))
        if is_varied and np.unique(times).size < times.size:
            warn(
                f"Each value of {name!r} is read as a sample of its own, with its own total. "
                f"{_FOR_CAUSES} If they are separate samples, rename the column.",
                DataWarning,
            )


def _refuse_blank_causes(table: Table, cause: Name, events: FloatArray) -> None:
    table.refuse(
        blank_rows(table, [cause]) & (events > 0),
        f"events but no cause in {cause!r}",
        'Name the cause, if only as "unknown". Those with no event are counted from the total.',
    )


def _of_causes(table: Table, cause: Name | None, period: IntArray) -> list[Name]:
    """Return the cause's column, and any other that differs between the rows of one period."""
    if cause is None:
        return []
    names = {cause: None}
    first = np.unique(period, return_index=True)[1][np.unique(period, return_inverse=True)[1]]
    for name in table.internal:
        with only_advising():
            codes = factorize(table.column(name))[0]
            names |= {name: None} if (codes != codes[first]).any() else {}
    return list(names)


def _for_events_alone(subjects: Working, names: Iterable[Name]) -> Working:
    """A subject with no event has no cause, and nothing else that goes with a cause."""
    columns = [subjects.internal[name] for name in names]
    of_events = [nw.when(nw.col(EVENT) == 1).then(column).alias(column) for column in columns]
    return subjects.with_frame(subjects.frame.with_columns(of_events)) if columns else subjects


def _refuse_blank_times(table: Table, is_blank: BoolArray, name: Name, remedy: str = "") -> None:
    table.refuse(is_blank, f"no {name!r}", f"Fill it in.{remedy} {_IF_MERGED}")


def _examinations(
    table: Table, time: Name, cause: Name, by: tuple[Name, ...], events: FloatArray
) -> IntArray:
    """Return the first row of each row's sample and time."""
    _refuse_blank_causes(table, cause, events)
    _refuse_blank_times(table, np.isnan(read_values(table, time).array), time)
    first, again = (
        np.unique(group_codes(table, names), return_index=True, return_inverse=True)
        for names in ((*by, time), (*by, time, cause))
    )
    table.refuse(
        again[1][again[2]] != np.arange(events.size),
        f"the same {time!r} and {cause!r} as another row",
        "Name the columns that tell the samples apart in `by`.",
    )
    return np.asarray(first[1][first[2]])


def examined_once(
    working: Working,
    time: Name,
    positives: Name,
    total: Name,
    cause: Name | None,
    by: tuple[Name, ...],
) -> Working:
    """Return the subjects, with TIME and EVENT."""
    working = without_blank_rows(working, (time, positives, total))
    table = Table(working.frame, working.internal)
    events = read_counts(table, positives)
    sizes = read_counts(table, total)
    refuse_totals(table, working.internal, sizes)
    first = rows = np.arange(events.size)
    if cause is None:
        _warn_of_causes_apart(working.internal, table, read_values(table, time).array)
    else:
        first = _examinations(table, time, cause, by, events)
        table.refuse(
            sizes != sizes[first],
            f"another {total!r} than the first cause at the same {time!r}",
            "The causes share one total. If these are separate samples, name them in `by`.",
        )
    of_all = np.bincount(first, events, rows.size)[first]
    table.refuse(
        of_all > sizes,
        f"more in {positives!r} than in {total!r}",
        "Are the two columns swapped?",
        lambda row: f"{of_all[row]:.0f} > {sizes[row]:.0f}",
    )
    counts = np.column_stack([events, (sizes - of_all) * (first == rows)])
    row, is_negative = np.divmod(_repeated(working, counts), 2)
    subjects = nw.maybe_reset_index(with_time(working, time).frame[row])
    with_event = with_array(working.with_frame(subjects), EVENT, 1 - is_negative)
    return _for_events_alone(with_event, _of_causes(table, cause, first))


class LifeTable(NamedTuple):
    """These are the arguments of `from_life_table`. Its `total` is here a column, or a `size`."""

    end: Name
    events: Name
    start: Name | None
    withdrawn: Name | None
    total: Name | None
    size: int | None
    cumulative: bool
    withdrawn_at: WithdrawnAt | None
    by: tuple[Name, ...]
    cause: Name | None
    entering: Name | None


def _refuse_merged_cells(table: Table, name: Name, ends: np.ndarray) -> None:
    """A spreadsheet gives a merged cell's value to its first row alone."""
    if table.column(name).dtype.is_nested():
        return
    blank = blank_rows(table, [name])
    if blank.all() or not blank.any():
        return
    follows = np.append(False, ~blank[:-1] & (ends[1:] > ends[:-1])) & blank
    if follows.any() and not (~blank[1:] & ~blank[:-1] & (ends[1:] > ends[:-1])).any():
        table.refuse(
            blank,
            f"a blank key in {name!r}, below a row that has one",
            f"{_IF_MERGED} Otherwise give that series a name.",
        )


class _Periods:
    """It orders the table's rows by group and time. Arrays stay in the caller's order of rows.

    With causes a period has several rows. Its last one holds those who leave with no event.
    """

    def __init__(self, table: Table, layout: LifeTable) -> None:
        self.table = table
        ends = read_values(table, layout.end, "right").array
        self.is_open: BoolArray = np.isnan(ends) | np.isinf(ends)
        endless = (
            _ENDLESS in table.frame.columns and table.frame[_ENDLESS].fill_null(False).to_numpy()
        )
        is_blank = np.isnan(ends) & np.logical_not(endless)
        if layout.start is None:
            _refuse_blank_times(
                table, is_blank, layout.end, " For an open last period, give `start`."
            )
        else:
            _refuse_blank_times(table, is_blank & blank_rows(table, [layout.start]), layout.start)
        for name in layout.by:
            _refuse_merged_cells(table, name, ends)
        group = group_codes(table, layout.by)
        series = group if layout.cause is None else group_codes(table, (*layout.by, layout.cause))
        if layout.cause is None:
            _warn_of_causes_apart(layout.by, table, ends)
        self.order = np.lexsort((series, ends, group))
        in_series = np.lexsort((ends, series))
        place = np.argsort(self.order)
        begins = np.diff(group[self.order], prepend=-1) != 0
        moments = np.unique(ends, return_inverse=True)[1]
        opens = begins | (np.diff(moments[self.order], prepend=-1) != 0)
        self.period = (opens.cumsum() - 1)[place]
        self.first = self.order[begins][np.cumsum(begins) - 1][place]
        self.is_first = self.period == self.period[self.first]
        self.is_last, self.closes = (np.append(v[1:], True)[place] for v in (begins, opens))
        self.previous = self.order[np.flatnonzero(opens) - 1][self.period]
        # The row before, of the same cause.
        self._before = in_series[np.argsort(in_series) - 1]
        self._starts_series = (np.diff(series[in_series], prepend=-1) != 0)[np.argsort(in_series)]
        is_again = ~self._starts_series & (self.period == self.period[self._before])
        table.refuse(
            is_again | (~self.is_first & self.is_open[self.previous]),
            f"the same {layout.end!r} as another row of its group",
            "Each series of counts, such as each dish or batch, must be a group: add it to `by`."
            + f" {_FOR_CAUSES}" * (layout.cause is None),
        )
        if layout.start is None:
            return
        starts = read_values(table, layout.start, "left").array
        if starts.dtype != ends.dtype:
            raise DataError(f"{layout.start!r} and {layout.end!r} must hold the same kind of time.")
        table.refuse(
            (starts >= ends) | (~self.is_first & ~(starts >= ends[self.previous])),
            f"a {layout.start!r} that is missing, not before its end, or before the last period's "
            "end",
            "Periods must not overlap. If there are several series of counts, name them in `by`.",
        )

    def running_total(self, counts: FloatArray) -> FloatArray:
        totals = np.empty_like(counts)
        totals[self.order] = np.cumsum(counts[self.order])
        return np.asarray(totals - (totals - counts)[self.first])

    def _since(self, name: Name, counts: FloatArray, before: FloatArray) -> FloatArray:
        self.table.refuse(
            counts < before,
            f"fewer in {name!r} than the period before",
            "Cumulative counts cannot fall. Are these the counts of each period?",
        )
        return counts - before

    def events(self, name: Name, cumulative: bool) -> FloatArray:
        counts = read_counts(self.table, name)
        return self._since(name, counts, counts[self._before] * ~self._starts_series * cumulative)

    def withdrawals(self, name: Name | None, cumulative: bool) -> FloatArray:
        """A period's count may stand in each of its rows, or in one of them alone."""
        if name is None:
            return np.zeros(self.order.size)
        is_filled = np.bincount(self.period, ~blank_rows(self.table, [name]))[self.period] > 0
        counts = read_counts(self.table, name, may_be_blank=is_filled)
        shared = np.zeros(self.order.size)
        np.maximum.at(shared, self.period, counts)
        shared = shared[self.period]
        self.table.refuse(
            (counts > 0) & (counts < shared),
            f"another {name!r} than a row of the same period",
            "Withdrawals have no cause. Give each period's count once, or the same in every row.",
        )
        before = shared[self.previous] * ~self.is_first * cumulative
        return np.where(self.closes, self._since(name, shared, before), 0.0)


def _left_after(periods: _Periods, name: Name, events: FloatArray) -> FloatArray:
    """Return those who end each period event-free, and do not enter the next."""
    table = periods.table
    entering = read_counts(table, name)
    of_period = np.zeros(periods.period.max() + 2)
    of_period[periods.period] = entering
    table.refuse(
        entering != of_period[periods.period],
        f"another {name!r} than a row of the same period",
        "The causes share those who enter. Give the same number in every row.",
    )
    event_free = entering - np.bincount(periods.period, events)[periods.period]
    table.refuse(
        event_free < 0,
        f"more events than the {name!r} of the period",
        "If the counts are running totals, give `cumulative=True`.",
    )
    going_on = of_period[periods.period + 1] * ~periods.is_last
    table.refuse(
        periods.closes & (going_on > event_free),
        f"fewer left event-free than the next period's {name!r}",
        "Nobody can join later. Is a column missing from `by`? For delayed entry, use `cox`.",
        lambda row: f"{event_free[row]:.0f} < {going_on[row]:.0f}",
    )
    return np.asarray((event_free - going_on) * periods.closes)


def _survivors(
    periods: _Periods, layout: LifeTable, leaving: FloatArray, withdrawn: FloatArray
) -> FloatArray:
    """Return how many are left after each group's last period."""
    table = periods.table
    gone = periods.running_total(leaving)
    if layout.total is None and layout.size is None:
        if (nobody := periods.is_last & ~periods.is_open & (withdrawn == 0)).any():
            warn(
                f"{table.describe(nobody, 'a last period with no withdrawals', None)}, so nobody "
                "is left event-free. If some were, give `total`.",
                DataWarning,
            )
        return np.zeros(gone.size)
    if layout.total is None:
        sizes = np.full(gone.size, layout.size, float)
    else:
        given = read_counts(table, layout.total)
        sizes = given[periods.first]
        table.refuse(
            (given != sizes) & (given != sizes - gone[periods.previous] * ~periods.is_first),
            f"a {layout.total!r} that is neither its group's size nor the number who enter the "
            "period",
            "Is a column missing from `by`, or are there withdrawals to give in `withdrawn`? If "
            "the rest of those who enter each period withdrew, give this column as `entering`.",
        )
    table.refuse(
        gone > sizes,
        "more events and withdrawals so far than the total",
        "If the counts are running totals, give `cumulative=True`.",
        lambda row: f"{gone[row]:.0f} > {sizes[row]:.0f}",
    )
    return np.where(periods.is_last, sizes - gone, 0.0)


def _seen_only_at_start(
    periods: _Periods, layout: LifeTable, events: FloatArray, withdrawn: FloatArray
) -> FloatArray:
    """Return how many of each period's withdrawals are not at risk in it."""
    if layout.withdrawn_at == "during":
        # A subject cannot be halved, so a group's odd ones go to the start and the end in turn.
        so_far = periods.running_total(withdrawn)
        return np.asarray(so_far // 2 - (so_far - withdrawn) // 2)
    if layout.withdrawn_at is None:
        are_survivors = periods.is_last & (layout.total is None and layout.size is None)
        has_events = np.bincount(periods.period, events)[periods.period] > 0
        periods.table.refuse(
            (withdrawn > 0) & has_events & ~are_survivors & ~periods.is_open,
            "both withdrawals and events",
            "Say when they were last seen. If at the inspection that ends the period, give "
            '`withdrawn_at="end"`. If at any time in it, give "during", the actuarial method. If '
            'only when it began, give "start".',
        )
    return withdrawn * (layout.withdrawn_at == "start")


def subjects_of_life_table(working: Working, layout: LifeTable) -> Frame:
    read = layout.end, layout.events, layout.start, layout.withdrawn, layout.total, layout.entering
    working = without_blank_rows(working, read)
    table = Table(working.frame, working.internal)
    if len(table.frame) == 0:
        raise DataError("The life table has no rows.")
    periods = _Periods(table, layout)
    events = periods.events(layout.events, layout.cumulative)
    withdrawn = periods.withdrawals(layout.withdrawn, layout.cumulative)
    if layout.cause is not None:
        _refuse_blank_causes(table, layout.cause, events)
    refuse_totals(table, working.internal, events)
    if layout.entering is None:
        survivors = _survivors(periods, layout, events + withdrawn, withdrawn)
    else:
        leaving = _left_after(periods, layout.entering, events)
        survivors = leaving * periods.is_last
        withdrawn = leaving - survivors
    early = _seen_only_at_start(periods, layout, events, withdrawn)
    counts = np.column_stack([events, early, withdrawn - early + survivors])[periods.order]
    place, fate = np.divmod(_repeated(working, counts), 3)
    row = periods.order[place]

    working = with_time(working.with_frame(nw.maybe_reset_index(working.frame)), layout.end)
    if layout.start is None:
        before = nw.maybe_reset_index(working.frame[periods.previous])[TIME]
        working = with_array(working, "has_start", ~periods.is_first)
        frame = working.frame.with_columns(began=before)
        frame = frame.with_columns(began=nw.when("has_start").then("began"))
    else:
        frame = with_time(working, layout.start, "began").frame
        if frame[TIME].dtype.is_integer() != frame["began"].dtype.is_integer():
            frame = frame.with_columns(nw.col(TIME, "began").cast(nw.Float64))
    subjects = working.with_frame(nw.maybe_reset_index(frame[row]))
    subjects = with_array(subjects, "seen_at_end", (fate == 2) & ~periods.is_open[row])
    subjects = with_array(subjects, EVENT, (fate == 0).astype(int))
    subjects = _for_events_alone(subjects, _of_causes(table, layout.cause, periods.period))
    frame = subjects.frame.with_columns(
        left=nw.when("seen_at_end").then(TIME).otherwise("began"),
        right=time_where(nw.col(EVENT) == 1),
    )
    used = {*read} - {*layout.by}
    return working.restored(
        frame, [k for k in working.internal if k not in used], ("left", "right")
    )
