"""`IllnessDeath`: the result of `icfid.illness_death`."""

from __future__ import annotations

from typing import Unpack, cast

from numpy.typing import ArrayLike

from icfid._api.asking import CurveSettings, EventSettings
from icfid._api.docs import documented
from icfid._api.model import ModelResult
from icfid._api.options import checked
from icfid._api.questions import Questions
from icfid._api.ratios import HazardContrasts
from icfid._core.checks import choice, finite_numbers
from icfid._core.types import AnyFrame, Axes, Event, FrameT, Labels, TableT
from icfid._estimands.estimands import Quantity
from icfid._estimands.question import Question
from icfid._likelihood.piecewise.illness.regression import IllnessRegression
from icfid._results.answers.of_illness import EventSource, of_each, plot_states
from icfid._results.regression.predicting import predict


class IllnessDeath(HazardContrasts[TableT], Questions[TableT], takes=("at", "by", "event")):
    """This is a fitted illness-death model. Get one from `icfid.illness_death`, and never directly.

    Each table of coefficients has the column `transition` first. Its curves answer the questions
    that a `Fit` does, for the `event` that is asked. Those who are `given` as event-free are well.
    """

    _interval = "smooth"

    def __init__(self, model: IllnessRegression) -> None:
        super().__init__(model)
        self._model = model

    def _source(self, asked: EventSettings) -> EventSource:
        return EventSource(self._model, choice("event", asked["event"], Event), asked)

    @documented(CurveSettings)
    def states(
        self,
        times: ArrayLike,
        *,
        level: float = 0.95,
        given: float | None = None,
        **settings: Unpack[CurveSettings],
    ) -> TableT:
        """Estimate the shares who are well, ill and dead at each time. They sum to 1.

        Parameters
        ----------
        times
            Where to read the shares. Past the last visit, only the share who are dead is known.

        Returns
        -------
        frame
            `state, time, estimate, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.simulate("illness_death", 600, rng=1).icfid.illness_death()
        >>> model.states(24)["state"].to_list()
        ['well', 'ill', 'dead']
        """
        question = Question.checked("cdf", finite_numbers("times", times), level, "smooth", given)
        return cast(
            TableT, of_each(self._model, "state", question, checked(settings, CurveSettings))
        )

    @documented(CurveSettings)
    def time_in_states(
        self,
        horizon: ArrayLike,
        *,
        level: float = 0.95,
        given: float | None = None,
        **settings: Unpack[CurveSettings],
    ) -> TableT:
        """Estimate the mean time spent well, ill and dead, from the start or `given` to `horizon`.

        On an age scale, the first two are the life expectancy without and with the illness.

        Returns
        -------
        frame
            `state, horizon, estimate, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.simulate("illness_death", 600, rng=1).icfid.illness_death()
        >>> round(model.time_in_states(24)["estimate"].sum(), 6)
        24.0
        """
        question = Question.checked("time_lost", horizon, level, "smooth", given)
        return cast(
            TableT, of_each(self._model, "state", question, checked(settings, CurveSettings))
        )

    @documented(CurveSettings)
    def hazard(  # type: ignore[override]
        self,
        breaks: ArrayLike,
        *,
        event: Event | None = None,
        level: float = 0.95,
        given: float | None = None,
        **settings: Unpack[CurveSettings],
    ) -> TableT:
        """Estimate each transition's rate in each period: its events, over the time in its state.

        Parameters
        ----------
        event
            "either", "illness" or "death" gives that event's rate alone, with no `transition`.

        Returns
        -------
        frame
            `transition, start, end, estimate, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.simulate("illness_death", 600, rng=1).icfid.illness_death()
        >>> model.hazard([0, 24])["estimate"].round(2).to_list()
        [0.04, 0.01, 0.06]
        """
        asked = checked(settings, CurveSettings)
        if event is not None:
            asked |= {"event": event, "level": level, "given": given, "interval": None}
            return self._answer("hazard", breaks, asked)
        question = Question.checked("hazard", breaks, level, "smooth", given)
        return cast(TableT, of_each(self._model, "transition", question, asked))

    @documented(like=ModelResult.predict)
    def predict(
        self,
        frame: AnyFrame[FrameT],
        *,
        times: ArrayLike | None = None,
        probs: ArrayLike | None = None,
        event: Event = "either",
        given: float | str | None = None,
        level: float = 0.95,
    ) -> FrameT:
        """Estimate S at `times`, or the quantiles `probs`, for each row of a new frame.

        Parameters
        ----------
        event
            "either", "death" or "illness". For the last, the estimate at `times` is its risk.

        Examples
        --------
        >>> import icfid
        >>> trial = icfid.simulate("illness_death", 600, rng=1)
        >>> trial.icfid.illness_death(covariates="arm").predict(trial.head(2), times=24).shape
        (2, 5)
        """
        curves = self._model.of_event(choice("event", event, Event))
        what: Quantity = "cdf" if event == "illness" else "survival"
        return cast(FrameT, predict(curves, frame, what, times, probs, given, level))

    @documented()
    def diagnostics(self) -> TableT:
        """Report the model's size and fit.

        Returns
        -------
        frame
            `transition, subjects, events, loglik, df, aic, converged`. The events are those that
            were seen, so some deaths without illness may have followed one. The rest is of the
            whole model, as for a `Cox`.

        Examples
        --------
        >>> import icfid
        >>> icfid.simulate("illness_death", 600, rng=1).icfid.illness_death().diagnostics().shape
        (3, 7)
        """
        return cast(TableT, self._coefficients.diagnostics(self._model.diagnostics()))

    @documented(CurveSettings)
    def plot_states(
        self,
        *,
        given: float | None = None,
        labels: Labels = None,
        ax: Axes | None = None,
        **settings: Unpack[CurveSettings],
    ) -> Axes:
        """Stack the shares who are well, ill and dead, with a panel for each group.

        Returns
        -------
        matplotlib.axes.Axes
            Those of the first panel.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.simulate("illness_death", 600, rng=1).icfid.illness_death()
        >>> model.plot_states().get_ylabel()
        'Share of the subjects'
        """
        question = Question.for_plot("cdf", 0.95, "smooth", given)
        return plot_states(self._model, question, checked(settings, CurveSettings), labels, ax)
