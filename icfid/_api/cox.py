"""`cox` reads a cohort, checks it, and fits proportional hazards."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from icfid._api.cox_result import Cox, FineGray
from icfid._api.docs import documented
from icfid._api.options import ColumnNames, LayoutOptions, checked
from icfid._core.checks import choice, column_names, finite_numbers, whole
from icfid._core.types import AnyFrame, FloatArray, TableT
from icfid._data.study.read import FrameLayout
from icfid._likelihood.model_frame import read_model
from icfid._likelihood.piecewise.regression import (
    fit_fine_gray,
    fit_hazards,
)
from icfid._likelihood.piecewise.varying.regression import fit_varying

_MOST_KNOTS = 100


def _knots(knots: int | ArrayLike | None) -> int | FloatArray | None:
    if knots is None:
        return None
    if np.ndim(knots) == 0:
        return whole("knots", knots, 0, _MOST_KNOTS)
    times = np.unique(finite_numbers("knots", knots))
    if times.size > _MOST_KNOTS:
        raise ValueError(f"`knots` must be at most {_MOST_KNOTS} times, not {times.size:,}.")
    return times


@documented(LayoutOptions)
def cox(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    cause: str | None = None,
    covariates: ColumnNames = None,
    formula: str | None = None,
    reference: Mapping[str, Any] | None = None,
    varying: ColumnNames = None,
    periods: ArrayLike | None = None,
    strata: ColumnNames = None,
    entry: str | None = None,
    id: ColumnNames = None,
    cluster: ColumnNames = None,
    sampling_weights: str | None = None,
    design_strata: ColumnNames = None,
    knots: int | ArrayLike | None = None,
    same_timing: bool = False,
    **options: Unpack[LayoutOptions],
) -> Cox[TableT]:
    """Fit proportional hazards, for hazard ratios and adjusted curves.

    This is a likelihood model, not the fiducial method. It assumes that each covariate multiplies
    the hazard by the same ratio at all times, unless it is `varying`, and that the hazard changes
    gradually between visits.

    Parameters
    ----------
    cause
        For competing risks: a column that says which event each row had. The ratios are then of
        cause-specific hazards, and the curves are each cause's cumulative incidence. If someone who
        died between visits may have been ill first, use `icfid.illness_death`.
    covariates
        Columns. Numbers enter as they are. Text, booleans and enums are contrasts with their first
        level, whatever they hold. With none, the model is the curve alone.
    formula
        In place of `covariates`, for interactions and splines: "arm * age + bs(bmi, df=4)". It
        needs the formulaic package, which runs it as Python code.
    reference
        The reference level of any covariate, as in `{"dose": "none"}`. A column of numbers that is
        named here is taken for categories.
    varying
        Covariates whose hazard ratios may change with time. Without `periods`, each ratio is a
        smooth function of time, which is shrunk toward a constant as far as the data allow.
    periods
        With `varying`: the times at which one period ends and the next begins. Each period then
        has ratios of its own. The times need not be visits.
    strata
        Columns whose values each get a baseline hazard of their own.
    entry
        For delayed entry (left truncation): a column of the time or date from which each subject
        was followed. Those who had the event earlier could not have been in the study.
    id
        Where a subject has several start-stop rows, the columns that name the subject.
        Curves then average over each one's first row, and counts are of subjects. If a subject
        has several events, the standard errors are robust ones.
    cluster
        Columns that name sets of subjects who may be alike. Standard errors are then robust.
    sampling_weights
        A column of survey weights, which are any positive numbers. Standard errors are then robust.
    knots
        The baseline hazard is cut into pieces, and the data choose how much it may change from one
        to the next. This adds cuts: how many to place among the events, or their times.
    same_timing
        Where some events have dates and visits find the others: True states that both kinds are
        timed alike, which narrows the limits of curves between visits. It changes no hazard ratio.

    Returns
    -------
    Cox

    Raises
    ------
    DataError
        If a covariate is missing, constant or collinear.

    Notes
    -----
    The baseline hazard is piecewise constant, with a penalty on its roughness. The fit is averaged
    over the strength of that penalty, by marginal likelihood. With only exact and right-censored
    times, the coefficients are close to those of Cox's partial likelihood with Efron's rule for
    ties. Curves that are averaged over the sample are standardised ones (the g-formula).

    References
    ----------
    Therneau. The R package survival, version 3.5-3: the help page of `coxph`, against which the
    results on right-censored data are checked.

    Examples
    --------
    >>> import icfid
    >>> model = icfid.cox(icfid.datasets.cosmesis(), covariates="treatment")
    >>> model.summary()["estimate"].round(1).to_list()
    [2.5]
    """
    layout = FrameLayout(left, right, by=None, **checked(options, LayoutOptions))
    cuts = _knots(knots)
    roles = {"strata": strata, "cluster": cluster, "id": id, "entry": entry}
    roles |= {"sampling_weights": sampling_weights, "design_strata": design_strata, "cause": cause}
    choice("same_timing", same_timing, (True, False))
    model_frame = read_model(frame, layout, covariates, formula, reference, roles)
    if not (changing := column_names("varying", varying)):
        if periods is not None:
            raise ValueError("`periods` goes with `varying`, which names the ratios that change.")
        return Cox(fit_hazards(model_frame, cuts, same_timing))
    if cause is not None:
        raise ValueError(
            "`varying` is for one kind of event. With `cause`, give the column as `strata`, and "
            'use `compare("hazard", breaks=..., contrast="ratio")`.'
        )
    starts = None if periods is None else np.unique(finite_numbers("periods", periods))
    if starts is not None and starts.size >= _MOST_KNOTS:
        raise ValueError(
            f"There may be at most {_MOST_KNOTS} periods. For more, leave out `periods`."
        )
    return Cox(fit_varying(model_frame, cuts, same_timing, changing, starts))


@documented(LayoutOptions, like=cox)
def fine_gray(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    cause: str,
    covariates: ColumnNames = None,
    formula: str | None = None,
    reference: Mapping[str, Any] | None = None,
    strata: ColumnNames = None,
    censoring_by: ColumnNames = None,
    cluster: ColumnNames = None,
    sampling_weights: str | None = None,
    design_strata: ColumnNames = None,
    knots: int | ArrayLike | None = None,
    **options: Unpack[LayoutOptions],
) -> FineGray[TableT]:
    """Fit the Fine-Gray model, for the effect of covariates on each cause's cumulative incidence.

    A subdistribution hazard ratio above 1 means that more subjects have that cause by any time.
    Standard errors are robust. `term_test` of a group serves for Gray's test. For curves, delayed
    entry or covariates that change, use `icfid.cox(cause=...)`.

    Parameters
    ----------
    cause
        A column that says which event each row had. It is ignored on right-censored rows.
    censoring_by
        Columns within whose values the length of follow-up is estimated. By default the data
        choose such groups from the covariates. `[]` pools all rows, as `cmprsk::crr` does.

    Returns
    -------
    FineGray

    Notes
    -----
    A subject with another cause stays at risk until the visit that would have been their last.
    The model of `icfid.cox` is fitted to those rows, once for each cause. This extension to
    interval-censored data is icfid's own.

    References
    ----------
    Gray. The R package cmprsk: the help page of `crr`, against which the results on right-censored
    data are checked. It gives the model's source: Fine and Gray (1999), Journal of the American
    Statistical Association 94, 496-509.

    Examples
    --------
    >>> import icfid
    >>> trial = icfid.simulate("competing", 600, rng=1)
    >>> found = icfid.fine_gray(trial, cause="cause", covariates="arm").summary()
    >>> found["cause"].to_list(), found["estimate"].round(1).to_list()
    (['death', 'relapse'], [1.4, 0.6])
    """
    if cause is None:
        raise ValueError("`fine_gray` needs `cause`. With one kind of event, use `cox`.")
    layout = FrameLayout(left, right, by=None, **checked(options, LayoutOptions))
    cuts = _knots(knots)
    roles = {"strata": strata, "cluster": cluster, "censoring_by": censoring_by}
    roles |= {"sampling_weights": sampling_weights, "design_strata": design_strata, "cause": cause}
    model_frame = read_model(frame, layout, covariates, formula, reference, roles)
    return FineGray(fit_fine_gray(model_frame, cuts))
