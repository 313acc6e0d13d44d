"""Read a study row by row, with the columns that a regression needs."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from icfid._core.checks import column_names
from icfid._core.errors import DataError, counted
from icfid._core.rounding import ROUNDING
from icfid._core.types import BoolArray, FloatArray, Frame, IntArray, Library, Unit
from icfid._data.columns.elapsed import origin_is_column, read_times
from icfid._data.columns.labels import spell
from icfid._data.columns.variables import (
    Reading,
    Variable,
    combined,
    read_covariate,
    read_labels,
    read_labels_or_blanks,
    read_like,
    read_numbers,
)
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name, Table
from icfid._data.study.causes import keys_of_causes, numbered_as, read_causes
from icfid._data.study.deaths import read_deaths
from icfid._data.study.keys import Keys
from icfid._data.study.read import Checked, FrameLayout, read_rows
from icfid._data.study.truncated import until_columns, until_times


class Roles(NamedTuple):
    """`columns` are by the argument that names them. An argument that was left out has none."""

    columns: Mapping[str, tuple[Name, ...]]
    references: Mapping[Name, Any]
    readings: Mapping[Name, Reading]
    until: Any = None  # a column, or one value
    event_value: Any = None  # of `died`
    converted: Callable[[Frame], tuple[Frame, Unit | None]] | None = None  # before it is read

    @classmethod
    def of(
        cls,
        given: Mapping[str, Any],
        references: Mapping[Name, Any],
        readings: Mapping[Name, Reading],
    ) -> "Roles":
        columns = {
            role: column_names(role, names) if ROLES[role].takes_several else (names,)
            for role, names in given.items()
            if names is not None
        }
        return cls(columns, references, readings)

    def one(self, role: str) -> Name | None:
        return self.columns.get(role, (None,))[0]


class Unfollowed(NamedTuple):
    """These rows have neither end, so no model uses them. A table still counts their subjects."""

    subjects: IntArray
    values: Mapping[Name, list[Any]]  # of the covariates and the strata

    @classmethod
    def of(cls, checked: Checked, roles: Roles) -> "Unfollowed | None":
        is_blank = ~checked.kept & (checked.rows.subjects > 0)
        if not is_blank.any() or roles.columns.get("id"):  # such a subject may have other rows
            return None
        names = (*roles.columns.get("covariates", ()), *roles.columns.get("strata", ()))
        rows = np.flatnonzero(is_blank).tolist()
        values = {name: checked.table.column(name)[rows].to_list() for name in names}
        return cls(checked.rows.subjects[is_blank], values)

    def among(self, levels: Mapping[Name, Any]) -> int:
        is_member = np.ones(self.subjects.size, bool)
        for name, level in levels.items():
            is_member &= [spell(value) == spell(level) for value in self.values[name]]
        return int(self.subjects @ is_member)


class Cohort(NamedTuple):
    """A left-censored row's `left` is its entry."""

    entry: FloatArray
    left: FloatArray
    right: FloatArray
    left_open: BoolArray
    right_closed: BoolArray
    subjects: FloatArray
    sampling_weights: FloatArray | None = None
    covariates: Sequence[Variable] = ()
    strata: Sequence[Variable] = ()
    cluster: Sequence[Variable] = ()
    design_strata: Sequence[Variable] = ()
    subgroups: Sequence[Variable] = ()
    id: Sequence[Variable] = ()
    until: FloatArray | None = None
    time: FloatArray | None = None  # of death, or of the last news
    died: BoolArray | None = None
    # With an origin in a window, `left` and `right` bound the delay. These count from its start.
    origin_window: FloatArray | None = None
    end_from: FloatArray | None = None
    earliest: float = 0.0  # or -inf, if times may be negative
    unit: Unit | None = None
    library: Library = "polars"
    cause: IntArray | None = None  # counts from 1, and is 0 with no event
    causes: Keys | None = None
    truncation: FloatArray | None = None  # a family's entry, which is -inf where there is none
    censoring_by: Sequence[Variable] | None = None
    kept: BoolArray | None = None  # of the frame's own rows, if they have an order
    unfollowed: Unfollowed | None = None
    row_labels: Any = None  # a pandas frame's index
    read_as: tuple[FrameLayout, Roles] | None = None

    @property
    def has_delayed_entry(self) -> bool:
        return self.truncation is not None and bool(np.isfinite(self.truncation).any())


def _entry_times(checked: Checked, layout: FrameLayout, name: Name) -> FloatArray:
    """Return -inf for a row with no delay, which is 0 unless 0 is an ordinary value."""
    table, written, rows, kept, _, _ = checked
    (entry, _), unit = read_times(
        table, (name, name), layout.origin, layout.unit, origin_is_applied=False
    )
    no_delay = -np.inf if layout.is_unbounded else 0.0
    if layout.is_unbounded:
        entry = np.where(np.isnan(entry), no_delay, entry)
    table.refuse(
        ~(entry < np.inf) & kept, f"no entry time in {name!r}", "Fill it in: 0 means no delay."
    )
    if unit != checked.unit and np.isfinite(entry).any():
        raise DataError(f"{name!r} must hold the same kind of time as {layout.left!r}.")
    table.refuse(
        (entry < no_delay) & kept, f"a negative time in {name!r}", "Entry counts from time 0."
    )
    # 0.1 + 0.2 is not quite 0.3.
    for end in (rows.right, rows.left):
        entry = np.where(np.isclose(end, entry, ROUNDING, 0.0), end, entry)
    table.refuse(
        (entry > written.left) & (written.left > no_delay) & kept,
        f"{name!r} after {layout.left!r}",
        f"A subject is event-free at entry, so {layout.left!r} is at least that time.",
        lambda row: f"{entry[row]:.15g} > {rows.left[row]:.15g}",
    )
    entry = np.where(entry > no_delay, entry, -np.inf)
    table.refuse(
        (rows.right <= entry) & kept,
        f"an event in {layout.right!r} by entry in {name!r}",
        "Such subjects were never at risk, and say nothing about a hazard. Remove them.",
    )
    return entry


def refuse_outcomes(covariates: Iterable[Name], outcomes: Collection[Name]) -> None:
    for name in covariates:
        if name in outcomes:
            raise DataError(
                f"{name!r} holds the outcome, so it cannot explain it. Leave it out of the model."
            )


def _sampling_weights(table: Table, name: Name, kept: BoolArray) -> FloatArray:
    weights = read_numbers(table, name, kept)
    faulty = kept.copy()
    faulty[kept] = weights <= 0
    table.refuse(faulty, f"a weight of 0 or less in {name!r}", "Correct it, or remove the row.")
    return weights


class Role(NamedTuple):
    """`read` gives the field of the role's name. With none, `read_cohort` reads it by hand."""

    takes_several: bool
    read: Callable[[Table, Name, BoolArray], Any] | None = None


ROLES = {
    "covariates": Role(True),
    "strata": Role(True, read_labels),
    "cluster": Role(True, read_labels),
    "design_strata": Role(True, read_labels),
    "subgroups": Role(True, read_labels_or_blanks),
    "id": Role(True, read_labels),
    "censoring_by": Role(True, read_labels),
    "entry": Role(False),
    "sampling_weights": Role(False, _sampling_weights),
    "cause": Role(False),
    "time": Role(False),
    "died": Role(False),
    "origin_window": Role(False, read_numbers),
    "end_from": Role(False, read_numbers),
}


def read_cohort(
    frame: Frame, layout: FrameLayout, roles: Roles, like: Cohort | None = None
) -> Cohort:
    """The covariates and strata may have to be `like` those of another cohort."""
    more = [(role, name) for role, names in roles.columns.items() for name in names]
    explaining = (name for role, name in more if role in ("covariates", "strata", "subgroups"))
    of_time = roles.one("time")
    outcomes = (
        layout.left,
        layout.right,
        *roles.columns.get("time", ()),
        *roles.columns.get("died", ()),
    )
    refuse_outcomes(explaining, outcomes)
    of_entry = roles.one("entry")
    of_cause = roles.one("cause")
    if of_cause is not None and [name for _, name in more].count(of_cause) > 1:
        raise ValueError(f"Give {of_cause!r} as `cause` alone: it is known only after the event.")
    has_more_times = of_entry is not None or of_time is not None
    if has_more_times and origin_is_column(layout.origin, Opened.of(frame).names):
        more.append(("origin", layout.origin))  # so that an engine leaves it for those too
    frame, converted_unit = roles.converted(frame) if roles.converted else (frame, None)
    checked = read_rows(frame, layout, more + until_columns(frame, layout, roles.until))
    table, _, rows, kept, earliest, unit = checked
    if earliest < 0 and not (layout.is_unbounded or (layout.is_parametric and of_entry is None)):
        raise DataError("A hazard counts from time 0, but some times are negative.")
    truncation = np.full(kept.size, -np.inf)
    if of_entry is not None:
        truncation = _entry_times(checked, layout, of_entry)
    entry = np.maximum(truncation, 0.0)
    fields: dict[str, Any] = {}
    if of_cause is not None:
        cause = read_causes(table, of_cause, kept, rows.right < np.inf)
        causes = keys_of_causes(table, of_cause, cause)
        if like is not None and like.causes is not None:
            cause = numbered_as(cause, causes, like.causes)
            causes = like.causes
        fields = {"cause": cause[kept], "causes": causes}
    if of_time is not None:
        names_of_death = of_time, roles.columns["died"][0]
        time, died = read_deaths(checked, layout, names_of_death, entry, roles.event_value)
        # A schedule may have moved a visit past the last news.
        right = np.where(rows.right < np.inf, np.minimum(rows.right, time), np.inf)
        rows = rows._replace(left=np.minimum(rows.left, time), right=right)
        fields = {"time": time[kept], "died": died[kept]}
    if roles.until is not None:
        fields["until"] = until_times(checked, layout, roles.until)[kept]
    n = int(rows.subjects[kept].sum())
    for role, names in roles.columns.items():
        if like is not None and role in ("covariates", "strata"):
            fields[role] = [read_like(table, variable, kept) for variable in getattr(like, role)]
        elif role == "covariates":
            fields[role] = [
                read_covariate(
                    table, k, kept, n, roles.references, roles.readings.get(k), layout.missing_codes
                )
                for k in names
            ]
            last_seen = np.where(rows.right < np.inf, rows.right, rows.left)[kept]
            numbers = (v for v in fields[role] if v.levels is None and np.ptp(v.values))
            ends = rows.left[kept], last_seen
            copies = [v.name for v in numbers if any(np.array_equal(v.values, k) for k in ends)]
            refuse_outcomes(names, copies)
        elif read := ROLES[role].read:
            values = [read(table, name, kept) for name in names]
            fields[role] = values if ROLES[role].takes_several else values[0]
    return Cohort(
        entry=entry[kept],
        truncation=truncation[kept],
        left=np.where(entry > 0, np.maximum(rows.left, entry), rows.left)[kept],
        earliest=earliest,
        right=rows.right[kept],
        left_open=(rows.left_open | ((rows.left <= entry) & (entry > 0)))[kept],
        right_closed=rows.right_closed[kept],
        subjects=rows.subjects[kept].astype(float),
        unit=converted_unit or unit,
        library=table.library,
        kept=kept if table.repeats is None else None,
        unfollowed=Unfollowed.of(checked, roles),
        row_labels=table.index,
        read_as=(layout, roles),
        **fields,
    )


def read_like_cohort(frame: Frame, fitted: Cohort, *, with_units: bool) -> Cohort:
    """Read new subjects, with their outcomes, as those of a model were read."""
    assert fitted.read_as is not None
    layout, roles = fitted.read_as
    unread = {} if with_units else {"cluster": (), "design_strata": ()}
    return read_cohort(frame, layout, roles._replace(columns={**roles.columns, **unread}), fitted)


def first_rows(cohort: Cohort) -> IntArray:
    """Return each subject's earliest row. No two of a subject's rows may overlap."""
    subject = combined(cohort.id, cohort.left.size)
    order = np.lexsort((cohort.entry, subject))
    is_later = subject[order[1:]] == subject[order[:-1]]
    until = np.where(cohort.right < np.inf, cohort.right, cohort.left)[order[:-1]]
    overlaps = is_later & (cohort.entry[order[1:]] < until * (1 - ROUNDING))
    if overlaps.any():
        row = order[1 + overlaps.argmax()]
        name = ", ".join(v.level_names[v.values[row]] for v in cohort.id)
        raise DataError(
            f"{counted(int(overlaps.sum()), 'row starts', 'rows start')} before the subject's last "
            f"one has ended (first: {name}, at {cohort.entry[row]:g}). Give each stretch's start "
            "as `entry=`. For subjects who are alike, such as eyes, give `cluster=` and no `id=`."
        )
    return np.sort(order[np.append(True, ~is_later)])


def look_like_start_stop(cohort: Cohort) -> bool:
    """Return whether most rows that enter late do so just when another leaves without the event.

    In whole years many do so by chance. Those would still meet if the entries were one step off.
    """
    late = cohort.entry > cohort.entry.min()
    leaves = cohort.right == np.inf
    times, place = np.unique(
        np.append(cohort.entry[late], cohort.left[leaves]), return_inverse=True
    )
    entering, leaving = (
        np.bincount(at, cohort.subjects[rows], times.size)
        for at, rows in zip(np.split(place, [late.sum()]), (late, leaves), strict=True)
    )
    steps = np.diff(times)
    is_one_step = steps < 1.5 * steps.min(initial=np.inf)
    met = np.minimum(entering, leaving).sum()
    by_chance = np.minimum(entering[:-1], leaving[1:]) @ is_one_step
    return bool(met > 0 and 2 * met >= entering.sum() + by_chance)
