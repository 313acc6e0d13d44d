"""A short program for each release. It runs with only the steps in `docs/upgrading.md`."""

import datetime as dt
from math import inf

import matplotlib.pyplot as plt
import narwhals as nw
import pandas as pd
import polars as pl
import pytest
from matplotlib.axes import Axes

import icfid

# A later release may say more. It may not do less.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LIMITS = ["estimate", "conf_low", "conf_high"]
KINDS = {"pandas": pd.DataFrame, "polars": pl.DataFrame}


def expect(table, library, columns, floats=LIMITS):
    assert type(table) is KINDS[library]
    assert list(table.columns) == columns
    assert all(table[name].to_numpy().dtype == float for name in floats if name in columns)


@pytest.mark.parametrize("library", KINDS)
def test_a_program_for_0_1(library):
    visits = KINDS[library](
        {
            "id": ["NA", "NA", "BC", "BC", "DE", "FG", "FG", "HI"],
            "dose": ["10²"] * 4 + ["102"] * 4,
            "week": [4, 8, 4, 12, 6, 2, 9, 12],
            "ill": ["no", "yes", "no", "yes", "yes", "no", "yes", "no"],
        }
    )
    df = visits.icfid.from_visits("id", "week", "ill", event_value="yes")
    expect(df, library, ["id", "dose", "left", "right"])
    fit = df.icfid.fit("left", "right", by="dose", draws=200, burn=50, chains=2, rng=1)
    expect(fit.survival([6, 9], level=0.9), library, ["dose", "time", *LIMITS])
    expect(fit.cdf(interval="conservative"), library, ["dose", "time", *LIMITS])
    expect(fit.quantile([0.25, 0.5]), library, ["dose", "prob", *LIMITS])
    expect(fit.rmst(9), library, ["dose", "horizon", *LIMITS])
    compared = fit.compare("rmst", horizon=9, reference="102")
    expect(compared, library, ["dose", "reference", "horizon", *LIMITS, "p_value"])
    draws = icfid.fit(df, rng=1).draws(6)
    expect(draws, library, ["chain", "draw", "time", "lower", "interpolated", "upper"])
    assert set(draws["chain"]) == {0, 1, 2, 3}
    expect(icfid.logrank(df, by="dose"), library, ["statistic", "df", "p_value"])
    expect(icfid.npmle(nw.from_native(df)), library, ["left", "right", "mass", "cdf", "loglik"])
    expect(icfid.cdf(df, grid=10, draws=50, rng=1), library, ["time", *LIMITS])
    assert isinstance(fit.plot("cdf", npmle=True), Axes)
    plt.close("all")


@pytest.mark.parametrize("library", KINDS)
def test_a_program_for_0_2(library):
    frame = KINDS[library]
    dishes = frame(
        {"dish": [1, 1, 2, 2, 3, 3, 4, 4], "day": [3, 7] * 4, "up": [5, 9, 4, 8, 1, 2, 2, 1]}
    )
    seeds = dishes.icfid.from_life_table("day", "up", total=25, by="dish")
    expect(seeds, library, ["dish", "left", "right"])
    expect(seeds.icfid.hazard(breaks=[0, 3, 7], rng=1), library, ["start", "end", *LIMITS])
    tested = seeds.icfid.logrank(by="dish", pairs="all", adjust="holm")
    expect(
        tested, library, ["dish", "reference", "score", "statistic", "df", "p_value", "p_adjusted"]
    )
    fit = seeds.icfid.fit(by="dish", rng=1)
    expect(fit.curve_test(), library, ["statistic", "df", "p_value"])
    expect(
        fit.at_risk(3), library, ["dish", "time", "n_at_risk", "n_event", "n_unknown", "n_censored"]
    )
    ratios = fit.compare(times=7, given=3, contrast="ratio", interval="guarded")
    expect(ratios, library, ["dish", "reference", "time", *LIMITS, "p_value"])
    assert isinstance(fit.plot(at_risk=[0, 3, 7], median=True, band=False, labels={1: "A"}), Axes)
    plt.close("all")

    values = frame({"v": ["<0.5", "3", "2-5", "(1, 2]"]}).icfid.from_text("v")
    expect(values, library, ["v", "left", "right", "interval_closed"], ["left", "right"])
    expect(values.icfid.mean(rng=1), library, LIMITS)
    wells = frame({"zinc": [10, 12], "nd": ["Y", "N"]}).icfid.from_detection_limits(
        "zinc", below="nd"
    )
    expect(wells, library, ["zinc", "nd", "left", "right", "interval_closed"])
    dated = frame({"t": ["2024-03-05T00:00Z"], "e": [0]}).icfid.from_right_censored("t", "e")
    assert dated["left"][0] == dt.datetime(2024, 3, 5, tzinfo=dt.UTC)
    found = dated.icfid.npmle(origin=dt.date(2024, 3, 1), schedule=[4], window=1)
    assert (found["left"][0], found["right"][0]) == (4, inf)


@pytest.mark.parametrize("library", KINDS)
def test_a_program_for_0_3(library):
    trial = icfid.simulate("trial", 200, rng=1, library=library)
    model = trial.icfid.cox(covariates=["arm", "age"], reference={"arm": "treated"}, knots=3)
    expect(model.summary(level=0.9), library, ["term", *LIMITS, "p_value", "coef", "std_error"])
    for tested in (model.term_test(), model.ph_test()):
        expect(tested, library, ["term", "statistic", "df", "p_value"])
    curves = model.survival([24, 12], by="arm", at={"age": [50, 70]}, given=8)
    expect(curves, library, ["arm", "age", "time", *LIMITS])
    assert list(curves["age"]) == [50, 50, 70, 70] * 2
    assert isinstance(model.plot("cdf", by="arm", labels=["A", "B"], band=False), Axes)
    assert isinstance(model.plot_forest(), Axes)
    centred = trial.icfid.cox(formula="I(age - age.mean())", strata="arm", knots=[10, 20])
    expect(centred.survival(), library, ["arm", "time", *LIMITS])

    fit = trial.icfid.fit(by="arm", rng=1)
    table = fit.table(times=24, horizon=40, interval="smooth", digits=1, labels=["A", "B"])
    expect(table, library, ["Outcome (95% CI)", "A", "B", "B minus A"])
    expect(trial.icfid.std(interval="smooth", draws=100, rng=1), library, LIMITS)
    options = {"annotate": "hazard_ratio", "counts": ["events"], "censored": True}
    assert isinstance(fit.plot(interval="smooth", **options), Axes)
    plt.close("all")


@pytest.mark.parametrize("library", KINDS)
def test_a_program_for_0_4(library):
    trial = icfid.simulate("competing", 200, rng=1, library=library)
    fit = trial.icfid.fit(by="arm", cause="cause", rng=1)
    expect(fit.cdf([12, 24]), library, ["arm", "cause", "time", *LIMITS])
    lost = fit.compare("time_lost", horizon=30, interval="smooth")
    expect(lost, library, ["arm", "cause", "reference", "horizon", *LIMITS, "p_value"])
    assert isinstance(trial.icfid.plot(cause="cause", stack=True, rng=1), Axes)

    trial = icfid.simulate("trial", 200, rng=1, library=library)
    model = trial.icfid.cox(formula="arm * age")
    patients = KINDS[library]({"arm": ["treated", "control"], "age": [48, 75]})
    expect(model.predict(patients, times=[24, 16], given=8), library, ["row", "time", *LIMITS])
    assert list(model.predict(patients, probs=0.5, level=0.9)["row"]) == [0, 1]
    ratio = model.hazard_ratio(at={"arm": "treated", "age": [50, 70]}, versus={"arm": "control"})
    expect(ratio, library, ["arm", "age", "reference", *LIMITS, "p_value"])
    expect(model.diagnostics(), library, ["subjects", "events", "loglik", "df", "aic", "converged"])
    expect(model.rmst(40, by="arm"), library, ["arm", "horizon", *LIMITS])
    assert isinstance(model.plot_forest(labels=["A", "B", "C"]), Axes)
    assert isinstance(model.plot("hazard", by="arm", at_risk=True), Axes)
    plt.close("all")


@pytest.mark.parametrize("library", KINDS)
def test_a_program_for_0_5(library):
    trial = icfid.simulate("competing", 200, rng=1, library=library)
    ratios = ["cause", "term", *LIMITS, "p_value", "coef", "std_error"]
    expect(trial.icfid.fine_gray(cause="cause", covariates="arm").summary(), library, ratios)
    causes = trial.icfid.cox(cause="cause", covariates="arm")
    expect(causes.cdf(24, by="arm"), library, ["arm", "cause", "time", *LIMITS])

    model = icfid.simulate("trial", 200, rng=1, library=library).icfid.cox(covariates="age")
    expect(model.score(), library, ["subjects", "loglik", "concordance"])
    expect(model.residuals(), library, ["row", "martingale", "deviance"])
    expect(model.ph_test(overall=True), library, ["term", "statistic", "df", "p_value"])
    assert isinstance(model.plot_calibration(24, groups=3, level=0.9, rng=1), Axes)
    plt.close("all")


@pytest.mark.parametrize("library", KINDS)
def test_a_program_for_0_6(library):
    trial = icfid.simulate("trial", 200, rng=1, library=library)
    life = trial.icfid.parametric(family="weibull", covariates="arm")
    expect(life.parameters(), library, ["family", "parameter", *LIMITS])
    expect(life.summary(), library, ["term", *LIMITS, "p_value", "coef", "std_error"])
    expect(life.mean(by="arm"), library, ["arm", *LIMITS])
    adequacy = ["family", "loglik", "df", "aic", "bic", "lack_of_fit_p", "converged"]
    expect(life.diagnostics(), library, adequacy)

    cases = KINDS[library]({"exposed": [0, 1, 1, 2, 3, 4, 5], "onset": [4, 4, 7, 5, 9, 8, 8]})
    delay = cases.icfid.delay("exposed", "onset", family="lognormal", until=20, growth=0.1, step=0)
    expect(delay.quantile(0.5), library, ["prob", *LIMITS])
    expect(delay.daily(), library, ["day", *LIMITS])

    trial = nw.from_native(trial).with_columns(older=nw.col("age") > 60).to_native()
    levels = ["variable", "level", "arm", "reference"]
    counts = ["subjects", "events", "reference_subjects", "reference_events"]
    columns = [*levels, *counts, *LIMITS, "p_value", "p_interaction", "note"]
    expect(trial.icfid.subgroups(treatment="arm", by="older"), library, columns)
    calibration = trial.icfid.cox(covariates="age").calibration(24, groups=3, rng=1)
    expect(calibration, library, ["group", "subjects", "given", "predicted", *LIMITS])
    expect(trial.icfid.survival(times=24, merge_times=False, rng=1), library, ["time", *LIMITS])


@pytest.mark.parametrize("library", KINDS)
def test_a_program_for_0_7(library):
    cohort = icfid.simulate("illness_death", 300, rng=1, library=library)
    model = cohort.icfid.illness_death(covariates="arm")
    ratios = ["term", *LIMITS, "p_value", "coef", "std_error"]
    expect(model.summary(), library, ["transition", *ratios])
    expect(model.cdf(24, event="illness", by="arm"), library, ["arm", "time", *LIMITS])
    expect(model.states(24), library, ["state", "time", *LIMITS])
    expect(model.time_in_states(24), library, ["state", "horizon", *LIMITS])

    trial = icfid.simulate("trial", 300, rng=1, library=library)
    waning = trial.icfid.cox(covariates="arm", varying="arm", periods=[20])
    arms = {"at": {"arm": "treated"}, "versus": {"arm": "control"}}
    efficacy = waning.hazard_ratio(times=[10, 30], efficacy=True, **arms)
    expect(efficacy, library, ["arm", "reference", "time", *LIMITS, "p_value"])
    columns = ["arm", "reference", "time", *LIMITS, "p_value", "p_non_inferiority"]
    expect(waning.compare(times=24, by="arm", margin=-0.1), library, columns)

    spline = trial.icfid.parametric(family="spline", knots=1)
    expect(spline.quantile(0.5), library, ["prob", *LIMITS])
    draws = trial.icfid.parametric(family="gompertz").parameter_draws(5, rng=1)
    expect(draws, library, ["draw", "family", "parameter", "value"], ["value"])
