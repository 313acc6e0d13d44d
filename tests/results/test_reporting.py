"""The table of a paper, the summary in a notebook, the standard deviation, and SciPy's data."""

import datetime as dt
from itertools import product
from math import inf

import numpy as np
import polars as pl
import pytest
from scipy import stats

import icfid
from tests.helpers import Z, rows_frame


@pytest.fixture(scope="module")
def fit():
    return icfid.simulate("trial", 600, rng=0).icfid.fit(by="arm", rng=0)


def test_each_cell_is_that_of_its_own_call(fit):
    options = {"level": 0.9, "interval": "smooth"}
    table = fit.table(times=[40, 16], horizon=48, reference="treated", digits=3, **options)
    assert table.columns == ["Outcome (90% CI)", "control", "treated", "control minus treated"]
    names = ["Subjects", "Events", "Median time", "Event-free at 40", "Event-free at 16"]
    assert table[:, 0].to_list() == [*names, "Restricted mean to 48"]
    assert table.row(1)[1:3] == tuple(str(300 - n) for n in fit.summary()["n_right"])
    for row, what, where in (
        (2, "quantile", {}),
        (4, "survival", {"times": 16}),
        (5, "rmst", {"horizon": 48}),
    ):
        both = [
            *getattr(fit, what)(**where, **options).rows(),
            fit.compare(what, reference="treated", **where, **options).row(0)[:-1],
        ]
        for cell, limits in zip(table.row(row)[1:], both, strict=True):
            assert cell.partition(";")[0] == "{:.3f} ({:.3f} to {:.3f})".format(*limits[-3:])


def test_what_is_not_known_says_so(fit):
    table = fit.table(probs=0.99, times=500, interval="guarded")
    assert table[2, 1] == f"not reached ({fit.quantile(0.99)['conf_low'][0]:.2f} to not reached)"
    assert table.row(3)[1:] == ("NE",) * 3
    early = rows_frame([(-inf, -2)] * 90 + [(t, t) for t in range(10)])
    assert icfid.table(early, rng=0)[2, 1] == "NE (NE to -2.00)"


def test_a_p_value_at_the_floor_of_the_draws_is_a_bound():
    frame = rows_frame([(1, 1)] * 50 + [(9, 9)] * 50).with_columns(g=pl.int_range(100) // 50)
    assert icfid.table(frame, by="g", times=5, draws=400, rng=0)[3, 3].endswith("; p < 0.005")


def test_the_table_has_the_unit_the_labels_and_the_library(make):
    weeks = [dt.timedelta(weeks=k) for k in (1, 2, 3, 4)]
    frame = make(left=weeks, right=weeks, g=[0, 1, 0, 1])
    table = frame.icfid.table(by="g", unit="weeks", times=2, labels=["A", "B"], rng=0)
    assert (type(table), list(table.columns)[1:]) == (type(frame), ["A", "B", "B minus A"])
    assert list(table["Outcome (95% CI)"])[2:] == ["Median time, weeks", "Event-free at 2 weeks"]
    with pytest.raises(ValueError, match="one name"):
        frame.icfid.table(by="g", labels=["A", "A"], rng=0)


def test_a_notebook_shows_medians_and_keeps_names_as_text(cosmesis):
    fit = icfid.fit(cosmesis.with_columns(g=pl.Series(["<script>", "a&b"] * 47)), by="g", rng=0)
    page = fit._repr_html_()
    assert "<script>" not in page
    assert ">&lt;script&gt;<" in page
    assert f">{fit.quantile()['estimate'][1]:.2f} (" in page


@pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
@pytest.mark.parametrize(
    ("interval", "limit"),
    # Below a limit the paper's straight line is an assumption, and here a wrong one.
    [*product(["guarded", "smooth", "conservative"], [0, 45]), ("interpolated", 0)],
)
def test_the_standard_deviation_of_normal_scores(interval, limit):
    n = 1000
    values = stats.norm(50, 5).ppf((np.arange(n) + 0.5) / n)
    frame = pl.DataFrame({"left": values * (values > limit), "right": np.maximum(values, limit)})
    if limit:
        frame = frame.with_columns(pl.col("left").replace(0, 35))
    estimate, low, high = icfid.std(frame, interval=interval, rng=0).row(0)
    assert low <= 5 <= high
    if not limit and interval != "conservative":
        error = 5 / np.sqrt(2 * n)
        assert estimate == pytest.approx(5, abs=error / 2)
        assert (high - low) / 3.92 == pytest.approx(error, rel=Z / np.sqrt(2 * 400))


def test_an_unfinished_curve_has_no_standard_deviation(fit):
    assert fit.std().row(0)[1:] == (None,) * 3


def test_scipy_gets_each_kind_of_row_with_its_count(make):
    frame = make(left=[0, 1, 2, 3], right=[4, 1, 5, None], n=[1, 2, 3, 4], g=["a"] * 4, h=[1] * 4)
    found = frame.icfid.to_censored_data(weights="n")
    assert repr(found) == repr(
        stats.CensoredData([1.0] * 2, left=[4.0], right=[3.0] * 4, interval=[[2.0, 5]] * 3)
    )
    assert list(frame.icfid.to_censored_data(by="g")) == ["a"]
    assert list(frame.icfid.fit(by=["g", "h"], rng=0).to_censored_data()) == [("a", 1)]


def test_a_table_of_concentrations_names_them():
    values = icfid.from_text(pl.DataFrame({"v": ["<3"] * 4 + list(map(str, range(4, 40)))}), "v")
    found = icfid.table(values, probs=[0.5, 0.9], times=10, horizon=20, quantity="zinc", rng=0)
    assert found.rows()[:2] == [("Values", "40"), ("Censored values", "4")]
    assert found[2:, 0].to_list() == [
        "Median zinc",
        "90% quantile of zinc",
        "Share with zinc above 10",
        "Mean zinc, capped at 20",
    ]


def test_a_table_counts_those_who_had_no_follow_up():
    trial = icfid.simulate("trial", 300, rng=1)
    unseen = trial.filter(arm="treated")[:2].with_columns(left=0.0, right=np.inf)
    frame = pl.concat([trial, unseen])
    with pytest.warns(icfid.DataWarning, match="neither end"):
        tables = (
            icfid.table(frame, by="arm", interval="smooth"),
            icfid.cox(frame, covariates="arm").table(by="arm"),
        )
    for table in tables:
        rows = [row[:3] for row in table.rows()[:2]]
        assert rows == [("Subjects", "150", "152"), ("No follow-up", "0", "2")]


@pytest.fixture(scope="module")
def rare():
    frame = pl.DataFrame({"left": [0, 6, 12], "right": [6, 12, None], "w": [3000, 4000, 93_000]})
    return icfid.fit(frame, weights="w", rng=0)


def test_a_table_has_the_digits_that_show_its_widths(rare):
    assert rare.table(times=6, probs=None)["All"][-1] == "0.9700 (0.9689 to 0.9710)"
    assert rare.table(times=6, probs=None, digits=2)["All"][-1] == "0.97 (0.97 to 0.97)"


def test_the_axis_of_a_small_risk_fits_it(rare):
    assert 0.07 < rare.plot("cdf").get_ylim()[1] < 0.1


@pytest.mark.parametrize("n", [100, 600, 1500, 20_000])
def test_a_forest_plot_has_a_tick_at_one(n):
    ax = icfid.cox(icfid.simulate("trial", n, rng=1), covariates=["arm", "age"]).plot_forest()
    low, high = ax.get_xlim()
    assert low <= 1 <= high
    assert np.isclose(ax.get_xticks(), 1).any()
