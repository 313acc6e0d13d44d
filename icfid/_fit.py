"""The result of `icfid.fit`: sample once, ask many times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from icfid import _plot
from icfid._checks import Queries
from icfid._errors import counted
from icfid._frames.study import Study
from icfid._frames.tidy import tidy
from icfid._inference.group import Group
from icfid._inference.question import Question
from icfid._inference.tables import answer, answer_differences
from icfid._machine import check_table
from icfid._sampler.group import Sample
from icfid._types import Center, Frame, IntervalKind, Pointwise, Quantity, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS_SHOWN = 10


class Fit:
    """Fiducial draws of the distribution function, for each group.

    Get one from `icfid.fit` or `df.icfid.fit`; the constructor is not public. Every table is a
    frame of the library that was fitted, with the group keys first and the groups sorted.
    """

    def __init__(self, study: Study, samples: Sequence[Sample], threads: int) -> None:
        self._threads = threads
        self._keys, self._unit = study.keys, study.unit
        self._samples = tuple(samples)
        self._groups = tuple(
            Group(study.keys.name(index), study.keys.label(index), sample.curves)
            for index, sample in enumerate(samples)
        )

    def __repr__(self) -> str:
        grid = "on a grid" if self._groups[0].on_grid else "grid-free"
        lines = [f"icfid.Fit: {counted(len(self._groups), 'group', 'groups')}, {grid}"]
        for index, sample in enumerate(self._samples[:_MOST_GROUPS_SHOWN]):
            n, exact, left, interval, right = sample.curves.intervals.censoring()
            state = "converged" if sample.diagnostics.converged else "NOT converged"
            lines.append(
                f"  {self._keys.label(index) or 'all'}: n = {n:,} ({exact:,} exact, "
                f"{left:,} left-, {interval:,} interval-, {right:,} right-censored), "
                f"{sample.curves.draws:,} draws, {state}"
            )
        if len(self._groups) > _MOST_GROUPS_SHOWN:
            lines.append(f"  and {len(self._groups) - _MOST_GROUPS_SHOWN:,} more")
        return "\n".join(lines)

    def _answer(self, question: Question) -> Frame:
        return tidy(self._keys, answer(question, self._groups, self._threads))

    def _compare(self, question: Question, reference: Any) -> Frame:
        base, others = self._keys.split_at(reference)
        parts = answer_differences(
            question, [(self._groups[k], self._groups[base]) for k in others]
        )
        return tidy(self._keys, parts, others, base)

    def _picture(self, ax: Axes | None) -> _plot.Picture:
        return _plot.Picture(ax, self._keys.columns, self._unit)

    def cdf(
        self,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        interval: IntervalKind | None = None,
        center: Center = "median",
    ) -> Frame:
        """Estimate F(t), the probability that the event has happened by each time.

        Parameters
        ----------
        times
            Where to read the curve. The default is each group's distinct finite end points,
            thinned by quantile to 200; or the grid, if there is one.
        level
            The confidence level.
        interval
            "guarded", the default, holds on any pattern of visits. "interpolated" is the paper's
            interval, and the default on a grid. "conservative" is wider than both.
            "simultaneous" is a band that holds at all of `times` at once.
        center
            What a simultaneous band is centred on: the fiducial "median", or the "npmle".

        Returns
        -------
        frame
            `time, estimate, conf_low, conf_high`. Past a group's last finite end point the
            estimate is null, unless everyone in the group has had the event.
        """
        return self._answer(Question.checked("cdf", times, level, interval, center))

    def survival(
        self,
        times: ArrayLike | None = None,
        *,
        level: float = 0.95,
        interval: IntervalKind | None = None,
        center: Center = "median",
    ) -> Frame:
        """Estimate S(t) = 1 - F(t). The arguments and columns are those of `cdf`."""
        return self._answer(Question.checked("survival", times, level, interval, center))

    def quantile(
        self, probs: ArrayLike = 0.5, *, level: float = 0.95, interval: Pointwise | None = None
    ) -> Frame:
        """Estimate the times by which the shares `probs` have had the event.

        Returns
        -------
        frame
            `prob, estimate, conf_low, conf_high`; null where the curve does not get there.
        """
        return self._answer(Question.checked("quantile", probs, level, interval))

    def rmst(
        self, horizon: ArrayLike, *, level: float = 0.95, interval: Pointwise | None = None
    ) -> Frame:
        """Estimate the restricted mean survival time: the area under S from 0 to `horizon`.

        Returns
        -------
        frame
            `horizon, estimate, conf_low, conf_high`.

        Raises
        ------
        ValueError
            If a horizon lies past the follow-up of a group in which some are still event-free.
        """
        return self._answer(Question.checked("rmst", horizon, level, interval))

    def summary(self, *, level: float = 0.95, interval: Pointwise | None = None) -> Frame:
        """Count each kind of censoring, and estimate the median time.

        Returns
        -------
        frame
            `n, n_exact, n_left, n_interval, n_right, median, conf_low, conf_high`.
        """
        medians = answer(
            Question.checked("quantile", 0.5, level, interval), self._groups, self._threads
        )
        parts = [
            {
                **group.curves.intervals.censoring()._asdict(),
                "median": median["estimate"],
                "conf_low": median["conf_low"],
                "conf_high": median["conf_high"],
            }
            for group, median in zip(self._groups, medians, strict=True)
        ]
        return tidy(self._keys, parts)

    def compare(
        self,
        what: Quantity = "survival",
        *,
        reference: Any = None,
        times: ArrayLike | None = None,
        probs: ArrayLike | None = None,
        horizon: ArrayLike | None = None,
        level: float = 0.95,
        interval: IntervalKind | None = None,
    ) -> Frame:
        """Estimate each group minus a reference group, with two-sided fiducial p-values.

        Parameters
        ----------
        what
            "survival" or "cdf" at `times`, "quantile" at `probs` (0.5 unless given), or "rmst"
            to `horizon`. The default times are the two groups' end points within the follow-up
            of both.
        reference
            The reference group's key; a tuple for several key columns, and `(None,)` for the
            null group. The default is the first group.
        interval
            With "simultaneous", the limits are a band and `p_value` tests the whole curves by
            their largest gap, so it is the same in each of a group's rows. The default times then
            end where either group has fewer than five subjects known to be event-free.

        Returns
        -------
        frame
            `reference`, the columns of `what`, and `p_value`, which is at least 1 / (draws + 1).
            Nothing is adjusted for the number of groups.

        References
        ----------
        Cui and Hannig (2019). Nonparametric generalized fiducial inference for survival
        functions under censoring. Biometrika 106, 501-518.
        """
        given = {"times": times, "probs": probs, "horizon": horizon}
        return self._compare(Question.for_comparison(what, given, level, interval), reference)

    def draws(self, times: ArrayLike | None = None) -> Frame:
        """Return every draw's three values of F at each time.

        Returns
        -------
        frame
            `chain, draw, time, lower, interpolated, upper`. Chains, and draws within a chain,
            count from 0. Different groups' draws are independent.
        """
        asked = None if times is None else Queries.checked("times", times)
        all_queries = [
            asked or Queries(group.curves.axis.default_times()) for group in self._groups
        ]
        pairs = list(zip(self._samples, all_queries, strict=True))
        check_table(
            max(queries.at.size for queries in all_queries),
            max(group.curves.draws for group in self._groups),
            sum(sample.curves.draws * queries.rows for sample, queries in pairs),
        )
        parts = []
        for sample, queries in pairs:
            curves, sizes, rows = sample.curves, sample.chain_sizes, queries.rows
            lower, path, upper = (
                curves.cdf(side, queries.at)[queries.order].T.ravel()
                for side in ("lower", "path", "upper")
            )
            parts.append(
                {
                    "chain": np.repeat(np.arange(len(sizes)), np.multiply(sizes, rows)),
                    "draw": np.repeat(np.concatenate([np.arange(size) for size in sizes]), rows),
                    "time": np.tile(queries.at[queries.order], curves.draws),
                    "lower": lower,
                    # Where the string runs along a bound, rounding can put it just outside.
                    "interpolated": np.clip(path, lower, upper),
                    "upper": upper,
                }
            )
        return tidy(self._keys, parts)

    def diagnostics(self) -> Frame:
        """Report how well each group's chains mixed, at the worst of five probe times.

        Returns
        -------
        frame
            `draws` (kept, in all), `burn` (per chain), `ess_bulk, ess_tail, r_hat, converged`.
            Converged means that both sample sizes reach 400 and R-hat is at most 1.01.
        """
        parts = [
            {
                "draws": sample.curves.draws,
                "burn": sample.burn,
                **sample.diagnostics._asdict(),
                "converged": sample.diagnostics.converged,
            }
            for sample in self._samples
        ]
        return tidy(self._keys, parts)

    def plot(
        self,
        what: Scale = "survival",
        *,
        level: float = 0.95,
        interval: IntervalKind | None = None,
        npmle: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each group's curve and confidence limits on `ax`, or on new axes, and return them.

        A curve is dotted where it rests on a straight line between visits. With `npmle`, the
        NPMLE is drawn too, with a hatched box wherever it is not unique.
        """
        question = _plot.curve_question(what, level, interval)
        return _plot.plot_curves(self._picture(ax), self._groups, question, npmle)

    def plot_difference(
        self,
        what: Scale = "survival",
        *,
        reference: Any = None,
        level: float = 0.95,
        interval: IntervalKind | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each group's curve minus the reference group's, as `compare` gives it."""
        question = _plot.curve_question(what, level, interval)
        base, others = self._keys.split_at(reference)
        groups = {index: self._groups[index] for index in others}
        return _plot.plot_difference(self._picture(ax), groups, self._groups[base], question)

    def plot_draws(self, what: Scale = "cdf", *, count: int = 1, ax: Axes | None = None) -> Axes:
        """Draw `count` single draws of each group, each between its lower and upper bound."""
        return _plot.plot_draws(self._picture(ax), self._groups, what, count)
