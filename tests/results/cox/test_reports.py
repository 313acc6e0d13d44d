"""From a model to a paper: summaries, contrasts, predictions, and covariates that change."""

import datetime as dt
from math import inf

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icfid
from benchmarks import cox as study
from benchmarks import cox_reports
from tests.helpers import Z, column

pytestmark = pytest.mark.filterwarnings("ignore:.*neither end")
ROW = pl.int_range(pl.len())


@pytest.fixture(scope="module")
def trial():
    frame = icfid.simulate("trial", 600, rng=1)
    return frame.filter((pl.col("left") > 0) | (pl.col("right") < inf)).with_columns(site=ROW % 3)


@pytest.fixture(scope="module")
def model(trial):
    return icfid.cox(trial, covariates=["arm", "age"])


def numbers(table):
    return np.array([column(table, name) for name in ("estimate", "conf_low", "conf_high")])


ASKED = [
    ("survival", {"times": [24, 12]}),
    ("cdf", {"times": [24, 12], "given": 10}),
    ("quantile", {"probs": [0.5, 0.3]}),
    ("rmst", {"horizon": 40}),
    ("hazard", {"breaks": [10, 20, 40]}),
]


@pytest.mark.parametrize(("what", "asked"), ASKED)
def test_strata_alone_give_each_arms_own_summaries(trial, what, asked):
    model, smooth = icfid.cox(trial, strata="arm"), {"by": "arm", "interval": "smooth"}
    for found, expected in (
        (getattr(model, what)(**asked), getattr(icfid, what)(trial, **asked, **smooth)),
        (model.compare(what, **asked), icfid.compare(trial, what=what, **asked, **smooth)),
    ):
        assert found.columns == expected.columns
        assert found["arm"].equals(expected["arm"])
        assert_allclose(numbers(found), numbers(expected), rtol=1e-5)


def test_strata_alone_give_the_smooth_table(trial):
    asked = {"times": 24, "horizon": 40, "labels": ["A", "B"], "digits": 1}
    expected = icfid.table(trial, by="arm", interval="smooth", **asked)
    assert icfid.cox(trial, strata="arm").table(**asked).equals(expected)


@pytest.mark.parametrize("given", [None, 16])
def test_summaries_are_those_of_the_adjusted_curve(model, given):
    asked, times = {"at": {"arm": "treated"}, "given": given}, np.linspace(0, 48, 4801)
    with pytest.warns(icfid.InterpolationWarning) if given is None else np.errstate():
        S = model.survival(times, **asked)["estimate"].to_numpy()
    assert model.rmst(48, **asked)["estimate"][0] == pytest.approx(np.trapezoid(S, times), abs=1e-3)
    assert model.quantile(**asked)["estimate"][0] == pytest.approx(times[(S > 0.5).sum()], abs=0.02)
    rate = (S[2400] - S[-1]) / np.trapezoid(S[2400:], times[2400:])
    assert model.hazard([24, 48], **asked)["estimate"][0] == pytest.approx(rate, rel=1e-3)


def test_an_adjusted_difference_has_the_p_value_of_its_coefficient(model):
    """With no effect the curves are one, so the tests differ only by the scale of the limits."""
    z = np.abs(model.summary()["coef"][0] / model.summary()["std_error"][0])
    for asked in ({"times": 24}, {"what": "rmst", "horizon": 40}, {"what": "quantile"}):
        p_value = model.compare(by="arm", **asked)["p_value"][0]
        assert stats.norm.isf(p_value / 2) == pytest.approx(z, rel=0.1)


@pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
@pytest.mark.parametrize("design", ["20 clusters", "delayed entry", "survey weights", "changing"])
def test_reports_cover(design):
    rng, repeats = np.random.default_rng(0), 50
    found = np.mean([cox_reports.study(rng, design, "rising", 300) for _ in range(repeats)], axis=0)
    assert np.nanmin(found[: len(cox_reports.ASKED)]) >= 0.95 - Z * np.sqrt(0.05 * 0.95 / repeats)


def test_a_ratio_within_a_subgroup_is_the_coefficient_centred_there(trial):
    model = icfid.cox(trial, formula="arm * age")
    found = model.hazard_ratio(at={"arm": "treated", "age": [50, 70]}, versus={"arm": "control"})
    assert found.columns[:3] == ["arm", "age", "reference"]
    assert found["age", "reference"].rows() == [(50, "arm=control"), (70, "arm=control")]
    for row, age in enumerate((50, 70)):
        expected = icfid.cox(trial, formula=f"arm * I(age - {age})").summary()
        assert_allclose(found.row(row)[3:], expected.row(0)[1:5], rtol=1e-3)
    paired = {"age": [50, 70]}
    both = model.hazard_ratio(at={"arm": "treated"} | paired, versus={"arm": "control"} | paired)
    assert_allclose(numbers(both), numbers(found))


def test_a_splines_curve_is_one_call(trial):
    model = icfid.cox(trial, formula="arm + bs(age, df=4)")
    found = model.hazard_ratio(at={"age": [50, 60, 70]}, versus={"age": 60})
    assert found.row(1)[2:] == (1, 1, 1, None)
    S = model.survival(24, at={"arm": "control", "age": [50, 60, 70]})["estimate"].log()
    assert_allclose(found["estimate"], S / S[1], rtol=1e-3)


@pytest.mark.parametrize(
    ("at", "versus", "message"),
    [
        ({"arm": "treated"}, {"arm": "control"}, r"interaction.*'age'"),
        ({"age": 70}, {"arm": "control"}, "a value on each side"),
        ({"age": [1, 2, 3]}, {"age": [1, 2]}, "as many as"),
        ({"site": 1}, {"site": 0}, "is a stratum"),
        ({"sex": 1}, {"sex": 0}, "names 'sex'"),
    ],
)
def test_a_ratio_that_has_no_one_value_is_refused(trial, at, versus, message):
    with pytest.raises(ValueError, match=message):
        icfid.cox(trial, formula="arm * age", strata="site").hazard_ratio(at=at, versus=versus)


@pytest.mark.parametrize("given", [None, 12])
@pytest.mark.parametrize("design", ["20 clusters", "exact times", "delayed entry"])
@pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
def test_a_prediction_is_the_curve_at_that_rows_values(design, given):
    sample, options = study.DESIGNS[design]
    frame = sample(np.random.default_rng(0), "lognormal", 300).with_columns(site=ROW // 2 % 2)
    model = icfid.cox(frame, formula="arm * z", strata="site", **options)
    new, times, probs = frame["z", "site", "arm"][[7, 0, 5, 7]], [30, 5, 9, 20, 500], [0.6, 0.3]
    found = model.predict(new, times=times, given=given)
    assert found["row", "time"].rows() == [(row, time) for row in range(4) for time in times]
    assert_allclose(numbers(found), numbers(model.survival(times, at=new, given=given)), atol=1e-4)
    found = model.predict(new, probs=probs, given=given)
    assert_allclose(numbers(found), numbers(model.quantile(probs, at=new, given=given)), rtol=1e-4)


def test_a_prediction_reads_a_new_frame_as_the_first(trial, model):
    expected = model.predict(trial.head(5), times=24)
    found = model.predict(trial.head(5).to_pandas().set_axis(list("edcba")), times=24)
    assert isinstance(found, pd.DataFrame)
    assert_allclose(numbers(found), numbers(expected))
    assert model.predict(trial.head(5).lazy(), times=24).equals(expected)
    for faulty, message in (
        (trial.drop("age"), "no column 'age'"),
        (trial.with_columns(arm=pl.lit("other")), r"has not seen.*'other'"),
        (trial.with_columns(age=None), "no value in 'age'"),
        (trial.head(0), "no rows"),
    ):
        with pytest.raises(icfid.DataError, match=message):
            model.predict(faulty, times=24)
    with pytest.raises(ValueError, match="center"):
        icfid.cox(trial, formula="I(age - age.mean())").predict(trial, times=24)
    with pytest.warns(icfid.InterpolationWarning, match="before the first visit"):
        model.predict(trial, times=3)


def test_covariance_and_diagnostics(trial, model):
    covariance = model.covariance()
    assert covariance.columns == ["term", "arm=treated", "age"]
    assert_allclose(np.diag(covariance[:, 1:].to_numpy()), model.summary()["std_error"] ** 2)
    full, less = model.diagnostics(), icfid.cox(trial, covariates="age").diagnostics()
    assert full.columns == ["subjects", "events", "loglik", "df", "aic", "converged"]
    assert full.row(0)[:2] == (len(trial), trial["right"].is_finite().sum())
    statistic = 2 * (full["loglik"] - less["loglik"])[0]
    assert statistic == pytest.approx(model.term_test()["statistic"][0], rel=0.05)
    assert (full["df"] - less["df"])[0] == pytest.approx(1, abs=0.2)
    assert full["aic"][0] < less["aic"][0]
    clustered = icfid.cox(trial.with_columns(k=ROW // 2), cluster="k")
    assert clustered.diagnostics()["aic"][0] is None


def test_the_overall_test_of_proportional_hazards(model):
    found = model.ph_test(overall=True)
    assert found.head(2).equals(model.ph_test())
    assert found.row(2)[::2] == ("(overall)", 4)
    assert found["statistic"][2] >= found["statistic"][:2].max()


def test_a_plot_has_medians_and_counts_those_who_have_entered():
    frame = study.DESIGNS["delayed entry"][0](np.random.default_rng(0), "rising", 300)
    model = icfid.cox(frame, covariates=["arm", "z"], entry="entry")
    ax = model.plot(by="arm", at_risk=[0, 10, 30], median=True)
    entered = [(frame["entry"] <= t) & (frame["left"] >= t) for t in (0, 10, 30)]
    expected = [str((rows & (frame["arm"] == arm)).sum()) for arm in (0, 1) for rows in entered]
    texts = [text.get_text() for text in ax.texts]
    assert texts[2:5] + texts[6:9] == expected
    drawn = [line.get_xdata()[0] for line in ax.lines if list(line.get_ydata()) == [0, 0.5]]
    assert_allclose(drawn, model.quantile(by="arm")["estimate"])


@pytest.mark.parametrize("design", ["like visits", "exact times"])
def test_the_hazard_is_drawn_with_its_limits(design):
    frame = study.DESIGNS[design][0](np.random.default_rng(0), "rising", 4000)
    for ax, risk in (
        (icfid.cox(frame, covariates=["arm", "z"]).plot("hazard", at={"arm": 0, "z": 0}), 1),
        (icfid.plot(frame.filter(pl.col("z").abs() < 0.3, arm=1), **HAZARD), 0.7),
    ):
        times = np.array([16, 24, 32])
        band = ax.collections[0].get_paths()[0].vertices
        half = len(band) // 2
        low, high = (np.interp(times, *side.T) for side in (band[1:half], band[:half:-1]))
        error = np.log(high / low) / 3.92
        truth = risk * 2.5 / 28 * (times / 28) ** 1.5
        assert (np.abs(np.log(np.interp(times, *ax.lines[0].get_data()) / truth)) < Z * error).all()
    with pytest.raises(ValueError, match='interval="smooth"'):
        icfid.plot(frame, what="hazard")


HAZARD = {"what": "hazard", "interval": "smooth", "rng": 0}


def test_the_forest_is_written_for_a_reader(trial, model):
    def words(ax):
        return [label.get_text() for label in ax.get_yticklabels()]

    ax = model.plot_forest()
    assert words(ax) == ["arm: control", "arm: treated vs control", "age"]
    assert ax.texts[2].get_text() == "{1:.3f} ({2:.3f} to {3:.3f})".format(*model.summary().row(1))
    renamed = model.plot_forest(labels={"age": "Age", "arm=control": "Placebo"})
    assert words(renamed) == ["Placebo", "arm: treated vs control", "Age"]
    assert words(model.plot_forest(labels=["A", "B"])) == ["arm: control", "A", "B"]
    with pytest.raises(ValueError, match="names 'sex'"):
        model.plot_forest(labels={"sex": "Sex"})
    assert words(icfid.cox(trial, formula="arm * I(age / 10) + C(site)").plot_forest()) == [
        "arm: control, at age / 10 = 0",
        "arm: treated vs control, at age / 10 = 0",
        "age / 10, at arm = control",
        "site: 0",
        "site: 1 vs 0",
        "site: 2 vs 0",
        "arm: treated vs control \N{MULTIPLICATION SIGN} age / 10",
    ]


VISITS = {
    "id": ["b", "a", "a", "a", "a", "a", "b", "b", "c"],
    "week": [9, 8, 0, 4, 12, 16, 2, 5, 0],
    "ill": [0, None, 0, 0, 1, 1, 0, 0, 0],
    "dose": [7, 2, 1, 2, 4, 4, 5, 6, 8],
}
STRETCHES = [("a", 1, 0, 4, inf), ("a", 2, 4, 4, 12), ("b", 5, 2, 5, inf), ("b", 6, 5, 9, inf)]


@pytest.mark.parametrize("library", [pl.DataFrame, pl.LazyFrame, pd.DataFrame])
def test_visits_are_split_into_stretches(library):
    found = icfid.from_visits(library(VISITS), "id", "week", "ill", split=True)
    found = pl.from_pandas(found) if library is pd.DataFrame else found
    assert found.columns == ["id", "dose", "entry", "left", "right"]
    assert found.with_columns(pl.col("right").cast(float).fill_null(inf)).rows() == STRETCHES


def test_dated_visits_are_split_too():
    start = dt.date(2024, 1, 1)
    visits = pl.DataFrame(VISITS | {"week": [start + dt.timedelta(7 * k) for k in VISITS["week"]]})
    found = icfid.from_visits(visits, "id", "week", "ill", split=True)
    assert ((found["entry"] - start).dt.total_days() // 7).to_list() == [0, 4, 2, 5]


def test_a_split_says_what_it_cannot_use():
    visits = pl.DataFrame(VISITS)
    with pytest.warns(icfid.DataWarning, match="1 subject was positive at the first visit"):
        icfid.from_visits(visits.filter(pl.col("week") > 6), "id", "week", "ill", split=True)
    with pytest.raises(icfid.DataError, match=r"two results at one 'week' \('id': 'b'\)"):
        icfid.from_visits(pl.concat([visits, visits.head(1)]), "id", "week", "ill", split=True)
    with pytest.raises(icfid.DataError, match="already has a column 'entry'"):
        icfid.from_visits(visits.with_columns(entry=0), "id", "week", "ill", split=True)


def test_stretches_of_fixed_covariates_give_the_same_model_and_count_subjects():
    visits = cox_reports.changing_visits(np.random.default_rng(0), "rising", 300)
    whole = icfid.cox(icfid.from_visits(visits, "id", "week", "ill"), covariates="z")
    stretches = icfid.from_visits(visits, "id", "week", "ill", split=True)
    subjects = stretches["id"].n_unique()
    split = icfid.cox(stretches, covariates="z", entry="entry", id="id")
    assert_allclose(numbers(split.summary()), numbers(whole.summary()), rtol=1e-3)
    assert_allclose(numbers(split.survival([16, 32])), numbers(whole.survival([16, 32])), rtol=1e-3)
    assert split.table().row(0) == ("Subjects", str(subjects))
    assert f"{subjects} subjects, {len(stretches):,} rows" in repr(split)
    counts = [[t.get_text() for t in m.plot(at_risk=[0, 20]).texts] for m in (split, whole)]
    assert counts[0] == counts[1]

    nameless = icfid.cox(stretches, covariates="z", entry="entry")
    assert "subjects" not in repr(nameless)
    assert nameless.diagnostics()["subjects"][0] is None
    assert nameless.table(at={"z": 0}).row(0) == ("Rows", f"{len(stretches):,} in all")
    with pytest.warns(icfid.DataWarning, match="over rows, not subjects"):
        nameless.survival(16)
    with pytest.raises(icfid.DataError, match="before the subject's last one has ended"):
        icfid.cox(stretches.drop("entry"), id="id")


def test_real_studies_reach_a_table_and_a_figure(shared):
    udders = icfid.cox(shared("data/mastitis.csv"), covariates=["parity", "quarter"], cluster="cow")
    elders = icfid.cox(shared("data/mhcps.csv"), covariates="group", entry="entry")
    visits = shared("data/vasculopathy.csv")
    stretches = icfid.from_visits(visits, "patient", "years", "ill", split=True)
    grafts = icfid.cox(
        stretches, covariates=["rejections", "donor_age"], entry="entry", id="patient"
    )
    for model, asked, subjects in (
        (udders, {"by": "quarter"}, 400),
        (elders, {"by": "group", "given": 70}, 1030),
        (grafts, {"at": {"rejections": [0, 3]}}, stretches["patient"].n_unique()),
    ):
        assert model.diagnostics()["subjects"][0] == subjects
        assert " to " in model.table(**asked).row(2)[-1]
        assert model.plot(**asked, at_risk=True, median=True).texts
