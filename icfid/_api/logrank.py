"""`logrank` tests that all groups share one distribution."""

from typing import Literal, Unpack, cast

from numpy.typing import ArrayLike

from icfid._api.docs import documented
from icfid._api.options import ColumnNames, LayoutOptions, ReadOptions, Rng, checked, read
from icfid._core.checks import choice, column_names, whole
from icfid._core.types import Adjustment, AnyFrame, Scores, TableT
from icfid._estimands.question import refuse_with_causes
from icfid._results.answers.logrank import logrank_table


@documented(LayoutOptions)
def logrank(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    by: ColumnNames,
    scores: Scores = "smooth",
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
    """Test that all groups share one distribution.

    The groups may be seen at different times. On exact and right-censored data this is the
    classical log-rank test.

    Parameters
    ----------
    scores
        "smooth" are the logrank scores of the smooth model. The others come from the NPMLE, give
        the numbers of `interval::ictest`, and need the same visit process in every group. "sun"
        and "finkelstein" are logrank scores, and "wilcoxon" weighs early events more.
    strata
        Columns within whose values the groups are compared. Each stratum has its own curve.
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

    Notes
    -----
    This is the generalised log-rank test for interval-censored data. Each row is scored from the
    curve of all groups together, and the variance is that over permutations of the groups.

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
    asked = scores, per_group, trend, pairs, adjust, permutations, rng
    return cast(TableT, logrank_table(study, columns, *asked))
