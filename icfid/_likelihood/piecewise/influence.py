"""Find what each row adds to the score, for robust errors and for the test of proportionality.

A *slot* is an edge of some stratum's pieces. A row's score in the cumulative hazard at the slots is
sparse, where that in the pieces' hazards is not.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.piecewise.likelihood import Placed, risks_of
from icfid._likelihood.piecewise.model import Model


def between_slots(start: FloatArray, end: FloatArray, first: IntArray, size: IntArray) -> Any:
    """Return the sparse matrix from H at the slots to each row's hazard between two places."""
    from scipy.sparse import csr_array

    columns = []
    values = []
    for sign, place in ((-1, start), (1, end)):
        piece = np.minimum(place.astype(np.int64), size - 1)
        columns += [first + piece, first + piece + 1]
        values += [sign * (1 - place + piece), sign * (place - piece)]
    matrix = csr_array(
        (np.ravel(values, "F"), np.ravel(columns, "F"), 4 * np.arange(start.size + 1)),
        shape=(start.size, (first + size).max() + 1),
    )
    matrix.sum_duplicates()
    return matrix


@dataclass(frozen=True)
class Influence:
    """Rows are in the model's order. `slope` and `bend` are of a row's term in D."""

    model: Model
    slots_from: IntArray
    before: Any  # times H it is A, and times the risk
    within: Any  # the same for D
    slope: FloatArray
    bend: FloatArray

    @classmethod
    def of(cls, model: Model) -> "Influence":
        rows = model.rows
        baselines = model.baselines
        placed = np.empty((len(Placed._fields), rows.left.size))
        for baseline in baselines:
            placed[:, baseline.index] = baseline.placed
        entry, left, right, efron_term, _ = placed
        sizes = np.array([baseline.h.size for baseline in baselines])
        slots_from = np.append(0, np.cumsum(sizes + 1))
        risk = risks_of(model.standardised(rows.covariates) @ model.beta)
        before, within = (
            between_slots(start, end, slots_from[rows.stratum], sizes[rows.stratum])
            for start, end in ((entry, left), (left, np.maximum(left, right)))
        )
        before, within = (m.multiply(risk[:, None]).tocsr() for m in (before, within))
        H = np.concatenate([np.append(0.0, baseline.h.cumsum()) for baseline in baselines])
        D = np.where(right < 0, np.inf, np.maximum(within @ H, 1e-100))
        odds = np.exp(-D) / -np.expm1(-D)
        return cls(model, slots_from, before, within, odds - efron_term, odds * (1 + odds))

    def at_slots(self, changes: list[FloatArray]) -> FloatArray:
        """Return how H moves, if each stratum's log h moves by each column of its `changes`."""
        parts = []
        for baseline, change in zip(self.model.baselines, changes, strict=True):
            parts += [np.zeros((1, change.shape[1])), (baseline.h[:, None] * change).cumsum(axis=0)]
        return np.vstack(parts)

    def at_pieces(self, by_slot: FloatArray) -> list[FloatArray]:
        """Turn columns of derivatives in H into each stratum's in log h."""
        parts = np.split(by_slot, self.slots_from[1:-1])
        return [
            baseline.h[:, None] * part[:0:-1].cumsum(axis=0)[::-1]
            for baseline, part in zip(self.model.baselines, parts, strict=True)
        ]

    @property
    def H(self) -> FloatArray:
        return self.at_slots([np.ones((b.h.size, 1)) for b in self.model.baselines])[:, 0]

    @property
    def by_slot(self) -> Any:
        scores = self.within.multiply(self.slope[:, None]) - self.before
        return scores.multiply(self.model.rows.weight[:, None]).tocsr()

    def information(self, H: FloatArray) -> FloatArray:
        """Return each row's information shared by its log risk and a move `H` of the slots."""
        cross = self.slope - (self.within @ self.H) * self.bend
        return np.asarray(self.model.rows.weight * (self.before @ H - cross * (self.within @ H)))

    def of_coefficients(self, by_slot: Any) -> FloatArray:
        """Return each row's score, less what the baseline takes up."""
        model = self.model
        scores = model.standardised(model.rows.covariates)
        scores *= (by_slot @ self.H)[:, None]
        scores -= by_slot @ self.at_slots([baseline.profile_slopes for baseline in model.baselines])
        return scores
