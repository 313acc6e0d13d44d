"""Lay out a forest plot: each ratio in its order, with the reference level of each category."""

from collections.abc import Iterator, Mapping

import numpy as np

from icfid._columns.labels import shown
from icfid._columns.variables import Variable
from icfid._errors import listed
from icfid._regression.coefficients import Coefficients
from icfid._regression.scenarios import Scenarios
from icfid._types import BoolArray, Labels

_NO_RATIO = {"estimate": 1.0, "conf_low": np.nan, "conf_high": np.nan, "p_value": np.nan}


def _labels(scenarios: Scenarios, given: Labels, references: set[str]) -> list[str]:
    design = scenarios.design
    if not design.names:
        raise ValueError("The model has no covariates, so there is no hazard ratio to draw.")
    words = dict(zip(design.names, design.in_words, strict=True))
    if isinstance(given, Mapping):
        if unknown := [repr(term) for term in given if term not in {*words, *references}]:
            raise ValueError(f"`labels` names {listed(unknown)}. The terms are {list(words)}.")
        given = [given.get(term, own) for term, own in words.items()]
    elif given is not None and (isinstance(given, str) or len(given) != len(words)):
        raise ValueError(f"`labels` must be a mapping, or a list of {len(words)} names.")
    return list(map(str, words.values() if given is None else given))


def _reference_of(variable: Variable, marks: BoolArray) -> tuple[str, str] | None:
    """Name the level of the rows that none of a category's columns marks, if there is one."""
    own = np.unique(variable.values[~marks.any(axis=1)])
    if own.size != 1:
        return None
    level = own[0].item() if variable.levels is None else variable.levels[own[0]]
    return str(variable.name), shown(level)


def _entries(
    scenarios: Scenarios, given: Labels
) -> Iterator[tuple[str, int | None, BoolArray | None]]:
    """Yield each line's label, its coefficient, and the rows of its level."""
    terms, is_marked = scenarios.design.terms, scenarios.covariance.model.rows.covariates != 0
    references = {
        term: _reference_of(variable, is_marked[:, terms[term]])
        for term, variable in scenarios.design.categories.items()
    }
    labels = _labels(scenarios, given, {"=".join(own) for own in references.values() if own})
    renamed = given if isinstance(given, Mapping) else {}
    for term, columns in terms.items():
        if reference := references.get(term):
            label = renamed.get("=".join(reference), ": ".join(reference))
            yield str(label), None, ~is_marked[:, columns].any(axis=1)
        for k in columns:
            yield labels[k], k, is_marked[:, k] if reference else None


def forest_lines(
    coefficients: Coefficients, labels: Labels, level: float
) -> list[dict[str, object]]:
    scenarios, cohort = coefficients.scenarios, coefficients.scenarios.cohort
    entries, names = list(_entries(scenarios, labels)), scenarios.design.names
    ratios, lines = coefficients.ratios(level), []
    for c, cause in enumerate([None] if cohort.causes is None else cohort.causes.labels(None)):
        is_event = cohort.right < np.inf if cohort.cause is None else cohort.cause == c + 1
        for label, k, members in entries:
            line: dict[str, object] = {"label": label if cause is None else f"{cause}: {label}"}
            line |= {"is_reference": k is None, "counts": ""}
            if members is not None:
                subjects = scenarios.subjects_in(np.flatnonzero(members))
                events = f"{cohort.subjects @ (members & is_event):,.0f}"
                line["counts"] = events if subjects is None else f"{events} / {subjects:,}"
            own = {name: ratios[name][c * len(names) + (k or 0)] for name in _NO_RATIO}
            lines.append(line | (_NO_RATIO if k is None else own))
    return lines
