"""Weighted logrank tests in their permutation form (Fay and Shaw, 2010)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from icfid._core.errors import DataError
from icfid._core.machine import require_memory
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import FloatArray, IntArray, Scores
from icfid._nonparametric.npmle.estimate import Estimate

NOTHING_TO_COMPARE = (
    "The groups cannot be compared: no stratum holds two groups and two intervals that can be put "
    "in order."
)
_NO_SCORE = 1e-10  # what is left of a cluster's scores when they cancel


def _potential(survival: FloatArray, scores: Scores) -> FloatArray:
    """A row's score is the slope of this function of S between the row's two ends."""
    if scores == "wilcoxon":
        return survival * (survival - 1.0)
    if scores == "finkelstein":
        return np.append(survival[:-1] * np.log(survival[:-1]), 0.0)
    hazard = -np.diff(survival) / survival[:-1]
    return np.asarray(-survival * np.append(0.0, np.cumsum(hazard)))


# Dealing one count to one group costs as much as shuffling so many subjects.
_SUBJECTS_FOR_A_DEAL = 20


def row_scores(pooled: Estimate, lo: IntArray, hi: IntArray, scores: Scores) -> FloatArray:
    """Score rows by their cuts. An early event scores high."""
    survival = 1.0 - pooled.cdf
    potential = _potential(survival, scores)
    lo, hi = (np.searchsorted(pooled.hi, cuts, side="right") for cuts in (lo, hi))
    return np.asarray((potential[lo] - potential[hi]) / (survival[lo] - survival[hi]))


def hypergeometric_covariance(
    exits: IntArray, events: IntArray, subjects: IntArray, group: IntArray, groups: int
) -> FloatArray:
    """Return the covariance of the classical test, for exact and right-censored rows.

    A row is at risk up to its exit, which is a place in time's order. No table of times by groups
    is made, since both may be many.
    """

    def at_risk(counts: IntArray) -> FloatArray:
        return np.asarray(np.bincount(exits, counts)[::-1].cumsum()[::-1], float)

    d = np.bincount(exits, events)
    n = at_risk(subjects)
    spread = d * (n - d) / np.maximum(n - 1, 1.0) / n**2
    covariance = np.zeros((groups, groups))
    for g in np.unique(group):
        shared = np.cumsum(spread * at_risk(subjects * (group == g)))
        covariance[g] = -np.bincount(group, subjects * shared[exits], groups)
    np.fill_diagonal(covariance, 0.0)
    return np.asarray(covariance - np.diag(covariance.sum(axis=1)))


def _whitening(covariance: FloatArray) -> FloatArray:
    """Return a matrix that turns the sums into independent standard normals, one for each df."""
    informed = np.diag(covariance) > 0
    if not informed.any():
        raise DataError(NOTHING_TO_COMPARE)
    # Scaled to unit variances, a small group is not mistaken for a dependent one.
    scale = np.sqrt(np.where(informed, np.diag(covariance), np.inf))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    free = variances > ROUNDING_OF_SUMS
    return np.asarray((axes[:, free] / np.sqrt(variances[free])).T / scale)


def as_chi_square(p_value: float, df: int, direction: float | None) -> dict[str, float]:
    """Report a test of clusters by the chi-square, and any z, that has the same p-value."""
    statistic = float(scipy.special.chdtri(df, max(p_value, np.finfo(float).tiny)))
    test = {"statistic": statistic, "df": df, "p_value": p_value}
    if direction is None:
        return test
    return test | {"z": float(np.sign(direction) * np.sqrt(statistic))}


def _shuffle(
    score: FloatArray,
    group: IntArray,
    subjects: IntArray,
    generator: np.random.Generator,
    sums: FloatArray,
) -> None:
    """Add each group's sum of scores, in a random order of the subjects, to each row of `sums`."""
    require_memory(40.0 * subjects.sum(), "Permuting the subjects", "Leave out `permutations`.")
    score = score.repeat(subjects)
    group = group.repeat(subjects)
    present, starts = np.unique(group, return_index=True)
    for batch in np.array_split(sums, 1 + len(sums) * score.size // 2_000_000):
        shuffled = generator.permuted(np.tile(score, (len(batch), 1)), axis=1)
        batch[:, present] += np.add.reduceat(shuffled, starts, axis=1)


def _deal(
    score: FloatArray,
    group: IntArray,
    subjects: IntArray,
    generator: np.random.Generator,
    sums: FloatArray,
) -> None:
    """Do the same by dealing out each row's count. The cost follows the rows, not the subjects."""
    if (left := int(subjects.sum())) >= 10**9:
        raise DataError(
            f"{left:,} subjects are too many to permute, and need no permutation test: leave out "
            "`permutations`."
        )
    present = np.unique(group)
    sizes = np.bincount(group, subjects).astype(np.int64)
    room = np.tile(sizes[present, None], len(sums))
    for value, count in zip(score, subjects, strict=True):
        to_deal = np.full(len(sums), count)
        elsewhere = np.full(len(sums), left)
        for k, places_left in zip(present, room, strict=True):
            elsewhere -= places_left
            dealt = generator.hypergeometric(places_left, elsewhere, to_deal)
            places_left -= dealt
            to_deal -= dealt
            sums[:, k] += value * dealt
        left -= count


@dataclass(frozen=True)
class Scored:
    """This holds distinct rows, with scores that sum to 0 in each stratum. Labels count from 0.

    Without clusters, the sums have the `classical` covariance, or else that over permutations.
    """

    score: FloatArray
    subjects: IntArray
    group: IntArray
    stratum: IntArray
    cluster: IntArray | None
    classical: FloatArray | None

    def table(self, labels: IntArray, weights: np.ndarray) -> FloatArray:
        """Sum by label and group."""
        table = np.zeros((labels.max() + 1, self.group.max() + 1))
        np.add.at(table, (labels, self.group), weights)
        return table

    @cached_property
    def sums(self) -> FloatArray:
        """Return each group's observed minus expected events."""
        return np.asarray(np.bincount(self.group, self.subjects * self.score), float)

    def _permutation_covariance(self) -> FloatArray:
        sizes = self.table(self.stratum, self.subjects)
        n = sizes.sum(axis=1)
        variance = np.bincount(self.stratum, self.subjects * self.score**2) / np.maximum(n - 1, 1)
        variance *= np.count_nonzero(sizes, axis=1) > 1
        return np.asarray(np.diag(variance @ sizes) - (sizes.T * variance / n) @ sizes)

    def _cluster_covariance(self, cluster: IntArray) -> FloatArray:
        """Return the sum of squares of what each cluster adds to the groups' sums."""
        sizes = self.table(self.stratum, self.subjects)
        totals = self.subjects * self.score
        added = self.table(cluster, totals)
        expected = (sizes / sizes.sum(axis=1, keepdims=True))[self.stratum] * totals[:, None]
        np.subtract.at(added, cluster, expected)
        added[np.abs(added) < _NO_SCORE] = 0.0
        return np.asarray(added.T @ added)

    def _covariance(self) -> FloatArray:
        if self.cluster is not None:
            return self._cluster_covariance(self.cluster)
        return self._permutation_covariance() if self.classical is None else self.classical

    @property
    def z_scores(self) -> FloatArray:
        """Return each group's sum, in its own standard errors."""
        variances = np.diag(self._covariance())
        return np.asarray(self.sums / np.sqrt(np.where(variances > 0, variances, np.inf)))

    def _permuted_sums(self, permutations: int, generator: np.random.Generator) -> FloatArray:
        sums = np.zeros((permutations, self.sums.size))
        order = np.lexsort((self.group, self.stratum))
        for rows in np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1):
            score = self.score[rows]
            group = self.group[rows]
            subjects = self.subjects[rows]
            are_tied = subjects.sum() > _SUBJECTS_FOR_A_DEAL * rows.size * np.unique(group).size
            (_deal if are_tied else _shuffle)(score, group, subjects, generator, sums)
        return sums

    def test(
        self,
        trend: FloatArray | None,
        permutations: int | None,
        generator: np.random.Generator | None,
    ) -> dict[str, float]:
        """Test the groups. With `trend`, test only along those values, and give a signed z."""
        covariance = self._covariance()
        if trend is None:
            whitening = _whitening(covariance)
        else:
            trend = trend - trend.mean()
            whitening = np.abs(_whitening(np.atleast_2d(trend @ covariance @ trend))) * trend
        z = whitening @ self.sums
        df = len(whitening)
        statistic = float(z @ z)
        if self.cluster is not None:
            # The statistic is the number of clusters times an R squared, whose law is a Beta.
            clusters = int(self.cluster.max()) + 1
            spare = clusters - df - min(int(self.stratum.max()) + 1, clusters // 2)
            if spare < 1:
                raise DataError(f"{clusters} clusters are too few to compare {df + 1} groups.")
            p_value = scipy.special.betainc(spare / 2, df / 2, max(0.0, 1 - statistic / clusters))
            return as_chi_square(float(p_value), df, None if trend is None else z[0])
        if permutations is not None and generator is not None:
            permuted = self._permuted_sums(permutations, generator) @ whitening.T
            if df == 1:  # twice the smaller tail, as in `interval::ictest`
                tail = min(
                    np.sum(permuted >= z - ROUNDING_OF_SUMS),
                    np.sum(permuted <= z + ROUNDING_OF_SUMS),
                )
                p_value = min(1.0, 2 * (tail + 1) / (permutations + 1))
            else:
                p_value = (
                    np.sum((permuted**2).sum(axis=1) >= statistic - ROUNDING_OF_SUMS) + 1
                ) / (permutations + 1)
        else:
            p_value = scipy.special.chdtrc(df, statistic)
        test = {"statistic": statistic, "df": df, "p_value": float(p_value)}
        return test if trend is None else test | {"z": float(z[0])}
