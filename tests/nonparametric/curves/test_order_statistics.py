import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from icfid._estimands.order_statistics import quantiles_of


@given(st.integers(1, 600), st.lists(st.floats(0, 1), min_size=1, max_size=6))
def test_quantiles_are_numpys(draws, probabilities):
    values = np.random.default_rng(draws).normal(size=(3, draws)).round(2)
    values[2] = np.nan
    expected = np.quantile(values, probabilities, axis=1)
    assert_allclose(quantiles_of(values, *probabilities), expected, atol=1e-12)


def test_a_quantile_next_to_an_infinity_is_infinite():
    values = np.array([[np.inf, 1, 2, -np.inf, np.inf]])
    found = np.ravel(quantiles_of(values, 0.1, 0.25, 0.5, 0.6, 0.9))
    assert found.tolist() == [-np.inf, 1, 2, np.inf, np.inf]
