"""`interval::icfit`'s recorded answers, and the judgement of them. These need no R."""

import json

import numpy as np
import pytest

from icfid._nonparametric.npmle.estimate import Estimate, estimate_npmle
from icfid._nonparametric.r.check import judge
from icfid._nonparametric.r.engines import Answer
from interop.battery import BATTERY, RECORDED, fingerprint


def replay(name):
    try:
        intervals = BATTERY[name].intervals()
    except FileNotFoundError:
        pytest.skip("../shared/data is not here")
    saved = json.loads(RECORDED.read_text())[name]
    assert fingerprint(intervals) == saved["data"], "Record again: python -m interop.check --record"
    answer = Answer(
        np.array(saved["mass"]), np.uint32(saved["hi"]), saved["loglik"], saved["converged"]
    )
    return estimate_npmle(intervals, name), answer


@pytest.mark.parametrize("name", BATTERY)
def test_the_battery_agrees(name):
    ours, answer = replay(name)
    found = judge(ours, answer)
    assert found["agrees"]
    if answer.converged:
        assert found["max_cdf_diff"] < 1e-4


def test_rs_shortfall_is_not_shown_as_ours():
    found = judge(*replay("scenario 4, n = 1,000"))
    assert found["loglik"] > found["loglik_r"] + 1e-6
    assert (found["r_converged"], found["agrees"]) == (False, True)


@pytest.mark.parametrize("name", ["cosmesis, radiotherapy", "scenario 4, n = 1,000"])
def test_a_worse_estimate_or_another_problem_disagrees(name):
    ours, answer = replay(name)
    assert not judge(Estimate(ours.intervals, ours.lo, ours.hi, ours.cdf**1.2), answer)["agrees"]
    assert not judge(ours, answer._replace(loglik=answer.loglik - 1))["agrees"]
