"""Parameters, standard errors and log-likelihoods beside R's, as recorded and live."""

import json

import pytest

from interop import parametric, shapes
from tests.nonparametric.r.test_bridge import need

RECORDED = json.loads(parametric.RECORDED.read_text())


@pytest.mark.parametrize(("name", "family"), list(parametric.cases()))
def test_a_fit_equals_rs_or_has_a_higher_likelihood(name, family):
    try:
        found = parametric.ours(name, family)
    except FileNotFoundError:
        pytest.skip(f"../shared/data/{name}.csv is not here")
    assert parametric.gap(found, RECORDED[f"{name}, {family}"]) <= parametric.MOST_GAP


@pytest.mark.live_r
def test_r_still_gives_the_recorded_answer():
    need("survival")
    live = parametric.theirs("cosmesis", "weibull")
    assert live["figures"] == pytest.approx(RECORDED["cosmesis, weibull"]["figures"])


def test_a_wrong_figure_is_seen():
    expected = RECORDED["cosmesis, weibull"]
    moved = expected | {"figures": [1.001 * value for value in expected["figures"]]}
    assert parametric.gap(moved, expected) > parametric.MOST_GAP


@pytest.mark.parametrize("case", shapes.CASES)
def test_flexible_fits_equal_those_of_flexsurv_and_drc(case):
    expected = json.loads(shapes.RECORDED.read_text("utf-8"))[case]
    assert parametric.gap(shapes.ours(case), expected) <= parametric.MOST_GAP
