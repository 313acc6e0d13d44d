"""Proportional hazards for one kind of event: the fit in all its strata, and its rows' scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.machine import require_memory
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.covariance import Covariance
from icfid._likelihood.piecewise.fitting import fit_kernel, offset_of_events, uncertainty_of
from icfid._likelihood.piecewise.layout import StratumLayout
from icfid._likelihood.piecewise.likelihood import Placed, Sums, between_slots, risks_of
from icfid._likelihood.piecewise.model import Baseline, Hazard, Model, first_visit_of
from icfid._likelihood.piecewise.problem import OneEvent, Problem
from icfid._likelihood.rows import Rows, by_stratum
from icfid._likelihood.units import Units


def _operator(matrix: Any) -> Any:
    return scipy.sparse.linalg.aslinearoperator(matrix)


class _RowTerms(NamedTuple):
    """Each row's term is -A + log(1 - exp(-D)). The sparse matrices take H at the slots to both."""

    before: Any
    within: Any
    first: FloatArray  # derivative of the term in D
    second: FloatArray  # the same, with its sign changed


@dataclass(frozen=True)
class OneEventModel(Model):
    placed: Sequence[Placed]  # by stratum
    spared: Any = None  # as `OneEvent` takes it, with the rows in the order of their strata

    @cached_property
    def _H(self) -> FloatArray:
        return self.at_slots([np.ones(one.hazard.h.size) for one in self.baselines])

    @cached_property
    def _terms(self) -> _RowTerms:
        rows = self.rows
        placed = np.empty((len(Placed._fields), rows.left.size))
        for baseline, of_stratum in zip(self.baselines, self.placed, strict=True):
            placed[:, baseline.index] = of_stratum
        entry, left, right, efron_term, _ = placed
        first, last = np.transpose([slots[[0, -1]] for slots in self.slots])[:, rows.stratum]
        risk = risks_of(self.standardised(rows.covariates) @ self.beta)
        before, within = (
            between_slots(start, end, first, last - first).multiply(risk[:, None]).tocsr()
            for start, end in ((entry, left), (left, np.maximum(left, right)))
        )
        if self.spared is not None:  # as an operator, since a sum would copy it
            order = np.argsort(np.concatenate([baseline.index for baseline in self.baselines]))
            to_rows = scipy.sparse.csr_array((risk, order, np.arange(risk.size + 1)))
            before = _operator(before) - _operator(to_rows) @ _operator(self.spared)
        D = np.where(right < 0, np.inf, np.maximum(within @ self._H, 1e-100))
        odds = np.exp(-D) / -np.expm1(-D)
        return _RowTerms(before, within, odds - efron_term, odds * (1 + odds))

    @cached_property
    def scores(self) -> Any:
        before, within, first, _ = self._terms
        if self.spared is not None:
            weights = _operator(scipy.sparse.diags_array(self.rows.weight))
            return weights @ (_operator(within.multiply(first[:, None])) - before)
        return (
            (within.multiply(first[:, None]) - before).multiply(self.rows.weight[:, None]).tocsr()
        )

    def _information(self, H: FloatArray) -> FloatArray:
        """Return each row's information shared by its log risk and a move `H` of the slots."""
        before, within, first, second = self._terms
        cross = first - (within @ self._H) * second
        return np.asarray(self.rows.weight * (before @ H - cross * (within @ H)))

    def by_row(self) -> tuple[FloatArray, FloatArray]:
        """Return each row's score and information in its own log risk."""
        return self.scores @ self._H, self._information(self._H)

    def information_along(
        self, shapes: Sequence[FloatArray]
    ) -> tuple[list[FloatArray], FloatArray]:
        """Return what each baseline, and beta, share with effects that have a shape in time."""
        x = self.standardised(self.rows.covariates)
        moved = self.at_slots(shapes)[:, 0]
        within = self._terms.within
        curved = within.T @ (x.T * (self.rows.weight * self._terms.second * (within @ moved))).T
        scored = self.scores.T @ x
        with_baselines = [
            one.at_slots.T @ curved[slots] - shape * (one.at_slots.T @ scored[slots])
            for one, slots, shape in zip(self.baselines, self.slots, shapes, strict=True)
        ]
        return with_baselines, (x.T * self._information(moved)) @ x

    def covariance(self, *design: Any) -> Covariance[Self]:
        """The `design` is the fields of `Units` that follow its rows."""
        return Covariance(self, replace(Units(self.rows, *design), by_row=self.by_row))

    def of_stratum(self, stratum: int) -> Self:
        baseline = self.baselines[stratum]
        index = np.arange(baseline.index.size)
        rows = self.rows.take(baseline.index)._replace(stratum=0 * index)
        return replace(self, rows=rows, baselines=[replace(baseline, index=index)])


def fit_layouts(
    rows: Rows,
    strata: list[IntArray],
    layouts: list[StratumLayout],
    prior: FloatArray | None = None,
    spared: Any = None,
) -> OneEventModel:
    center, scale = rows.moments()
    x = rows.covariates[np.concatenate(strata)]
    x -= center
    x /= scale
    placed = [one.placed for one in layouts]
    rows_from = np.cumsum([0, *(index.size for index in strata)])
    offsets = []
    for of_stratum, one in zip(np.split(x, rows_from[1:-1]), placed, strict=True):
        is_event = one.right >= 0
        offsets.append(offset_of_events(of_stratum[is_event], one.weight[is_event]))
        of_stratum -= offsets[-1]
    sizes = [one.lengths.size for one in layouts]
    require_memory(64.0 * sum(sizes) * max(sizes), "The baselines", "Give fewer strata or `knots`.")
    problem = Problem(
        Placed(*map(np.concatenate, zip(*placed, strict=True))) if strata[1:] else placed[0],
        x,
        rows_from,
        np.cumsum([0, *sizes]),
        np.concatenate([one.guess for one in layouts]),
    )
    prior = np.empty((0, scale.size)) if prior is None else prior / scale
    kernel = OneEvent(layouts, prior, problem, Sums.for_at_most(max(sizes), scale.size), spared)
    fit, hazards = fit_kernel(kernel, rows.correlations)
    baselines = []
    for layout, index, hazard, offset in zip(layouts, strata, hazards, offsets, strict=True):
        h, jacobian, parts = hazard.moved(offset, fit.beta)
        first_visit = first_visit_of(rows, index, layout.pieces.edges[0])
        of_rows = index, first_visit, bool(layout.placed.right.min() >= 0)
        only = Hazard(layout.pieces, h, np.arange(h.size))
        baselines.append(Baseline(jacobian, partial(uncertainty_of, h, parts), [only], *of_rows))
    fields = fit.fields | {"rows": rows, "center": center, "scale": scale}
    return OneEventModel(
        **fields, baselines=baselines, cause=1 * rows.had_event, placed=placed, spared=spared
    )


def fit_model(
    rows: Rows, knots: int | FloatArray | None = None, prior: FloatArray | None = None
) -> OneEventModel:
    """No covariate is constant. With none, strata share nothing, not even their smoothness.

    Each row of `prior` is a sum of the coefficients that is held finite, as by half an event.
    """
    strata = by_stratum(rows.stratum)
    bare = rows._replace(covariates=np.empty((rows.left.size, 0)))
    layouts = [
        StratumLayout.of(bare.take(index) if strata[1:] else bare, knots) for index in strata
    ]
    if rows.covariates.size or len(strata) == 1:
        return fit_layouts(rows, strata, layouts, prior)
    models = [
        fit_layouts(rows.take(index), [np.arange(index.size)], [layout])
        for index, layout in zip(strata, layouts, strict=True)
    ]
    baselines = [replace(m.baselines[0], index=k) for m, k in zip(models, strata, strict=True)]
    placed = [layout.placed for layout in layouts]
    fields = Model.joined(models).fields | {"rows": rows, "cause": 1 * rows.had_event}
    return replace(models[0], **fields, baselines=baselines, placed=placed)
