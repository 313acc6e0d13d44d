"""`cox(cause=)` and `fine_gray`, as a user meets them."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import icfid
from benchmarks.competing_regression import BETA, COVARIATES, TIMES, sample, true_incidences

BOTH = pytest.mark.parametrize("model", [icfid.cox, icfid.fine_gray])
OPTIONS = {"cause": "cause", "covariates": COVARIATES}


def drawn(design="scattered", n=300, **more):
    frame = sample(np.random.default_rng(0), design, 0.7, n, **more)
    frame = frame.filter((pl.col("left") > pl.col("entry")) | pl.col("right").is_finite())
    return frame if design == "late entry" else frame.drop("entry")


def far_out(count):
    """Of so many normal values, one lies beyond this once in 1,000 runs."""
    return stats.norm.isf(0.001 / 2 / count)


@pytest.mark.parametrize("design", ["scattered", "one visit", "late entry", "exact times"])
def test_the_true_ratios_and_incidences_are_found(design):
    entry = "entry" if design == "late entry" else None
    model = icfid.cox(drawn(design, 6000), entry=entry, **OPTIONS)
    coef, error = model.summary()["coef", "std_error"].to_numpy().T
    assert np.abs((coef - BETA.ravel()) / error).max() < far_out(4)
    truth = true_incidences(0.7)[1][..., 7::4].ravel()
    found = model.cdf(TIMES[7::4], at={"arm": [0, 1]}, level=1 - 0.001 / truth.size)
    assert ((found["conf_low"] < truth) & (found["conf_high"] > truth)).all()
    assert (found["conf_high"] - found["conf_low"]).max() < 0.15


@pytest.mark.parametrize("design", ["scattered", "one visit", "exact schedule"])
def test_the_true_subdistribution_ratios_are_found(design):
    found = icfid.fine_gray(drawn(design, 6000, of_fine_gray=True), **OPTIONS).summary()
    coef, error = found["coef", "std_error"].to_numpy()[:2].T
    assert np.abs((coef - BETA[0]) / error).max() < far_out(2)


@BOTH
def test_each_table_has_the_callers_column_of_causes(model):
    frame = drawn().rename({"cause": "why"})
    fitted = model(frame.to_pandas(), cause="why", formula="arm * z")
    ratio = fitted.hazard_ratio(at={"arm": 1, "z": 0}, versus={"arm": 0})
    for table in (fitted.summary(), fitted.term_test(), fitted.covariance(), ratio):
        assert set(table["why"]) == {1, 2}
    assert ratio["estimate"].to_list() == pytest.approx(fitted.summary()["estimate"][::3].to_list())


@BOTH
@pytest.mark.parametrize("design", ["scattered", "exact times"])
def test_weights_are_repeated_rows(model, design):
    frame = drawn(design).with_columns(w=1 + pl.col("cluster") % 3)
    repeated = frame[np.arange(len(frame)).repeat(frame["w"])]
    assert_frame_equal(
        model(frame, weights="w", **OPTIONS).summary(),
        model(repeated, **OPTIONS).summary(),
        rel_tol=1e-4,
    )


@BOTH
def test_copies_in_one_cluster_add_no_information(model):
    frame = drawn(n=600)
    once = model(frame, **OPTIONS).summary()
    thrice = model(pl.concat([frame] * 3), cluster="cluster", **OPTIONS).summary()
    # A robust error of m events is off by about 1 / sqrt(m) of itself, and the rarer cause has 100.
    assert np.abs(np.log(thrice["std_error"] / once["std_error"])).max() < np.log(3) / 4


def test_start_stop_rows_are_the_whole_rows():
    frame = drawn("exact times").with_columns(start=0.0)
    long = frame.filter(pl.col("left") > 5)
    rows = [frame.filter(pl.col("left") <= 5), long.with_columns(start=5.0)]
    rows.append(long.with_columns(left=5.0, right=np.inf))
    split = icfid.cox(pl.concat(rows), entry="start", id="cluster", **OPTIONS)
    whole = icfid.cox(frame, **OPTIONS)
    assert_frame_equal(split.summary(), whole.summary(), abs_tol=1e-3)
    assert_frame_equal(split.cdf(10), whole.cdf(10), abs_tol=1e-3)


def test_one_cause_is_the_ordinary_model():
    frame = drawn().with_columns(cause=1)
    ours, plain = icfid.cox(frame, **OPTIONS), icfid.cox(frame, covariates=COVARIATES)
    assert_frame_equal(ours.summary().drop("cause"), plain.summary())
    assert_frame_equal(ours.cdf([5, 15]).drop("cause"), plain.cdf([5, 15]), abs_tol=2e-3)


def test_a_hazard_is_events_over_the_time_free_of_every_cause():
    frame = drawn("exact times")
    found = icfid.cox(frame, cause="cause").hazard([0, 12])["estimate"].to_list()
    events = [len(frame.filter(pl.col("right") <= 12, cause=k)) for k in (1, 2)]
    at_risk = frame["left"].clip(upper_bound=12).sum()
    assert found == pytest.approx(np.divide(events, at_risk), rel=0.03)


@pytest.mark.parametrize("design", ["windows", "exact times", "whole years"])
def test_the_causes_sum_to_at_most_one_at_any_risk(design):
    subjects = pl.DataFrame({"arm": [0.0, 1.0, 1.0], "z": [0.0, 5.0, 25.0]})
    found = icfid.cox(drawn(design), **OPTIONS).predict(subjects, times=[12, 24])
    totals = found.group_by("row", "time").agg(pl.col("estimate").sum())["estimate"]
    assert 0.99 < totals.max() <= 1 + 1e-12


@BOTH
def test_a_cause_of_two_events_is_named_and_spoils_no_other(model):
    frame = drawn("exact times")
    is_rare = (pl.col("right").is_finite() & (pl.col("cause") == 2)).cum_sum().is_between(1, 2)
    rare = frame.with_columns(cause=pl.col("cause") + (is_rare & (pl.col("cause") == 2)))
    with pytest.warns(icfid.DataWarning, match="cause.*3.* has 2 events, which is too few"):
        found = model(rare, **OPTIONS).summary()
    assert found.filter(cause=3)["estimate"].null_count() == 2
    assert_frame_equal(found[:2], model(frame, **OPTIONS).summary()[:2])


def test_a_rare_cause_among_intervals_spoils_no_other():
    frame = drawn()
    first = frame.select((pl.col("right").is_finite() & (pl.col("cause") == 2)).arg_max()).item()
    rare = frame.with_columns(cause=pl.col("cause") + (pl.col("cluster") == first))
    with pytest.warns(icfid.DataWarning, match="has 1 event, which is too few"):
        found = icfid.cox(rare, **OPTIONS).summary()
    usual = icfid.cox(frame, **OPTIONS).summary()
    assert (found["coef"][:2] - usual["coef"][:2]).abs().max() < usual["std_error"].min() / 4


@pytest.mark.parametrize("column", ["arm", "score"])
def test_follow_up_that_depends_on_a_covariate_is_no_effect(column):
    rng, n = np.random.default_rng(0), 20_000
    score = rng.normal(size=n)
    longest = np.where(score > 0, 60, 12) if column == "arm" else 25 * np.exp(0.8 * score)
    event, leaves = rng.exponential(8, n), rng.uniform(0, longest)
    frame = pl.DataFrame(
        {
            "left": np.minimum(event, leaves),
            "right": np.where(event < leaves, event, np.inf),
            "cause": rng.integers(1, 3, n),
            column: score > 0 if column == "arm" else score,
        }
    )

    def z(**options):
        table = icfid.fine_gray(frame, cause="cause", covariates=column, **options).summary()
        return (table["coef"] / table["std_error"]).abs()

    assert z().max() < far_out(2)
    assert z(censoring_by=[]).min() > far_out(2)


def test_fine_and_grays_model_says_where_the_curves_are():
    fitted = icfid.fine_gray(drawn(), **OPTIONS)
    for name in ("cdf", "predict", "plot"):
        with pytest.raises(AttributeError, match=r"no curves. Use `icfid.cox\(cause="):
            getattr(fitted, name)
    with pytest.raises(ValueError, match="needs `covariates`"):
        icfid.fine_gray(drawn(), cause="cause")


def test_a_figure_says_which_ratio_it_shows():
    trial, options = icfid.simulate("competing", 300, rng=1), {"by": "arm", "cause": "cause"}
    axes = icfid.plot(trial, annotate="hazard_ratio", interval="smooth", **options)
    text = "".join(one.get_text() for one in axes.findobj(lambda k: hasattr(k, "get_text")))
    ratios = icfid.fine_gray(trial, cause="cause", covariates="arm", censoring_by="arm").summary()
    assert "Subdistribution hazard ratio against control" in text
    assert f"treated, relapse: {ratios['estimate'][1]:.2f}" in text


@BOTH
def test_sampling_weights_give_the_ratios_of_repeated_rows_with_wider_limits(model):
    frame = drawn().with_columns(w=1 + pl.col("cluster") % 3)
    sampled = model(frame, sampling_weights="w", **OPTIONS).summary()
    repeated = model(frame, weights="w", **OPTIONS).summary()
    assert ((sampled["coef"] - repeated["coef"]).abs() < sampled["std_error"] / 10).all()
    assert (sampled["std_error"] > 1.25 * repeated["std_error"]).all()  # they are twice as many


@pytest.mark.parametrize("design", ["scattered", "exact times"])
def test_a_drift_is_found_in_the_cause_that_has_it(design):
    frame = drawn(design, 3000)
    is_early = pl.col("right").is_between(0, 6) & (pl.col("cause") == 1)
    drifting = frame.with_columns(arm=pl.when(is_early).then(1 - pl.col("arm")).otherwise("arm"))
    found = icfid.cox(drifting, **OPTIONS).ph_test().filter(cause=1, term="arm")
    assert found["p_value"][0] < 1e-6


@BOTH
@pytest.mark.parametrize("design", ["windows", "exact times"])
def test_an_arm_with_no_events_of_a_cause_keeps_an_upper_limit(model, design):
    frame = drawn(design).with_columns(cause=pl.when(arm=1).then(1).otherwise("cause"))
    with pytest.warns(icfid.DataWarning, match="no events of cause=2 in arm=1"):
        found = model(frame, reference={"arm": 0}, **OPTIONS).summary()
    assert 0 < found.filter(cause=2)["conf_high"][0] < 1


@pytest.mark.parametrize("gap", [0.0, 1e-3])
def test_the_test_of_drift_is_each_causes_own_where_times_are_nearly_exact(gap):
    frame = drawn("exact times", 1000)
    censoring_others = [pl.when(cause=k).then("right").otherwise(np.inf) for k in (1, 2)]
    alone = [
        icfid.cox(frame.with_columns(right=k), covariates=COVARIATES) for k in censoring_others
    ]
    expected = pl.concat(model.ph_test() for model in alone)["statistic"].sqrt()
    found = icfid.cox(frame.with_columns(pl.col("right") + gap), **OPTIONS).ph_test()["statistic"]
    # The joint fit's pieces are coarser, which moves a z by a small share of its own error of 1.
    assert (found.sqrt() - expected).abs().max() < (0.2 if gap else 1e-6)


@pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
@pytest.mark.parametrize("precision", [0, 1 / 365, 1 / 12])
def test_dated_deaths_do_not_rule_out_illness_before_the_first_visit(precision):
    # Deaths are dated, from time 2 on. At the only visit, 300 of the 1,000 are found ill.
    deaths = np.linspace(2, 5.9, 200)
    frame = pl.DataFrame(
        {
            "left": np.concatenate([deaths - precision, np.zeros(300), np.full(500, 6.0)]),
            "right": np.concatenate([deaths, np.full(300, 6.0), np.full(500, np.inf)]),
            "cause": ["dead"] * 200 + ["ill"] * 800,
        }
    )
    frame = frame.with_columns(cause=pl.when(pl.col("right") < np.inf).then("cause"))
    at_constant_hazard = 1 - 0.7 ** (1.5 / 6)
    model = icfid.cox(frame, cause="cause").cdf(1.5)
    smooth = icfid.cdf(frame, cause="cause", times=1.5, interval="smooth")
    assert model["conf_high"][-1] > at_constant_hazard
    assert smooth["conf_high"][-1] > at_constant_hazard
