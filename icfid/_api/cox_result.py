"""`Cox` is the result of `icfid.cox`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from icfid._api.docs import documented
from icfid._api.options import Choice
from icfid._api.questions import Questions
from icfid._api.ratios import Ratios
from icfid._core.errors import import_extra
from icfid._core.types import AnyFrame, Frame, FrameT, TableT
from icfid._estimands.question import Question
from icfid._results.answers.calibration import calibration
from icfid._results.answers.of_model import ModelSource
from icfid._results.plot.models import plot_calibration
from icfid._results.regression import checking
from icfid._results.regression.predicting import predict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Cox(
    Ratios[TableT],
    Questions[TableT],
    lacks=("interval", "center", "npmle", "annotate", "plot.reference"),
):
    """This is a fitted proportional hazards model. Get one from `icfid.cox`, and never directly.

    It has two parts: its coefficients, and its curves, which answer the questions that a `Fit`
    does. Every table is a frame of the library that was fitted.
    """

    _interval = "smooth"

    def _source(self, choice: Choice) -> ModelSource:
        return ModelSource(self._coefficients.scenarios, choice.get("at"), choice.get("by"))

    @documented()
    def diagnostics(self) -> TableT:
        """Report the model's size and fit.

        Of two models of the same rows and strata, the one with the lower `aic` should predict
        better. To test whether terms matter, use `term_test`.

        Returns
        -------
        frame
            One row: `subjects, events, loglik, df, aic, converged`. `df` counts the coefficients,
            and the baseline's effective degrees of freedom. `aic` is null with clusters or
            sampling weights, and `subjects` is for start-stop rows that have no `id`.
            With `cause` each has a row with its own events. The rest is of the whole model.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox().diagnostics().row(0)[:2]
        (94, 56)
        """
        return cast(TableT, self._coefficients.diagnostics())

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
        given: float | str | None = None,
        level: float = 0.95,
    ) -> FrameT:
        """Estimate S at `times`, or the quantiles `probs`, for each row of a new frame.

        With `cause` it is each cause's cumulative incidence, and that column follows `row`.

        Parameters
        ----------
        frame
            It has a column for each of the model's covariates and strata.
        times
            Where to read each row's curve.
        given
            A time at which the subjects are still event-free, or a column of such times.

        Returns
        -------
        frame
            Of that frame's library, and in its order: `row`, which counts from 0; `time` or
            `prob`; and `estimate, conf_low, conf_high`. A row with a blank, or outside the range of
            a spline, has nulls, and a warning counts such rows.

        Examples
        --------
        >>> import icfid
        >>> df = icfid.datasets.cosmesis()
        >>> df.icfid.cox(covariates="treatment").predict(df.head(2), times=[12, 24]).shape
        (4, 5)
        """
        if (times is None) == (probs is None):
            raise ValueError("Give `times` for survival, or `probs` for quantiles: one of the two.")
        asked: Any = (
            ("quantile", probs)
            if times is None
            else ("cdf" if self._coefficients.scenarios.causes else "survival", times)
        )
        time, column = (None, given) if isinstance(given, str) else (given, None)
        question = Question.checked(asked[0], asked[1], level, "smooth", time)
        return cast(FrameT, predict(self._coefficients.scenarios, frame, question, column))

    @documented()
    def residuals(self) -> TableT:
        """Give each fitted row's residuals. Against a column, they show what was missed.

        Returns
        -------
        frame
            `row, martingale, deviance`, in the order of the frame. The martingale residual is the
            row's events less those expected; for an interval, it is the mean of that over the
            interval. The deviance residual is a more symmetric form of it. A row that was left
            out has nulls. With `cause`, each row has a residual for each cause.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").residuals().shape
        (94, 3)
        """
        return cast(TableT, checking.residuals(self._coefficients.scenarios))

    @documented()
    def score(self, frame: Frame | None = None) -> TableT:
        """Say how well the model predicts. Higher is better, and new subjects are the fair test.

        Parameters
        ----------
        frame
            New subjects, with the same columns as the fitted frame. By default, the fitted rows.

        Returns
        -------
        frame
            One row: `subjects, loglik, concordance`. The concordance is the share of pairs, among
            those whose order is certain, in which the higher risk had the earlier event. On
            right-censored data it is Harrell's C. `loglik` counts an exact time by its density,
            so with exact times it differs from that of `diagnostics`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.simulate("trial", 600, rng=1).icfid.cox(covariates=["arm", "age"])
        >>> round(model.score(icfid.simulate("trial", 600, rng=2))["concordance"][0], 1)
        0.6
        """
        return cast(TableT, checking.score(self._coefficients.scenarios, frame))

    @documented()
    def plot_calibration(
        self,
        time: float,
        *,
        frame: Frame | None = None,
        groups: int = 5,
        level: float = 0.95,
        rng: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each risk group's predicted risk against its own nonparametric estimate.

        Parameters
        ----------
        time
            The risk is that of the event by this time.
        frame
            New subjects, with the same columns as the fitted frame. By default, the fitted rows.
        groups
            How many groups of equal size to make, by predicted risk. Equal risks stay together.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.plot_calibration(24, rng=1).get_xlabel()
        'Predicted risk by 24'
        """
        if np.ndim(time) or time is None:
            raise ValueError("`time` is one time.")
        import_extra("matplotlib", "Plotting")
        question = Question.checked("cdf", time, level)
        found = calibration(self._coefficients.scenarios, frame, question, groups, rng)
        return plot_calibration(ax, found, time, level)
