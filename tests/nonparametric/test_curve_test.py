from dataclasses import replace
from math import inf

import numpy as np
import polars as pl
import pytest
from scipy import stats

import icfid
from benchmarks.common.designs import ALL
from tests.helpers import Z, rows_frame

pytestmark = pytest.mark.filterwarnings("ignore:.*neither end")


def trial(rng, n, *arms):
    return pl.concat(arm.sample(rng, n).with_columns(arm=k) for k, arm in enumerate(arms))


def test_three_equal_groups_keep_the_size():
    rng, repeats = np.random.default_rng(0), 100
    tests = pl.concat(
        icfid.curve_test(trial(rng, 80, *[ALL["scenario 4"]] * 3), by="arm", draws=400, rng=rng)
        for _ in range(repeats)
    )
    assert tests.columns == ["statistic", "df", "p_value"]
    assert set(tests["df"]) == {4}
    assert (tests["p_value"] <= 0.05).mean() <= 0.05 + Z * np.sqrt(0.05 * 0.95 / repeats)
    assert tests["p_value"].mean() == pytest.approx(0.5, abs=Z / np.sqrt(12 * repeats))


def test_it_sees_crossing_curves_on_one_visit_each():
    first = ALL["scenario 1"]
    crossing = replace(first, truth=stats.weibull_min(2.5, scale=np.log(2) ** 0.6))
    frame = trial(np.random.default_rng(0), 800, first, crossing)
    assert icfid.curve_test(frame, by="arm", draws=999, rng=0)["p_value"][0] == 1 / 1000


def expected_counts(visits, arm):
    ends = np.array([0, *visits, inf])
    counts = (100_000 * -np.diff(np.exp(-ends / 3))).round()
    return pl.DataFrame({"left": ends[:-1], "right": ends[1:], "w": counts, "arm": arm})


def test_different_schedules_alone_do_not_make_curves_differ():
    frame = pl.concat([expected_counts([1, 2, 3, 4, 6, 12], 0), expected_counts([2, 6, 12], 1)])
    assert icfid.curve_test(frame, by="arm", weights="w", rng=0)["p_value"][0] > 0.9


def test_schedules_with_no_visit_in_common_cannot_be_tested():
    frame = pl.concat([expected_counts([1, 3, 5], 0), expected_counts([2, 4, 6], 1)])
    with pytest.warns(icfid.DataWarning, match="cannot be tested"):
        assert icfid.curve_test(frame, by="arm", weights="w", rng=0)["p_value"][0] is None


def test_one_visit_gives_the_test_of_two_proportions():
    frame = rows_frame([(0, 1), (1, inf)] * 2).with_columns(
        arm=pl.Series([0, 0, 1, 1]), w=pl.Series([400, 600, 440, 560])
    )
    draws = 20_000
    _, df, p_value = icfid.curve_test(frame, by="arm", weights="w", draws=draws, rng=0).row(0)
    expected = stats.chi2_contingency([[400, 600], [440, 560]], correction=False).pvalue
    assert (df, p_value) == (1, pytest.approx(expected, abs=Z * np.sqrt(3 * expected / draws)))


def test_it_needs_two_groups(cosmesis):
    with pytest.raises(ValueError, match="two groups"):
        icfid.curve_test(cosmesis)


def test_curves_that_never_overlap_get_the_least_p_value():
    frame = rows_frame([(1, 2), (2, 3), (6, inf), (4, 5), (5, 6), (6, inf)]).with_columns(
        arm=pl.int_range(6) // 3, w=pl.Series([50, 49, 1, 20, 20, 60])
    )
    assert icfid.curve_test(frame, by="arm", weights="w", draws=999, rng=0)["p_value"][0] == 1e-3


def test_so_do_species_that_germinate_on_different_days(shared):
    found = icfid.curve_test(
        shared("data/verbascum.csv"), by="group", weights="count", draws=999, rng=0
    )
    assert found["p_value"][0] == 1e-3


def test_a_grid_does_not_change_the_test(cosmesis):
    free, on_grid = (
        icfid.curve_test(cosmesis, by="treatment", grid=g, draws=500, rng=0) for g in (None, 9)
    )
    assert on_grid.row(0) == pytest.approx(free.row(0))
