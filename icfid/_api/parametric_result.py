"""`Parametric` is the result of `icfid.parametric` and of `icfid.delay`."""

from __future__ import annotations

from typing import Any, Literal, Unpack, cast

from numpy.typing import ArrayLike

from icfid._api.asking import CurveSettings
from icfid._api.docs import documented
from icfid._api.model import ModelResult
from icfid._core.checks import check_level, choice
from icfid._core.errors import import_extra
from icfid._core.types import Axes, Labels, TableT
from icfid._core.wording import html_table, text_table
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
        return "\n".join([heading, *(line for table in tables for line in text_table(table))])

    def _repr_html_(self) -> str:
        heading, parameters, ratios = of_family.described(self._model)
        return html_table(heading, parameters) + html_table("", ratios) * bool(ratios)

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
            converged`. The test is against a spline with two parameters more. It is null where
            there are too few distinct times. `aic` and `bic` are null with clusters or sampling
            weights.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.parametric().diagnostics().shape
        (4, 7)
        """
        return cast(TableT, self._coefficients.table(self._model.diagnostics()))

    @documented()
    def summary(self, *, level: float = 0.95, ratio: Ratio = "time") -> TableT:
        """Give the time ratios, one for each coefficient. Above 1, events come later.

        Parameters
        ----------
        ratio
            "time"; "hazard", for a Weibull or an exponential; or "odds" of the event by any time,
            for a log-logistic or a logistic.

        Returns
        -------
        frame
            `term, estimate, conf_low, conf_high, p_value, coef, std_error`. The limits and the
            p-value are of the likelihood, and not from `std_error`. In a normal or a logistic
            family a time ratio is a difference. A term that starts with "cured" is an odds ratio of
            cure.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.parametric(covariates="treatment")
        >>> model.summary()["estimate"].round(1).to_list()
        [0.6]
        """
        model = self._model.with_ratio(choice("ratio", ratio, Ratio))
        return cast(TableT, Coefficients(model).summary(level))

    @documented(CurveSettings)
    def daily(
        self,
        days: ArrayLike | None = None,
        *,
        level: float = 0.95,
        **settings: Unpack[CurveSettings],
    ) -> TableT:
        """Give the chance that the delay ends so many calendar days after the day it starts.

        The start is taken to lie anywhere in its day. This is the table that EpiEstim and
        nowcasting tools take. A day is one unit of time.

        Parameters
        ----------
        days
            Whole numbers from 0. By default they run until 99.9% have had the event.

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
        return cast(TableT, of_family.daily(self._source(settings), days, level))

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

    @documented()
    def plot_probability(
        self, *, level: float = 0.95, labels: Labels = None, rng: Any = None, ax: Axes | None = None
    ) -> Axes:
        """Draw probability paper, on which the family is a straight line.

        The dots are the fiducial estimate, and the band around them assumes no family. A line that
        leaves the band fits badly. With several groups, the paper is that of the first one's
        family.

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
        lines = adequacy.probability_lines(self._model, check_level(level), rng)
        picture = of_family.picture(self._model, ax, labels)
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
