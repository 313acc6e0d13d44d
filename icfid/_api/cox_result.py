"""`Cox` is the result of `icfid.cox`."""

from __future__ import annotations

from typing import cast

from icfid._api.docs import documented
from icfid._api.model import ModelResult
from icfid._api.ratios import HazardRatios
from icfid._core.types import TableT
from icfid._likelihood.piecewise.regression import ProportionalHazards


class Cox(
    ModelResult[TableT],
    HazardRatios[TableT],
    lacks=("interval", "center", "npmle", "plot.reference", "plot.horizon"),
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
