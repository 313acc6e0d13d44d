"""A group's draws, as the default interval reads them: with their guard, and their estimate."""

from dataclasses import dataclass

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.types import FloatArray
from icfid._estimands.axis import FreeAxis, spread_over
from icfid._estimands.curve import Curve, Extent, FollowUp, Side, Traced
from icfid._estimands.order_statistics import quantiles_of
from icfid._estimands.traced import RowMap, TracedValues, values_at
from icfid._nonparametric.curves.curves import Curves
from icfid._nonparametric.curves.dated import DatedDraws
from icfid._nonparametric.fiducial.envelope import (
    Envelope,
    level_once_complete,
    papers_envelope,
    step_estimate,
    unguarded_envelope,
)
from icfid._nonparametric.guard.estimate import MOST_CORNERS, held_to_shares
from icfid._nonparametric.guard.guard import Guard, guard_for
from icfid._nonparametric.guard.reading import read_at
from icfid._nonparametric.guard.tails import LEVEL
from icfid._nonparametric.sampler.group import Sample

_MOST_DATES_IN_A_TABLE = 300  # between them a draw errs by far less than its spread


@dataclass(frozen=True)
class Drawn:
    """Every kind of interval shares these draws, and their guard."""

    curves: Curves

    @staticmethod
    def of(sample: Sample) -> "Drawn":
        if sample.dated is None:
            return Drawn(sample.curves)
        return DrawnWithDates(sample.curves, sample.dated)

    @property
    def follow_up(self) -> FollowUp:
        return self.curves

    @cached_property
    def guard(self) -> Guard | None:
        return guard_for(self.curves) if self.curves.intervals.has_gaps else None

    @cached_property
    def estimate(self) -> Traced:
        rows = self.curves.intervals
        if self.guard is None:
            return step_estimate(rows)
        return Traced(rows, "interpolated", *self.guard.estimate)

    def envelope(self) -> Envelope:
        if self.guard is None:
            return unguarded_envelope(self.curves, self.estimate)
        rows = self.curves.intervals
        # The table is read again each time: kept for every group, it would double the memory.
        values = read_at(self.curves, self.guard.knots)
        low = Traced(rows, "lower", values, self.guard.maps.low)
        high = Traced(rows, "upper", values, self.guard.maps.high)
        return level_once_complete(self.curves, Envelope(low, self.estimate, high))

    def bounds(self) -> Envelope:
        return papers_envelope(self.curves, of_bounds=True)

    def limits_of_cdf(self, times: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        if (guard := self.guard) is None:
            return self.envelope().equal_tails(times, level)
        # The limits are those of the knots' rows, read through the guard's maps.
        tail = (1.0 - level) / 2
        lows, highs = guard.maps.tails
        if level != LEVEL:
            lows, highs = quantiles_of(read_at(self.curves, guard.knots), tail, 1.0 - tail)
        low = np.interp(guard.maps.low(times), np.arange(lows.size), lows)
        high = np.interp(guard.maps.high(times), np.arange(lows.size), highs)
        return low, high


@dataclass(frozen=True)
class WithDates:
    """This is one side of the events that visits find, plus the dated events of the same draw."""

    found: Curve
    dated: DatedDraws
    rows: RowMap  # at whose knots and rows `found` may bend or jump

    @property
    def side(self) -> Side:
        return self.found.side

    @property
    def extent(self) -> Extent:
        rows = self.dated.whole
        return Extent(rows, rows.range_of_use[1], rows.is_finished)

    def cdf(self, times: FloatArray) -> FloatArray:
        values = self.found.cdf(times)
        values += self.dated.cdf(self.side, times)
        return np.asarray(np.minimum(values, 1.0, out=values))

    @cached_property
    def _table(self) -> Traced:
        rows = self.dated.whole
        dates = spread_over(self.dated.dates, _MOST_DATES_IN_A_TABLE)
        jumps = np.concatenate((self.rows.knots, dates, [rows.follow_up]))
        bends = self.rows.first_reaching(np.arange(float(self.rows.marks.size)))
        sides = [np.nextafter(jumps, side) for side in (-np.inf, jumps, np.inf)]
        times = np.union1d(sides, bends[np.isfinite(bends)])
        marks = np.arange(float(times.size))
        return Traced(rows, self.side, self.cdf(times), RowMap.of(times, [marks] * 3, marks))

    def quantile(self, probs: FloatArray) -> FloatArray:
        return self._table.quantile(probs)

    def area(self, times: FloatArray) -> FloatArray:
        return self._table.area(times)


@dataclass(frozen=True)
class DrawnWithDates(Drawn):
    """`curves` and the guard are of the events that visits find. Dated ones need no guard."""

    dated: DatedDraws

    @cached_property
    def follow_up(self) -> FollowUp:
        return FollowUp(self.dated.whole, FreeAxis(self.dated.whole))

    @cached_property
    def estimate(self) -> Traced:
        assert self.guard is not None
        found = self.guard.estimate
        times = np.union1d(found.rows.knots, spread_over(self.dated.dates, MOST_CORNERS))
        before, at = (
            values_at(*found, side)[:, 0] + self.dated.estimate(side)
            for side in (np.nextafter(times, -np.inf), times)
        )
        rows = self.dated.whole
        estimate = held_to_shares(rows, TracedValues.through(times, before, at))
        return Traced(rows, "interpolated", *estimate)

    def _with_dates(self, found: Envelope) -> Envelope:
        assert self.guard is not None
        low = WithDates(found.low, self.dated, self.guard.maps.low)
        high = WithDates(found.high, self.dated, self.guard.maps.high)
        return Envelope(low, self.estimate, high)

    def envelope(self) -> Envelope:
        return self._with_dates(super().envelope())

    def bounds(self) -> Envelope:
        return self._with_dates(super().bounds())

    def limits_of_cdf(self, times: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        return self.envelope().equal_tails(times, level)
