"""The likelihood and the curves of illness and death, beside integrals, differences and R."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy import integrate

import icfid
from benchmarks.illness_death import sample
from icfid._likelihood.piecewise.illness.curves import SUMS, IllnessCurves
from icfid._likelihood.piecewise.illness.likelihood import Courses
from interop import illness_death as peers

RECORDED = json.loads(peers.RECORDED.read_text())


def fitted(**options):
    """It has every kind of row: an illness may be dated, found at a visit or at death, or not."""
    frame = sample(np.random.default_rng(1), "rising", "acute", "far apart", 150, True)
    row = pl.int_range(pl.len())
    is_found = pl.col("right").is_finite()
    frame = frame.with_columns(
        left=pl.when(is_found & (row % 3 == 0)).then("right").otherwise("left"),
        right=pl.when(~is_found & pl.col("died") & (row % 4 == 0)).then("time").otherwise("right"),
    )
    model = icfid.illness_death(frame, covariates=["arm", "z"], entry="entry", **options)
    return frame, model._model.covariance


def test_each_rows_probability_is_the_integral_over_its_onset():
    frame, covariance = fitted()
    model = covariance.model
    (baseline,) = model.baselines
    layout = baseline.stratum.layout
    edges, rate, durations, factor = layout.rates(baseline.h)

    def hazard(c, t):
        return rate[c, min(edges.searchsorted(t) - 1, edges.size - 2)]

    def accrued(c, start, end):
        return rate[c] @ np.diff(np.clip(edges, start, end))

    def probability(risk, entry, left, right, time, died):
        def well(t):
            return np.exp(-risk[0] * accrued(0, entry, t) - risk[1] * accrued(1, entry, t))

        def through(u):
            ends = np.minimum(u + durations, time)
            outlasted = factor @ [accrued(2, *k) for k in pairwise(ends)]
            last = risk[2] * hazard(2, time) * factor[durations.searchsorted(time - u, "right") - 1]
            return well(u) * risk[0] * hazard(0, u) * np.exp(-risk[2] * outlasted) * last**died

        if left == right:
            return through(left)
        cuts = np.unique(np.clip([*edges, *(time - durations)], left, min(right, time)))
        ill = sum(map(lambda *k: integrate.quad(through, *k, epsrel=1e-5)[0], cuts, cuts[1:]))
        return ill + (right == np.inf) * well(time) * (risk[1] * hazard(1, time)) ** died

    theta = np.log(baseline.h) - layout.log_lengths
    risks = model.risks_at(layout.courses.x).T
    for i, row in enumerate(frame.head(40).rows()):
        one = layout._replace(
            courses=Courses(*(k[[i]] for k in layout.courses)), exposure=layout.exposure[[i]]
        )
        loglik = replace(baseline.stratum, layout=one).derivatives(model.betas, theta)[0]
        assert loglik == pytest.approx(np.log(probability(risks[i], *row[:5])), abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"markov": True}, {"common_ratio": True}], ids=str)
def test_derivatives_are_those_of_differences(options):
    model = fitted(**options)[1].model
    (baseline,) = model.baselines
    stratum = baseline.stratum
    size = 2 * stratum.sharing.shape[1]
    rng = np.random.default_rng(0)
    point = np.append(np.zeros(size), np.log(baseline.h) - stratum.layout.log_lengths)
    point += rng.normal(0, 0.3, point.size)

    def at(parameters):
        beta, theta = np.split(parameters, [size])
        loglik, of_beta, on_beta, of_theta, on_theta, shared = stratum.derivatives(
            beta.reshape(-1, 2), theta
        )
        information = np.block([[on_beta, shared.T], [shared, on_theta]])
        return loglik, np.append(of_beta, of_theta), information

    _, score, information = at(point)
    for k, step in enumerate(1e-5 * np.eye(point.size)):
        up, down = at(point + step), at(point - step)
        assert (up[0] - down[0]) / 2e-5 == pytest.approx(score[k], abs=1e-6)
        assert (down[1] - up[1]) / 2e-5 == pytest.approx(information[k], abs=1e-6)
    h = np.exp(point[size:] + stratum.layout.log_lengths)
    by_row = stratum.scores(stratum.sharing @ point[:size].reshape(-1, 2), h)
    assert by_row.sum(axis=0) == pytest.approx(score[size:])


@pytest.mark.parametrize("given", [None, 3.0])
def test_the_jacobians_of_the_curves_are_those_of_differences(given):
    _, covariance = fitted()
    model = covariance.model
    (baseline,) = model.baselines
    sums = np.array(list(SUMS.values()), float)
    every = IllnessCurves.of(
        covariance, model.rows.covariates, model.rows.stratum, None, 0.0, (), sums
    )

    def curves(step):
        h = baseline.h * np.exp(step[6:])
        hazards = zip([*baseline.hazards, baseline.after_illness], np.split(h[:-8], 3), strict=True)
        *ends, after = (replace(one, h=own) for one, own in hazards)
        moved = replace(baseline, h=h, hazards=ends, after_illness=after)
        other = replace(
            covariance, model=replace(model, beta=model.beta + step[:6], baselines=[moved])
        )
        found = replace(every, covariance=other, _restarted={}).from_start()
        return found if given is None else [one.among_event_free(given) for one in found]

    size = 6 + baseline.h.size
    exact = curves(np.zeros(size))
    for step in np.random.default_rng(0).normal(0, 1e-5, (3, size)):
        for one, up, down in zip(exact, curves(step), curves(-step), strict=True):
            change = (up.survival - down.survival) / 2
            assert one.jacobian[:, :size] @ step == pytest.approx(change, abs=1e-3 * np.ptp(change))


@pytest.mark.parametrize("case", RECORDED)
def test_the_markov_model_agrees_with_r(case, shared):
    if case == "SmoothHazard":
        shared("data/dementia.csv")
    of_coefficients, of_errors = peers.gaps(case, RECORDED[case])
    assert of_coefficients <= peers.MOST_GAP[case]
    assert of_errors <= peers.MOST_GAP_OF_ERRORS


def test_with_constant_hazards_the_likelihood_is_that_of_msm():
    *_, loglik = peers.with_constant_hazards(peers.fitted("msm"))
    assert loglik == pytest.approx(RECORDED["msm"][-1], abs=1e-4)
