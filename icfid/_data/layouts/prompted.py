"""Warn of events whose row was made because of the event, and not at a visit that was due.

Long gaps between visits catch more events, so a gap that holds one is, if anything, longer than
others. If such gaps are shorter, their last date is the event's own, or the patient came for it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from icfid._core.errors import DataWarning, listed, warn
from icfid._core.rounding import ROUNDING_OF_SUMS
from icfid._core.types import FloatArray, IntArray
from icfid._data.columns.labels import spell

_NEIGHBOURS = 40
_LEAST_Z = -3.0
_GOLDEN = (5**0.5 - 1) / 2


def _ranks(starts: FloatArray, lengths: FloatArray, is_free: np.ndarray) -> FloatArray:
    """Rank each gap with an event among the event-free gaps that start nearest to it, 0 to 1."""
    # On a schedule the starts tie, and the neighbours must not all come from one centre.
    order = np.lexsort((np.arange(starts.size) * _GOLDEN % 1, starts))
    free = lengths[order][is_free[order]]
    free_before = np.empty(starts.size, np.int64)
    free_before[order] = is_free[order].cumsum()
    count = min(_NEIGHBOURS, free.size)
    first = np.clip(free_before[~is_free] - count // 2, 0, free.size - count)
    with_event = lengths[~is_free, None]
    others = free[first[:, None] + np.arange(count)]
    signs = np.sign(with_event - others) * ~np.isclose(
        with_event, others, rtol=ROUNDING_OF_SUMS, atol=0
    )
    return np.asarray(0.5 + signs.mean(axis=1) / 2)


def warn_of_short_gaps(
    starts: FloatArray, ends: FloatArray, codes: IntArray, name: object, statuses: Sequence[Any]
) -> None:
    """`codes` say which of the `statuses` ends each gap, with -1 where it holds no event."""
    is_free = codes < 0
    if is_free.all() or not is_free.any():
        return
    ranks = _ranks(starts, ends - starts, is_free)
    codes = codes[~is_free]
    early = [
        spell(statuses[code])
        for code in np.unique(codes)
        if (of_status := ranks[codes == code]).mean() - 0.5
        < _LEAST_Z * np.sqrt((1 / of_status.size + 1 / is_free.sum()) / 12)
    ]
    if early:
        value = early[0] if len(early) == 1 else f"[{', '.join(early)}]"
        warn(
            f"The rows with {listed(early)} in {name!r} come sooner after the last visit than "
            "other visits do, but each is read as an event at some time since that visit. If such "
            f"a row gives the event's own date, as for a death, give `exact_value={value}`. If "
            "patients came early because of symptoms, the curve will be too early.",
            DataWarning,
        )
