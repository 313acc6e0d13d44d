"""`Ratios`: the tables and the forest plot of every regression's coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Generic, cast

from numpy.typing import ArrayLike

from icfid._api.docs import documented
from icfid._core.checks import choice
from icfid._core.release import OfOneRelease
from icfid._core.types import Axes, Labels, TableT
from icfid._core.wording import html_table, text_table
from icfid._likelihood.fitted import Regression
from icfid._likelihood.piecewise.regression import ProportionalHazards, Subdistribution
from icfid._results.plot import models
from icfid._results.regression.coefficients import Coefficients
from icfid._results.regression.forest import forest_lines


class Ratios(OfOneRelease, Generic[TableT]):
    def __init__(self, model: Regression) -> None:
        self._coefficients = Coefficients(model)

    def __repr__(self) -> str:
        return "\n".join(
            [
                self._coefficients.heading(type(self).__name__),
                *text_table(self._coefficients.as_text()),
                *self._coefficients.frame.advice,
            ]
        )

    def _repr_html_(self) -> str:
        return html_table(
            self._coefficients.heading(type(self).__name__), self._coefficients.as_text()
        )

    @documented()
    def summary(self, *, level: float = 0.95) -> TableT:
        """Give the hazard ratios, one for each coefficient, in the order of the covariates.

        Returns
        -------
        frame
            `term, estimate, conf_low, conf_high, p_value, coef, std_error`. `estimate` is the
            hazard ratio: for one unit more, or against the reference level. `coef` is its log.
            With `cause`, that column comes first here and in every other table. With `varying`,
            `period` follows `term`. A smooth ratio has one row, with its "average" over time.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").summary()["term"][0]
        'treatment=radiotherapy+chemo'
        """
        return cast(TableT, self._coefficients.summary(level))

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
        return cast(TableT, self._coefficients.covariance())

    @documented()
    def term_test(self) -> TableT:
        """Test that each whole term has no effect: all levels of a category at once, say.

        Returns
        -------
        frame
            `term, statistic, df, p_value`, of a Wald test; or for a `Parametric`, of the likelihood
            ratio. A `varying` term has a second row, which tests that its ratio is constant.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").term_test()["df"][0]
        1
        """
        return cast(TableT, self._coefficients.term_test())

    @documented()
    def plot_forest(
        self, *, level: float = 0.95, labels: Labels = None, ax: Axes | None = None
    ) -> Axes:
        """Draw each ratio with its limits and its p-value, on a log scale.

        A category shows its reference level too, and the events and subjects of each level.

        Parameters
        ----------
        labels
            Names to show: a list in the order of `summary`, or a mapping from its terms. A
            mapping may also name a reference level, such as "arm=control".

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").plot_forest().get_xlabel()
        'Hazard ratio (95% confidence interval)'
        """
        lines = forest_lines(self._coefficients, labels, level)
        return models.plot_forest(
            ax,
            lines,
            level,
            self._coefficients.model.kind,
            are_ratios=self._coefficients.are_ratios,
        )


class HazardContrasts(Ratios[TableT]):
    @documented()
    def hazard_ratio(
        self,
        *,
        at: Mapping[str, Any],
        versus: Mapping[str, Any],
        times: ArrayLike | None = None,
        efficacy: bool = False,
        level: float = 0.95,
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
        times
            Where to read a ratio that changes with time. They add the column `time`.
        efficacy
            True gives 1 minus the ratio, as for a vaccine.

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
        [0.8, 0.6]
        """
        return cast(
            TableT,
            self._coefficients.between(
                at, versus, level, times, choice("efficacy", efficacy, (True, False))
            ),
        )


class HazardRatios(HazardContrasts[TableT]):
    @documented()
    def ph_test(self, *, overall: bool = False) -> TableT:
        """Test that each term's hazards are proportional. A small p says that its ratio changes.

        To see how it changes, give the column to `icfid.cox` as `varying`. The test is always that
        of the model with constant ratios.

        Parameters
        ----------
        overall
            Add a last row, "(overall)", for the global test of all terms at once.

        Returns
        -------
        frame
            `term, statistic, df, p_value`, of a score test for a trend and a bend in time. They
            are null where the visits cannot show one, as with a single visit that all share.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").ph_test().columns
        ['term', 'statistic', 'df', 'p_value']
        """
        model = cast(ProportionalHazards | Subdistribution, self._coefficients.model)
        return cast(TableT, self._coefficients.ph_test(model, overall))
