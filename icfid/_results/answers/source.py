"""A source of curves gives its groups. From there every question takes one path to its answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

from numpy.typing import ArrayLike

from icfid._core.checks import finite_numbers
from icfid._core.errors import import_extra
from icfid._core.machine import check_table
from icfid._core.types import Annotation, Axes, Detail, Frame, Labels, Pairs, Unit
from icfid._data.columns.labels import shown
from icfid._data.frames.building import new_frame
from icfid._data.study.keys import Keys
from icfid._data.study.tidy import refuse_clashes, tidy
from icfid._estimands.at_risk import Counts
from icfid._estimands.axis import spread_over
from icfid._estimands.group import Group, Report
from icfid._estimands.paper_table import PaperTable
from icfid._estimands.question import Question, refuse_with_causes
from icfid._estimands.tables import Pair, answer, answer_comparisons
from icfid._results.plot import curves as plots
from icfid._results.plot.picture import PLAIN_TEXT, Picture, new_panels

What = TypeVar("What", bound=str)
Words: TypeAlias = Callable[[Sequence[int]], str]  # for a figure that shows these causes


class Source(ABC):
    """It has a group for each of its `keys`."""

    keys: Keys
    unit: Unit | None
    threads = 1

    @abstractmethod
    def _groups(self, questions: Sequence[Question], *, counted: bool) -> Sequence[Group]:
        """Return the groups for these questions. If `counted`, their counts will be shown."""

    @abstractmethod
    def counts(self) -> Sequence[Counts]: ...

    def annotation(
        self, kind: Annotation | None, labels: Labels, reference: Any, level: float
    ) -> Words:
        if kind is not None:
            raise TypeError("On a model's curves, `annotate` takes a fitted model.")
        return lambda _: ""

    def what_or_default(self, what: What | None) -> Any:
        return ("cdf" if self.keys.causes else "survival") if what is None else what

    def refuse_with_causes(self, call: str, remedy: str | None = None) -> None:
        if self.keys.causes:
            refuse_with_causes(call, remedy)

    def check(self, question: Question) -> None:
        if (remedy := question.estimand.in_its_place_with_causes) is not None:
            self.refuse_with_causes(question.estimand.name, remedy)

    def groups(self, *questions: Question, counted: bool = False) -> list[Group]:
        for question in questions:
            self.check(question)
        groups = self._groups(questions, counted=counted)
        return [group.among_event_free(questions[0].given) for group in groups]

    def reports(self, question: Question) -> list[Report]:
        return answer(question, self.groups(question), self.threads)

    def comparisons(
        self, question: Question, groups: Sequence[Group], pairs: Sequence[Pair]
    ) -> list[Report]:
        return answer_comparisons(question, groups, pairs)

    def compare(self, question: Question, pairs: Pairs, reference: Any) -> Frame:
        chosen = self.keys.pairs(pairs, reference)
        parts = self.comparisons(question, self.groups(question), chosen)
        return tidy(self.keys, parts, *zip(*chosen, strict=True))

    def at_risk(self, times: ArrayLike | None) -> Frame:
        asked = None if times is None else finite_numbers("times", times)
        counts = self.counts()
        every = [spread_over(k.intervals.end_points) if asked is None else asked for k in counts]
        check_table(1, 1, sum(at.size for at in every))
        parts = [{"time": at, **count.at(at)} for count, at in zip(counts, every, strict=True)]
        return tidy(self.keys, parts)

    def table(self, table: PaperTable, reference: Any, labels: Labels) -> Frame:
        """Write a block of rows for each cause, and a column for each sample and each contrast."""
        keys = self.keys
        samples = self.keys.without_cause
        is_alone = len(samples.values) == 1 and reference is None
        pairs = [] if is_alone else samples.pairs("reference", reference)
        names = samples.labels(labels)
        header = table.header(names, pairs)
        groups = self.groups(table.curve, *table.questions, counted=True)
        blocks = []
        for of_cause in keys.by_cause(range(len(groups))):
            some = [groups[k] for k in of_cause]
            theirs = [(of_cause[k], of_cause[r]) for k, r in pairs]
            answers = [
                answer(one, some) + (self.comparisons(one, groups, theirs) if pairs else [])
                for one in table.questions
            ]
            blocks.append(table.columns(some, pairs, answers, self.unit))
        columns: dict[Any, list[str]] = {
            name: [cell for block in blocks for cell in block[k]] for k, name in enumerate(header)
        }
        if keys.causes:
            refuse_clashes(keys.columns[-1:], columns)
            causes = [shown(key[-1]) for key, *_ in keys.by_cause(keys.values)]
            columns = {keys.columns[-1]: [k for k in causes for _ in blocks[0][0]]} | columns
        return new_frame(columns, keys.library)

    def picture(
        self,
        ax: Axes | None,
        labels: Labels,
        legend: Detail = True,
        causes: Sequence[int] = (),
        quantity: str | None = None,
    ) -> Picture:
        """Name the groups of some `causes`, or of all. One cause alone is the picture's title."""
        keys = self.keys
        samples = self.keys.without_cause
        causes = causes or range(max(1, keys.causes))
        names = keys.labels(labels)
        columns = keys.columns
        names = [names[k] for k in keys.groups_of(causes)]
        title = None
        if len(causes) == 1 < keys.causes:
            title = keys.label_of_cause(causes[0], labels)
            columns = samples.columns
            names = names if isinstance(labels, Sequence) else keys.labels_of_samples(labels)
        firsts = range(0, len(names), len(causes)) if keys.causes else []
        of_samples = dict(zip(firsts, (k or "All" for k in samples.labels(None)), strict=False))
        heading = ", ".join(map(str, columns)) if labels is None else None
        picture = Picture(ax, names, heading, self.unit, legend, of_samples, causes, quantity)
        if title is not None:
            picture.ax.set_title(title, loc="left", **PLAIN_TEXT)
        return picture

    def plot(
        self,
        question: Question,
        extras: plots.Extras,
        labels: Labels,
        legend: Detail,
        ax: Axes | None,
    ) -> Axes:
        if extras.stack and len(self.keys.values) != self.keys.causes:
            raise ValueError("`stack` draws the causes of one group: give `cause`, and no `by`.")
        if extras.causes is not None and not self.keys.causes:
            raise ValueError("`causes` is for competing risks: give `cause`.")
        if extras.panels and (ax is not None or extras.stack):
            raise ValueError("`panels` takes no `ax` or `stack`. For your own axes, give `causes`.")
        import_extra("matplotlib", "Plotting")
        self.keys.labels(labels)  # a slip in them costs no sampling
        causes = self.keys.causes_named(extras.causes)
        if extras.horizon is not None:
            question = replace(
                question, drawn_until=finite_numbers("horizon", extras.horizon).item()
            )
        groups = self.groups(question, counted=extras.shows_counts)
        if extras.panels and not self.keys.causes:
            axes = new_panels(len(groups))
            for k, (panel, title) in enumerate(zip(axes, self.keys.labels(labels), strict=True)):
                picture = Picture(
                    panel, [""], None, self.unit, not k and legend, quantity=extras.quantity
                )
                plots.plot(
                    picture, [groups[k]], question, replace(extras, overlays=[extras.overlays[k]])
                )
                family = groups[k].family
                panel.set_title(f"{title}: {family}" if family else title, loc="left", **PLAIN_TEXT)
            return axes[0]
        panels = [[c] for c in causes] if extras.panels else [causes]
        every: Sequence[Axes | None] = new_panels(len(panels)) if extras.panels else [ax]
        drawn = list[Axes]()
        for own, shown_causes in zip(every, panels, strict=True):
            picture = self.picture(
                own, labels, False if drawn else legend, shown_causes, extras.quantity
            )
            some = self.keys.groups_of(shown_causes)
            asked = replace(extras, overlays=[extras.overlays[k] for k in some])
            drawn.append(plots.plot(picture, [groups[k] for k in some], question, asked))
        return drawn[0]

    def plot_difference(self, question: Question, asked: Mapping[str, Any]) -> Axes:
        import_extra("matplotlib", "Plotting")
        pairs = self.keys.pairs("reference", asked["reference"])
        groups = self.groups(question)
        picture = self.picture(asked["ax"], asked["labels"], quantity=asked["quantity"])
        return plots.plot_difference(picture, groups, pairs, question, asked["band"])
