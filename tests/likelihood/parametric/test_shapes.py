"""Splines, a Gompertz of either sign, covariates of shape, held parameters and a background."""

import pickle
import warnings
from math import inf

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from benchmarks import shapes
from benchmarks.harness import holds

SIMPLE = ["weibull", "lognormal", "loglogistic", "gamma"]


def table(breaks, *groups):
    ends = {"left": np.array(breaks, float), "right": np.append(breaks[1:], inf)}
    return pl.concat(pl.DataFrame(ends | {"n": n}).with_columns(g=k) for k, n in enumerate(groups))


def exact(*values):
    return pl.DataFrame({"left": np.array(values, float), "right": np.array(values, float)})


def limits(found):
    return found.select("estimate", "conf_low", "conf_high").to_numpy()


@pytest.fixture(scope="module")
def trial():
    return icfid.simulate("trial", 300, rng=0)


@pytest.fixture(scope="module")
def assay():
    doses, dead = np.array([0.0, 1, 2, 4, 8, 16]), np.array([8, 9, 12, 24, 36, 39])
    ends = {"left": np.append(0 * doses, doses), "right": np.append(doses, doses + inf)}
    return pl.DataFrame(ends | {"n": np.append(dead, 40 - dead)})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("truth", shapes.TUNED_ON)
def test_with_no_family_an_odd_curve_is_covered(truth):
    rng = np.random.default_rng(0)
    frames = (shapes.sample(rng, truth, "schedule", False, 150) for _ in range(25))
    cdf = shapes.TRUTHS[truth](shapes.TIMES)
    covered = [holds(icfid.parametric(k).cdf(shapes.TIMES), cdf).mean() for k in frames]
    assert np.mean(covered) + 2.5 * stats.sem(covered) > 0.9


def test_a_simple_family_is_reported_unless_it_is_ruled_out(trial):
    rng = np.random.default_rng(0)
    model = icfid.parametric(shapes.sample(rng, "bathtub", "exact", False, 400))
    assert model.diagnostics()["family"][0] == "spline"
    assert "Beyond 24, where the data end, every number rests on the" in repr(model)
    assert icfid.parametric(trial).diagnostics()["family"][0] in SIMPLE
    assert len(icfid.parametric(trial, family=SIMPLE).diagnostics()) == 4


@pytest.mark.parametrize(
    "options",
    [{"covariates": "arm"}, {"cure": True}, {"entry": "entry"}, {"cluster": "site"}, {"until": 99}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::icfid.DataWarning")
def test_a_spline_with_no_knots_is_the_weibull(trial, options):
    frame = trial.with_columns(site=pl.int_range(pl.len()) // 5)
    if "entry" in options:
        frame = frame.with_columns(entry=pl.min_horizontal("left", 5.0))
    if "until" in options:
        frame = frame.filter(pl.col("right") < inf)
    spline = icfid.parametric(frame, family="spline", knots=0, **options)
    weibull = icfid.parametric(frame, family="weibull", **options)
    for name, at in [("cdf", [5, 40]), ("quantile", 0.3), ("rmst", 80), ("hazard", [3, 9])]:
        assert_allclose(*(limits(getattr(k, name)(at)) for k in (spline, weibull)), rtol=2e-3)
    more = icfid.parametric(frame, family="spline", knots=2, **options).diagnostics()
    assert more["loglik"][0] >= weibull.diagnostics()["loglik"][0] - 1e-6


def test_a_spline_never_falls_across_a_lull():
    frame = table([0, 1, 2, 3, 10, 20, 21, 22], [30, 30, 20, 0, 0, 40, 30, 10]).filter(
        pl.col("n") > 0
    )
    model = icfid.parametric(frame, family="spline", knots=4, weights="n")
    curve = limits(model.cdf(np.linspace(0.1, 22, 120)))
    assert (np.diff(curve[:, 0]) > 0).all()
    assert curve[40, 1] < 0.5 < curve[40, 2]


def test_a_splines_parameters_give_its_curve(trial):
    model = icfid.parametric(trial, family="spline", knots=[15, 25], covariates="age")
    gammas, knots = np.split(model.parameters()["estimate"].to_numpy(), 2)
    times = np.array([3.0, 20, 45, 200])
    x = np.log(times) - 60 * model.summary()["coef"][0]
    first, *inner, last = np.log(knots)
    cubes = [np.maximum(x - k, 0) ** 3 for k in (first, *inner, last)]
    shares = [(last - k) / (last - first) for k in inner]
    terms = [cubes[j] - k * cubes[0] - (1 - k) * cubes[-1] for j, k in enumerate(shares, 1)]
    expected = np.exp(-np.exp(gammas @ [1 + 0 * x, x, *terms]))
    assert_allclose(model.survival(times, at={"age": 60})["estimate"], expected, rtol=1e-8)
    law = pickle.loads(pickle.dumps(model)).to_scipy(at={"age": 60})
    assert_allclose(law.sf(times), expected, rtol=1e-8)
    assert law.mean() == pytest.approx(model.mean(at={"age": 60})["estimate"][0], rel=1e-4)


def test_a_gompertz_with_a_falling_hazard_leaves_survivors():
    model = icfid.parametric(
        table([0, 6, 12, 18, 24], [30, 14, 7, 4, 45]), family="gompertz", weights="n"
    )
    assert model.parameters()["estimate"][0] == pytest.approx(-0.0803, abs=5e-5)
    assert model.diagnostics()["loglik"][0] == pytest.approx(-131.07, abs=5e-3)
    assert model.survival(120)["estimate"][0] == pytest.approx(0.393, abs=5e-4)
    assert model.quantile(0.7)["estimate"][0] is None


def test_a_gompertz_has_hazard_ratios(trial):
    model = icfid.parametric(trial, family="gompertz", covariates="arm")
    ratio = model.summary()["estimate"][0]
    log_survival = np.log(model.survival([10, 40], by="arm")["estimate"].to_numpy())
    assert_allclose(log_survival[2:] / log_survival[:2], ratio)
    between = model.hazard_ratio(at={"arm": "treated"}, versus={"arm": "control"})
    assert_allclose(limits(between), limits(model.summary(ratio="hazard")))
    with pytest.raises(ValueError, match="no hazard ratio"):
        icfid.parametric(trial, covariates="arm").hazard_ratio(
            at={"arm": "treated"}, versus={"arm": "control"}
        )


@pytest.mark.filterwarnings("ignore::icfid.DataWarning")
@pytest.mark.parametrize("families", [["lognormal", "gompertz"], ["weibull", "normal"]])
def test_families_with_no_ratio_in_common_still_give_curves(trial, families):
    model = icfid.parametric(trial, family=families, covariates="arm")
    assert np.isfinite(limits(model.compare(by="arm", times=20))).all()
    assert "no kind of ratio in common" in repr(model)
    with pytest.raises(ValueError, match="no kind of ratio in common"):
        model.summary()


def test_a_cured_share_of_zero_does_not_silence_a_misfit():
    frame = table([0, 10, 100, 1000, 2000, 3000], [20, 5, 5, 10, 60, 900])
    with pytest.warns(icfid.DataWarning, match="does not fit"):
        icfid.parametric(frame, family="weibull", cure=True, weights="n")


@pytest.mark.filterwarnings("ignore::icfid.DataWarning")
def test_the_test_of_fit_keeps_its_size_with_long_windows():
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(20):
        delay = rng.lognormal(1.6, 0.5, 150)
        width = rng.choice([3.0, 50.0], 150)
        start = -width * rng.random(150)
        frame = pl.DataFrame({"a": start, "b": np.minimum(start + width, delay), "c": delay})
        model = icfid.delay(frame, ["a", "b"], "c", family="lognormal", complete=True)
        p_values.append(model.diagnostics()["lack_of_fit_p"][0])
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_a_family_with_no_maximum_does_not_give_the_estimates():
    frame = pl.concat([exact(2, 2.5, 3, 4, 6, 11), exact(*[24] * 6).with_columns(right=inf)])
    model = icfid.parametric(frame, family=[*SIMPLE, "generalized_gamma"])
    assert 0.565 < model.survival(12)["estimate"][0] < 0.605


def test_unequal_shapes_are_found_and_can_be_fitted():
    frame = table([0, 5, 10, 15], [8, 4, 3, 10], [1, 6, 10, 8])
    options = {"family": "weibull", "weights": "n"}
    with pytest.warns(icfid.DataWarning, match="shapes differ.*shape_covariates"):
        icfid.parametric(frame, covariates="g", **options)
    model = icfid.parametric(frame, covariates="g", shape_covariates="g", **options)
    assert_allclose(model.quantile(0.1, by="g")["estimate"], [0.975, 6.874], atol=1e-3)
    apart = icfid.parametric(frame, by="g", **options).parameters()["estimate"]
    assert model.summary()["estimate"][1] == pytest.approx(apart[2] / apart[0], rel=1e-5)


def test_covariates_act_on_the_cured_share_unless_it_is_common():
    frame = table([0, 2, 4, 6, 8], [10, 40, 25, 5, 20], [5, 20, 12, 3, 60])
    options = {"family": "weibull", "weights": "n", "covariates": "g"}
    found = icfid.parametric(frame, cure=True, **options).summary()
    assert found["term"].to_list() == ["g", "cured: g"]
    assert_allclose(found["estimate"], [1, 6], rtol=0.02)
    with pytest.warns(icfid.DataWarning, match="shapes differ"):
        common = icfid.parametric(frame, cure=[], **options).summary(level=0.99)
    assert common["p_value"][0] > 0.01
    assert common["conf_low"][0] < 1


def test_natural_mortality_is_allowed_for(assay):
    model = icfid.parametric(assay, family="loglogistic", background=True, weights="n")
    found = model.quantile([0.5, 0.1])
    assert_allclose(found["estimate"], [4.00, 1.76], atol=5e-3)
    assert found["among"][0] == "those without the background"
    assert "without the background" in model.table()[-1, 0]
    assert_allclose(limits(model.cdf(0)), limits(model.parameters())[2:], rtol=1e-3)
    steps = np.linspace(0, 10, 401)[1::2]
    area = 10 * model.survival(steps)["estimate"].mean()
    assert model.rmst(10)["estimate"][0] == pytest.approx(area, rel=1e-4)
    with pytest.raises(icfid.DataError, match="background=True"):
        icfid.parametric(assay, family="loglogistic", weights="n")


def test_a_held_shape_of_one_is_the_exponential(trial):
    held = icfid.parametric(trial, family="weibull", fixed={"shape": 1}, covariates="arm")
    with warnings.catch_warnings(action="ignore"):
        plain = icfid.parametric(trial, family="exponential", covariates="arm")
    assert_allclose(limits(held.summary()), limits(plain.summary()), rtol=1e-4)
    assert held.diagnostics()["aic"][0] == pytest.approx(plain.diagnostics()["aic"][0])
    assert_allclose(limits(held.parameters())[0], 1)


@pytest.mark.filterwarnings("ignore::icfid.DataWarning")
@pytest.mark.parametrize("family", [*SIMPLE, "generalized_gamma", "gompertz", "normal", "logistic"])
def test_a_parameter_held_at_its_estimate_changes_no_other(trial, family):
    options = {"family": family, "covariates": "age"}
    free = icfid.parametric(trial, **options).parameters()
    for name, value in free.select("parameter", "estimate").rows()[
        : 1 if family == "gamma" else None
    ]:
        held = icfid.parametric(trial, fixed={name: value}, **options).parameters()
        assert_allclose(held["estimate"], free["estimate"], rtol=1e-4)


def test_weibayes_with_no_failures_has_the_exact_limit():
    with pytest.warns(icfid.ConvergenceWarning):
        model = icfid.parametric(
            exact(*[100] * 10).with_columns(right=inf), family="weibull", fixed={"shape": 2}
        )
    assert model.parameters()["conf_low"][1] == pytest.approx(
        100 * np.sqrt(10 / -np.log(0.025)), rel=1e-3
    )


def test_a_delay_may_be_negative():
    cases = pl.DataFrame({"a": [0] * 7, "b": [-2, 0, 1, 3, 4, 6, 9]})
    model = icfid.delay(cases, "a", "b", step=1, family="normal")
    assert_allclose(model.parameters()["estimate"], [3.00, 3.44], atol=5e-3)
    daily = model.daily()
    assert daily["day"][0] < 0
    assert daily["estimate"].sum() == pytest.approx(1, abs=0.002)
    # These are the conditions of EpiEstim's `check_si_distr`.
    later = model.daily(for_epiestim=True)
    assert (later["day"][0], later["estimate"][0]) == (0, 0)
    assert later["estimate"].sum() == pytest.approx(1, abs=0.002)
    positive = daily.filter(pl.col("day") > 0)["estimate"]
    assert_allclose(later["estimate"][1:6], positive[:5] / positive.sum(), rtol=2e-3)


def test_a_delays_advice_names_only_what_it_takes():
    rng = np.random.default_rng(0)
    cases = pl.DataFrame({"a": 0, "b": rng.poisson(rng.choice([3, 20], 300))})
    with pytest.warns(icfid.DataWarning, match='Try family="spline"'):
        icfid.delay(cases, "a", "b", step=1, family="gamma", complete=True)
    model = icfid.delay(cases, "a", "b", step=1, family="spline", complete=True)
    assert model.cdf(10)["estimate"][0] == pytest.approx((cases["b"] < 10).mean(), abs=0.03)


def test_three_normal_values_give_students_interval():
    values = np.array([9, 10, 12])
    expected = stats.t.interval(0.95, 2, values.mean(), stats.sem(values))
    assert_allclose(
        limits(icfid.parametric(exact(*values), family="normal").mean())[0, 1:], expected, rtol=1e-4
    )


def test_a_hazard_is_drawn_at_each_time(cosmesis):
    model = icfid.parametric(cosmesis, family="lognormal")
    law = model.to_scipy()
    curve, overlay = model.plot("hazard", horizon=100, overlay=law).lines[1::-1]
    for line, rtol in ((curve, 1e-3), (overlay, 0.02)):
        times, hazard = line.get_xydata()[line.get_xdata() > 3][:-1].T
        assert_allclose(hazard, law.pdf(times) / law.sf(times), rtol=rtol)
    assert curve.get_xydata()[0] == pytest.approx([0, 0], abs=1e-6)
    signed = icfid.parametric(exact(-4, -1, 0.5, 2, 3, 6), family="normal")
    assert signed.plot("hazard", given=0).lines[0].get_xdata()[0] == 0


def test_a_nearly_lognormal_gamma_is_a_distribution():
    values = np.exp(stats.norm.ppf((np.arange(40) + 0.5) / 40))
    law = icfid.parametric(exact(*values), family="generalized_gamma").to_scipy()
    assert law.median() == pytest.approx(1, abs=1e-3)
    assert law.cdf(np.e) == pytest.approx(0.845, abs=0.005)


def test_the_covariance_has_every_parameter_of_every_group(trial):
    found = icfid.parametric(trial, family="weibull", by="arm").covariance()
    assert found["term"].to_list() == ["log(shape)", "log(scale)"] * 2
    model = icfid.parametric(trial, family="weibull", covariates="arm")
    whole = model.covariance(parameters=True)
    assert whole[2, 3] == pytest.approx(model.covariance()[0, 1])
    widths = np.diff(np.log(limits(model.parameters())[:, 1:]))[:, 0]
    assert_allclose(3.92 * np.sqrt([whole[0, 1], whole[1, 2]]), widths, rtol=0.03)


@pytest.mark.filterwarnings("ignore::icfid.DataWarning")
@pytest.mark.parametrize(
    "options",
    [{"family": "weibull"}, {"family": "gompertz"}, {"family": "lognormal", "cluster": "site"}],
    ids=str,
)
def test_draws_spread_as_the_limits_do(trial, options):
    frame = trial.head(100).with_columns(site=pl.int_range(pl.len()) // 3)
    model = icfid.parametric(frame, covariates="arm", **options)
    count = 4000
    values = model.parameter_draws(count, rng=0)["value"].to_numpy().reshape(count, -1)
    _, low, high = np.vstack([limits(model.parameters()), np.log(limits(model.summary()))]).T
    outside = np.array([(values < low).mean(axis=0), (values > high).mean(axis=0)])
    # Beside the Monte Carlo error, a profile limit and a marginal one differ a little.
    assert np.abs(outside - 0.025).max() < 4 * np.sqrt(0.025 * 0.975 / count) + 0.005


def test_a_mean_with_no_upper_limit_names_the_tail():
    frame = pl.concat(
        [exact(2.4, 3.1, 4.4, 6, 15, 60), table([0, 2], [5, 0]).head(1).select("left", "right")]
    )
    with pytest.warns(icfid.DataWarning, match="no upper limit.*log-logistic tail"):
        assert icfid.parametric(frame).mean()["conf_high"][0] is None


@pytest.mark.parametrize("options", [{"by": "arm"}, {"covariates": "arm"}], ids=str)
def test_a_weibulls_difference_is_drawn_with_no_warning(options):
    model = icfid.parametric(icfid.simulate("trial", 200, rng=1), family="weibull", **options)
    assert model.plot_difference(by="arm").lines


def test_paper_has_a_line_for_each_setting_and_groups_have_panels(trial):
    model = icfid.parametric(trial, family="weibull", covariates="arm")
    ax = model.plot_probability(by="arm", rng=0)
    assert [text.get_text() for text in ax.get_legend().texts][:2] == ["control", "treated"]
    aged = icfid.parametric(trial, family="weibull", covariates="age")
    lines = aged.plot_probability(at={"age": [30.5, 99.5]}, rng=0).lines
    assert sum(np.isfinite(line.get_ydata()).sum() > 10 for line in lines) == 2
    titles = [one.get_title("left") for one in model.plot(by="arm", panels=True).figure.axes]
    assert titles == ["control: Weibull", "treated: Weibull"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("family", ["gompertz", None])
@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_a_change_of_unit_only_rescales(family, unit):
    frame = shapes.sample(np.random.default_rng(0), "two humps", "schedule", True, 300)
    scaled = frame.with_columns(pl.col("left", "right") * unit)
    ours, theirs = (icfid.parametric(k, family=family, covariates="arm") for k in (frame, scaled))
    assert_allclose(unit * limits(ours.quantile()), limits(theirs.quantile()), rtol=1e-4)
