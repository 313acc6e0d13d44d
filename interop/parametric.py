"""Check each family against `survreg` or `fitdistrplus`. Exit with 1 if any case disagrees."""

import argparse
import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import icfid
from icfid._nonparametric.r.session import load_rpy2
from interop.battery import DATA

RECORDED = Path(__file__).with_name("parametric.json")
MOST_GAP = 1e-4  # as a share of each figure, or of its standard error
OF_SURVREG = ("exponential", "weibull", "lognormal", "loglogistic", "normal", "logistic")
# Each data set, with its covariate. Exact and left ends at 0 are dropped and opened, as R needs.
SETS = {
    "cosmesis": "treatment",
    "hemophilia": "treatment",
    "hemophilia_dose": "dose",
    "rubella": None,
    "cmv": None,
    "drugusers": "group",
    "mice": "group",
    "zinc": "group",
    "mastitis": None,
    "verbascum": "group",
}
_OTHERS = """
dgen <- function(x, mu, s, q) abs(q) / (s * x) * exp(q * (log(x) - mu) / s) / q^2 *
  dgamma(exp(q * (log(x) - mu) / s) / q^2, 1 / q^2)
pgen <- function(q, mu, s, Q) pgamma(exp(Q * (log(q) - mu) / s) / Q^2, 1 / Q^2, lower.tail = Q > 0)
dgengamma <- function(x, mu, sigma, Q) dgen(x, mu, sigma, Q)
pgengamma <- function(q, mu, sigma, Q) pgen(q, mu, sigma, Q)
pgompertz <- function(q, shape, rate) -expm1(-rate / shape * expm1(shape * q))
dgompertz <- function(x, shape, rate) rate * exp(shape * x - rate / shape * expm1(shape * x))
"""
_BY_FITDIST = {"gamma": "gamma", "generalized_gamma": "gengamma", "gompertz": "gompertz"}


def load(name: str) -> pl.DataFrame:
    """It raises FileNotFoundError for data that are absent."""
    frame = icfid.datasets.cosmesis()
    if name != "cosmesis":
        frame = pl.read_csv(DATA / f"{name}.csv", infer_schema_length=0)
    frame = frame.with_columns(pl.col("left", "right").cast(pl.Float64))
    if "count" in frame.columns:
        frame = frame[np.repeat(np.arange(len(frame)), frame["count"].cast(int))]
    frame = frame.with_columns(
        pl.col("left").replace(0, None), pl.col("right").replace(np.inf, None)
    )
    frame = frame.filter(pl.col("right").fill_null(pl.col("left")) > 0)
    return frame.select("left", "right", *[SETS[name]] * bool(SETS[name]))


def cases() -> Iterator[tuple[str, str]]:
    yield from ((name, family) for name in SETS for family in OF_SURVREG)
    yield from ((name, k) for name in ("cosmesis", "hemophilia") for k in _BY_FITDIST)


def ours(name: str, family: str) -> dict[str, Any]:
    """Return the log-likelihood, and the parameters as R has them."""
    covariate = SETS[name] if family in OF_SURVREG else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", icfid.DataWarning)  # most families misfit some set
        model = icfid.parametric(load(name), family=family, covariates=covariate)
    values = model.parameters()["estimate"].to_list()
    if family == "exponential":
        values = [-np.log(values[0]), 1.0]
    elif family in ("weibull", "loglogistic"):
        values = [np.log(values[1]), 1 / values[0]]
    summary = model.summary()
    figures = [*values, *summary["coef"], *summary["std_error"]]
    return {"loglik": model.diagnostics()["loglik"][0], "figures": figures}


def theirs(name: str, family: str) -> dict[str, Any]:
    robjects, frame = load_rpy2(), load(name)
    if family in OF_SURVREG:
        code = f"""m <- survival::survreg(survival::Surv(left, right, type = 'interval2') ~
          {SETS[name] or 1}, d, dist = '{family.replace("normal", "gaussian", family == "normal")}',
          control = survival::survreg.control(rel.tolerance = 1e-12, maxiter = 200))
        k <- seq_along(coef(m))[-1]
        c(m$loglik[2], coef(m)[1], m$scale, coef(m)[k], sqrt(diag(vcov(m)))[k])"""
    else:
        # R's search starts a tenth away from our maximum, and must come back to it.
        names = {"gamma": "shape scale", "gompertz": "shape rate"}.get(family, "mu sigma Q").split()
        start = ", ".join(
            f"{k} = {1.1 * v}" for k, v in zip(names, ours(name, family)["figures"], strict=True)
        )
        code = f"""{_OTHERS}
        s <- list({start})
        m <- suppressWarnings(fitdistrplus::fitdistcens(
          d[c('left', 'right')], '{_BY_FITDIST[family]}', start = s,
          control = list(reltol = 1e-15, maxit = 20000, parscale = abs(unlist(s)))))
        c(m$loglik, m$estimate)"""
    # In a function, so that R's global environment stays as it was.
    fit = f"function(csv) {{ d <- read.csv(text = csv); Sys.setlocale('LC_COLLATE', 'C'); {code} }}"
    loglik, *figures = robjects.r(fit)(frame.write_csv())
    return {"loglik": loglik, "figures": figures}


def gap(found: dict[str, Any], expected: dict[str, Any]) -> float:
    """Return the greatest share by which a figure differs. It is 0 if our maximum is higher."""
    if found["loglik"] > expected["loglik"] + 1e-3:
        return 0.0
    ours, theirs = (np.array([k["loglik"], *k["figures"]], float) for k in (found, expected))
    return float(np.max(np.abs(ours - theirs) / np.maximum(np.abs(theirs), 0.1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help="rewrite R's answers for the tests")
    answers, gaps = {}, []
    for name, family in cases():
        answers[f"{name}, {family}"] = expected = theirs(name, family)
        gaps.append(gap(found := ours(name, family), expected))
        logliks = f"{found['loglik']:.4f} | {expected['loglik']:.4f}"
        print(f"| {name} | {family} | {logliks} | {gaps[-1]:.1e} |")
    if parser.parse_args().record:
        RECORDED.write_text(json.dumps(answers, indent=0) + "\n")
    sys.exit(int(not max(gaps) <= MOST_GAP))


if __name__ == "__main__":
    main()
