"""`interval="smooth"`: its power, its agreement with itself, and the warnings around it."""

from math import inf

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import special

import icfid
from benchmarks import effects
from benchmarks.common.designs import ALL
from tests.helpers import Z, column, interval_rows, needs_no_brackets, rows_frame

pytestmark = pytest.mark.filterwarnings("ignore:.*neither end")
quietly = pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")


@pytest.fixture(scope="module")
def trial():
    frame = effects.trial(np.random.default_rng(0), "exact schedule", "proportional", 300)
    return icfid.fit(frame.filter((pl.col("left") > 0) | (pl.col("right") < inf)), by="arm", rng=0)


@pytest.mark.parametrize("visits", ["exact schedule", "offset windows"])
def test_it_covers_and_finds_what_the_guard_cannot(visits):
    rng, repeats = np.random.default_rng(0), 60
    found = np.nanmean([effects.study(rng, visits, "proportional", 300) for _ in range(repeats)], 0)
    found = dict(zip(effects.COLUMNS, found, strict=True))
    for name in ("rmst_covers", "rates_covers", "median_covers", "one_arm_rmst_covers"):
        assert found[name] >= 0.95 - Z * np.sqrt(0.05 * 0.95 / repeats)
    assert found["rmst_rejects"] >= 0.9 - Z * np.sqrt(0.9 * 0.1 / repeats)
    assert found["guarded_rmst_rejects"] < 0.5


def test_hemophilia_differs_in_its_restricted_mean(shared):
    fit = icfid.fit(shared("data/hemophilia.csv"), by="treatment", rng=0)
    assert fit.compare("rmst", horizon=16, interval="smooth")["p_value"][0] < 0.01


def test_the_estimate_lies_in_the_middle_of_its_limits(trial):
    _, _, estimate, low, high = trial.survival([12, 18, 24, 30], interval="smooth").to_numpy().T
    assert_allclose((estimate - low) / (high - low), 0.5, atol=0.1)
    narrow = trial.rmst(40, interval="smooth", level=0.02)
    assert (narrow["conf_low"] < narrow["estimate"]).all()
    assert (narrow["estimate"] < narrow["conf_high"]).all()


def test_it_keeps_jumps():
    frame, years = ALL["tied mix"].sample(np.random.default_rng(0), 2000), np.arange(12.0, 20)
    fit = icfid.fit(frame, rng=0)
    at, before = (fit.cdf(t, interval="smooth")["estimate"] for t in (years, years - 0.01))
    assert (at - before).mean() == pytest.approx(
        np.diff(ALL["tied mix"].cdf(np.array([11, 19])))[0] / 8, rel=0.1
    )


@quietly
@given(interval_rows(max_size=20, negative=True).filter(needs_no_brackets))
def test_every_estimand_is_in_order_on_any_rows(rows):
    fit = icfid.fit(rows_frame(rows), draws=100, rng=0)
    curve = fit.cdf(np.arange(-14, 53, 0.25), interval="smooth").to_numpy().T[1:]
    assert not (np.diff(curve) < -1e-9).any()
    assert not ((curve < 0) | (curve > 1)).any()
    tables = [fit.quantile([0.2, 0.6], interval="smooth")]
    if fit._samples[0].curves.intervals.earliest == 0:
        tables += [fit.mean(interval="smooth"), fit.hazard([0, 5, 20], interval="smooth")]
    for table in tables:
        low, estimate, high = (column(table, k) for k in ("conf_low", "estimate", "conf_high"))
        assert not ((low > estimate) | (estimate > high)).any()


def test_a_default_comparison_that_gaps_widen_names_both_choices(trial):
    with pytest.warns(icfid.InterpolationWarning, match='as wide.*"smooth".*"guarded"'):
        found = trial.compare("rmst", horizon=40)
    assert found.equals(trial.compare("rmst", horizon=40, interval="guarded"))
    trial.compare(times=24)  # at a visit nothing is lost


@pytest.mark.parametrize(
    "ask",
    [lambda f: f.quantile(0.2, interval="smooth"), lambda f: f.compare(times=6, interval="smooth")],
)
def test_a_result_in_a_long_first_gap_hangs_on_the_assumption(trial, ask):
    with pytest.warns(icfid.InterpolationWarning, match=r"hangs on.*arm=0 \(at 12\)"):
        ask(trial)
    trial.quantile(interval="smooth")


def test_a_grid_refuses_it(cosmesis):
    with pytest.raises(ValueError, match="leave out `grid`"):
        icfid.survival(cosmesis, grid=10, interval="smooth")


def test_a_ratio_of_rates_is_not_the_hazard_ratio():
    times = np.sqrt(-np.log((np.arange(2000) + 0.5) / 2000)[:, None] / [1, 0.7]).T.ravel()
    frame = pl.DataFrame({"left": times, "right": times, "arm": np.arange(4000) // 2000})
    rates = icfid.compare(frame, by="arm", what="hazard", breaks=[0, 1.75], contrast="ratio", rng=0)
    roots = np.sqrt([1, 0.7])
    first, second = -np.expm1(-((1.75 * roots) ** 2)) * roots / special.erf(1.75 * roots)
    assert rates["estimate"][0] == pytest.approx(second / first, abs=0.005)
    assert round(second / first, 2) == 0.80
    assert icfid.cox(frame, covariates="arm").summary()["estimate"][0] == pytest.approx(
        0.7, abs=0.005
    )
