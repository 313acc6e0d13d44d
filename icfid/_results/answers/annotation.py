"""A figure may carry words: a logrank p-value, or hazard ratios."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from icfid._core.checks import choice
from icfid._core.errors import DataError
from icfid._core.types import Annotation
from icfid._core.wording import p_text, ratio_text
from icfid._data.columns.variables import Variable
from icfid._data.study.cohort import Cohort
from icfid._data.study.study import Study
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise.regression import (
    fit_fine_gray,
    fit_hazards,
)
from icfid._results.answers.logrank import p_value_of
from icfid._results.answers.source import Words
from icfid._results.regression.coefficients import Coefficients


def _cohort_of(study: Study, labels: Sequence[str], base: int) -> Cohort:
    """Return each sample's rows once, with the sample as their covariate."""
    groups = np.arange(study.n_groups).repeat(np.diff(study.starts))
    sample, _ = study.keys.places
    of_causes = [np.isin(groups, members) for members in study.keys.by_cause(range(study.n_groups))]
    rows = study.rows.take(of_causes[0])
    size = len(labels)
    group = Variable("group", sample[groups[of_causes[0]]], list(range(size)))
    group = replace(group.with_reference(base), levels=[labels[base], *np.delete(labels, base)])
    cohort = Cohort(
        entry=np.zeros(rows.left.size),
        **rows._replace(subjects=rows.subjects.astype(float))._asdict(),
        covariates=[group],
    )
    if not study.keys.causes:
        return cohort
    is_other = np.zeros(groups.size, bool) if study.is_other is None else study.is_other
    cause = (1 + np.argmin([is_other[members] for members in of_causes], axis=0)) * (
        rows.right < np.inf
    )
    return cohort._replace(cause=cause, causes=study.keys.of_causes, censoring_by=[group])


def _hazard_ratios(study: Study, labels: Sequence[str], base: int, level: float) -> Words:
    """With causes the curves are incidences, and the ratio of those is Fine and Gray's."""
    if study.earliest < 0:
        raise DataError("A hazard counts from time 0, but some times are negative.")
    cohort = _cohort_of(study, labels, base)
    others = np.delete(labels, base).tolist()
    model = (fit_fine_gray if study.keys.causes else fit_hazards)(ModelFrame.of(cohort, None), None)
    ratios = Coefficients(model).ratios(level)
    texts = list(map(ratio_text, ratios["estimate"], ratios["conf_low"], ratios["conf_high"]))
    causes = [""] if cohort.causes is None else cohort.causes.labels(None)

    def words(shown: Sequence[int]) -> str:
        lines = [
            (f"{label}, {causes[c]}" if shown[1:] else label, texts[c * len(others) + k])
            for c in shown
            for k, label in enumerate(others)
        ]
        if len(lines) == 1:
            return f"{model.kind} {lines[0][1]}\n{others[0]} against {labels[base]}"
        return "\n".join([f"{model.kind} against {labels[base]}", *map(": ".join, lines)])

    return words


def annotation_of(
    kind: Annotation, study: Study, labels: Sequence[str], reference: object, level: float
) -> Words:
    choice("annotate", kind, Annotation)
    (_, base), *_ = study.keys.without_cause.pairs("reference", reference)
    if kind == "logrank":
        text = p_text(p_value_of(study), "Logrank p")
        return lambda _: text
    return _hazard_ratios(study, labels, base, level)
