"""The one meaning of a missing cell, for times, results and ids alike."""

import math
from decimal import Decimal

import numpy as np

_MISSING_TEXT = frozenset({"", ".", "na", "nan"})
_NULL_TYPES = ("NAType", "NaTType", "StataMissingValue")


def is_null(value: object) -> bool:
    """Whether a library itself says that there is no value."""
    if isinstance(value, float | np.floating | Decimal):
        return math.isnan(value)
    return value is None or type(value).__name__ in _NULL_TYPES


def is_missing(value: object, *, is_id: bool = False) -> bool:
    """Null, or text that statistical packages write for it. An id may be the initials NA."""
    if isinstance(value, str):
        text = value.strip().strip("\u200b\ufeff").lower()
        return text in _MISSING_TEXT and not (is_id and text.isalpha())
    return is_null(value)
