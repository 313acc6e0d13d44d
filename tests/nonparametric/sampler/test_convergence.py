import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import icfid
from benchmarks.common.designs import ALL
from icfid._nonparametric.sampler import chain, group
from icfid._nonparametric.sampler.by_intervals import ByIntervals
from icfid._nonparametric.sampler.by_rows import ByRows
from icfid._nonparametric.sampler.diagnostics import diagnose
from icfid._nonparametric.sampler.in_lanes import InLanes
from tests.helpers import assert_same_numbers, column, run_python


def autoregressive(rho, length, chains=4):
    noise = np.random.default_rng(0).normal(size=(chains, length + 500))
    return signal.lfilter([1], [1, -rho], noise)[:, 500:]


def plain_r_hat(chains):
    halves = np.vstack(np.split(chains, 2, axis=1))
    ranks = stats.rankdata(halves).reshape(halves.shape)
    z, n = stats.norm.ppf((ranks - 0.375) / (ranks.size + 0.25)), halves.shape[1]
    within = z.var(axis=1, ddof=1).mean()
    return np.sqrt((within * (n - 1) / n + z.mean(axis=1).var(ddof=1)) / within)


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9])
def test_ess_of_an_autoregression(rho):
    length = 50_000
    found = diagnose(autoregressive(rho, length).reshape(1, -1), [length] * 4)
    time = (1 + rho) / (1 - rho)
    # Sokal's standard error for a window of five autocorrelation times.
    error = np.sqrt(2 * (10 * time + 1) / (4 * length))
    assert found.ess_bulk == pytest.approx(4 * length / time, rel=4 * error)
    assert found.converged


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1, 1), (0, 3)])
def test_r_hat_is_the_textbook_one(shift, scale):
    chains = autoregressive(0.3, 500).round(1)  # with ties
    chains[0] = chains[0] * scale + shift
    found = diagnose(chains.reshape(1, -1), [500] * 4)
    expected = max(plain_r_hat(chains), plain_r_hat(abs(chains - np.median(chains))))
    assert found.r_hat == pytest.approx(expected, abs=1e-9)
    assert found.converged == (shift == 0 and scale == 1)


def test_too_few_draws_are_not_called_converged(cosmesis):
    found = icfid.fit(cosmesis, draws=5, burn=50, rng=0).diagnostics()
    assert found.row(0, named=True) == {
        "draws": 5,
        "burn": 50,
        "ess_bulk": None,
        "ess_tail": None,
        "r_hat": None,
        "converged": False,
    }


@pytest.fixture
def slow_mixing(monkeypatch):
    monkeypatch.setattr(group, "samplers_for", lambda *_: [(ByRows, np.inf)])


@pytest.mark.usefixtures("slow_mixing")
def test_the_default_runs_on_where_2000_draws_are_too_few():
    frame = icfid.simulate(1, 10_000, rng=0)
    assert not icfid.fit(frame, draws=2000, rng=0).diagnostics()["converged"][0]
    fit = icfid.fit(frame, rng=0)
    found = fit.diagnostics().row(0, named=True)
    assert min(found["ess_bulk"], found["ess_tail"]) >= 400
    assert found["r_hat"] <= 1.01
    assert 2000 <= found["draws"] <= 4000 < fit._samples[0].sweeps


@pytest.mark.usefixtures("slow_mixing")
def test_the_cap_warns_and_names_the_group(monkeypatch):
    monkeypatch.setattr(group, "MOST_SWEEPS_PER_CHAIN", 500)
    frame = icfid.simulate(1, 10_000, rng=0).with_columns(arm=7)
    with pytest.warns(icfid.ConvergenceWarning, match=r"500 sweeps.*arm=7.*`draws`") as caught:
        fit = icfid.fit(frame, by="arm", rng=0)
    assert caught[0].filename == __file__
    assert "NOT converged" in repr(fit)


@pytest.mark.usefixtures("slow_mixing")
def test_slicing_does_not_change_the_draws(monkeypatch):
    frame = icfid.simulate(1, 4000, rng=0)
    whole = icfid.fit(frame, rng=0)
    assert whole._samples[0].sweeps > 5000  # so that it was thinned
    monkeypatch.setattr(chain, "_ROWS_PER_SLICE", 30_000)
    assert_same_numbers(icfid.fit(frame, rng=0).draws([0.5]), whole.draws([0.5]))


def test_draws_and_burn_are_kept_to_the_letter(cosmesis):
    fit = icfid.fit(cosmesis, draws=103, burn=7, chains=4, rng=0)
    assert fit.diagnostics().row(0)[:2] == (103, 7)
    assert fit.draws(12)["chain"].value_counts().sort("chain")["count"].to_list() == [
        26,
        26,
        26,
        25,
    ]
    assert fit._samples[0].sweeps == 103 + 4 * 7


@pytest.mark.parametrize(("scenario", "n"), [("scheduled", 5000), ("right_censored", 5000)])
def test_nor_does_slicing_or_threading_the_other_samplers(monkeypatch, scenario, n):
    frame = icfid.simulate(scenario, n, rng=0)
    whole = icfid.fit(frame, draws=200, rng=0, n_jobs=1)
    monkeypatch.setattr(chain, "_ROWS_PER_SLICE", 1000)
    sliced = icfid.fit(frame.reverse().to_pandas(), draws=200, rng=0, n_jobs=3)
    assert_same_numbers(sliced.draws([0.5, 2]), whole.draws([0.5, 2]))


def test_independent_draws_have_no_burn_in():
    fit = icfid.fit(icfid.simulate("right_censored", rng=0), burn=500, rng=0)
    assert (fit.diagnostics()["burn"][0], fit._samples[0].sweeps) == (0, 2000)


@pytest.mark.parametrize("sampler", [ByRows, ByIntervals])
def test_chains_start_further_apart_than_draws_lie(monkeypatch, sampler):
    monkeypatch.setattr(group, "samplers_for", lambda *_: [(sampler, np.inf)])
    frame, chains = icfid.simulate(4, 3000, rng=0), 60
    first, settled = (
        column(
            icfid.fit(frame, draws=chains, chains=chains, burn=burn, rng=0).draws([0.3, 0.7, 1.5]),
            "lower",
        )
        for burn in (0, 100)
    )
    spreads = [draws.reshape(chains, -1).var(axis=0).sum() for draws in (first, settled)]
    assert spreads[0] > spreads[1] * stats.f.isf(0.01, chains - 1, chains - 1)


def test_tail_ess_is_that_of_the_indicators_of_both_tails():
    # For a normal autoregression, the autocorrelation of an indicator is an orthant probability.
    rho, length, limit = 0.8, 50_000, stats.norm.ppf(0.05)
    both = [
        stats.multivariate_normal.cdf([limit, limit], cov=[[1, rho**lag], [rho**lag, 1]])
        for lag in range(1, 60)
    ]
    time = 1 + 2 * np.sum((np.array(both) - 0.05**2) / (0.05 * 0.95))
    found = diagnose(autoregressive(rho, length).reshape(1, -1), [length] * 4)
    # Sokal's standard error, on the twentieth of the draws that lie in a tail.
    error = np.sqrt(2 * (10 * time + 1) / (4 * length) + 4 / (4 * length / 20))
    assert found.ess_tail == pytest.approx(4 * length / time, rel=4 * error)
    assert found.ess_tail > 1.5 * found.ess_bulk


@pytest.mark.parametrize(("draws", "chains"), [(103, 4), (1000, 1), (7, 2), (640, 16)])
@pytest.mark.parametrize("n", [100, 600])
def test_lanes_give_the_draws_and_chains_asked_for(draws, chains, n):
    found = icfid.fit(icfid.simulate(4, n, rng=0), draws=draws, chains=chains, rng=0).draws(1)
    sizes = found["chain"].value_counts().sort("chain")["count"].to_list()
    assert sizes == [len(range(chain, draws, chains)) for chain in range(chains)]
    assert found["interpolated"].n_unique() > 0.99 * draws


def test_the_diagnostics_see_lanes_that_were_not_thinned(monkeypatch):
    frame = icfid.simulate(4, 2000, rng=0)
    assert icfid.fit(frame, draws=1280, rng=0).diagnostics()["ess_bulk"][0] > 400
    monkeypatch.setattr(InLanes, "settle", lambda *_: 1)
    found = icfid.fit(frame, draws=1280, rng=0).diagnostics()
    assert (found["ess_bulk"][0] < 200, found["converged"][0]) == (True, False)
    assert icfid.fit(frame, rng=0).diagnostics()["converged"][0]


def test_wide_limits_get_more_draws():
    wide, narrow = (icfid.fit(icfid.simulate(1, n, rng=0), rng=0) for n in (12, 3000))
    assert wide.diagnostics()["ess_tail"][0] > narrow.diagnostics()["ess_tail"][0]
    assert wide._samples[0].shortfall <= 1


def test_lanes_depend_on_no_slicing_thread_or_processor(monkeypatch):
    call = "icfid.cdf(icfid.simulate(4, 600, rng=0), times=[0.5, 2], rng=0, n_jobs={}).rows()"
    expected = eval(call.format(1))
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    assert run_python(f"import icfid; print({call.format(2)})", env=generic) == str(expected)
    monkeypatch.setattr(chain, "_ROWS_PER_SLICE", 30_000)
    assert_allclose(eval(call.format(3)), expected, rtol=1e-9)


@pytest.mark.parametrize(("design", "stays"), [("scenario 4", True), ("heaped visits", False)])
def test_lanes_are_given_up_where_their_burn_in_finds_them_slow(design, stays, monkeypatch):
    tried, settled = [], group._settled
    monkeypatch.setattr(group, "_settled", lambda *a: tried.append(a[0]) or settled(*a))
    frame = ALL[design].sample(np.random.default_rng(0), 10_000)
    frame = frame.filter((frame["left"] > 0) | frame["right"].is_finite())
    one, two = (icfid.survival(frame, draws=256, rng=0, n_jobs=threads) for threads in (1, 2))
    assert one.equals(two)
    assert tried[0] is InLanes
    assert (tried[1] is InLanes) == stays
