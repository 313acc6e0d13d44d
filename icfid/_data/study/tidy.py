"""Make results into a frame of the caller's library, group keys first."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from icfid._core.errors import DataError
from icfid._core.types import Frame
from icfid._data.frames.building import new_frame
from icfid._data.frames.table import Name
from icfid._data.study.keys import Keys

Part: TypeAlias = Mapping[str, ArrayLike]


def refuse_clashes(keys: Iterable[Name], outputs: Iterable[str]) -> None:
    for key in set(keys).intersection(outputs):
        raise DataError(
            f"The group key {key!r} has the name of a column of the result. Rename it first."
        )


def tidy(
    keys: Keys,
    parts: Sequence[Part],
    groups: Sequence[int] | None = None,
    references: Sequence[int] | None = None,
) -> Frame:
    """Stack one part for each group. Within a part, a single value stands for every row."""
    refuse_clashes(keys.columns, [*parts[0], *([] if references is None else ["reference"])])
    sizes = [max(map(np.size, part.values())) for part in parts]
    values = {
        name: np.concatenate(
            [
                part[name] if np.ndim(part[name]) else np.full(size, part[name])
                for part, size in zip(parts, sizes, strict=True)
            ]
        )
        for name in parts[0]
    }
    library = keys.library
    rows = np.repeat(np.arange(len(parts)) if groups is None else groups, sizes)

    def key_column(name: Name, taken: Any) -> Any:
        column = keys.series[name].to_native()
        return column.take(taken).reset_index(drop=True) if library == "pandas" else column[taken]

    leading = {name: key_column(name, rows) for name in keys.columns}
    if references is not None:
        compared = keys.without_cause
        bases = np.repeat(references, sizes)
        if len(compared.columns) == 1:
            leading["reference"] = key_column(keys.columns[0], bases)
        else:
            leading["reference"] = list(map(compared.label, keys.places[0][bases]))
    return new_frame({**leading, **values}, library)
