"""A regression whose coefficients change with time: its checks, its priors and its tests."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.errors import DataError, DataWarning, counted, listed, warn
from icfid._core.rounding import TINY
from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood import checks
from icfid._likelihood.empty_levels import prior_of_empty_levels
from icfid._likelihood.estimates import Estimates
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise.adjusted import AdjustedCurves
from icfid._likelihood.piecewise.causes.dated import dated_rows
from icfid._likelihood.piecewise.causes.layout import straight_edges
from icfid._likelihood.piecewise.clock import Clock
from icfid._likelihood.piecewise.drift import Drift, drifts_of
from icfid._likelihood.piecewise.regression import Knots, ProportionalHazards, fit_hazards
from icfid._likelihood.piecewise.varying.fit import fit_courses
from icfid._likelihood.rows import Rows
from icfid._likelihood.time_course import TimeCourse

_PARTS_OF_THE_CLOCK = 12


class VaryingHazards(ProportionalHazards):
    """Its `pooled` model has constant coefficients. Drift is tested there, by the score."""

    @cached_property
    def estimates(self) -> list[Estimates]:
        return [self._covariance.estimates]

    @cached_property
    def _adjusted(self) -> AdjustedCurves:
        if not self.same_timing and dated_rows(self.model).any():
            raise DataError(
                "Some events have dates, and visits find the others. With `varying`, curves cannot "
                "give each kind its own timing.\nFor curves, make the column a stratum in place of "
                "`varying`, or state `same_timing=True`. The hazard ratios need neither."
            )
        return AdjustedCurves(self.frame, self._covariance, self.pooled.model, {}, ())

    def drifts(self) -> list[Drift]:
        return drifts_of(self.pooled.model, self.pooled.units)

    def term_tests(self) -> dict[str, dict[str, float]]:
        """A varying term has no effect if it has none on average, and no drift."""
        course = self.frame.course
        assert course is not None
        constant = self.pooled.model
        shapes = None
        if not course.is_smooth:
            of_strata = [course.functions(k.hazard.pieces.edges[1:]) for k in constant.baselines]
            shapes = [[one[:, [k]] for one in of_strata] for k in range(1, course.average.size)]
        (drift,) = drifts_of(constant, self.pooled.units, shapes)
        places = np.cumsum(~course.is_varying) - 1
        tests = {}
        for term, columns in self.frame.design.terms.items():
            if not course.is_varying[columns[0]]:
                tests[term] = self.estimates[0].test(places[columns])
                continue
            level, change = self.pooled.estimates.test(columns), drift.test(columns)
            df = level["df"] + change["df"]
            statistic = sum(
                scipy.special.chdtri(k["df"], max(k["p_value"], TINY)) for k in (level, change)
            )
            tests[term] = {
                "statistic": statistic,
                "df": df,
                "p_value": scipy.special.chdtrc(df, statistic),
            }
            tests[f"{term} varies with time"] = change
        return tests


def _varying_columns(frame: ModelFrame, varying: Sequence[Any]) -> BoolArray:
    """Every term that reads one of these covariates varies."""
    covariates = [variable.name for variable in frame.cohort.covariates]
    for name in varying:
        if name not in covariates:
            raise ValueError(
                f"`varying` names {name!r}, which is not a covariate. The covariates are "
                f"{covariates}. Give it in `covariates` or in the `formula` too."
            )
    design = frame.design
    is_varying = np.zeros(len(design.names), bool)
    for term, columns in design.terms.items():
        is_varying[columns] = any(variable.name in varying for variable in design.reads[term])
    return is_varying


def _may_be_between(rows: Rows, start: float, end: float) -> BoolArray:
    """Mark the events that may have come in a period."""
    is_before_end = (rows.left < end) | (rows.right <= end)
    return np.asarray(rows.had_event & (rows.right > start) & is_before_end)


def _course_of(rows: Rows, is_varying: BoolArray, periods: FloatArray | None) -> TimeCourse:
    clock = Clock.of(rows)
    start, end = clock.times[[0, -1]]
    visits = np.unique(np.append(rows.left[rows.left > rows.entry], rows.right[rows.had_event]))
    if visits.size < (needed := 2 if periods is None else periods.size + 1):
        raise DataError(
            f"The subjects were seen at {counted(visits.size, 'time', 'times')}, and such a change "
            f"in a ratio shows only in {needed} or more.\nGive fewer `periods`, or no `varying`."
        )
    if periods is None:
        marks = straight_edges(clock, np.empty(0), _PARTS_OF_THE_CLOCK)[: _PARTS_OF_THE_CLOCK + 1]
        edges, place = np.unique(marks, return_inverse=True)
        ranks = np.bincount(place, np.arange(marks.size)) / np.bincount(place)
        return TimeCourse(is_varying, edges, (ranks - ranks[0]) / np.ptp(ranks), is_smooth=True)
    if (outside := periods[(periods <= start) | (periods >= end)]).size:
        raise ValueError(
            f"Follow-up runs from {start:g} to {end:g}, so no period can begin at "
            f"{listed([f'{time:g}' for time in outside])}. `periods` are the times between periods."
        )
    edges = np.r_[start, periods, end]
    for early, late in pairwise(edges):
        if not _may_be_between(rows, early if early > start else -np.inf, late).any():
            raise DataError(
                f"No event came in the period from {early:g} to {late:g}, so it has no ratio."
                "\nJoin it to another, by leaving a time out of `periods`."
            )
    so_far = np.asarray(np.interp(edges, clock.times, np.cumsum(clock.spread + clock.jump)))
    return TimeCourse(is_varying, edges, np.append(0.0, so_far[1:]) / so_far[-1], is_smooth=False)


def _prior_of(frame: ModelFrame, course: TimeCourse) -> FloatArray:
    """Hold finite each level that has no events: in all, or in a period if its ratio varies."""
    rows = frame.rows

    def of_empty(is_event: BoolArray) -> tuple[FloatArray, BoolArray]:
        prior = prior_of_empty_levels(frame.design, rows.covariates, is_event, None)
        loadings = np.abs(prior) / np.abs(prior).max(axis=1, keepdims=True)
        return prior, np.isclose(loadings[:, ~course.is_varying], 0.0).all(axis=1)

    prior, varies = of_empty(rows.had_event)
    priors = [course.expanded(prior[course.is_smooth | ~varies], course.average)]
    if course.is_smooth:
        return priors[0]
    edges = pairwise(np.append(-np.inf, course.edges[1:]))
    for (name, functions), period in zip(course.periods.items(), edges, strict=True):
        prior, varies = of_empty(_may_be_between(rows, *period))
        if varies.any():
            priors.append(course.expanded(prior[varies] * course.is_varying, functions))
            warn(
                f"In the period {name}, a level of a varying covariate has no events. Its ratio "
                "there has one limit, and no estimate.",
                DataWarning,
            )
    return np.vstack(priors)


def fit_varying(
    frame: ModelFrame,
    knots: Knots,
    same_timing: bool,
    varying: Sequence[Any],
    periods: FloatArray | None,
) -> VaryingHazards:
    is_varying = _varying_columns(frame, varying)
    checks.check_events(frame.rows)
    course = _course_of(frame.rows, is_varying, periods)
    if periods is not None:
        if isinstance(knots, int):
            raise ValueError("With `periods`, give `knots` as times.")
        knots = np.union1d(periods, [] if knots is None else knots)
    pooled = fit_hazards(frame, knots).pooled
    model = fit_courses(pooled.model, course, _prior_of(frame, course))
    of_columns = course.expanded(np.eye(is_varying.size), np.ones(course.average.size))
    is_new = (of_columns @ model.is_separated > 0) & ~pooled.model.is_separated
    checks.warn_of_divergence(
        is_new, model.converged or not pooled.model.converged, frame.design.names
    )
    return VaryingHazards(replace(frame, course=course), pooled, model, knots, same_timing)
