"""Coverage of hazards, means and comparisons; size and power of the tests."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.designs import ALL, Design, dishes, in_windows, scheduled
from benchmarks.harness import arguments, holds, percent, print_table, repeat_cells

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
MOMENTS = {"normal": stats.norm(10, 2), "exponential": stats.expon()}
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
    horizon = min(2 * mean, *(group.curves.last_known for group in fit._groups))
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
    return [*rejected, *[np.nan] * (3 - len(rejected))]


def dish_study(rng: Generator, spread: float, counts: tuple[int, ...]) -> list[bool]:
    frame = dishes(rng, spread, counts)
    tests = (icfid.logrank(frame, by="arm", cluster=cluster) for cluster in (None, ["arm", "dish"]))
    return [test["p_value"][0] <= 0.05 for test in tests]


def rates(results: object, most: float = 1.0) -> list[str]:
    return ["" if np.isnan(rate) else percent(rate, most=most) for rate in np.mean(results, axis=0)]


def coverage(repeats: int) -> None:
    shares = [
        r.mean(axis=0) for r in repeat_cells(coverage_study, [(k,) for k in COVERED], repeats)
    ]
    rows = zip(QUANTITIES, np.transpose(shares), strict=True)
    print_table(["Quantity", *COVERED], ([k, *(percent(x, 0.93) for x in row)] for k, row in rows))


def size(repeats: int, names: tuple[str, ...] = (*POWERED, *UNEQUAL)) -> None:
    results = repeat_cells(rejection_study, [(name, "equal") for name in names], repeats)
    rows = ([name, *rates(result, 0.065)] for name, result in zip(names, results, strict=True))
    print_table(["Equal curves", "`curve_test`", "`logrank`", "Band of the difference"], rows)


def size_elsewhere(repeats: int) -> None:
    size(repeats // 5, tuple(name for name in ALL if name not in POWERED))


def power(repeats: int) -> None:
    cells = [(name, kind) for name in POWERED for kind in ("proportional", "crossing")]
    results = zip(cells, repeat_cells(rejection_study, cells, repeats // 2), strict=True)
    print_table(
        ["Design", "Hazards", "`curve_test`", "`logrank`"],
        ([*k, *rates(r)[:2]] for k, r in results),
    )


def clusters(repeats: int) -> None:
    results = zip(DISHES, repeat_cells(dish_study, DISHES, repeats), strict=True)
    rows = ([spread, " and ".join(map(str, k)), *rates(r, 0.07)] for (spread, k), r in results)
    print_table(["Spread", "Dishes", "`logrank`", "With `cluster=`"], rows)


def moment_study(rng: Generator, shape: str, n: int) -> list[bool]:
    """The lowest fifth of the values lie below a detection limit."""
    truth = MOMENTS[shape]
    values, limit = truth.rvs(n, random_state=rng), truth.ppf(0.2)
    frame = pl.DataFrame({"left": values * (values > limit), "right": np.maximum(values, limit)})
    fit = icfid.fit(frame, draws=400, rng=rng, n_jobs=1)
    return [holds(fit.mean(), truth.mean())[0], holds(fit.std(), truth.std())[0]]


def moments(repeats: int) -> None:
    cells = [(shape, n) for shape in MOMENTS for n in (10, 30, 200)]
    results = zip(cells, repeat_cells(moment_study, cells, repeats // 2), strict=True)
    print_table(["Values", "n", "`mean`", "`std`"], ([*k, *rates(r)] for k, r in results))


SECTIONS = {f.__name__: f for f in (coverage, size, size_elsewhere, power, clusters, moments)}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    options = parser.parse_args()
    for name in options.sections or SECTIONS:
        SECTIONS[name](options.repeats)


if __name__ == "__main__":
    main()
