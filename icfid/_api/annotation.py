"""The words that a figure carries: a logrank p-value, or hazard ratios."""

from collections.abc import Sequence

import numpy as np

from icfid._api.cox import fit_cohort
from icfid._api.logrank import p_value_of
from icfid._checks import choice
from icfid._columns.variables import Variable
from icfid._errors import DataError
from icfid._study.cohort import Cohort
from icfid._study.study import Study
from icfid._types import Annotation
from icfid._wording import p_text, with_limits


def _hazard_ratios(study: Study, labels: Sequence[str], level: float) -> str:
    rows = study.rows
    if study.earliest < 0:
        raise DataError("A hazard counts from time 0, but some times are negative.")
    group = Variable("group", np.arange(study.n_groups).repeat(np.diff(study.starts)), list(labels))
    ends = np.zeros(rows.left.size), *rows[:4], rows.subjects.astype(float)
    cohort = Cohort(*ends, None, [group], [], [], study.unit, "polars")
    found = fit_cohort(cohort, None, None).summary(level=level)["estimate", "conf_low", "conf_high"]
    texts = [with_limits(*limits) for limits in found.rows()]
    if len(texts) == 1:
        return f"Hazard ratio {texts[0]}"
    lines = (f"{label}: {text}" for label, text in zip(labels[1:], texts, strict=True))
    return "\n".join([f"Hazard ratio against {labels[0]}", *lines])


def annotation_of(
    kind: Annotation | None, study: Study, labels: Sequence[str], level: float
) -> str:
    if kind is None:
        return ""
    choice("annotate", kind, Annotation)
    study.keys.pairs("reference", None)
    if kind == "logrank":
        return p_text(p_value_of(study), "Logrank p")
    return _hazard_ratios(study, labels, level)
