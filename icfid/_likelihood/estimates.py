"""Wald's limits and tests of a model's coefficients."""

from collections.abc import Iterable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import scipy

from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood.empty_levels import EmptyLevels


class Estimates(NamedTuple):
    """These are standardised coefficients, with their covariance and its degrees of freedom."""

    beta: FloatArray
    of_beta: FloatArray
    scale: FloatArray
    df: float
    empty_levels: EmptyLevels | None = None

    @property
    def coefficients(self) -> FloatArray:
        return self.beta / self.scale

    @property
    def covariance(self) -> FloatArray:
        """Return the coefficients' covariance, on the covariates' own scales."""
        return np.asarray(self.of_beta / np.outer(self.scale, self.scale))

    @property
    def are_logs(self) -> BoolArray:
        return np.ones(self.beta.size, bool)

    def unknown(self) -> "Estimates":
        return self._replace(
            beta=np.nan * self.beta, of_beta=np.nan * self.of_beta, empty_levels=None
        )

    def standard_errors(self, contrasts: FloatArray) -> FloatArray:
        variances = np.vecdot(contrasts @ self.covariance, contrasts)
        return np.asarray(np.sqrt(np.maximum(variances, 0.0)))

    def limits(self, contrasts: FloatArray, level: float) -> FloatArray:
        """Return the lower and upper limit of each contrast, and its p-value."""
        coef = contrasts @ self.coefficients
        errors = self.standard_errors(contrasts)
        half_width = critical(self.df, level) * errors
        with np.errstate(invalid="ignore"):
            walds = np.array(
                [coef - half_width, coef + half_width, p_value(self.df, coef / errors)]
            )
        if self.empty_levels is None:
            return walds
        exact = self.empty_levels.bounds(contrasts, coef, (1 - level) / 2)
        return np.where(self.empty_levels.moves(contrasts), exact, walds)

    def has_no_estimate(self, contrasts: FloatArray) -> BoolArray:
        if self.empty_levels is None:
            return np.zeros(len(contrasts), bool)
        return self.empty_levels.moves(contrasts)

    def test(self, columns: Iterable[int]) -> dict[str, float]:
        """Test that these coefficients are all 0, by Hotelling's test. For one it is a t-test."""
        at = list(columns)
        if len(at) == 1 or np.isnan(self.beta).any():
            z = self.coefficients[at] / np.sqrt(self.covariance[at, at])
            p = self.limits(np.eye(self.beta.size)[at], 0.95)[2][0]
            if p != p_value(self.df, z)[0] and p > 0:  # the exact one of an empty level
                z = np.array([critical_for_tail(self.df, p / 2)])
            return {"statistic": float(z[0] ** 2), "df": len(at), "p_value": float(p)}
        tested = self.beta[at]
        statistic = float(tested @ np.linalg.lstsq(self.of_beta[np.ix_(at, at)], tested)[0])
        p = hotelling(statistic, len(at), self.df)
        return {"statistic": statistic, "df": len(at), "p_value": p}


def hotelling(statistic: float, tested: int, df: float) -> float:
    """Return the p-value of a Wald statistic whose covariance has so many degrees of freedom."""
    spare = max(1.0, df - tested + 1)
    return float(scipy.special.fdtrc(tested, spare, statistic / tested * spare / df))


def critical_for_tail(df: float, tail: float) -> float:
    """Return how many standard errors out a limit lies, with this probability beyond it."""
    if df == np.inf:
        return -NormalDist().inv_cdf(tail)
    return -float(scipy.special.stdtrit(df, tail))


def critical(df: float, level: float) -> float:
    return critical_for_tail(df, (1 - level) / 2)


def p_value(df: float, z: FloatArray) -> FloatArray:
    """Return the two-sided p-value."""
    return np.asarray(
        2
        * (scipy.special.ndtr(-np.abs(z)) if df == np.inf else scipy.special.stdtr(df, -np.abs(z)))
    )
