"""Residuals, scores, calibration, and predictions for each subject."""

import io
import os
from math import inf

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import icfid
from benchmarks import competing_regression
from benchmarks import cox as study
from icfid._likelihood.piecewise import predictions
from icfid._nonparametric.r.session import load_rpy2
from tests.helpers import Z, rows_frame

pytestmark = pytest.mark.filterwarnings("ignore:.*neither end")
BOTH = ["arm", "z"]


def sample(design="like visits", n=400, rng=0):
    return study.DESIGNS[design][0](np.random.default_rng(rng), "lognormal", n)


_IN_R = """function() {{
    d <- with(survival::{0}, data.frame(entry = {1}, left = {2}, event = {3}, s = {4}, {5}))
    d <- na.omit(d)
    fit <- survival::coxph(survival::Surv(entry, left, event) ~ . - s + strata(s), d)
    d$m <- resid(fit); d$d <- resid(fit, "deviance"); d$c <- fit$concordance[["concordance"]]
    paste(capture.output(write.csv(d, row.names = FALSE)), collapse = "\\n")
}}"""
R_DATA = [
    ("lung", 0, "time", "status - 1", 0, "age, sex, ph.ecog"),
    ("veteran", 0, "time", "status", "celltype", "karno, trt"),
    ("pbc", 0, "time", "1 * (status == 2)", 0, "age, b = log(bili)"),
    ("gbsg", 0, "rfstime", "status", 0, "hormon, grade, nodes"),
    ("heart", "start", "stop", "event", 0, "age, year, surgery"),
]


@pytest.mark.live_r
@pytest.mark.parametrize("case", R_DATA, ids=lambda case: case[0])
def test_residuals_and_concordance_are_those_of_r(case):
    try:
        r = load_rpy2().r
    except ImportError as error:
        if "survival" in os.environ.get("ICFID_REQUIRE_R", "").split():
            raise
        pytest.skip(str(error))
    r("library(survival)")
    theirs = pl.read_csv(io.StringIO(r(_IN_R.format(*case))()[0]), infer_schema_length=None)
    frame = theirs.with_columns(right=pl.when(pl.col("event") == 1).then("left").otherwise(inf))
    model = icfid.cox(frame, covariates=theirs.columns[4:-3], strata="s", entry="entry")
    found = model.residuals()
    gaps = [(found[ours] - theirs[ours[0]]).abs() for ours in ("martingale", "deviance")]
    assert max(gap.mean() for gap in gaps) < 0.01
    assert model.score()["concordance"][0] == pytest.approx(theirs["c"][0], abs=0.001)


def test_a_martingale_residual_is_its_mean_over_the_interval():
    frame = sample(n=60).filter(pl.col("right") < inf).head(30).vstack(sample(n=60).tail(30))
    model = icfid.cox(frame, covariates="z")
    for k in range(3):
        row = frame[k]
        ends = [max(row["left"][0], 1e-9), row["right"][0]]
        with pytest.warns(match="") if ends[0] < 7 else np.errstate():
            early, late = model.predict(row, times=ends)["estimate"]
        hazards = -np.log(np.linspace(early, late, 20_001)[1::2])
        assert model.residuals()["martingale"][k] == pytest.approx(1 - hazards.mean(), abs=1e-3)


def test_residuals_show_a_covariate_that_was_left_out():
    frame = sample(n=1500)
    left_out, fitted = (
        icfid.cox(frame, covariates=terms).residuals()["martingale"].fill_null(0)
        for terms in ("arm", BOTH)
    )
    assert stats.pearsonr(left_out, frame["z"]).pvalue < 1e-6
    assert abs(stats.pearsonr(fitted, frame["z"]).statistic) < 1e-3


def test_residuals_keep_the_frames_order():
    frame = sample().with_columns(n=pl.int_range(pl.len()) % 3)
    found = icfid.cox(frame.to_pandas(), covariates=BOTH, weights="n").residuals()
    assert found["row"].to_list() == list(range(len(frame)))
    assert found["martingale"][::3].isna().all()
    assert np.nansum(found["martingale"] * frame["n"].to_numpy()) == pytest.approx(0, abs=0.1)
    with pytest.raises(ValueError, match="collect it"):
        icfid.cox(frame.lazy(), covariates=BOTH).residuals()


@pytest.mark.parametrize("design", ["scattered", "exact times"])
def test_with_causes_each_has_residuals(design):
    frame = competing_regression.sample(np.random.default_rng(0), design, 0.6, 300).drop("entry")
    model = icfid.cox(frame, cause="cause", covariates=BOTH)
    for cause in (1, 2):
        found = model.residuals().filter(cause=cause)["martingale"].fill_null(0).to_numpy()
        assert (found.sum(), found @ frame["z"].to_numpy()) == pytest.approx((0, 0), abs=0.1)
        assert (found[(frame["cause"] != cause).to_numpy()] <= 0).all()


def test_concordance_counts_the_pairs_whose_order_is_certain():
    frame = sample("current status", 80).vstack(sample("exact times", 40, 1))
    frame = frame.with_columns(pl.col("z").round(), n=1 + pl.int_range(pl.len()) % 3)
    model = icfid.cox(frame, covariates="z", weights="n")
    left, right, z, n = frame["left", "right", "z", "n"].to_numpy().T
    risk = z * model.summary()["coef"][0]
    pairs = np.outer(n, n) * (right[:, None] <= left) * (1 - np.eye(z.size))
    agree = (1 + np.sign(risk[:, None] - risk)) / 2
    assert model.score()["concordance"][0] == pytest.approx((pairs * agree).sum() / pairs.sum())


@pytest.mark.parametrize("design", ["like visits", "exact times", "current status"])
def test_new_rows_prefer_the_true_model(design):
    noise = {f"u{k}": np.random.default_rng(k).normal(size=3300) for k in range(15)}
    frame = sample(design, 3300).with_columns(**noise).sample(fraction=1, shuffle=True, seed=0)
    models = [icfid.cox(frame[:300], covariates=k) for k in (BOTH, "arm", [*BOTH, *noise])]
    for name in ("loglik", "concordance"):
        assert np.argmax([model.score(frame[300:])[name][0] for model in models]) == 0
    assert np.argmax([model.score()["loglik"][0] for model in models]) == 2
    assert_frame_equal(models[0].score(), models[0].score(frame[:300].lazy()))


def test_the_score_of_intervals_is_the_fits_own_likelihood():
    model = icfid.cox(sample("delayed entry"), covariates=BOTH, entry="entry")
    # That one is a mean over the fits of each smoothness, and this is at their mean.
    assert model.score()["loglik"][0] == pytest.approx(model.diagnostics()["loglik"][0], abs=1)


def test_calibration_shows_a_model_of_another_population():
    model, new = icfid.cox(sample(n=4000), covariates=BOTH), sample(n=1000, rng=1)

    def held(frame):
        ax = model.plot_calibration(24, frame=frame, groups=4, level=0.999, rng=0)
        return [low <= x <= high for (x, low), (_, high) in ax.collections[0].get_segments()]

    assert held(new) == [True] * 4
    assert not any(held(new.with_columns(pl.col("left", "right") / 3)))
    with pytest.raises(ValueError, match="within the follow-up"):
        model.plot_calibration(1000)


@pytest.mark.parametrize("cause", [None, "cause"])
@pytest.mark.parametrize("asked", [{"times": [10, 20]}, {"probs": 0.1}])
def test_each_row_is_given_its_own_time(cause, asked):
    frame = competing_regression.sample(np.random.default_rng(0), "exact times", 0.6, 300)
    model = icfid.cox(frame.drop("entry"), cause=cause, covariates=BOTH)
    new = frame.head(3).with_columns(since=pl.Series([5.0, 0.0, 5.0]))
    alone = [model.predict(new[k], given=new["since"][k], **asked) for k in range(3)]
    found = model.predict(new, given="since", **asked)
    assert_frame_equal(found.drop("row"), pl.concat(alone).drop("row"))


@pytest.mark.parametrize("library", [pl.DataFrame, pl.DataFrame.to_pandas])
def test_a_faulty_row_gets_nulls_and_stops_no_other(library):
    frame = sample().with_columns(pl.col("arm").cast(str))
    model = icfid.cox(frame, formula="arm + bs(z, df=4)")
    arm = frame["arm"][0]
    new = {"arm": [arm, None, arm, arm, arm, arm], "z": [0.0, 0, None, 50, 0, 0]}
    new = pl.DataFrame(new | {"since": [8, 8, 8, 8, None, 900]})
    with pytest.warns(icfid.DataWarning, match="5 rows have nulls") as caught:
        found = model.predict(library(new), times=24, given="since")
    assert len(caught) == 1
    found = np.asarray(found["estimate"], float)
    assert found[0] == model.predict(new[0], times=24, given=8)["estimate"][0]
    assert np.isnan(found[1:]).all()


@pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
@pytest.mark.parametrize("design", ["like visits", "exact times", "whole units", "20 clusters"])
@pytest.mark.parametrize("n", [60, 600])
def test_the_short_cut_for_many_rows_changes_no_result(design, n, monkeypatch):
    model = icfid.cox(sample(design, n), covariates=BOTH, **study.DESIGNS[design][1])
    new = pl.DataFrame({"arm": [0, 1] * 20, "z": np.linspace(-6, 6, 40)})
    for time in (0.5, 5, 8, 13, 24, 41, 47, 500):
        plainly = model.predict(new, times=time)
        with monkeypatch.context() as patch:
            patch.setattr(predictions, "_ROWS_FOR_A_SHORT_CUT", 0)
            assert_frame_equal(model.predict(new, times=time), plainly, rel_tol=1e-9)


@pytest.mark.parametrize("reference", ["a", "none"])
def test_a_level_with_no_events_has_a_limit_and_no_ratio(reference):
    counts = [300, 700, 450, 550, 40]
    frame = rows_frame([(0, 6), (6, inf)] * 2 + [(6, inf)])
    frame = frame.with_columns(g=pl.Series(["a", "a", "b", "b", "none"]), w=pl.Series(counts))
    with pytest.warns(icfid.DataWarning, match="no events in g=none"):
        model = icfid.cox(frame, covariates="g", weights="w", reference={"g": reference})
    found = model.hazard_ratio(at={"g": ["b", "none"]}, versus={"g": "a"})
    assert found["estimate"][0] == pytest.approx(np.log(0.55) / np.log(0.7), rel=0.01)
    expected = -40 * np.log(0.7)
    assert found["estimate"][1] is None
    is_empty = [reference == "none", True]
    for name in ("estimate", "coef", "std_error"):
        assert model.summary()[name].is_null().to_list() == is_empty
    assert 3.69 / expected < found["conf_high"][1] < 1  # Poisson's exact limit


def test_the_limits_of_a_rare_levels_ratio_cover():
    rng, truth, held = np.random.default_rng(0), 0.2, []
    for _ in range(100):
        level = np.arange(120) < 10
        times = rng.exponential(1 / np.where(level, truth, 1.0))
        frame = pl.DataFrame({"left": times.clip(max=0.5), "rare": level})
        frame = frame.with_columns(right=np.where(times < 0.5, times, inf))
        with pytest.warns(icfid.DataWarning) if times[level].min() > 0.5 else np.errstate():
            found = icfid.cox(frame, covariates="rare").summary()
        held.append(found["conf_low"][0] < truth < found["conf_high"][0])
    assert np.mean(held) > 0.95 - Z * np.sqrt(0.95 * 0.05 / 100)
