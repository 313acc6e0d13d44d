"""Find what fitted hazards say of any rows: the chance of each cause, and the likelihood.

Where each cause's hazard is steady, and all add up to D, a subject who is event-free at the start
has each cause with the chance (1 - exp(-D)) times that cause's share of D.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.piecewise.mean_curve import times_of_pieces
from icfid._likelihood.piecewise.model import Hazard
from icfid._likelihood.rows import Rows


class Accrued(NamedTuple):
    """`H` has a row for each cause's cumulative hazard, which is straight between the `edges`."""

    edges: FloatArray
    H: FloatArray

    @classmethod
    def of(cls, hazards: Sequence[Hazard], edges: Sequence[FloatArray]) -> "Accrued":
        times = np.unique(np.concatenate(edges))
        return cls(times, np.array([one.accrued(times) for one in hazards]))

    def total(self, risk: FloatArray, times: FloatArray) -> FloatArray:
        return np.asarray(
            np.einsum("ic,ci->i", risk, [np.interp(times, self.edges, H) for H in self.H])
        )

    def chances(self, risk: FloatArray, start: FloatArray, end: FloatArray) -> FloatArray:
        """Return each row's chance of each cause by its `end`, if event-free at its `start`."""
        if len(self.H) == 1:
            H = np.interp(end, self.edges, self.H[0]) - np.interp(start, self.edges, self.H[0])
            return np.asarray(-np.expm1(-risk * H[:, None]))
        chances = np.zeros(risk.shape)
        event_free = np.ones((len(risk), 1))
        for early, late, rise in zip(self.edges, self.edges[1:], np.diff(self.H).T, strict=False):
            share = (np.clip(end, early, late) - np.clip(start, early, late)) / (late - early)
            hazards = risk * rise * share[:, None]
            D = hazards.sum(axis=1, keepdims=True)
            chances -= event_free * np.expm1(-D) * hazards / np.maximum(D, TINY)
            event_free *= np.exp(-D)
        return chances


def risks_between(
    hazards: Sequence[Hazard], risk: FloatArray, start: float, end: float
) -> FloatArray:
    """Return each row's chance of each cause. `start` is -inf for the hazards' own."""
    # Within a stretch of one cause alone, the shape of its hazard does not matter.
    between = [times_of_pieces(one.pieces) for one in hazards] * (len(hazards) > 1)
    first = max(start, hazards[0].pieces.edges[0])
    accrued = Accrued.of(
        hazards, [np.clip(k, first, end) for k in (*between, np.array([first, end]))]
    )
    if start < first:
        accrued.H[:, 0] = 0.0  # so that events at the very start count
    return accrued.chances(risk, np.array([first]), np.array([end]))


def log_likelihood(
    hazards: Sequence[Hazard], rows: Rows, risk: FloatArray, cause: IntArray
) -> float:
    """A new exact time has no jump of the fit, so it gets the rate of its period as a density.

    Nothing is known past the model's follow-up, so a row that reaches further is censored. Causes
    count from 0.
    """
    periods = [one.pieces.periods() for one in hazards]
    edges = np.unique(np.concatenate(periods))
    H = [
        np.interp(edges, own, np.append(0.0, one.accrued(own[1:])))
        for one, own in zip(hazards, periods, strict=True)
    ]
    accrued = Accrued(edges, np.array(H))
    period = np.clip(edges.searchsorted(rows.right) - 1, 0, edges.size - 2)
    of_row = np.arange(cause.size), cause
    density = risk[of_row] * (np.diff(accrued.H) / np.diff(edges))[cause, period]
    chance = np.where(rows.is_exact, density, accrued.chances(risk, rows.left, rows.right)[of_row])
    is_seen = (rows.right <= edges[-1]) & ((rows.right > edges[0]) | rows.is_exact)
    outlasted = accrued.total(risk, rows.left) - accrued.total(risk, rows.entry)
    return float(rows.weight @ (is_seen * np.log(np.maximum(chance, TINY)) - outlasted))
