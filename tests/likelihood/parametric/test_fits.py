"""Maxima that peers get wrong, data with no maximum, and limits against exact ones."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import icfid

INF = np.inf


def counted(*rows):
    return pl.DataFrame(rows, {"left": float, "right": float, "n": int}, orient="row")


def weibull(frame, **options):
    return icfid.parametric(frame, family="weibull", weights="n", **options)


def limits(table):
    return table["estimate", "conf_low", "conf_high"].to_numpy()


def test_one_far_failure_counts():
    with pytest.warns(icfid.DataWarning, match="Weibull family does not fit"):
        model = weibull(counted((8, 9, 200), (9, 10, 600), (10, 11, 200), (40, 41, 1)))
    assert_allclose(model.parameters()["estimate"], [3.7416, 10.068], rtol=5e-5)


def test_four_failures_among_five_thousand():
    model = weibull(counted((0, 6, 2), (6, 48, 1), (48, 500, 1), (500, INF, 5000)))
    assert model.parameters()["estimate"][0] == pytest.approx(0.1507, abs=5e-5)


def test_a_very_narrow_interval_is_an_exact_time():
    narrow, exact = (
        weibull(counted(*((t, t + h, 1) for t in (2, 3, 5, 7, 11)))) for h in (1e-13, 0)
    )
    assert narrow.parameters()["estimate"][0] == pytest.approx(1.867, abs=5e-4)
    assert_allclose(limits(narrow.parameters()), limits(exact.parameters()), rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_the_shape_is_the_same_in_every_unit(unit):
    rows = (1, 2, 3), (2, 4, 8), (4, 6, 6), (6, INF, 3)
    model = weibull(counted(*((unit * a, unit * b, n) for a, b, n in rows)))
    assert model.parameters()["estimate"][0] == pytest.approx(2.3746, abs=5e-5)


def test_a_left_end_of_zero_is_left_censored_and_an_event_at_zero_is_refused():
    rows = (2, 4, 8), (4, 6, 6), (6, INF, 3)
    zero, blank = (weibull(counted((left, 2, 3), *rows)).parameters() for left in (0, None))
    assert zero.equals(blank)
    with pytest.raises(
        icfid.DataError,
        match=r"event at time 0.*\(first: row 3\).\n.*background=True.*If it came before",
    ):
        weibull(counted(*rows, (0, 0, 1)))


NO_MAXIMUM = {
    "one common visit": ([(0, 12, 6), (12, INF, 14)], "fix shape, scale"),
    "no events": ([(12, INF, 20)], "fix shape, scale"),
    "a shared point": ([(1, 5, 4), (2, 6, 5), (3, 9, 3)], "fix shape"),
    "a lone last event": ([(1, INF, 3), (2, INF, 4), (5, 5, 1)], "fix shape"),
    "prevalence that falls": ([(0, 1, 8), (1, INF, 2), (0, 9, 3), (9, INF, 7)], "fix scale"),
}


@pytest.mark.parametrize("case", NO_MAXIMUM)
def test_without_a_maximum_it_says_what_is_not_fixed(case):
    rows, loose = NO_MAXIMUM[case]
    with pytest.warns(icfid.ConvergenceWarning, match=f"no finite maximum.*{loose}"):
        model = weibull(counted(*rows))
    assert model.parameters()["estimate"][0] == (0 if "falls" in case else None)
    assert not model.diagnostics()["converged"][0]
    assert np.isfinite(limits(model.cdf([1, 4, 12, 30]))[:, 1:]).all()


def depth(n, parameters=2):
    return n * np.log1p(stats.t.ppf(0.975, n - parameters) ** 2 / (n - parameters)) / 2


@pytest.mark.filterwarnings("ignore::icfid.ConvergenceWarning")
@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic", "gamma", "normal"])
def test_one_common_visit_gives_the_binomial_likelihoods_limits(family):
    frame = counted(*NO_MAXIMUM["one common visit"][0]).with_columns(
        pl.col("left").replace(0, None)
    )
    table = limits(icfid.parametric(frame, family=family, weights="n").cdf([6, 12, 24]))

    def short(p):
        return stats.binom.logpmf(6, 20, p) - stats.binom.logpmf(6, 20, 0.3) + depth(20)

    low, high = optimize.brentq(short, 0.01, 0.3), optimize.brentq(short, 0.3, 0.9)
    assert_allclose(table, [[np.nan, 0, high], [0.3, low, high], [np.nan, low, 1]], atol=2e-3)


@pytest.mark.filterwarnings("ignore::icfid.ConvergenceWarning")
def test_no_events_give_an_upper_limit_and_a_least_median():
    model = weibull(counted((12, INF, 20)))
    assert_allclose(limits(model.cdf(12))[0], [0, 0, 1 - 0.025 ** (1 / 20)], atol=1e-3)
    assert_allclose(limits(model.quantile())[0], [np.nan, 12, np.nan], rtol=0.01)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
def test_a_spike_on_one_exact_time_fixes_nothing(family):
    frame = counted((3, 3, 1), (5, INF, 14))
    with pytest.warns(icfid.ConvergenceWarning, match="no finite maximum"):
        model = icfid.parametric(frame, family=family, cure=True, weights=frame.columns[2])
    assert_allclose(limits(model.cdf(10))[0], [np.nan, 0, 1])
    assert np.isnan(limits(model.quantile(0.05))[0, [0, 2]]).all()


def test_two_events_cannot_show_that_the_rest_are_cured():
    frame = counted((3, 3, 1), (3.3, 3.3, 1), (5, INF, 13))
    model = icfid.parametric(frame, family="loglogistic", cure=True, weights=frame.columns[2])
    assert model.parameters()["conf_low"][2] < 0.01


def test_a_normal_linear_model_gives_students_limits():
    rng = np.random.default_rng(0)
    x = rng.normal(size=12)
    y = 2 * x + rng.normal(size=12) - 1
    model = icfid.parametric(
        pl.DataFrame({"left": y, "right": y, "x": x}), family="normal", covariates="x"
    )
    line = stats.linregress(x, y)
    half = stats.t.ppf(0.975, 10) * line.stderr
    assert_allclose(limits(model.summary())[0], line.slope + np.array([0, -half, half]), rtol=1e-4)
    assert model.summary(level=1 - model.summary()["p_value"][0])["conf_low"][0] == pytest.approx(
        0, abs=1e-3
    )


def test_the_limits_are_the_extremes_over_a_grid_of_the_region():
    frame = counted((0, 2, 2), (2, 4, 4), (4, 6, 3), (5, 5, 1), (6, INF, 5))
    model = weibull(frame)
    shape, scale = np.meshgrid(np.geomspace(0.4, 5, 500), np.geomspace(2, 30, 500))
    law = stats.weibull_min(shape.ravel(), scale=scale.ravel())
    loglik = sum(
        n * np.log(law.pdf(a) if a == b else law.sf(a) - law.sf(b) + 1e-300)
        for a, b, n in frame.rows()
    )
    df = 15 - 2 + 1 / 15  # the scale is not counted for the one exact time
    inside = loglik > loglik.max() - 7.5 * np.log1p(stats.t.ppf(0.975, df) ** 2 / df)
    law = stats.weibull_min(shape.ravel()[inside], scale=scale.ravel()[inside])
    steps = np.linspace(0, 1, 401)[1::2, None]
    expected = {
        ("cdf", 0.5, None): law.cdf(0.5),
        ("survival", 15, None): law.sf(15),
        ("survival", 8, 3): law.sf(8) / law.sf(3),
        ("quantile", 0.1, None): law.ppf(0.1),
        ("quantile", 0.5, 3): law.isf(law.sf(3) / 2),
        ("rmst", 10, None): 10 * law.sf(10 * steps).mean(axis=0),
        ("time_lost", 10, 3): 7 * (1 - law.sf(3 + 7 * steps) / law.sf(3)).mean(axis=0),
        ("hazard", (3, 7), None): (law.sf(3) - law.sf(7))
        / (4 * law.sf(3 + 4 * steps).mean(axis=0)),
        ("mean", None, None): law.mean(),
        ("std", None, None): law.std(),
    }
    for (name, at, given), values in expected.items():
        table = getattr(model, name)(*[at] * (at is not None), given=given)
        # A step of the grid is 0.5% of each parameter, and it can only fall short of the edge.
        low, high = limits(table)[0, 1:]
        short = np.array([values.min() - low, high - values.max()]) / (high - low)
        assert ((short > -1e-3) & (short < 0.02)).all(), name


@pytest.mark.filterwarnings("ignore::icfid.DataWarning")
@pytest.mark.parametrize(
    "family",
    [
        "exponential",
        "weibull",
        "lognormal",
        "loglogistic",
        "gamma",
        "generalized_gamma",
        "gompertz",
        "normal",
        "logistic",
    ],
)
def test_every_estimate_is_that_of_the_scipy_distribution(family):
    time = 10 * np.random.default_rng(0).weibull(2.5, 150)
    model = icfid.parametric(
        pl.DataFrame({"left": np.floor(time), "right": np.ceil(time)}), family=family
    )
    law = model.to_scipy()
    later = law.expect(lb=8, conditional=True)
    for table, expected in (
        (model.cdf(7), law.cdf(7)),
        (model.quantile(0.9), law.ppf(0.9)),
        (model.mean(), law.mean()),
        (model.std(), law.std()),
        (model.mean(given=8), later),
        (model.std(given=8), law.expect(lambda t: (t - later) ** 2, lb=8, conditional=True) ** 0.5),
        (model.rmst(12), law.expect(lb=0, ub=12) + 12 * law.sf(12)),
    ):
        estimate, low, high = limits(table)[0]
        assert estimate == pytest.approx(expected, rel=1e-5)
        assert low < estimate < high


def test_a_choice_has_the_best_estimates_and_limits_that_hold_its_own(cosmesis):
    model = icfid.parametric(cosmesis)
    table = model.diagnostics()
    assert table["aic"].is_sorted()
    ours, alone = (
        limits(k.quantile([0.05, 0.95]))
        for k in (model, icfid.parametric(cosmesis, family=table["family"][0]))
    )
    assert_allclose(ours[:, 0], alone[:, 0])
    assert (ours[:, 1] <= alone[:, 1]).all()
    assert ours[1, 2] > 1.2 * alone[1, 2]


def test_chickweed(shared):
    model = icfid.parametric(
        shared("data/chickweed.csv"), family="loglogistic", cure=True, weights="count"
    )
    assert_allclose(model.parameters()["estimate"], [20.77, 196.05, 1 - 0.2001], rtol=2e-4)
    assert model.quantile([0.1, 0.5])["estimate"].is_null().to_list() == [False, True]


def test_daphnids(shared):
    rows = shared("data/daphnids.csv").rename({"time": "hours"})
    frame = icfid.from_current_status(rows, "dose", "no", total="total")
    medians = icfid.parametric(frame, family="loglogistic", by="hours").quantile()
    assert_allclose(medians["estimate"], [5134, 1509], atol=0.5)
