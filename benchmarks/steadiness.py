"""How far the default limits move with the seed: on real data, and beside an earlier release."""

import argparse
import json
import subprocess
import sys
import warnings

import numpy as np
import polars as pl

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import ALL
from benchmarks.harness import SHARED, print_table, release

GROUPED_BY = {"drugusers": "group", "hemophilia": "treatment", "hemophilia_dose": "dose"}
GROUPED_BY |= dict.fromkeys(("mhcps", "mice", "verbascum", "zinc"), "group") | {
    "mastitis": "quarter"
}
PUBLIC = [*GROUPED_BY, "chickweed", "cmv", "hepatitis_b", "hepatitis_c", "menopause", "mumps"]
PUBLIC += ["rubella", "vasculopathy"]
SIMULATED = [("scenario 4", n) for n in (50, 200, 1000)] + [("scenario 1", 200), ("trial", 300)]


def _limits(frame: pl.DataFrame, seeds: int, **options: object) -> FloatArray:
    tables = (icfid.cdf(frame, rng=seed, **options) for seed in range(seeds))
    return np.array([table["conf_low", "conf_high"].to_numpy() for table in tables])


def largest_move(name: str) -> float:
    frame, options = pl.read_csv(SHARED / "data" / f"{name}.csv", infer_schema_length=None), {}
    frame = frame.drop("entry", strict=False)  # the draws take no delayed entry
    if "tested" in frame.columns:
        frame = icfid.from_current_status(frame, "age", "positive", total="tested")
    elif "positive" in frame.columns:
        frame = icfid.from_current_status(frame, "years", "positive")
    elif "ill" in frame.columns:
        frame = icfid.from_visits(frame, "patient", "years", "ill")
    for counts in {"count", "women"}.intersection(frame.columns):
        options["weights"] = counts
    if name == "zinc":
        options["closed"] = "left"
    if "cause" in frame.columns:
        options["cause"] = "cause"
    ends = icfid.at_risk(frame, **options)["time"].to_numpy()
    times = np.union1d(ends, np.linspace(0, 1.05 * ends.max(), 150))
    found = _limits(frame, 20, times=times, by=GROUPED_BY.get(name), **options)
    return float(np.ptp(found, axis=0).max())


def deviations(interval: str) -> list[float]:
    """For each design, the root mean square over the times of a limit's deviation over 50 seeds."""
    warnings.simplefilter("ignore")
    found = []
    for name, n in SIMULATED:
        frame = ALL[name].sample(np.random.default_rng(0), n)
        limits = _limits(frame, 50, times=ALL[name].times, interval=interval)
        found.append(float(np.sqrt(limits.var(axis=0, ddof=1).mean())))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", help="a commit, whose interpolated limits are the yardstick")
    commit = parser.parse_args().beside
    print_table(
        ["Data", "Largest move over 20 seeds"],
        ([k, f"{largest_move(k):.3f}"] for k in sorted(PUBLIC)),
    )
    if commit:
        code = "from benchmarks.steadiness import deviations; print(deviations('interpolated'))"
        with release(commit) as folder:
            theirs = json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=folder))
        rows = zip(SIMULATED, deviations("guarded"), theirs, strict=True)
        header = ["Design", "n", "Deviation of a limit", "Over that commit's"]
        print_table(
            header, ([*cell, f"{ours:.4f}", f"{ours / old:.2f}"] for cell, ours, old in rows)
        )


if __name__ == "__main__":
    main()
