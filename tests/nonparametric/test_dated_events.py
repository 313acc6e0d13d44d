"""Dated events among visits: no curve assumes that they are timed like those that visits find."""

import pickle
from math import inf

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import icfid
from benchmarks.common import designs
from benchmarks.dated_events import ALL, TIMES, Trial
from benchmarks.harness import holds
from icfid._core.dated import dated_among_visits
from tests.helpers import ALPHA, Z, assert_same_numbers, intervals_of, rows_frame

pytestmark = pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
EARLY_DEATHS = ALL["deaths earlier"]
SOURCES = ["guarded", "smooth", "cox"]


def drawn(trial, n, seed=0):
    frame = trial.sample(np.random.default_rng(seed), n)
    return frame.filter((pl.col("left") > 0) | pl.col("right").is_finite())


def curve(frame, source, times, level=0.95, **options):
    if source == "cox":
        return icfid.cox(frame, **options).survival(times, level=level)
    return icfid.survival(frame, times=times, interval=source, level=level, rng=0, **options)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("is_in_days", [False, True])
def test_early_deaths_do_not_date_the_progressions(source, is_in_days):
    trial = Trial(EARLY_DEATHS.progression, EARLY_DEATHS.death, is_in_days=is_in_days)
    frame, level = drawn(trial, 8000), 1 - ALPHA
    found, if_alike = (curve(frame, source, TIMES, level, same_timing=k) for k in (False, True))
    assert holds(found, trial.survival).all()
    assert if_alike["conf_high"][0] < trial.survival[0]


@pytest.mark.parametrize("source", SOURCES)
def test_at_the_scans_the_timing_hardly_matters(source):
    frame = drawn(ALL["deaths alike"], 1000)
    found, if_alike = (curve(frame, source, [8, 16, 32], same_timing=k) for k in (False, True))
    width, narrower = (one["conf_high"] - one["conf_low"] for one in (found, if_alike))
    assert ((found["estimate"] - if_alike["estimate"]).abs() < narrower / 4).all()
    assert (width < 1.25 * narrower).all()


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("design", ["three laboratories", "right-censored", "trial", "age cohort"])
def test_other_data_do_not_hear_of_the_timing(design, source):
    frame = designs.ALL[design].sample(np.random.default_rng(0), 200)
    frame = frame.filter((pl.col("left") > 0) | pl.col("right").is_finite())
    times = designs.ALL[design].times
    assert_same_numbers(*(curve(frame, source, times, same_timing=k) for k in (False, True)))


@pytest.mark.parametrize("options", [{"interval": "interpolated"}, {"grid": 30}])
def test_the_papers_curves_have_one_kind_of_event(options):
    frame = drawn(EARLY_DEATHS, 200)
    found = (icfid.survival(frame, same_timing=k, rng=0, **options) for k in (False, True))
    assert_same_numbers(*found)


SCANS = [(0, 56), (56, 112), (56, 168), (112, 168), (112, inf), (168, inf)]


@pytest.mark.parametrize(
    ("rows", "dated"),
    [
        ([*SCANS, (20, 20), (70, 70)], 2),
        ([*SCANS, (19, 20), (69, 70), (130, 131)], 3),
        ([*SCANS, (0, 0)], 0),  # a test at the start
        ([(0, 1), (0, 2), (1.5, 1.5), (3, 3), (4, 4)], 0),  # non-detects
        ([(k, k + 1) for k in range(1, 9)] + [(2, 4), (3, 5), (1, 4), (1, 9)], 0),  # daily visits
        ([(0, 40), (0, 41), (0, 43), (40, 41), (41, 42), (42, 43), (43, inf)], 0),  # yearly, by age
    ],
)
@pytest.mark.parametrize("unit", [1, 1 / 7, 24])
def test_which_rows_are_dates(rows, dated, unit):
    assert dated_among_visits(intervals_of(np.multiply(rows, unit))).sum() == dated


@pytest.mark.parametrize("interval", ["guarded", "smooth"])
def test_a_comparison_reads_the_same_curves(interval):
    late = Trial((1.5, 24), (2.5, 30))
    frames = [drawn(one, 4000).with_columns(arm=k) for k, one in enumerate((EARLY_DEATHS, late))]
    fit = icfid.fit(pl.concat(frames), by="arm", rng=0)
    found = fit.compare("survival", times=TIMES[:3], interval=interval, level=1 - ALPHA)
    truth = (late.survival - EARLY_DEATHS.survival)[:3]
    assert holds(found, truth).all()
    each = fit.survival(TIMES[:3], interval=interval)["estimate"].to_numpy()
    assert_allclose(found["estimate"], each[3:] - each[:3], atol=1e-12)


def test_hazard_ratios_do_not_depend_on_the_timing():
    arm = np.arange(600) % 2
    frame = EARLY_DEATHS.sample(np.random.default_rng(0), 600, 0.7**arm).with_columns(arm=arm)
    frame = frame.filter((pl.col("left") > 0) | pl.col("right").is_finite())
    models = [icfid.cox(frame, covariates="arm", same_timing=k) for k in (False, True)]
    assert_same_numbers(*(model.summary() for model in models))
    coef, error = models[0].summary()["coef", "std_error"].row(0)
    assert abs(coef - np.log(0.7)) < Z * error


def test_a_fit_keeps_its_dates_through_a_pickle():
    fit = icfid.fit(drawn(EARLY_DEATHS, 200), rng=0)
    assert_same_numbers(pickle.loads(pickle.dumps(fit)).rmst(30), fit.rmst(30))


@pytest.mark.parametrize("source", SOURCES)
def test_a_handful_of_subjects(source):
    found = curve(rows_frame([(0, 8), (3, 3), (8, inf)]), source, [2, 5, 8])
    assert found["estimate"][2] == pytest.approx(1 / 3)
    assert (found["conf_low"] < found["conf_high"]).all()
