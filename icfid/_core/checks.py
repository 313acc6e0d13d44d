"""Check the arguments that are not data."""

import numbers
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from icfid._core.machine import usable_cores
from icfid._core.types import FloatArray, IntArray

Value = TypeVar("Value")


def choice(name: str, value: Value, allowed: Any) -> Value:
    """`allowed` is a tuple or a Literal."""
    options = get_args(allowed) or allowed
    if not isinstance(value, str | numbers.Integral) or value not in options:
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def whole(name: str, value: object, least: int, most: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"`{name}` must be a whole number, not {value!r}.")
    if not least <= value <= most:
        limit = f"at least {least:,}" if value < least else f"at most {most:,.0f}"
        raise ValueError(f"`{name}` must be {limit}, not {value:,}.")
    return int(value)


def check_level(level: object) -> float:
    if not isinstance(level, float | int | np.floating) or not 0 < level < 1:
        raise ValueError(f"`level` must lie between 0 and 1, as 0.95 does, not {level!r}.")
    return float(level)


def column_names(name: str, value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    several = isinstance(value, list | tuple) or type(value).__name__ == "Index"
    names = tuple(value) if several else (value,)
    if all(isinstance(one, str | int) for one in names) and len(set(names)) < len(names):
        raise ValueError(f"`{name}` names a column twice: {list(names)}.")
    return names


def threads_for(n_jobs: int | None) -> int:
    if n_jobs is not None and n_jobs != -1:
        return whole("n_jobs", n_jobs, 1)
    return usable_cores()


def finite_numbers(name: str, values: ArrayLike) -> FloatArray:
    array = np.atleast_1d(np.asarray(values))
    if array.dtype.kind not in "iuf":
        raise TypeError(
            f"`{name}` must be numbers, not {values!r}. With dates or durations, count in `unit`."
        )
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"`{name}` must be one number, or a flat list of at least one.")
    if not np.isfinite(array).all():
        raise ValueError(f"`{name}` must be finite, and {array[~np.isfinite(array)][0]} is not.")
    # As in the data, a narrow float stands for its shortest decimal.
    narrow = array.dtype.kind == "f" and array.itemsize < 8
    return (array.astype(str) if narrow else array).astype(np.float64)


class Queries(NamedTuple):
    """These are the values asked for, distinct and rising, and the caller's order of them."""

    at: FloatArray
    order: IntArray | slice = slice(None)

    @classmethod
    def checked(cls, name: str, values: ArrayLike) -> "Queries":
        if name == "breaks":
            at = finite_numbers(name, values)
            if at.size < 2 or at[0] < 0 or (np.diff(at) <= 0).any():
                raise ValueError(
                    f"`breaks` must be two or more rising times from 0 on, not {values!r}."
                )
            return cls(at)
        at, order = np.unique(finite_numbers(name, values), return_inverse=True)
        if name == "probs" and not (at[0] > 0 and at[-1] < 1):
            raise ValueError(f"`probs` must lie between 0 and 1, as 0.5 does, not {values!r}.")
        if name == "horizon" and at[0] <= 0:
            raise ValueError(f"`horizon` must be above 0, not {at[0]:g}.")
        return cls(at, order)

    @property
    def rows(self) -> int:
        return self.at.size if isinstance(self.order, slice) else self.order.size


def check_grid(grid: int | ArrayLike | None, most: int) -> int | FloatArray | None:
    if grid is None:
        return None
    if np.ndim(grid) == 0:
        return whole("grid", grid, 1, most)
    points = finite_numbers("grid", grid)
    if points.size > most + 1:
        raise ValueError(f"`grid` must have at most {most:,} steps, not {points.size - 1:,}.")
    if (np.diff(points) <= 0).any():
        raise ValueError("`grid` must rise strictly: sort it, and remove repeated points.")
    return points
