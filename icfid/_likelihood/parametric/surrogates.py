"""Surrogates for a large sample's log-likelihood, used where a check finds them alike.

With u the parameters in standard errors, it is -|w|^2 / 2. For an ellipsoid w is u. Otherwise
w = u + T(u, u) / 6, where T is the derivative of the information, and the surface is right up to
its third derivatives. The check compares both at two standard errors along each axis and diagonal.
Where origins lie in windows, another surrogate is the likelihood with fewer nodes in each window.
"""

from dataclasses import dataclass, replace

import numpy as np

from icfid._core.types import FloatArray
from icfid._likelihood.parametric.fitting import FamilyFit
from icfid._likelihood.parametric.likelihood import Expansion
from icfid._likelihood.parametric.region import Surface
from icfid._likelihood.parametric.windows import ROUGH

_TERMS_FOR_AN_ELLIPSOID, _TERMS_FOR_A_CUBIC = 20_000, 300  # with fewer, the check would seldom pass
_MOST_PARAMETERS_OF_A_CUBIC = 30
_ALIKE = 0.005  # the share by which a limit's distance from the estimate may differ
_RADIUS = 2.0
_STEP = 0.05  # in standard errors, for the derivative of the information


@dataclass(frozen=True)
class _Polynomial:
    center: FloatArray
    root: FloatArray  # of the information
    skew: FloatArray | None

    def at(self, theta: FloatArray) -> Expansion:
        u = (theta - self.center) @ self.root
        w = u
        jacobian = np.tile(np.eye(u.shape[1]), (len(u), 1, 1))
        curvature: FloatArray | float = 0.0
        if self.skew is not None:
            moved = np.tensordot(u, self.skew, 1)
            w = u + np.einsum("kij,kj->ki", moved, u) / 6
            jacobian += moved / 3
            curvature = np.tensordot(w, self.skew, 1) / 3
        score = -np.einsum("kij,ki->kj", jacobian, w) @ self.root.T
        information = self.root @ (jacobian @ jacobian + curvature) @ self.root.T
        return Expansion(-np.square(w).sum(axis=1) / 2, score, information)


def ellipsoid(fit: FamilyFit, information: FloatArray) -> Surface:
    values, axes = np.linalg.eigh(information)
    return _barred(fit, _Polynomial(fit.theta, axes * np.sqrt(np.abs(values)), None))


def _barred(fit: FamilyFit, polynomial: _Polynomial) -> Surface:
    return Surface(fit.layout, polynomial.at, -fit.layout.penalty(fit.theta))


def _can_be_checked(fit: FamilyFit) -> bool:
    is_small = fit.likelihood.terms < _TERMS_FOR_A_CUBIC
    return not (is_small or fit.layout.held or np.linalg.eigvalsh(fit.optimum.information)[0] <= 0)


def _probes(fit: FamilyFit, errors: FloatArray) -> FloatArray:
    """The rows of `errors` are independent moves of one standard error."""
    size = fit.layout.size
    ways = np.vstack([np.eye(size), np.ones(size), (-1.0) ** np.arange(size)])
    ways = _RADIUS * ways / np.linalg.norm(ways, axis=1, keepdims=True) @ errors
    return np.asarray(fit.theta + np.vstack([ways, -ways]))


def with_fewer_nodes(fit: FamilyFit) -> Surface | None:
    """A quadratic takes up the rough rule's error at the maximum."""
    if not (fit.terms.window.any() and _can_be_checked(fit)):
        return None
    sides = [replace(k, origins=k.origins._replace(rule=ROUGH)) for k in fit.likelihood.sides]
    rough = replace(fit.likelihood, sides=sides)
    pairs = zip(*(one.at(fit.theta[None]) for one in (fit.likelihood, rough)), strict=True)
    error, of_score, of_information = (fine[0] - own[0] for fine, own in pairs)

    def at(theta: FloatArray) -> Expansion:
        value, score, information = rough.at(theta)
        way = theta - fit.theta
        slope = of_score - way @ of_information
        value += error + np.vecdot(way, of_score + slope) / 2
        return Expansion(value, score + slope, information + of_information)

    probes = _probes(fit, np.linalg.inv(np.linalg.cholesky(fit.optimum.information)))
    falls = fit.loglik - fit.likelihood.at(probes, 0).value
    with np.errstate(invalid="ignore"):
        is_known = np.isfinite(falls + fit.layout.floor(probes)[0])  # a spline must rise
    ratios = (fit.loglik - at(probes[is_known]).value) / falls[is_known]
    is_alike = is_known.any() and (np.abs(ratios - 1) < 2 * _ALIKE).all()
    return Surface(fit.layout, at, fit.optimum.penalised) if is_alike else None


def surrogate(fit: FamilyFit) -> Surface | None:
    if not _can_be_checked(fit):
        return None
    likelihood = fit.likelihood
    size = fit.layout.size
    root = np.linalg.cholesky(fit.optimum.information).astype(float)
    errors = np.linalg.inv(root)
    probes = _probes(fit, errors)

    def is_alike(polynomial: _Polynomial, values: FloatArray) -> bool:
        ratios = (values - fit.loglik) / polynomial.at(probes).value
        return bool((np.abs(ratios - 1) < 2 * _ALIKE).all())

    plain = _Polynomial(fit.theta, root, None)
    values = likelihood.at(probes, 0).value
    if likelihood.terms >= _TERMS_FOR_AN_ELLIPSOID and is_alike(plain, values):
        return _barred(fit, plain)
    if size > _MOST_PARAMETERS_OF_A_CUBIC:
        return None
    nearby = likelihood.at(fit.theta + _STEP * np.vstack([0 * errors[0], errors])).information
    skew = errors @ (nearby[1:] - nearby[0]) @ errors.T / _STEP
    skew = (skew + skew.transpose(1, 2, 0) + skew.transpose(2, 0, 1)) / 3
    cubic = _Polynomial(fit.theta, root, skew)
    return _barred(fit, cubic) if is_alike(cubic, values) else None
