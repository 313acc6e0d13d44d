"""The real data sets, against the paper and its authors' script."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import icfid
from tests.helpers import assert_same_numbers


def assert_meets(fit, reference):
    conservative = fit.cdf(interval="conservative")
    found = fit.cdf().with_columns(
        conservative_low=conservative["conf_low"], conservative_high=conservative["conf_high"]
    )
    for name in reference.columns:
        assert_allclose(found[name][5:], reference[name][5:], atol=0.015, rtol=0, err_msg=name)


def test_rubella(shared):
    fit = shared("data/rubella.csv").icfid.fit(grid=np.linspace(0, 81, 101), draws=20_000, rng=0)
    curve = fit.cdf()
    assert (curve["conf_high"] - curve["conf_low"]).max() == pytest.approx(0.329, abs=0.01)
    assert_meets(fit, shared("reference/authors_rubella.csv"))


def test_hemophilia_heavy(shared):
    rows = shared("data/hemophilia.csv").filter(
        pl.col("left") != pl.col("right"), treatment="heavy"
    )
    fit = rows.icfid.fit(grid=np.linspace(0, 20, 101), draws=20_000, rng=0)
    assert_meets(fit, shared("reference/authors_hemophilia_heavy.csv"))


def test_heavy_treatment_comes_with_earlier_infection(shared):
    rows, options = (
        shared("data/hemophilia.csv"),
        {"by": "treatment", "times": range(10, 17), "rng": 0},
    )
    found = rows.icfid.cdf(**options)
    assert_same_numbers(rows.to_pandas().icfid.cdf(**options), found)
    heavy, light = found["estimate"].to_numpy().reshape(2, -1)
    assert (heavy > light).all()


@pytest.mark.parametrize(
    ("scores", "z", "p_value"),
    [
        ("sun", 5.559661, 2.7029922e-08),
        ("finkelstein", 5.592085, 2.2435891e-08),
        ("wilcoxon", 5.193012, 2.0691848e-07),
    ],
)
def test_logrank_meets_ictest(shared, scores, z, p_value):
    found = icfid.logrank(shared("data/hemophilia.csv"), by="treatment", scores=scores)
    assert found.row(0) == pytest.approx((z**2, 1, p_value), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("data", "group"), [("rubella", None), ("hemophilia", "heavy"), ("hemophilia", "light")]
)
def test_npmle_meets_icfit(shared, data, group):
    rows, reference = shared(f"data/{data}.csv"), shared("reference/icfit.csv").filter(data=data)
    if group:
        rows, reference = rows.filter(treatment=group), reference.filter(group=group)
    assert rows.icfid.npmle()["loglik"][0] == pytest.approx(reference["loglik"][0], abs=1e-6)
    finite = reference.with_columns(cdf=pl.col("mass").cum_sum()).filter(
        pl.col("right").is_finite()
    )
    found = rows.icfid.npmle(times=finite["right"])
    assert_allclose(found["estimate"], finite["cdf"], atol=1e-4, rtol=0)
