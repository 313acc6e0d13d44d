"""Coverage over all of follow-up: of the curve, the median, a restricted mean and the band."""

import argparse
import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import icfid
from benchmarks.designs import ALL, HELD_OUT, PAPER
from benchmarks.harness import arguments, holds, percent, print_table, repeat_cells
from icfid._types import FloatArray

SIZES = (50, 200, 2000)
LARGE = [(name, 20_000) for name in ("scenario 4", "windows", "drift", "waves", "screening")]
INTERVALS = ("guarded", "interpolated")
LEAST_WORST, LEAST_MEAN, LEAST_SUMMARY = 0.91, 0.945, 0.93


class Cell(NamedTuple):
    """Means over the repeats. Rows of the first three are `INTERVALS`, and columns are times."""

    covers: FloatArray
    width: FloatArray
    squared_error: FloatArray
    median: float
    rmst: float
    band: float
    median_widths: FloatArray

    @classmethod
    def of(cls, repeats: FloatArray) -> "Cell":
        means = np.nanmean(repeats, axis=0)
        return cls(*means[5:].reshape(2, 3, -1).swapaxes(0, 1), *means[:3], means[3:5])


def study(rng: Generator, name: str, n: int) -> FloatArray:
    design = ALL[name]
    times, median = design.times, design.median
    truth = design.cdf(times)
    fit = icfid.fit(design.counts(rng, n), weights="count", rng=rng, n_jobs=1)
    curves, widths = [], []
    for interval in INTERVALS:
        table = fit.cdf([*times, median], interval=interval)
        _, estimate, low, high = table.to_numpy().T
        curves += [holds(table[:-1], truth), (high - low)[:-1], (estimate[:-1] - truth) ** 2]
        widths.append(high[-1] - low[-1])
    horizon = min(times[-1], fit._groups[0].curves.last_known)
    band = fit.cdf(times, interval="simultaneous")
    summaries = (
        holds(fit.quantile(), median)[0],
        holds(fit.rmst(horizon), design.restricted_mean(horizon))[0],
        holds(band, truth).all(),
    )
    return np.concatenate([summaries, widths, *curves])


def report(cells: dict[tuple[str, int], Cell]) -> None:
    rows = []
    for (name, n), cell in cells.items():
        width, error = (np.nanmean(v[0]) / np.nanmean(v[1]) for v in cell[1:3])
        rows.append(
            [
                name + " †" * (name in HELD_OUT),
                f"{n:,}",
                percent(cell.covers[0].min(), LEAST_WORST),
                percent(cell.covers[0].mean(), LEAST_MEAN),
                *(percent(share, LEAST_SUMMARY) for share in cell[3:6]),
                percent(cell.covers[1].min(), 0),
                f"{width:.2f}",
                f"**{error:.2f}**" if error > 1.05 else f"{error:.2f}",
            ]
        )
    header = ["Design", "n", "Worst time", "Mean", "Median", "Restricted mean", "Band"]
    print_table([*header, "Interpolated, worst time", "Width ratio", "Error ratio"], rows)
    ratios = {key: cell.median_widths[0] / cell.median_widths[1] for key, cell in cells.items()}
    print_table(
        ["Width ratio at the median", *(f"n = {n:,}" for n in SIZES)],
        ([name, *(f"{ratios.get((name, n), np.nan):.3f}" for n in SIZES)] for name in PAPER),
    )


def draw(cells: dict[tuple[str, int], Cell], path: Path) -> None:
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
    parser = arguments(__doc__)
    parser.add_argument("designs", nargs="*", help="run only these")
    parser.add_argument("--sizes", type=int, nargs="+", help="run only these")
    parser.add_argument("--figure", type=Path, help="draw coverage against time here")
    parser.add_argument("--keep", type=Path, help="keep finished cells here, and go on from them")
    return parser.parse_args()


def main() -> None:
    given = options()
    wanted = [(name, n) for name in ALL for n in SIZES] + LARGE
    wanted = [
        (k, n) for k, n in wanted if k in (given.designs or ALL) and n in (given.sizes or [n])
    ]
    kept = pickle.loads(given.keep.read_bytes()) if given.keep and given.keep.exists() else {}
    missing = [key for key in wanted if key not in kept]
    repeats = [given.repeats // 5 if key in LARGE else given.repeats for key in missing]
    for key, result in zip(missing, repeat_cells(study, missing, repeats), strict=True):
        kept[key] = tuple(Cell.of(result))
        if given.keep:
            given.keep.write_bytes(pickle.dumps(kept))
    cells = {key: Cell(*kept[key]) for key in wanted}
    report(cells)
    if given.figure:
        draw(cells, given.figure)


if __name__ == "__main__":
    main()
