"""`ModelCurve`: a fitted survival curve, with its Jacobian in all that is uncertain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.averaging import Patterns
from icfid._likelihood.covariance import Covariance
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.scored import ScoredFit
from icfid._likelihood.units import Units

_PROBES = 12


def with_instant_after(start: float) -> FloatArray:
    """An upper limit may leap just after the start of a curve."""
    return np.array([start, np.nextafter(start, np.inf)])


@dataclass(frozen=True)
class Sampled:
    """The sampling variance of a mean over the subjects' covariates, at a few times."""

    shares: Any  # sparse: each independent unit's share of the mean, in each bin
    deviations: FloatArray  # of each bin's S from the mean

    @classmethod
    def of(cls, units: Units, population: Sequence[Patterns], deviations: FloatArray) -> "Sampled":
        weight = np.zeros(units.rows.weight.size)
        bins = np.zeros(weight.size, np.int64)
        first = 0
        for patterns in population:
            weight[patterns.rows] = units.rows.weight[patterns.rows]
            bins[patterns.rows] = first + patterns.of_row
            first += patterns.share.size
        shares = scipy.sparse.csr_array((weight / weight.sum(), bins, np.arange(weight.size + 1)))
        return cls(units.totals @ shares, deviations)

    def with_other(self, other: "Sampled") -> FloatArray:
        return np.asarray(self.deviations.T @ ((self.shares.T @ other.shares) @ other.deviations))

    @cached_property
    def with_itself(self) -> FloatArray:
        return self.with_other(self)


@dataclass(frozen=True)
class ModelCurve:
    """S is straight between `times`, which rise. The instant before a jump is one of them.

    The `jacobian` has a row for each time, and a column for each coefficient, for the log h of each
    piece of its strata, and for each probe of `sampled`.
    """

    covariance: Covariance[ScoredFit]
    times: FloatArray
    survival: FloatArray
    jacobian: FloatArray
    next_fall: FloatArray  # of S, that one more exact event at each time would bring
    sampled: Sampled | None
    is_finished: bool  # S falls to 0 at the last time
    first_visit: float  # before which the curve is only the model's guess
    population: Sequence[Patterns]
    pieces: Pieces  # of its hazard, in the stratum with the most events
    has_dates_apart: bool
    given: float | None = None
    rises_until: float = -np.inf  # though its own last event is earlier
    restarted: "Callable[[float], ModelCurve] | None" = None  # where it is no ratio of two S

    @property
    def strata(self) -> tuple[int, ...]:
        return tuple(patterns.stratum for patterns in self.population)

    @property
    def start(self) -> float:
        """The curve is for those who are event-free at this time."""
        return float(self.times[0]) if self.given is None else self.given

    def covariance_with(
        self, jacobian: FloatArray, other: "ModelCurve", their_jacobian: FloatArray
    ) -> FloatArray:
        """Return two curves' covariances by row. Each has a Jacobian in its own curve's columns."""
        if other.covariance is not self.covariance:
            return np.zeros(len(jacobian))
        ours, probes = self.covariance.split(jacobian, self.strata)
        theirs, their_probes = self.covariance.split(their_jacobian, other.strata)
        covariances = self.covariance.of(ours, theirs)
        if self.sampled is not None and other.sampled is not None:
            middle = (
                self.sampled.with_itself
                if other.sampled is self.sampled
                else self.sampled.with_other(other.sampled)
            )
            covariances += np.vecdot(probes @ middle, their_probes)
        return covariances

    def standard_errors(self, jacobian: FloatArray) -> FloatArray:
        return np.asarray(np.sqrt(np.maximum(self.covariance_with(jacobian, self, jacobian), 0.0)))

    def jacobian_at(self, times: FloatArray) -> FloatArray:
        place = np.interp(times, self.times, np.arange(self.times.size))
        early = np.minimum(place.astype(np.int64), self.times.size - 2)
        low, high = self.jacobian[early], self.jacobian[early + 1]
        return np.asarray(low + (place - early)[:, None] * (high - low))

    def take(self, which: IntArray) -> "ModelCurve":
        names = "times", "survival", "jacobian", "next_fall"
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    def among_event_free(self, given: float) -> "ModelCurve":
        """It is NaN throughout if nobody is left by then, or if that is past the end."""
        if self.restarted is not None:
            return self.restarted(given)
        times = np.union1d(with_instant_after(given), self.times[self.times > given])
        survival = np.interp(times, self.times, self.survival)
        jacobian = self.jacobian_at(times)
        scale = 1 / survival[0] if survival[0] > 0 and given < self.times[-1] else np.nan
        survival = np.maximum(survival * scale, 0.0)
        next_fall = scale * np.interp(times, self.times, self.next_fall)
        jacobian = np.nan_to_num(scale * (jacobian - survival[:, None] * jacobian[0]))
        later = replace(
            self, times=times, survival=survival, jacobian=jacobian, next_fall=next_fall
        )
        return later.level_from(self.times[0])

    def level_from(self, first: float) -> "ModelCurve":
        """Extend back to `first` the curve of those who are event-free at its start."""
        rows = np.append(np.zeros(int(first < self.times[0]), np.int64), np.arange(self.times.size))
        curve = replace(self.take(rows), given=float(self.times[0]), restarted=None)
        curve.times[0] = first
        curve.survival[rows == 0] = 1.0
        curve.jacobian[rows == 0] = 0.0
        curve.next_fall[: rows.size - self.times.size] = 0.0
        return curve


def probes_of(survival: FloatArray) -> tuple[IntArray, FloatArray]:
    """Pick probe times. Between them, each subject's S is taken to be straight in the mean S."""
    fallen = np.sqrt(1 - survival) - np.sqrt(survival)
    probes = fallen.searchsorted(np.linspace(fallen[0], fallen[-1], _PROBES))
    probes = np.unique(np.minimum(probes, survival.size - 1))
    shares = [np.interp(-survival, -survival[probes], unit) for unit in np.eye(probes.size)]
    return probes, np.transpose(shares)
