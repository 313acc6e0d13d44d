"""icfid gives survival curves with confidence intervals from interval-censored data.

Importing the package adds `.icfid` to Polars and pandas frames. Each method there is the function
of the same name here: `df.icfid.survival(...)` is `icfid.survival(df, ...)`.
"""

from icfid import datasets
from icfid._api import accessor as _accessor
from icfid._api.censored import to_censored_data
from icfid._api.converters import (
    from_current_status,
    from_detection_limits,
    from_life_table,
    from_right_censored,
    from_text,
    from_visits,
)
from icfid._api.cox import cox, fine_gray
from icfid._api.cox_result import Cox
from icfid._api.fitting import fit
from icfid._api.likelihood import check_against_r, npmle, plausibility
from icfid._api.logrank import logrank
from icfid._api.one_call import (
    at_risk,
    cdf,
    compare,
    curve_test,
    hazard,
    mean,
    plot,
    plot_difference,
    plot_draws,
    quantile,
    rmst,
    std,
    summary,
    survival,
    table,
    time_lost,
)
from icfid._api.parametric import delay, parametric
from icfid._api.parametric_result import Parametric
from icfid._api.ratios import FineGray
from icfid._api.result import Fit
from icfid._api.simulate import simulate
from icfid._api.subgroups import plot_subgroups, subgroups
from icfid._core.errors import ConvergenceWarning, DataError, DataWarning, InterpolationWarning
from icfid._core.release import VERSION as _VERSION

__version__ = _VERSION

__all__ = [
    "ConvergenceWarning",
    "Cox",
    "DataError",
    "DataWarning",
    "FineGray",
    "Fit",
    "InterpolationWarning",
    "Parametric",
    "at_risk",
    "cdf",
    "check_against_r",
    "compare",
    "cox",
    "curve_test",
    "datasets",
    "delay",
    "fine_gray",
    "fit",
    "from_current_status",
    "from_detection_limits",
    "from_life_table",
    "from_right_censored",
    "from_text",
    "from_visits",
    "hazard",
    "logrank",
    "mean",
    "npmle",
    "parametric",
    "plausibility",
    "plot",
    "plot_difference",
    "plot_draws",
    "plot_subgroups",
    "quantile",
    "rmst",
    "simulate",
    "std",
    "subgroups",
    "summary",
    "survival",
    "table",
    "time_lost",
    "to_censored_data",
]

for _class in (
    ConvergenceWarning,
    Cox,
    DataError,
    DataWarning,
    FineGray,
    Parametric,
    Fit,
    InterpolationWarning,
):
    _class.__module__ = __name__  # tracebacks then show the name that users import

_accessor.register(
    (
        *(fit, cdf, survival, quantile, rmst, time_lost, mean, std, hazard),
        *(summary, table, at_risk, compare, curve_test, to_censored_data),
        *(plot, plot_difference, plot_draws, subgroups, plot_subgroups),
        *(npmle, plausibility, logrank, cox, fine_gray, parametric, delay, check_against_r),
        *(from_visits, from_current_status, from_right_censored),
        *(from_text, from_detection_limits, from_life_table),
    )
)
