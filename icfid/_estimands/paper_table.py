"""Write the table of a paper, with each group's results and each comparison as text."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from icfid._core.checks import whole
from icfid._core.folding import of_any_cause
from icfid._core.wording import NOT_KNOWN, decimals_for, p_text, with_limits
from icfid._estimands.estimands import ESTIMANDS, Quantity
from icfid._estimands.group import OUTSIDE_BACKGROUND, Group, Report
from icfid._estimands.question import Question
from icfid._estimands.tables import Pair

_NOT_REACHED = "not reached"
_ROW_NAMES = {
    "survival": "Event-free at",
    "cdf": "Cumulative incidence at",
    "rmst": "Restricted mean to",
    "time_lost": "Time lost to",
}


def _count_text(group: Group, count: int) -> str:
    return f"{count:,}" + " in all" * (not group.counts.are_own)


def counts_of(group: Group) -> list[str]:
    """Return subjects, or else rows; and those known to have had the event."""
    counts = group.counts
    size = counts.intervals.n if counts.subjects is None else counts.subjects
    return [_count_text(group, count) for count in (size + counts.unfollowed, counts.events)]


def digits_of(reports: Sequence[Report]) -> list[int]:
    """Return the decimals of each row, which show the width of every interval in it."""
    widths = np.transpose([report["conf_high"] - report["conf_low"] for report in reports])
    return list(map(decimals_for, widths))


def cells_of(
    report: Report, digits: Sequence[int], are_quantiles: bool = False, draws: int = 0
) -> list[str]:
    """Write each row as text. A comparison gets its p-value too, which may be from `draws`."""
    cells = []
    for row, (estimate, low, high) in enumerate(
        zip(*(report[k] for k in ("estimate", "conf_low", "conf_high")), strict=True)
    ):
        # Where times are negative, a quantile may be unknown because it lies too early.
        is_late = are_quantiles and not np.isnan(low)
        cell = with_limits(estimate, low, high, digits[row], _NOT_REACHED if is_late else NOT_KNOWN)
        if cell.startswith(NOT_KNOWN) and not are_quantiles:
            cell = NOT_KNOWN
        elif "p_value" in report:
            p_value = report["p_value"][row]
            # Where no draw lies on the other side, the true p-value may be far smaller.
            is_least = draws and 0.001 <= p_value < 3 / (draws + 1)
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
class PaperTable:
    """This is a checked request for a table. `curve` asks for the curve that it summarises."""

    curve: Question
    questions: list[Question]
    digits: int | None
    quantity: str | None

    @classmethod
    def checked(cls, curve: Question, asked: Mapping[str, Any]) -> "PaperTable":
        """`asked` holds the keywords of `table`."""
        area: Quantity = "time_lost" if curve.estimand.rises_with_events else "rmst"
        questions = [
            Question.checked(what, at, curve.level, curve.interval, curve.given).contrasting(
                curve.contrast
            )
            for what in ("quantile", curve.estimand.name, area)
            if (at := asked[str(ESTIMANDS[what].argument)]) is not None
        ]
        digits = None if asked["digits"] is None else whole("digits", asked["digits"], 0, 15)
        return cls(curve, questions, digits, asked["quantity"])

    def header(self, labels: Sequence[str], pairs: Sequence[Pair]) -> list[str]:
        header = [f"Outcome ({100 * self.curve.level:g}% CI)", *(name or "All" for name in labels)]
        header += [self.curve.pair_in_words(labels[group], labels[base]) for group, base in pairs]
        if len(set(header)) < len(header):
            raise ValueError(f"Two columns would have one name: {header}. Give other `labels`.")
        return header

    def columns(
        self,
        groups: Sequence[Group],
        pairs: Sequence[Pair],
        answers: Sequence[Sequence[Report]],
        unit: str | None,
    ) -> list[list[str]]:
        """Write each question's `answers`, which are those of the groups and then of the pairs."""
        names = ["Rows" if groups[0].counts.subjects is None else "Subjects", "Events"]
        cells = [*map(counts_of, groups), *(["", ""] for _ in pairs)]
        draws = [0] * len(groups) + [min(groups[k].draws for k in pair) for pair in pairs]
        if self.quantity is not None:
            names = ["Values", "Censored values"]
            for group, column in zip(groups, cells, strict=False):
                kinds = of_any_cause(group.counts.intervals).censoring()
                column[1] = f"{kinds.n - kinds.n_exact:,}"
        if any(group.counts.unfollowed for group in groups):
            names.insert(1, "No follow-up" if self.quantity is None else "Missing values")
            for column, group in zip_longest(cells, groups):
                column.insert(1, _count_text(group, group.counts.unfollowed) if group else "")
        if groups[0].family is not None:
            names.append("Family")
            for column, group in zip_longest(cells, groups):
                column.append("" if group is None else str(group.family))
        for question, reports in zip(self.questions, answers, strict=True):
            what = question.estimand.name
            among = f", of {OUTSIDE_BACKGROUND}" * (what == "quantile" and groups[0].has_background)
            names += [
                (
                    _row_name(what, at, unit)
                    if self.quantity is None
                    else _row_of_values(what, at, self.quantity)
                )
                + among
                for at in next(iter(reports[0].values()))
            ]
            digits = digits_of(reports)
            digits = digits if self.digits is None else [self.digits] * len(digits)
            for column, report, size in zip(cells, reports, draws, strict=True):
                are_quantiles = what == "quantile" and "p_value" not in report
                column += cells_of(report, digits, are_quantiles, size)
        return [names, *cells]
