"""Spell keys and ids, and catch the slips that would split one of them in two."""

import datetime as dt
import math
import numbers
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from icfid._core.errors import DataError, DataWarning, listed, warn
from icfid._data.frames.table import is_null

BLANK = "(blank)"
_MISSING_TEXT = frozenset({"", ".", "na", "nan"})


def spell(value: Any) -> str:
    """Write a key so that it is the same in every library and dtype."""
    if is_null(value):
        return "null"
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, numbers.Real | Decimal):
        whole = math.isfinite(value) and value == math.floor(value)
        return str(math.floor(value)) if whole else repr(float(value))
    if isinstance(value, dt.datetime):
        if value.tzinfo is not None:
            return value.astimezone(dt.UTC).isoformat()
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds()} s"
    return repr(str(value)) if isinstance(value, str) else str(value)


def shown(label: Any) -> str:
    """Return how legends and tables write it."""
    return (label if label.strip() else BLANK) if isinstance(label, str) else spell(label)


def _is_set_apart(character: str) -> bool:
    return unicodedata.decomposition(character).startswith(("<su", "<fraction", "<circle"))


def as_seen(value: Any) -> str:
    """Return what a reader sees of a label: not its dtype, its spacing or its Unicode form."""
    text = value if isinstance(value, str) else spell(value)
    if not (text.isascii() and text.isprintable()):
        # A raised or lowered digit is seen, though this normal form would level it.
        parts = (c if _is_set_apart(c) else unicodedata.normalize("NFKC", c) for c in text)
        normal = unicodedata.normalize("NFC", "".join(parts))
        text = "".join(
            c for c in normal if c.isspace() or unicodedata.category(c) not in ("Cf", "Cc")
        )
    return " ".join(text.split())


def look_alikes(distinct: Iterable[Any]) -> list[list[Any]]:
    """Return the sets of labels that look the same, but perhaps for case or a final stop."""
    alike = defaultdict(list)
    for value in distinct:
        alike[as_seen(value).casefold().rstrip(".,;:") or value].append(value)
    return [values for values in alike.values() if len(values) > 1]


def _difference(values: list[Any]) -> str:
    if not all(isinstance(value, str) for value in values):
        return "in that some are text and some are not"
    if len({value.strip() for value in values}) < len(values):
        return "in the spaces around them"
    return "in spacing or in characters that look the same"


def check_labels(name: object, distinct: list[Any], labels: str, things: str) -> None:
    """`labels` and `things` are "keys" and "groups", or "ids" and "subjects"."""
    if not any(isinstance(value, str) for value in distinct):
        return
    by_case = []
    for values in look_alikes(distinct):
        shown = listed([ascii(value) for value in values])
        if len(set(map(as_seen, values))) < len(values):
            raise DataError(
                f"Column {name!r} has {labels} that differ only {_difference(values)}: {shown}.\n"
                f"Write them alike, or these would be separate {things}."
            )
        by_case.append(shown)
    if by_case:
        warn(
            f"Column {name!r} has {labels} that differ only in case or in a final stop: "
            f"{'; '.join(by_case[:3])}. They are separate {things}.",
            DataWarning,
        )


def is_missing(value: object) -> bool:
    """Return whether it is null, or text that statistical packages write for null."""
    if isinstance(value, str):
        return value.strip().strip("\u200b\ufeff").lower() in _MISSING_TEXT
    return is_null(value)


def missing_ids(distinct: Sequence[object]) -> list[bool]:
    """Among names, NA and Nan are somebody. Among numbers or other blanks, they are nobody."""
    missing = list(map(is_missing, distinct))
    texts = [
        (str(value).strip(), blank)
        for value, blank in zip(distinct, missing, strict=True)
        if not is_null(value)
    ]
    others = [text for text, blank in texts if not blank]
    are_numbers = others and all(text.removesuffix(".0").isdigit() for text in others)
    if are_numbers or any(blank and not text.isalpha() for text, blank in texts):
        return missing
    return list(map(is_null, distinct))
