"""The five rows of docs/method.md, through the very kernels, run as plain Python."""

from math import inf

import numpy as np
from numpy.testing import assert_allclose

from icfid._estimands.axis import make_axis
from icfid._nonparametric.curves.bounds import Negligible, store_bounds
from icfid._nonparametric.curves.curves import Curves
from icfid._nonparametric.curves.ends import place_ends
from icfid._nonparametric.curves.storage import Block, empty_steps
from icfid._nonparametric.curves.string import pull_strings
from icfid._nonparametric.sampler import sweep
from icfid._nonparametric.sampler.order import Bounds, SweepOrder
from tests.helpers import intervals_of


def test_five_rows(monkeypatch):
    intervals = intervals_of([(0, 2), (1, 3), (3, 3), (2, 4), (4, inf)])
    assert (intervals.lo.tolist(), intervals.hi.tolist()) == ([0, 3, 6, 5, 9], [5, 7, 7, 9, 10])

    rows = SweepOrder.of(intervals, 1)
    bounds, u = Bounds.under(np.ones(3), rows), np.array([0.1, 0.3, 0.5, 0.6, 0.8])
    sweep.find_upper(rows, bounds, u)
    fractions = iter([0.4, 0.5, 0.5, 0.1, 0.8])
    monkeypatch.setattr(sweep, "next_uniform", lambda state: (state, next(fractions)))
    n_lower = sweep.sweep(np.zeros(4, np.uint64), rows, bounds, u)
    assert_allclose(u, [0.2, 0.4, 0.5, 0.26, 0.9])

    n_upper = sweep.find_upper(rows, bounds, u)
    F_L, F_U, axis = empty_steps(1, 5), empty_steps(1, 5), make_axis(intervals, None)
    store_bounds(bounds.lower, n_lower, bounds.upper, n_upper, Negligible.among(5), F_L, F_U, 0)
    coins = np.array([[0.0, 1.0]])
    ends = place_ends(axis, F_L, F_U, coins)
    F_I = pull_strings(axis.posts, F_L, F_U, ends, np.arange(1))
    assert_allclose([F_I.x, F_I.y], [[0, 2, 3, 4], [0, 0.26, 0.5, 0.9]])

    curves = Curves(intervals, axis, (Block(F_L, F_U, coins, F_I),), axis)
    times = np.array([1, 2, 2.5, 3, 4])
    for side, expected in (
        ("lower", [0, 0.2, 0.2, 0.5, 0.5]),
        ("upper", [0.26, 0.26, 0.5, 0.9, 0.9]),
        ("interpolated", [0.13, 0.26, 0.38, 0.5, 0.9]),
    ):
        assert_allclose(curves.cdf(side, times)[:, 0], expected)
