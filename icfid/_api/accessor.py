"""Register `.icfid` on Polars and pandas frames."""

import functools
import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import polars as pl
import wrapt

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


def register(functions: Sequence[Callable[..., Any]]) -> None:
    methods = {function.__name__: _as_method(function) for function in functions}
    accessor = type("Accessor", (_Accessor,), {"__doc__": _Accessor.__doc__, **methods})
    _register_on(pl.DataFrame, pl.api.register_dataframe_namespace, accessor)
    _register_on(pl.LazyFrame, pl.api.register_lazyframe_namespace, accessor)

    def on_pandas(_: object) -> None:
        import pandas  # which waits, if another thread is still importing it

        _register_on(pandas.DataFrame, pandas.api.extensions.register_dataframe_accessor, accessor)

    # Those who never use pandas never wait for it to be imported.
    wrapt.register_post_import_hook(on_pandas, "pandas")
