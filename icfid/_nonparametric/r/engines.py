"""Ask an R package for its NPMLE.

The NPMLE depends only on the order of the end points, so R is given their ranks. Both packages
open an interval by adding an epsilon to it, which close or negative times would defeat.
"""

from typing import Any, NamedTuple

import numpy as np

from icfid._core.machine import require_memory
from icfid._core.types import BoolArray, Engine, FloatArray, IndexArray, IntArray
from icfid._nonparametric.r.session import R_LOCK, start_r

# Both functions return masses, the right end of each one's interval, and whether that is closed.
_SOURCE: dict[Engine, str] = {
    "interval": """
        function(left, right, left_in, right_in, count) {
          row <- rep(seq_along(count), count)
          fit <- interval::icfit(left[row], right[row], Lin = left_in[row], Rin = right_in[row])
          list(
            as.numeric(fit$pf),
            as.numeric(matrix(fit$intmap, nrow = 2)[2, ]),
            as.numeric(matrix(attr(fit$intmap, "LRin"), nrow = 2)[2, ]),
            sum(log(as.matrix(fit$A) %*% fit$pf)),
            fit$converge && fit$message == "normal convergence"
          )
        }""",
    "npsurv": """
        function(left, right, count) {
          # npsurv fails on one distinct row. A row that holds all others has probability 1.
          rows <- rbind(cbind(left, right), c(0, max(right) + 1))
          fit <- npsurv::npsurv(rows, w = c(count, 1), maxit = 1000, tol = 1e-10)
          list(fit$f$p, fit$f$right, rep(1, length(fit$f$p)), fit$ll, as.logical(fit$convergence))
        }""",
}


class Answer(NamedTuple):
    """It has R's masses, the cut at which each one's interval ends, and R's account of them."""

    mass: FloatArray
    hi: IndexArray
    loglik: float
    converged: bool


class Written(NamedTuple):
    """This holds rows as the caller wrote them, with -inf and inf for open ends.

    R is given these, and not icfid's reading of them, so that a misreading shows as a disagreement.
    """

    left: FloatArray
    right: FloatArray
    left_open: BoolArray
    right_closed: BoolArray
    subjects: IntArray


def call_r(
    engine: Engine,
    source: str,
    ends: list[Any],
    brackets: list[BoolArray],
    count: FloatArray,
    name: str,
) -> list[Any]:
    with R_LOCK:
        robjects = start_r(engine)
        with robjects.default_converter.context():
            arguments = [robjects.FloatVector(np.asarray(end, float).tolist()) for end in ends]
            arguments += [robjects.BoolVector(bracket.tolist()) for bracket in brackets]
            # In the base environment, no name of the user's can stand in for one of R's.
            base = robjects.baseenv
            function = base["eval"](base["parse"](text=source), base)
            try:
                result = function(*arguments, robjects.FloatVector(count.tolist()))
            except robjects.rinterface.embedded.RRuntimeError as error:
                raise RuntimeError(f"The R package {engine} failed on {name}: {error}") from error
            return [np.array(list(part)) for part in result]


def ask_r(engine: Engine, written: Written, times: FloatArray, name: str) -> Answer:
    """The answer's cuts are those of `times`."""
    distinct, ranks = np.unique(
        [*written.left, *written.right, -np.inf, np.inf], return_inverse=True
    )
    left, right = ranks[:-2].reshape(2, -1)
    cuts = [2 * right + written.right_closed, 2 * left + written.left_open]
    (hi, lo), row = np.unique(cuts, axis=1, return_inverse=True)
    count = np.bincount(row.ravel(), written.subjects).astype(float)
    rows = count.sum() if engine == "interval" else count.size
    innermost = np.unique(hi.searchsorted(lo, "right")).size
    require_memory(
        48.0 * rows * innermost + 200.0 * rows,
        f"R's dense matrices for {name}",
        "Check a random sample of the rows.",
    )
    if engine == "interval":
        ends = [lo // 2, np.where(distinct[hi // 2] == np.inf, np.inf, hi // 2)]
        mass, rank, is_closed, loglik, converged = call_r(
            engine, _SOURCE[engine], ends, [lo % 2 == 0, hi % 2 == 1], count, name
        )
        cut = 2 * rank + is_closed
    else:
        # npsurv has no brackets. Counted in cuts, every row is (L, R].
        mass, cut, _, loglik, converged = call_r(engine, _SOURCE[engine], [lo, hi], [], count, name)
    cut = np.minimum(cut, 2 * (distinct.size - 1)).astype(np.int64)
    ours = 2 * times.searchsorted(distinct[cut // 2]) + cut % 2
    return Answer(mass, ours.astype(np.uint32), float(loglik[0]), bool(converged[0]))
