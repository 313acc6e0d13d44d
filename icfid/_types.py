"""Type names shared by the whole package."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
# Unsigned, so that compiled code skips the test for a negative index.
IndexArray: TypeAlias = NDArray[np.uint32]

# A frame of the caller's library. The libraries are optional, so no union can name them.
Frame: TypeAlias = Any

Closed: TypeAlias = Literal["right", "left", "both", "neither"]
Unit: TypeAlias = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]
Solver: TypeAlias = Literal["string", "cvxpy"]
Pointwise: TypeAlias = Literal["guarded", "interpolated", "conservative"]
IntervalKind: TypeAlias = Literal["guarded", "interpolated", "conservative", "simultaneous"]
Center: TypeAlias = Literal["median", "npmle"]
Scale: TypeAlias = Literal["survival", "cdf"]
Quantity: TypeAlias = Literal["survival", "cdf", "quantile", "rmst"]
Tie: TypeAlias = Literal["interpolation", "left", "right"]
Scores: TypeAlias = Literal["sun", "finkelstein", "wilcoxon"]
Engine: TypeAlias = Literal["interval", "npsurv"]
Library: TypeAlias = Literal["polars", "pandas"]
