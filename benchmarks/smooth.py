"""Coverage of `interval="smooth"` on every design: of the curve, the median and a restricted mean.

The curve is judged *inside*, from a sample's first visit on and with F in 0.05-0.95, and *outside*,
at all other times with F in 0.02-0.98.
"""

import warnings

import numpy as np
from numpy.random import Generator

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import ALL, FRESH
from benchmarks.harness import arguments, holds, publish, repeat_cells
from icfid._api.one_call import Unsampled

SIZES = (50, 200, 2000)
_LEAST_SHARE_OF_REPEATS = 0.5  # for a time to be judged on its own


def study(rng: Generator, name: str, n: int) -> FloatArray:
    design = ALL[name]
    times, truth = design.times, design.cdf(design.times)
    # This is the fit of a one-call result, which samples nothing.
    fit = Unsampled(design.counts(rng, n), "left", "right", {"weights": "count"})
    (group,) = fit.study.groups_by("smooth")
    horizon = min(times[-1], group.follow_up.last_known)
    table, summaries = fit.cdf(times, interval="smooth"), []
    for ask, true in (
        (lambda: fit.quantile(interval="smooth"), design.median),
        (lambda: fit.rmst(horizon, interval="smooth"), design.restricted_mean(horizon)),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", icfid.InterpolationWarning)
            covers = holds(ask(), true)[0]
        summaries += [covers, bool(caught), not (covers or caught)]
    first_visit = group.curve.first_visit
    _, estimate, low, high = table.to_numpy().T
    columns = holds(table, truth), times >= first_visit, high - low, estimate - truth
    return np.concatenate([summaries, *columns])


def _judged(covers: FloatArray, counts: np.ndarray, name: str) -> dict[str, float | None]:
    often = counts.mean(axis=0) >= _LEAST_SHARE_OF_REPEATS
    by_time = 100 * (covers * counts).sum(axis=0)[often] / counts.sum(axis=0)[often]
    return {
        f"{name}_mean": 100 * covers[counts].mean() if counts.any() else None,
        f"{name}_worst_time": by_time.min() if often.any() else None,
    }


def row_of(name: str, n: int, repeats: FloatArray) -> dict[str, object]:
    covers, visited, width, error = np.split(repeats[:, 6:], 4, axis=1)
    truth = ALL[name].cdf(ALL[name].times)
    visited, middle = visited > 0, (truth >= 0.05) & (truth <= 0.95)
    inside = visited & middle
    parts = ("", "_warned", "_missed_unwarned")
    columns = [f"{what}{part}" for what in ("median", "restricted_mean") for part in parts]
    return (
        {"design": name, "held_out": name in FRESH, "n": n}
        | _judged(covers, inside, "inside")
        | _judged(covers, visited & ~middle, "tails")
        | _judged(covers, ~visited, "before_first_visit")
        | dict(zip(columns, 100 * repeats[:, :6].mean(axis=0), strict=True))
        | {
            "width": width[inside].mean(),
            "root_squared_error": np.nanmean(error[inside] ** 2) ** 0.5,
        }
    )


def main() -> None:
    parser = arguments(__doc__, 500)
    parser.add_argument("designs", nargs="*", help="run only these")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    given = parser.parse_args()
    cells = [(name, n) for name in given.designs or ALL for n in given.sizes]
    found = zip(cells, repeat_cells(study, cells, given.repeats), strict=True)
    publish([row_of(*cell, repeats) for cell, repeats in found], given.csv)


if __name__ == "__main__":
    main()
