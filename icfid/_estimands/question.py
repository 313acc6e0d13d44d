"""A question is a checked request. It needs no draws, so a mistake shows before any sampling."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from icfid._core.checks import Queries, check_level, choice, finite_numbers
from icfid._core.errors import DataError
from icfid._core.types import (
    Adjustment,
    Center,
    Contrast,
    FloatArray,
    IntervalKind,
    Plotted,
    Pointwise,
)
from icfid._estimands.estimands import ESTIMANDS, Estimand, Quantity

_IN_ITS_PLACE = {
    "given": "Use `cdf` without it, or `cox(cause=...).cdf(given=...)`.",
    "summary": "Use `table`, `at_risk` or `quantile`.",
    "curve_test": 'Use `compare(what="cdf", interval="simultaneous")`.',
    "logrank": (
        "Use `fine_gray(...).term_test()`, which serves for Gray's test of equal incidences; or "
        "`cox(cause=...).term_test()` for equal cause-specific hazards."
    ),
    "plausibility": "Use `npmle`, whose `loglik` is the greatest plausibility.",
    "to_censored_data": "Use `cdf`.",
}


@dataclass(frozen=True)
class Question:
    """Without `queries`, each group has its default times; without `interval`, its default one."""

    estimand: Estimand
    queries: Queries | None
    level: float
    interval: IntervalKind | None
    given: float | None
    center: Center = "median"
    contrast: Contrast = "difference"
    adjust: Adjustment | None = None
    margin: float | None = None  # the contrast that a p-value tests, in place of no effect
    has_p_value: bool = True  # which may cost more than the limits, and a figure has none
    drawn_until: float | None = None  # for a family, which goes beyond follow-up

    @classmethod
    def checked(
        cls,
        what: Quantity,
        at: ArrayLike | None,
        level: float = 0.95,
        interval: IntervalKind | None = None,
        given: float | None = None,
        center: Center = "median",
    ) -> "Question":
        estimand = ESTIMANDS[choice("what", what, tuple(ESTIMANDS))]
        if interval is not None:
            choice("interval", interval, IntervalKind if estimand.is_curve else Pointwise)
        if choice("center", center, Center) == "npmle" and interval != "simultaneous":
            raise ValueError('center="npmle" is for bands: give interval="simultaneous" too.')
        if given is not None and np.ndim(given):
            raise ValueError("`given` is one time.")
        given = None if given is None else float(finite_numbers("given", given)[0])
        if estimand.argument is None:
            queries: Queries | None = Queries(np.zeros(1))
        elif at is None and not estimand.is_curve:
            raise ValueError(f"A {what} needs `{estimand.argument}`.")
        else:
            queries = None if at is None else Queries.checked(estimand.argument, at)
        return cls(estimand, queries, check_level(level), interval, given, center)

    @classmethod
    def for_comparison(
        cls,
        what: Quantity,
        places: Mapping[str, Any],
        level: float = 0.95,
        interval: IntervalKind | None = None,
        given: float | None = None,
        contrast: Contrast = "difference",
        adjust: Adjustment | None = None,
    ) -> "Question":
        """Check a comparison. `places` holds each argument that could say where to compare."""
        wanted = ESTIMANDS[choice("what", what, tuple(ESTIMANDS))].argument
        for name in ("times", "probs", "horizon", "breaks"):
            if name != wanted and places.get(name) is not None:
                takes = "nothing more" if wanted is None else f"`{wanted}`"
                raise ValueError(f"what={what!r} takes {takes}, not `{name}`.")
        at = places.get(wanted or "")
        if adjust is not None:
            choice("adjust", adjust, Adjustment)
        at = 0.5 if wanted == "probs" and at is None else at
        question = cls.checked(what, at, level, interval, given).contrasting(contrast)
        if (margin := places.get("margin")) is not None:
            margin = finite_numbers("margin", margin)
            is_ratio = contrast == "ratio"
            if margin.size > 1 or margin[0] == is_ratio or (is_ratio and margin[0] <= 0):
                raise ValueError(
                    "`margin` is the worst contrast that is acceptable: a difference other than "
                    "0, such as -0.1, or a positive ratio other than 1, such as 1.3."
                )
            if interval == "simultaneous":
                raise ValueError("A `margin` is for a pointwise interval.")
            margin = float(margin[0])
        return replace(question, adjust=adjust, margin=margin)

    def contrasting(self, contrast: Contrast) -> "Question":
        if choice("contrast", contrast, Contrast) == "ratio" and self.interval == "simultaneous":
            raise ValueError("A band is for a difference. For a ratio, use a pointwise interval.")
        return replace(self, contrast=contrast)

    @property
    def null(self) -> float:
        """Return the contrast that a p-value tests."""
        return float(self.contrast == "ratio") if self.margin is None else self.margin

    def pair_in_words(self, group: str, reference: str) -> str:
        return f"{group} {'over' if self.contrast == 'ratio' else 'minus'} {reference}"

    @classmethod
    def for_plot(
        cls, what: Plotted, level: float, interval: IntervalKind | None, given: float | None
    ) -> "Question":
        if choice("what", what, Plotted) == "hazard" and interval != "smooth":
            raise ValueError(
                'A hazard at each time needs an assumption: give interval="smooth". For the rates '
                "of periods with none, use `hazard`."
            )
        return replace(cls.checked("cdf", None, level, interval, given), estimand=ESTIMANDS[what])

    @property
    def at(self) -> FloatArray:
        """Return where it asks, if it names that itself."""
        assert self.queries is not None
        return self.queries.at

    @property
    def columns(self) -> list[str]:
        return [*self.estimand.columns(np.zeros(2)), "estimate", "conf_low", "conf_high"]

    def check_follow_up(self, earliest: float, last_known: Mapping[str, float]) -> None:
        """Check it against each group's name, and the last time at which that has an estimate."""
        estimand = self.estimand
        if earliest != 0.0 and estimand.counts_from_zero:
            raise DataError(f"The {estimand.name} counts from time 0, but some times are negative.")
        if earliest != 0.0 and self.contrast == "ratio" and estimand.name in ("quantile", "mean"):
            raise DataError(
                f"Some times are negative, so a ratio of {estimand.name}s has no meaning."
            )
        if estimand.argument != "horizon" or self.queries is None:
            return
        shortest = min(last_known, key=last_known.__getitem__)
        if self.queries.at[-1] > last_known[shortest]:
            raise ValueError(
                f"`horizon` is {self.queries.at[-1]}, past the follow-up of {shortest}. "
                f"The largest one allowed is {last_known[shortest]}."
            )


def refuse_with_causes(call: str, remedy: str | None = None) -> NoReturn:
    raise ValueError(
        f"`{call}` would mislead with `cause=`. {remedy or _IN_ITS_PLACE[call]} For the first "
        "event of any cause, leave out `cause`."
    )
