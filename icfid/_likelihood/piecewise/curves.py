"""A curve of the model carries the first-order effect on it of each thing that is uncertain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from icfid._core.caching import cached_property
from icfid._core.errors import DataError
from icfid._core.machine import require_memory
from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.piecewise.covariance import Covariance, Gradient, QuadraticForm
from icfid._likelihood.piecewise.model import Baseline, Model
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.piecewise.runs import Population
from icfid._likelihood.rows import by_stratum

_LEAST_STEPS = 240
_MOST_JUMPS = 1_000
_MOST_TIMES_OF_STRATA = 600
_LOG_RISK_STEP = 0.025  # subjects this alike share one curve, which errs by under 1e-5
_PROBES = 12


def with_instant_after(start: float) -> FloatArray:
    """An upper limit may leap just after the start of a curve."""
    return np.array([start, np.nextafter(start, np.inf)])


class Kind(NamedTuple):
    """This holds subjects of one stratum, in bins of nearly equal risk."""

    stratum: int
    rows: IntArray
    bin: IntArray  # of each of those rows
    risk: FloatArray
    share: FloatArray  # of all subjects
    mean_x: FloatArray

    @property
    def population(self) -> Population:
        return Population(self.stratum, self.mean_x, self.share)


@dataclass(frozen=True)
class Sampled:
    """It says how the luck of who was sampled moves a mean over subjects, at a few times."""

    shares: Any  # sparse: each independent unit's share of the mean, in each bin
    deviations: FloatArray  # of each bin's S from the mean

    @classmethod
    def of(cls, covariance: Covariance, kinds: list[Kind], deviations: FloatArray) -> "Sampled":
        from scipy.sparse import csr_array

        every = covariance.model.rows.weight
        weight = np.zeros(every.size)
        bins = np.zeros(every.size, np.int64)
        first = 0
        for kind in kinds:
            weight[kind.rows] = every[kind.rows]
            bins[kind.rows] = first + kind.bin
            first = first + kind.risk.size
        shares = csr_array((weight / weight.sum(), bins, np.arange(weight.size + 1)))
        return cls(covariance.in_units(shares), deviations)

    def with_other(self, other: "Sampled") -> FloatArray:
        return np.asarray(self.deviations.T @ ((self.shares.T @ other.shares) @ other.deviations))

    @cached_property
    def with_itself(self) -> FloatArray:
        return self.with_other(self)


@dataclass(frozen=True)
class ModelCurve:
    """S is straight between `times`, which rise. The instant before a jump is one of them.

    `slopes` has a row for each time, and a column for each coefficient, for the log h of each piece
    of the `strata`, and for each probe of `sampled`.
    """

    covariance: QuadraticForm
    times: FloatArray
    survival: FloatArray
    slopes: FloatArray
    next_fall: FloatArray  # of S, that one more exact event at each time would bring
    strata: tuple[int, ...]
    sampled: Sampled | None
    is_finished: bool  # S falls to 0 at the last time
    first_visit: float  # before which the curve is only the model's guess
    population: Sequence[Population]
    given: float | None = None
    restarted: "Callable[[float], ModelCurve] | None" = None  # where it is no ratio of two S

    @property
    def start(self) -> float:
        """The curve is for those who are event-free at this time."""
        return float(self.times[0]) if self.given is None else self.given

    def _split(self, slopes: FloatArray) -> tuple[Gradient, FloatArray]:
        model = self.covariance.model
        sizes = [model.beta.size, *(model.baselines[s].h.size for s in self.strata)]
        beta, *parts, probes = np.split(slopes, np.cumsum(sizes), axis=1)
        return Gradient(beta, dict(zip(self.strata, parts, strict=True))), probes

    def covariance_with(
        self, slopes: FloatArray, other: "ModelCurve", their_slopes: FloatArray
    ) -> FloatArray:
        """Return two curves' covariances by row. Each has slopes in its own curve's columns."""
        if other.covariance is not self.covariance:
            return np.zeros(len(slopes))
        ours, probes = self._split(slopes)
        theirs, their_probes = other._split(their_slopes)
        covariances = self.covariance.of(ours, theirs)
        if self.sampled is not None and other.sampled is not None:
            middle = (
                self.sampled.with_itself
                if other.sampled is self.sampled
                else self.sampled.with_other(other.sampled)
            )
            covariances += np.einsum("ij,ij->i", probes @ middle, their_probes)
        return covariances

    def standard_errors(self, slopes: FloatArray) -> FloatArray:
        return np.asarray(np.sqrt(np.maximum(self.covariance_with(slopes, self, slopes), 0.0)))

    def slopes_at(self, times: FloatArray) -> FloatArray:
        place = np.interp(times, self.times, np.arange(self.times.size))
        early = np.minimum(place.astype(np.int64), self.times.size - 2)
        low, high = self.slopes[early], self.slopes[early + 1]
        return np.asarray(low + (place - early)[:, None] * (high - low))

    def take(self, which: IntArray) -> "ModelCurve":
        names = "times", "survival", "slopes", "next_fall"
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    def among_event_free(self, given: float) -> "ModelCurve":
        """It is NaN throughout if nobody is left by then, or if that is past the end."""
        if self.restarted is not None:
            return self.restarted(given)
        times = np.union1d(with_instant_after(given), self.times[self.times > given])
        survival = np.interp(times, self.times, self.survival)
        slopes = self.slopes_at(times)
        scale = 1 / survival[0] if survival[0] > 0 and given < self.times[-1] else np.nan
        survival = np.maximum(survival * scale, 0.0)
        next_fall = scale * np.interp(times, self.times, self.next_fall)
        slopes = np.nan_to_num(scale * (slopes - survival[:, None] * slopes[0]))
        later = replace(self, times=times, survival=survival, slopes=slopes, next_fall=next_fall)
        return later.level_from(self.times[0])

    def level_from(self, first: float) -> "ModelCurve":
        """Extend back to `first` the curve of those who are event-free at its start."""
        rows = np.append(np.zeros(int(first < self.times[0]), np.int64), np.arange(self.times.size))
        curve = replace(self.take(rows), given=float(self.times[0]), restarted=None)
        curve.times[0] = first
        curve.survival[rows == 0] = 1.0
        curve.slopes[rows == 0] = 0.0
        curve.next_fall[: rows.size - self.times.size] = 0.0
        return curve


class LogHazard(NamedTuple):
    """This is one stratum's log cumulative hazard at a curve's times, for the mean covariates."""

    covariance: QuadraticForm
    at_center: FloatArray
    variances: FloatArray
    with_beta: FloatArray  # its covariance with each coefficient
    gradient: Gradient

    @classmethod
    def of(cls, curve: ModelCurve) -> "LogHazard":
        covariance = curve.covariance
        (s,) = curve.strata
        times = np.maximum(curve.times, curve.start)
        baseline = covariance.model.baselines[s]
        by_piece = baseline.accrued_since(curve.start, times) * baseline.pieces.events.any()
        if curve.given is not None:
            by_piece -= by_piece[0]
        H = by_piece.sum(axis=1)
        size = covariance.model.beta.size
        gradient = Gradient(np.zeros((H.size, size)), {s: by_piece / np.maximum(H, TINY)[:, None]})
        with_beta = [
            covariance.of(Gradient(unit[None], {s: 0 * by_piece[:1]}), gradient)
            for unit in np.eye(size)
        ]
        with np.errstate(divide="ignore"):
            return cls(
                covariance,
                np.log(H),
                covariance.of(gradient, gradient),
                np.transpose(with_beta),
                gradient,
            )

    def take(self, which: IntArray) -> "LogHazard":
        beta, strata = self.gradient
        gradient = Gradient(beta[which], {s: part[which] for s, part in strata.items()})
        part = self.at_center[which], self.variances[which], self.with_beta[which]
        return LogHazard(self.covariance, *part, gradient)

    def errors_of_rise_from(self, place: int) -> FloatArray:
        """Return the error of each time's log hazard less that at one. It is everyone's."""
        shared = self.covariance.of(self.take(np.array([place])).gradient, self.gradient)
        variances: FloatArray = self.variances + self.variances[place] - 2 * shared
        return np.asarray(np.sqrt(variances.clip(0.0)))

    def of_subjects(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return F and the error of its log hazard, with a column for each row of covariates."""
        of_risk = np.einsum("ij,ij->i", x @ self.covariance.of_beta_in_curves, x)
        variances = np.maximum(self.variances[:, None] + 2 * self.with_beta @ x.T + of_risk, 0.0)
        with np.errstate(over="ignore"):
            hazard = np.exp(self.at_center[:, None] + x @ self.covariance.model.beta)
        return -np.expm1(-hazard), np.sqrt(variances)


def times_of_pieces(pieces: Pieces) -> FloatArray:
    edges = pieces.edges
    jumps = pieces.jump_times
    if jumps.size > _MOST_JUMPS:
        # Even in their share and in time, so that no large jump and no long gap is lost.
        along = pieces.jumped[1:] / pieces.jumped[-1] + (jumps - edges[0]) / np.ptp(edges) / 4
        kept = along.searchsorted(np.linspace(along[0], along[-1], _MOST_JUMPS))
        jumps = jumps[np.unique(np.minimum([kept, np.maximum(kept - 1, 0)], jumps.size - 1))]
    steps = max(4, -(-_LEAST_STEPS // pieces.size))
    places = (np.flatnonzero(pieces.exact_share < 1)[:, None] + np.arange(steps) / steps).ravel()
    between = np.interp(places, np.arange(edges.size), edges)
    return np.unique(np.concatenate((edges, between, jumps, np.nextafter(jumps, -np.inf))))


def times_of_curve(
    model: Model, strata: Sequence[int], pieces: Sequence[Pieces], start: float
) -> tuple[FloatArray, float]:
    """Return times at which every stratum has a curve, and the latest of their first visits.

    A stratum in which all have had the event has a curve for good.
    """
    baselines = [model.baselines[s] for s in strata]
    first_visit = max(_first_visit(model, baseline.index) for baseline in baselines)
    start = max(start, *(baseline.pieces.edges[0] for baseline in baselines))
    finished = np.array([baseline.is_finished for baseline in baselines])
    ends = np.array([baseline.pieces.edges[-1] for baseline in baselines])
    end = ends.max() if finished.all() else ends[~finished].min()
    if ends.min() <= start:
        if baselines[1:]:
            raise DataError("The strata have no follow-up in common. Set each stratum in `at`.")
        return with_instant_after(start), first_visit
    times = np.unique(np.concatenate(list(map(times_of_pieces, pieces))))
    if baselines[1:] and times.size > _MOST_TIMES_OF_STRATA:
        kept = times[np.linspace(0, times.size - 1, _MOST_TIMES_OF_STRATA // 2).astype(np.int64)]
        times = np.concatenate((kept, np.nextafter(kept, -np.inf)))
    after = with_instant_after(start), np.nextafter(ends[finished], np.inf)
    # No event is open at a common visit, so the limits are closer there than on either side.
    visits = np.unique(np.concatenate([one.common_visits for one in pieces]))
    visits = visits[:: 1 + visits.size // _LEAST_STEPS]
    turns = [model.turning_points[s] for s in strata]
    times = np.concatenate((times, [first_visit], visits, ends, *after, *turns))
    return np.unique(times[(times >= start) & (times <= end)]), first_visit


def _survival_of_bins(kind: Kind, baseline: Baseline, H: FloatArray, at: FloatArray) -> FloatArray:
    each = np.exp(-np.outer(H, kind.risk))
    if baseline.is_finished:
        each[at > baseline.pieces.edges[-1]] = 0.0
    return np.asarray(each)


def probes_of(survival: FloatArray) -> tuple[IntArray, FloatArray]:
    """Pick probe times. Between them, each subject's S is taken to be straight in the mean S."""
    fallen = np.sqrt(1 - survival) - np.sqrt(survival)
    probes = fallen.searchsorted(np.linspace(fallen[0], fallen[-1], _PROBES))
    probes = np.unique(np.minimum(probes, survival.size - 1))
    shares = [np.interp(-survival, -survival[probes], unit) for unit in np.eye(probes.size)]
    return probes, np.transpose(shares)


def _bins(log_risk: FloatArray) -> IntArray:
    steps = np.rint(log_risk / _LOG_RISK_STEP).astype(np.int64)
    steps -= steps.min()
    return np.asarray((np.cumsum(np.bincount(steps) > 0) - 1)[steps])


def kinds_of(
    model: Model,
    beta: FloatArray,
    bins_of: Callable[[FloatArray], IntArray],
    covariates: FloatArray,
    stratum: IntArray,
    among: IntArray | None,
) -> tuple[list[Kind], bool]:
    """Return the kinds of the rows, or of those `among` them, and whether they differ at all."""
    rows = np.arange(stratum.size)
    if among is not None:
        covariates = covariates[among]
        stratum = stratum[among]
        rows = among
    if not (differ := bool(np.ptp(covariates, axis=0).any() or np.ptp(stratum))):
        covariates = covariates[:1]
        stratum = stratum[:1]
        rows = rows[:1]
    x = model.standardised(covariates)
    weight = model.rows.weight[rows]
    log_risk = np.clip(x @ beta, -600, 600)
    kinds = []
    for members in by_stratum(stratum):
        bins = bins_of(log_risk[members])
        share = np.bincount(bins, weight[members])
        sums = [np.bincount(bins, weight[members] * column[members]) for column in x.T]
        mean_x = np.reshape(sums, (-1, share.size)).T / share[:, None]
        risk = np.exp(np.clip(mean_x @ beta, -600, 600))
        kinds.append(
            Kind(int(stratum[members[0]]), rows[members], bins, risk, share / weight.sum(), mean_x)
        )
    return kinds, differ


def _first_visit(model: Model, index: IntArray) -> float:
    """Return the first visit; or the start, if no event before it is of unknown time."""
    rows = model.rows
    start = rows.entry[index].min()
    if model.is_dated is not None:
        index = index[~model.is_dated[index]]
    left = rows.left[index]
    right = rows.right[index]
    first = min(left[left > start].min(initial=np.inf), right[right > start].min(initial=np.inf))
    is_open = ((left == start) & (right > start) & (right < np.inf)).any()
    return float(first if is_open else start)


def curve_of(
    covariance: QuadraticForm,
    covariates: FloatArray,
    stratum: IntArray,
    among: IntArray | None = None,
    start: float = 0.0,
) -> ModelCurve:
    """Return the mean curve of the model's rows, or of those `among` them, had they these values.

    Each is event-free at `start`, or at the first entry if that is later.
    """
    model = covariance.model
    kinds, is_mean = kinds_of(model, model.beta, _bins, covariates, stratum, among)
    strata = tuple(kind.stratum for kind in kinds)
    baselines = [model.baselines[s] for s in strata]
    times, first_visit = times_of_curve(model, strata, [one.pieces for one in baselines], start)
    columns = model.beta.size + sum(baseline.h.size for baseline in baselines)
    require_memory(64.0 * times.size * columns, "This curve", "Give fewer strata or `knots`.")

    survival, next_fall = np.zeros((2, times.size))
    by_beta = np.zeros((times.size, model.beta.size))
    hazards = []
    by_piece = []
    for kind, baseline in zip(kinds, baselines, strict=True):
        # With no events the fit only runs toward a hazard of 0.
        accrued = baseline.accrued_since(times[0], times) * baseline.pieces.events.any()
        hazards.append(accrued.sum(axis=1))
        each = _survival_of_bins(kind, baseline, hazards[-1], times)
        survival += each @ kind.share
        each *= -kind.share * kind.risk
        by_beta += hazards[-1][:, None] * (each @ kind.mean_x)
        by_hazard = each.sum(axis=1)
        by_piece.append(by_hazard[:, None] * accrued)
        next_fall -= by_hazard * model.jump_of_one_event(kind.stratum, times)
    survival = np.minimum.accumulate(np.minimum(survival / sum(k.share.sum() for k in kinds), 1.0))

    sampled = None
    by_probe = np.empty((times.size, 0))
    if is_mean:
        probes, by_probe = probes_of(survival)
        deviations = [
            _survival_of_bins(kind, baseline, H[probes], times[probes]).T - survival[probes]
            for kind, baseline, H in zip(kinds, baselines, hazards, strict=True)
        ]
        sampled = Sampled.of(covariance.units, kinds, np.vstack(deviations))
    if baselines[0].pieces.edges[-1] <= times[0]:  # its follow-up has ended by then
        survival[:] = 1.0, np.nan
    return ModelCurve(
        covariance,
        times,
        survival,
        np.hstack([by_beta, *by_piece, by_probe]),
        next_fall,
        strata,
        sampled,
        all(baseline.is_finished for baseline in baselines),
        first_visit,
        [kind.population for kind in kinds],
    )
