"""Jets: values with their first and second derivatives, and the chain rule that carries them.

The derivatives are in a few *local* values, such as x'gamma. Each local value is a design matrix
times some of the parameters. Arrays have a row for each vector of parameters, and a column for each
interval.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from icfid._core.types import FloatArray

Array: TypeAlias = Any  # floats, in any shapes that broadcast
Pair: TypeAlias = tuple[int, int]


class Jet(NamedTuple):
    """The derivatives are keyed by local values, the lesser first. One that is absent is 0."""

    value: Array
    first: Mapping[int, Array] = {}
    second: Mapping[Pair, Array] = {}


def _add(totals: dict[Any, Array], key: Any, one: Array, other: Array) -> None:
    product = other if one is _ONE else one if other is _ONE else one * other
    totals[key] = totals[key] + product if key in totals else product


_ONE = 1.0  # a product with it is skipped


def composed(
    value: Array, inputs: Sequence[Jet], first: Sequence[Array], second: Mapping[Pair, Array] = {}
) -> Jet:
    """Return the jet of a function of the `inputs`, given its derivatives in them.

    Its first derivative is 0 in any input that `first` does not reach.
    """
    firsts: dict[int, Array] = {}
    seconds: dict[Pair, Array] = {}
    for slope, inner in zip(first, inputs, strict=False):
        for k, values in inner.first.items():
            _add(firsts, k, slope, values)
        for pair, values in inner.second.items():
            _add(seconds, pair, slope, values)
    for (i, j), curvature in second.items():
        for k, ours in inputs[i].first.items():
            scaled = curvature if ours is _ONE else curvature * ours
            for m, theirs in inputs[j].first.items():
                if i != j or k <= m:
                    twice = 2 * theirs if i != j and k == m else theirs
                    _add(seconds, (min(k, m), max(k, m)), scaled, twice)
    return Jet(value, firsts, seconds)


def plus(one: Jet, other: Jet) -> Jet:
    return composed(one.value + other.value, [one, other], [_ONE, _ONE])


def minus(one: Jet, other: Jet) -> Jet:
    return composed(one.value - other.value, [one, other], [_ONE, -1.0])


def times(one: Jet, other: Jet) -> Jet:
    return composed(one.value * other.value, [one, other], [other.value, one.value], {(0, 1): _ONE})


def exp(one: Jet, factor: float = 1.0, power: float = 1.0) -> Jet:
    """Return the factor times exp(power one)."""
    value = factor * np.exp(power * one.value)
    return composed(value, [one], [power * value], {(0, 0): power**2 * value})


def log(one: Jet) -> Jet:
    return composed(np.log(one.value), [one], [1 / one.value], {(0, 0): -1 / one.value**2})


class Locals:
    """The local values of one block of terms. A design of None stands for a column of ones."""

    def __init__(self, theta: FloatArray, *, has_derivatives: bool) -> None:
        self.theta = theta
        self.designs: list[tuple[slice, Array]] = []
        self.has_derivatives = has_derivatives

    def of(self, at: slice, design: Array = None) -> Jet:
        """A design's last axis is for the parameters `at`. It may differ for each vector."""
        value = self.theta[:, at]
        if design is not None:
            value = value @ design.T if design.ndim == 2 else (design @ value[..., None])[..., 0]
        self.designs.append((at, design))
        return Jet(value, {len(self.designs) - 1: _ONE} if self.has_derivatives else {})

    def gradients(self, jet: Jet, weight: Array) -> FloatArray:
        """Return each interval's weighted gradient, with a last axis for the parameters."""
        gradients = np.zeros((len(self.theta), weight.shape[-1], self.theta.shape[1]))
        for k, values in jet.first.items():
            at, design = self.designs[k]
            gradients[..., at] += (values * weight)[..., None] * (1.0 if design is None else design)
        return gradients

    def _total(self, k: int, values: Array) -> Array:
        """Sum over the intervals, which are on the last of the three axes of `values`."""
        design = self.designs[k][1]
        return values.sum(axis=-1, keepdims=True) if design is None else values @ design

    def add_to(self, score: FloatArray, information: FloatArray, jet: Jet, weight: Array) -> None:
        for k, values in jet.first.items():
            score[:, self.designs[k][0]] += self._total(k, (values * weight)[..., None, :])[
                ..., 0, :
            ]
        for pair, values in jet.second.items():
            k, m = sorted(pair, key=lambda one: self.designs[one][1] is not None)
            (ours, design), (theirs, _) = self.designs[k], self.designs[m]
            weighted = (values * weight)[..., None, :]
            part = self._total(m, weighted if design is None else weighted * design.mT)
            information[:, ours, theirs] -= part
            if k != m:
                information[:, theirs, ours] -= part.mT
