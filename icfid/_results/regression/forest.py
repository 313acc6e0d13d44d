"""Lay out a forest plot: each ratio in its order, with the reference level of each category."""

from collections.abc import Iterator, Mapping

import numpy as np

from icfid._core.errors import listed
from icfid._core.types import BoolArray, Labels
from icfid._data.columns.labels import shown
from icfid._data.columns.variables import Variable
from icfid._data.design.plain import Design
from icfid._likelihood.model_frame import ModelFrame
from icfid._results.regression.coefficients import Coefficients

_FEW = 10  # values of a number, for it to count as levels
_NO_RATIO = {"estimate": 1.0, "conf_low": np.nan, "conf_high": np.nan, "p_value": np.nan}


def _renamed(frame: ModelFrame, given: Labels, references: set[str]) -> Mapping[str, object]:
    """Return the labels that the caller gave, by coefficient or reference level."""
    names = frame.design.names
    if not names:
        raise ValueError("The model has no covariates, so there is no hazard ratio to draw.")
    if given is None:
        return {}
    if isinstance(given, Mapping):
        if unknown := [repr(term) for term in given if term not in {*names, *references}]:
            raise ValueError(f"`labels` names {listed(unknown)}. The terms are {names}.")
        return given
    if isinstance(given, str) or len(given) != len(names):
        raise ValueError(f"`labels` must be a mapping, or a list of {len(names)} names.")
    return dict(zip(names, given, strict=True))


def _reference_of(variable: Variable, marks: BoolArray) -> tuple[str, str] | None:
    """Name the level of the rows that none of a category's columns marks, if there is one."""
    level = variable.only_value(np.asarray(~marks.any(axis=1)))
    return None if level is None else (str(variable.name), shown(level))


def _where_it_holds(design: Design, term: str, is_marked: BoolArray) -> tuple[str, BoolArray]:
    """A term's ratio holds where its interactions are 0. Say where, and mark those rows."""
    conditions: dict[str, None] = {}
    holds = np.ones(len(is_marked), bool)
    of_term = {variable.name for variable in design.reads[term]}
    for interaction, factors in design.modifiers[term].items():
        others = [
            variable for variable in design.reads[interaction] if variable.name not in of_term
        ]
        if len(factors) > 1:  # it is 0 wherever a simpler interaction is
            continue
        is_elsewhere = np.asarray(is_marked[:, design.terms[interaction]].any(axis=1))
        is_elsewhere |= ~is_marked[:, design.terms[term]].any(axis=1)
        level = _reference_of(others[0], is_elsewhere[:, None]) if len(others) == 1 else None
        if level is None or (others[0].levels is None and np.unique(others[0].values).size > _FEW):
            conditions[f"{factors[0]} = 0"] = None
        else:
            conditions[" = ".join(level)] = None
            holds &= others[0].values == others[0].values[is_elsewhere.argmin()]
    return f", at {' and '.join(conditions)}" if conditions else "", holds


def _entries(
    frame: ModelFrame, given: Labels
) -> Iterator[tuple[str, int | None, BoolArray | None]]:
    """Yield each line's label, its coefficient, and the rows of its level."""
    design = frame.design
    is_marked = frame.rows.covariates != 0
    references = {
        term: _reference_of(variable, is_marked[:, design.terms[term]])
        for term, variable in design.categories.items()
    }
    renamed = _renamed(frame, given, {"=".join(base) for base in references.values() if base})
    words = design.in_words
    for term, columns in design.terms.items():
        where, holds = _where_it_holds(design, term, is_marked)
        if reference := references.get(term):
            label = renamed.get("=".join(reference), ": ".join(reference) + where)
            yield str(label), None, holds & ~is_marked[:, columns].any(axis=1)
        for k in columns:
            label = renamed.get(design.names[k], words[k] + where)
            yield str(label), k, holds & is_marked[:, k] if reference else None


def forest_lines(
    coefficients: Coefficients, labels: Labels, level: float
) -> list[dict[str, object]]:
    frame = coefficients.frame
    cohort = frame.cohort
    entries: list[tuple[str, int | None, BoolArray | None]] = []
    for label, column, members in _entries(frame, labels):
        own = [(k, line) for k, line in enumerate(coefficients.lines) if line.column == column]
        entries += [(line.named(label), k, None if own[1:] else members) for k, line in own]
        entries += [(label, None, members)] * (column is None)
    size = len(coefficients.lines)
    ratios = coefficients.ratios(level)
    lines = []
    labels_in_order = iter(coefficients.by_key([label for label, _, _ in entries]))
    for part in range(len(coefficients.keys.values)):
        is_in_part = frame.rows.stratum == part if frame.is_grouped else True
        is_event = frame.is_event(None if cohort.cause is None else part)
        no_effect = {"estimate": float(coefficients.are_ratios)}
        for _, k, members in entries:
            line: dict[str, object] = {"label": next(labels_in_order), "is_reference": k is None}
            line["counts"] = ""
            if members is not None:
                subjects = frame.subjects_in(np.flatnonzero(members & is_in_part))
                events = f"{cohort.subjects @ (members & is_in_part & is_event):,.0f}"
                line["counts"] = events if subjects is None else f"{events} / {subjects:,}"
            ratio = {name: ratios[name][part * size + (k or 0)] for name in _NO_RATIO}
            lines.append(line | (_NO_RATIO | no_effect if k is None else ratio))
    return lines
