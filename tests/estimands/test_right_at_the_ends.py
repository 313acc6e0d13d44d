"""Curves at a plateau, at 0 and at 1, and with no censoring, against plain arithmetic."""

import numpy as np
import polars as pl
import pytest

import icfid

pytestmark = pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
INF = np.inf


def frame_of(left, right, **more):
    return pl.DataFrame({"left": np.array(left, float), "right": np.array(right, float), **more})


def age_groups(positives, size=40):
    age = np.repeat(np.arange(1.0, len(positives) + 1), size)
    is_positive = np.concatenate([np.arange(size) < count for count in positives])
    return frame_of(np.where(is_positive, 0, age), np.where(is_positive, age, INF))


MODELS = {
    "smooth": lambda frame, time: icfid.cdf(frame, times=time, interval="smooth"),
    "cox": lambda frame, time: icfid.cox(frame).cdf(time),
}


@pytest.mark.parametrize("rng", [1, 2])
def test_a_plateau_is_level_and_has_no_median(rng):
    frame = frame_of([0] * 48 + list(range(10, 62)), [5] * 48 + [INF] * 52)
    fit = icfid.fit(frame, rng=rng)
    assert fit.survival([5, 10, 30, 61])["estimate"].to_list() == pytest.approx([0.52] * 4)
    assert fit.quantile()["estimate"][0] is None
    lost = fit.time_lost([10, 60])["estimate"]
    assert lost[1] - lost[0] == pytest.approx(50 * 0.48)


@pytest.mark.parametrize("model", MODELS)
def test_a_curve_at_one_has_at_least_the_binomial_lower_limit(model):
    limits = MODELS[model](age_groups([10, 30, 40, 40, 40, 40]), 4)
    assert limits["conf_low"][0] >= 0.025 ** (1 / 40)


@pytest.mark.parametrize("model", MODELS)
def test_a_curve_at_zero_has_at_most_the_binomial_upper_limit(model):
    limits = MODELS[model](age_groups([0, 0, 0, 10, 20, 30]), 1)
    assert limits["conf_high"][0] == pytest.approx(1 - 0.025 ** (1 / 120), abs=0.005)


@pytest.mark.parametrize("interval", ["guarded", "smooth"])
def test_a_last_event_ends_the_curve(interval):
    frame, options = frame_of([1, 2, 3], [INF, INF, 3]), {"interval": interval, "rng": 1}
    assert icfid.survival(frame, times=3, **options)["estimate"][0] == 0
    assert icfid.quantile(frame, probs=0.75, **options)["estimate"][0] == 3


@pytest.mark.filterwarnings("ignore::icfid.DataWarning")
@pytest.mark.parametrize("interval", ["guarded", "smooth"])
def test_a_sample_with_no_censoring_gives_its_own_figures(interval):
    frame, options = frame_of(*[[1, 2, 3, 4, 100]] * 2), {"interval": interval, "rng": 1}
    assert icfid.mean(frame, **options)["estimate"][0] == pytest.approx(22)
    assert icfid.survival(frame, times=4, **options)["estimate"][0] == pytest.approx(0.2)


def test_dishes_with_no_early_seeds_have_a_low_upper_limit():
    counts = [(5, 10, 6, 4), (4, 11, 6, 4), (6, 9, 7, 3), (5, 10, 5, 5)]
    frame = frame_of([3, 4, 5, 6] * 4, [4, 5, 6, INF] * 4, dish=np.repeat(range(4), 4))
    frame = frame.with_columns(seeds=np.ravel(counts))
    with pytest.warns(icfid.DataWarning, match="only 4 clusters"):
        model = icfid.cox(frame, weights="seeds", cluster="dish")
    assert 1 - 0.025 ** (1 / 100) - 1e-9 <= model.cdf(1)["conf_high"][0] < 0.06
    assert model.quantile()["conf_low"][0] > 3


@pytest.mark.parametrize("x", [3.0, 3.5, 4.0])
def test_conditional_incidences_sum_to_one_at_high_risk(x):
    rng = np.random.default_rng(1)
    covariate = rng.normal(size=400)
    time = rng.exponential(10 / np.exp(covariate))
    frame = frame_of(np.minimum(time, 20), np.where(time < 20, time, INF), x=covariate)
    frame = frame.with_columns(cause=(time < 20) * rng.integers(1, 3, 400))
    model = icfid.cox(frame, covariates="x", cause="cause")
    assert model.cdf(18, given=15, at={"x": x})["estimate"].sum() == pytest.approx(1, abs=0.02)
    assert model.cdf(18, given=15, at={"x": x})["estimate"].null_count() == 0


def test_a_sharp_fall_at_the_first_visit_warns():
    with pytest.warns(icfid.InterpolationWarning, match="so sharp a fall"):
        icfid.cdf(age_groups([40, 42, 44, 46, 48, 50], 200), times=3, interval="smooth")


@pytest.mark.filterwarnings("error")
def test_a_gradual_fall_does_not():
    table = icfid.cdf(age_groups([40, 60, 75, 87, 97, 105], 200), times=3, interval="smooth")
    assert table["conf_low"][0] < 75 / 200 < table["conf_high"][0]
