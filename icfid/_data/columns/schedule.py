"""Read end points that lie within a window of a nominal visit as that visit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from icfid._core.checks import finite_numbers
from icfid._core.types import FloatArray, Unit
from icfid._data.columns.elapsed import SECONDS_IN, elapsed_to
from icfid._data.columns.values import python_moment


def _in_unit(name: str, given: Any, unit: Unit | None, origin: Any) -> FloatArray:
    values = list(given) if np.ndim(given) else [given]
    moments = [moment for moment in map(python_moment, values) if moment is not None]
    if not values or len(moments) < len(values):
        return finite_numbers(name, given)
    if unit is None:
        raise TypeError(f"The end points are plain numbers, so `{name}` must be numbers too.")
    if all(moment.kind == "duration" for moment in moments):
        spans = np.concatenate([moment.array for moment in moments])
    elif name == "window":
        raise TypeError("`window` must be a number or a duration, not a date.")
    else:
        spans = np.concatenate([elapsed_to(moment, origin) for moment in moments])
    return finite_numbers(name, spans / np.timedelta64(SECONDS_IN[unit], "s"))


@dataclass(frozen=True)
class Schedule:
    """This holds nominal visits in rising order, and each one's window."""

    visits: FloatArray
    windows: FloatArray

    @classmethod
    def checked(cls, schedule: Any, window: Any, unit: Unit | None, origin: Any) -> "Schedule":
        """`unit` is None where the end points are plain numbers."""
        if schedule is None or window is None:
            raise ValueError(
                "`schedule` and `window` go together, as in `schedule=[6, 12, 18], window=1`."
            )
        visits = _in_unit("schedule", schedule, unit, origin)
        windows = _in_unit("window", window, unit, origin)
        if windows.size not in (1, visits.size):
            raise ValueError(
                f"`window` must be one length, or one for each of the {visits.size} visits."
            )
        if windows.min() < 0:
            raise ValueError(f"`window` must be at least 0, not {windows.min():g}.")
        if np.unique(visits).size < visits.size:
            raise ValueError("`schedule` lists a visit twice.")
        order = np.argsort(visits)
        return cls(visits[order], np.broadcast_to(windows, visits.shape)[order])

    def _nominal(self, times: FloatArray) -> FloatArray:
        """Return the nearest visit whose window holds each time: of two as near, the earlier."""
        nominal = times.copy()
        least = np.full(times.size, np.inf)
        for visit, window in zip(self.visits, self.windows, strict=True):
            distance = np.abs(times - visit)
            # 12.3 - 12 exceeds 0.3 in floating point.
            nearer = (distance <= window + 4 * np.spacing(abs(visit) + window)) & (distance < least)
            nominal[nearer], least[nearer] = visit, distance[nearer]
        return nominal

    def applied(
        self, left: FloatArray, right: FloatArray, earliest: float
    ) -> tuple[FloatArray, FloatArray]:
        """Move the ends, but keep a row whole if it is exact, or would be exact or say nothing."""
        if self.visits[0] < earliest:
            raise ValueError(f"`schedule` has a visit at {self.visits[0]:g}, before time 0.")
        new_left = np.where(left <= earliest, left, self._nominal(left))
        new_right = self._nominal(right)
        says_nothing = (new_left <= earliest) & (right == np.inf)
        moves = (left < right) & (np.maximum(new_left, earliest) < new_right) & ~says_nothing
        return np.where(moves, new_left, left), np.where(moves, new_right, right)
