"""Every model is fitted here, by Newton's method with step halving.

A model gives the step d = I^-1 s at any parameters, from its score s and information I. The step
promises the gain s'd / 2. It is cut to a length that a log hazard or a log time can bear, and
halved until the penalised log-likelihood does not fall (Nocedal and Wright, Numerical Optimization,
ch. 3).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from icfid._core.rounding import TINY
from icfid._core.types import FloatArray

MOST_STEPS = 100
GAIN_LEFT = 1e-3  # in log-likelihood. The step that is then taken leaves far less
# On a flat likelihood so small a gain may still be far away. So the fit goes on while a
# standardised coefficient would move by more than this, until this share of that gain is left.
_SETTLED, FLAT_SHARE = 0.01, 1e-4
_LONGEST_RISE, _LONGEST_FALL = 3.0, 10.0  # a hazard can overflow, but cannot fall below 0
_MOST_HALVINGS = 30
_ROUNDING = 1e-13  # of a sum of many rows' terms
_LEAST_CURVATURE = 1e-14  # beside the greatest


@dataclass(frozen=True)
class Iterate:
    parameters: FloatArray
    loglik: float
    penalised: float
    step: FloatArray
    gain: float


IterateT = TypeVar("IterateT", bound=Iterate)


def inverse_of(information: FloatArray, damping: float = 0.0) -> tuple[FloatArray, float]:
    """Return the inverse and half its log determinant. Upward curvature is taken as downward.

    The `damping` is added after that, or it could cancel an upward curvature and leave none.
    """
    if information.size == 0:
        return information, 0.0
    values, axes = np.linalg.eigh(information)
    values = np.abs(values) + (damping + _LEAST_CURVATURE * abs(values[-1]) + TINY)
    return (axes / values) @ axes.T, -float(np.log(values).sum()) / 2


def maximise(
    at: Callable[[FloatArray], IterateT | None],
    start: FloatArray,
    coefficients: int,
    gain_left: float = GAIN_LEFT,
    bent: Callable[[IterateT, FloatArray], FloatArray] = lambda _, step: step,
) -> tuple[IterateT, bool]:
    """Return the maximum, and whether it converged. The coefficients are the first parameters.

    `at` gives None where a step too far has overflowed. A model may have its steps `bent`.
    """
    with np.errstate(all="ignore"):
        here = at(start)
        assert here is not None
        nearly = None
        for _ in range(MOST_STEPS):
            rounding = _ROUNDING * abs(here.loglik)
            moves = np.abs(here.step[:coefficients]).max(initial=0.0)
            if here.gain < gain_left + rounding:
                if moves <= _SETTLED or here.gain < FLAT_SHARE * GAIN_LEFT + rounding:
                    return here, True
                nearly = here
            rise = max(here.step.max(), moves)
            trial = here.step / max(1.0, rise / _LONGEST_RISE, -here.step.min() / _LONGEST_FALL)
            for _ in range(_MOST_HALVINGS):
                there = at(here.parameters + bent(here, trial))
                if there is not None and there.penalised >= here.penalised - rounding:
                    break
                trial = trial / 2
            else:
                break
            here = there
    return nearly or here, nearly is not None
