"""Non-inferiority, and ratios in tables and figures."""

import pytest

import icfid

pytestmark = pytest.mark.filterwarnings("ignore::icfid.InterpolationWarning")
TRIAL = icfid.simulate("trial", 300, rng=0)
RESULTS = {
    "guarded": lambda: (TRIAL.icfid.fit(by="arm", rng=0, draws=4_000), {}),
    "smooth": lambda: (TRIAL.icfid.fit(by="arm", rng=0), {"interval": "smooth"}),
    "cox": lambda: (TRIAL.icfid.cox(covariates="arm"), {"by": "arm"}),
    "family": lambda: (TRIAL.icfid.parametric(family="weibull", covariates="arm"), {"by": "arm"}),
}


@pytest.fixture(scope="module", params=RESULTS)
def result(request):
    return RESULTS[request.param]()


@pytest.mark.parametrize("contrast", ["difference", "ratio"])
@pytest.mark.parametrize(("what", "limit"), [("survival", "conf_low"), ("cdf", "conf_high")])
def test_a_margin_at_a_limit_has_that_limits_tail(result, what, limit, contrast):
    fitted, asked = result
    asked = asked | {"times": 24, "contrast": contrast, "reference": "treated"}
    plain = fitted.compare(what, **asked)
    found = fitted.compare(what, margin=plain[limit][0], **asked)
    assert found.drop("p_non_inferiority").equals(plain)
    assert found["p_non_inferiority"][0] == pytest.approx(0.025, abs=0.001)
    halfway = (plain["estimate"][0] + (contrast == "ratio")) / 2
    assert fitted.compare(what, margin=halfway, **asked)["p_non_inferiority"][0] >= 0.5


@pytest.mark.parametrize(("contrast", "margin"), [("difference", 0), ("ratio", 1), ("ratio", -0.1)])
def test_a_margin_has_a_side(contrast, margin):
    with pytest.raises(ValueError, match="`margin` is the worst"):
        TRIAL.icfid.compare(by="arm", times=24, contrast=contrast, margin=margin)


def test_a_table_and_a_figure_show_ratios(result):
    fitted, asked = result
    asked = asked | {"contrast": "ratio"}
    ratio = fitted.compare(times=24, **asked)["estimate"][0]
    table = fitted.table(times=24, digits=2, **asked)
    assert table["treated over control"][-1].startswith(f"{ratio:.2f}")
    ax = fitted.plot_difference(**asked)
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Ratio of survival probability")
