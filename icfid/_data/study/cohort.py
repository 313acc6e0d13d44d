"""Read a study row by row, with the columns that a regression needs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from icfid._core.errors import DataError, counted
from icfid._core.types import BoolArray, FloatArray, Frame, IntArray, Library, Unit
from icfid._data.columns.elapsed import origin_is_column, read_times
from icfid._data.columns.variables import (
    Reading,
    Variable,
    combined,
    read_covariate,
    read_labels,
    read_like,
    read_numbers,
)
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name
from icfid._data.study.causes import keys_of_causes, read_causes
from icfid._data.study.keys import Keys
from icfid._data.study.read import Checked, FrameLayout, read_rows


class Roles(NamedTuple):
    covariates: tuple[Name, ...]
    strata: tuple[Name, ...]
    cluster: tuple[Name, ...]
    id: tuple[Name, ...]
    entry: Name | None
    sampling_weights: Name | None
    references: Mapping[Name, Any]
    cause: Name | None = None
    censoring_by: tuple[Name, ...] = ()
    readings: Mapping[Name, Reading] = {}

    @property
    def named(self) -> list[tuple[str, Name]]:
        """Return each column, with the argument that names it."""
        several = [
            (k, name)
            for k in ("covariates", "strata", "cluster", "id", "censoring_by")
            for name in getattr(self, k)
        ]
        single = [
            ("entry", self.entry),
            ("sampling_weights", self.sampling_weights),
            ("cause", self.cause),
        ]
        return several + [(role, name) for role, name in single if name is not None]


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
    id: Sequence[Variable] = ()
    unit: Unit | None = None
    library: Library = "polars"
    cause: IntArray | None = None  # counts from 1, and is 0 with no event
    causes: Keys | None = None
    censoring_by: Sequence[Variable] = ()
    kept: BoolArray | None = None  # of the frame's own rows, if they have an order
    row_labels: Any = None  # a pandas frame's index
    read_as: tuple[FrameLayout, Roles] | None = None


def _entry_times(found: Checked, layout: FrameLayout, name: Name) -> FloatArray:
    table, rows, kept = found.table, found.rows, found.kept
    (entry, _), unit = read_times(
        table, (name, name), layout.origin, layout.unit, origin_is_applied=False
    )
    table.refuse(
        ~np.isfinite(entry) & kept, f"no entry time in {name!r}", "Fill it in: 0 means no delay."
    )
    if unit != found.unit:
        raise DataError(f"{name!r} must hold the same kind of time as {layout.left!r}.")
    table.refuse((entry < 0) & kept, f"a negative time in {name!r}", "Entry counts from time 0.")
    # 0.1 + 0.2 is not quite 0.3.
    for end in (rows.right, rows.left):
        entry = np.where(np.abs(entry - end) < 1e-12 * entry, end, entry)
    table.refuse(
        (entry > rows.left) & (rows.left > 0) & kept,
        f"{name!r} after {layout.left!r}",
        f"A subject is event-free at entry, so {layout.left!r} is at least that time.",
        lambda row: f"{entry[row]:.15g} > {rows.left[row]:.15g}",
    )
    return entry


def _sampling_weights(found: Checked, name: Name) -> FloatArray:
    weights, faulty = read_numbers(found.table, name, found.kept), found.kept.copy()
    faulty[found.kept] = weights <= 0
    found.table.refuse(
        faulty, f"a weight of 0 or less in {name!r}", "Correct it, or remove the row."
    )
    return weights


def read_cohort(
    frame: Frame, layout: FrameLayout, roles: Roles, like: Cohort | None = None
) -> Cohort:
    """The covariates and strata may have to be `like` those of another cohort."""
    more = roles.named
    if roles.cause is not None and [name for _, name in more].count(roles.cause) > 1:
        raise ValueError(
            f"Give {roles.cause!r} as `cause` alone: it is known only after the event."
        )
    if roles.entry is not None and origin_is_column(layout.origin, Opened.of(frame).names):
        more.append(("origin", layout.origin))  # so that an engine leaves it for `entry` too
    found = read_rows(frame, layout, more)
    table, rows, kept = found.table, found.rows, found.kept
    if found.earliest < 0:
        raise DataError("A hazard counts from time 0, but some times are negative.")
    entry = np.zeros(kept.size) if roles.entry is None else _entry_times(found, layout, roles.entry)
    table.refuse(
        (rows.right <= entry) & (entry > 0) & kept,
        f"an event in {layout.right!r} by entry in {roles.entry!r}",
        "Such subjects were never at risk, and say nothing about a hazard. Remove them.",
    )
    n, weights = int(rows.subjects[kept].sum()), roles.sampling_weights
    cause = causes = None
    if roles.cause is not None:
        cause = read_causes(table, roles.cause, kept, rows.right < np.inf)
        cause, causes = cause[kept], keys_of_causes(table, roles.cause, cause)
    if like is None:
        covariates = [
            read_covariate(table, k, kept, n, roles.references, roles.readings.get(k))
            for k in roles.covariates
        ]
        strata = [read_labels(table, name, kept) for name in roles.strata]
    else:
        covariates = [read_like(table, variable, kept) for variable in like.covariates]
        strata = [read_like(table, variable, kept) for variable in like.strata]
    return Cohort(
        cause=cause,
        causes=causes,
        kept=kept if table.repeats is None else None,
        row_labels=table.index,
        read_as=(layout, roles),
        censoring_by=[read_labels(table, name, kept) for name in roles.censoring_by],
        entry=entry[kept],
        left=np.maximum(rows.left, entry)[kept],
        right=rows.right[kept],
        left_open=(rows.left_open | ((rows.left <= entry) & (entry > 0)))[kept],
        right_closed=rows.right_closed[kept],
        subjects=rows.subjects[kept].astype(float),
        sampling_weights=None if weights is None else _sampling_weights(found, weights),
        covariates=covariates,
        strata=strata,
        cluster=[read_labels(table, name, kept) for name in roles.cluster],
        id=[read_labels(table, name, kept) for name in roles.id],
        unit=found.unit,
        library="pandas" if table.frame.implementation.is_pandas() else "polars",
    )


def read_like_cohort(frame: Frame, fitted: Cohort) -> Cohort:
    """Read new subjects, with their outcomes, as those of a model were read."""
    assert fitted.read_as is not None
    layout, roles = fitted.read_as
    return read_cohort(frame, layout, roles._replace(cluster=()), fitted)


def first_rows(cohort: Cohort) -> IntArray:
    """Return each subject's earliest row. No two of a subject's rows may overlap."""
    subject = combined(cohort.id, cohort.left.size)
    order = np.lexsort((cohort.entry, subject))
    is_later = subject[order[1:]] == subject[order[:-1]]
    until = np.where(cohort.right < np.inf, cohort.right, cohort.left)[order[:-1]]
    overlaps = is_later & (cohort.entry[order[1:]] < until * (1 - 1e-12))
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
    late, leaves = cohort.entry > cohort.entry.min(), cohort.right == np.inf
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
