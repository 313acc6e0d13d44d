"""Baselines for dated events among visits: each kind of event has its own hazard, and they add.

The two kinds are fitted as competing causes that share the model's hazard ratios, which are held
as they are. Their sum then takes the place of the baseline, so curves are read as for any model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.dated import longest_date
from icfid._core.progress import progress_bar
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.piecewise.causes.fit import CausesModel, Hazards
from icfid._likelihood.piecewise.causes.joint import JointProblem, JointStratum
from icfid._likelihood.piecewise.causes.layout import JointLayout
from icfid._likelihood.piecewise.covariance import Covariance, Gradient, QuadraticForm
from icfid._likelihood.piecewise.fitting import StratumFit, Uncertainty, fit_kernel, uncertainty_of
from icfid._likelihood.piecewise.model import Baseline, Hazard, Model
from icfid._likelihood.rows import Rows


def dated_rows(model: Model, cause: IntArray) -> BoolArray:
    """Mark the dated events that lie among undated ones of their own stratum and cause."""
    rows = model.rows
    is_dated = np.zeros(cause.size, bool)
    widths = rows.right - rows.left
    for baseline in model.baselines:
        start = rows.entry[baseline.index].min()
        for c in np.unique(cause[baseline.index][widths[baseline.index] > 0]):
            own = baseline.index[(cause[baseline.index] == c) & (c > 0)]
            is_other = rows.had_event & (cause != c)
            if own.size:
                longest = longest_date(rows.intervals(baseline.index, is_other), start)
                is_dated[own] = (widths[own] <= longest) & (rows.right[own] > start)
    return is_dated


@dataclass(frozen=True)
class _GivenRatios(JointStratum):
    """Its coefficients are held at `beta`, so only the hazards are parameters."""

    beta: FloatArray

    @property
    def offsets(self) -> FloatArray:
        return np.empty((len(self.beta), 0))

    def derivatives(self, beta: FloatArray, theta: FloatArray) -> tuple[Any, ...]:
        loglik, _, _, score, information, shared = super().derivatives(self.beta, theta)
        return loglik, np.empty(0), np.empty((0, 0)), score, information, shared[:, :0]


class Refit(NamedTuple):
    """In one stratum, `pulls` turns a gradient in log h into one in the kinds' `scores`."""

    hazards: Hazards
    scores: Callable[[], list[Any]]
    pulls: FloatArray
    converged: bool


def _fit_kinds(stratum: JointStratum, beta: FloatArray) -> tuple[StratumFit, bool]:
    """Each row of `beta` is one kind's. Its log risk stands in for the covariates, for speed."""
    from scipy.linalg import cho_solve

    layout = stratum.layout
    log_risks = stratum.x @ beta.T if beta.size else stratum.x
    events = layout.events._replace(x=log_risks[layout.has_event])
    ones = np.eye(len(beta), log_risks.shape[1])
    given = _GivenRatios(layout._replace(events=events), log_risks, stratum.weight, ones)
    kernel = JointProblem([layout], np.empty((0, 0)), [given], (len(beta), 0))
    coefficients, (fit,) = fit_kernel(kernel, partial(np.empty, (0, 0)))
    slopes = np.zeros((fit.h.size, beta.size))
    for part in fit.parts if beta.size else ():
        shared = stratum.derivatives(beta, np.log(part.h_of_root) - layout.log_lengths)[-1]
        share = part.weight * part.h_of_root / fit.h
        slopes += share[:, None] * cho_solve((part.root, True), shared)
    return fit._replace(profile_slopes=slopes), coefficients.converged


def _refit(rows: Rows, cause: IntArray, is_dated: BoolArray, beta: FloatArray, knots: Any) -> Refit:
    """The covariates are standardised, and `beta` has a row for each cause."""
    causes, size = beta.shape
    mixed = np.unique(cause[is_dated])
    kind = np.where(is_dated, causes + 1 + mixed.searchsorted(cause), cause)
    cause_of_kind = np.append(np.arange(causes), mixed - 1)
    layout = JointLayout.of(rows, kind, cause_of_kind.size, knots)
    stratum = JointStratum(layout, rows.covariates, rows.weight)
    (h, slopes, parts), converged = _fit_kinds(stratum, beta[cause_of_kind])

    to_causes = np.eye(causes)[cause_of_kind]
    sums = (stratum.hazards(h) @ to_causes).T
    piece = np.concatenate(layout.cells)
    of_kind = np.arange(cause_of_kind.size).repeat([cells.size for cells in layout.cells])
    of_cause = cause_of_kind[of_kind]
    cells = [np.unique(piece[of_cause == c]) for c in range(causes)]
    # The log of a sum moves by each part's share of it.
    is_part = [(cells[c][:, None] == piece) & (of_cause == c) for c in range(causes)]
    jacobian = np.vstack(is_part) * h / sums[of_cause, piece]

    *covariances, df = uncertainty_of(h, parts)
    inverse, between, of_bias = (jacobian @ matrix @ jacobian.T for matrix in covariances)
    hazards = Hazards(
        [
            Hazard(replace(layout.pieces, events=events), total)
            for events, total in zip((layout.counts @ to_causes).T, sums, strict=True)
        ],
        cells,
        jacobian @ slopes @ np.kron(to_causes, np.eye(size)),
        Uncertainty(inverse, between, of_bias, df),
    )
    slots = np.arange(layout.pieces.size + 1)
    accrued = [(of_kind == k) & (piece < slots[:, None]) for k in range(cause_of_kind.size)]
    pulls = jacobian @ covariances[0] @ (np.vstack(accrued) * h).T
    scores = partial(stratum.scores_at_edges, beta[cause_of_kind], h)
    return Refit(hazards, scores, pulls, converged)


@dataclass(frozen=True)
class _SummedBaseline(Baseline):
    of_sum: Uncertainty

    @property
    def uncertainty(self) -> Uncertainty:
        return self.of_sum


def _summed(baseline: Baseline, hazards: Hazards) -> Baseline:
    (total,) = hazards.of_causes
    of_rows = baseline.index, baseline.placed
    return _SummedBaseline(
        total.pieces, total.h, *of_rows, hazards.profile_slopes, [], hazards.uncertainty
    )


@dataclass(frozen=True)
class DatedCovariance(QuadraticForm):
    """Some strata of its `model` are `refits`. The rest of it is as `before`."""

    model: Any
    before: QuadraticForm
    refits: dict[int, Refit]
    has_dates_apart = True

    @property
    def units(self) -> Covariance:
        return self.before.units

    @property
    def of_beta(self) -> FloatArray:
        return self.before.of_beta

    @property
    def _scores_of_beta(self) -> FloatArray:
        return self.before._scores_of_beta

    @cached_property
    def _blocks(self) -> list[Any]:
        """Return the scores of the first fit, and then those of each refit, for all the rows."""
        from scipy.sparse import eye_array, hstack

        model = self.units.model
        to_rows = eye_array(model.rows.left.size, format="csc")
        return [self.before._by_slot] + [
            to_rows[:, model.baselines[s].index] @ hstack(refit.scores())
            for s, refit in self.refits.items()
        ]

    @property
    def _by_slot(self) -> Any:
        from scipy.sparse import hstack

        return hstack(self._blocks, format="csr")

    def _through_slots(self, gradient: Gradient) -> tuple[IntArray, FloatArray]:
        ends = np.cumsum([block.shape[1] for block in self._blocks])
        firsts = dict(zip(self.refits, ends, strict=False))
        slots = []
        pulls = []
        for s, part in gradient.strata.items():
            if s in self.refits:
                pull = part @ self.refits[s].pulls
                slot = firsts[s] + np.arange(pull.shape[1])
            else:
                slot, pull = self.before._through_slots(Gradient(gradient.beta, {s: part}))
            slots.append(slot)
            pulls.append(pull)
        return np.concatenate(slots), np.hstack(pulls)


def with_dates_apart(
    before: QuadraticForm, cause: IntArray, is_dated: BoolArray, knots: Any
) -> QuadraticForm:
    """Return the covariance from which curves are read. Causes count from 1, and 0 is none."""
    of_any = before.units.model
    strata = np.unique(of_any.rows.stratum[is_dated]).tolist()
    if not strata:
        return before
    model = before.model
    has_causes = isinstance(model, CausesModel)
    beta = model.beta.reshape(model.causes if has_causes else 1, of_any.beta.size)
    baselines = list(model.baselines)
    refits = {}
    with progress_bar("Fitting the dated events", "strata", len(strata)) as bar:
        for s in strata:
            index = of_any.baselines[s].index
            rows = of_any.rows.take(index)
            rows = rows._replace(covariates=of_any.standardised(rows.covariates))
            refits[s] = _refit(rows, cause[index], is_dated[index], beta, knots)
            hazards = refits[s].hazards
            baselines[s] = hazards if has_causes else _summed(baselines[s], hazards)
            if bar is not None:
                bar.update()
    converged = model.converged and all(refit.converged for refit in refits.values())
    marked = {"of_any_cause": replace(of_any, is_dated=is_dated)}
    changes = marked if has_causes else {"is_dated": is_dated}
    model = replace(model, baselines=baselines, converged=converged, **changes)
    return DatedCovariance(model, before, refits)
