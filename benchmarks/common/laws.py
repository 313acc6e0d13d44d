"""Judge one odd study by the laws that hold for any data.

`docs/validation.md` lists the laws. A result of the model must keep each to within `ROUNDING` of
its scale. A result of the draws may miss it by their Monte Carlo error, as `allowance` has it.
A study that is refused, or whose fit warns of convergence, is passed over.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.odd_studies import END, SCHEDULE, OddStudy
from icfid._api.one_call import Unsampled
from icfid._core.wording import with_limits
from icfid._likelihood.parametric.flexible import FAMILIES

DRAWS = 2000
ROUNDING = 1e-4
# An exponential tail is the noisiest that a limit has. Its Monte Carlo error is this share of the
# interval's width, and a correct limit misses by 3.9 such errors once in 10,000 times.
_SHARE_OF_WIDTH = 3.9 * np.sqrt(0.975 / 0.025 / DRAWS) / np.log(40)
_ONE_STEP = 0.002  # a quantile reads its limits as straight between the times of their table
_OF_A_SEARCH = 0.005  # of the width: a family's limit is found by a search, to about this
_NEAR_IN_Z = 0.5
_NOT_MUCH_WIDER = 1.5
_OTHER_UNIT = 30.4375  # days in a month. A power of 2 would hide all rounding
# A regression on two covariates is refused, or has no maximum, in four studies of ten.
LEAST_SHARE_CHECKED = 0.5
PROBS = (0.1, 0.5, 0.9)
SOURCES = tuple(
    source + more
    for source in ("default", "smooth", "cox", "cox, covariates")
    for more in ("", ", causes")
)
SOURCES += ("family", "family, covariates")
_FAMILIES = (*FAMILIES, None)
_LAWS_OF_A_FAMILY = (1, 2, 3, 4, 9, 13, 14)
Verdicts = Iterator[Any]  # each is true, or all true, if the law holds


def numbers(table: pl.DataFrame, groups: int) -> FloatArray:
    """Return the estimates, the lower limits and the upper ones, with a row for each group."""
    return table["estimate", "conf_low", "conf_high"].to_numpy().T.reshape(3, groups, -1)


@dataclass(frozen=True)
class Results:
    """One study, as one source of curves reports it."""

    study: OddStudy
    source: str
    frame: pl.DataFrame

    @property
    def is_family(self) -> bool:
        return self.source.startswith("family")

    @property
    def is_model(self) -> bool:
        return self.is_family or self.source.startswith("cox")

    @property
    def has_causes(self) -> bool:
        return self.source.endswith("causes")

    @property
    def is_adjusted(self) -> bool:
        return "covariates" in self.source

    @property
    def is_simple_sample(self) -> bool:
        """Whether each arm's rows are a sample from its curve, all followed from time 0."""
        return not (self.is_adjusted or self.frame["entry"].max())

    @cached_property
    def fitted(self) -> Any:
        cause = "cause" if self.has_causes else None
        if self.is_family:
            terms = {"covariates": ["arm", "z"], "reference": {"arm": 0}}
            family = _FAMILIES[self.study.seed % len(_FAMILIES)]
            options = terms if self.is_adjusted else {"by": "arm"}
            return icfid.parametric(self.frame, family=family, entry="entry", **options)
        if self.is_adjusted:
            terms = {"covariates": ["arm", "z"], "reference": {"arm": 0}}
            return icfid.cox(self.frame, cause=cause, entry="entry", **terms)
        if self.is_model:
            return icfid.cox(self.frame, cause=cause, strata="arm", entry="entry")
        options = {"by": "arm", "cause": cause, "n_jobs": 1}
        if self.source.startswith("smooth"):  # the fit of a one-call result, which samples nothing
            return Unsampled(self.frame, "left", "right", options)
        return icfid.fit(self.frame, draws=DRAWS, rng=self.study.seed, **options)

    def of(self, frame: pl.DataFrame) -> "Results":
        return Results(self.study, self.source, frame)

    def ask(self, method: str, *places: Any, **more: Any) -> Any:
        kind = "guarded" if self.source.startswith("default") else "smooth"
        more |= {"by": "arm"} if self.is_model else {"interval": kind}
        return getattr(self.fitted, method)(*places, **more)

    def allowance(self, width: FloatArray, scale: float = 1.0) -> FloatArray:
        share = _SHARE_OF_WIDTH * self.source.startswith("default") + _OF_A_SEARCH * self.is_family
        return ROUNDING * scale + share * np.nan_to_num(width, nan=scale, posinf=scale)

    @cached_property
    def causes(self) -> list[Any]:
        events = self.frame.filter(pl.col("right") < np.inf)
        return sorted(set(events["cause"])) if self.has_causes else [None]

    @cached_property
    def groups(self) -> list[tuple[FloatArray, FloatArray, FloatArray]]:
        """For each arm and cause: each row's two ends, and whether it has that event."""
        found = []
        for arm in self.frame.partition_by("arm"):
            left, right, causes = arm["left", "right", "cause"].to_numpy().T
            for cause in self.causes:
                is_own = (right < np.inf) & ((causes == cause) | (cause is None))
                found.append((np.nan_to_num(left, nan=-1.0), right, is_own))
        return found

    @cached_property
    def is_too_rare(self) -> Any:
        """Mark the groups of a cause for which a regression gives nulls, with its warning."""
        if self.is_family or not self.is_adjusted:
            return np.zeros(len(self.groups), bool)
        return np.tile(self.fitted.summary()["p_value"].is_null()[::2], 2)

    def read(self, method: str, places: Any) -> FloatArray:
        return numbers(self.ask(method, places), len(self.groups))

    @cached_property
    def start(self) -> float:
        firsts = self.frame.group_by("arm").agg(pl.col("entry").min())["entry"]
        if self.is_family:
            return 0.0
        return firsts.min() if self.is_adjusted else firsts.max()

    @cached_property
    def end(self) -> float:
        """Of the follow-up that both arms have. One in which all have had an event has no end."""
        last = [np.where(right < np.inf, right, left).max() for left, right, _ in self.groups]
        is_over = [(right < np.inf).all() for _, right, _ in self.groups]
        return float(min(last) if min(last) <= self.start else np.where(is_over, END, last).min())

    @cached_property
    def times(self) -> FloatArray:
        ends = self.frame["left", "right"].to_numpy().ravel()
        if self.is_family:  # whose curve has no corners
            return np.append(np.geomspace(1e-3, 0.5, 6), np.arange(1.0, END + 4)) * (
                np.arange(END + 9) > 0
            )
        ends = np.concatenate([ends - 1e-6, ends, ends + 1e-6, np.arange(281) / 10])
        return np.unique(ends[(ends >= self.start) & (ends <= END + 4)])

    @cached_property
    def curves(self) -> FloatArray:
        return self.read("cdf", self.times)

    @cached_property
    def asked(self) -> list[tuple[str, str, FloatArray, float]]:
        """Each estimand with its argument, where it is read, and its scale."""
        times = self.times[(self.times <= self.end)]
        times = np.union1d(times[:: 1 + times.size // 8], times[np.isin(times, [0, 6, 12, 24])])
        horizons = self.start + (self.end - self.start) * np.array([0.3, 1.0])
        return [
            ("cdf", "times", times, 1.0),
            ("quantile", "probs", np.array(PROBS), END),
            ("time_lost", "horizon", np.minimum(horizons, self.end), END),
        ]

    @cached_property
    def differences(self) -> list[pl.DataFrame]:
        return [self.ask("compare", what, **{name: at}) for what, name, at, _ in self.asked]


def _at_most(one: FloatArray, other: FloatArray) -> Any:
    """A null is neither."""
    return ~(one > other)


def a_difference_lies_within_its_groups_limits(results: Results) -> Verdicts:
    count = len(results.causes)
    for (what, _, at, scale), table in zip(results.asked, results.differences, strict=True):
        _, low, high = results.read(what, at)
        low, high = np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)
        least, greatest = low[count:] - high[:count], high[count:] - low[:count]
        _, found_low, found_high = numbers(table, count)
        slack = results.allowance(greatest - least, scale)
        yield _at_most(least - slack, np.nan_to_num(found_low, nan=-np.inf))
        yield _at_most(np.nan_to_num(found_high, nan=np.inf), greatest + slack)


def an_area_lies_within_the_areas_under_the_limits(results: Results) -> Verdicts:
    horizons, (_, low, high) = results.asked[-1][2], results.curves
    _, found_low, found_high = results.read("time_lost", horizons)
    steps = np.diff(np.minimum(results.times[:, None], horizons), axis=0)
    least, greatest = low[:, :-1] @ steps, high[:, 1:] @ steps
    slack = results.allowance(greatest - least, END)
    is_null = results.is_too_rare[:, None]
    yield (found_low >= least - slack) & (found_high <= greatest + slack) | is_null
    yield (found_low >= -1e-9) & (found_high <= horizons - results.start + 1e-9) | is_null


def a_quantile_is_where_the_limits_cross(results: Results) -> Verdicts:
    _, low, high = results.curves[..., None]
    _, early, late = results.read("quantile", PROBS)[:, :, None]
    # A family with no cure reaches every share, so its null lower limit is an open end.
    early = np.nan_to_num(early, nan=-np.inf if results.is_family else np.inf)
    late = np.nan_to_num(late, nan=np.inf)
    slack, times = results.allowance(high - low) + _ONE_STEP, results.times[:, None]
    for limit, crossing in ((high, early), (low, late)):
        yield ((limit <= PROBS + slack) | (times > crossing - 1e-7))[~results.is_too_rare]
        yield ((limit >= PROBS - slack) | (times < crossing + 1e-7))[~results.is_too_rare]


def every_way_to_ask_gives_one_answer(results: Results) -> Verdicts:
    for table in results.differences:
        _, low, high = numbers(table, 1)[:, 0]
        p_value = table["p_value"].to_numpy()
        is_borderline = np.abs(p_value - 0.05) < 4 / DRAWS  # a p-value counts one draw more
        yield (((low > 0) | (high < 0)) == (p_value < 0.05)) | is_borderline
    time, what = results.asked[0][2][-1], "cdf" if results.has_causes else "survival"
    text = results.ask("table", times=time, probs=None, digits=6)
    text = text[int(results.is_family) :][2::3]  # the first row names the family
    cells = [with_limits(*one, 6) for one in results.read(what, time)[:, :, 0].T]
    yield [*text["0"], *text["1"]] == [cell if cell[:2] != "NE" else "NE" for cell in cells]
    if results.is_model:
        subjects = pl.DataFrame({"arm": [0, 1], "z": [-1.0, 2.0]})[:, : 1 + results.is_adjusted]
        for method, name, at, scale in ((what, "times", results.times, 1), results.asked[1]):
            ours = numbers(results.fitted.predict(subjects, **{name: at}), 2)
            each = [getattr(results.fitted, method)(at, at=row) for row in subjects.iter_slices(1)]
            theirs = numbers(pl.concat(each), 2)
            slack = results.allowance(theirs[2] - theirs[1], scale)
            yield np.isclose(ours, theirs, rtol=0, atol=slack, equal_nan=True)


def no_events_give_the_exact_limit(results: Results) -> Verdicts:
    if results.is_adjusted:  # no subjects are a sample from an adjusted curve
        return
    entries = [arm["entry"].to_numpy() for arm in results.frame.partition_by("arm")]
    for k, ((left, _, is_own), high) in enumerate(
        zip(results.groups, results.curves[2], strict=True)
    ):
        is_there = entries[k // len(results.causes)] <= results.start
        followed = (left[is_there, None] > results.times).sum(axis=0)
        has_none = (results.times < left[is_own].min(initial=np.inf)) & (followed > 0)
        yield high[has_none] <= 1 - 0.025 ** (1 / followed[has_none]) + ROUNDING


def _z(p_value: Any) -> Any:
    return stats.norm.isf(np.clip(p_value, 20 / DRAWS, 1.0) / 2)


def _limits_in_age_groups(results: Results) -> Verdicts:
    _, lows, highs = results.read("cdf", SCHEDULE)
    for (left, right, is_own), low, high in zip(results.groups, lows, highs, strict=True):
        seen_at = np.where(right < np.inf, right, left)
        for visit, width in zip(SCHEDULE, high - low, strict=True):
            if (is_seen := seen_at == visit).any():
                exact = stats.binomtest(is_own[is_seen].sum(), is_seen.sum()).proportion_ci()
                yield width <= _NOT_MUCH_WIDER * (exact.high - exact.low)


def one_visit_gives_binomial_results(results: Results) -> Verdicts:
    if not results.is_simple_sample:
        return
    if results.study.visits == "age groups":
        yield from _limits_in_age_groups(results)
    if (visit := {"one": 12.0, "baseline": 0.0}.get(results.study.visits)) is None:
        return
    counts = [
        ((is_own & (right <= visit)).sum(), right.size) for _, right, is_own in results.groups
    ]
    if visit == 0 and not any(k for k, _ in counts):
        return
    for (k, n), (_, low, high) in zip(counts, results.read("cdf", visit)[:, :, 0].T, strict=True):
        exact = stats.binomtest(k, n).proportion_ci()
        yield exact.low - ROUNDING <= low < high <= exact.high + ROUNDING
    p_values, half = results.ask("compare", "cdf", times=visit)["p_value"], len(results.causes)
    for (j, m), (k, n), p_value in zip(counts[:half], counts[half:], p_values, strict=True):
        given_total = stats.hypergeom(m + n, j + k, n)
        one_side = min(given_total.cdf(k), given_total.sf(k - 1))
        fishers = stats.fisher_exact([[j, m - j], [k, n - k]]).pvalue
        known = _z([fishers, 2 * one_side, 2 * one_side - given_total.pmf(k)])
        yield known.min() - _NEAR_IN_Z <= _z(p_value) <= known.max() + _NEAR_IN_Z


def unlike_follow_up_is_no_difference(results: Results) -> Verdicts:
    """One arm is compared with itself, followed for a shorter time, or from a later one."""
    study = results.study
    changes = [{"end": 12.0}, {"start": 6.0}] if results.is_model else [{"end": 12.0}]
    for change in changes:
        both = results.of(pl.concat([study.arm(0), study.arm(0, **change).with_columns(arm=1)]))
        if is_usable(both):
            for table in both.differences:
                yield _at_most(0.05, table["p_value"].to_numpy())


def the_origin_only_moves_a_result(results: Results) -> Verdicts:
    if not results.is_model or results.frame["right"].min() == 0:
        return
    moved = results.of(results.frame.with_columns(pl.col("entry", "left", "right") + 64))
    for what, _, at, scale in results.asked:
        found = moved.read(what, at + 64 * (what != "quantile")) - 64 * (what == "quantile")
        yield np.isclose(found, results.read(what, at), 0, ROUNDING * scale, equal_nan=True)


def another_group_changes_nothing(results: Results) -> Verdicts:
    if results.is_adjusted:  # the groups share their coefficients
        return
    third = results.study.third_arm
    if results.has_causes:
        third = third.with_columns(cause=pl.lit(results.causes[0], pl.Int64))
    more = results.of(pl.concat([results.frame, third])).read("cdf", results.times)
    yield np.isclose(more[:, : len(results.groups)], results.curves, 0, 1e-9, equal_nan=True)


def a_curve_is_level_after_its_last_event(results: Results) -> Verdicts:
    lasts = np.array([right[is_own].max(initial=0.0) for _, right, is_own in results.groups])
    if results.is_adjusted:  # the arms share each cause's baseline
        lasts = np.tile(lasts.reshape(2, -1).max(axis=0), 2)
    for last, estimate in zip(lasts, results.curves[0], strict=True):
        later = estimate[results.times > last]
        yield _at_most(np.abs(later - later[:1]), 1e-9)


def the_causes_sum_to_at_most_one(results: Results) -> Verdicts:
    if results.has_causes:
        by_arm = results.curves[0].reshape(2, len(results.causes), -1)
        yield np.nansum(by_arm, axis=1) <= 1 + 1e-9
        yield [_at_most(early, late + 1e-9) for early, late in pairwise(by_arm.T)]


def an_estimate_lies_between_the_known_shares(results: Results) -> Verdicts:
    if not results.is_simple_sample:
        return
    times = results.times[:, None]
    for (left, right, is_own), estimate in zip(results.groups, results.curves[0], strict=True):
        surely = is_own & (right <= times)
        possibly = surely | ((is_own | (right == np.inf)) & (left < times))
        yield _at_most(surely.mean(axis=1) - 1e-9, estimate)
        yield _at_most(estimate, possibly.mean(axis=1) + 1e-9)
    if not results.has_causes:
        means = numbers(results.ask("mean"), 2)[0, :, 0]
        for (left, right, _), mean in zip(results.groups, means, strict=True):
            if (left == right).all():
                yield abs(mean - right.mean()) <= 1e-9 * END


def the_unit_only_scales_a_result(results: Results) -> Verdicts:
    scaled = results.of(results.frame.with_columns(pl.col("entry", "left", "right") * _OTHER_UNIT))
    for what, name, at, scale in results.asked:
        found = scaled.read(what, at if name == "probs" else at * _OTHER_UNIT)
        found = found if what == "cdf" else found / _OTHER_UNIT
        _, low, high = expected = results.read(what, at)
        slack = results.allowance(high - low, scale)
        yield (np.abs(found - expected) <= slack) | (np.isnan(found) & np.isnan(expected))


def an_averaged_curve_is_the_mean_of_predict(results: Results) -> Verdicts:
    if not results.is_adjusted:
        return
    skewed = results.of(results.frame.with_columns(z=(2 * pl.col("z")).exp()))
    for one in filter(is_usable, (results, skewed)):
        times = one.asked[0][2]
        averaged = one.fitted.cdf(times)["estimate"].to_numpy()
        each = one.fitted.predict(one.frame["arm", "z"], times=times)["estimate"].to_numpy()
        each = (each if one.has_causes else 1 - each).reshape(len(one.frame), -1)
        yield np.isclose(averaged, each.mean(axis=0), 0, ROUNDING, equal_nan=True)


LAWS: list[Callable[[Results], Verdicts]] = [
    a_difference_lies_within_its_groups_limits,
    an_area_lies_within_the_areas_under_the_limits,
    a_quantile_is_where_the_limits_cross,
    every_way_to_ask_gives_one_answer,
    no_events_give_the_exact_limit,
    one_visit_gives_binomial_results,
    unlike_follow_up_is_no_difference,
    the_origin_only_moves_a_result,
    another_group_changes_nothing,
    a_curve_is_level_after_its_last_event,
    the_causes_sum_to_at_most_one,
    an_estimate_lies_between_the_known_shares,
    the_unit_only_scales_a_result,
    an_averaged_curve_is_the_mean_of_predict,
]


def is_usable(results: Results) -> bool:
    """Whether both arms have follow-up in common, and the call neither refuses nor diverges."""
    if results.frame["arm"].n_unique() < 2 or not results.causes or results.end <= results.start:
        return False
    try:
        with warnings.catch_warnings():
            # A family keeps its laws without a maximum too.
            warnings.simplefilter(
                "ignore" if results.is_family else "error", icfid.ConvergenceWarning
            )
            return results.fitted is not None
    except (icfid.DataError, icfid.ConvergenceWarning):
        return False


def verdicts(study: OddStudy, source: str) -> list[bool | None]:
    """Return whether each law holds; None where it says nothing of this study."""
    results = Results(
        study,
        source,
        study.frame(late=study.has_late_entry and source.startswith(("cox", "family"))),
    )
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", UserWarning)
        if not is_usable(results):
            return [None] * len(LAWS)
        kept = [not results.is_family or k in _LAWS_OF_A_FAMILY for k in range(1, len(LAWS) + 1)]
        each = (law(results) if is_kept else () for law, is_kept in zip(LAWS, kept, strict=True))
        warnings.filterwarnings("error", "The search for some limits", icfid.ConvergenceWarning)
        try:
            found = [[bool(np.all(one)) for one in law] for law in each]
        except icfid.ConvergenceWarning:
            return [None] * len(LAWS)
    return [all(own) if own else None for own in found]
