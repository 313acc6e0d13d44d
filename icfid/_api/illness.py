"""`illness_death` reads a cohort with visits and deaths, and fits the model of three states."""

from collections.abc import Mapping
from typing import Any, Unpack

from icfid._api.cox import cox
from icfid._api.docs import documented
from icfid._api.illness_result import IllnessDeath
from icfid._api.options import ColumnNames, LayoutOptions, checked
from icfid._core.checks import choice
from icfid._core.types import AnyFrame, TableT
from icfid._data.study.read import FrameLayout
from icfid._likelihood.model_frame import read_model
from icfid._likelihood.piecewise.illness.regression import fit_illness_death


@documented(LayoutOptions, like=cox)
def illness_death(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    time: str = "time",
    died: str = "died",
    event_value: Any = None,
    covariates: ColumnNames = None,
    formula: str | None = None,
    reference: Mapping[str, Any] | None = None,
    strata: ColumnNames = None,
    entry: str | None = None,
    cluster: ColumnNames = None,
    sampling_weights: str | None = None,
    design_strata: ColumnNames = None,
    common_ratio: bool = False,
    markov: bool = False,
    **options: Unpack[LayoutOptions],
) -> IllnessDeath[TableT]:
    """Fit an illness that visits find, together with deaths that have dates.

    Someone who dies unexamined may have been ill first, and the model allows for that. It has
    proportional hazards for three transitions: illness, death without it, and death after it.

    Parameters
    ----------
    left
        The column of the last time seen well. It is blank or 0 if there was no visit.
    right
        The column of the first time seen ill, which is blank if no visit found the illness. It
        equals `left` for an illness with a date, and `time` for one that was found at death.
    time
        The column of the time of death, or of the last news that the subject was alive.
    died
        The column that says whether `time` is a death: boolean or 0/1.
    event_value
        For another coding of `died`, the value or values that mean a death.
    common_ratio
        True gives illness, and death without it, one hazard ratio. That is the hazard ratio for
        progression-free survival.
    markov
        True assumes that mortality does not depend on the time since illness, as R's SmoothHazard
        and msm do. Where that is false, the limits of the risk of illness are too narrow.

    Returns
    -------
    IllnessDeath

    Raises
    ------
    DataError
        If an illness follows death, a visit follows `time`, or `entry` follows `left`.

    Notes
    -----
    The hazards change gradually, as in `icfid.cox`. That of death after illness also depends on
    the time since illness. Visits must not be prompted, or put off, by the illness itself.

    References
    ----------
    Joly, Commenges, Helmer and Letenneur (2002). A penalized likelihood approach for an
    illness-death model with interval-censored data. Biostatistics 3, 433-443.

    Examples
    --------
    >>> import icfid
    >>> trial = icfid.simulate("illness_death", 600, rng=1)
    >>> trial.icfid.illness_death(covariates="arm").summary()["transition"].to_list()
    ['illness', 'death without illness', 'death after illness']
    """
    layout = FrameLayout(left, right, by=None, has_deaths=True, **checked(options, LayoutOptions))
    for name, value in (("common_ratio", common_ratio), ("markov", markov)):
        choice(name, value, (True, False))
    if time is None or died is None:
        raise ValueError("`illness_death` needs `time` and `died`. With no deaths, use `cox`.")
    roles = {"time": time, "died": died, "strata": strata, "cluster": cluster, "entry": entry}
    roles |= {"sampling_weights": sampling_weights, "design_strata": design_strata}
    read = read_model(frame, layout, covariates, formula, reference, roles, event_value=event_value)
    return IllnessDeath(fit_illness_death(read, has_common_ratio=common_ratio, is_markov=markov))
