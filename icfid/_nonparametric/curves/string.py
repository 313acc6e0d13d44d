"""Find F^I, the interpolated curve of Algorithm 1, as a taut string.

Of all curves between F^L and F^U, the shortest has the least sum of squared slopes, so it solves
the paper's quadratic programme exactly.
"""

from typing import NamedTuple

import numpy as np

from icfid._core.jit import entry, kernel
from icfid._core.types import FloatArray, IntArray
from icfid._estimands.axis import Posts
from icfid._nonparametric.curves.storage import Polylines, Steps, trimmed


class Gates(NamedTuple):
    """At each x, rising, the string passes between `low` and `high`. An open side is infinite.

    A gate with `low >= high` is a pin: the string arrives at `high` and jumps to `low`.
    """

    x: FloatArray
    low: FloatArray
    high: FloatArray


@kernel
def pull_string(gates: Gates, n_gates: int, x: FloatArray, y: FloatArray, size: int) -> int:
    """Extend `x[:size], y[:size]` through the gates, the last a pin, and return its new size.

    From its last vertex the string may leave at any slope between `least` and `most`, and each gate
    narrows that range. A gate that lies wholly outside it bends the string round the gate that set
    the nearer slope.
    """
    gate = 0
    while gate < n_gates:
        x0 = x[size - 1]
        y0 = y[size - 1]
        least = -np.inf
        most = np.inf
        under = over = gate
        while True:
            low, high = gates.low[gate], gates.high[gate]
            per_run = 1.0 / (gates.x[gate] - x0)
            to_low = (min(low, high) - y0) * per_run
            to_high = (high - y0) * per_run
            if (to_high < least) | (to_low > most) | (low >= high):
                break
            under = gate if to_low >= least else under
            over = gate if to_high <= most else over
            least = max(least, to_low)
            most = min(most, to_high)
            gate += 1
        if to_high < least:
            gate = under
            x[size], y[size] = gates.x[gate], gates.low[gate]
        elif to_low > most:
            gate = over
            x[size], y[size] = gates.x[gate], gates.high[gate]
        else:
            x[size] = gates.x[gate]
            y[size] = high
            size += low > high
            x[size] = gates.x[gate]
            y[size] = low
        size = size + 1
        gate = gate + 1
    return size


@kernel
def _set_gates(posts: Posts, F_L: Steps, F_U: Steps, draw: int, end: float, gates: Gates) -> int:
    """Merge the corners of both bounds into one gate for each position, and count the gates."""
    i = F_L.offsets[draw]
    i_end = F_L.offsets[draw + 1]
    j = F_U.offsets[draw] + 1
    j_end = F_U.offsets[draw + 1]
    size = 0
    x = posts.start
    low = -np.inf
    high = np.inf
    while True:
        lower_x = posts.lower[F_L.cut[i] >> 1] if i < i_end else np.inf
        upper_x = posts.upper[(F_U.cut[j] - 1) >> 1] if j < j_end else np.inf
        next_x = min(lower_x, upper_x, posts.end)
        if next_x > x:
            gates.x[size] = x
            gates.low[size] = low
            gates.high[size] = high
            size += x > posts.start
            x = next_x
            low = -np.inf
            high = np.inf
        if upper_x <= x:
            high = min(high, F_U.value[j - 1])
            j += 1
        elif x < posts.end:
            low = F_L.value[i]
            i += 1
        else:
            gates.x[size], gates.low[size], gates.high[size] = x, end, min(high, end)
            return size + 1


@entry
def _pull_all(
    posts: Posts,
    F_L: Steps,
    F_U: Steps,
    ends: FloatArray,
    draws: IntArray,
    gates: Gates,
    F_I: Polylines,
) -> int:
    offsets, x, y = F_I
    size = 0
    for draw in draws:
        offsets[draw] = size
        x[size], y[size] = posts.start, ends[0, draw]
        size += 1
        if posts.start < posts.end:
            n_gates = _set_gates(posts, F_L, F_U, draw, ends[1, draw], gates)
            size = pull_string(gates, n_gates, x, y, size)
        offsets[draw + 1] = size
    return size


def pull_strings(
    posts: Posts, F_L: Steps, F_U: Steps, ends: FloatArray, draws: IntArray
) -> Polylines:
    """Find F^I for the numbered draws, from `ends[0]` to `ends[1]`."""
    corners = np.diff(F_L.offsets + F_U.offsets)[draws] + 3
    room = int(corners.sum())
    most = int(corners.max(initial=0))
    F_I = Polylines(np.zeros(F_L.offsets.size, np.int64), np.empty(room), np.empty(room))
    size = _pull_all(posts, F_L, F_U, ends, draws, Gates(*np.empty((3, most))), F_I)
    return trimmed(F_I, size)
