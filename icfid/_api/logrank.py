"""`logrank`: score the rows, and test all groups at once or pair by pair."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Literal, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from icfid._api.docs import documented
from icfid._api.limits import warn_of_id_column
from icfid._api.options import ColumnNames, LayoutOptions, ReadOptions, Rng, checked, read
from icfid._checks import choice, column_names, finite_numbers, whole
from icfid._columns.missing import is_missing, missing_ids
from icfid._errors import DataError, DataWarning, warn
from icfid._frames.building import one_row
from icfid._inference.competing import refuse_with_causes
from icfid._intervals import Intervals
from icfid._machine import require_memory
from icfid._model.alone import smooth_scores
from icfid._multiplicity import adjusted
from icfid._npmle.clusters import are_whole, whole_cluster_test
from icfid._npmle.estimate import estimate_npmle
from icfid._npmle.logrank import Scored, row_scores
from icfid._study.keys import Keys
from icfid._study.study import Study
from icfid._study.tidy import tidy
from icfid._types import Adjustment, AnyFrame, FloatArray, IntArray, Scores, TableT

_FALSE_ALARMS, _SHIFT_THAT_MATTERS = 0.025, 0.1
_SHARE_THAT_MATTERS = 0.03  # of z, since a strong effect moves any two sets of scores apart


@dataclass(frozen=True)
class _Trial:
    """A study read by arm, stratum and cluster at once, with those labels for each of its rows."""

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
        if not ((rows.left < rows.right) & (rows.right < np.inf)).any():
            return
        if usual is None or self.strata.columns:
            pooled = replace(self, stratum=0 * self.stratum)
            usual = pooled.scored(range(len(self.arms.values)), scores)
        if not usual.score.any():
            return
        smooth = smooth_scores(*rows[:4], rows.subjects.astype(float), scores)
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
                "The groups seem to have been seen at unlike times, which misleads the logrank "
                f"test: it moves the z of {self.arms.name(int(z.argmax()))} by about {shift:.1f}. "
                'Use `cox`, `curve_test`, or `compare(interval="smooth")`.',
                DataWarning,
            )

    def scored(self, arms: Sequence[int], scores: Scores) -> Scored:
        """Score the rows of these arms, each stratum by its own pooled NPMLE."""
        chosen = np.flatnonzero(np.isin(self.arm, arms))
        chosen = chosen[np.argsort(self.stratum[chosen], kind="stable")]
        parts = []
        for members in np.split(chosen, np.flatnonzero(np.diff(self.stratum[chosen])) + 1):
            rows = self.study.rows.take(members)
            pooled = Intervals.from_ends(*rows, self.study.earliest)
            label = self.strata.label(self.stratum[members[0]])
            estimate = estimate_npmle(pooled, f"stratum {label}" if label else "the pooled data")
            lo = 2 * pooled.times.searchsorted(rows.left) + rows.left_open
            hi = 2 * pooled.times.searchsorted(rows.right) + rows.right_closed
            score = row_scores(estimate, lo, hi, scores)
            parts.append(score - np.average(score, weights=rows.subjects))

        def from_zero(labels: IntArray) -> IntArray:
            return np.unique(labels[chosen], return_inverse=True)[1]

        return Scored(
            np.concatenate(parts),
            self.study.rows.subjects[chosen],
            from_zero(self.arm),
            from_zero(self.stratum),
            None if self.cluster is None else from_zero(self.cluster),
        )


def p_value_of(study: Study) -> float:
    """Of the default test of all the study's groups."""
    trial = _Trial.of(study, study.keys.columns, (), ())
    scored = trial.scored(range(study.n_groups), "sun")
    found = scored.test(None, None, None)
    trial.warn_of_unlike_visits("sun", scored)
    return found["p_value"]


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


@documented(LayoutOptions)
def logrank(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    by: ColumnNames,
    scores: Scores = "sun",
    strata: ColumnNames = None,
    cluster: ColumnNames = None,
    per_group: bool = False,
    trend: bool | ArrayLike = False,
    pairs: Literal["all"] | None = None,
    adjust: Adjustment | None = None,
    permutations: int | None = None,
    rng: Rng = None,
    **options: Unpack[LayoutOptions],
) -> TableT:
    """Test that all groups share one distribution, as `interval::ictest` does.

    It assumes that the groups have the same visit process, and warns where unlike visits seem to
    mislead it. Then use `cox` or `curve_test`.

    Parameters
    ----------
    scores
        "sun" and "finkelstein" are logrank scores. "wilcoxon" weighs early events more.
    strata
        Columns within whose values the groups are compared. Each stratum has its own NPMLE.
    cluster
        Columns that name sets of subjects who may be alike, such as dishes or litters. If each
        group numbers its own from 1, name the group's column too.
    per_group
        Give one row for each group, with its size `n` and its `score`: observed minus expected
        events, so that a positive one means earlier events.
    trend
        Test for a trend over the groups: True for a numeric or ordered key, or a value for each
        group. A positive `z` means earlier events at higher values.
    pairs
        "all" tests every pair on its own rows, with the first group's `score` against `reference`.
    permutations
        For small samples: take the p-value from so many random permutations, such as 9,999.
    rng
        A seed or a NumPy generator, for `permutations`.

    Returns
    -------
    frame
        One row: `statistic` (chi-square; Z squared for two groups), `df`, `p_value`.

    References
    ----------
    Fay and Shaw (2010). Exact and asymptotic weighted logrank tests for interval censored data:
    the interval R package. Journal of Statistical Software 36(2).

    Examples
    --------
    >>> import icfid
    >>> trial = icfid.simulate("trial", 600, rng=1)
    >>> found = icfid.logrank(trial, by="arm", per_group=True)
    >>> found["score"][0] > 0, found["p_value"][0] < 0.01
    (True, True)
    """
    if options.get("cause") is not None:
        refuse_with_causes("logrank")
    choice("scores", scores, Scores)
    if pairs is not None and (
        choice("pairs", pairs, ("all",)) and (per_group or trend is not False)
    ):
        raise ValueError('pairs="all" goes with neither `per_group` nor `trend`.')
    if adjust is not None and (choice("adjust", adjust, Adjustment) and pairs is None):
        raise ValueError('`adjust` is for several tests: give pairs="all".')
    if permutations is not None and (
        whole("permutations", permutations, 1, 10**7) and cluster is not None
    ):
        raise ValueError(
            "Subjects in clusters cannot be permuted one by one: leave out `permutations`."
        )
    columns = (
        column_names("by", by),
        column_names("strata", strata),
        column_names("cluster", cluster),
    )
    column_names("by` with `strata", [*columns[0], *columns[1]])
    every = list(dict.fromkeys(name for names in columns for name in names))
    study = read(frame, left, right, checked({**options, "by": every}, ReadOptions))
    trial = _Trial.of(study, *columns)
    size = len(trial.arms.values)
    if size < 2:
        raise ValueError(f"A logrank test needs at least two groups, and by={by!r} makes one.")
    require_memory(40.0 * size**2, f"A test of {size:,} groups", "Is `by` an id column?")
    if every == list(columns[0]):
        warn_of_id_column(study)
    generator = None if permutations is None else np.random.default_rng(rng)

    def test(scored: Scored, values: FloatArray | None) -> dict[str, float]:
        if scored.cluster is not None and are_whole(scored, scored.cluster):
            return whole_cluster_test(scored, scored.cluster, values)
        return scored.test(values, permutations, generator)

    table: Any
    if pairs is None:
        scored = trial.scored(range(size), scores)
        found = test(scored, _trend_values(trend, trial.arms))
        sizes = np.bincount(scored.group, scored.subjects).astype(np.int64)
        parts = [
            {"n": n, "score": score, **found} for n, score in zip(sizes, scored.sums, strict=True)
        ]
        table = tidy(trial.arms, parts) if per_group else one_row(found, study.keys.library)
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
    return cast(TableT, table)
