"""Register `.icfid` on Polars and pandas frames."""

import functools
import importlib.abc
import inspect
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import polars as pl

from icfid._core.types import Frame


def _as_method(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def method(self: Any, *arguments: Any, **keywords: Any) -> Any:
        return function(self._frame, *arguments, **keywords)

    # As a bound method it drops the first parameter, which is the frame.
    method.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return method


class _Accessor:
    """Each method is a function of `icfid`, with this frame as its first argument."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame


def _register_on(frame_type: type, register: Callable[[str], Any], accessor: type) -> None:
    """Replace the accessor of an earlier import quietly, as after a notebook's reload."""
    with warnings.catch_warnings():
        if getattr(getattr(frame_type, "icfid", None), "__module__", None) == __name__:
            warnings.simplefilter("ignore", UserWarning)
        register("icfid")(accessor)


def _register_on_pandas(pandas: ModuleType, accessor: type) -> None:
    _register_on(pandas.DataFrame, pandas.api.extensions.register_dataframe_accessor, accessor)


def _is_ours(finder: object) -> bool:
    # Not isinstance: after this module is reloaded, an older finder has an older class.
    return type(finder).__module__ == __name__


class _AfterPandasImport(importlib.abc.MetaPathFinder):
    """It registers once pandas is imported, so that those who never use it never wait for it."""

    def __init__(self, accessor: type) -> None:
        self._accessor = accessor

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname != "pandas":
            return None
        others = [f for f in sys.meta_path if not _is_ours(f) and hasattr(f, "find_spec")]
        specs = (finder.find_spec(fullname, path, target) for finder in others)
        spec = next((spec for spec in specs if spec is not None), None)
        if spec is not None and spec.loader is not None:
            spec.loader = _RegisteringLoader(spec.loader, self._accessor)
        return spec


class _RegisteringLoader(importlib.abc.Loader):
    def __init__(self, loader: importlib.abc.Loader, accessor: type) -> None:
        self._loader = loader
        self._accessor = accessor

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        if module.__spec__ is not None:
            module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register_on_pandas(module, self._accessor)


def register(functions: Sequence[Callable[..., Any]]) -> None:
    methods = {function.__name__: _as_method(function) for function in functions}
    accessor = type("Accessor", (_Accessor,), {"__doc__": _Accessor.__doc__, **methods})
    _register_on(pl.DataFrame, pl.api.register_dataframe_namespace, accessor)
    _register_on(pl.LazyFrame, pl.api.register_lazyframe_namespace, accessor)
    # The finder goes in first, so that an import on another thread cannot slip between the two.
    sys.meta_path[:] = [
        _AfterPandasImport(accessor),
        *(f for f in sys.meta_path if not _is_ours(f)),
    ]
    if sys.modules.get("pandas") is not None:
        # If another thread is still importing it, this waits.
        _register_on_pandas(importlib.import_module("pandas"), accessor)
