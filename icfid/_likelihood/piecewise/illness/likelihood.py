"""Compute what the time after a row's last visit as well adds to the illness-death likelihood.

The row's probability is a sum over paths. One path stays well, if no visit found the illness. Each
of the others falls ill at a Gauss node of the window in which it could. With g and H the gradient
and Hessian of a path's log probability, and E the mean over paths, the row's score is E g and its
information is (E g)(E g)' - E (H + g g') (Louis, 1982).
"""

import math
from typing import NamedTuple

import numpy as np

from icfid._core.jit import entry, kernel
from icfid._core.types import BoolArray, FloatArray, IntArray

_GAUSS = 0.5 / math.sqrt(3)  # how far each of two nodes lies from the middle of a part


class Courses(NamedTuple):
    """A row is well at `left`, and may fall ill up to `latest`. Its last news is at `time`."""

    left: FloatArray
    latest: FloatArray
    time: FloatArray
    is_found: BoolArray
    died: BoolArray
    pieces: IntArray  # those of its three times
    weight: FloatArray
    x: FloatArray


class Rates(NamedTuple):
    """Each transition has a `rate` between the `edges`.

    Death after illness has a `factor` too, between the `durations` of illness.
    """

    edges: FloatArray
    rate: FloatArray
    durations: FloatArray
    factor: FloatArray


class Totals(NamedTuple):
    """They are in the log of each rate and factor, and in each row's log risks."""

    score: FloatArray
    information: FloatArray
    with_beta: FloatArray
    row_scores: FloatArray
    row_information: FloatArray
    by_row: FloatArray  # each row's own `score`; or empty, if that is not wanted

    @classmethod
    def zero(cls, courses: Courses, size: int, *, by_row: bool) -> "Totals":
        rows, p = courses.x.shape
        shapes = size, (size, size), (3, p, size), (rows, 3), (rows, 3, 3), (rows * by_row, size)
        return cls(*(np.zeros(shape) for shape in shapes))


class Paths(NamedTuple):
    """This is room for one row's sums over paths, in the parameters that the row touches."""

    parameter: IntArray
    transition: IntArray  # of each, or 3 for a factor
    gradient: FloatArray
    first: FloatArray
    second: FloatArray  # its upper triangle
    spells: FloatArray  # of a path's time ill: each one's two parameters, and its hazard
    with_risk: FloatArray

    @classmethod
    def for_rates(cls, rates: Rates) -> "Paths":
        size = rates.rate.size + rates.factor.size
        shapes = size, size, (size, size), (size, 3), (4, size)
        return cls(
            np.empty(size, np.int64), np.empty(size, np.int64), *(np.empty(k) for k in shapes)
        )


@kernel
def _add_path(
    courses: Courses,
    i: int,
    rates: Rates,
    risk: FloatArray,
    paths: Paths,
    onset: float,
    piece: int,
    width: float,
) -> float:
    """Add the path that falls ill at `onset`, in `piece`. With a `width` of 0 it stays well."""
    edges, rate, durations, factor = rates
    first, latest, last = courses.pieces[i]
    time = courses.time[i]
    well = latest - first + 1
    of_factors = 2 * well + last - first + 1
    size = of_factors + factor.size
    g = paths.gradient
    for a in range(size):
        g[a] = 0.0
    outlasted = 0.0
    for k in range(first, piece + 1):
        length = min(onset, edges[k + 1]) - max(courses.left[i], edges[k])
        for c in range(2):
            g[c * well + k - first] = -risk[c] * rate[c, k] * length
            outlasted -= g[c * well + k - first]
    # The time spent ill is walked from one edge to the next, of either kind.
    now = onset
    k = piece
    j = spells = 0
    while now < time:
        until = min(time if k == last else edges[k + 1], onset + durations[j + 1])
        y = risk[2] * rate[2, k] * factor[j] * (until - now)
        g[2 * well + k - first] -= y
        g[of_factors + j] -= y
        paths.spells[spells, 0] = 2 * well + k - first
        paths.spells[spells, 1] = of_factors + j
        paths.spells[spells, 2] = y
        spells += 1
        outlasted += y
        now = until
        if now < time:
            j += int(now >= onset + durations[j + 1])
            if k < last and now >= edges[k + 1]:
                k += 1
    chance = math.exp(-outlasted)
    if width:
        chance *= width * risk[0] * rate[0, piece]
    fatal = 2 if width > 0 else 1
    if courses.died[i]:
        chance *= risk[fatal] * rate[fatal, last] * factor[j] ** (fatal - 1)
    # The Hessian is that of the hazards outlasted, since the events' logs are linear.
    for a in range(size):
        paths.second[a, a] += chance * g[a]
    for spell in range(spells):
        of_rate, of_factor, y = paths.spells[spell]
        paths.second[int(of_rate), int(of_factor)] -= chance * y
    if width:
        g[piece - first] += 1.0
    if courses.died[i]:
        g[fatal * well + last - first] += 1.0
        g[of_factors + j] += fatal - 1
    for a in range(size):
        share = chance * g[a]
        if share != 0:
            paths.first[a] += share
            line = paths.second[a, a:size]
            rest = g[a:size]
            for b in range(rest.size):
                line[b] += share * rest[b]
    return chance


@kernel
def _probability(courses: Courses, i: int, rates: Rates, risk: FloatArray, paths: Paths) -> float:
    """Cut the window at the pieces' edges, and where the last news enters a new duration."""
    now = courses.left[i]
    latest = courses.latest[i]
    time = courses.time[i]
    piece, last_piece, _ = courses.pieces[i]
    total = 0.0
    if not courses.is_found[i]:
        total = _add_path(courses, i, rates, risk, paths, time, last_piece, 0.0)
    elif now == latest:
        total = _add_path(courses, i, rates, risk, paths, now, piece, 1.0)
    j = rates.factor.size - 1
    while now < latest:
        while time - rates.durations[j] <= now:
            j -= 1
        edge = latest if piece == last_piece else rates.edges[piece + 1]
        until = min(edge, time - rates.durations[j])
        if until > now:
            for side in (-_GAUSS, _GAUSS):
                onset = now + (0.5 + side) * (until - now)
                total += _add_path(courses, i, rates, risk, paths, onset, piece, (until - now) / 2)
        piece += until == edge
        now = max(now, until)
    return total


@kernel
def _start_row(courses: Courses, i: int, rates: Rates, paths: Paths) -> int:
    """List the parameters that the row touches, and return how many they are."""
    first, latest, last = courses.pieces[i]
    size = 0
    for c in range(4):
        start = first if c < 3 else 0
        past = latest + 1 if c < 2 else last + 1 if c == 2 else rates.factor.size
        for k in range(start, past):
            paths.parameter[size] = c * rates.rate.shape[1] + k
            paths.transition[size] = c
            size += 1
    for a in range(size):
        paths.first[a] = 0.0
        for b in range(a, size):
            paths.second[a, b] = 0.0
        for c in range(4):
            paths.with_risk[c, a] = 0.0
    return size


@entry
def add_courses(
    courses: Courses, rates: Rates, risks: FloatArray, paths: Paths, totals: Totals
) -> float:
    """Return the log-likelihood of the rows, given that each was well until its `left`.

    A log risk moves all its transition's log rates, so its derivatives are sums of theirs.
    """
    loglik = 0.0
    at = paths.parameter
    of = paths.transition
    for i in range(courses.left.size):
        size = _start_row(courses, i, rates, paths)
        total = _probability(courses, i, rates, risks[i], paths)
        w = courses.weight[i]
        loglik += w * math.log(total)
        for a in range(size):
            score = w * paths.first[a] / total
            totals.score[at[a]] += score
            if totals.by_row.size:
                totals.by_row[i, at[a]] = score
            for b in range(a, size):
                information = (score * paths.first[b] - w * paths.second[a, b]) / total
                totals.information[at[a], at[b]] += information
                paths.with_risk[of[b], a] += information
                paths.with_risk[of[a], b] += information * (b > a)
            for c in range(3):
                for k in range(courses.x.shape[1]):
                    totals.with_beta[c, k, at[a]] += courses.x[i, k] * paths.with_risk[c, a]
                if of[a] < 3:
                    totals.row_information[i, of[a], c] += paths.with_risk[c, a]
            if of[a] < 3:
                totals.row_scores[i, of[a]] += score
    return loglik
