"""The coverage and width of `mean` and `std`, in small samples of measured values.

The command fails if the default interval falls short on normal or exponential values.
"""

from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.harness import arguments, holds, publish, repeat_cells

SIZES = (10, 30, 200)
PROMISED = {"normal": stats.norm(10, 2), "exponential": stats.expon()}
# No rule was chosen on these.
HELD_OUT = {
    "normal about 0": stats.norm(),
    "uniform": stats.uniform(1, 4),
    "skewed to the left": stats.gumbel_l(30, 2),
    "gamma": stats.gamma(3),
    "lognormal": stats.lognorm(1),
}
SHAPES = PROMISED | HELD_OUT
LEAST_COVERAGE = {"mean": 0.90, "std": 0.85}
NON_DETECTS = 0.2  # the share that lies below the detection limit
INTERVALS: tuple[Any, ...] = ("guarded", "smooth")


def sample(rng: Generator, shape: str, n: int, has_non_detects: bool) -> pl.DataFrame:
    values = SHAPES[shape].rvs(n, random_state=rng)
    limit = SHAPES[shape].ppf(NON_DETECTS) if has_non_detects else -np.inf
    left = np.where(values > limit, values, 0.0)
    return pl.DataFrame({"left": left, "right": np.maximum(values, limit)})


def study(rng: Generator, shape: str, n: int, has_non_detects: bool) -> FloatArray:
    """Return by interval and moment whether it covers, and its width in standard deviations."""
    truth = SHAPES[shape]
    fit = icfid.fit(sample(rng, shape, n, has_non_detects), draws=512, rng=rng, n_jobs=1)
    found = []
    for interval in INTERVALS:
        for name in LEAST_COVERAGE:
            table = getattr(fit, name)(interval=interval)
            width = (table["conf_high"] - table["conf_low"]).to_numpy()[0] / truth.std()
            found.append([holds(table, getattr(truth, name)())[0], width])
    return np.reshape(found, (len(INTERVALS), len(LEAST_COVERAGE), 2))


def main() -> None:
    parser = arguments(__doc__, 500)
    parser.add_argument("--shapes", nargs="+", default=list(SHAPES))
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    given = parser.parse_args()
    cells = [(k, n, False) for k in given.shapes for n in given.sizes]
    cells += [(k, n, True) for k, n, _ in cells if SHAPES[k].ppf(NON_DETECTS) > 0]
    rows = []
    short = 0
    for cell, repeats in zip(cells, repeat_cells(study, cells, given.repeats), strict=True):
        row: dict[str, Any] = dict(zip(("shape", "n", "non_detects"), cell, strict=True))
        for k, interval in enumerate(INTERVALS):
            for m, name in enumerate(LEAST_COVERAGE):
                covers, width = repeats[:, k, m].T
                row[f"{interval}_{name}"] = 100 * covers.mean()
                row[f"{interval}_{name}_width"] = np.nanmedian(width)
        rows.append(row)
        least = stats.binom.ppf(0.001, given.repeats, list(LEAST_COVERAGE.values()))
        short += cell[0] in PROMISED and (repeats[:, 0, :, 0].sum(axis=0) < least).any()
    publish(rows, given.csv)
    if short:
        raise SystemExit(f"{short} of {len(rows)} cells fall short.")


if __name__ == "__main__":
    main()
