"""`Fit` is the result of `icfid.fit`, which samples once and is asked many times."""

from __future__ import annotations

from typing import Any, cast

from numpy.typing import ArrayLike

from icfid._api.asking import CurveSettings
from icfid._api.censored import censored_data_of, to_censored_data
from icfid._api.docs import documented
from icfid._api.questions import Questions
from icfid._core.release import OfOneRelease
from icfid._core.types import Axes, Labels, Pointwise, Scale, TableT
from icfid._estimands.question import Question
from icfid._results.answers.display import fit_as_html, fit_as_text
from icfid._results.answers.of_study import StudySource

FOR_DRAWS = ("interval", "center", "npmle", "reference")


class Fit(Questions[TableT], OfOneRelease, takes=FOR_DRAWS):
    """A fit holds fiducial draws of the distribution function, for each group.

    Get one from `icfid.fit` or `df.icfid.fit`; the constructor is not public. Every table is a
    frame of the library that was fitted, with the group keys first and the groups sorted.
    """

    def __init__(self, source: StudySource) -> None:
        self._study = source
        self._samples = source.samples

    def _source(self, asked: CurveSettings) -> StudySource:
        return self._study

    def __repr__(self) -> str:
        return fit_as_text(self._study)

    def _repr_html_(self) -> str:
        return fit_as_html(self._study)

    @documented()
    def summary(self, *, level: float = 0.95, interval: Pointwise | None = None) -> TableT:
        """Count each kind of censoring, and estimate the median time.

        Returns
        -------
        frame
            `n, n_exact, n_left, n_interval, n_right, median, conf_low, conf_high`.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.fit(rng=1).summary().row(0)[:5]
        (94, 0, 5, 51, 38)
        """
        return cast(TableT, self._study.summary(Question.checked("quantile", 0.5, level, interval)))

    @documented(like=to_censored_data)
    def to_censored_data(self) -> Any:
        """Give the intervals as SciPy takes them, to fit a Weibull, a lognormal or any other."""
        return censored_data_of(self._study.study)

    @documented()
    def curve_test(self) -> TableT:
        """Test that all groups have the same curve, by the level and trend of their differences.

        It sees curves that cross, and does not need the same visits in each group. It uses only
        the times at which every group's visits say what its curve is.

        Returns
        -------
        frame
            One row: `statistic` (a squared Mahalanobis distance), `df`, `p_value`.

        Examples
        --------
        >>> import icfid
        >>> fit = icfid.datasets.cosmesis().icfid.fit(by="treatment", rng=1)
        >>> fit.curve_test()["p_value"][0] < 0.05
        True
        """
        return cast(TableT, self._study.curve_test())

    @documented()
    def draws(self, times: ArrayLike | None = None) -> TableT:
        """Return every draw's three values of F at each time: its bounds, and the curve between.

        Returns
        -------
        frame
            `chain, draw, time, lower, interpolated, upper`. Chains, and draws within a chain,
            count from 0. Different groups' draws are independent. No guard is applied.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.fit(draws=100, rng=1).draws([12, 24]).shape
        (200, 6)
        """
        return cast(TableT, self._study.draws(times))

    @documented()
    def diagnostics(self) -> TableT:
        """Report how well each group's chains mixed, at the worst of five probe times.

        Returns
        -------
        frame
            `draws` (kept, in all), `burn` (per chain), `ess_bulk, ess_tail, r_hat, converged`.
            Converged means that both sample sizes reach 400 and R-hat is at most 1.01.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.fit(rng=1).diagnostics()["converged"][0]
        True
        """
        return cast(TableT, self._study.diagnostics())

    @documented()
    def plot_draws(
        self, what: Scale = "cdf", *, count: int = 1, labels: Labels = None, ax: Axes | None = None
    ) -> Axes:
        """Draw single draws of each group, each between its lower and upper bound.

        Parameters
        ----------
        count
            How many draws of each group.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> len(icfid.datasets.cosmesis().icfid.fit(rng=1).plot_draws(count=2).lines)
        6
        """
        return self._study.plot_draws(what, count, labels, ax)
