"""A formula sees each column as the caller typed it."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import icfid
from benchmarks.common.public_calls import frame_of


@pytest.fixture(scope="module")
def trial():
    return frame_of("trial", "pandas")


def terms(frame, formula):
    return list(icfid.cox(frame, formula=formula).summary()["term"])


def test_a_quoted_category_of_numbers_has_contrasts(trial):
    assert terms(trial, "Q('dose mg')") == ["Q('dose mg')[T.2]", "Q('dose mg')[T.5]"]
    assert terms(trial, "Q('flag') + smoker * age") == [
        *("Q('flag')[T.True]", "smoker[T.True]", "age", "smoker[T.True]:age")
    ]
    assert terms(trial.assign(d=trial["dose mg"]), "d.astype(str)")[0] == "d.astype(str)[T.2]"


@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("I(age > age[flag].median())", "age > age[flag].median()"),
        ("I(flag * (age - age[flag].mean()))", "flag * (age - age[flag].mean())"),
        ("flag.map({True: 'y', False: 'n'})", "flag"),
        ("age.where(flag, 0)", "age * flag"),
        ("np.select([flag], [age], 0)", "age * flag"),
        ("I(Q('dose mg').cat.codes)", "(dose > 1) + 1 * (dose > 2)"),
        ("I(smoker * age)", "smoker * age"),
        ("I(1 * smoker + flag)", "1 * smoker + flag"),
        ("I((flag == 1) | (age > 75))", "flag | (age > 75)"),
        ("I(flag == 1)", "flag"),
        ("I(dose.astype(str) == '2')", "dose == 2"),
        ("I(~flag * age)", "~flag * age"),
        ("np.log(Q('dose mg').astype(float))", "np.log(dose)"),
        ("site.isin(['101', '102'])", "site < '103'"),
        ("I(site == '103')", "site == '103'"),
        ("I(site.astype(int) > 105)", "site > '105'"),
        ("I((site == '103') * np.log(site.astype(float)))", "(site == '103') * np.log(103)"),
    ],
)
def test_code_gives_what_it_would_give_on_the_frame(trial, formula, by_hand):
    column = eval(by_hand, {"np": np}, dict(trial.items())).astype(float)
    expected = icfid.cox(trial.assign(v=column), covariates="v").summary()["coef"]
    model = icfid.cox(trial, formula=formula)
    assert_allclose(model.summary()["coef"], expected, rtol=1e-6)


@pytest.mark.parametrize("library", ["polars", "pandas"])
def test_sites_as_text_stay_text(library):
    trial, sites = frame_of("trial", library), [str(site) for site in range(101, 113)]
    model = icfid.cox(trial, formula="C(site)")
    assert list(model.summary()["term"]) == [f"C(site)[T.{site}]" for site in sites[1:]]
    curves = model.survival(24, by="site")
    assert list(curves["site"]) == sites
    assert model.survival(24, at={"site": 103})["estimate"][0] == curves["estimate"][2]
    for bare in ({"covariates": "site"}, {"formula": "site"}):
        with pytest.raises(icfid.DataError, match=r"amounts or codes(.|\n)*reference="):
            icfid.cox(trial, **bare)


@pytest.mark.parametrize("formula", ["np.log(site)", "I(site > 105)", "I(`dose mg` * age)"])
def test_code_that_needs_numbers_names_the_cast(trial, formula):
    with pytest.raises(ValueError, match=r"write `Q\('(site|dose mg)'\).astype\(float\)`"):
        icfid.cox(trial, formula=formula)


def test_a_reference_orders_a_term_and_changes_no_code(trial):
    chosen = {"flag": True, "dose": 2}
    model = icfid.cox(trial, formula="flag + C(dose) + I((flag == 1) * dose)", reference=chosen)
    names = ["flag[T.False]", "C(dose)[T.1]", "C(dose)[T.5]", "I((flag == 1) * dose)"]
    assert list(model.summary()["term"]) == names


def test_a_level_that_a_map_leaves_out_is_refused(trial):
    count = (trial["g"] == "z").sum()
    with pytest.raises(icfid.DataError, match=rf"g\.map.* has no value in {count} rows"):
        icfid.cox(trial, formula="g.map({'x': 'a', 'y': 'b'})")


FITS = {
    "default": (lambda df: icfid.fit(df, by="arm", rng=1), {}),
    "smooth": (lambda df: icfid.fit(df, by="arm", rng=1), {"interval": "smooth"}),
    "cox": (lambda df: icfid.cox(df, formula="arm + C(g) + I(smoker * age)"), {"by": "arm"}),
    "causes": (lambda df: icfid.cox(df, covariates="arm", cause="why"), {"by": "arm"}),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", FITS)
def test_a_fit_can_be_pickled_after_every_question(trial, kind):
    make, options = FITS[kind]
    fit = make(trial)
    questions = [("cdf", 24), ("quantile", 0.2), ("time_lost", 24), ("hazard", [8, 24])]
    if kind != "causes":
        questions += [("survival", 24), ("rmst", 24), ("mean",), ("std",), ("compare", "mean")]
    answers = [getattr(fit, name)(*places, **options) for name, *places in questions]
    fit.cdf(24, given=12, **options)
    fit.plot("cdf", **options)
    copy = pickle.loads(pickle.dumps(fit))
    for (name, *places), answer in zip(questions, answers, strict=True):
        pd.testing.assert_frame_equal(getattr(copy, name)(*places, **options), answer)


def test_a_prediction_does_not_depend_on_the_other_rows():
    early = frame_of("trial", "polars").select("left", "right", "age", entry=0.0, s=0)
    late = early.with_columns(pl.col("left", "right", "entry") + 10, s=1)
    model = icfid.cox(pl.concat([early, late]), covariates="age", strata="s", entry="entry")
    rows = pl.DataFrame({"age": [60, 60], "s": [0, 1]})
    together = model.predict(rows, times=[8, 30]).drop("row")
    alone = [model.predict(row, times=[8, 30]).drop("row") for row in rows.iter_slices(1)]
    assert together.equals(pl.concat(alone))
    assert together["estimate"][0] > 0.7


@pytest.mark.parametrize("covariates", [None, "x"])
def test_those_who_are_event_free_at_the_end_are_event_free_then(covariates):
    frame = pl.DataFrame({"left": [0, 10, 20, 40] * 9, "right": [10, 20, 40, None] * 9})
    model = icfid.cox(frame.with_columns(x=pl.int_range(36) % 3), covariates=covariates)
    assert model.survival(40, given=40).row(0) == (40, 1, 1, 1)
