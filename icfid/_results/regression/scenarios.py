"""Each setting of a model's covariates and strata has a curve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.caching import cached_property
from icfid._core.errors import DataWarning, listed, warn
from icfid._core.intervals import Intervals
from icfid._core.machine import require_memory
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._data.columns.labels import shown
from icfid._data.columns.variables import Variable, combined
from icfid._data.design.plain import Design
from icfid._data.frames.building import new_frame
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name
from icfid._data.study.cohort import Cohort, look_like_start_stop
from icfid._data.study.keys import Keys
from icfid._estimands.at_risk import Counts
from icfid._estimands.axis import FreeAxis
from icfid._estimands.curve import FollowUp
from icfid._estimands.estimands import Estimand
from icfid._estimands.incidences import Incidence, with_any_cause
from icfid._estimands.question import Question
from icfid._likelihood.piecewise import entry
from icfid._likelihood.piecewise.causes.covariance import CausesCovariance
from icfid._likelihood.piecewise.causes.curves import CauseCurves
from icfid._likelihood.piecewise.covariance import Covariance
from icfid._likelihood.piecewise.curves import ModelCurve, curve_of
from icfid._likelihood.piecewise.group import ModelGroup
from icfid._likelihood.piecewise.runs import RunCounter, Sightings
from icfid._nonparametric.guard.binomial import CertainCounts

Setting: TypeAlias = dict[Name, Any]
_StrataAndCause: TypeAlias = tuple[tuple[int, ...], int | None]
_MOST_CURVES_OF_A_NUMBER = 10
_BYTES_OF_A_CURVE = 1e6
_FEW_WEIGHTED_SUBJECTS = 40  # a survey of 50 has about 25 and covers 88%; one of 400 covers 93%
REPEATS = (
    "Some subjects have several events, so this curve is not the share who are event-free: it is "
    "exp(-m), where m is the mean number of events."
)
REMEDY_FOR_REPEATS = (
    "For that share, keep each subject's rows up to the first event. For rates, use `hazard`."
)


def described(setting: Setting) -> str:
    return ", ".join(f"{name}={shown(value)}" for name, value in setting.items())


def as_list(values: Any) -> list[Any]:
    return list(values) if np.ndim(values) else [values]


def stratum_names(strata: Sequence[Variable], stratum: IntArray) -> list[str]:
    first = np.unique(stratum, return_index=True)[1]
    names = [(variable.level_names, variable.values) for variable in strata]
    return [", ".join(own[values[k]] for own, values in names) or "the data" for k in first]


@dataclass(frozen=True)
class Scenarios:
    """`first_rows` are each subject's, if the cohort says which rows are one subject's.

    With competing risks, `covariance` is that of the event of any cause, and `causes` has the
    cause-specific model. Those of its causes that are `too_rare` have no ratios and no curves.
    """

    cohort: Cohort
    design: Design
    covariance: Covariance
    first_rows: IntArray | None
    causes: CausesCovariance | None = None
    too_rare: Sequence[int] = ()
    _intervals: dict[_StrataAndCause, Intervals] = field(default_factory=dict)
    _run_counters: dict[_StrataAndCause, RunCounter] = field(default_factory=dict)

    @cached_property
    def may_be_start_stop(self) -> bool:
        """Return whether, for want of an id, it is unknown how many subjects the rows are."""
        return self.first_rows is None and look_like_start_stop(self.cohort)

    @cached_property
    def _row_of_each_stratum(self) -> IntArray:
        return np.array([baseline.index[0] for baseline in self.covariance.model.baselines])

    @cached_property
    def stratum_names(self) -> list[str]:
        return stratum_names(self.cohort.strata, self.covariance.model.rows.stratum)

    @cached_property
    def _subject_of_each_row(self) -> IntArray:
        return combined(self.cohort.id, self.cohort.left.size)

    def variable(self, argument: str, name: Name) -> Variable:
        variables = {v.name: v for v in (*self.cohort.covariates, *self.cohort.strata)}
        if name not in variables:
            raise ValueError(f"`{argument}` names {name!r}. The model has {list(variables)}.")
        return variables[name]

    def _levels_of(self, name: Name) -> list[Any]:
        variable = self.variable("by", name)
        levels = variable.levels or variable.texts or np.unique(variable.values).tolist()
        if len(levels) > _MOST_CURVES_OF_A_NUMBER and not (variable.levels or variable.texts):
            raise ValueError(
                f"{name!r} has many values. Choose some, as in `at={{{name!r}: [1, 2]}}`."
            )
        return list(levels)

    def combinations(self, argument: str, given: Any) -> list[Setting]:
        """Return the combinations of a mapping's values, or the rows of a frame."""
        if given is None or isinstance(given, Mapping):
            values = {name: as_list(values) for name, values in (given or {}).items()}
            count = math.prod(map(len, values.values()))
            require_memory(1e3 * count, f"{count:,.0f} settings", f"Give fewer in `{argument}`.")
            found = [dict(zip(values, one, strict=True)) for one in product(*values.values())]
        else:
            try:
                opened = Opened.of(given)
            except TypeError:
                raise TypeError(
                    f'`{argument}` maps covariates to values, as in {{"age": [40, 60]}}.'
                ) from None
            working = opened.select(opened.names)
            rows = working.collect(working.frame).rows()
            found = [dict(zip(opened.names, row, strict=True)) for row in rows]
        if not found:
            raise ValueError(f"Give each covariate one or more values in `{argument}`.")
        for name in found[0]:
            self.variable(argument, name)
        return found

    def settings(self, at: Any, by: str | None) -> list[Setting]:
        found = self.combinations("at", at)
        if by is not None:
            if by in found[0]:
                raise ValueError(f"Give {by!r} as `by`, or give it one or more values in `at`.")
            return [{by: level, **one} for level in self._levels_of(by) for one in found]
        if rest := [v for v in self.cohort.strata if v.name not in found[0]]:
            first = np.unique(combined(rest, self.cohort.left.size), return_index=True)[1]
            strata = [{v.name: (v.levels or [])[v.values[k]] for v in rest} for k in first]
            return [stratum | one for stratum in strata for one in found]
        return found

    def keys(self, settings: Sequence[Setting]) -> Keys:
        library = self.cohort.library
        series = {}
        for name in settings[0]:
            values = [one[name] for one in settings]
            if any(isinstance(value, float) for value in values):
                values = [float(value) for value in values]
            series[name] = nw.from_native(new_frame({"key": values}, library), eager_only=True)[
                "key"
            ]
        keys, causes = Keys(series, library), self.cohort.causes
        return keys if causes is None else keys.with_causes(causes)

    def covariates_at(
        self, setting: Setting, rows: IntArray | slice = slice(None)
    ) -> list[Variable]:
        covariates = [replace(v, values=v.values[rows]) for v in self.cohort.covariates]
        return [v.set_to(setting[v.name]) if v.name in setting else v for v in covariates]

    def strata_like(self, changed: Sequence[Variable]) -> IntArray:
        """Return the number of the stratum that has each row of these values; -1 if none has."""
        first = self._row_of_each_stratum
        both = [
            replace(old, values=np.append(old.values[first], new.values))
            for old, new in zip(self.cohort.strata, changed, strict=True)
        ]
        codes = combined(both, both[0].values.size)
        numbers = np.full(codes.max() + 1, -1)
        numbers[codes[: first.size]] = np.arange(first.size)
        return np.asarray(numbers[codes[first.size :]])

    def design_of(
        self, covariates: Sequence[Variable], strata: Sequence[Variable], size: int
    ) -> tuple[FloatArray, IntArray]:
        """Return the matrix of new rows, and the stratum of each."""
        names = [variable.name for variable in covariates]
        matrix = self.design.of_others(covariates, names) if names else np.empty((size, 0))
        return matrix, self.strata_like(strata) if strata else np.zeros(size, np.int64)

    def _stratum_at(self, setting: Setting) -> IntArray:
        """Return each row's stratum, with those strata that are set."""
        model = self.covariance.model
        if not any(v.name in setting for v in self.cohort.strata):
            return model.rows.stratum
        each = [replace(v, values=v.values[self._row_of_each_stratum]) for v in self.cohort.strata]
        moved = self.strata_like(
            [v.set_to(setting[v.name]) if v.name in setting else v for v in each]
        )
        if moved.min() < 0:
            raise ValueError(f"{setting} needs a combination of strata that the data do not have.")
        return np.asarray(moved[model.rows.stratum])

    @property
    def each_cause(self) -> Sequence[int | None]:
        return [None] if self.causes is None else range(self.causes.model.causes)

    def _is_other(self, cause: int | None) -> BoolArray | None:
        codes = self.cohort.cause
        return None if cause is None or codes is None else (codes > 0) & (codes != cause + 1)

    def _intervals_of_rows(self, rows: IntArray, cause: int | None) -> Intervals:
        return self.covariance.model.rows.intervals(rows, self._is_other(cause))

    def intervals_of(self, strata: tuple[int, ...], cause: int | None) -> Intervals:
        if (strata, cause) not in self._intervals:
            index = np.concatenate([self.covariance.model.baselines[s].index for s in strata])
            self._intervals[strata, cause] = self._intervals_of_rows(index, cause)
        return self._intervals[strata, cause]

    def subjects_in(self, rows: IntArray) -> int | None:
        cohort = self.cohort
        if self.first_rows is None:
            return None if self.may_be_start_stop else int(cohort.subjects[rows].sum())
        own = np.unique(self._subject_of_each_row[rows], return_index=True)[1]
        return int(cohort.subjects[rows[own]].sum())

    def counts(self, setting: Setting, by: str | None) -> list[Counts]:
        """Count those who really had the levels that are set, for each cause."""
        cohort, members = self.cohort, np.ones(self.cohort.left.size, bool)
        variables = [self.variable("at", name) for name in setting]
        matched = [variable for variable in variables if variable.levels or variable.name == by]
        for variable in matched:
            members &= variable.values == variable.set_to(setting[variable.name]).values
        rows = np.flatnonzero(members)
        own = self.subjects_in(rows), cohort.entry[rows], cohort.subjects[rows]
        return [
            Counts(
                self._intervals_of_rows(rows, c),
                *own,
                len(matched) == len(variables),
                c is not None,
            )
            for c in self.each_cause
        ]

    def _run_counter(self, strata: tuple[int, ...], cause: int | None) -> RunCounter | None:
        """The event of any cause has no proportional hazards of its own, once the causes have."""
        model = self.covariance.model
        if self.causes is not None and cause is None and model.beta.size:
            return None
        if (strata, cause) not in self._run_counters:
            rivals = self._is_other(cause)
            rivals = np.zeros(model.rows.left.size, bool) if rivals is None else rivals
            sightings = {}
            for s in strata:
                rows = model.rows.take(index := model.baselines[s].index)
                ends = rows.left, rows.right, rows.left_open
                x = model.standardised(rows.covariates)
                sightings[s] = Sightings.of(rows.entry, ends, rows.weight, x, rivals[index])
            own = self.covariance.estimates
            if self.causes is not None and cause is not None:
                own = self.causes.estimates(cause)
            self._run_counters[strata, cause] = RunCounter(
                sightings, own.beta, own.of_beta, self.covariance.design_effect
            )
        return self._run_counters[strata, cause]

    def _group_of(self, name: str, curve: ModelCurve, cause: int | None) -> ModelGroup:
        model, rows = self.covariance.model, self.intervals_of(curve.strata, cause)
        (s, *others), start, certain = curve.strata, curve.times[0], None
        if not (model.beta.size or self.covariance.is_sandwich or others):
            is_late = model.rows.entry[model.baselines[s].index].max() > start
            certain = CertainCounts(rows, start or -np.inf, model.risk_sets[s] if is_late else None)
        follow_up = FollowUp(rows, FreeAxis(rows, (start, curve.times[-1])))
        counts, runs = Counts(rows, rows.n), self._run_counter(curve.strata, cause)
        return ModelGroup(
            name, follow_up, counts, curve, certain, runs, is_regression=True, cause=cause
        )

    def _estimate_of_sample(self, group: ModelGroup) -> Incidence | None:
        """Return None unless the curve's rows are a sample from it, all followed from its start."""
        model, (s, *others) = self.covariance.model, group.curve.strata
        index = model.baselines[s].index
        if model.beta.size or others or (model.rows.entry[index] != group.curve.times[0]).any():
            return None
        if self.cohort.sampling_weights is None:
            return group.as_sample(group.rows)
        is_other = self._is_other(group.cause)
        return group.as_sample(model.rows.intervals(index, is_other, are_weighted=True))

    def groups_of(
        self, name: str, matrix: FloatArray, stratum: IntArray, among: IntArray | None, start: float
    ) -> list[ModelGroup]:
        """Return the mean curve of rows with these values. With causes, each one has its own."""
        if self.causes is None or self.cohort.causes is None:
            curve = curve_of(self.covariance, matrix, stratum, among, start)
            group = self._group_of(name, curve, None)
            return [replace(group, of_sample=self._estimate_of_sample(group))]
        every = CauseCurves.of(self.causes, matrix, stratum, among, start, self.too_rare)
        *curves, of_any = every.from_start()
        groups = [
            self._group_of(f"{name}, {self.cohort.causes.name(c).removeprefix('group ')}", curve, c)
            for c, curve in enumerate(curves)
        ]
        own = [one for one in map(self._estimate_of_sample, groups) if one is not None]
        *estimates, total = with_any_cause(own) if own else [None] * (len(groups) + 1)
        at_risk = replace(self._group_of(name, of_any, None), of_sample=total)
        return [
            replace(group, of_sample=estimate, of_any_cause=at_risk)
            for group, estimate in zip(groups, estimates, strict=True)
        ]

    def check_question(self, curves: entry.Curves, question: Question, start: float = 0.0) -> None:
        """Warn of what a result rests on. Its curves start at `start`, or at their first entry."""
        model, estimand, queries = self.covariance.model, question.estimand, question.queries
        self._warn_of_repeats(curves, estimand)
        self._warn_of_few_weighted_subjects()
        if not model.rows.entry.any():
            return
        entry.check_given(model, curves, question.given)
        first, last = max(start, question.given or 0.0), np.inf
        if queries is not None and (times := estimand.times_of(queries.at))[0] < np.inf:
            first, last = max(first, times[0] * estimand.is_rate), queries.at[-1]
        entry.warn_of_few_at_risk(model, curves, first, last)

    @cached_property
    def strata_with_repeats(self) -> set[int]:
        """Return the strata in which some subject has more than one event."""
        if self.first_rows is None:
            return set()
        rows = self.covariance.model.rows
        events = np.column_stack([rows.stratum, self._subject_of_each_row])[rows.had_event]
        found, counts = np.unique(events, axis=0, return_counts=True)
        return set(found[counts > 1, 0].tolist())

    def _warn_of_repeats(self, curves: entry.Curves, estimand: Estimand) -> None:
        strata = {s for own in curves.values() for s in own}
        if not estimand.is_rate and strata & self.strata_with_repeats:
            warn(f"{REPEATS} {REMEDY_FOR_REPEATS}", DataWarning)

    def _warn_of_few_weighted_subjects(self) -> None:
        weights = self.cohort.sampling_weights
        if weights is None or self.cohort.cluster or not np.ptp(weights):
            return
        if (df := self.covariance.df) < _FEW_WEIGHTED_SUBJECTS:
            warn(
                f"With these sampling weights, a curve rests on only {df:.0f} degrees of freedom. "
                f"With fewer than {_FEW_WEIGHTED_SUBJECTS}, its limits may be too narrow where few "
                "subjects are left.",
                DataWarning,
            )

    def _groups_at(self, setting: Setting, start: float) -> list[ModelGroup]:
        matrix, stratum = self.covariance.model.rows.covariates, self._stratum_at(setting)
        if any(v.name in setting for v in self.cohort.covariates):
            matrix = self.design.matrix(self.covariates_at(setting), setting)
        name = described(setting) or "the data"
        return self.groups_of(name, matrix, stratum, self.first_rows, start)

    def _strata_of(self, setting: Setting) -> list[int]:
        stratum = self._stratum_at(setting)
        averaged = stratum if self.first_rows is None else stratum[self.first_rows]
        return np.flatnonzero(np.bincount(averaged)).tolist()

    def groups(self, settings: Sequence[Setting], question: Question) -> list[ModelGroup]:
        what = f"Keeping {len(settings):,} curves"
        require_memory(_BYTES_OF_A_CURVE * len(settings), what, "For many subjects, use `predict`.")
        curves = {described(one) or "the data": self._strata_of(one) for one in settings}
        variables = (*self.cohort.covariates, *self.cohort.strata)
        are_means = any(variable.name not in settings[0] for variable in variables)
        start = 0.0
        # The rates of one kind of subject do not depend on where its curve starts.
        if self.cohort.entry.any() and (are_means or not question.estimand.is_rate):
            start = entry.common_start(self.covariance.model, curves, question.given)
        self.check_question(curves, question, start)
        groups = [group for one in settings for group in self._groups_at(one, start)]
        unset = [repr(v.name) for v in self.cohort.covariates if v.name not in settings[0]]
        if unset and self.may_be_start_stop:
            warn(
                f"The rows look like start-stop rows, so this averages {listed(unset)} over "
                "rows, not subjects. Set them in `at`; or give `cox` the subjects as `id=`, "
                "to average over their first values.",
                DataWarning,
            )
        return groups
