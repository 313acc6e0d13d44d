"""Turn a line list into delays. Each row's times count from the start of its origin's window."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from icfid._core.errors import DataError, DataWarning, warn
from icfid._core.types import FloatArray, Frame, Unit
from icfid._data.columns.elapsed import (
    SECONDS_IN,
    constant_time,
    on_one_clock,
    origin_is_column,
)
from icfid._data.columns.values import Values, read_counts, read_values
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name, Table
from icfid._data.layouts.recode import with_array

SHORTEST, LONGEST = "shortest delay", "longest delay"
WINDOW, END_FROM, UNTIL = "origin's window", "earliest end", "longest delay that is seen"
_SHORTER_BY_CHANCE = 3.0  # standard errors of a rank correlation: one study in 700
_ROWS_TO_RANK = 20_000


def _is_in_days(values: Values) -> bool:
    """pandas has no type for dates, and keeps them as midnights."""
    if values.kind != "naive":
        return values.kind == "date"
    return bool((np.isnat(values.array) | (values.array == values.array.astype("M8[D]"))).all())


def _warn_of_truncation(origin: FloatArray, end: FloatArray, subjects: FloatArray) -> None:
    """Without truncation, the time that was left to the last day says nothing of a delay."""
    some = slice(None, None, 1 + origin.size // _ROWS_TO_RANK)
    delay = (end - origin)[some]
    room = np.minimum(end.max() - origin[some], delay.max())
    weight = subjects[some]
    scores = []
    for values in (delay, room):
        place = np.unique(values, return_inverse=True)[1]
        sizes = np.bincount(place, weight)
        ranks = (sizes.cumsum() - sizes / 2)[place] - weight.sum() / 2
        scores.append(ranks / np.sqrt(weight @ ranks**2 or 1.0))
    if weight @ (scores[0] * scores[1]) * np.sqrt(weight.sum()) > _SHORTER_BY_CHANCE:
        warn(
            "The rows that start close to the last day have clearly shorter delays. If the longer "
            "ones have not been seen yet, this is right truncation, and the fit is too short. Give "
            "the day on which the data were taken as `until=`.",
            DataWarning,
        )


class LineList(NamedTuple):
    """These are the arguments of `delay`. `others` are the columns to keep, with their roles."""

    start: tuple[Name, ...]
    end: tuple[Name, ...]
    until: Any
    earliest: Any
    step: float | None
    unit: Unit
    weights: Name | None
    others: Sequence[tuple[str, Name]]

    def _values(self, table: Table) -> dict[Name, Values]:
        """They are keyed by how messages speak of them."""
        values = {name: read_values(table, name) for name in (*self.start, *self.end)}
        for argument, given in (("until", self.until), ("earliest", self.earliest)):
            if given is not None:
                is_column = origin_is_column(given, table.internal)
                own = read_values(table, given) if is_column else constant_time(argument, given)
                values[f"{argument}="] = own
        kinds = {
            v.kind if v.kind in ("number", "duration") else "date": name
            for name, v in values.items()
            if v.kind != "empty"
        }
        if len(kinds) > 1:
            held = " and ".join(f"{name!r} holds {kind}s" for kind, name in kinds.items())
            raise DataError(f"{held}. Convert them to the same kind.")
        if "number" in kinds and self.unit != "days":
            raise DataError("`unit` is for dates. With plain numbers, results are in their unit.")
        return values

    def _times(self, values: dict[Name, Values]) -> dict[Name, FloatArray]:
        """Count whole microseconds from one moment, so that equal delays stay equal."""
        known = {name: v for name, v in values.items() if v.kind not in ("empty", "number")}
        clock = on_one_clock(known)
        times = {name: v.array for name, v in values.items()}
        for name, moments in clock.items():
            first = next(iter(clock.values()))
            times[name] = (moments - first[np.isnat(first).argmin()]) / np.timedelta64(1, "us")
        return times

    def _step_of(self, values: Values) -> float:
        """Return how long each value lasts, in the ticks of `_times`."""
        ticks = 1.0 if values.kind == "number" else 1e6 * SECONDS_IN[self.unit]
        if self.step is not None:
            return self.step * ticks
        return 1e6 * SECONDS_IN["days"] * _is_in_days(values)

    def _warn_of_whole_numbers(self, values: dict[Name, Values]) -> None:
        for name, *more in (self.start, self.end) if self.step is None else ():
            cells = values[name].array
            if not more and values[name].kind == "number" and not (cells % 1 > 0).any():
                warn(
                    f"Column {name!r} holds whole numbers, which are read as exact times. If each "
                    "stands for a whole day, give `step=1`. If they are exact, give `step=0`.",
                    DataWarning,
                )
                return

    def _columns(self, table: Table) -> tuple[dict[str, FloatArray], bool]:
        """Also return whether the times have a unit."""
        values = self._values(table)
        times = self._times(values)
        first, last = (repr(names[-1]) for names in (self.start, self.end))
        start = times[self.start[0]]
        if self.start[1:]:
            start = np.where(np.isnan(start), times.get("earliest=", np.nan), start)
        table.refuse(
            np.isnan(times[self.start[-1]]), f"no time in {first}", "Fill it in, or remove the row."
        )
        table.refuse(
            ~np.isfinite(start),
            f"no start of its window in {self.start[0]!r}",
            "Give the first time at which it could have begun as `earliest=`.",
        )
        table.refuse(
            ~np.isfinite(times[self.end[-1]]),
            f"no time in {last}",
            "Such a subject is still waiting, and a truncated sample has none. Remove those rows, "
            "and give `until=`. Or, if every subject who is waiting is listed, fit them as "
            "right-censored with `parametric(origin=...)`.",
        )
        window = times[self.start[-1]] + self._step_of(values[self.start[-1]]) - start
        end_from = np.nan_to_num(times[self.end[0]] - start, neginf=0.0)
        end_to = times[self.end[-1]] + self._step_of(values[self.end[-1]]) - start
        swapped = "Are the two columns swapped?"
        table.refuse(times[self.start[-1]] < start, f"{first} before its window's start", swapped)
        table.refuse(
            times[self.end[-1]] - start < end_from, f"{last} before {self.end[0]!r}", swapped
        )
        table.refuse(
            end_to <= 0,
            f"{last} no later than {self.start[0]!r}",
            "A delay must be above 0. For whole days, give `step=1`.",
        )
        self._warn_of_whole_numbers(values)
        columns = {WINDOW: window, END_FROM: end_from}
        if self.until is not None:
            columns[UNTIL] = times["until="] + self._step_of(values["until="]) - start
            table.refuse(np.isnan(columns[UNTIL]), "no time in `until`", "Fill it in.")
            table.refuse(
                (end_from > columns[UNTIL]) | ((end_from == columns[UNTIL]) & (end_to > end_from)),
                f"{self.end[0]!r} after `until`",
                "Such a row could not have been seen by then. Remove it, or give a later `until`.",
            )
            end_to = np.minimum(end_to, columns[UNTIL])
        else:
            subjects = (
                np.ones(start.size) if self.weights is None else read_counts(table, self.weights)
            )
            _warn_of_truncation(start + window / 2, start + (end_from + end_to) / 2, subjects)
        columns |= {SHORTEST: np.maximum(end_from - window, 0.0), LONGEST: end_to}
        if values[self.start[-1]].kind == "number":
            return columns, False
        return {k: v / (1e6 * SECONDS_IN[self.unit]) for k, v in columns.items()}, True

    def delays(self, frame: Frame) -> tuple[Frame, Unit | None]:
        opened = Opened.of(frame)
        wanted = [*(("start", k) for k in self.start), *(("end", k) for k in self.end)]
        for argument, given in (("until", self.until), ("earliest", self.earliest)):
            wanted += [(argument, given)] * origin_is_column(given, opened.names)
        others = [*self.others, *[("weights", self.weights)] * (self.weights is not None)]
        opened.require([*wanted, *others])
        working = opened.select(name for _, name in [*wanted, *others] if name is not None)
        working = working.with_frame(working.collect(working.frame))
        if len(working.frame) == 0:
            raise DataError("The frame has no rows.")
        columns, has_unit = self._columns(Table(working.frame, working.internal))
        for name, column in columns.items():
            working = with_array(working, name, column)
        kept = dict.fromkeys(name for _, name in others if name is not None)
        return working.restored(working.frame, kept, list(columns)), self.unit if has_unit else None
