import datetime as dt

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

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
    ax = cosmesis.icfid.plot(what="cdf", npmle=True, rng=0)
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
    ax, until = arm.icfid.plot(rng=0), arm["left"].top_k(5).min()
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
