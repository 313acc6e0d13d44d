"""One stratum's log cumulative hazard, from which each subject's curve and error follow."""

from typing import NamedTuple

import numpy as np

from icfid._core.rounding import TINY
from icfid._core.types import FloatArray, IntArray
from icfid._likelihood.covariance import Covariance, Gradient
from icfid._likelihood.piecewise.curves import ModelCurve
from icfid._likelihood.piecewise.model import Model


class LogHazard(NamedTuple):
    """It is at a curve's times, for one lot of subjects whose hazards are proportional."""

    covariance: Covariance[Model]
    stratum: int
    at_center: FloatArray
    on_beta: FloatArray
    jacobian: FloatArray  # in the baseline's parameters
    variances: FloatArray
    with_beta: FloatArray  # its covariance with each coefficient

    @classmethod
    def of(cls, covariance: Covariance[Model], curve: ModelCurve, x: FloatArray) -> "LogHazard":
        (s,) = curve.strata
        (hazard,) = covariance.model.hazards_at(s, x)
        by_piece = hazard.accrued_since(curve.start, np.maximum(curve.times, curve.start))
        if curve.given is not None:
            by_piece -= by_piece[0]
        H = by_piece.sum(axis=1)
        jacobian = by_piece[:, hazard.cells] / np.maximum(H, TINY)[:, None]
        units = np.eye(covariance.model.beta.size)[:, None]
        gradient = Gradient(covariance.model.on_beta(s, x, jacobian), {s: jacobian})
        with_beta = [covariance.of(Gradient(k, {s: 0 * jacobian[:1]}), gradient) for k in units]
        variances = covariance.of(gradient, gradient)
        with np.errstate(divide="ignore"):
            return cls(
                covariance,
                s,
                np.log(H),
                gradient.beta,
                jacobian,
                variances,
                np.transpose(with_beta),
            )

    def take(self, which: IntArray) -> "LogHazard":
        return LogHazard(self.covariance, self.stratum, *(values[which] for values in self[2:]))

    def errors_of_rise_from(self, place: int) -> FloatArray:
        """Return the error of each time's log hazard less that at one. It is everyone's."""
        rise = Gradient(
            self.on_beta - self.on_beta[place], {self.stratum: self.jacobian - self.jacobian[place]}
        )
        return np.sqrt(np.maximum(self.covariance.of(rise, rise), 0.0))

    def of_subjects(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return F and the error of its log hazard, with a column for each row of covariates.

        The rows say how far they lie from the lot's own covariates.
        """
        x = self.covariance.model.as_constant(x)
        of_risk = np.vecdot(x @ self.covariance.of_beta_in_curves, x)
        variances = np.maximum(self.variances[:, None] + 2 * self.with_beta @ x.T + of_risk, 0.0)
        with np.errstate(over="ignore"):
            hazard = np.exp(self.at_center[:, None] + x @ self.covariance.model.beta)
        return -np.expm1(-hazard), np.sqrt(variances)
