"""Curves with delayed entry start together, and repeated events get robust errors."""

from math import inf

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import icfid
from tests.helpers import column

LIMITS = ("estimate", "conf_low", "conf_high")
quietly = pytest.mark.filterwarnings("ignore::UserWarning")


def numbers(table):
    return np.array([column(table, name) for name in LIMITS])


def cohort(first, rate, size=300, spread=0.0):
    """Evenly spaced exponential times from entry, followed to age 90."""
    order = np.random.default_rng(0).permutation(size)
    entry = first + spread * order / size
    times = entry - np.log((np.arange(size) + 0.5) / size) / rate
    ends = {"left": np.minimum(times, 90), "right": np.where(times < 90, times, inf)}
    return pl.DataFrame({"entry": entry, **ends, "z": order % 2, "g": first})


@pytest.fixture(scope="module")
def equal_hazards():
    return pl.concat([cohort(50, 0.05), cohort(60, 0.05)])


def test_equal_hazards_do_not_differ_by_when_they_start(equal_hazards):
    model = icfid.cox(equal_hazards, strata="g", entry="entry")
    for asked in ({"times": 70}, {"what": "quantile"}, {"what": "rmst", "horizon": 80}):
        with pytest.warns(icfid.DataWarning, match="start together at 60.*g=50.*`given=`"):
            assert model.compare(**asked)["p_value"][0] > 0.9
    with pytest.warns(icfid.DataWarning, match="start together"):
        found = model.survival([55, 60, 70])
    assert_allclose(column(found, "estimate"), [np.nan, 1, np.exp(-0.5)] * 2, atol=0.005)
    assert_allclose(numbers(model.survival(70, given=60)), numbers(found)[:, 2::3])
    assert model.survival(60, at={"g": 50})["estimate"][0] == pytest.approx(np.exp(-0.5), abs=0.005)
    assert model.hazard([50, 60])["estimate"][0] == pytest.approx(0.05, rel=0.02)


def test_a_later_start_does_not_reverse_an_effect():
    model = icfid.cox(pl.concat([cohort(25, 0.05), cohort(45, 0.09)]), strata="g", entry="entry")
    with pytest.warns(icfid.DataWarning, match="start together at 45"):
        found = model.compare("quantile")
    assert found["estimate"][0] == pytest.approx(np.log(2) * (1 / 0.09 - 1 / 0.05), abs=0.3)


@pytest.mark.parametrize("ask", ["survival", "compare", "table", "plot", "predict"])
def test_a_start_before_a_first_entry_is_refused(equal_hazards, ask):
    model = icfid.cox(equal_hazards, strata="g", entry="entry")
    more = {"predict": {"frame": equal_hazards, "times": 70}}.get(ask, {})
    with pytest.raises(ValueError, match=r"`given` is 55, before the first entry of g=60.* is 60"):
        getattr(model, ask)(given=55, **more)


def test_a_curve_averaged_over_strata_starts_at_one(equal_hazards):
    model = icfid.cox(equal_hazards, covariates="z", strata="g", entry="entry")
    with pytest.warns(icfid.DataWarning, match="start together"):
        found = model.survival([60, 70], by="z")
    assert_allclose(found["estimate"][::2], 1)
    assert found["estimate"][1::2].mean() == pytest.approx(np.exp(-0.5), abs=0.01)


@quietly
def test_each_prediction_starts_at_its_own_stratums_entry(equal_hazards):
    model = icfid.cox(equal_hazards, covariates="z", strata="g", entry="entry")
    subjects = pl.DataFrame({"z": [0, 1], "g": [50, 60]})
    expected = pl.concat(model.survival([55, 70], at=row) for row in subjects.iter_slices(1))
    assert_allclose(numbers(model.predict(subjects, times=[55, 70])), numbers(expected), atol=1e-9)


def test_a_stratum_that_ends_before_the_start_is_null():
    early = cohort(20, 1.0).with_columns(pl.col("left").clip(upper_bound=30))
    model = icfid.cox(pl.concat([early, cohort(60, 0.05)]), strata="g", entry="entry")
    with pytest.warns(icfid.DataWarning, match="start together"):
        assert model.survival(70)["estimate"].is_null().to_list() == [True, False]


def test_one_early_entrant_does_not_explode_the_hazard(shared):
    model = icfid.cox(shared("data/mhcps.csv"), entry="entry")
    assert_allclose(numbers(model.survival(70))[:, 0], [0.82, 0.75, 0.88], atol=0.01)
    assert_allclose(numbers(model.rmst(90))[:, 0], [78, 77, 79], atol=0.3)


@quietly
@pytest.mark.parametrize("width", [0, 1])
def test_an_area_counts_from_the_start_wherever_the_origin_is(width):
    first = pl.DataFrame({"entry": [55.0, 56], "left": [57.0, 58], "right": [57.0, 58]})
    frame = pl.concat([first, cohort(58, 0.05, 60, 10).select(first.columns)]).with_columns(
        left=pl.max_horizontal("entry", pl.col("left") - width)
    )
    found, moved = (
        numbers(icfid.cox(frame.select(pl.all() + shift), entry="entry").rmst(85 + shift)) - shift
        for shift in (0, 1000)
    )
    assert found.min() > 55
    assert_allclose(found, moved, atol=1e-4)


def test_a_long_stretch_with_a_handful_at_risk_warns():
    frame = pl.concat([cohort(50, 0.05, 2), cohort(60, 0.05)])
    model = icfid.cox(frame, entry="entry")
    for ask in (lambda: model.survival(70), model.quantile, model.plot, model.table):
        with pytest.warns(icfid.DataWarning, match=r"handful at risk.*up to 60\).*`given=`"):
            ask()
    model.survival(70, given=60)
    model.hazard([60, 70])
    icfid.cox(cohort(60, 0.05, spread=10), entry="entry").survival(70)


def test_no_events_after_late_entry_have_the_exact_limit():
    frame = pl.concat([cohort(50, 1e-9, 20), cohort(60, 1e-9, 30), cohort(40, 0.05)])
    model = icfid.cox(frame.with_columns(s=pl.col("g") > 40), strata="s", entry="entry")
    found = [model.cdf(70, at={"s": True}, given=start)["conf_high"][0] for start in (None, 60)]
    assert_allclose(found, [1 - 0.025 ** (1 / 20), 1 - 0.025 ** (1 / 50)])


@pytest.fixture(scope="module")
def infections():
    """Some subjects are prone to them."""
    rng, rows = np.random.default_rng(0), []
    for subject, proneness in enumerate(rng.gamma(0.7, 1.4, 120)):
        times = np.sort(rng.uniform(0, 300, rng.poisson(proneness * (1 + subject % 2))))
        ends = zip([0, *times], [*times, 300], [*times, inf], strict=True)
        rows += [(subject, subject % 2, *own) for own in ends]
    schema = {"id": int, "arm": int, "entry": float, "left": float, "right": float}
    return pl.DataFrame(rows, schema, orient="row")


def test_repeated_events_get_robust_errors(infections):
    options = {"covariates": "arm", "entry": "entry"}
    naive, found, robust = (
        icfid.cox(infections, **options, **more).summary()["std_error"][0]
        for more in ({}, {"id": "id"}, {"id": "id", "cluster": "id"})
    )
    assert found == robust > 1.3 * naive
    firsts = infections.filter(pl.col("entry") == 0)
    assert (
        icfid.cox(firsts, id="id", **options)
        .summary()
        .equals(icfid.cox(firsts, **options).summary())
    )


def test_a_curve_of_repeated_events_is_not_called_event_free(infections):
    model = icfid.cox(infections, covariates="arm", entry="entry", id="id")
    with pytest.raises(ValueError, match=r"several events.*up to the first event"):
        model.table(by="arm", times=200)
    with pytest.warns(icfid.DataWarning, match="not the share who are event-free"):
        model.survival(200, by="arm")
    assert model.hazard([0, 300], by="arm")["estimate"].is_not_null().all()
