"""Time and peak memory on large tables. Each measurement has a new process."""

import argparse
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import polars as pl

import icfid
from benchmarks.harness import print_machine, print_table, seconds

ROWS_PER_FILE = 2_000_000
KINDS = {"all exact": 10, "half exact, half scenario 4": 5, "scenario 4": 0}  # exact rows in ten


def peak_gigabytes() -> float:
    """This process's own peak (Linux). `getrusage` would include its parent's."""
    status = Path("/proc/self/status").read_text()
    return float(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write_visits(folder: Path, rows: int) -> None:
    for part in range(max(1, rows // ROWS_PER_FILE)):
        frame = icfid.simulate("scheduled", ROWS_PER_FILE, rng=part).drop("event_time")
        frame = frame.filter((pl.col("left") > 0) | pl.col("right").is_finite())
        frame.with_columns(arm=pl.int_range(pl.len()) % 2).write_parquet(folder / f"{part}.parquet")


def fit_from_parquet(folder: Path) -> tuple[float, float, float]:
    visits = pl.scan_parquet(folder / "*.parquet")
    visits.head(10_000).icfid.survival(rng=0)  # compile
    count = visits.group_by("arm", "left", "right").len()
    engine = seconds(lambda: count.collect(engine="streaming"))
    return seconds(lambda: visits.icfid.survival(by="arm", rng=0)), engine, peak_gigabytes()


def fit_distinct(kind: str) -> tuple[float, float]:
    frame, exact = icfid.simulate(4, 1_000_000, rng=0), pl.int_range(pl.len()) % 10 < KINDS[kind]
    frame = frame.select(
        pl.when(exact).then("event_time").otherwise(end).alias(end) for end in ("left", "right")
    )
    return seconds(lambda: icfid.survival(frame, rng=0), 1), peak_gigabytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000_000, help="of scheduled visits")
    rows = parser.parse_args().rows
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(write_visits, Path(folder), rows)
        ours, engine, peak = in_new_process(fit_from_parquet, Path(folder))
    header = ["Rows in Parquet", "Default call (s)", "Polars' own count (s)", "Ratio", "Peak (GB)"]
    print_table(header, [[f"{rows:,}", *(f"{x:.2f}" for x in (ours, engine, ours / engine, peak))]])

    rows = ([kind, *(f"{x:.2f}" for x in in_new_process(fit_distinct, kind))] for kind in KINDS)
    print_table(["A million distinct rows", "Default call (s)", "Peak (GB)"], rows)


if __name__ == "__main__":
    main()
