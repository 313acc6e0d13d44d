"""Refuse data that a family cannot take, and say what a fit does not fix or does not match."""

from collections.abc import Sequence

import numpy as np

from icfid._core.errors import ConvergenceWarning, DataError, DataWarning, counted, listed, warn
from icfid._core.types import BoolArray
from icfid._core.wording import p_text
from icfid._estimands.estimands import ESTIMANDS
from icfid._likelihood import checks
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.parametric.choice import Candidate, Chosen
from icfid._likelihood.parametric.coefficients import Parameters
from icfid._likelihood.parametric.families import Family
from icfid._likelihood.parametric.fitting import FamilyFit
from icfid._likelihood.parametric.quantities import Asked, Populations
from icfid._likelihood.rows import Rows

A_TIE = 1e-3  # in AIC
_CLEAR_MISFIT = 0.001  # the test's p-value
_WORTH_A_SPLINE = 6.0  # the score test that the full one follows: a p-value of 0.05


def _refuse(frame: ModelFrame, faulty: BoolArray, problem: str, remedy: str) -> None:
    if faulty.any():
        kept = frame.cohort.kept
        first = "" if kept is None else f" (first: row {np.flatnonzero(kept)[faulty.argmax()]})"
        rows = "Some rows have" if kept is None else counted(faulty.sum(), "row has", "rows have")
        raise DataError(f"{rows} {problem}{first}.\n{remedy}")


def check_times(frame: ModelFrame, families: Sequence[Family], *, has_cure: bool) -> None:
    rows = frame.rows
    of_logs = [family.title for family in families if family.is_of_logs]
    if of_logs:
        remedy = 'For values that may be 0 or less, give family="normal" or "logistic".'
        cannot = f"which the {of_logs[0]} family cannot give"
        is_negative = (rows.right < 0) | ((rows.left < 0) & (rows.left > -np.inf))
        _refuse(frame, is_negative, f"a negative time, {cannot}", remedy)
        _refuse(
            frame,
            rows.right == 0,
            f"an event at time 0, {cannot}",
            "If it came before a first measurement, give that time as its right end, and 0 as its "
            f"left. If it came before the study, remove the row. {remedy}",
        )
    if frame.design.names and 0 < len(of_logs) < len(families):
        raise ValueError(
            "A covariate multiplies the time in one of these families, and adds to it in another. "
            'With covariates, choose between "normal" and "logistic", or among the others.'
        )
    if frame.cohort.until is not None and has_cure:
        raise ValueError("With `until`, only those with an event are seen, so `cure` has no data.")


def check_design(frame: ModelFrame, rows: Rows, name: str, cure_columns: int) -> None:
    names = frame.design.names
    count = len(names) - cure_columns
    for part in (slice(0, count), slice(count, None)):
        alone = rows._replace(covariates=rows.covariates[:, part], stratum=0 * rows.stratum)
        try:
            checks.check_columns(alone, names[part])
        except DataError as error:
            raise DataError(f"In {name}, {error}" if frame.cohort.strata else str(error)) from None


def check_units(candidates: Sequence[Candidate], name: str) -> None:
    clusters = candidates[0].units.cluster
    most = max(one.layout.size for one in candidates)
    if (survey := candidates[0].units.survey) is not None and survey.df < most:
        raise DataError(
            f"In {name}, the sampling units less the design strata are {survey.df:g}, which is "
            f"too few for {most} parameters."
        )
    if clusters is not None and clusters.max() + 1 <= most:
        raise DataError(
            f"{clusters.max() + 1} clusters in {name} are too few for {most} parameters."
        )


def has_estimates(fit: FamilyFit) -> bool:
    """A cured share of 0 is an estimate like any other, though its logit is not finite."""
    is_loose = fit.is_loose.copy()
    if fit.layout.cure_columns == 1 and fit.theta[-1] < 0:
        is_loose[-1] = False
    return not is_loose.any()


def lack_of_fit(candidate: Candidate, least: float = 0.0) -> float:
    """Return the p-value against a spline, on two degrees of freedom; or NaN."""
    gain = candidate.fit.gain_of_a_spline(least * candidate.design_effect)
    # The F test of a normal linear model, which is a chi-square in a large sample.
    count = candidate.units.effective
    spare = max(1.0, count - candidate.layout.size - 2)
    return float(np.exp(-gain / candidate.design_effect / 2 * spare / max(count, spare)))


def _warn_of_no_maximum(
    chosen: Chosen, name: str, terms: Sequence[str], center: Populations
) -> None:
    best = chosen.best
    layout = best.layout
    asked = Parameters(layout, center)
    is_fixed = np.isfinite(best.value(asked))
    of_terms = np.append(best.fit.is_loose[1 : layout.columns], best.fit.is_loose[layout.cure][1:])
    loose = [k for k, fixed in zip(asked.names, is_fixed, strict=True) if not fixed]
    loose += [f"the effect of {term}" for term, free in zip(terms, of_terms, strict=True) if free]
    warn(
        f"The {layout.family.title} likelihood of {name} has no finite maximum: the data do not "
        f"fix {listed(loose or asked.names)}. An estimate that they do not fix is null. The "
        "limits that exist are given, but with few events they can be too narrow. A simpler model "
        "would be fixed better.",
        ConvergenceWarning,
    )


def warn_of_fit(chosen: Chosen, name: str, frame: ModelFrame, center: Populations) -> None:
    best = chosen.best
    title = best.layout.family.title
    if not has_estimates(best.fit):
        _warn_of_no_maximum(chosen, name, frame.design.names, center)
    elif stalled := [
        k.layout.family.title for k in chosen.candidates if k.has_maximum and not k.fit.converged
    ]:
        warn(f"The {listed(stalled)} fit of {name} did not converge.", ConvergenceWarning)
    elif (p_value := lack_of_fit(best, _WORTH_A_SPLINE)) < _CLEAR_MISFIT:
        remedies = [
            *["`cure=True`, if some never have the event"]
            * (not best.layout.cure_columns and frame.cohort.until is None),
            'other families, such as "generalized_gamma"',
        ]
        warn(
            f"The {title} family does not fit {name} ({p_text(p_value, 'p')}), so its limits may "
            f"miss the truth. Look at `plot_residuals`. Try {'; or '.join(remedies)}. Within "
            "follow-up, `survival` and `cox` need no family.",
            DataWarning,
        )
    if frame.cohort.until is not None:
        median = Asked(ESTIMANDS["quantile"], np.array([[0.5]]), center, None)
        if chosen.limits(median, np.array([0.025]))[1, 0, 0] == np.inf:
            warn(
                f"In {name}, the rows cannot bound the time from above. Only events up to `until` "
                "were seen, and they could be the first few of far longer times. So upper limits "
                "are null. Only later data can bound them.",
                DataWarning,
            )
