"""Refuse data that a family cannot take, and say what a fit does not fix or does not match."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from icfid._core.checks import finite_numbers
from icfid._core.errors import ConvergenceWarning, DataError, DataWarning, counted, listed, warn
from icfid._core.types import BoolArray
from icfid._core.wording import p_text
from icfid._estimands.estimands import ESTIMANDS
from icfid._likelihood import checks
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.parametric.candidates import Tried
from icfid._likelihood.parametric.choice import Candidate, Chosen
from icfid._likelihood.parametric.coefficients import Parameters
from icfid._likelihood.parametric.distribution import Populations
from icfid._likelihood.parametric.families import Family
from icfid._likelihood.parametric.flexible import Spline
from icfid._likelihood.parametric.misfit import misfit_of
from icfid._likelihood.parametric.quantities import Asked
from icfid._likelihood.parametric.sample import Form
from icfid._likelihood.rows import Rows

_CLEAR_MISFIT = 0.002  # the test's p-value


def _refuse(frame: ModelFrame, faulty: BoolArray, problem: str, remedy: str) -> None:
    if faulty.any():
        kept = frame.cohort.kept
        first = "" if kept is None else f" (first: row {np.flatnonzero(kept)[faulty.argmax()]})"
        rows = "Some rows have" if kept is None else counted(faulty.sum(), "row has", "rows have")
        raise DataError(f"{rows} {problem}{first}.\n{remedy}")


def check_times(frame: ModelFrame, families: Sequence[Family], form: Form) -> None:
    rows = frame.rows
    if of_logs := [family.title for family in families if family.is_of_logs]:
        remedy = 'For values that may be 0 or less, give family="normal" or "logistic".'
        cannot = f"which the {of_logs[0]} family cannot give"
        is_delay = frame.cohort.origin_window is not None  # whose window may reach below 0
        is_negative = (rows.right < 0) | ((rows.left < 0) & (rows.left > -np.inf) & (not is_delay))
        _refuse(frame, is_negative, f"a negative time, {cannot}", remedy)
        _refuse(
            frame,
            (rows.right == 0) & (not form.has_background),
            f"an event at time 0, {cannot}",
            "If some have the event from the start, as controls may die at a dose of 0, give "
            "`background=True`. If it came before a first measurement, give that time as its right "
            f"end, and 0 as its left. If it came before the study, remove the row. {remedy}",
        )
    if form.has_background and len(of_logs) < len(families):
        raise ValueError("A `background` lies at 0, so it is not for a normal or logistic family.")
    if frame.cohort.until is not None and form.cure_columns:
        raise ValueError("With `until`, only those with an event are seen, so `cure` has no data.")
    if form.shape_columns and any(one.name == "exponential" for one in families):
        raise ValueError("The exponential has no shape for `shape_covariates`. Give a Weibull.")


def check_fixed(fixed: Any, tried: Tried, form: Form) -> dict[str, float]:
    if not isinstance(fixed, Mapping):
        raise TypeError('`fixed` maps parameters to their values, as in {"shape": 2}.')
    if fixed and tried.is_default:
        raise ValueError("`fixed` holds a parameter of a family, so give `family` too.")
    values = {name: finite_numbers("fixed", value).item() for name, value in fixed.items()}
    shares = ["cured"] * bool(form.cure_columns) + ["background"] * form.has_background
    for family, (name, value) in product(tried.kinds, values.items()):
        if name not in (names := [*family.holds, *shares] * (not isinstance(family, Spline))):
            raise ValueError(f"`fixed` names {name!r}. The {family.title} family can hold {names}.")
        role, of_value = family.holds.get(name, ("share", float))
        is_positive = role in ("sigma", "share") or of_value is not float
        if (is_positive and value <= 0) or (role == "share" and value >= 1):
            raise ValueError(f"A {name!r} of {value:g} in `fixed` is outside its range.")
        if form.shape_columns and role in ("sigma", "growth"):
            raise ValueError(f"Give {name!r} in `fixed`, or give `shape_covariates`, but not both.")
    return values


def check_design(frame: ModelFrame, rows: Rows, name: str, form: Form) -> None:
    names = frame.design.names
    sizes = np.array([len(names), -max(form.cure_columns - 1, 0), -form.shape_columns]).cumsum()
    for part in map(slice, [*sizes[1:], 0], sizes):
        alone = rows._replace(covariates=rows.covariates[:, part], stratum=0 * rows.stratum)
        try:
            checks.check_columns(alone, names[part])
        except DataError as error:
            raise DataError(f"In {name}, {error}" if frame.cohort.strata else str(error)) from None


def check_units(candidates: Sequence[Candidate], name: str) -> None:
    clusters = candidates[0].units.cluster
    most = max(one.layout.count for one in candidates)
    if (survey := candidates[0].units.survey) is not None and survey.df < most:
        raise DataError(
            f"In {name}, the sampling units less the design strata are {survey.df:g}, which is "
            f"too few for {most} parameters."
        )
    if clusters is not None and clusters.max() + 1 <= most:
        raise DataError(
            f"{clusters.max() + 1} clusters in {name} are too few for {most} parameters."
        )


def _warn_of_no_maximum(
    chosen: Chosen, name: str, terms: Sequence[str], center: Populations
) -> None:
    best = chosen.best
    layout = best.layout
    asked = Parameters(layout, center)
    is_fixed = np.isfinite(best.value(asked))
    of_terms = best.fit.is_loose[layout.of_terms]
    loose = [k for k, fixed in zip(asked.names, is_fixed, strict=True) if not fixed]
    loose += [f"the effect of {term}" for term, free in zip(terms, of_terms, strict=True) if free]
    warn(
        f"The {layout.family.title} likelihood of {name} has no finite maximum: the data do not "
        f"fix {listed(loose or asked.names)}. An estimate that they do not fix is null. The "
        "limits that exist are given, but with few events they can be too narrow. A simpler model "
        "would be fixed better.",
        ConvergenceWarning,
    )


def _warn_of_misfit(best: Candidate, name: str, frame: ModelFrame, *, is_default: bool) -> None:
    of_curve, of_shapes = misfit_of(best, is_quick=True)
    title = best.layout.family.title
    is_delay = frame.cohort.origin_window is not None
    if of_shapes < _CLEAR_MISFIT:
        warn(
            f"The shapes differ with the covariates in {name} (p = {of_shapes:.1g}), where the "
            f"{title} model has one shape. So its ratios and curves may be wrong. Fit groups alone "
            f"with `by=`{'' if is_delay else ', or give `shape_covariates=`'}.",
            DataWarning,
        )
    if of_curve < _CLEAR_MISFIT:
        may_be_cured = not (best.layout.cure_columns or is_delay) and frame.cohort.until is None
        remedies = ["`cure=True`, if some never have the event"] * may_be_cured
        remedies += ['family="spline"' + ", with more `knots`" * is_default]
        warn(
            f"The {title} family does not fit {name} ({p_text(of_curve, 'p')}), so its limits may "
            f"miss the truth. Look at `plot_residuals`. Try {'; or '.join(remedies)}.",
            DataWarning,
        )


def warn_of_fit(
    chosen: Chosen, name: str, frame: ModelFrame, center: Populations, *, is_default: bool
) -> None:
    best = chosen.best
    if not best.fit.has_estimates:
        _warn_of_no_maximum(chosen, name, frame.design.names, center)
    elif stalled := [
        k.layout.family.title for k in chosen.candidates if k.has_maximum and not k.fit.converged
    ]:
        warn(f"The {listed(stalled)} fit of {name} did not converge.", ConvergenceWarning)
    else:
        _warn_of_misfit(best, name, frame, is_default=is_default)
    if frame.cohort.until is not None:
        median = Asked(ESTIMANDS["quantile"], np.array([[0.5]]), center, None)
        if chosen.limits(median, np.array([0.025]))[1, 0, 0] == np.inf:
            warn(
                f"In {name}, the rows cannot bound the time from above. Only events up to `until` "
                "were seen, and they could be the first few of far longer times. So upper limits "
                "are null. Only later data can bound them.",
                DataWarning,
            )
