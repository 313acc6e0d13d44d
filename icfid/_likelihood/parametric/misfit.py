"""The tests of a family's lack of fit: against a warp of time, and against unequal shapes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from icfid._likelihood.parametric.candidates import end_points
from icfid._likelihood.parametric.choice import Candidate
from icfid._likelihood.parametric.fitting import FamilyFit
from icfid._likelihood.parametric.flexible import Spline
from icfid._likelihood.parametric.layout import Held, Layout
from icfid._likelihood.parametric.splines import NaturalSpline, quantile_knots

_INNER_KNOTS = 2  # of the warp, which has a parameter for each
_WORTH_A_FIT = 0.05  # the p-value of the score test that the full one follows


class Misfit(NamedTuple):
    """Each is a p-value, or NaN if that test cannot be made."""

    of_curve: float
    of_shapes: float

    @property
    def p_value(self) -> float:
        """Return Bonferroni's."""
        return float(np.minimum(np.fmin(*self) * np.isfinite(self).sum(), 1.0))


def _warped(fit: FamilyFit) -> Layout | None:
    layout = fit.layout
    ends = np.unique(end_points(fit, are_shifted=False)[0])
    # The parameters that shape one pattern's curve, of which each needs a time.
    needed = layout.count - layout.of_terms.size + _INNER_KNOTS
    knots = quantile_knots(ends, np.ones(ends.size), _INNER_KNOTS)
    if knots is None or ends.size < needed or isinstance(layout.family, Spline):
        return None
    return replace(layout, warp=NaturalSpline(knots))


def _stretched(fit: FamilyFit) -> Layout | None:
    layout = fit.layout
    has_shape = layout.family.own_size and layout.free[layout.at["own"]].any()
    if layout.columns == 1 or layout.has_stretch or not has_shape:
        return None
    return replace(layout, of_shape=slice(1, layout.columns))


def _p_value(candidate: Candidate, wider: Layout | None, *, is_quick: bool) -> float:
    """It is nearly the F test of a normal linear model, and a chi-square in a large sample."""
    if wider is None or not candidate.fit.has_estimates:
        return np.nan
    df = wider.size - candidate.layout.size
    if (held := wider.held) is not None:
        old = np.r_[
            tuple(wider.at[k] for k, at in candidate.layout.at.items() if at.stop > at.start)
        ]
        wider = replace(
            wider, held=Held(held.rows @ np.eye(wider.size)[old], held.values, old[held.pivots])
        )
    least = scipy.special.chdtri(df, _WORTH_A_FIT) * candidate.design_effect * is_quick
    gain = candidate.fit.gain_with(wider, least) / candidate.design_effect
    count = candidate.units.effective
    spare = max(1.0, count - wider.count)
    return float(scipy.special.chdtrc(df, gain * spare / max(count, spare)))


def misfit_of(candidate: Candidate, *, is_quick: bool = False) -> Misfit:
    """A quick test may overstate a p-value that is not small."""
    wider = _warped(candidate.fit), _stretched(candidate.fit)
    return Misfit(*(_p_value(candidate, one, is_quick=is_quick) for one in wider))
