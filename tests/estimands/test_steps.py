"""Each step of the guard and of the smooth limits keeps a property that fails without it."""

from math import inf

import numpy as np
import polars as pl
import pytest
from scipy import stats

import icfid
from benchmarks import steps
from benchmarks.common.designs import ALL
from benchmarks.common.odd_studies import OddStudy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FOR_COVERAGE = [
    ("guarded", "3. The average for knees", "two humps", 500),
    ("guarded", "3. The average for bunches", "windows", 500),
    ("guarded", "4. A bandwidth ahead", "windows", 500),
    ("guarded", "5. Gaps", "scheduled", 500),
    ("smooth", "1. Undated events", "cure 40%", 15),
    ("smooth", "5. Before any event", "age cohort", 40),
]


@pytest.mark.slow
@pytest.mark.parametrize(("interval", "step", "design", "n"), FOR_COVERAGE)
def test_a_step_covers_what_would_be_missed(monkeypatch, interval, step, design, n):
    monkeypatch.setitem(steps.STEPS, interval, {step: steps.STEPS[interval][step]})
    rng = np.random.default_rng(0)
    covers = np.array([steps.study(rng, interval, design, n)[:, 0] for _ in range(150)]) > 0
    gained, lost = ((covers[:, k] & ~covers[:, 1 - k]).any(axis=1).sum() for k in (0, 1))
    assert stats.binom.sf(gained - 1, gained + lost, 0.5) < 0.02  # the sign test


def limits(frame, times, interval="smooth"):
    found = icfid.cdf(frame, times=times, interval=interval, draws=2000, rng=0)
    return found.select("conf_low", "conf_high").to_numpy().T


def mid_p(events, n, tail):
    shares = np.linspace(0, 1, 100_001)
    above = stats.binom.sf(events, n, shares) + stats.binom.pmf(events, n, shares) / 2
    return np.interp(tail, above, shares)


def exact(n):
    return pl.DataFrame({"left": np.arange(1.0, n + 1), "right": np.arange(1.0, n + 1)})


def odd(size, events, visits, has_dropout, seed):
    return OddStudy((size,), (events,), visits, has_dropout, False, "two", seed).arm(0)


def one_event_leaves_room_above():
    """Of 100 subjects one has the event at once, and all but five are then censored."""
    frame = pl.DataFrame({"left": [1.0] + [2.0] * 94 + [9.0] * 5, "right": [1.0] + [inf] * 99})
    return limits(frame, 8)[1, 0] > mid_p(0, 5, 0.975) / 2


def one_event_leaves_room_below():
    return limits(exact(20), 1.5)[0, 0] < mid_p(1, 20, 0.025) * 2


def a_cause_of_three_in_four_may_be_rare():
    frame = pl.DataFrame({"left": [2.0, 2, 4, 6], "cause": [1, 2, 1, 1], "z": [0.0, 0, -1, 1]})
    frame = pl.concat([frame] * 3).with_columns(right="left")
    found = icfid.cox(frame, cause="cause", covariates="z").cdf(7, at={"z": 0})
    return found["conf_low"][0] < mid_p(9, 12, 0.025)


def limits_never_fall():
    return (np.diff(limits(odd(60, "usual", "once each", False, 0), np.arange(1, 23))) >= 0).all()


def no_events_bound_an_adjusted_curve():
    frame = odd(60, "lag", "schedule", False, 0)
    found = icfid.cox(frame, covariates="z")
    return found.cdf(12, at={"z": 0})["conf_high"][0] < 1.1 * (1 - 0.025 ** (1 / 60))


def is_level_after_the_last_event(frame, interval):
    last = frame.filter(pl.col("right") < inf)["right"].max()
    low = limits(frame, np.linspace(last, frame["left"].max(), 5), interval)[0]
    return np.ptp(low) < 1e-9


def is_within_binomial(frame, time, interval):
    possibly = (frame["left"] < time).sum()
    exact = stats.beta.ppf(0.975, possibly + 1, len(frame) - possibly)
    return limits(frame, time, interval)[1, 0] < exact + 0.01


def the_guard_meets_a_count_without_a_leap():
    frame = ALL["scheduled"].sample(np.random.default_rng(1), 15)
    return np.ptp(limits(frame, [5.99, 6], "guarded")[0]) < 0.05


FOR_A_PROPERTY = {
    ("guarded", "6. Certain counts"): the_guard_meets_a_count_without_a_leap,
    ("smooth", "2. Half an event"): one_event_leaves_room_above,
    ("smooth", "3. The cube root"): one_event_leaves_room_below,
    ("smooth", "4. A cause's share"): a_cause_of_three_in_four_may_be_rare,
    ("smooth", "6. Monotone limits"): limits_never_fall,
    ("smooth", "7. Runs"): no_events_bound_an_adjusted_curve,
    ("smooth", "8. Around the estimate"): lambda: is_level_after_the_last_event(
        odd(25, "usual", "dated", False, 1554427009), "smooth"
    ),
    ("smooth", "9. Certain counts"): lambda: is_within_binomial(
        odd(12, "rare", "scattered", True, 3476860409), 1, "smooth"
    ),
}


@pytest.mark.parametrize("step", FOR_A_PROPERTY, ids=" ".join)
def test_a_step_keeps_a_property(step):
    assert FOR_A_PROPERTY[step]()
    with steps.switched_off(*step):
        assert not FOR_A_PROPERTY[step]()


def test_every_step_has_a_test():
    tested = {*FOR_A_PROPERTY, *(case[:2] for case in FOR_COVERAGE)}
    assert tested == {(interval, step) for interval, own in steps.STEPS.items() for step in own}
