"""Calibration, scores and drift for every kind of model; a model's ratio on a figure."""

import numpy as np
import polars as pl
import pytest

import icfid
from benchmarks.surveys import drift
from tests.helpers import Z


@pytest.fixture(scope="module")
def trial():
    frame = icfid.simulate("trial", 800, hazard_ratio=0.4, rng=1)
    return frame.with_columns(site=pl.int_range(800) // 2 % 2, family=pl.int_range(800) // 4)


@pytest.fixture(scope="module")
def competing():
    return icfid.simulate("competing", 800, rng=1)


def assert_calibrated(table):
    reach = (table["conf_high"] - table["conf_low"]) / 3.92 * Z
    assert ((table["predicted"] - table["estimate"]).abs() < reach).all()


def test_the_table_is_the_models_risk_beside_each_groups_own(trial):
    for model in (trial.icfid.cox(covariates="arm"), trial.icfid.parametric(covariates="arm")):
        table = model.calibration(24, rng=1)
        expected = model.cdf(24, by="arm")["estimate"].sort()
        np.testing.assert_allclose(table["predicted"], expected, atol=1e-3)
        assert table["group", "subjects", "given"].rows() == [(1, 400, None), (2, 400, None)]
        assert_calibrated(table)
        drawn = model.plot_calibration(24, rng=1).lines[1]
        np.testing.assert_array_equal(drawn.get_ydata(), table["estimate"])


def test_a_wrong_model_is_seen(trial):
    swapped = trial.with_columns(pl.col("arm").reverse())
    with pytest.raises(AssertionError):
        assert_calibrated(trial.icfid.cox(covariates="arm").calibration(24, frame=swapped, rng=1))


@pytest.mark.parametrize("units", [{"cluster": "family"}, {"sampling_weights": "age"}])
def test_clusters_and_weights(trial, units):
    assert_calibrated(trial.icfid.cox(covariates=["arm", "age"], **units).calibration(24))


def test_delayed_entry(trial):
    entry = 4.0 + pl.int_range(pl.len()) % 3 * 6
    frame = trial.with_columns(entry=entry, left="event_time", right="event_time")
    frame = frame.filter(pl.col("left") > pl.col("entry"))
    model = frame.icfid.cox(covariates="arm", entry="entry")
    for given in (None, 12):
        table = model.calibration(30, given=given)
        assert set(table["given"]) == {given or 4}
        expected = model.cdf(30, by="arm", given=given or 4)["estimate"].sort()
        np.testing.assert_allclose(table["predicted"], expected, atol=2e-3)
        assert_calibrated(table)


def test_start_stop_rows_are_refused():
    rows = pl.DataFrame({"id": np.arange(60) // 2, "entry": [0.0, 1] * 30, "x": np.arange(60) % 7})
    frame = rows.with_columns(
        left=1.0, right=pl.when(pl.col("entry") == 1).then(2.0 + pl.col("x") % 2)
    )
    frame = frame.with_columns(left=pl.when(pl.col("right") == 3).then(2.0).otherwise("left"))
    with pytest.raises(ValueError, match="one row for each subject"):
        frame.icfid.cox(covariates="x", entry="entry", id="id").calibration(2)


def test_each_cause_has_its_own_groups_and_concordance(competing):
    model = competing.icfid.cox(cause="cause", covariates="arm")
    table = model.calibration(18, rng=1)
    expected = model.cdf(18, by="arm").sort("cause", "estimate")
    assert table["cause"].equals(expected["cause"])
    np.testing.assert_allclose(table["predicted"], expected["estimate"], atol=2e-3)
    assert_calibrated(table)
    assert model.plot_calibration(18, rng=1).get_legend().get_texts()[-1].get_text() == "relapse"
    score = model.score()
    assert score["concordance"][1] > 0.53
    # New rows need not have every cause.
    assert (
        model.score(competing.filter(pl.col("cause").ne_missing("death")))["concordance"].to_list()[
            0
        ]
        is None
    )


def test_on_exact_times_the_causes_scores_are_those_of_each_alone(competing):
    exact = competing.with_columns(
        left=pl.when(pl.col("right").is_finite()).then("right").otherwise("left")
    )
    joint = exact.icfid.cox(cause="cause", covariates="arm").score()
    alone = pl.concat(
        exact.with_columns(right=pl.when(cause=name).then("right"))
        .icfid.cox(covariates="arm")
        .score()
        for name in joint["cause"]
    )
    np.testing.assert_allclose(joint["concordance"], alone["concordance"])
    np.testing.assert_allclose(joint["loglik"], alone["loglik"].sum())


def test_between_visits_the_score_of_the_fitted_rows_is_their_likelihood(trial):
    frame = trial.with_columns(cause=pl.int_range(800) % 3 // 2)
    model = frame.icfid.cox(cause="cause", covariates="arm")
    assert model.score()["loglik"][0] == pytest.approx(model.diagnostics()["loglik"][0], abs=2)


def test_fine_gray_finds_a_drifting_ratio_and_no_other():
    rng = np.random.default_rng(0)
    assert drift(rng, 3000, False)[0]
    assert sum(drift(rng, 200, True)[0] for _ in range(20)) <= 6  # P(more) is 3e-5 at a size of 5%


def words_on(ax):
    return "".join(text.get_text() for text in ax.texts) + ax.get_title("right")


def test_a_figure_shows_a_models_own_ratio(trial):
    model = trial.icfid.cox(covariates=["age", "arm"], strata="site", reference={"arm": "treated"})
    ratio = model.summary()["estimate"][1]
    options = {"by": "arm", "annotate": model, "labels": {"control": "Placebo"}}
    for ax in (trial.icfid.plot(draws=50, rng=1, **options), model.plot(**options)):
        first, *rest = words_on(ax).splitlines()
        assert first.startswith(f"Hazard ratio {ratio:.2f} (")
        assert rest == ["Placebo against treated", "Adjusted for age", "Stratified by site"]
    weibull = trial.icfid.parametric(family="weibull", covariates="site")
    assert "1 against 0" in words_on(trial.icfid.plot(by="site", annotate=weibull, draws=50, rng=1))


def test_a_model_that_is_not_of_the_figure_is_refused(trial, competing):
    for model, message in (
        (trial.icfid.cox(covariates="age"), "one of the model's covariates"),
        (trial.icfid.cox(formula="arm * age"), "no one ratio"),
        (competing.icfid.fine_gray(cause="cause", covariates="arm"), "the same `cause`"),
    ):
        with pytest.raises(ValueError, match=message):
            trial.icfid.plot(by="arm", annotate=model, rng=1)
    ax = competing.icfid.plot(by="arm", cause="cause", annotate=model, draws=50, rng=1)
    assert "Subdistribution hazard ratio against control" in words_on(ax)


def test_a_trial_has_the_ratio_median_visits_and_dropout_asked_for():
    n = 20_000
    visits = [2, 4, 6, 9, 12]
    trial = icfid.simulate(
        "trial", n, hazard_ratio=0.5, median=6, visits=visits, dropout=0.1, rng=0
    )
    row = trial.icfid.cox(covariates=["arm", "age"]).summary().row(0, named=True)
    assert abs(row["coef"] - np.log(0.5)) < Z * row["std_error"]
    typical = trial.filter(arm="control", age=62)["event_time"]
    assert abs((typical < 6).mean() - 0.5) < Z * 0.5 / np.sqrt(len(typical))
    seen = trial.filter(pl.col("event_time") > 13)["left"].to_numpy()
    assert np.abs(seen[:, None] - visits).min(axis=1).max() <= 0.25
    share = 0.92 * np.exp(-1.2)
    assert abs(np.mean(seen > 11) - share) < Z * np.sqrt(share * (1 - share) / seen.size)
    with pytest.raises(ValueError, match='for a "trial"'):
        icfid.simulate(1, median=3, rng=0)
    with pytest.raises(ValueError, match="`visits` takes a number above 0"):
        icfid.simulate("trial", visits=[0, 1], rng=0)
