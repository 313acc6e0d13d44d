"""The coverage and width of `parametric` with no `family`, on curves of many shapes.

F and its quantiles are judged within follow-up. Each sample is also fitted with the four simple
families alone. The command fails if a cell falls short, beyond its simulation error.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.harness import arguments, holds, publish, repeat_cells
from icfid._api.simulate import between_visits

END = 24.0
SCHEDULE = np.arange(3.0, END + 1, 3)
TIMES = np.linspace(3, END, 6)
SHARES = np.array([0.3, 0.55, 0.8])  # of the rise of F from the first of those times to the last
TIME_RATIO = 1.4
LEAST_COVERAGE = {150: 0.9, 1_000: 0.9, 10_000: 0.85}
# A spline's hazard is smooth. So next to a leap its bias stays, while its limits shrink with n.
_LEAST_OF_A_LEAP = {("a hazard that steps up", 10_000): 0.6}
_GRID = np.append(0.0, np.geomspace(1e-6, 1e4, 20_000))


def _mixed(share: float, one: Any, other: Any) -> Callable[[FloatArray], FloatArray]:
    return lambda t: share * one.cdf(t) + (1 - share) * other.cdf(t)


def _of_hazard(cumulative: Callable[[FloatArray], FloatArray]) -> Callable[..., FloatArray]:
    return lambda t: -np.expm1(-cumulative(t))


IN_A_FAMILY = {
    "Weibull": stats.weibull_min(1.4, scale=18).cdf,
    "lognormal": stats.lognorm(0.9, scale=13).cdf,
}
TUNED_ON = {
    "Gompertz": _of_hazard(lambda t: 0.08 * np.expm1(np.minimum(0.14 * t, 50))),
    "two humps": _mixed(0.45, stats.lognorm(0.4, scale=5), stats.lognorm(0.25, scale=18)),
    "plateau": _mixed(0.6, stats.weibull_min(1.5, scale=6), stats.expon(scale=2000)),
    "bathtub": _of_hazard(lambda t: 0.12 * t**0.45 + (t / 23) ** 5),
}
HELD_OUT = {
    "a hazard that steps up": _of_hazard(lambda t: 0.02 * t + 0.09 * np.maximum(t - 11, 0)),
    "a wave on a steady hazard": _mixed(0.35, stats.norm(13, 2.5), stats.expon(scale=25)),
}
TRUTHS = IN_A_FAMILY | TUNED_ON | HELD_OUT
VISITS = ("exact", "schedule", "one visit")


def sample(rng: Generator, truth: str, visits: str, has_arms: bool, n: int) -> pl.DataFrame:
    arm = np.arange(n) % 2 * has_arms
    events = np.interp(rng.random(n), TRUTHS[truth](_GRID), _GRID).clip(1e-6) * TIME_RATIO**arm
    if visits == "exact":
        last = np.minimum(rng.uniform(10, 80, n), END)
        left, right = np.minimum(events, last), np.where(events <= last, events, np.inf)
    else:
        seen = (
            np.tile(SCHEDULE, (n, 1)) if visits == "schedule" else rng.uniform(0, END + 1, (n, 1))
        )
        left, right = between_visits(events, seen)
    return pl.DataFrame({"left": left, "right": right, "arm": arm})


def study(rng: Generator, truth: str, visits: str, has_arms: bool, n: int) -> FloatArray:
    """Return the coverage of F and of the quantiles, F's width and error, and if a spline won."""
    frame = sample(rng, truth, visits, has_arms, n)
    cdf = TRUTHS[truth](TIMES)
    probs = cdf[0] + SHARES * np.ptp(cdf)
    quantiles = np.interp(probs, TRUTHS[truth](_GRID), _GRID)
    at = {"arm": 0} if has_arms else None
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", icfid.ConvergenceWarning)
        model = icfid.parametric(frame, covariates="arm" if has_arms else None)
        (group,) = model._model.groups
        simple = [k for k in group.chosen.candidates if k.layout.family.name != "spline"]
        group = group._replace(chosen=type(group.chosen).among(simple, prefers_simple=False))
        for one in (model, icfid.Parametric(replace(model._model, groups=[group]))):
            curve = one.cdf(TIMES, at=at)
            width = (curve["conf_high"] - curve["conf_low"]).mean()
            found += [
                holds(curve, cdf).mean(),
                width,
                np.mean((curve["estimate"].to_numpy() - cdf) ** 2),
            ]
        of_quantiles = holds(model.quantile(probs, at=at), quantiles).mean()
    return np.array([of_quantiles, *found, model._model.families[0].name == "spline"], float)


def main() -> None:
    parser = arguments(__doc__, 200)
    parser.add_argument("--truths", nargs="+", default=list(TRUTHS))
    parser.add_argument("--sizes", type=int, nargs="+", default=list(LEAST_COVERAGE))
    parser.add_argument("--visits", nargs="+", default=VISITS)
    given = parser.parse_args()
    cells = list(product(given.truths, given.visits, (False, True), given.sizes))
    repeats = [given.repeats // (1 + (n > 1_000)) for *_, n in cells]
    rows = []
    short = 0
    for cell, found in zip(cells, repeat_cells(study, cells, repeats), strict=True):
        quantiles, cdf, width, error, of_simple, simple_width, simple_error, won = np.nanmean(
            found, 0
        )
        covered = (TIMES.size * found[:, 1] + SHARES.size * found[:, 0]) / (
            TIMES.size + SHARES.size
        )
        rows.append(
            dict(zip(("truth", "visits", "has_arms", "n"), cell, strict=True))
            | {"repeats": len(found), "covered": 100 * covered.mean(), "cdf": 100 * cdf}
            | {"quantiles": 100 * quantiles, "cdf_if_simple": 100 * of_simple}
            | {"width_ratio": width / simple_width, "error_ratio": np.sqrt(error / simple_error)}
            | {"spline_reported": 100 * won}
        )
        least = _LEAST_OF_A_LEAP.get((cell[0], cell[-1]), LEAST_COVERAGE.get(cell[-1], 0.0))
        short += covered.mean() + 3 * stats.sem(covered) < least
    publish(rows, given.csv)
    if short:
        raise SystemExit(f"{short} of {len(rows)} cells fall short.")


if __name__ == "__main__":
    main()
