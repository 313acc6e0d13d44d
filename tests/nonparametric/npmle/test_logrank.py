import warnings

import numpy as np
import polars as pl
import pytest
from scipy import stats

import icfid
from benchmarks import effects
from benchmarks.common.designs import dishes
from tests.helpers import Z, assert_distributed, rows_frame


@pytest.fixture
def exact():
    times = np.random.default_rng(0).integers(1, 15, 90) + np.arange(90) % 3
    return pl.DataFrame({"left": times, "right": times, "arm": np.arange(90) % 3})


def test_wilcoxon_scores_on_exact_data_are_kruskal_wallis(exact):
    expected = stats.kruskal(*(part["left"] for part in exact.partition_by("arm")))
    found = icfid.logrank(exact, by="arm", scores="wilcoxon")
    assert found.row(0) == pytest.approx((expected.statistic, 2, expected.pvalue))


def test_strata_add_their_scores_and_variances(exact):
    frame = exact.filter(pl.col("arm") < 2).with_columns(site=np.arange(60) // 25)
    total = variance = 0
    for part in frame.partition_by("site"):
        n, treated = len(part), part["arm"].to_numpy() == 1
        scores = (stats.rankdata(part["left"]) - (n + 1) / 2) / n
        total += scores[treated].sum()
        variance += scores.var(ddof=1) * treated.sum() * (n - treated.sum()) / n
    found = icfid.logrank(frame, by="arm", strata="site", scores="wilcoxon")
    assert found.row(0)[:2] == pytest.approx((total**2 / variance, 1))


def test_groups_that_never_share_a_stratum_cost_a_degree_of_freedom(cosmesis):
    twice = pl.concat([cosmesis.with_columns(site=site) for site in (0, 1)])
    twice = twice.with_columns(arm=pl.format("{}{}", "treatment", "site"))
    once = icfid.logrank(cosmesis, by="treatment")["statistic"][0]
    assert icfid.logrank(twice, by="arm", strata="site").row(0)[:2] == pytest.approx((2 * once, 2))


def test_weights_and_library(cosmesis):
    counted = cosmesis.group_by(cosmesis.columns).len().to_pandas()
    found = counted.icfid.logrank(by="treatment", weights="len")
    assert tuple(found.iloc[0]) == pytest.approx(icfid.logrank(cosmesis, by="treatment").row(0))


def test_nothing_to_compare(cosmesis):
    with pytest.raises(ValueError, match="two groups"):
        icfid.logrank(cosmesis.with_columns(arm=1), by="arm")
    with pytest.raises(icfid.DataError, match="cannot be compared"):
        icfid.logrank(rows_frame([(0, 2), (1, 3)]).with_row_index(), by="index")
    with pytest.raises(ValueError, match="twice"):
        icfid.logrank(cosmesis, by="treatment", strata="treatment")


@pytest.fixture
def doses():
    frame = icfid.simulate(3, 150, rng=0).with_columns(dose=pl.Series([0, 1, 4] * 50))
    return frame.with_columns(pl.col("left", "right") / (1 + pl.col("dose") / 8))


def test_the_scores_of_hemophilia_are_ictests(shared):
    frame = shared("data/hemophilia.csv")
    found = icfid.logrank(frame, by="treatment", per_group=True, scores="sun")
    assert found.columns == ["treatment", "n", "score", "statistic", "df", "p_value"]
    assert found["score"].to_list() == pytest.approx([34.160356, -34.160356], abs=1e-4)


def test_a_trend_has_one_degree_of_freedom_and_a_direction(doses):
    rising = icfid.logrank(doses, by="dose", trend=True).row(0, named=True)
    assert (rising["df"], rising["z"] ** 2) == (1, pytest.approx(rising["statistic"]))
    assert 0 < rising["z"] ** 2 <= icfid.logrank(doses, by="dose")["statistic"][0]
    assert rising["z"] > 0
    assert icfid.logrank(doses, by="dose", trend=[8, 6, 0])["z"][0] == pytest.approx(-rising["z"])
    named = doses.with_columns(pl.col("dose").replace_strict({0: "none", 1: "low", 4: "high"}))
    with pytest.raises(ValueError, match="order may not be the one meant"):
        icfid.logrank(named, by="dose", trend=True)
    ordered = named.cast({"dose": pl.Enum(["none", "low", "high"])})
    assert icfid.logrank(ordered, by="dose", trend=True).equals(
        icfid.logrank(doses, by="dose", trend=[0, 1, 2])
    )


def test_each_pair_is_tested_on_its_own_rows(doses):
    found = icfid.logrank(doses, by="dose", pairs="all", adjust="bonferroni")
    for dose, reference, score, statistic, _, p_value, p_adjusted in found.rows():
        alone = icfid.logrank(
            doses.filter(pl.col("dose").is_in([dose, reference])), by="dose", per_group=True
        )
        assert (score, statistic, p_value) == pytest.approx(
            alone["score", "statistic", "p_value"].row(1)
        )
        assert p_adjusted == pytest.approx(min(1, 3 * p_value))
    assert found["dose", "reference"].rows() == [(1, 0), (4, 0), (4, 1)]


@pytest.mark.parametrize(
    ("arms", "exact"), [([0] * 4 + [1] * 4, 2 / 70), ([0, 0, 1, 1, 2, 2], 6 / 90)]
)
def test_the_permutation_p_value_of_groups_that_do_not_overlap(arms, exact):
    times, permutations = np.arange(1.0, len(arms) + 1), 40_000
    frame = pl.DataFrame({"left": times, "right": times, "arm": arms})
    options = {"by": "arm", "scores": "wilcoxon", "permutations": permutations, "rng": 0}
    found = icfid.logrank(frame, **options)
    assert found["p_value"][0] == pytest.approx(exact, abs=Z * np.sqrt(2 * exact / permutations))
    assert icfid.logrank(frame.reverse(), **options)["p_value"][0] == found["p_value"][0]


def test_permutations_stay_within_strata():
    frame = pl.DataFrame(
        {"left": [1, 2] * 5, "right": [1, 2] * 5, "arm": [0, 1] * 5, "pair": np.arange(10) // 2}
    )
    found = icfid.logrank(frame, by="arm", strata="pair", permutations=40_000, rng=0)
    assert found["p_value"][0] == pytest.approx(2 / 32, abs=Z * np.sqrt(4 / 32 / 40_000))


def test_equal_clusters_give_the_t_test_of_their_scores():
    frame = dishes(np.random.default_rng(0))
    totals = icfid.logrank(frame, by=["arm", "dish"], per_group=True)["score"].to_numpy()
    found = icfid.logrank(frame, by="arm", cluster=["arm", "dish"])
    assert found["p_value"][0] == pytest.approx(stats.ttest_ind(totals[:4], totals[4:]).pvalue)


def test_clusters_keep_the_size_where_subjects_do_not():
    rng, repeats = np.random.default_rng(0), 200
    frames = [dishes(rng) for _ in range(repeats)]
    naive, clustered = (
        np.mean([icfid.logrank(f, by="arm", cluster=cluster)["p_value"][0] <= 0.05 for f in frames])
        for cluster in (None, ["arm", "dish"])
    )
    assert clustered <= 0.05 + Z * np.sqrt(0.05 * 0.95 / repeats) < naive


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "dose"}, "3 clusters are too few"),
        ({"cluster": "event_time", "permutations": 99}, "cannot be permuted"),
        ({"adjust": "holm"}, 'pairs="all"'),
        ({"pairs": "all", "trend": True}, "goes with neither"),
        ({"trend": [1, 2]}, "one value for each"),
    ],
)
def test_what_cannot_be_tested_is_refused(doses, options, message):
    with pytest.raises(ValueError, match=message):
        icfid.logrank(doses, by="dose", **options)


def test_the_order_of_the_rows_changes_no_bit(doses):
    shuffles = (doses.sample(fraction=1, shuffle=True, seed=seed) for seed in range(10))
    found = {icfid.logrank(frame, by="dose", per_group=True).row(0) for frame in shuffles}
    assert len(found) == 1


def test_whole_dishes_get_the_f_test_of_their_counts():
    germinated = np.array([5, 6, 45, 46, 85, 86])
    frame = pl.DataFrame(
        {
            "left": [0] * 6 + [1] * 6,
            "right": [1] * 6 + [None] * 6,
            "dish": [*range(6)] * 2,
            "w": [*germinated, *(100 - germinated)],
        }
    ).with_columns(arm=pl.col("dish") // 2)
    found = icfid.logrank(frame, by="arm", cluster="dish", weights="w")
    assert found["p_value"][0] == pytest.approx(stats.f_oneway(*germinated.reshape(3, 2)).pvalue)
    trend = icfid.logrank(frame, by="arm", cluster="dish", weights="w", trend=True)
    assert trend["p_value"][0] == pytest.approx(
        stats.linregress(np.arange(6) // 2, germinated).pvalue
    )
    assert trend["z"][0] > 0


@pytest.mark.parametrize("counts", [(2, 6), (2, 3, 5)])
def test_unequal_numbers_of_dishes_reject_neither_too_seldom_nor_too_often(counts):
    rng, repeats = np.random.default_rng(0), 150
    tests = (
        icfid.logrank(dishes(rng, counts=counts), by="arm", cluster=["arm", "dish"])
        for _ in range(repeats)
    )
    assert_distributed([test["p_value"][0] for test in tests], stats.uniform.cdf)


@pytest.mark.parametrize(
    ("visits", "least", "most"), [("windows", 0, 0.05), ("offset windows", 0.8, 1)]
)
def test_suns_scores_warn_of_unlike_visits_and_not_of_like_ones(visits, least, most):
    rng, repeats = np.random.default_rng(0), 100
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(repeats):
            icfid.logrank(effects.trial(rng, visits, "no effect", 100), by="arm", scores="sun")
    share = sum("seen at unlike times" in str(one.message) for one in caught) / repeats
    assert least - Z * np.sqrt(least * (1 - least) / repeats) <= share
    assert share <= most + Z * np.sqrt(most * (1 - most) / repeats)


@pytest.mark.filterwarnings("ignore:.*neither end")
def test_a_strong_effect_on_one_schedule_is_not_taken_for_unlike_visits():
    rng = np.random.default_rng(0)
    for _ in range(20):  # a warning fails the test
        frame = effects.trial(rng, "exact schedule", "cure", 4000)
        assert icfid.logrank(frame, by="arm", scores="sun")["p_value"][0] < 1e-9


@pytest.mark.filterwarnings("ignore:.*neither end")
def test_an_arm_that_is_seen_later_is_no_effect():
    rng, repeats = np.random.default_rng(0), 200
    frames = (effects.trial(rng, "offset windows", "no effect", 2000) for _ in range(repeats))
    z = [icfid.logrank(frame, by="arm", trend=True)["z"][0] for frame in frames]
    assert_distributed(z, stats.norm.cdf)


def test_exact_and_right_censored_rows_get_the_classical_test():
    rng, arm = np.random.default_rng(0), np.arange(300) % 2
    event, leaves = rng.integers(1, 20, 300), rng.integers(1, 10 + 30 * arm)
    time, is_censored = np.minimum(event, leaves), leaves < event
    frame = pl.DataFrame({"left": time, "right": np.where(is_censored, np.inf, time), "arm": arm})
    arms = (
        stats.CensoredData.right_censored(time[arm == k], is_censored[arm == k]) for k in (0, 1)
    )
    assert icfid.logrank(frame, by="arm")["p_value"][0] == pytest.approx(
        stats.logrank(*arms).pvalue
    )


def test_the_classical_test_of_three_arms_in_strata_is_survdiffs():
    k = np.arange(60)
    time = 1 + k * 7 % 11 + k % 3
    right = np.where(k % 5 == 0, np.inf, time)
    frame = pl.DataFrame({"left": time, "right": right, "arm": k % 3, "site": k // 25})
    found = icfid.logrank(frame, by="arm", strata="site")
    assert found.row(0)[:2] == pytest.approx((2.45065513, 2))


def test_unlike_follow_up_with_no_events_is_nothing_to_compare():
    frame = rows_frame([(10, np.inf), (20, np.inf), (0, 30)] * 50)
    with pytest.raises(icfid.DataError, match="cannot be compared"):
        icfid.logrank(frame.with_columns(arm=pl.col("left") > 10), by="arm")
