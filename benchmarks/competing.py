"""Competing risks: coverage of a cause's incidence, and of smooth differences in time lost."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import Observe, in_windows, scattered
from benchmarks.harness import (
    arguments,
    holds,
    print_machine,
    print_table,
    publish,
    repeat_cells,
    seconds,
)
from icfid._api.fitting import source_of
from icfid._api.simulate import Ends, on_schedule
from icfid._estimands.question import Question
from icfid._nonparametric.fiducial.drawn import Drawn
from icfid._nonparametric.fiducial.groups import GuardedGroup
from icfid._nonparametric.r.session import load_rpy2
from icfid._nonparametric.sampler.group import Settings, sample_group
from icfid._nonparametric.sampler.workers import _Runner

SIZES = (50, 300, 2000)
HORIZON = 20.0
RATIO = 0.7  # of the second arm's share of the cause to the first's
SHARES = {"common": 0.8, "even": 0.5, "rare": 0.1}
OWN, OTHER = stats.weibull_min(1.5, scale=11), stats.expon(scale=14)
VISITS = np.array([4.0, 8, 12, 16, 20, 24])
TIMES = np.union1d(np.linspace(1, 24, 70), VISITS)
SETTINGS = Settings(None, 1024, None, 4, "string")


def _until_dropout(rng: Generator, events: FloatArray) -> Ends:
    dropout = np.minimum(rng.exponential(40, events.size), 25)
    return np.minimum(events, dropout), np.where(events <= dropout, events, np.inf)


PATTERNS: dict[str, Observe] = {
    "one visit": scattered(1, lambda rng, shape: rng.uniform(0, 25, shape)),
    "scattered": scattered(3, lambda rng, shape: rng.uniform(0, 25, shape)),
    "windows": in_windows(),
    "exact schedule": lambda rng, events: on_schedule(rng, events, VISITS),
    "exact times": _until_dropout,
}
# Beside visits in windows, either the other cause or this one is dated.
DATED = {"the other dated": 2, "this one dated": 1}


def sample(rng: Generator, pattern: str, share: float, n: int) -> pl.DataFrame:
    """Cause 1 is the one that is judged."""
    cause = 2 - (rng.random(n) < share)
    events = np.where(cause == 1, OWN.rvs(n, random_state=rng), OTHER.rvs(n, random_state=rng))
    left, right = PATTERNS.get(pattern, in_windows())(rng, events)
    is_dated = (cause == DATED.get(pattern)) & (right < np.inf)
    ends = {"left": np.where(is_dated, events, left), "right": np.where(is_dated, events, right)}
    return pl.DataFrame(ends | {"cause": cause * (right < np.inf)})


def trial(rng: Generator, pattern: str, share: float, n: int) -> pl.DataFrame:
    arms = enumerate((share, RATIO * share))
    return pl.concat(sample(rng, pattern, own, n).with_columns(arm=k) for k, own in arms)


@cache
def _time_lost() -> float:
    return HORIZON * float(OWN.cdf(HORIZON * (np.arange(4000) + 0.5) / 4000).mean())


def study(rng: Generator, pattern: str, kind: str, n: int) -> FloatArray:
    """The smooth difference's coverage, rejection and width; then the default's at each time."""
    share, at = SHARES[kind], np.array([HORIZON])
    options = {"by": "arm", "cause": "cause", "draws": SETTINGS.draws, "rng": rng, "n_jobs": 1}
    # These are what the public calls report, without sampling the cause that is not judged.
    source = source_of(trial(rng, pattern, share, n), "left", "right", options)
    if source.keys.values[0][1] != 1:  # nobody had it, so it is no cause of these data
        return np.full(3 + 2 * TIMES.size, np.nan)
    first, second = source.keys.by_cause(source.groups_by("smooth"))[0]
    found = second.comparison(first, Question.for_comparison("time_lost", {"horizon": at}), at)
    seed = np.random.SeedSequence(rng.integers(2**32))
    draws = sample_group(first.rows, SETTINGS, seed, _Runner()).curves
    curve = GuardedGroup("", draws, first.counts, Drawn(draws)).report(
        Question.checked("cdf", TIMES), TIMES
    )
    return np.concatenate(
        [
            holds(found, (RATIO - 1) * share * _time_lost()),
            found["p_value"] <= 0.05,
            found["conf_high"] - found["conf_low"],
            holds(curve, share * OWN.cdf(TIMES)),
            curve["conf_high"] - curve["conf_low"],
        ]
    )


def grays_power(kind: str, n: int, repeats: int) -> float | None:
    """On exact times, by `cmprsk::cuminc`; None if that is not installed."""
    try:
        r = load_rpy2()
    except ImportError:
        return None
    if not r.r("nzchar(system.file(package = 'cmprsk'))")[0]:
        return None
    test = r.r("function(t, cause, arm) cmprsk::cuminc(t, cause, arm)$Tests[1, 'pv']")
    rng, rejected = np.random.default_rng([n, round(100 * SHARES[kind])]), 0
    for _ in range(repeats):
        frame = trial(rng, "exact times", SHARES[kind], n)
        columns = frame["left"], frame["cause"] * frame["right"].is_finite(), frame["arm"]
        rejected += test(*(r.FloatVector(column.to_list()) for column in columns))[0] <= 0.05
    return 100 * rejected / repeats


def costs() -> Iterator[list[str]]:
    for pattern in (*PATTERNS, "the other dated"):
        ratios = []
        for n in (300, 2000, 20_000):
            frame = sample(np.random.default_rng(0), pattern, 0.5, n)
            frame = frame.filter((pl.col("left") > 0) | pl.col("right").is_finite())
            both, plain = (
                seconds(
                    lambda f=frame, c=cause: icfid.fit(f, cause=c, rng=0, n_jobs=1),
                    3 if n < 5000 else 1,
                )
                for cause in ("cause", None)
            )
            ratios.append(f"{both / 2 / plain:.2f}")
        yield [pattern, *ratios]


def row_of(cell: tuple[str, str, int], repeats: FloatArray) -> dict[str, object]:
    repeats = repeats[~np.isnan(repeats[:, 0])]
    covers, width = np.split(repeats[:, 3:].mean(axis=0), 2)
    row = dict(zip(("pattern", "cause", "n"), cell, strict=True)) | {"repeats": len(repeats)}
    row |= {"worst_time": 100 * covers.min(), "mean": 100 * covers.mean(), "width": width.mean()}
    covers, power, width = repeats[:, :3].mean(axis=0)
    return row | {"lost_covers": 100 * covers, "lost_power": 100 * power, "lost_width": width}


def main() -> None:
    parser = arguments(__doc__, 500)
    parser.add_argument("part", choices=("coverage", "costs"))
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--patterns", nargs="+", default=[*PATTERNS, *DATED])
    given = parser.parse_args()
    if given.part == "costs":
        print_machine()
        for pattern in ("windows", "exact schedule", "exact times"):  # compile the samplers
            icfid.fit(
                sample(np.random.default_rng(0), pattern, 0.5, 5000).drop_nulls(),
                cause="cause",
                rng=0,
            )
        print_table(["For each cause, over an ordinary fit", "n = 300", "2,000", "20,000"], costs())
    else:
        kinds = {pattern: ["even"] if pattern in DATED else SHARES for pattern in given.patterns}
        cells = [(p, kind, n) for p in kinds for kind in kinds[p] for n in given.sizes]
        rows = list(map(row_of, cells, repeat_cells(study, cells, given.repeats)))
        for row in rows:
            is_exact = row["pattern"] == "exact times"
            row["grays_power"] = (
                grays_power(row["cause"], row["n"], given.repeats) if is_exact else None
            )
        publish(rows, given.csv)


if __name__ == "__main__":
    main()
