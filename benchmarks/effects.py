"""Two-arm trials: coverage, power and width, of smooth comparisons, guarded ones and logrank."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import Design, Observe, scans, scattered
from benchmarks.harness import arguments, holds, publish, repeat_cells
from icfid._api.fitting import source_of
from icfid._estimands.question import Question

SIZES = (50, 300, 2000)
HORIZON = 46.0
DRAWS = 800
ONE_IN = 10  # of the repeats is sampled too, for the guarded comparison
_ANY_TIME = scattered(3, lambda rng, shape: rng.uniform(0, 50, shape))
VISITS: dict[str, tuple[Observe, Observe]] = {
    "windows": (scans(), scans()),
    "exact schedule": (scans(12, 0), scans(12, 0)),
    "unlike schedules": (scans(), scans(12)),
    "offset windows": (scans(), scans(late=2)),
    "scattered": (_ANY_TIME, _ANY_TIME),
}
_GRID = np.append(0, np.geomspace(1e-3, 1e4, 4000))


@dataclass(frozen=True)
class OfHazard:
    """The distribution with this cumulative hazard."""

    cumulative: Any

    def cdf(self, times: FloatArray) -> FloatArray:
        return -np.expm1(-self.cumulative(times))

    def rvs(self, n: int, random_state: Generator) -> FloatArray:
        return np.interp(random_state.exponential(size=n), self.cumulative(_GRID), _GRID)


def _at_ratio(cumulative: Any, ratio: float = 0.7) -> tuple[OfHazard, OfHazard]:
    return OfHazard(cumulative), OfHazard(lambda t: ratio * cumulative(t))


def _cured(share: float) -> OfHazard:
    return OfHazard(lambda t: -np.log(share + (1 - share) * np.exp(-((t / 14) ** 1.4))))


TRUTHS = {
    "no effect": _at_ratio(lambda t: (t / 24) ** 1.2, 1.0),
    "proportional": _at_ratio(lambda t: (t / 24) ** 1.2),
    "falling hazard": _at_ratio(lambda t: (t / 24) ** 0.6),
    "lognormal": (stats.lognorm(0.9, scale=15.2), stats.lognorm(0.9, scale=20)),
    "cure": (_cured(0.25), _cured(0.4)),
    "bathtub": _at_ratio(lambda t: 0.5 * (t / 24) ** 0.5 + (t / 42) ** 4),
}
# Each is asked of the first arm too.
ASKED = {"rmst": ("rmst", [HORIZON], "difference"), "rates": ("hazard", [0, HORIZON], "ratio")}
ASKED["median"] = ("quantile", [0.5], "difference")
MEASURES = ("covers", "rejects", "width")


@cache
def true_values(truth: str) -> dict[str, FloatArray]:
    arms = [Design(one, _ANY_TIME) for one in TRUTHS[truth]]
    means = np.array([arm.restricted_mean(HORIZON) for arm in arms])
    rates = np.array([arm.cdf(HORIZON) for arm in arms]) / means
    return {"rmst": means, "rates": rates, "median": np.array([arm.median for arm in arms])}


def trial(rng: Generator, visits: str, truth: str, n: int) -> pl.DataFrame:
    arms = map(Design, TRUTHS[truth], VISITS[visits])
    return pl.concat(arm.sample(rng, n).with_columns(arm=k) for k, arm in enumerate(arms))


def study(rng: Generator, visits: str, truth: str, n: int) -> FloatArray:
    frame = trial(rng, visits, truth, n)
    # These are what `compare` reports, without its frames, warnings and check of follow-up.
    is_sampled = rng.integers(ONE_IN) == 0
    options = {"by": "arm", "draws": DRAWS, "rng": rng, "n_jobs": 1}
    source = source_of(frame, "left", "right", options)
    found = []
    for name, (what, at, contrast) in ASKED.items():
        values, at = true_values(truth)[name], np.array(at, float)
        effect = values[1] / values[0] if contrast == "ratio" else values[1] - values[0]
        for interval in ("smooth", "guarded") if name == "rmst" else ("smooth",):
            if interval == "guarded" and not is_sampled:
                found += [np.nan] * len(MEASURES)
                continue
            question = Question.for_comparison(
                what, {ARGUMENT[what]: at}, 0.95, interval, None, contrast, None
            )
            first, second = source.groups_by(interval)
            report = second.comparison(first, question, at)
            width = report["conf_high"][0] - report["conf_low"][0]
            found += [holds(report, effect)[0], report["p_value"][0] <= 0.05, width]
        if name != "rates":
            alone = source.groups_by("smooth")[0].report(Question.checked(what, at), at)
            found.append(holds(alone, values[0])[0])
    return np.array([*found, icfid.logrank(frame, by="arm")["p_value"][0] <= 0.05])


ARGUMENT = {"rmst": "horizon", "hazard": "breaks", "quantile": "probs"}
COLUMNS = [
    *(f"{kind}_{measure}" for kind in ("rmst", "guarded_rmst") for measure in MEASURES),
    "one_arm_rmst_covers",
    *(f"{kind}_{measure}" for kind in ("rates", "median") for measure in MEASURES),
    *("one_arm_median_covers", "logrank_rejects"),
]


def main() -> None:
    parser = arguments(__doc__, 500)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--truths", nargs="+", default=list(TRUTHS))
    given = parser.parse_args()
    cells = [(visits, truth, n) for n in given.sizes for visits in VISITS for truth in given.truths]
    rows = []
    for cell, repeats in zip(cells, repeat_cells(study, cells, given.repeats), strict=True):
        means = zip(COLUMNS, np.nanmean(repeats, axis=0), strict=True)
        rows.append(
            dict(zip(("visits", "truth", "n"), cell, strict=True))
            | {name: mean if name.endswith("width") else 100 * mean for name, mean in means}
        )
    publish(rows, given.csv)


if __name__ == "__main__":
    main()
