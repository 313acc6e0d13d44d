"""Set a family beside what the same rows show with no assumption."""

from typing import Any

import numpy as np

from icfid._core.types import FloatArray
from icfid._estimands.axis import spread_over
from icfid._estimands.estimands import ESTIMANDS
from icfid._estimands.group import Report
from icfid._estimands.question import Question
from icfid._likelihood.parametric.model import Families
from icfid._likelihood.rows import Rows
from icfid._results.answers.calibration import source_of_rows
from icfid._results.answers.of_model import ModelSource

_TIMES_OF_A_LINE = 100
_SHARES_OF_A_LINE = np.array([0.02, 0.1, 0.5, 0.9])
_COLUMNS_OF_A_BAND = ("time", "estimate", "conf_low", "conf_high")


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
    model: Families, source: ModelSource, level: float, rng: Any
) -> list[tuple[Report, FloatArray, FloatArray]]:
    """Return the band of each curve's own subjects, and the family's F at times across all."""
    _refuse_robust(model, "plot_probability")
    cohort = model.frame.cohort
    if cohort.has_delayed_entry or cohort.until is not None or cohort.origin_window is not None:
        raise ValueError(
            "Probability paper shows plain samples. With `entry`, `until` or windows, use "
            "`plot_residuals`."
        )
    members = source.members()
    some = [k for k, index in enumerate(members) if index.size]
    bands: list[Report] = [dict.fromkeys(_COLUMNS_OF_A_BAND, np.empty(0))] * len(members)
    if some:
        rows = model.frame.rows.take(np.concatenate(members))
        rows = rows._replace(stratum=np.repeat(range(len(members)), list(map(len, members))))
        for k, band in zip(some, _bands(rows, level, rng), strict=True):
            bands[k] = band
    question = Question.checked("cdf", None, level)
    lines = []
    for band, curve in zip(bands, source.groups(question), strict=True):
        times = band["time"]
        if times.size == 0:
            times = curve.estimate(ESTIMANDS["quantile"], _SHARES_OF_A_LINE)
            times = times[np.isfinite(times)] if np.isfinite(times).any() else curve.rows.end_points
        times = np.union1d(spread_over(times), np.linspace(times[0], times[-1], _TIMES_OF_A_LINE))
        lines.append((band, times, curve.estimate(question.estimand, times)))
    return lines
