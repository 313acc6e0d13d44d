import numpy as np
import polars as pl
import pytest

import icfid

OPTIONS = {"by": "arm", "cause": "cause", "interval": "smooth"}


@pytest.fixture(scope="module")
def trial():
    return icfid.simulate("competing", 300, rng=1)


def named_lines(ax):
    return {line.get_label(): line for line in ax.lines if line.get_label()[0] != "_"}


def words_on(ax):
    return "\n".join(text.get_text() for text in ax.findobj(lambda k: hasattr(k, "get_text")))


def test_a_group_keeps_one_colour(trial):
    lines = named_lines(icfid.plot(trial, **OPTIONS))
    assert lines["control, death"].get_color() == lines["control, relapse"].get_color()
    assert lines["control, death"].get_color() != lines["treated, death"].get_color()
    assert lines["control, death"].get_linestyle() != lines["control, relapse"].get_linestyle()


def test_a_panel_is_one_cause_alone(trial):
    more = {"at_risk": True, "annotate": "hazard_ratio", **OPTIONS}
    death, relapse = icfid.plot(trial, panels=True, **more).figure.axes
    alone, whole = icfid.plot(trial, causes="relapse", **more), icfid.plot(trial, **OPTIONS)
    assert [ax.get_title("left") for ax in (death, relapse, alone)] == ["death", *["relapse"] * 2]
    expected = named_lines(whole)["treated, relapse"]
    ratio = icfid.fine_gray(trial, cause="cause", covariates="arm", censoring_by="arm").summary()
    for ax in (relapse, alone):
        assert np.array_equal(named_lines(ax)["treated"].get_xydata(), expected.get_xydata(), True)
        assert named_lines(ax)["treated"].get_color() == expected.get_color()
        assert f"Subdistribution hazard ratio {ratio['estimate'][1]:.2f}" in words_on(ax)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"causes": "cure"}, "The causes are 'death', 'relapse'"),
        ({"causes": "death", "cause": None}, "give `cause`"),
        ({"panels": True, "by": None, "stack": True}, "no `ax` or `stack`"),
    ],
)
def test_a_slip_is_refused(trial, options, message):
    with pytest.raises(ValueError, match=message):
        icfid.plot(trial, **OPTIONS | options)


def test_a_forest_shows_reference_levels_counts_and_p_values(trial):
    model = icfid.cox(trial, cause="cause", covariates="arm")
    ax = model.plot_forest()
    assert [label.get_text() for label in ax.get_yticklabels()][2:] == [
        "relapse: arm: control",
        "relapse: arm: treated vs control",
    ]
    cells, events = [text.get_text() for text in ax.texts], trial.filter(cause="relapse")
    assert cells.count("Reference") == 2
    assert f"{len(events.filter(arm='treated'))} / 150" in cells
    assert f"{model.summary()['p_value'][0]:.2f}" in cells


def test_a_hazard_of_exact_times_is_a_few_steps_within_the_axes(trial):
    exact = trial.with_columns(left="event_time", right="event_time").filter(pl.col("left") < 30)
    ax = icfid.plot(exact, what="hazard", interval="smooth")
    (line,) = ax.lines
    assert 3 <= np.unique(line.get_ydata()).size <= 8
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() <= ax.get_ylim()[1]
    assert "each period's rate" in words_on(ax)
