"""The NPMLE beside `icenReg::ic_np`, on scenario 4."""

from collections.abc import Callable

import polars as pl

import icfid
from benchmarks.harness import print_machine, print_table, seconds
from icfid._nonparametric.r.session import load_rpy2

# Timed inside R, so that moving the data there is not counted against it.
_IC_NP = """
    function(left, right) {
      ends <- cbind(left, right)
      time <- system.time(fit <- icenReg::ic_np(ends))[["elapsed"]]
      c(time, fit$llk)
    }"""


def find_peer() -> Callable[[pl.DataFrame], tuple[float, float]] | None:
    try:
        r = load_rpy2()
    except ImportError as error:
        print(f"icenReg is left out: {error}")
        return None
    if not r.baseenv["requireNamespace"]("icenReg", quietly=True)[0]:
        print("icenReg is left out: it is not installed.")
        return None
    fit = r.r(_IC_NP)
    return lambda frame: tuple(fit(*(r.FloatVector(frame[c].to_list()) for c in ("left", "right"))))


def main() -> None:
    print_machine()
    peer, rows = find_peer(), []
    icfid.npmle(icfid.simulate(4, 100, rng=0))  # compile
    for n in (10_000, 100_000, 1_000_000):
        frame = icfid.simulate(4, n, rng=0)
        ours, loglik = seconds(lambda f=frame: icfid.npmle(f)), icfid.npmle(frame)["loglik"][0]
        beside = ["", "", ""]
        if peer is not None:
            theirs, their_loglik = sorted(peer(frame) for _ in range(3))[1]
            beside = [f"{theirs:.3g}", f"{theirs / ours:.1f}", f"{loglik - their_loglik:+.0e}"]
        rows.append([f"{n:,}", f"{ours:.3g}", *beside])
    print_table(["n", "icfid (s)", "icenReg (s)", "Ratio", "Log-likelihood, ours minus its"], rows)


if __name__ == "__main__":
    main()
