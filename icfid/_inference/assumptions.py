"""Warn where a default comparison pays dearly for assuming nothing, or smooth assumes much."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from icfid._errors import ConvergenceWarning, InterpolationWarning, listed, warn
from icfid._inference.estimands import ESTIMANDS, Estimand
from icfid._inference.group import Group
from icfid._inference.question import Question
from icfid._inference.report import Report, comparison
from icfid._types import FloatArray

_TOO_WIDE = 1.5


def _widths(question: Question, report: Report) -> FloatArray:
    low, high = report["conf_low"], report["conf_high"]
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = np.log(high / low) if question.contrast == "ratio" else high - low
    return np.where(np.isfinite(widths), widths, np.nan)


def warn_of_lost_power(
    question: Question, asked: Sequence[tuple[tuple[Group, Group], FloatArray, Report]]
) -> None:
    """Each report is a pair's guarded comparison. Default times are judged as a whole."""
    smooth = replace(question, interval="smooth")
    for pair, at, report in asked:
        if not any(group.curves.intervals.has_gaps for group in pair):
            continue
        ours, theirs = _widths(question, report), _widths(smooth, comparison(smooth, *pair, at))
        known = (ours > 0) & (theirs > 0)
        ours, theirs = ours[known], theirs[known]
        ratios = (
            ours.sum(keepdims=True) / theirs.sum()
            if question.queries is None and ours.size
            else ours / theirs
        )
        if ratios.max(initial=0.0) > _TOO_WIDE:
            warn(
                f"The limits of this comparison are {ratios.max():.1f} times as wide as smooth "
                "ones, because they assume nothing about when events fell between visits. They may "
                "hide a real effect. If the hazard changes gradually between visits, give "
                'interval="smooth". To keep these limits with no warning, give interval="guarded".',
                InterpolationWarning,
            )
            return


def warn_of_model(estimand: Estimand, asked: Sequence[tuple[Group, FloatArray]]) -> None:
    """Of results that hang on the stretch before the first visit, or on a fit that stalled."""
    places: dict[str, None] = {}
    for group, at in asked:
        if (model := group.model_for(estimand, "smooth")) is None:
            continue
        if group.fitted is None and not model.curve.errors.model.converged:
            warn(f"The smooth model of {group.name} did not converge.", ConvergenceWarning)
        if model.hangs_on_first_gap(ESTIMANDS[estimand.name], at):
            places[f"{group.name} (at {model.curve.first_visit:g})"] = None
    warn_of_first_gaps(list(places), of_cox=asked[0][0].fitted is not None)


def warn_of_first_gaps(places: list[str], *, of_cox: bool) -> None:
    if places:
        remedy = 'Report interval="guarded" beside it.'
        if of_cox:
            remedy = "Ask for later times, or start the curve at that visit with `given`."
        warn(
            f"This result hangs on the smooth assumption. It depends on when the events before the "
            f"first visit of {listed(places, 3)} fell, and the data do not say. {remedy}",
            InterpolationWarning,
        )
