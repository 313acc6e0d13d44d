"""Competing risks: the folded axis, the NPMLE, and every call that takes `cause=`."""

from math import inf

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import icfid
from benchmarks import competing as study
from icfid._api.options import ReadOptions, checked, read
from icfid._core import machine as _machine
from icfid._nonparametric.npmle.estimate import estimate_npmle
from tests.helpers import (
    CLOSED,
    Z,
    assert_distributed,
    assert_same_numbers,
    interval_rows,
    rows_frame,
)
from tests.nonparametric.r.test_bridge import need

pytestmark = pytest.mark.filterwarnings("ignore:.*neither end")
LIMITS = ["estimate", "conf_low", "conf_high"]
ROW = pl.int_range(pl.len())


@pytest.fixture(scope="module")
def trial():
    return icfid.simulate("competing", 400, rng=1)


@pytest.fixture(scope="module")
def fit(trial):
    return icfid.fit(trial, by="arm", cause="cause", rng=0)


@st.composite
def two_causes(draw, **options):
    rows = [*draw(interval_rows(**options)), (1.0, 60.0), (2.0, 61.0)]
    causes = draw(st.lists(st.sampled_from("ab"), min_size=len(rows) - 2, max_size=len(rows) - 2))
    return rows_frame(rows).with_columns(cause=pl.Series([*causes, "a", "b"]))


def groups_of(frame, **options):
    return read(frame, "left", "right", checked({"cause": "cause", **options}, ReadOptions)).groups


@given(two_causes(negative=True), st.sampled_from(CLOSED))
def test_the_folded_order_is_that_of_the_two_incidences(frame, closed):
    rows = groups_of(frame, closed=closed)[0]
    lo, hi, other = rows.pooled.lo, rows.pooled.hi, rows.is_other
    is_free = hi > rows.fold
    # Row i must have the lesser u: by F1 if it is of this cause, and by F2 if j is of the other.
    by_own = (~other & ~is_free)[:, None] & (other | (hi[:, None] <= lo))
    by_other = (other | is_free)[:, None] & other & (lo[:, None] >= hi)
    folded = rows.folded
    precedes = folded.hi[:, None] <= folded.lo
    count = rows.pooled.count
    assert count @ (by_own | by_other) @ count == folded.count @ precedes @ folded.count


@given(two_causes(negative=True), st.sampled_from([None, 5]))
def test_each_draw_keeps_that_order(frame, burn):
    times = np.arange(-13, 62, 0.25)
    draws = icfid.fit(frame, cause="cause", draws=32, burn=burn, rng=0).draws(times)
    for cause in "ab":
        own = draws.filter(cause=cause)
        lower, upper = (own[side].to_numpy().reshape(32, -1) for side in ("lower", "upper"))
        assert (lower <= upper).all()
        assert (np.diff([lower, upper]) >= 0).all()
        # F^L rises only at this cause's events, and the others hold F^U below 1 to the end.
        ends = frame.filter(cause=cause)["right"].to_numpy()
        assert not np.diff(lower)[:, ~np.isin(times[1:], ends)].any()
        assert (upper[:, times <= 61] < 1).all()


def test_one_common_visit_gives_the_multinomials_limits():
    frame = rows_frame([(0, 5), (0, 5), (5, inf)]).with_columns(
        cause=pl.Series(["a", "b", None]), n=pl.Series([4, 7, 9])
    )
    draws = icfid.fit(frame, cause="cause", weights="n", draws=20_000, rng=0).draws(5)
    for cause, x in (("a", 4), ("b", 7)):
        own = draws.filter(cause=cause)[::10]
        assert_distributed(own["lower"], stats.beta(x, 21 - x).cdf, 4)
        assert_distributed(own["upper"], stats.beta(x + 1, 20 - x).cdf, 4)


@settings(max_examples=25)
@given(two_causes(max_size=7))
def test_the_mode_is_the_competing_risks_npmle(frame):
    """Against masses on every time, every gap and both causes, fitted by EM."""
    left, right, cause = (frame[name].to_numpy() for name in ("left", "right", "cause"))
    ends = np.unique(np.append(left, right))
    ends = np.union1d(ends[np.isfinite(ends)], [0.0])
    atoms = np.union1d(ends, np.append(ends[:-1] + np.diff(ends) / 2, 99))
    is_censored = (left == 0) & (right > 0) & ~(right == 0).any()
    holds = ((left[:, None] < atoms) | is_censored[:, None]) & (atoms <= right[:, None])
    holds |= (left == right)[:, None] & (atoms == right[:, None])
    allows = np.hstack([holds & ((cause == k) | (right == inf))[:, None] for k in "ab"]) * 1.0
    found = optimize.minimize(
        lambda p: (
            len(allows) * p.sum() - np.log(allows @ p).sum(),
            len(allows) - 1 / (allows @ p) @ allows,
        ),
        np.full(allows.shape[1], 1 / allows.shape[1]),
        jac=True,
        bounds=[(1e-12, None)] * allows.shape[1],
        options={"ftol": 1e-15, "gtol": 1e-10},
    )
    for rows in groups_of(frame, closed="right"):
        assert estimate_npmle(rows, "").loglik() == pytest.approx(len(allows) - found.fun, abs=1e-4)


@given(two_causes(negative=True), st.sampled_from(CLOSED))
def test_two_causes_npmles_sum_to_at_most_1(frame, closed):
    found = icfid.npmle(frame, cause="cause", closed=closed)
    assert found["mass"].sum() <= 1 + 1e-6
    assert np.ptp(found["loglik"].to_numpy()) < 1e-6


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(two_causes(negative=True), st.sampled_from(["guarded", "smooth", "conservative"]))
def test_any_rows_give_an_incidence_in_order(frame, interval):
    times = np.arange(-14, 62, 0.5)
    found = icfid.cdf(frame, cause="cause", times=times, interval=interval, draws=100, rng=0)
    for own in found.partition_by("cause"):
        estimate, low, high = own[LIMITS].to_numpy().T
        assert not ((low > estimate) | (estimate > high) | (low < 0) | (high > 1)).any()
        assert not (np.diff([estimate, low, high]) < -1e-9).any()


@pytest.mark.parametrize("interval", [None, "smooth"])
def test_a_single_cause_gives_the_ordinary_result(cosmesis, interval):
    options = {"by": "treatment", "interval": interval, "rng": 1}
    found = icfid.cdf(cosmesis.with_columns(why=pl.lit("retraction")), cause="why", **options)
    assert found.drop("why").equals(icfid.cdf(cosmesis, **options))


def tied_exact_times():
    rng, n = np.random.default_rng(0), 500
    time, status = rng.geometric(0.15, n), rng.choice(4, n, p=[0.3, 0.4, 0.2, 0.1])
    frame = pl.DataFrame({"time": time, "status": status})
    return frame.icfid.from_right_censored("time", "status", censored_value=0)


def test_the_npmle_is_aalen_johansens():
    frame = tied_exact_times()
    time, status = frame["time"].to_numpy(), frame["status"].to_numpy()
    times = np.unique(time)
    at_risk = (time >= times[:, None]).sum(axis=1)
    rates = (
        np.array([((time == times[:, None]) & (status == k)).sum(axis=1) for k in (1, 2, 3)])
        / at_risk
    )
    before = np.append(1, np.cumprod(1 - rates.sum(axis=0))[:-1])
    found = icfid.npmle(frame, cause="status", times=times)
    assert_allclose(found["estimate"], (before * rates).cumsum(axis=1).ravel(), atol=1e-6)


def test_menopause(shared):
    options = {"cause": "cause", "weights": "women"}
    frame = shared("data/menopause.csv")
    assert_allclose(icfid.npmle(frame, **options)["loglik"], -1270.459438282, atol=1e-6)
    assert icfid.cdf(frame, times=58, rng=0, **options)["estimate"].sum() == pytest.approx(
        1, abs=0.03
    )


@pytest.mark.live_r
@pytest.mark.parametrize("engine", ["survival", "MLEcens"])
def test_r_agrees(trial, engine):
    need(engine)
    frame, cause = (
        (tied_exact_times(), "status") if engine == "survival" else (trial.head(150), "cause")
    )
    found = icfid.check_against_r(frame, cause=cause)
    assert found["agrees"].all()
    assert found["max_cdf_diff"].max() < (1e-6 if engine == "survival" else 1e-3)
    assert found["loglik_r"].is_null().all() == (engine == "survival")


@pytest.mark.parametrize("pattern", ["windows", "exact times", "the other dated"])
def test_the_incidence_and_the_time_lost_cover(pattern):
    rng, repeats = np.random.default_rng(0), 50
    found = np.array([study.study(rng, pattern, "even", 200) for _ in range(repeats)])
    row, least = (
        study.row_of((pattern, "even", 200), found),
        95 - 100 * Z * np.sqrt(0.0475 / repeats),
    )
    assert min(row["mean"], row["lost_covers"]) >= least
    assert row["lost_power"] > 30


def test_results_have_the_cause_after_the_keys(trial, fit):
    keys = [(arm, cause) for arm in ("control", "treated") for cause in ("death", "relapse")]
    for table, columns in (
        (fit.cdf(12), ["time", *LIMITS]),
        (fit.quantile(0.1), ["prob", *LIMITS]),
        (fit.time_lost(24), ["horizon", *LIMITS]),
        (icfid.npmle(trial, by="arm", cause="cause", times=12), ["time", "estimate", "unique"]),
    ):
        assert table.columns == ["arm", "cause", *columns]
        assert table["arm", "cause"].rows() == keys


@pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
@pytest.mark.parametrize("interval", ["smooth", "interpolated", "conservative", "simultaneous"])
def test_every_kind_of_interval_lies_near_the_default(fit, interval):
    found, default = fit.cdf([12, 24], interval=interval), fit.cdf([12, 24])
    assert found["estimate"].is_between(default["conf_low"], default["conf_high"]).all()
    assert default["estimate"].is_between(found["conf_low"], found["conf_high"]).all()


def test_groups_are_compared_within_a_cause(fit):
    asked = {"horizon": 24, "interval": "smooth"}
    found, lost = fit.compare("time_lost", reference="treated", **asked), fit.time_lost(**asked)
    assert found[:, :3].rows() == [
        ("control", "death", "treated"),
        ("control", "relapse", "treated"),
    ]
    assert_allclose(found["estimate"], lost["estimate"][:2] - lost["estimate"][2:])
    assert fit.compare(times=12, interval="guarded").equals(
        fit.compare("cdf", times=12, interval="guarded")
    )


def test_time_lost_is_what_the_restricted_mean_leaves(cosmesis_fit):
    lost, kept = (ask(30)[LIMITS].to_numpy() for ask in (cosmesis_fit.time_lost, cosmesis_fit.rmst))
    assert_allclose(lost, 30 - kept[:, [0, 2, 1]])


def test_counts_tell_this_cause_from_the_others(trial, fit):
    found, control = fit.at_risk(12), trial.filter(arm="control")
    by_then = control.filter(pl.col("right") <= 12)["cause"].value_counts().sort("cause")["count"]
    assert (
        found["n_event"][:2].to_list()
        == found["n_other"][:2].reverse().to_list()
        == by_then.to_list()
    )
    assert found[:, 3:].sum_horizontal().to_list() == [200] * 4
    assert found.equals(icfid.at_risk(trial, by="arm", cause="cause", times=12))


def test_a_table_has_rows_for_each_cause(trial, fit):
    asked = {"times": 12, "probs": None, "horizon": 24, "interval": "smooth", "labels": ["A", "B"]}
    found = fit.table(**asked)
    assert found.columns == ["cause", "Outcome (95% CI)", "A", "B", "B minus A"]
    assert found[4:, 1].to_list() == [
        "Subjects",
        "Events",
        "Cumulative incidence at 12",
        "Time lost to 24",
    ]
    assert found.row(5)[::2] == (
        "relapse",
        str(len(trial.filter(arm="control", cause="relapse"))),
        "",
    )
    assert found.equals(icfid.table(trial, by="arm", cause="cause", **asked))


def test_a_plot_draws_incidences_or_stacks_them(trial, fit):
    ax = fit.plot(at_risk=[0, 12], npmle=True, labels={"control": "A", "death": "Died"})
    assert ax.get_ylabel() == "Cumulative incidence"
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names[:4] == ["A, Died", "A, relapse", "treated, Died", "treated, relapse"]
    assert len(ax.texts) == 1 + 2 * 3  # a line of counts for each arm
    assert len(fit.plot_difference().get_legend().get_texts()) == 3
    one = icfid.fit(trial, cause="cause", rng=0)
    top = one.plot(stack=True).collections[-1].get_paths()[0].vertices
    assert top[:, 1].max() == pytest.approx(one.cdf(top[:, 0].max())["estimate"].sum())
    with pytest.raises(ValueError, match="one group"):
        fit.plot(stack=True)


@pytest.mark.parametrize("library", ["pandas", "lazy", "duckdb"])
def test_every_library_gives_one_result(trial, library):
    # What a right-censored row says is ignored.
    said = trial.with_columns(
        pl.col("cause").fill_null(pl.when(ROW % 2 == 0).then(pl.lit("alive")))
    )
    frame = {
        "pandas": said.to_pandas,
        "lazy": said.lazy,
        "duckdb": lambda: duckdb.from_arrow(said.to_arrow()),
    }
    options = {"by": "arm", "cause": "cause", "times": 12, "draws": 64, "rng": 0}
    assert_same_numbers(icfid.cdf(frame[library](), **options), icfid.cdf(trial, **options))


@pytest.mark.parametrize("blank", [None, ""])
def test_an_event_needs_a_cause(trial, blank):
    events = trial.filter(pl.col("right") < inf)
    faulty = events.with_columns(
        cause=pl.when(ROW < 3).then(pl.lit(blank, pl.String)).otherwise("cause")
    )
    with pytest.raises(
        icfid.DataError, match=r"(?s)3 rows have an event but no.*'death'.*\"unknown\""
    ):
        icfid.npmle(faulty, cause="cause")


@pytest.mark.parametrize(
    ("call", "options", "instead"),
    [
        ("survival", {}, "`cdf`"),
        ("rmst", {"horizon": 12}, "`time_lost`"),
        ("mean", {}, "`time_lost`"),
        ("std", {}, "`quantile`"),
        ("hazard", {"breaks": [0, 9]}, "`cdf`"),
        ("cdf", {"given": 3}, "without it"),
        ("summary", {}, "`table`"),
        ("curve_test", {"by": "arm"}, "simultaneous"),
        ("compare", {"by": "arm", "what": "survival"}, "`cdf`"),
        ("plot", {"what": "survival"}, "`cdf`"),
        ("plot", {"by": "arm", "annotate": "logrank"}, "fine_gray"),
    ],
)
def test_a_question_that_would_mislead_names_the_right_one(trial, call, options, instead):
    with pytest.raises(ValueError, match=f"would mislead.*{instead}"):
        getattr(icfid, call)(trial, cause="cause", draws=16, rng=0, **options)


def test_so_do_the_calls_that_sample_nothing(trial, fit):
    for ask in (
        lambda: icfid.logrank(trial, by="arm", cause="cause"),
        lambda: icfid.plausibility(trial, cause="cause", cdf=np.tanh),
        lambda: icfid.to_censored_data(trial, cause="cause"),
        fit.survival,
    ):
        with pytest.raises(ValueError, match=r"would mislead.* Use `"):
            ask()


@pytest.mark.parametrize("library", [pl.DataFrame, pl.LazyFrame, pd.DataFrame])
def test_visits_carry_the_cause_of_the_first_positive(library):
    visits = library({"id": [1, 1, 1, 2, 2], "week": [2, 9, 5, 2, 4], "state": [0, 2, 1, 0, 0]})
    found = icfid.from_visits(visits, "id", "week", "state", event_value=[1, 2], cause="state")
    assert icfid.npmle(found, cause="state")["state"].to_list() == [1]


def test_a_cause_of_none_is_no_cause():
    trial = icfid.simulate("trial", 200, rng=0)
    assert icfid.logrank(trial, by="arm", cause=None).equals(icfid.logrank(trial, by="arm"))
    assert repr(icfid.cox(trial, cause=None)) == repr(icfid.cox(trial))


def many_causes(make, size, causes):
    times = np.arange(1.0, size + 1)
    return make(left=times, right=times, arm=np.arange(size) % 2, cause=1 + times // 2 % causes)


def test_one_call_needs_room_only_for_the_causes_in_hand(make, monkeypatch):
    monkeypatch.setattr(_machine, "memory_bytes", lambda: 30e6)
    frame, asked = (
        many_causes(make, 160, 40),
        {"by": "arm", "cause": "cause", "draws": 64, "rng": 0},
    )
    assert len(icfid.cdf(frame, times=80, n_jobs=1, **asked)) == 80
    with pytest.raises(MemoryError, match="each of 80 group"):
        icfid.fit(frame, **asked)


def test_rows_that_do_not_fit_once_for_each_cause_are_refused(make, monkeypatch):
    monkeypatch.setattr(_machine, "memory_bytes", lambda: 30e6)
    with pytest.raises(MemoryError, match="once for each of 50 causes"):
        icfid.at_risk(many_causes(make, 10_000, 50), cause="cause")
