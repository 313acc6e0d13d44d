"""The release's number. A pickled result opens only in the release that made it."""

import pickle
from typing import Any, Self

VERSION = "0.7.0"


def _refusal(release: str) -> pickle.UnpicklingError:
    return pickle.UnpicklingError(
        f"This result was pickled by {release}, and this is icfid {VERSION}. Its inner parts may "
        "differ. Fit it again, or open it with that release and save its tables."
    )


def _opened(kind: type, version: str) -> object:
    if version != VERSION:
        raise _refusal(f"icfid {version}")
    return object.__new__(kind)


class OfOneRelease:
    """Its release is checked before any of its parts is read."""

    def __new__(cls, *parts: Any) -> Self:
        if not parts:  # as a pickle that names no release makes it
            raise _refusal("an earlier release")
        return super().__new__(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, (type(self), VERSION), vars(self)
