"""Shrink a smooth course toward a constant, as far as the data allow.

The coefficient of degree j has a normal prior with the standard deviation tau / j. Each column
has a tau of its own, with a lognormal prior. The fit is averaged over tau's posterior, for which
the log-likelihood is taken as quadratic in the coefficients.
"""

from dataclasses import dataclass, replace

import numpy as np

from icfid._core.types import BoolArray, FloatArray
from icfid._likelihood.optimiser import positive
from icfid._likelihood.scored import CoefficientFit
from icfid._likelihood.time_course import DEGREE

# For a standardised column. Its prior was chosen on a waning effect, and one that rose and fell.
# With more weight near 0, the limits missed the peak of the second.
USUAL_TAU, _SPREAD_OF_LOG_TAU = 0.3, 0.5
_TAUS = np.geomspace(0.005, 1.5, 31)
_WEIGHTS = np.exp(-((np.log(_TAUS / USUAL_TAU) / _SPREAD_OF_LOG_TAU) ** 2) / 2)
_QUANTILES = (np.arange(9) + 0.5) / 9
_PRECISIONS = np.arange(DEGREE + 1.0) ** 2


def precision_of(taus: FloatArray, size: int) -> FloatArray:
    """Return that of each of the model's coefficients. A constant has none."""
    of_courses = np.outer(taus**-2.0, _PRECISIONS).ravel()
    return np.pad(of_courses, (size - of_courses.size, 0))


@dataclass(frozen=True)
class Quadratic:
    """This is the log-likelihood of the penalised coefficients, with the others profiled out."""

    is_penalised: BoolArray
    information: FloatArray
    score: FloatArray  # at 0
    taus: FloatArray

    @classmethod
    def of(cls, beta: FloatArray, inverse: FloatArray, taus: FloatArray) -> "Quadratic":
        """Take the prior off a fit that had these `taus`."""
        precision = precision_of(taus, beta.size)
        at = precision > 0
        whole = np.asarray(np.linalg.inv(inverse[np.ix_(at, at)]), float)
        # Where the visits show little, the observed information may be negative by chance.
        information = positive(whole - np.diag(precision[at]))
        return cls(at, information, (information + np.diag(precision[at])) @ beta[at], taus)

    def _at(self, taus: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the means, the covariances and the log marginal likelihoods: one for each row."""
        precision = (taus[..., None] ** -2.0 * _PRECISIONS[1:]).reshape(len(taus), -1)
        whole = self.information + precision[:, None] * np.eye(self.score.size)
        inverse = np.asarray(np.linalg.inv(whole), float)
        mean = inverse @ self.score
        volume = np.log(precision).sum(axis=1) - np.linalg.slogdet(whole)[1]
        return mean, inverse, (mean @ self.score + volume) / 2

    def likely_taus(self) -> FloatArray:
        """Return a row for each of several equally likely values, from the least."""
        quantiles = []
        for is_own in np.eye(self.taus.size, dtype=bool):
            *_, evidence = self._at(np.where(is_own, _TAUS[:, None], self.taus))
            weights = np.exp(evidence - evidence.max()) * _WEIGHTS
            so_far = (weights.cumsum() - weights / 2) / weights.sum()
            quantiles.append(np.exp(np.interp(_QUANTILES, so_far, np.log(_TAUS))))
        return np.transpose(quantiles)

    def averaged(self, fit: CoefficientFit) -> tuple[CoefficientFit, FloatArray]:
        """Return the fit, and the part of its `inverse` that the prior leaves open."""
        at = self.is_penalised
        means, inverses, _ = self._at(self.likely_taus())
        inverse = inverses.mean(axis=0)
        own = fit.inverse[np.ix_(at, at)]
        to_all = fit.inverse[:, at] @ np.linalg.inv(own)
        apart = (means - means.mean(axis=0)) @ to_all.T
        of_bias = inverse - np.mean(inverses @ self.information @ inverses, axis=0)
        averaged = replace(
            fit,
            beta=fit.beta + to_all @ (means.mean(axis=0) - fit.beta[at]),
            inverse=fit.inverse + to_all @ (inverse - own) @ to_all.T,
            between=fit.between + apart.T @ apart / len(apart),
        )
        return averaged, to_all @ of_bias @ to_all.T
