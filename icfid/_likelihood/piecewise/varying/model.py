"""A fitted model whose coefficients change with time: its scores, and its hazards and curves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.machine import require_memory
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.averaging import Patterns
from icfid._likelihood.piecewise.likelihood import Placed
from icfid._likelihood.piecewise.model import Baseline, Hazard, Model, Survivals
from icfid._likelihood.rows import by_stratum
from icfid._likelihood.time_course import TimeCourse

_MOST_LOG_RISK = 300.0


@dataclass(frozen=True, kw_only=True)
class VaryingBaseline(Baseline):
    """Its slots are its parameters. `functions` are those of the time course, at each piece."""

    functions: FloatArray
    placed: Placed

    @cached_property
    def at_slots(self) -> FloatArray:
        return np.eye(self.hazard.h.size)


@dataclass(frozen=True)
class VaryingModel(Model):
    """Its `betas` are the coefficients' averages over time."""

    baselines: Sequence[VaryingBaseline]
    course: TimeCourse
    spread: FloatArray  # of each column of the design
    of_bias: FloatArray

    @property
    def bias_of_beta(self) -> FloatArray:
        return self.of_bias

    @property
    def df(self) -> float:
        return super().df - float(np.trace(np.linalg.solve(self.inverse, self.of_bias)))

    def standardised(self, covariates: FloatArray) -> FloatArray:
        return (covariates - self.center) / self.spread

    @property
    def _courses(self) -> FloatArray:
        """Return a row of coefficients for each varying column."""
        return self.beta[(~self.course.is_varying).sum() :].reshape(-1, self.course.average.size)

    @cached_property
    def betas(self) -> FloatArray:
        return (self.course.expanded(np.eye(self.center.size), self.course.average) @ self.beta)[
            None
        ]

    @property
    def predictors(self) -> FloatArray:
        """Each varying column is one more, which goes as far as its coefficient ever strays."""
        is_varying = self.course.is_varying
        functions = np.vstack([one.functions for one in self.baselines])
        strays = np.abs(functions @ self._courses.T - self.betas[:, is_varying]).max(axis=0)
        return np.vstack([self.betas, np.eye(is_varying.size)[is_varying] * strays[:, None]])

    def _risks(self, stratum: int, x: FloatArray) -> FloatArray:
        """Return the relative risks of standardised covariates, by row and piece."""
        is_varying = self.course.is_varying
        log_risks = x[:, is_varying] @ self._courses @ self.baselines[stratum].functions.T
        log_risks += x[:, ~is_varying] @ self.beta[: (~is_varying).sum(), None]
        return np.asarray(np.exp(log_risks.clip(-_MOST_LOG_RISK, _MOST_LOG_RISK)))

    def sharing_hazards(self, x: FloatArray) -> list[tuple[IntArray, FloatArray]]:
        z = x * self.course.is_varying
        return [
            (rows, z[rows[0]]) for rows in by_stratum(patterns_of(z[:, self.course.is_varying]))
        ]

    def hazards_at(self, stratum: int, x: FloatArray) -> Sequence[Hazard]:
        hazard = self.baselines[stratum].hazard
        return [replace(hazard, h=hazard.h * self._risks(stratum, x[None])[0])]

    def on_beta(self, stratum: int, x: FloatArray, by_piece: FloatArray) -> FloatArray:
        of_functions = by_piece @ self.baselines[stratum].functions
        return self.course.expanded(x * self.course.is_varying, of_functions)

    def as_constant(self, x: FloatArray) -> FloatArray:
        return self.course.expanded(x, self.course.average)

    def survivals(self, patterns: Patterns, times: FloatArray) -> Survivals:
        s, x, share, *_ = patterns
        baseline = self.baselines[s]
        accrued = baseline.hazard.accrued_since(times[0], times)
        risks = self._risks(s, x)
        H = accrued @ risks.T
        each = np.exp(-H)
        each[baseline.is_finished & (times > baseline.span[1])] = 0.0
        falls = -each * share
        is_varying = self.course.is_varying
        by_course = [(falls * z) @ risks * accrued @ baseline.functions for z in x.T[is_varying]]
        by_beta = np.hstack([(falls * H) @ x[:, ~is_varying], *by_course])
        return Survivals(each, by_beta, falls @ risks * accrued, falls @ self.risks_at(x)[0])

    @cached_property
    def _by_piece(self) -> list[FloatArray]:
        """Return each row's score in each log hazard of its stratum."""
        cells = sum(one.index.size * one.hazard.h.size for one in self.baselines)
        require_memory(60.0 * cells, "The rows' scores", "Fit fewer rows, or give no `varying`.")
        x = self.standardised(self.rows.covariates)
        scores = []
        for s, baseline in enumerate(self.baselines):
            entry, left, right, efron_term, weight = baseline.placed
            hazards = self._risks(s, x[baseline.index]) * baseline.hazard.h
            ends = np.array([entry, left, np.maximum(left, right)])[..., None]
            before, within = (
                np.diff(np.clip(ends - np.arange(hazards.shape[1]), 0, 1), axis=0) * hazards
            )
            D = np.where(right < 0, np.inf, np.maximum(within.sum(axis=1), 1e-100))
            slope = np.exp(-D) / -np.expm1(-D) - efron_term
            scores.append(weight[:, None] * (slope[:, None] * within - before))
        return scores

    @cached_property
    def scores(self) -> Any:
        return self.of_all_strata(list(map(scipy.sparse.csr_array, self._by_piece)))

    @property
    def scores_of_beta(self) -> FloatArray:
        x = self.standardised(self.rows.covariates)
        scores = np.empty((len(x), self.beta.size))
        for one, by_piece in zip(self.baselines, self._by_piece, strict=True):
            own = self.course.expanded(x[one.index], by_piece @ one.functions)
            own[:, : (~self.course.is_varying).sum()] *= by_piece.sum(axis=1, keepdims=True)
            scores[one.index] = own - by_piece @ one.profile_jacobian
        return scores


def patterns_of(z: FloatArray) -> IntArray:
    """Number the distinct rows."""
    codes = np.zeros(len(z), np.int64)
    for column in z.T:
        values = np.unique(column)
        codes = codes * values.size + values.searchsorted(column)
        codes = np.unique(codes).searchsorted(codes)
    return codes
