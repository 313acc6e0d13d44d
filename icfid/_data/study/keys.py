"""Group keys: their order and their names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations
from typing import Any, TypeVar

import narwhals.stable.v2 as nw
import numpy as np

from icfid._core.checks import choice
from icfid._core.errors import DataError, DataWarning, listed, warn
from icfid._core.machine import require_memory
from icfid._core.types import IntArray, Library, Pairs
from icfid._data.columns.labels import check_labels, is_missing, shown, spell
from icfid._data.frames.table import Name, Series, Table, factorize, is_null

Item = TypeVar("Item")
_MANY_PAIRS = 50_000


def _values_of(series: Series) -> list[Any]:
    if series.dtype != nw.Float32:
        return series.to_list()
    # A Float32 key is spelled by its shortest decimal, as the same key in Float64 would be.
    return [v if is_null(v) else float(str(np.float32(v))) for v in series.to_list()]


def _spelled(key: object) -> str:
    return ", ".join(map(spell, key if isinstance(key, tuple | list) else (key,)))


@dataclass(frozen=True)
class Keys:
    """Each key column has a value for each group, sorted, in the caller's library and dtype.

    With competing risks the groups are a grid of samples by `causes`, and the last column is the
    cause. Only this class knows how that grid is laid out.
    """

    series: dict[Name, Series]
    library: Library
    causes: int = 0

    def with_causes(self, causes: "Keys") -> "Keys":
        sample, cause = np.divmod(
            np.arange(len(self.values) * len(causes.values)), len(causes.values)
        )
        series = {name: values[sample] for name, values in self.series.items()}
        series |= {name: values[cause] for name, values in causes.series.items()}
        return Keys(series, self.library, len(causes.values))

    @cached_property
    def places(self) -> tuple[IntArray, IntArray]:
        """Return each group's sample, and its cause."""
        return np.divmod(np.arange(len(self.values)), max(1, self.causes))

    def by_cause(self, items: Sequence[Item]) -> list[Sequence[Item]]:
        """Take an item for each group, and return each cause's. With no causes there is one lot."""
        return [items[k :: max(1, self.causes)] for k in range(max(1, self.causes))]

    def by_sample(self, items: Sequence[Item]) -> list[Sequence[Item]]:
        return list(zip(*self.by_cause(items), strict=True))

    def groups_of(self, causes: Sequence[int]) -> list[int]:
        return [
            of_sample[c] for of_sample in self.by_sample(range(len(self.values))) for c in causes
        ]

    def causes_named(self, given: Any) -> list[int]:
        """Return the places of one cause or of several; or of all, given None."""
        if given is None:
            return list(range(max(1, self.causes)))
        names = list(given) if np.ndim(given) else [given]
        known = self.of_causes.spellings
        if not names or any(spell(name) not in known for name in names):
            raise ValueError(f"`causes` is {given!r}. The causes are {listed(known, 20)}.")
        return list(dict.fromkeys(known.index(spell(name)) for name in names))

    def label_of_cause(self, cause: int, labels: object) -> str:
        names = {_spelled(k): v for k, v in labels.items()} if isinstance(labels, Mapping) else {}
        label = self.of_causes.label(cause)
        label = label if isinstance(self.values[cause][-1], str) else f"{self.columns[-1]} {label}"
        return str(names.get(self.of_causes.spellings[cause], label))

    @cached_property
    def without_cause(self) -> "Keys":
        if not self.causes:
            return self
        series = list(self.series.items())[:-1]
        firsts = np.flatnonzero(self.places[1] == 0)
        return Keys({name: values[firsts] for name, values in series}, self.library)

    @property
    def of_causes(self) -> "Keys":
        name = self.columns[-1]
        return Keys({name: self.series[name][: self.causes]}, self.library)

    @property
    def columns(self) -> tuple[Name, ...]:
        return tuple(self.series)

    @cached_property
    def values(self) -> list[tuple[Any, ...]]:
        return list(zip(*map(_values_of, self.series.values()), strict=True)) or [()]

    @cached_property
    def spellings(self) -> list[str]:
        return [", ".join(map(spell, key)) for key in self.values]

    def name(self, group: int) -> str:
        """Return how messages speak of a group."""
        if not self.columns:
            return "the data"
        pairs = zip(self.columns, self.values[group], strict=True)
        return "group " + ", ".join(f"{column}={spell(value)}" for column, value in pairs)

    def label(self, group: int) -> str:
        """Return how legends and tables show a group."""
        return ", ".join(map(shown, self.values[group]))

    @property
    def is_ordered(self) -> bool:
        """Return whether the keys have an order that someone chose, or that time gives them."""
        return all(
            nw.is_ordered_categorical(series)
            or series.dtype.is_temporal()
            or series.dtype == nw.Boolean
            for series in self.series.values()
        )

    def coarsened(self, columns: Sequence[Name]) -> tuple["Keys", IntArray]:
        """Group by some of the columns alone. Also return each present group's new number."""
        places = [self.columns.index(name) for name in columns]
        numbers: dict[tuple[str, ...], int] = {}
        spelled = (tuple(spell(key[place]) for place in places) for key in self.values)
        groups = np.array([numbers.setdefault(key, len(numbers)) for key in spelled])
        first = np.unique(groups, return_index=True)[1]
        return Keys({name: self.series[name][first] for name in columns}, self.library), groups

    def pairs(self, pairs: Pairs, reference: object) -> list[tuple[int, int]]:
        """Return each group that is compared, with its reference. That has the same cause."""
        if self.causes:
            of_samples = self.by_sample(range(len(self.values)))
            chosen = self.without_cause.pairs(pairs, reference)
            return [
                pair
                for k, base in chosen
                for pair in zip(of_samples[k], of_samples[base], strict=True)
            ]
        size = len(self.values)
        if size < 2:
            raise ValueError("A comparison needs at least two groups: give `by=`.")
        if choice("pairs", pairs, Pairs) == "all":
            if reference is not None:
                raise ValueError(
                    'With pairs="all" every group is a reference: leave out `reference`.'
                )
            if (count := size * (size - 1) // 2) > _MANY_PAIRS:
                remedy = "Compare each with one reference group, or test all groups at once."
                require_memory(2_000.0 * count, f"Comparing all {count:,} pairs", remedy)
                warn(
                    f"{size:,} groups make {count:,} pairs, which may take hours. {remedy}",
                    RuntimeWarning,
                )
            return [(group, base) for base, group in combinations(range(size), 2)]
        base = 0 if reference is None else self._find("reference", reference)
        return [(group, base) for group in range(size) if group != base]

    def labels(self, given: Mapping[Any, str] | Sequence[str] | None) -> list[str]:
        labels = [self.label(group) for group in range(len(self.values))]
        if isinstance(given, Mapping) and self.causes and self.columns[1:]:
            # A key may then be a whole group's, a cause's, or the two together.
            names = {_spelled(key): str(label) for key, label in given.items()}
            parts = [(_spelled(key[:-1]), spell(key[-1])) for key in self.values]
            for key in names.keys() - {*self.spellings, *chain(*parts)}:
                raise ValueError(f"`labels` names {key}, which is neither a group nor a cause.")
            for k, (of_sample, cause) in enumerate(parts):
                sample = names.get(of_sample, self.without_cause.label(self.places[0][k]))
                both = f"{sample}, {names.get(cause, shown(self.values[k][-1]))}"
                labels[k] = names.get(self.spellings[k]) or both
        elif isinstance(given, Mapping):
            for key, label in given.items():
                labels[self._find("labels", key)] = str(label)
        elif given is not None:
            if isinstance(given, str) or len(given) != len(labels):
                raise ValueError(f"`labels` must be a mapping, or a list of {len(labels)} names.")
            labels = list(map(str, given))
        return labels

    def labels_of_samples(self, given: Mapping[Any, str] | Sequence[str] | None) -> list[str]:
        """Return the samples' own labels, from those that may name causes too."""
        samples = self.without_cause
        if self.causes and isinstance(given, Mapping):
            return samples.labels(
                {k: v for k, v in given.items() if _spelled(k) in samples.spellings}
            )
        return samples.labels(None if self.causes else given)

    def for_each(self, argument: str, given: Any) -> list[Any]:
        """Give each group the one value, or its own from a mapping, or None if that lacks it."""
        if not isinstance(given, Mapping):
            return [given] * len(self.values)
        by_group = {self._find(argument, key): value for key, value in given.items()}
        return [by_group.get(group) for group in range(len(self.values))]

    def _find(self, argument: str, key: object) -> int:
        spelling = _spelled(key)
        if spelling not in self.spellings:
            raise ValueError(
                f"`{argument}` names {key!r}, which is not a group. The groups are: "
                f"{listed([f'({s})' if len(self.columns) > 1 else s for s in self.spellings], 20)}."
            )
        return self.spellings.index(spelling)


def group_codes(table: Table, columns: tuple[Name, ...]) -> IntArray:
    """Give each row a number that sorts as its keys do, nulls last. Numbers may be skipped."""
    combined = np.zeros(len(table.frame), dtype=np.int64)
    for place, name in enumerate(columns):
        series = table.column(name)
        if series.dtype.is_nested():
            raise DataError(f"Column {name!r} has dtype {series.dtype}, which cannot be a key.")
        codes, distinct = factorize(series)
        check_labels(name, distinct, "keys", "groups")
        blanks = [spell(key) for key in distinct if is_missing(key)] + ["null"] * bool(
            (codes < 0).any()
        )
        if len(blanks) > 1:
            warn(
                f"Column {name!r} writes a missing key in several ways: {listed(blanks)}. They are "
                "separate groups.",
                DataWarning,
            )
        combined = combined * (len(distinct) + 1) + np.where(codes < 0, len(distinct), codes)
        if 0 < place < len(columns) - 1:
            combined = np.unique(combined, return_inverse=True)[1]  # or it could overflow
    return combined


def keys_at(table: Table, columns: tuple[Name, ...], rows: IntArray) -> Keys:
    is_pandas = table.library == "pandas"
    key_series = {}
    for name in columns:
        series = table.column(name)[rows]
        key_series[name] = (
            series.fill_nan(None) if series.dtype.is_float() and not is_pandas else series
        )
    return Keys(key_series, table.library)
