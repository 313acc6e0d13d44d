"""Progression-free survival, where scans find progression and deaths are dated.

Each source of curves is judged beside itself with `same_timing=True`, on the same samples. That
assumes that both kinds of event are timed alike. The command fails if a cell of `TRIALS` falls
short. `HELD_OUT` goes beyond what is promised, to deaths that follow progression within weeks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.harness import arguments, holds, publish, repeat_cells
from icfid._api.simulate import between_visits

SIZES = (100, 400, 2000)
SOURCES = ("default", "smooth", "cox")
DRAWS = 1024
TIMES = np.arange(2.0, 41, 2)  # in weeks. Every fourth is the date of a scan
PARTS = {
    "before_first_scan": TIMES < 8,
    "at_scans": TIMES % 8 == 0,
    "between_scans": (TIMES > 8) & (TIMES % 8 != 0),
}
RATIO = 0.7  # of the hazards of the second arm
LEAST_COVERAGE = 0.91
MOST_WIDTH_AT_SCANS = 1.25


@dataclass(frozen=True)
class Trial:
    """`progression` and `death` are a Weibull shape and scale. A scan is within `window` weeks.

    After progression, a patient lives for so many `weeks_left` on average. One who dies before the
    next scan is recorded as a death on that date.
    """

    progression: tuple[float, float]
    death: tuple[float, float]
    weeks_left: float = np.inf
    window: float = 1.0
    late: float = 0.0  # the weeks by which every scan is put off
    is_in_days: bool = False  # so that a death is an interval of one day

    @cached_property
    def survival(self) -> FloatArray:
        hazards = [(TIMES / scale) ** shape for shape, scale in (self.progression, self.death)]
        return np.exp(-np.sum(hazards, axis=0))

    def sample(self, rng: Generator, n: int, risk: FloatArray | float = 1.0) -> pl.DataFrame:
        progression, death = (
            scale * (rng.exponential(size=n) / risk) ** (1 / shape)
            for shape, scale in (self.progression, self.death)
        )
        first = np.minimum(progression, death)
        death = np.minimum(death, progression + self.weeks_left * rng.exponential(size=n))
        visits = np.arange(8.0, 49, 8) + self.late + rng.uniform(-self.window, self.window, (n, 6))
        visits[visits > rng.exponential(120, (n, 1))] = np.nan
        visits[rng.random(visits.shape) < 0.08] = np.nan
        left, right = between_visits(first, np.round(7 * visits) / 7 if self.is_in_days else visits)
        is_dated = (right < np.inf) & (death < right) & (self.weeks_left < np.inf or death == first)
        day = np.ceil(7 * death)
        ends = ((day - 1) / 7, day / 7) if self.is_in_days else (death, death)
        left, right = np.where(is_dated, ends, (left, right))
        return pl.DataFrame({"left": left, "right": right, "is_dated": is_dated})


TRIALS = {
    "deaths alike": Trial((1.3, 24), (1.3, 80)),
    "deaths later": Trial((1.1, 24), (1.6, 70)),
    "deaths earlier": Trial((1.5, 24), (0.7, 150)),
    "deaths after unseen progression": Trial((1.3, 24), (1.0, 150), weeks_left=25),
}
# No rule was chosen on these.
HELD_OUT = {
    "quick deaths after unseen progression": Trial((1.2, 20), (0.9, 200), weeks_left=8),
    "one-day intervals": Trial((1.6, 28), (0.6, 200), is_in_days=True),
    "exact schedule": Trial((1.4, 22), (0.8, 120), weeks_left=40, window=0.0),
    "mostly deaths": Trial((1.8, 60), (0.9, 35), window=2.0),
}
ALL = TRIALS | HELD_OUT


def _curves(rng: Generator, trial: Trial, n: int, source: str) -> Iterator[pl.DataFrame]:
    """Yield the curve as it is by default, and then with the same timing."""
    if source == "cox":
        arm, age = np.arange(n) % 2, rng.normal(size=n)
        frame = trial.sample(rng, n, RATIO**arm * np.exp(0.3 * age)).with_columns(arm=arm, age=age)
    else:
        frame = trial.sample(rng, n)
    for same_timing in (False, True):
        if source == "cox":
            model = icfid.cox(frame, covariates=["arm", "age"], same_timing=same_timing)
            yield model.survival(TIMES, at={"arm": 0, "age": 0})
        else:
            kind: Any = {"interval": "smooth"} if source == "smooth" else {"draws": DRAWS}
            yield icfid.survival(
                frame, times=TIMES, same_timing=same_timing, rng=rng, n_jobs=1, **kind
            )


def study(rng: Generator, design: str, n: int, source: str) -> FloatArray:
    """Return the coverage, squared error and width at each time, for each of the two curves."""
    truth = ALL[design].survival
    return np.array(
        [
            [holds(k, truth), (k["estimate"] - truth) ** 2, k["conf_high"] - k["conf_low"]]
            for k in _curves(rng, ALL[design], n, source)
        ]
    )


def power(rng: Generator, design: str, n: int, source: str) -> FloatArray:
    """Return whether two arms differ at the third scan and in restricted means, by each curve."""
    arm = np.arange(n) % 2
    frame = ALL[design].sample(rng, n, RATIO**arm).with_columns(arm=arm)
    p_values = []
    for same_timing in (False, True):
        if source == "cox":
            fitted = icfid.cox(
                frame, covariates="arm", reference={"arm": 0}, same_timing=same_timing
            )
            more: Any = {"by": "arm"}
        else:
            options: Any = {"draws": DRAWS, "rng": rng, "n_jobs": 1, "same_timing": same_timing}
            fitted = icfid.fit(frame, by="arm", **options)
            more = {"interval": "smooth" if source == "smooth" else "guarded"}
        tables = (
            fitted.compare("survival", times=24, **more),
            fitted.compare("rmst", horizon=32, **more),
        )
        p_values.append([table["p_value"][0] for table in tables])
    return np.array(p_values) < 0.05


def summary_of(repeats: FloatArray) -> dict[str, Any]:
    (covers, error, width), (alike_covers, alike_error, alike_width) = repeats.mean(axis=0)
    scans = PARTS["at_scans"]
    excess = (repeats[:, 0, 1] - repeats[:, 1, 1])[:, scans].mean(axis=1)
    row = {name: 100 * covers[times].min() for name, times in PARTS.items()}
    row["lowest_if_alike"] = 100 * alike_covers.min()
    row["error_at_scans"] = np.sqrt(error[scans].mean() / alike_error[scans].mean())
    row["its_std_error"] = stats.sem(excess) / alike_error[scans].mean() / 2
    row["widest_at_a_scan"] = (width / alike_width)[scans].max()
    widths = {k: width[times].mean() / alike_width[times].mean() for k, times in PARTS.items()}
    return row | {f"width_{name}": ratio for name, ratio in widths.items()}


def falls_short(row: dict[str, Any], repeats: int) -> bool:
    """Each limit allows for the simulation error, at 1 in 1,000."""
    least = 100 * stats.binom.ppf(0.001, repeats, LEAST_COVERAGE) / repeats
    return bool(
        min(row[name] for name in PARTS) < least
        or row["error_at_scans"] > 1 + stats.norm.isf(0.001) * row["its_std_error"]
        or row["widest_at_a_scan"] > MOST_WIDTH_AT_SCANS
    )


def main() -> None:
    parser = arguments(__doc__, 300)
    parser.add_argument("what", choices=["coverage", "power"])
    parser.add_argument("--designs", nargs="+", default=list(ALL))
    parser.add_argument("--sources", nargs="+", default=SOURCES)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    given = parser.parse_args()
    is_power = given.what == "power"
    designs = ["deaths alike"] if is_power else given.designs
    cells = [(k, n, source) for source in given.sources for k in designs for n in given.sizes]
    rows = []
    results = repeat_cells(power if is_power else study, cells, given.repeats)
    for cell, repeats in zip(cells, results, strict=True):
        row = dict(zip(("design", "n", "source"), cell, strict=True))
        if is_power:
            names = "at_a_scan", "rmst", "at_a_scan_if_alike", "rmst_if_alike"
            rows.append(row | dict(zip(names, 100 * repeats.mean(axis=0).ravel(), strict=True)))
        else:
            rows.append(row | summary_of(repeats))
    publish(rows, given.csv)
    judged = [] if is_power else [row for row in rows if row["design"] in TRIALS]
    if short := [row for row in judged if falls_short(row, given.repeats)]:
        raise SystemExit(f"{len(short)} of {len(rows)} cells fall short.")


if __name__ == "__main__":
    main()
