"""A `Parametric` answers every question of a model, with groups, covariates and a cure."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from icfid._likelihood.parametric import choice
from tests.helpers import Z


@pytest.fixture(scope="module")
def trial():
    return icfid.simulate("trial", 300, rng=1)


@pytest.fixture(scope="module")
def model(trial):
    return icfid.parametric(trial, family="weibull", covariates=["arm", "age"])


def limits(table):
    return table["estimate", "conf_low", "conf_high"].to_numpy()


def test_a_group_is_fitted_alone(trial):
    both = icfid.parametric(trial, by="arm", covariates="age")
    alone = icfid.parametric(trial.filter(arm="treated"), covariates="age")
    for ask in ("parameters", "summary", "diagnostics", "term_test", "covariance", "mean"):
        ours = getattr(both, ask)().filter(arm="treated").drop("arm")
        pd.testing.assert_frame_equal(ours.to_pandas(), getattr(alone, ask)().to_pandas())
    assert both.survival(24, at={"age": [50, 70]}).columns[:3] == ["arm", "age", "time"]


def test_ratios_agree_with_the_curves(model, trial):
    time, hazard = (model.summary(ratio=k).row(0, named=True) for k in ("time", "hazard"))
    medians = model.compare("quantile", by="arm", at={"age": 60}, contrast="ratio")
    assert_allclose(limits(medians), limits(model.summary()[:1]), rtol=1e-3)
    assert medians["p_value"][0] == pytest.approx(time["p_value"], rel=0.05)
    assert hazard["coef"] == pytest.approx(-time["coef"] * model.parameters()["estimate"][0])
    assert hazard["p_value"] == time["p_value"] == model.term_test()["p_value"][0]
    assert model.covariance()["age"][1] == pytest.approx(model.summary()["std_error"][1] ** 2)
    with pytest.raises(ValueError, match="Weibull family has no odds ratio"):
        model.summary(ratio="odds")
    cox = icfid.cox(trial, covariates=["arm", "age"]).summary().row(0, named=True)
    assert hazard["coef"] == pytest.approx(cox["coef"], abs=0.2 * cox["std_error"])


def test_an_adjusted_curve_is_the_mean_of_the_predictions(model, trial):
    treated = trial.with_columns(arm=pl.lit("treated"))
    mean = model.predict(treated, times=30)["estimate"].mean()
    assert model.survival(30, by="arm")["estimate"][1] == pytest.approx(mean, abs=1e-4)
    assert model.quantile(1 - mean, by="arm")["estimate"][1] == pytest.approx(30, abs=0.01)


def test_a_prediction_may_have_its_own_landmark(model):
    rows = pl.DataFrame({"arm": ["treated", "control"], "age": [50, 70], "seen": [0, 60]})
    expected = [
        model.survival(80, at=row.drop("seen"), given=row["seen"][0]) for row in rows.iter_slices(1)
    ]
    assert_allclose(
        limits(model.predict(rows, times=80, given="seen")), limits(pl.concat(expected)), rtol=1e-4
    )


def test_residuals_and_the_score(model, trial):
    assert model.residuals()["martingale"].sum() == pytest.approx(0, abs=np.sqrt(2e-10 * 300))
    score = model.score(trial).row(0, named=True)
    assert score["loglik"] == pytest.approx(model.diagnostics()["loglik"][0])
    expected = icfid.cox(trial, covariates=["arm", "age"]).score()["concordance"][0]
    assert score["concordance"] == pytest.approx(expected, abs=0.01)


def test_a_cure_may_depend_on_a_covariate():
    rng, arm = np.random.default_rng(0), np.arange(800) % 2
    time = np.where(rng.random(800) < np.where(arm, 0.5, 0.2), np.inf, 5 * rng.weibull(2, 800))
    frame = pl.DataFrame(
        {"left": np.minimum(np.floor(time), 20), "right": np.ceil(time), "arm": arm}
    )
    model = icfid.parametric(frame, family="weibull", cure=["arm"])
    row = model.summary().row(0, named=True)
    assert row["term"] == "cured: arm"
    assert row["coef"] == pytest.approx(np.log(4), abs=Z * row["std_error"])
    shares = frame.group_by("arm").agg(pl.col("right").is_infinite().mean()).sort("arm")["right"]
    assert_allclose(model.survival(1000, by="arm")["estimate"], shares, atol=1e-3)
    assert model.quantile(0.6, by="arm")["estimate"].is_null().to_list() == [False, True]
    assert model.mean()["estimate"][0] is None


def test_no_plateau_gives_a_cured_share_of_zero():
    time = np.ceil(stats.weibull_min(2, scale=5).ppf(np.arange(0.5, 60) / 60))
    model = icfid.parametric(
        pl.DataFrame({"left": time - 1, "right": time}), family="weibull", cure=True
    )
    estimate, low, high = limits(model.parameters())[-1]
    assert estimate == low == 0 < high < 0.05


def test_copies_of_each_subject_in_a_cluster_add_nothing(trial):
    options = {"family": "weibull", "covariates": "arm"}
    once = trial.with_row_index("id")
    ours, theirs = (
        icfid.parametric(k, cluster="id", **options) for k in (pl.concat([once] * 4), once)
    )
    assert_allclose(limits(ours.summary()), limits(theirs.summary()), rtol=1e-5)
    assert_allclose(
        limits(ours.summary()), limits(icfid.parametric(once, **options).summary()), rtol=0.03
    )
    assert ours.diagnostics()["aic"][0] is None


def test_sampling_weights_give_the_estimates_of_repeated_rows(trial):
    frame = trial.with_columns(w=1 + pl.int_range(300) % 3)
    ours, repeated = (
        icfid.parametric(frame, family="weibull", **{k: "w"}).quantile()
        for k in ("sampling_weights", "weights")
    )
    assert ours["estimate"][0] == pytest.approx(repeated["estimate"][0])
    assert ours["conf_low"][0] < repeated["conf_low"][0]


def test_negative_values_have_a_normal_mean(make):
    frame = make(left=[-3.0, -1, 0, 2, 3] * 4, right=[-1.0, 1, 2, 4, 5] * 4)
    model = icfid.parametric(frame, family="normal")
    assert model.mean()["estimate"][0] == pytest.approx(1.2, abs=0.01)
    assert model.cdf(-1)["estimate"][0] == pytest.approx(model.to_scipy().cdf(-1))
    assert model.plot().get_xlim()[0] < -3
    with pytest.raises(icfid.DataError, match=r'negative time.*\n.*family="normal"'):
        icfid.parametric(frame)


def test_a_plateau_is_a_clear_misfit_and_a_cure_mends_it():
    rng = np.random.default_rng(0)
    time = np.where(rng.random(300) < 0.4, np.inf, np.ceil(5 * rng.weibull(2, 300)))
    frame = pl.DataFrame({"left": np.minimum(time - 1, 30), "right": time})
    with pytest.warns(icfid.DataWarning, match="does not fit.*cure=True"):
        icfid.parametric(frame, family=["weibull", "lognormal"])
    assert icfid.parametric(frame, cure=True).diagnostics()["lack_of_fit_p"][0] > 0.001


def test_everything_that_is_shown_names_the_family(model, trial):
    grouped = icfid.parametric(trial, family="weibull", by="arm")
    assert "Weibull family" in repr(model)
    assert "Weibull family" in model._repr_html_()
    assert model.table(by="arm", times=24).row(2) == ("Family", "Weibull", "Weibull", "")
    assert "Weibull" in model.plot_forest().get_xlabel()
    for ax in (
        model.plot(by="arm", at={"age": 60}, horizon=100, at_risk=True),
        grouped.plot("hazard"),
        grouped.plot_difference(),
        grouped.plot_probability(rng=1),
        model.plot_residuals(rng=1),
    ):
        assert ax.get_title("left") == "Weibull family"
    ax = grouped.plot(horizon=100)
    assert ax.get_xlim()[1] >= 100
    assert "End of the data" in [text.get_text() for text in ax.texts]
    legend = icfid.plot(trial, by="arm", overlay=grouped, rng=1).get_legend()
    assert "Fitted Weibull" in [text.get_text() for text in legend.get_texts()]


def test_it_can_be_pickled_after_its_questions(model):
    expected = model.compare("mean", by="arm", at={"age": 60})
    assert (
        pickle.loads(pickle.dumps(model)).compare("mean", by="arm", at={"age": 60}).equals(expected)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "weibul"}, "must be one of"),
        ({"family": []}, "must be one of"),
        ({"knots": 2}, 'are for family="spline"'),
        ({"family": "spline", "knots": [1000]}, "must lie between"),
        ({"fixed": {"shape": 2}}, "give `family` too"),
        ({"family": "lognormal", "fixed": {"shape": 2}}, "can hold"),
        ({"family": "weibull", "fixed": {"shape": 0}}, "outside its range"),
        ({"family": "weibull", "fixed": {"shape": 1}, "shape_covariates": "arm"}, "not both"),
        ({"family": "exponential", "shape_covariates": "arm"}, "has no shape"),
        ({"family": "normal", "background": True}, "lies at 0"),
        ({"by": "arms"}, r"no column 'arms' \(for `by`\)"),
        ({"by": "arm", "covariates": "arm"}, "In arm=control, .* has the same value"),
    ],
)
def test_a_faulty_request_is_refused(trial, options, message):
    with pytest.raises(ValueError, match=message):
        icfid.parametric(trial, **options)


@pytest.mark.filterwarnings("ignore:.*does not fit")
@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_a_stand_in_for_the_likelihood_moves_no_limit_by_a_hundredth(family, monkeypatch):
    trial = icfid.simulate("trial", 2000, rng=1)

    def fitted():
        model = icfid.parametric(trial, family=family, covariates=["arm", "age"])
        tables = (
            model.summary(),
            model.quantile([0.01, 0.5, 0.99], at={"arm": "treated", "age": 80}),
        )
        return model._model.groups[0].chosen.best._surrogate, np.vstack(list(map(limits, tables)))

    surface, ours = fitted()
    monkeypatch.setattr(choice, "surrogate", lambda _: None)
    _, exact = fitted()
    assert surface is not None
    assert_allclose(ours[:, 1:] - ours[:, :1], exact[:, 1:] - exact[:, :1], rtol=0.01)


@pytest.mark.parametrize("model", ["weibull", "cox", "causes"])
def test_an_averaged_curve_is_the_mean_of_predict_with_a_skewed_covariate(model):
    rng, n = np.random.default_rng(0), 1000
    x = rng.lognormal(0, 2, n)
    time = 5 * np.exp(-0.5 * x) * rng.weibull(1.5, n)
    left, right = np.floor(time), np.floor(time) + 1
    frame = pl.DataFrame({"left": left, "right": right, "x": x, "cause": rng.integers(1, 3, n)})
    if model in ("cox", "causes"):
        fitted = icfid.cox(frame, covariates="x", cause="cause" if model == "causes" else None)
    else:
        fitted = icfid.parametric(frame, covariates="x", family=model)
    averaged = fitted.cdf(4)["estimate"].to_numpy()
    each = fitted.predict(frame, times=4)["estimate"].to_numpy().reshape(n, -1)
    assert averaged == pytest.approx((each if model == "causes" else 1 - each).mean(0), abs=1e-4)
