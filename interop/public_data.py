"""Set `cox` beside `survival::coxph` on the data that ship with R. Exit with 1 if any disagrees."""

import io
import sys
import warnings
from typing import NamedTuple

import numpy as np
import polars as pl

import icfid
from icfid._nonparametric.r.session import load_rpy2

MOST_GAP, MOST_GAP_OF_MANY, MANY_EVENTS = 0.25, 0.1, 100


class Case(NamedTuple):
    """All but `package` are R code. `coxph` has its default, Efron's rule for ties."""

    package: str
    time: str
    event: str
    covariates: str
    entry: str = "0"
    stratum: str = "0"


CASES = {
    "aml": Case("survival", "time", "status", "x"),
    "bladder2": Case("survival", "stop", "event", "rx + size + number", "start"),
    "capacitor": Case("survival", "time", "status", "temperature + voltage"),
    "cgd": Case("survival", "tstop", "status", "treat + age + steroids", "tstart"),
    "colon": Case("survival", "time", "status", "rx + sex + age + node4", stratum="etype"),
    "diabetic": Case("survival", "time", "status", "trt + age + risk"),
    "flchain": Case("survival", "futime", "death", "age + sex + kappa + lambda"),
    "gbsg": Case("survival", "rfstime", "status", "hormon + age + grade + nodes"),
    "heart": Case("survival", "stop", "event", "age + year + surgery + transplant", "start"),
    "ifluid": Case("survival", "time", "1", "voltage"),
    "imotor": Case("survival", "time", "status", "temp"),
    "kidney": Case("survival", "time", "status", "age + sex + disease"),
    "lung": Case("survival", "time", "status - 1", "age + sex + ph.ecog"),
    "mgus2": Case("survival", "futime", "death", "age + sex + hgb"),
    "myeloid": Case("survival", "futime", "death", "trt + sex"),
    "nwtco": Case("survival", "edrel", "rel", "histol + stage + age"),
    "ovarian": Case("survival", "futime", "fustat", "age + rx"),
    "pbc": Case("survival", "time", "status == 2", "age + edema + log(bili) + log(albumin)"),
    "rats": Case("survival", "time", "status", "rx + sex"),
    "rotterdam": Case("survival", "dtime", "death", "age + size + nodes + hormon"),
    "stanford2": Case("survival", "time", "status", "age + t5"),
    "veteran": Case("survival", "time", "status", "karno + trt"),
    "Aids2": Case("MASS", "death - diag", "status == 'D'", "sex + age"),
    "gehan": Case("MASS", "time", "cens", "treat"),
    "leuk": Case("MASS", "time", "1", "ag + log(wbc)"),
    "Melanoma": Case("MASS", "time", "status == 1", "sex + age + thickness + ulcer"),
    "channing": Case("boot", "exit", "cens", "sex", "entry"),
    "bfeed": Case("KMsurv", "duration", "delta", "race + poverty + smoke"),
    "larynx": Case("KMsurv", "time", "delta", "factor(stage) + age"),
    "tongue": Case("KMsurv", "time", "delta", "type"),
}

_ASK = """function() {{
  found <- new.env()
  suppressWarnings(data(list = c("{name}", "cancer", "reliability"), package = "{package}",
                        envir = found))
  d <- get("{name}", found)
  y <- with(d, data.frame(entry = {entry}, left = {time}, event = {event}, stratum = {stratum}))
  x <- model.matrix(~ {covariates}, model.frame(~ {covariates}, d, na.action = na.pass))
  kept <- complete.cases(x) & (y$left > y$entry | y$entry == 0)
  x <- unname(x[kept, -1, drop = FALSE])
  y <- y[kept, ]
  fit <- coxph(Surv(ifelse(entry > 0, entry, -1), left, event) ~ x + strata(stratum), y)
  y$right <- ifelse(y$event, y$left, Inf)
  text <- capture.output(write.csv(data.frame(x, y[-3]), row.names = FALSE))
  list(paste(text, collapse = "\\n"), coef(fit), sqrt(diag(vcov(fit))))
}}"""


def gaps(name: str) -> tuple[int, float, float]:
    """The events, the largest gap in a coefficient in R's standard errors, and that in an error.

    Raises ImportError without R or the package.
    """
    case, r = CASES[name], load_rpy2().r
    for package in ("survival", case.package):
        if not r(f"nzchar(system.file(package = '{package}'))")[0]:
            raise ImportError(f"The R package {package} is not installed.")
    r("library(survival)")
    (text,), coef, error = r(_ASK.format(name=name, **case._asdict()))()
    frame = pl.read_csv(io.StringIO(text), infer_schema=False).cast(pl.Float64)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", icfid.DataWarning)
        model = icfid.cox(frame, covariates=frame.columns[:-4], entry="entry", strata="stratum")
    ours, our_error = model.summary()["coef", "std_error"].to_numpy().T
    gap, error_gap = np.abs((ours - coef) / np.array(error)), np.abs(our_error / error - 1)
    return int(frame["right"].is_finite().sum()), float(gap.max()), float(error_gap.max())


def agrees(events: int, gap: float) -> bool:
    return gap <= (MOST_GAP_OF_MANY if events >= MANY_EVENTS else MOST_GAP)


def main() -> int:
    print("| Data | Events | Gap, in standard errors | Gap in the errors |\n|---|---|---|---|")
    all_agree = True
    for name, case in CASES.items():
        try:
            events, gap, error_gap = gaps(name)
        except ImportError as error:
            print(f"| {name} | left out: {error} | | |")
            continue
        print(f"| {case.package}::{name} | {events:,} | {gap:.3f} | {error_gap:.1%} |")
        all_agree &= agrees(events, gap)
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
