"""Judge the gaps between visits that end in an event, beside the gaps that do not.

Long gaps catch more events, so a gap that holds one is, if anything, longer than others. If such
gaps are shorter, their last date is the event's own, or the patient came for it. And if visits stop
while deaths are still recorded, the other events of those subjects are lost.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from icfid._core.errors import DataError, DataWarning, counted, listed, warn
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._data.columns.labels import spell

_NEIGHBOURS = 40
_LEAST_Z = -3.0
_GOLDEN = (5**0.5 - 1) / 2
_TWO_MISSED_VISITS = 2.25  # usual gaps. A visit that is a little late has not been missed


class VisitGaps(NamedTuple):
    """Each result ends a gap, which has a `length` of NaN if it follows an event or no time."""

    start: FloatArray
    length: FloatArray
    is_free: BoolArray
    is_dated: BoolArray
    status: IntArray

    def _beside_usual(self, is_judged: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Return each judged gap's length, and those of the event-free gaps that start nearest."""
        is_usual = self.is_free & (self.length > 0)
        # On a schedule the starts tie, and the neighbours must not all come from one centre.
        order = np.lexsort((np.arange(self.start.size) * _GOLDEN % 1, self.start))
        usual = self.length[order][is_usual[order]]
        before = np.empty(self.start.size, np.int64)
        before[order] = is_usual[order].cumsum()
        count = min(_NEIGHBOURS, usual.size)
        first = np.clip(before[is_judged] - count // 2, 0, usual.size - count)
        return self.length[is_judged, None], usual[first[:, None] + np.arange(count)]

    def _early_statuses(self) -> IntArray:
        is_found = ~self.is_free & ~self.is_dated & (self.length > 0)
        own, usual = self._beside_usual(is_found)
        signs = np.sign(own - usual) * ~np.isclose(own, usual, rtol=ROUNDING_OF_SUMS, atol=0)
        codes, place, sizes = np.unique(self.status[is_found], False, True, True)
        above_middle = np.bincount(place, signs.mean(axis=1) / 2) / sizes
        error = np.sqrt((1 / sizes + 1 / np.sum(self.is_free & (self.length > 0))) / 12)
        return np.asarray(codes[above_middle < _LEAST_Z * error])

    def check_short(self, name: object, statuses: Sequence[Any], are_declared: bool) -> None:
        """Once the dated statuses `are_declared`, no argument is left that could decide."""
        if early := [spell(statuses[code]) for code in self._early_statuses()]:
            problem = (
                f"The rows with {listed(early)} in {name!r} come sooner after the last visit than "
                "other visits do."
            )
            prompted = "If patients came early because of symptoms, the curve will be too early."
            if not are_declared:
                raise DataError(
                    f"{problem}\nIf such a row gives the event's own date, as for a death, give "
                    f"`exact_value=[{', '.join(early)}]`. If not, give `exact_value=[]`. "
                    f"{prompted} For `icfid.illness_death`, give the deaths as `death_value=`."
                )
            warn(f"{problem} {prompted}", DataWarning)

    def refuse_long(self, unit: str) -> None:
        own, usual = self._beside_usual(self.is_dated & (self.length > 0))
        longest = _TWO_MISSED_VISITS * np.median(usual, axis=1)
        if (is_late := own[:, 0] > longest).any():
            raise DataError(
                f"{counted(int(is_late.sum()), 'subject has', 'subjects have')} a dated event "
                "after two or more missed visits, so an earlier event may have gone unseen.\nTo "
                "censor such an event at the last visit, give the longest gap to allow, such as "
                f"`max_gap={longest[is_late].min():.3g}`{unit}. To count every event, give "
                '`max_gap=float("inf")`. If they are deaths, `death_value=` and '
                "`icfid.illness_death` allow for an illness that went unseen."
            )
