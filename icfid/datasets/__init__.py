"""The real data that ship with the package."""

import csv as _csv
from importlib import resources as _resources
from typing import TYPE_CHECKING
from typing import Literal as _Literal
from typing import overload as _overload

from icfid._core.types import Frame as _Frame
from icfid._core.types import Library as _Library
from icfid._data.frames.building import new_frame as _new_frame

if TYPE_CHECKING:
    import pandas as _pd
    import polars as _pl

__all__ = ["cosmesis"]


@_overload
def cosmesis(*, library: _Literal["polars"] = ...) -> "_pl.DataFrame": ...
@_overload
def cosmesis(*, library: _Literal["pandas"]) -> "_pd.DataFrame": ...
def cosmesis(*, library: _Library = "polars") -> _Frame:
    """Load the breast cosmesis study of Finkelstein and Wolfe.

    94 women with early breast cancer had radiotherapy, 48 of them with chemotherapy too. The event
    is breast retraction, looked for at clinic visits.

    Parameters
    ----------
    library
        "polars" or "pandas".

    Returns
    -------
    frame
        `left` and `right` in months (`right` is inf if no retraction was seen), and `treatment`.

    References
    ----------
    Finkelstein and Wolfe (1985). A semiparametric model for regression analysis of
    interval-censored failure time data. Biometrics 41, 933-945. The values are those of `cancer`
    in Yong Wang's R package npsurv, where the treatments are called RT and RCT.

    Examples
    --------
    >>> import icfid
    >>> icfid.datasets.cosmesis().row(0)
    (0.0, 5.0, 'radiotherapy')
    """
    text = _resources.files(__name__).joinpath("cosmesis.csv").read_text(encoding="utf-8")
    rows = list(_csv.DictReader(text.splitlines()))
    ends = {end: [float(row[end]) for row in rows] for end in ("left", "right")}
    return _new_frame({**ends, "treatment": [row["treatment"] for row in rows]}, library)
