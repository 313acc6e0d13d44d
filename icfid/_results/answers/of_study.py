"""A study as a source of curves: the fiducial draws, or the smooth model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icfid._core.caching import cached_property
from icfid._core.checks import Queries, choice
from icfid._core.dated import TwoKinds
from icfid._core.machine import check_table
from icfid._core.types import Annotation, Axes, Frame, IntervalKind, Labels, Scale
from icfid._data.frames.building import one_row
from icfid._data.study.study import Study
from icfid._data.study.tidy import Part, tidy
from icfid._estimands.at_risk import Counts
from icfid._estimands.group import Causes, Group, Report, SampleGroup, median_of, report_of
from icfid._estimands.incidences import summing_to_at_most_one
from icfid._estimands.question import Question
from icfid._estimands.tables import Pair, answer_comparisons, in_callers_order, queries_for
from icfid._likelihood.piecewise.alone import smooth_group
from icfid._nonparametric.fiducial.curve_test import whole_curve_test
from icfid._nonparametric.fiducial.drawn import Drawn
from icfid._nonparametric.fiducial.groups import KINDS_OF_INTERVAL, GuardedGroup
from icfid._nonparametric.sampler.group import Sample, Settings
from icfid._nonparametric.sampler.workers import Job
from icfid._results.answers.annotation import annotation_of
from icfid._results.answers.sampling import (
    Sampling,
    seeds_of,
    warn_of_blank_keys,
    warn_of_id_column,
)
from icfid._results.answers.source import Source, Words
from icfid._results.plot import curves as plots


def _table_of_draws(sample: Sample, queries: Queries) -> Part:
    curves = sample.curves
    sizes = sample.chain_sizes
    rows = queries.rows
    F_L, F_I, F_U = (
        curves.cdf(side, queries.at)[queries.order].T[sample.order].ravel()
        for side in ("lower", "interpolated", "upper")
    )
    return {
        "chain": np.repeat(np.arange(len(sizes)), np.multiply(sizes, rows)),
        "draw": np.repeat(np.concatenate([np.arange(size) for size in sizes]), rows),
        "time": np.tile(queries.at[queries.order], curves.draws),
        "lower": F_L,
        # Where F^I runs along a bound, rounding can put it just outside.
        "interpolated": np.clip(F_I, F_L, F_U),
        "upper": F_U,
    }


class StudySource(Source):
    """It samples only when a question needs draws, and after that question has been checked."""

    def __init__(self, study: Study, sampling: Sampling) -> None:
        warn_of_id_column(study)
        warn_of_blank_keys(study)
        # The rows as written may be many, and only R needs them.
        self.study = replace(study, written=study.rows, written_codes=study.codes)
        self.keys = study.keys
        self.unit = study.unit
        self.threads = sampling.threads
        self._sampling = sampling
        self._of_kind = dict[str, list[SampleGroup]]()

    @cached_property
    def _seeds(self) -> list[np.random.SeedSequence]:
        return seeds_of(self.study, self._sampling.rng)

    def _run(self, settings: Settings) -> list[Sample]:
        samples = self._sampling._replace(settings=settings).run(self.study, lambda: self._seeds)
        self._sampling = self._sampling._replace(executor=None, rng=None)
        return samples

    @cached_property
    def samples(self) -> list[Sample]:
        return self._run(self._sampling.settings)

    @cached_property
    def _papers_samples(self) -> list[Sample]:
        """The paper has one kind of event, so dated events among visits need other draws."""
        settings = self._sampling.settings
        if self.on_grid or settings.same_timing or not any(map(TwoKinds.of, self.study.groups)):
            return self.samples
        return self._run(replace(settings, same_timing=True))

    @cached_property
    def drawn(self) -> list[Drawn]:
        return list(map(Drawn.of, self.samples))

    @property
    def on_grid(self) -> bool:
        return self._sampling.settings.grid is not None

    def counts(self) -> list[Counts]:
        return [
            Counts(rows, rows.n, is_of_cause=self.keys.causes > 0, unfollowed=int(unfollowed))
            for rows, unfollowed in zip(self.study.groups, self.study.unfollowed, strict=True)
        ]

    def _kind_of(self, interval: IntervalKind | None) -> IntervalKind:
        if self.on_grid and interval in ("guarded", "smooth"):
            raise ValueError(
                f'interval="{interval}" is for the grid-free curve: leave out `grid`. With a '
                'grid the results are the paper\'s, "interpolated" or "conservative".'
            )
        return interval or ("interpolated" if self.on_grid else "guarded")

    def groups_by(self, interval: IntervalKind | None) -> list[SampleGroup]:
        if (kind := self._kind_of(interval)) not in self._of_kind:
            named = [(self.keys.name(k), counts) for k, counts in enumerate(self.counts())]
            groups: list[SampleGroup]
            if kind == "smooth":
                same_timing = self._sampling.settings.same_timing
                groups = [smooth_group(name, counts, same_timing) for name, counts in named]
            else:
                every = (
                    map(Drawn.of, self._papers_samples) if kind == "interpolated" else self.drawn
                )
                groups = [
                    KINDS_OF_INTERVAL[kind].of(name, counts, drawn)
                    for (name, counts), drawn in zip(named, every, strict=True)
                ]
            if not (self.on_grid or kind == "interpolated"):  # the paper's estimates stay its own
                groups = [
                    one
                    for of_sample in self.keys.by_sample(groups)
                    for one in Causes(of_sample).tied()
                ]
            self._of_kind[kind] = groups
        return self._of_kind[kind]

    def check(self, question: Question) -> None:
        super().check(question)
        if question.given is not None:
            self.refuse_with_causes("given")
        study = self.study
        settings = self._sampling.settings
        self._kind_of(question.interval)
        last_known = {
            self.keys.name(k): np.inf if rows.is_complete else rows.follow_up
            for k, rows in enumerate(study.groups)
        }
        question.check_follow_up(study.earliest, last_known)
        times = settings.grid_points if question.queries is None else question.queries.rows
        check_table(times, settings.first_draws, times * study.n_groups)

    def _groups(self, questions: Sequence[Question], *, counted: bool) -> Sequence[Group]:
        return self.groups_by(questions[0].interval)

    def reports(self, question: Question) -> list[Report]:
        """Where no warning has to see every group, each one's draws go once it is answered."""
        is_plain = self._kind_of(question.interval) == "guarded" and question.estimand.argument
        if not is_plain or "samples" in vars(self):
            return super().reports(question)
        self.check(question)
        estimand = question.estimand
        has_competitors = self.keys.causes > 1

        def keep(job: Job, sample: Sample) -> Any:
            group = GuardedGroup.of(job.name, Counts(job.intervals, None), Drawn.of(sample))
            group = group.among_event_free(question.given)
            queries = queries_for(question, group)
            of_group = (
                group.incidence() if has_competitors else group.estimate(estimand, queries.at)
            )
            return queries, of_group, group.limits(estimand, queries.at, question.level)

        kept = self._sampling.run(self.study, lambda: self._seeds, keep)
        every, estimates, limits = zip(*kept, strict=True)
        if has_competitors:
            centers = (
                k
                for of_group in self.keys.by_sample(estimates)
                for k in summing_to_at_most_one(of_group)
            )
            estimates = tuple(
                median_of(estimand, k, q.at) for k, q in zip(centers, every, strict=True)
            )
        return [
            in_callers_order(question, queries, report_of(estimate, *of_group))
            for queries, estimate, of_group in zip(every, estimates, limits, strict=True)
        ]

    def comparisons(
        self, question: Question, groups: Sequence[Group], pairs: Sequence[Pair]
    ) -> list[Report]:
        is_chosen = question.interval is not None or self.on_grid
        smooth = None if is_chosen else lambda: self.groups_by("smooth")
        return answer_comparisons(question, groups, pairs, smooth)

    def annotation(
        self, kind: Annotation | None, labels: Labels, reference: Any, level: float
    ) -> Words:
        if reference is not None and kind != "hazard_ratio":
            raise ValueError('`reference` is for annotate="hazard_ratio".')
        if kind is None:
            return super().annotation(kind, labels, reference, level)
        if kind == "logrank":
            self.refuse_with_causes("logrank")
        return annotation_of(
            kind, self.study, self.keys.labels_of_samples(labels), reference, level
        )

    def summary(self, question: Question) -> Frame:
        self.refuse_with_causes("summary")
        parts = [
            rows.censoring()._asdict()
            | {
                "median": one["estimate"],
                "conf_low": one["conf_low"],
                "conf_high": one["conf_high"],
            }
            for rows, one in zip(self.study.groups, self.reports(question), strict=True)
        ]
        return tidy(self.keys, parts)

    def curve_test(self) -> Frame:
        self.refuse_with_causes("curve_test")
        self.keys.pairs("reference", None)
        drawn = [Drawn(k.curves.without_grid()) if self.on_grid else k for k in self.drawn]
        groups = [GuardedGroup.of("", n, k) for k, n in zip(drawn, self.counts(), strict=True)]
        return one_row(whole_curve_test(groups), self.keys.library)

    def draws(self, times: ArrayLike | None) -> Frame:
        asked = None if times is None else Queries.checked("times", times)
        samples = self._papers_samples
        every = [asked or Queries(one.curves.axis.default_times()) for one in samples]
        draws = [one.curves.draws for one in samples]
        rows = sum(size * queries.rows for size, queries in zip(draws, every, strict=True))
        check_table(max(queries.at.size for queries in every), max(draws), rows)
        return tidy(self.keys, list(map(_table_of_draws, samples, every)))

    def diagnostics(self) -> Frame:
        parts = [
            {"draws": one.curves.draws, "burn": one.burn, **one.diagnostics._asdict()}
            | {"converged": one.diagnostics.converged}
            for one in self.samples
        ]
        return tidy(self.keys, parts)

    def plot_draws(self, what: Scale, count: int, labels: Labels, ax: Axes | None) -> Axes:
        question = Question.checked(choice("what", what, Scale), None)
        self.keys.labels(labels)
        self.check(question)
        curves = [sample.curves for sample in self._papers_samples]
        return plots.plot_draws(self.picture(ax, labels), curves, question, count)
