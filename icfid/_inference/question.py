"""A checked request. It needs no draws, so a mistake in it shows before any sampling."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from icfid._checks import Queries, check_level, choice, finite_numbers
from icfid._errors import DataError
from icfid._inference.competing import refuse_with_causes
from icfid._inference.estimands import ESTIMANDS, Estimand
from icfid._types import Adjustment, Center, Contrast, IntervalKind, Pointwise, Quantity


@dataclass(frozen=True)
class Question:
    """Without `queries`, each group has its default times; without `interval`, its default one."""

    estimand: Estimand
    queries: Queries | None
    level: float
    interval: IntervalKind | None
    center: Center
    contrast: Contrast = "difference"
    adjust: Adjustment | None = None

    @classmethod
    def checked(
        cls,
        what: Quantity,
        at: ArrayLike | None,
        level: float,
        interval: IntervalKind | None,
        center: Center = "median",
        given: float | None = None,
    ) -> "Question":
        estimand = ESTIMANDS[choice("what", what, Quantity)]
        if interval is not None:
            choice("interval", interval, IntervalKind if estimand.is_curve else Pointwise)
        if choice("center", center, Center) == "npmle" and interval != "simultaneous":
            raise ValueError('center="npmle" is for bands: give interval="simultaneous" too.')
        if given is not None:
            if not estimand.is_curve or np.ndim(given):
                raise ValueError('`given` is one time, and is for "survival" and "cdf".')
            estimand = estimand.among_event_free(float(finite_numbers("given", given)[0]))
        if estimand.argument is None:
            queries: Queries | None = Queries(np.zeros(1))
        elif at is None and not estimand.is_curve:
            raise ValueError(f"A {what} needs `{estimand.argument}`.")
        else:
            queries = None if at is None else Queries.checked(estimand.argument, at)
        return cls(estimand, queries, check_level(level), interval, center)

    @classmethod
    def for_comparison(
        cls,
        what: Quantity,
        places: Mapping[str, ArrayLike | None],
        level: float,
        interval: IntervalKind | None,
        given: float | None,
        contrast: Contrast,
        adjust: Adjustment | None,
    ) -> "Question":
        """`places` holds each argument that could say where to compare."""
        wanted = ESTIMANDS[choice("what", what, Quantity)].argument
        for name, value in places.items():
            if name != wanted and value is not None:
                takes = "nothing more" if wanted is None else f"`{wanted}`"
                raise ValueError(f"what={what!r} takes {takes}, not `{name}`.")
        at = places.get(wanted or "")
        if choice("contrast", contrast, Contrast) == "ratio" and interval == "simultaneous":
            raise ValueError("A band is for a difference. For a ratio, use a pointwise interval.")
        if adjust is not None:
            choice("adjust", adjust, Adjustment)
        at = 0.5 if what == "quantile" and at is None else at
        return replace(
            cls.checked(what, at, level, interval, given=given), contrast=contrast, adjust=adjust
        )

    def among_event_free(self, given: float | None) -> "Question":
        """For a model, whose every quantity can be read from such a curve."""
        if given is None:
            return self
        if np.ndim(given):
            raise ValueError("`given` is one time.")
        time = float(finite_numbers("given", given)[0])
        return replace(self, estimand=replace(self.estimand, given=time))

    def check_for_causes(self) -> None:
        refuse_with_causes(self.estimand.name if self.estimand.given is None else "given")

    def interval_for(self, on_grid: bool) -> IntervalKind:
        if on_grid and self.interval in ("guarded", "smooth"):
            raise ValueError(
                f'interval="{self.interval}" is for the grid-free curve: leave out `grid`. With a '
                'grid the results are the paper\'s, "interpolated" or "conservative".'
            )
        return self.interval or ("interpolated" if on_grid else "guarded")

    def check_follow_up(self, earliest: float, last_known: Mapping[str, float]) -> None:
        """`last_known` gives each group's name, and the last time at which it has an estimate."""
        name = self.estimand.name
        if earliest != 0.0 and self.estimand.counts_from_zero:
            raise DataError(f"The {name} counts from time 0, but some times are negative.")
        if earliest != 0.0 and self.contrast == "ratio" and name == "quantile":
            raise DataError("Some times are negative, so a ratio of quantiles has no meaning.")
        if self.estimand.argument != "horizon" or self.queries is None:
            return
        shortest = min(last_known, key=last_known.__getitem__)
        if self.queries.at[-1] > last_known[shortest]:
            raise ValueError(
                f"`horizon` is {self.queries.at[-1]}, past the follow-up of {shortest}. "
                f"The largest one allowed is {last_known[shortest]}."
            )
