"""The steps that make a smooth curve's limits, numbered as in `docs/likelihood.md`.

The delta method fails where the hazard is near 0, since the error of its logarithm has no bound.
So its limits are made monotone, and held within exact ones. Arrays have a row for each time, and a
column for each level or subject. Errors are those of the log cumulative hazard.
"""

import numpy as np

from icfid._core.intervals import Intervals
from icfid._core.types import FloatArray
from icfid._estimands.group import Limits
from icfid._estimands.traced import tightened
from icfid._likelihood.piecewise.curves import ModelCurve


def for_undated_events(rows: Intervals, times: FloatArray) -> FloatArray:
    """Step 1. Return the factor on the error of F's lower limit.

    The fit dates open events by the few that are known to be early, and its error does not show how
    much one of those weighs. So the error grows by one known event's share.
    """
    surely, _ = rows.events_by(times)
    return np.asarray(1 + rows.has_open_event(times) / (surely + 0.5))


def with_half_an_event(curve: ModelCurve, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Step 2. Return the factor on the hazard, and the errors, from which the upper limit starts.

    The error of a step curve knows only the events so far, however few are still at risk. So it
    allows for half of the next event, as a mid-p limit does.
    """
    S = curve.survival
    share = np.nan_to_num(curve.next_fall / (-S * np.log(S)), posinf=0.0)[:, None]
    growth = 1 + share / 2
    return growth, np.sqrt(errors**2 + share**2 / 2) / growth


def with_hazard_times(cdf: FloatArray, factor: FloatArray) -> FloatArray:
    """Step 3. The delta method multiplies the cumulative hazard."""
    return np.asarray(-np.expm1(np.log1p(-cdf) * factor))


def within_share_of_any(low: FloatArray, share: FloatArray, low_of_any: FloatArray) -> FloatArray:
    """Step 4. Where nobody seems to be left, a cause's own error shows only that of its share."""
    return np.fmin(low, share * np.maximum.accumulate(low_of_any))


def open_before_events(high: FloatArray, times: FloatArray, first_sign: float) -> FloatArray:
    """Step 5. Before the NPMLE has any mass the fitted hazard may vanish, and its error with it."""
    return np.where((times >= first_sign)[:, None], high, 1.0)


def monotone(low: FloatArray, high: FloatArray) -> Limits:
    """Step 6. A limit that the model cannot give is that of the nearest time with one."""
    low, high = tightened(low.T, high.T)
    return low.T, high.T


def within_runs(low: FloatArray, high: FloatArray, curve: ModelCurve, of_runs: Limits) -> Limits:
    """Step 7. Those who are left at a later time are of lower risk than the runs' subjects."""
    least, greatest = of_runs
    if curve.given is None or curve.sampled is None:
        low = np.maximum(low, least)
    return low, np.minimum(high, greatest)


def around_estimate(low: FloatArray, high: FloatArray, center: FloatArray, last: int) -> Limits:
    """Step 8. Like the estimate, the lower limit is level after the `last` event."""
    return np.fmin(np.fmin(low, low[last]), center), np.fmax(high, center)
