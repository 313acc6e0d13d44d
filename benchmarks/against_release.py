"""This checkout's time beside an earlier commit's, each in its own process, on the same data."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import icfid
from benchmarks.common.designs import ALL
from benchmarks.harness import ROOT, print_machine, print_table, release

TIMED = """
import json, sys, time, warnings
start = time.perf_counter()
import icfid, polars as pl
assert icfid.__file__.startswith(sys.path[0] or __import__("os").getcwd())
path, call, runs = sys.argv[1:]
df, stalled = pl.read_parquet(path), []
warnings.simplefilter("ignore")
warnings.simplefilter("always", icfid.ConvergenceWarning)
warnings.showwarning = lambda *_: stalled.append(True)
if runs == "0":
    eval(call, {"df": df, "rng": 0})
else:
    for weight, burn in ((1, None), (1, 5), (10_000, None)):  # compile every sampler
        icfid.survival(df.head(50).with_columns(w=weight), weights="w", burn=burn, rng=0)
    eval(call, {"df": df.sample(min(len(df), 400), seed=0), "rng": 0})
    start = time.perf_counter()
    for rng in range(int(runs)):
        eval(call, {"df": df, "rng": rng})
seconds = (time.perf_counter() - start) / max(1, int(runs))
peak = int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
print(json.dumps([seconds, peak, not stalled]))
"""


class Case(NamedTuple):
    """Each of `rounds` is the mean of `runs` seeds; 0 runs is one first call with a cold cache."""

    data: Callable[[], pl.DataFrame]
    runs: int = 10
    rounds: int = 3
    call: str = "df.icfid.survival(rng=rng)"
    both: bool = True


def rows(design: str, n: int, **columns: object) -> Callable[[], pl.DataFrame]:
    return lambda: ALL[design].sample(np.random.default_rng(0), n).with_columns(**columns)


def half_exact() -> pl.DataFrame:
    frame, exact = icfid.simulate(4, 1_000_000, rng=0), pl.int_range(pl.len()) % 2 == 0
    return frame.select(
        pl.when(exact).then("event_time").otherwise(k).alias(k) for k in ("left", "right")
    )


WEIGHTED = "df.icfid.survival(weights='w', rng=rng)"
CASES = {
    "drift, n = 100,000": Case(rows("drift", 100_000), 1, 1),
    "drift, n = 1,000,000": Case(rows("drift", 1_000_000), 1, 1),
    "3,000 intervals, weights of a million": Case(
        rows("scenario 4", 3000, w=10**6), 1, 1, WEIGHTED, both=False
    ),
    "right-censored, n = 100,000": Case(rows("right-censored", 100_000), 1),
    "right-censored, n = 1,000,000": Case(rows("right-censored", 1_000_000), 1, 1),
    "right-censored, n = 1,000": Case(rows("right-censored", 1000)),
    "scenario 4, n = 50": Case(rows("scenario 4", 50), 40),
    "scenario 4, n = 200": Case(rows("scenario 4", 200), 30),
    "scenario 4, n = 1,000": Case(rows("scenario 4", 1000), 20),
    "scenario 4, n = 10,000": Case(rows("scenario 4", 10_000), 4),
    "current status, n = 50": Case(rows("scenario 1", 50), 40),
    "current status, n = 200": Case(rows("scenario 1", 200), 30),
    "current status, n = 1,000": Case(rows("scenario 1", 1000), 20),
    "current status, n = 10,000": Case(rows("scenario 1", 10_000), 4),
    "trial, n = 300": Case(rows("trial", 300), 30),
    "scenario 4, n = 100,000": Case(rows("scenario 4", 100_000), 1, 1),
    "a million untied": Case(rows("scenario 4", 1_000_000), 1, 1),
    "a million untied, half exact": Case(half_exact, 1, 1),
    "scheduled, n = 2,000": Case(rows("scheduled", 2000), 40),
    "windows, n = 5,000": Case(rows("windows", 5000), 5),
    "drift, n = 5,000": Case(rows("drift", 5000), 5),
    "trial with deaths, n = 5,000": Case(rows("trial with deaths", 5000), 5),
    "on a grid, n = 1,000": Case(rows("scenario 4", 1000), call="df.icfid.cdf(grid=100, rng=rng)"),
    "a band, n = 1,000": Case(
        rows("scenario 4", 1000), call="df.icfid.cdf(interval='simultaneous', rng=rng)"
    ),
    "1,000 groups of 50": Case(
        rows("scenario 4", 50_000, g=pl.int_range(50_000) // 50),
        1,
        call="df.icfid.survival(by='g', rng=rng)",
    ),
    "first result, cold cache": Case(rows("scenario 4", 200), 0),
}


def measure(tree: Path, data: Path, case: Case) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | ({} if case.runs else {"NUMBA_CACHE_DIR": cache})
        command = [sys.executable, "-c", TIMED, str(data), case.call, str(case.runs)]
        return json.loads(subprocess.check_output(command, cwd=tree, env=environment))


def compared(name: str, earlier: Path) -> list[str]:
    case, data = CASES[name], earlier / "data.parquet"
    case.data().write_parquet(data)
    trees = (ROOT, earlier) if case.both else (ROOT,)
    rounds = [[measure(tree, data, case) for tree in trees] for _ in range(case.rounds)]
    (now, peak, converged), *before = np.median(rounds, axis=0)
    then = [f"{before[0][0]:.3g}", f"{before[0][0] / now:.2f}"] if before else ["", ""]
    return [name, f"{now:.3g}", *then, f"{peak:.2f}", "yes" if converged else "no"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("cases", nargs="*", help="run only the cases whose names end with these")
    options = parser.parse_args()
    names = [name for name in CASES if name.endswith(tuple(options.cases) or "")]
    print_machine()
    with release(options.commit) as folder:
        header = ["Case", "Now (s)", "Before (s)", "Times as fast", "Peak now (GB)", "Converged"]
        print_table(header, (compared(name, folder) for name in names))


if __name__ == "__main__":
    main()
