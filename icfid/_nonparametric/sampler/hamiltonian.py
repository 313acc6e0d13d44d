"""Make one Hamiltonian move of F^L's jump values. It is not in the paper.

Fix where F^L jumps, and which row holds each jump. With the other rows integrated out, the J jump
values have the density of `spans.py` on the ordered simplex. Times a Gamma(n + 1) variate, their
J + 1 gaps have the density exp(-sum of gaps) times that likelihood. Write each gap as x^2 + y^2:
the plane then has the same density, with no boundary and no Jacobian. The leapfrog path is
reversible and keeps volume, so a Metropolis test at its end keeps the distribution.
"""

import math
from typing import NamedTuple

import numpy as np

from icfid._core.jit import kernel
from icfid._core.types import FloatArray
from icfid._nonparametric.sampler.spans import LANES, Spans, log_ratio, set_gradient
from icfid._nonparametric.sampler.variates import Stream, gamma, normal_pair, uniform

STEP = 0
DURATION = 1
_MOST_STEPS = 500
_ACCEPTANCE_WANTED = 0.8


class Particles(NamedTuple):
    """Entry j stands for the gap below level j."""

    x: FloatArray
    y: FloatArray
    x_speed: FloatArray
    y_speed: FloatArray
    G: FloatArray  # the levels: running sums of the gaps
    old_G: FloatArray
    old_radius: FloatArray
    pull: FloatArray
    tuning: FloatArray  # the leapfrog's STEP and DURATION

    @classmethod
    def for_intervals(cls, size: int) -> "Particles":
        x, y, x_speed, y_speed, G, old_G, old_radius, pull = np.zeros((8, size + LANES + 2))
        return cls(x, y, x_speed, y_speed, G, old_G, old_radius, pull, np.array([0.2, 2.0]))


@kernel
def _kick(spans: Spans, jumps: int, at: Particles, time: float) -> None:
    set_gradient(spans, jumps, at.G, at.pull)
    slope = -1.0  # of the log density in a gap, which lifts every level from its own up
    for below in range(jumps + 1):
        j = np.uint64(jumps + 1 - below)
        slope += at.pull[j]
        at.x_speed[j] += 2.0 * time * slope * at.x[j]
        at.y_speed[j] += 2.0 * time * slope * at.y[j]


@kernel
def _drift(jumps: int, at: Particles, time: float) -> None:
    level = 0.0
    for below in range(jumps + 1):
        j = np.uint64(below + 1)
        at.x[j] = x = at.x[j] + time * at.x_speed[j]
        at.y[j] = y = at.y[j] + time * at.y_speed[j]
        at.G[j] = level = level + (x * x + y * y)


@kernel
def _distance_gone(jumps: int, at: Particles) -> float:
    total = 0.0
    for j in range(1, jumps + 2):
        total += (math.sqrt(at.x[j] ** 2 + at.y[j] ** 2) - at.old_radius[j]) ** 2
    return total


@kernel
def move_jumps(
    stream: Stream, n: int, spans: Spans, jumps: int, F_L: FloatArray, at: Particles, tune: bool
) -> None:
    """Move `F_L[1 : jumps + 1]`. With `tune`, which is for burn-in alone, adapt the leapfrog."""
    F_L[jumps + 1] = 1.0
    scale = gamma(stream, n + 1)
    gain = 0.0  # of log density, less kinetic energy
    for j in range(1, jumps + 2):
        # The speeds point every way alike, so any starting angle will do.
        at.x[j] = at.old_radius[j] = math.sqrt((F_L[j] - F_L[j - 1]) * scale)
        at.y[j] = 0.0
        at.x_speed[j], at.y_speed[j] = normal_pair(stream)
        gain += (at.x_speed[j] ** 2 + at.y_speed[j] ** 2) / 2
        at.G[j] = at.old_G[j] = at.old_G[j - 1] + at.x[j] ** 2

    # A fixed duration could fall in step with an oscillation, and end where it began.
    duration = at.tuning[DURATION] * (0.5 + uniform(stream))
    steps = max(2, math.ceil(duration / (at.tuning[STEP] * (0.7 + 0.6 * uniform(stream)))))
    step = duration / steps
    steps = min(steps, _MOST_STEPS)
    halfway = 0.0
    for done in range(steps + 1):
        _kick(spans, jumps, at, step if 0 < done < steps else step / 2)
        if tune and done == steps // 2:
            halfway = _distance_gone(jumps, at)
        if done < steps:
            _drift(jumps, at, step)

    for j in range(1, jumps + 2):
        gain -= (at.x_speed[j] ** 2 + at.y_speed[j] ** 2) / 2
        gain -= at.x[j] ** 2 + at.y[j] ** 2 - at.old_radius[j] ** 2
    gain += log_ratio(spans, jumps, at.G, at.old_G)
    acceptance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0
    if uniform(stream) < acceptance:
        for j in range(1, jumps + 1):
            F_L[j] = at.G[j] / at.G[jumps + 1]
    if tune:
        at.tuning[STEP] = min(
            0.6, at.tuning[STEP] * math.exp(0.3 * (acceptance - _ACCEPTANCE_WANTED))
        )
        # A longer path pays while its second half goes further than a new start would.
        pays = _distance_gone(jumps, at) > 2.0 * halfway and steps < _MOST_STEPS
        at.tuning[DURATION] = max(0.8, at.tuning[DURATION] * (1.12 if pays else 1 / 1.12))
