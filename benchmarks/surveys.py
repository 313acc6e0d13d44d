"""Coverage under design strata, and the size of the tests of interaction and of Fine-Gray drift."""

import numpy as np
import polars as pl
from numpy.random import Generator

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.surveys import DESIGN, MEDIAN, TRUTH, two_stage
from benchmarks.harness import arguments, holds, publish, repeat_cells
from icfid._api.simulate import between_visits

OF_A_SURVEY = ("cox, exposed", "cox, region", "cox, S(5)", "Weibull, exposed", "Weibull, median")


def survey(rng: Generator, strata: int, units: int) -> FloatArray:
    frame = two_stage(rng, strata, units, has_one_visit=True)
    ratios = np.exp(list(TRUTH.values()))
    at = dict.fromkeys(TRUTH, 0)
    cox = icfid.cox(frame, covariates=list(TRUTH), **DESIGN)
    weibull = icfid.parametric(frame, family="weibull", covariates=list(TRUTH), **DESIGN)
    return np.concatenate(
        [
            holds(cox.summary(), ratios),
            holds(cox.survival(MEDIAN, at=at), 0.5),
            holds(weibull.summary(), 1 / ratios)[:1],
            holds(weibull.quantile(at=at), MEDIAN),
        ]
    )


def interaction(rng: Generator, n: int) -> FloatArray:
    """Visits are in windows. Age changes the hazard, and nothing changes the arms' ratio."""
    trial = icfid.simulate("trial", n, rng=rng)
    trial = trial.with_columns(is_old=pl.col("age") > 65, site=rng.integers(5, size=n))
    table = icfid.subgroups(trial, treatment="arm", by=["is_old", "site"], covariates="age")
    rejects = table["p_interaction"].to_numpy()[[1, -1]] < 0.05
    return np.append(rejects, holds(table[1:], 0.7).mean())


def drift(rng: Generator, n: int, is_proportional: bool) -> FloatArray:
    """The first cause follows Fine and Gray's model; or else one arm has it on another clock."""
    arm = np.arange(n) % 2
    ratio = np.exp(0.5 * arm)
    reached = -np.expm1(np.log(rng.random(n)) / ratio) / 0.5
    is_first = reached < 1
    events = np.where(is_first, -np.log1p(-reached * is_first), rng.exponential(1, n))
    events = events ** (1 + (not is_proportional) * arm * is_first)
    visits = np.arange(1, 9) / 4 + rng.uniform(-0.03, 0.03, (n, 8))
    visits[visits > 0.3 + rng.exponential(4, (n, 1))] = np.nan
    left, right = between_visits(events, visits)
    frame = pl.DataFrame({"left": left, "right": right, "arm": arm, "cause": 2 - is_first})
    return icfid.fine_gray(frame, cause="cause", covariates="arm").ph_test()["p_value"][:1] < 0.05


def main() -> None:
    given = arguments(__doc__, 500).parse_args()
    studies = (
        (survey, [(15, 2), (8, 5), (50, 2)], [f"{name} covers" for name in OF_A_SURVEY]),
        (interaction, [(200,), (1000,)], ["2 levels reject", "5 levels reject", "a ratio covers"]),
        (drift, [(200, True), (1000, True), (200, False)], ["rejects"]),
    )
    rows = [
        {
            "study": study.__name__,
            "cell": " ".join(map(str, cell)),
            "outcome": name,
            "percent": share,
        }
        for study, cells, names in studies
        for cell, found in zip(cells, repeat_cells(study, cells, given.repeats), strict=True)
        for name, share in zip(names, 100 * found.mean(axis=0), strict=True)
    ]
    publish(rows, given.csv)


if __name__ == "__main__":
    main()
