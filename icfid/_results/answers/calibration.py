"""Set a model's predicted risks beside what the subjects of each risk group really had."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from icfid._core.checks import whole
from icfid._core.errors import DataError, DataWarning
from icfid._core.types import FloatArray, Frame, IntArray
from icfid._data.columns.variables import Variable
from icfid._data.frames.building import new_frame
from icfid._data.study.keys import Keys
from icfid._data.study.read import CLOSED_COLUMN, FrameLayout, read_study
from icfid._data.study.tidy import tidy
from icfid._estimands.group import Report
from icfid._estimands.question import Question
from icfid._likelihood.fitted import FittedModel
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise.regression import fit_hazards
from icfid._likelihood.rows import Rows, by_stratum
from icfid._nonparametric.sampler.group import Settings
from icfid._results.answers.of_model import ModelSource
from icfid._results.answers.of_study import StudySource
from icfid._results.answers.sampling import Sampling
from icfid._results.answers.source import Source

_OBSERVED = ("estimate", "conf_low", "conf_high")
_CLOSED = np.array([["left", "both"], ["neither", "right"]])
_LAYOUT = FrameLayout("left", "right", ("risk group",), "n", None, None, "days", None, None)


def _risk_groups(risks: FloatArray, subjects: FloatArray, count: int) -> IntArray:
    """Make groups of nearly equal size. Equal risks stay together, so there may be fewer."""
    place = np.unique(risks, return_inverse=True)[1]
    sizes = np.bincount(place, subjects)
    groups = (count * (sizes.cumsum() - sizes / 2) / sizes.sum()).astype(np.int64)
    return np.unique(groups, return_inverse=True)[1][place]


def source_of_rows(
    rows: Rows, group: IntArray, rng: Any, cause: IntArray | None = None
) -> StudySource:
    """Give each group of a model's rows its own fiducial curve."""
    closed = _CLOSED[rows.left_open.astype(int), rows.right_closed.astype(int)]
    columns = {"left": rows.left, "right": rows.right, CLOSED_COLUMN: closed}
    columns |= {"risk group": group + 1, "n": rows.subjects}
    layout = _LAYOUT if cause is None else _LAYOUT._replace(cause="cause")
    table = new_frame(columns if cause is None else columns | {"cause": cause}, "polars")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the model has read these rows already
        study = read_study(table, layout)
    return StudySource(study, Sampling(Settings(), 1, rng, None, False))


def _smooth_source(judged: ModelFrame, group: IntArray) -> ModelSource:
    """Give each group a smooth curve of its own, with the same entry, units and weights."""
    strata = [Variable("risk group", group, list(range(1, group.max() + 2)))]
    cohort = judged.cohort._replace(covariates=(), strata=strata)
    return ModelSource(fit_hazards(ModelFrame.of(cohort, None), None), None, None)


@dataclass(frozen=True)
class Calibration:
    """This is a checked request to judge a model on some rows."""

    model: FittedModel
    judged: ModelFrame
    time: float
    groups: int
    question: Question

    @classmethod
    def checked(
        cls,
        model: FittedModel,
        frame: Frame | None,
        time: float,
        groups: int,
        given: float | None,
        level: float,
    ) -> "Calibration":
        if np.ndim(time) or time is None:
            raise ValueError("`time` is one time.")
        question = Question.checked("cdf", time, level, None, given)
        if question.given is not None and question.given >= time:
            raise ValueError(f"`time` must come after `given`, {question.given:g}.")
        judged = model.frame.like(frame, with_units=True)
        cohort = judged.cohort
        if judged.subjects_in() != cohort.subjects.sum():
            raise ValueError(
                "Calibration needs one row for each subject: with start-stop rows, no one risk was "
                "predicted at the start. Use `residuals` and `score`."
            )
        if cohort.until is not None or cohort.origin_window is not None:
            raise ValueError(
                "A risk group's own estimate cannot allow for `until`, or for an origin in a "
                "window. Use `plot_residuals`."
            )
        if cohort.earliest < 0 and (judged.is_robust or given is not None):
            raise ValueError(
                "With negative values, calibration takes no `given`, clusters or weights."
            )
        if cohort.causes is not None and not all(judged.is_event(c).any() for c in judged.causes):
            raise DataError("Calibration needs at least one event of each of the model's causes.")
        return cls(model, judged, float(time), whole("groups", groups, 1, 100), question)

    def _observed(self, cause: int, group: IntArray, given: float | None, rng: Any) -> list[Report]:
        judged = self.judged
        if given is None and not judged.is_robust:
            source: Source = source_of_rows(judged.rows, group, rng, judged.cohort.cause)
            question = self.question
        else:
            source = _smooth_source(judged, group)
            question = replace(self.question, interval="smooth", given=given)
        return list(source.keys.by_cause(source.reports(question))[cause])

    def _of_cause(self, cause: int, risks: FloatArray, rng: Any) -> dict[str, Any]:
        rows = self.judged.rows
        group = _risk_groups(risks, rows.weight, self.groups)
        given = self.question.given
        if given is None and rows.entry.any():
            given = max(float(rows.entry[members].min()) for members in by_stratum(group))
            if given >= self.time:
                raise ValueError(f"`time` must come after {given:g}, when each group has begun.")
            risks = self.model.risks_by(self.judged, given, self.time)[:, cause]
        # Those who are known to have had an event by the start are not among the event-free.
        weight = rows.weight * (rows.right > (-np.inf if given is None else given))
        reports = self._observed(cause, group, given, rng)
        with np.errstate(invalid="ignore"):
            predicted = np.bincount(group, risks * weight) / np.bincount(group, weight)
        return {
            "group": np.arange(1, len(reports) + 1),
            "subjects": np.bincount(group, rows.subjects).astype(np.int64),
            "given": np.nan if given is None else given,
            "predicted": predicted,
            **{name: np.concatenate([one[name] for one in reports]) for name in _OBSERVED},
        }

    def _parts(self, rng: Any) -> dict[int, dict[str, Any]]:
        """A cause that was too rare to fit has none."""
        risks = self.model.risks_by(self.judged, self.question.given, self.time)
        known = np.flatnonzero(np.isfinite(risks).all(axis=0)).tolist()
        if not known:
            raise DataError("The model has no estimate of these rows' risks.")
        return {cause: self._of_cause(cause, risks[:, cause], rng) for cause in known}

    @property
    def _keys(self) -> Keys:
        return self.model.frame.cohort.causes or Keys({}, self.judged.cohort.library)

    def table(self, rng: Any) -> Frame:
        parts = self._parts(rng)
        return tidy(self._keys, list(parts.values()), list(parts))

    def by_label(self, rng: Any) -> dict[str, dict[str, Any]]:
        keys = self._keys
        return {
            keys.label(cause) if keys.columns else "Risk group": part
            for cause, part in self._parts(rng).items()
        }
