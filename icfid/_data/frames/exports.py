"""Undo what readers of SAS files do to a column: zeros that are not quite 0, and text as bytes."""

from collections.abc import Iterable
from typing import Any

import polars as pl

# `pandas.read_sas` turns the zero of a transport file into 16 ** -65.
SAS_ZERO = 2.0**-260


def _as_texts(cells: Iterable[Any]) -> dict[bytes, str]:
    """Return each distinct run of bytes as text; or nothing, if any is no text."""
    distinct = {cell for cell in cells if isinstance(cell, bytes)}
    for encoding in ("utf-8", "cp1252"):  # the second is what SAS writes on Windows
        try:
            texts = {cell: cell.decode(encoding) for cell in distinct}
        except UnicodeDecodeError:
            continue
        return texts if all("".join(text.split()).isprintable() for text in texts.values()) else {}
    return {}


def _in_pandas(frame: Any, columns: list[str]) -> Any:
    for name in columns:
        column = frame[name]
        if getattr(zone := getattr(column.dtype, "pyarrow_dtype", None), "tz", None):
            # pandas 2 would read an Arrow time's clock in UTC.
            frame = frame.assign(**{name: column.astype(f"datetime64[{zone.unit}, {zone.tz}]")})  # type: ignore[union-attr]
        elif column.dtype.kind == "f" and column.dtype.itemsize == 8:
            if (zeros := column.to_numpy(float, na_value=0.0) == SAS_ZERO).any():
                frame = frame.assign(**{name: column.mask(zeros, 0.0)})
        elif column.dtype.kind in "OS" and column.dtype.type is not str:
            cells = column.dtype.categories if hasattr(column.dtype, "categories") else column
            if texts := _as_texts(cells):
                read = column.map(
                    lambda cell, t=texts: t[cell] if isinstance(cell, bytes) else cell
                )
                frame = frame.assign(**{name: read})
    return frame


def _in_polars(frame: Any, columns: list[str]) -> Any:
    schema = frame.collect_schema()
    for name in columns:
        column = pl.col(name)
        if schema[name] == pl.Float64:
            if isinstance(frame, pl.LazyFrame) or (frame[name].to_numpy() == SAS_ZERO).any():
                frame = frame.with_columns(
                    pl.when(column == SAS_ZERO).then(0.0).otherwise(column).alias(name)
                )
        elif schema[name] == pl.Binary and (
            texts := _as_texts(frame.lazy().select(column.unique()).collect()[name])
        ):
            frame = frame.with_columns(column.replace_strict(texts, return_dtype=pl.String))
    return frame


def _in_duckdb(relation: Any, columns: list[str]) -> Any:
    expressions = []
    for name, kind in zip(relation.columns, relation.types, strict=True):
        expression = name
        if name in columns and kind.id == "double":
            expression = f"CASE WHEN {name} = '{SAS_ZERO!r}'::DOUBLE THEN 0 ELSE {name} END"
        elif name in columns and kind.id == "blob":
            texts = _as_texts(cell for (cell,) in relation.project(name).distinct().fetchall())
            if texts and all(text.encode() == cell for cell, text in texts.items()):
                expression = f"decode({name})"
        expressions.append(f"{expression} AS {name}")
    return relation.project(", ".join(expressions))


def as_meant(native: Any, backend: str, columns: list[str]) -> Any:
    """The columns have plain names."""
    if backend == "dask":
        return native.map_partitions(_in_pandas, columns)
    mend = {"pandas": _in_pandas, "polars": _in_polars, "duckdb": _in_duckdb}.get(backend)
    return native if mend is None else mend(native, columns)
