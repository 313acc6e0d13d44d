"""The result of `icfid.fit`: sample once, ask many times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, cast

import numpy as np
from numpy.typing import ArrayLike

from icfid._api.annotation import annotation_of
from icfid._api.censored import censored_data_of
from icfid._api.docs import documented
from icfid._checks import Queries, choice, column_names, finite_numbers
from icfid._columns.labels import shown
from icfid._curves.axis import spread_over
from icfid._curves.curves import Curves
from icfid._errors import counted
from icfid._folding import of_any_cause
from icfid._frames.building import new_frame, one_row
from icfid._inference.at_risk import Counts
from icfid._inference.competing import SURVIVAL, Said, meant, refuse_with_causes
from icfid._inference.curve_test import whole_curve_test
from icfid._inference.group import Causes, Group
from icfid._inference.paper_table import Layout, cells_of, counts_of
from icfid._inference.question import Question
from icfid._inference.tables import answer, answer_alone, answer_comparisons
from icfid._intervals import Intervals
from icfid._machine import check_table
from icfid._plot import curves as plots
from icfid._plot.picture import Picture
from icfid._sampler.group import Sample
from icfid._study.keys import Keys
from icfid._study.study import Study
from icfid._study.tidy import Part, refuse_clashes, tidy
from icfid._types import (
    Adjustment,
    Annotation,
    Center,
    Contrast,
    Count,
    Detail,
    Frame,
    IntervalKind,
    Labels,
    Pairs,
    Plotted,
    Pointwise,
    Quantity,
    Scale,
    TableT,
)
from icfid._wording import html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS_SHOWN = 10


def _counts(keys: Keys, rows: Intervals) -> Counts:
    return Counts(rows, rows.n, is_of_cause=keys.causes > 0)


def table_at_risk(keys: Keys, groups: Sequence[Intervals], times: ArrayLike | None) -> Frame:
    asked = None if times is None else finite_numbers("times", times)
    every = [spread_over(rows.end_points) if asked is None else asked for rows in groups]
    check_table(1, 1, sum(at.size for at in every))
    return tidy(
        keys,
        [
            {"time": at, **_counts(keys, rows).at(at)}
            for rows, at in zip(groups, every, strict=True)
        ],
    )


def _table_of_draws(sample: Sample, queries: Queries) -> Part:
    curves, sizes, rows = sample.curves, sample.chain_sizes, queries.rows
    F_L, F_I, F_U = (
        curves.cdf(side, queries.at)[queries.order].T[sample.order].ravel()
        for side in ("lower", "interpolated", "upper")
    )
    return {
        "chain": np.repeat(np.arange(len(sizes)), np.multiply(sizes, rows)),
        "draw": np.repeat(np.concatenate([np.arange(size) for size in sizes]), rows),
        "time": np.tile(queries.at[queries.order], curves.draws),
        "lower": F_L,
        # Where F^I runs along a bound, rounding can put it just outside.
        "interpolated": np.clip(F_I, F_L, F_U),
        "upper": F_U,
    }


class Fit(Generic[TableT]):
    """Fiducial draws of the distribution function, for each group.

    Get one from `icfid.fit` or `df.icfid.fit`; the constructor is not public. Every table is a
    frame of the library that was fitted, with the group keys first and the groups sorted.
    """

    def __init__(self, study: Study, samples: Sequence[Sample], threads: int) -> None:
        """With no `samples` it serves one smooth question, and is never handed to the caller."""
        self._keys, self._unit, self._threads = study.keys, study.unit, threads
        # The rows as written may be many, and only R needs them.
        self._study = replace(study, written=study.rows, written_codes=study.codes)
        self._samples = tuple(samples)
        every = [one.curves for one in samples] or map(Curves.never_drawn, study.groups)
        groups = [
            Group(study.keys.name(k), curves, members=_counts(study.keys, curves.intervals))
            for k, curves in enumerate(every)
        ]
        self._groups = Causes.tied(groups, study.keys.causes)

    def __repr__(self) -> str:
        grid = "on a grid" if self._groups[0].on_grid else "grid-free"
        lines = [f"icfid.Fit: {counted(len(self._groups), 'group', 'groups')}, {grid}"]
        for index, sample in enumerate(self._samples[:_MOST_GROUPS_SHOWN]):
            n, exact, left, interval, right = of_any_cause(sample.curves.intervals).censoring()
            state = "converged" if sample.diagnostics.converged else "NOT converged"
            lines.append(
                f"  {self._keys.label(index) or 'all'}: n = {n:,} ({exact:,} exact, "
                f"{left:,} left-, {interval:,} interval-, {right:,} right-censored), "
                f"{sample.curves.draws:,} draws, {state}"
            )
        if len(self._groups) > _MOST_GROUPS_SHOWN:
            lines.append(f"  and {len(self._groups) - _MOST_GROUPS_SHOWN:,} more")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        question, rows = Question.checked("quantile", 0.5, 0.95, None), []
        for index, group in enumerate(self._groups[:_MOST_GROUPS_SHOWN]):
            label = self._keys.label(index) or "All"
            if not self._samples[index].diagnostics.converged:
                label += " (not converged)"
            rows.append(
                [label, *counts_of(group), *cells_of(answer_alone(question, group), 2, True)]
            )
        if (others := len(self._groups) - len(rows)) > 0:
            rows.append([f"and {others:,} more", "", "", ""])
        median = f"Median{f', {self._unit}' if self._unit else ''} (95% CI)"
        header = [", ".join(map(str, self._keys.columns)), "Subjects", "Events", median]
        return html_table(repr(self).partition("\n")[0], [header, *rows])

    def _table(self, parts: Sequence[Part]) -> TableT:
        return cast(TableT, tidy(self._keys, parts))

    def _refuse_with_causes(self, call: str) -> None:
        if self._keys.causes:
            refuse_with_causes(call)

    def _meant(self, what: Said) -> Said:
        return meant(what, self._keys.causes > 0)

    def _answer(self, question: Question) -> TableT:
        if self._keys.causes:
            question.check_for_causes()
        return self._table(answer(question, self._groups, self._threads))

    def _compare(self, question: Question, pairs: Pairs, reference: Any) -> TableT:
        if self._keys.causes:
            question.check_for_causes()
        chosen = self._keys.pairs(pairs, reference)
        parts = answer_comparisons(
            question, [(self._groups[k], self._groups[r]) for k, r in chosen]
        )
        groups, references = zip(*chosen, strict=True)
        return cast(TableT, tidy(self._keys, parts, groups, references))

    def _picture(self, ax: Axes | None, labels: Labels, legend: Detail = True) -> Picture:
        title = ", ".join(map(str, self._keys.columns)) if labels is None else None
        samples = [name or "All" for name in self._keys.without_cause.labels(None)]
        names = self._keys.labels(labels)
        return Picture(ax, names, title, self._unit, legend, samples * bool(self._keys.causes))

    @documented()
    def survival(
        self,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        interval: IntervalKind | None = None,
        center: Center = "median",
        given: float | None = None,
    ) -> TableT:
        """Estimate S(t), the probability of being event-free at each time.

        Returns
        -------
        frame
            `time, estimate, conf_low, conf_high`. Past a group's last finite end point the
            estimate is null, unless everyone in the group has had the event.

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.datasets.cosmesis().icfid.fit(by="treatment", rng=1)
        >>> fit.survival(24)["estimate"].round(1).to_list()
        [0.7, 0.4]
        """
        return self._answer(Question.checked("survival", times, level, interval, center, given))

    @documented(like=survival)
    def cdf(
        self,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        interval: IntervalKind | None = None,
        center: Center = "median",
        given: float | None = None,
    ) -> TableT:
        """Estimate F(t) = 1 - S(t), the probability that the event has happened by each time.

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.datasets.cosmesis().icfid.fit(by="treatment", rng=1)
        >>> fit.cdf(24)["estimate"].round(1).to_list()
        [0.3, 0.6]
        """
        return self._answer(Question.checked("cdf", times, level, interval, center, given))

    @documented()
    def quantile(
        self, probs: ArrayLike = 0.5, *, level: float = 0.95, interval: Pointwise | None = None
    ) -> TableT:
        """Estimate the times by which the shares `probs` have had the event.

        Returns
        -------
        frame
            `prob, estimate, conf_low, conf_high`; null where the curve does not get there.

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.datasets.cosmesis().icfid.fit(by="treatment", rng=1)
        >>> fit.quantile()["estimate"].round_sig_figs(1).to_list()
        [40.0, 20.0]
        """
        return self._answer(Question.checked("quantile", probs, level, interval))

    @documented()
    def rmst(
        self, horizon: ArrayLike, *, level: float = 0.95, interval: Pointwise | None = None
    ) -> TableT:
        """Estimate the restricted mean survival time: the area under S from 0 to `horizon`.

        Returns
        -------
        frame
            `horizon, estimate, conf_low, conf_high`.

        Raises
        ------
        ValueError
            If a horizon lies past the follow-up of a group in which some are still event-free.

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.datasets.cosmesis().icfid.fit(by="treatment", rng=1)
        >>> fit.rmst(12)["estimate"].round().to_list()
        [11.0, 11.0]
        """
        return self._answer(Question.checked("rmst", horizon, level, interval))

    @documented()
    def time_lost(
        self, horizon: ArrayLike, *, level: float = 0.95, interval: Pointwise | None = None
    ) -> TableT:
        """Estimate the time lost to the event, or to each cause: the area under F to `horizon`.

        Returns
        -------
        frame
            `horizon, estimate, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.simulate("competing", 600, rng=1).icfid.fit(cause="cause", rng=1)
        >>> fit.time_lost(24)["cause"].to_list()
        ['death', 'relapse']
        """
        return self._answer(Question.checked("time_lost", horizon, level, interval))

    @documented()
    def mean(self, *, level: float = 0.95, interval: Pointwise | None = None) -> TableT:
        """Estimate the mean time to the event.

        Where everyone has had the event, it is the area under S up to the last end point, and
        assumes that no time could be later than that. Otherwise only a lower limit is known.

        Returns
        -------
        frame
            `estimate, conf_low, conf_high`; for an unfinished curve, all but `conf_low` are null.

        Examples
        --------
        >>> import icfid
        >>> found = icfid.datasets.cosmesis().icfid.fit(rng=1).mean()
        >>> found["estimate"][0], found["conf_low"][0] > 24
        (None, True)
        """
        return self._answer(Question.checked("mean", None, level, interval))

    @documented()
    def std(self, *, level: float = 0.95, interval: Pointwise | None = None) -> TableT:
        """Estimate the standard deviation of the times, or of values with detection limits.

        It assumes that no value could lie outside the range of the rows. Its limits are therefore
        too narrow in small samples, above all for skewed data.

        Returns
        -------
        frame
            `estimate, conf_low, conf_high`; all null unless everyone has had the event.

        Examples
        --------
        >>> import icfid, polars as pl
        >>> values = pl.DataFrame({"v": ["<10", *map(str, range(10, 300))]}).icfid.from_text("v")
        >>> round(values.icfid.fit(rng=1).std()["estimate"][0])
        84
        """
        return self._answer(Question.checked("std", None, level, interval))

    @documented()
    def hazard(
        self, breaks: ArrayLike, *, level: float = 0.95, interval: Pointwise | None = None
    ) -> TableT:
        """Estimate the events per unit of time at risk in each period: the incidence.

        From a to b it is F(b) - F(a), over the area under S. By age, it is the force of infection.

        Its ratio between groups is a ratio of event rates. That is not Cox's hazard ratio, even if
        hazards are proportional: with Weibull shape 2, a true 0.70 gives up to 0.84. For a hazard
        ratio, use `icfid.cox`.

        Returns
        -------
        frame
            `start, end, estimate, conf_low, conf_high`. Past follow-up the estimate is null.

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.simulate("right_censored", 5000, rng=1).icfid.fit(rng=1)
        >>> fit.hazard([0, 1, 2])["estimate"].round(0).to_list()
        [1.0, 1.0]
        """
        return self._answer(Question.checked("hazard", breaks, level, interval))

    @documented()
    def at_risk(self, times: ArrayLike | None = None) -> TableT:
        """Count what is known of the subjects at each time. The four counts add up to n.

        Returns
        -------
        frame
            `time`; `n_at_risk`, known to be event-free past it; `n_event`, known to have had the
            event; `n_unknown`, whose interval holds the time; `n_censored`, last seen before it.
            With `cause`, `n_event` is of that cause, and a fifth count, `n_other`, of the others.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.fit(rng=1).at_risk(0).row(0)
        (0.0, 94, 0, 0, 0)
        """
        return cast(
            TableT, table_at_risk(self._keys, [g.curves.intervals for g in self._groups], times)
        )

    @documented()
    def summary(self, *, level: float = 0.95, interval: Pointwise | None = None) -> TableT:
        """Count each kind of censoring, and estimate the median time.

        Returns
        -------
        frame
            `n, n_exact, n_left, n_interval, n_right, median, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.fit(rng=1).summary().row(0)[:5]
        (94, 0, 5, 51, 38)
        """
        self._refuse_with_causes("summary")
        question = Question.checked("quantile", 0.5, level, interval)
        medians = answer(question, self._groups, self._threads)
        parts = [
            {
                **group.curves.intervals.censoring()._asdict(),
                "median": median["estimate"],
                "conf_low": median["conf_low"],
                "conf_high": median["conf_high"],
            }
            for group, median in zip(self._groups, medians, strict=True)
        ]
        return self._table(parts)

    @documented()
    def compare(
        self,
        what: Quantity = SURVIVAL,
        *,
        reference: Any = None,
        times: ArrayLike | None = None,
        probs: ArrayLike | None = None,
        horizon: ArrayLike | None = None,
        breaks: ArrayLike | None = None,
        given: float | None = None,
        contrast: Contrast = "difference",
        pairs: Pairs = "reference",
        adjust: Adjustment | None = None,
        level: float = 0.95,
        interval: IntervalKind | None = None,
    ) -> TableT:
        """Compare each group with a reference group, with two-sided p-values.

        The default limits assume nothing between visits, so on a visit schedule they can hide a
        real effect, and a warning then says so. interval="smooth" has far more power there. It is a
        model, and assumes that the hazard changes gradually between visits.

        With interval="simultaneous" the limits are a band, and `p_value` tests the whole curves by
        their largest gap, so it is the same in each of a pair's rows.

        Parameters
        ----------
        what
            "survival" or "cdf" at `times`, "quantile" at `probs` (0.5 unless given), "rmst" or
            "time_lost" to `horizon`, "hazard" between `breaks`, "mean" or "std". With `cause` the
            default is "cdf", and groups are compared within each cause.
        times
            By default, the two groups' end points within the follow-up of both. For a band they
            end where either group has fewer than five subjects known to be event-free.
        contrast
            "difference" is the group minus the reference, and "ratio" the group over it.
        pairs
            "reference" compares every group with one. "all" compares each with every earlier one.
        adjust
            "holm" or "bonferroni" adds `p_adjusted`, which allows for the number of pairs at each
            time. The limits are not adjusted.

        Returns
        -------
        frame
            `reference`, the columns of `what`, and `p_value`. One from the draws is at least
            1 / (draws + 1).

        References
        ----------
        Cui and Hannig (2019). Nonparametric generalized fiducial inference for survival
        functions under censoring. Biometrika 106, 501-518.

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.datasets.cosmesis().icfid.fit(by="treatment", rng=1)
        >>> rates = fit.compare("hazard", breaks=[0, 30], contrast="ratio", interval="smooth")
        >>> round(rates["estimate"][0])
        2
        """
        places = {"times": times, "probs": probs, "horizon": horizon, "breaks": breaks}
        question = Question.for_comparison(
            self._meant(what), places, level, interval, given, contrast, adjust
        )
        return self._compare(question, pairs, reference)

    @documented()
    def table(
        self,
        *,
        times: ArrayLike | None = None,
        probs: ArrayLike | None = 0.5,
        horizon: ArrayLike | None = None,
        reference: Any = None,
        level: float = 0.95,
        interval: Pointwise | None = None,
        digits: int = 2,
        labels: Labels = None,
        quantity: str | None = None,
    ) -> TableT:
        """Write the table of a paper, with each cell as text: "0.69 (0.56 to 0.82)".

        Parameters
        ----------
        times
            The landmarks: a row of survival for each.
        digits
            How many decimals to write.

        Returns
        -------
        frame
            A column of names, one for each group, and one for its difference from the reference,
            with a p-value. The rows are subjects, events, quantiles, landmarks and restricted
            means. A quantile may be "not reached". "NE" is a value that cannot be estimated.
            With `cause`, each has such rows, of its incidence and the time lost to it.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.fit(rng=1).table(times=24).row(1)
        ('Events', '56')
        """
        keys, causes = self._keys.without_cause, max(1, self._keys.causes)
        layout = Layout.checked(
            times, probs, horizon, level, interval, digits, has_causes=self._keys.causes > 0
        )
        alone = len(keys.values) == 1 and reference is None
        pairs, names = [] if alone else keys.pairs("reference", reference), keys.labels(labels)
        parts = [
            layout.columns(self._groups[k::causes], pairs, names, self._unit, quantity)
            for k in range(causes)
        ]
        columns: dict[Any, list[str]] = {
            k: [cell for one in parts for cell in one[k]] for k in parts[0]
        }
        if self._keys.causes:
            refuse_clashes(self._keys.columns[-1:], columns)
            rows = len(next(iter(parts[0].values())))
            own = [shown(key[-1]) for key in self._keys.values[:causes] for _ in range(rows)]
            columns = {self._keys.columns[-1]: own} | columns
        return cast(TableT, new_frame(columns, keys.library))

    @documented()
    def to_censored_data(self) -> Any:
        """Give the intervals as SciPy takes them, to fit a Weibull, a lognormal or any other.

        Returns
        -------
        scipy.stats.CensoredData
            Or with groups, a dict of them by each one's key.

        Examples
        --------
        >>> import icfid
        >>> len(icfid.datasets.cosmesis().icfid.fit(rng=1).to_censored_data())
        94
        """
        return censored_data_of(self._study)

    @documented()
    def curve_test(self) -> TableT:
        """Test that all groups have the same curve, by the level and trend of their differences.

        It sees curves that cross, and does not need the same visits in each group. It uses only
        the times at which every group's visits say what its curve is.

        Returns
        -------
        frame
            One row: `statistic` (a squared Mahalanobis distance), `df`, `p_value`.

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.datasets.cosmesis().icfid.fit(by="treatment", rng=1)
        >>> fit.curve_test()["p_value"][0] < 0.05
        True
        """
        self._refuse_with_causes("curve_test")
        self._keys.pairs("reference", None)
        return cast(TableT, one_row(whole_curve_test(self._groups), self._keys.library))

    @documented()
    def draws(self, times: ArrayLike | None = None) -> TableT:
        """Return every draw's three values of F at each time: its bounds, and the curve between.

        Returns
        -------
        frame
            `chain, draw, time, lower, interpolated, upper`. Chains, and draws within a chain,
            count from 0. Different groups' draws are independent. No guard is applied.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.fit(draws=100, rng=1).draws([12, 24]).shape
        (200, 6)
        """
        asked = None if times is None else Queries.checked("times", times)
        every = [asked or Queries(group.curves.axis.default_times()) for group in self._groups]
        check_table(
            max(queries.at.size for queries in every),
            max(group.curves.draws for group in self._groups),
            sum(
                g.curves.draws * queries.rows
                for g, queries in zip(self._groups, every, strict=True)
            ),
        )
        return self._table(list(map(_table_of_draws, self._samples, every)))

    @documented()
    def diagnostics(self) -> TableT:
        """Report how well each group's chains mixed, at the worst of five probe times.

        Returns
        -------
        frame
            `draws` (kept, in all), `burn` (per chain), `ess_bulk, ess_tail, r_hat, converged`.
            Converged means that both sample sizes reach 400 and R-hat is at most 1.01.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.fit(rng=1).diagnostics()["converged"][0]
        True
        """
        parts = [
            {
                "draws": sample.curves.draws,
                "burn": sample.burn,
                **sample.diagnostics._asdict(),
                "converged": sample.diagnostics.converged,
            }
            for sample in self._samples
        ]
        return self._table(parts)

    @documented()
    def plot(
        self,
        what: Plotted = SURVIVAL,
        *,
        level: float = 0.95,
        interval: IntervalKind | None = None,
        npmle: bool = False,
        band: bool = True,
        median: bool = False,
        at_risk: bool | ArrayLike = False,
        counts: Sequence[Count] = (),
        censored: bool = False,
        annotate: Annotation | None = None,
        reference: Any = None,
        overlay: Any = None,
        stack: bool = False,
        legend: Detail = True,
        labels: Labels = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each group's curve with its confidence limits.

        A curve is dotted where there are no visits, and thin where fewer than five are at risk.

        Parameters
        ----------
        what
            "survival" or "cdf"; or with interval="smooth", "hazard". With `cause` it is "cdf".
        npmle
            Draw the NPMLE too, with a hatched box wherever it is not unique.
        median
            Draw a line down from where each curve reaches a half.
        at_risk
            Write the numbers at risk beneath the axes: True, or the times for them and the ticks.
        counts
            More rows for that table: any of "events", "unknown" and "censored".
        censored
            Mark where subjects were last seen without the event.
        annotate
            Write the "logrank" p-value, or each group's "hazard_ratio" against `reference`, as
            `icfid.logrank` and `icfid.cox` give them.
        overlay
            A fitted SciPy distribution to draw over the curves, or a mapping of them by group key.
        stack
            With `cause`, draw each cause's incidence on top of the one before, with no limits.
        legend
            True names the groups and one thing more, "full" explains every mark, False has none.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.datasets.cosmesis().icfid.fit(by="treatment", rng=1)
        >>> fit.plot(at_risk=True, median=True).get_ylabel()
        'Survival probability'
        """
        question = plots.plot_question(self._meant(what), level, interval)
        if annotate is not None:
            self._refuse_with_causes("annotate")
        if stack and len(self._groups) != self._keys.causes:
            raise ValueError("`stack` draws the causes of one group: give `cause`, and no `by`.")
        times = at_risk if isinstance(at_risk, bool) else finite_numbers("at_risk", at_risk)
        more = [choice("counts", name, Count) for name in column_names("counts", counts)]
        overlays = self._keys.for_each("overlay", overlay)
        if not all(one is None or hasattr(one, "cdf") for one in overlays):
            raise TypeError(
                "`overlay` must be a distribution, such as `stats.weibull_min(*fitted)`."
            )
        words = annotation_of(annotate, self._study, self._keys.labels(labels), reference, level)
        extras = plots.Extras(
            band, median, times, npmle, censored, cast(list[Count], more), overlays, words
        )
        if stack:
            draw = plots.plot_stack
        else:
            draw = plots.plot_hazard if what == "hazard" else plots.plot_curves
        return draw(self._picture(ax, labels, legend), self._groups, question, extras)

    @documented()
    def plot_difference(
        self,
        what: Scale = SURVIVAL,
        *,
        reference: Any = None,
        level: float = 0.95,
        interval: IntervalKind | None = None,
        band: bool = True,
        labels: Labels = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each group's curve minus the reference group's, as `compare` gives it.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.datasets.cosmesis().icfid.fit(by="treatment", rng=1)
        >>> fit.plot_difference(interval="simultaneous").get_ylabel()
        'Difference in survival probability'
        """
        question, pairs = (
            plots.curve_question(self._meant(what), level, interval),
            self._keys.pairs("reference", reference),
        )
        return plots.plot_difference(self._picture(ax, labels), self._groups, pairs, question, band)

    @documented()
    def plot_draws(
        self, what: Scale = "cdf", *, count: int = 1, labels: Labels = None, ax: Axes | None = None
    ) -> Axes:
        """Draw single draws of each group, each between its lower and upper bound.

        Parameters
        ----------
        count
            How many draws of each group.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> len(icfid.datasets.cosmesis().icfid.fit(rng=1).plot_draws(count=2).lines)
        6
        """
        return plots.plot_draws(self._picture(ax, labels), self._groups, self._meant(what), count)
