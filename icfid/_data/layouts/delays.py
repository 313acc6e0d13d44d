"""Turn a line list into delays. Each row's times count from the start of its origin's window."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from icfid._core.errors import DataError
from icfid._core.types import FloatArray, Frame, Unit
from icfid._data.columns.elapsed import (
    SECONDS_IN,
    are_dates,
    clock_times,
    constant_time,
    limit_is_date,
    on_one_clock,
    origin_is_column,
    refuse_dates_as_numbers,
)
from icfid._data.columns.values import Values, read_counts, read_values
from icfid._data.frames.opening import Opened
from icfid._data.frames.table import Name, Table
from icfid._data.layouts.recode import with_array, without_blank_rows

SHORTEST, LONGEST = "shortest delay", "longest delay"
WINDOW, END_FROM, UNTIL = "origin's window", "earliest end", "longest delay that is seen"
_SHORTER_BY_CHANCE = 3.0  # standard errors of a rank correlation: one study in 700
_ROWS_TO_RANK = 20_000
_MIDNIGHTS_BY_CHANCE = 0.25  # times that are written to the hour have a sixth of this share
# These catch nearly every growing outbreak of 30 cases, and pass nearly every complete one of 100.
_SHARE_OF_DELAYS, _SHARE_OF_LATE_CASES, _LEAST_LATE_CASES = 0.9, 0.1, 4


def _refuse_some_clock_times(table: Table, name: Name, values: Values) -> None:
    has_time = clock_times(values)
    midnights = np.count_nonzero(~has_time & ~np.isnat(values.array))
    if midnights > max(1, _MIDNIGHTS_BY_CHANCE * (midnights + has_time.sum())):
        table.refuse(
            has_time,
            f"a time of day in {name!r}, where {midnights:,} others are midnight",
            "If the midnights stand for whole days, cut every cell to its date. If all are exact "
            "times, give `step=0`; or give how long each lasts as `step=`.",
        )


def _late_delays_are_shorter(delay: FloatArray, room: FloatArray, subjects: FloatArray) -> bool:
    """Without truncation, the time that was left to the last day says nothing of a delay."""
    some = slice(None, None, 1 + delay.size // _ROWS_TO_RANK)
    weight = subjects[some]
    scores = []
    for values in (delay[some], np.minimum(room[some], delay.max())):
        place = np.unique(values, return_inverse=True)[1]
        sizes = np.bincount(place, weight)
        ranks = (sizes.cumsum() - sizes / 2)[place] - weight.sum() / 2
        scores.append(ranks / np.sqrt(weight @ ranks**2 or 1.0))
    return bool(weight @ (scores[0] * scores[1]) * np.sqrt(weight.sum()) > _SHORTER_BY_CHANCE)


def _refuse_if_not_over(origin: FloatArray, end: FloatArray, subjects: FloatArray) -> None:
    """A list may lack long delays if many cases began so late that those could not be in it."""
    delay = end - origin
    room = end[subjects > 0].max() - origin
    long = np.quantile(delay, _SHARE_OF_DELAYS, weights=subjects, method="inverted_cdf")
    late = subjects @ (room < long)
    are_many = late >= max(_LEAST_LATE_CASES, _SHARE_OF_LATE_CASES * subjects.sum())
    if are_many or _late_delays_are_shorter(delay, room, subjects):
        raise DataError(
            "Cases still begin close to the last time in the list, so their longer delays may not "
            "have been seen yet (right truncation).\nGive the day on which the data were taken as "
            "`until=`. If no case is still to come, give `complete=True`."
        )


class LineList(NamedTuple):
    """These are the arguments of `delay`. `others` are the columns to keep, with their roles."""

    start: tuple[Name, ...]
    end: tuple[Name, ...]
    until: Any
    complete: bool
    earliest: Any
    step: float | None
    unit: Unit
    weights: Name | None
    others: Sequence[tuple[str, Name]]
    may_be_negative: bool

    def _values(self, table: Table) -> dict[Name, Values]:
        """They are keyed by how messages speak of them."""
        values = {name: read_values(table, name) for name in (*self.start, *self.end)}
        for argument, given in (("until", self.until), ("earliest", self.earliest)):
            if given is not None:
                is_column = origin_is_column(given, table.internal)
                own = read_values(table, given) if is_column else constant_time(argument, given)
                values[f"{argument}="] = self._like(own, values[self.end[-1]])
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
        refuse_dates_as_numbers({name: values[name] for name in (self.start[-1], self.end[-1])})
        return values

    def _like(self, values: Values, ends: Values) -> Values:
        """Beside durations, a number is in `unit`."""
        if (values.kind, ends.kind) != ("number", "duration"):
            return values
        return Values("duration", (values.array * 1e6 * SECONDS_IN[self.unit]).astype("m8[us]"))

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
        return 1e6 * SECONDS_IN["days"] * are_dates(values)

    def _step_of_until(self, table: Table, until: Values, ends: Values) -> float:
        """A date includes its day, however long the times beside it last."""
        if not limit_is_date(until, origin_is_column(self.until, table.internal), ends):
            return 0.0 if self.step is None else self._step_of(until)
        return self._step_of(until) if are_dates(ends) else 1e6 * SECONDS_IN["days"]

    def _refuse_unknown_step(self, table: Table, values: dict[Name, Values]) -> None:
        for name, *more in (self.start, self.end):
            last = values[more[0] if more else name]
            if last.kind in ("naive", "aware"):
                _refuse_some_clock_times(table, more[0] if more else name, last)
            if not more and last.kind == "number" and not (last.array % 1 > 0).any():
                raise DataError(
                    f"Column {name!r} holds whole numbers.\nIf each stands for a whole day, give "
                    "`step=1`. If they are exact times, give `step=0`."
                )

    def _columns(self, table: Table) -> tuple[dict[str, FloatArray], bool]:
        """Also return whether the times have a unit."""
        values = self._values(table)
        if self.step is None:
            self._refuse_unknown_step(table, values)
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
        least = -np.inf if self.may_be_negative else 0.0
        end_from = np.nan_to_num(times[self.end[0]] - start, nan=least, neginf=least)
        end_to = times[self.end[-1]] + self._step_of(values[self.end[-1]]) - start
        swapped = "Are the two columns swapped?"
        table.refuse(times[self.start[-1]] < start, f"{first} before its window's start", swapped)
        table.refuse(
            times[self.end[-1]] - start < end_from, f"{last} before {self.end[0]!r}", swapped
        )
        table.refuse(
            end_to <= least,
            f"{last} no later than {self.start[0]!r}",
            "In this family a delay is above 0. For whole days, give `step=1`. If it can be "
            'negative, as a serial interval can, give family="normal".',
        )
        columns = {WINDOW: window, END_FROM: np.where(end_from > -np.inf, end_from, 0.0)}
        if self.until is not None:
            step = self._step_of_until(table, values["until="], values[self.end[-1]])
            columns[UNTIL] = times["until="] + step - start
            table.refuse(np.isnan(columns[UNTIL]), "no time in `until`", "Fill it in.")
            table.refuse(
                (end_from > columns[UNTIL]) | ((end_from == columns[UNTIL]) & (end_to > end_from)),
                f"{self.end[0]!r} after `until`",
                "Such a row could not have been seen by then. Remove it, or give a later `until`.",
            )
            end_to = np.minimum(end_to, columns[UNTIL])
        elif not self.complete:
            subjects = (
                np.ones(start.size) if self.weights is None else read_counts(table, self.weights)
            )
            _refuse_if_not_over(
                start + window / 2,
                start + (np.where(end_from > -np.inf, end_from, end_to) + end_to) / 2,
                subjects,
            )
        columns |= {SHORTEST: np.maximum(end_from - window, least), LONGEST: end_to}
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
        working = without_blank_rows(working, working.internal)
        if len(working.frame) == 0:
            raise DataError("The frame has no rows.")
        columns, has_unit = self._columns(Table(working.frame, working.internal))
        for name, column in columns.items():
            working = with_array(working, name, column)
        kept = dict.fromkeys(name for _, name in others if name is not None)
        return working.restored(working.frame, kept, list(columns)), self.unit if has_unit else None
