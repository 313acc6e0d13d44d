"""Newton's method with step halving, which fits every model.

A model gives the step d = I^-1 s at any vector of parameters, from its score s and information I.
The step promises the gain s'd / 2. It is halved until the penalised log-likelihood does not fall
(Nocedal and Wright, Numerical Optimization, ch. 3).
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from icfid._core.rounding import TINY
from icfid._core.types import FloatArray

MOST_STEPS = 100
GAIN_LEFT = 1e-3  # in log-likelihood. The step that is then taken leaves far less
# On a flat likelihood so small a gain may still be far away. So the fit goes on while it is not
# settled, until this share of that gain is left.
FLAT_SHARE = 1e-4
_MOST_HALVINGS = 30
_ROUNDING = 1e-13  # of a sum of many rows' terms
_LEAST_CURVATURE = 1e-13  # beside the greatest: a little above the rounding of an eigenvalue


@dataclass(frozen=True)
class Iterate:
    parameters: FloatArray
    loglik: float
    penalised: float
    step: FloatArray
    gain: float

    @property
    def safe_step(self) -> FloatArray:
        """Return as much of the step as may be tried at once."""
        return self.step

    @property
    def is_settled(self) -> bool:
        return True


IterateT = TypeVar("IterateT", bound=Iterate)


def positive(information: FloatArray, power: float = 1.0) -> FloatArray:
    """Return each matrix, or with a `power` of -1 its inverse. Upward curvature counts as downward.

    It is scaled to a unit diagonal first, so that the units of the parameters do not matter.
    """
    if power == 1:
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(information)
            return information
    root = np.sqrt(np.abs(np.diagonal(information, axis1=-2, axis2=-1)) + TINY)
    scales = root[..., :, None] * root[..., None, :]
    values, axes = np.linalg.eigh(information / scales)
    values = np.abs(values)
    values += _LEAST_CURVATURE * values.max(axis=-1, keepdims=True, initial=1.0)
    return np.asarray(axes * values[..., None, :] ** power @ axes.mT * scales**power)


def maximise(
    at: Callable[[FloatArray], IterateT | None],
    here: IterateT,
    gain_left: float = GAIN_LEFT,
    curved: Callable[[IterateT, FloatArray], FloatArray] = lambda _, step: step,
) -> tuple[IterateT, bool]:
    """Go from `here` to the maximum. Return that, and whether it converged.

    `at` gives None where a step too far has overflowed. A model may have its steps `curved`.
    """
    nearly = None
    for _ in range(MOST_STEPS):
        rounding = _ROUNDING * abs(here.loglik)
        if here.gain < gain_left + rounding:
            if here.is_settled or here.gain < FLAT_SHARE * GAIN_LEFT + rounding:
                return here, True
            nearly = here
        for halvings in range(_MOST_HALVINGS):
            with np.errstate(all="ignore"):
                there = at(here.parameters + curved(here, here.safe_step / 2**halvings))
            if there is not None and there.penalised >= here.penalised - rounding:
                break
        else:
            break
        here = there
    return nearly or here, nearly is not None
