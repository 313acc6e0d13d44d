"""Draw random variates inside kernels, from NumPy's SFC64 stream.

The generator's state is four words in an array. A chain can then move between threads and
processes, and a uniform costs a few instructions in place of a call through a pointer.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from icfid._core.jit import kernel

Stream: TypeAlias = NDArray[np.uint64]
State: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


def new_stream(seed: np.random.SeedSequence) -> Stream:
    """Return the state from which `numpy.random.SFC64(seed)` would go on."""
    # With room on both sides, two chains' states never share a cache line and stall each other.
    stream = np.zeros(36, dtype=np.uint64)[16:20]
    stream[:] = np.random.SFC64(seed).state["state"]["state"]
    return stream


@kernel
def load(stream: Stream) -> State:
    """Take the state into registers, for a loop that draws on every pass."""
    return stream[0], stream[1], stream[2], stream[3]


@kernel
def save(state: State, stream: Stream) -> None:
    stream[0], stream[1], stream[2], stream[3] = state


@kernel
def next_uniform(state: State) -> tuple[State, float]:
    a, b, c, counter = state
    bits = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    state = (
        b ^ (b >> np.uint64(11)),
        c + (c << np.uint64(3)),
        rotated + bits,
        counter + np.uint64(1),
    )
    # An odd multiple of 2**-53 is neither 0 nor 1, so its logarithm is always safe.
    return state, float(np.int64((bits >> np.uint64(11)) | np.uint64(1))) * 2.0**-53


@kernel
def uniform(stream: Stream) -> float:
    state, value = next_uniform(load(stream))
    save(state, stream)
    return value


@kernel
def normal_pair(stream: Stream) -> tuple[float, float]:
    """Draw by Marsaglia's polar method."""
    while True:
        x, y = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
        square = x * x + y * y
        if square < 1.0:
            stretch = math.sqrt(-2.0 * math.log(square) / square)
            return x * stretch, y * stretch


@kernel
def gamma(stream: Stream, shape: int) -> float:
    """Draw Gamma(shape, 1) for a shape of 1 or more, by Marsaglia and Tsang's rejection method."""
    mode = shape - 1.0 / 3.0
    while True:
        z = normal_pair(stream)[0]
        step = z / math.sqrt(9.0 * mode)
        if step <= -1.0:
            continue
        growth = step * (3.0 + step * (3.0 + step))
        square = z * z
        test = uniform(stream)
        if test < 1.0 - 0.0331 * square * square or (
            math.log(test) < 0.5 * square + mode * (3.0 * math.log1p(step) - growth)
        ):
            return mode * (1.0 + growth)
