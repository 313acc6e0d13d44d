"""Ask R for a cause's cumulative incidence, and judge our NPMLE against it.

R is given each end as its cut, so that every row is (L, R], and the others' causes as one.
"""

import numpy as np

from icfid._core.folding import of_any_cause, with_competitors
from icfid._core.intervals import Intervals
from icfid._core.machine import require_memory
from icfid._core.types import Engine
from icfid._nonparametric.npmle.estimate import estimate_npmle
from icfid._nonparametric.r.check import CDF_TOLERANCE, LOGLIK_TOLERANCE
from icfid._nonparametric.r.engines import call_r

# Each returns the cuts at which the incidence rises, the rises, the log-likelihood, and whether it
# converged. A row's cause is 0 for none, 1 for this one and 2 for another.
_SOURCE = {
    "survival": """
        function(lo, hi, cause, count) {
          y <- survival::Surv(ifelse(cause > 0, hi, lo), factor(cause, 0:2))
          fit <- survival::survfit(y ~ 1, weights = count, se.fit = FALSE)
          incidence <- matrix(fit$pstate, ncol = 3)[, 2]
          list(fit$time, diff(c(0, incidence)), NaN, TRUE)
        }""",
    "MLEcens": """
        function(lo, hi, cause, count) {
          rows <- cbind(lo, hi, ifelse(cause == 2, 1.5, 0.5), ifelse(cause == 1, 1.4, 2.4))
          fit <- MLEcens::computeMLE(rows[rep(seq_along(count), count), , drop = FALSE],
                                     B = c(0, 1), max.outer = 5000)
          rects <- matrix(fit$rects, ncol = 4)
          list(rects[, 2], fit$p * (rects[, 4] < 1.5), fit$llh, as.logical(fit$conv))
        }""",
}


def check_cause(engine: Engine, rows: Intervals, name: str) -> dict[str, float | bool]:
    pooled = of_any_cause(rows)
    competing = with_competitors(rows)
    if engine == "survival" and pooled.has_gaps:
        raise ValueError('engine="survival" needs exact or right-censored rows. Use "MLEcens".')
    if engine == "MLEcens":
        needed = 24.0 * pooled.n * pooled.count.size
        require_memory(
            needed, f"R's dense matrices for {name}", "Check a random sample of the rows."
        )
    cause = (pooled.right < np.inf) * (1 + (0 if competing is None else competing.is_other))
    cuts, rises, (loglik_r,), (converged,) = call_r(
        engine, _SOURCE[engine], [pooled.lo, pooled.hi, cause], [], pooled.count.astype(float), name
    )
    ours = estimate_npmle(rows, name)
    order = np.argsort(cuts)
    # Only at the end of an innermost interval do all NPMLEs agree.
    at = ours.hi[ours.right < np.inf]
    theirs = np.append(0.0, rises[order].cumsum())[cuts[order].searchsorted(at, "right")]
    cdf_diff = float(np.abs(ours.at_cuts(at) - theirs).max(initial=0.0))
    loglik = ours.loglik()
    same_loglik = not abs(loglik - loglik_r) > LOGLIK_TOLERANCE * max(1.0, abs(loglik) / 1e3)
    return {
        "loglik": loglik,
        "loglik_r": float(loglik_r),
        "max_cdf_diff": cdf_diff,
        "r_converged": bool(converged),
        "agrees": cdf_diff <= CDF_TOLERANCE and same_loglik if converged else loglik >= loglik_r,
    }
