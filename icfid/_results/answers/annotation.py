"""The words on a figure: a logrank p-value, or hazard ratios."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from icfid._core.checks import choice
from icfid._core.errors import DataError, listed
from icfid._core.types import Annotation, BoolArray, Labels
from icfid._core.wording import p_text, ratio_text
from icfid._data.columns.labels import shown, spell
from icfid._data.columns.variables import Variable
from icfid._data.study.cohort import Cohort
from icfid._data.study.keys import Keys
from icfid._data.study.study import Study
from icfid._likelihood.fitted import Regression
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.piecewise.regression import (
    fit_fine_gray,
    fit_hazards,
)
from icfid._results.answers.logrank import p_value_of
from icfid._results.answers.source import Words
from icfid._results.regression.coefficients import Coefficients

_MOST_NAMES = 4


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
    model = (fit_fine_gray if study.keys.causes else fit_hazards)(ModelFrame.of(cohort, None), None)
    others = dict(enumerate(np.delete(labels, base).tolist()))
    return _words(model, others, f" against {labels[base]}", level)


def _words(model: Regression, labels: Mapping[int, str], against: str, level: float) -> Words:
    """Write the ratios of the coefficients that have `labels`."""
    coefficients = Coefficients(model)
    if any(line.period and line.column in labels for line in coefficients.lines):
        raise ValueError("That ratio changes with time. Draw it with `plot_hazard_ratio`.")
    ratios = coefficients.ratios(level)
    columns = [line.column for line in coefficients.lines]
    texts = list(map(ratio_text, ratios["estimate"], ratios["conf_low"], ratios["conf_high"]))
    keys = model.frame.cohort.causes
    causes = [""] if keys is None else keys.labels(None)

    def words(of_causes: Sequence[int]) -> str:
        lines = [
            (
                f"{label}, {causes[c]}" if of_causes[1:] else label,
                texts[c * len(columns) + columns.index(k)],
            )
            for c in of_causes
            for k, label in labels.items()
        ]
        if len(lines) == 1:
            return f"{model.kind} {lines[0][1]}\n{lines[0][0]}{against}"
        return "\n".join([f"{model.kind}{against}", *map(": ".join, lines)])

    return words


def _term_of(frame: ModelFrame, keys: Keys) -> str:
    """Return the model's term that the figure's groups are the levels of."""
    design = frame.design
    columns = keys.without_cause.columns
    terms = [t for t, read in design.reads.items() if tuple(v.name for v in read) == columns]
    if len(columns) != 1 or len(terms) != 1 or (frame.is_grouped and frame.cohort.strata):
        raise ValueError(
            "To annotate with a model, `by` must be one column, and one of the model's covariates. "
            f"Here `by` is {list(columns)}, and the terms are {list(design.terms)}. A parametric "
            "model must have no `by` of its own."
        )
    if interactions := list(design.modifiers[terms[0]]):
        raise ValueError(
            f"The model has no one ratio for {terms[0]}, because of {listed(interactions)}. Use "
            "`hazard_ratio`, and write it with `ax.text`."
        )
    return terms[0]


def _conditions(frame: ModelFrame, term: str) -> list[str]:
    """Say what the ratio allows for, since the curves beside it may not."""
    (own,) = frame.design.reads[term]
    cohort = frame.cohort
    others = [str(v.name) for v in cohort.covariates if v.name != own.name]
    strata = [str(v.name) for v in cohort.strata]
    kinds = ("Adjusted for", others), ("Stratified by", strata)
    return [f"{kind} {listed(names, _MOST_NAMES)}" for kind, names in kinds if names]


def annotation_from(model: Regression, keys: Keys, labels: Labels, level: float) -> Words:
    """Write a fitted model's ratios for the groups of a figure."""
    frame = model.frame
    causes = frame.cohort.causes
    if (causes and causes.spellings) != (keys.of_causes.spellings if keys.causes else None):
        raise ValueError("The figure and the model in `annotate` must have the same `cause`.")
    term = _term_of(frame, keys)
    (variable,) = frame.design.reads[term]
    columns = frame.design.terms[term]
    shown_as = dict(zip(keys.without_cause.spellings, keys.labels_of_samples(labels), strict=True))

    def level_of(marked: BoolArray) -> str | None:
        value = variable.only_value(marked)
        return None if value is None else shown_as.get(spell(value), shown(value))

    x = frame.rows.covariates[:, columns]
    base, *others = map(level_of, (~x.any(axis=1), *(x.T == 1)))
    if None in (base, *others) or not np.isin(x, (0, 1)).all():  # a slope, or a spline
        words = _words(model, {k: frame.design.in_words[k] for k in columns}, ", per unit", level)
    else:
        words = _words(
            model, dict(zip(columns, map(str, others), strict=True)), f" against {base}", level
        )
    return lambda causes: "\n".join([words(causes), *_conditions(frame, term)])


def annotation_of(
    kind: Annotation, study: Study, labels: Sequence[str], reference: object, level: float
) -> Words:
    choice("annotate", kind, Annotation)
    (_, base), *_ = study.keys.without_cause.pairs("reference", reference)
    if kind == "logrank":
        text = p_text(p_value_of(study), "Logrank p")
        return lambda _: text
    return _hazard_ratios(study, labels, base, level)
