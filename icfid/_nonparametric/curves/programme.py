"""Solve the paper's quadratic programme as written, with cvxpy."""

from dataclasses import replace

import numpy as np

from icfid._core.errors import import_extra
from icfid._core.types import FloatArray
from icfid._nonparametric.curves.curves import Curves
from icfid._nonparametric.curves.ends import place_ends
from icfid._nonparametric.curves.storage import Block, Polylines

_UNKNOWNS_PER_PROBLEM = 2_000


def solve_programme(low: FloatArray, high: FloatArray, ends: FloatArray) -> FloatArray:
    """Minimise each row's sum of squared steps, between its bounds and its two fixed ends."""
    cvxpy = import_extra("cvxpy", 'solver="cvxpy"')
    inner = cvxpy.Variable(low.shape)
    whole = cvxpy.hstack([ends[:, :1], inner, ends[:, 1:]])
    # The factor brings the multipliers to order one, where the tolerances mean what they say.
    roughness = low.shape[1] * cvxpy.sum_squares(whole[:, 1:] - whole[:, :-1])
    problem = cvxpy.Problem(cvxpy.Minimize(roughness), [inner >= low, inner <= high])
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-14, tol_gap_rel=1e-14, tol_feas=1e-12)
    if problem.status != "optimal":
        raise RuntimeError(f'cvxpy ended with status {problem.status!r}. Use solver="string".')
    # The solver meets its constraints only to its tolerance.
    solution = np.maximum.accumulate(np.clip(inner.value, low, high), axis=1)
    return np.hstack([ends[:, :1], solution, ends[:, 1:]])


def _with_solved_curves(curves: Curves, block: Block) -> Block:
    grid = curves.axis.default_times()
    alone = replace(curves, blocks=(block,))
    low, high = alone.cdf("lower", grid).T, alone.cdf("upper", grid).T
    ends = place_ends(curves.axis, block.F_L, block.F_U, block.uniforms).T
    batch = max(1, _UNKNOWNS_PER_PROBLEM // grid.size)
    batches = (slice(start, start + batch) for start in range(0, block.draws, batch))
    solved = np.vstack([solve_programme(low[rows], high[rows], ends[rows]) for rows in batches])
    positions = np.tile(np.arange(-1.0, grid.size + 1.0), block.draws)
    polylines = Polylines(np.arange(block.draws + 1) * (grid.size + 2), positions, solved.ravel())
    return block._replace(F_I=polylines)


def solved_by_cvxpy(curves: Curves) -> Curves:
    """Replace each draw's string by cvxpy's answer for the same bounds and ends."""
    return replace(curves, blocks=tuple(_with_solved_curves(curves, b) for b in curves.blocks))
