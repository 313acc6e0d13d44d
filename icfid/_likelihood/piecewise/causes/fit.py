"""Fit a proportional hazards model for each competing cause, and hold them as one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.machine import require_memory
from icfid._core.progress import progress_bar
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.piecewise.causes.joint import JointProblem, JointStratum
from icfid._likelihood.piecewise.causes.layout import JointLayout
from icfid._likelihood.piecewise.fitting import (
    CoefficientFit,
    Uncertainty,
    fit_kernel,
    uncertainty_of,
)
from icfid._likelihood.piecewise.influence import Influence
from icfid._likelihood.piecewise.model import Hazard, Model, fit_model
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
            [one.h[cells] for one, cells in zip(self.of_causes, self.cells, strict=True)]
        )

    @property
    def of_which_cause(self) -> FloatArray:
        """Return a row for each parameter, with a 1 in its cause's column."""
        return np.eye(len(self.cells)).repeat([cells.size for cells in self.cells], axis=0)

    def by_cause(self, values: FloatArray) -> list[FloatArray]:
        """Spread rows that are by parameter over each cause's pieces."""
        parts = np.split(values, np.cumsum([cells.size for cells in self.cells])[:-1])
        spread = [np.zeros((one.h.size, values.shape[1])) for one in self.of_causes]
        for every, cells, part in zip(spread, self.cells, parts, strict=True):
            every[cells] = part
        return spread


@dataclass(frozen=True)
class CausesModel(CoefficientFit):
    """`of_any_cause` has the rows, and their standardised covariates. `beta` runs by cause.

    `scores` gives each cause's sparse scores, of each row in H at the edges of the pieces.
    With covariates, it keeps the causes' models if they were fitted `apart`, or else its strata.
    """

    of_any_cause: Model
    cause: IntArray
    baselines: list[Hazards]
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
    models = []
    with progress_bar("Fitting the causes", "causes", len(priors)) as bar:
        for c, prior in enumerate(priors, 1):
            models.append(fit_model(censoring_others(rows, cause == c), knots, prior))
            if bar is not None:
                bar.update()
    baselines = []
    for s, of_causes in enumerate(zip(*(model.baselines for model in models), strict=True)):
        *matrices, df = zip(*(one.uncertainty for one in of_causes), strict=True)
        inverse, between, of_bias = (block_diag(*blocks) for blocks in matrices)
        slopes = block_diag(*(one.profile_slopes for one in of_causes))
        cells = [np.arange(one.h.size) for one in of_causes]
        uncertainty = Uncertainty(inverse, between, of_bias, sum(df))
        next_jumps = [partial(model.jump_of_one_event, s) for model in models]
        baselines.append(Hazards(list(of_causes), cells, slopes, uncertainty, next_jumps))
    fit = CoefficientFit.joined(models).fields
    scores = partial(_scores_apart, models)
    return CausesModel(
        **fit, of_any_cause=of_any, cause=cause, baselines=baselines, scores=scores, apart=models
    )


def _of_all_strata(of_any: Model, scores: Sequence[Callable[[], list[Any]]]) -> list[Any]:
    from scipy.sparse import block_diag

    order = np.argsort(np.concatenate([baseline.index for baseline in of_any.baselines]))
    of_strata = [of_stratum() for of_stratum in scores]
    return [block_diag(blocks, format="csr")[order] for blocks in zip(*of_strata, strict=True)]


def _jointly(
    of_any: Model, cause: IntArray, knots: Any, priors: Sequence[FloatArray]
) -> CausesModel:
    from scipy.linalg import block_diag

    rows = of_any.rows._replace(covariates=of_any.standardised(of_any.rows.covariates))
    shape = (len(priors), of_any.beta.size)
    strata = []
    for baseline in of_any.baselines:
        stratum_rows = rows.take(baseline.index)
        layout = JointLayout.of(stratum_rows, cause[baseline.index], len(priors), knots)
        strata.append(JointStratum(layout, stratum_rows.covariates, stratum_rows.weight))
    sizes = [stratum.layout.guess.size for stratum in strata]
    require_memory(200.0 * sum(sizes) * max(sizes), "The baselines", "Give fewer strata or causes.")
    prior = block_diag(*(one / of_any.scale for one in priors))
    with progress_bar("Fitting the causes", "steps") as bar:
        kernel = JointProblem([stratum.layout for stratum in strata], prior, strata, shape, bar)
        fit, hazards = fit_kernel(kernel, lambda: block_diag(*[rows.correlations()] * shape[0]))
    baselines = []
    scores = []
    for stratum, (h, slopes, parts) in zip(strata, hazards, strict=True):
        layout = stratum.layout
        each = [
            Hazard(replace(layout.pieces, events=events), of_cause)
            for events, of_cause in zip(layout.counts.T, stratum.hazards(h).T, strict=True)
        ]
        baselines.append(Hazards(each, layout.cells, slopes, uncertainty_of(h, parts)))
        scores.append(partial(stratum.scores_at_edges, fit.beta.reshape(shape), h))
    every = partial(_of_all_strata, of_any, scores)
    return CausesModel(
        **fit.fields,
        of_any_cause=of_any,
        cause=cause,
        baselines=baselines,
        scores=every,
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
        **CoefficientFit.joined(models).fields,
        of_any_cause=of_any_cause,
        cause=cause,
        baselines=[model.baselines[0] for model in models],
        scores=partial(_of_all_strata, of_any_cause, [model.scores for model in models]),
    )
