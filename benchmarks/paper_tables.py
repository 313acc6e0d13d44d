"""Reproduce the paper's Tables 1-4."""

from pathlib import Path

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import PAPER
from benchmarks.harness import SHARED, arguments, publish, repeat_cells

SIZES = (50, 75, 100, 200, 500, 800, 1000)
GRID_END = {1: 5, 2: 5, 3: 5, 4: 3}
TIES = ("interpolation", "left", "right")
PAPER_REPEATS = 1000
COLUMNS = ("lr_pct", "ur_pct", "width", "mse_fiducial", *(f"mse_npmle_{tie}" for tie in TIES))


def _scores(curve: pl.DataFrame) -> list[float]:
    _, estimate, low, high = (np.nan if value is None else value for value in curve.row(0))
    return [100 * (low > 0.5), 100 * (high < 0.5), high - low, 1e4 * (estimate - 0.5) ** 2]


def study(rng: Generator, scenario: int, n: int) -> list[float]:
    design = PAPER[f"scenario {scenario}"]
    frame, median = design.sample(rng, n), design.truth.median()
    grid = np.linspace(0, GRID_END[scenario], 101)
    on_grid = icfid.cdf(frame, grid=grid, draws=1000, burn=100, chains=1, times=median, rng=rng)
    # The paper's prose names the two sides the other way round from `interval::getsurv`. Its
    # figures come from that function, so they are compared under the function's names.
    npmles = [icfid.npmle(frame, times=median, tie=tie)["estimate"].to_numpy()[0] for tie in TIES]
    errors = [1e4 * (estimate - 0.5) ** 2 for estimate in npmles]
    return [*_scores(on_grid), *errors]


def discrepancies(repeats: FloatArray, paper: FloatArray) -> FloatArray:
    """Ours minus the paper's, in standard errors of both runs; the width as a ratio minus 1."""
    ours = np.nanmean(repeats, axis=0)
    variance = np.nanvar(repeats, axis=0, ddof=1)
    pooled_rate = (len(repeats) * ours[:2] + PAPER_REPEATS * paper[:2]) / (
        len(repeats) + PAPER_REPEATS
    )
    variance[:2] = pooled_rate * (100 - pooled_rate)
    rounding = np.array([0, 0, 0, 1, 1, 1, 1]) / 12  # the paper gives whole numbers
    found = (ours - paper) / np.sqrt(variance * (1 / len(repeats) + 1 / PAPER_REPEATS) + rounding)
    found[2] = ours[2] / paper[2] - 1
    return found


def report_agreement(cells: list[tuple[int, int]], found: FloatArray) -> None:
    tested = np.delete(found, 2, axis=1)
    limit = stats.norm.isf(0.025 / tested.size)
    print(f"\nWidths are {found[:, 2].min():+.1%} to {found[:, 2].max():+.1%} from the paper's.")
    print(f"The other {tested.size} cells are within {abs(tested).max():.2f} standard errors;")
    print(
        f"the limit, at 5% over all of them, is {limit:.2f}. Mean by column:",
        tested.mean(axis=0).round(2),
    )
    outside = np.argwhere(abs(found) > np.where(np.arange(len(COLUMNS)) == 2, 0.03, limit))
    for cell, column in outside:
        print(
            f"Outside: scenario, n = {cells[cell]}, {COLUMNS[column]}: {found[cell, column]:+.3f}"
        )
    print(f"{len(outside)} cells are outside.")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--reference", type=Path, default=SHARED / "reference" / "paper_tables.csv")
    options = parser.parse_args()
    cells = [(scenario, n) for scenario in GRID_END for n in SIZES]
    results = list(repeat_cells(study, cells, options.repeats))
    paper = None
    if options.reference.exists():
        table = pl.read_csv(options.reference)
        paper = [np.array(table.filter(scenario=s, n=n).select(COLUMNS).row(0)) for s, n in cells]
    else:
        print(f"The paper's figures are left out: there is no {options.reference.name}.")

    rows = []
    for index, (cell, result) in enumerate(zip(cells, results, strict=True)):
        row: dict[str, object] = dict(zip(("scenario", "n"), cell, strict=True))
        for column, ours in enumerate(np.nanmean(result, axis=0)):
            row[COLUMNS[column]] = ours
            if paper is not None:
                row[f"paper_{COLUMNS[column]}"] = paper[index][column]
        rows.append(row)
    publish(rows, options.csv)
    undefined = sum(int(np.isnan(result).any(axis=1).sum()) for result in results)
    print(f"\nIn {undefined} repeats an estimate was undefined at the median, and is left out.")
    if paper is not None:
        pairs = zip(results, paper, strict=True)
        report_agreement(cells, np.array([discrepancies(r, p) for r, p in pairs]))


if __name__ == "__main__":
    main()
