"""Check `cox` against `survival::coxph` and `icenReg::ic_sp`. Exit with 1 if any case disagrees."""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import icfid
from icfid._nonparametric.r.session import load_rpy2
from interop.battery import DATA

RECORDED = Path(__file__).with_name("cox.json")
MOST_GAP, MOST_ERROR_GAP = 0.3, 0.05  # in standard errors, and as a share of one


class Case(NamedTuple):
    """`call` is R code on a frame `d`. `load` raises FileNotFoundError for data that are absent."""

    load: Callable[[], pl.DataFrame]
    options: dict[str, Any]
    package: str
    call: str
    is_judged: bool = True


def cohort(delayed: bool = False) -> pl.DataFrame:
    """Right-censored, in three sites with their own baselines. Families share a frailty."""
    rng, n = np.random.default_rng(0), 900
    family, site, age, arm = (
        np.arange(n) // 6,
        np.arange(n) % 3,
        rng.normal(60, 9, n),
        rng.integers(2, size=n),
    )
    risk = np.exp(0.03 * (age - 60) - 0.5 * arm + rng.normal(0, 0.5, n // 6)[family])
    event, dropout = (rng.exponential(1 / risk)) ** (1 / (0.8 + site / 2)), rng.uniform(0.2, 3, n)
    time, entry = np.minimum(event, dropout), np.maximum(0, rng.uniform(-0.3, 0.7, n)) * delayed
    columns = {"age": age, "arm": arm, "site": site, "family": family, "entry": entry}
    frame = pl.DataFrame(columns | {"w": rng.uniform(0.5, 4, n), "left": time})
    return frame.with_columns(right=np.where(event < dropout, time, np.inf)).filter(time > entry)


def _coxph(more: str = "", **options: str) -> Case:
    call = f"coxph(Surv(entry, left, is.finite(right)) ~ age + arm {more}, data = d)"
    options_here = {"covariates": ["age", "arm"], **options}
    return Case(lambda: cohort("entry" in options), options_here, "survival", call)


def _ic_sp(load: Callable[[], pl.DataFrame], covariate: str, reference: str) -> Case:
    call = f"ic_sp(cbind(left, right) ~ relevel(factor({covariate}), '{reference}'), data = d)"
    return Case(
        load, {"covariates": covariate, "reference": {covariate: reference}}, "icenReg", call
    )


def _shared(name: str) -> Callable[[], pl.DataFrame]:
    return lambda: pl.read_csv(DATA / f"{name}.csv", schema_overrides={"right": pl.Float64})


CASES = {
    "right-censored": _coxph(),
    "strata": _coxph("+ strata(site)", strata="site"),
    "delayed entry": _coxph(entry="entry"),
    "clusters": _coxph(", cluster = family", cluster="family"),
    "sampling weights": _coxph(", weights = w, cluster = seq_along(w)", sampling_weights="w"),
    "all of those": _coxph(
        "+ strata(site), cluster = family, weights = w",
        strata="site",
        entry="entry",
        cluster="family",
        sampling_weights="w",
    ),
    # Its arms were seen at unlike times, which misleads a step baseline. The gap is only shown.
    "cosmesis": _ic_sp(icfid.datasets.cosmesis, "treatment", "radiotherapy")._replace(
        is_judged=False
    ),
    "hemophilia": _ic_sp(_shared("hemophilia"), "treatment", "light"),
    "hemophilia by dose": _ic_sp(_shared("hemophilia_dose"), "dose", "none"),
}


def ask_r(case: Case) -> dict[str, Any]:
    """Raises ImportError without R or the package. `ic_sp` has no errors but by bootstrap."""
    robjects = load_rpy2()
    if not robjects.r(f"isTRUE(suppressWarnings(require({case.package}, quietly = TRUE)))")[0]:
        raise ImportError(f"The R package {case.package} is not installed.")
    errors = "sqrt(diag(vcov(fit)))" if case.package == "survival" else "numeric(0)"
    body = f"d <- read.csv(text = text); fit <- {case.call}; list(coef(fit), {errors})"
    coef, error = robjects.r(f"function(text) {{ {body} }}")(
        case.load().fill_null(np.inf).write_csv()
    )
    version = robjects.r(f"packageDescription('{case.package}')$Version")[0]
    return {"by": f"{case.package} {version}", "coef": list(coef), "std_error": list(error)}


def gaps(case: Case, theirs: dict[str, Any]) -> tuple[float, float]:
    """The largest gap in a coefficient, in our standard errors; and in an error, as a share."""
    coef, error = icfid.cox(case.load(), **case.options).summary()["coef", "std_error"].to_numpy().T
    error_gap = np.abs(error / theirs["std_error"] - 1).max() if theirs["std_error"] else np.nan
    return float(np.abs((coef - theirs["coef"]) / error).max()), float(error_gap)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help=f"rewrite {RECORDED.name}")
    should_record, answers, agrees = parser.parse_args().record, {}, True
    print("| Data | R | Gap, in standard errors | Gap in the errors |\n|---|---|---|---|")
    for name, case in CASES.items():
        try:
            answers[name] = ask_r(case)
        except (ImportError, FileNotFoundError) as error:
            if should_record:
                raise
            print(f"| {name} | left out: {error} | | |")
            continue
        gap, error_gap = gaps(case, answers[name])
        shown = "" if np.isnan(error_gap) else f"{error_gap:.1%}"
        print(f"| {name} | {answers[name]['by']} | {gap:.2f} | {shown} |")
        agrees &= not case.is_judged or (gap <= MOST_GAP and not error_gap > MOST_ERROR_GAP)
    if should_record:
        RECORDED.write_text(json.dumps(answers, indent=1) + "\n")
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
