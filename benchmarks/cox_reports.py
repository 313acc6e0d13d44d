"""Coverage of what a `cox` model reports: adjusted medians and restricted means, and differences.

The designs are those of `benchmarks.cox`, and one more, in which a covariate changes at visits.
"""

from functools import cache

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.cox import COEFFICIENTS, DESIGNS, cumulative_hazard
from benchmarks.harness import arguments, holds, publish, repeat_cells
from icfid._estimands.question import Question

SIZES = (400, 4000)
SHAPES = ("rising", "falling")
HORIZON, LANDMARK = 46.0, 24.0
CHANGING_EFFECT = 0.6
ASKED = (
    *("median", "median_difference", "rmst", "rmst_difference"),
    *("survival", "survival_difference", "changing_coefficient"),
)
_AT = {"quantile": 0.5, "rmst": HORIZON, "survival": LANDMARK}
_ARGUMENT = {"quantile": "probs", "rmst": "horizon", "survival": "times"}


@cache
def true_values(design: str, shape: str) -> dict[str, FloatArray]:
    """For each arm, averaged over z as the design samples it."""
    z = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    risks = np.exp(np.add.outer(COEFFICIENTS[0] * np.arange(2), COEFFICIENTS[1] * z))
    share = np.ones(z.size)
    if design == "delayed entry":  # those who were still event-free at entry
        entry = np.maximum(0, np.linspace(-10, 24, 681))
        share = np.exp(-risks[..., None] * cumulative_hazard(shape, entry)).mean(axis=(0, 2))
    times = np.arange(0, 120, 0.01)
    unit = 4.0 if design == "whole units" else 0.0
    H = cumulative_hazard(shape, unit * np.floor(times / unit + 1e-9) if unit else times)
    S = np.array([share @ np.exp(-np.outer(own, H)) for own in risks]) / share.sum()
    if unit:
        medians, means = times[(S > 0.5).sum(axis=1)], 0.01 * S[:, times < HORIZON].sum(axis=1)
    else:
        medians = np.array([np.interp(-0.5, -own, times) for own in S])
        means = np.trapezoid(S[:, times <= HORIZON], dx=0.01)
    return {"quantile": medians, "rmst": means, "survival": S[:, round(100 * LANDMARK)]}


def changing_visits(rng: Generator, shape: str, n: int) -> pl.DataFrame:
    """A visit about every 8 weeks. `exposed` is set anew at each, and holds until the next."""
    weeks = np.arange(0, 49, 8) + rng.uniform(-1, 1, (n, 7)) * (np.arange(7) > 0)
    z = rng.normal(size=(n, 1))
    exposed = (rng.normal(0, 0.7, weeks.shape).cumsum(axis=1) + 0.5 * z > 0).astype(float)
    risk = np.exp(CHANGING_EFFECT * exposed[:, :-1] + COEFFICIENTS[1] * z)
    accrued = np.cumsum(risk * np.diff(cumulative_hazard(shape, weeks)), axis=1)
    ill = np.pad(accrued > rng.exponential(size=(n, 1)), ((0, 0), (1, 0)))
    columns = {"id": np.arange(n)[:, None], "week": weeks, "ill": ill, "exposed": exposed, "z": z}
    visits = pl.DataFrame({k: np.broadcast_to(v, weeks.shape).ravel() for k, v in columns.items()})
    return visits.filter((weeks < rng.exponential(120, (n, 1))).ravel())


def _covers(report: dict[str, FloatArray], value: float) -> float:
    slack = 1e-9 * abs(value) + 1e-9  # in whole units a limit may be the true value itself
    return not (report["conf_low"][0] > value + slack or report["conf_high"][0] < value - slack)


def study(rng: Generator, design: str, shape: str, n: int) -> FloatArray:
    """Whether each of `ASKED` is covered, and then the width of the difference in `rmst`."""
    found = np.full(len(ASKED) + 1, np.nan)
    if design == "changing":
        rows = icfid.from_visits(changing_visits(rng, shape, n), "id", "week", "ill", split=True)
        model = icfid.cox(rows, covariates=["exposed", "z"], entry="entry")
        found[len(ASKED) - 1] = holds(model.summary().head(1), np.exp(CHANGING_EFFECT))[0]
        return found
    sample, options = DESIGNS[design]
    model = icfid.cox(sample(rng, shape, n), covariates=["arm", "z"], **options)
    # These are what the model's methods report, from curves that are made only once.
    first, second = model._source({"by": "arm"}).groups(Question.checked("survival", None))
    for k, (what, values) in enumerate(true_values(design, shape).items()):
        at = np.array([_AT[what]])
        question = Question.for_comparison(
            what, {_ARGUMENT[what]: at}, 0.95, "smooth", None, "difference", None
        )
        difference = second.comparison(first, question, at)
        found[2 * k] = _covers(first.report(question, at), values[0])
        found[2 * k + 1] = _covers(difference, values[1] - values[0])
        if what == "rmst":
            found[-1] = difference["conf_high"][0] - difference["conf_low"][0]
    return found


def main() -> None:
    parser = arguments(__doc__, 500)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--shapes", nargs="+", default=SHAPES)
    given = parser.parse_args()
    cells = [(d, s, n) for d in (*DESIGNS, "changing") for s in given.shapes for n in given.sizes]
    rows = []
    for cell, repeats in zip(cells, repeat_cells(study, cells, given.repeats), strict=True):
        *covered, width = repeats.mean(axis=0)
        rows.append(
            dict(zip(("design", "shape", "n"), cell, strict=True))
            | {name: 100 * share for name, share in zip(ASKED, covered, strict=True)}
            | {"rmst_difference_width": width}
        )
    publish(rows, given.csv)


if __name__ == "__main__":
    main()
