"""Coverage of a delay's quantiles and mean, under windows, truncation and growth.

It also gives what a wrong `growth` costs, and how often a list is refused as right-truncated when
`until` is left out: rightly in an outbreak that is still seen in part, and wrongly elsewhere.
"""

import datetime as dt
import warnings
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.harness import arguments, holds, print_table, publish, repeat_cells

SHAPES = {
    "lognormal": lambda scale: stats.lognorm(0.5, scale=scale),
    "gamma": lambda scale: stats.gamma(4, scale=scale),
    "weibull": lambda scale: stats.weibull_min(2.2, scale=scale),
}
LAST_DAYS = {"day 30": 30, "day 9": 9}
DESIGNS = (*LAST_DAYS, "short", "travellers", "double truncation")
PROBS = np.array([0.05, 0.5, 0.95])
GROWTH = 0.15
_FIRST_DATE = dt.date(2024, 3, 1)
_MEASURES = ("5%", "50%", "95%", "mean", "unbounded", "median_ratio", "refused", "no_growth")


def delay_law(family: str, design: str) -> Any:
    median = 1.3 if design == "short" else 5.0
    return SHAPES[family](median / SHAPES[family](1.0).median())


def line_list(rng: Generator, law: Any, design: str, n: int) -> pl.DataFrame:
    """Days are whole numbers, and each window includes its last day."""
    drawn = 60 * n if design in LAST_DAYS else n
    last = LAST_DAYS.get(design, 30)
    start = rng.random(drawn) * (last + 1)
    if design in LAST_DAYS:
        start = np.log1p(rng.random(drawn) * np.expm1(GROWTH * (last + 1))) / GROWTH
    first = np.floor(start)
    days = rng.integers(1, 15, drawn) if design == "travellers" else 1
    start += rng.integers(0, days, drawn)
    onset = np.floor(start + law.rvs(drawn, random_state=rng))
    cases = pl.DataFrame({"first": first, "last": first + days - 1, "onset": onset})
    return cases.filter(onset <= (last if design in LAST_DAYS else np.inf)).head(n)


def _doubly_truncated(rng: Generator, law: Any, family: str, n: int) -> Any:
    time = law.rvs(10 * n, random_state=rng)
    entry = rng.uniform(-6, 8, time.size)
    rows = pl.DataFrame({"time": time, "entry": entry.clip(0), "until": entry + 8})
    rows = rows.filter((time > entry) & (time <= entry + 8)).head(n)
    return icfid.parametric(rows, "time", "time", family=family, entry="entry", until="until")


def _is_refused(cases: pl.DataFrame, family: str) -> bool:
    dated = cases.select(
        (pl.lit(_FIRST_DATE) + pl.duration(days=pl.col(name).cast(int))).alias(name)
        for name in cases.columns
    )
    try:
        icfid.delay(dated, ("first", "last"), "onset", family=family)
    except icfid.DataError as error:
        return "right truncation" in str(error)
    return False


def study(rng: Generator, family: str, design: str, n: int) -> FloatArray:
    law = delay_law(family, design)
    truth = law.ppf(PROBS)
    refused, without_growth = np.nan, np.nan
    warnings.simplefilter("ignore", icfid.ConvergenceWarning)  # an open limit is counted below
    if design == "double truncation":
        model = _doubly_truncated(rng, law, family, n)
    else:
        cases = line_list(rng, law, design, n)
        refused = _is_refused(cases, family)
        given = cases, ("first", "last"), "onset"
        options: dict[str, Any] = {"step": 1, "family": family, "until": LAST_DAYS.get(design)}
        options["complete"] = design not in LAST_DAYS
        model = icfid.delay(*given, growth=GROWTH * (design in LAST_DAYS), **options)
        if design in LAST_DAYS:
            without_growth = holds(icfid.delay(*given, **options).quantile(PROBS), truth).mean()
    quantiles = model.quantile(PROBS)
    covers = *holds(quantiles, truth), *holds(model.mean(), law.mean())
    median = quantiles["estimate"].to_numpy()[1] / truth[1]
    return np.array([*covers, quantiles["conf_high"][1] is None, median, refused, without_growth])


def _summary(repeats: FloatArray) -> dict[str, float]:
    row = dict(zip(_MEASURES, 100 * repeats.mean(axis=0), strict=True))
    return row | {"median_ratio": np.nanmedian(repeats[:, _MEASURES.index("median_ratio")])}


def main() -> None:
    given = arguments(__doc__, 200).parse_args()
    cells = list(product(SHAPES, DESIGNS, (30, 300, 3000)))
    results = dict(zip(cells, repeat_cells(study, cells, given.repeats), strict=True))
    names = "family", "design", "n"
    publish([dict(zip(names, k, strict=True)) | _summary(v) for k, v in results.items()], given.csv)
    rows = []
    for pool in dict.fromkeys(cell[1:] for cell in cells):
        repeats = np.concatenate([results[(family, *pool)] for family in SHAPES])
        rows.append([*pool, *(f"{value:.3g}" for value in _summary(repeats).values())])
    print_table(["design", "n", *_MEASURES], rows)


if __name__ == "__main__":
    main()
