"""Inputs from laboratories, test benches and spreadsheets, each with its right reading."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import icfid
from icfid._core import progress
from icfid._data.layouts import visits
from icfid._likelihood.piecewise import predictions
from tests.helpers import column

LOGS = pl.DataFrame({"left": [-3.0, -1, 0, 2, 3] * 10, "right": [-1.0, 1, 2, 4, 5] * 10})


def test_dropping_visits_after_a_positive_is_said_to_assume_no_false_positives(make):
    with pytest.raises(icfid.DataError, match="assumes that the test has no false positives"):
        make(id=[1, 1], week=[1, 2], ill=[1, 0]).icfid.from_visits("id", "week", "ill")


@pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
@pytest.mark.parametrize("interval", ["guarded", "smooth", "interpolated", "conservative"])
def test_negative_values_have_a_mean_and_a_spread(interval):
    fit = icfid.fit(LOGS, rng=1)
    for found, expected in ((fit.mean(interval=interval), 1.2), (fit.std(interval=interval), 2.2)):
        estimate, low, high = found.row(0)
        assert estimate == pytest.approx(expected, abs=0.3)
        assert expected - 2 < low < expected < high < expected + 2


@pytest.mark.parametrize("interval", ["guarded", "smooth"])
def test_exact_negative_values_have_the_samples_mean_and_its_error(interval):
    values = np.random.default_rng(0).normal(-1, 2, 1500)
    fit = icfid.fit(pl.DataFrame({"left": values, "right": values}), rng=1)
    estimate, low, high = fit.mean(interval=interval).row(0)
    assert estimate == pytest.approx(values.mean(), abs=1e-9)
    assert high - low == pytest.approx(3.92 * values.std() / np.sqrt(1500), rel=0.15)
    assert fit.std(interval=interval)["estimate"][0] == pytest.approx(values.std(), rel=0.002)


def test_a_value_with_no_lower_bound_leaves_the_mean_only_an_upper_limit():
    fit = icfid.fit(pl.concat([LOGS, pl.DataFrame({"left": -np.inf, "right": -2.0})]), rng=1)
    estimate, low, high = fit.mean().row(0)
    assert (estimate, low) == (None, None)
    assert 1.2 < high < 3.2
    assert fit.std().row(0) == (None, None, None)
    with pytest.raises(icfid.DataError, match="ratio of means"):
        LOGS.with_columns(g=pl.int_range(50) % 2).icfid.compare(
            what="mean", by="g", contrast="ratio", rng=1
        )


def test_a_life_table_of_the_numbers_entering(make):
    table = make(hours=[100, 200, 300], failed=[20, 10, 5], on_test=[1000, 200, 50])
    units = table.icfid.from_life_table("hours", "failed", entering="on_test", withdrawn_at="end")
    cdf = column(icfid.npmle(units, times=[100, 200, 300]), "estimate")
    np.testing.assert_allclose(cdf, [0.020, 0.069, 0.162], atol=5e-4)
    with pytest.raises(icfid.DataError, match="give this column as `entering`"):
        table.icfid.from_life_table("hours", "failed", total="on_test")
    growing = make(hours=[100, 200], failed=[20, 10], on_test=[100, 90])
    with pytest.raises(icfid.DataError, match="80 < 90"):
        growing.icfid.from_life_table("hours", "failed", entering="on_test", withdrawn_at="end")


def test_the_numbers_entering_serve_groups_and_causes():
    table = pl.DataFrame(
        {"lot": list("aaaabb"), "day": [1, 1, 2, 2, 1, 1], "why": list("xyxyxy")}
        | {"n": [1, 2, 1, 0, 3, 1], "on": [10, 10, 5, 5, 6, 6], "gone": [2, 2, 4, 4, 2, 2]}
    )
    options = {"by": "lot", "cause": "why", "withdrawn_at": "end"}
    found = table.drop("gone").icfid.from_life_table("day", "n", entering="on", **options)
    assert found.equals(
        table.drop("on").icfid.from_life_table("day", "n", withdrawn="gone", **options)
    )


def test_only_a_column_of_the_table_asked_for_can_clash(cosmesis):
    frame = cosmesis.rename({"treatment": "time"})
    assert frame.icfid.quantile(by="time", draws=50, rng=1).columns[:2] == ["time", "prob"]
    assert frame.icfid.fit(by="time", draws=50, rng=1).rmst(12).height == 2
    with pytest.raises(icfid.DataError, match="name of a column of the result"):
        frame.icfid.survival(by="time")


def test_dilutions_lie_above_the_step_before(make):
    cells = ["<=0.06", "0.12", "0.25", "1", "2", ">8", ">=16", None]
    read = make(mic=cells).icfid.from_text("mic", dilution=2)
    nan = np.nan
    np.testing.assert_array_equal(column(read, "left"), [nan, 0.06, 0.12, 0.5, 1, 8, 8, nan])
    np.testing.assert_array_equal(column(read, "right"), [0.06, 0.12, 0.25, 1, 2, nan, nan, nan])
    assert list(read["interval_closed"])[1:5] == ["right"] * 4
    with pytest.warns(icfid.DataWarning, match="no step of a 2-fold series from 4: 1.5"):
        make(mic=["1", "1.5", "4"]).icfid.from_text("mic", dilution=2)
    with pytest.raises(icfid.DataError, match="0 or less"):
        make(mic=["0", "4"]).icfid.from_text("mic", dilution=2)
    with pytest.raises(ValueError, match="above 1"):
        make(mic=["4"]).icfid.from_text("mic", dilution=1)


@pytest.mark.parametrize("years", [[1, None, 2, 2], [1, None, 2, None]])
def test_a_blank_time_among_counts_by_cause_is_named(make, years):
    table = make(year=years, why=list("abab"), n=[5, 6, 7, 8], total=[100] * 4)
    with pytest.raises(icfid.DataError, match=r"(?s)no 'year'.*merged"):
        table.icfid.from_current_status("year", "n", total="total", cause="why")
    with pytest.raises(icfid.DataError, match=r"(?s)no 'year'.*merged"):
        table.icfid.from_life_table("year", "n", total="total", cause="why")


def test_what_goes_with_a_cause_is_null_for_the_event_free(make):
    table = make(year=[1, 1], why=["a", "b"], code=[7, 8], site=[3, 3], n=[1, 1], total=[3, 3])
    for subjects in (
        table.icfid.from_life_table("year", "n", total="total", cause="why"),
        table.icfid.from_current_status("year", "n", total="total", cause="why"),
    ):
        is_free = np.isnan(column(subjects, "right"))
        assert np.isnan(column(subjects, "code")).tolist() == is_free.tolist()
        assert is_free.sum() == 1
        assert list(subjects["site"]) == [3] * 3


@pytest.fixture(scope="module")
def in_days():
    trial = icfid.simulate("trial", 300, rng=1)
    days = {
        k: pl.when(pl.col(k).is_finite()).then((7 * pl.col(k)).round()) for k in ("left", "right")
    }
    return trial.select("age", **days, seen=60 + pl.int_range(300) % 9)


@pytest.mark.parametrize("kind", ["dates", "durations", "numbers"])
def test_a_column_of_given_is_read_as_the_fit_read_its_times(in_days, kind):
    expected = in_days.icfid.cox(covariates="age").predict(in_days, times=200, given="seen")
    times = ("left", "right", "seen")
    if kind == "numbers":
        frame = in_days.with_columns(pl.col(times) + 100 + pl.col("age"), start=100 + pl.col("age"))
    else:
        frame = in_days.with_columns(start=dt.date(2020, 1, 1) + pl.duration(days="age"))
        frame = frame.with_columns((pl.col("start") + pl.duration(days=k)).alias(k) for k in times)
    model = frame.icfid.cox(covariates="age", origin="start")
    new = (
        frame.with_columns(seen=pl.col("seen") - pl.col("start")) if kind == "durations" else frame
    )
    np.testing.assert_allclose(model.predict(new, times=200, given="seen"), expected)
    if kind == "dates":
        np.testing.assert_allclose(model.predict(in_days, times=200, given="seen"), expected)
        with pytest.raises(icfid.DataError, match="needs 'start' too"):
            model.predict(frame.drop("start"), times=200, given="seen")


def test_calibration_at_time_0_is_a_value_error(cosmesis):
    with pytest.raises(ValueError, match="must be above 0"):
        cosmesis.icfid.cox(covariates="treatment").plot_calibration(0, rng=1)


def test_the_work_of_from_visits_is_in_proportion_to_the_columns(monkeypatch):
    widths = []
    constant = visits._Subjects.constant

    def counted(subjects, name):
        widths.append(len(subjects.working.frame.columns))
        return constant(subjects, name)

    monkeypatch.setattr(visits._Subjects, "constant", counted)
    others = {f"x{k}": [k, k, 0, k % 2] for k in range(40)}
    frame = pl.DataFrame({"id": [1, 1, 2, 2], "t": [1, 2, 1, 2], "ill": [0, 1, 0, 0], **others})
    found = frame.icfid.from_visits("id", "t", "ill")
    assert found.columns == ["id", *list(others)[::2], "left", "right"]
    assert found["x38"].to_list() == [38, 0]
    assert max(widths) == 2


@pytest.mark.parametrize("asked", [{"times": [20, 40]}, {"probs": 0.3}])
def test_many_givens_need_few_tables_and_give_the_same(monkeypatch, asked):
    trial = icfid.simulate("trial", 2000, rng=1).with_columns(seen=np.linspace(9, 30, 2000))
    model = trial.icfid.cox(covariates=["arm", "age"])
    some = model.predict(trial[::37], given="seen", **asked).drop("row").to_numpy()
    tables = []
    one = predictions._of_one_event
    monkeypatch.setattr(predictions, "_of_one_event", lambda *a: tables.append(1) or one(*a))
    every = model.predict(trial, given="seen", **asked).filter(pl.col("row") % 37 == 0)
    width = np.nan_to_num(some[:, 3:] - some[:, 2:3], nan=20)
    assert not (np.abs(every.drop("row").to_numpy() - some) > 0.02 * width + 1e-9).any()
    assert every.null_count().sum_horizontal()[0] == np.isnan(some).sum()
    assert len(tables) < 500


def test_a_slow_fit_of_causes_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "someone_is_watching", lambda: True)
    monkeypatch.setattr(progress, "SECONDS_BEFORE_BAR", 0.0)
    icfid.simulate("competing", 200, rng=1).icfid.cox(cause="cause", covariates="arm")
    assert "Fitting the causes" in capsys.readouterr().err


def test_a_figure_of_values_does_not_speak_of_times_or_events():
    zinc = pl.DataFrame({"v": ["<10"] * 9 + [*map(str, range(11, 40))]}).icfid.from_text("v")
    ax = zinc.icfid.plot(quantity="Zinc", counts=["events"], legend="full", draws=50, rng=1)
    texts = [*ax.texts, *ax.get_legend().get_texts(), ax.yaxis.label]
    assert ax.get_xlabel() == "Zinc"
    for word in ("event", "risk", "visit", "survival"):
        assert word not in " ".join(text.get_text() for text in texts).lower()
