"""Each family's likelihood beside SciPy's, its derivatives, and the quadrature over a window."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from icfid._likelihood.parametric.distribution import Populations
from icfid._likelihood.parametric.flexible import FAMILIES
from icfid._likelihood.parametric.frozen import frozen_distribution
from icfid._likelihood.parametric.layout import Layout
from icfid._likelihood.parametric.likelihood import Likelihood
from icfid._likelihood.parametric.splines import NaturalSpline
from icfid._likelihood.parametric.terms import Subjects, TimeScale, sides_of
from icfid._likelihood.parametric.windows import Origins

INF = np.inf
# Each is left, right, entry, until and the origin's window.
KINDS_OF_ROW = {
    "exact": (2.0, 2.0, -INF, INF, 0.0),
    "narrow": (2.0, 2.0 + 1e-9, -INF, INF, 0.0),
    "left-censored": (-INF, 1.5, -INF, INF, 0.0),
    "right-censored": (3.0, INF, -INF, INF, 0.0),
    "interval": (1.0, 2.5, -INF, INF, 0.0),
    "late entry": (2.0, INF, 0.7, INF, 0.0),
    "double truncation": (1.0, 2.0, 0.5, 4.0, 0.0),
    "window": (2.0, 3.0, -INF, 5.0, 1.0),
    "overlapping windows": (0.5, 2.0, -INF, INF, 3.0),
    "window and an exact end": (2.0, 2.0, -INF, INF, 1.0),
}


SPLINE = NaturalSpline(np.array([-2.0, -0.5, 0.5, 2.0]))
X = np.array([[1.0, 0.6, -0.4, 1.0, 0.3]])


def likelihood_of(family, row, *, growth=0.0, **more):
    if family.name == "spline":
        family = replace(family, spline=SPLINE)
    if row[4]:  # a delay has no share at either end
        more = {k: v for k, v in more.items() if k not in ("cure_columns", "has_background")}
    scale = TimeScale(
        family.is_of_logs, 0.5, 0.8 if family.own_size and family.name != "gompertz" else 1.0
    )
    subjects = Subjects(*np.array([*row, 1.0])[:, None], X)
    sides = sides_of(subjects, Origins(growth, family.is_of_logs))
    return Likelihood(Layout(family, scale, 2, **more), sides)


def some_parameters(layout):
    theta = np.linspace(0.3, -0.4, layout.size)
    theta[layout.at["warp"]] = 0.1
    theta[layout.at["own"]] = np.linspace(0.3, 2.0, layout.family.own_size)
    if layout.tau is not None:
        theta[layout.tau] = 1.3
    return theta


def scipys(layout, theta):
    return frozen_distribution(layout, theta, Populations(X[None], np.ones(1)))


def cases():
    for name, family in FAMILIES.items():
        for kind, row in KINDS_OF_ROW.items():
            yield pytest.param(family, row, id=f"{name}, {kind}")


EVERYTHING = {"of_shape": slice(2, 3), "cure_columns": 2, "has_background": True}
EVERYTHING |= {"warp": SPLINE, "growth": 0.3}


@pytest.mark.parametrize(("family", "row"), list(cases()))
@pytest.mark.parametrize("more", [{}, EVERYTHING])
def test_the_score_and_the_information_are_the_derivatives(family, row, more):
    likelihood = likelihood_of(family, row, **more)
    theta = some_parameters(likelihood.layout)
    _, (score,), (information,) = likelihood.at(theta[None])
    # A spline's third derivative leaps at a knot, which a long step may pass.
    step = 1e-6 if family.name == "spline" else 1e-4
    up, down = (likelihood.at(theta + h * np.eye(theta.size)) for h in (step, -step))
    assert_allclose(score, (up.value - down.value) / (2 * step), atol=1e-6, rtol=1e-6)
    assert_allclose(information, (down.score - up.score) / (2 * step), atol=1e-5, rtol=1e-5)
    assert_allclose(likelihood.by_row(theta, 2)[1][0], score, atol=1e-12)


def adaptively(law, row, growth):
    left, right, entry, until, window = row

    def chance(low, high):
        # It runs over the delay to the nearer end, so that a singular density is met at just 0.
        if (low, high) == (-INF, INF):
            return 1.0
        end = high if high < INF else low

        def at(delay):
            early, late = low - end + delay, high - end + delay
            if low == high:
                return law.pdf(delay)
            is_late = law.cdf(early) > 0.5
            return law.sf(early) - law.sf(late) if is_late else law.cdf(late) - law.cdf(early)

        def weighted(delay):
            return np.exp(growth * (end - delay)) * at(delay)

        if not window:
            return at(end)
        marks = np.append(0.0, law.ppf([1e-6, 0.01, 0.5, 0.99, 1 - 1e-9]))
        cuts = np.unique(np.clip([-INF, INF, *marks, *(marks + end - low)], end - window, end))
        parts = (
            integrate.quad(weighted, *k, epsrel=1e-8, full_output=1)[0] for k in pairwise(cuts)
        )
        return sum(parts) / (np.expm1(growth * window) / growth if growth else window)

    return np.log(chance(left, right) / chance(entry, until))


@pytest.mark.parametrize(("family", "row"), list(cases()))
def test_a_rows_likelihood_is_that_of_scipys_distribution(family, row):
    likelihood = likelihood_of(family, row, of_shape=slice(2, 2 + bool(family.own_size)))
    theta = some_parameters(likelihood.layout)
    expected = adaptively(scipys(likelihood.layout, theta), row, 0.0)
    assert likelihood.at(theta[None], 0).value[0] == pytest.approx(expected, abs=1e-5)


LAWS = [("weibull", 0.5), ("weibull", 4.0), ("lognormal", 1.0), ("lognormal", 5.0), ("gamma", 0.8)]
WINDOWS = [1e-3, 0.3, 1.0, 30.0, 1e3]


@pytest.mark.parametrize(("name", "tau"), LAWS)
@pytest.mark.parametrize("window", WINDOWS)
def test_the_quadrature_agrees_with_adaptive_integration(name, tau, window):
    """The median delay is about 1. Growth is over the whole window."""
    # Each growth meets every law, and every window.
    growth = (0.0, 3.0, -2.0)[(LAWS.index((name, tau)) + WINDOWS.index(window)) % 3]
    ends = [(0.8, 0.8), (1.0, 1.1), (window / 2, window / 2 + 1), (window + 0.5, window + 1.5)]
    for left, right in [*ends, (window / 2 + 0.7, window / 2 + 0.7), (0.0, window + 1)]:
        row = left, right, -INF, right + 1, window
        likelihood = likelihood_of(FAMILIES[name], row, growth=growth / window)
        layout = replace(likelihood.layout, scale=TimeScale(True, 0.0, 1.0))
        theta = np.array([0.0, 0.0, tau])
        expected = adaptively(scipys(layout, theta), row, growth / window)
        found = replace(likelihood, layout=layout).at(theta[None], 0).value[0]
        assert found == pytest.approx(expected, abs=1e-5), row


@pytest.mark.parametrize("q", [-3, -0.5, -0.011, -0.009, 0.0, 0.009, 0.011, 0.5, 3])
def test_the_generalised_gamma_is_smooth_through_the_lognormal(q):
    family, z = FAMILIES["generalized_gamma"], np.linspace(-4, 4, 9)
    with np.errstate(all="ignore"):
        log_sf = family.log_sf(z, np.array(q))
        areas = [
            integrate.quad(lambda v: np.exp(family.log_pdf(v, np.array(q))), k, INF)[0] for k in z
        ]
        assert_allclose(np.exp(log_sf), areas, atol=1e-7)
        is_inside = (log_sf > -30) & (log_sf < -1e-12)
        assert_allclose(family.inverse(log_sf, np.array(q))[is_inside], z[is_inside], atol=1e-5)
