import json
import os

import pytest

from interop import public_data, reports
from interop.cox import CASES, MOST_ERROR_GAP, MOST_GAP, RECORDED, ask_r, gaps

ANSWERS = json.loads(RECORDED.read_text())


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.is_judged])
def test_rs_recorded_answers_are_met(name):
    try:
        gap, error_gap = gaps(CASES[name], ANSWERS[name])
    except FileNotFoundError:
        pytest.skip("../shared/data is not here")
    assert gap <= MOST_GAP
    assert not error_gap > MOST_ERROR_GAP


def test_ignoring_the_clusters_disagrees():
    assert gaps(CASES["right-censored"], ANSWERS["clusters"])[1] > MOST_ERROR_GAP


@pytest.mark.live_r
@pytest.mark.parametrize("name", CASES)
def test_the_record_is_what_r_says(name):
    try:
        found = ask_r(CASES[name])
    except (ImportError, FileNotFoundError) as error:
        if CASES[name].package in os.environ.get("ICFID_REQUIRE_R", "").split():
            raise
        pytest.skip(str(error))
    assert found["coef"] == pytest.approx(ANSWERS[name]["coef"], abs=1e-3)


@pytest.mark.live_r
@pytest.mark.parametrize("name", public_data.CASES)
def test_coxph_is_met_on_public_data(name):
    try:
        events, gap, error_gap = public_data.gaps(name)
    except ImportError as error:
        if public_data.CASES[name].package in os.environ.get("ICFID_REQUIRE_R", "").split():
            raise
        pytest.skip(str(error))
    assert public_data.agrees(events, gap)
    assert error_gap <= MOST_ERROR_GAP


REPORTS = json.loads(reports.RECORDED.read_text())


@pytest.mark.parametrize("name", reports.CHECKS)
def test_rs_recorded_reports_are_met(name):
    assert reports.gap(name, REPORTS[name]) <= reports.CHECKS[name].most_gap
    assert (
        reports.gap(name, [1.1 * value for value in REPORTS[name]]) > reports.CHECKS[name].most_gap
    )


@pytest.mark.live_r
def test_the_recorded_reports_are_what_r_says():
    try:
        found = reports.ask_r()
    except ImportError as error:
        if "survival" in os.environ.get("ICFID_REQUIRE_R", "").split():
            raise
        pytest.skip(str(error))
    for name in reports.CHECKS:
        assert found[name] == pytest.approx(REPORTS[name], abs=1e-6)
