"""Warn where the paper's interpolated interval owes its precision to a line between visits."""

import numpy as np

from icfid._core.errors import InterpolationWarning, listed, warn
from icfid._core.types import BoolArray, FloatArray
from icfid._estimands.axis import spread_over
from icfid._estimands.estimands import ESTIMANDS, Estimand
from icfid._estimands.order_statistics import quantiles_of
from icfid._nonparametric.curves.curves import Curves
from icfid._nonparametric.fiducial.brackets import Bracket
from icfid._nonparametric.fiducial.envelope import Central, papers_envelope

PILOT_DRAWS = 250
_MOST_STRETCHES = 1_000
_IN_WORDS = {
    "quantile": "The quantile",
    "rmst": "The restricted mean to",
    "time_lost": "The time lost to",
}


def _left_open_by_visits(curves: Curves, estimand: Estimand, times: FloatArray) -> FloatArray:
    """Return how much the value could still vary if F were known at every end point."""

    def mean_cdf(at: FloatArray) -> FloatArray:
        within = np.clip(at, curves.axis.start, curves.axis.end)
        return np.asarray(curves.cdf("interpolated", within).mean(axis=1))

    visits = curves.intervals.times[np.isfinite(curves.intervals.times)]
    if estimand.is_area:
        visits = spread_over(visits, _MOST_STRETCHES)
        spans = np.diff(np.minimum(visits, times[:, None]), axis=1)
        return np.asarray(spans @ np.diff(mean_cdf(visits)))
    before = visits[np.maximum(np.searchsorted(visits, times) - 1, 0)]
    after = visits[np.minimum(np.searchsorted(visits, times, side="right"), visits.size - 1)]
    return after - before if estimand.is_crossing else mean_cdf(after) - mean_cdf(before)


def rests_on_line(curves: Curves, estimand: Estimand, at: FloatArray) -> BoolArray:
    """Mark values for which two things exceed the width of the 95% interpolated interval.

    One is the gap between the bounds: the line then more than halves the interval. The other is
    what the visits leave open. Scattered visits leave little, and the line does no harm there.
    """
    few = curves.evenly_spaced(PILOT_DRAWS)
    F_I = Central(few)
    low, median, high = quantiles_of(estimand.least(F_I, F_I, at), 0.025, 0.5, 0.975)
    least, greatest = Bracket.of(papers_envelope(few, of_bounds=True), estimand, at)
    # At an end point or a grid point the bounds are as close as they get: ask for more evidence.
    knots = few.intervals.times if few.axis.grid is None else few.axis.grid
    factor = np.where(np.isin(at, knots) & estimand.is_curve, 2.0, 1.0)
    with np.errstate(invalid="ignore"):
        width = high - low
        marked = np.asarray(np.mean(greatest - least, axis=1) > factor * width)
    if marked.any():
        times = (median if estimand.is_crossing else at)[marked]
        marked[marked] = _left_open_by_visits(few, estimand, times) > width[marked]
    return marked


def warn_of_lines(
    estimand: Estimand, given: float | None, asked: list[tuple[str, Curves, FloatArray]]
) -> None:
    """Warn once for all groups, each of which has a name, its draws, and what is asked of it."""
    marked: dict[str, FloatArray] = {}
    # The other quantities rest on the curve, or on its area, at the same times.
    if estimand.argument is None:
        estimand = ESTIMANDS["rmst"]
        asked = [(k, c, np.array([c.end_of_follow_up])) for k, c, _ in asked]
    elif estimand.is_rate or given is not None:
        more = [] if given is None else [given]
        has_times = not estimand.is_crossing
        estimand = ESTIMANDS["cdf"]
        asked = [(k, c, np.union1d(at if has_times else [], more)) for k, c, at in asked]
    for name, curves, at in asked:
        if (on_line := at[rests_on_line(curves, estimand, at)]).size:
            marked[name] = np.union1d(marked.get(name, []), on_line)
    places = [f"{listed([f'{x:g}' for x in at], 3)} in {name}" for name, at in marked.items()]
    if places:
        on_grid = asked[0][1].axis.grid is not None
        remedy = '"conservative"' if on_grid else '"guarded", or "conservative"'
        warn(
            f"{_IN_WORDS.get(estimand.name, 'The curve at')} "
            f"{'; '.join(places[:3])}{' and more' if len(places) > 3 else ''} rests on a straight "
            "line between visits, where the data do not identify F. The interpolated interval may "
            f"be too narrow there: use interval={remedy}.",
            InterpolationWarning,
        )
