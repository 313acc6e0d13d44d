"""A piecewise model's survival curve, averaged over covariate patterns, with its Jacobian."""

from collections.abc import Sequence

import numpy as np

from icfid._core.errors import DataError
from icfid._core.machine import require_memory
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.averaging import STEP_OF_LOG_RISK, Patterns, bins_of, means_in
from icfid._likelihood.covariance import Covariance
from icfid._likelihood.piecewise.curves import ModelCurve, Sampled, probes_of, with_instant_after
from icfid._likelihood.piecewise.model import Model
from icfid._likelihood.piecewise.pieces import Pieces
from icfid._likelihood.rows import by_stratum

_LEAST_BINS = 256  # of several causes' risks, before their step grows
_LEAST_STEPS = 240
_MOST_JUMPS = 1_000
_MOST_TIMES_OF_STRATA = 600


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


def times_of_curve(model: Model, strata: Sequence[int], start: float) -> tuple[FloatArray, float]:
    """Return times at which every stratum has a curve, and the latest of their first visits.

    A stratum in which all have had the event has a curve for good.
    """
    baselines = [model.baselines[s] for s in strata]
    first_visit = max(baseline.first_visit for baseline in baselines)
    pieces = [hazard.pieces for baseline in baselines for hazard in baseline.hazards]
    start = max(start, *(baseline.span[0] for baseline in baselines))
    finished = np.array([baseline.is_finished for baseline in baselines])
    ends = np.array([baseline.span[1] for baseline in baselines])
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


def population_of(
    model: Model, covariates: FloatArray, stratum: IntArray, among: IntArray | None
) -> tuple[list[Patterns], bool]:
    """Return the patterns of the rows, or of those `among` them, and whether they differ at all."""
    rows = np.arange(stratum.size)
    if among is not None:
        covariates = covariates[among]
        rows = among
    if not (differ := bool(np.ptp(covariates, axis=0).any() or np.ptp(stratum[rows]))):
        covariates = covariates[:1]
        rows = rows[:1]
    x = model.standardised(covariates)
    weight = model.rows.weight[rows] / model.rows.weight[rows].sum()
    steps = x @ model.predictors.T / STEP_OF_LOG_RISK
    population = []
    for members in by_stratum(stratum[rows]):
        bins = bins_of(steps[members], max(_LEAST_BINS, 4 * members.size**0.5))
        means = means_in(bins, x[members], weight[members])
        population.append(Patterns(int(stratum[rows[members[0]]]), *means, rows[members], bins))
    return population, differ


def busiest_pieces(model: Model, strata: Sequence[int], cause: int) -> Pieces:
    pieces = (model.baselines[s].hazards[cause].pieces for s in strata)
    return max(pieces, key=lambda one: one.events.sum())


def curve_of(
    covariance: Covariance[Model],
    covariates: FloatArray,
    stratum: IntArray,
    among: IntArray | None = None,
    start: float = 0.0,
) -> ModelCurve:
    """Return the mean curve of the model's rows, or of those `among` them, had they these values.

    Each is event-free at `start`, or at the first entry if that is later.
    """
    model = covariance.model
    population, is_mean = population_of(model, covariates, stratum, among)
    strata = [patterns.stratum for patterns in population]
    baselines = [model.baselines[s] for s in strata]
    times, first_visit = times_of_curve(model, strata, start)
    columns = model.beta.size + sum(baseline.hazard.h.size for baseline in baselines)
    require_memory(64.0 * times.size * columns, "This curve", "Give fewer strata or `knots`.")
    survival, next_fall = np.zeros((2, times.size))
    by_beta = np.zeros((times.size, model.beta.size))
    of_patterns = []
    by_piece = []
    for patterns in population:
        found = model.survivals(patterns, times)
        of_patterns.append(found.each)
        survival += found.each @ patterns.share
        by_beta += found.by_beta
        by_piece.append(found.by_piece)
        next_fall -= found.by_hazard * model.jump_of_one_event(patterns.stratum, 0, times)
    # A sum of the shares may round below 1, where nobody has had the event yet.
    is_whole = np.min([each.min(axis=1) for each in of_patterns], axis=0) == 1
    survival = np.minimum.accumulate(np.where(is_whole, 1.0, np.minimum(survival, 1.0)))
    sampled = None
    by_probe = np.empty((times.size, 0))
    if is_mean:
        probes, by_probe = probes_of(survival)
        deviations = np.vstack([each[probes].T for each in of_patterns]) - survival[probes]
        sampled = Sampled.of(covariance.units, population, deviations)
    if baselines[0].span[1] <= times[0]:  # its follow-up has ended by then
        survival[:] = 1.0, np.nan
    return ModelCurve(
        covariance,
        times,
        survival,
        np.hstack([by_beta, *by_piece, by_probe]),
        next_fall,
        sampled,
        all(baseline.is_finished for baseline in baselines),
        first_visit,
        population,
        busiest_pieces(model, strata, 0),
        model.has_dates_apart,
    )
