"""Check `cox(cause=)` against `coxph`, and `fine_gray` against `cmprsk::crr`, on R's own data.

Exit with 1 if any disagrees. A machine without R has R's recorded answers on a simulated cohort.
"""

import argparse
import io
import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import icfid
from icfid._nonparametric.r.session import load_rpy2
from interop.cox import cohort

RECORDED = Path(__file__).with_name("competing.json")
MOST_GAPS = {"cox": 0.05, "fine_gray": 0.1}  # in standard errors
MOST_ERROR_GAP = 0.1  # as a share of one


class Case(NamedTuple):
    """All but `package` are R code. A `cause` of 0 is censored."""

    package: str
    data: str
    time: str
    cause: str
    covariates: str


CASES = {
    "mgus2": Case(
        "survival",
        "mgus2",
        "ifelse(pstat, ptime, futime)",
        "ifelse(pstat, 1, 2 * death)",
        "age + sex",
    ),
    "pbc": Case("survival", "pbc", "time", "status", "age + log(bili)"),
    "rotterdam": Case(
        "survival",
        "rotterdam",
        "ifelse(recur, rtime, dtime)",
        "ifelse(recur, 1, 2 * death)",
        "age + nodes + hormon",
    ),
    "myeloid": Case(
        "survival",
        "myeloid",
        "pmin(rltime, futime, na.rm = TRUE)",
        "ifelse(is.na(rltime), 2 * death, 1)",
        "trt + sex",
    ),
    "transplant": Case("survival", "transplant", "futime", "as.integer(event) - 1", "age + sex"),
    "Melanoma": Case("MASS", "Melanoma", "time", "c(1, 0, 2)[status]", "sex + age + ulcer"),
    "bmt": Case("KMsurv", "bmt", "t2", "ifelse(d2, 1, 2 * d3)", "factor(group) + z1"),
}
SIMULATED = "simulated"

_READ = """local({{
    suppressWarnings(data({data}, package = "{package}", envir = environment()))
    whole <- if (exists("{data}", inherits = FALSE)) {data} else {package}::{data}
    x <- model.matrix(~ {covariates}, model.frame(~ {covariates}, whole, na.action = na.pass))
    d <- na.omit(data.frame(with(whole, cbind(left = {time}, cause = {cause})), x[, -1]))
    paste(capture.output(write.csv(d[d$left > 0, ], row.names = FALSE)), collapse = "\\n")
}})"""
_FIT = """function(text) {
    d <- read.csv(text = text); x <- as.matrix(d[-(1:2)])
    sapply(sort(setdiff(d$cause, 0)), function(k) {
        cox <- survival::coxph(survival::Surv(d$left, d$cause == k) ~ x)
        crr <- cmprsk::crr(d$left, d$cause, x, failcode = k, gtol = 1e-9, maxiter = 50)
        cbind(coef(cox), sqrt(diag(vcov(cox))), crr$coef, sqrt(diag(crr$var)))
    })
}"""


def _r_with(*packages: str) -> Any:
    r = load_rpy2().r
    for package in packages:
        if not r(f"nzchar(system.file(package = '{package}'))")[0]:
            raise ImportError(f"The R package {package} is not installed.")
    return r


def load(name: str) -> pl.DataFrame:
    """Return `left`, `cause` and the covariates. R's own data raise ImportError without it."""
    if name == SIMULATED:
        cause = pl.col("right").is_finite() * (1 + (pl.col("w") + pl.col("arm") > 3))
        return cohort().select("left", cause.alias("cause"), "age", "arm")
    text = _r_with(CASES[name].package)(_READ.format(**CASES[name]._asdict()))[0]
    return pl.read_csv(io.StringIO(text), infer_schema_length=None)


def ask_r(frame: pl.DataFrame) -> dict[str, list[list[float]]]:
    """Return each model's coefficients and their standard errors, one cause after another."""
    found = np.array(_r_with("survival", "cmprsk")(_FIT)(frame.write_csv())).ravel(order="F")
    found = found.reshape(-1, 4, frame.width - 2).transpose(1, 0, 2).reshape(2, 2, -1)
    return dict(zip(MOST_GAPS, found.round(8).tolist(), strict=True))


def gaps(frame: pl.DataFrame, model: str, theirs: list[list[float]]) -> tuple[float, float]:
    """The largest gap in a coefficient, in R's standard errors; and in an error, as a share."""
    ended = frame.with_columns(right=pl.when(pl.col("cause") > 0).then("left").otherwise(np.inf))
    pooled = {"censoring_by": []} if model == "fine_gray" else {}  # as `crr` pools follow-up
    fitted = getattr(icfid, model)(ended, cause="cause", covariates=frame.columns[2:], **pooled)
    coef, error = fitted.summary()["coef", "std_error"].to_numpy().T
    return np.abs((coef - theirs[0]) / theirs[1]).max(), np.abs(error / theirs[1] - 1).max()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help=f"rewrite {RECORDED.name}")
    should_record, answers, agrees = parser.parse_args().record, {}, True
    print("| Data | Gap to `coxph` | In its errors | Gap to `crr` | In its errors |")
    print("|---|---|---|---|---|")
    for name in (*CASES, SIMULATED):
        answers[name], cells = ask_r(frame := load(name)), [name]
        for model, most in MOST_GAPS.items():
            gap, error_gap = gaps(frame, model, answers[name][model])
            agrees &= gap <= most and error_gap <= MOST_ERROR_GAP
            cells += [f"{gap:.3f}", f"{error_gap:.1%}"]
        print(f"| {' | '.join(cells)} |")
    if should_record:
        RECORDED.write_text(json.dumps(answers) + "\n")
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
