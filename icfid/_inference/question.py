"""A checked request. It needs no draws, so a mistake in it shows before any sampling."""

from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from icfid._checks import Queries, check_level, choice
from icfid._errors import DataError
from icfid._inference.estimands import ESTIMANDS, Estimand
from icfid._types import Center, IntervalKind, Pointwise, Quantity


@dataclass(frozen=True)
class Question:
    """Without `queries`, each group has its default times; without `interval`, its default one."""

    estimand: Estimand
    queries: Queries | None
    level: float
    interval: IntervalKind | None
    center: Center

    @classmethod
    def checked(
        cls,
        what: Quantity,
        at: ArrayLike | None,
        level: float,
        interval: IntervalKind | None,
        center: Center = "median",
    ) -> "Question":
        estimand = ESTIMANDS[choice("what", what, Quantity)]
        if interval is not None:
            choice("interval", interval, IntervalKind if estimand.is_curve else Pointwise)
        if choice("center", center, Center) == "npmle" and interval != "simultaneous":
            raise ValueError('center="npmle" is for bands: give interval="simultaneous" too.')
        if at is None and not estimand.is_curve:
            raise ValueError(f"A {what} needs `{estimand.argument}`.")
        queries = None if at is None else Queries.checked(estimand.argument, at)
        return cls(estimand, queries, check_level(level), interval, center)

    @classmethod
    def for_comparison(
        cls,
        what: Quantity,
        given: dict[str, ArrayLike | None],
        level: float,
        interval: IntervalKind | None,
    ) -> "Question":
        wanted = ESTIMANDS[choice("what", what, Quantity)].argument
        for name, value in given.items():
            if name != wanted and value is not None:
                raise ValueError(f"what={what!r} takes `{wanted}`, not `{name}`.")
        at = 0.5 if what == "quantile" and given[wanted] is None else given[wanted]
        return cls.checked(what, at, level, interval)

    def interval_for(self, on_grid: bool) -> IntervalKind:
        if on_grid and self.interval == "guarded":
            raise ValueError(
                'interval="guarded" is for the grid-free curve: leave out `grid`. With a grid the '
                'results are the paper\'s, "interpolated" or "conservative".'
            )
        return self.interval or ("interpolated" if on_grid else "guarded")

    def check_follow_up(self, origin: float, last_known: Mapping[str, float]) -> None:
        """`last_known` gives each group's name, and the last time at which it has an estimate."""
        if self.estimand.name != "rmst" or self.queries is None:
            return
        if origin != 0.0:
            raise DataError("A restricted mean counts from time 0, but some times are negative.")
        shortest = min(last_known, key=last_known.__getitem__)
        if self.queries.at[-1] > last_known[shortest]:
            raise ValueError(
                f"`horizon` is {self.queries.at[-1]}, past the follow-up of {shortest}. "
                f"The largest one allowed is {last_known[shortest]}."
            )
