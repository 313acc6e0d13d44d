"""`Cox` and `FineGray`: the results of `icfid.cox` and `icfid.fine_gray`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn, cast

from icfid._api.docs import documented
from icfid._api.model import ModelResult
from icfid._api.questions import Questions
from icfid._api.ratios import HazardRatios
from icfid._core.errors import import_extra
from icfid._core.types import Axes, Labels, TableT
from icfid._likelihood.piecewise.regression import ProportionalHazards
from icfid._results.plot.ratios import plot_hazard_ratio


class Cox(ModelResult[TableT], HazardRatios[TableT], takes=("at", "by")):
    """This is a fitted proportional hazards model. Get one from `icfid.cox`, and never directly.

    It has two parts: its coefficients, and its curves, which answer the questions that a `Fit`
    does. Every table is a frame of the library that was fitted.
    """

    _model: ProportionalHazards

    @documented(like=HazardRatios.hazard_ratio)
    def plot_hazard_ratio(
        self,
        *,
        at: Mapping[str, Any],
        versus: Mapping[str, Any],
        efficacy: bool = False,
        level: float = 0.95,
        labels: Labels = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a hazard ratio against time, with its limits. It is level unless it is `varying`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> model = icfid.simulate("trial", 600, rng=1).icfid.cox(covariates="arm", varying="arm")
        >>> model.plot_hazard_ratio(at={"arm": "treated"}, versus={"arm": "control"}).get_yscale()
        'log'
        """
        import_extra("matplotlib", "Plotting")
        return plot_hazard_ratio(self._coefficients, at, versus, level, efficacy, labels, ax)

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
        return cast(TableT, self._coefficients.diagnostics(self._model.diagnostics()))


class FineGray(HazardRatios[TableT]):
    """This is Fine and Gray's model. Get one from `icfid.fine_gray`, and never directly.

    Its ratios are subdistribution hazard ratios. It has no curves.
    """

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            advice = " It has no curves. Use `icfid.cox(cause=...)` or `icfid.fit(cause=...)`."
            is_curve = name == "predict" or (hasattr(Questions, name) and name[0] != "_")
            raise AttributeError(f"A FineGray has no {name!r}.{advice * is_curve}")
