import json
import os

import polars as pl
import pytest

import icfid
from interop import competing
from interop.battery import DATA

ANSWERS = json.loads(competing.RECORDED.read_text())


def or_skip(call, argument):
    try:
        return call(argument)
    except ImportError as error:
        if "cmprsk" in os.environ.get("ICFID_REQUIRE_R", "").split():
            raise
        pytest.skip(str(error))


@pytest.mark.parametrize("model", competing.MOST_GAPS)
@pytest.mark.parametrize(
    "name",
    [competing.SIMULATED, *(pytest.param(k, marks=pytest.mark.live_r) for k in competing.CASES)],
)
def test_rs_recorded_answers_are_met(name, model):
    gap, error_gap = competing.gaps(or_skip(competing.load, name), model, ANSWERS[name][model])
    assert gap <= competing.MOST_GAPS[model]
    assert error_gap <= competing.MOST_ERROR_GAP


def test_one_model_does_not_meet_the_others_answers():
    frame = competing.load(competing.SIMULATED)
    assert competing.gaps(frame, "cox", ANSWERS[competing.SIMULATED]["fine_gray"])[0] > 1


@pytest.mark.live_r
@pytest.mark.parametrize("name", ["pbc", competing.SIMULATED])
def test_the_record_is_what_r_says(name):
    for model, found in or_skip(competing.ask_r, or_skip(competing.load, name)).items():
        assert found[0] == pytest.approx(ANSWERS[name][model][0], abs=1e-6)


@pytest.mark.skipif(not DATA.exists(), reason="../shared/data is not here")
def test_pregnancies_with_late_entry():
    frame, options = pl.read_csv(DATA / "pregnancy.csv"), {"cause": "cause", "entry": "entry"}
    induced, live, spontaneous = icfid.cox(frame, covariates="group", **options).summary()["coef"]
    assert (induced, spontaneous) == pytest.approx((2.357, 1.228), abs=0.001)
    # A third of the births share one week, so `coxph` shrinks this ratio to 0.223. R's exact model
    # for grouped times, a `glm` of each week with the cloglog link, gives 0.242.
    assert live == pytest.approx(0.242, abs=0.002)
    curves = icfid.cox(frame, strata="group", **options).cdf(30, by="group")
    found = curves.filter(cause="spontaneous")["estimate"].to_list()
    assert found == pytest.approx([0.160, 0.358], abs=0.002)
