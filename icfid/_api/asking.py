"""The keyword arguments of each question, which its method and its one-call function share."""

from collections.abc import Sequence
from typing import Annotated, Any, TypedDict

from numpy.typing import ArrayLike

from icfid._api.options import Option
from icfid._api.ratios import Ratios
from icfid._core.types import (
    Adjustment,
    Annotation,
    Axes,
    Center,
    Contrast,
    Count,
    Detail,
    Event,
    IntervalKind,
    Labels,
    Pairs,
)


class CurveSettings(TypedDict, total=False):
    """These say which of a model's curves to read."""

    at: Annotated[
        Any,
        Option(
            None,
            'Values for covariates or strata, as in `{"age": [40, 60], "arm": "A"}`. There is a '
            "curve for each combination, and without `by`, for each stratum. Or a frame, with a "
            "curve for each of its rows. The columns that were set come first in a result.",
            is_shared=False,
        ),
    ]
    by: Annotated[
        str | None,
        Option(
            None,
            "One covariate or stratum column. There is a curve for each of its levels, as if the "
            "whole sample had that level: the adjusted curves.",
            is_shared=False,
        ),
    ]


class EventSettings(CurveSettings, total=False):
    event: Annotated[
        Event,
        Option(
            "either",
            'Whose curve it is. "either" is the first of illness and death, as in progression-free '
            'survival. "death" is overall survival. "illness" has a risk, and so no `survival`.',
            is_shared=False,
        ),
    ]


class Asking(TypedDict, total=False):
    level: Annotated[float, Option(0.95)]
    given: Annotated[float | None, Option(None)]
    interval: Annotated[IntervalKind | None, Option(None, is_shared=False)]


class AskingCurve(Asking, total=False):
    center: Annotated[Center, Option("median", is_shared=False)]


class Contrasting(TypedDict, total=False):
    contrast: Annotated[
        Contrast,
        Option(
            "difference",
            '"difference" is the group minus the reference, and "ratio" the group over it.',
        ),
    ]


class _Summarising(Asking, Contrasting, total=False):
    reference: Annotated[Any, Option(None)]
    times: Annotated[ArrayLike | None, Option(None)]
    horizon: Annotated[ArrayLike | None, Option(None)]


class Comparing(_Summarising, total=False):
    probs: Annotated[ArrayLike | None, Option(None)]
    breaks: Annotated[ArrayLike | None, Option(None)]
    margin: Annotated[float | None, Option(None)]
    pairs: Annotated[Pairs, Option("reference")]
    adjust: Annotated[Adjustment | None, Option(None)]


class _Naming(TypedDict, total=False):
    labels: Annotated[Labels, Option(None)]
    quantity: Annotated[str | None, Option(None)]


class Tabling(_Summarising, _Naming, total=False):
    probs: Annotated[ArrayLike | None, Option(0.5)]
    digits: Annotated[int | None, Option(None)]


class Drawing(Asking, _Naming, total=False):
    band: Annotated[bool, Option(True)]
    ax: Annotated[Axes | None, Option(None)]


class Plotting(Drawing, total=False):
    median: Annotated[bool, Option(False)]
    at_risk: Annotated[bool | ArrayLike, Option(False)]
    counts: Annotated[Sequence[Count], Option(())]
    censored: Annotated[bool, Option(False)]
    npmle: Annotated[bool, Option(False, is_shared=False)]
    annotate: Annotated[Annotation | Ratios[Any] | None, Option(None)]
    reference: Annotated[Any, Option(None, is_shared=False)]
    overlay: Annotated[Any, Option(None)]
    stack: Annotated[bool, Option(False)]
    causes: Annotated[Any, Option(None)]
    panels: Annotated[bool, Option(False)]
    legend: Annotated[Detail, Option(True)]
