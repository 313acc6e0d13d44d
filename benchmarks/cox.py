"""Coverage of `cox`: of its coefficients, and of its curves from the first visit to the last."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import Mixture, scans
from benchmarks.harness import arguments, holds, publish, repeat_cells
from icfid._api.simulate import between_visits

SIZES = (50, 400, 4000)
COEFFICIENTS = np.array([np.log(0.7), 0.4])  # of a coin, and of a standard normal
CLUSTERS = 20
SHAPES = {
    "constant": stats.expon(scale=24),
    "rising": stats.weibull_min(2.5, scale=28),
    "falling": stats.weibull_min(0.6, scale=26),
    "lognormal": stats.lognorm(0.9, scale=17),
    "two humps": Mixture(stats.norm(11, 2), stats.norm(35, 3.2)),
    "weibull 0.25": stats.weibull_min(0.25, scale=40),
    "lognormal 3": stats.lognorm(3, scale=20),
}
TIMES = np.linspace(8, 48, 11)
_GRID = np.concatenate(([0], np.geomspace(1e-24, 1e-2, 2000, False), np.geomspace(1e-2, 400, 4000)))


def cumulative_hazard(shape: str, times: FloatArray) -> FloatArray:
    return -np.log1p(-np.minimum(SHAPES[shape].cdf(times), 1 - 1e-15))


def subjects(rng: Generator, shape: str, uniforms: FloatArray, arm: FloatArray) -> dict[str, Any]:
    z = rng.normal(size=arm.size)
    hazard = -np.log(uniforms) / np.exp(COEFFICIENTS @ [arm, z])
    return {"arm": arm, "z": z, "event": np.interp(hazard, cumulative_hazard(shape, _GRID), _GRID)}


def plain(rng: Generator, shape: str, n: int) -> dict[str, Any]:
    return subjects(rng, shape, rng.random(n), np.arange(n) % 2.0)


def seen(rng: Generator, columns: dict[str, Any], other: Any = None) -> pl.DataFrame:
    """Scans every 8, or for the second arm as `other` has them."""
    first, second = (
        np.array(visits(rng, columns["event"])) for visits in (scans(), other or scans())
    )
    left, right = np.where(columns["arm"] == 0, first, second)
    return pl.DataFrame({**columns, "left": left, "right": right})


def _current_status(rng: Generator, shape: str, n: int) -> pl.DataFrame:
    columns = plain(rng, shape, n)
    left, right = between_visits(columns["event"], rng.uniform(2, 54, (n, 1)))
    return pl.DataFrame({**columns, "left": left, "right": right})


def _timed(rng: Generator, shape: str, n: int, unit: float = 0.0) -> pl.DataFrame:
    """Exact times until dropout. With a `unit`, they are written as the whole unit they fell in."""
    columns = plain(rng, shape, n)
    event, dropout = columns["event"], np.minimum(rng.exponential(120, n), 52)
    if unit:
        event, dropout = unit * np.ceil(event / unit), unit * np.ceil(dropout / unit)
    left, right = np.minimum(event, dropout), np.where(event <= dropout, event, np.inf)
    return pl.DataFrame({**columns, "left": left, "right": right})


def _delayed_entry(rng: Generator, shape: str, n: int) -> pl.DataFrame:
    columns = plain(rng, shape, 4 * n)
    entry = np.maximum(0, rng.uniform(-10, 24, 4 * n))
    left, right = between_visits(
        columns["event"], entry[:, None] + np.arange(6, 55, 8) + rng.uniform(-1, 1, (4 * n, 7))
    )
    frame = pl.DataFrame(
        {**columns, "entry": entry, "left": np.maximum(left, entry), "right": right}
    )
    return frame.filter(pl.col("event") > pl.col("entry")).head(n)


def _clustered(rng: Generator, shape: str, n: int) -> pl.DataFrame:
    """Whole clusters share an arm, and a Gaussian copula keeps the margins proportional."""
    cluster = np.append(np.arange(CLUSTERS), rng.integers(CLUSTERS, size=n - CLUSTERS))
    normals = 0.3**0.5 * rng.normal(size=CLUSTERS)[cluster] + 0.7**0.5 * rng.normal(size=n)
    return seen(rng, subjects(rng, shape, stats.norm.cdf(normals), cluster % 2.0) | {"id": cluster})


# The chance to be sampled. No rule was chosen on the last two.
CHANCES: dict[str, Callable[[dict[str, Any]], FloatArray]] = {
    "survey weights": lambda k: np.where(k["event"] < 16, 0.6, 0.2) * (1 + 0.5 * k["arm"]),
    "case-cohort weights": lambda k: np.where(k["event"] < 24, 0.9, 0.2),
    "weights by both covariates": lambda k: 0.15 + 0.3 * (k["z"] < 0) + 0.4 * k["arm"],
}


def _surveyed(name: str, rng: Generator, shape: str, n: int) -> pl.DataFrame:
    columns = plain(rng, shape, 6 * n)
    chance = CHANCES[name](columns)
    frame = seen(rng, columns | {"w": 1 / chance})
    return frame.filter(rng.random(6 * n) < chance).head(n)


DESIGNS: dict[str, tuple[Callable[[Generator, str, int], pl.DataFrame], dict[str, str]]] = {
    "like visits": (lambda rng, *cell: seen(rng, plain(rng, *cell)), {}),
    "unlike visits": (lambda rng, *cell: seen(rng, plain(rng, *cell), scans(12)), {}),
    "offset visits": (lambda rng, *cell: seen(rng, plain(rng, *cell), scans(late=2)), {}),
    "current status": (_current_status, {}),
    "exact times": (_timed, {}),
    "whole units": (lambda rng, *cell: _timed(rng, *cell, 4.0), {}),
    "delayed entry": (_delayed_entry, {"entry": "entry"}),
    "20 clusters": (_clustered, {"cluster": "id"}),
    **{name: (partial(_surveyed, name), {"sampling_weights": "w"}) for name in CHANCES},
}


def study(rng: Generator, design: str, shape: str, n: int) -> FloatArray:
    sample, options = DESIGNS[design]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", icfid.ConvergenceWarning)
            model = icfid.cox(sample(rng, shape, n), covariates=["arm", "z"], **options)
    except (icfid.DataError, icfid.ConvergenceWarning):
        return np.full(5 + TIMES.size, np.nan)
    summary, curve = model.summary(), model.survival(TIMES, at={"arm": 0, "z": 0})
    truth = np.exp(-cumulative_hazard(shape, TIMES))
    judged = curve["estimate"].is_not_null().to_numpy() & (truth > 0.02) & (truth < 0.98)
    return np.concatenate(
        [
            holds(summary, np.exp(COEFFICIENTS)),
            summary["coef"].to_numpy() - COEFFICIENTS,
            [model.ph_test()["p_value"][0] <= 0.05],
            np.where(judged, holds(curve, truth), np.nan),
        ]
    )


def main() -> None:
    parser = arguments(__doc__, 500)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--shapes", nargs="+", default=list(SHAPES))
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS))
    given = parser.parse_args()
    cells = [(d, shape, n) for d in given.designs for shape in given.shapes for n in given.sizes]
    counts = [given.repeats * (3 if n < 4000 else 2) // 3 for *_, n in cells]
    rows = []
    for cell, repeats in zip(cells, repeat_cells(study, cells, counts), strict=True):
        fitted = repeats[~np.isnan(repeats[:, 0])]
        curve = 100 * np.nanmean(fitted[:, 5:][:, ~np.isnan(fitted[:, 5:]).all(axis=0)], axis=0)
        arm, z, _, _, drift = 100 * fitted[:, :5].mean(axis=0)
        bias = np.abs(fitted[:, 2:4].mean(axis=0) / fitted[:, 2:4].std(axis=0)).max()
        rows.append(
            dict(zip(("design", "shape", "n"), cell, strict=True))
            | {"fitted": len(fitted), "arm": arm, "continuous": z, "worst_bias": bias}
            | {"curve_mean": curve.mean(), "curve_worst_time": curve.min(), "ph_test_size": drift}
        )
    publish(rows, given.csv)


if __name__ == "__main__":
    main()
