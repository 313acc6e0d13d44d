"""Coverage of hazards, means and comparisons; size and power of the tests."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common.designs import ALL, Design, dishes, in_windows, scheduled
from benchmarks.harness import arguments, holds, publish, repeat_cells

Row = dict[str, object]
N = 200
HAZARD_RATIO = 1.5
DRAWS_OF_A_TEST = 499
COVERED = ("scenario 4", "windows", "right-censored")
QUANTITIES = (
    "Hazard, early",
    "Hazard, late",
    "S, given event-free",
    "Mean",
    "Ratio of hazards",
    "Ratio of S",
    "Ratio of medians",
    "Ratio of restricted means",
    "Difference in S",
    "Difference in median",
    "Difference in restricted mean",
)
TESTS = ("curve_test", "logrank", "band of the difference")
POWERED = ("scenario 1", "scenario 4", "windows", "right-censored")
_WINDOWS, _SCHEDULED = ALL["windows"], ALL["scheduled"]
UNEQUAL = {
    "windows, against every 4": (
        _WINDOWS,
        replace(_WINDOWS, observe=in_windows(np.arange(4.0, 25, 4))),
    ),
    "windows, against half a month later": (
        _WINDOWS,
        replace(_WINDOWS, observe=in_windows(np.arange(6.5, 25, 6))),
    ),
    "windows, against a month earlier": (
        _WINDOWS,
        replace(_WINDOWS, observe=in_windows(np.arange(5.0, 25, 6))),
    ),
    "scheduled, against every 6": (_SCHEDULED, scheduled(_SCHEDULED.truth, np.arange(6.0, 37, 6))),
    "scenario 1, against scenario 4": (ALL["scenario 1"], ALL["scenario 4"]),
}
DISHES = [
    (0.5, (4, 4)),
    (0.8, (4, 4)),
    (0.5, (2, 6)),
    (0.5, (4, 4, 4)),
    (0.5, (2, 3, 6)),
    (0.5, (3, 3, 3, 3)),
    (0.8, (2, 3, 5, 8)),
]


def other_arm(design: Design, alternative: str) -> Design:
    """The design is exponential. The Weibull crosses it at their common median."""
    if alternative == "proportional":
        return replace(design, truth=stats.expon(scale=design.truth.mean() / HAZARD_RATIO))
    scale = design.truth.median() / np.log(2) ** 0.4
    return replace(design, truth=stats.weibull_min(2.5, scale=scale))


def trial(rng: Generator, arms: tuple[Design, ...]) -> pl.DataFrame:
    return pl.concat(arm.sample(rng, N).with_columns(arm=k) for k, arm in enumerate(arms))


def coverage_study(rng: Generator, name: str) -> list[bool]:
    arms = ALL[name], other_arm(ALL[name], "proportional")
    fit = icfid.fit(trial(rng, arms), by="arm", draws=1000, rng=rng, n_jobs=1)
    mean = arms[0].truth.mean()
    horizon = min(2 * mean, *(one.curves.last_known for one in fit._samples))
    survival = np.array([arm.truth.sf(mean) for arm in arms])
    medians = np.array([arm.truth.median() for arm in arms])
    means = np.array([arm.restricted_mean(horizon) for arm in arms])
    found = [
        *holds(fit.hazard([0, mean, 2 * mean])[:2], 1 / mean),
        holds(fit.survival(2 * mean, given=mean), np.exp(-1))[0],
        holds(fit.mean(), mean)[0],
        holds(
            fit.compare("hazard", breaks=[0, horizon], contrast="ratio", interval="guarded"),
            HAZARD_RATIO,
        )[0],
    ]
    for contrast, of in (("ratio", np.divide), ("difference", np.subtract)):
        compare = partial(fit.compare, contrast=contrast, interval="guarded")
        found += [
            holds(compare(times=mean), of(*survival[::-1]))[0],
            holds(compare("quantile"), of(*medians[::-1]))[0],
            holds(compare("rmst", horizon=horizon), of(*means[::-1]))[0],
        ]
    return found


def rejection_study(rng: Generator, name: str, alternative: str) -> list[float]:
    arms = UNEQUAL.get(name) or (ALL[name], ALL[name])
    if alternative != "equal":
        arms = arms[0], other_arm(arms[1], alternative)
    frame = trial(rng, arms)
    fit = icfid.fit(frame, by="arm", draws=DRAWS_OF_A_TEST, chains=1, rng=rng, n_jobs=1)
    tests = [fit.curve_test()]
    if name in POWERED or name in UNEQUAL:
        tests.append(icfid.logrank(frame, by="arm"))
    if name == "windows, against every 4":
        tests.append(fit.compare(interval="simultaneous"))
    rejected = [(test["p_value"][0] or 1.0) <= 0.05 for test in tests]
    return [*rejected, *[np.nan] * (len(TESTS) - len(rejected))]


def dish_study(rng: Generator, spread: float, counts: tuple[int, ...]) -> list[bool]:
    frame = dishes(rng, spread, counts)
    tests = (icfid.logrank(frame, by="arm", cluster=cluster) for cluster in (None, ["arm", "dish"]))
    return [test["p_value"][0] <= 0.05 for test in tests]


def _rows(case: str, measures: Sequence[str], repeats: np.ndarray) -> Iterator[Row]:
    for measure, share in zip(measures, repeats.mean(axis=0), strict=True):
        if not np.isnan(share):
            yield {"case": case, "measure": measure, "repeats": len(repeats), "%": 100 * share}


def coverage(repeats: int) -> Iterator[Row]:
    results = repeat_cells(coverage_study, [(name,) for name in COVERED], repeats)
    for name, result in zip(COVERED, results, strict=True):
        yield from _rows(name, QUANTITIES, result)


def size(repeats: int) -> Iterator[Row]:
    names = [*ALL, *UNEQUAL]
    counts = [repeats if name in (*POWERED, *UNEQUAL) else repeats // 5 for name in names]
    results = repeat_cells(rejection_study, [(name, "equal") for name in names], counts)
    for name, result in zip(names, results, strict=True):
        yield from _rows(name, TESTS, result)


def power(repeats: int) -> Iterator[Row]:
    cells = [(name, kind) for name in POWERED for kind in ("proportional", "crossing")]
    for cell, result in zip(cells, repeat_cells(rejection_study, cells, repeats // 2), strict=True):
        yield from _rows(", ".join(cell), TESTS, result)


def clusters(repeats: int) -> Iterator[Row]:
    results = repeat_cells(dish_study, DISHES, repeats)
    for (spread, counts), result in zip(DISHES, results, strict=True):
        case = f"spread {spread}, {' and '.join(map(str, counts))} dishes"
        yield from _rows(case, ("logrank", "logrank with cluster"), result)


SECTIONS = {f.__name__: f for f in (coverage, size, power, clusters)}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    given = parser.parse_args()
    names = given.sections or SECTIONS
    publish([{"study": k} | row for k in names for row in SECTIONS[k](given.repeats)], given.csv)


if __name__ == "__main__":
    main()
