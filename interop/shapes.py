"""Check splines, the Gompertz and shapes against flexsurv, and `background` against drc.

Exit with 1 if any case disagrees. R runs as a program, so `--rscript` may name another one.
"""

import argparse
import json
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import icfid
from interop.parametric import MOST_GAP, gap, load

RECORDED = Path(__file__).with_name("shapes.json")
_SURV = "Surv(left, right, type = 'interval2')"
_CONTROL = "control = list(reltol = 1e-14, maxit = 5000, ndeps = rep(1e-5, k))"
_DISTRIBUTIONS = {"loglogistic": "llogis", "lognormal": "lnorm"}
# Each has a data set, and the arguments of `parametric`.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "spline, 1 knot": ("cosmesis", {"family": "spline", "knots": 1}),
    "spline, 3 knots": ("cosmesis", {"family": "spline", "knots": 3}),
    "spline, exact times": ("exact", {"family": "spline", "knots": 2}),
    "Gompertz": ("cosmesis", {"family": "gompertz", "covariates": "treatment"}),
    "Gompertz, falling": ("falling", {"family": "gompertz"}),
    **{
        f"shape of a {family}": (
            "cosmesis",
            {"family": family, "covariates": "treatment", "shape_covariates": "treatment"},
        )
        for family in ("weibull", "loglogistic", "lognormal", "gompertz")
    },
    "background": ("assay", {"family": "loglogistic", "background": True}),
}


def frame_of(name: str) -> pl.DataFrame:
    if name == "cosmesis":
        return load(name)
    if name == "exact":
        return icfid.simulate("right_censored", 200, rng=0).select("left", "right")
    ends = {"left": [0.0, 6, 12, 18, 24], "right": [6, 12, 18, 24, np.inf]}
    counts = np.array([30, 14, 7, 4, 45])
    if name == "assay":
        doses, dead = np.array([0.0, 1, 2, 4, 8, 16]), np.array([8, 9, 12, 24, 36, 39])
        ends = {"left": [*0 * doses, *doses], "right": [*doses, *doses + np.inf]}
        counts = np.append(dead, 40 - dead)
    return pl.DataFrame(ends, dict.fromkeys(ends, pl.Float64))[
        np.arange(counts.size).repeat(counts)
    ]


def ours(case: str) -> dict[str, Any]:
    """Return the log-likelihood, the parameters and the coefficients, as R has them."""
    name, options = CASES[case]
    with warnings.catch_warnings(action="ignore", category=icfid.DataWarning):
        model = icfid.parametric(frame_of(name), **options)
    values = [*model.parameters()["estimate"], *model.summary()["coef"]]
    knots = []
    if options["family"] == "spline":
        values, knots = np.split(np.array(values), 2)
    elif options["family"] == "lognormal":  # whose spread falls as its shape rises
        values[-1] *= -1
    return {
        "loglik": model.diagnostics()["loglik"][0],
        "figures": list(values),
        "knots": list(np.log(knots)),
    }


def _code(case: str) -> str:
    _, options = CASES[case]
    found = ours(case)
    family = options["family"]
    if "background" in options:
        return """d$dead <- !is.na(d$right); d$dose <- ifelse(d$dead, d$right, d$left)
        d$dose[is.na(d$dose)] <- 0; d$one <- 1
        m <- drc::drm(dead ~ dose, data = d, weights = one, type = 'binomial', fct = drc::LL.3u(),
          control = drc::drmc(relTol = 1e-14))
        p <- fitted(m)
        c(sum(log(ifelse(d$dead, p, 1 - p))), -coef(m)[1], coef(m)[3], coef(m)[2])"""
    if family == "spline":
        first, *inner, last = found["knots"]
        knots = f"knots = c({', '.join(map(str, inner))}), bknots = c({first}, {last})"
        fit = f"flexsurvspline({_SURV} ~ 1, data = d, {knots}, {_CONTROL})"
    else:
        spread = "sdlog" if family == "lognormal" else "shape"
        more = f", anc = list({spread} = ~treatment)" * ("shape_covariates" in options)
        model = f"{_SURV} ~ {options.get('covariates', 1)}, data = d{more}"
        fit = f"flexsurvreg({model}, dist = '{_DISTRIBUTIONS.get(family, family)}', {_CONTROL})"
    return f"library(flexsurv); k <- {len(found['figures'])}; m <- {fit}; c(m$loglik, m$res[, 1])"


def theirs(case: str, rscript: str) -> dict[str, Any]:
    frame = frame_of(CASES[case][0])
    frame = frame.with_columns(
        pl.col("left").replace(0, None), pl.col("right").replace(np.inf, None)
    )
    fit = f"suppressWarnings({{ {_code(case)} }})"
    code = f"d <- read.csv(file('stdin')); cat(format({fit}, digits = 12))"
    printed = subprocess.check_output([rscript, "-e", code], input=frame.write_csv(), text=True)
    loglik, *figures = map(float, printed.split())
    return {"loglik": loglik, "figures": figures}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help="rewrite R's answers for the tests")
    parser.add_argument("--rscript", default="Rscript")
    given = parser.parse_args()
    answers = {case: theirs(case, given.rscript) for case in CASES}
    gaps = []
    for case, expected in answers.items():
        gaps.append(gap(found := ours(case), expected))
        print(f"| {case} | {found['loglik']:.5f} | {expected['loglik']:.5f} | {gaps[-1]:.1e} |")
    if given.record:
        RECORDED.write_text(json.dumps(answers, indent=0) + "\n")
    sys.exit(int(not max(gaps) <= MOST_GAP))


if __name__ == "__main__":
    main()
