import datetime as dt

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icfid


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("what", ["survival", "cdf"])
def test_curves_and_limits_are_those_of_the_table(cosmesis_fit, what):
    _, given = plt.subplots()
    ax = cosmesis_fit.plot(what, level=0.8, ax=given)
    assert ax is given
    table = getattr(cosmesis_fit, what)(24, level=0.8)
    solid = [line for line in ax.lines if line.get_label() in table["treatment"]]
    areas = [area for area in ax.collections if area.get_alpha() > 0.1]
    for line, area, row in zip(solid, areas, table.iter_rows(named=True), strict=True):
        assert_allclose(np.interp(24, *line.get_data()), row["estimate"])
        x, y = area.get_paths()[0].vertices.T
        assert_allclose(np.unique(y[x == 24]), [row["conf_low"], row["conf_high"]])
    assert legend_of(ax)[:3] == [*table["treatment"], "80% confidence interval"]
    assert [text.get_text() for text in ax.legend(loc="best").get_texts()] == list(
        table["treatment"]
    )


def test_the_npmle_has_a_box_wherever_it_is_not_unique(cosmesis):
    ax = cosmesis.icfid.plot(what="cdf", npmle=True, legend="full", rng=0)
    masses = icfid.npmle(cosmesis).filter(pl.col("right").is_finite())
    corners = [path.vertices[2] for path in ax.collections[-1].get_paths()]
    assert_allclose(corners, masses.select("right", "cdf"))
    assert "NPMLE not unique" in legend_of(ax)


def test_the_difference_is_that_of_compare(cosmesis_fit):
    ax = cosmesis_fit.plot_difference()
    assert_allclose(
        np.interp(24, *ax.lines[1].get_data()), cosmesis_fit.compare(times=24)["estimate"][0]
    )
    assert legend_of(ax)[0] == "radiotherapy+chemo minus radiotherapy"


def test_single_draws_lie_between_their_bounds(cosmesis):
    lines = [line.get_ydata() for line in cosmesis.icfid.plot_draws(count=2, rng=0).lines]
    assert len(lines) == 6
    for lower, upper, path in (lines[:3], lines[3:]):
        assert ((lower <= path + 1e-15) & (path <= upper + 1e-15)).all()
    assert (lines[2] != lines[5]).any()


def test_the_line_between_visits_is_dotted():
    ax = icfid.simulate("scheduled", 2000, rng=0).icfid.plot(rng=0)
    solid, dotted = (np.interp(4.5, *line.get_data()) for line in ax.lines[:2])
    assert {1, 2, 3, 6} <= set(ax.lines[2].get_xdata())
    assert np.isnan(solid)
    assert 0 < dotted < 1


def test_labels_are_plain_text(cosmesis):
    labels = [r"$\bad{$", "_control"]
    frame = cosmesis.with_columns(pl.Series("$x_$", labels * 47))
    for ax in (frame.icfid.plot(by="$x_$", rng=0), frame.icfid.plot_draws(by="$x_$", rng=0)):
        ax.figure.canvas.draw()
        assert legend_of(ax)[:2] == labels


def test_the_axis_names_the_unit():
    frame = pl.DataFrame({"left": [dt.timedelta(7)], "right": [dt.timedelta(21)]})
    assert frame.icfid.plot(unit="weeks", rng=0).get_xlabel() == "Time (weeks)"


@pytest.mark.parametrize("grid", [None, 5])
@pytest.mark.parametrize("ends", [([0], [0]), ([-2, None], [-1, 3]), ([1, 1], [1, None])])
def test_odd_data_can_be_drawn(ends, grid):
    frame = pl.DataFrame({"left": ends[0], "right": ends[1]})
    ax = frame.icfid.plot(npmle=True, interval="simultaneous", grid=grid, rng=0)
    ax.figure.canvas.draw()
    assert np.isfinite(ax.get_xlim()).all()


@pytest.mark.parametrize("layout", ["constrained", None])
@pytest.mark.parametrize(
    "labels", [["RT", "RCT"], {"radiotherapy": "Radiotherapy alone, 46 women"}]
)
def test_the_risk_table_is_aligned_and_on_the_figure(cosmesis_fit, layout, labels):
    figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout=layout)
    ax = cosmesis_fit.plot(at_risk=True, labels=labels, ax=axes[1, 1])
    figure.canvas.draw()
    table = cosmesis_fit.at_risk(ax.get_xticks())
    numbers = [text for text in ax.texts if text.get_text().isdigit()]
    assert [int(text.get_text()) for text in numbers] == table["n_at_risk"].to_list()
    for text, time in zip(numbers, table["time"], strict=True):
        box = text.get_window_extent()
        assert (box.x0 + box.x1) / 2 == pytest.approx(ax.transData.transform((time, 0))[0], abs=1)
        assert 0 <= box.y0 < box.y1 < ax.xaxis.label.get_window_extent().y0
    assert legend_of(ax)[0] in ("RT", "Radiotherapy alone, 46 women")


def test_medians_and_no_band(cosmesis_fit):
    ax = cosmesis_fit.plot(median=True, band=False)
    uprights = [line.get_xdata()[0] for line in ax.lines if list(line.get_ydata()) == [0, 0.5]]
    assert uprights == cosmesis_fit.quantile()["estimate"].to_list()
    assert not ax.collections
    assert not any("confidence" in label for label in legend_of(ax))


@pytest.mark.parametrize("what", ["survival", "cdf"])
@pytest.mark.parametrize("size", [(7, 5), (3.5, 3)])
def test_the_legend_covers_no_curve(cosmesis_fit, what, size):
    figure, ax = plt.subplots(figsize=size, layout="constrained")
    cosmesis_fit.plot(what, ax=ax)
    figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    for area in ax.collections:
        for path in area.get_paths():
            assert not path.transformed(ax.transData).intersects_bbox(box)


def test_a_thinly_followed_tail_is_thin(cosmesis):
    arm = cosmesis.filter(treatment="radiotherapy+chemo")
    ax, until = arm.icfid.plot(legend="full", rng=0), arm["left"].top_k(5).min()
    drawn = {
        line.get_linewidth(): line.get_xdata()[~np.isnan(line.get_ydata())]
        for line in ax.lines
        if line.get_linestyle() == "-"
    }
    assert drawn[max(drawn)].max() <= until == pytest.approx(drawn[min(drawn)].min())
    assert "Fewer than 5 at risk" in legend_of(ax)


def test_labels_must_name_the_groups(cosmesis):
    for labels, message in (({"placebo": "P"}, "not a group"), (["one"], "list of 2")):
        with pytest.raises(ValueError, match=message):
            cosmesis.icfid.plot(by="treatment", labels=labels)


@pytest.fixture(scope="module")
def trial():
    return icfid.simulate("trial", 300, rng=0)


def counts_in(ax):
    ax.figure.canvas.draw()
    return [int(text.get_text()) for text in ax.texts if text.get_text().isdigit()]


def test_the_legend_names_the_groups_and_one_thing_more(trial):
    fit = icfid.fit(trial, by="arm", rng=0)
    busy = {"median": True, "censored": True}
    assert legend_of(fit.plot(**busy)) == ["control", "treated", "95% confidence interval"]
    assert legend_of(fit.plot(npmle=True, **busy))[2:] == ["NPMLE"]
    assert {"Median", "Censored"} < set(legend_of(fit.plot(legend="full", **busy)))
    assert fit.plot(legend=False).get_legend() is None


def test_annotations_are_those_of_logrank_and_cox_and_cover_nothing(trial):
    fit = icfid.fit(trial, by="arm", rng=0)
    p_value = icfid.logrank(trial, by="arm")["p_value"][0]
    ratio = icfid.cox(trial, covariates="arm").summary().row(0)[1:4]
    for kind, words in (
        ("logrank", f"Logrank p = {p_value:.3f}" if p_value >= 0.001 else "Logrank p < 0.001"),
        (
            "hazard_ratio",
            "Hazard ratio {:.2f} ({:.2f} to {:.2f})\ntreated against control".format(*ratio),
        ),
    ):
        ax = fit.plot(annotate=kind, median=True)
        (text,) = ax.texts
        assert text.get_text() == words
        assert not text.get_window_extent().overlaps(ax.get_legend().get_window_extent())
    with pytest.raises(ValueError, match="two groups"):
        icfid.plot(trial, annotate="logrank", rng=0)


def test_censoring_marks_lie_on_the_curve(cosmesis):
    fit = icfid.fit(cosmesis, rng=0)
    times, heights = fit.plot(censored=True).lines[-1].get_data()
    assert set(times) == set(cosmesis.filter(pl.col("right").is_infinite())["left"])
    assert_allclose(heights, fit.survival(times)["estimate"])


def test_more_rows_of_counts_and_ticks_that_move(cosmesis_fit):
    ax = cosmesis_fit.plot(counts=["events", "unknown"])
    ax.set_xticks([0, 12, 24])
    table = cosmesis_fit.at_risk([0, 12, 24])
    assert counts_in(ax) == [*table["n_at_risk"], *table["n_event"], *table["n_unknown"]]
    ax.clear()
    assert counts_in(ax) == []


@pytest.mark.parametrize("left", ["exact", "below"])
def test_a_log_axis_starts_near_the_data(left):
    values = np.geomspace(5, 200, 40)
    frame = pl.DataFrame({"left": values * (left == "exact" or values > 9), "right": values})
    ax = frame.icfid.plot(what="cdf", rng=0)
    ax.set_xscale("log")
    assert 1 < ax.get_xlim()[0] <= 5


def test_an_age_scale_starts_at_the_first_visit_unless_much_happened_before():
    ages = np.linspace(40, 60, 100)
    late, early = (
        {"left": ages - 1, "right": ages},
        {"left": (ages - 1) * (np.arange(100) % 2), "right": ages},
    )
    assert pl.DataFrame(late).icfid.plot(median=True, npmle=True, rng=0).get_xlim()[0] > 35
    early["right"] = np.where(early["left"] == 0, 39, ages)
    assert pl.DataFrame(early).icfid.plot(rng=0).get_xlim()[0] <= 0


def test_the_callers_own_legend_keeps_every_group(cosmesis):
    ax = cosmesis.with_columns(g=pl.Series(["_ctrl", "$x^$"] * 47)).icfid.plot(by="g", rng=0)
    ax.legend(loc="best")
    ax.figure.canvas.draw()
    assert [text.replace("\\", "").lstrip("\u200b") for text in legend_of(ax)] == ["$x^$", "_ctrl"]


def test_a_fitted_distribution_is_drawn_over_its_group(cosmesis_fit):
    ax = cosmesis_fit.plot(overlay={"radiotherapy+chemo": stats.expon(scale=30)})
    times, heights = ax.lines[-1].get_data()
    assert_allclose(heights, np.exp(-times / 30))
    assert legend_of(ax)[2:] == ["Fitted distribution"]
    with pytest.raises(TypeError, match="must be a distribution"):
        cosmesis_fit.plot(overlay=(1.5, 0, 30))


def test_groups_differ_in_their_dashes_too(cosmesis_fit):
    named = [line for line in cosmesis_fit.plot().lines if line.get_label()[0] != "_"]
    assert len({line.get_linestyle() for line in named}) == 2
