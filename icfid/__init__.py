"""icfid gives survival curves with confidence intervals from interval-censored data.

Importing the package adds `.icfid` to Polars and pandas frames. Each method there is the function
of the same name here: `df.icfid.survival(...)` is `icfid.survival(df, ...)`.
"""

import inspect as _inspect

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
from icfid._api.cox_result import Cox, FineGray
from icfid._api.fitting import fit
from icfid._api.illness import illness_death
from icfid._api.illness_result import IllnessDeath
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
    "IllnessDeath",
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
    "illness_death",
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

_PUBLIC = [globals()[name] for name in __all__]
for _class in filter(_inspect.isclass, _PUBLIC):
    _class.__module__ = __name__  # tracebacks then show the name that users import

_accessor.register([one for one in _PUBLIC if _inspect.isfunction(one) and one is not simulate])
