"""`Cox` is the result of `icfid.cox`."""

from __future__ import annotations

from typing import Any, cast

from numpy.typing import ArrayLike

from icfid._answers.of_model import ModelSource
from icfid._api.docs import documented
from icfid._api.options import Choice
from icfid._api.questions import Questions
from icfid._api.ratios import Ratios
from icfid._inference.question import Question
from icfid._regression.predicting import predict
from icfid._types import AnyFrame, FrameT, TableT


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
            and the baseline by what its smoothness leaves free. `aic` is null with clusters or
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
        given: float | None = None,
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
        asked: Any = (
            ("quantile", probs)
            if times is None
            else ("cdf" if self._coefficients.scenarios.causes else "survival", times)
        )
        question = Question.checked(asked[0], asked[1], level, "smooth", given)
        return cast(FrameT, predict(self._coefficients.scenarios, frame, question))
