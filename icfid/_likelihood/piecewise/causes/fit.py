"""Fit a proportional hazards model for each competing cause, and hold them as one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.machine import require_memory
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.piecewise.causes.joint import JointProblem, JointStratum
from icfid._likelihood.piecewise.causes.layout import JointLayout
from icfid._likelihood.piecewise.fitting import Averaged, Uncertainty, uncertainty_of
from icfid._likelihood.piecewise.influence import Influence
from icfid._likelihood.piecewise.model import Hazard, Model, fit_model
from icfid._likelihood.piecewise.penalty import Penalty
from icfid._likelihood.piecewise.problem import climb, flat_directions
from icfid._likelihood.rows import Rows


class Hazards(NamedTuple):
    """These are one stratum's baselines. Its parameters are the log h of each cause's `cells`.

    If the causes were fitted apart, each has a function for what one more event would add to H.
    """

    of_causes: list[Hazard]
    cells: list[IntArray]
    profile_slopes: FloatArray
    uncertainty: Uncertainty
    next_jumps: Sequence[Callable[[FloatArray], FloatArray]] = ()

    @property
    def h(self) -> FloatArray:
        return np.concatenate(
            [one.h[own] for one, own in zip(self.of_causes, self.cells, strict=True)]
        )

    @property
    def of_which_cause(self) -> FloatArray:
        """Return a row for each parameter, with a 1 in its cause's column."""
        return np.eye(len(self.cells)).repeat([own.size for own in self.cells], axis=0)

    def by_cause(self, values: FloatArray) -> list[FloatArray]:
        """Spread rows that are by parameter over each cause's pieces."""
        parts = np.split(values, np.cumsum([own.size for own in self.cells])[:-1])
        found = [np.zeros((one.h.size, values.shape[1])) for one in self.of_causes]
        for every, own, part in zip(found, self.cells, parts, strict=True):
            every[own] = part
        return found


@dataclass(frozen=True)
class CausesModel:
    """`of_any_cause` has the rows, and their standardised covariates. `beta` runs by cause.

    `scores` gives each cause's sparse scores, of each row in H at the edges of the pieces.
    With covariates, it keeps the causes' models if they were fitted `apart`, or else its strata.
    """

    of_any_cause: Model
    cause: IntArray
    beta: FloatArray
    inverse: FloatArray
    between: FloatArray
    baselines: list[Hazards]
    loglik: float
    is_separated: BoolArray
    converged: bool
    prior: FloatArray
    scores: Callable[[], list[Any]]
    apart: Sequence[Model] = ()
    jointly: Sequence[JointStratum] = ()

    @property
    def causes(self) -> int:
        return len(self.baselines[0].of_causes)

    @property
    def scale(self) -> FloatArray:
        return np.tile(self.of_any_cause.scale, self.causes)

    @property
    def df(self) -> float:
        return self.beta.size + sum(one.uncertainty.df for one in self.baselines)

    @cached_property
    def last_events(self) -> FloatArray:
        """Return the time by which all known events had come, by stratum and cause."""
        rows = self.of_any_cause.rows
        lasts = np.full((len(self.baselines), self.causes + 1), -np.inf)
        np.maximum.at(lasts, (rows.stratum, self.cause), rows.right)
        return lasts[:, 1:]


def censoring_others(rows: Rows, is_own: BoolArray) -> Rows:
    """Return the rows, with an event of another cause censored at its right end."""
    is_other = rows.had_event & ~is_own
    return rows._replace(
        left=np.where(is_other, rows.right, rows.left),
        right=np.where(is_other, np.inf, rows.right),
        left_open=rows.left_open | is_other,
    )


def _scores_apart(models: Sequence[Model]) -> list[Any]:
    return [Influence.of(model).by_slot for model in models]


def _apart(of_any: Model, cause: IntArray, knots: Any, priors: Sequence[FloatArray]) -> CausesModel:
    from scipy.linalg import block_diag

    rows = of_any.rows
    models = [
        fit_model(censoring_others(rows, cause == c), knots, prior)
        for c, prior in enumerate(priors, 1)
    ]
    baselines = []
    for s, own in enumerate(zip(*(model.baselines for model in models), strict=True)):
        *matrices, df = zip(*(one.uncertainty for one in own), strict=True)
        inverse, between, of_bias = (block_diag(*blocks) for blocks in matrices)
        slopes = block_diag(*(one.profile_slopes for one in own))
        cells = [np.arange(one.h.size) for one in own]
        uncertainty = Uncertainty(inverse, between, of_bias, sum(df))
        next_jumps = [partial(model.jump_of_one_event, s) for model in models]
        baselines.append(Hazards(list(own), cells, slopes, uncertainty, next_jumps))
    return CausesModel(
        of_any_cause=of_any,
        cause=cause,
        beta=np.concatenate([model.beta for model in models]),
        inverse=block_diag(*(model.inverse for model in models)),
        between=block_diag(*(model.between for model in models)),
        baselines=baselines,
        loglik=sum(model.loglik for model in models),
        is_separated=np.concatenate([model.is_separated for model in models]),
        converged=all(model.converged for model in models),
        prior=block_diag(*priors),
        scores=partial(_scores_apart, models),
        apart=models,
    )


def _of_all_strata(of_any: Model, scores: Sequence[Callable[[], list[Any]]]) -> list[Any]:
    from scipy.sparse import block_diag

    order = np.argsort(np.concatenate([baseline.index for baseline in of_any.baselines]))
    found = [own() for own in scores]
    return [block_diag(blocks, format="csr")[order] for blocks in zip(*found, strict=True)]


def _fit_together(problem: JointProblem) -> Averaged:
    layouts, size = [stratum.layout for stratum in problem.strata], problem.prior.shape[1]
    return Averaged.over_smoothness(
        lambda bands, start: climb(
            partial(problem.at, bands), size, start, bend=partial(problem.along_ridge, bands)
        ),
        np.concatenate([np.zeros(size), *(layout.guess for layout in layouts)]),
        Penalty(*map(np.hstack, zip(*(layout.penalty for layout in layouts), strict=True))),
        np.concatenate([layout.log_lengths for layout in layouts]),
    )


def _jointly(
    of_any: Model, cause: IntArray, knots: Any, priors: Sequence[FloatArray]
) -> CausesModel:
    from scipy.linalg import block_diag

    rows = of_any.rows._replace(covariates=of_any.standardised(of_any.rows.covariates))
    shape, strata = (len(priors), of_any.beta.size), []
    for baseline in of_any.baselines:
        own = rows.take(baseline.index)
        layout = JointLayout.of(own, cause[baseline.index], len(priors), knots)
        strata.append(JointStratum(layout, own.covariates, own.weight))
    sizes = [stratum.layout.guess.size for stratum in strata]
    require_memory(200.0 * sum(sizes) * max(sizes), "The baselines", "Give fewer strata or causes.")
    problem = JointProblem(strata, shape, block_diag(*(one / of_any.scale for one in priors)))
    fit, ends, baselines, scores = _fit_together(problem), np.cumsum([0, *sizes]), [], []
    for stratum, at in zip(strata, map(slice, ends[:-1], ends[1:]), strict=True):
        layout, h = stratum.layout, stratum.hazards(fit.h[at])
        each = [
            Hazard(replace(layout.pieces, events=events), own)
            for events, own in zip(layout.counts.T, h.T, strict=True)
        ]
        uncertainty = uncertainty_of(fit.h[at], fit.parts(at))
        baselines.append(Hazards(each, layout.cells, fit.profile_slopes[at], uncertainty))
        scores.append(partial(stratum.scores_at_edges, fit.beta.reshape(shape), fit.h[at]))
    spread = np.kron(np.eye(shape[0]), (rows.covariates.T * rows.weight) @ rows.covariates)
    point, bands = fit.best
    return CausesModel(
        of_any_cause=of_any,
        cause=cause,
        beta=fit.beta,
        inverse=fit.inverse,
        between=fit.between,
        baselines=baselines,
        loglik=fit.loglik,
        is_separated=flat_directions(
            partial(problem.at, bands), point, lambda: spread / rows.weight.sum()
        ),
        converged=fit.converged,
        prior=block_diag(*priors),
        scores=partial(_of_all_strata, of_any, scores),
        jointly=strata,
    )


def fit_causes(
    of_any_cause: Model,
    cause: IntArray,
    knots: int | FloatArray | None,
    priors: Sequence[FloatArray],
) -> CausesModel:
    """Fit the causes, which count from 1. Each has its `priors`, as `fit_model` takes them."""
    rows = of_any_cause.rows
    if rows.covariates.size or not of_any_cause.baselines[1:]:
        factorises = len(priors) == 1 or not (rows.had_event & ~rows.is_exact).any()
        return (_apart if factorises else _jointly)(of_any_cause, cause, knots, priors)
    # With no covariates, strata share nothing, not even their smoothness.
    models = [
        fit_causes(of_any_cause.of_stratum(s), cause[baseline.index], knots, priors)
        for s, baseline in enumerate(of_any_cause.baselines)
    ]
    return replace(
        models[0],
        of_any_cause=of_any_cause,
        cause=cause,
        baselines=[model.baselines[0] for model in models],
        loglik=sum(model.loglik for model in models),
        converged=all(model.converged for model in models),
        scores=partial(_of_all_strata, of_any_cause, [model.scores for model in models]),
    )
