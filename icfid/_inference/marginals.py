"""The limits of a model's quantity at any number of standard errors, and those of a contrast."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from icfid._curves.monotone import tightened
from icfid._types import FloatArray

_ANGLES = np.linspace(0, 2 * np.pi, 128, endpoint=False)
_HALVINGS = 32
_FAR = 1e3  # standard errors


class Link(Protocol):
    """A rising map to the scale on which an estimate is nearly normal, and back."""

    @property
    def fewer(self) -> int:
        """Where that scale is the log of a hazard, the sign of the side that has fewer events."""

    def to(self, value: FloatArray) -> FloatArray: ...

    def back(self, linked: FloatArray) -> FloatArray: ...


@dataclass(frozen=True)
class Log:
    fewer: int = 0

    def to(self, value: FloatArray) -> FloatArray:
        return np.log(value)

    def back(self, linked: FloatArray) -> FloatArray:
        return np.exp(linked)


@dataclass(frozen=True)
class OfCdf:
    """The log of the cumulative hazard: for F, or for its sum over a time `most`."""

    most: FloatArray | float = 1.0
    fewer = -1

    def to(self, value: FloatArray) -> FloatArray:
        return np.asarray(np.log(-np.log1p(-np.maximum(value / self.most, 0.0))))

    def back(self, linked: FloatArray) -> FloatArray:
        return self.most * -np.expm1(-np.exp(linked))


@dataclass(frozen=True)
class OfSurvival:
    """The same, turned round, for S."""

    most: FloatArray | float = 1.0
    fewer = 1

    def to(self, value: FloatArray) -> FloatArray:
        return np.asarray(-np.log(-np.log(np.minimum(value / self.most, 1.0))))

    def back(self, linked: FloatArray) -> FloatArray:
        return self.most * np.exp(-np.exp(-linked))


# With few events the likelihood of a hazard is normal in its cube root (Sprott, 1973), and a limit
# in its log lies too high. So the side with fewer events takes the cube root.
def _fall_in_log(errors: FloatArray) -> FloatArray:
    return np.asarray(-3 * np.log(np.maximum(1 - errors / 3, 0.0)))


def _errors_for_fall(in_log: FloatArray) -> FloatArray:
    return np.asarray(-3 * np.expm1(-in_log / 3))


class Marginal(Protocol):
    """Of several quantities. `slopes` says what moves each, for its correlation with another."""

    @property
    def estimate(self) -> FloatArray: ...

    @property
    def slopes(self) -> FloatArray: ...

    def at(self, z: FloatArray) -> FloatArray:
        """The value that lies z standard errors up. `z` has a row for each quantity, or one."""


@dataclass(frozen=True)
class Scaled:
    """By the delta method. Each side starts from its own value, since they part past follow-up.

    `centers` and `errors` are on the link's scale, with a column for each side.
    """

    estimate: FloatArray
    slopes: FloatArray
    link: Link
    centers: FloatArray
    errors: FloatArray

    def at(self, z: FloatArray) -> FloatArray:
        center, error = (np.where(z > 0, v[:, 1:], v[:, :1]) for v in (self.centers, self.errors))
        shift, sign = z * error, self.link.fewer
        with np.errstate(all="ignore"):
            shift = np.where(sign * shift > 0, sign * _fall_in_log(sign * shift), shift)
            return self.link.back(center + shift)


@dataclass(frozen=True)
class Inverted:
    """Quantiles: the times at which the curve's limits cross each probability.

    Each has a row of `scores`: how many standard errors past it F lies at its row of `times`.
    """

    estimate: FloatArray
    slopes: FloatArray
    times: FloatArray
    scores: FloatArray
    earliest: float

    @classmethod
    def of(
        cls,
        estimate: FloatArray,
        times: FloatArray,
        beyond: FloatArray,
        errors: FloatArray,
        earliest: float,
    ) -> "Inverted":
        """`beyond` is log H less that of the probability: by side, by quantile, and by time."""
        with np.errstate(all="ignore"):
            sides = np.array([_errors_for_fall(beyond[0]), beyond[1]]) / errors
        of_low, of_high = tightened(*np.clip(np.nan_to_num(sides), -_FAR, _FAR))
        scores = np.where(of_low > 0, of_low, np.minimum(of_high, 0.0))
        # The estimate is where the score is 0. If it is out of range, an end is repeated.
        end = np.where(scores[:, -1] <= 0, times[-1], times[0])
        middle = np.where(np.isnan(estimate), end, estimate)
        scores = np.column_stack([scores, np.clip(0.0, scores[:, 0], scores[:, -1])])
        every = np.column_stack([np.tile(times, (estimate.size, 1)), middle])
        return cls(estimate, np.empty(0), np.sort(every), np.sort(scores), earliest)

    def at(self, z: FloatArray) -> FloatArray:
        found = np.empty((len(self.scores), z.shape[1]))
        rows = zip(np.broadcast_to(z, found.shape), self.scores, self.times, strict=True)
        for row, (wanted, scores, times) in enumerate(rows):
            found[row] = np.interp(wanted, scores, times, left=self.earliest)
            found[row, (wanted > scores[-1]) & (wanted > 0)] = np.inf
        return found


@dataclass(frozen=True)
class Contrasted:
    """A difference or a ratio. Its limits are its extremes over an ellipse of both errors.

    Where both are normal that is Wald's interval. For medians it is Brookmeyer and Crowley's.
    """

    ours: Marginal
    theirs: Marginal
    correlation: FloatArray
    is_ratio: bool

    def limits(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        turned = _ANGLES + np.arccos(np.clip(self.correlation, -1.0, 1.0))[:, None]
        ours = self.ours.at(z[:, None] * np.cos(_ANGLES))
        theirs = self.theirs.at(z[:, None] * np.cos(turned))
        with np.errstate(all="ignore"):
            values = ours / theirs if self.is_ratio else ours - theirs
        if self.is_ratio:  # both may be 0 on a part of the ellipse, which then says nothing
            least = np.fmin.reduce(values, axis=1, keepdims=True)
            values = np.where((ours == 0) & (theirs == 0), least, values)
        low, high = values.min(axis=1), values.max(axis=1)
        floor = 0.0 if self.is_ratio else -np.inf
        return np.where(np.isnan(low), floor, low), np.where(np.isnan(high), np.inf, high)

    def z_of_equality(self) -> FloatArray:
        """The least number of standard errors at which the limits allow no effect."""
        share, equal = np.full(self.correlation.size, 0.5), float(self.is_ratio)
        for halving in range(2, _HALVINGS):
            low, high = self.limits(4 * share / (1 - share))
            share += np.where((low <= equal) & (equal <= high), -(0.5**halving), 0.5**halving)
        return np.asarray(np.where(share < 1e-9, 0.0, 4 * share / (1 - share)))
