"""Every estimand can be asked for those who are event-free at a time, of a fit and of a model."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import icfid
from benchmarks.common.designs import ALL
from tests.helpers import Z

pytestmark = pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
LIMITS = ("estimate", "conf_low", "conf_high")
DRAWS = 4000


@pytest.mark.parametrize("interval", ["guarded", "smooth"])
def test_of_exact_times_it_is_the_fit_of_the_survivors(interval):
    times = -np.log((np.arange(400) + 0.5) / 400)
    frame = pl.DataFrame({"left": times, "right": times})
    whole, rest = (icfid.fit(k, draws=DRAWS, rng=0) for k in (frame, frame.filter(times > 0.5)))
    asked = {"quantile": [0.5], "rmst": [2], "time_lost": [2], "mean": [], "hazard": [[1, 2]]}
    for what, at in asked.items():
        found = getattr(whole, what)(*at, given=0.5, interval=interval)[LIMITS].to_numpy()
        expected = getattr(rest, what)(*at, interval=interval)[LIMITS].to_numpy()
        # A limit's Monte Carlo error is 0.68 widths over the root of the draws, in each fit.
        assert_allclose(found, expected, atol=np.ptp(expected) * (Z / np.sqrt(DRAWS) + 0.02))


@pytest.mark.parametrize("interval", ["guarded", "conservative", "interpolated", "smooth"])
def test_quantiles_and_areas_are_those_of_the_conditional_curve(interval):
    fit = icfid.fit(ALL["scenario 3"].sample(np.random.default_rng(0), 300), rng=0)
    asked, times = {"given": 1.0, "interval": interval}, np.linspace(0, 3, 601)
    curve = fit.cdf(times, **asked)
    median = fit.quantile(**asked)
    for side, other in zip(LIMITS, ("estimate", "conf_high", "conf_low"), strict=True):
        assert np.interp(median[side][0], times, curve[other]) == pytest.approx(0.5, abs=0.01)
    _, estimate, low, high = fit.time_lost(3, **asked).row(0)
    areas = np.trapezoid(curve[LIMITS].to_numpy().T, times)
    assert estimate == pytest.approx(areas[0], abs=0.01)
    assert areas[1] <= low < high <= areas[2]


def test_with_nobody_left_there_is_no_estimate(cosmesis_fit):
    assert cosmesis_fit.quantile(given=100)["estimate"].is_null().all()
    assert cosmesis_fit.compare("rmst", horizon=30, given=12, interval="guarded")["estimate"][0] < 0


def test_a_model_answers_what_a_fit_does():
    frame = ALL["tied mix"].sample(np.random.default_rng(0), 500).with_columns(g=np.arange(500) % 2)
    model, fit = icfid.cox(frame, strata="g"), icfid.fit(frame, by="g", draws=16, rng=0)
    for what, at in (("time_lost", [20]), ("mean", []), ("std", [])):
        expected = getattr(fit, what)(*at, given=10, interval="smooth")
        assert_allclose(getattr(model, what)(*at, given=10), expected)
    assert_allclose(model.at_risk([5, 20]), fit.at_risk([5, 20]))
    assert model.plot_difference().get_ylabel() == "Difference in survival probability"
    assert model.plot(censored=True, counts=["events"]).get_ylabel() == "Survival probability"
