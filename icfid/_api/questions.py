"""The questions that a `Fit` and every model answer alike, each from its own curves."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Annotated, Any, ClassVar, Generic, Unpack, cast, get_args, get_type_hints

from numpy.typing import ArrayLike

from icfid._api.asking import (
    Asking,
    AskingCurve,
    Comparing,
    Contrasting,
    Drawing,
    EventSettings,
    Plotting,
    Tabling,
)
from icfid._api.docs import documented
from icfid._api.options import Option, declared
from icfid._api.ratios import Ratios
from icfid._core.checks import choice
from icfid._core.types import Axes, IntervalKind, Plotted, Scale, TableT
from icfid._data.study.tidy import refuse_clashes, tidy
from icfid._estimands.estimands import Quantity
from icfid._estimands.paper_table import PaperTable
from icfid._estimands.question import Question
from icfid._results.answers.annotation import annotation_from
from icfid._results.answers.source import Source
from icfid._results.plot.curves import Extras


class _Value(Asking, EventSettings): ...


class _Curve(AskingCurve, EventSettings): ...


class _Comparison(Comparing, EventSettings): ...


class _Table(Tabling, EventSettings): ...


class _Difference(Drawing, Contrasting, EventSettings, total=False):
    reference: Annotated[Any, Option(None)]


class _Plot(Plotting, EventSettings, total=False):
    horizon: Annotated[float | None, Option(None, is_shared=False)]


def _taking(method: Callable[..., Any], takes: Sequence[str]) -> Callable[..., Any]:
    """Return a question with its shared options, and with those of its others that are named."""
    (kind,) = get_args(get_type_hints(method)["asked"])
    own = {name: one for name, one in declared(kind).items() if one.is_shared or name in takes}
    defaults = {name: one.default for name, one in declared(kind).items()}

    @documented(own)
    @wraps(method)
    def ask(*arguments: Any, **keywords: Any) -> Any:
        inspect.signature(ask).bind(*arguments, **keywords)
        return method(*arguments, **defaults | keywords)

    return ask


class Questions(ABC, Generic[TableT]):
    """A class of results names the options that it `takes`, beside those that all share."""

    _interval: ClassVar[IntervalKind | None] = None

    def __init_subclass__(cls, takes: Sequence[str] = ()) -> None:
        super().__init_subclass__()
        for name, method in vars(Questions).items():
            if takes and not name.startswith("_") and name not in vars(cls):
                setattr(cls, name, _taking(method, takes))

    @abstractmethod
    def _source(self, asked: EventSettings) -> Source: ...

    def _how(self, asked: Any) -> tuple[float, IntervalKind | None, float | None]:
        return asked["level"], asked["interval"] or self._interval, asked["given"]

    def _answer(self, what: Quantity, at: ArrayLike | None, asked: Any) -> TableT:
        question = Question.checked(what, at, *self._how(asked), asked.get("center", "median"))
        source = self._source(asked)
        refuse_clashes(source.keys.columns, question.columns)  # before any sampling
        return cast(TableT, tidy(source.keys, source.reports(question)))

    def _curve(self, what: Any, asked: Any) -> tuple[Source, Question]:
        source = self._source(asked)
        question = Question.for_plot(source.what_or_default(what), *self._how(asked))
        return source, question.contrasting(asked.get("contrast", "difference"))

    def survival(self, times: ArrayLike | None = None, **asked: Unpack[_Curve]) -> TableT:
        """Estimate S(t), the probability of being event-free at each time.

        A model's curve is averaged over the sample's values of any covariate that is not set.
        With delayed entry, all its curves start at the latest of their strata's first entries, or
        at `given`, and are for those who are event-free then. The sample is those who lived to
        enter, so an average is theirs, and not that of the population at time 0.

        Returns
        -------
        frame
            `time, estimate, conf_low, conf_high`. Past a group's last finite end point the
            estimate is null, unless everyone in the group has had the event.

        Examples
        --------
        >>> import icfid
        >>> df = icfid.datasets.cosmesis()
        >>> df.icfid.survival(by="treatment", times=24, rng=1)["estimate"].round(1).to_list()
        [0.7, 0.4]
        >>> df.icfid.fit(by="treatment", rng=1).survival(24)["estimate"].round(1).to_list()
        [0.7, 0.4]
        >>> model = df.icfid.cox(covariates="treatment")
        >>> model.survival(24, by="treatment")["estimate"].round(1).to_list()
        [0.7, 0.5]
        """
        return self._answer("survival", times, asked)

    def cdf(self, times: ArrayLike | None = None, **asked: Unpack[_Curve]) -> TableT:
        """Estimate F(t) = 1 - S(t), the probability that the event has happened by each time.

        Returns
        -------
        frame
            `time, estimate, conf_low, conf_high`, as in `survival`.

        Examples
        --------
        >>> import icfid
        >>> df = icfid.datasets.cosmesis()
        >>> df.icfid.cdf(by="treatment", times=24, rng=1)["estimate"].round(1).to_list()
        [0.3, 0.6]
        """
        return self._answer("cdf", times, asked)

    def quantile(self, probs: ArrayLike = 0.5, **asked: Unpack[_Value]) -> TableT:
        """Estimate the times by which the shares `probs` have had the event.

        Returns
        -------
        frame
            `prob, estimate, conf_low, conf_high`; null where the curve does not get there.

        Examples
        --------
        >>> import icfid
        >>> df = icfid.datasets.cosmesis()
        >>> df.icfid.quantile(by="treatment", rng=1)["estimate"].round_sig_figs(1).to_list()
        [40.0, 20.0]
        """
        return self._answer("quantile", probs, asked)

    def rmst(self, horizon: ArrayLike, **asked: Unpack[_Value]) -> TableT:
        """Estimate the restricted mean survival time: the area under S from 0 to `horizon`.

        A curve is 1 until it starts, at entry or `given`. On an age scale this is a mean age.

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
        >>> icfid.datasets.cosmesis().icfid.rmst(horizon=12, rng=1)["estimate"].round().to_list()
        [11.0]
        """
        return self._answer("rmst", horizon, asked)

    def time_lost(self, horizon: ArrayLike, **asked: Unpack[_Value]) -> TableT:
        """Estimate the time lost to the event, or to each cause: the area under F to `horizon`.

        Returns
        -------
        frame
            `horizon, estimate, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> trial = icfid.simulate("competing", 600, rng=1)
        >>> trial.icfid.time_lost(horizon=24, cause="cause", rng=1)["cause"].to_list()
        ['death', 'relapse']
        """
        return self._answer("time_lost", horizon, asked)

    def mean(self, **asked: Unpack[_Value]) -> TableT:
        """Estimate the mean time to the event.

        Where everyone has had the event, it is the area under S, and its limits allow for times
        beyond the greatest one seen. Otherwise only a lower limit is known.
        Values may be negative, but if some then have no lower bound, the mean has none. A
        `Parametric` gives its family's own mean.

        Returns
        -------
        frame
            `estimate, conf_low, conf_high`; for an unfinished curve, all but `conf_low` are null.

        Examples
        --------
        >>> import icfid
        >>> found = icfid.datasets.cosmesis().icfid.mean(rng=1)
        >>> found["estimate"][0], found["conf_low"][0] > 24
        (None, True)
        """
        return self._answer("mean", None, asked)

    def std(self, **asked: Unpack[_Value]) -> TableT:
        """Estimate the standard deviation of the times, or of values with detection limits.

        Its limits allow for values beyond those seen, if the tails are no longer than an
        exponential's. A `Parametric` gives its family's own.

        Returns
        -------
        frame
            `estimate, conf_low, conf_high`; all null unless everyone has had the event.

        Examples
        --------
        >>> import icfid, polars as pl
        >>> values = pl.DataFrame({"v": ["<10", *map(str, range(10, 300))]}).icfid.from_text("v")
        >>> round(values.icfid.std(rng=1)["estimate"][0])
        84
        """
        return self._answer("std", None, asked)

    def hazard(self, breaks: ArrayLike, **asked: Unpack[_Value]) -> TableT:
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
        >>> df = icfid.simulate("right_censored", 5000, rng=1)
        >>> df.icfid.hazard(breaks=[0, 1, 2], rng=1)["estimate"].round(0).to_list()
        [1.0, 1.0]
        """
        return self._answer("hazard", breaks, asked)

    def compare(self, what: Quantity | None = None, **asked: Unpack[_Comparison]) -> TableT:
        """Compare each group with a reference group, with two-sided p-values.

        The default limits assume nothing between visits, so on a visit schedule they can hide a
        real effect, and a warning then says so. interval="smooth" has far more power there. It is a
        model, and assumes that the hazard changes gradually between visits.

        A model's curves are averaged over one sample, so with covariates the contrast is adjusted.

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
        margin
            For non-inferiority: the worst contrast that is acceptable, such as a difference of -0.1
            in survival or a ratio of 1.3 in risk. It adds `p_non_inferiority`, the one-sided
            p-value against a contrast that lies at the margin or further from no effect.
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
        >>> df = icfid.datasets.cosmesis()
        >>> df.icfid.compare(by="treatment", times=24, rng=1)["estimate"].round(1).to_list()
        [-0.3]
        >>> model = df.icfid.cox(covariates="treatment")
        >>> model.compare("rmst", horizon=30, by="treatment")["estimate"].round().to_list()
        [-5.0]
        """
        source = self._source(asked)
        how = *self._how(asked), asked["contrast"], asked["adjust"]
        question = Question.for_comparison(source.what_or_default(what), asked, *how)
        return cast(TableT, source.compare(question, asked["pairs"], asked["reference"]))

    def table(self, **asked: Unpack[_Table]) -> TableT:
        """Write the table of a paper, with each cell as text: "0.69 (0.56 to 0.82)".

        Parameters
        ----------
        times
            The landmarks: a row of survival for each.
        digits
            How many decimals to write. By default two, or more in a row with narrow intervals.

        Returns
        -------
        frame
            A column of names, one for each group, and one for its contrast with the reference,
            with a p-value. The rows are subjects, events, quantiles, landmarks and restricted
            means. A quantile may be "not reached". "NE" is a value that cannot be estimated.
            With `cause`, each has such rows, of its incidence and the time lost to it. A model's
            subjects and events are of those who really had the levels that are set.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.table(times=24, rng=1).row(1)
        ('Events', '56')
        """
        source, curve = self._curve(None, asked)
        table = PaperTable.checked(curve, asked)
        return cast(TableT, source.table(table, asked["reference"], asked["labels"]))

    def at_risk(self, times: ArrayLike | None = None, **asked: Unpack[EventSettings]) -> TableT:
        """Count what is known of the subjects at each time. The four counts add up to n.

        A model counts those who really had the levels that are set. Those who have not yet entered
        are in no count.

        Returns
        -------
        frame
            `time`; `n_at_risk`, known to be event-free past it; `n_event`, known to have had the
            event; `n_unknown`, whose interval holds the time; `n_censored`, last seen before it.
            With `cause`, `n_event` is of that cause, and a fifth count, `n_other`, of the others.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.at_risk(times=0).row(0)
        (0.0, 94, 0, 0, 0)
        """
        return cast(TableT, self._source(asked).at_risk(times))

    def plot(self, what: Plotted | None = None, **asked: Unpack[_Plot]) -> Axes:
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
            `icfid.logrank` and `icfid.cox` give them. With `cause`, the ratios are `fine_gray`'s.
            Or give a fitted model that has the column of `by` as a covariate, to write its adjusted
            or stratified ratios.
        overlay
            A `Parametric` or a SciPy distribution to draw over the curves, or a mapping of
            distributions by group key.
        stack
            With `cause`, draw each cause's incidence on top of the one before, with no limits.
        causes
            With `cause`, the one or several to draw. The default is all.
        panels
            Draw each group in a panel of its own; or with `cause`, each cause. The first panel's
            Axes are returned.
        horizon
            The time up to which to draw. The default is a fifth beyond follow-up.
        legend
            True names the groups and one thing more, "full" explains every mark, False has none.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> df = icfid.datasets.cosmesis()
        >>> df.icfid.plot(by="treatment", at_risk=True, median=True, rng=1).get_ylabel()
        'Survival probability'
        """
        source, question = self._curve(what, asked)
        overlay = asked["overlay"]
        overlay = overlay._overlays() if hasattr(overlay, "_overlays") else overlay
        annotate, labels, reference = asked["annotate"], asked["labels"], asked["reference"]
        if not isinstance(annotate, Ratios):
            words = source.annotation(annotate, labels, reference, question.level)
        elif reference is None:
            model = annotate._coefficients.model
            words = annotation_from(model, source.keys, labels, question.level)
        else:
            raise ValueError("A model in `annotate` has its own reference level: give it there.")
        extras = Extras.checked(asked, source.keys.for_each("overlay", overlay), words)
        return source.plot(question, extras, labels, asked["legend"], asked["ax"])

    def plot_difference(self, what: Scale | None = None, **asked: Unpack[_Difference]) -> Axes:
        """Draw each group's curve minus the reference group's, or over it, as `compare` gives it.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.plot_difference(by="treatment", rng=1).get_ylabel()
        'Difference in survival probability'
        """
        source, question = self._curve(what and choice("what", what, Scale), asked)
        return source.plot_difference(question, asked)
