"""The package's error and warnings, and the wording that they share."""

import importlib
import inspect
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DataError(ValueError):
    """The data cannot be read as interval-censored times."""


class DataWarning(UserWarning):
    """Rows were left out, or the data look unlike what was meant."""


class ConvergenceWarning(UserWarning):
    """An iteration stopped at its cap before it met its test."""


class InterpolationWarning(UserWarning):
    """A value owes most of its precision to a straight line drawn between visits."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the caller's own line, however deep in the package we are."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def only_advising() -> Iterator[None]:
    """Look at a column that the caller did not name. Whatever it holds must not stop their call."""
    try:
        yield
    except (Warning, KeyboardInterrupt, SystemExit):  # the caller may make warnings into errors
        raise
    except BaseException:  # a panic in Polars is no `Exception`
        return


def can_write_messages() -> bool:
    return hasattr(sys.stderr, "write") and not getattr(sys.stderr, "closed", False)


def someone_is_watching() -> bool:
    """Return whether messages go to a terminal or a notebook."""
    is_terminal = getattr(sys.stderr, "isatty", bool)
    return can_write_messages() and ("ipykernel" in sys.modules or bool(is_terminal()))


def counted(count: int, singular: str, plural: str) -> str:
    """Write "1 row has" or "3 rows have"."""
    return f"{count:,} {singular if count == 1 else plural}"


def shortened(text: str, most: int = 200) -> str:
    """A cell can hold megabytes."""
    return text if len(text) <= most else f"{text[: most // 3]}... ({len(text):,} characters)"


def listed(items: list[str], most: int = 5) -> str:
    """Join the first few items, and count the others."""
    others = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(shortened, items[:most])) + others


def import_extra(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"{purpose} needs {package}: run `pip install {package}`.") from error
