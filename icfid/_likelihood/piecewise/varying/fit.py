"""Fit coefficients that change with time, starting from the model with constant ones."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from icfid._core.machine import require_memory
from icfid._core.progress import progress_bar
from icfid._core.types import FloatArray
from icfid._likelihood.piecewise.causes.joint import JointProblem
from icfid._likelihood.piecewise.fitting import fit_kernel, uncertainty_of
from icfid._likelihood.piecewise.likelihood import Placed
from icfid._likelihood.piecewise.one_event import OneEventModel
from icfid._likelihood.piecewise.penalty import Penalty, as_bands, as_matrix
from icfid._likelihood.piecewise.varying.likelihood import (
    PatternRows,
    VaryingLayout,
    VaryingStratum,
)
from icfid._likelihood.piecewise.varying.model import VaryingBaseline, VaryingModel, patterns_of
from icfid._likelihood.piecewise.varying.shrinking import USUAL_TAU, Quadratic, precision_of
from icfid._likelihood.time_course import TimeCourse


def _with_free_steps(penalty: Penalty, functions: FloatArray) -> Penalty:
    """Let the baseline step where a period begins.

    A ratio steps there, so at most one group's hazard can be smooth, and nothing says which.
    """
    bands = []
    for matrix in map(as_matrix, penalty):
        shared = matrix @ functions[:, 1:]
        inverse = np.linalg.pinv(functions[:, 1:].T @ shared, hermitian=True)
        bands.append(as_bands(matrix - shared @ inverse @ shared.T))
    return Penalty(*bands)


def _stratum(constant: OneEventModel, s: int, x: FloatArray, course: TimeCourse) -> VaryingStratum:
    baseline = constant.baselines[s]
    pieces = baseline.hazard.pieces
    edges = pieces.edges
    penalty = Penalty.of(pieces)
    # An edge where no event can be is moved back to the last one, so a piece's end names its
    # period.
    functions = course.functions((edges[1:] + edges[:-1]) / 2 if course.is_smooth else edges[1:])
    log_lengths = np.log(np.diff(edges) / np.ptp(edges))
    layout = VaryingLayout(
        np.log(baseline.hazard.h) - log_lengths,
        log_lengths,
        penalty if course.is_smooth else _with_free_steps(penalty, functions),
        [baseline.hazard.cells],
    )
    x = x[baseline.index]
    codes = patterns_of(x[:, course.is_varying])
    order = np.argsort(codes, kind="stable")
    rows_from = np.append(0, np.bincount(codes).cumsum())
    values = np.insert(x[order[rows_from[:-1]]][:, course.is_varying], 0, 1.0, axis=1)
    placed = Placed(*(column[order] for column in constant.placed[s]))
    rows = PatternRows(placed, x[order].compress(~course.is_varying, 1), rows_from, values.copy())
    return VaryingStratum(layout, rows, functions, np.empty(0))


@dataclass(frozen=True, kw_only=True)
class _FromConstant(JointProblem):
    start: FloatArray

    def first_guess(self, bands: FloatArray) -> FloatArray:
        return np.concatenate([self.start, *(layout.guess for layout in self.layouts)])


def fit_courses(constant: OneEventModel, course: TimeCourse, prior: FloatArray) -> VaryingModel:
    """Each row of `prior` is a sum of the coefficients that is held finite, as by half an event."""
    x = constant.standardised(constant.rows.covariates)
    strata = [_stratum(constant, s, x, course) for s in range(len(constant.baselines))]
    layouts = [one.layout for one in strata]
    sizes = [layout.guess.size for layout in layouts]
    require_memory(200.0 * sum(sizes) * max(sizes), "The baselines", "Give fewer strata.")
    ones = np.ones(course.average.size)
    scale = course.expanded(constant.scale, ones)
    start = course.expanded(constant.beta, course.average if course.is_smooth else ones)
    taus = np.full(course.is_varying.sum() * course.is_smooth, USUAL_TAU)

    def problem(taus: FloatArray) -> _FromConstant:
        precision = precision_of(taus, start.size) / len(strata)
        each = [replace(one, precision=precision) for one in strata]
        return _FromConstant(layouts, prior / scale, each, (1, start.size), bar.update, start=start)

    def spread() -> FloatArray:
        to_all = course.expanded(np.eye(x.shape[1]), course.functions(course.edges[1:])[:, None])
        return np.asarray(np.mean(to_all.mT @ constant.rows.correlations() @ to_all, axis=0))

    with progress_bar("Fitting the time course", "steps") as bar:
        if course.is_smooth:  # one step from the constant model says about how far to shrink
            first = problem(taus).first_point()
            beta = start + first.step[: start.size]
            taus = np.median(Quadratic.of(beta, first.covariance, taus).likely_taus(), axis=0)
        fit, fits = fit_kernel(problem(taus), spread)
    averaged, of_bias = fit, 0 * fit.inverse
    if course.is_smooth:
        averaged, of_bias = Quadratic.of(fit.beta, fit.inverse, taus).averaged(fit)
    baselines = []
    loglik = 0.0
    for old, placed, stratum, (h, jacobian, parts) in zip(
        constant.baselines, constant.placed, strata, fits, strict=True
    ):
        moved = h * np.exp(jacobian @ (fit.beta - averaged.beta))
        unpenalised = replace(stratum, precision=0 * start)
        loglik += unpenalised.derivatives(
            averaged.beta, np.log(moved) - stratum.layout.log_lengths
        )[0]
        baselines.append(
            VaryingBaseline(
                jacobian,
                partial(uncertainty_of, h, parts),
                [replace(old.hazard, h=moved)],
                old.index,
                old.first_visit,
                old.is_finished,
                functions=stratum.functions,
                placed=placed,
            )
        )
    changes = averaged.fields | {"scale": scale, "baselines": baselines, "loglik": loglik}
    return VaryingModel(
        **constant.shared | changes, course=course, spread=constant.scale, of_bias=of_bias
    )
