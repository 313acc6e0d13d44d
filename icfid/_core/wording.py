"""Write numbers and small tables as a paper does."""

import html
import math
from collections.abc import Iterable, Sequence

NOT_KNOWN = "NE"  # not estimable
_NO_WIDTH = 1e-12  # it is rounding


def number_text(value: float, digits: int = 2, missing: str = NOT_KNOWN) -> str:
    if not math.isfinite(value):
        return missing
    return f"{value:z.{digits}f}" if abs(value) < 1e9 else f"{value:.2g}"


def with_limits(
    estimate: float, low: float, high: float, digits: int = 2, missing: str = NOT_KNOWN
) -> str:
    """Write "0.69 (0.56 to 0.82)"."""
    estimate_text, low_text, high_text = (
        number_text(v, digits, missing) for v in (estimate, low, high)
    )
    if low_text == high_text == missing:
        return estimate_text
    return f"{estimate_text} ({low_text} to {high_text})"


def decimals_for(widths: Iterable[float]) -> int:
    """Return two decimals, or as many as it takes for each interval to span three of the last."""
    least = min((width for width in widths if width > _NO_WIDTH), default=math.inf)
    return max(2, math.ceil(math.log10(3 / least))) if least < math.inf else 2


def ratio_text(estimate: float, low: float, high: float) -> str:
    """Write it with enough decimals that two digits of its interval's width show."""
    width = high - low
    digits = 1 - math.floor(math.log10(width)) if 0 < width < math.inf else 2
    return with_limits(estimate, low, high, min(max(digits, 2), 12))


def p_text(p_value: float, prefix: str = "") -> str:
    """Write a p-value; with a prefix, as "p = 0.03" or "p < 0.001"."""
    if math.isnan(p_value):
        return NOT_KNOWN
    if p_value < 0.001:
        return f"{prefix} < 0.001" if prefix else "<0.001"
    return f"{prefix} = " * bool(prefix) + f"{p_value:.{3 if p_value < 0.1 else 2}f}"


def family_title(families: Sequence[str], labels: Sequence[str]) -> str:
    """Name the one family, or each group's."""
    if len(set(families)) == 1:
        return f"{families[0][0].upper()}{families[0][1:]} family"
    return "; ".join(f"{label}: {family}" for label, family in zip(labels, families, strict=True))


def text_table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def html_table(caption: str, rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header. Notebooks are told not to read any cell as mathematics."""

    def line(tag: str, row: Sequence[str]) -> str:
        sides = ["left", *["right"] * (len(row) - 1)]
        cells = (
            f'<{tag} style="text-align:{side};padding:2px 10px">{html.escape(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    head = "".join(line("th", r) for r in rows[:1])
    body = "".join(line("td", r) for r in rows[1:])
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(caption)}</p>'
        f"<table><thead>{head}</thead><tbody>{body}</tbody></table></div>"
    )
