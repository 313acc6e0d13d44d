"""What merging the times of a very large group gains and costs, on every design.

`speed COMMIT` times the default call beside an earlier commit. `limits` sets the limits beside
those of the rows as given, and `coverage` does the same for their coverage.
"""

import json
import subprocess
import sys
import warnings
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import ALL
from benchmarks.harness import ROOT, arguments, holds, print_machine, publish, release, repeat_cells

SIZES = (50, 500, 5000, 50_000, 500_000)
ROWS_FOR_LIMITS = 200_000
ROWS_FOR_COVERAGE = 30_000
OF_COVERAGE = (
    "scenario 1",
    "lognormal",
    "trial",
    "waves",
    "school dentist",
    "doubling inspections",
)
# It answers each line of its input, so that two commits can take turns on one warm process each.
TIMER = """
import json, math, sys, time, warnings
import icfid, numpy as np
from benchmarks.common.designs import ALL
assert icfid.__file__.startswith(__import__("os").getcwd())
warnings.simplefilter("ignore")
for line in sys.stdin:
    name, n = json.loads(line)
    frame = ALL[name].sample(np.random.default_rng(0), n)
    open("/proc/self/clear_refs", "w").write("5")
    start, runs = time.perf_counter(), 0
    while time.perf_counter() - start < 0.3:
        icfid.survival(frame, rng=(runs := runs + 1))
    seconds = (time.perf_counter() - start) / runs
    peak = int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    print(json.dumps([seconds, peak]), flush=True)
"""
_TO_COMPILE = [("scenario 4", 200), ("scenario 4", 25_000), ("scheduled", 50_000)]
_TO_COMPILE += [("three laboratories", 5000), ("right-censored", 25_000)]


def _timed(process: subprocess.Popen, name: str, n: int) -> list[float]:
    print(json.dumps([name, n]), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def speed(commit: str, names: list[str]) -> list[dict[str, Any]]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        release(commit) as earlier,
        subprocess.Popen([sys.executable, "-c", TIMER], cwd=ROOT, **pipes) as now,
        subprocess.Popen([sys.executable, "-c", TIMER], cwd=earlier, **pipes) as before,
    ):
        for process in (now, before):
            for case in _TO_COMPILE:
                _timed(process, *case)
        rows = []
        for n in SIZES:
            for name in names:
                seconds, peak = _timed(now, name, n)
                seconds_before, peak_before = _timed(before, name, n)
                row = {"design": name, "n": n, "seconds": seconds, "seconds_before": seconds_before}
                rows.append(row | {"peak_gb": peak, "peak_gb_before": peak_before})
    return rows


def beside_unmerged(frame: pl.DataFrame, times: FloatArray, **options: Any) -> dict[str, float]:
    """Return the mean ratio of the widths, and the mean move of a limit in widths."""
    merged, given = (
        icfid.cdf(frame, times=times, rng=1, merge_times=merges, **options)
        .select("conf_low", "conf_high")
        .to_numpy()
        for merges in (True, False)
    )
    width = np.diff(given)
    return {
        "width": float(np.mean(np.diff(merged) / width)),
        "move": float(np.mean(np.abs(merged - given) / width)),
    }


def limits(names: list[str]) -> list[dict[str, Any]]:
    frames = (ALL[name].sample(np.random.default_rng(0), ROWS_FOR_LIMITS) for name in names)
    return [
        {"design": name} | beside_unmerged(frame, ALL[name].times)
        for name, frame in zip(names, frames, strict=True)
    ]


def covers(rng: Generator, name: str) -> FloatArray:
    design = ALL[name]
    frame = design.sample(rng, ROWS_FOR_COVERAGE)
    options = {"times": design.times, "draws": 640, "rng": rng, "n_jobs": 1}
    tables = (icfid.cdf(frame, merge_times=merges, **options) for merges in (True, False))
    return np.array([holds(table, design.cdf(design.times)) for table in tables], float)


def coverage(repeats: int) -> list[dict[str, Any]]:
    rows = []
    cells = repeat_cells(covers, [(name,) for name in OF_COVERAGE], repeats)
    for name, cell in zip(OF_COVERAGE, cells, strict=True):
        merged, given = 100 * cell.mean(axis=2).T
        row = {"design": name, "merged": merged.mean(), "as_given": given.mean()}
        row["error_of_difference"] = np.std(merged - given, ddof=1) / np.sqrt(repeats)
        fifths = [100 * part.mean(axis=(0, 2)) for part in np.array_split(cell, 5, axis=2)]
        worst = np.min(fifths, axis=0)
        rows.append(row | {"worst_fifth_merged": worst[0], "worst_fifth_as_given": worst[1]})
    return rows


def main() -> None:
    parser = arguments(__doc__, 60)
    parser.add_argument("study", choices=("speed", "limits", "coverage"))
    parser.add_argument("commit", nargs="?")
    parser.add_argument("--designs", nargs="+", default=list(ALL))
    given = parser.parse_args()
    print_machine()
    warnings.simplefilter("ignore", icfid.DataWarning)
    if given.study == "speed":
        rows = speed(given.commit, given.designs)
    else:
        rows = limits(given.designs) if given.study == "limits" else coverage(given.repeats)
    publish(rows, given.csv)


if __name__ == "__main__":
    main()
