"""A study is the data once they are read: the counts of distinct rows in each group."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icfid._core.folding import OfCause
from icfid._core.intervals import Intervals
from icfid._core.types import BoolArray, FloatArray, IntArray, Unit
from icfid._data.study.keys import Keys


class Observed(NamedTuple):
    """This holds intervals with their own brackets, and how many subjects each stands for."""

    left: FloatArray
    right: FloatArray
    left_open: BoolArray
    right_closed: BoolArray
    subjects: IntArray

    def take(self, which: slice | BoolArray | IntArray) -> "Observed":
        return Observed(*(values[which] for values in self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Study:
    """Group g holds the rows from `starts[g]` up to `starts[g + 1]`.

    `written` are the rows as the caller wrote them, with -inf for a blank left end, before 0 was
    given a meaning or any was left out. `written_codes` and `codes` pair them with the groups.
    Each group also had so many `unfollowed` subjects, whose rows have neither end.
    With several causes a group is of one cause, and `is_other` marks its rows of the others.
    """

    keys: Keys
    starts: IntArray
    rows: Observed
    earliest: float
    unit: Unit | None  # known only for dates and durations
    written: Observed
    written_codes: IntArray
    codes: IntArray
    unfollowed: IntArray
    is_other: BoolArray | None = None

    @property
    def n_groups(self) -> int:
        return self.starts.size - 1

    @cached_property
    def sizes(self) -> IntArray:
        """Return the number of subjects in each group."""
        return np.add.reduceat(self.rows.subjects, self.starts[:-1])

    @cached_property
    def has_gaps(self) -> bool:
        return any(rows.has_gaps for rows in self.groups)

    @cached_property
    def _has_baseline_test(self) -> bool:
        return bool((self.rows.right == self.earliest).any())

    def as_written(self, group: int) -> Observed:
        return self.written.take(
            (self.written_codes == self.codes[group]) & (self.written.subjects > 0)
        )

    def _intervals(self, group: int) -> Intervals:
        group_rows = slice(self.starts[group], self.starts[group + 1])
        rows = self.rows.take(group_rows)
        start = (self.earliest, self._has_baseline_test)
        if self.is_other is None:
            return Intervals.from_ends(*rows, *start)
        return OfCause.of(*rows, self.is_other[group_rows], *start)

    @cached_property
    def groups(self) -> list[Intervals]:
        return list(map(self._intervals, range(self.n_groups)))
