"""A treatment's ratio within subgroups, its test of interaction, and its forest plot."""

import numpy as np
import polars as pl
import pytest

import icfid
from interop import surveys
from tests.helpers import Z, assert_same_numbers
from tests.nonparametric.r.test_bridge import need


@pytest.fixture(scope="module")
def trial():
    frame = icfid.simulate("trial", 600, rng=1)
    return frame.with_columns(old=pl.col("age") > 62, site=pl.int_range(600) // 2 % 3)


def table_of(frame, by="site", **options):
    return icfid.subgroups(frame, treatment="arm", by=by, **options)


def without_events(frame, where):
    seen = pl.max_horizontal("left", 8.0)
    return frame.with_columns(
        left=pl.when(where).then(seen).otherwise("left"),
        right=pl.when(where).then(np.inf).otherwise("right"),
    )


def test_each_row_is_the_model_of_its_own_subjects(trial):
    table = table_of(trial, ["old", "site"])
    assert table["variable", "level"].rows()[:3] == [
        ("Overall", "All"),
        ("old", "False"),
        ("old", "True"),
    ]
    parts = [trial, *trial.sort("old").partition_by("old"), *trial.partition_by("site")]
    for row, part in zip(table.rows(named=True), parts, strict=True):
        alone = icfid.cox(part, covariates="arm").summary().row(0, named=True)
        assert abs(np.log(row["estimate"]) - alone["coef"]) < 0.05 * alone["std_error"]
        assert row["conf_high"] == pytest.approx(alone["conf_high"], rel=0.02)
        for arm, prefix in (("treated", ""), ("control", "reference_")):
            own = part.filter(arm=arm)
            assert row[f"{prefix}subjects"] == len(own)
            assert row[f"{prefix}events"] == own["right"].is_finite().sum()
    assert table["p_interaction"].is_null().to_list() == [True] + [False] * 5
    assert_same_numbers(table_of(trial.to_pandas(), ["old", "site"]), table)
    assert table_of(trial.lazy(), ["old", "site"])["estimate"].to_list() == pytest.approx(
        table["estimate"].to_list()
    )


@pytest.mark.live_r
def test_on_colon_it_is_coxph():
    need("survey")
    assert max(surveys.subgroup_gaps().values()) < surveys.MOST_GAP


def test_a_real_interaction_is_found():
    helps, harms = (icfid.simulate("trial", 400, hazard_ratio=k, rng=1) for k in (0.5, 2))
    table = table_of(pl.concat([helps.with_columns(site=0), harms.with_columns(site=1)]))
    assert table["p_interaction"][1] < 1e-6


@pytest.mark.parametrize(("arm", "open_side"), [("treated", "conf_low"), ("control", "conf_high")])
def test_an_arm_with_no_events_keeps_its_row_and_one_limit(trial, arm, open_side):
    frame = without_events(trial, (pl.col("site") == 1) & (pl.col("arm") == arm))
    row = table_of(frame).row(2, named=True)
    assert row["note"] == f"No events in {arm}"
    assert row["estimate"] is None
    assert not row[open_side]
    assert row["conf_high"] < 0.1 if arm == "treated" else row["conf_low"] > 10
    assert row["p_interaction"] < 0.05
    texts = [k.get_text() for k in icfid.plot_subgroups(frame, treatment="arm", by="site").texts]
    assert any(text.startswith(("Up to", "At least")) for text in texts)


def test_empty_subgroups_and_missing_values_say_so(trial):
    frame = without_events(trial, pl.col("site") == 0)
    frame = frame.filter((pl.col("site") != 1) | (pl.col("arm") == "control"))
    frame = frame.with_columns(site=pl.when(pl.col("age") < 70).then("site"))
    table = table_of(frame)
    assert table["level"].to_list() == ["All", "0", "1", "2", "(missing)"]
    assert table["note"][1:3].to_list() == ["No events in either arm", "No subjects in treated"]
    assert table["estimate"].is_null().to_list() == [False, True, True, False, False]
    assert table["p_interaction"].is_null().all()


def test_numbers_are_arms_and_a_column_may_be_a_covariate_or_a_stratum_too(trial):
    frame = trial.with_columns(arm=pl.int_range(600) % 3, site=pl.int_range(600) // 300)
    table = table_of(frame, ["site", "old"], reference=2, covariates=["old", "age"], strata="site")
    assert table["arm", "reference"].rows()[:2] == [("0", "2"), ("1", "2")]
    assert len(table) == 10
    errors = np.log(table["conf_high"] / table["estimate"]) / 1.96
    assert (np.log(table["estimate"]).abs() < Z * errors).all()


def test_a_ratio_that_the_strata_take_up_is_not_fixed(trial):
    frame = trial.with_columns(mixed=(pl.col("arm") == "treated") ^ pl.col("old"))
    table = table_of(frame, "old", strata="mixed")
    assert table["note"].to_list() == ["", *["The data do not fix this ratio"] * 2]


def test_bad_arguments_are_named(trial):
    with pytest.raises(icfid.DataError, match="Cut it into bands"):
        table_of(trial, "event_time")
    with pytest.raises(icfid.DataError, match="for `by`"):
        table_of(trial, "sex")
    with pytest.raises(ValueError, match="as `treatment` alone"):
        table_of(trial, "arm")
    with pytest.raises(ValueError, match="`labels` names 'sex'"):
        icfid.plot_subgroups(trial, treatment="arm", by="old", labels={"sex": "Sex"})


def test_the_figure_has_the_tables_numbers(trial):
    labels = {"old": "Age", "old=True": "Over 62", "treated": "Drug"}
    ax = trial.icfid.plot_subgroups(treatment="arm", by="old", labels=labels)
    assert [k.get_text() for k in ax.get_yticklabels()] == ["Overall", "Age", "False", "Over 62"]
    drawn = next(line for line in ax.lines if line.get_marker() == "s").get_xdata()
    np.testing.assert_allclose(drawn[[0, 2, 3]], table_of(trial, "old")["estimate"])
    assert "Drug against control" in ax.get_xlabel()


@pytest.fixture(scope="module")
def three_sites():
    return icfid.simulate("trial", 300, rng=1).with_columns(site=pl.int_range(300) % 3)


def test_an_arm_with_no_events_has_the_limit_of_its_own_site(three_sites):
    is_emptied = (pl.col("site") == 1) & (pl.col("arm") == "treated")
    frame = three_sites.with_columns(
        left=pl.when(is_emptied).then(56.0).otherwise("left"),
        right=pl.when(is_emptied).then(np.inf).otherwise("right"),
    )
    row = table_of(frame).filter(level="1").row(0, named=True)
    assert (row["events"], row["subjects"], row["estimate"]) == (0, 50, None)
    # Poisson's exact limit is 3.69 events, where the controls' hazard would give far more than 38.
    assert row["conf_high"] < 3.69 / row["reference_events"]
    assert row["p_value"] < 1e-6


def test_one_subject_in_each_arm_has_no_ratio_and_no_say(three_sites):
    pair = three_sites[:2].with_columns(
        arm=pl.Series(["control", "treated"], dtype=three_sites["arm"].dtype),
        left=pl.Series([2.0, 30.0]),
        right=pl.Series([8.0, 38.0]),
        site=pl.lit(9, pl.Int64),
    )
    without, found = table_of(three_sites), table_of(pl.concat([three_sites, pair]))
    assert found["estimate", "note"].row(-1) == (None, "The data do not fix this ratio")
    assert found["p_interaction"][1] == pytest.approx(without["p_interaction"][1], rel=0.01)
