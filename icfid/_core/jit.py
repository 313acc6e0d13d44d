"""Compile kernels with Numba, and cache them."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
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


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, **_SHORT_CUTS}


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """It says once that icfid compiles. Numba reports no event for a kernel that it has cached."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        if (
            _DIGEST in repr(started.data["dispatcher"])
            and not self.has_spoken
            and someone_is_watching()
        ):
            print(
                "icfid is compiling, which takes a few seconds after installing.", file=sys.stderr
            )
            self.has_spoken = True

    def on_end(self, _: Any) -> None: ...


event.register("numba:compile", _FirstCompilation())


def entry(function: Function) -> Function:
    """Compile, on first use, a kernel that Python calls. It runs without the GIL."""
    # Numba keys its cache on the kernel's own file, so a change to a kernel that it calls in
    # another file would go unseen. The name is part of the key.
    function.__qualname__ += f"_{_DIGEST}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # no folder can be written
            dispatcher.enable_caching()
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Mark a function that kernels call. Called from Python, it runs as plain Python."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def reduction(function: Function) -> Function:
    """Mark a `kernel` whose sums may be reordered, so that they vectorise."""
    return cast(Function, register_jitable(fastmath={"reassoc"}, **_OPTIONS)(function))
