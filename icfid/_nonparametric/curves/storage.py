"""The storage of draws: each curve by its corners alone, and many draws end to end."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from icfid._core.types import BoolArray, FloatArray, IndexArray, IntArray

# Longer curves would take more room than their bounds, and little time beside the sampling.
MOST_VERTICES_STORED = 12_000
# NumPy puts an array of this size on huge pages. Shrunk in place, it would hold on to 2 MB.
_BYTES_ON_HUGE_PAGES = 2**22


class Steps(NamedTuple):
    """These step functions rise. Draw d is `value[k]` from `cut[k]` on, for k in `offsets`."""

    offsets: IntArray
    cut: IndexArray
    value: FloatArray


class Polylines(NamedTuple):
    """This holds rising broken lines. Two vertices at one x are a jump."""

    offsets: IntArray
    x: FloatArray
    y: FloatArray


Stored = TypeVar("Stored", Steps, Polylines)


def empty_steps(draws: int, most_records: int) -> Steps:
    room = draws * (most_records + 2)
    return Steps(np.zeros(draws + 1, np.int64), np.empty(room, np.uint32), np.empty(room))


def trimmed(curves: Stored, corners: int) -> Stored:
    """Give back the room that was not used. Nothing else may view the arrays."""
    offsets, x, y = curves
    if y.nbytes >= _BYTES_ON_HUGE_PAGES and 4 * corners < y.size:
        parts: Any = offsets, x[:corners].copy(), y[:corners].copy()
        return type(curves)(*parts)
    for array in (x, y):
        if array.size > corners:
            array.resize(corners, refcheck=False)
    return curves


def _selected(curves: Stored, keep: BoolArray) -> Stored:
    offsets, x, y = curves
    sizes = np.diff(offsets)
    corners = np.repeat(keep, sizes)
    parts: Any = np.append(0, np.cumsum(sizes[keep])), x[corners], y[corners]
    return type(curves)(*parts)


def until_fold(F_L: Steps, F_U: Steps, fold: int) -> tuple[Steps, Steps]:
    """Drop the steps past a cut. F^U keeps its last, and so reaches 1 just after that cut."""

    def kept(steps: Steps, keep: BoolArray) -> Steps:
        offsets = np.append(0, np.cumsum(keep))[steps.offsets]
        return Steps(offsets, np.minimum(steps.cut[keep], np.uint32(fold + 1)), steps.value[keep])

    of_upper = F_U.cut <= fold
    of_upper[F_U.offsets[1:] - 1] = True
    return kept(F_L, F_L.cut <= fold), kept(F_U, of_upper)


def way_back(F_U: Steps, fold: int) -> Steps:
    """Return F^L of the other causes, on the cuts of the way out. It is 1 - F^U past the fold."""
    beyond = np.flatnonzero(F_U.cut > fold + 1)
    offsets = beyond.searchsorted(F_U.offsets)
    mirrors = np.repeat(offsets[:-1] + offsets[1:] - 1, np.diff(offsets))
    steps = beyond[mirrors - np.arange(beyond.size)]
    return Steps(offsets, np.uint32(2 * fold + 2) - F_U.cut[steps], 1.0 - F_U.value[steps - 1])


class Block(NamedTuple):
    """This holds consecutive draws of one chain. Where F^I is None, it is pulled when it is read.

    `uniforms` has two for each draw, which say where F^I starts and ends between its bounds.
    `F_dated` is F^L of the dated events, where they lie on the way back of the same draws.
    """

    F_L: Steps
    F_U: Steps
    uniforms: FloatArray
    F_I: Polylines | None
    F_dated: Steps | None = None

    @property
    def draws(self) -> int:
        return self.F_L.offsets.size - 1

    @property
    def nbytes(self) -> int:
        arrays = *self.F_L, *self.F_U, *(self.F_I or ()), *(self.F_dated or ())
        return sum(array.nbytes for array in arrays)

    def select(self, keep: BoolArray) -> "Block":
        F_I = None if self.F_I is None else _selected(self.F_I, keep)
        F_dated = None if self.F_dated is None else _selected(self.F_dated, keep)
        bounds = _selected(self.F_L, keep), _selected(self.F_U, keep)
        return Block(*bounds, self.uniforms[keep], F_I, F_dated)
