"""Baselines for dated events among visits: each kind of event has its own hazard, and they add.

The two kinds are fitted as competing causes that share the model's hazard ratios, which are held
as they are. Their sum then takes the place of the baseline, so curves are read as for any model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.dated import longest_date
from icfid._core.progress import with_progress
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.covariance import Covariance
from icfid._likelihood.piecewise.causes.joint import JointProblem, JointStratum
from icfid._likelihood.piecewise.fitting import StratumFit, fit_kernel, uncertainty_of
from icfid._likelihood.piecewise.model import Baseline, Model, first_visit_of
from icfid._likelihood.scored import Uncertainty


def dated_rows(model: Model) -> BoolArray:
    """Mark the dated events that lie among undated ones of their own stratum and cause."""
    rows = model.rows
    cause = model.cause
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


def _fit_kinds(stratum: JointStratum, beta: FloatArray) -> tuple[StratumFit, bool]:
    """Each row of `beta` is one kind's. Its log risk stands in for the covariates, for speed."""
    layout = stratum.layout
    log_risks = stratum.x @ beta.T if beta.size else stratum.x
    events = layout.events._replace(x=log_risks[layout.has_event])
    ones = np.eye(len(beta), log_risks.shape[1])
    given = _GivenRatios(layout._replace(events=events), log_risks, stratum.weight, ones)
    kernel = JointProblem([layout], np.empty((0, 0)), [given], (len(beta), 0))
    coefficients, (fit,) = fit_kernel(kernel, partial(np.empty, (0, 0)))
    jacobian = np.zeros((fit.h.size, beta.size))
    for part in fit.parts if beta.size else ():
        shared = stratum.derivatives(beta, np.log(part.h_of_root) - layout.log_lengths)[-1]
        share = part.weight * part.h_of_root / fit.h
        jacobian += share[:, None] * scipy.linalg.cho_solve((part.root, True), shared)
    return fit._replace(profile_jacobian=jacobian), coefficients.converged


@dataclass(frozen=True, kw_only=True)
class _Refit(Baseline):
    """Its slots are those of each kind of event, whose own scores move the sums."""

    of_kinds: FloatArray
    find_scores: Callable[[], Any]
    converged: bool

    @property
    def influence(self) -> FloatArray:
        return self.of_kinds


def _refit(model: Model, baseline: Baseline, is_dated: BoolArray, knots: Any) -> _Refit:
    index = baseline.index
    rows = model.rows.take(index)
    rows = rows._replace(covariates=model.standardised(rows.covariates))
    cause = model.cause[index]
    mixed = np.unique(cause[is_dated])
    kind = np.where(is_dated, model.causes + 1 + mixed.searchsorted(cause), cause)
    to_causes = np.eye(model.causes)[np.append(np.arange(model.causes), mixed - 1)]
    stratum = JointStratum.of(rows, kind, len(to_causes), knots)
    (h, profile_jacobian, parts), converged = _fit_kinds(stratum, to_causes @ model.betas)
    hazards = stratum.layout.hazards(h, to_causes)
    # The log of a sum moves by each part's share of it.
    piece, of_kind = np.divmod(stratum.layout.in_kernel, len(to_causes))
    shares = np.vstack(
        [
            (one.cells[:, None] == piece) * is_own * h / one.h[one.cells, None]
            for one, is_own in zip(hazards, to_causes[of_kind].T, strict=True)
        ]
    )
    *covariances, df = uncertainty_of(h, parts)
    kinds = stratum.layout.hazards(h, np.eye(len(to_causes)))
    return _Refit(
        shares @ profile_jacobian @ np.kron(to_causes, np.eye(model.center.size)),
        partial(Uncertainty._make, [*(shares @ one @ shares.T for one in covariances), df]),
        hazards,
        index,
        first_visit_of(model.rows, index[~is_dated], baseline.span[0]),
        baseline.is_finished,
        are_apart=False,
        of_kinds=shares @ covariances[0] @ scipy.linalg.block_diag(*(k.at_slots for k in kinds)).T,
        find_scores=partial(stratum.scores_at_edges, to_causes @ model.betas, h),
        converged=converged,
    )


@dataclass(frozen=True)
class _DatedModel(Model):
    """Some strata are `refits`. The coefficients, and the other strata, are the `first` fit's."""

    first: Model
    refits: dict[int, _Refit]
    has_dates_apart = True

    @property
    def scores_of_beta(self) -> FloatArray:
        return self.first.scores_of_beta

    @property
    def scores(self) -> Any:
        to_rows = scipy.sparse.eye_array(self.cause.size, format="csc")
        more = (to_rows[:, one.index] @ one.find_scores() for one in self.refits.values())
        return scipy.sparse.hstack([self.first.scores, *more], format="csr")

    @cached_property
    def slots(self) -> Sequence[IntArray]:
        slots = list(self.first.slots)
        end = slots[-1][-1] + 1
        for s, refit in self.refits.items():
            slots[s] = np.arange(end, end := end + refit.influence.shape[1])
        return slots


def with_dates_apart(
    first: Covariance[Model], is_dated: BoolArray, knots: Any
) -> Covariance[Model]:
    """Return the covariance from which curves are read."""
    model = first.model
    if not (strata := np.unique(model.rows.stratum[is_dated]).tolist()):
        return first
    refits = {
        s: _refit(model, model.baselines[s], is_dated[model.baselines[s].index], knots)
        for s in with_progress("Fitting the dated events", "strata", strata)
    }
    changes = {
        "baselines": [refits.get(s, one) for s, one in enumerate(model.baselines)],
        "converged": model.converged and all(one.converged for one in refits.values()),
    }
    return Covariance(
        _DatedModel(**model.shared | changes, first=model, refits=refits), first.units
    )
