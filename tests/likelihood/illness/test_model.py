"""`illness_death` as a user calls it: its answers, its laws, odd studies and bad input."""

import datetime as dt
import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import icfid
from benchmarks.illness_death import BETAS, as_competing, sample, truth
from interop import illness_death as peers

pytestmark = pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
EVENTS = ("either", "illness", "death")
LIMITS = ["estimate", "conf_low", "conf_high"]
TIMES = [6.0, 15.0, 30.0]


@pytest.fixture(scope="module")
def trial():
    return icfid.simulate("illness_death", 300, rng=0).drop("event_time")


@pytest.fixture(scope="module")
def model(trial):
    return trial.icfid.illness_death(covariates="arm")


def figures(model, unit=1.0):
    tables = [model.summary(), model.states(unit * np.array(TIMES), by="arm")]
    tables.append(model.cdf(unit * np.array(TIMES), event="illness", given=4 * unit))
    return np.vstack([np.asarray(table[LIMITS]) for table in tables])


def test_the_risk_of_dementia_counts_those_who_died_unexamined(shared):
    frame = shared("data/dementia.csv")
    options = {"entry": "entry", "covariates": ["certificate", "gender"]}
    model = frame.icfid.illness_death(**options)
    assert model.cdf(95, event="illness", given=70)["estimate"][0] == pytest.approx(0.4, abs=0.02)
    expected = [-0.50, -0.08, 0.10, 0.48, -0.22, 0.69]
    assert model.summary()["coef"].to_list() == pytest.approx(expected, abs=0.02)


def test_it_finds_the_truth_where_competing_risks_do_not():
    frame = sample(np.random.default_rng(0), "constant", "Markov", "far apart", 4_000, False)
    model = frame.icfid.illness_death(covariates=["arm", "z"])
    found = model.summary()
    assert (
        np.abs(found["coef"].to_numpy() - BETAS.ravel()) < 4 * found["std_error"].to_numpy()
    ).all()
    times = np.array([3.0, 6.0])
    true = truth("constant", "Markov", 0.0, times)
    asked = {"at": {"arm": 0, "z": 0}, "level": 0.9999}
    tables = {event: model.cdf(times, event=event, **asked) for event in EVENTS}
    tables["ill"] = model.states(times, **asked).filter(state="ill")
    for name, table in tables.items():
        assert (table["conf_low"].to_numpy() < true[name]).all()
        assert (table["conf_high"].to_numpy() > true[name]).all()
    rates = model.hazard([3, 8], **asked)
    assert (rates["conf_low"].to_numpy() < [0.1, 0.05, 0.2]).all()
    assert (rates["conf_high"].to_numpy() > [0.1, 0.05, 0.2]).all()
    causes = as_competing(frame).icfid.cox(cause="cause", covariates=["arm", "z"])
    assert causes.cdf(6, **asked)["conf_high"][0] < true["illness"][1]
    assert "illness_death" in repr(causes)
    assert "illness_death" not in repr(model)


def test_the_limits_allow_for_a_looser_course_of_mortality(trial, monkeypatch):
    def width():
        found = trial.icfid.illness_death().cdf(30, event="illness")
        return found["estimate"][0], found["conf_high"][0] - found["conf_low"][0]

    estimate, wide = width()
    monkeypatch.setattr("icfid._likelihood.piecewise.illness.layout._LOOSE", 0.05)
    assert width()[0] == estimate
    assert width()[1] < wide


@pytest.mark.parametrize("given", [None, 5.0])
def test_the_states_add_up_and_are_the_curves(model, given):
    asked = {"by": "arm", "given": given}
    states = model.states(TIMES, **asked)
    assert states.group_by("arm", "time").agg(pl.sum("estimate"))[
        "estimate"
    ].to_list() == pytest.approx([1] * 6)
    assert_frame_equal(states.filter(state="well").drop("state"), model.survival(TIMES, **asked))
    assert_frame_equal(
        states.filter(state="dead").drop("state"), model.cdf(TIMES, event="death", **asked)
    )
    spent = model.time_in_states(30, **asked)
    assert spent["estimate"].sum() == pytest.approx(2 * (30 - (given or 0)))
    grid = np.linspace(given or 0, 30, 500)
    ill = model.states(grid, at={"arm": "control"}, given=given).filter(state="ill")
    assert spent["estimate"][1] == pytest.approx(np.trapezoid(ill["estimate"], grid), rel=1e-3)


@pytest.mark.parametrize("event", EVENTS)
def test_predictions_tables_and_contrasts_are_made_of_the_curves(trial, model, event):
    ask = model.cdf if event == "illness" else model.survival
    curves = ask(15, by="arm", event=event)
    predicted = model.predict(trial, times=15, event=event)
    assert_frame_equal(predicted.head(2)[LIMITS], curves[LIMITS])
    assert ask(15, event=event)["estimate"][0] == pytest.approx(predicted["estimate"].mean())
    contrast = model.compare(times=15, by="arm", event=event)
    assert contrast["estimate"][0] == pytest.approx(curves["estimate"].diff()[1])
    assert contrast["conf_low"][0] >= curves["conf_low"][1] - curves["conf_high"][0]
    assert (contrast["p_value"][0] < 0.05) == (
        contrast["conf_low"][0] * contrast["conf_high"][0] > 0
    )
    table = model.table(times=15, by="arm", event=event, digits=2)
    assert table["control"][-1].startswith(f"{curves['estimate'][0]:.2f}")
    seen = {"illness": pl.col("right").is_finite(), "death": pl.col("died")}
    count = trial.filter(seen.get(event, seen["illness"] | seen["death"]), arm="control").height
    assert table["control"][1] == str(count)
    assert len(model.plot(by="arm", event=event, at_risk=True).lines) >= 2
    assert model.plot_difference(by="arm", event=event).lines
    assert model.plot("hazard", by="arm", event=event).lines


def test_the_states_are_stacked_and_the_ratios_drawn(model):
    ax = model.plot_states(by="arm")
    assert [panel.get_title("left") for panel in ax.figure.axes] == ["arm: control", "arm: treated"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Well", "Ill", "Dead"]
    labels = [text.get_text() for text in model.plot_forest().get_yticklabels()]
    assert any("death after illness" in label for label in labels)
    ratios = model.hazard_ratio(at={"arm": "treated"}, versus={"arm": "control"})
    assert_frame_equal(ratios[["transition", *LIMITS]], model.summary()[["transition", *LIMITS]])
    assert model.term_test().height == model.covariance().height == 3


def test_illness_has_a_risk_and_no_survival(model):
    with pytest.raises(ValueError, match="many die without it"):
        model.survival(12, event="illness")
    with pytest.raises(ValueError, match="event"):
        model.cdf(12, event="relapse")
    with pytest.raises(TypeError, match="event"):
        icfid.datasets.cosmesis().icfid.cox().cdf(12, event="death")


def test_a_common_ratio_is_that_of_the_first_event():
    frame = peers.frame_of("coxph")
    options = {"covariates": ["arm", "z"], "entry": "entry"}
    model = frame.icfid.illness_death(common_ratio=True, **options)
    found = model.summary()
    assert_frame_equal(found[:2].drop("transition"), found[2:4].drop("transition"))
    first = as_competing(frame).icfid.cox(**options).summary()
    assert (found["coef"][:2] - first["coef"]).abs().max() < 0.1 * first["std_error"].min()
    assert found["std_error"][:2].to_list() == pytest.approx(first["std_error"].to_list(), rel=0.02)


def test_results_do_not_depend_on_order_unit_library_or_folding(trial, model):
    def of(frame, unit=1.0, **options):
        return figures(icfid.illness_death(frame, covariates="arm", **options), unit)

    expected = pytest.approx(figures(model), rel=1e-6)
    assert of(trial.sample(fraction=1, shuffle=True, seed=0)) == expected
    assert of(trial.with_columns(pl.col("left", "right", "time") * 30.4), 30.4) == expected
    assert of(trial.to_pandas()) == expected
    assert of(trial.lazy()) == expected
    coded = trial.with_columns(died=pl.when("died").then(pl.lit("dead")).otherwise(pl.lit("alive")))
    assert of(coded, event_value="dead") == expected
    assert of(trial.with_columns(n=2), weights="n") == pytest.approx(
        of(pl.concat([trial] * 2)), rel=1e-6
    )


def test_dates_count_from_the_origin(trial):
    ends = pl.col("left", "right", "time")
    days = trial.with_columns((ends.replace(np.inf, None) * 30).ceil().cast(int))
    start = pl.lit(dt.date(2020, 1, 1)) + pl.duration(days=pl.int_range(pl.len()))
    dates = days.with_columns(start=start).with_columns(
        (pl.col("start") + pl.duration(days=k)).alias(k) for k in ("left", "right", "time")
    )
    expected = figures(days.icfid.illness_death(covariates="arm"), 30)
    for frame in (dates, dates.lazy()):
        found = frame.icfid.illness_death(covariates="arm", origin="start")
        assert figures(found, 30) == pytest.approx(expected)


def test_moving_the_origin_moves_every_result():
    frame = sample(np.random.default_rng(0), "rising", "rising", "missed", 300, True)
    later = frame.with_columns(pl.col("entry", "left", "right", "time") + 60)
    one, other = (
        k.icfid.illness_death(entry="entry").time_in_states(8 + shift, given=2 + shift)[LIMITS]
        for k, shift in ((frame, 0), (later, 60))
    )
    assert_frame_equal(one, other, rel_tol=1e-4)


def test_strata_with_no_covariates_are_fitted_alone(trial):
    both = trial.icfid.illness_death(strata="arm").states(TIMES).filter(arm="treated")
    alone = trial.filter(arm="treated").icfid.illness_death().states(TIMES)
    assert_frame_equal(both.drop("arm"), alone)


@pytest.mark.parametrize("options", [{}, {"common_ratio": True}, {"strata": "half"}], ids=str)
def test_copies_within_a_cluster_add_no_information(options):
    frame = sample(np.random.default_rng(0), "constant", "Markov", "frequent", 800, False)
    frame = frame.with_row_index("id").with_columns(half=pl.col("id") < 400)
    # With no rho, next to nothing rests on a prior, which the copies would outweigh.
    options = options | {"covariates": "arm", "markov": True}
    once = frame.icfid.illness_death(**options)
    copied = pl.concat([frame] * 4).icfid.illness_death(cluster="id", **options)
    for ask in (lambda k: k.summary(), lambda k: k.states(5, by="arm")):
        one, other = (table["conf_high"] - table["conf_low"] for table in map(ask, (once, copied)))
        assert (other / one).to_list() == pytest.approx([1] * len(one), abs=0.2)


def test_sampling_weights_undo_the_sampling():
    frame = sample(np.random.default_rng(0), "constant", "Markov", "frequent", 3_000, False)
    is_kept = pl.col("died") | (pl.int_range(pl.len()) % 5 == 0)
    survey = frame.filter(is_kept).with_columns(w=5 - 4 * pl.col("died"))
    model = survey.icfid.illness_death(sampling_weights="w", design_strata="died")
    found = model.states(5, level=0.9999)
    whole = frame.icfid.illness_death().states(5)["estimate"]
    assert ((found["conf_low"] < whole) & (whole < found["conf_high"])).all()


def test_only_death_is_known_after_the_last_visit(trial):
    is_late = pl.col("right") > 20
    early = trial.with_columns(pl.col("left").clip(0, 18), right=pl.when(~is_late).then("right"))
    model = early.icfid.illness_death()
    assert model.states(30)["estimate"].is_null().to_list() == [True, True, False]
    assert model.states(30, given=25)["estimate"].is_null().to_list() == [True, True, False]


IS_ILL = pl.col("right").is_finite()
ODD = {
    "no deaths": (lambda k: k.with_columns(died=False), "Nobody died"),
    "no illness": (lambda k: k.with_columns(right=None), "No visit found"),
    "no deaths among the ill": (
        lambda k: k.with_columns(pl.col("died") & ~IS_ILL),
        "found ill died",
    ),
    "deaths only among the ill": (lambda k: k.with_columns(pl.col("died") & IS_ILL), None),
    "all died": (lambda k: k.filter("died"), None),
    "all ill": (lambda k: k.filter(IS_ILL), None),
    "a handful": (lambda k: k.head(8), None),
    "one visit": (
        lambda k: k.with_columns(
            left=12.0 * ((pl.col("time") > 12) & (pl.col("right") > 12)),
            right=pl.when((pl.col("time") > 12) & (pl.col("right") <= 12)).then(12.0),
        ),
        None,
    ),
}


@pytest.mark.parametrize("covariates", [None, "arm"])
@pytest.mark.parametrize("name", ODD)
def test_odd_studies_give_what_they_determine(trial, name, covariates):
    change, message = ODD[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = change(trial).icfid.illness_death(covariates=covariates)
        states = model.states([4, 8, 12])
        tables = [states, model.time_in_states(12), model.hazard([4, 12])]
        tables += [model.cdf(np.arange(13), event=event) for event in EVENTS]
        model.plot_states()
    assert not [k for k in caught if k.category is RuntimeWarning]
    assert message is None or any(message in str(k.message) for k in caught)
    assert states.group_by("time").agg(pl.sum("estimate"))["estimate"].to_list() == pytest.approx(
        [1] * 3
    )
    assert (states["conf_high"] > states["conf_low"]).all()
    for table in tables:
        assert (table["conf_low"] >= -1e-12).all()
    for curve in tables[3:]:
        assert (curve[LIMITS].select(pl.all().diff().min()).to_numpy() >= -1e-12).all()
    if name == "no deaths":
        assert states.filter(state="dead")["estimate"].max() == 0
        assert model.summary()["estimate"].null_count() == 2 * bool(covariates)
        alone = (
            trial.filter(IS_ILL | (pl.col("left") > 0))
            .icfid.cox(covariates=covariates)
            .survival(12)
        )
        assert states["estimate"][2] == pytest.approx(alone["estimate"][0], abs=0.02)
    if name == "no deaths" and not covariates:
        followed = (trial["time"] >= 12).sum()
        assert states["conf_high"][-1] <= 1 - 0.025 ** (1 / followed) + 1e-9
    if name == "all died":
        assert model.mean(event="death")["estimate"][0] == pytest.approx(
            trial.filter("died")["time"].mean(), rel=0.03
        )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((0.0, 2.0, 9.0, 5.0, True), "an illness after death"),
        ((0.0, 2.0, 9.0, 5.0, False), "a visit after 'time'"),
        ((0.0, 7.0, None, 5.0, True), "a visit after 'time'"),
        ((3.0, 2.0, None, 5.0, True), "'entry' after 'left'"),
        ((6.0, None, None, 5.0, False), "before entry"),
        ((0.0, 2.0, None, None, True), "no time in 'time'"),
        ((0.0, 2.0, None, 5.0, None), "no value in 'died'"),
        ((0.0, 0.0, 0.0, 5.0, True), "an illness by time 0"),
    ],
)
def test_a_bad_row_is_named(trial, row, message):
    frame = trial.select(pl.lit(0.0).alias("entry"), "left", "right", "time", "died")
    frame = pl.concat([frame[:17], pl.DataFrame([row], frame.schema, orient="row"), frame[17:]])
    with pytest.raises(icfid.DataError, match=f"(?s){message}.*17"):
        frame.icfid.illness_death(entry="entry")


def test_the_outcome_is_no_covariate(trial):
    with pytest.raises(icfid.DataError, match="holds the outcome"):
        trial.icfid.illness_death(covariates="died")


VISITS = pl.DataFrame(
    [
        *[(1, 3, "well"), (1, 6, "ill"), (1, 8, "dead")],
        *[(2, 3, "well"), (2, 6, None), (2, 7, "dead")],
        *[(3, 3, "well"), (3, 9, "phoned"), (3, 12, None)],
        *[(4, 2, "dead")],
        *[(5, 3, "well"), (5, 5, "ill"), (5, 5, "dead")],
    ],
    ["id", "time", "status"],
    orient="row",
)
STATUSES = {"event_value": "ill", "death_value": "dead", "alive_value": "phoned"}


@pytest.mark.parametrize("kind", [pl.DataFrame.clone, pl.DataFrame.lazy, pl.DataFrame.to_pandas])
def test_visits_and_deaths_become_one_row_each(kind):
    found = icfid.from_visits(kind(VISITS), "id", "time", "status", **STATUSES)
    found = found.collect() if isinstance(found, pl.LazyFrame) else pl.DataFrame(found)
    assert found.columns == ["id", "left", "right", "time", "died"]
    assert found.rows() == [
        (1, 3, 6, 8, True),
        (2, 3, None, 7, True),
        (3, 3, None, 9, False),
        (4, None, None, 2, True),
        (5, 3, 5, 5, True),
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((2, 9, "well"), "a row after their death"),
        ((3, None, "dead"), "with no 'time'"),
        ((None, 4, "dead"), "but no 'id'"),
        ((3, 14, "Dead"), "in another way"),
    ],
)
def test_a_bad_death_among_visits_is_refused(row, message):
    visits = pl.concat([VISITS, pl.DataFrame([row], VISITS.schema, orient="row")])
    with pytest.raises(icfid.DataError, match=message):
        visits.icfid.from_visits("id", "time", "status", **STATUSES)
