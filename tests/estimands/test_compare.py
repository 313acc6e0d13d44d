from math import inf

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import icfid
from tests.helpers import Z, column, rows_frame


def exact_arms(**arms):
    return pl.concat(pl.DataFrame({"left": t, "right": t, "arm": arm}) for arm, t in arms.items())


@pytest.mark.parametrize(
    ("what", "query"),
    [
        ("survival", {"times": 20}),
        ("cdf", {"times": 20}),
        ("quantile", {"probs": 0.1}),
        ("rmst", {"horizon": 30}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*as wide as smooth ones")
def test_it_is_group_minus_reference_either_way_round(cosmesis_fit, what, query):
    alone = getattr(cosmesis_fit, what)(**query)
    found = cosmesis_fit.compare(what, **query)
    assert found.columns == ["treatment", "reference", *alone.columns[1:], "p_value"]
    assert found.row(0)[:2] == ("radiotherapy+chemo", "radiotherapy")
    assert found["estimate"][0] == alone["estimate"][1] - alone["estimate"][0]
    _, _, _, estimate, low, high, p_value = found.row(0)
    back = cosmesis_fit.compare(what, reference="radiotherapy+chemo", **query)
    assert back.row(0)[3:] == pytest.approx((-estimate, -high, -low, p_value))
    wide = cosmesis_fit.compare(what, interval="conservative", **query)
    assert wide["conf_low"][0] < low
    assert wide["conf_high"][0] > high
    assert wide["p_value"][0] >= p_value


def test_one_inspection_gives_a_difference_of_betas():
    frame = rows_frame([(0, 1), (1, inf)] * 2).with_columns(
        arm=pl.Series([0, 0, 1, 1]), w=pl.Series([10, 30, 20, 20])
    )
    draws = 40_000
    found = icfid.compare(
        frame, by="arm", weights="w", what="cdf", interval="conservative", draws=draws, rng=0
    )
    rng = np.random.default_rng(0)
    least = rng.beta(20, 21, 10**6) - rng.beta(11, 30, 10**6)
    # Reflected draws are worth half an independent one in the tails.
    for value, share in ((found["conf_low"][0], 0.025), (0, found["p_value"][0] / 2)):
        assert (least <= value).mean() == pytest.approx(share, abs=Z * np.sqrt(2 * share / draws))


@pytest.mark.parametrize("interval", ["guarded", "interpolated", "conservative", "simultaneous"])
def test_the_p_value_is_where_the_limits_leave_zero(cosmesis_fit, interval):
    options = {"times": [6, 12, 20] if interval == "simultaneous" else 24, "interval": interval}
    p_value = cosmesis_fit.compare(**options)["p_value"][0]
    for alpha, excludes_zero in ((p_value + 0.002, True), (p_value - 0.002, False)):
        found = cosmesis_fit.compare(level=1 - alpha, **options)
        assert ((found["conf_low"] > 0) | (found["conf_high"] < 0)).any() == excludes_zero


def test_a_p_value_is_never_zero():
    fit = icfid.fit(
        exact_arms(a=np.linspace(1, 11, 200), b=np.linspace(9, 20, 200)), by="arm", draws=999, rng=0
    )
    assert fit.compare(times=10)["p_value"][0] == 2 / 1000
    assert fit.compare(interval="simultaneous")["p_value"].unique().to_list() == [1 / 1000]


def test_the_whole_curve_test_sees_crossing_curves_that_a_rank_test_misses():
    frame = exact_arms(narrow=np.linspace(4, 6, 100), wide=np.linspace(1, 9, 100))
    assert icfid.logrank(frame, by="arm", scores="wilcoxon")["p_value"][0] > 0.9
    assert icfid.compare(frame, by="arm", interval="simultaneous", rng=0)["p_value"][0] < 0.01


def test_a_tail_that_hangs_on_one_row_does_not_drown_the_whole_curve_test(cosmesis, cosmesis_fit):
    fifth_last = cosmesis.group_by("treatment").agg(pl.col("left").top_k(5).min())["left"].min()
    found = cosmesis_fit.compare(interval="simultaneous")
    assert found["time"].max() == fifth_last
    assert found["p_value"][0] < 0.05
    assert cosmesis_fit.compare()["time"].max() == 48


def test_different_schedules_alone_do_not_make_curves_differ():
    def expected_counts(visits, arm):
        ends = np.array([0, *visits, inf])
        counts = (100_000 * -np.diff(np.exp(-((ends / 5) ** 2)))).round()
        return pl.DataFrame({"left": ends[:-1], "right": ends[1:], "w": counts, "arm": arm})

    frame = pl.concat([expected_counts([1, 2, 3, 4, 6, 12], 0), expected_counts([6, 12], 1)])
    found = icfid.compare(frame, by="arm", weights="w", interval="simultaneous", rng=0)
    assert found["estimate"].abs().max() > 0.1
    assert found["p_value"][0] > 0.5


def test_an_unreached_median_gives_a_one_sided_answer():
    early = exact_arms(early=np.linspace(1, 3, 50))
    late = rows_frame([(10, inf)] * 50).with_columns(arm=pl.lit("late"))
    found = icfid.compare(pl.concat([early, late]), by="arm", what="quantile", rng=0)
    assert (found["estimate"][0], found["conf_high"][0]) == (None, None)
    assert 7 < found["conf_low"][0] < 8
    assert found["p_value"][0] < 0.002
    twice = pl.concat([late, late.with_columns(arm=pl.lit("later"))])
    unknown = icfid.compare(twice, by="arm", what="quantile", rng=0)
    assert unknown.row(0)[3:] == (None, None, None, None)


def test_many_groups_and_several_keys(make):
    data = icfid.simulate(4, 400, rng=0)
    frame = make(
        left=data["left"].to_numpy(),
        right=data["right"].to_numpy(),
        a=np.arange(400) % 2,
        b=["x", "x", None, None] * 100,
    )
    fit = frame.icfid.fit(by=["a", "b"], rng=0)
    found = fit.compare(reference=(1, None), times=1)
    assert list(found["reference"]) == ["1, null"] * 3
    alone = column(fit.survival(1), "estimate")
    assert_allclose(column(found, "estimate"), alone[:3] - alone[3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reference": "placebo"}, "not a group.*'radiotherapy'"),
        ({"what": "odds"}, "`what` must be one of"),
        ({"what": "hazard"}, "needs `breaks`"),
        ({"what": "hazard", "breaks": [12, 6]}, "rising times"),
        ({"what": "rmst", "horizon": 9, "given": [3, 4]}, "`given` is one time"),
        ({"contrast": "ratio", "interval": "simultaneous"}, "A band is for a difference"),
        ({"pairs": "all", "reference": "radiotherapy"}, "leave out `reference`"),
        ({"adjust": "fdr"}, "`adjust` must be one of"),
        ({"what": "rmst"}, "needs `horizon`"),
        ({"what": "rmst", "horizon": 55}, "largest one allowed is 48"),
        ({"what": "quantile", "times": 3}, "takes `probs`"),
        ({"what": "quantile", "interval": "simultaneous"}, "`interval` must be one of"),
        ({"by": None}, "two groups"),
    ],
)
def test_a_bad_comparison_is_refused_before_sampling(cosmesis, arguments, message):
    with pytest.raises(ValueError, match=message):
        icfid.compare(cosmesis, **{"by": "treatment", **arguments})
