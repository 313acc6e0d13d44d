"""Design strata: only the differences between a stratum's units count as luck."""

import pickle

import numpy as np
import polars as pl
import pytest
from scipy import stats

import icfid
from benchmarks.common.surveys import DESIGN, TRUTH, two_stage
from icfid._likelihood.survey import SurveyDesign
from interop import surveys
from tests.nonparametric.r.test_bridge import need

TERMS = {"covariates": list(TRUTH)}


@pytest.fixture(scope="module")
def sample():
    frame = two_stage(np.random.default_rng(1), 12, 2, has_one_visit=True)
    return frame.with_columns(cause=pl.int_range(pl.len()) % 2)


def errors(model):
    return model.summary()["std_error"].to_numpy()


def test_the_contrasts_give_the_variance_about_each_stratums_mean():
    rng = np.random.default_rng(0)
    stratum = rng.permutation(np.repeat([0, 1, 2, 3], [1, 2, 7, 13]))
    copies = np.where(stratum == 0, 3.0, rng.integers(1, 4, stratum.size))
    each = rng.normal(size=(stratum.size, 2))
    design = SurveyDesign.of(np.arange(stratum.size), copies, stratum, list("abcd"))
    contrasts = design.contrasts @ (each * copies[:, None])
    units = [each[stratum == s].repeat(copies[stratum == s].astype(int), axis=0) for s in range(4)]
    expected = sum(len(k) * np.cov(k.T) for k in units)
    np.testing.assert_allclose(contrasts.T @ contrasts, expected)
    assert design.df == copies.sum() - 4


@pytest.mark.live_r
def test_errors_are_those_of_rs_survey_package():
    need("survey")
    assert max(surveys.survey_gaps().values()) < surveys.MOST_GAP


@pytest.mark.parametrize(
    "fit",
    [
        icfid.cox,
        lambda frame, **more: icfid.cox(frame, cause="cause", **more),
        lambda frame, **more: icfid.fine_gray(frame, cause="cause", **more),
        lambda frame, **more: icfid.parametric(frame, family="weibull", **more),
    ],
    ids=["cox", "causes", "fine_gray", "parametric"],
)
def test_labels_repeat_across_strata_and_only_the_errors_change(sample, fit):
    model = fit(sample, **TERMS, **DESIGN)
    unique = sample.with_columns(unit=2 * pl.col("stratum") + pl.col("unit"))
    np.testing.assert_allclose(errors(model), errors(fit(unique, **TERMS, **DESIGN)))
    unstratified = fit(unique, **TERMS, **DESIGN | {"design_strata": None})
    table = model.summary()
    np.testing.assert_allclose(table["coef"], unstratified.summary()["coef"])
    assert not np.allclose(errors(model), errors(unstratified), rtol=0.01)
    if isinstance(model, icfid.Parametric):  # whose time ratio is a quotient of two parameters
        assert model._model.groups[0].chosen.best.df == 24 - 12
    else:
        reach = np.log(table["conf_high"] / table["estimate"]) / errors(model)
        np.testing.assert_allclose(reach, stats.t.ppf(0.975, 24 - 12))
    assert "design strata" in repr(pickle.loads(pickle.dumps(model)))


def test_a_stratum_with_one_unit_is_named(sample):
    lonely = sample.filter((pl.col("stratum") != 3) | (pl.col("unit") == 0))
    with pytest.raises(icfid.DataError, match=r"1 design stratum has only one .*\(stratum=3\)"):
        icfid.cox(lonely, **TERMS, **DESIGN)


def test_counts_are_the_same_as_repeated_rows(sample):
    options = {"design_strata": "stratum", **TERMS}
    counted = icfid.cox(sample.with_columns(n=2), weights="n", **options)
    repeated = icfid.cox(pl.concat([sample, sample]), **options)
    np.testing.assert_allclose(errors(counted), errors(repeated), rtol=1e-6)


def test_curves_and_checks_use_the_design(sample):
    model = icfid.cox(sample, **TERMS, **DESIGN)
    for table in (model.survival(5, by="exposed"), model.calibration(5, groups=3)):
        assert (table["conf_low"] < table["estimate"]).all()
        assert (table["estimate"] < table["conf_high"]).all()
    assert model.ph_test()["p_value"].is_between(0, 1).all()
    assert model.score(sample.drop("unit", "stratum")).equals(model.score())


def test_the_curve_of_a_small_weighted_sample_leans_on_the_models_error():
    """The scores of a sample with no heavy subject among its events understate its error."""
    counts = {(0, 6, 1): 6, (6, None, 1): 4, (6, None, 5): 20}
    frame = pl.DataFrame(
        [(*row, count) for row, count in counts.items()], ["left", "right", "w", "n"], orient="row"
    )
    rows = frame.select(pl.exclude("n").repeat_by("n").explode()).with_row_index("id")
    moderated, of_scores = (
        icfid.cox(rows, sampling_weights="w", cluster=cluster).cdf(6) for cluster in (None, "id")
    )
    assert moderated["estimate"][0] == pytest.approx(6 / 110)
    assert moderated["conf_high"][0] > 1.1 * of_scores["conf_high"][0]
