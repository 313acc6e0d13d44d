"""The type names that the whole package shares."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:  # matplotlib is optional, and slow to import
    Axes = Any

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
# Unsigned, so that compiled code skips the test for a negative index.
IndexArray: TypeAlias = NDArray[np.uint32]

# A frame of the caller's library. The libraries are optional, so no union can name them.
Frame: TypeAlias = Any
FrameT = TypeVar("FrameT")
TableT = TypeVar("TableT")
_Table_co = TypeVar("_Table_co", covariant=True)


# Each kind of frame is known by one method, which returns the kind of table that results come in.
class _InMemory(Protocol[_Table_co]):
    def transpose(self) -> _Table_co: ...


class _LazyPolars(Protocol[_Table_co]):
    def collect(self) -> _Table_co: ...


class _DuckDB(Protocol[_Table_co]):
    def pl(self) -> _Table_co: ...


class _Dask(Protocol[_Table_co]):
    def compute(self) -> _Table_co: ...


AnyFrame: TypeAlias = _InMemory[TableT] | _LazyPolars[TableT] | _DuckDB[TableT] | _Dask[TableT]

Closed: TypeAlias = Literal["right", "left", "both", "neither"]
Unit: TypeAlias = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]
Solver: TypeAlias = Literal["string", "cvxpy"]
Pointwise: TypeAlias = Literal["guarded", "smooth", "interpolated", "conservative"]
IntervalKind: TypeAlias = Literal[
    "guarded", "smooth", "interpolated", "conservative", "simultaneous"
]
Center: TypeAlias = Literal["median", "npmle"]
Scale: TypeAlias = Literal["survival", "cdf"]
Plotted: TypeAlias = Literal["survival", "cdf", "hazard"]
Event: TypeAlias = Literal["either", "illness", "death"]
Contrast: TypeAlias = Literal["difference", "ratio"]
Pairs: TypeAlias = Literal["reference", "all"]
Adjustment: TypeAlias = Literal["holm", "bonferroni"]
Tie: TypeAlias = Literal["interpolation", "left", "right"]
Scores: TypeAlias = Literal["smooth", "sun", "finkelstein", "wilcoxon"]
Engine: TypeAlias = Literal["interval", "npsurv", "survival", "MLEcens"]
Library: TypeAlias = Literal["polars", "pandas"]
Annotation: TypeAlias = Literal["logrank", "hazard_ratio"]
Count: TypeAlias = Literal["at_risk", "events", "unknown", "censored"]
Labels: TypeAlias = Mapping[Any, str] | Sequence[str] | None
Detail: TypeAlias = bool | Literal["full"]
