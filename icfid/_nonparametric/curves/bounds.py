"""Store a draw's two bounds, F^L and F^U, from the rows that set their records.

As in the paper's section 2.2, F^L(t) is the greatest u among rows that end by t, and F^U(t) the
least u among rows that start after it.
"""

from typing import NamedTuple

import numpy as np

from icfid._core.jit import kernel
from icfid._core.types import FloatArray, IndexArray
from icfid._nonparametric.curves.storage import Steps

# A draw with more records than this loses those that move its bound by less than 0.16 binomial
# standard errors: 8% of the half-width of the narrowest 95% interval that n rows can give.
MOST_RECORDS_KEPT_WHOLE = 2_000
NEGLIGIBLE_ERRORS = 0.16
_BEYOND = 2**32 - 1


class Records(NamedTuple):
    """These rows' u set a running record, in the order found. Only they shape a bound.

    Entry 0 is the bound before any row: 0 for F^L, found by rising cut, and 1 for F^U, found by
    falling cut.
    """

    cut: IndexArray
    u: FloatArray

    @classmethod
    def starting_from(cls, u: float, most: int) -> "Records":
        """Pages that no record reaches are never touched."""
        records = cls(np.empty(most + 2, np.uint32), np.empty(most + 2))
        records.cut[0] = _BEYOND
        records.u[0] = u
        return records


class Negligible(NamedTuple):
    """A step up to F may be dropped if its square is below `scale * (F * (1 - F) - tails)`."""

    scale: float
    tails: float

    @classmethod
    def among(cls, n: int) -> "Negligible":
        # In the outermost 50 rows a draw can lie far from the estimate, relatively, so all stay.
        return cls(NEGLIGIBLE_ERRORS**2 / n, 50 / n)


@kernel
def store_bounds(
    lower: Records,
    n_lower: int,
    upper: Records,
    n_upper: int,
    negligible: Negligible,
    F_L: Steps,
    F_U: Steps,
    draw: int,
) -> None:
    """Dropping a step lowers F^L and raises F^U, so both stay bounds."""
    scale = negligible.scale if n_lower + n_upper > MOST_RECORDS_KEPT_WHOLE else 0.0
    tails = negligible.tails

    size = F_L.offsets[draw]
    stored = 0.0
    lower.cut[n_lower + 1] = _BEYOND
    for k in range(1, n_lower + 1):
        u = lower.u[k]
        if lower.cut[k] != lower.cut[k + 1] and (u - stored) ** 2 >= scale * (u * (1 - u) - tails):
            F_L.cut[size] = lower.cut[k]
            F_L.value[size] = u
            size = size + 1
            stored = u
    F_L.offsets[draw + 1] = size

    # A record holds F^U down up to its own cut, so the step to the next lies one cut later.
    size = F_U.offsets[draw]
    F_U.cut[size] = 0
    held = least = upper.u[n_upper]
    for k in range(n_upper, 0, -1):
        if upper.cut[k] != upper.cut[k - 1]:
            u = upper.u[k - 1]
            if (u - least) ** 2 >= scale * (u * (1 - u) - tails):
                F_U.value[size], F_U.cut[size + 1] = held, upper.cut[k] + 1
                size = size + 1
                least = u
            held = u
    F_U.value[size] = 1.0
    F_U.offsets[draw + 1] = size + 1
