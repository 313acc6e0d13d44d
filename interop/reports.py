"""Check what a `cox` model reports against R's `survival`. Exit with 1 if anything disagrees."""

import argparse
import json
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import icfid
from icfid._nonparametric.r.session import load_rpy2
from interop.cox import cohort

RECORDED = Path(__file__).with_name("reports.json")
TIMES = [0.3, 0.8, 1.5]
NEW = pl.DataFrame({"arm": [0, 1, 1], "age": [45.0, 60, 80], "site": [2, 0, 1]})
LIMITS = ("estimate", "conf_low", "conf_high")

_SETUP = f"""
d <- read.csv(text = text); new <- read.csv(text = new); times <- c{tuple(TIMES)}
d$y <- Surv(d$left, is.finite(d$right))
fit <- coxph(y ~ arm * age + strata(site), d)
plain <- coxph(y ~ arm * age, d)
each <- lapply(1:3, function(k) survfit(fit, newdata = new[k, ], conf.type = "log-log"))
adjusted <- lapply(0:1, function(k) survfit(plain, newdata = transform(d, arm = k), se.fit = FALSE))
"""


@cache
def _model(formula: str = "arm * age", strata: str | None = "site") -> Any:
    return icfid.cox(cohort(), formula=formula, strata=strata)


def _flat(table: pl.DataFrame) -> Any:
    return table[LIMITS].to_numpy().ravel()


class Check(NamedTuple):
    """`theirs` is R code. `most_gap` is a share of R's value."""

    ours: Callable[[], Any]
    theirs: str
    most_gap: float


CHECKS = {
    "hazard ratios at two ages, with limits": Check(
        lambda: _flat(_model().hazard_ratio(at={"arm": 1, "age": [50, 70]}, versus={"arm": 0})),
        """sapply(c(50, 70), function(age) { w <- c(1, 0, age)
        exp(sum(w * coef(fit)) + c(0, -1, 1) * qnorm(0.975) * sqrt(c(w %*% vcov(fit) %*% w))) })""",
        0.005,
    ),
    "the covariance of the coefficients": Check(
        lambda: _model().covariance()[:, 1:].to_numpy().ravel(), "vcov(fit)", 0.005
    ),
    "differences in log-likelihood": Check(
        lambda: [
            _model().diagnostics()["loglik"][0] - _model(less).diagnostics()["loglik"][0]
            for less in ("age", "arm")
        ],
        """fit$loglik[2] - c(coxph(y ~ age + strata(site), d)$loglik[2],
                             coxph(y ~ arm + strata(site), d)$loglik[2])""",
        0.005,
    ),
    "standardised curves": Check(
        lambda: _model(strata=None).survival(TIMES, by="arm")["estimate"],
        "sapply(adjusted, function(s) rowMeans(summary(s, times)$surv))",
        0.005,
    ),
    "standardised restricted means": Check(
        lambda: _model(strata=None).rmst(2, by="arm")["estimate"],
        'sapply(adjusted, function(s) mean(summary(s, rmean = 2)$table[, "rmean"]))',
        0.005,
    ),
    "predicted survival": Check(
        lambda: _model().predict(NEW, times=TIMES)["estimate"],
        "sapply(each, function(s) summary(s, times)$surv)",
        0.01,
    ),
    # On the side of fewer events, icfid's limit is in the hazard's cube root, and R's in its log.
    "its limits": Check(
        lambda: _model().predict(NEW, times=TIMES)[LIMITS[1:]].to_numpy().ravel(),
        "sapply(each, function(s) with(summary(s, times), rbind(lower, upper)))",
        0.04,
    ),
    "predicted quartiles": Check(
        lambda: _model().predict(NEW, probs=0.25)["estimate"],
        "sapply(each, function(s) quantile(s, 0.25, conf.int = FALSE))",
        0.02,
    ),
}


def ask_r() -> dict[str, list[float]]:
    """Raises ImportError without R or its package `survival`."""
    r = load_rpy2().r
    if not r("isTRUE(suppressWarnings(require(survival, quietly = TRUE)))")[0]:
        raise ImportError("The R package survival is not installed.")
    asked = ", ".join(f"as.numeric({check.theirs})" for check in CHECKS.values())
    ask = r(f"function(text, new) {{ {_SETUP}\n list({asked}) }}")
    found = ask(cohort().write_csv(), NEW.write_csv())
    return dict(zip(CHECKS, map(list, found), strict=True))


def gap(name: str, theirs: list[float]) -> float:
    return float(np.abs(np.array(CHECKS[name].ours()) / theirs - 1).max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help=f"rewrite {RECORDED.name}")
    should_record, answers = parser.parse_args().record, ask_r()
    gaps = {name: gap(name, theirs) for name, theirs in answers.items()}
    print("| Result | Largest gap, as a share of R's value |\n|---|---|")
    for name, found in gaps.items():
        print(f"| {name} | {found:.2%} |")
    if should_record:
        RECORDED.write_text(json.dumps(answers, indent=1) + "\n")
    return 0 if all(found <= CHECKS[name].most_gap for name, found in gaps.items()) else 1


if __name__ == "__main__":
    sys.exit(main())
