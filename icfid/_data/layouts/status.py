"""Read a column of test results or flags as true, false or missing. A coding is never guessed."""

import math
import re
from typing import Any, Literal

import numpy as np

from icfid._core.errors import DataError, DataWarning, listed, warn
from icfid._data.columns.labels import as_seen, is_missing, spell
from icfid._data.columns.values import parse_number
from icfid._data.frames.opening import plain
from icfid._data.frames.table import Name

_BOOLEAN_TEXT = {"true": 1.0, "false": 0.0}
_FLAG_TEXT = {"y": 1.0, "yes": 1.0, "n": 0.0, "no": 0.0, "=": 0.0}
_CENSORING_FLAG = re.compile(
    r"(?<!un)(?<!not)(?<!non)(?<!not_)(?<!non_)(censor|cnsr|cens(?![a-z]))"
)
_DETECTED = re.compile(r"(is|was|has)?(detect(ed|s|ion|able)?|quantified|measured)(flag|yn|ind)?")
_BEYOND = {"non", "not", "no", "un", "nd", "below", "above", "under", "over", "limit", "lod", "lt"}
_COMPETING = (
    " If the values are competing causes, list them all, as in `event_value=[1, 2]`, and give the "
    "column as `cause=` to tell them apart."
)


def _meaning(value: Any) -> Any:
    """Reduce a value to a number if it is one, else to its bare text. None if it is missing."""
    if is_missing(value):
        return None
    if isinstance(value, bool | np.bool_):
        return float(value)
    if isinstance(value, str):
        value = _BOOLEAN_TEXT.get(value.strip().lower(), value.strip())
    number = parse_number(value)
    return value if number is None else number


def _default_events(name: Name, present: set[Any], shown: str) -> set[Any]:
    if plain(name) == "cnsr":
        warn(
            f"Column {name!r} is read as in CDISC ADaM: 0 is the event, and any higher value is "
            "censored. Give `event_value=0` to confirm that, or another value to change it.",
            DataWarning,
        )
        return {0.0}
    if not present <= {0.0, 1.0}:
        remedy = "Say which value is the event: for R's 1/2 coding, `event_value=2`."
        if len(present) > 2:
            remedy = f"Recode it, or say which values are events.{_COMPETING}"
        raise DataError(f"Column {name!r} must be boolean or 0/1, but it holds {shown}.\n{remedy}")
    if _CENSORING_FLAG.search(plain(name)):
        raise DataError(
            f"Column {name!r} is named as a censoring flag.\nIf 1 or true means censored, give "
            "`event_value=0`. If it means the event, give `event_value=1`."
        )
    return {1.0}


def _meanings(given: Any) -> set[Any]:
    """Return those of one value, or of a list of them."""
    several = isinstance(given, list | tuple | set | frozenset | np.ndarray)
    return set(map(_meaning, given if several else [given]))


def _are_misspelt(others: set[Any], named: set[Any]) -> bool:
    def loosely(meanings: set[Any]) -> set[str]:
        return {as_seen(meaning).casefold().rstrip(".,;:") for meaning in meanings}

    return bool(loosely(others) & loosely(named))


def names_a_blank(given: Any) -> bool:
    return None in _meanings(given)


def read_status(
    name: Name,
    distinct: list[Any],
    event_value: Any,
    exact_value: Any = None,
    free_value: Any = None,
) -> list[float]:
    """For each distinct value, return 1 for the event, 0 for none, and NaN for no result."""
    meanings = [_meaning(value) for value in distinct]
    present = {meaning for meaning in meanings if meaning is not None}
    shown = listed([spell(value) for value in distinct], 8)
    dated = set() if exact_value is None else _meanings(exact_value)
    free = set() if free_value is None else _meanings(free_value)
    if event_value is not None:
        events = _meanings(event_value) | dated
    elif dated and len(present - dated - free) < 2 and not present - dated - free <= {1.0}:
        events = dated
    else:
        events = _default_events(name, present - dated - free, shown) | dated
    others = present - events
    # A censoring flag may number the reasons for censoring.
    are_reasons = (
        events == {0.0}
        and _CENSORING_FLAG.search(plain(name))
        and all(isinstance(x, float) and x > 0 for x in others)
    )
    if free & events:
        raise ValueError("A status cannot be both an event and `event_free_value`.")
    are_unclear = others - free if free else len(others) > 1 and not are_reasons
    if _are_misspelt(others, events) or are_unclear:
        strays = [spell(v) for v, m in zip(distinct, meanings, strict=True) if m in others - free]
        raise DataError(
            f"Besides the events, column {name!r} holds {listed(strays, 8)}.\nCorrect any "
            "misspelling. If each means no event, list them in `from_visits` as "
            f"`event_free_value=[{', '.join(strays[:8])}]`, or in `from_right_censored` as "
            "`censored_value`; or make the column a boolean."
            f"{_COMPETING * all(isinstance(x, float) for x in present)}"
        )
    if event_value is not None and others and not present & events:
        warn(
            f"No row of {name!r} has event_value={event_value!r}: it holds only {shown}. So nobody "
            "has had the event.",
            DataWarning,
        )
    return [math.nan if meaning is None else float(meaning in events) for meaning in meanings]


def read_exactness(name: Name, distinct: list[Any], exact_value: Any) -> list[float]:
    """For each distinct value, return 1 if its row gives the event's own time, and otherwise 0."""
    dated = _meanings(exact_value)
    are_dated = [float(_meaning(value) in dated - {None}) for value in distinct]
    if dated and not any(are_dated):
        warn(
            f"No row of {name!r} has exact_value={exact_value!r}: it holds "
            f"{listed([spell(value) for value in distinct], 8)}. So no event has its own date.",
            DataWarning,
        )
    return are_dated


def read_vital_status(
    name: Name, distinct: list[Any], death_value: Any, alive_value: Any
) -> tuple[list[Any], list[float]]:
    """Return the visits' results, with None for the other values; and which values are deaths."""
    meanings = [_meaning(value) for value in distinct]
    deaths = _meanings(death_value)
    vital = deaths | _meanings(alive_value)
    shown = listed([spell(value) for value in distinct], 8)
    if _are_misspelt({*meanings} - vital - {None}, vital - {None}):
        raise DataError(
            f"Column {name!r} writes `death_value` or `alive_value` in another way too: it holds "
            f"{shown}.\nCorrect the spelling, or list every one."
        )
    if not deaths & {*meanings}:
        problem = f"No row of {name!r} has death_value={death_value!r}: it holds {shown}."
        warn(f"{problem} So nobody has died.", DataWarning)
    results = [None if k in vital else value for value, k in zip(distinct, meanings, strict=True)]
    return results, [math.nan if k is None else float(k in deaths) for k in meanings]


def read_censoring(name: Name, distinct: list[Any], censored_value: Any) -> list[float]:
    """Do as `read_status` does, where some values mean no event, and each other one is a cause."""
    meanings = [_meaning(value) for value in distinct]
    censored = _meanings(censored_value)
    causes = {*meanings} - censored - {None}
    shown = listed([spell(v) for v in distinct], 8)
    if _are_misspelt(causes, censored):
        raise DataError(
            f"Column {name!r} writes censored_value={censored_value!r} in another way too, which "
            f"would be a cause: it holds {shown}.\nCorrect the spelling, or list every one."
        )
    if len(causes) > 1 and _CENSORING_FLAG.search(plain(name)):
        problem = (
            f"Column {name!r} is named as a censoring flag, in which 0 is the event and each "
            f"higher value is a reason for censoring. It holds {shown}, and censored_value="
            f"{censored_value!r} makes {len(causes)} of them events."
        )
        remedy = "For such a flag, give `event_value=0`. If it holds causes, rename it."
        if plain(name) == "cnsr":
            raise DataError(f"{problem}\n{remedy}")
        warn(f"{problem} {remedy}", DataWarning)
    if None not in censored and not censored.intersection(meanings):
        warn(
            f"No row of {name!r} has censored_value={censored_value!r}: it holds {shown}. So "
            "everyone has had an event.",
            DataWarning,
        )
    return [math.nan if meaning is None else float(meaning in causes) for meaning in meanings]


def read_flag(name: Name, distinct: list[Any], sign: Literal["<", ">"]) -> list[float]:
    """For each distinct value, return 1 if it says beyond the limit, 0 if not, and NaN if blank."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())
    if any(map(_DETECTED.fullmatch, words)) and not _BEYOND.intersection(words):
        raise DataError(
            f"Column {name!r} is named as if true meant measured, but true must mean beyond the "
            "limit.\nIf it means measured, negate it. Either way, rename it."
        )
    known: dict[Any, float] = {
        None: math.nan,
        0.0: 0.0,
        1.0: 1.0,
        "<": 0.0,
        ">": 0.0,
        sign: 1.0,
        **_FLAG_TEXT,
    }
    meanings = [m.lower() if isinstance(m, str) else m for m in map(_meaning, distinct)]
    if unknown := [spell(v) for v, m in zip(distinct, meanings, strict=True) if m not in known]:
        raise DataError(
            f"Column {name!r} must be a flag, but it holds {listed(unknown)}.\nA flag is boolean, "
            "0/1, Y/N, or one of '<', '=' and '>'."
        )
    return [known[meaning] for meaning in meanings]
