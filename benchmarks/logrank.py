"""The size and power of `logrank` in every pattern of visits, beside Sun's scores.

The command fails if a true null is rejected too seldom or too often, or if power is lost.
"""

from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks import dated_events, effects
from benchmarks.common import FloatArray
from benchmarks.harness import arguments, publish, repeat_cells

SIZES = (50, 300, 2000)  # of an arm
CLUSTER = 5
STRATA = 4
SIZE_RANGE = (0.03, 0.07)
MOST_LOST_POWER = 0.02
LIKE_VISITS = ("windows", "exact schedule", "scattered")
DATED = "offset windows, dated deaths"
TESTS: dict[str, dict[str, Any]] = {
    "plain": {},
    "strata": {"strata": "stratum"},
    "whole clusters": {"cluster": ["arm", "cluster"]},
    "clusters in both arms": {"cluster": "cluster"},
    "trend": {"trend": True},
}


def _arm(rng: Generator, visits: str, arm: int, risk: FloatArray) -> pl.DataFrame:
    if visits == DATED:
        trial = dated_events.Trial((1.5, 24), (0.7, 100), weeks_left=25, late=2.0 * (arm > 0))
        return trial.sample(rng, risk.size, risk).drop("is_dated")
    events = 24 * (rng.exponential(size=risk.size) / risk) ** (1 / 1.2)
    left, right = effects.VISITS[visits][arm > 0](rng, events)
    return pl.DataFrame({"left": left, "right": right})


def trial(rng: Generator, visits: str, test: str, n: int, ratio: float) -> pl.DataFrame:
    """Strata and clusters differ in their risk. A trend has three arms."""
    stratum, cluster = np.arange(n) % STRATA, np.arange(n) // CLUSTER
    frailty = rng.lognormal(0, 0.5, (2, n))[:, cluster]
    risks = {
        "strata": [1.6 ** (stratum - 1.5)] * 2,
        "whole clusters": list(frailty),
        "clusters in both arms": [frailty[0]] * 2,
        "trend": [np.ones(n)] * 3,
    }.get(test, [np.ones(n)] * 2)
    return pl.concat(
        _arm(rng, visits, arm, risk * ratio ** (arm / (len(risks) - 1))).with_columns(
            arm=arm, stratum=stratum, cluster=cluster
        )
        for arm, risk in enumerate(risks)
    )


def study(rng: Generator, visits: str, test: str, n: int, has_effect: bool) -> list[bool]:
    """The effect shrinks with the size, so that about two trials in three find it."""
    frame = trial(rng, visits, test, n, np.exp(-4 / np.sqrt(n)) if has_effect else 1.0)
    tests = (icfid.logrank(frame, by="arm", scores=k, **TESTS[test]) for k in ("smooth", "sun"))
    return [found["p_value"][0] <= 0.05 for found in tests]


def falls_short(rejected: FloatArray, has_effect: bool) -> bool:
    """Each limit allows for the simulation error, at 1 in 1,000."""
    if has_effect:
        lost = rejected[:, 1] - rejected[:, 0]
        return bool(lost.mean() > MOST_LOST_POWER + stats.norm.isf(0.001) * stats.sem(lost))
    least, most = stats.binom.ppf([0.001, 0.999], len(rejected), SIZE_RANGE)
    return not least <= rejected[:, 0].sum() <= most


def main() -> None:
    parser = arguments(__doc__, 1000)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--tests", nargs="+", default=list(TESTS))
    given = parser.parse_args()
    cases = [(k, False) for k in (*effects.VISITS, DATED)] + [(k, True) for k in LIKE_VISITS]
    cells = [
        (k, test, n, effect) for n in given.sizes for test in given.tests for k, effect in cases
    ]
    rows = []
    short = 0
    for cell, rejected in zip(cells, repeat_cells(study, cells, given.repeats), strict=True):
        row = dict(zip(("visits", "test", "n", "has_effect"), cell, strict=True))
        rows.append(row | dict(zip(("smooth", "sun"), 100 * rejected.mean(axis=0), strict=True)))
        short += falls_short(rejected, cell[-1])
    publish(rows, given.csv)
    if short:
        raise SystemExit(f"{short} of {len(rows)} cells fall short.")


if __name__ == "__main__":
    main()
