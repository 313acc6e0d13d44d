"""The families that are tried on a sample, with the knots of the splines among them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icfid._core.checks import finite_numbers, whole
from icfid._core.errors import DataError
from icfid._core.progress import with_progress
from icfid._core.types import FloatArray
from icfid._likelihood.parametric.families import Family
from icfid._likelihood.parametric.fitting import FamilyFit
from icfid._likelihood.parametric.flexible import FAMILIES, Spline
from icfid._likelihood.parametric.sample import GroupSample
from icfid._likelihood.parametric.splines import NaturalSpline, quantile_knots

_USUAL = ("weibull", "lognormal", "loglogistic", "gamma")
_KNOTS = (1, 2, 3, 4, 6)
_MORE_KNOTS = (9, 13)  # each is tried only if the last spline is the best so far
_MOST_KNOTS = 20
_EVENTS_FOR_A_PARAMETER = 5  # with fewer, a spline would fit the gaps between single events


class Tried(NamedTuple):
    """The `families` are each fitted. Splines may also be tried, with several numbers of knots."""

    families: Sequence[Family]
    has_splines: bool
    is_default: bool

    @classmethod
    def checked(cls, family: Any, knots: Any = None) -> "Tried":
        names = [family] if isinstance(family, str) else list(_USUAL if family is None else family)
        if not names or not all(isinstance(name, str) and name in FAMILIES for name in names):
            raise ValueError(
                f"`family` must be one of {', '.join(map(repr, FAMILIES))}, or a list of them, not "
                f"{family!r}."
            )
        families = [FAMILIES[name] for name in dict.fromkeys(names) if name != "spline"]
        if knots is None:
            return cls(families, family is None or "spline" in names, family is None)
        if "spline" not in names:
            raise ValueError('`knots` are for family="spline".')
        if np.ndim(knots) == 0:
            return cls([*families, Spline(whole("knots", knots, 0, _MOST_KNOTS))], False, False)
        times = np.unique(finite_numbers("knots", knots))
        if times[0] <= 0 or times.size > _MOST_KNOTS:
            raise ValueError(f"`knots` must be at most {_MOST_KNOTS} times above 0.")
        return cls([*families, Spline(times)], False, False)

    @property
    def is_unbounded(self) -> bool:
        """Return whether some family takes values of either sign."""
        return not all(one.is_of_logs for one in self.families)

    @property
    def kinds(self) -> list[Family]:
        return [*self.families, *[FAMILIES["spline"]] * self.has_splines]


def end_points(fit: FamilyFit, *, are_shifted: bool) -> tuple[FloatArray, FloatArray]:
    """Return the y of the events' ends, with their weights. They may be less the fit's x'gamma.

    Before any event is known, and after the last event-free visit, F could be 0 or 1. So ends there
    say too little for a knot.
    """
    terms = fit.terms
    layout = fit.layout
    low, high = layout.scale.y(np.array([terms.left, terms.right]) - terms.window / 2)
    if are_shifted and layout.tau is not None:
        shift = (
            terms.x[:, 1 : layout.columns] @ fit.theta[1 : layout.columns] / fit.theta[layout.tau]
        )
        low, high = low - shift, high - shift
    ends = np.append(low, high)
    is_kept = np.tile(terms.right < np.inf, 2) & np.isfinite(ends)
    is_kept &= (ends >= high.min(initial=np.inf, where=high > -np.inf)) & (ends <= low.max())
    return ends[is_kept], np.tile(terms.weight, 2)[is_kept]


def _placed(spline: Spline, weibull: FamilyFit) -> Spline | None:
    ends, weight = end_points(weibull, are_shifted=True)
    knots = quantile_knots(ends, weight, spline.knots if isinstance(spline.knots, int) else 0)
    if knots is not None and not isinstance(spline.knots, int):
        first, last = weibull.layout.scale.time(knots)
        if spline.knots[0] <= first or spline.knots[-1] >= last:
            raise DataError(f"`knots` must lie between {first:g} and {last:g}, as the events do.")
        knots = np.union1d(knots, weibull.layout.scale.y(spline.knots))
    return None if knots is None else replace(spline, spline=NaturalSpline(knots))


def _splines(sample: GroupSample, weibull: FamilyFit, events: float) -> list[FamilyFit]:
    """Each starts from the one before. One with no finite maximum has too many knots."""
    fits = [weibull]
    # A shift by covariates makes more times, but a spline through those could fit any shift.
    times = np.unique(end_points(weibull, are_shifted=False)[0]).size
    most = min(times, events / _EVENTS_FOR_A_PARAMETER)
    for count in with_progress("Fitting", "splines", (*_KNOTS, *_MORE_KNOTS)):
        is_improving = count in _KNOTS or fits[-1].aic == min(fit.aic for fit in fits)
        spline = _placed(Spline(count), weibull)
        if spline is None or not is_improving or count + 2 > most:
            break
        tries = (one.as_spline(sample, spline, is_one_of_many=True) for one in (fits[-1], weibull))
        fit = next(filter(None, tries), None)
        if fit is not None and fit.converged and fit.has_estimates:
            fits.append(fit)
    return fits[1:]


def fits_of(sample: GroupSample, tried: Tried, events: float, name: str) -> list[FamilyFit]:
    simple = [one for one in tried.families if not isinstance(one, Spline)]
    fits = {
        one.name: FamilyFit.of(sample, one) for one in with_progress("Fitting", "families", simple)
    }
    if len(simple) == len(tried.kinds):
        return list(fits.values())
    weibull = fits.get("weibull") or FamilyFit.of(sample, FAMILIES["weibull"])
    splines = _splines(sample, weibull, events) if tried.has_splines else []
    if not (splines or tried.is_default):
        asked = next(one for one in tried.kinds if isinstance(one, Spline))
        spline = _placed(asked, weibull)
        if spline is None or (fit := weibull.as_spline(sample, spline)) is None:
            raise DataError(
                f"The events of {name} have too few distinct times for that spline. Give fewer "
                '`knots`, or family="weibull", which is the spline with none.'
            )
        splines = [fit]
    return [*fits.values(), *splines]
