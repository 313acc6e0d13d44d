"""The table of a paper: each group's results and each comparison, as text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from icfid._checks import whole
from icfid._folding import of_any_cause
from icfid._inference.group import Group
from icfid._inference.question import Question
from icfid._inference.report import Report
from icfid._inference.tables import answer, answer_comparisons
from icfid._types import Pointwise, Quantity
from icfid._wording import NOT_KNOWN, p_text, with_limits

_NOT_REACHED = "not reached"
_ROW_NAMES = {
    "survival": "Event-free at",
    "cdf": "Cumulative incidence at",
    "rmst": "Restricted mean to",
    "time_lost": "Time lost to",
}


def counts_of(group: Group) -> list[str]:
    """Subjects, or else rows; and those known to have had the event."""
    counts = group.counts
    size = counts.intervals.n if counts.subjects is None else counts.subjects
    return [f"{count:,}" + " in all" * (not counts.are_own) for count in (size, counts.events)]


def cells_of(
    report: Report, digits: int, are_quantiles: bool = False, draws: float = 0
) -> list[str]:
    """A comparison of so many `draws` gets its p-value too. A model's are infinite."""
    cells = []
    for row, (estimate, low, high) in enumerate(
        zip(*(report[k] for k in ("estimate", "conf_low", "conf_high")), strict=True)
    ):
        # Where times are negative, a quantile may be unknown because it lies too early.
        is_late = are_quantiles and not np.isnan(low)
        cell = with_limits(estimate, low, high, digits, _NOT_REACHED if is_late else NOT_KNOWN)
        if cell.startswith(NOT_KNOWN) and not are_quantiles:
            cell = NOT_KNOWN
        elif draws:
            p_value = report["p_value"][row]
            # Where no draw lies on the other side, the true p-value may be far smaller.
            is_least = 0.001 <= p_value < 3 / (draws + 1)
            cell += (
                f"; p < {math.ceil(1000 * p_value) / 1000:g}"
                if is_least
                else f"; {p_text(p_value, 'p')}"
            )
        cells.append(cell)
    return cells


def _row_of_values(what: Quantity, at: float, quantity: str) -> str:
    if what == "quantile":
        return f"Median {quantity}" if at == 0.5 else f"{100 * at:g}% quantile of {quantity}"
    return {
        "survival": f"Share with {quantity} above {at:g}",
        "cdf": f"Share with {quantity} up to {at:g}",
        "rmst": f"Mean {quantity}, capped at {at:g}",
        "time_lost": f"Mean shortfall of {quantity} from {at:g}",
    }[what]


def _row_name(what: Quantity, at: float, unit: str | None) -> str:
    if what == "quantile":
        name = "Median time" if at == 0.5 else f"Time to {100 * at:g}% with the event"
        return name if unit is None else f"{name}, {unit}"
    return f"{_ROW_NAMES[what]} {at:g} {unit or ''}".rstrip()


@dataclass(frozen=True)
class Layout:
    """A checked request for a table. It needs no draws."""

    questions: list[Question]
    level: float
    digits: int

    @classmethod
    def checked(
        cls,
        times: ArrayLike | None,
        probs: ArrayLike | None,
        horizon: ArrayLike | None,
        level: float,
        interval: Pointwise | None,
        digits: int,
        *,
        has_causes: bool = False,
    ) -> "Layout":
        asked: dict[Quantity, ArrayLike | None] = {
            "quantile": probs,
            "cdf" if has_causes else "survival": times,
            "time_lost" if has_causes else "rmst": horizon,
        }
        questions = [
            Question.checked(k, at, level, interval) for k, at in asked.items() if at is not None
        ]
        return cls(questions, level, whole("digits", digits, 0, 15))

    def among_event_free(self, given: float | None) -> "Layout":
        return replace(self, questions=[one.among_event_free(given) for one in self.questions])

    def columns(
        self,
        groups: Sequence[Group],
        pairs: Sequence[tuple[int, int]],
        labels: Sequence[str],
        unit: str | None,
        quantity: str | None,
    ) -> dict[str, list[str]]:
        header = [f"Outcome ({100 * self.level:g}% CI)", *(label or "All" for label in labels)]
        header += [f"{labels[group]} minus {labels[base]}" for group, base in pairs]
        if len(set(header)) < len(header):
            raise ValueError(f"Two columns would have one name: {header}. Give other `labels`.")
        names = ["Rows" if groups[0].counts.subjects is None else "Subjects", "Events"]
        cells = [*map(counts_of, groups), *(["", ""] for _ in pairs)]
        if quantity is not None:
            names = ["Values", "Censored values"]
            for group, own in zip(groups, cells, strict=False):
                kinds = of_any_cause(group.counts.intervals).censoring()
                own[1] = f"{kinds.n - kinds.n_exact:,}"
        for question in self.questions:
            what, reports = question.estimand.name, answer(question, groups, 1)
            names += [
                _row_name(what, at, unit)
                if quantity is None
                else _row_of_values(what, at, quantity)
                for at in next(iter(reports[0].values()))
            ]
            found = [cells_of(report, self.digits, what == "quantile") for report in reports]
            if both := [(groups[k], groups[r]) for k, r in pairs]:
                is_modelled = question.interval == "smooth"
                for pair, report in zip(both, answer_comparisons(question, both), strict=True):
                    draws = math.inf if is_modelled else min(g.curves.draws for g in pair)
                    found.append(cells_of(report, self.digits, draws=draws))
            cells = [old + new for old, new in zip(cells, found, strict=True)]
        return dict(zip(header, [names, *cells], strict=True))
