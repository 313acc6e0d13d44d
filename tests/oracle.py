"""The paper, written out literally and slowly. Nothing here uses icfid."""

from math import inf

import numpy as np


def precedence(rows, closed="right"):
    """`[i, j]` is true when all of row i lies before all of row j."""
    zero_is_a_time = any(-inf < left < 0 or right <= 0 for left, right in rows)

    def before(first, second):
        end, start = first[1], second[0]
        if start == -inf or (start == 0 and not zero_is_a_time):
            return False
        if end != start:
            return end < start
        holds_end = first[0] == first[1] or closed in ("right", "both")
        holds_start = second[0] == second[1] or closed in ("left", "both")
        return not (holds_end and holds_start)

    return np.array([[before(first, second) for second in rows] for first in rows])


def by_rejection(rows, size, rng, closed="right"):
    pairs = np.argwhere(precedence(rows, closed))
    kept = np.empty((0, len(rows)))
    while len(kept) < size:
        u = rng.random((200_000, len(rows)))
        kept = np.vstack([kept, u[(u[:, pairs[:, 0]] < u[:, pairs[:, 1]]).all(axis=1)]])
    return kept[:size]


def algorithm_1(rows, size, rng, burn):
    """Run `size` independent copies of the O(n^2) sampler, and return each one's last state."""
    before = precedence(rows)
    u = np.empty((size, len(rows)))
    order = np.lexsort(([left for left, _ in rows], [left + right for left, right in rows]))
    u[:, order] = np.sort(rng.random(u.shape), axis=1)
    for _ in range(burn):
        for i in range(len(rows)):
            low = u[:, before[:, i]].max(axis=1, initial=0.0)
            high = u[:, before[i]].min(axis=1, initial=1.0)
            u[:, i] = rng.uniform(low, high)
    return u


def lower_bound(rows, u, times):
    right = np.array([row[1] for row in rows])
    return np.column_stack([u[:, right <= t].max(axis=1, initial=0.0) for t in times])


def upper_bound(rows, u, times):
    """The paper's bound: rows whose left end lies strictly after t."""
    left = np.array([row[0] for row in rows])
    return np.column_stack([u[:, left > t].min(axis=1, initial=1.0) for t in times])


def interpolate(lower, upper, rng, iterations=3000):
    """Solve the quadratic programme of Algorithm 1 by coordinate descent."""
    start = rng.beta(0.5, 0.5, len(lower)) * upper[:, 0]
    end = lower[:, -1] + rng.beta(0.5, 0.5, len(lower)) * (1 - lower[:, -1])
    curve = np.vstack([start, lower.T, end])
    for _ in range(iterations):
        for k in range(1, len(curve) - 1):
            curve[k] = np.clip((curve[k - 1] + curve[k + 1]) / 2, lower[:, k - 1], upper[:, k - 1])
    return curve[1:-1].T
