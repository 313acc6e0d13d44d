import numba
import numpy as np
import pytest
from scipy import stats

from icfid._nonparametric.sampler import in_lanes, variates
from icfid._nonparametric.sampler.order import SweepOrder
from icfid._nonparametric.sampler.refresh import reflected_gamma
from tests.helpers import assert_distributed, intervals_of

SIZE = 100_000


@pytest.fixture
def stream():
    return variates.new_stream(np.random.SeedSequence(0))


@numba.njit
def uniforms(stream, size):
    return np.array([variates.uniform(stream) for _ in range(size)])


@numba.njit
def gammas(stream, shape):
    return np.array([variates.gamma(stream, shape) for _ in range(SIZE)])


@numba.njit
def reflections(stream, values, shape):
    return np.array([reflected_gamma(stream, value, shape) for value in values])


@numba.njit
def normals(stream):
    return [variates.normal_pair(stream) for _ in range(SIZE)]


def test_the_stream_is_numpys(stream):
    expected = np.random.Generator(np.random.SFC64(0)).random(1000)
    np.testing.assert_allclose(uniforms(stream, 1000), expected, rtol=0, atol=2.0**-53)


@pytest.mark.parametrize("shape", [1, 2, 8, 9, 50, 10**6, 10**12])
def test_gamma(stream, shape):
    assert_distributed(gammas(stream, shape), stats.gamma(shape).cdf)


@pytest.mark.parametrize("shape", [1, 2, 5, 100, 10**12])
def test_reflection_keeps_the_gamma_and_crosses_its_mode(stream, shape):
    before = np.random.default_rng(0).gamma(shape, size=SIZE)
    after = reflections(stream, before, shape)
    assert_distributed(after, stats.gamma(shape).cdf)
    assert stats.spearmanr(before, after).statistic < -0.5


def test_normals_come_in_independent_pairs(stream):
    first, second = np.transpose(normals(stream))
    for sample in (first, second, (first + second) / np.sqrt(2)):
        assert_distributed(sample, stats.norm.cdf, 3)


def test_a_compiled_sweep_in_lanes_is_the_plain_one():
    rows = SweepOrder.of(intervals_of([(0, 2), (1, 3), (3, 3), (2, 4), (4, np.inf)]), 2)
    states = [in_lanes.InLanes(rows, np.random.SeedSequence(0))._lanes for _ in range(2)]

    def both(rows, lanes):
        in_lanes.sweep(rows, lanes)
        in_lanes.reflect(rows, lanes)

    for run, lanes in zip((both, numba.njit(both)), states, strict=True):
        for _ in range(3):
            run(rows, lanes)
    for plain, compiled in zip(*states, strict=True):
        np.testing.assert_array_equal(compiled, plain)


def test_lanes_draw_from_xoshiro128_plus():
    rows = SweepOrder.of(intervals_of([(1, 2)]), 4)
    lanes = in_lanes.InLanes(rows, np.random.SeedSequence(0))._lanes
    lanes.stream[:] = np.arange(1, 5)[:, None] << 20
    in_lanes.sweep(rows, lanes)
    state, expected = [k << 20 for k in range(1, 5)], []
    for _ in range(4):
        expected.append(((state[0] + state[3]) % 2**32 >> 8 | 1) / 2**24)
        shifted = (state[1] << 9) % 2**32
        for to, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            state[to] ^= state[source]
        state[2:] = state[2] ^ shifted, (state[3] << 11 | state[3] >> 21) % 2**32
    assert lanes.u[:, 0].tolist() == expected
