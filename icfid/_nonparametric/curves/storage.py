"""Each curve is stored by its corners alone, with many draws end to end."""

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


class Block(NamedTuple):
    """This holds consecutive draws of one chain. Where F^I is None, it is pulled when it is read.

    `uniforms` has two for each draw, which say where F^I starts and ends between its bounds.
    """

    F_L: Steps
    F_U: Steps
    uniforms: FloatArray
    F_I: Polylines | None

    @property
    def draws(self) -> int:
        return self.F_L.offsets.size - 1

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.F_L, *self.F_U, *(self.F_I or ())))

    def select(self, keep: BoolArray) -> "Block":
        F_I = None if self.F_I is None else _selected(self.F_I, keep)
        return Block(_selected(self.F_L, keep), _selected(self.F_U, keep), self.uniforms[keep], F_I)
