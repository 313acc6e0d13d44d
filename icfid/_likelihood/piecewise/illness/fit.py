"""Fit the illness-death model, and hold what inference needs of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.machine import require_memory
from icfid._core.progress import progress_bar
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.piecewise.causes.joint import JointProblem, kept_for_a_guess
from icfid._likelihood.piecewise.fitting import StratumFit, fit_kernel, uncertainty_of
from icfid._likelihood.piecewise.illness.layout import Histories, IllnessLayout
from icfid._likelihood.piecewise.illness.likelihood import Courses, Paths, Totals, add_courses
from icfid._likelihood.piecewise.likelihood import risks_of
from icfid._likelihood.piecewise.model import Baseline, Hazard, Model, first_visit_of
from icfid._likelihood.scored import CoefficientFit, Uncertainty


@dataclass(frozen=True)
class IllnessStratum:
    """`sharing` has a row for each transition, with a 1 at the set of coefficients that it has."""

    layout: IllnessLayout
    sharing: FloatArray

    @property
    def x(self) -> FloatArray:
        return self.layout.courses.x

    @property
    def offsets(self) -> FloatArray:
        return np.zeros((2, self.sharing.shape[1] * self.x.shape[1]))

    def thinned(self) -> "IllnessStratum":
        layout = self.layout
        is_kept = kept_for_a_guess(len(self.x))
        columns: Any = (column[is_kept] for column in layout.courses)
        fewer = layout._replace(courses=Courses(*columns), exposure=layout.exposure[is_kept])
        return replace(self, layout=fewer)

    def _totals(self, betas: FloatArray, h: FloatArray, *, by_row: bool) -> tuple[float, Totals]:
        """Add the time up to each row's `left`, in which it outlasted the first two hazards."""
        courses = self.layout.courses
        rates = self.layout.rates(h)
        risks = risks_of(self.x @ betas.T)
        totals = Totals.zero(courses, h.size + 1, by_row=by_row)
        loglik = add_courses(courses, rates, risks, Paths.for_rates(rates), totals)
        for c, at in enumerate(np.arange(rates.rate.size).reshape(3, -1)[:2]):
            risk = courses.weight * risks[:, c]
            by_piece = np.vstack([risk, self.x.T * risk]) @ self.layout.exposure * rates.rate[c]
            accrued = risk * (self.layout.exposure @ rates.rate[c])
            loglik -= accrued.sum()
            totals.score[at] -= by_piece[0]
            totals.information[at, at] += by_piece[0]
            totals.with_beta[c][:, at] += by_piece[1:]
            totals.row_scores[:, c] -= accrued
            totals.row_information[:, c, c] += accrued
            if by_row:
                totals.by_row[:, at] -= risk[:, None] * self.layout.exposure * rates.rate[c]
        return loglik, totals

    def derivatives(self, beta: FloatArray, theta: FloatArray) -> tuple[Any, ...]:
        """Return the log-likelihood; then score and information: in beta, in theta, shared."""
        x = self.x
        sharing = self.sharing
        is_free = self.layout.is_free
        h = np.exp(theta + self.layout.log_lengths)
        loglik, totals = self._totals(sharing @ beta, h, by_row=False)
        by_set = sharing.T @ totals.row_information @ sharing
        on_beta = np.block([[(x.T * one) @ x for one in line] for line in by_set.T])
        upper = totals.information[np.ix_(is_free, is_free)]
        return (
            loglik,
            ((totals.row_scores @ sharing).T @ x).ravel(),
            on_beta,
            totals.score[is_free],
            upper + np.triu(upper, 1).T,
            np.tensordot(sharing.T, totals.with_beta, 1).reshape(-1, h.size + 1).T[is_free],
        )

    def scores(self, betas: FloatArray, h: FloatArray) -> Any:
        by_row = self._totals(betas, h, by_row=True)[1].by_row
        return scipy.sparse.csr_array(by_row)[:, np.flatnonzero(self.layout.is_free)]


@dataclass(frozen=True, kw_only=True)
class IllnessBaseline(Baseline):
    """Its `hazards` are the two that end the well state. Its slots are its parameters."""

    stratum: IllnessStratum
    h: FloatArray
    after_illness: Hazard
    last_visit: float
    last_event: float  # of any kind

    @property
    def of_which_cause(self) -> FloatArray:
        of_rates = np.eye(3).repeat(self.after_illness.h.size, axis=0)
        return np.pad(of_rates, ((0, self.h.size - len(of_rates)), (0, 0)))

    @cached_property
    def at_slots(self) -> FloatArray:
        return np.eye(self.h.size)


@dataclass(frozen=True)
class IllnessModel(Model):
    """Its `rows` are those of either event. A common ratio stands twice in `beta`."""

    baselines: Sequence[IllnessBaseline]

    @property
    def betas(self) -> FloatArray:
        return self.beta.reshape(3, self.center.size)

    @property
    def df(self) -> float:
        sets: int = self.baselines[0].stratum.sharing.shape[1]
        return super().df - (3 - sets) * self.center.size

    @cached_property
    def scores(self) -> Any:
        return self.of_all_strata([one.stratum.scores(self.betas, one.h) for one in self.baselines])


def _baseline(
    histories: Histories,
    index: IntArray,
    stratum: IllnessStratum,
    fit: StratumFit,
    of_beta: FloatArray,
) -> IllnessBaseline:
    layout = stratum.layout
    uncertainty = uncertainty_of(fit.h, fit.parts)
    moves = uncertainty.inverse @ layout.loose_pulls
    uncertainty = uncertainty._replace(between=uncertainty.between + moves @ moves.T)
    *ends_of_well, after_illness = (
        Hazard(pieces, h, np.arange(h.size))
        for pieces, h in zip(
            layout.pieces, fit.h[: 3 * layout.pieces[0].size].reshape(3, -1), strict=True
        )
    )
    rows = histories.rows.take(index)
    ends = np.append(rows.right, histories.of_death.right[index])
    return IllnessBaseline(
        fit.profile_jacobian,
        partial(Uncertainty._make, uncertainty),
        ends_of_well,
        index,
        first_visit_of(histories.rows, index, after_illness.pieces.edges[0]),
        is_finished=bool(histories.died[index].all()),
        are_apart=False,
        with_beta=moves @ of_beta.T,
        stratum=stratum,
        h=fit.h,
        after_illness=after_illness,
        last_visit=float(np.where(rows.had_event, rows.right, rows.left).max()),
        last_event=float(ends[ends < np.inf].max(initial=0.0)),
    )


def _fit_together(
    histories: Histories,
    indexes: Sequence[IntArray],
    sharing: FloatArray,
    prior: FloatArray,
    is_markov: bool,
) -> tuple[CoefficientFit, list[IllnessBaseline]]:
    strata = [
        IllnessStratum(IllnessLayout.of(histories.take(index), is_markov=is_markov), sharing)
        for index in indexes
    ]
    sizes = [stratum.layout.guess.size for stratum in strata]
    require_memory(300.0 * sum(sizes) * max(sizes), "The baselines", "Give fewer strata.")
    sets, p = sharing.shape[1], histories.rows.covariates.shape[1]
    with progress_bar("Fitting illness and death", "steps") as bar:
        kernel = JointProblem([k.layout for k in strata], prior, strata, (sets, p), bar.update)
        fit, fits = fit_kernel(
            kernel, lambda: scipy.linalg.block_diag(*[histories.rows.correlations()] * sets)
        )
    to_each = np.kron(sharing, np.eye(p))
    back = (to_each / to_each.sum(axis=0)).T
    between = fit.between
    baselines = []
    for index, stratum, one in zip(indexes, strata, fits, strict=True):
        moves = -fit.inverse @ one.profile_jacobian.T @ stratum.layout.loose_pulls
        between = between + moves @ moves.T
        for_each = one._replace(profile_jacobian=one.profile_jacobian @ back)
        baselines.append(_baseline(histories, index, stratum, for_each, to_each @ moves))
    return replace(
        fit,
        beta=to_each @ fit.beta,
        inverse=to_each @ fit.inverse @ to_each.T,
        between=to_each @ between @ to_each.T,
        prior=prior @ back,
        is_separated=to_each @ fit.is_separated > 0,
    ), baselines


def fit_transitions(
    of_either: Model,
    histories: Histories,
    sharing: FloatArray,
    priors: Sequence[FloatArray],
    *,
    is_markov: bool,
) -> IllnessModel:
    """Each set of coefficients has its `priors`, as `fit_model` takes them."""
    rows = histories.rows
    require_memory(1500.0 * rows.left.size, "The model", "Fit fewer rows.")
    x = of_either.standardised(rows.covariates)
    histories = histories._replace(rows=rows._replace(covariates=x))
    prior = scipy.linalg.block_diag(*(one / of_either.scale for one in priors))
    indexes = [one.index for one in of_either.baselines]
    # With no covariates, strata share nothing, not even their smoothness.
    lots = [indexes] if x.size else [[index] for index in indexes]
    fits, baselines = zip(
        *(_fit_together(histories, lot, sharing, prior, is_markov) for lot in lots), strict=True
    )
    is_found, is_direct, _ = histories.transitions
    changes = CoefficientFit.joined(fits).fields | {
        "scale": np.tile(of_either.scale, 3),
        "baselines": [one for lot in baselines for one in lot],
        "cause": is_found + 2 * is_direct,
    }
    return IllnessModel(**of_either.shared | changes)
