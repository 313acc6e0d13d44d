"""Before the first event, and after the last end point."""

from math import inf

import polars as pl
import pytest

import icfid
from tests.helpers import Z, rows_frame

FINISHED = [(0, 2)] * 5 + [(2, 3)] * 10 + [(3, 4)] * 10
quietly = pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")


@quietly
@pytest.mark.parametrize("grid", [None, 8])
@pytest.mark.parametrize("interval", [None, "interpolated", "conservative"])
def test_a_group_in_which_everyone_has_had_the_event_is_finished(interval, grid):
    fit = icfid.fit(rows_frame(FINISHED), grid=grid, rng=0)
    _, estimate, low, high = fit.cdf(15, interval=interval).row(0)
    assert (estimate, high) == (1, 1)
    # Clopper and Pearson's limit for 25 of 25; by default the mid-p one, as at the last visit.
    tail = 0.05 if interval is None and grid is None else 0.025
    assert low**25 == pytest.approx(tail, abs=Z * (2 * tail / 2000) ** 0.5)
    means = fit.rmst([4, 15, 1000], interval=interval)["estimate"]
    assert means[0] == means[1] == means[2]
    assert fit.quantile(0.999, interval=interval)["estimate"][0] == pytest.approx(4, abs=0.1)


def test_a_finished_group_does_not_cap_the_others():
    slow = [(0, 5)] * 5 + [(5, 15)] * 10 + [(15, inf)] * 10
    frame = rows_frame(FINISHED + slow).with_columns(arm=pl.int_range(50) // 25)
    options = {"by": "arm", "interval": "guarded", "rng": 0}
    assert icfid.compare(frame, what="rmst", horizon=15, **options)["conf_low"][0] > 0
    assert icfid.compare(frame, **options)["time"].to_list() == [2, 3, 4, 5, 15]
    with pytest.raises(ValueError, match=r"arm=1\. The largest one allowed is 15"):
        icfid.rmst(frame, by="arm", horizon=16)


@pytest.mark.parametrize("interval", ["guarded", "conservative", "simultaneous"])
@pytest.mark.parametrize("first", [(4, 5), (5, 5)])
def test_the_lower_limit_is_zero_until_an_event_is_known(interval, first):
    frame = rows_frame([first] * 10 + [(6, 6)] * 30 + [(6, inf)] * 60)
    low = icfid.cdf(frame, times=[1, 4, 4.9, 5], interval=interval, rng=0)["conf_low"]
    assert low.to_list()[:3] == [0, 0, 0]
    assert low[3] > 0


@quietly
@pytest.mark.parametrize("interval", ["guarded", "interpolated", "conservative"])
def test_a_quantile_out_of_range_keeps_the_limit_that_is_known(interval):
    low = rows_frame([(-inf, -2)] * 90 + [(t, t) for t in range(10)])
    assert icfid.quantile(low, interval=interval, rng=0).row(0) == (0.5, None, None, -2)
    high = rows_frame([(t / 10, t / 10) for t in range(10)] + [(1, inf)] * 90)
    assert icfid.quantile(high, interval=interval, rng=0).row(0) == (0.5, None, 1, None)


def test_nothing_looks_known_before_a_groups_first_visit(shared):
    early = shared("data/drugusers.csv").filter(group="1972-1980")
    curve = icfid.survival(early, times=[12, 82], rng=0)
    assert curve["conf_high"].to_list() == [1, 1]
    assert curve["conf_low"][0] == curve["conf_low"][1] < 0.5


def test_a_p_value_is_null_where_the_band_is(cosmesis_fit):
    found = cosmesis_fit.compare(times=[20, 100], interval="simultaneous")
    assert found["p_value"].is_null().to_list() == [False, True]
    assert cosmesis_fit.compare(times=100, interval="simultaneous").row(0)[3:] == (None,) * 4


def test_a_group_that_was_seen_only_at_baseline():
    frame = pl.DataFrame({"left": [None, 0, 0, 0], "right": [0, 2, None, None], "g": [0, 0, 1, 1]})
    found = icfid.survival(frame, by="g", times=[0, 1], rng=0).filter(g=1)
    assert found["estimate"].to_list() == [1, None]
    assert found.row(1)[3:] == (0, 1)
