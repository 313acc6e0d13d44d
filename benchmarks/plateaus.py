"""The default estimate in the last fifth of follow-up, where the true curve has a plateau.

The run fails if its bias, or its error beside the NPMLE's, is more than the stated most.
"""

import numpy as np
from numpy.random import Generator

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import PLATEAUS
from benchmarks.harness import arguments, holds, publish, repeat_cells

SIZES = (60, 300, 2000)
TIMES = np.linspace(0.8 * 24, 24, 9)
DRAWS = 1024
_MOST_BIAS, _MOST_BIAS_OF_ONE_VISIT = 0.03, 0.06
# The NPMLE is flat by its nature, so a plateau is its best case. With scattered visits the smoother
# default errs by up to 0.005 more there, which is a quarter more, and far within its limits.
_MOST_ERROR_RATIO = 1.35


def study(rng: Generator, name: str, n: int) -> FloatArray:
    design = PLATEAUS[name]
    sample, truth = design.sample(rng, n), 1 - design.cdf(TIMES)
    table = icfid.survival(sample, times=TIMES, draws=DRAWS, rng=rng, n_jobs=1)
    errors = table["estimate"].to_numpy() - truth
    npmle = 1 - icfid.npmle(sample, times=TIMES)["estimate"].to_numpy() - truth
    # Past a sample's last visit there is no estimate.
    return np.where(np.isnan(errors + npmle), np.nan, [errors, npmle, holds(table, truth)])


def main() -> None:
    given = arguments(__doc__, 300).parse_args()
    cells, rows = [(name, n) for name in PLATEAUS for n in SIZES], []
    for (name, n), repeats in zip(cells, repeat_cells(study, cells, given.repeats), strict=True):
        ours, npmle, covers = repeats.swapaxes(0, 1)
        error, npmle_error = (np.sqrt(np.nanmean(errors**2)) for errors in (ours, npmle))
        row = {"design": name, "n": n, "bias": np.nanmean(ours), "error": error}
        row |= {"npmle_bias": np.nanmean(npmle), "error_ratio": error / npmle_error}
        rows.append(row | {"coverage": 100 * np.nanmean(covers)})
    publish(rows, given.csv)
    for row in rows:
        most = _MOST_BIAS_OF_ONE_VISIT if "one visit" in row["design"] else _MOST_BIAS
        if abs(row["bias"]) > most or row["error_ratio"] > _MOST_ERROR_RATIO:
            raise SystemExit(f"The estimate falls short on {row['design']}, with n = {row['n']}.")


if __name__ == "__main__":
    main()
