"""A figure may carry words: a logrank p-value, or hazard ratios."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from icfid._answers.logrank import p_value_of
from icfid._checks import choice
from icfid._columns.variables import Variable
from icfid._errors import DataError
from icfid._regression.coefficients import Coefficients
from icfid._regression.fitting import fit_cohort
from icfid._study.cohort import Cohort
from icfid._study.study import Study
from icfid._types import Annotation
from icfid._wording import p_text, ratio_text


def _hazard_ratios(study: Study, labels: Sequence[str], base: int, level: float) -> str:
    rows = study.rows
    if study.earliest < 0:
        raise DataError("A hazard counts from time 0, but some times are negative.")
    numbers = np.arange(study.n_groups)
    group = Variable("group", numbers.repeat(np.diff(study.starts)), numbers.tolist())
    group = replace(group.with_reference(base), levels=[labels[base], *np.delete(labels, base)])
    cohort = Cohort(
        entry=np.zeros(rows.left.size),
        **rows._replace(subjects=rows.subjects.astype(float))._asdict(),
        covariates=[group],
    )
    found = Coefficients(fit_cohort(cohort, None, None)).ratios(level)
    texts = list(map(ratio_text, found["estimate"], found["conf_low"], found["conf_high"]))
    others = np.delete(labels, base)
    if len(texts) == 1:
        return f"Hazard ratio {texts[0]}\n{others[0]} against {labels[base]}"
    lines = (f"{label}: {text}" for label, text in zip(others, texts, strict=True))
    return "\n".join([f"Hazard ratio against {labels[base]}", *lines])


def annotation_of(
    kind: Annotation, study: Study, labels: Sequence[str], reference: object, level: float
) -> str:
    choice("annotate", kind, Annotation)
    (_, base), *_ = study.keys.pairs("reference", reference)
    if kind == "logrank":
        return p_text(p_value_of(study), "Logrank p")
    return _hazard_ratios(study, labels, base, level)
