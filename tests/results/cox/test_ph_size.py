"""The test of proportional hazards keeps its size where the visits say little of time."""

import numpy as np
import pytest
from scipy import stats

import icfid
from benchmarks.cox import DESIGNS


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_keeps_its_size_where_most_events_precede_the_first_visit():
    rng = np.random.default_rng(0)
    sample = DESIGNS["like visits"][0]
    models = (
        icfid.cox(sample(rng, "weibull 0.25", 50), covariates=["arm", "z"]) for _ in range(200)
    )
    p_values = np.array([model.ph_test()["p_value"].to_numpy()[0] for model in models])
    assert np.isfinite(p_values).sum() >= 190
    assert (p_values <= 0.05).sum() <= stats.binom.ppf(0.999, 200, 0.05)
