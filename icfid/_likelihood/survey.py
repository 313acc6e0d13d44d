"""The variance of a stratified sample, from the differences between units of one stratum.

The variance of a total is the sum over strata of m / (m - 1) times the squares of its m units'
totals about their mean, as in R's survey package. Units are taken to be drawn with
replacement. The same sum of squares comes from contrasts between pairs of units, pairs of pairs,
and so on, which stay sparse however many units a stratum has.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from icfid._core.errors import DataError, counted, listed
from icfid._core.types import FloatArray, IntArray


def _contrasts(unit: IntArray, copies: FloatArray, stratum: IntArray) -> Any:
    def summing(group: IntArray) -> Any:
        return scipy.sparse.csc_array(
            (np.ones(group.size), group, np.arange(group.size + 1))
        ).tocsr()

    sizes = np.bincount(stratum, copies)
    order = np.argsort(stratum, kind="stable")
    totals = summing(unit)[order]
    copies = copies[order]
    stratum = stratum[order]
    parts = []
    while True:
        is_second = (np.arange(stratum.size) - stratum.searchsorted(stratum)) % 2 == 1
        second = np.flatnonzero(is_second)
        first = second - 1
        size = sizes[stratum[second]]
        scale = np.sqrt(size / (size - 1) / (1 / copies[first] + 1 / copies[second]))
        one, other = (
            scipy.sparse.diags_array(scale / copies[k]) @ totals[k] for k in (first, second)
        )
        parts.append(one - other)
        if is_second.sum() == stratum.size - sizes.size:
            return scipy.sparse.vstack(parts, format="csr")
        pair = np.cumsum(~is_second) - 1
        totals = summing(pair) @ totals
        copies = np.asarray(np.bincount(pair, copies), float)
        stratum = stratum[~is_second]


@dataclass(frozen=True)
class SurveyDesign:
    """Each row has a `unit`. A unit lies in one `stratum`, and may stand for several `copies`."""

    unit: IntArray
    copies: FloatArray
    stratum: IntArray
    contrasts: Any  # times the rows' scores, it gives rows whose squares sum to the variance

    @classmethod
    def of(
        cls, unit: IntArray, copies: FloatArray, of_row: IntArray, names: Sequence[str]
    ) -> "SurveyDesign":
        """`of_row` numbers each row's stratum, and `names` are those of the strata."""
        stratum = np.empty(copies.size, np.int64)
        stratum[unit] = of_row
        if lonely := [names[int(k)] for k in np.flatnonzero(np.bincount(stratum, copies) < 2)]:
            raise DataError(
                f"{counted(len(lonely), 'design stratum has', 'design strata have')} only one "
                f"sampling unit ({listed(lonely)}), so the variance there cannot be estimated. "
                "Join each to a similar stratum. If you removed rows to study a subgroup, keep "
                "them, and use `subgroups` or a covariate."
            )
        return cls(unit, copies, stratum, _contrasts(unit, copies, stratum))

    @property
    def df(self) -> float:
        """Return the units that have rows, less their strata."""
        present = np.unique(self.unit)
        return max(1.0, float(self.copies[present].sum()) - np.unique(self.stratum[present]).size)

    def take(self, rows: IntArray) -> "SurveyDesign":
        """A unit with none of these rows still counts, with a total of 0."""
        return replace(self, unit=self.unit[rows], contrasts=self.contrasts[:, rows])
