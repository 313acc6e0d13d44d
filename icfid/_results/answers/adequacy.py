"""Set a family beside what the same rows show with no assumption."""

from typing import Any

import numpy as np

from icfid._core.types import FloatArray
from icfid._estimands.axis import spread_over
from icfid._estimands.group import Report
from icfid._estimands.question import Question
from icfid._likelihood.parametric.model import Families
from icfid._likelihood.rows import Rows
from icfid._results.answers.calibration import source_of_rows
from icfid._results.answers.of_model import ModelSource

_TIMES_OF_A_LINE = 100


def _bands(rows: Rows, level: float, rng: Any) -> list[Report]:
    """Return each stratum's fiducial estimate of F, with a band that holds at all times."""
    question = Question.checked("cdf", None, level, "simultaneous")
    return source_of_rows(rows, rows.stratum, rng).reports(question)


def _refuse_robust(model: Families, call: str) -> None:
    if model.frame.is_robust:
        raise ValueError(
            f"The band of `{call}` cannot allow for clusters or sampling weights. Use "
            "`diagnostics` and `residuals`."
        )


def residual_bands(model: Families, level: float, rng: Any) -> list[Report]:
    """Map each row's ends through its own fitted F. They should then hold a uniform."""
    _refuse_robust(model, "plot_residuals")
    rows = model.frame.rows
    early, late = (-np.expm1(-hazard) for hazard in model.hazards_at_ends())
    late = np.where(rows.had_event, np.maximum(late, np.finfo(float).tiny), np.inf)
    is_wide = early < late
    return _bands(
        rows._replace(left=early, right=late, left_open=is_wide, right_closed=rows.had_event),
        level,
        rng,
    )


def probability_lines(
    model: Families, level: float, rng: Any
) -> list[tuple[Report, FloatArray, FloatArray]]:
    """Return each group's band, and its family's own F at times across that."""
    _refuse_robust(model, "plot_probability")
    cohort = model.frame.cohort
    is_truncated = cohort.has_delayed_entry or cohort.until is not None
    if cohort.covariates or is_truncated or cohort.origin_window is not None:
        raise ValueError(
            "Probability paper shows one plain sample. With covariates, `entry`, `until` or "
            "windows, use `plot_residuals`."
        )
    question = Question.checked("cdf", None, level)
    lines = []
    curves = ModelSource(model, None, None).groups(question)
    for band, curve in zip(_bands(model.frame.rows, level, rng), curves, strict=True):
        times = np.union1d(
            spread_over(band["time"]),
            np.linspace(band["time"][0], band["time"][-1], _TIMES_OF_A_LINE),
        )
        lines.append((band, times, curve.estimate(question.estimand, times)))
    return lines
