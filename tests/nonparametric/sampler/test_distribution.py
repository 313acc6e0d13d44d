"""The sampler against answers that are known exactly, for every sampler."""

from math import inf

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from benchmarks.common.designs import ALL
from icfid._nonparametric.sampler import group, in_lanes
from icfid._nonparametric.sampler.by_intervals import ByIntervals
from icfid._nonparametric.sampler.by_rows import ByRows
from icfid._nonparametric.sampler.choice import MOST_ROWS_IN_LANES, samplers_for
from icfid._nonparametric.sampler.in_lanes import InLanes
from icfid._nonparametric.sampler.independent import Independent, _Waits
from tests import oracle
from tests.helpers import (
    CLOSED,
    THIN,
    Z,
    assert_distributed,
    column,
    independent_draws,
    intervals_of,
    rows_frame,
)

MIXED = [(0, 2), (1, 3), (1, 3), (2, 2), (2, 4), (3, inf), (3, inf)]


def use(monkeypatch, sampler):
    monkeypatch.setattr(group, "samplers_for", lambda *_: [(sampler, np.inf)])


@pytest.fixture(params=[InLanes, ByRows, ByIntervals])
def any_chain(request, monkeypatch):
    use(monkeypatch, request.param)


@pytest.fixture(params=[InLanes, ByRows, ByIntervals, Independent])
def every_sampler(request, monkeypatch):
    use(monkeypatch, request.param)


@pytest.mark.usefixtures("every_sampler")
def test_exact_data_give_beta_order_statistics():
    n, ks = 20, [1, 7, 20]
    lower = independent_draws(rows_frame([(t, t) for t in range(1, n + 1)]), ks, "lower")
    for k, sample in zip(ks, lower.T, strict=True):
        assert_distributed(sample, stats.beta(k, n - k + 1).cdf, len(ks))


@pytest.mark.usefixtures("any_chain")
def test_one_inspection_gives_clopper_pearson():
    draws, frame = 40_000, rows_frame([(0, 5)] * 7 + [(5, inf)] * 13)
    fit = icfid.fit(frame, draws=draws, rng=0)
    found = fit.cdf(5, interval="conservative")
    ess = fit.diagnostics()["ess_tail"][0]
    exact = stats.binomtest(7, 20).proportion_ci(method="exact")
    for name, limit, law in (
        ("conf_low", exact.low, stats.beta(7, 14)),
        ("conf_high", exact.high, stats.beta(8, 13)),
    ):
        error = np.sqrt(0.025 * 0.975 / ess) / law.pdf(limit)
        assert found[name][0] == pytest.approx(limit, abs=Z * error)


@pytest.mark.parametrize("scale", [10**3, 10**9, 10**11])
def test_huge_counts_give_the_same_betas(scale):
    frame = rows_frame([(0, 5), (5, inf)]).with_columns(w=pl.Series([3 * scale, 7 * scale]))
    lower = independent_draws(frame, 5, "lower", weights="w")[:, 0]
    assert_distributed(lower, stats.beta(3 * scale, 7 * scale + 1).cdf)


@pytest.mark.usefixtures("every_sampler")
@pytest.mark.parametrize("scale", [1, 40])
def test_right_censored_data_give_a_product_of_betas(scale):
    events, censored = [1, 2, 2, 2, 4, 6, 6] * scale, [2, 3, 3, 5, 6, 7] * scale
    frame = rows_frame([(t, t) for t in events] + [(t, inf) for t in censored])
    times = sorted(set(events))
    lower = independent_draws(frame, times, "lower")
    rng, product = np.random.default_rng(0), np.ones(20_000)
    for time, sample in zip(times, lower.T, strict=True):
        at_risk, died = sum(t >= time for t in events + censored), events.count(time)
        product *= rng.beta(at_risk - died + 1, died, product.size)
        assert_distributed(1 - sample, product, len(times))


@pytest.mark.usefixtures("any_chain")
@pytest.mark.parametrize("closed", CLOSED)
def test_small_data_match_rejection_sampling(closed):
    times = [0.5, 1.5, 2.5, 3.5, 4.5]
    u = oracle.by_rejection(MIXED, 10_000, np.random.default_rng(0), closed)
    for side, bound in (("lower", oracle.lower_bound), ("upper", oracle.upper_bound)):
        found = independent_draws(rows_frame(MIXED), times, side, closed=closed)
        expected = bound(MIXED, u, times)
        for k in range(len(times)):
            assert_distributed(found[:, k], expected[:, k], 12)
        # The sum sees the dependence between times.
        assert_distributed(found.sum(axis=1), expected.sum(axis=1), 12)


@pytest.mark.usefixtures("any_chain")
def test_all_three_curves_on_a_grid_match_the_literal_algorithm():
    data = icfid.simulate(4, 24, rng=0).select(pl.col("left", "right").round(1))
    rows = [row for row in data.rows() if row != (0, inf)] + [(1.0, 1.0)] * 2 + [(0.5, 1.5)] * 4
    assert_matches_algorithm_1(rows)


def assert_matches_algorithm_1(rows):
    grid, rng = np.linspace(0, 3, 7), np.random.default_rng(0)
    u = oracle.algorithm_1(rows, 3000, rng, burn=300)
    lower, upper = oracle.lower_bound(rows, u, grid), oracle.upper_bound(rows, u, grid)
    curves = {"lower": lower, "upper": upper, "interpolated": oracle.interpolate(lower, upper, rng)}
    for side, expected in curves.items():
        found = independent_draws(rows_frame(rows), None, side, grid=grid)
        for k in range(grid.size):
            assert_distributed(found[:, k], expected[:, k], 3 * grid.size)


def three_curves(frame, times, **options):
    draws = icfid.fit(frame, draws=3000 * THIN, rng=0, **options).draws(times)
    lower, path, upper = (
        column(draws, side).reshape(-1, len(times))[::THIN]
        for side in ("lower", "interpolated", "upper")
    )
    return np.hstack([lower, path, upper - lower]).T


@pytest.mark.parametrize(
    ("design", "n"), [("scheduled", 600), ("drift", 600), ("trial with deaths", 300)]
)
def test_all_chains_have_one_distribution(monkeypatch, design, n):
    frame, samples = ALL[design].sample(np.random.default_rng(0), n), []
    for sampler in (ByRows, ByIntervals, InLanes):
        use(monkeypatch, sampler)
        samples.append(three_curves(frame, [1, 2, 3, 4.5, 6, 12]))
    for by_rows, *others in zip(*samples, strict=True):
        for other in others:
            assert_distributed(by_rows, other, 2 * len(samples[0]))


@pytest.mark.parametrize("events", [3, MOST_ROWS_IN_LANES - 3])
def test_single_precision_holds_in_both_tails_of_the_most_rows_in_lanes(monkeypatch, events):
    use(monkeypatch, InLanes)
    n = MOST_ROWS_IN_LANES
    frame = rows_frame([(0, 5), (5, inf)]).with_columns(w=pl.Series([events, n - events]))
    # A burn-in from the middle would take n sweeps, so the lanes start in the tail.
    monkeypatch.setattr(in_lanes, "starting_cdf", lambda *_: np.array([events / n, 1.0]))
    draws = icfid.fit(frame, weights="w", draws=3200, rng=0).draws(5)
    for side, more in (("lower", 0), ("upper", 1)):
        law = stats.beta(events + more, n - events + 1 - more)
        assert_distributed(column(draws, side)[::4], law.cdf, 2)


@pytest.mark.parametrize("closed", CLOSED)
@pytest.mark.parametrize("side", ["right", "left"])
def test_independent_draws_match_rejection_sampling(closed, side):
    censored = [(t, inf) if side == "right" else (0, t) for t in (1, 2, 2.2, 4)]
    rows, times = [(2, 2), (2, 2), (3, 3), *censored], [0.5, 1.5, 2.1, 2.5, 3.5, 4.5]
    assert samplers_for(intervals_of(rows, closed=closed), True, False)[0][0] is Independent
    u = oracle.by_rejection(rows, 10_000, np.random.default_rng(0), closed)
    for name, bound in (("lower", oracle.lower_bound), ("upper", oracle.upper_bound)):
        found = independent_draws(rows_frame(rows), times, name, closed=closed)
        expected = bound(rows, u, times)
        for k in range(len(times)):
            assert_distributed(found[:, k], expected[:, k], 14)
        assert_distributed(found.sum(axis=1), expected.sum(axis=1), 14)


def test_a_sum_of_waits_has_the_law_of_its_exponentials():
    rates, draws = np.array([40.0, 31, 30, 12, 9, 3]), 100_000
    generators = [np.random.default_rng([0, k]) for k in range(4)]
    found = _Waits(rates, np.array([3, 5])).draw(draws, generators)
    terms = np.random.default_rng(1).exponential(1 / rates, (draws, rates.size))
    assert_distributed(found[:, 0], terms[:, :4].sum(axis=1), 2)
    assert_distributed(found[:, 1], terms[:, 4:].sum(axis=1), 2)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("digits", [3, 9])
def test_many_right_censored_rows_give_kaplan_meier_and_greenwood(digits, mirrored):
    draws, times = 2000, np.array([0.01, 0.3, 1.0, 2.5])
    frame = icfid.simulate("right_censored", 30_000, rng=0).select(
        pl.col("left", "right").round(digits)
    )
    frame = frame.filter(pl.col("left") > 0)
    time, event = frame["left"].to_numpy(), frame["right"].is_finite().to_numpy()
    distinct, died = np.unique(time[event], return_counts=True)
    at_risk = time.size - np.sort(time).searchsorted(distinct)
    last = distinct.searchsorted(times + 1e-10) - 1
    expected = np.cumprod(1 - died / at_risk)[last]
    error = expected * np.sqrt(np.cumsum(died / at_risk / (at_risk - died + 1e-9))[last])
    if mirrored:
        frame, times = frame.select(left=-pl.col("right"), right=-pl.col("left")), -times - 2e-10
    fit = icfid.fit(frame, closed="left" if mirrored else "right", draws=draws, rng=0)
    found = column(fit.draws(times + 1e-10), "interpolated")
    found = (found if mirrored else 1 - found).reshape(draws, -1)
    # The Monte Carlo error, and the steps that storage may drop.
    assert (abs(found.mean(axis=0) - expected) < error * (Z / np.sqrt(draws) + 0.16)).all()
    assert_allclose(found.std(axis=0), error, rtol=Z / np.sqrt(2 * draws))


@pytest.mark.parametrize(
    ("design", "n", "sampler"),
    [
        ("scenario 4", 1000, InLanes),
        ("drift", 1000, InLanes),
        ("three laboratories", 2000, ByRows),
        ("drift", 100_000, ByIntervals),
        ("scheduled", 2000, ByIntervals),
        ("tied exact", 100, Independent),
    ],
)
def test_the_cheapest_sampler_is_chosen(design, n, sampler, monkeypatch):
    tried, settled = [], group._settled
    monkeypatch.setattr(group, "_settled", lambda *a: tried.append(a[0]) or settled(*a))
    frame = ALL[design].sample(np.random.default_rng(0), n)
    frame = frame.filter((pl.col("left") > 0) | pl.col("right").is_finite())
    icfid.fit(frame, draws=32, rng=0)
    assert tried[-1] is sampler


def test_heavy_weights_on_overlapping_intervals_converge_around_the_npmle():
    frame, times = icfid.simulate(4, 400, rng=0).with_columns(w=10**6), [0.3, 0.7, 1.5]
    fit = icfid.fit(frame, weights="w", rng=0)
    assert fit._samples[0].sweeps < 6000
    found = fit.cdf(times, interval="interpolated")
    npmle = column(icfid.npmle(frame, weights="w", times=times), "estimate")
    assert (column(found, "conf_low") < npmle).all()
    assert (npmle < column(found, "conf_high")).all()


def test_a_billion_rows_centre_on_the_npmle():
    counts = icfid.simulate("scheduled", 5000, rng=0).group_by("left", "right").len()
    frame = counts.with_columns(w=pl.col("len").cast(pl.Int64) * 200_000)
    found = icfid.cdf(frame, weights="w", times=[1, 3, 9], rng=0)
    npmle = column(icfid.npmle(frame, weights="w", times=[1, 3, 9]), "estimate")
    assert (column(found, "conf_low") < npmle).all()
    assert (npmle < column(found, "conf_high")).all()
    assert (found["conf_high"] - found["conf_low"]).max() < 1e-4


def test_independent_draws_on_a_grid_match_the_literal_algorithm():
    rows = [(1.0, 1.0)] * 3 + [(2.0, 2.0)] * 2 + [(1.0, inf), (1.6, inf), (1.6, inf), (2.7, inf)]
    assert_matches_algorithm_1(rows)
