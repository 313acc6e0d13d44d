import numba
import numpy as np
import pytest
from scipy import stats

from icfid._sampler import variates
from icfid._sampler.refresh import reflected_gamma
from tests.helpers import assert_distributed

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
