"""Judge our NPMLE against R's, without showing R's shortfall as ours."""

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import Engine
from icfid._nonparametric.npmle.estimate import Estimate, estimate_npmle
from icfid._nonparametric.r.engines import Answer, Written, ask_r

LOGLIK_TOLERANCE = 1e-6
CDF_TOLERANCE = 1e-3
_RELATIVE_ROUNDING = 1e-12


def judge(ours: Estimate, answer: Answer) -> dict[str, float | bool]:
    order = np.argsort(answer.hi, kind="stable")
    hi = answer.hi[order]
    theirs = Estimate(
        ours.intervals, hi - np.uint32(1), hi, np.append(0, answer.mass[order].cumsum())
    )
    cuts = ours.intervals.innermost.hi
    cdf_diff = float(np.abs(ours.at_cuts(cuts) - theirs.at_cuts(cuts)).max())
    loglik = ours.loglik()
    tolerance = LOGLIK_TOLERANCE + _RELATIVE_ROUNDING * abs(loglik)
    # If R's masses have R's likelihood under our reading of the rows, both solved one problem.
    same_problem = abs(theirs.loglik() - answer.loglik) <= tolerance
    same_cdf = cdf_diff <= CDF_TOLERANCE
    r_converged = answer.converged and (same_cdf or loglik <= answer.loglik + tolerance)
    no_lower = loglik >= answer.loglik - tolerance
    return {
        "loglik": loglik,
        "loglik_r": answer.loglik,
        "max_cdf_diff": cdf_diff,
        "r_converged": r_converged,
        "agrees": same_problem and no_lower and (same_cdf or not r_converged),
    }


def check_group(
    engine: Engine, intervals: Intervals, written: Written, name: str
) -> dict[str, float | bool]:
    return judge(estimate_npmle(intervals, name), ask_r(engine, written, intervals.times, name))
