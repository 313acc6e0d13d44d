"""A link is the scale on which a model's estimate of a quantity is nearly normal."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from icfid._core.types import FloatArray


class Link(Protocol):
    """A link is a rising map to the scale on which an estimate is nearly normal, and back."""

    @property
    def fewer(self) -> int:
        """Return the sign of the side with fewer events, if the scale is the log of a hazard."""

    def to(self, value: FloatArray) -> FloatArray: ...

    def back(self, linked: FloatArray) -> FloatArray: ...


@dataclass(frozen=True)
class Log:
    """This link is the log of what lies above `least`."""

    least: float = 0.0
    fewer: int = 0

    def to(self, value: FloatArray) -> FloatArray:
        return np.log(value - self.least)

    def back(self, linked: FloatArray) -> FloatArray:
        return self.least + np.exp(linked)


@dataclass(frozen=True)
class CLogLog:
    """This is the complementary log-log link, for the area under F from `start` to `end`."""

    start: float
    end: FloatArray
    fewer = -1

    def to(self, value: FloatArray) -> FloatArray:
        return np.asarray(np.log(-np.log1p(-np.maximum(value / (self.end - self.start), 0.0))))

    def back(self, linked: FloatArray) -> FloatArray:
        return (self.end - self.start) * -np.expm1(-np.exp(linked))


@dataclass(frozen=True)
class LogMinusLog:
    """This is the same link turned round, for the area under S. That is 1 before `start`."""

    start: float
    end: FloatArray
    fewer = 1

    def to(self, value: FloatArray) -> FloatArray:
        return -CLogLog(self.start, self.end).to(self.end - value)

    def back(self, linked: FloatArray) -> FloatArray:
        return self.end - CLogLog(self.start, self.end).back(-linked)


class Asinh:
    """This link suits a value of either sign."""

    fewer = 0
    to = np.arcsinh
    back = np.sinh
