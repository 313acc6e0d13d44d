"""Turn `at` and `by` into settings of a model's covariates and strata. Each has a curve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from icfid._core.errors import DataWarning, listed, warn
from icfid._core.machine import require_memory
from icfid._core.types import FloatArray, IntArray
from icfid._data.columns.labels import shown
from icfid._data.columns.variables import Variable, combined
from icfid._data.frames.building import new_series
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name
from icfid._data.study.cohort import Cohort
from icfid._data.study.keys import Keys
from icfid._estimands.at_risk import Counts
from icfid._estimands.group import Group
from icfid._estimands.question import Question
from icfid._likelihood.fitted import CurveModel, Scenario
from icfid._likelihood.model_frame import ModelFrame

Setting: TypeAlias = dict[Name, Any]
_MOST_CURVES_OF_A_NUMBER = 10
_BYTES_OF_A_CURVE = 1e6


def described(setting: Setting) -> str:
    return ", ".join(f"{name}={shown(value)}" for name, value in setting.items())


def as_list(values: Any) -> list[Any]:
    return list(values) if np.ndim(values) else [values]


@dataclass(frozen=True)
class Scenarios:
    frame: ModelFrame

    @property
    def cohort(self) -> Cohort:
        return self.frame.cohort

    def variable(self, argument: str, name: Name) -> Variable:
        variables = {v.name: v for v in (*self.cohort.covariates, *self.cohort.strata)}
        if name not in variables:
            raise ValueError(f"`{argument}` names {name!r}. The model has {list(variables)}.")
        return variables[name]

    def _levels_of(self, name: Name) -> list[Any]:
        variable = self.variable("by", name)
        levels = variable.levels or np.unique(variable.values).tolist()
        if len(levels) > _MOST_CURVES_OF_A_NUMBER and not variable.levels:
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
            combinations = [
                dict(zip(values, one, strict=True)) for one in product(*values.values())
            ]
        else:
            try:
                opened = Opened.of(given)
            except TypeError:
                raise TypeError(
                    f'`{argument}` maps covariates to values, as in {{"age": [40, 60]}}.'
                ) from None
            working = opened.select(opened.names)
            rows = working.collect(working.frame).rows()
            combinations = [dict(zip(opened.names, row, strict=True)) for row in rows]
        if not combinations:
            raise ValueError(f"Give each covariate one or more values in `{argument}`.")
        for name in combinations[0]:
            self.variable(argument, name)
        return combinations

    def settings(self, at: Any, by: str | None) -> list[Setting]:
        chosen = self.combinations("at", at)
        if by is not None:
            if by in chosen[0]:
                raise ValueError(f"Give {by!r} as `by`, or give it one or more values in `at`.")
            chosen = [{by: level, **one} for level in self._levels_of(by) for one in chosen]
            if not self.frame.is_grouped:
                return chosen
        if rest := [v for v in self.cohort.strata if v.name not in chosen[0]]:
            first = np.unique(combined(rest, self.cohort.left.size), return_index=True)[1]
            strata = [{v.name: (v.levels or [])[v.values[k]] for v in rest} for k in first]
            return [stratum | one for stratum in strata for one in chosen]
        return chosen

    def keys(self, settings: Sequence[Setting]) -> Keys:
        library = self.cohort.library
        series = {}
        for name in settings[0]:
            values = [one[name] for one in settings]
            if any(isinstance(value, float) for value in values):
                values = [float(value) for value in values]
            series[name] = new_series(values, library)
        keys = Keys(series, library)
        causes = self.cohort.causes
        return keys if causes is None else keys.with_causes(causes)

    def covariates_at(
        self, setting: Setting, rows: IntArray | slice = slice(None)
    ) -> list[Variable]:
        covariates = [replace(v, values=v.values[rows]) for v in self.cohort.covariates]
        return [v.set_to(setting[v.name]) if v.name in setting else v for v in covariates]

    def _matrix_at(self, setting: Setting) -> FloatArray:
        if any(v.name in setting for v in self.cohort.covariates):
            return self.frame.design.matrix(self.covariates_at(setting), setting)
        return self.frame.rows.covariates

    def _stratum_at(self, setting: Setting) -> IntArray:
        """Return each row's stratum, with those strata that are set."""
        frame = self.frame
        if not any(v.name in setting for v in frame.strata):
            return frame.rows.stratum
        moved = frame.strata_like(
            [v.set_to(setting[v.name]) if v.name in setting else v for v in frame.strata]
        )
        if moved.min() < 0:
            raise ValueError(f"{setting} needs a combination of strata that the data do not have.")
        return np.asarray(moved[frame.rows.stratum])

    def counts(self, setting: Setting, by: str | None) -> list[Counts]:
        """Count those who really had the levels that are set, for each cause."""
        frame = self.frame
        members = np.ones(self.cohort.left.size, bool)
        variables = [self.variable("at", name) for name in setting]
        matched = [variable for variable in variables if variable.levels or variable.name == by]
        levels = {}
        for variable in matched:
            value = variable.set_to(setting[variable.name]).values[0]
            members &= variable.values == value
            levels[variable.name] = variable.levels[value] if variable.levels else value
        unfollowed = self.cohort.unfollowed.among(levels) if self.cohort.unfollowed else 0
        rows = np.flatnonzero(members)
        entering = frame.subjects_in(rows), frame.rows.entry[rows], frame.rows.subjects[rows]
        more = len(matched) == len(variables), self.cohort.causes is not None, unfollowed
        return [
            Counts(frame.rows.intervals(rows, frame.is_other(c)), *entering, *more)
            for c in frame.causes
        ]

    def of(self, settings: Sequence[Setting]) -> list[Scenario]:
        is_mean = any(
            v.name not in settings[0] for v in (*self.cohort.covariates, *self.cohort.strata)
        )
        return [
            Scenario(
                described(one) or "the data",
                partial(self._matrix_at, one),
                self._stratum_at(one),
                is_mean,
            )
            for one in settings
        ]

    def groups(
        self, model: CurveModel, settings: Sequence[Setting], question: Question
    ) -> Sequence[Group]:
        what = f"Keeping {len(settings):,} curves"
        require_memory(_BYTES_OF_A_CURVE * len(settings), what, "For many subjects, use `predict`.")
        unset = [repr(v.name) for v in self.cohort.covariates if v.name not in settings[0]]
        groups = model.curves(self.of(settings), question)
        if unset and self.frame.may_be_start_stop:
            warn(
                f"The rows look like start-stop rows, so this averages {listed(unset)} over "
                "rows, not subjects. Set them in `at`; or give `cox` the subjects as `id=`, "
                "to average over their first values.",
                DataWarning,
            )
        return groups
