"""Check `illness_death` against SmoothHazard, msm and coxph. Exit with 1 if any case disagrees.

SmoothHazard's case reads `dementia.csv` in the folder of shared data, and is timed too.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl

import icfid
from benchmarks.harness import SHARED, seconds
from benchmarks.illness_death import sample

RECORDED = Path(__file__).with_name("illness_death.json")
MOST_GAP = {"SmoothHazard": 0.2, "msm": 0.01, "coxph": 0.1}  # standard errors, in a coefficient
MOST_GAP_OF_ERRORS = 0.1
# Each prints the coefficients, their standard errors, and perhaps its seconds or its
# log-likelihood.
_CODE = {
    "SmoothHazard": """library(SmoothHazard); library(prodlim)
    d$ill <- as.numeric(!is.na(d$right)); d$right <- ifelse(d$ill, d$right, d$left)
    taken <- system.time(m <- idm(
      Hist(list(left, right), ill, entry) ~ certificate + gender,
      Hist(time, died, entry) ~ certificate + gender, ~ certificate + gender,
      method = 'Splines', data = d))
    c(m$coef, m$se, taken[3])""",
    "msm": """library(msm); d$id <- seq_len(nrow(d))
    at <- function(keep, t, state) data.frame(d[c('id', 'arm', 'z')], t, state)[keep, ]
    ill <- !is.na(d$right)
    v <- rbind(at(TRUE, d$entry, 1), at(d$left > d$entry, d$left, 1), at(ill, d$right, 2),
      at(TRUE, d$time, ifelse(d$died, 3, ifelse(ill, 2, 9))))
    v <- v[order(v$id, v$t), ]
    m <- msm(state ~ t, id, v, rbind(c(0, .1, .05), c(0, 0, .2), 0), covariates = ~ arm + z,
      deathexact = 3, censor = 9, censor.states = 1:2, center = FALSE,
      control = list(fnscale = 1000, reltol = 1e-13, maxit = 2000))
    k <- c(4, 7, 5, 8, 6, 9)
    c(m$estimates[k], sqrt(diag(m$covmat))[k], -m$minus2loglik / 2)""",
    "coxph": """library(survival); ill <- !is.na(d$right)
    fits <- list(coxph(Surv(entry, left, ill) ~ arm + z, d),
      coxph(Surv(entry, left, died & !ill) ~ arm + z, d),
      coxph(Surv(left, time, died) ~ arm + z, d[ill, ]))
    c(sapply(fits, coef), sapply(fits, function(m) sqrt(diag(vcov(m)))))""",
}


def frame_of(case: str) -> pl.DataFrame:
    if case == "SmoothHazard":
        return pl.read_csv(SHARED / "data" / "dementia.csv")
    frame = sample(np.random.default_rng(0), "constant", "Markov", "missed", 1_500, True)
    if case == "msm":
        return frame
    # Every illness gets a date, and so everyone else is known to be well at the last news.
    date = (pl.col("left") + pl.col("right")) / 2
    return frame.with_columns(left=pl.min_horizontal(date, "time"), right=date)


def fitted(case: str, *, markov: bool = True) -> icfid.IllnessDeath:
    frame = frame_of(case)
    return icfid.illness_death(frame, covariates=frame.columns[-2:], entry="entry", markov=markov)


def theirs(case: str) -> list[float]:
    frame = frame_of(case).with_columns(
        pl.col("right").replace(np.inf, None), pl.col("died").cast(int)
    )
    code = f"d <- read.csv(file('stdin')); cat(format({{ {_CODE[case]} }}, digits = 12))"
    printed = subprocess.check_output(["Rscript", "-e", code], input=frame.write_csv(), text=True)
    return list(map(float, printed.splitlines()[-1].split()))


def with_constant_hazards(model: icfid.IllnessDeath) -> tuple[np.ndarray, np.ndarray, float]:
    """Maximise its likelihood as msm does.

    Return the coefficients, their errors and the maximum.
    """
    fit = model._model.covariance.model
    (baseline,) = fit.baselines
    levels = baseline.of_which_cause
    point = np.zeros(9)
    for _ in range(12):
        loglik, of_beta, on_beta, of_theta, on_theta, shared = baseline.stratum.derivatives(
            point[:6].reshape(3, 2), levels @ point[6:]
        )
        shared = levels.T @ shared
        inverse = np.linalg.inv(
            np.block([[on_beta, shared.T], [shared, levels.T @ on_theta @ levels]])
        )
        point += inverse @ np.append(of_beta, of_theta @ levels)
    return point[:6] / fit.scale, np.sqrt(np.diag(inverse))[:6] / fit.scale, loglik


def gaps(case: str, expected: list[float]) -> tuple[float, float]:
    """Return the largest gap of a coefficient, in standard errors; and of an error, as a share."""
    model = fitted(case)
    found = model.summary()["coef", "std_error"].to_numpy().T
    if case == "msm":
        found = with_constant_hazards(model)
    coef, errors = np.reshape(expected[:12], (2, 6))
    apart = (found[0] - coef) / errors, found[1] / errors - 1
    return float(np.abs(apart[0]).max()), float(np.abs(apart[1]).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help="rewrite R's answers for the tests")
    answers = {case: theirs(case) for case in _CODE}
    agree = True
    for case, expected in answers.items():
        of_coefficients, of_errors = gaps(case, expected)
        print(f"| {case} | {of_coefficients:.3f} standard errors | {of_errors:.1%} in an error |")
        agree &= of_coefficients <= MOST_GAP[case] and of_errors <= MOST_GAP_OF_ERRORS
    ours = seconds(lambda: fitted("SmoothHazard", markov=False))
    taken = answers["SmoothHazard"].pop()
    print(f"The dementia fit takes {ours:.2f} s, and SmoothHazard's {taken / ours:.0f} times that.")
    if parser.parse_args().record:
        RECORDED.write_text(json.dumps(answers, indent=0) + "\n")
    sys.exit(int(not agree))


if __name__ == "__main__":
    main()
