"""The logrank test scores the rows, and tests all groups at once or pair by pair."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from icfid._core.checks import finite_numbers
from icfid._core.errors import DataError, DataWarning, warn
from icfid._core.intervals import Intervals
from icfid._core.machine import require_memory
from icfid._core.progress import with_progress
from icfid._core.types import Adjustment, FloatArray, Frame, IntArray, Scores
from icfid._data.columns.labels import is_missing, missing_ids
from icfid._data.frames.building import one_row
from icfid._data.study.keys import Keys
from icfid._data.study.study import Observed, Study
from icfid._data.study.tidy import tidy
from icfid._estimands.tables import adjusted
from icfid._likelihood.piecewise.alone import smooth_scores
from icfid._likelihood.rows import by_stratum
from icfid._nonparametric.npmle.clusters import are_whole, whole_cluster_test
from icfid._nonparametric.npmle.estimate import estimate_npmle
from icfid._nonparametric.npmle.logrank import Scored, hypergeometric_covariance, row_scores
from icfid._results.answers.sampling import warn_of_id_column

_FALSE_ALARMS = 0.025
_SHIFT_THAT_MATTERS = 0.1
_SHARE_THAT_MATTERS = 0.03  # of z, since a strong effect moves any two sets of scores apart


def _has_gaps(rows: Observed) -> bool:
    return bool(((rows.left < rows.right) & (rows.right < np.inf)).any())


@dataclass(frozen=True)
class _Trial:
    """This is a study by arm, stratum and cluster, with those labels for each of its rows."""

    study: Study
    arms: Keys
    strata: Keys
    arm: IntArray
    stratum: IntArray
    cluster: IntArray | None

    @classmethod
    def of(cls, study: Study, *columns: Sequence[str | int]) -> "_Trial":
        (arms, arm), (strata, stratum), (clusters, cluster) = map(study.keys.coarsened, columns)
        if any(any(missing_ids(column)) for column in zip(*clusters.values, strict=True)):
            raise DataError(f"Some rows have no cluster in {list(clusters.columns)}. Fill it in.")
        if any(is_missing(value) for key in arms.values for value in key):
            warn(
                f"Some rows have no value in {list(arms.columns)}, and are tested as a group of "
                "their own. Drop them if their group is unknown.",
                DataWarning,
            )
        arm, stratum, cluster = (v.repeat(np.diff(study.starts)) for v in (arm, stratum, cluster))
        return cls(study, arms, strata, arm, stratum, cluster if clusters.columns else None)

    def warn_of_unlike_visits(self, scores: Scores, usual: Scored | None) -> None:
        """The NPMLE's staircase favours a group that is seen earlier. A smooth curve has none.

        `usual` is all groups' scores, if the test has found them already.
        """
        rows = self.study.rows
        if scores == "smooth" or not _has_gaps(rows):
            return
        if usual is None or self.strata.columns:
            pooled = replace(self, stratum=0 * self.stratum)
            usual = pooled.scored(range(len(self.arms.values)), scores)
        if not usual.score.any():
            return
        smooth = smooth_scores(**rows._asdict(), scores=scores)
        smooth -= np.average(smooth, weights=rows.subjects)
        # Under like visits, what the smooth scores do not explain is noise, alike in every group.
        weighted = rows.subjects * smooth
        rest = usual.score - smooth * (weighted @ usual.score) / (weighted @ smooth or 1.0)
        z = np.abs(replace(usual, score=rest).z_scores)
        shift = z.max() * np.sqrt(rows.subjects @ rest**2 / (rows.subjects @ usual.score**2))
        by_chance = -NormalDist().inv_cdf(_FALSE_ALARMS / 2 / (z.size if z.size > 2 else 1))
        matters = max(_SHIFT_THAT_MATTERS, _SHARE_THAT_MATTERS * np.abs(usual.z_scores).max())
        if z.max() > by_chance and shift > matters:
            warn(
                "The groups seem to have been seen at unlike times, which misleads "
                f"scores={scores!r}: it moves the z of {self.arms.name(int(z.argmax()))} by about "
                f"{shift:.1f}. Leave out `scores`, or use `curve_test`.",
                DataWarning,
            )

    def _scores_of(self, members: IntArray, scores: Scores) -> FloatArray:
        """Score the rows of one stratum, by the curve of all of them."""
        rows = self.study.rows.take(members)
        pooled = Intervals.from_ends(*rows, self.study.earliest)
        if pooled.innermost.hi.size == 1:  # no row is known to precede another
            return np.zeros(members.size)
        if scores == "smooth":
            score = smooth_scores(**rows._asdict(), scores=scores)
        else:
            label = self.strata.label(self.stratum[members[0]])
            estimate = estimate_npmle(pooled, f"stratum {label}" if label else "the pooled data")
            lo = 2 * pooled.times.searchsorted(rows.left) + rows.left_open
            hi = 2 * pooled.times.searchsorted(rows.right) + rows.right_closed
            score = row_scores(estimate, lo, hi, scores)
        return np.asarray(score - np.average(score, weights=rows.subjects))

    def _classical_covariance(self, members: IntArray, arms: IntArray) -> FloatArray:
        rows = self.study.rows.take(members)
        is_event = rows.right < np.inf
        # One who is censored just before a time is not at risk then.
        order = 2 * np.unique(rows.left, return_inverse=True)[1] + (is_event | rows.left_open)
        group = arms.searchsorted(self.arm[members])
        events = rows.subjects * is_event
        return hypergeometric_covariance(order, events, rows.subjects, group, arms.size)

    def scored(self, arms: Sequence[int], scores: Scores) -> Scored:
        """Score the rows of these arms. With no gaps, the smooth test is the classical one."""
        chosen = np.flatnonzero(np.isin(self.arm, arms))
        strata = [chosen[in_stratum] for in_stratum in by_stratum(self.stratum[chosen])]
        chosen = np.concatenate(strata)
        classical = None
        if scores == "smooth" and not _has_gaps(self.study.rows.take(chosen)):
            scores = "sun"
            classical = np.zeros((len(arms), len(arms)))
            for members in strata:
                classical += self._classical_covariance(members, np.sort(arms))

        def from_zero(labels: IntArray) -> IntArray:
            return np.unique(labels[chosen], return_inverse=True)[1]

        each = with_progress("Scoring", "strata", strata)
        return Scored(
            np.concatenate([self._scores_of(members, scores) for members in each]),
            self.study.rows.subjects[chosen],
            from_zero(self.arm),
            from_zero(self.stratum),
            None if self.cluster is None else from_zero(self.cluster),
            classical,
        )


def p_value_of(study: Study) -> float:
    """Return the p-value of the default test of all the study's groups."""
    trial = _Trial.of(study, study.keys.columns, (), ())
    return trial.scored(range(study.n_groups), "smooth").test(None, None, None)["p_value"]


def _trend_values(trend: bool | ArrayLike, arms: Keys) -> FloatArray | None:
    if trend is False:
        return None
    if trend is True:
        if len(arms.columns) > 1 or any(is_missing(key[0]) for key in arms.values):
            raise ValueError(
                "A trend needs one `by` column with no nulls, or a value for each group."
            )
        if all(isinstance(key, numbers.Number) for (key,) in arms.values):
            return finite_numbers("by", [float(key) for (key,) in arms.values])
        if not arms.is_ordered:
            raise ValueError(
                f"{arms.columns[0]!r} is text, whose order may not be the one meant. Give `trend` "
                f"a value for each of {', '.join(arms.spellings)}, or make the column an ordered "
                "category."
            )
        return np.arange(float(len(arms.values)))
    values = finite_numbers("trend", trend)
    if values.size != len(arms.values) or np.ptp(values) == 0:
        raise ValueError(
            f"`trend` needs one value for each of {', '.join(arms.spellings)}, not all equal."
        )
    return values


def logrank_table(
    study: Study,
    columns: Sequence[Sequence[str]],
    scores: Scores,
    per_group: bool,
    trend: bool | ArrayLike,
    pairs: Literal["all"] | None,
    adjust: Adjustment | None,
    permutations: int | None,
    rng: Any,
) -> Frame:
    """Test a study that was read by the `columns` of its arms, its strata and its clusters."""
    trial = _Trial.of(study, *columns)
    size = len(trial.arms.values)
    if size < 2:
        raise ValueError(
            f"A logrank test needs at least two groups, and by={list(columns[0])!r} makes one."
        )
    require_memory(40.0 * size**2, f"A test of {size:,} groups", "Is `by` an id column?")
    if study.keys.columns == tuple(columns[0]):
        warn_of_id_column(study)
    generator = None if permutations is None else np.random.default_rng(rng)

    def test(scored: Scored, values: FloatArray | None) -> dict[str, float]:
        if scored.cluster is not None and are_whole(scored, scored.cluster):
            return whole_cluster_test(scored, scored.cluster, values)
        return scored.test(values, permutations, generator)

    if pairs is None:
        scored = trial.scored(range(size), scores)
        outcome = test(scored, _trend_values(trend, trial.arms))
        sizes = np.bincount(scored.group, scored.subjects).astype(np.int64)
        parts = [
            {"n": n, "score": score, **outcome} for n, score in zip(sizes, scored.sums, strict=True)
        ]
        table = tidy(trial.arms, parts) if per_group else one_row(outcome, study.keys.library)
    else:
        groups, references = zip(*trial.arms.pairs("all", None), strict=True)
        tests = (trial.scored(pair, scores) for pair in zip(references, groups, strict=True))
        parts = [{"score": one.sums[1], **test(one, None)} for one in tests]
        if adjust is not None:
            p_values = adjusted(np.array([[part["p_value"]] for part in parts]), adjust)
            parts = [
                part | {"p_adjusted": p} for part, p in zip(parts, p_values[:, 0], strict=True)
            ]
        table = tidy(trial.arms, parts, groups, references)
    trial.warn_of_unlike_visits(scores, scored if pairs is None else None)
    return table
