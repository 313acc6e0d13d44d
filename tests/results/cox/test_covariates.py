"""Covariates and formulas mean what the caller wrote, in every library."""

import datetime as dt
from decimal import Decimal
from math import inf

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from tests.helpers import ALPHA, column, rows_frame

ROW = pl.int_range(pl.len())
LIBRARIES = {"polars": lambda f: f, "pandas": pl.DataFrame.to_pandas, "lazy": pl.DataFrame.lazy}


@pytest.fixture(scope="module")
def trial():
    frame = icfid.simulate("trial", 600, rng=1).filter(
        (pl.col("left") > 0) | pl.col("right").is_finite()
    )
    return frame.with_columns(pl.col("age").cast(pl.Float64), g=1 + ROW % 3, n=1 + ROW % 4)


@pytest.fixture(params=LIBRARIES)
def cox(request):
    return lambda frame, **options: icfid.cox(LIBRARIES[request.param](frame), **options)


def coefficients(model):
    return column(model.summary(), "coef")


def where(rows, name, value):
    return pl.when(ROW.lt(rows)).then(pl.lit(value)).otherwise(name).alias(name)


@pytest.mark.parametrize("formula", ["(arm + age)**2", "arm:age + arm + age"])
def test_the_order_of_terms_does_not_matter(trial, cox, formula):
    found = cox(trial, formula=formula).term_test()
    assert list(found["term"]) == ["arm", "age", "arm:age"]
    expected = cox(trial, formula="arm * age").term_test()
    assert_allclose(column(found, "p_value"), column(expected, "p_value"), rtol=1e-6)


@pytest.mark.parametrize(
    "term",
    ["I(age - age.mean())", "I(age - np.mean(age))", "I(age > age.median())", "I(age / max(age))"],
)
def test_a_term_that_hangs_on_other_rows_gives_ratios_but_no_chosen_value(trial, cox, term):
    model = cox(trial, formula=f"arm + {term}")
    assert len(model.summary()) == len(model.survival(24, by="arm")) == 2
    with pytest.raises(ValueError, match=r"hang on the other rows.*'age'.*`center"):
        model.survival(24, at={"age": [40, 80]})


def test_by_is_refused_for_such_a_term_too(trial):
    with pytest.raises(ValueError, match="center"):
        icfid.cox(trial, formula="I(g - g.mean())").survival(24, by="g")


def test_a_number_that_is_no_level_is_refused(trial, cox):
    with pytest.raises(ValueError, match=r"no level .*9"):
        cox(trial, formula="C(g)").survival(24, at={"g": 9})


@pytest.mark.parametrize(
    "term", ["scale(age)", "arm * center(age)", "bs(age, df=5)", "I(age > age.median())"]
)
def test_a_transform_learns_from_subjects_not_rows(trial, cox, term):
    counted = trial.with_columns(pl.col("age").round(), n=1 + 4 * (pl.col("age") > 66))
    repeated = counted[np.arange(len(trial)).repeat(counted["n"])]
    expected = coefficients(icfid.cox(repeated, formula=term))
    assert_allclose(coefficients(cox(counted, formula=term, weights="n")), expected, atol=1e-5)
    assert_allclose(coefficients(cox(repeated, formula=term)), expected, atol=1e-5)


def test_codes_written_as_text_are_categories(trial, cox):
    sites = trial.with_columns(site=(1 + ROW % 12).cast(pl.String).str.zfill(3))
    assert list(cox(sites, covariates="site").summary()["term"])[-2:] == ["site=011", "site=012"]


@pytest.mark.parametrize("levels", [["2.5", "5", "10"], [str(k) for k in range(1, 30)]])
def test_few_or_numbered_values_written_as_text_are_categories_with_a_way_out(trial, cox, levels):
    doses = trial.with_columns(dose=pl.Series(levels).gather(np.arange(len(trial)) % len(levels)))
    with pytest.warns(icfid.DataWarning, match=r"numbers written as text.*cast\(pl.Float64\)"):
        assert len(cox(doses, covariates="dose").summary()) == len(levels) - 1
    cox(doses, covariates="dose", reference={"dose": levels[0]})


@pytest.mark.parametrize("kind", [float, lambda x: Decimal(str(x))])
def test_objects_that_are_numbers_have_a_slope(trial, kind):
    doses = np.array([2.5, 5, 10])[np.arange(len(trial)) % 3]
    frame = trial.to_pandas().assign(dose=pd.Series(list(map(kind, doses)), dtype=object))
    expected = icfid.cox(trial.with_columns(dose=doses), covariates="dose")
    assert_allclose(coefficients(icfid.cox(frame, covariates="dose")), coefficients(expected))


@pytest.mark.parametrize("role", ["covariates", "strata"])
@pytest.mark.parametrize("marker", ["#N/A", "N/A", "NULL", ".a", "NA"])
def test_a_marker_of_missing_values_is_named(trial, cox, marker, role):
    with pytest.warns(icfid.DataWarning, match=f"20 rows have '{marker}' in 'arm'"):
        cox(trial.with_columns(where(20, "arm", marker)), **{role: "arm"})


def test_na_among_regions_is_a_region(trial, cox):
    regions = trial.with_columns(region=(ROW % 3).replace_strict({0: "APAC", 1: "EU", 2: "NA"}))
    assert list(cox(regions, covariates="region").summary()["term"]) == ["region=EU", "region=NA"]


@pytest.mark.parametrize("code", [999, -9, -1])
def test_a_code_among_ages_is_named(trial, cox, code):
    with pytest.raises(icfid.DataError, match=f"6 rows have {code} in 'age'"):
        cox(trial.with_columns(where(6, "age", code)), covariates="age")
    cox(trial.with_columns(where(6, "age", code)), covariates="age", missing_codes=[])
    cox(trial.with_columns(x=ROW % 3 - 1), covariates="x")


def test_labels_may_be_a_mapping(trial):
    model = icfid.cox(trial, covariates="arm")
    ax = model.plot(by="arm", labels={"treated": "Drug", "control": "Placebo"})
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["Placebo", "Drug"]
    plt.close("all")


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_blank_group_is_named_as_blank(trial, library):
    frame = LIBRARIES[library](trial.with_columns(where(20, "arm", "")))
    with pytest.warns(icfid.DataWarning, match="20 subjects have a blank in 'arm'"):
        table = icfid.table(frame, by="arm", probs=None, interval="smooth")
    assert list(table.columns)[1:3] == ["(blank)", "control"]


@pytest.mark.parametrize(
    ("name", "formula", "term"),
    [
        ("age.dx", "age.dx", "age.dx"),
        ("age.dx", "`age.dx`", "age.dx"),
        ("age.dx", "I(age.dx * 1)", "I(age.dx * 1)"),
        ("age at entry", "bs(`age at entry`, df=1, degree=1)", None),
        ("age group", "`age group`", "age group"),
        ("age group", "Q('age group')", "Q('age group')"),
        ("scale", "center(scale)", "center(scale)"),
    ],
)
def test_any_name_can_be_in_a_formula(trial, cox, name, formula, term):
    frame = trial.with_columns(pl.col("age").alias(name), where(1, "age", None))
    model, expected = cox(frame, formula=formula), cox(trial, covariates="age")
    assert term is None or list(model.summary()["term"]) == [term]
    found = model.survival(24, at={name: 55})
    assert_allclose(found["estimate"], expected.survival(24, at={"age": 55})["estimate"], rtol=1e-5)


def test_a_stratum_without_events_adds_nothing(trial, cox):
    empty = trial.filter(pl.col("right") == inf).head(9).with_columns(s=1)
    model = cox(pl.concat([trial.with_columns(s=0), empty]), covariates="age", strata="s")
    assert_allclose(coefficients(model), coefficients(cox(trial, covariates="age")), rtol=1e-3)
    none = model.survival(12, at={"s": 1})
    assert [column(none, k)[0] for k in ("estimate", "conf_high")] == [1, 1]
    assert 0.5 < column(none, "conf_low")[0] <= 0.025 ** (1 / 9)


def test_an_entry_that_is_off_by_rounding(cox):
    frame = rows_frame([(0.3, 2), (0.3, inf), (1, 3), (2, inf)] * 5)
    found, expected = (cox(frame.with_columns(e=e), entry="e") for e in (0.1 + 0.2, 0.3))
    assert_allclose(found.survival(2)["estimate"], expected.survival(2)["estimate"])


@pytest.mark.parametrize("library", LIBRARIES)
def test_at_may_be_a_frame(trial, library):
    model, rows = icfid.cox(trial, covariates=["arm", "age"]), trial["arm", "age"].head(2)
    found = model.survival(24, at=LIBRARIES[library](rows))
    assert found.equals(pl.concat(model.survival(24, at=row) for row in rows.rows(named=True)))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("C(arm, g)", r"'C\(arm, g\)' cannot be evaluated"),
        ("age + strata(arm)", "`strata=`"),
        ("arm + offset(age)", "no offsets"),
        ("ns(age, 3)", r"`cr\("),
        ("pd.cut(age, 3)", "np.digitize"),
        ("factor(g)", r"`C\(x\)`"),
        ("arm +* age", "cannot be read"),
        ("C(id)", r"600 levels, and the most is 200"),
        ("C(id % 90):C(id % 70) + C(g):C(a):C(b)", "columns, and the most"),
    ],
)
def test_a_formula_that_cannot_work_says_why(trial, formula, message):
    with pytest.raises(ValueError, match=message):
        icfid.cox(trial.with_columns(id=2 * ROW, a=ROW % 50, b=ROW % 47), formula=formula)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (lambda k: f"{k},5", r"',?\d+,5' has a comma.*decimal"),
        (lambda k: str(dt.date(2020, 1, 1) + dt.timedelta(k)), "dates, such as '2020-01-01'"),
        (lambda k: f"{1 + k % 28}/3/{1500 + k}", "They are dates"),
        (str, r"cast\(pl.Float64\)"),
    ],
)
def test_text_that_is_no_category_says_what_it_is(trial, cox, cells, message):
    with pytest.raises(icfid.DataError, match=message):
        cox(trial.with_columns(x=pl.Series(map(cells, range(len(trial))))), covariates="x")


def test_numbers_with_one_value_label(trial):
    ages = pd.Categorical(["refused", *np.arange(1.5, len(trial))])
    with pytest.raises(icfid.DataError, match=r"but for 'refused'.*convert_categoricals"):
        icfid.cox(trial.to_pandas().assign(x=ages), covariates="x")


def test_a_figure_says_which_arm_is_on_top(trial):
    ratio = icfid.cox(trial, covariates="arm").summary()["estimate"][0]
    for reference, words in (
        (None, f"{ratio:.2f} (*)\ntreated against control"),
        ("treated", f"{1 / ratio:.2f} (*)\ncontrol against treated"),
    ):
        options = {"annotate": "hazard_ratio", "reference": reference, "interval": "smooth"}
        ax = icfid.plot(trial, by="arm", **options)
        start, end = words.split("*")
        assert start in ax.texts[-1].get_text()
        assert ax.texts[-1].get_text().endswith(end)
    plt.close("all")


def test_counts_in_the_millions_can_be_permuted():
    frame = rows_frame([(0, 1), (1, 2), (2, inf)] * 2).with_columns(
        arm=pl.Series([0, 0, 0, 1, 1, 1]), n=50_000_000 + pl.Series([9000, 0, 0, 0, 4000, 0])
    )
    options, permutations = {"by": "arm", "weights": "n"}, 20_000
    expected = icfid.logrank(frame, **options)["p_value"][0]
    found = icfid.logrank(frame, permutations=permutations, rng=0, **options)["p_value"][0]
    low, high = stats.binom.interval(1 - ALPHA, permutations, expected / 2)
    assert 0.05 < expected < 0.95
    assert low <= found * permutations / 2 <= high + 2


TERMS = ["arm", "age", "C(g)", "arm:age", "arm:C(g)", "scale(z)", "bs(x, df=4)", "I(z**2)", "z:arm"]


@settings(max_examples=12)
@given(st.lists(st.sampled_from(TERMS), min_size=1, max_size=4, unique=True), st.randoms())
def test_any_formula_has_one_fit(trial, terms, random):
    rng = np.random.default_rng(0)
    frame = trial.head(250).with_columns(x=rng.random(250).round(2), z=rng.normal(size=250))
    if {"scale(z)", "z:arm"} <= set(terms):  # together they are collinear
        terms.remove("z:arm")
    repeated, formula = frame[np.arange(250).repeat(frame["n"])], " + ".join(terms)
    model, shuffled = icfid.cox(repeated, formula=formula), random.sample(terms, len(terms))
    for other in (
        icfid.cox(repeated, formula=" + ".join(shuffled)),
        icfid.cox(repeated.to_pandas(), formula=formula),
        icfid.cox(repeated.lazy(), formula=formula),
        icfid.cox(frame, formula=formula, weights="n"),
    ):
        found, expected = (
            dict(zip(table["term"], table["coef"], strict=True))
            for table in (other.summary(), model.summary())
        )
        assert found == pytest.approx(expected, abs=1e-4)

    fitted, row = model._model.model, random.randrange(len(repeated))
    (baseline,), names = (
        fitted.baselines,
        [v.name for v in model._model.frame.cohort.covariates],
    )
    risk = np.exp(fitted.standardised(fitted.rows.covariates[row]) @ fitted.beta)
    own = np.exp(-risk * baseline.hazard.accrued(np.array([24.0])))
    at = repeated[names].row(row, named=True)
    assert model.survival(24, at=at)["estimate"][0] == pytest.approx(own[0], abs=1e-4)


def test_text_with_decimals_has_a_slope(trial, cox):
    ages = trial.with_columns(pl.col("age") + 0.5)
    text = ages.with_columns(pl.col("age").cast(pl.String))
    model, expected = (cox(frame, covariates="age") for frame in (text, ages))
    assert_allclose(coefficients(model), coefficients(expected))
    assert_allclose(model.predict(text, times=24), expected.predict(ages, times=24))


def test_a_level_is_the_same_in_any_width(trial, cox):
    doses = pl.Series("dose", np.resize([0.3, 0.1, 0.7], len(trial)))
    narrow, wide = (trial.with_columns(doses.cast(kind)) for kind in (pl.Float32, pl.Float64))
    for ours, theirs in ((narrow, wide), (wide, narrow)):
        model = cox(ours, covariates="dose", reference={"dose": theirs["dose"].to_numpy()[1]})
        assert list(model.summary()["term"]) == ["dose=0.3", "dose=0.7"]
        expected = model.predict(ours.head(3), times=24)
        assert model.predict(theirs.head(3), times=24).equals(expected)
        found = model.survival(24, at=theirs.select("dose").head(3))
        assert_allclose(column(found, "estimate"), expected["estimate"])


def test_true_is_one(trial, cox):
    flags = trial.with_columns(smoker=ROW % 3 == 0, old=pl.col("age") > 62)
    ones = flags.with_columns(pl.col("smoker", "old").cast(pl.Int8))
    for ours, theirs in ((flags, ones), (ones, flags)):
        model = cox(ours, covariates="smoker")
        assert model.predict(theirs, times=24).equals(model.predict(ours, times=24))
    for term in ("I(smoker * age)", "I(1 * smoker + old)"):
        found, expected = cox(flags, formula=term), cox(ones, formula=term)
        assert_allclose(coefficients(found), coefficients(expected))
        assert list(found.term_test()["term"]) == list(expected.term_test()["term"])
        assert_allclose(
            *(column(one.survival(24, by="smoker"), "estimate") for one in (found, expected))
        )
    negated, expected = (
        cox(flags, formula="I(~smoker * age)"),
        cox(ones, formula="I((1 - smoker) * age)"),
    )
    assert_allclose(coefficients(negated), coefficients(expected))


def test_a_column_may_be_named_as_a_keyword(trial, cox):
    model = cox(trial.rename({"g": "class", "age": "in"}), formula="C(`class`) + `in`")
    assert list(model.term_test()["term"]) == ["C(`class`)", "in"]
    assert_allclose(coefficients(model), coefficients(cox(trial, formula="C(g) + age")))


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("C(g)", {"g": [1, 9, 2]}, r"'g' = 9. Its levels are 1, 2, 3"),
        (
            "bs(age, df=4)",
            {"age": [60, 150]},
            r"'age' = 150. It was fitted from \d+.* to \d+",
        ),
    ],
)
def test_a_value_that_the_formula_cannot_take_is_named(trial, cox, formula, new, message):
    model = cox(trial, formula=formula)
    with pytest.warns(icfid.DataWarning, match=message):
        assert model.predict(pl.DataFrame(new), times=24)["estimate"][1] is None
    with pytest.raises(ValueError, match=message):
        model.survival(24, at=new)


@pytest.mark.parametrize(
    ("formula", "can_take"),
    [
        ("C(age // 10)", lambda age: np.isin(age // 10, [4, 6, 7])),
        ("bs(age, df=4, lower_bound=10, upper_bound=120)", lambda age: (age >= 10) & (age <= 120)),
        ("np.log(age)", lambda age: age > 0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*far from all other values")
def test_only_the_rows_that_the_formula_cannot_take_lose_their_prediction(trial, formula, can_take):
    fitted = trial.filter((pl.col("age") // 10).is_in([4.0, 6.0, 7.0]))
    model = icfid.cox(fitted, formula=f"arm + {formula}")
    ages = np.arange(-10.25, 150, 2.5)
    new, usable = pl.DataFrame({"arm": "treated", "age": ages}), can_take(ages)
    with pytest.warns(icfid.DataWarning, match=f"{(~usable).sum()} rows have nulls"):
        found = column(model.predict(new, times=24), "estimate")
    assert np.isnan(found).tolist() == (~usable).tolist()
    assert_allclose(found[usable], column(model.predict(new.filter(usable), times=24), "estimate"))


@pytest.mark.parametrize(
    "formula", ["bs(age, df=3000)", "bs(age, df=12) * C(k)", "poly(age, 2001)"]
)
def test_a_spline_counts_toward_the_limit_of_columns(trial, cox, formula):
    with pytest.raises(icfid.DataError, match=r"has [23],\d+ columns, and the most is 2,000"):
        cox(trial.with_columns(k=ROW % 190), formula=formula)


def test_moving_a_covariate_within_a_stratum_moves_no_ratio():
    frame = icfid.simulate("trial", 600, rng=1).with_columns(site=pl.int_range(600) // 2 % 3)
    moved = frame.with_columns(pl.col("age") + 300 * pl.col("site"))
    here, there = (icfid.cox(k, covariates="age", strata="site").summary() for k in (frame, moved))
    assert there["coef"][0] == pytest.approx(here["coef"][0], abs=here["std_error"][0] / 20)
    assert there["std_error"][0] == pytest.approx(here["std_error"][0], rel=0.02)


# So far a value makes up the covariate's whole spread, by which separation is judged.
@pytest.mark.filterwarnings("ignore:.*may be infinite")
@pytest.mark.parametrize("cause", [None, "cause"])
@pytest.mark.parametrize("far", [60, 2000])
def test_subjects_whose_event_is_certain_change_no_ratio(cause, far):
    rng, n = np.random.default_rng(0), 1000
    x = rng.exponential(size=n)
    left = np.floor(5 * np.exp(-0.5 * x) * rng.weibull(1.5, n))
    frame = pl.DataFrame({"left": left, "right": left + 1, "x": x, "cause": rng.integers(1, 3, n)})
    certain = pl.DataFrame({"left": 0.0, "right": 1.0, "x": float(far), "cause": [1, 2]})
    without, found = (
        icfid.cox(k, covariates="x", cause=cause).summary()
        for k in (frame, pl.concat([frame, certain]))
    )
    error = without["std_error"].mean()
    assert found["coef"].mean() == pytest.approx(without["coef"].mean(), abs=error / 4)
    assert found["std_error"].min() > error / 2  # those two do say that the causes' are equal
