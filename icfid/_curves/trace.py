"""Turn one sweep's records into a stored draw: two bounds and the string between them."""

from typing import NamedTuple

import numpy as np

from icfid._curves.axis import Track
from icfid._curves.storage import Block, Paths, Steps, Unpulled
from icfid._curves.string import pull_string
from icfid._jit import entry, kernel
from icfid._sampler.state import Bound
from icfid._sampler.variates import Stream, arcsine
from icfid._types import FloatArray, IntArray

# A draw with more records than this loses those that move its bound by less than 0.16 binomial
# standard errors: 8% of the half-width of the narrowest 95% interval that n rows can give.
MOST_RECORDS_KEPT_WHOLE = 2_000
NEGLIGIBLE_ERRORS = 0.16


class Slack(NamedTuple):
    """A step up to F may be dropped if its square is below `scale * (F * (1 - F) - tails)`."""

    scale: float
    tails: float


def slack_for(n: int) -> Slack:
    # In the outermost 50 rows a draw can lie far from the estimate, relatively, so all are kept.
    return Slack(NEGLIGIBLE_ERRORS**2 / n, 50 / n)


@kernel
def _matters(start: float, value: float, slack: Slack) -> bool:
    return (value - start) ** 2 >= slack.scale * (value * (1.0 - value) - slack.tails)


@kernel
def _store_lower(bound: Bound, records: int, slack: Slack, steps: Steps, draw: int) -> None:
    """Dropping a step lowers the bound, so it stays a bound."""
    size = steps.offsets[draw]
    kept = 0.0
    for k in range(records):
        value = bound.value[k]
        if _matters(kept, value, slack):
            steps.cut[size], steps.value[size] = bound.cut[k], value
            kept = value
            size += 1
    steps.offsets[draw + 1] = size


@kernel
def _store_upper(bound: Bound, records: int, slack: Slack, steps: Steps, draw: int) -> None:
    """A record holds up to its own cut, so the step to the next value lies one cut later."""
    size = steps.offsets[draw]
    steps.cut[size] = 0
    least_covered = bound.value[0]
    for k in range(records):
        above = bound.value[k + 1]
        if _matters(least_covered, above, slack):
            steps.value[size] = bound.value[k]
            size += 1
            steps.cut[size] = bound.cut[k] + 1
            least_covered = above
    steps.value[size] = 1.0
    steps.offsets[draw + 1] = size + 1


@kernel
def _read(steps: Steps, draw: int, cut: int) -> float:
    k = steps.offsets[draw + 1] - 1
    while k >= steps.offsets[draw] and steps.cut[k] > cut:
        k -= 1
    return float(steps.value[k]) if k >= steps.offsets[draw] else 0.0


@kernel
def draw_shares(stream: Stream, track: Track) -> tuple[float, float]:
    """Draw how far each end of the string lies from its lower bound toward its upper one."""
    start, end = arcsine(stream), arcsine(stream)
    if track.on_grid:
        return start, end
    # Few rows bear on an outermost end point, so a value between the bounds would be a guess that
    # narrows the interval. A fair coin picks one bound, which for a binomial is the mid-p interval.
    end = 1.0 if end > 0.5 else 0.0
    if track.from_origin:
        # Here the bounds may lie far apart for good, and a coin would leave the median to chance.
        return max(0.0, 2.0 * start - 1.0), end
    return (1.0 if start > 0.5 else 0.0), end


@kernel
def place_ends(
    track: Track, block: Block, draw: int, start_share: float, end_share: float
) -> tuple[float, float]:
    """Place the string's two ends between their bounds."""
    low, high = _read(block.lower, draw, track.end_lower), _read(block.upper, draw, track.end_upper)
    end = min(high, low + end_share * (high - low))
    if track.start_x == track.end_x:
        return end, end
    low = _read(block.lower, draw, track.start_lower)
    high = _read(block.upper, draw, track.start_upper)
    start = min(high, low + start_share * (high - low))
    if track.from_origin:
        return min(start, end), end
    # Ends drawn in falling order both lie within every bound, so they may change places.
    return min(start, end), max(start, end)


@kernel
def _set_gates(track: Track, block: Block, draw: int, end: float, gates: FloatArray) -> int:
    """Merge the corners of both bounds into one gate for each position, and count the gates."""
    lower, upper = block.lower, block.upper
    i, i_end = lower.offsets[draw], lower.offsets[draw + 1]
    j, j_end = upper.offsets[draw] + 1, upper.offsets[draw + 1]
    size = 0
    arrival = end
    while i < i_end or j < j_end:
        lower_x = track.lower_x[lower.cut[i] >> 1] if i < i_end else np.inf
        upper_x = track.upper_x[(upper.cut[j] - 1) >> 1] if j < j_end else np.inf
        if i < i_end and lower_x <= upper_x:
            x, low, high = lower_x, lower.value[i], np.inf
            i += 1
        else:
            x, low, high = upper_x, -np.inf, upper.value[j - 1]
            j += 1
        if x <= track.start_x:
            continue
        if x >= track.end_x:
            if x == track.end_x:
                arrival = min(arrival, high)
            continue
        if size > 0 and gates[size - 1, 0] == x:
            size -= 1
            low, high = max(low, gates[size, 1]), min(high, gates[size, 2])
        gates[size, 0], gates[size, 1], gates[size, 2] = x, low, high
        size += 1
    gates[size, 0], gates[size, 1], gates[size, 2] = track.end_x, end, arrival
    return size + 1


@kernel
def store_bounds(
    lower: Bound, n_lower: int, upper: Bound, n_upper: int, slack: Slack, block: Block, draw: int
) -> None:
    if n_lower + n_upper <= MOST_RECORDS_KEPT_WHOLE:
        slack = Slack(0.0, 0.0)
    _store_lower(lower, n_lower, slack, block.lower, draw)
    _store_upper(upper, n_upper, slack, block.upper, draw)


@kernel
def store_string(
    track: Track,
    block: Block,
    draw: int,
    start: float,
    end: float,
    gates: FloatArray,
    hulls: FloatArray,
) -> None:
    """Pull the string between the stored bounds, from one given end to the other."""
    offsets, x, y = block.path
    size = offsets[draw] + 1
    x[size - 1], y[size - 1] = track.start_x, start
    if track.start_x < track.end_x:
        size = pull_string(gates, _set_gates(track, block, draw, end, gates), hulls, x, y, size)
    offsets[draw + 1] = size


@entry
def _pull_all(
    track: Track,
    block: Block,
    draws: IntArray,
    ends: FloatArray,
    gates: FloatArray,
    hulls: FloatArray,
) -> None:
    offsets, size = block.path.offsets, 0
    for draw in draws:
        offsets[draw] = size
        store_string(track, block, draw, ends[2 * draw], ends[2 * draw + 1], gates, hulls)
        size = offsets[draw + 1]


def with_paths(block: Block, track: Track, draws: IntArray) -> Block:
    """Return the block with the paths of the numbered draws in full."""
    if not isinstance(block, Unpulled):
        return block
    corners = int(block.lower.offsets[-1] + block.upper.offsets[-1]) + 3 * block.draws
    path = Paths(np.zeros(block.draws + 1, np.int64), np.empty(corners), np.empty(corners))
    full, ends = Block(block.lower, block.upper, path), block.path.y[: 2 * block.draws]
    _pull_all(track, full, draws, ends, np.empty((corners, 3)), np.empty((corners, 4)))
    return full
