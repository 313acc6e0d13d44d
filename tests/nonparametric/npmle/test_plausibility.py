"""Proposition 3.1: the mode of the fiducial distribution is the NPMLE."""

from math import inf

import cvxpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import icfid
from icfid._nonparametric.sampler.by_rows import ByRows
from icfid._nonparametric.sampler.protocol import Slice
from tests.helpers import CLOSED, THIN, Z, interval_rows, intervals_of, rows_frame
from tests.oracle import precedence


def atoms_and_membership(rows, closed):
    """Every end point and a point in every gap, and which rows hold each."""
    ends = np.unique([end for row in rows for end in row if np.isfinite(end)])
    atoms = np.unique(np.concatenate([ends, ends + 0.1, ends[:1] - 0.1]))
    atoms = atoms[atoms >= (0 if ends[0] >= 0 else -inf)]
    left, right = np.array(rows).T[:, :, None]
    open_start = (left == 0) & (ends[0] >= 0) & (right > 0).all()
    after = (atoms > left) | (atoms == left) & ((closed in ("left", "both")) | open_start)
    before = (atoms < right) | (atoms == right) & (closed in ("right", "both"))
    return atoms, np.where(left == right, atoms == left, after & before)


def log_plausibility(rows, closed, atoms, masses):
    heights = np.append(0, np.cumsum(masses) / np.sum(masses))
    found = icfid.plausibility(
        rows_frame(rows), closed=closed, cdf=lambda t: heights[np.searchsorted(atoms, t, "right")]
    )
    return found["log_plausibility"][0]


@given(interval_rows(negative=True), st.sampled_from(CLOSED))
def test_the_most_plausible_f_has_the_npmles_likelihood(rows, closed):
    atoms, holds = atoms_and_membership(rows, closed)
    masses = cvxpy.Variable(atoms.size, nonneg=True)
    objective = cvxpy.Maximize(cvxpy.sum(cvxpy.log(holds.astype(float) @ masses)))
    best = cvxpy.Problem(objective, [cvxpy.sum(masses) == 1]).solve(solver="CLARABEL")
    loglik = icfid.npmle(rows_frame(rows), closed=closed)["loglik"][0]
    assert loglik == pytest.approx(best, abs=1e-5)
    found = log_plausibility(rows, closed, atoms, masses.value.clip(0))
    assert loglik - 1e-5 <= found <= loglik + 1e-9


@given(interval_rows(negative=True), st.sampled_from(CLOSED), st.data())
def test_no_f_is_more_plausible(rows, closed, data):
    atoms, holds = atoms_and_membership(rows, closed)
    masses = np.array([data.draw(st.floats(0.001, 1)) for _ in atoms])
    found = log_plausibility(rows, closed, atoms, masses)
    assert found == pytest.approx(np.log(holds @ masses / masses.sum()).sum(), abs=1e-8)
    assert found <= icfid.npmle(rows_frame(rows), closed=closed)["loglik"][0] + 1e-9


def test_draws_allow_each_f_in_proportion_to_its_likelihood():
    rows, size = [(0, 2), (1, 3), (2, inf), (1, 2)], 100_000
    intervals, u = intervals_of(rows), np.empty((size, 4))
    source = ByRows.starter(intervals)(0, np.random.SeedSequence(0))
    for draw in range(size):
        source.run(Slice(0, THIN, THIN, 1, 0))
        u[draw] = source._u
    # The constant is one over the volume of the u that keep the order.
    cube = np.random.default_rng(0).random((2_000_000, 4))
    volume = np.all(
        [cube[:, i] < cube[:, j] for i, j in np.argwhere(precedence(rows))], axis=0
    ).mean()
    left, right = intervals.left, intervals.right
    for law in (
        stats.expon(scale=2),
        stats.uniform(1, 1.5),
        stats.gamma(4, scale=0.5),
        stats.expon(),
    ):
        frequency = ((law.cdf(left) < u) & (u <= law.cdf(right))).all(axis=1).mean()
        likelihood = np.exp(icfid.plausibility(rows_frame(rows), cdf=law.cdf).item())
        expected = likelihood / volume
        error = expected * np.sqrt((1 / expected - 1) / size + (1 / volume - 1) / len(cube))
        assert frequency == pytest.approx(expected, abs=Z * error)


def test_a_continuous_f_cannot_explain_an_exact_row():
    frame = rows_frame([(t, t) for t in np.linspace(0.1, 3, 30)]).with_row_index()
    found = icfid.plausibility(frame, by="index", cdf=stats.expon.cdf)
    assert (found["log_plausibility"] == -inf).all()


@pytest.mark.parametrize(
    ("cdf", "message"),
    [
        (stats.expon.sf, "survival function"),
        (lambda t: t, "not a probability"),
        (np.sum, "one value"),
    ],
)
def test_what_is_no_distribution_function_is_refused(cosmesis, cdf, message):
    with pytest.raises(ValueError, match=message):
        icfid.plausibility(cosmesis, cdf=cdf)
