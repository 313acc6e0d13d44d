"""`Parametric` is the result of `icfid.parametric` and of `icfid.delay`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from icfid._api.asking import CurveSettings
from icfid._api.docs import documented
from icfid._api.model import ModelResult
from icfid._api.ratios import HazardRatios
from icfid._core.checks import check_level, choice, whole
from icfid._core.errors import import_extra
from icfid._core.machine import check_table
from icfid._core.types import Axes, Labels, TableT
from icfid._core.wording import html_table, text_table
from icfid._data.study.tidy import tidy
from icfid._estimands.estimands import Quantity
from icfid._estimands.group import OUTSIDE_BACKGROUND
from icfid._estimands.question import Question
from icfid._likelihood.parametric.model import Families
from icfid._results.answers import adequacy, of_family
from icfid._results.plot import adequacy as plots
from icfid._results.regression.coefficients import Coefficients

Ratio = Literal["time", "hazard", "odds"]


class Parametric(ModelResult[TableT], takes=("at", "by", "npmle", "horizon")):
    """This is a fitted family. Get one from `icfid.parametric` or `icfid.delay`.

    It answers the questions that a `Cox` does, beyond follow-up too. Each group of `by` has its own
    curve. Every table is a frame of the library that was fitted.
    """

    _model: Families

    def __repr__(self) -> str:
        heading, *tables = of_family.described(self._model)
        lines = (line for table in tables for line in text_table(table))
        return "\n".join([heading, *lines, *text_table(of_family.remarks(self._model))])

    def _repr_html_(self) -> str:
        heading, parameters, ratios = of_family.described(self._model)
        tables = [html_table(heading, parameters), html_table("", ratios) * bool(ratios)]
        return "".join([*tables, html_table("", [[""], *of_family.remarks(self._model)])])

    def _overlays(self) -> Any:
        return of_family.overlays(self._model)

    @documented()
    def parameters(self, *, level: float = 0.95) -> TableT:
        """Give the parameters of the best family, under R's names.

        With covariates they are for the reference levels, and for numbers at 0. Their limits take
        that family as known, since no other has the same parameters.

        Returns
        -------
        frame
            `family, parameter, estimate, conf_low, conf_high`. What the data do not fix is null.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.parametric(family="lognormal")
        >>> model.parameters()["parameter"].to_list()
        ['meanlog', 'sdlog']
        """
        return cast(TableT, self._coefficients.table(self._model.parameters(check_level(level))))

    @documented()
    def diagnostics(self) -> TableT:
        """Compare the families that were tried, and test each for lack of fit.

        Returns
        -------
        frame
            A row for each family, from the best on: `family, loglik, df, aic, bic, lack_of_fit_p,
            converged`. The test is against unequal shapes, and against a spline with two parameters
            more. It is null where there are too few distinct times. `aic` and `bic` are null with
            clusters or sampling weights.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.parametric().diagnostics().shape
        (9, 7)
        """
        return cast(TableT, self._coefficients.table(self._model.diagnostics()))

    @documented()
    def summary(self, *, level: float = 0.95, ratio: Ratio | None = None) -> TableT:
        """Give the time ratios, one for each coefficient. Above 1, events come later.

        Parameters
        ----------
        ratio
            "time"; "hazard", for a Weibull, an exponential or a Gompertz; or "odds" of the event by
            any time, for a log-logistic or a logistic. The default is the first that all the
            families have.

        Returns
        -------
        frame
            `term, estimate, conf_low, conf_high, p_value, coef, std_error`. The limits and the
            p-value are of the likelihood, and not from `std_error`. In a normal or a logistic
            family a time ratio is a difference. A term that starts with "cured" is an odds ratio of
            cure, and one that starts with "shape" is of `shape_covariates`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.parametric(covariates="treatment")
        >>> model.summary()["estimate"].round(1).to_list()
        [0.6]
        """
        model = self._model.with_ratio(ratio and choice("ratio", ratio, Ratio))
        return cast(TableT, Coefficients(model).summary(level))

    @documented(CurveSettings)
    def daily(
        self,
        days: ArrayLike | None = None,
        *,
        level: float = 0.95,
        for_epiestim: bool = False,
        **settings: Unpack[CurveSettings],
    ) -> TableT:
        """Give the chance that the delay ends so many calendar days after the day it starts.

        The start is taken to lie anywhere in its day. A day is one unit of time.

        Parameters
        ----------
        days
            Whole numbers. By default they run from 0, or from when 0.1% have had the event if that
            is earlier, until 99.9% have.
        for_epiestim
            True gives what EpiEstim takes as `si_distr`. That starts with a 0 for day 0, so the
            chances are among the delays of a day or more.

        Returns
        -------
        frame
            `day, estimate, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid, polars as pl
        >>> cases = pl.DataFrame({"exposed": [0, 0, 1, 2, 2, 3], "onset": [3, 5, 3, 6, 9, 7]})
        >>> model = icfid.delay(cases, "exposed", "onset", step=1, family="gamma")
        >>> round(model.daily()["estimate"].sum(), 2)
        1.0
        """
        return cast(TableT, of_family.daily(self._source(settings), days, level, for_epiestim))

    @documented(like=HazardRatios.hazard_ratio)
    def hazard_ratio(
        self, *, at: Mapping[str, Any], versus: Mapping[str, Any], level: float = 0.95
    ) -> TableT:
        """Give the ratio of the hazards at two settings: of a Weibull, exponential or Gompertz.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.simulate("trial", 600, rng=1).icfid.parametric(
        ...     family="gompertz", covariates="age"
        ... )
        >>> model.hazard_ratio(at={"age": 70}, versus={"age": 60})["estimate"][0] > 1
        True
        """
        if self._model.form.cure_columns or self._model.form.shape_columns:
            raise ValueError(
                "With `cure` or `shape_covariates`, the hazard ratio changes with time. Use "
                '`compare("hazard", breaks=..., contrast="ratio")`.'
            )
        return cast(
            TableT, Coefficients(self._model.with_ratio("hazard")).between(at, versus, level)
        )

    @documented()
    def covariance(self, *, parameters: bool = False) -> TableT:
        """Give the covariance matrix of the coefficients, or of every parameter.

        Parameters
        ----------
        parameters
            True puts the family's own parameters first. With no covariates they are always given.

        Returns
        -------
        frame
            `term`, and a column for each term. A parameter that is above 0 is taken as its log, and
            a share as its logit, as in "log(shape)". A group has nulls for another's parameters.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.parametric(family="weibull").covariance().columns
        ['term', 'log(shape)', 'log(scale)']
        """
        if self._model.frame.design.names and not parameters:
            return cast(TableT, Coefficients(self._model.with_ratio(None)).covariance())
        return cast(TableT, self._coefficients.table(self._model.covariances()))

    @documented()
    def parameter_draws(self, count: int, *, rng: Any = None) -> TableT:
        """Draw all the parameters together, for a probabilistic sensitivity analysis.

        The draws follow the likelihood of the family that gives the estimates, so they are skewed
        as its limits are. They do not allow for the choice of a family.

        Parameters
        ----------
        count
            How many draws of each group.

        Returns
        -------
        frame
            `draw, family, parameter, value`. The parameters are those of `parameters`, and then
            each term's `coef` in `summary`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.parametric(family="weibull")
        >>> model.parameter_draws(100, rng=1).shape
        (200, 4)
        """
        check_table(1, 1, whole("count", count, 1) * self._model.groups[0].parameters.size)
        return cast(
            TableT, self._coefficients.table(self._model.draws(count, np.random.default_rng(rng)))
        )

    def _answer(self, what: Quantity, at: ArrayLike | None, asked: Any) -> TableT:
        if what != "quantile" or not self._model.form.has_background:
            return super()._answer(what, at, asked)
        source = self._source(asked)
        reports = source.reports(Question.checked(what, at, *self._how(asked)))
        return cast(
            TableT, tidy(source.keys, [one | {"among": OUTSIDE_BACKGROUND} for one in reports])
        )

    @documented()
    def to_scipy(self, *, at: Any = None) -> Any:
        """Give the best family as a frozen distribution of `scipy.stats`.

        Parameters
        ----------
        at
            A value for each covariate, as in `{"age": 60, "arm": "A"}`.

        Returns
        -------
        distribution
            Or with several groups or settings, a dict of them by key.

        Examples
        --------
        >>> import icfid
        >>> round(icfid.datasets.cosmesis().icfid.parametric(family="weibull").to_scipy().median())
        29
        """
        return of_family.frozen(self._model, at)

    @documented(CurveSettings)
    def plot_probability(
        self,
        *,
        level: float = 0.95,
        labels: Labels = None,
        rng: Any = None,
        ax: Axes | None = None,
        **settings: Unpack[CurveSettings],
    ) -> Axes:
        """Draw probability paper, on which the family is a straight line.

        The dots are the fiducial estimate, and the band around them assumes no family. A line that
        leaves the band fits badly. With several groups, the paper is that of the first one's
        family. With covariates there is a line for each value of `by` or `at`, and a band wherever
        some subjects had those values.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.parametric(family="weibull")
        >>> model.plot_probability(rng=1).get_xscale()
        'log'
        """
        import_extra("matplotlib", "Plotting")
        source = self._source(settings)
        lines = adequacy.probability_lines(self._model, source, check_level(level), rng)
        picture = source.picture(ax, labels)
        title = of_family.title(self._model)
        return plots.plot_probability(picture, lines, self._model.paper(), level, title)

    @documented()
    def plot_residuals(
        self, *, level: float = 0.95, labels: Labels = None, rng: Any = None, ax: Axes | None = None
    ) -> Axes:
        """Check any model: with covariates, a cure, windows or truncation.

        Each row's ends are mapped through its own fitted distribution. If the model is right, the
        fiducial band of those intervals holds the diagonal.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.parametric(covariates="treatment")
        >>> model.plot_residuals(rng=1).get_xlabel()
        'Fitted share with the event'
        """
        import_extra("matplotlib", "Plotting")
        bands = adequacy.residual_bands(self._model, check_level(level), rng)
        picture = of_family.picture(self._model, ax, labels)
        return plots.plot_residuals(picture, bands, level, of_family.title(self._model))
