"""This is all that tables, predictions and figures may ask of a fitted model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from icfid._core.types import FloatArray, IntArray
from icfid._estimands.group import Group
from icfid._estimands.question import Question
from icfid._likelihood.estimates import Estimates
from icfid._likelihood.model_frame import ModelFrame
from icfid._likelihood.rows import Rows


class Scenario(NamedTuple):
    """These are the model's own rows, had they some chosen values. A curve is their mean.

    The design `matrix` is made only when it is needed, since each may be as large as the data.
    """

    name: str
    matrix: Callable[[], FloatArray]
    stratum: IntArray
    is_mean: bool  # some covariate or stratum is left as it was


class Regression(Protocol):
    """It has `estimates` for each cause, or for the one event. `kind` names their ratios."""

    @property
    def frame(self) -> ModelFrame: ...

    @property
    def estimates(self) -> Sequence[Estimates]: ...

    @property
    def kind(self) -> str: ...


class FittedModel(Regression, Protocol):
    """A result with a column for each cause has one column if there is one kind of event."""

    def diagnostics(self) -> list[dict[str, float]]:
        """Return the log-likelihood, the degrees of freedom and the like, for each cause."""

    def curves(self, scenarios: Sequence[Scenario], question: Question) -> Sequence[Group]:
        """Return a group for each scenario and cause, and warn of what the answer rests on."""

    def predictions(self, new: "NewRows", question: Question) -> FloatArray:
        """Return the estimates, lower limits and upper limits, by row, cause and query."""

    def span(self, stratum: int) -> tuple[float, float]:
        """Return from when, and up to when, a stratum's subjects can be given as event-free."""

    def martingale_residuals(self) -> FloatArray:
        """Return them by fitted row and cause."""

    def log_risks(self, rows: Rows) -> FloatArray:
        """Return a number for each row that is higher where events come sooner."""

    def loglik_of(self, rows: Rows) -> float: ...


class NewRows(NamedTuple):
    """Each row may have its own time at which it is `given` as event-free."""

    matrix: FloatArray
    stratum: IntArray
    given: FloatArray | None
