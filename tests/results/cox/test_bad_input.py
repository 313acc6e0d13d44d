from contextlib import suppress
from math import inf

import numpy as np
import polars as pl
import pytest
from hypothesis import given

import icfid
from icfid._likelihood import optimiser
from tests.helpers import interval_rows, needs_no_brackets, rows_frame

ROW = pl.int_range(pl.len())


@pytest.fixture(scope="module")
def frame():
    found = icfid.simulate(4, 120, rng=0)
    return found.with_columns(x=np.random.default_rng(1).normal(size=120), arm=ROW % 2 == 0)


def blanked(name, rows=3):
    return pl.when(ROW.ge(rows)).then(name).alias(name)


@pytest.mark.parametrize("library", ["polars", "pandas"])
@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"x": blanked("x")}, {"covariates": "x"}, r"3 rows have no value in 'x' \(first: row 0"),
        (
            {"g": pl.when(ROW > 0).then(pl.lit("a"))},
            {"covariates": "g"},
            "1 row has no value in 'g'",
        ),
        ({"g": blanked("arm")}, {"strata": "g"}, "3 rows have no value"),
        ({"x": blanked("x")}, {"formula": "arm + bs(x, df=3)"}, "3 rows have no value"),
        ({}, {"formula": "np.log(x)"}, "is not finite in"),
        ({}, {"formula": "arm + y"}, "no column 'y'"),
        ({"x": 1 / ROW}, {"covariates": "x"}, "an infinite value"),
        ({"x": (ROW % 50).cast(pl.String).replace("7", "n/a")}, {"covariates": "x"}, "'n/a'"),
        ({"c": 2.5}, {"covariates": ["x", "c"]}, "c has the same value"),
        ({"c": pl.lit("a")}, {"covariates": "c"}, "c has the same value"),
        ({"y": 2 * pl.col("x") + 1}, {"covariates": ["arm", "x", "y"]}, "y is collinear with x,"),
        ({"s": pl.col("arm")}, {"covariates": "arm", "strata": "s"}, "collinear with the strata"),
        ({"g": pl.col("left") == 0}, {"covariates": "g"}, "only events.* in g=True"),
        ({"left": 1.0, "right": inf}, {"strata": "arm"}, "no events in the data"),
        ({"id": "P" + ROW.cast(pl.String)}, {"covariates": "id"}, "120 levels among 120.*an id"),
        ({"e": pl.col("left") + 1}, {"entry": "e"}, "'e' after 'left'"),
        ({"e": (pl.col("left") == 0) * 9}, {"entry": "e"}, "never at risk"),
        ({"e": blanked("left")}, {"entry": "e"}, "no entry time"),
        ({"left": pl.col("left") - 0.5}, {}, "some times are negative"),
        ({"k": ROW % 3}, {"covariates": "x", "cluster": "k"}, "3 clusters are too few"),
        ({"w": ROW}, {"sampling_weights": "w"}, "1 row has a weight of 0 or less"),
    ],
)
def test_a_fault_is_named(frame, library, columns, options, message):
    faulty = frame.with_columns(**columns)
    with pytest.raises(icfid.DataError, match=message):
        icfid.cox(faulty.to_pandas() if library == "pandas" else faulty, **options)


@pytest.mark.parametrize(
    ("columns", "options", "category", "message"),
    [
        ({"id": ROW + 1001}, {"covariates": "id"}, icfid.DataWarning, "Is it an id"),
        ({"k": ROW % 8}, {"cluster": "k"}, icfid.DataWarning, "only 8 clusters"),
        (
            {"s": ROW % 12},
            {"strata": "s", "covariates": "x"},
            icfid.DataWarning,
            "under 10 events each",
        ),
        (
            {"y": (pl.col("right") == inf) * (1 + ROW % 2)},
            {"covariates": ["x", "y"]},
            icfid.ConvergenceWarning,
            "coefficient of y may be infinite",
        ),
    ],
)
def test_a_doubt_is_voiced(frame, columns, options, category, message):
    with pytest.warns(category, match=message):
        icfid.cox(frame.with_columns(**columns), **options)


def test_a_stretch_with_nobody_at_risk(frame):
    later = frame.with_columns(pl.col("left", "right") + 10, e=10.0)
    with pytest.warns(icfid.DataWarning, match=r"Nobody is at risk from 2\.9\d* to 10"):
        icfid.cox(pl.concat([frame.with_columns(e=0.0), later]), entry="e")


def test_running_out_of_steps(frame, monkeypatch):
    monkeypatch.setattr(optimiser, "MOST_STEPS", 1)
    with pytest.warns(icfid.ConvergenceWarning, match="did not converge"):
        icfid.cox(frame)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: icfid.cox(f, covariates="x", formula="x"), "not both"),
        (lambda f: icfid.cox(f, formula="left ~ x"), "covariates alone"),
        (lambda f: icfid.cox(f, covariates="arm", reference={"arm": "yes"}), "no level 'yes'"),
        (lambda f: icfid.cox(f, covariates="arm", reference=True), "maps covariates"),
        (lambda f: icfid.cox(f, covariates="x").survival(by="x"), "many values"),
        (lambda f: icfid.cox(f, covariates="x").survival(at={"y": 1}), "names 'y'"),
        (lambda f: icfid.cox(f, covariates="x").survival(at={"x": None}), "finite number"),
        (lambda f: icfid.cox(f, knots=-1), "at least 0"),
    ],
)
def test_a_slip_in_an_argument(frame, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(frame)


@pytest.mark.parametrize("option", ["entry", "cluster"])
def test_fit_points_here(frame, option):
    with pytest.raises(TypeError, match=r"use `icfid\.cox`"):
        icfid.fit(frame, **{option: "x"})


def test_knots_can_be_counted_or_placed_and_none_is_dropped_in_silence(frame):
    def edges(given):
        return icfid.cox(frame, knots=given)._model.model.baselines[0].hazard.pieces.edges

    assert {1e-9, 1, 2} | set(edges(None)) == set(edges([2, 1, 1e-9]))
    assert edges(6).size == edges(0).size + 6
    with pytest.warns(icfid.DataWarning, match=r"`knots` cannot be used: 50\."):
        edges([1, 50])


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(interval_rows(max_size=25, negative=True).filter(needs_no_brackets))
def test_any_rows_give_numbers_in_order_or_a_named_fault(rows):
    frame = rows_frame(rows * 2).with_columns(g=ROW % 3 == 0)
    with suppress(icfid.DataError):
        assert 0 <= icfid.logrank(frame, by="g")["p_value"][0] <= 1
    with suppress(icfid.DataError):
        found = icfid.cox(frame, covariates="g")
        _, _, low, high, p_value, *_ = found.summary().row(0)
        assert (p_value < 0.05) == (not low <= 1 <= high)
        for curve in found.survival(by="g").drop_nulls().partition_by("g"):
            limits = curve.select("conf_low", "estimate", "conf_high").to_numpy()
            assert ((limits >= 0) & (limits <= 1)).all()
            assert (np.diff(limits, axis=0) <= 1e-12).all()
        assert not found.ph_test()["p_value"].is_nan().any()
