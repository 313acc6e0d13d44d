"""The warning that dated events are timed unlike those that are found at visits."""

import warnings

import numpy as np
import polars as pl
import pytest
from scipy import stats

import icfid
from benchmarks.common.designs import ALL
from benchmarks.dated_events import sample

MESSAGE = "events with exact times come"


def trial(design, n=2000, seed=0):
    frame = sample(np.random.default_rng(seed), design, n)
    is_ever_seen = (pl.col("left") > 0) | pl.col("right").is_finite()
    return frame.filter(is_ever_seen)


def count_warnings(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return sum(MESSAGE in str(one.message) for one in caught)


def is_warned(frame, **options):
    return bool(count_warnings(lambda: icfid.cdf(frame, times=8, interval="smooth", **options)))


@pytest.mark.parametrize("side", ["later", "earlier"])
def test_the_default_call_says_which_way_the_deaths_lie(side):
    frame = trial(f"deaths {side}").drop("cause")
    with pytest.warns(icfid.InterpolationWarning, match=f"{MESSAGE} {side}"):
        icfid.survival(frame, times=4, rng=0)


def test_a_fit_warns_once_for_all_its_groups_and_questions():
    frame = trial("deaths earlier").with_columns(arm=pl.int_range(pl.len()) % 2)
    fit = icfid.fit(frame.drop("cause"), by="arm", rng=0)
    assert count_warnings(lambda: (fit.survival(4), fit.quantile())) == 1


def test_counted_rows_warn_as_their_subjects_do():
    in_weeks = trial("deaths earlier").select(pl.col("left", "right").ceil())
    counted = in_weeks.group_by("left", "right").len()
    assert is_warned(counted, weights="len")


def test_causes_and_counts_need_no_warning():
    frame = trial("deaths earlier")
    assert not is_warned(frame, cause="cause")
    assert count_warnings(lambda: icfid.at_risk(frame.drop("cause"))) == 0


def test_limits_of_quantification_are_not_visits():
    assert not is_warned(ALL["three laboratories"].sample(np.random.default_rng(0), 2000))


@pytest.mark.slow
@pytest.mark.parametrize("at_baseline", [0, 100])
def test_false_alarms_keep_their_rate(at_baseline):
    # An event at the start is exact, and the earliest of all, but lies in no gap.
    baseline = pl.DataFrame({"left": np.zeros(at_baseline), "right": np.zeros(at_baseline)})
    repeats = 60
    frames = (trial("deaths alike", 400, seed).drop("cause") for seed in range(repeats))
    alarms = sum(is_warned(pl.concat([frame, baseline])) for frame in frames)
    assert alarms <= stats.binom.isf(0.001, repeats, 0.01)


def test_exact_times_that_lie_in_no_gap_shape_nothing():
    assert not is_warned(pl.DataFrame({"left": [1.0, 2.0] * 20, "right": [2.0] * 40}))
