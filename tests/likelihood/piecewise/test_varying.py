"""Hazard ratios that change with time."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import icfid
from benchmarks.varying import ARMS, EFFECTS, MIDDLES, PERIODS, sample
from icfid._likelihood.piecewise.mean_curve import curve_of
from icfid._likelihood.piecewise.varying.fit import _stratum
from interop import varying as peer

pytestmark = pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
RECORDED = json.loads(peer.RECORDED.read_text())
LIMITS = ["estimate", "conf_low", "conf_high"]
ROW = pl.int_range(pl.len())
either_kind = pytest.mark.parametrize("periods", [PERIODS, None], ids=["by period", "smooth"])


def drawn(effect="waning", visits="windows", n=600, by_period=False):
    return sample(np.random.default_rng(0), effect, visits, n, by_period)


def fit(frame, periods, **options):
    return icfid.cox(
        frame, **{"covariates": ["arm", "z"], "varying": "arm"} | options, periods=periods
    )


@pytest.mark.parametrize("case", RECORDED)
def test_ratios_by_period_are_those_of_coxph(case):
    assert max(peer.gaps(case, RECORDED[case])) <= peer.MOST_GAP


def test_periods_may_begin_between_visits():
    found = fit(drawn(n=20_000, by_period=True), PERIODS).summary()
    assert found["period"].to_list() == ["0 to 7", "7 to 16", "after 16", "all"]
    true = [*EFFECTS["waning"](MIDDLES), 0.3]
    assert (np.abs(found["coef"].to_numpy() - true) < 4 * found["std_error"].to_numpy()).all()


def test_the_smooth_ratio_follows_a_rise_and_fall_and_the_tests_find_it():
    frame = drawn("rise and fall", n=5_000)
    model = fit(frame, None)
    times = np.array([3.0, 11, 20])
    found = model.hazard_ratio(**ARMS, times=times, level=0.9999)
    true = np.exp(EFFECTS["rise and fall"](times))
    assert ((found["conf_low"].to_numpy() < true) & (true < found["conf_high"].to_numpy())).all()
    assert found["conf_high"][1] < min(true[0], true[2])
    tests = model.term_test()
    assert tests["term"].to_list() == ["arm", "arm varies with time", "z"]
    assert tests["p_value"][1] < 1e-10
    assert frame.icfid.cox(covariates=["arm", "z"]).ph_test()["p_value"][0] == tests["p_value"][1]


def test_a_constant_ratio_loses_little():
    frame = drawn("constant", n=2_000)
    plain, smooth = frame.icfid.cox(covariates=["arm", "z"]), fit(frame, None)
    assert smooth.summary()["std_error"][0] < 1.1 * plain.summary()["std_error"][0]
    rough = fit(frame, np.arange(3.0, 24, 3))
    assert (
        plain.diagnostics()["df"][0] < smooth.diagnostics()["df"][0] < rough.diagnostics()["df"][0]
    )


@either_kind
@pytest.mark.parametrize("visits", ["scattered", "exact"])
def test_derivatives_are_those_of_differences(periods, visits):
    fitted = fit(drawn(visits=visits, n=60), periods, varying="z")._model
    constant, model = fitted.pooled.model, fitted.model
    x = constant.standardised(constant.rows.covariates)
    stratum = replace(_stratum(constant, 0, x, model.course), precision=0 * model.beta)
    size = model.beta.size
    point = np.append(model.beta, np.log(model.baselines[0].hazard.h) - stratum.layout.log_lengths)

    def at(parameters):
        loglik, of_beta, on_beta, of_theta, on_theta, shared = stratum.derivatives(
            *np.split(parameters, [size])
        )
        return (
            loglik,
            np.append(of_beta, of_theta),
            np.block([[on_beta, shared.T], [shared, on_theta]]),
        )

    _, score, information = at(point)
    for k, step in enumerate(1e-5 * np.eye(point.size)):
        up, down = at(point + step), at(point - step)
        assert (up[0] - down[0]) / 2e-5 == pytest.approx(score[k], abs=1e-5)
        assert (down[1] - up[1]) / 2e-5 == pytest.approx(information[k], abs=1e-5)
    assert model.scores.sum(axis=0) == pytest.approx(score[size:], abs=1e-8)
    efficient = score[:size] - score[size:] @ model.baselines[0].profile_jacobian
    assert model.scores_of_beta.sum(axis=0) == pytest.approx(efficient, abs=1e-8)


@either_kind
def test_a_curves_jacobian_is_that_of_differences(periods):
    covariance = fit(drawn(), periods)._model._covariance
    model = covariance.model
    (baseline,) = model.baselines

    def curve(step):
        hazard = replace(baseline.hazard, h=baseline.hazard.h * np.exp(step[model.beta.size :]))
        moved = replace(
            model,
            beta=model.beta + step[: model.beta.size],
            baselines=[replace(baseline, hazards=[hazard])],
        )
        return curve_of(replace(covariance, model=moved), np.array([[1.0, 0.7]]), np.zeros(1, int))

    step = np.random.default_rng(0).normal(0, 1e-5, model.beta.size + baseline.hazard.h.size)
    change = (curve(step).survival - curve(-step).survival) / 2
    assert curve(0 * step).jacobian @ step == pytest.approx(change, abs=1e-12)


@either_kind
@pytest.mark.parametrize("visits", ["windows", "exact"])
@pytest.mark.parametrize("given", [None, 5.0])
def test_predictions_are_the_curves(periods, visits, given):
    frame = drawn(visits=visits)
    model = fit(frame, periods)
    predicted = model.predict(frame, times=12, given=given)
    curves = model.survival(12, at=frame.head(4).select("arm", "z"), given=given)
    assert_frame_equal(predicted.head(4)[LIMITS], curves[LIMITS], abs_tol=2e-4)
    if given is None:
        assert model.survival(12)["estimate"][0] == pytest.approx(
            predicted["estimate"].mean(), abs=3e-4
        )
        risks = model.calibration(12, groups=2, rng=0)
        assert risks["predicted"].dot(risks["subjects"]) == pytest.approx(
            (1 - predicted["estimate"]).sum(), rel=1e-4
        )


@either_kind
def test_the_hazards_of_the_curves_have_the_models_ratio(periods):
    model = fit(drawn(), periods)
    rates = model.hazard([9.9, 10.1], at={"arm": [0, 1], "z": 0})["estimate"]
    ratio = model.hazard_ratio(**ARMS, times=10)["estimate"][0]
    assert rates[1] / rates[0] == pytest.approx(ratio, rel=0.03)
    assert model.score()["loglik"][0] == pytest.approx(model.diagnostics()["loglik"][0])
    assert abs(model.residuals()["martingale"].mean()) < 0.01


@either_kind
def test_results_do_not_depend_on_order_unit_or_reference(periods):
    frame = drawn()

    def ratios(frame, unit=1.0, **options):
        model = fit(frame, None if periods is None else unit * periods, **options)
        return model.hazard_ratio(**ARMS, times=unit * MIDDLES)[LIMITS].to_numpy()

    expected = pytest.approx(ratios(frame), rel=1e-5)
    assert ratios(frame.reverse()) == expected
    assert ratios(frame.with_columns(pl.col("left", "right") * 7), 7.0) == expected
    assert ratios(frame, reference={"arm": 1}) == expected


@either_kind
def test_start_stop_rows_strata_and_robust_errors(periods):
    frame = drawn(visits="exact", n=1_000).with_columns(id=ROW, site=ROW % 3, entry=0.0, w=1.0)
    whole = fit(frame, periods, strata="site")
    is_long = pl.col("left") > 10
    early = frame.with_columns(pl.col("left").clip(0, 10), right=pl.when(~is_long).then("right"))
    rows = pl.concat([early, frame.filter(is_long).with_columns(entry=10.0)])
    split = fit(rows, periods, strata="site", entry="entry", id="id")
    asks = [lambda k: k.hazard_ratio(**ARMS, times=MIDDLES), lambda k: k.survival(12, by="arm")]
    copied = fit(pl.concat([frame] * 2), periods, strata="site", cluster="id")
    weighted = fit(frame, periods, strata="site", sampling_weights="w")
    for ask in asks:
        assert_frame_equal(ask(split)[LIMITS], ask(whole)[LIMITS], rel_tol=1e-3)
        width = ask(whole)["conf_high"] - ask(whole)["conf_low"]
        for robust in map(ask, [weighted] + [copied] * (periods is not None)):
            ratios = (robust["conf_high"] - robust["conf_low"]) / width
            assert ratios.to_list() == pytest.approx([1] * len(width), abs=0.12)


def test_tables_and_figures_name_the_periods():
    model = fit(drawn().with_columns(arm=pl.col("arm") == 1), PERIODS)
    names = ["arm=True, 0 to 7", "arm=True, 7 to 16", "arm=True, after 16", "z"]
    assert model.covariance()["term"].to_list() == names
    errors = np.sqrt(np.diag(model.covariance()[names]))
    assert model.summary()["std_error"].to_list() == pytest.approx(errors)
    assert names[1] in repr(model)
    assert sum("7 to 16" in k.get_text() for k in model.plot_forest().get_yticklabels()) == 1
    arms = {"at": {"arm": True}, "versus": {"arm": False}}
    ratios = model.hazard_ratio(**arms, times=[7, 7.01, 20, 99])
    assert_frame_equal(ratios[:3][LIMITS], model.summary()[:3][LIMITS])
    assert ratios[LIMITS].row(3) == (None, None, None)
    efficacy = model.hazard_ratio(**arms, times=7, efficacy=True)
    assert efficacy["conf_low"][0] == 1 - ratios["conf_high"][0]
    ax = model.plot_hazard_ratio(**arms)
    assert (ax.get_yscale(), ax.lines[0].get_ydata()[0]) == ("log", 1)
    assert set(ax.lines[1].get_ydata()) == set(ratios["estimate"][:3])
    assert model.plot_hazard_ratio(**arms, efficacy=True).get_ylabel() == "Efficacy"
    assert (
        model.hazard_ratio(at={"z": 1}, versus={"z": 0})["estimate"][0]
        == model.summary()["estimate"][3]
    )
    with pytest.raises(ValueError, match="give `times`"):
        model.hazard_ratio(**arms)
    with pytest.raises(ValueError, match="plot_hazard_ratio"):
        model.plot(by="arm", annotate=model)


def test_an_arm_with_no_events_in_a_period_has_one_limit():
    frame = drawn(visits="exact").filter((pl.col("arm") == 0) | (pl.col("left") > 7))
    with pytest.warns(icfid.DataWarning, match="In the period 0 to 7"):
        found = fit(frame, PERIODS, covariates="arm").summary()
    events = frame.filter(pl.col("right") <= 7).height
    shares = frame["arm"].sum() / (frame.height - frame["arm"].sum() - events / 2)
    assert found["estimate"][0] is None
    assert found["conf_high"][0] == pytest.approx((0.025 ** (-1 / events) - 1) / shares, rel=0.1)
    assert found["estimate"][1:].null_count() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": [7, 7.000001]}, "No event came in the period from 7 to 7"),
        ({"periods": [7, 30]}, "Follow-up runs from 0 to 24, so no period can begin at 30"),
        ({"periods": [0, 7]}, "no period can begin at 0"),
        ({"varying": "age"}, "'age', which is not a covariate"),
        ({"varying": None}, "`periods` goes with `varying`"),
        ({"cause": "kind"}, "one kind of event"),
    ],
)
def test_a_slip_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit(drawn(visits="exact").with_columns(kind=ROW % 3 + 1), **{"periods": PERIODS} | options)


@either_kind
def test_one_common_visit_shows_no_change(periods):
    frame = pl.DataFrame({"left": [0, 24, 0, 24], "right": [24, None] * 2, "arm": [0, 0, 1, 1]})
    with pytest.raises(icfid.DataError, match="seen at 1 time"):
        fit(pl.concat([frame] * 20), periods, covariates="arm")


def test_curves_do_not_take_dated_events_to_be_timed_like_the_rest():
    is_dated = (ROW % 3 == 0) & pl.col("right").is_finite()
    frame = drawn().with_columns(left=pl.when(is_dated).then("right").otherwise("left"))
    model = fit(frame, PERIODS)
    assert model.summary().height == 4
    with pytest.raises(icfid.DataError, match="same_timing=True"):
        model.survival(12)
    assert fit(frame, PERIODS, same_timing=True).survival(12).height == 1
