"""Fit the cause-specific hazards jointly, as they must be where events lie between visits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.rounding import TINY
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._likelihood.optimiser import positive
from icfid._likelihood.piecewise.causes.layout import JointLayout
from icfid._likelihood.piecewise.causes.likelihood import Derivatives, Events, Room, add_events
from icfid._likelihood.piecewise.fitting import Kernel, Point, Stratum, offset_of_events, point_of
from icfid._likelihood.piecewise.likelihood import risks_of
from icfid._likelihood.piecewise.model import Hazard
from icfid._likelihood.piecewise.penalty import ANCHOR, as_matrix
from icfid._likelihood.rows import Rows

# Levenberg's damping of a step, in events. The likelihood is not concave, so its information may be
# next to 0 along a line where it is far from flat.
_DAMPING, _DAMPING_OF_COEFFICIENTS = 0.003, 0.3
_MOST_ROWS_FROM_A_GUESS = 20_000  # a fit of so many takes about a dozen steps
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_MOST_CURVING = 0.75  # of a step. A longer one is beyond what its first order can mend


def _to_keep_positive(score: FloatArray) -> FloatArray:
    """Return what to add to one cause's information, as in `piecewise/likelihood.py`."""
    adds = np.maximum(-score, 0.0)
    subtracts = np.maximum(score, 0.0)
    level = min(adds.sum(), subtracts.sum()) / (adds.sum() ** 2 + TINY)
    return np.asarray(np.diag(subtracts) - level * np.outer(adds, adds))


def kept_for_a_guess(count: int) -> BoolArray:
    """Keep one row in ten, spread evenly however the rows are ordered, unless they are few."""
    return (np.arange(count) * _GOLDEN_RATIO % 1 < 0.1) | (count <= _MOST_ROWS_FROM_A_GUESS)


@dataclass(frozen=True)
class JointStratum:
    layout: JointLayout
    x: FloatArray
    weight: FloatArray

    @classmethod
    def of(cls, rows: Rows, cause: IntArray, causes: int, knots: Any) -> "JointStratum":
        return cls(JointLayout.of(rows, cause, causes, knots), rows.covariates, rows.weight)

    @cached_property
    def offsets(self) -> FloatArray:
        """Return a row for each cause, with `offset_of_events` in that cause's own coefficients."""
        events = self.layout.events
        of_causes = (events.cause == c for c in range(len(self.layout.cells)))
        return np.asarray(
            scipy.linalg.block_diag(
                *(offset_of_events(events.x[own], events.weight[own]) for own in of_causes)
            )
        )

    def thinned(self) -> "JointStratum":
        layout = self.layout
        is_kept = kept_for_a_guess(len(self.x))
        is_event_kept = is_kept[layout.has_event]
        layout = layout._replace(
            events=Events(*(column[is_event_kept] for column in layout.events)),  # type: ignore[arg-type]
            has_event=is_kept.cumsum()[layout.has_event[is_event_kept]] - 1,
            before=layout.before[is_kept],
        )
        return replace(self, layout=layout, x=self.x[is_kept], weight=self.weight[is_kept])

    def _of_events(
        self, h: FloatArray, risk: FloatArray, *, by_part: bool
    ) -> tuple[float, Derivatives]:
        events = self.layout.events
        derivatives = Derivatives.zero(events, h, by_part=by_part)
        return add_events(
            events, h, risk[self.layout.has_event], Room.for_hazards(h), derivatives
        ), derivatives

    def derivatives(self, beta: FloatArray, theta: FloatArray) -> tuple[Any, ...]:
        """Return the log-likelihood; then score and information: in beta, in theta, shared."""
        layout = self.layout
        x = self.x
        causes, p = beta.shape
        h = layout.by_piece(np.exp(theta + layout.log_lengths))
        risk = risks_of(x @ beta.T)
        loglik, of_intervals = self._of_events(h, risk, by_part=False)
        risk *= self.weight[:, None]
        accrued = risk * (layout.before @ np.vstack([0 * h[0], h.cumsum(axis=0)]))
        of_events = layout.events.x
        with_beta = of_intervals.with_beta.reshape(causes, p, *h.shape)
        on_beta = np.zeros((causes, p, causes, p))
        exposure = np.empty(h.shape)
        for c in range(causes):
            at_edges = layout.before.T @ np.column_stack([risk[:, c], risk[:, c, None] * x])
            by_piece = h[:, c, None] * at_edges[:0:-1].cumsum(axis=0)[::-1]
            exposure[:, c] = by_piece[:, 0]
            with_beta[c, :, :, c] += by_piece[:, 1:].T
            for d in range(causes):
                on_beta[c, :, d] = (of_events.T * of_intervals.row_information[:, c, d]) @ of_events
            on_beta[c, :, c] += (x.T * accrued[:, c]) @ x
        upper = of_intervals.information
        in_kernel = layout.in_kernel
        information = upper + np.triu(upper, 1).T + np.diag(exposure.ravel())
        return (
            loglik - accrued.sum(),
            (of_intervals.row_scores.T @ of_events - accrued.T @ x).ravel(),
            on_beta.reshape(beta.size, beta.size),
            (of_intervals.score - exposure.ravel())[in_kernel],
            information[np.ix_(in_kernel, in_kernel)],
            of_intervals.with_beta.T[in_kernel],
        )

    def information_with(
        self, shapes: FloatArray, beta: FloatArray, hazards: Sequence[Hazard]
    ) -> tuple[FloatArray, FloatArray]:
        """Return what theta, and beta, share with each covariate's effect along each of `shapes`.

        The information is linear in the weights, so a covariate can be taken into those.
        """
        layout = self.layout
        h = np.concatenate([one.h[one.cells] for one in hazards])
        products = []
        for x in self.x.T:
            events = layout.events._replace(weight=(self.weight * x)[layout.has_event])
            weighted = JointStratum(layout._replace(events=events), self.x, self.weight * x)
            *_, on_theta, shared = weighted.derivatives(beta, np.log(h) - layout.log_lengths)
            products.append(np.vstack([on_theta, shared.T]) @ shapes)
        both = np.stack(products, axis=2).reshape(h.size + beta.size, -1)
        return both[: h.size], both[h.size :]

    def scores_at_edges(self, beta: FloatArray, h: FloatArray) -> Any:
        """Return each row's sparse scores, in each cause's H at the pieces' edges."""
        layout = self.layout
        h = layout.by_piece(h)
        risk = risks_of(self.x @ beta.T)
        by_part = self._of_events(h, risk, by_part=True)[1].part_scores.reshape(-1, len(beta))
        parts = np.zeros(len(risk), np.int64)
        parts[layout.has_event] = layout.events.parts
        starts = np.append(0, parts.cumsum())
        firsts = layout.events.left.astype(np.int64) - starts[layout.has_event]
        piece = np.arange(starts[-1]) + firsts.repeat(layout.events.parts)
        rises = scipy.sparse.eye_array(len(h), len(h) + 1, k=1) - scipy.sparse.eye_array(
            len(h), len(h) + 1
        )
        by_part /= np.where(h > 0, h, 1.0)[piece]
        blocks = [
            scipy.sparse.csr_array((by_part[:, c], piece, starts), shape=(len(risk), len(h)))
            @ rises
            - layout.before.multiply((self.weight * risk[:, c])[:, None])
            for c in range(len(beta))
        ]
        return scipy.sparse.hstack(blocks, format="csr")


class OfSeveralHazards(Protocol):
    """This is what a joint fit asks of a stratum: as in `JointStratum`."""

    @property
    def layout(self) -> Any: ...

    @property
    def x(self) -> FloatArray: ...

    @property
    def offsets(self) -> FloatArray: ...

    def thinned(self) -> "OfSeveralHazards": ...

    def derivatives(self, beta: FloatArray, theta: FloatArray) -> tuple[Any, ...]: ...


@dataclass(frozen=True)
class JointProblem(Kernel):
    """The parameters are each cause's coefficients, and then each stratum's theta."""

    strata: Sequence[OfSeveralHazards]
    shape: tuple[int, int]  # the causes, and the covariates
    count_step: Callable[[], object] = int

    def first_guess(self, bands: FloatArray) -> FloatArray:
        """Start a large study at the fit of some of its rows.

        The more rows there are, the narrower is the ridge that the steps must follow. So most of
        the way is gone where that is wide and each step is cheap.
        """
        if max(len(stratum.x) for stratum in self.strata) <= _MOST_ROWS_FROM_A_GUESS:
            return super().first_guess(bands)
        fewer = replace(self, strata=[stratum.thinned() for stratum in self.strata])
        return fewer.maximum(bands, fewer.first_guess(bands))[0].parameters

    def at(self, bands: FloatArray, parameters: FloatArray) -> Point | None:
        self.count_step()
        first = size = self.shape[0] * self.shape[1]
        beta = parameters[:size].reshape(self.shape)
        undamped = []
        damped = []
        score = np.zeros(size)
        information = np.zeros((size, size))
        for stratum in self.strata:
            layout = stratum.layout
            past = first + stratum.layout.guess.size
            theta = parameters[first:past]
            penalty = as_matrix(bands[:, first - size : past - size])
            loglik, of_beta, on_beta, of_theta, on_theta, shared = stratum.derivatives(beta, theta)
            if not np.isfinite(loglik + on_theta.sum()):
                return None
            score = score + of_beta
            information = information + on_beta
            first = past
            prior = penalty + ANCHOR * np.eye(theta.size)
            centred = theta.copy()
            start = 0
            added = layout.added_at_risk * np.exp(theta + layout.log_lengths)
            on_theta += prior + np.diag(added)
            of_theta -= added
            for cells, offset in zip(layout.cells, stratum.offsets, strict=True):
                if cells.size == 0:
                    continue
                block = slice(start, start + cells.size)
                change = _to_keep_positive(of_theta[block])
                on_theta[block, block] += change
                # The change is that of the hazard at the offset, which the coefficients move too.
                shared[block] += np.outer(change.sum(axis=1), offset)
                information += change.sum() * np.outer(offset, offset)
                prior[start, start] += 1.0  # the level is free at every smoothness
                centred[block] -= theta[start]  # which costs nothing, and would only add rounding
                start = block.stop
            of_penalty = penalty @ centred
            strayed = theta - layout.guess
            root = np.asarray(np.linalg.cholesky(positive(on_theta)))
            sides = np.column_stack([of_theta - of_penalty - ANCHOR * strayed, shared])
            cost = (centred @ of_penalty + ANCHOR * strayed @ strayed) / 2 + added.sum()
            volume = np.linalg.slogdet(prior)[1] / 2 - np.log(np.diag(root)).sum()
            solved = (
                scipy.linalg.cho_solve((root, True), sides, check_finite=False)
                if theta.size
                else sides
            )
            roots = np.pad(
                root, ((0, 0), (0, max(k.layout.guess.size for k in self.strata) - theta.size))
            )
            undamped.append(Stratum(loglik, float(cost), volume, sides, solved, roots))
            steady = root @ root.T + _DAMPING * np.eye(theta.size)
            damped.append(undamped[-1]._replace(solved=np.linalg.solve(steady, sides)))
        point = point_of(parameters, Stratum.joined(undamped), score, [information], self.prior)
        held = self.prior, _DAMPING_OF_COEFFICIENTS
        moving = point_of(parameters, Stratum.joined(damped), score, [information], *held)
        if point is None or moving is None:
            return None
        evidence = point.evidence - point.gain + moving.gain
        return replace(point, step=moving.step, gain=moving.gain, evidence=evidence)

    def curved(self, bands: FloatArray, point: Point, step: FloatArray) -> FloatArray:
        """Curve a step, so that the sums of h that the visits fix move only as far as it meant.

        Those sums are curved in log h, and a large study allows no straight step along them.
        """
        first = 0
        curved = step.copy()
        for stratum in self.strata:
            pieces = slice(first, first := first + stratum.layout.guess.size)
            if (theta := curved[len(point.covariance) :][pieces]).size:
                excess = np.expm1(theta) - theta
                root = point.roots[pieces, : theta.size]
                excess -= scipy.linalg.cho_solve((root, True), as_matrix(bands[:, pieces]) @ excess)
                if np.abs(excess).max() <= _MOST_CURVING * np.abs(theta).max():
                    theta -= excess
        return curved
