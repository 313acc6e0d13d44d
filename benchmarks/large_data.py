"""Time and peak memory on large tables. Each measurement has a new process."""

import argparse
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import polars as pl

import icfid
from benchmarks.harness import print_machine, print_table, seconds
from icfid._curves import bounds

ROWS_PER_FILE = 2_000_000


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
    visits.head(100).icfid.survival(interval="conservative")  # compile
    count = visits.group_by("arm", "left", "right").len()
    engine = seconds(lambda: count.collect(engine="streaming"))
    return seconds(lambda: visits.icfid.survival(by="arm", rng=0)), engine, peak_gigabytes()


def distinct_rows(kind: str, n: int) -> pl.DataFrame:
    frame = icfid.simulate("right_censored" if kind == "right-censored" else 4, n, rng=0)
    return frame.select(left="event_time", right="event_time") if kind == "all exact" else frame


def fit_distinct(kind: str, draws: int | None) -> tuple[float, float]:
    frame = distinct_rows(kind, 1_000_000)
    return seconds(lambda: icfid.survival(frame, draws=draws, rng=0), 1), peak_gigabytes()


def thinning_error(kind: str) -> float:
    """The largest change that thinning makes to any stored curve, over the half-width there."""
    frame, times = distinct_rows(kind, 1_000_000), np.geomspace(1e-5, 8, 500)
    options = {"draws": 100, "burn": 5, "rng": 0}
    thinned = icfid.fit(frame, **options)._groups[0].curves
    with mock.patch.object(bounds, "NEGLIGIBLE_ERRORS", 0.0):
        whole = icfid.fit(frame, **options)._groups[0].curves
    times = times[times <= whole.reach]
    half_width = 1.96 * whole.cdf("path", times).std(axis=1, keepdims=True)
    changes = (
        abs(thinned.cdf(side, times) - whole.cdf(side, times))
        for side in ("lower", "path", "upper")
    )
    return max(float((change / half_width).max()) for change in changes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000_000, help="of scheduled visits")
    rows = parser.parse_args().rows
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(write_visits, Path(folder), rows)
        ours, engine, peak = in_new_process(fit_from_parquet, Path(folder))
    header = ["Rows in Parquet", "Default call (s)", "Engine's count (s)", "Ratio", "Peak (GB)"]
    print_table(header, [[f"{rows:,}", *(f"{x:.2f}" for x in (ours, engine, ours / engine, peak))]])

    def measured(kind: str, draws: int | None) -> list[str]:
        time, peak = in_new_process(fit_distinct, kind, draws)
        error = in_new_process(thinning_error, kind)
        return [kind, str(draws or "default"), f"{time:.0f}", f"{peak:.2f}", f"{error:.3f}"]

    cases = [
        ("all exact", None),
        ("right-censored", None),
        ("scenario 4", 2000),
    ]
    header = ["A million distinct rows", "Draws", "Time (s)", "Peak (GB)", "Thinning / half-width"]
    print_table(header, (measured(*case) for case in cases))


if __name__ == "__main__":
    main()
