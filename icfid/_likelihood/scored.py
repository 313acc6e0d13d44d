"""What a penalised model supplies for inference: parameters, information, and its rows' scores.

Its parameters are the coefficients beta, and a block for each stratum's baseline. Blocks share
nothing but beta. A row's score in a block is given at *slots*, which the model chooses so that it
is sparse. For a piecewise hazard they are the cumulative hazards at the edges of the pieces.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy

from icfid._core.caching import cached_property
from icfid._core.types import BoolArray, FloatArray, IntArray


class Uncertainty(NamedTuple):
    """These are covariances of log h, were the coefficients known."""

    inverse: FloatArray  # of the penalised information
    between: FloatArray  # the fits of each smoothness
    of_bias: FloatArray  # the part of `inverse` that the penalty leaves open
    df: float


@dataclass(frozen=True)
class CoefficientFit:
    """`beta` and `prior` are for the standardised covariates."""

    beta: FloatArray
    inverse: FloatArray  # of the information on beta
    between: FloatArray  # the covariance of beta between the fits of each smoothness
    prior: FloatArray
    loglik: float
    is_separated: BoolArray
    converged: bool

    @staticmethod
    def joined(fits: Sequence["CoefficientFit"]) -> "CoefficientFit":
        """Hold fits that share no parameter as one."""

        each = (fit.fields.values() for fit in fits)
        beta, *matrices, loglik, is_separated, converged = zip(*each, strict=True)
        inverse, between, prior = (scipy.linalg.block_diag(*blocks) for blocks in matrices)
        totals = sum(loglik), np.concatenate(is_separated), all(converged)
        return CoefficientFit(np.concatenate(beta), inverse, between, prior, *totals)

    @property
    def fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in CoefficientFit.__annotations__}


@dataclass(frozen=True)
class BaselineBlock(ABC):
    """One stratum's parameters, which fall by `profile_jacobian` for a unit of each coefficient.

    What is left of their error has no covariance `with_beta`, unless the model gives one.
    """

    profile_jacobian: FloatArray
    find_uncertainty: Callable[[], Uncertainty]
    with_beta: FloatArray | None = field(default=None, kw_only=True)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return self.find_uncertainty()

    @property
    @abstractmethod
    def at_slots(self) -> FloatArray:
        """Return the Jacobian of the slots in the parameters."""

    @cached_property
    def influence(self) -> FloatArray:
        """Return how far each parameter moves for a unit of score at each slot."""
        return self.uncertainty.inverse @ self.at_slots.T


@dataclass(frozen=True)
class ScoredFit(CoefficientFit, ABC):
    """`scale` is the standard deviation of each coefficient's covariate."""

    scale: FloatArray
    baselines: Sequence[BaselineBlock]

    @property
    @abstractmethod
    def scores(self) -> Any:
        """Return each row's weighted score at every slot, as a sparse matrix."""

    @property
    @abstractmethod
    def scores_of_beta(self) -> FloatArray:
        """Return each row's efficient score: that in beta, less what the baselines take up."""

    @property
    def bias_of_beta(self) -> FloatArray | float:
        """Return the part of `inverse` that a penalty leaves open, and that no score shows."""
        return 0.0

    @cached_property
    def slots(self) -> Sequence[IntArray]:
        """Return each block's columns of `scores`."""
        ends = np.cumsum([len(block.at_slots) for block in self.baselines])
        return np.split(np.arange(ends[-1]), ends[:-1])

    def at_slots(self, changes: Sequence[FloatArray]) -> FloatArray:
        """Return how the slots move, if each block moves by each column of its `changes`."""
        pairs = zip(self.baselines, changes, strict=True)
        return np.concatenate([block.at_slots @ change for block, change in pairs])

    @property
    def df(self) -> float:
        """Return the coefficients, and what the penalty leaves free of each baseline."""
        return self.beta.size + sum(block.uncertainty.df for block in self.baselines)
