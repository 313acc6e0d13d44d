"""A missing cell has one meaning, for times, results and ids alike."""

from collections.abc import Sequence

from icfid._frames.table import is_null

_MISSING_TEXT = frozenset({"", ".", "na", "nan"})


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
