"""The tests and the benchmarks share these: simulated designs, odd studies, laws and calls."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

# Not the package's own name for it, since benchmarks also run beside earlier releases.
FloatArray: TypeAlias = NDArray[np.float64]
