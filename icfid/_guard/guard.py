"""Two monotone maps of time, through which the draws are read for the lower and upper limit."""

from dataclasses import dataclass

import numpy as np

from icfid._curves.curves import Curves
from icfid._guard.pilot import Pilot
from icfid._guard.shifts import needed_shifts
from icfid._guard.smoothing import smoothed_estimate
from icfid._guard.visits import Visits, just_before
from icfid._types import BoolArray, FloatArray, IntArray

# Between scheduled visits the line is an assumption, so it may hide only this share of the width.
_GAP_ON_SCHEDULE = 0.25


@dataclass(frozen=True)
class TimeMap:
    """For each knot and each open cell around the knots, in order, the time to read instead.

    NaN stands for the time itself. At -inf F is 0, and at inf it is 1.
    """

    knots: FloatArray
    source: FloatArray

    def piece(self, times: FloatArray) -> IntArray:
        return self.knots.searchsorted(times) + self.knots.searchsorted(times, "right")

    def stays(self, times: FloatArray) -> BoolArray:
        return np.isnan(self.source[self.piece(times)])

    def __call__(self, times: FloatArray) -> FloatArray:
        source = self.source[self.piece(times)]
        return np.where(np.isnan(source), times, source)

    def first_reaching(self, times: FloatArray) -> FloatArray:
        """The first time that is mapped to each of `times` or later; inf if none is."""
        edges = np.concatenate(([-np.inf], np.repeat(self.knots, 2), [np.inf]))
        stays = np.isnan(self.source)
        piece = np.maximum.accumulate(np.where(stays, edges[1:], self.source)).searchsorted(times)
        start = edges[piece]
        return np.where(np.append(stays, False)[piece], np.maximum(times, start), start)


@dataclass(frozen=True)
class Guard:
    """`estimate` holds its corners, or is None where the median of F^I needs no help."""

    low: TimeMap
    high: TimeMap
    estimate: tuple[FloatArray, FloatArray] | None
    open_piece: BoolArray

    def is_open(self, times: FloatArray) -> BoolArray:
        """Where no visits say what F is, so that the estimate is only a straight line."""
        return self.open_piece[self.low.piece(times)]


def _by_piece(at_knots: FloatArray, in_cells: FloatArray) -> FloatArray:
    source = np.empty(2 * at_knots.size + 1)
    source[1::2], source[::2] = at_knots, in_cells
    return source


def _high_map(knots: FloatArray, target: IntArray, open_cell: BoolArray) -> TimeMap:
    # An upper limit for the time just before the target leaves out any jump there.
    later = np.append(just_before(knots), np.inf)[target]
    stays = target == np.arange(knots.size)
    cell_stays = np.append(True, stays) & np.append(stays, stays[-1]) & ~open_cell
    in_cells = np.where(cell_stays, np.nan, np.append(later, np.inf))
    return TimeMap(knots, _by_piece(np.where(stays, np.nan, later), in_cells))


def _low_map(knots: FloatArray, target: IntArray, open_cell: BoolArray) -> TimeMap:
    earlier = np.append(knots, -np.inf)[target]
    stays = target == np.arange(knots.size)
    cell_stays = np.append(False, stays) & np.append(stays, True) & ~open_cell
    in_cells = np.where(cell_stays, np.nan, np.append(-np.inf, earlier))
    return TimeMap(knots, _by_piece(np.where(stays, np.nan, earlier), in_cells))


def _targets(pilot: Pilot, visits: Visits) -> tuple[IntArray, IntArray]:
    """The knot at which to read each knot's lower and upper limit; beyond the knots if none."""
    rank, own = visits.rank(pilot.knots), np.arange(pilot.knots.size)
    earlier, later = needed_shifts(pilot, visits)
    lower = np.where(earlier > 0, rank.searchsorted(rank - earlier, "right") - 1, own)
    upper = np.where(later > 0, rank.searchsorted(rank + later), own)
    return np.minimum.accumulate(lower[::-1])[::-1], np.maximum.accumulate(upper)


def guard_for(curves: Curves) -> Guard:
    rows = curves.intervals
    visits = Visits.of(rows)
    knots = visits.knots(rows)
    lower = upper = np.arange(knots.size)
    is_open, estimate = np.zeros(2 * knots.size + 1, bool), None
    open_knot, open_cell = is_open[1::2], is_open[::2]
    # Exact and right-censored rows leave no stretch open, and need no guard.
    if ((rows.left < rows.right) & (rows.right < np.inf)).any():
        pilot = Pilot.of(curves, knots)
        is_open[1:-1] = pilot.gap > pilot.width
        if visits.are_scheduled(rows):
            open_cell[1:-1] = (pilot.gap > _GAP_ON_SCHEDULE * pilot.width)[1::2]
        else:
            lower, upper = _targets(pilot, visits)
            estimate = smoothed_estimate(pilot, visits, rows.is_finished)

    # A limit is read only where the bounds are close, and a lower one only once an event is known.
    usable = np.flatnonzero(~open_knot)
    upper = np.append(usable, knots.size)[usable.searchsorted(upper)]
    upper[curves.axis.known_zero(knots)] = 0
    usable = usable[knots[usable] >= rows.first_event]
    lower = np.append(-1, usable)[usable.searchsorted(lower, "right")]
    low, high = _low_map(knots, lower, open_cell), _high_map(knots, upper, open_cell)
    if rows.earliest == 0.0:
        high.source[0] = np.nan
    if estimate is not None:
        # In a long stretch without visits the draws fan out, and hide the gap between the bounds.
        widths = pilot.width[::2]
        open_cell[1:-1] |= (
            np.diff(np.interp(knots, *estimate)) > np.maximum(widths[:-1], widths[1:]) / 2
        )
    return Guard(low, high, estimate, is_open)
