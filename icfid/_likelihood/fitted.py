"""The `FittedModel` protocol: all that tables, predictions and figures may ask of a model."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

from icfid._core.types import BoolArray, FloatArray, IntArray
from icfid._estimands.group import Group
from icfid._estimands.question import Question
from icfid._likelihood.model_frame import ModelFrame


class Scenario(NamedTuple):
    """These are the model's own rows, had they some chosen values. A curve is their mean.

    The design `matrix` is made only when it is needed, since each may be as large as the data.
    """

    name: str
    matrix: Callable[[], FloatArray]
    stratum: IntArray
    is_mean: bool  # some covariate or stratum is left as it was


class CoefficientEstimates(Protocol):
    """These are one fit's coefficients, on the covariates' own scales. An unknown one is NaN."""

    @property
    def coefficients(self) -> FloatArray: ...

    @property
    def covariance(self) -> FloatArray: ...

    @property
    def are_logs(self) -> BoolArray:
        """Mark those that are logs of ratios. The others are differences."""

    def limits(self, contrasts: FloatArray, level: float) -> FloatArray:
        """Return the lower and upper limit of each contrast, and its p-value."""

    def has_no_estimate(self, contrasts: FloatArray) -> BoolArray:
        """Mark the contrasts that have a value only because a penalty holds them."""

    def test(self, columns: Iterable[int]) -> dict[str, float]:
        """Test that these coefficients are all 0."""


class Regression(Protocol):
    """It has `estimates` for each cause, or each group fitted alone. `kind` names their ratios."""

    @property
    def frame(self) -> ModelFrame: ...

    @property
    def estimates(self) -> Sequence[CoefficientEstimates]: ...

    @property
    def kind(self) -> str: ...


class CurveModel(Protocol):
    """This is all that the questions and `predict` ask of a model."""

    @property
    def frame(self) -> ModelFrame: ...

    def curves(self, scenarios: Sequence[Scenario], question: Question) -> Sequence[Group]:
        """Return a group for each scenario and cause, and warn of what the answer rests on."""

    def predictions(self, new: "NewRows", question: Question) -> FloatArray:
        """Return the estimates, lower limits and upper limits, by row, cause and query."""

    def span(self, stratum: int) -> tuple[float, float]:
        """Return from when, and up to when, a stratum's subjects can be given as event-free."""


class FittedModel(Regression, CurveModel, Protocol):
    """A result with a column for each cause has one column if there is one kind of event."""

    def diagnostics(self) -> list[dict[str, Any]]:
        """Return the log-likelihood, the degrees of freedom and the like, for each cause."""

    def martingale_residuals(self) -> FloatArray:
        """Return them by fitted row and cause."""

    def log_risks(self, frame: ModelFrame) -> FloatArray:
        """Return a number for each row and cause, which is higher where events come sooner."""

    def risks_by(self, frame: ModelFrame, given: float | None, time: float) -> FloatArray:
        """Return the chance of an event by a time, by row and cause, from `given` on."""

    def loglik_of(self, frame: ModelFrame) -> float: ...


class NewRows(NamedTuple):
    """Each row may have its own time at which it is `given` as event-free."""

    matrix: FloatArray
    stratum: IntArray
    given: FloatArray | None
