"""SQL for a DuckDB relation, whose types do not survive translation."""

from collections.abc import Mapping, Sequence
from typing import Any

_MICROSECONDS_IN = {
    "year": 31_557_600_000_000,
    "month": 2_629_800_000_000,
    "day": 86_400_000_000,
    "hour": 3_600_000_000,
    "minute": 60_000_000,
    "microseconds": 1,  # this part includes the seconds
}


def _types(relation: Any) -> dict[str, Any]:
    return dict(zip(relation.columns, relation.types, strict=True))


def _replaced(relation: Any, expressions: Mapping[str, str]) -> Any:
    return relation.project(", ".join(f"{expressions.get(c, c)} AS {c}" for c in relation.columns))


def renamed(relation: Any, places: Sequence[int], names: Sequence[str]) -> Any:
    """Select by position, so that a name is only ever quoted, never parsed."""
    quoted = ('"' + name.replace('"', '""') + '"' for name in names)
    pairs = zip(places, quoted, strict=True)
    return relation.project(", ".join(f"#{place + 1} AS {name}" for place, name in pairs))


def enum_orders(relation: Any) -> dict[str, list[str]]:
    return {
        name: kind.children[0][1] for name, kind in _types(relation).items() if kind.id == "enum"
    }


def with_open_ends(relation: Any, left: str, right: str) -> Any:
    """An infinite date is an open end."""
    types = _types(relation)
    return _replaced(
        relation,
        {
            name: f"nullif({name}, '{infinity}'::{types[name]})"
            for name, infinity in ((left, "-infinity"), (right, "infinity"))
            if types[name].id.startswith(("date", "timestamp"))
        },
    )


def intervals_as_microseconds(relation: Any) -> tuple[Any, list[str]]:
    """Polars cannot import an interval, and DuckDB's own total would count a month as 30 days."""
    names = [name for name, kind in _types(relation).items() if kind.id == "interval"]
    totals = {
        name: " + ".join(
            f"datepart('{part}', {name}) * {k}" for part, k in _MICROSECONDS_IN.items()
        )
        for name in names
    }
    return _replaced(relation, totals), names
