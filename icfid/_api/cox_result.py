"""`Cox` is the result of `icfid.cox`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from icfid._api.docs import documented
from icfid._api.model import ModelResult
from icfid._api.ratios import HazardRatios
from icfid._core.errors import import_extra
from icfid._core.types import Frame, TableT
from icfid._estimands.question import Question
from icfid._likelihood.piecewise.regression import ProportionalHazards
from icfid._results.answers.calibration import calibration
from icfid._results.plot.models import plot_calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Cox(
    ModelResult[TableT],
    HazardRatios[TableT],
    lacks=("interval", "center", "npmle", "annotate", "plot.reference", "plot.horizon"),
):
    """This is a fitted proportional hazards model. Get one from `icfid.cox`, and never directly.

    It has two parts: its coefficients, and its curves, which answer the questions that a `Fit`
    does. Every table is a frame of the library that was fitted.
    """

    _model: ProportionalHazards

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
        return cast(TableT, self._coefficients.diagnostics(self._model))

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
        return cast(TableT, self._coefficients.ph_test(self._model, overall))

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
        risk_groups = calibration(self._model, frame, question, groups, rng)
        return plot_calibration(ax, risk_groups, time, level)
