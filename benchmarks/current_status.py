"""Coverage and width on current status data, beside the R packages csci and curstatCI."""

import sys

import numpy as np
from numpy.random import Generator

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import ALL
from benchmarks.harness import arguments, publish, repeat_cells
from icfid._nonparametric.r.session import load_rpy2

CELLS = [("scenario 1", 200), ("scenario 2", 200), ("waves", 200)]
METHODS = ("icfid", "csci, valid", "csci, likelihood ratio", "curstatCI")
SHARE_WITH_SMOOTH = 0.2  # curstatCI bootstraps its bandwidth, which takes seconds
PEERS = """function(seen, ill, times, seed, with_smooth) {
  set.seed(seed)
  coarse <- csci::controlCSCI(intF = 200)  # steps of 0.005 in F, for speed
  limits <- function(type) {
    found <- csci::CSCI(seen, ill, times, type = type, control = coarse)$ciTable_times
    c(found[, "Lower CL"], found[, "Upper CL"])
  }
  rows <- cbind(seen, ill, 1)[order(seen), ]
  inside <- pmin(pmax(times, min(seen) + 1e-9), max(seen) - 1e-9)
  smooth <- rep(NaN, 2 * length(times))
  if (with_smooth) capture.output({
    bandwidth <- curstatCI::ComputeBW(rows, inside)
    smooth <- curstatCI::ComputeConfIntervals(rows, inside, 0.05, bandwidth)$CI
  })
  suppressWarnings(c(limits("VALID"), limits("LIKELIHOOD"), smooth))
}"""


def study(rng: Generator, name: str, n: int) -> FloatArray:
    """For each method and time, whether it covers and how wide it is."""
    r, design = load_rpy2(), ALL[name]
    frame, times = design.sample(rng, n), design.times[5:-5:14]
    ill = frame["right"].is_finite().to_numpy()
    columns = np.where(ill, frame["right"], frame["left"]), ill, times
    vectors = (r.FloatVector(np.asarray(column, float).tolist()) for column in columns)
    theirs = np.reshape(
        list(
            r.r(PEERS)(*vectors, int(rng.integers(2**31)), bool(rng.random() < SHARE_WITH_SMOOTH))
        ),
        (3, 2, -1),
    )
    ours = icfid.cdf(frame, times=times, rng=rng, n_jobs=1)["conf_low", "conf_high"].to_numpy().T
    low, high = np.vstack([ours[None], theirs]).swapaxes(0, 1)
    truth = design.cdf(times)
    return np.array([((low <= truth) & (truth <= high)) + 0 * low, high - low])


def main() -> None:
    given = arguments(__doc__, 200).parse_args()
    for package in ("csci", "curstatCI"):
        if not load_rpy2().baseenv["requireNamespace"](package, quietly=True)[0]:
            sys.exit(f'This needs an R package: install.packages("{package}")')
    rows = []
    for (name, n), result in zip(CELLS, repeat_cells(study, CELLS, given.repeats), strict=True):
        covers, widths = np.nanmean(result, axis=0)
        for method, shares, width in zip(METHODS, covers, widths.mean(axis=1), strict=True):
            rows.append(
                {"design": name, "n": n, "method": method}
                | {"worst_time": 100 * shares.min(), "mean": 100 * shares.mean()}
                | {"width": width, "over_the_valid": width / widths[1].mean()}
            )
    publish(rows, given.csv)


if __name__ == "__main__":
    main()
