"""What the studies share: repeats in parallel, timing, and Markdown tables."""

import argparse
import multiprocessing
import os
import platform
import shutil
import subprocess
import tempfile
import time
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from tqdm import tqdm

import icfid

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def arguments(description: str | None, repeats: int = 1000) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--repeats", type=int, default=repeats)
    parser.add_argument(
        "--quick", dest="repeats", action="store_const", const=20, help="20 repeats in each cell"
    )
    parser.add_argument("--csv", type=Path, help="write the full table here")
    return parser


def _one_repeat(study: Callable[..., Any], cell: tuple[Any, ...], repeat: int) -> Any:
    # Each repeat's seed is its place in the study, so no seed is ever chosen.
    rng = np.random.default_rng([zlib.crc32(repr(cell).encode()), repeat])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", icfid.InterpolationWarning)
        warnings.simplefilter("ignore", icfid.DataWarning)
        return study(rng, *cell)


def repeat_cells(
    study: Callable[..., Any], cells: Sequence[tuple[Any, ...]], repeats: int | Sequence[int]
) -> Iterator[np.ndarray]:
    """Call `study(rng, *cell)` many times for each cell, and stack each cell's results."""
    counts = np.broadcast_to(repeats, len(cells)).tolist()
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["POLARS_MAX_THREADS"] = "1"
    with (
        ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool,
        tqdm(total=sum(counts), unit=" repeats", mininterval=2) as bar,
    ):
        for cell, count in zip(cells, counts, strict=True):
            rows = []
            for row in pool.map(partial(_one_repeat, study, cell), range(count), chunksize=10):
                rows.append(row)
                bar.update()
            yield np.array(rows, dtype=float)


def holds(table: pl.DataFrame | dict[str, np.ndarray], truth: object) -> np.ndarray:
    """Whether each row's limits hold the truth. A null limit is an open end."""
    low, high = (np.asarray(table[side], float) for side in ("conf_low", "conf_high"))
    return ~((low > truth) | (high < truth))


def seconds(work: Callable[[], object], runs: int = 3) -> float:
    """The median time of several runs."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def publish(rows: Sequence[dict[str, Any]], path: Path | None) -> None:
    """Print a study's table, and write it as CSV if there is a path."""
    table = pl.DataFrame(rows, infer_schema_length=None)
    table = table.with_columns(pl.col(pl.Float64).fill_nan(None).round_sig_figs(4))
    print_table(table.columns, table.rows())
    if path is not None:
        table.write_csv(path)


@contextmanager
def release(commit: str) -> Iterator[Path]:
    """A folder with an earlier commit's package, beside these benchmarks.

    In place of a commit, a folder that holds a package keeps its compiled code from run to run.
    """
    if (Path(commit) / "icfid").is_dir():
        shutil.copytree(ROOT / "benchmarks", Path(commit) / "benchmarks", dirs_exist_ok=True)
        yield Path(commit)
        return
    with tempfile.TemporaryDirectory() as folder:
        source = subprocess.check_output(["git", "archive", commit, "icfid"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
        shutil.copytree(ROOT / "benchmarks", Path(folder) / "benchmarks")
        yield Path(folder)


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}")
