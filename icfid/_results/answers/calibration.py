"""Set a model's predicted risks beside what the subjects of each risk group really had."""

import warnings
from typing import Any

import numpy as np

from icfid._core.checks import whole
from icfid._core.errors import DataWarning
from icfid._core.types import FloatArray, Frame, IntArray
from icfid._data.frames.building import new_frame
from icfid._data.study.read import CLOSED_COLUMN, FrameLayout, read_study
from icfid._estimands.question import Question
from icfid._likelihood.piecewise.regression import ProportionalHazards
from icfid._likelihood.rows import Rows
from icfid._nonparametric.sampler.group import Settings
from icfid._results.answers.of_study import StudySource
from icfid._results.answers.sampling import Sampling
from icfid._results.regression.checking import require_one_risk

_CLOSED = np.array([["left", "both"], ["neither", "right"]])
_LAYOUT = FrameLayout("left", "right", ("risk group",), "n", None, None, "days", None, None)


def _risk_groups(risks: FloatArray, subjects: FloatArray, count: int) -> IntArray:
    """Make groups of nearly equal size. Equal risks stay together, so there may be fewer."""
    place = np.unique(risks, return_inverse=True)[1]
    sizes = np.bincount(place, subjects)
    groups = (count * (sizes.cumsum() - sizes / 2) / sizes.sum()).astype(np.int64)
    return np.unique(groups, return_inverse=True)[1][place]


def source_of_rows(rows: Rows, group: IntArray, rng: Any) -> StudySource:
    """Give each group of a model's rows its own fiducial curve."""
    closed = _CLOSED[rows.left_open.astype(int), rows.right_closed.astype(int)]
    columns = {"left": rows.left, "right": rows.right, CLOSED_COLUMN: closed}
    table = new_frame(columns | {"risk group": group + 1, "n": rows.subjects}, "polars")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the model has read these rows already
        study = read_study(table, _LAYOUT)
    return StudySource(study, Sampling(Settings(), 1, rng, None, False))


def calibration(
    model: ProportionalHazards, frame: Frame | None, question: Question, count: int, rng: Any
) -> dict[str, FloatArray]:
    """Return each group's mean `predicted` risk, and its own estimate with limits."""
    assert question.queries is not None
    require_one_risk(model, "plot_calibration")
    rows = model.frame.like(frame).rows
    if rows.entry.any() or model.frame.is_robust:
        raise ValueError(
            "A risk group's nonparametric estimate cannot allow for delayed entry, clusters or "
            "sampling weights. Use `residuals` and `score`."
        )
    risks = model.risks_by(rows, float(question.queries.at[0]))
    group = _risk_groups(risks, rows.subjects, whole("groups", count, 1, 100))
    reports = source_of_rows(rows, group, rng).reports(question)
    observed = {name: np.concatenate([one[name] for one in reports]) for name in reports[0]}
    means = np.bincount(group, risks * rows.subjects) / np.bincount(group, rows.subjects)
    return observed | {"predicted": means}
