"""Data on which a reader knows what the answer should be."""

from math import inf

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from benchmarks.common.designs import ALL
from tests.helpers import Z, column, rows_frame


def by_age(survey):
    return icfid.fit(icfid.from_current_status(survey, "age", "positive", total="tested"), rng=1)


def assert_near_the_share(found, positive, tested):
    _, estimate, low, high = found.row(0)
    share = positive / tested
    assert estimate == pytest.approx(share, abs=np.sqrt(share * (1 - share) / tested))
    assert low < min(estimate, share) - 0.01
    assert high > share


def test_prevalence_at_the_first_age_is_what_was_seen():
    survey = pl.DataFrame({"age": range(1, 11), "positive": range(80, 120, 4), "tested": 400})
    assert_near_the_share(by_age(survey).cdf(1), 80, 400)


def test_mumps_at_the_first_age(shared):
    assert_near_the_share(by_age(shared("data/mumps.csv")).cdf(1.5), 56, 407)


def test_a_cohort_seen_event_free_is_not_in_doubt():
    frame = ALL["age cohort"].sample(np.random.default_rng(0), 500)
    seen_later = (frame["left"] >= 43).sum()
    _, estimate, low, _ = icfid.survival(frame, times=43, rng=1).row(0)
    assert estimate >= seen_later / 500
    assert low >= stats.beta.ppf(0.025, seen_later, 501 - seen_later) - 1e-12 > 0.9


def test_a_thin_tail_keeps_the_limit_that_its_ages_give(shared):
    survey = shared("data/hepatitis_b.csv")
    _, positive, tested, _ = survey.filter(pl.col("age").is_between(26, 50)).sum().row(0)
    binomial = stats.beta.ppf(0.025, positive, tested - positive + 1)
    _, positive, tested, _ = survey.filter(pl.col("age") > 40).sum().row(0)
    assert binomial < by_age(survey).cdf(60)["conf_low"][0] < positive / tested


def test_jumps_at_whole_years_are_kept():
    frame, years = ALL["tied mix"].sample(np.random.default_rng(0), 500), np.arange(8.0, 30)
    fit = icfid.fit(frame, rng=1)
    for times in (years, years - 0.01):
        npmle = icfid.npmle(frame, times=times)["estimate"]
        # A tenth of the largest jump, which an estimate through their middles would miss by half.
        assert np.abs((fit.cdf(times)["estimate"] - npmle).mean()) < 0.006


def test_a_limit_on_real_data_does_not_hang_on_the_seed(shared):
    light = shared("data/hemophilia.csv").filter(treatment="light")
    lows = [icfid.survival(light, times=10, rng=seed)["conf_low"][0] for seed in range(20)]
    assert np.ptp(lows) < 0.04


def test_a_detection_limit_above_every_value_says_nothing():
    values = [str(value) for value in range(1, 11)]
    without, found = (
        icfid.fit(icfid.from_text(pl.DataFrame({"v": text}), "v"), rng=1)
        for text in (values, [*values, "<1000"])
    )
    error = Z * np.std(range(10)) / np.sqrt(10) * 2.67 * np.sqrt(2 / 1000)
    assert_allclose(found.mean().row(0), without.mean().row(0), atol=error)
    assert found.mean()["estimate"][0] == pytest.approx(5.5, abs=0.5)  # one subject's worth
    assert found.quantile(0.95)["estimate"][0] == pytest.approx(10, abs=0.5)


def test_the_upper_limit_of_survival_does_not_rise_after_the_last_event():
    found = icfid.survival(rows_frame([(t, t) for t in range(1, 6)]), times=[5, 6, 60], rng=1)
    assert len(set(found["conf_high"])) == 1


def test_the_mean_of_one_time_is_that_time():
    assert icfid.mean(rows_frame([(3, 3)]), rng=1)["estimate"][0] == 3


@pytest.mark.parametrize("seed", range(4))
def test_a_ratio_to_a_group_with_no_events_has_only_a_lower_limit(seed):
    frame = rows_frame([(1, inf), (0, 1), (1, inf)]).with_columns(
        arm=pl.Series([0, 1, 1]), w=pl.Series([50, 15, 35])
    )
    found = icfid.compare(frame, by="arm", weights="w", what="cdf", contrast="ratio", rng=seed)
    assert found.select("estimate", "conf_high").row(0) == (None, None)
    # Mid-p draws: a coin between the two bounds of each proportion.
    rng, size = np.random.default_rng(0), 200_000
    coins = rng.integers(2, size=(2, size))
    inverse = coins[0] * rng.beta(1, 50, size) / rng.beta(15 + coins[1], 36 - coins[1])
    tail = np.mean(inverse > 1 / column(found, "conf_low"))
    assert tail == pytest.approx(0.025, abs=Z * np.sqrt(0.025 / 400))


def test_a_survey_whose_first_subjects_are_negative_starts_near_0(shared):
    survey = icfid.from_current_status(shared("data/hepatitis_c.csv"), "years", "positive")
    fit = icfid.fit(survey, rng=1)
    # Six negatives in a row have a chance under 1/4 if F is over 0.2.
    assert fit.cdf(0.1)["estimate"][0] < 0.2
    assert fit.quantile(0.25)["estimate"][0] > 0.1


def test_rubella_starts_near_0(shared):
    assert icfid.cdf(shared("data/rubella.csv"), rng=1)["estimate"][0] < 0.2


@pytest.mark.parametrize(
    ("name", "middle", "late"), [("hepatitis_b", 40, 55), ("drugusers", 120, 170), (None, 39, 50)]
)
def test_the_lower_limit_rises_with_the_data(shared, cosmesis, name, middle, late):
    frame = cosmesis if name is None else shared(f"data/{name}.csv")
    fit = by_age(frame) if name == "hepatitis_b" else icfid.fit(frame, rng=1)
    assert fit.cdf([middle, late])["conf_low"].diff()[1] > 0.01
