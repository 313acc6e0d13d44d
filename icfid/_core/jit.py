"""Compile kernels with Numba, and cache them safely."""

import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from icfid._core.errors import someone_is_watching

Function = TypeVar("Function", bound=Callable[..., Any])


def _digest_of_source() -> str:
    """Compiled code also holds constants and the layout of tuples from files with no kernel."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


_DIGEST = _digest_of_source()
# Kernels are plain loops that allocate nothing. Without reference counts and the rewriting of array
# expressions they compile faster.
_SHORT_CUTS = {"no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": False}


def _short_cuts_on_offer() -> dict[str, bool]:
    """They are private to Numba. Without them a kernel compiles more slowly, and gives the same."""
    known = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return {name: value for name, value in _SHORT_CUTS.items() if hasattr(known, name)}


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, **_short_cuts_on_offer()}


@functools.cache
def _say_once_that_it_compiles() -> None:
    if someone_is_watching():
        print("icfid is compiling, which takes a few seconds after installing.", file=sys.stderr)


class _ForgivingCache:
    """This wraps Numba's cache of a kernel. If that is damaged or full, the kernel is compiled."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = self._cache.load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            compiled = None
            with suppress(OSError):
                self._cache.flush()
        if compiled is None:
            _say_once_that_it_compiles()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            self._cache.save_overload(signature, compiled)


def entry(function: Function) -> Function:
    """Compile, on first use, a kernel that Python calls. It runs without the GIL."""
    # Numba keys its cache on the kernel's own file, so a change to a kernel that it calls in
    # another file would go unseen. The name is part of the key.
    function.__qualname__ += f"_{_DIGEST}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # no folder can be written
            dispatcher.enable_caching()
        # The cache is private to Numba too. Without it, Numba's own is used as it is.
        if hasattr(cache := getattr(dispatcher, "_cache", None), "load_overload"):
            dispatcher._cache = _ForgivingCache(cache)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Mark a function that kernels call. Called from Python, it runs as plain Python."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def reduction(function: Function) -> Function:
    """Mark a `kernel` whose sums may be reordered, so that they vectorise."""
    return cast(Function, register_jitable(fastmath={"reassoc"}, **_OPTIONS)(function))
