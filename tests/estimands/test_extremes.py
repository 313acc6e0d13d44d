"""The limits of a mean and of a standard deviation allow for values that were not seen."""

import numpy as np
import pytest
from scipy import stats

import icfid
from benchmarks.harness import holds
from tests.helpers import ALPHA, rows_frame


@pytest.mark.parametrize("sign", [1, -1])
def test_the_standard_deviation_of_ten_exponential_values_is_covered(sign):
    rng, repeats = np.random.default_rng(0), 150
    samples = sign * rng.exponential(size=(repeats, 10))
    tables = (icfid.std(rows_frame([(v, v) for v in one]), draws=256, rng=rng) for one in samples)
    assert sum(holds(table, 1.0)[0] for table in tables) >= stats.binom.ppf(ALPHA, repeats, 0.85)


@pytest.mark.parametrize("interval", ["guarded", "smooth"])
def test_the_mean_may_exceed_what_the_values_seen_allow(interval):
    fit = icfid.fit(rows_frame([(v, v) for v in (1, 2, 4)]), rng=0)
    mean, capped = fit.mean(interval=interval), fit.rmst(4, interval=interval)
    assert mean["estimate"][0] == pytest.approx(7 / 3)
    assert mean["conf_high"][0] > capped["conf_high"][0]
