"""The default call's time on every design and size, beside that with each sampler forced."""

import argparse
import math
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl

import icfid
from benchmarks.common.designs import ALL
from benchmarks.harness import print_machine, publish
from icfid._nonparametric.sampler import group, workers
from icfid._nonparametric.sampler.by_intervals import ByIntervals
from icfid._nonparametric.sampler.by_rows import ByRows
from icfid._nonparametric.sampler.choice import MOST_ROWS_IN_LANES
from icfid._nonparametric.sampler.in_lanes import InLanes

SIZES = (500, 5000, 50_000, 500_000)
SAMPLERS = {"lanes": InLanes, "by_rows": ByRows, "by_intervals": ByIntervals}
_LEAST_SECONDS = 0.25  # a quicker call is timed over more seeds


def timed(frame: pl.DataFrame, seeds: int, sampler: type | None = None, most: float = math.inf):
    """The mean over seeds, and the sampler that drew. Runs are cut off at `most` seconds each."""
    start, used = time.perf_counter(), []
    tick, settled, choose = workers._Runner.tick, group._settled, group.samplers_for

    def tick_or_stop(runner: workers._Runner, draws: int) -> None:
        runner.stopped |= time.perf_counter() - start > most * seeds
        tick(runner, draws)

    with (
        mock.patch.object(workers._Runner, "tick", tick_or_stop),
        mock.patch.object(group, "_settled", lambda *a: used.append(a[0]) or settled(*a)),
        mock.patch.object(
            group, "samplers_for", (lambda *_: [(sampler, math.inf)]) if sampler else choose
        ),
    ):
        try:
            for rng in range(seeds):
                icfid.survival(frame, rng=rng)
        except workers._Stopped:
            return math.inf, sampler
    return (time.perf_counter() - start) / seeds, used[-1]


def rows_of(name: str, sizes: list[int], patience: float) -> list[dict[str, object]]:
    rows, before = [], None
    for n in sizes:
        frame = ALL[name].sample(np.random.default_rng(0), n)
        own, used = timed(frame, 1)
        if (seeds := math.ceil(_LEAST_SECONDS / own)) > 1:
            own, used = timed(frame, seeds)
        forced = {
            label: timed(frame, seeds, sampler, patience * own)[0]
            for label, sampler in SAMPLERS.items()
            if (sampler is not InLanes or n <= MOST_ROWS_IN_LANES)
            # A sampler that is chosen outright would only be timed again.
            and (sampler is not used or n <= MOST_ROWS_IN_LANES)
        }
        row = {"design": name, "n": n, "sampler": used.__name__, "seconds": own}
        row |= {"growth": before and own / before, "over_best": own / min(own, *forced.values())}
        rows.append(row | {k: v if v < math.inf else None for k, v in forced.items()})
        before = own
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", help="run only these")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument(
        "--patience",
        type=float,
        default=0.7,
        help="cut a forced run off at this share of the default",
    )
    parser.add_argument("--csv", type=Path, help="write the table here")
    given = parser.parse_args()
    print_machine()
    warnings.simplefilter("ignore", icfid.DataWarning)
    for sampler in SAMPLERS.values():  # compile them
        timed(ALL["windows"].sample(np.random.default_rng(0), 100), 1, sampler)
    icfid.survival(icfid.simulate("right_censored", 100, rng=0), rng=0)
    names = given.designs or ALL
    publish(
        [row for name in names for row in rows_of(name, given.sizes, given.patience)], given.csv
    )


if __name__ == "__main__":
    main()
