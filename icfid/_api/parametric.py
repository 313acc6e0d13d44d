"""`parametric` and `delay` fit families of distributions."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from numpy.typing import ArrayLike

from icfid._api.docs import documented
from icfid._api.options import ColumnNames, LayoutOptions, Limit, Origin, checked
from icfid._api.parametric_result import Parametric
from icfid._core.checks import choice, column_names, finite_numbers
from icfid._core.types import AnyFrame, TableT, Unit
from icfid._data.design.parsing import Parsed
from icfid._data.frames.opening import Opened
from icfid._data.layouts import delays
from icfid._data.study.cohort import refuse_outcomes
from icfid._data.study.read import FrameLayout
from icfid._likelihood.model_frame import read_model
from icfid._likelihood.parametric.candidates import Tried
from icfid._likelihood.parametric.model import fit_families
from icfid._likelihood.parametric.sample import Form


@documented(LayoutOptions)
def parametric(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    family: str | Sequence[str] | None = None,
    by: ColumnNames = None,
    covariates: ColumnNames = None,
    formula: str | None = None,
    reference: Mapping[str, Any] | None = None,
    shape_covariates: ColumnNames = None,
    cure: bool | ColumnNames = False,
    background: bool = False,
    fixed: Mapping[str, float] | None = None,
    knots: int | ArrayLike | None = None,
    entry: str | None = None,
    until: Limit = None,
    cluster: ColumnNames = None,
    sampling_weights: str | None = None,
    design_strata: ColumnNames = None,
    **options: Unpack[LayoutOptions],
) -> Parametric[TableT]:
    """Fit a Weibull, a lognormal or another family, with limits that hold in small studies.

    This is a likelihood model, not the fiducial method. It assumes a shape, so it also answers
    beyond follow-up. With covariates it is the accelerated failure time model.

    Parameters
    ----------
    family
        "exponential", "weibull", "lognormal", "loglogistic", "gamma", "generalized_gamma",
        "gompertz", "spline", "normal" or "logistic". Given a list, the estimates are those of the
        best by AIC, and the limits allow for the choice. None tries the Weibull, the lognormal, the
        log-logistic, the gamma and splines, and reports a spline only if the data rule out the
        others. In the normal and logistic families 0 is an ordinary value, and only a blank or an
        infinity is an open end.
    by
        The column or columns whose groups are each fitted alone.
    covariates
        Columns that multiply the time. They add to it in a normal or logistic family, and multiply
        the hazard in a Gompertz. Numbers enter as they are. Text, booleans and enums are contrasts
        with their first level.
    formula
        In place of `covariates`, for interactions and splines, as in `icfid.cox`.
    reference
        The reference level of any covariate, as in `{"dose": "none"}`.
    shape_covariates
        Columns on which the shape depends. Each multiplies a Weibull's or a log-logistic's shape,
        divides the spread of another family, or adds to a Gompertz's shape.
    cure
        True adds a share who never have the event, whose odds depend on the covariates. Or give the
        columns that they depend on: `[]` keeps the share common to all.
    background
        True adds a share who have the event from the start, such as natural mortality. A row that
        is event-free at 0 is then a control, and a `left` of 0 before an event is an open end.
    fixed
        Values at which to hold parameters, as in `{"shape": 2}`.
    knots
        For family="spline": how many inner knots, or their times. By default several numbers are
        tried, and the limits allow for that choice.
    entry
        For delayed entry (left truncation): a column of the time from which each subject was
        followed. Curves still count from time 0.
    until
        For right truncation: a column, or one value, by which the event had to come for the row to
        be in the data. Like `left` and `right`, it counts from `origin`. A date includes its day.
    cluster
        Columns that name sets of subjects who may be alike. Limits are then robust ones.
    sampling_weights
        A column of survey weights, which are any positive numbers. Limits are then robust ones.

    Returns
    -------
    Parametric

    Notes
    -----
    The limits of any quantity are its extremes over the likelihood region. If the likelihood has no
    finite maximum, a warning says what the data do not fix, and the limits that exist are given. A
    clear lack of fit also warns.

    References
    ----------
    Therneau. The R package survival, version 3.5-3: `survreg`, against which the parameters and the
    log-likelihoods are checked.

    Examples
    --------
    >>> import icfid
    >>> model = icfid.parametric(icfid.datasets.cosmesis(), family="weibull")
    >>> model.parameters()["estimate"].round(1).to_list()
    [1.5, 37.4]
    """
    tried = Tried.checked(family, knots)
    layout = FrameLayout(left, right, by=None, **checked(options, LayoutOptions))
    choice("background", background, (True, False))
    layout = layout._replace(
        is_parametric=True, is_unbounded=tried.is_unbounded, is_tested_at_zero=background
    )
    has_cure = cure is not False and cure is not None
    of_cure = None if cure is True else column_names("cure", cure if has_cure else None)
    more = {"shape: ": column_names("shape_covariates", shape_covariates), "cured: ": of_cure}
    roles = {"strata": by, "entry": entry, "cluster": cluster, "sampling_weights": sampling_weights}
    roles |= {"design_strata": design_strata}
    read = read_model(frame, layout, covariates, formula, reference, roles, more=more, until=until)
    columns = read.columns["shape: "], has_cure + read.columns["cured: "]
    return Parametric(
        fit_families(read, tried, Form(*columns, background, {} if fixed is None else fixed))
    )


def _one_or_two(argument: str, names: Any) -> tuple[str, ...]:
    if not 1 <= len(columns := column_names(argument, names)) <= 2:
        raise ValueError(f"`{argument}` names one column, or the two ends of a window.")
    return columns


@documented(like=parametric)
def delay(
    frame: AnyFrame[TableT],
    start: str | Sequence[str],
    end: str | Sequence[str],
    *,
    until: Limit = None,
    complete: bool = False,
    growth: float = 0.0,
    step: float | None = None,
    earliest: Origin = None,
    family: str | Sequence[str] | None = None,
    knots: int | ArrayLike | None = None,
    by: ColumnNames = None,
    covariates: ColumnNames = None,
    formula: str | None = None,
    reference: Mapping[str, Any] | None = None,
    cluster: ColumnNames = None,
    weights: str | None = None,
    unit: Unit = "days",
    missing_codes: ArrayLike | None = None,
) -> Parametric[TableT]:
    """Fit a delay from a line list: an incubation period, a serial interval or a reporting delay.

    Both ends may be known only to a window. A date means that whole day, and a pair of dates
    includes both. Numbers and timestamps are taken as they are given.

    Parameters
    ----------
    start
        The column of the first event, such as exposure; or the two columns of its window.
    end
        The column of the second event, such as onset; or the two columns of its window.
    until
        A column, or one value: the time at which the data were taken. Give it during an outbreak,
        when only the shorter delays have been seen yet. A date includes its day.
    complete
        In place of `until`: True states that every case who had the first event is in the list.
        Without either, a list whose cases go on to its end is refused.
    growth
        The epidemic's exponential rate, for each unit of time. First events then lie late in their
        windows, or early if it is negative.
    step
        How long each value lasts: 1 says that numbers are whole days, and 0 that all are exact. By
        default it is a day for a column of dates, or of midnights alone, and otherwise 0. It must
        be given for whole numbers, and for midnights among a few clock times.
    earliest
        A column, or one value: where a window of `start` begins, if its own first end is blank.
    family
        As in `icfid.parametric`. Only "normal" and "logistic" take delays that are negative.
    missing_codes
        `[]` says that no value is a code for missing, though it looks like one, such as 999.
    unit
        For dates and timestamps: the unit of the results, of `growth` and of `step`.

    Returns
    -------
    Parametric
        Its `daily` is the table of daily probabilities.

    Notes
    -----
    A row's likelihood is the mean, over the window of its start, of the chance that the delay ends
    in the window of its end. With `until`, that is divided by the same mean of the chance that it
    ends by then.

    References
    ----------
    Reich and others. The R package coarseDataTools; Abbott and others. The R package
    primarycensored. Their published fits of two outbreaks are reproduced in the tests.

    Examples
    --------
    >>> import icfid, polars as pl
    >>> cases = pl.DataFrame({"exposed": [0, 0, 1, 2, 2, 3], "onset": [3, 5, 3, 6, 9, 7]})
    >>> model = icfid.delay(cases, "exposed", "onset", step=1, family="lognormal")
    >>> model.quantile()["estimate"].round().to_list()
    [4.0]
    """
    tried = Tried.checked(family, knots)
    if step is not None and (step := float(finite_numbers("step", step).item())) < 0:
        raise ValueError(f"`step` must be 0 or more, not {step:g}.")
    if complete and until is not None:
        raise ValueError("Give `until` for a list that is not over, or `complete`, but not both.")
    rate = float(finite_numbers("growth", growth).item())
    terms = (
        covariates if formula is None else list(Parsed.of(formula, Opened.of(frame).names).aliases)
    )
    named = {"covariates": terms, "by": by, "cluster": cluster}
    others = [(role, name) for role, names in named.items() for name in column_names(role, names)]
    ends = _one_or_two("start", start), _one_or_two("end", end)
    line_list = delays.LineList(
        *ends,
        until,
        complete,
        earliest,
        step,
        choice("unit", unit, Unit),
        weights,
        others,
        tried.is_unbounded,
    )
    options = checked({"weights": weights, "missing_codes": missing_codes}, LayoutOptions)
    layout = FrameLayout(delays.SHORTEST, delays.LONGEST, by=None, is_parametric=True, **options)
    layout = layout._replace(is_unbounded=tried.is_unbounded)
    refuse_outcomes(column_names("covariates", terms), ends[1])
    roles = {
        "strata": by,
        "cluster": cluster,
        "origin_window": delays.WINDOW,
        "end_from": delays.END_FROM,
    }
    read = read_model(
        frame,
        layout,
        covariates,
        formula,
        reference,
        roles,
        until=None if until is None else delays.UNTIL,
        converted=line_list.delays,
    )
    return Parametric(fit_families(read, tried, Form(growth=rate)))
