"""`Cox` is the result of `icfid.cox`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import ArrayLike

from icfid._answers.of_model import ModelSource
from icfid._api.docs import documented
from icfid._api.options import Choice
from icfid._api.questions import Questions
from icfid._inference.question import Question
from icfid._plot import models
from icfid._regression.coefficients import Coefficients
from icfid._regression.predicting import predict
from icfid._regression.scenarios import Scenarios
from icfid._types import AnyFrame, FrameT, Labels, TableT
from icfid._wording import html_table, text_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Cox(Questions[TableT], lacks=("interval", "center", "npmle", "annotate", "plot.reference")):
    """This is a fitted proportional hazards model. Get one from `icfid.cox`, and never directly.

    It has two parts: its coefficients, and its curves, which answer the questions that a `Fit`
    does. Every table is a frame of the library that was fitted.
    """

    _interval = "smooth"

    def __init__(self, scenarios: Scenarios) -> None:
        self._coefficients, self._scenarios = Coefficients(scenarios), scenarios

    def _source(self, choice: Choice) -> ModelSource:
        return ModelSource(self._scenarios, choice.get("at"), choice.get("by"))

    def __repr__(self) -> str:
        return "\n".join([self._coefficients.heading(), *text_table(self._coefficients.as_text())])

    def _repr_html_(self) -> str:
        return html_table(self._coefficients.heading(), self._coefficients.as_text())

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
        return cast(TableT, self._coefficients.frame(self._coefficients.ratios(level)))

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
        return cast(TableT, self._coefficients.between(at, versus, level))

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
    def diagnostics(self) -> TableT:
        """Report the model's size and fit.

        Of two models of the same rows and strata, the one with the lower `aic` should predict
        better. To test whether terms matter, use `term_test`.

        Returns
        -------
        frame
            One row: `subjects, events, loglik, df, aic, converged`. `df` counts the coefficients,
            and the baseline by what its smoothness leaves free. `aic` is null with clusters or
            sampling weights, and `subjects` is for start-stop rows that have no `id`.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox().diagnostics().row(0)[:2]
        (94, 56)
        """
        return cast(TableT, self._coefficients.diagnostics())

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
        return cast(TableT, self._coefficients.term_test())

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
        return cast(TableT, self._coefficients.ph_test(overall))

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
        question = Question.checked(asked[0], asked[1], level, "smooth", given)
        return cast(FrameT, predict(self._scenarios, frame, question))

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
        return models.plot_forest(
            ax, self._coefficients.labels(labels), self._coefficients.ratios(level), level
        )
