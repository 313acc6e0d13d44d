"""The result of `icfid.cox`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from icfid._api.docs import documented
from icfid._api.predicting import predict
from icfid._api.ratios import contrasts_of, pairs_of, ratios_of
from icfid._api.scenarios import REMEDY_FOR_REPEATS, REPEATS, Scenarios, described
from icfid._checks import check_level, finite_numbers
from icfid._curves.axis import spread_over
from icfid._errors import counted, listed
from icfid._frames.building import new_frame, one_row
from icfid._inference.paper_table import Layout
from icfid._inference.question import Question
from icfid._inference.tables import answer, answer_comparisons
from icfid._model.drift import Drift
from icfid._plot import curves as plots
from icfid._plot import models
from icfid._plot.picture import Picture
from icfid._study.tidy import refuse_clashes, tidy
from icfid._types import (
    Adjustment,
    AnyFrame,
    Contrast,
    Frame,
    FrameT,
    Labels,
    Pairs,
    Plotted,
    Quantity,
    TableT,
)
from icfid._wording import html_table, p_text, ratio_text, text_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

At: TypeAlias = Mapping[str, Any] | Frame | None


class Cox(Generic[TableT]):
    """A fitted proportional hazards model. Get one from `icfid.cox`; the constructor is not public.

    Every table is a frame of the library that was fitted.
    """

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios, self._errors = scenarios, scenarios.errors
        self._cohort, self._design = scenarios.cohort, scenarios.design

    def _counts(self) -> tuple[int | None, int, int]:
        """Subjects, if that is known; rows; and events."""
        rows = self._errors.model.rows
        subjects = self._scenarios.subjects_in(np.arange(rows.left.size))
        return subjects, int(rows.subjects.sum()), int(rows.subjects @ rows.had_event)

    def _heading(self) -> str:
        (subjects, rows, events), cohort, cluster = (
            self._counts(),
            self._cohort,
            self._errors.cluster,
        )
        parts = [
            *([] if subjects is None else [counted(subjects, "subject", "subjects")]),
            *[counted(rows, "row", "rows")] * (subjects != rows),
            counted(events, "event", "events"),
            *[counted(len(self._errors.model.baselines), "stratum", "strata")]
            * bool(cohort.strata),
            *["delayed entry"] * bool(cohort.entry.any() and subjects == rows),
            *([] if cluster is None or not cohort.cluster else [f"{cluster.max() + 1:,} clusters"]),
            *["sampling weights"] * (cohort.sampling_weights is not None),
        ]
        return f"icfid.Cox: {', '.join(parts)}"

    def _as_text(self) -> list[list[str]]:
        found = self._ratios(0.95)
        columns = (found[name] for name in ("term", "estimate", "conf_low", "conf_high", "p_value"))
        rows = [
            [str(term), ratio_text(*limits), p_text(p)]
            for term, *limits, p in zip(*columns, strict=True)
        ]
        return [["Term", "Hazard ratio (95% CI)", "p"], *rows] if rows else []

    def __repr__(self) -> str:
        return "\n".join([self._heading(), *text_table(self._as_text())])

    def _repr_html_(self) -> str:
        return html_table(self._heading(), self._as_text())

    def _table(self, columns: Mapping[Any, Any]) -> TableT:
        return cast(TableT, new_frame(columns, self._cohort.library))

    def _ratios(self, level: float) -> dict[str, Any]:
        names = self._design.names
        found = ratios_of(self._errors, np.eye(len(names)), check_level(level))
        return {"term": np.array(names, str), **found}

    @documented()
    def summary(self, *, level: float = 0.95) -> TableT:
        """Give the hazard ratios, one for each coefficient, in the order of the covariates.

        Returns
        -------
        frame
            `term, estimate, conf_low, conf_high, p_value, coef, std_error`. `estimate` is the
            hazard ratio: for one unit more, or against the reference level. `coef` is its log.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").summary()["term"][0]
        'treatment=radiotherapy+chemo'
        """
        return self._table(self._ratios(level))

    @documented()
    def hazard_ratio(
        self, *, at: Mapping[str, Any], versus: Mapping[str, Any], level: float = 0.95
    ) -> TableT:
        """Give the ratio of the hazards at two settings of the covariates.

        Parameters
        ----------
        at
            Values for covariates. A list gives a row for each value, as for the curve of a spline
            or the subgroups of an interaction: `{"arm": "B", "sex": ["F", "M"]}`.
        versus
            The values to compare with: `{"arm": "A"}`. A covariate that only one side names has
            that value on both. One that neither names must not interact with those that differ.

        Returns
        -------
        frame
            The columns that were set, `reference` (which is `versus`, as text), and `estimate,
            conf_low, conf_high, p_value`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.simulate("trial", 600, rng=1).icfid.cox(formula="arm * age")
        >>> ages = {"arm": "treated", "age": [50, 70]}
        >>> model.hazard_ratio(at=ages, versus={"arm": "control"})["estimate"].round(1).to_list()
        [0.7, 0.6]
        """
        pairs = pairs_of(self._scenarios, at, versus)
        found = ratios_of(self._errors, contrasts_of(self._scenarios, pairs), check_level(level))
        names = ("estimate", "conf_low", "conf_high", "p_value")
        parts = [
            {"reference": described({name: theirs[name] for name in versus})}
            | {name: found[name][k] for name in names}
            for k, (_, theirs) in enumerate(pairs)
        ]
        return cast(TableT, tidy(self._scenarios.keys([ours for ours, _ in pairs]), parts))

    @documented()
    def covariance(self) -> TableT:
        """Give the covariance matrix of the coefficients, which are the logs of the ratios.

        Returns
        -------
        frame
            `term`, and a column for each term.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").covariance().shape
        (1, 2)
        """
        names = self._design.names
        refuse_clashes(names, ["term"])
        columns = dict(zip(names, self._errors.of_coefficients, strict=True))
        return self._table({"term": np.array(names, str), **columns})

    @documented()
    def diagnostics(self) -> TableT:
        """Report the model's size and fit.

        Of two models of the same rows and strata, the one with the lower `aic` should predict
        better. To test whether terms matter, use `term_test`.

        Returns
        -------
        frame
            One row: `subjects, events, loglik, df, aic, converged`. `df` counts the coefficients,
            and the baseline by what its smoothness leaves free. `aic` is null with clusters or
            sampling weights, and `subjects` is where rows look like stretches and have no `id`.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox().diagnostics().row(0)[:2]
        (94, 56)
        """
        (subjects, _, events), model = self._counts(), self._errors.model
        found = {
            "subjects": np.nan if subjects is None else subjects,
            "events": events,
            "loglik": model.loglik,
            "df": model.df,
            "aic": np.nan if self._errors.is_sandwich else 2 * (model.df - model.loglik),
            "converged": model.converged and not model.runs_off.any(),
        }
        return cast(TableT, one_row(found, self._cohort.library))

    def _tests(
        self, test: Callable[[list[int]], dict[str, float]], overall: bool = False
    ) -> TableT:
        terms = dict(self._design.terms)
        if overall and terms:
            terms["(overall)"] = list(range(len(self._design.names)))
        found = list(map(test, terms.values()))
        kinds = {"statistic": float, "df": int, "p_value": float}
        columns: dict[str, Any] = {
            name: np.array([one[name] for one in found], kind) for name, kind in kinds.items()
        }
        return self._table({"term": np.array(list(terms), str), **columns})

    @documented()
    def term_test(self) -> TableT:
        """Test that each whole term has no effect: all levels of a category at once, say.

        Returns
        -------
        frame
            `term, statistic, df, p_value`, of a Wald test.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").term_test()["df"][0]
        1
        """
        return self._tests(self._errors.wald_test)

    @documented()
    def ph_test(self, *, overall: bool = False) -> TableT:
        """Test that each term's hazards are proportional. A small p says that its ratio drifts.

        Parameters
        ----------
        overall
            Add a last row, "(overall)", for the global test of all terms at once.

        Returns
        -------
        frame
            `term, statistic, df, p_value`, of a score test for a trend in time. They are null
            where the visits cannot show one, as with a single visit that all share.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").ph_test().columns
        ['term', 'statistic', 'df', 'p_value']
        """
        return self._tests(Drift.of(self._errors).test, overall)

    def _answer(
        self,
        what: Quantity,
        places: ArrayLike | None,
        at: At,
        by: str | None,
        given: float | None,
        level: float,
    ) -> TableT:
        if places is None and what in ("survival", "cdf"):
            ends = np.unique(np.concatenate((self._cohort.left, self._cohort.right)))
            places = spread_over(ends[(ends > 0) & (ends < np.inf)])
        question = Question.checked(what, places, level, "smooth").among_event_free(given)
        keys, groups = self._scenarios.groups(at, by, question)
        return cast(TableT, tidy(keys, answer(question, groups, 1)))

    @documented()
    def survival(
        self,
        times: ArrayLike | None = None,
        *,
        at: At = None,
        by: str | None = None,
        given: float | None = None,
        level: float = 0.95,
    ) -> TableT:
        """Estimate S(t), averaged over the sample's values of any covariate that is not set.

        With delayed entry, all the curves start at the latest of their strata's first entries, or
        at `given`, and are for those who are event-free then. The sample is those who lived to
        enter, so an average is theirs, and not that of the population at time 0.

        Parameters
        ----------
        times
            Where to read the curves. The default is the distinct end points, spread to 200.
        at
            Values for covariates or strata, as in `{"age": [40, 60], "arm": "A"}`. There is a curve
            for each combination, and without `by`, for each stratum. Or a frame, with a curve for
            each of its rows.
        by
            One covariate or stratum column. There is a curve for each of its levels, as if the
            whole sample had that level: the adjusted curves.

        Returns
        -------
        frame
            The columns that were set, then `time, estimate, conf_low, conf_high`. They are null
            outside follow-up, unless everyone in the stratum has had the event.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.survival(24, by="treatment")["estimate"].round(1).to_list()
        [0.7, 0.5]
        """
        return self._answer("survival", times, at, by, given, level)

    @documented(like=survival)
    def cdf(
        self,
        times: ArrayLike | None = None,
        *,
        at: At = None,
        by: str | None = None,
        given: float | None = None,
        level: float = 0.95,
    ) -> TableT:
        """Estimate F(t) = 1 - S(t), averaged over any covariate that is not set.

        Returns
        -------
        frame
            The columns that were set, then `time, estimate, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.cdf(24, by="treatment")["estimate"].round(1).to_list()
        [0.3, 0.5]
        """
        return self._answer("cdf", times, at, by, given, level)

    @documented(like=survival)
    def quantile(
        self,
        probs: ArrayLike = 0.5,
        *,
        at: At = None,
        by: str | None = None,
        given: float | None = None,
        level: float = 0.95,
    ) -> TableT:
        """Estimate the times at which the curves of `survival` reach the shares `probs`.

        Returns
        -------
        frame
            The columns that were set, then `prob, estimate, conf_low, conf_high`; null where the
            curve does not get there.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.quantile(by="treatment")["estimate"].round_sig_figs(1).to_list()
        [40.0, 20.0]
        """
        return self._answer("quantile", probs, at, by, given, level)

    @documented(like=survival)
    def rmst(
        self,
        horizon: ArrayLike,
        *,
        at: At = None,
        by: str | None = None,
        given: float | None = None,
        level: float = 0.95,
    ) -> TableT:
        """Estimate the area under the curves of `survival`, from 0 to `horizon`.

        A curve is 1 until it starts, at entry or `given`. On an age scale this is a mean age.

        Returns
        -------
        frame
            The columns that were set, then `horizon, estimate, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.rmst(12, by="treatment")["estimate"].round().to_list()
        [12.0, 11.0]
        """
        return self._answer("rmst", horizon, at, by, given, level)

    @documented(like=survival)
    def hazard(
        self,
        breaks: ArrayLike,
        *,
        at: At = None,
        by: str | None = None,
        given: float | None = None,
        level: float = 0.95,
    ) -> TableT:
        """Estimate the events per unit of time at risk in each period, on the curves of `survival`.

        Returns
        -------
        frame
            The columns that were set, then `start, end, estimate, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.hazard([12, 24], by="treatment")["estimate"].round(2).to_list()
        [0.02, 0.04]
        """
        return self._answer("hazard", breaks, at, by, given, level)

    @documented(like=survival)
    def compare(
        self,
        what: Quantity = "survival",
        *,
        at: At = None,
        by: str | None = None,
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
    ) -> TableT:
        """Compare the curves of `survival`, as `Fit.compare` does groups.

        Each curve is averaged over the same sample, so with covariates the contrast is adjusted.

        Parameters
        ----------
        what
            "survival" or "cdf" at `times`, "quantile" at `probs` (0.5 unless given), "rmst" or
            "time_lost" to `horizon`, or "hazard" between `breaks`.
        times
            By default, the end points within the follow-up of both curves.
        contrast
            "difference" is the curve's value minus the reference's, and "ratio" the one over it.
        pairs
            "reference" compares every curve with one. "all" compares each with every earlier one.

        Returns
        -------
        frame
            The columns that were set, `reference`, the columns of `what`, and `p_value`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.compare(times=24, by="treatment")["estimate"].round(1).to_list()
        [-0.3]
        """
        places = {"times": times, "probs": probs, "horizon": horizon, "breaks": breaks}
        question = Question.for_comparison(what, places, level, "smooth", None, contrast, adjust)
        question = question.among_event_free(given)
        keys, groups = self._scenarios.groups(at, by, question)
        chosen = keys.pairs(pairs, reference)
        both = [(groups[k], groups[base]) for k, base in chosen]
        parts = answer_comparisons(question, both)
        return cast(TableT, tidy(keys, parts, *zip(*chosen, strict=True)))

    @documented(like=survival)
    def table(
        self,
        *,
        at: At = None,
        by: str | None = None,
        times: ArrayLike | None = None,
        probs: ArrayLike | None = 0.5,
        horizon: ArrayLike | None = None,
        reference: Any = None,
        given: float | None = None,
        level: float = 0.95,
        digits: int = 2,
        labels: Labels = None,
        quantity: str | None = None,
    ) -> TableT:
        """Write the table of a paper for the curves of `survival`, as `Fit.table` does for groups.

        Parameters
        ----------
        times
            The landmarks: a row of survival for each.
        digits
            How many decimals to write.

        Returns
        -------
        frame
            A column of names, one for each curve, and one for its difference from the reference.
            Subjects and events are of those who really had the levels that are set.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.table(by="treatment", times=24).row(1)
        ('Events', '21', '35', '')
        """
        layout = Layout.checked(times, probs, horizon, level, "smooth", digits)
        if self._scenarios.strata_with_repeats:
            raise ValueError(f"{REPEATS} A table would misname it. {REMEDY_FOR_REPEATS}")
        whole_curve = Question.checked("survival", None, level, "smooth").among_event_free(given)
        keys, groups = self._scenarios.groups(at, by, whole_curve, counted=True)
        pairs = keys.pairs("reference", reference) if groups[1:] or reference is not None else []
        columns = layout.among_event_free(given).columns(
            groups, pairs, keys.labels(labels), self._cohort.unit, quantity
        )
        return self._table(columns)

    @documented()
    def predict(
        self,
        frame: AnyFrame[FrameT],
        *,
        times: ArrayLike | None = None,
        probs: ArrayLike | None = None,
        given: float | None = None,
        level: float = 0.95,
    ) -> FrameT:
        """Estimate S at `times`, or the quantiles `probs`, for each row of a new frame.

        Parameters
        ----------
        frame
            It has a column for each of the model's covariates and strata.
        times
            Where to read each row's curve.

        Returns
        -------
        frame
            Of that frame's library, and in its order: `row`, which counts from 0; `time` or
            `prob`; and `estimate, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> df = icfid.datasets.cosmesis()
        >>> df.icfid.cox(covariates="treatment").predict(df.head(2), times=[12, 24]).shape
        (4, 5)
        """
        if (times is None) == (probs is None):
            raise ValueError("Give `times` for survival, or `probs` for quantiles: one of the two.")
        asked: Any = ("quantile", probs) if times is None else ("survival", times)
        question = Question.checked(asked[0], asked[1], level, "smooth").among_event_free(given)
        return cast(FrameT, predict(self._scenarios, frame, question))

    @documented(like=survival)
    def plot(
        self,
        what: Plotted = "survival",
        *,
        at: At = None,
        by: str | None = None,
        given: float | None = None,
        level: float = 0.95,
        band: bool = True,
        median: bool = False,
        at_risk: bool | ArrayLike = False,
        labels: Labels = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the curves that `survival` gives, or their hazards.

        Parameters
        ----------
        what
            "survival", "cdf" or "hazard".
        median
            Draw a line down from where each curve reaches a half.
        at_risk
            Write the numbers at risk beneath the axes: True, or the times for them and the ticks.
            They are of those who really had the levels that are set, and have entered.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.plot(by="treatment").get_ylabel()
        'Survival probability'
        """
        question = plots.plot_question(what, level, "smooth").among_event_free(given)
        ticks = at_risk if isinstance(at_risk, bool) else finite_numbers("at_risk", at_risk)
        drawn = replace(question, estimand=replace(question.estimand, name=what))
        keys, groups = self._scenarios.groups(at, by, drawn, counted=ticks is not False)
        title = ", ".join(map(str, keys.columns)) if labels is None else None
        picture = Picture(ax, keys.labels(labels), title, self._cohort.unit)
        draw = plots.plot_hazard if what == "hazard" else plots.plot_curves
        return draw(picture, groups, question, plots.Extras(band, median, ticks))

    @documented()
    def plot_forest(
        self, *, level: float = 0.95, labels: Labels = None, ax: Axes | None = None
    ) -> Axes:
        """Draw each hazard ratio with its limits, on a log scale.

        Parameters
        ----------
        labels
            Names to show: a list in the order of `summary`, or a mapping from its terms.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").plot_forest().get_xlabel()
        'Hazard ratio (95% confidence interval)'
        """
        if not self._design.names:
            raise ValueError("The model has no covariates, so there is no hazard ratio to draw.")
        words = dict(zip(self._design.names, self._design.in_words, strict=True))
        if isinstance(labels, Mapping):
            if unknown := [repr(term) for term in labels if term not in words]:
                raise ValueError(f"`labels` names {listed(unknown)}. The terms are {list(words)}.")
            labels = list((words | dict(labels)).values())
        elif labels is not None and (isinstance(labels, str) or len(labels) != len(words)):
            raise ValueError(f"`labels` must be a mapping, or a list of {len(words)} names.")
        shown = list(map(str, words.values() if labels is None else labels))
        return models.plot_forest(ax, shown, self._ratios(level), level)
