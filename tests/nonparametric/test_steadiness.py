"""What holds of the default curve on any data."""

from math import inf

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import icfid
from benchmarks.common.designs import ALL
from icfid._nonparametric.guard import estimate
from icfid._nonparametric.guard.knots import Knots
from icfid._nonparametric.guard.reading import Reading
from icfid._nonparametric.sampler.diagnostics import LEAST_ESS
from tests.helpers import CLOSED, Z, interval_rows, needs_no_brackets, rows_frame

pytestmark = pytest.mark.filterwarnings("ignore::icfid.DataWarning")

DESIGNS = ["scenario 1", "trial", "age cohort", "tied mix", "right-censored", "first age", "waves"]
TIMES = np.arange(-14, 53, 0.125)
# The guard works in single precision.
ROUNDING = 1e-4


def sample(design, n=200):
    return ALL[design].sample(np.random.default_rng(0), n)


def curve(fit, times, **options):
    """Rows of the estimate, the lower limit and the upper."""
    return fit.cdf(times, **options).to_numpy().T[1:]


def monte_carlo_error(found, ess=LEAST_ESS):
    """Of the difference of two runs. A 2.5% quantile errs by 2.67 deviations over root ESS."""
    _, low, high = found
    return Z * np.sqrt(2) * 2.67 * (high - low) / 3.92 / np.sqrt(ess)


def assert_within(found, expected, allowed):
    assert_array_equal(np.isnan(found), np.isnan(expected))
    assert not (np.abs(found - expected) > allowed).any()


def moved(frame, unit, shift):
    left = pl.when(pl.col("left") > 0).then(pl.col("left") * unit + shift)
    return frame.select(left=left, right=pl.col("right") * unit + shift)


def assert_alike_but_for_the_start(here, there, times, moved_times):
    """F(0) = 0 is information, so the origin has a say in the estimate before its first point."""
    found, expected, curves = curve(there, moved_times), curve(here, times), here._samples[0].curves
    if curves.intervals.has_gaps:
        reading = Reading.of(curves, Knots.of(curves.intervals))
        start = estimate.points(reading, estimate._bandwidth(reading), reading.mean).times[0]
        found[0, times < start] = expected[0, times < start]
    assert_allclose(found, expected, atol=ROUNDING)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("unit", "shift"), [(1, 512), (1, -1024), (365.25, 0), (2**-20, 0)])
def test_the_origin_and_the_unit_do_not_matter(design, unit, shift):
    frame = sample(design)
    ends = icfid.at_risk(frame)["time"].to_numpy()
    times = np.union1d(ends, np.append(ends[:-1] + np.diff(ends) / 2, ends[-1] + 1))
    here, there = (icfid.fit(one, draws=400, rng=0) for one in (frame, moved(frame, unit, shift)))
    assert_alike_but_for_the_start(here, there, times, times * unit + shift)
    if shift == 0:
        assert_allclose(curve(there, times * unit), curve(here, times), atol=ROUNDING)


@given(interval_rows(max_size=20).filter(needs_no_brackets), st.sampled_from([3.0, 640.0]))
def test_the_origin_does_not_matter_on_any_rows(rows, shift):
    frame = rows_frame([(a + 1, b + 1) for a, b in rows])
    first = icfid.at_risk(frame)["time"][0]
    times = first + np.arange(0, 55, 0.125)
    here, there = (icfid.fit(one, draws=200, rng=0) for one in (frame, moved(frame, 1, shift)))
    assert_alike_but_for_the_start(here, there, times, times + shift)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_jitter_or_another_seed_moves_limits_by_monte_carlo_error(design):
    frame, times = sample(design), ALL[design].times
    ends = frame.to_numpy()
    _, which, ties = np.unique(ends, return_inverse=True, return_counts=True)
    jitter = np.random.default_rng(1).uniform(0, 1e-6, ties.size) * (ties == 1)
    jittered = pl.DataFrame(ends + jitter[which].reshape(ends.shape), schema=frame.columns)
    found = curve(icfid.fit(frame, rng=0), times)
    for other in (icfid.fit(frame, rng=1), icfid.fit(jittered, rng=0)):
        assert (np.abs(curve(other, times) - found)[1:] <= monte_carlo_error(found)).all()


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("level", [0.95, 0.8])
def test_a_time_does_not_depend_on_the_others_asked_for(design, level):
    fit, times = icfid.fit(sample(design), draws=200, rng=0), ALL[design].times
    together = curve(fit, times, level=level)
    for k in range(0, times.size, 13):
        assert_array_equal(curve(fit, times[k], level=level)[:, 0], together[:, k])


def assert_plausible(frame, times, level=0.95, **options):
    draws = 2000
    fit = icfid.fit(frame, draws=draws, rng=0, **options)
    estimate, low, high = found = curve(fit, times, level=level)
    _, free, surely, unknown, lost = fit.at_risk(times).to_numpy().T
    n, possibly, tail = free + surely + unknown + lost, surely + unknown + lost, (1 - level) / 2
    assert not ((n * estimate < surely - 1) | (n * estimate > possibly + 1)).any()
    # Each limit's tail probability under the binomial limit's own distribution.
    least = tail - Z * np.sqrt(tail / draws)
    assert not (stats.beta.cdf(low, surely, n - surely + 1) < least).any()
    assert not (stats.beta.sf(high, possibly + 1, n - possibly) < least).any()
    assert not (np.diff(found) < -1e-12).any()


@given(interval_rows(max_size=25, negative=True), st.sampled_from(CLOSED))
def test_any_curve_is_monotone_and_within_what_is_certain(rows, closed):
    assert_plausible(rows_frame(rows), TIMES, closed=closed)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("level", [0.95, 0.7])
def test_larger_curves_are_too(design, level):
    times = np.linspace(0, 2 * ALL[design].times[-1], 500)
    assert_plausible(sample(design, 1000), np.union1d(times, ALL[design].times), level)


@pytest.mark.parametrize("design", ["scenario 1", "age cohort", "tied mix", "weibull 4"])
@pytest.mark.parametrize("far", [1e3, 1e9])
def test_a_row_that_holds_all_the_mass_changes_little(design, far):
    frame = sample(design).filter((pl.col("right") < inf) | (pl.col("left") < ALL[design].median))
    masses = icfid.npmle(frame)
    row = (masses["left"][0] / far, masses["right"][-1] * far)
    times = np.append(ALL[design].times, [100, 500, 2 * far])
    draws = 16_000
    # Beside dated events the row would say something: which kind of event it had.
    frames = frame, pl.concat([frame, rows_frame([row])])
    without, found = (icfid.fit(one, draws=draws, same_timing=True, rng=0) for one in frames)
    ess = without.diagnostics()["ess_tail"][0]
    expected = curve(without, times)
    allowed = 1 / len(frame) + monte_carlo_error(expected, ess)
    assert_within(curve(found, times), expected, allowed)
    means = [fit.mean().to_numpy()[0] for fit in (found, without)]
    rmst = without.rmst(masses["right"][-1]).to_numpy()[0, 1:]
    assert_within(*means, monte_carlo_error(rmst, ess))


@pytest.mark.parametrize(
    "rows",
    [
        [(0.0, 0.0)] * 2 + [(-0.25, 0.0)],
        [(0.0, 0.0)] * 60 + [(-1.0, 1.0)] * 30 + [(-3.0, -2.5)],
        [(0.0, 0.0)] * 60 + [(-inf, -0.25)] * 30 + [(-3.0, -2.5)],
        [(0.0, 0.0)] * 5 + [(0.0, inf)] * 30 + [(-3.0, -2.5), (-2.0, 1.0), (-1.0, 1.0)],
    ],
)
def test_a_jump_at_time_zero_is_like_a_jump_at_any_other_time(rows):
    frame = rows_frame(rows)
    times = np.array([-0.2, -0.1, 0.0, 0.5])
    here, moved = (
        curve(icfid.fit(frame + shift, closed="left", rng=0), times + shift) for shift in (0, -8)
    )
    assert_allclose(here, moved, atol=ROUNDING)
