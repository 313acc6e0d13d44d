"""The short cuts to a family's limits give what a search of its own for each limit gives."""

import numpy as np
import polars as pl
import pytest

import icfid
from icfid._likelihood.parametric import choice
from icfid._likelihood.parametric.along import limits_along

LIMITS = ["conf_low", "conf_high"]
TIMES = np.append(0.0, np.geomspace(0.5, 80, 150))
ASKED = {
    "cdf": lambda model: model.cdf(TIMES, by="treatment"),
    "given": lambda model: model.survival(TIMES, given=10),
    "rmst": lambda model: model.rmst(TIMES[1::3]),
    "daily": lambda model: model.daily(range(60), at={"treatment": "radiotherapy"}),
    "difference": lambda model: model.compare(times=TIMES[1::3], by="treatment"),
}


def gap(found, exact):
    low, high = exact[LIMITS].to_numpy().T
    apart = np.abs(found[LIMITS].to_numpy().T - [low, high])
    assert (np.isnan(apart) == np.isnan([low, high])).all()
    return np.nanmax(apart / (high - low + 1e-12))


@pytest.mark.parametrize("family", ["weibull", "gamma", "spline", "gompertz"])
@pytest.mark.parametrize("question", ASKED)
def test_limits_along_a_curve_are_within_a_hundredth_of_their_width(family, question, monkeypatch):
    model = icfid.datasets.cosmesis().icfid.parametric(family=family, covariates="treatment")
    found = ASKED[question](model)
    monkeypatch.setattr(choice, "FEW_TIMES", np.inf)
    assert gap(found, ASKED[question](model)) < 0.01


def test_a_smooth_limit_needs_few_searches_and_a_leap_is_found():
    places = np.linspace(0, 1, 1_000)
    distance = np.array([1 + places**2, np.where(places < 0.613, 1, np.inf)])
    signs = np.array([-1.0, 1.0])
    searched = []

    def search(rows, times):
        searched.extend(rows)
        return signs[rows] * distance[rows, times]

    with np.errstate(invalid="ignore"):
        found = limits_along(places, 0 * places, signs, search)
    assert found == pytest.approx(signs[:, None] * distance, rel=1e-3)
    assert searched.count(0) < 20


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_many_coefficients_have_the_same_limits_by_secants(family, monkeypatch):
    frame = icfid.simulate("trial", 250, rng=0).with_columns(site=pl.int_range(250) % 25)
    options = {"family": family, "covariates": ["site", "age"], "reference": {"site": 0}}
    found = frame.icfid.parametric(**options).summary()
    monkeypatch.setattr(choice, "MANY_PARAMETERS", np.inf)
    exact = frame.icfid.parametric(**options).summary()
    assert 0 < gap(found, exact) < 0.002
    assert found["p_value"].to_list() == pytest.approx(exact["p_value"].to_list(), rel=0.01)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "spline"])
def test_fewer_nodes_in_each_window_give_the_same_limits(family, monkeypatch):
    rng = np.random.default_rng(0)
    window = rng.uniform(1, 30, 60)
    onset = window * rng.random(60) + rng.lognormal(1.6, 0.42, 60)
    cases = pl.DataFrame({"a": 0.0, "b": window, "c": onset, "d": onset + 1})

    def limits():
        model = cases.icfid.delay(["a", "b"], ["c", "d"], family=family, complete=True)
        return model.quantile([0.25, 0.5, 0.9])

    found = limits()
    monkeypatch.setattr(choice, "with_fewer_nodes", lambda _: None)
    assert 0 < gap(found, limits()) < 0.005
