"""The time course of a coefficient: a sum of functions of time, each with a coefficient of its own.

The model's coefficients are those of the constant columns, and then each varying column's.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from icfid._core.types import BoolArray, FloatArray

DEGREE = 12  # of a smooth course


@dataclass(frozen=True)
class TimeCourse:
    """`edges` run over follow-up, and `shares` say how far along each one lies, from 0 to 1.

    By period, the edges are those of the periods, and each function marks one of them. A smooth
    course has Legendre's polynomials in that share.
    """

    is_varying: BoolArray  # of each column of the design
    edges: FloatArray
    shares: FloatArray
    is_smooth: bool

    @property
    def average(self) -> FloatArray:
        """Return each function's mean, mostly over the events."""
        return np.eye(DEGREE + 1)[0] if self.is_smooth else np.diff(self.shares)

    def functions(self, times: FloatArray) -> FloatArray:
        """Return a row for each time. A period holds its end."""
        if not self.is_smooth:
            return np.asarray(np.eye(self.edges.size - 1)[self.edges[1:-1].searchsorted(times)])
        along = 2 * np.interp(times, self.edges, self.shares) - 1
        norms = np.sqrt(2 * np.arange(DEGREE + 1) + 1)
        return np.asarray(np.polynomial.legendre.legvander(along, DEGREE) * norms)

    def expanded(self, contrasts: FloatArray, functions: FloatArray) -> FloatArray:
        """Turn contrasts of the design's columns into the model's, where the functions are so."""
        varying = contrasts[..., self.is_varying, None] * functions[..., None, :]
        shape = varying.shape[:-2]
        constant = np.broadcast_to(
            contrasts[..., ~self.is_varying], (*shape, (~self.is_varying).sum())
        )
        return np.concatenate(
            [constant, varying.reshape(*shape, math.prod(varying.shape[-2:]))], axis=-1
        )

    def at(self, contrast: FloatArray, times: FloatArray) -> FloatArray:
        """Return one contrast at each time. It is unknown outside follow-up, if it varies."""
        contrasts = self.expanded(contrast, self.functions(times))
        is_outside = (times < self.edges[0]) | (times > self.edges[-1])
        contrasts[is_outside & contrast[self.is_varying].any()] = np.nan
        return contrasts

    @property
    def periods(self) -> dict[str, FloatArray]:
        """Return the functions' values in each period that a table shows, by its name."""
        if self.is_smooth:
            return {"average": self.average}
        names = [f"{start:g} to {end:g}" for start, end in pairwise(self.edges[:-1])]
        names.append(f"after {self.edges[-2]:g}")
        return dict(zip(names, np.eye(len(names)), strict=True))
