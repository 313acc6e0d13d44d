"""Progression-free survival, where scans find progression and deaths are dated.

It gives the default interval's coverage, and how often the call warns that the two kinds of event
are timed differently. The designs of the other studies that mix exact times with visits have no
such difference, so there each warning is false.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import ALL, scans
from benchmarks.harness import arguments, holds, publish, repeat_cells

SIZES = (100, 400, 2000)
DRAWS = 1024
TIMES = np.arange(2.0, 41, 2)  # in weeks. Every fourth is the date of a scan
# The Weibull shape and scale of progression, and then of death.
TRIALS = {
    "deaths alike": ((1.3, 24), (1.3, 80)),
    "deaths later": ((1.1, 24), (1.6, 70)),
    "deaths earlier": ((1.4, 24), (0.8, 150)),
}
MIXED = ("trial with deaths", "tied mix", "three laboratories", "doubling inspections")


def _laws(design: str) -> list[Any]:
    return [stats.weibull_min(shape, scale=scale) for shape, scale in TRIALS[design]]


def sample(rng: Generator, design: str, n: int) -> pl.DataFrame:
    progression, death = (law.rvs(n, random_state=rng) for law in _laws(design))
    first = np.minimum(progression, death)
    left, right = scans()(rng, first)
    is_dated = (death < progression) & (right < np.inf)
    ends = {"left": np.where(is_dated, first, left), "right": np.where(is_dated, first, right)}
    return pl.DataFrame(ends | {"cause": (1 + is_dated) * (right < np.inf)})


def study(rng: Generator, design: str, n: int) -> FloatArray:
    """Return whether the call warned, and then the coverage at each time, for a trial."""
    is_trial = design in TRIALS
    frame = sample(rng, design, n).drop("cause") if is_trial else ALL[design].sample(rng, n)
    ask = partial(icfid.survival, frame, times=TIMES, rng=rng, n_jobs=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", icfid.InterpolationWarning)
        table = ask(draws=DRAWS) if is_trial else ask(interval="smooth")
    is_warned = any("events with exact times" in str(one.message) for one in caught)
    if not is_trial:
        return np.append(is_warned, np.full(TIMES.size, np.nan))
    return np.append(is_warned, holds(table, np.prod([law.sf(TIMES) for law in _laws(design)], 0)))


def main() -> None:
    given = arguments(__doc__, 300).parse_args()
    cells = [(design, n) for design in (*TRIALS, *MIXED) for n in SIZES]
    parts = {
        "before_first_scan": TIMES < 8,
        "at_scans": TIMES % 8 == 0,
        "between_scans": (TIMES > 8) & (TIMES % 8 != 0),
    }
    rows = []
    for (design, n), repeats in zip(cells, repeat_cells(study, cells, given.repeats), strict=True):
        warned, *covers = 100 * repeats.mean(axis=0)
        lowest = {name: np.array(covers)[times].min() for name, times in parts.items()}
        rows.append({"design": design, "n": n, "warned": warned} | lowest)
    publish(rows, given.csv)


if __name__ == "__main__":
    main()
