import datetime as dt
import pickle
from math import inf

import duckdb
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from benchmarks import cox as study
from benchmarks.harness import holds
from tests.helpers import Z, column, rows_frame

pytestmark = pytest.mark.filterwarnings("ignore:.*neither end")
BOTH = ["arm", "z"]


def sample(design="like visits", shape="lognormal", n=400, rng=0):
    return study.DESIGNS[design][0](np.random.default_rng(rng), shape, n)


@pytest.fixture(scope="module")
def frame():
    """Every kind of row, with a site and a dose that have no effect."""
    found, row = sample("delayed entry"), pl.int_range(pl.len())
    exact = (row % 5 == 0) & (pl.col("event") < 50)
    return found.with_columns(
        *(pl.when(exact).then("event").otherwise(end).alias(end) for end in ("left", "right")),
        site=row % 2,
        dose=(row % 3).replace_strict({0: "none", 1: "low", 2: "high"}),
    ).with_columns(site=(row // 2) % 2)


def numbers(table):
    return np.array([column(table, name) for name in ("estimate", "conf_low", "conf_high")])


def test_one_common_visit_gives_the_complementary_log_log_model():
    counts = np.array([30, 70, 45, 55])
    frame = rows_frame([(0, 6), (6, inf)] * 2).with_columns(arm=pl.Series([0, 0, 1, 1]), w=counts)
    model = icfid.cox(frame, covariates="arm", weights="w")
    hazards = -np.log(counts[1::2] / 100)
    variance = np.sum(counts[::2] / counts[1::2] / 100 / hazards**2)
    found = model.summary().row(0, named=True)
    assert found["estimate"] == pytest.approx(hazards[1] / hazards[0], rel=1e-4)
    assert found["std_error"] == pytest.approx(np.sqrt(variance), rel=1e-3)
    assert_allclose(model.survival(6, by="arm")["estimate"], [0.7, 0.55], rtol=1e-4)
    assert model.ph_test()["p_value"][0] is None


@pytest.mark.parametrize("design", study.DESIGNS)
def test_coefficients_and_curves_cover(design):
    rng, repeats = np.random.default_rng(0), 120
    found = np.array([study.study(rng, design, "rising", 300) for _ in range(repeats)])
    error = Z * np.sqrt(0.05 * 0.95 / repeats)
    assert found[:, :2].mean(axis=0).min() >= 0.95 - error
    assert np.nanmean(found[:, 5:]) >= 0.95 - error
    assert found[:, 4].mean() <= 0.05 + error  # the test of proportional hazards


def test_adjusted_curves_cover_the_mean_over_the_population():
    z, repeats = stats.norm.ppf((np.arange(2000) + 0.5) / 2000), 150
    risks = np.exp(np.add.outer(study.COEFFICIENTS[0] * np.arange(2), study.COEFFICIENTS[1] * z))
    truth = np.exp(-risks * study.cumulative_hazard("lognormal", 20.0)).mean(axis=1)
    curves = [
        icfid.cox(sample(n=200, rng=k), covariates=BOTH).survival(20, by="arm")
        for k in range(repeats)
    ]
    assert np.mean([holds(one, truth) for one in curves]) >= 0.95 - Z * np.sqrt(0.0475 / repeats)
    estimate, low, high = np.array(list(map(numbers, curves))).transpose(1, 0, 2)
    assert_allclose(
        (high - low).mean(axis=0) / 3.92, estimate.std(axis=0), rtol=Z / np.sqrt(2 * repeats)
    )


def test_crossing_hazards_fail_the_test_of_proportionality():
    arms = (
        sample(shape=shape).with_columns(shape=pl.lit(shape)) for shape in ("rising", "falling")
    )
    found = icfid.cox(pl.concat(arms), covariates=["shape", "z"]).ph_test()
    assert found["term"].to_list() == ["shape", "z"]
    assert found["p_value"][0] < 1e-10


def test_categories_are_contrasts_in_the_order_given(frame):
    frame = frame.drop("entry")

    def terms(frame, **options):
        return icfid.cox(frame, covariates=["z", "dose", "arm"], **options).summary()

    assert terms(frame)["term"].to_list() == ["z", "dose=low", "dose=none", "arm"]
    named = terms(frame, reference={"dose": "none", "arm": 1})
    assert named["term"].to_list() == ["z", "dose=high", "dose=low", "arm=0"]
    assert_allclose(named["coef"].gather([1, 3]), -terms(frame)["coef"].gather([2, 3]), atol=1e-5)
    typed = frame.cast({"dose": pl.Enum(["none", "low", "high", "unused"]), "arm": pl.Boolean})
    assert terms(typed)["term"].to_list() == ["z", "dose=low", "dose=high", "arm=True"]
    assert named.columns == [
        "term",
        "estimate",
        "conf_low",
        "conf_high",
        "p_value",
        "coef",
        "std_error",
    ]


def test_a_terms_test_does_not_depend_on_its_reference(frame):
    frame = frame.drop("entry")
    models = [
        icfid.cox(frame, covariates=["dose", "z"], reference={"dose": k}) for k in ("low", "none")
    ]
    for method, df in (("term_test", [2, 1]), ("ph_test", [4, 2])):
        one, other = (getattr(model, method)() for model in models)
        assert one["df"].to_list() == df
        assert_allclose(one["statistic"], other["statistic"], rtol=1e-3)
    assert models[0].term_test()["p_value"][1] == models[0].summary()["p_value"][2]


def test_a_formula_makes_interactions_and_splines(frame):
    frame = frame.drop("entry")
    by_hand = frame.with_columns(both=pl.col("arm") * pl.col("z"))
    expected = icfid.cox(by_hand, covariates=["dose", "arm", "z", "both"])
    model = icfid.cox(frame, formula="dose + arm * z")
    assert_allclose(numbers(model.summary()), numbers(expected.summary()), rtol=1e-5)
    curve = model.survival(20, at={"arm": 1, "z": 2})
    assert_allclose(
        numbers(curve), numbers(expected.survival(20, at={"arm": 1, "z": 2, "both": 2})), rtol=1e-5
    )
    spline = icfid.cox(frame, formula="~ bs(z, df=4) + dose - 1")
    assert spline.term_test()["term", "df"].rows() == [("bs(z, df=4)", 4), ("dose", 2)]
    assert spline.survival(20, at={"z": [-1, 1]})["estimate"].diff()[1] < 0


def test_counts_are_repeated_rows_and_sampling_weights_have_no_scale(frame):
    frame = frame.drop("entry")
    counted = frame.with_columns(n=1 + pl.int_range(pl.len()) % 3, w=pl.col("z").abs() + 0.5)
    repeated = counted[np.arange(len(frame)).repeat(counted["n"])].with_columns(pl.col("w") * 1e4)
    for options in ({}, {"sampling_weights": "w"}):
        one = icfid.cox(counted, covariates=BOTH, weights="n", **options)
        other = icfid.cox(repeated, covariates=BOTH, **options)
        for ask in (lambda m: numbers(m.summary()), lambda m: numbers(m.survival(20, by="arm"))):
            assert_allclose(ask(one), ask(other), rtol=1e-5)
        assert_allclose(one.ph_test()["statistic"], other.ph_test()["statistic"], rtol=1e-4)


@pytest.mark.parametrize("library", ["polars", "pandas", "lazy", "duckdb"])
def test_dates_and_every_library_give_the_same_model(frame, library):
    born = pl.lit(dt.datetime(2001, 1, 1)) + pl.duration(days=pl.int_range(pl.len()))
    times = ("entry", "left", "right")
    days = frame.with_columns((pl.col(times) * 30).round().replace(inf, None), born=born)
    days = days.filter((pl.col("right") > pl.col("entry")).fill_null(True))
    dated = days.with_columns(
        (pl.col("born") + pl.duration(days=pl.col(k).cast(pl.Int64))).alias(k) for k in times
    )
    given = {
        "polars": lambda: dated,
        "pandas": dated.to_pandas,
        "lazy": dated.lazy,
        "duckdb": lambda: duckdb.from_arrow(dated.to_arrow()),
    }[library]()
    options = {"covariates": ["dose", "z"], "entry": "entry", "strata": "site"}
    model = pickle.loads(pickle.dumps(icfid.cox(given, origin="born", unit="weeks", **options)))
    expected = icfid.cox(days, **options)
    assert type(model.summary()).__module__.startswith(
        "pandas" if library == "pandas" else "polars"
    )
    assert_allclose(numbers(model.summary()), numbers(expected.summary()), rtol=1e-5)
    assert_allclose(numbers(model.survival(100)), numbers(expected.survival(700)), rtol=1e-5)


def test_curves_are_keyed_by_what_was_set(frame):
    model = icfid.cox(frame, covariates=["dose", "z"], strata="site", entry="entry")
    assert model.survival([30, 10])["site", "time"].rows() == [(0, 30), (0, 10), (1, 30), (1, 10)]
    assert model.survival(9, at={"z": [0, 1], "site": 1})["z", "site"].rows() == [(0, 1), (1, 1)]
    assert model.survival(9, by="dose")["dose"].to_list() == ["high", "low", "none"]
    one = {"dose": "low", "z": 0.5, "site": 0}
    early, late, past = model.survival([10, 30, 500], at=one)["estimate"]
    given = model.survival([5, 30], at=one, given=10)
    assert given["estimate"].to_list() == pytest.approx([1, late / early])
    assert (past, given["conf_low"][0]) == (None, 1)


def test_delayed_entry_on_real_data(shared):
    cohort = shared("data/mhcps.csv")
    found = icfid.cox(cohort, entry="entry").survival([60, 80], given=70)
    assert found["estimate"].to_list() == [None, pytest.approx(0.50, abs=0.02)]
    assert (
        icfid.cox(cohort.drop("entry")).survival(80, given=70)["conf_low"][0]
        > found["conf_high"][1]
    )


def test_an_age_scale_needs_no_entry():
    ages = pl.col("left", "right") + 400
    shifted = sample(shape="rising").with_columns(ages)
    found = icfid.cox(shifted.filter(pl.col("left") > 0), covariates=BOTH)
    assert found.survival(390)["estimate"][0] > 0.99
    assert holds(found.summary(), np.exp(study.COEFFICIENTS)).all()


def test_it_prints_and_draws(frame):
    marked = frame.with_columns(pl.col("dose").replace("low", "<b>$x^$"))
    model = icfid.cox(marked, covariates=["dose", "z"], entry="entry")
    assert "400 subjects" in repr(model)
    assert f"{model.summary()['estimate'][2]:.2f} (" in repr(model).splitlines()[-1]
    assert (
        "<b>"
        not in icfid.cox(
            marked, covariates="dose", reference={"dose": "none"}, entry="entry"
        )._repr_html_()
    )
    ax = model.plot("cdf", by="dose")
    times, drawn = np.array(ax.lines[0].get_data())[:, 1:]
    times, drawn = times[~np.isnan(drawn)], drawn[~np.isnan(drawn)]
    assert_allclose(drawn, 1 - model.survival(times, at={"dose": "<b>$x^$"})["estimate"])
    forest = model.plot_forest()
    assert_allclose(forest.lines[1].get_xdata(), model.summary()["estimate"])
    for axes in (ax, forest):
        axes.figure.canvas.draw()
    plt.close("all")
