"""Open the caller's frame under internal column names, which no engine can misread."""

import difflib
import os
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import narwhals.stable.v2 as nw
import polars as pl

from icfid._core.errors import DataError, listed
from icfid._core.types import Frame
from icfid._data.frames import duck
from icfid._data.frames.exports import as_meant
from icfid._data.frames.table import Eager, Lazy, Name

Backend: TypeAlias = Literal["polars", "pandas", "dask", "duckdb", "other"]


def _is(frame: object, module: str, kind: str) -> bool:
    return isinstance(frame, getattr(sys.modules.get(module), kind, ()))


def _from_arrow(table: Any) -> pl.DataFrame:
    """Polars would forget the order of an ordered dictionary."""
    frame = pl.DataFrame(table)
    for place, field in enumerate(table.schema):
        if getattr(field.type, "ordered", False) and frame.dtypes[place] == pl.Categorical:
            order = table.column(place).combine_chunks().dictionary.drop_null().to_pylist()
            frame.replace_column(place, frame.to_series(place).cast(pl.String).cast(pl.Enum(order)))
    return frame


def _not_a_frame(frame: object) -> TypeError:
    hint = "Build one with `polars.DataFrame(...)`."
    if "GroupBy" in type(frame).__name__:
        hint = "Give the frame itself, and name the groups with `by=`."
    elif isinstance(frame, str | os.PathLike):
        hint = "Read the file first, with `polars.read_csv(...)` or `pandas.read_csv(...)`."
    return TypeError(
        "Expected a Polars or pandas frame, a DuckDB relation or a Dask DataFrame, not "
        f"{type(frame).__name__}. {hint}"
    )


def _renamed(native: Any, backend: Backend, places: Sequence[int], names: Sequence[Name]) -> Any:
    if backend == "duckdb":
        return duck.renamed(native, places, list(map(str, names)))
    if backend == "pandas":
        return native.iloc[:, list(places)].set_axis(list(names), axis=1)
    if isinstance(native, pl.DataFrame):
        return pl.DataFrame(
            [native.to_series(k).alias(str(n)) for k, n in zip(places, names, strict=True)]
        )
    if backend == "polars":
        return native.select(pl.nth(k).alias(str(n)) for k, n in zip(places, names, strict=True))
    if backend == "dask":
        old = [native.columns[place] for place in places]
        return native[old].rename(columns=dict(zip(old, names, strict=True)))
    frame = nw.from_native(native)
    old = [frame.collect_schema().names()[place] for place in places]
    return frame.select(old).rename(dict(zip(old, names, strict=True))).to_native()


def plain(name: object) -> str:
    """Return a name without its case, or the spaces, quotes and marks around it."""
    return str(name).replace("\ufeff", "").replace("ï»¿", "").strip().strip("\"'").casefold()


@dataclass(frozen=True)
class Opened:
    """This is the caller's frame. An eager one is pandas or Polars."""

    native: Any
    backend: Backend
    names: list[Name]

    @classmethod
    def of(cls, frame: Frame) -> "Opened":
        backend: Backend
        if type(frame).__module__.startswith("narwhals.") and hasattr(frame, "to_native"):
            frame = frame.to_native()
        if isinstance(frame, pl.DataFrame | pl.LazyFrame):
            return cls(frame, "polars", list(frame.collect_schema().names()))
        if _is(frame, "pandas", "DataFrame"):
            backend = "pandas"
            names = frame.columns.tolist()
        elif _is(frame, "dask.dataframe", "DataFrame"):
            backend = "dask"
            names = frame.columns.tolist()
        elif _is(frame, "duckdb", "DuckDBPyRelation"):
            backend = "duckdb"
            names = frame.columns
        elif _is(frame, "pyarrow", "Table"):
            backend = "polars"
            names = frame.column_names
        elif isinstance(other := nw.from_native(frame, pass_through=True), nw.LazyFrame):
            backend = "other"
            names = other.collect_schema().names()
        elif isinstance(other, nw.DataFrame):
            return cls.of(other.to_polars())
        else:
            raise _not_a_frame(frame)
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise DataError(f"Two columns have the same name, {twice[0]!r}: rename one.")
        return cls(_from_arrow(frame) if backend == "polars" else frame, backend, names)

    def _hint(self, name: Name) -> str:
        wanted = plain(name)
        by_plain = {plain(column): column for column in self.names}
        if wanted in by_plain:
            return f" Did you mean {by_plain[wanted]!r}?"
        if any("\x00" in column for column in by_plain):
            return " The file seems to be UTF-16: read it with that encoding."
        for separator in (";", "\t", "|", ",", " "):
            if len(self.names) == 1 and wanted in map(plain, str(self.names[0]).split(separator)):
                return f" Was the file read with the wrong separator? It seems to be {separator!r}."
        if self.backend == "pandas" and name in self.native.index.names:
            return " It is in the index: call `reset_index()` first."
        frame = self.select(self.names).frame if self.names else None
        if isinstance(frame, nw.DataFrame) and any(
            wanted in map(plain, r) for r in frame.head(10).rows()
        ):
            return " The header seems to lie below the first line: skip the lines above it."
        close = difflib.get_close_matches(wanted, by_plain, n=1, cutoff=0.8)
        return f" Did you mean {by_plain[close[0]]!r}?" if close else ""

    def require(self, wanted: Iterable[tuple[str, Any]]) -> None:
        """Check that each (argument, column name) pair names a column."""
        for argument, name in wanted:
            if not isinstance(name, str | int):
                is_window = argument in ("left", "right", "origin") and isinstance(
                    name, tuple | list
                )
                hint = " For an origin or an end in a window, use `icfid.delay`." * is_window
                raise TypeError(
                    f"`{argument}` must be a column name, not {type(name).__name__}.{hint}"
                )
            if name not in self.names:
                raise DataError(
                    f"There is no column {name!r} (for `{argument}`).{self._hint(name)}\n"
                    f"The columns are: {listed([repr(column) for column in self.names], 30)}."
                )

    def refuse_overwriting(self, *new: str) -> None:
        for name in self.names:
            # DuckDB's names ignore case.
            if (str(name).lower() if self.backend == "duckdb" else name) in new:
                raise DataError(
                    f"The frame already has a column {name!r}, which would be lost. Rename it."
                )

    def select(self, names: Iterable[Name], read: Iterable[Name] | None = None) -> "Working":
        """Of these columns, those that are not to be `read` stay just as they are."""
        internal = {name: f"c{place}" for place, name in enumerate(dict.fromkeys(names))}
        place_of = {name: place for place, name in enumerate(self.names)}
        places = [place_of[name] for name in internal]
        native = _renamed(self.native, self.backend, places, list(internal.values()))
        native = as_meant(
            native, self.backend, [internal[name] for name in dict.fromkeys(read or internal)]
        )
        return Working(nw.from_native(native), self.backend, internal)


@dataclass(frozen=True)
class Working:
    """These are some of the caller's columns. `internal` gives each one's name in `frame`."""

    frame: Any
    backend: Backend
    internal: dict[Name, str]

    def with_frame(self, frame: Eager | Lazy) -> "Working":
        return replace(self, frame=frame)

    def collect(self, frame: Eager | Lazy) -> Eager:
        """Run a query: Dask gives pandas, and every other engine Polars."""
        if isinstance(frame, nw.DataFrame):
            return frame
        if self.backend == "polars":
            return frame.collect(engine="streaming")
        if self.backend != "duckdb":
            return nw.maybe_reset_index(
                frame.collect("pandas" if self.backend == "dask" else "polars")
            )
        relation, spans = duck.intervals_as_microseconds(frame.to_native())
        orders = duck.enum_orders(relation).items()
        collected = relation.pl().with_columns(
            *(pl.col(name).cast(pl.Int64).cast(pl.Duration("us")) for name in spans),
            *(pl.col(name).cast(pl.String).cast(pl.Enum(order)) for name, order in orders),
        )
        return nw.from_native(collected, eager_only=True)

    def restored(self, frame: Eager | Lazy, kept: Iterable[Name], new: Sequence[str]) -> Frame:
        """Give back these of the caller's columns under their own names, and then the new ones."""
        kept = list(kept)
        place_of = {name: place for place, name in enumerate(frame.collect_schema().names())}
        places = [place_of[name] for name in (*(self.internal[k] for k in kept), *new)]
        backend = self.backend
        if isinstance(frame, nw.DataFrame):
            backend = "pandas" if frame.implementation.is_pandas() else "polars"
        return _renamed(frame.to_native(), backend, places, [*kept, *new])
