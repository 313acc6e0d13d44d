"""Estimates and confidence limits, for one group and for one against another."""

from typing import TypeAlias

import numpy as np

from icfid._curves.order_statistics import paired
from icfid._inference.band import Band, probability_band
from icfid._inference.estimands import ESTIMANDS
from icfid._inference.group import Bracket, Group
from icfid._inference.modelled import Modelled
from icfid._inference.question import Question
from icfid._model.errors import critical, p_value
from icfid._npmle.estimate import estimate_npmle
from icfid._types import FloatArray

Report: TypeAlias = dict[str, FloatArray]
# A contrast's two limits, and its p-value.
Judged: TypeAlias = tuple[FloatArray, FloatArray, FloatArray]


def report_of(estimate: FloatArray, low: FloatArray, high: FloatArray) -> Report:
    """Limits always hold the estimate. An infinite one is missing."""
    known = ~np.isnan(estimate)
    low = np.where(known, np.minimum(low, estimate), low)
    high = np.where(known, np.maximum(high, estimate), high)
    low, high = (np.where(np.isfinite(limit), limit, np.nan) for limit in (low, high))
    return {"estimate": estimate, "conf_low": low, "conf_high": high}


def _band(question: Question, group: Group, at: FloatArray, estimate: FloatArray) -> Report:
    is_cdf, on_npmle = question.estimand.name == "cdf", question.center == "npmle"
    if on_npmle:
        npmle = estimate_npmle(group.curves.intervals, group.name)
        cdf, _ = npmle.at(at, "interpolation")
        if question.estimand.given is not None:
            before, _ = npmle.at(np.array([question.estimand.given]), "interpolation")
            cdf = np.maximum(0.0, cdf - before) / np.where(before < 1, 1 - before, np.nan)
        estimate = np.where(np.isnan(estimate), np.nan, cdf if is_cdf else 1.0 - cdf)
    limits = np.full((2, at.size), np.nan)
    if (rows := np.flatnonzero(~np.isnan(estimate))).size:
        bracket = group.bracket(question.estimand, at[rows], "simultaneous")
        low, high = probability_band(bracket, question.level, estimate[rows] if on_npmle else None)
        # A monotone curve that lies within the band lies within its monotone hull too.
        rising = slice(None, None, 1 if is_cdf else -1)
        limits[0, rows[rising]] = np.maximum.accumulate(low[rising])
        limits[1, rows[rising][::-1]] = np.minimum.accumulate(high[rising][::-1])
    return report_of(estimate, *limits)


def report_on(question: Question, group: Group, at: FloatArray) -> Report:
    interval = question.interval_for(group.on_grid)
    estimate = group.estimate(question.estimand, at, interval)
    if interval == "simultaneous":
        return _band(question, group, at, estimate)
    return report_of(estimate, *group.limits(question.estimand, at, question.level, interval))


def _contrast(is_ratio: bool, group: Bracket, reference: Bracket) -> Bracket:
    low, high, their_low, their_high = paired(*group, *reference)
    contrast, floor = (np.divide, 0.0) if is_ratio else (np.subtract, -np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        least, greatest = contrast(low, their_high), contrast(high, their_low)
    return Bracket(
        np.where(np.isnan(least), floor, least), np.where(np.isnan(greatest), np.inf, greatest)
    )


def _p_value(count: np.ndarray, draws: int) -> FloatArray:
    """Count the observed gap as one more draw, so that no p-value is 0."""
    return np.asarray((count + 1) / (draws + 1))


def _band_of_draws(level: float, bracket: Bracket, estimate: FloatArray) -> Judged:
    rows, limits = ~np.isnan(estimate), np.full((2, estimate.size), np.nan)
    band = Band(Bracket(bracket.low[rows], bracket.high[rows]))
    limits[:, rows] = np.clip(band.limits(level), -1.0, 1.0)
    beyond = (band.excursions >= band.excursion_of(0.0)).sum()
    return limits[0], limits[1], _p_value(beyond, bracket.low.shape[1])


def _from_draws(question: Question, group: Bracket, reference: Bracket) -> Judged:
    """Pair the draws at random.

    A quantile on a schedule takes few values, and such pairs may then reach past what the groups'
    own limits allow. Those limits come from pairing each one's least with the other's greatest.
    """
    is_ratio, pairings, found = question.contrast == "ratio", [(group, reference)], []
    if not question.estimand.is_curve:
        rising = Bracket(*(np.sort(values) for values in group))
        pairings.append((rising, Bracket(*(np.sort(values)[:, ::-1] for values in reference))))
    for pairing in pairings:
        low, high = bracket = _contrast(is_ratio, *pairing)
        one_side = np.minimum((low <= is_ratio).sum(axis=1), (high >= is_ratio).sum(axis=1))
        found.append((*bracket.equal_tails(question.level), _p_value(one_side, low.shape[1])))
    lows, highs, p_values = np.swapaxes(found, 0, 1)
    return lows.max(axis=0), highs.min(axis=0), np.minimum(1.0, 2.0 * p_values.min(axis=0))


def _from_model(question: Question, group: Modelled, reference: Modelled, at: FloatArray) -> Judged:
    estimand, is_ratio = ESTIMANDS[question.estimand.name], question.contrast == "ratio"
    contrast = group.against(reference, estimand, at, is_ratio)
    limits = contrast.limits(np.full(contrast.correlation.size, critical(group.df, question.level)))
    return *limits, p_value(group.df, contrast.z_of_equality())


def comparison(question: Question, group: Group, reference: Group, at: FloatArray) -> Report:
    interval, is_ratio = question.interval_for(group.on_grid), question.contrast == "ratio"
    asked = question.estimand, at, interval
    ours, theirs = group.estimate(*asked), reference.estimate(*asked)
    estimate = ours / np.where(theirs > 0, theirs, np.nan) if is_ratio else ours - theirs
    models = [one.model_for(question.estimand, interval) for one in (group, reference)]
    if models[0] is not None and models[1] is not None:
        *limits, p = _from_model(question, models[0], models[1], at)
    elif interval == "simultaneous":
        bracket = _contrast(is_ratio, group.bracket(*asked), reference.bracket(*asked))
        *limits, p = _band_of_draws(question.level, bracket, estimate)
    else:
        *limits, p = _from_draws(question, group.bracket(*asked), reference.bracket(*asked))
    report = report_of(estimate, *limits)
    unknown = np.isnan(list(report.values())).all(axis=0)
    return report | {"p_value": np.where(unknown, np.nan, p)}
