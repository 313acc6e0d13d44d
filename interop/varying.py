"""Check the ratios by period against `coxph` with `survSplit`. Exit with 1 if they disagree."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl

import icfid
from benchmarks.varying import PERIODS, sample

RECORDED = Path(__file__).with_name("varying.json")
MOST_GAP = 0.05  # standard errors in a coefficient, or a share of its error
# Each has the arguments of `cox`, and what R's formula adds.
CASES = {
    "plain": ({}, ""),
    "tied times": ({}, ""),
    "strata and entry": ({"strata": "site", "entry": "entry"}, "+ strata(site)"),
    "clusters": ({"cluster": "family"}, "+ cluster(family)"),
    "a number that varies": ({"varying": "z"}, ""),
}


def frame_of(case: str) -> pl.DataFrame:
    frame = sample(np.random.default_rng(0), "waning", "exact", 800, False)
    row = pl.int_range(pl.len())
    if case == "tied times":
        frame = frame.with_columns(pl.col("left", "right").ceil())
    entry = (row % 5) * ("entry" in CASES[case][0])
    frame = frame.with_columns(site=row % 3, family=row // 4, entry=entry)
    return frame.filter(pl.col("left") > pl.col("entry"))


def theirs(case: str) -> list[float]:
    options, more = CASES[case]
    by_period = " + ".join(f"I({options.get('varying', 'arm')} * (k == {k}))" for k in (1, 2, 3))
    terms = f"arm + {by_period}" if "varying" in options else f"{by_period} + z"
    code = f"""library(survival); d <- read.csv(file('stdin')); d$event <- is.finite(d$right)
    s <- survSplit(Surv(entry, left, event) ~ ., d, cut = c{tuple(PERIODS.tolist())}, episode = 'k')
    m <- coxph(Surv(entry, left, event) ~ {terms} {more}, s)
    cat(format(c(coef(m), sqrt(diag(vcov(m)))), digits = 12))"""
    data = frame_of(case).write_csv()
    return list(
        map(float, subprocess.check_output(["Rscript", "-e", code], input=data, text=True).split())
    )


def gaps(case: str, expected: list[float]) -> tuple[float, float]:
    options = {"covariates": ["arm", "z"], "varying": "arm", "periods": PERIODS} | CASES[case][0]
    found = icfid.cox(frame_of(case), **options).summary()["coef", "std_error"].to_numpy().T
    coef, errors = np.reshape(expected, (2, -1))
    return float(np.abs((found[0] - coef) / errors).max()), float(
        np.abs(found[1] / errors - 1).max()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help="rewrite R's answers for the tests")
    answers = {case: theirs(case) for case in CASES}
    found = {case: gaps(case, expected) for case, expected in answers.items()}
    for case, (of_coefficients, of_errors) in found.items():
        print(f"| {case} | {of_coefficients:.3f} standard errors | {of_errors:.1%} in an error |")
    if parser.parse_args().record:
        RECORDED.write_text(json.dumps(answers, indent=0) + "\n")
    sys.exit(int(not np.max(list(found.values())) <= MOST_GAP))


if __name__ == "__main__":
    main()
