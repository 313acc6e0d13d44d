"""Cause-specific proportional hazards: fitted apart on exact times, and otherwise jointly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.machine import require_memory
from icfid._core.progress import progress_bar, with_progress
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.piecewise.causes.joint import JointProblem, JointStratum
from icfid._likelihood.piecewise.fitting import fit_kernel, uncertainty_of
from icfid._likelihood.piecewise.model import Baseline, Model
from icfid._likelihood.piecewise.one_event import OneEventModel, fit_model
from icfid._likelihood.rows import Rows
from icfid._likelihood.scored import CoefficientFit, Uncertainty


@dataclass(frozen=True)
class CausesModel(Model):
    """For `ph_test`, it keeps the models that were fitted `apart`, or else its strata."""

    find_scores: Callable[[], Any]
    apart: Sequence[OneEventModel] = ()
    jointly: Sequence[JointStratum] = ()

    @classmethod
    def of(
        cls, fit: CoefficientFit, of_any: Model, cause: IntArray, baselines: Any, **more: Any
    ) -> "CausesModel":
        scale = np.tile(of_any.scale, len(baselines[0].hazards))
        changes = fit.fields | {"scale": scale, "baselines": baselines, "cause": cause}
        return cls(**of_any.shared | changes, **more)

    @cached_property
    def scores(self) -> Any:
        return self.find_scores()

    def information_along(
        self, shapes: Sequence[FloatArray]
    ) -> tuple[list[FloatArray], FloatArray]:
        """Return what each baseline, and beta, share with effects that have a shape in time."""
        parts = [
            stratum.information_with(shape, self.betas, baseline.hazards)
            for stratum, shape, baseline in zip(self.jointly, shapes, self.baselines, strict=True)
        ]
        return [part[0] for part in parts], np.sum([part[1] for part in parts], axis=0)


def censoring_others(rows: Rows, is_own: BoolArray) -> Rows:
    """Return the rows, with an event of another cause censored at its right end."""
    is_other = rows.had_event & ~is_own
    return rows._replace(
        left=np.where(is_other, rows.right, rows.left),
        right=np.where(is_other, np.inf, rows.right),
        left_open=rows.left_open | is_other,
    )


def _scores_apart(models: Sequence[Model]) -> Any:
    """Set the causes' scores side by side, stratum by stratum."""
    stratum = [np.full(slots.size, s) for model in models for s, slots in enumerate(model.slots)]
    scores = scipy.sparse.hstack([model.scores for model in models], format="csr")
    return scores[:, np.argsort(np.concatenate(stratum), kind="stable")]


def _uncertainty_apart(baselines: Sequence[Baseline]) -> Uncertainty:
    *matrices, df = zip(*(one.uncertainty for one in baselines), strict=True)
    inverse, between, of_bias = (scipy.linalg.block_diag(*blocks) for blocks in matrices)
    return Uncertainty(inverse, between, of_bias, sum(df))


def _apart(of_any: Model, cause: IntArray, knots: Any, priors: Sequence[FloatArray]) -> CausesModel:
    models = [
        fit_model(censoring_others(of_any.rows, cause == c), knots, prior)
        for c, prior in enumerate(with_progress("Fitting the causes", "causes", priors), 1)
    ]
    baselines = [
        replace(
            pooled,
            hazards=[one.hazard for one in each],
            profile_jacobian=scipy.linalg.block_diag(*(one.profile_jacobian for one in each)),
            find_uncertainty=partial(_uncertainty_apart, each),
        )
        for pooled, *each in zip(of_any.baselines, *(one.baselines for one in models), strict=True)
    ]
    scores = partial(_scores_apart, models)
    return CausesModel.of(
        Model.joined(models), of_any, cause, baselines, find_scores=scores, apart=models
    )


def _of_all_strata(of_any: Model, scores: Sequence[Callable[[], Any]]) -> Any:
    return of_any.of_all_strata([of_stratum() for of_stratum in scores])


def _jointly(
    of_any: Model, cause: IntArray, knots: Any, priors: Sequence[FloatArray]
) -> CausesModel:
    rows = of_any.rows._replace(covariates=of_any.standardised(of_any.rows.covariates))
    shape = (len(priors), of_any.beta.size)
    strata = [
        JointStratum.of(rows.take(one.index), cause[one.index], len(priors), knots)
        for one in of_any.baselines
    ]
    sizes = [stratum.layout.guess.size for stratum in strata]
    require_memory(200.0 * sum(sizes) * max(sizes), "The baselines", "Give fewer strata or causes.")
    prior = scipy.linalg.block_diag(*(one / of_any.scale for one in priors))
    with progress_bar("Fitting the causes", "steps") as bar:
        kernel = JointProblem([one.layout for one in strata], prior, strata, shape, bar.update)
        fit, fits = fit_kernel(
            kernel, lambda: scipy.linalg.block_diag(*[rows.correlations()] * shape[0])
        )
    baselines = []
    scores = []
    for pooled, stratum, (h, jacobian, parts) in zip(of_any.baselines, strata, fits, strict=True):
        hazards = stratum.layout.hazards(h, np.eye(shape[0]))
        of_rows = pooled.index, pooled.first_visit, pooled.is_finished
        uncertainty = partial(uncertainty_of, h, parts)
        baselines.append(Baseline(jacobian, uncertainty, hazards, *of_rows, are_apart=False))
        scores.append(partial(stratum.scores_at_edges, fit.beta.reshape(shape), h))
    every = partial(_of_all_strata, of_any, scores)
    return CausesModel.of(fit, of_any, cause, baselines, find_scores=every, jointly=strata)


def fit_causes(
    of_any: OneEventModel, cause: IntArray, knots: Any, priors: Sequence[FloatArray]
) -> CausesModel:
    """Fit the causes, which count from 1. Each has its `priors`, as `fit_model` takes them."""
    rows = of_any.rows
    if rows.covariates.size or not of_any.baselines[1:]:
        factorises = len(priors) == 1 or not (rows.had_event & ~rows.is_exact).any()
        return (_apart if factorises else _jointly)(of_any, cause, knots, priors)
    # With no covariates, strata share nothing, not even their smoothness.
    models = []
    baselines = []
    for s, pooled in enumerate(of_any.baselines):
        models.append(fit_causes(of_any.of_stratum(s), cause[pooled.index], knots, priors))
        baselines.append(replace(models[-1].baselines[0], index=pooled.index))
    scores = partial(_of_all_strata, of_any, [model.find_scores for model in models])
    return CausesModel.of(Model.joined(models), of_any, cause, baselines, find_scores=scores)
