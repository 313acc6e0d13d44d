from math import inf

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from icfid._nonparametric.curves.functionals import steps_at
from icfid._nonparametric.sampler.by_intervals import ByIntervals
from icfid._nonparametric.sampler.by_rows import ByRows
from icfid._nonparametric.sampler.in_lanes import InLanes
from icfid._nonparametric.sampler.independent import Independent
from icfid._nonparametric.sampler.protocol import Slice
from tests.helpers import CLOSED, interval_rows, intervals_of
from tests.oracle import precedence


def order_of(intervals, closed):
    left = np.where((intervals.lo == 0) & (intervals.right > 0), -inf, intervals.left)
    return precedence(list(zip(left, intervals.right, strict=True)), closed)


@given(interval_rows(negative=True), st.sampled_from(CLOSED))
def test_every_sweep_keeps_every_pair_in_order(rows, closed):
    intervals = intervals_of(rows, closed=closed)
    source = ByRows.starter(intervals)(0, np.random.SeedSequence(0))
    each = np.repeat(np.arange(intervals.count.size), intervals.count)
    earlier, later = np.nonzero(order_of(intervals, closed)[np.ix_(each, each)])
    for number in range(15):
        source.run(Slice(number, number + 1, number, 1, 0))
        assert ((source._u > 0) & (source._u < 1)).all()
        assert (source._u[earlier] < source._u[later]).all()


@given(
    interval_rows(negative=True),
    st.sampled_from(CLOSED),
    st.sampled_from([InLanes, ByRows, ByIntervals, Independent]),
    st.booleans(),
)
def test_every_samplers_bounds_keep_every_pair_in_order(rows, closed, sampler, mirrored):
    if sampler is Independent:
        open_end = (lambda t: (-inf, t)) if mirrored else (lambda t: (t, inf))
        times = [left + 0.125 if left > -inf else right + 0.125 for left, right in rows]
        rows = [(t, t) if k % 3 else open_end(t) for k, t in enumerate(times)]
    intervals, draws = intervals_of(rows, closed=closed), np.arange(15 * sampler.lanes)
    source = sampler.starter(intervals)(0, np.random.SeedSequence(0))
    cuts = np.arange(2 * intervals.times.size)
    F_L, F_U = np.empty((2, cuts.size, draws.size))
    for steps, out in zip(source.run(Slice(0, 15, 0, 1, 0)), (F_L, F_U), strict=True):
        steps_at(steps, draws, cuts, out, 0)
    # A row's u lies between F^U at its start and F^L at its end.
    bounded, started = intervals.right < inf, intervals.lo > 0
    least, greatest = F_U[intervals.lo], F_L[intervals.hi]
    assert (greatest[bounded] > 0).all()
    assert (least[started] < 1).all()
    assert (least <= greatest)[bounded & started].all()
    earlier, later = np.nonzero(order_of(intervals, closed))
    assert (greatest[earlier] < least[later]).all()


@given(interval_rows(negative=True), st.sampled_from(CLOSED))
def test_innermost_intervals_give_the_order_and_nothing_more(rows, closed):
    intervals = intervals_of(rows, closed=closed)
    inner = intervals.innermost
    expected = order_of(intervals, closed)
    np.testing.assert_array_equal(inner.last[:, None] < inner.first, expected)
