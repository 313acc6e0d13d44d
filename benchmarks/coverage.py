"""Coverage over all of follow-up: of the curve, the median, a restricted mean and the band."""

import argparse
import pickle
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import ALL, HELD_OUT
from benchmarks.harness import arguments, holds, publish, release, repeat_cells

SIZES = (50, 200, 2000)
# Each large cell, and its share of the repeats. The two largest are dated to the day.
LARGE = {(name, 20_000): 0.4 for name in ("screening", "drift", "windows", "trial", "two clinics")}
LARGE |= {("scenario 4", 20_000): 0.2, ("drift", 200_000): 0.2, ("antenatal", 200_000): 0.2}
INTERVALS = ("guarded", "interpolated")
# The paper's interval, and an earlier release, are run on this share of the repeats.
ONE_IN = 5
DRAWS = 1024  # fewer than a default run keeps, so its limits are a little noisier
Key = tuple[str, int]


class Cell(NamedTuple):
    """Over the repeats. Rows of `covers` are `INTERVALS`, and its columns are times."""

    covers: FloatArray
    summaries: FloatArray  # coverage of the median, the restricted mean and the band
    bias: FloatArray  # at each time, in standard deviations of the estimate
    width: FloatArray  # each repeat's mean over the times
    squared_error: FloatArray

    @classmethod
    def of(cls, repeats: FloatArray) -> "Cell":
        covers, papers, width, error = np.split(repeats[:, 3:], 4, axis=1)
        # Where follow-up has mostly ended, few repeats have an estimate.
        usual = error[:, np.isfinite(error).mean(axis=0) > 0.5]
        return cls(
            np.array([covers.mean(axis=0), np.nanmean(papers, axis=0)]),
            repeats[:, :3].mean(axis=0),
            np.nanmean(usual, axis=0) / np.nanstd(usual, axis=0),
            width.mean(axis=1),
            np.nanmean(error**2, axis=1),
        )


def curve_alone(rng: Generator, name: str, n: int) -> FloatArray:
    design = ALL[name]
    sample = design.counts(rng, n)
    table = icfid.cdf(sample, weights="count", times=design.times, draws=DRAWS, rng=rng, n_jobs=1)
    _, estimate, low, high = table.to_numpy().T
    return np.array([np.mean(high - low), np.nanmean((estimate - design.cdf(design.times)) ** 2)])


def study(rng: Generator, name: str, n: int) -> FloatArray:
    design = ALL[name]
    times, truth = design.times, design.cdf(design.times)
    fit = icfid.fit(design.counts(rng, n), weights="count", draws=DRAWS, rng=rng, n_jobs=1)
    table, papers = fit.cdf(times), np.full(times.size, np.nan)
    if rng.integers(ONE_IN) == 0:
        papers = holds(fit.cdf(times, interval="interpolated"), truth)
    horizon = min(times[-1], fit._samples[0].curves.last_known)
    summaries = (
        holds(fit.quantile(), design.median)[0],
        holds(fit.rmst(horizon), design.restricted_mean(horizon))[0],
        holds(fit.cdf(times, interval="simultaneous"), truth).all(),
    )
    _, estimate, low, high = table.to_numpy().T
    return np.concatenate([summaries, holds(table, truth), papers, high - low, estimate - truth])


def of_release(commit: str, keys: list[Key], repeats: list[int]) -> dict[Key, FloatArray]:
    """Each repeat's width and squared error, from that commit's package on the same samples."""
    code = (
        "import pickle, sys; from benchmarks.coverage import curve_alone, repeat_cells\n"
        f"pickle.dump(list(repeat_cells(curve_alone, {keys}, {repeats})), sys.stdout.buffer)"
    )
    with release(commit) as folder:
        found = subprocess.check_output([sys.executable, "-c", code], cwd=folder)
    return dict(zip(keys, pickle.loads(found), strict=True))


def report(cells: dict[Key, Cell], earlier: dict[Key, FloatArray], path: Path | None) -> None:
    rows = []
    for (name, n), cell in cells.items():
        worst, papers_worst = 100 * cell.covers.min(axis=1)
        row = {"design": name, "held_out": name in HELD_OUT, "n": n, "repeats": cell.width.size}
        row |= {"worst_time": worst, "mean": 100 * cell.covers[0].mean()}
        row |= dict(zip(("median", "restricted_mean", "band"), 100 * cell.summaries, strict=True))
        row |= {"interpolated_worst_time": papers_worst, "width": cell.width.mean()}
        row |= {"worst_bias": np.abs(cell.bias).max()}
        if (theirs := earlier.get((name, n))) is not None:
            ours = np.column_stack(cell[3:])[: len(theirs)]
            ratios = np.nanmean(ours, axis=0) / np.nanmean(theirs, axis=0)
            row |= {"width_ratio": ratios[0], "error_ratio": ratios[1]}
        rows.append(row)
    publish(rows, path)


def draw(cells: dict[Key, Cell], path: Path) -> None:
    import matplotlib.pyplot as plt

    names = ("scenario 4", "windows", "drift", "screening")
    figure, axes = plt.subplots(1, 4, figsize=(13, 3.4), sharey=True, layout="constrained")
    for ax, name in zip(axes, names, strict=True):
        for interval, covers, colour in zip(
            INTERVALS, cells[name, 2000].covers, ("#0072B2", "#D55E00"), strict=True
        ):
            ax.plot(ALL[name].times, 100 * covers, color=colour, label=interval)
        ax.axhline(95, color="0.4", linewidth=0.8)
        ax.set(title=f"{name}, n = 2,000", xlabel="Time")
    axes[0].set_ylabel("Coverage of the 95% interval (%)")
    axes[0].legend(loc="lower left")
    figure.savefig(path, dpi=90)


def options() -> argparse.Namespace:
    parser = arguments(__doc__, 500)
    parser.add_argument("designs", nargs="*", help="run only these")
    parser.add_argument("--sizes", type=int, nargs="+", help="run only these")
    parser.add_argument("--figure", type=Path, help="draw coverage against time here")
    parser.add_argument("--keep", type=Path, help="keep finished cells here, and go on from them")
    parser.add_argument("--beside", help="a commit to compare width and squared error with")
    return parser.parse_args()


def main() -> None:
    given = options()
    wanted = [(name, n) for name in ALL for n in SIZES] + list(LARGE)
    wanted = [
        (k, n) for k, n in wanted if k in (given.designs or ALL) and n in (given.sizes or [n])
    ]
    kept = pickle.loads(given.keep.read_bytes()) if given.keep and given.keep.exists() else {}
    missing = [key for key in wanted if key not in kept]
    counts = {key: round(given.repeats * LARGE.get(key, 1)) for key in wanted}
    repeats = [counts[key] for key in missing]
    for key, result in zip(missing, repeat_cells(study, missing, repeats), strict=True):
        kept[key] = tuple(Cell.of(result))
        if given.keep:
            given.keep.write_bytes(pickle.dumps(kept))
    cells = {key: Cell(*kept[key]) for key in wanted}
    paired = [key for key in wanted if key not in LARGE]
    fewer = [counts[key] // ONE_IN for key in paired]
    report(cells, of_release(given.beside, paired, fewer) if given.beside else {}, given.csv)
    if given.figure:
        draw(cells, given.figure)


if __name__ == "__main__":
    main()
