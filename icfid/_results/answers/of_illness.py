"""The illness-death model as a source of curves: of one event, or of all states or transitions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from icfid._core.errors import import_extra
from icfid._core.types import Axes, Frame, Labels
from icfid._data.frames.building import new_series
from icfid._data.study.keys import Keys
from icfid._data.study.tidy import refuse_clashes, tidy
from icfid._estimands.estimands import ESTIMANDS
from icfid._estimands.group import Report
from icfid._estimands.question import Question
from icfid._estimands.tables import answer, shared_span
from icfid._likelihood.piecewise.illness.regression import TRANSITIONS, IllnessRegression
from icfid._results.answers.of_model import ModelSource
from icfid._results.answers.source import What
from icfid._results.plot.picture import PLAIN_TEXT, Picture, new_axes, new_panels, style_of

_STATES = {"well": "either", "ill": "ill", "dead": "death"}
_OF_TRANSITIONS = dict(zip(TRANSITIONS, (*TRANSITIONS[:2], "ill"), strict=True))
_STEPS = 400
_COMPLEMENTS = {"cdf": "survival", "time_lost": "rmst"}


class EventSource(ModelSource):
    def __init__(self, model: IllnessRegression, event: str, asked: Mapping[str, Any]) -> None:
        super().__init__(model.of_event(event), asked.get("at"), asked.get("by"))
        self._is_risk = event == "illness"

    def what_or_default(self, what: What | None) -> Any:
        return super().what_or_default(what or ("cdf" if self._is_risk else None))

    def check(self, question: Question) -> None:
        estimand = question.estimand
        if self._is_risk and estimand.in_its_place_with_causes and not estimand.is_rate:
            raise ValueError(
                f'`{estimand.name}` would mislead with event="illness", since many die without it. '
                'Use `cdf` for its risk, `time_in_states`, or event="either".'
            )


def _answers(source: EventSource, question: Question, name: str) -> list[Report]:
    if name != "well":
        return source.reports(question)
    estimand = ESTIMANDS[_COMPLEMENTS[question.estimand.name]]
    groups = source.groups(question)
    reports = answer(replace(question, estimand=estimand), groups)
    if estimand.is_area:  # a restricted mean counts the time before its curve starts
        for report, group in zip(reports, groups, strict=True):
            start = max(group.follow_up.axis.start, group.given or 0.0)
            before = np.minimum(start, report["horizon"])
            report.update({k: v - before for k, v in report.items() if k != "horizon"})
    return reports


def of_each(
    model: IllnessRegression, column: str, question: Question, asked: Mapping[str, Any]
) -> Frame:
    """Answer for each "state", or for each "transition"."""
    events = _STATES if column == "state" else _OF_TRANSITIONS
    sources = {name: EventSource(model, event, asked) for name, event in events.items()}
    keys = next(iter(sources.values())).keys
    refuse_clashes(keys.columns, [column])
    reports = [_answers(source, question, name) for name, source in sources.items()]
    names = Keys({column: new_series(list(events), keys.library)}, keys.library)
    return tidy(keys.with_causes(names), [k for each in zip(*reports, strict=True) for k in each])


def plot_states(
    model: IllnessRegression,
    question: Question,
    asked: Mapping[str, Any],
    labels: Labels,
    ax: Axes | None,
) -> Axes:
    """Stack the shares of the states, in a panel for each setting."""
    import_extra("matplotlib", "Plotting")
    sources = [EventSource(model, event, asked) for event in ("either", "death")]
    keys = sources[0].keys
    titles = keys.labels(labels)
    if labels is None and keys.columns:
        titles = [f"{', '.join(map(str, keys.columns))}: {title}" for title in titles]
    if ax is not None and titles[1:]:
        raise ValueError(
            "Each group has a panel of its own, so `ax` is for one group: set it in `at`."
        )
    groups = list(zip(*(source.groups(question) for source in sources), strict=True))
    axes = new_panels(len(titles)) if titles[1:] else [ax or new_axes()]
    for panel, title, pair in zip(axes, titles, groups, strict=True):
        start, end = shared_span(*(group.follow_up for group in pair))
        times = np.linspace(max(start, question.given or 0.0), end, _STEPS)
        well, alive = (1 - group.estimate(question.estimand, times) for group in pair)
        picture = Picture(panel, [], None, sources[0].unit)
        for place, (state, low, high) in enumerate(
            zip(_STATES, (0, well, alive), (well, alive, 1), strict=True)
        ):
            colour = style_of(place)["color"] if state != "dead" else "0.75"
            picture.name(
                state.capitalize(),
                panel.fill_between(times, low, high, color=colour, alpha=0.7, linewidth=0),
            )
        picture.occupy(times, 0.0, 1.0)
        panel.set(xlim=times[[0, -1]], ylim=(0, 1))
        panel.set_title(title, loc="left", **PLAIN_TEXT)
        picture.finish("Share of the subjects")
    return axes[0]
