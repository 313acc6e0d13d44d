"""A model frame is a cohort as a regression reads it: rows, design matrix, strata and clusters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.checks import column_names
from icfid._core.dated import advice_on_deaths
from icfid._core.errors import DataError, counted
from icfid._core.machine import require_memory
from icfid._core.types import BoolArray, FloatArray, Frame, IntArray, Unit
from icfid._data.columns.variables import Variable, combined
from icfid._data.design.formula import Formula
from icfid._data.design.parsing import Parsed
from icfid._data.design.plain import Design, DesignPart, Plain, Stacked, refuse_too_many
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name
from icfid._data.study.cohort import (
    Cohort,
    Roles,
    first_rows,
    look_like_start_stop,
    read_cohort,
    read_like_cohort,
)
from icfid._data.study.read import FrameLayout
from icfid._likelihood import checks
from icfid._likelihood.rows import Rows
from icfid._likelihood.survey import SurveyDesign
from icfid._likelihood.time_course import TimeCourse


def _rows_of(cohort: Cohort, matrix: FloatArray, stratum: IntArray) -> Rows:
    weight = cohort.subjects
    if (sampling := cohort.sampling_weights) is not None:
        weight = weight * sampling / np.average(sampling, weights=weight)
    ends = cohort.entry, cohort.left, cohort.right, cohort.left_open, cohort.right_closed
    return Rows(*ends, cohort.subjects, weight, matrix, stratum)


def _names_of(variables: Sequence[Variable]) -> list[str]:
    names = [np.take(variable.level_names, variable.values) for variable in variables]
    return list(map(", ".join, zip(*names, strict=True)))


@dataclass(frozen=True)
class ModelFrame:
    cohort: Cohort
    design: Design
    rows: Rows
    columns: Mapping[str, int]  # of each part of the design, by its prefix
    is_grouped: bool = False  # so that each stratum is fitted alone
    course: TimeCourse | None = None  # of the coefficients that change with time

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        formula: Parsed | None,
        count: int | None = None,
        more: Mapping[str, Sequence[Name] | None] = {},
    ) -> "ModelFrame":
        """The terms read the first `count` covariates. `more` designs have a prefix each.

        They read other covariates; or with None, they are the first design again.
        """
        size = cohort.left.size
        variables = cohort.covariates[:count]
        design: Design = (
            Formula(formula, variables, cohort.subjects) if formula else Plain(variables)
        )
        parts = [DesignPart("", design, [variable.name for variable in variables])]
        by_name = {variable.name: variable for variable in cohort.covariates}
        for prefix, names in more.items():
            own = design if names is None else Plain([by_name[name] for name in names])
            parts.append(DesignPart(prefix, own, parts[0].reads if names is None else names))
        if any(part.reads for part in parts[1:]):
            design = Stacked(parts)
        needed = 8.0 * size * (4 * len(design.names) + 60)
        require_memory(needed, "The model", "Fit fewer rows or terms.")
        rows = _rows_of(cohort, design.fitted(size), combined(cohort.strata, size))
        return cls(cohort, design, rows, {one.prefix: len(one.design.names) for one in parts})

    def like(self, frame: Frame | None, *, with_units: bool = False) -> "ModelFrame":
        """Read new subjects, with their outcomes, as these were read. None gives these again."""
        if frame is None:
            return self
        cohort = read_like_cohort(frame, self.cohort, with_units=with_units)
        matrix, stratum = self.design_of(cohort.covariates, cohort.strata, cohort.left.size)
        if stratum.min() < 0:
            raise DataError("The frame has a combination of strata that the model has not.")
        return replace(self, cohort=cohort, rows=_rows_of(cohort, matrix, stratum))

    @cached_property
    def first_rows(self) -> IntArray | None:
        """Return each subject's first row, if the cohort says which rows are one subject's."""
        return first_rows(self.cohort) if self.cohort.id else None

    @cached_property
    def _subject_of_each_row(self) -> IntArray:
        return combined(self.cohort.id, self.cohort.left.size)

    @cached_property
    def clusters(self) -> IntArray | None:
        """Return each row's independent unit, or None if each subject stands alone."""
        if self.cohort.cluster:
            # Surveys number their units afresh in each stratum.
            labels = [*self.cohort.design_strata, *self.cohort.cluster]
            clusters = combined(labels, self.cohort.left.size)
            checks.check_clusters(clusters, len(self.design.names))
            return clusters
        if self.first_rows is None:
            return None
        subject = self._subject_of_each_row
        # One subject's events are not independent of each other.
        if has_repeats := np.bincount(subject, self.rows.had_event).max() > 1:
            checks.warn_of_few_clusters(int(subject.max()) + 1, "subjects")
        return subject if has_repeats or self.is_survey else None

    @property
    def is_survey(self) -> bool:
        return self.cohort.sampling_weights is not None or bool(self.cohort.design_strata)

    @cached_property
    def survey_design(self) -> SurveyDesign | None:
        """Return it if the cohort has design strata."""
        if not (variables := self.cohort.design_strata):
            return None
        stratum = combined(variables, self.cohort.left.size)
        first = np.unique(stratum, return_index=True)[1]
        names = _names_of([replace(v, values=v.values[first]) for v in variables])
        if (unit := self.clusters) is None:
            return SurveyDesign.of(np.arange(stratum.size), self.cohort.subjects, stratum, names)
        if np.unique(unit * first.size + stratum).size > unit.max() + 1:
            raise DataError("A subject's rows must all lie in one of the `design_strata`.")
        return SurveyDesign.of(unit, np.ones(unit.max() + 1), stratum, names)

    @property
    def is_robust(self) -> bool:
        """Return whether standard errors must come from the scores, not from the likelihood."""
        return self.clusters is not None or self.is_survey

    @cached_property
    def may_be_start_stop(self) -> bool:
        """Return whether, for want of an id, it is unknown how many subjects the rows are."""
        return self.first_rows is None and look_like_start_stop(self.cohort)

    @cached_property
    def strata_with_repeats(self) -> set[int]:
        """Return the strata in which some subject has more than one event."""
        if self.first_rows is None:
            return set()
        events = np.column_stack([self.rows.stratum, self._subject_of_each_row])
        pairs, counts = np.unique(events[self.rows.had_event], axis=0, return_counts=True)
        return set(pairs[counts > 1, 0].tolist())

    def subjects_in(self, rows: IntArray | slice = slice(None)) -> int | None:
        subjects = self.cohort.subjects[rows]
        if self.first_rows is None:
            return None if self.may_be_start_stop else int(subjects.sum())
        return int(subjects[np.unique(self._subject_of_each_row[rows], return_index=True)[1]].sum())

    @cached_property
    def strata(self) -> list[Variable]:
        """Return the stratum columns, with one row for each stratum."""
        if not self.cohort.strata:
            return []
        first = np.unique(self.rows.stratum, return_index=True)[1]
        return [replace(v, values=v.values[first]) for v in self.cohort.strata]

    @cached_property
    def stratum_names(self) -> list[str]:
        return _names_of(self.strata) or ["the data"]

    def strata_like(self, changed: Sequence[Variable]) -> IntArray:
        """Return the number of the stratum that has each row of these values; -1 if none has."""
        count = len(self.stratum_names)
        both = [
            replace(old, values=np.append(old.values, new.values))
            for old, new in zip(self.strata, changed, strict=True)
        ]
        codes = combined(both, both[0].values.size)
        numbers = np.full(codes.max() + 1, -1)
        numbers[codes[:count]] = np.arange(count)
        return np.asarray(numbers[codes[count:]])

    def design_of(
        self, covariates: Sequence[Variable], strata: Sequence[Variable], size: int
    ) -> tuple[FloatArray, IntArray]:
        """Return the matrix of new rows, and the stratum of each."""
        names = [variable.name for variable in covariates]
        matrix = self.design.of_others(covariates, names) if names else np.empty((size, 0))
        return matrix, self.strata_like(strata) if strata else np.zeros(size, np.int64)

    @property
    def causes(self) -> Sequence[int | None]:
        """Return the number of each competing cause, from 0; or just None."""
        return [None] if self.cohort.causes is None else range(len(self.cohort.causes.values))

    @property
    def events_in_words(self) -> list[str]:
        events = counted(int(self.rows.subjects @ self.rows.had_event), "event", "events")
        return [events, *[counted(len(self.causes), "cause", "causes")] * bool(self.cohort.causes)]

    @property
    def advice(self) -> list[str]:
        has_causes = self.cohort.cause is not None
        return advice_on_deaths(has_causes, self.rows.intervals(np.arange(self.rows.left.size)))

    def is_event(self, cause: int | None) -> BoolArray:
        return self.rows.had_event if cause is None else np.asarray(self.cohort.cause == cause + 1)

    def is_other(self, cause: int | None) -> BoolArray | None:
        return None if cause is None else self.rows.had_event & ~self.is_event(cause)


def read_model(
    frame: Frame,
    layout: FrameLayout,
    covariates: Any,
    formula: str | None,
    reference: Mapping[Any, Any] | None,
    roles: Mapping[str, Any],
    *,
    more: Mapping[str, Sequence[Name] | None] = {},
    until: Any = None,
    event_value: Any = None,
    labelled: Sequence[Name] = (),
    converted: Callable[[Frame], tuple[Frame, Unit | None]] | None = None,
) -> ModelFrame:
    """`roles` holds the other columns, by the argument that names them.

    Covariates that are `labelled` are categories, whatever they hold.
    """
    if formula is not None and covariates is not None:
        raise ValueError("Give `covariates` or `formula`, not both.")
    parsed = None if formula is None else Parsed.of(formula, Opened.of(frame).names)
    names = column_names("covariates", covariates if parsed is None else list(parsed.aliases))
    refuse_too_many(len(names))
    if layout.is_parametric:  # whose groups are read as strata
        Opened.of(frame).require([("by", k) for k in column_names("by", roles["strata"])])
    others = [name for of_part in more.values() for name in of_part or ()]
    reference = reference or {}
    if not isinstance(reference, Mapping) or reference.keys() - {*names, *others}:
        raise ValueError('`reference` maps covariates to their reference levels: {"dose": "none"}.')
    named = Roles.of(
        {"covariates": list(dict.fromkeys([*names, *others])), **roles},
        dict(reference),
        parsed.readings if parsed else dict.fromkeys(labelled, "levels"),
    )
    named = named._replace(until=until, event_value=event_value, converted=converted)
    read = ModelFrame.of(read_cohort(frame, layout, named), parsed, len(names), more)
    return replace(read, is_grouped=layout.is_parametric)
