"""Check `subgroups` against `coxph`, and `design_strata` against R's survey package."""

import io
import sys

import numpy as np
import polars as pl

import icfid
from benchmarks.common.surveys import DESIGN, TRUTH, two_stage
from icfid._nonparametric.r.session import load_rpy2

MOST_GAP = 0.05  # in standard errors; or as a share of one; or between two p-values
OF_COLON = ["sex", "obstruct", "perfor", "adhere", "differ", "extent", "surg", "node4"]
_DESIGN = "svydesign(~unit, strata = ~stratum, weights = ~weight, nest = TRUE, data = d)"


def in_r(code: str, frame: pl.DataFrame | None = None) -> list:
    """Run code on the frame, as `d`, with both packages attached."""
    start = "suppressMessages({library(survival); library(survey)})"
    body = f"{start}; if (nzchar(text)) d <- read.csv(text = text); {code}"
    return list(
        load_rpy2().r(f"function(text) {{ {body} }}")("" if frame is None else frame.write_csv())
    )


def r_data(expression: str) -> pl.DataFrame:
    lines = in_r(f"capture.output(write.csv({expression}, na = '', row.names = FALSE))")
    return pl.read_csv(io.StringIO("\n".join(lines)))


def colon() -> pl.DataFrame:
    """Deaths, under observation and under levamisole with fluorouracil."""
    deaths = r_data("subset(colon, etype == 2 & rx != 'Lev')")
    return deaths.icfid.from_right_censored("time", "status")


def subgroup_gaps() -> dict[str, float]:
    frame = colon().with_columns(treated=(pl.col("rx") != "Obs").cast(int))
    table = icfid.subgroups(frame, treatment="rx", reference="Obs", by=OF_COLON)
    ratio_gaps = []
    p_gaps = []
    for name in OF_COLON:
        ours = table.filter(pl.col("variable") == name, pl.col("level") != "(missing)")
        each = f"""sapply(split(d, d${name}), function(part) {{
          m <- suppressWarnings(coxph(Surv(time, status) ~ treated, part))
          c(coef(m), sqrt(vcov(m))) }})"""
        coef, error = np.reshape(in_r(f"c({each})", frame), (-1, 2)).T
        ratio_gaps += list(np.abs(np.log(ours["estimate"].to_numpy()) - coef) / error)
        together = f"""
          m <- suppressWarnings(coxph(Surv(time, status) ~ treated * strata({name}), d))
          b <- coef(m)[-1]
          pchisq(c(b %*% solve(vcov(m)[-1, -1], b)), length(b), lower.tail = FALSE)"""
        p_gaps.append(abs(ours["p_interaction"][0] - in_r(together, frame)[0]))
    return {"colon, a ratio": np.nanmax(ratio_gaps), "colon, a p of interaction": max(p_gaps)}


def _error_gap(model: icfid.Cox, theirs: list[float]) -> float:
    return float(np.abs(model.summary()["std_error"].to_numpy() / theirs - 1).max())


def survey_gaps() -> dict[str, float]:
    gaps = {}
    fit = "SE(svycoxph(Surv(left, is.finite(right)) ~ exposed + region, {}))"
    for strata, units in ((15, 2), (8, 5)):
        frame = two_stage(np.random.default_rng(0), strata, units, has_one_visit=False)
        model = icfid.cox(frame, covariates=list(TRUTH), **DESIGN)
        gaps[f"{strata} strata of {units} units"] = _error_gap(
            model, in_r(fit.format(_DESIGN), frame)
        )
    model = icfid.cox(frame, covariates=list(TRUTH), **DESIGN | {"cluster": None})
    gaps["strata of subjects"] = _error_gap(
        model, in_r(fit.format(_DESIGN.replace("~unit", "~1")), frame)
    )

    weibull = "SE(svysurvreg(Surv(left, is.finite(right)) ~ exposed + region, {}))[2:3]"
    model = icfid.parametric(frame, family="weibull", covariates=list(TRUTH), **DESIGN)
    gaps["a Weibull"] = _error_gap(model, in_r(weibull.format(_DESIGN), frame))

    # With one common visit, proportional hazards are a binary model with the cloglog link.
    nhanes = r_data("local({data(nhanes, envir = environment()); na.omit(nhanes)})")
    nhanes = nhanes.rename({"SDMVPSU": "unit", "SDMVSTRA": "stratum", "WTMEC2YR": "weight"})
    seen = nhanes.with_columns(visit=1).icfid.from_current_status("visit", "HI_CHOL")
    binary = f"SE(svyglm(HI_CHOL ~ RIAGENDR, {_DESIGN}, family = quasibinomial('cloglog')))[2]"
    model = icfid.cox(seen, covariates="RIAGENDR", **DESIGN)
    return gaps | {"nhanes": _error_gap(model, in_r(binary, nhanes))}


def main() -> int:
    gaps = subgroup_gaps() | survey_gaps()
    print("| Case | Largest gap |\n|---|---|")
    for name, gap in gaps.items():
        print(f"| {name} | {gap:.4f} |")
    return int(max(gaps.values()) > MOST_GAP)


if __name__ == "__main__":
    sys.exit(main())
