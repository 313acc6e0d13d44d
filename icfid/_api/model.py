"""`ModelResult`: the predictions and the checks of fit that every model shares."""

from __future__ import annotations

from typing import Any, cast

from numpy.typing import ArrayLike

from icfid._api.asking import CurveSettings
from icfid._api.docs import documented
from icfid._api.questions import Questions
from icfid._api.ratios import Ratios
from icfid._core.errors import import_extra
from icfid._core.types import AnyFrame, Axes, Frame, FrameT, TableT
from icfid._estimands.estimands import Quantity
from icfid._likelihood.fitted import FittedModel
from icfid._results.answers.calibration import Calibration
from icfid._results.answers.of_model import ModelSource
from icfid._results.plot.models import plot_calibration
from icfid._results.regression import checking
from icfid._results.regression.predicting import predict


class ModelResult(Ratios[TableT], Questions[TableT]):
    _interval = "smooth"

    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        self._model = model

    def _source(self, asked: CurveSettings) -> ModelSource:
        return ModelSource(self._model, asked.get("at"), asked.get("by"))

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
            A time at which the subjects are still event-free, in the unit of the results. Or a
            column of such times, which counts from `origin` as `left` does.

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
        what: Quantity = "cdf" if self._model.frame.cohort.causes else "survival"
        return cast(FrameT, predict(self._model, frame, what, times, probs, given, level))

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
        return cast(TableT, checking.residuals(self._model))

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
            so with exact times it differs from that of `diagnostics`. With `cause` each has a row,
            whose concordance is of its own hazard, with the other causes as censoring. `loglik`
            is then of the whole model.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.simulate("trial", 600, rng=1).icfid.cox(covariates=["arm", "age"])
        >>> round(model.score(icfid.simulate("trial", 600, rng=2))["concordance"][0], 1)
        0.6
        """
        return cast(TableT, checking.score(self._model, frame))

    @documented()
    def calibration(
        self,
        time: float,
        *,
        frame: Frame | None = None,
        groups: int = 5,
        given: float | None = None,
        level: float = 0.95,
        rng: Any = None,
    ) -> TableT:
        """Set each risk group's predicted risk beside an estimate from its own rows alone.

        That estimate is the fiducial one. With delayed entry, `given`, clusters or a survey it is
        the smooth model's, with no covariates.

        Parameters
        ----------
        time
            The risk is that of the event by this time.
        frame
            New subjects, with the same columns as the fitted frame. By default, the fitted rows.
        groups
            How many groups of equal size to make, by predicted risk. Equal risks stay together.
        given
            A time. Risks are then for those who are still event-free at it. With delayed entry,
            the default is the first time by which somebody had entered in every group.

        Returns
        -------
        frame
            `group`, from 1 for the lowest risk; `subjects, given, predicted`; and the group's own
            `estimate, conf_low, conf_high`. With `cause`, each has groups by its own risk.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.calibration(24, rng=1)["predicted"].round(1).to_list()
        [0.3, 0.5]
        """
        asked = Calibration.checked(self._model, frame, time, groups, given, level)
        return cast(TableT, asked.table(rng))

    @documented(like=calibration)
    def plot_calibration(
        self,
        time: float,
        *,
        frame: Frame | None = None,
        groups: int = 5,
        given: float | None = None,
        level: float = 0.95,
        rng: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each risk group's predicted risk against its own estimate, as in `calibration`.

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
        asked = Calibration.checked(self._model, frame, time, groups, given, level)
        import_extra("matplotlib", "Plotting")
        return plot_calibration(ax, asked.by_label(rng), time, level)
